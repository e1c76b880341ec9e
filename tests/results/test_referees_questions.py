"""Double selection, sensitivity to a confounder, and nonlinear contrasts."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from matplotlib.figure import Figure
from statsmodels.stats._delta_method import NonlinearDeltaCov

import hdsim
from hdsim import HdsimWarning
from tests.helpers import FAST, fit, frame, outside_data, panel
from tests.models.test_treatments import effect, study

SELECTING = {"method": "double-selection", "targets": "d"}


def confounded(n=150, p=200):
    """x7 predicts the treatment alone, and x0 and x3 the outcome."""
    data = frame(n, p)
    d = data.x7 + np.random.default_rng(3).standard_normal(n)
    return data.assign(d=d, y=data.y + 0.3 * d)


@pytest.mark.parametrize("free", [None, "d", ["d", "x50"]])
def test_double_selection_is_least_squares_on_the_controls_of_both_equations(free):
    data = confounded()
    res = fit(data, model={"unpenalized": free}, **SELECTING)
    assert res.selected == ["x0", "x3", "x7"] + ["x50"] * isinstance(free, list)
    peer = smf.ols(f"y ~ d + {' + '.join(res.selected)}", data).fit(cov_type="HC1")
    np.testing.assert_allclose(res.conf_int(), peer.conf_int().loc[["d"]])
    np.testing.assert_allclose(res.predict(data), peer.fittedvalues)


def test_double_selection_beside_fixed_effects_and_clusters():
    data = panel(p=60).rename(columns={"x0": "d"})
    right = " + ".join(data.filter(regex="^x"))
    clusters = {"cov_type": "cluster", "cov_kwds": {"groups": "firm"}}
    res = fit(data, f"y ~ d + {right} | firm", **SELECTING, **clusters)
    plain = fit(data, f"y ~ d + {' + '.join(res.selected)} | firm", **clusters)
    assert "x3" in res.selected and len(res.selected) < 4
    assert [*res.params, *res.bse] == pytest.approx([plain.params["d"], plain.bse["d"]])


def test_double_selection_gives_the_published_rate_of_convergence():
    data = outside_data("data/growth.csv").drop(columns="intercept")
    res = fit(data, "Outcome ~ .", method="double-selection", targets="gdpsh465")
    assert [*res.params, *res.bse] == pytest.approx([-0.0500, 0.0158], abs=1e-4)


@pytest.mark.parametrize(
    ("kind", "options", "message"),
    [
        ("logit", {"targets": "x0"}, "for a linear DebiasedLassoModel"),
        ("gaussian", {}, "Name those, as in targets='d'"),
        ("gaussian", {"targets": "x0", "penalty": 0.1}, "Leave out penalty"),
    ],
)
def test_double_selection_refuses_what_it_cannot_do(kind, options, message):
    with pytest.raises(ValueError, match=message):
        fit(frame(kind=kind), kind=kind, method="double-selection", **options)


def test_directions_that_followed_the_outcome_cannot_serve_another_fit():
    res = fit(confounded(), **SELECTING)
    with pytest.raises(ValueError, match="precision"):
        fit(confounded(), targets="d", precision=res.precision)


def partial_r2(formula, data, name):
    fit = smf.ols(formula, data).fit()
    return fit.tvalues[name] ** 2 / (fit.tvalues[name] ** 2 + fit.df_resid)


def hidden(n=400):
    rng, data = np.random.default_rng(11), frame(n, 4)
    data["z"] = rng.standard_normal(n)
    data["d"] = 0.5 * data.z + 0.4 * data.x0 + rng.standard_normal(n)
    return data.assign(y=data.y + data.d + data.z)


def test_the_adjusted_estimate_is_that_of_the_regression_with_the_confounder():
    data = hidden()
    found = fit(data, "y ~ d + x0 + x3").sensitivity("d")
    strength = (
        partial_r2("d ~ x0 + x3 + z", data, "z"),
        partial_r2("y ~ d + x0 + x3 + z", data, "z"),
    )
    full = smf.ols("y ~ d + x0 + x3 + z", data).fit()
    expected = [full.params["d"], full.bse["d"], *full.conf_int().loc["d"]]
    np.testing.assert_allclose(found.adjusted(*strength).iloc[0, 2:], expected)


def test_the_robustness_values_bring_the_estimate_and_its_interval_to_zero():
    found = fit(hidden(), "y ~ d + x0 + x3").sensitivity("d", alpha=0.1)
    values = [found.robustness_value, found.robustness_value_alpha]
    table = found.adjusted(values, values)
    assert [table.coef[0], table.ci_lower[1]] == pytest.approx([0, 0], abs=1e-10)


@pytest.mark.parametrize("free", [None, ["d", "x0"]])
def test_a_benchmarks_bounds_are_cinelli_and_hazletts(free):
    data = hidden()
    res = fit(data, "y ~ d + x0 + x3", model={"unpenalized": free})
    found = res.sensitivity("d", benchmark="x0", multiples=[0.5, 1, 30])
    on_d, on_y = partial_r2("d ~ x0 + x3", data, "x0"), partial_r2("y ~ d + x0 + x3", data, "x0")
    k = np.array([0.5, 1])
    tied = k * on_d**2 / ((1 - k * on_d) * (1 - on_d))
    on_y = (np.sqrt(k) + np.sqrt(tied)) ** 2 / (1 - tied) * on_y / (1 - on_y)
    np.testing.assert_allclose(found.summary_frame().iloc[:, :2].T, [k * on_d / (1 - on_d), on_y])
    assert "At 30x x0, a confounder would explain all of treatment or outcome" in str(found)


def test_after_a_lasso_a_benchmark_is_about_as_strong_as_beside_the_true_controls():
    data = confounded(400, 200).assign(y=lambda rows: rows.y + 0.5 * rows.x7)
    wide, known = (
        fit(data, formula, targets="d").sensitivity(benchmark="x7", multiples=0.5).summary_frame()
        for formula in ("y ~ .", "y ~ d + x0 + x3 + x7")
    )
    np.testing.assert_allclose(wide.iloc[:, :2], known.iloc[:, :2], rtol=0.2)


def test_a_confounder_as_strong_as_the_one_left_out_undoes_an_average_effects_bias():
    data = study(20_000, 3)
    data["d"] = 1 * (0.4 * (data.x0 + data.x2) + np.random.default_rng(1).logistic(size=20_000) > 0)
    data["y"] = data.d + data.x0 + data.x2 + np.random.default_rng(2).standard_normal(20_000)
    short = effect(data, "y ~ x0 + x1")
    strength = effect(data).sensitivity(benchmark="x2", multiples=1)._strength
    adjusted = short.sensitivity().adjusted(strength.of_treatment, strength.of_outcome)
    assert short.params["d"] > 1.3
    assert adjusted.coef[0] == pytest.approx(effect(data).params["d"], abs=0.01)


def test_the_contour_of_zero_passes_through_the_robustness_value():
    found = fit(hidden(), "y ~ d + x0 + x3").sensitivity("d", benchmark="x0")
    for show, value in [
        ("estimate", found.robustness_value),
        ("limit", found.robustness_value_alpha),
    ]:
        ax = found.plot(Figure().subplots(), show=show).axes[0]
        line = ax.collections[-2].get_paths()[0].vertices
        assert np.abs(line - value).max(axis=1).min() < 0.01


def test_sensitivity_refuses_what_it_cannot_do():
    res = fit(hidden())
    with pytest.raises(ValueError, match="one estimate at a time"):
        res.sensitivity()
    with pytest.raises(ValueError, match="benchmark must be a control"):
        res.sensitivity("d", benchmark="d")
    with pytest.raises(ValueError, match="multiples must be positive"):
        res.sensitivity("d", benchmark="x0", multiples=[0])
    with pytest.raises(NotImplementedError, match="DebiasedTreatmentEffect"):
        fit(frame(kind="logit"), kind="logit").sensitivity("x0")


def test_nonlinear_contrasts_are_statsmodels_delta_method():
    data = frame(400, 4).assign(y=lambda rows: rows.y - rows.x0**2)
    formula = "y ~ x0 + I(x0**2) + x3"
    found = fit(data, formula, cov_type="HC1").contrast_nonlinear(
        lambda b: {"peak": -b["x0"] / (2 * b["I(x0**2)"]), "ratio": b["x3"] / b["x0"]}
    )
    ols = smf.ols(formula, data).fit(cov_type="HC1")
    peer = NonlinearDeltaCov(
        lambda b: np.array([-b[1] / (2 * b[2]), b[3] / b[1]]),
        ols.params.to_numpy(),
        ols.cov_params().to_numpy(),
    )
    np.testing.assert_allclose(found.params, peer.predicted())
    np.testing.assert_allclose(found.cov_params(), peer.cov(), rtol=1e-6)
    band, alone = found.simultaneous_conf_int(), found.conf_int()
    assert list(band.index) == ["peak", "ratio"] and (band[0] < alone[0]).all()


def test_a_nonlinear_contrast_of_a_joint_family_and_of_arrays():
    data = frame(400, 4)
    res = hdsim.DebiasedLassoModel(data.y.to_numpy(), data[["x0", "x3"]].to_numpy()).fit(**FAST)
    found = hdsim.joint({"a": res, "b": res}, 0).contrast_nonlinear({"square": lambda b: b.a * b.b})
    expected = res.contrast_nonlinear(lambda b: b[0] ** 2)
    np.testing.assert_allclose(found.conf_int(), expected.conf_int())


def test_a_ratio_whose_denominator_may_be_zero_gets_a_warning():
    with pytest.warns(HdsimWarning, match="c0 bends too much"):
        fit(frame(400, 4), n_boot=999).contrast_nonlinear(lambda b: b["x0"] / b["x1"])


@pytest.mark.parametrize(
    ("function", "message"),
    [
        ("x0 / x3", "takes a function"),
        (lambda b: b["x9"], "asks for 'x9'"),
        (lambda b: np.log(b["x3"]), "not finite"),
        (lambda b: 1.0, "does not change"),
        (lambda b: None, "must return a number"),
        (lambda b: pd.Series({"both": [1, 2]}), "must return a number"),
    ],
)
def test_a_function_that_cannot_serve_is_refused(function, message):
    with pytest.raises((TypeError, ValueError), match=message):
        fit(frame(400, 4)).contrast_nonlinear(function)
