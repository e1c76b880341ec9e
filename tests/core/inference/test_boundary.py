"""Inference needs only scores, and questions need only statistics and rows of draws."""

import io
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import sparse

import hdsim
from hdsim._core.arrays import identity
from hdsim._core.inference.estimates import Estimates
from hdsim._core.inference.resampling import CalibratedResampling, Resampling, errors_and_draws
from hdsim._core.inference.scores import ErrorModel, LinearEstimates, RowScores, Scores
from hdsim._core.method.method import MethodFamily
from hdsim._core.solver.parallel import Runner
from hdsim._data.records import Inferred, OrderedScores, Report
from hdsim._results.estimates.combiner import Combiner
from hdsim._results.estimates.table import EstimateTable
from tests.contract.cases import Case
from tests.contract.subjects import SUBJECTS
from tests.helpers import assert_same, covariance, fit, frame

pytestmark = pytest.mark.filterwarnings("ignore::hdsim.HdsimWarning")

DATA = frame(120, 5)
NAMES = ["x0", "x1", "x2"]
CLUSTERED = covariance("cluster", len(DATA))


def means(basis=None, resampling=Resampling(999, 0)):  # noqa: B008
    """The means of three columns: estimates that come from no regression and no lasso."""
    values, n = DATA[NAMES].to_numpy().T, len(DATA)
    centred = values - values.mean(axis=1, keepdims=True)
    scores = Scores(
        LinearEstimates.of(values.mean(axis=1), identity(len(NAMES))),
        RowScores(
            basis=centred if basis is None else basis(centred),
            residuals=np.ones(n),
            frequencies=np.ones(n),
        ),
        ErrorModel(df_resid=n - 1),
    )
    # The rows and their clusters, as any model reads them.
    rows, order = fit(DATA, **CLUSTERED)._combiner.rows, np.arange(n)
    estimates, estimator = errors_and_draws(
        scores, rows.grouping.covariance(order), resampling, np.inf, Runner()
    )
    inferred = Inferred(
        report=Report(method="means", cov_type="cluster", cov_label="", nobs=n, t_degrees=19),
        estimates=estimates,
        estimator=estimator,
        grouping=rows.grouping,
        by_row=OrderedScores(scores.rows, order),
    )
    named = EstimateTable.of(estimates, NAMES, n)
    return hdsim.Contrast(Combiner.over(inferred, named, rows.dataset))


def mean_by_statsmodels(values):
    return sm.OLS(np.asarray(values), np.ones(len(values))).fit(**CLUSTERED)


def test_plain_scores_give_results_with_contrasts_files_and_joint_families():
    res, file = means(), io.BytesIO()
    expected = [mean_by_statsmodels(DATA[name]) for name in NAMES]
    np.testing.assert_allclose(res.params, [each.params[0] for each in expected])
    np.testing.assert_allclose(res.bse, [each.bse[0] for each in expected])
    gap = mean_by_statsmodels(DATA.x0 - DATA.x1)
    np.testing.assert_allclose(res.contrast("x0 - x1").conf_int(), gap.conf_int())
    assert "Max test" in str(res.summary())
    res.save(file)
    assert_same(hdsim.Contrast.load(file), res)
    # The intercept of a regression on nothing is the same estimate by another path.
    intercept = fit(DATA, "x0 ~ 1", method="multiplier", **CLUSTERED)
    both = hdsim.joint([res, intercept], {0: "x0", 1: "Intercept"})
    np.testing.assert_allclose(both.cov_params(), np.full((2, 2), res.bse["x0"] ** 2))


class NeverDense:
    """A basis that can only be multiplied."""

    def __init__(self, rows):
        self.shape, self._rows = rows.shape, sparse.csr_array(rows)

    def combined(self, weights):
        return (weights @ self._rows).toarray()


@pytest.mark.parametrize("resampling", [Resampling(99, 0), CalibratedResampling(99, 0)])
def test_a_basis_that_is_an_operator_gives_the_answers_of_its_array(resampling):
    found, expected = means(NeverDense, resampling), means(None, resampling)
    assert_same(found, expected)
    assert_same(found.contrast("x0 - x2"), expected.contrast("x0 - x2"))
    assert_same(hdsim.joint([found, found]), hdsim.joint([expected, expected]))


class DrawnWhenAsked:
    """Independent draws, which are made again from each row's seed and never kept."""

    def __init__(self, count):
        self.shape, self.most = (count, 99), 0

    def __getitem__(self, rows):
        chosen = np.arange(self.shape[0])[rows]
        self.most = max(self.most, len(chosen))
        return np.array([np.random.default_rng(j).standard_normal(99) for j in chosen])


def test_simultaneous_questions_ask_for_a_few_rows_of_draws_at_a_time():
    count, rng = 600, np.random.default_rng(0)
    fields = {"values": 1.5 * rng.standard_normal(count), "errors": np.ones(count), "df": np.inf}
    fields |= {"bias": np.zeros(count), "sizes": np.full(count, np.inf)}

    def named(draws):
        names = [f"e{j}" for j in range(count)]
        table = EstimateTable.of(Estimates(**fields, draws=draws), names, 100)
        return hdsim.Contrast(replace(means()._combiner, table=table))

    lazy = DrawnWhenAsked(count)
    found, expected = named(lazy), named(DrawnWhenAsked(count)[:])
    assert_same(found, expected)
    assert found.t_test_max().pvalue == expected.t_test_max().pvalue
    pd.testing.assert_series_equal(found.stepdown().pvalues, expected.stepdown().pvalues)
    assert 0 < lazy.most <= count / 10


def counting(monkeypatch, owner, name):
    """A list that grows with each call of a method."""
    calls, method = [], getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *given: calls.append(given) or method(*given))
    return calls


@pytest.mark.parametrize("subject", SUBJECTS, ids=lambda subject: subject.name)
def test_a_fit_decides_on_its_lasso_once_and_draws_its_noise_once(subject, monkeypatch):
    decided = counting(monkeypatch, MethodFamily, "chosen")
    drawn = counting(monkeypatch, Resampling, "bootstrap")
    case = Case(subject, "cluster", "lasso", "calibrated")
    res = case.fit(case.data())
    res.contrast(np.ones(len(res.conf_int()))).summary()
    if subject.regression and "get_margeff" not in subject.refuses:
        res.get_margeff(variables=["x0"])
    regressions = {"instruments": 2, "liml": 3, "jive": 3, "compliers": 3}.get(subject.name, 1)
    tables = 2 if subject.name == "compliers" else 1  # the second is for their share
    assert (len(decided), len(drawn)) == (regressions, tables)
