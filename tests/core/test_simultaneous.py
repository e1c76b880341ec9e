import numpy as np
import pytest
from scipy import stats

from hdsim._core.simultaneous import (
    Estimates,
    Family,
    Side,
    combined_pvalue,
    extreme_value_critical,
    extreme_value_pvalue,
)


def estimates(k, n_boot, seed=0, errors=1e-9):
    rng, ones = np.random.default_rng(seed), np.ones(k)
    values, draws = 1.6 * rng.standard_normal(k), rng.standard_normal((k, n_boot))
    return Estimates(values, ones, ones, errors * ones, draws, 0 * ones, np.inf)


@pytest.mark.parametrize("side", Side)
def test_adjusted_pvalues_are_romano_and_wolfs_step_by_step(side):
    made = estimates(300, 99)
    family = Family(made, np.arange(300), side)
    statistics, draws = family.statistics(0.0), side.oriented(made.draws)
    remaining, expected, so_far = np.argsort(-statistics), np.empty(300), 0
    for step, j in enumerate(remaining):
        count = np.sum(draws[remaining[step:]].max(axis=0) >= statistics[j])
        expected[j] = so_far = max(so_far, (1 + count) / 100, statistics[j] < 0)
    np.testing.assert_array_equal(family.adjusted_pvalues(statistics), expected)


def test_critical_value_of_independent_normals_is_sidaks():
    family = Family(estimates(40, 100_000, errors=1.0), np.arange(40))
    sidak = stats.norm.isf((1 - 0.95 ** (1 / 40)) / 2)
    assert family.critical_value(family.maxima(), 0.05) == pytest.approx(sidak, abs=0.015)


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
