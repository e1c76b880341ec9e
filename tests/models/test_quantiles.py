"""Quantile regression, above all where the spread is unequal."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy import stats

from hdsim import DebiasedQuantReg, HdsimWarning
from tests.helpers import FAST, quietly
from tests.models.test_outcomes import model, outcomes


@pytest.mark.parametrize("q", [0.05, 0.1, 0.25, 0.5, 0.9])
def test_a_quantile_is_within_half_an_error_of_statsmodels(q):
    data = sm.datasets.engel.load_pandas().data
    theirs = smf.quantreg("foodexp ~ income", data).fit(q=q)
    with quietly():
        ours = DebiasedQuantReg.from_formula("foodexp ~ income", data).fit(q, **FAST)
    assert ours.converged and (abs(ours.params - theirs.params) < 0.5 * ours.bse).all()


def test_an_outlier_of_any_size_moves_no_quantile():
    data = outcomes("quantile")
    mild, wild = (
        model("quantile", data.assign(y=data.y.mask(data.index == 0, y))).fit(**FAST)
        for y in (50, 1e9)
    )
    np.testing.assert_allclose([wild.params, wild.bse], [mild.params, mild.bse], atol=1e-5)


@pytest.mark.parametrize("q", [0.1, 0.5])
def test_a_quantile_converges_where_fixed_effects_are_not_unique(q):
    data = outcomes("quantile", 400).assign(firm=np.arange(400) // 10)
    with quietly():
        res = model("quantile", data, "x0 + x3 | firm").fit(q, **FAST)
    assert res.converged and abs(res.params["x0"] - 0.7) < 3 * res.bse["x0"]


def test_an_outcome_with_many_ties_warns():
    data = outcomes("quantile").assign(y=lambda d: d.y.clip(lower=0.5))
    with pytest.warns(HdsimWarning) as caught:
        res = model("quantile", data).fit(**FAST)
    assert np.isfinite(res.bse).all() and any("continuous" in str(w.message) for w in caught)


def test_a_quantiles_error_is_the_asymptotic_one_under_unequal_spread():
    rng = np.random.default_rng(0)
    x = rng.uniform(0.3, 3, 40_000)
    X, density = sm.add_constant(x), np.exp(-0.5 * 0.6745**2) / np.sqrt(2 * np.pi) / x
    res = DebiasedQuantReg(x * rng.standard_normal(len(x)), X).fit(0.75, **FAST)
    bread = np.linalg.inv(X.T * density @ X)
    np.testing.assert_allclose(
        res.bse, np.sqrt(np.diag(bread @ X.T @ X @ bread) * 3 / 16), rtol=0.08
    )
    assert abs(res.params[1] - 0.6745) < 3 * res.bse[1]


def spread_by_group(n, p, ratio, q, seed):
    """A dummy x0 marks a fifth of the rows, whose spread differs. No quantile q depends on it."""
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(rng.standard_normal((n, p))).add_prefix("x")
    data["x0"] = 1.0 * (data.index < n / 5)
    errors = rng.standard_normal(n) - stats.norm.ppf(q)
    return data.assign(y=data.x1 + errors * np.where(data.x0, ratio, 1))


@pytest.mark.parametrize("ratio", [1, 3, 20])
@pytest.mark.parametrize("q", [0.5, 0.8])
def test_a_groups_error_is_the_asymptotic_one_at_any_spread(ratio, q):
    fits = [
        model("quantile", spread_by_group(500, 2, ratio, q, k)).fit(q, **FAST) for k in range(30)
    ]
    unit = np.sqrt(q * (1 - q)) / stats.norm.pdf(stats.norm.ppf(q))
    shares = np.array([res.bse["x0"] for res in fits]) / unit / np.sqrt(ratio**2 / 100 + 1 / 400)
    assert 0.95 < shares.mean() < 1.12 and shares.std() < 0.2
    assert all(res.converged for res in fits)


def test_a_wide_groups_interval_covers_after_a_lasso():
    made = (model("quantile", spread_by_group(200, 60, 10, 0.75, k)) for k in range(60))
    with quietly():
        pvalues = np.array([each.fit(0.75, targets="x0", **FAST).pvalues["x0"] for each in made])
    assert np.mean(pvalues < 0.05) <= 0.1 and np.mean(pvalues < 0.5) > 0.3


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize(("periods", "q"), [(2, 0.5), (2, 0.8), (3, 0.3), (10, 0.95)])
def test_a_short_panels_error_is_its_units_sandwich_and_near_the_spread_of_its_estimates(
    periods, q, weighted
):
    found = []
    for seed in range(60):
        rng, unit = np.random.default_rng(seed), np.arange(300) // periods
        x, errors, levels = rng.standard_normal((3, 300))
        weights = rng.uniform(0.2, 5, 300) if weighted else None
        made = DebiasedQuantReg(x + levels[unit] + errors, x, absorb=unit, sampling_weights=weights)
        with pytest.warns(HdsimWarning, match="incidental"):
            res = made.fit(q, **FAST)
        found.append((res.params[0] - 1) / res.bse[0])
    assert 0.78 < np.std(found) < 1.4  # in a tail, with weights, it is about 1.2

    weights = 1.0 if weights is None else weights
    width = res.bandwidth * np.sqrt(3) / np.pi
    below = stats.logistic.cdf(-res.resid / width)
    curvature = weights * below * (1 - below) / width
    within = x - (np.bincount(unit, curvature * x) / np.bincount(unit, curvature))[unit]
    scores = np.bincount(unit, weights * (below - q) * within) * np.sqrt(
        299 / 298 / (1 - periods / 300)
    )
    assert res.bse[0] == pytest.approx(np.linalg.norm(scores) / (curvature @ within**2), rel=1e-3)


def test_the_summary_names_the_covariance_that_was_used():
    made = model("quantile", outcomes("quantile"))
    text = " ".join(str(made.fit(**FAST).summary()).split())
    assert "Covariance Type: HC0" in text and "nonrobust" not in text
    with pytest.raises(NotImplementedError, match="Use that of its results"):
        made.predict(np.zeros(5))
