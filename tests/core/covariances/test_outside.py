"""A covariance that is defined here, outside the package, answers every question."""

import io

import numpy as np
import pytest
import statsmodels.api as sm
from statsmodels.stats.sandwich_covariance import cov_cluster_2groups

from hdsim import DebiasedLassoResults
from hdsim._core.arrays import indicator, stacked
from hdsim._core.covariances.sandwich import Sandwich
from hdsim._data.grouping import Grouping
from hdsim._data.labels import read_labels
from hdsim._models.arguments.dependence import COVARIANCE_TYPES, CovarianceType
from tests.helpers import assert_same, fit, frame

pytestmark = pytest.mark.filterwarnings("ignore::hdsim.HdsimWarning")


class CrossedClusters(Sandwich):
    """Two sets of labels: V1 + V2 - V12 (Cameron, Gelbach and Miller, 2011)."""

    label = "crossed"

    def __init__(self, labels):
        self.units, both = labels[:, 0], np.unique(labels, axis=0, return_inverse=True)[1].ravel()
        self.windows = stacked([indicator(labels[:, 0]), indicator(labels[:, 1])])
        self.subtracted = indicator(both)

    def copies(self, frequencies):
        return np.ones(len(frequencies))


class CrossedGrouping(Grouping):
    def covariance(self, order):
        return CrossedClusters(np.column_stack([each.codes[order] for each in self.groups]))


@pytest.fixture(autouse=True)
def named(monkeypatch):
    def read(dataset, cov_type, keywords):
        return CrossedGrouping(
            cov_type, tuple(read_labels(keywords["labels"], dataset.rows, "")[0])
        ), []

    monkeypatch.setitem(COVARIANCE_TYPES, "crossed", CovarianceType(read, ("labels",)))


def crossed(n):
    rng = np.random.default_rng(0)
    labels = np.column_stack([rng.permutation(np.arange(n) % k) for k in (25, 20)])
    return {"cov_type": "crossed", "cov_kwds": {"labels": labels}}


@pytest.mark.parametrize("method", ["calibrated", "multiplier"])
def test_on_tall_data_the_new_covariance_gives_statsmodels_two_way_clusters(method):
    data, options = frame(500, 4), crossed(500)
    theirs = sm.OLS(data.y, sm.add_constant(data.drop(columns="y"))).fit()
    expected = cov_cluster_2groups(theirs, options["cov_kwds"]["labels"], use_correction=False)[0]
    ours = fit(data, method=method, penalty=0, **options)
    np.testing.assert_allclose(ours.bse, np.sqrt(np.diag(expected)))


@pytest.mark.parametrize("method", ["calibrated", "multiplier", "empirical"])
def test_every_question_finds_the_true_effects(method):
    res, true = fit(frame(200, 250), **crossed(200), method=method, n_boot=499), ["x0", "x3"]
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
