"""Marginal effects, joint families, tests of sets and sampling weights."""

import io

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy import stats

import hdsim
from hdsim import Contrast, DebiasedLassoModel, HdsimWarning
from hdsim._core.directions import rules
from tests.helpers import FAMILIES, FAST, fit, frame, outside_data


def people(kind="logit", n=1500):
    data, rng = frame(n, 4, kind, size=0.5), np.random.default_rng(5)
    return data.assign(
        treated=1.0 * (data.x0 > 0),
        children=rng.integers(0, 4, n),
        age=40 + 8 * data.x3,
        region=rng.choice(list("abc"), n),
    )


@pytest.mark.parametrize("kind", ["logit", "probit", "poisson"])
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"at": "mean"},
        {"at": "median", "method": "eyex"},
        {"method": "eydx"},
        {"method": "dyex"},
        {"dummy": True},
        {"at": "zero"},
        {"at": "mean", "atexog": {2: 1.0}},
    ],
)
def test_marginal_effects_are_statsmodels(kind, options):
    data, formula = people(kind), "y ~ treated + x3 + children"
    data["treated"] += options.get("method") == "eyex"  # a column has no elasticity at zero
    theirs = getattr(smf, kind)(formula, data).fit(disp=False, cov_type="HC0")
    ours = fit(data, formula, kind, cov_type="HC0")
    expected, found = theirs.get_margeff(**options), ours.get_margeff(**options)
    np.testing.assert_allclose(found.margeff, expected.margeff, rtol=1e-5, atol=1e-9)
    np.testing.assert_allclose(found.margeff_se, expected.margeff_se, rtol=1e-4)


def test_an_elasticity_at_zero_is_left_out_with_a_warning():
    res = fit(people().assign(rare=lambda d: 1.0 * (d.x1 > 1)), "y ~ rare + age", "logit")
    with pytest.warns(HdsimWarning, match="rare is zero by definition"):
        assert list(res.get_margeff("median", "eyex").params.index) == ["age"]


def delta_method(theirs, effect):
    steps = 1e-6 * np.eye(len(theirs.params))
    gradient = [(effect(theirs.params + h) - effect(theirs.params - h)) / 2e-6 for h in steps]
    return effect(theirs.params), np.sqrt(gradient @ theirs.cov_params() @ gradient)


@pytest.mark.parametrize("kind", FAMILIES)
def test_a_variable_is_followed_through_the_formula_and_by_group(kind):
    data = people(kind)
    formula = "y ~ treated * age + I(age**2 / 100) + region"
    theirs = smf.glm(formula, data, family=FAMILIES[kind]).fit(tol=1e-12)
    res = fit(data, formula, kind)

    def expected(low, high, per=1.0, rows=data):
        a, b = (
            smf.glm(formula, pd.concat([data, rows.assign(**x)])).exog[len(data) :]
            for x in (low, high)
        )
        predict = theirs.model.predict
        return delta_method(
            theirs, lambda params: per * np.mean(predict(params, b) - predict(params, a))
        )

    found = res.get_margeff(variables=["age", "treated", "region"]).summary_frame()
    assert list(found.index) == ["age", "treated", "region[T.b]", "region[T.c]"]
    figures = [
        expected({"age": data.age - 0.01}, {"age": data.age + 0.01}, 50),
        expected({"treated": 0.0}, {"treated": 1.0}),
        expected({"region": "a"}, {"region": "b"}),
    ]
    np.testing.assert_allclose(found[["coef", "std_err"]][:3], figures, rtol=2e-3)
    grouped = res.get_margeff(variables="treated", by="region").summary_frame()
    within = expected({"treated": 0.0}, {"treated": 1.0}, rows=data[data.region == "b"])
    np.testing.assert_allclose(
        grouped.loc["treated[region=b]", ["coef", "std_err"]], within, rtol=2e-3
    )


def test_counts_give_central_differences_and_a_spline_has_a_slope_at_its_ends():
    data = people()
    res = fit(data, "y ~ children + bs(age, df=4)", "logit")
    more, fewer = (res.predict(data.assign(children=data.children + k)) for k in (1, -1))
    assert res.get_margeff(count=True).params["children"] == pytest.approx(
        (more - fewer).mean() / 2
    )
    assert res.get_margeff(variables="age").tvalues["age"] < -5


@pytest.mark.parametrize("method", ["calibrated", "multiplier"])
def test_marginal_effects_need_only_their_own_targets_and_are_saved(method):
    data = frame(300, 320, "logit", size=1.0)
    targets = ["x0", "x1", *(f"x{j}" for j in range(10, 30))]
    few, whole = (fit(data, kind="logit", method=method, targets=t) for t in (targets, None))
    found = few.get_margeff()
    np.testing.assert_allclose(found.margeff, whole.get_margeff().params[targets], rtol=1e-6)
    chance = stats.logistic.cdf(data.x0 - data.x3)
    assert abs(found.params["x0"] - np.mean(chance * (1 - chance))) < 3 * found.bse["x0"]
    with pytest.raises(ValueError, match="x7, which is not among the targets"):
        few.get_margeff(variables="x7")
    found.save(file := io.BytesIO())
    loaded = Contrast.load(file)
    assert str(loaded.summary()) == str(found.summary()) and type(loaded) is type(found)
    assert loaded.wald_test("x0, x1").pvalue == pytest.approx(found.wald_test("x0, x1").pvalue)
    np.testing.assert_allclose(loaded.contrast("x0 - x1").bse, found.contrast("x0 - x1").bse)


@pytest.mark.parametrize("treatment", ["treated", "C(arm)"])
def test_a_treatments_curve_along_age_includes_its_main_effect(treatment):
    data = people("gaussian").assign(arm=lambda d: d.treated.map({0: "control", 1: "drug"}))
    res = fit(data, f"y ~ {treatment} * bs(age, df=4) + x1")
    curve, rows = (
        res.contrast_curve(f"{treatment}:bs(age, df=4)", at=[30, 45]),
        data[:2].assign(age=[30, 45]),
    )
    on, off = (
        res.predict(rows.assign(treated=k, arm=arm)) for k, arm in [(1, "drug"), (0, "control")]
    )
    np.testing.assert_allclose(curve.params, on - off)
    assert res.contrast_curve(f"{treatment}:bs(age, df=4)").simultaneous_conf_int().shape == (50, 2)


def several(n=600, k=6, shared=0.0):
    rng = np.random.default_rng(7)
    noise = np.sqrt(shared) * rng.standard_normal((n, 1)) + np.sqrt(
        1 - shared
    ) * rng.standard_normal((n, k))
    return (
        frame(n, 4)
        .drop(columns="y")
        .join(pd.DataFrame(noise).add_prefix("y"))
        .assign(firm=np.arange(n) % 60)
    )


@pytest.mark.parametrize(("shared", "critical"), [(0.0, 2.63), (0.999, 2.0)])
def test_joint_adjusts_for_as_many_outcomes_as_there_really_are(shared, critical):
    data = several(shared=shared)
    fits = {f"y{k}": fit(data, f"y{k} ~ x0 + x1", n_boot=3999) for k in range(6)}
    family = hdsim.joint(fits, G="x0")
    assert list(family.params.index) == list(fits)
    np.testing.assert_allclose(family.bse, [res.bse["x0"] for res in fits.values()])
    assert family.t_test_max().critical_value == pytest.approx(critical, abs=0.08)
    assert list(hdsim.joint(fits).params.index[:2]) == ["y0: x0", "y0: x1"]


@pytest.mark.parametrize("cov_type", ["HC0", "cluster"])
def test_joint_has_the_covariance_of_the_stacked_regression(cov_type):
    data = several(shared=0.6)
    first, second = data[:450], data[100:].sample(frac=1, random_state=0)
    options = {
        "cov_type": cov_type,
        "cov_kwds": {"groups": "firm"} if cov_type == "cluster" else None,
    }
    family = hdsim.joint(
        [fit(first, "y0 ~ x0", **options), fit(second, "y1 ~ x0 + x1", **options)], "x0"
    )
    long = pd.concat([first.assign(y=first.y0, k=0), second.assign(y=second.y1, k=1)])
    groups = long.firm if cov_type == "cluster" else long.index
    stacked = smf.ols("y ~ 0 + C(k) + C(k):x0 + k:x1", long).fit(
        cov_type="cluster", cov_kwds={"groups": groups}
    )
    expected = stacked.cov_params().iloc[2, 3] / stacked.bse.iloc[2:4].prod()
    assert family.cov_params().iloc[0, 1] / family.bse.prod() == pytest.approx(expected)


def test_horizons_of_a_local_projection_share_their_periods():
    data = several(shared=0.5)
    fits = {
        h: fit(
            data.assign(ahead=data.y0.rolling(8).sum().shift(-h)),
            "ahead ~ I(x0.rolling(8).sum())",
            cov_type="HAC",
            cov_kwds={"maxlags": 10 + h},
        )
        for h in range(3)
    }
    band = hdsim.joint(fits)
    assert band.at.tolist() == [0, 1, 2]
    assert band.cov_params().iloc[0, 1] / band.bse[:2].prod() > 0.8


def test_fits_that_cannot_be_matched_are_an_error():
    data = several()
    plain, clustered = fit(data, "y0 ~ x0"), {"cov_type": "cluster", "cov_kwds": {"groups": "firm"}}
    arrays = DebiasedLassoModel(data.y1.to_numpy()[:500], data[["x0"]].to_numpy()[:500]).fit(**FAST)
    emptied = fit(data, "y1 ~ x0")
    emptied.remove_data()
    pairs = [
        (plain, arrays),
        (plain, emptied),
        (plain, fit(data, "y1 ~ x0", **clustered)),
        (plain, fit(data[50:].reset_index(drop=True), "y1 ~ x0")),
        (plain, fit(data.rename(index=str), "y1 ~ x0")),
        (
            fit(data, "y0 ~ x0", **clustered),
            fit(data.assign(firm=data.index // 10), "y1 ~ x0", **clustered),
        ),
    ]
    for pair in pairs:
        with pytest.raises(ValueError, match="cannot be matched"):
            hdsim.joint(pair)


def test_fits_on_one_design_share_their_nodewise_work(monkeypatch):
    data, calls, work = frame(60, 90), [], rules.nodewise_directions
    monkeypatch.setattr(rules, "nodewise_directions", lambda *a: calls.append(1) or work(*a))
    fits = [fit(data.assign(y=np.roll(data.y, k))) for k in range(3)]
    assert len(calls) == 1
    fit(data.assign(x5=data.x5**2))
    assert len(calls) == 2
    shared = fits[2].summary_frame()
    fits.clear()
    alone = fit(data.assign(y=np.roll(data.y, 2))).summary_frame()
    assert len(calls) == 3
    pd.testing.assert_frame_equal(alone, shared, check_exact=True)


def test_on_tall_data_a_members_score_is_its_t_statistic_without_the_rest_of_its_set():
    data = frame(500, 6)
    res, alone = fit(data), smf.ols("y ~ x0 + x1 + x2 + x4 + x5", data).fit()
    table = res.score_test_groups({"one": "x1", "two": ["x0", "x3", "unknown"]})
    assert table.statistic["one"] == pytest.approx(abs(res.tvalues["x1"]))
    assert (
        table.statistic["two"] >= abs(alone.tvalues["x0"]) * np.sqrt(alone.scale / res.scale) - 1e-8
    )
    assert table.n_skipped.tolist() == [0, 1] and table.n_tested.tolist() == [1, 2]


def test_a_module_is_found_through_what_its_members_share():
    rng = np.random.default_rng(7)
    X = hdsim.simulation.make_design(100, 200, "block", correlation=0.85, block_size=20, rng=0)
    res = DebiasedLassoModel(0.03 * X[:, :20].sum(axis=1) + rng.standard_normal(100), X).fit(
        n_boot=499
    )
    modules = {f"m{k}": slice(20 * k, 20 * k + 20) for k in range(10)}
    assert res.score_test_groups(modules).reject.tolist() == [True] + [False] * 9
    assert not res.t_test_max_groups(modules).reject.any()


def test_on_riboflavin_all_genes_together_matter():
    res = fit(outside_data("data/riboflavin.csv"), targets="YXLD_at", n_boot=999)
    assert res.score_test_groups().pvalue.item() <= 0.002


def test_sampling_weights_give_the_survey_sandwich_and_fractional_frequencies_warn():
    data = frame(900, 4, "logit").assign(w=0.5 + np.arange(900) % 7, psu=np.arange(900) // 15)
    options = {"cov_type": "cluster", "cov_kwds": {"groups": data.psu}}
    ours = fit(data, "y ~ x0 + x1", "logit", {"sampling_weights": "w"}, **options)
    theirs = smf.glm("y ~ x0 + x1", data, family=sm.families.Binomial(), var_weights=data.w).fit(
        **options
    )
    np.testing.assert_allclose([ours.params, ours.bse], [theirs.params, theirs.bse], rtol=1e-5)
    with pytest.warns(HdsimWarning, match="sampling_weights"):
        fit(data, "y ~ x0", "logit", {"freq_weights": "w"})
