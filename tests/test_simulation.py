import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import linalg, stats

from hdsim.simulation import make_design, make_errors, make_outcome, simulate
from tests.helpers import FAMILIES


@pytest.mark.parametrize(
    ("kind", "expected"),
    [
        ("toeplitz", linalg.toeplitz(0.9 ** np.arange(7))),
        ("exchangeable", 0.8 + 0.2 * np.eye(7)),
        ("block", 0.9 * linalg.block_diag(np.ones((5, 5)), np.ones((2, 2))) + 0.1 * np.eye(7)),
    ],
)
def test_designs_have_the_papers_covariance(kind, expected):
    np.testing.assert_allclose(np.cov(make_design(50_000, 7, kind, rng=0).T), expected, atol=0.025)


@pytest.mark.parametrize(
    ("kind", "law"), [("t", stats.t(4, scale=2**-0.5)), ("gamma", stats.gamma(4, -2, 0.5))]
)
def test_errors_have_the_papers_laws(kind, law):
    assert stats.kstest(make_errors(20_000, kind, rng=0), law.cdf).statistic < 0.012


def test_one_seed_gives_a_design_and_noise_that_are_unrelated():
    X = make_design(2000, 3, rng=0)
    for noise in (make_errors(2000, rng=0), make_outcome(X, np.zeros(3), rng=0)):
        assert np.abs(noise @ X / 2000).max() < 0.1


def test_errors_have_the_dependence_asked_for():
    series = make_errors(40_000, autocorrelation=0.6, scale=2, rng=0)
    assert (series.std(), np.corrcoef(series[1:], series[:-1])[0, 1]) == pytest.approx(
        (2, 0.6), abs=0.03
    )
    pairs = make_errors(40_000, groups=np.arange(40_000) // 2, group_share=0.3, rng=0).reshape(
        -1, 2
    )
    np.testing.assert_allclose(np.cov(pairs.T), [[1, 0.3], [0.3, 1]], atol=0.03)


@pytest.mark.parametrize("kind", FAMILIES)
def test_clustered_outcomes_keep_their_marginal_coefficients(kind):
    X, groups = (
        sm.add_constant(make_design(20_000, 2, correlation=0, rng=0)),
        np.arange(20_000) // 2,
    )
    y = make_outcome(X, [0.2, 0.5, -0.3], FAMILIES[kind], groups=groups, rng=1)
    fitted = sm.GLM(y, X, FAMILIES[kind]).fit()
    np.testing.assert_allclose(fitted.params, [0.2, 0.5, -0.3], atol=0.05)
    assert np.corrcoef(fitted.resid_pearson.reshape(-1, 2).T)[0, 1] > 0.2


def test_a_study_of_one_coefficient_gives_the_t_tests_power_and_width():
    x = pd.DataFrame({"x": np.tile([1.0, -1.0], 10)})
    table = simulate(x, {"x": 0.5}, n_runs=600, n_boot=999, n_jobs=1)
    critical = stats.t.isf(0.025, 19)
    expected = {
        "coverage": 0.95,
        "power": stats.nct.sf(critical, 19, 0.5 * np.sqrt(20)),
        "width": 2 * critical / np.sqrt(20),
    }
    for name, value in expected.items():
        assert abs(table.loc[name, "estimate"] - value) < 3 * table.loc[name, "mc_error"] + 0.005
    power = table.loc["power", "estimate"]
    assert table.loc["power", "mc_error"] == pytest.approx(np.sqrt(power * (1 - power) / 599))
    assert "fwer" not in table.index


def test_a_study_by_coefficient_does_not_depend_on_the_workers():
    X = pd.DataFrame(make_design(40, 50, correlation=0.3, rng=0)).add_prefix("g")
    one, two = (simulate(X, {"g4": 3}, n_runs=30, by_coefficient=True, n_jobs=k) for k in (1, 2))
    pd.testing.assert_frame_equal(one, two, check_exact=True)
    assert one.rejected["g4"] == 1 and one.rejected.drop("g4").max() < 0.2


def test_an_effect_on_a_dropped_column_is_an_error():
    X = make_design(30, 5, rng=0)
    with pytest.raises(ValueError, match="effect to x6"):
        simulate(np.c_[X, X[:, 0]], {"x6": 1})
