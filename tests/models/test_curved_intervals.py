"""Intervals that invert a likelihood ratio, against likelihoods that are profiled by hand."""

import io
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from matplotlib.figure import Figure
from scipy import optimize, stats

import hdsim
from hdsim import DebiasedLassoResults
from hdsim._core.problems.binomial import Logit
from hdsim._core.problems.problem import Likelihood
from hdsim.plotting import plot_band
from tests.helpers import FAMILIES, FAST, assert_same, fit, frame, quietly

pytestmark = pytest.mark.filterwarnings("ignore:Very few rows carry")


def profile_limits(data, kind, name):
    """The 95% interval from statsmodels' fits with one coefficient held at each value."""
    others = sm.add_constant(data.drop(columns=["y", name]))

    def deviance(value):
        return sm.GLM(data.y, others, FAMILIES[kind], offset=value * data[name]).fit().deviance

    best = optimize.minimize_scalar(deviance, bounds=(-8, 8))
    most = best.fun + stats.chi2.isf(0.05, 1)
    return [optimize.brentq(lambda b: deviance(b) - most, best.x, best.x + k) for k in (-7, 7)]


@pytest.mark.parametrize("kind", ["logit", "poisson"])
def test_with_few_columns_an_interval_is_the_profile_likelihoods(kind):
    data = frame(500, 4, kind, size=0.3).assign(few=1.0 * (np.arange(500) < 12))
    data.loc[:11, "y"] = 1 * (np.arange(12) < 2)
    res = fit(data, kind=kind, penalty="auto", nodewise_penalty=1e-6)
    (lower, upper), expected = res.conf_int().loc["few"], profile_limits(data, kind, "few")
    assert res.penalty > 0 and res.params["few"] - lower > 1.25 * (upper - res.params["few"])
    np.testing.assert_allclose([lower, upper], expected, atol=0.06 * np.ptp(expected))


@pytest.fixture(scope="module")
def res():
    """All five rows of one dummy have events."""
    data = frame(120, 60, "logit").assign(few=1.0 * (np.arange(120) < 5))
    data.loc[:4, "y"] = 1
    with quietly():
        return fit(data, kind="logit")


def test_a_column_that_decides_its_rows_has_no_limit_on_that_side(res):
    for limits in (res.conf_int(), res.simultaneous_conf_int()):
        assert np.isinf(limits).stack().loc[lambda each: each].index.tolist() == [("few", 1)]
    assert not res.t_test_max("few", 50).reject and res.t_test_max("few", -4).reject
    assert " inf" in str(res.summary(top=70)) and "signed root" in str(res.summary())
    assert res.summary_frame(exponentiate=True).ci_upper["few"] == np.inf


def test_contrasts_joint_families_and_files_keep_the_open_side(res):
    lower, upper = res.conf_int().loc["few"]
    np.testing.assert_allclose(res.contrast("-2 * few").conf_int(), [[-np.inf, -2 * lower]])
    np.testing.assert_allclose(res.t_test("few").conf_int(), [[lower, upper]])
    assert np.isinf(res.contrast("x0 - few").conf_int()).to_numpy().tolist() == [[True, False]]
    np.testing.assert_allclose(hdsim.joint([res, res], "few").conf_int(), [[lower, upper]] * 2)
    assert res.wald_test("few").pvalue == pytest.approx(res.pvalues["few"])
    res.save(file := io.BytesIO(), remove_data=True)
    assert_same(DebiasedLassoResults.load(file), res, rtol=0)


def test_the_margin_of_such_a_column_is_what_its_rows_gain(res):
    others = res.model.endog[5:].mean()
    found = res.get_margeff(variables="few")
    assert found.params["few"] == pytest.approx(1 - others, abs=0.15)
    assert np.isfinite(found.conf_int()).all(axis=None)


@pytest.mark.parametrize("exponentiate", [False, True])
def test_plots_end_an_open_interval_in_an_arrow(res, exponentiate):
    forest, band = Figure().subplots(2)
    res.plot_simultaneous(["x0", "few"], ax=forest, exponentiate=exponentiate)
    plot_band(res.contrast("x0, few"), x=[0, 1], ax=band, exponentiate=exponentiate)
    for ax, arrow in ((forest, ">"), (band, "^")):
        assert [line.get_marker() for line in ax.lines].count(arrow) == 1
        assert np.abs(ax.axis()).max() < 1e4


def test_a_column_that_marks_the_first_deaths_has_no_upper_limit_in_coxs_model():
    X = frame(100, 40).drop(columns="y")
    times = pd.Series(np.random.default_rng(0).exponential(np.exp(-0.5 * X.x0)))
    X = X.assign(first=1.0 * (times.rank() <= 4), early=1.0 * times.rank().isin([1, 2, 3, 9]))
    with quietly():
        limits = hdsim.DebiasedPHReg(times, X).fit(**FAST).conf_int()
    assert np.isinf(limits.loc["first", 1]) and np.isfinite(limits.loc["x0"]).all()


def test_the_allowance_for_overfitting_is_the_mean_of_null_likelihood_ratios():
    """The Monte Carlo error is 0.05, and without the allowance that mean is taken to be 1."""
    rng, size, ratios = np.random.default_rng(0), 12, []
    for _ in range(60):
        X = rng.standard_normal((100, size + 20))
        y = 1.0 * (rng.logistic(size=100) < X[:, 0])
        deviances = [
            sm.Logit(y, X[:, np.r_[:size, extra].astype(int)]).fit(disp=0).llf * -2
            for extra in [[], *range(size, size + 20)]
        ]
        ratios += [deviances[0] - each for each in deviances[1:]]
    counted = SimpleNamespace(trials=np.ones(100), nobs=100.0)
    assert np.mean(ratios) == pytest.approx(Logit().inflation(counted, size), abs=0.1)


@pytest.mark.parametrize(("kind", "overfits"), [("logit", True), ("poisson", False)])
def test_statistics_allow_for_overfitting_unless_the_link_is_a_log(kind, overfits, monkeypatch):
    data = frame(120, 150, kind)
    allowed = fit(data, kind=kind)
    monkeypatch.setattr(Likelihood, "inflation", lambda *_: 1.0)
    ratios = (fit(data, kind=kind).tvalues / allowed.tvalues).drop("Intercept")
    assert ratios.min() > 1.01 if overfits else np.all(ratios == 1)
