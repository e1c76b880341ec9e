import numpy as np
import pytest
from scipy import stats

from hdsim._core.inference.simultaneous import (
    Hypotheses,
    Side,
    combined_pvalue,
    extreme_value_critical,
    extreme_value_pvalue,
)


def hypotheses(k, n_boot, side=Side.BOTH, spread=1.0):
    rng = np.random.default_rng(0)
    values, draws = 1.6 * rng.standard_normal(k), spread * rng.standard_normal((k, n_boot))
    everything = {"members": np.arange(k), "side": side, "raw_unit": None}
    return Hypotheses(values=values, errors=np.ones(k), draws=draws, df=np.inf, **everything)


@pytest.mark.parametrize("side", Side)
def test_adjusted_pvalues_are_romano_and_wolfs_step_by_step(side):
    made = hypotheses(300, 99, side)
    statistics, draws = made.statistics(0.0), side.oriented(made.draws)
    remaining, expected, so_far = np.argsort(-statistics), np.empty(300), 0
    pointwise = stats.norm.sf(statistics) * (2 if side is Side.BOTH else 1)
    for step, j in enumerate(remaining):
        count = np.sum(draws[remaining[step:]].max(axis=0) >= statistics[j])
        expected[j] = so_far = max(so_far, (1 + count) / 100 * (step < 299), pointwise[j])
    np.testing.assert_allclose(made.adjusted_pvalues(statistics), expected)


def test_critical_value_of_independent_normals_is_sidaks():
    made, sidak = hypotheses(40, 100_000), stats.norm.isf((1 - 0.95 ** (1 / 40)) / 2)
    assert made.critical_value(made.maxima(), 0.05) == pytest.approx(sidak, abs=0.015)


def test_draws_that_are_too_narrow_leave_the_pointwise_critical_value():
    made = hypotheses(3, 999, spread=0.5)
    assert made.critical_value(made.maxima(), 0.05) == pytest.approx(1.959964)


def test_extreme_value_law_is_equation_15():
    critical = extreme_value_critical(500, 0.05)
    x = critical**2 - 2 * np.log(500) + np.log(np.log(500))
    assert np.exp(-np.exp(-x / 2) / np.sqrt(np.pi)) == pytest.approx(0.95)
    assert extreme_value_pvalue(500, critical) == pytest.approx(0.05)


def test_combined_pvalue_is_the_penalised_best_quantile():
    assert combined_pvalue(np.array([0.3])) == 0.3
    assert combined_pvalue(np.array([0.9, 0.01, 0.012, 0.5])) == pytest.approx(
        0.024 * (1 + np.log(20))
    )
