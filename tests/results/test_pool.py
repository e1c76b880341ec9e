"""Pooling the fits on imputed data sets."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats
from statsmodels.imputation.mice import MICE

import hdsim
from hdsim import DebiasedLassoModel, HdsimWarning
from tests.helpers import FAST, fit, frame, quietly


def imputed(count=5, n=120, p=3, kind="gaussian"):
    """Two values in five of x0 are drawn anew. Only the arithmetic matters here."""
    data, rng = frame(n, p, kind), np.random.default_rng(0)
    gaps = data.index % 5 < 2
    return [data.assign(x0=data.x0 + gaps * rng.standard_normal(n)) for _ in range(count)]


SETS = imputed()
FITS = [fit(data) for data in SETS]


def test_estimates_and_missing_information_are_those_of_statsmodels_mice():
    theirs = MICE("y ~ x0 + x1 + x2", sm.OLS, None)
    theirs.results_list = [sm.OLS.from_formula("y ~ x0 + x1 + x2", data).fit() for data in SETS]
    theirs.exog_names, theirs.endog_names = list(FITS[0].params.index), "y"
    expected, found = theirs.combine(), hdsim.pool(FITS)
    np.testing.assert_allclose(found.params, expected.params)
    np.testing.assert_allclose(found.cov_params(), expected.cov_params())
    np.testing.assert_allclose(found.missing_information, expected.frac_miss_info)


@pytest.mark.parametrize("cov_type", ["nonrobust", "HC1"])
def test_each_row_has_the_t_distribution_of_barnard_and_rubin(cov_type):
    found = hdsim.pool(fit(data, cov_type=cov_type) for data in SETS)
    share = found.missing_information
    df = 4 / share**2
    if cov_type == "nonrobust":
        observed = 117 / 119 * 116 * (1 - share)
        df = df * observed / (df + observed)
    np.testing.assert_allclose(found.degrees_of_freedom, df)
    np.testing.assert_allclose(found.pvalues, 2 * stats.t.sf(abs(found.params / found.bse), df))
    np.testing.assert_allclose(
        found.conf_int()[1], found.params + stats.t.isf(0.025, df) * found.bse
    )
    np.testing.assert_allclose(found.t_test("x0, x1").pvalue, found.pvalues[["x0", "x1"]])
    assert found.wald_test("x1").pvalue == pytest.approx(found.pvalues["x1"])
    assert df.max() > 2 * df.min()


def test_a_contrast_of_the_pool_is_the_pool_of_the_contrasts():
    after = hdsim.pool(FITS).contrast("x0 - 2 * x1").summary_frame()
    pd.testing.assert_frame_equal(
        after, hdsim.pool(f.contrast("x0 - 2 * x1") for f in FITS).summary_frame()
    )


def test_rows_are_matched_by_name_and_the_intercept_is_a_family_of_its_own():
    found = hdsim.pool([FITS[0], *(fit(data, "y ~ x2 + x1 + x0") for data in SETS[1:])])
    pd.testing.assert_series_equal(found.bse, hdsim.pool(FITS).bse)
    assert list(found.simultaneous_conf_int().index) == ["x0", "x1", "x2"]
    pd.testing.assert_series_equal(hdsim.pool(FITS, ["x2", "x0"]).bse, found.bse[["x2", "x0"]])


def test_a_curve_keeps_its_grid():
    curves = [fit(data, "y ~ x0 + I(x0**2)").contrast_curve("x0", [-1, 1]) for data in SETS]
    assert list(hdsim.pool(curves).at) == [-1, 1]


def test_equal_fits_keep_their_curved_intervals_and_are_warned_of():
    res = fit(frame(120, 30, "logit"), kind="logit")
    with pytest.warns(HdsimWarning, match="same estimates.*sample_posterior=True"):
        found = hdsim.pool([res] * 3)
    pd.testing.assert_frame_equal(found.summary_frame(), res.summary_frame(), atol=1e-9)


def test_simultaneous_intervals_hold_with_few_imputations_and_much_missing():
    """Each outcome that is missing is drawn from its posterior, for twenty orthogonal columns."""
    rng, covered = np.random.default_rng(0), []
    X = np.kron(np.eye(20), np.ones((24, 1)))
    gaps = np.arange(480) % 2 == 0
    for _ in range(150):
        y, fits = rng.standard_normal(480), []
        for _ in range(3):
            means = X[~gaps].T @ y[~gaps] / 12 + rng.standard_normal(20) / np.sqrt(12)
            filled = np.where(gaps, X @ means + rng.standard_normal(480), y)
            fits.append(DebiasedLassoModel(filled, X).fit(**FAST, rng=rng))
        found = hdsim.pool(fits, rng=rng)
        naive = np.abs(found.params / found.bse).max() < fits[0].t_test_max().critical_value
        covered.append([not found.t_test_max().reject, naive])
    ours, without_the_allowance = np.mean(covered, axis=0)
    assert ours >= 0.92 and without_the_allowance < 0.88


@pytest.mark.parametrize(
    ("message", "fits"),
    [
        (
            "Fit 1 .* it lacks x2, and it also has z",
            lambda: [FITS[0], fit(SETS[1].rename(columns={"x2": "z"}))],
        ),
        ("Fit 2 .* it lacks x1.*out of G", lambda: [*FITS[:2], fit(SETS[2].assign(x1=SETS[2].x0))]),
        (
            "Dep. Variable is w, and not y",
            lambda: [FITS[0], fit(SETS[1].rename(columns={"y": "w"}), "w ~ .")],
        ),
        ("the Logit link", lambda: [FITS[0], fit(frame(120, 3, "logit"), kind="logit")]),
        ("Type is HC1, and not nonrobust", lambda: [FITS[0], fit(SETS[1], cov_type="HC1")]),
        ("random intercept", lambda: [FITS[0], fit(SETS[1], model={"groups": SETS[1].index // 3})]),
        (
            r"is Quantile\(0.9\), and not Quantile\(0.1\)",
            lambda: [hdsim.DebiasedQuantReg(SETS[0].y, SETS[0].x0).fit(q=q) for q in (0.1, 0.9)],
        ),
        ("two or more imputed data sets, and has 1", lambda: FITS[0]),
        ("entry 0 is a DataFrame. Fit the model", lambda: SETS),
    ],
)
def test_fits_that_differ_are_refused_by_the_difference(message, fits):
    with quietly(), pytest.raises((ValueError, TypeError), match=message):
        hdsim.pool(fits())


def test_missing_values_point_to_imputers_and_to_pooling():
    data = SETS[0].assign(x1=SETS[0].x1.mask(SETS[0].index < 30))
    with pytest.raises(ValueError, match=r"x1 \(30 rows\).*MICEData.*IterativeImputer.*hdsim.pool"):
        fit(data, model={"missing": "raise"})
    with pytest.warns(HdsimWarning, match="cost 30 of 120 rows.*hdsim.pool"):
        fit(data)
