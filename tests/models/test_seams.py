"""A loss and a covariance that are defined here, outside the package, answer every question."""

import io
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import special
from statsmodels.stats.sandwich_covariance import cov_cluster_2groups

from hdsim import DebiasedLassoModel, DebiasedLassoResults
from hdsim._core.arrays import indicator, stacked
from hdsim._core.covariances.sandwich import Sandwich
from hdsim._core.problems.problem import HessianFactor, Problem
from hdsim._models.dependence import COVARIANCE_TYPES, CovarianceType, Dependence
from hdsim.simulation import make_design
from tests.helpers import FAST, assert_same, fit, frame

pytestmark = pytest.mark.filterwarnings("ignore::hdsim.HdsimWarning")


@dataclass
class Blocks(HessianFactor):
    """A 2 x 2 factor for each pair of rows."""

    roots: np.ndarray

    def times(self, rows):
        pairs = rows.reshape(*rows.shape[:-1], len(self.roots), 2)
        return np.einsum("...ia,iab->...ib", pairs, self.roots).reshape(rows.shape)

    def solve(self, vectors):
        return Blocks(np.linalg.inv(self.roots).transpose(0, 2, 1)).times(vectors)


class ThreeClasses(Problem):
    """A multinomial logit: two predictors for each person, and a Hessian that joins them."""

    likelihood = has_model_variance = True
    has_dispersion = False

    def chances(self, eta):
        pairs = eta.reshape(*eta.shape[:-1], -1, 2)
        return special.softmax(np.pad(pairs, [(0, 0)] * eta.ndim + [(1, 0)]), axis=-1)[..., 1:]

    def losses(self, sample, eta):
        pairs = np.pad(eta.reshape(-1, 2), [(0, 0), (1, 0)])
        return special.logsumexp(pairs, axis=1) - (sample.y * eta).reshape(-1, 2).sum(axis=1)

    def gradients(self, sample, eta):
        return self.chances(eta).ravel() - sample.y

    def hessian_factor(self, sample, etas, expected):
        chances = self.chances(etas)[..., None]
        hessians = chances * np.eye(2) - chances * chances.swapaxes(-1, -2)
        return Blocks(np.linalg.cholesky(hessians.mean(axis=0) + 1e-13 * np.eye(2)))


class Multinomial(DebiasedLassoModel):
    def _problem(self):
        return ThreeClasses()


class CrossedClusters(Sandwich):
    """Two sets of labels: V1 + V2 - V12 (Cameron, Gelbach and Miller, 2011)."""

    label, repeats_independent, multiplies_rows = "crossed", False, False

    def __init__(self, labels):
        self.units, both = labels[:, 0], np.unique(labels, axis=0, return_inverse=True)[1].ravel()
        self.windows = stacked([indicator(labels[:, 0]), indicator(labels[:, 1])])
        self.subtracted = indicator(both)


@pytest.fixture(autouse=True)
def named(monkeypatch):
    def crossed(dataset, labels, use_t):
        covariance, used = lambda order: CrossedClusters(labels[order]), np.arange(len(labels))
        return Dependence(covariance=covariance, dataset=dataset, used=used, labels=labels[:, 0])

    def pairs(dataset, _, use_t):  # keeps each person's two rows side by side
        plain = COVARIANCE_TYPES["nonrobust"].read(dataset, None, use_t)
        return Dependence(**{**vars(plain), "in_time": True})

    monkeypatch.setitem(COVARIANCE_TYPES, "crossed", CovarianceType(crossed, "labels"))
    monkeypatch.setitem(COVARIANCE_TYPES, "pairs", CovarianceType(pairs))


def classes(n, p):
    """The classes and their columns, and both with one row for each predictor."""
    X, rng = sm.add_constant(make_design(n, p, correlation=0.6, rng=0)), np.random.default_rng(1)
    y = np.argmax(np.c_[np.zeros(n), 2 * X[:, 1], -2 * X[:, 4]] + rng.gumbel(size=(n, 3)), axis=1)
    exog = pd.DataFrame(np.kron(X, np.eye(2))).add_prefix("x")
    return y, X, Multinomial(1.0 * (y[:, None] == [1, 2]).ravel(), exog, unpenalized=[0, 1])


def crossed(n):
    rng = np.random.default_rng(0)
    labels = np.column_stack([rng.permutation(np.arange(n) % k) for k in (25, 20)])
    return {"cov_type": "crossed", "cov_kwds": {"labels": labels}}


def test_on_tall_data_the_new_loss_gives_statsmodels_multinomial_logit():
    y, X, model = classes(600, 4)
    ours, theirs = model.fit(cov_type="pairs", **FAST), sm.MNLogit(y, X).fit(disp=False)
    np.testing.assert_allclose(ours.params, theirs.params.ravel(), atol=1e-7)
    np.testing.assert_allclose(ours.bse, theirs.bse.ravel(), atol=1e-7)


@pytest.mark.parametrize("method", ["calibrated", "multiplier"])
def test_on_tall_data_the_new_covariance_gives_statsmodels_two_way_clusters(method):
    data, options = frame(500, 4), crossed(500)
    theirs = sm.OLS(data.y, sm.add_constant(data.drop(columns="y"))).fit()
    expected = cov_cluster_2groups(theirs, options["cov_kwds"]["labels"], use_correction=False)[0]
    ours = fit(data, method=method, penalty=0, **options)
    np.testing.assert_allclose(ours.bse, np.sqrt(np.diag(expected)))


@pytest.mark.parametrize("method", ["calibrated", "multiplier", "empirical"])
@pytest.mark.parametrize("new", ["loss", "covariance"])
def test_every_question_finds_the_true_effects(new, method):
    options = {"method": method, "n_boot": 499}
    if new == "loss":
        res, true = classes(250, 40)[2].fit(cov_type="pairs", **options), ["x2", "x9"]
    else:
        res, true = fit(frame(200, 250), **crossed(200), **options), ["x0", "x3"]
    assert res.penalty > 0
    band, others = res.simultaneous_conf_int(), [f"x{j}" for j in range(20, 30)]
    assert band.loc[true[0], 0] > 0 > band.loc[true[1], 1]
    assert set(true) <= set(res.stepdown().rejected) & set(res.recover_support())
    assert res.t_test_max().argmax in true and res.t_test_max(others).pvalue > 0.01
    groups = res.t_test_max_groups({"true": true, "others": others}, alpha=0.01)
    assert groups.reject.tolist() == [True, False]
    assert res.t_test_max_terms().reject[true].all()
    assert all([name] in res.hierarchical_test().clusters for name in true)
    gap = res.contrast(" - ".join(true))
    assert gap.params.iloc[0] == pytest.approx(res.params[true[0]] - res.params[true[1]])
    assert res.wald_test(true).pvalue < 1e-4 and gap.pvalues.iloc[0] < 1e-4
    np.testing.assert_allclose(np.diag(res.cov_params()), res.bse**2)
    assert np.isfinite(res.diagnostics().select_dtypes("number")).all(axis=None)
    assert true[0] in str(res.summary())
    res.save(file := io.BytesIO())
    assert_same(DebiasedLassoResults.load(file).contrast(" - ".join(true)), gap)
