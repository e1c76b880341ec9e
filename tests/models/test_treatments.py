"""Average treatment effects."""

import io

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from matplotlib.figure import Figure
from scipy import special
from statsmodels.treatment.treatment_effects import TreatmentEffect

import hdsim
from hdsim import DebiasedTreatmentEffect, HdsimWarning
from hdsim.simulation import make_design
from tests.helpers import FAMILIES, FAST, assert_same, outside_data, packaged, quietly


def study(n=600, p=3, seed=0, confounding=0.8, decay=None):
    """The effect is 1 + x1, so it averages 1. x0 confounds it, or else all do by that ``decay``."""
    rng = np.random.default_rng([seed, 26])
    X = pd.DataFrame(make_design(n, p, correlation=0.3, rng=rng)).add_prefix("x")
    index = X.x0 if decay is None else X @ np.arange(1, p + 1) ** -decay
    index = index / index.std()
    d = 1 * (rng.random(n) < special.expit(confounding * index))
    return X.assign(d=d, y=index + d * (1 + X.x1) + rng.standard_normal(n))


def effect(data, formula="y ~ .", model=None, **options):
    made = DebiasedTreatmentEffect.from_formula(formula, data, treatment="d", **(model or {}))
    return made.fit(**{**FAST, **options})


@pytest.mark.parametrize(("whom", "theirs"), [("all", "all"), ("treated", 1), ("untreated", 0)])
def test_on_tall_data_it_is_statsmodels_regression_adjustment(whom, theirs):
    data = study()
    peer = TreatmentEffect(
        smf.ols("y ~ x0 + x1 + x2", data), data.d.to_numpy(), smf.probit("d ~ x0", data).fit(disp=0)
    ).ra(effect_group=theirs)
    res = effect(data, effect_group=whom, cov_type="HC0")
    means = res.potential_means()
    np.testing.assert_allclose([*res.params, *means.params], peer.effect, rtol=1e-6)
    np.testing.assert_allclose([*res.bse, *means.bse], peer.sd, rtol=1e-4)


@pytest.mark.parametrize("kind", ["logit", "probit", "poisson"])
def test_under_a_family_the_error_is_the_infinitesimal_jackknifes(kind):
    data, family = study(400, 2), FAMILIES[kind]
    data["y"] = np.floor(np.exp(data.y / 3)) if kind == "poisson" else 1 * (data.y > 0.5)
    X, y, d = sm.add_constant(data[["x0", "x1"]].to_numpy()), data.y.to_numpy(), data.d.to_numpy()

    def means(weights):
        fits = (sm.GLM(y, X, family, freq_weights=weights * (d == k) + 1e-12) for k in (0, 1))
        return np.array([np.average(x.fit(tol=1e-13).predict(), weights=weights) for x in fits])

    res, ones = effect(data, model={"family": family}, cov_type="HC0"), np.ones(len(y))
    centre = means(ones)
    influences = np.array([means(ones + 1e-4 * row) - centre for row in np.eye(len(y))]) / 1e-4
    np.testing.assert_allclose(res.potential_means().params, centre, rtol=1e-6)
    np.testing.assert_allclose(res.bse, np.linalg.norm(influences @ [-1, 1]), rtol=1e-3)
    ratio = res.log_ratios()
    np.testing.assert_allclose(ratio.summary_frame(exponentiate=True).coef, centre[1] / centre[0])
    np.testing.assert_allclose(
        ratio.bse, np.linalg.norm(influences @ ([-1, 1] / centre)), rtol=1e-3
    )


def test_without_controls_it_is_the_difference_in_means():
    data = study().assign(y=lambda rows: 1 * (rows.y > 0))
    arms = data.groupby("d").y
    res = effect(data, "y ~ 1", cov_type="HC0")
    np.testing.assert_allclose(res.params, arms.mean().diff()[1])
    np.testing.assert_allclose(res.bse**2, (arms.var(ddof=0) / arms.size()).sum())
    np.testing.assert_allclose(res.effective_sizes, arms.size())
    table = sm.stats.Table2x2(pd.crosstab(data.d, data.y))
    odds = res.log_ratios(odds=True)
    assert [*odds.params, *odds.bse] == pytest.approx([table.log_oddsratio, table.log_oddsratio_se])
    arrays = DebiasedTreatmentEffect(data.y, None, treatment=data.d)
    assert_same(arrays.fit(cov_type="HC0", **FAST), res)


def offered(n=600, p=3, seed=0, always=1.0):
    data, rng = study(n, p, seed), np.random.default_rng([seed, 5])
    taste = rng.standard_normal(n)
    d = 1 * (taste > np.where(data.d, -0.7, always))
    return data.assign(z=data.d, d=d, y=data.x0 + 2 * d + taste + rng.standard_normal(n))


@pytest.mark.parametrize("always", [1.0, np.inf])
def test_without_controls_the_effect_on_compliers_is_two_stage_least_squares(always):
    iv = pytest.importorskip("linearmodels.iv").IV2SLS
    data = offered(always=always)
    res = effect(data, "y ~ 1", {"instrument": "z"}, cov_type="HC0")
    rows = pd.concat([res.summary_frame(), res.potential_means().summary_frame()])
    outcomes = [data.y, -data.y * (1 - data.d), data.y * data.d]
    for y, (_, row) in zip(outcomes, rows.iterrows(), strict=True):
        peer = iv(y, np.ones(len(y)), data.d, data.z).fit()
        assert [row.coef, row.std_err] == pytest.approx([peer.params["d"], peer.std_errors["d"]])
    assert f"compliers is {data.groupby('z').d.mean().diff()[1]:.3f}" in str(res.summary())


def test_each_arms_effect_on_its_own_rows_and_in_each_group():
    data = study(1500).assign(g=np.resize(list("uv"), 1500))
    data["d"] = np.where(data.d * (data.x2 > 0), "c", np.array(["a", "b"])[data.d])
    with quietly():
        res = effect(data, effect_group="treated", by="g")
    fit = smf.ols("y ~ d * (g + x0 + x1 + x2)", data).fit()
    gains = (data.y - fit.predict(data.assign(d="a"))).groupby([data.g, data.d]).mean()
    expected = {f"d[T.{d}][g={g}]": gain for (g, d), gain in gains.items() if d != "a"}
    assert res.params.to_dict() == pytest.approx(expected)
    assert res.balance().loc["d[T.b][g=u]"].index.tolist() == ["g[T.v]", "x0", "x1", "x2"]


def test_no_estimate_depends_on_which_arm_is_the_reference():
    data = study(300, 60)
    data["d"] += data.d * (np.arange(300) % 3 == 0)
    res, other = effect(data), effect(data.assign(d=data.d.map({0: "z", 1: "a", 2: "m"})))
    means, others = (each.potential_means().summary_frame() for each in (res, other))
    columns = ["coef", "std_err"]
    np.testing.assert_allclose(means[columns], others[columns].iloc[[2, 0, 1]], rtol=1e-6)


def test_balance_is_that_of_the_regressions_own_weights():
    data = study()
    res, arms = effect(data), data.drop(columns="y").groupby("d")
    table = res.balance()
    np.testing.assert_allclose(table.before, arms.mean().diff().loc[1] / arms.var().mean() ** 0.5)
    np.testing.assert_allclose(table.after, 0, atol=1e-10)
    X = sm.add_constant(data[["x0", "x1", "x2"]])
    weights = [X.mean() @ np.linalg.pinv(X[data.d == k]) for k in (0, 1)]
    np.testing.assert_allclose(res.effective_sizes, [1 / (w @ w) for w in weights])
    ax = res.plot_balance(Figure().subplots(), top=2).axes[0]
    assert [label.get_text() for label in ax.get_yticklabels()] == ["x0", "x1"]
    np.testing.assert_allclose(ax.collections[1].get_offsets()[:, 0], table.before[:2])


def test_a_column_that_predicts_only_the_treatment_is_balanced_exactly():
    data = study(300, 200)
    table = effect(data.assign(y=data.x5 + np.sin(np.arange(300) ** 2))).balance()
    assert table.before["x0"] > 0.5 and table.after[["x0", "x5"]].abs().max() < 0.01


def runs(make, count, **options):
    with quietly():
        fits = [effect(make(seed), **options) for seed in range(count)]
    return (np.array([x.params.iloc[0] for x in fits]), np.array([x.bse.iloc[0] for x in fits]))


@pytest.mark.parametrize("method", ["calibrated", "multiplier"])
def test_many_small_confounders_leave_little_bias(method):
    """Without the step for small effects, the mean error is over a standard error."""
    estimates, errors = runs(lambda seed: study(300, 150, seed, 1.0, 0.75), 40, method=method)
    assert abs(np.mean((estimates - 1) / errors)) < 0.6
    assert np.mean(np.abs(estimates - 1) < 1.96 * errors) >= 0.85


def test_errors_are_for_the_populations_effect():
    """Here the effects vary far more than the noise does."""

    def varied(seed):
        data = study(200, 30, seed, confounding=0)
        return data.assign(y=data.y + 5 * data.d * data.x1)

    estimates, errors = runs(varied, 40)
    assert errors.mean() == pytest.approx(np.sqrt((36 + 4) / 200), rel=0.06)
    assert estimates.std() == pytest.approx(errors.mean(), rel=0.3)


def test_in_a_trial_useless_controls_cost_next_to_nothing():
    def useless(seed):
        data = study(200, 100, seed, confounding=0)
        return data.assign(y=np.random.default_rng(seed).standard_normal(200))

    adjusted, plain = runs(useless, 30), runs(useless, 30, formula="y ~ 1")
    assert np.median(adjusted[1] / plain[1]) < 1.05


def test_a_small_arm_is_not_balanced_on_chance_until_its_rows_run_out():
    def lopsided(seed):
        data = study(280, 400, seed, confounding=0)
        return data.assign(d=1 * (np.arange(280) < 35), y=data.x0 + data.x9 + np.sin(data.index**2))

    _, errors = runs(lopsided, 8)
    assert errors.max() < 0.25  # with the true controls alone it is 0.13


@pytest.mark.parametrize("p", [3, 300])
def test_poor_overlap_is_named(p):
    data = study(400, p)
    effect(data)  # which gives no warning
    with pytest.warns(HdsimWarning, match=r"overlap is poor: x2 put the arm d\[1\] 2\.\d standard"):
        effect(data.assign(d=1 * (data.x2 > 0), y=data.x0 + np.sin(data.index**2)))
    for level, shown in [("z", r"g\[T.z\] = 1 \(0 rows\)"), ("a", "the first level of g")]:
        g = np.where((data.d == 0) & (data.index % 5 == 0), level, np.resize(list("mn"), 400))
        with pytest.warns(HdsimWarning, match=rf"d\[1\] has next to no rows with {shown}"):
            res = effect(data.assign(g=g))
        assert res.bse["d"] < 0.2
        effect(data.assign(g=g), effect_group="treated")  # the treated all have counterparts


DATA = offered(200).assign(firm=np.arange(200) // 5)


@pytest.mark.parametrize(
    ("changes", "model", "options", "message"),
    [
        (
            {"twice": 2 * DATA.d - DATA.x0},
            {},
            {},
            "reproduce the treatment exactly, through x0, tw",
        ),
        ({"d": 1}, {}, {}, "treatment d is 1 in all 200 rows"),
        ({"d": 1 * (DATA.index < 3)}, {}, {}, r"arm d\[1\] has too few rows: 3"),
        ({"d": DATA.x0**2}, {}, {}, "200 different values.*For a dose"),
        ({}, {}, {"by": DATA.index < 7}, r"arm d\[.\]\[by=True\] has too few rows"),
        ({}, {}, {"by": DATA.x0.where(DATA.x0 > 0) > 0, "effect_group": "x"}, "effect_group must"),
        (
            {"d": 1 * (DATA.index < 20)},
            {},
            {"cov_type": "cluster", "cov_kwds": {"groups": DATA.index // 20}},
            r"d\[1\] lies within one cluster",
        ),
        ({"y": DATA.d * (DATA.y > 2)}, {"family": FAMILIES["logit"]}, {}, r"0 in every row of the"),
        ({"z": DATA.firm % 3}, {"instrument": "z"}, {}, "binary instrument, but z has 3"),
        ({"z": 1 - DATA.d}, {"instrument": "z"}, {}, "decides d in every row"),
        ({}, {"instrument": "z"}, {"effect_group": "treated"}, "Leave out effect_group"),
        ({}, {"instrument": DATA[["z", "d"]]}, {}, "instrument must have one label for each row"),
        ({}, {}, {"method": "double-selection"}, "is for a linear DebiasedLassoModel"),
    ],
)
def test_what_cannot_be_compared_is_refused(changes, model, options, message):
    with pytest.raises(ValueError, match=message), quietly():
        effect(DATA.assign(**changes), model=model, **options)


def test_controls_that_reproduce_the_treatment_are_found_among_more_columns_than_rows():
    data = study(100, 300)
    with pytest.raises(ValueError, match="reproduce the treatment exactly, through x7, x250"):
        effect(data.assign(x250=data.d + data.x7))


def test_a_weak_instrument_gets_a_warning():
    with pytest.warns(HdsimWarning, match="instrument is weak"):
        effect(DATA.assign(z=np.resize([0, 1], 200)), model={"instrument": "z"})


def test_rows_that_a_control_separates_stay_in_the_population():
    data = study(900).assign(rare=lambda rows: 1 * (rows.index < 30))
    data["y"] = np.floor(np.exp(data.y / 3 + 1)) * (1 - data.rare)
    assert effect(data, model={"family": FAMILIES["poisson"]}).nobs == 900


def test_results_without_their_data_keep_their_answers():
    res, file = effect(study(200, 50)), io.BytesIO()
    res.save(file, remove_data=True)
    loaded = type(res).load(file)
    assert str(loaded.summary()) == str(res.summary()) and loaded.model.exog is None
    assert_same(loaded.potential_means(), res.potential_means())
    assert loaded.sensitivity().robustness_value == res.sensitivity().robustness_value
    with pytest.raises(ValueError, match="remove_data"):
        loaded.sensitivity(benchmark="x0")


def test_a_joint_family_has_the_covariance_of_effects_on_two_outcomes():
    data = study().assign(other=lambda rows: rows.y**2)
    data["total"] = data.y + data.other
    y, other, total = (
        effect(data, f"{name} ~ x0 + x1", cov_type="HC0") for name in ("y", "other", "total")
    )
    np.testing.assert_allclose(hdsim.joint([y, other]).contrast([1, 1]).bse, total.bse)


def test_quitting_smoking_adds_what_the_literature_finds():
    data = packaged("causaldata", "nhefs_complete").rename(columns={"qsmk": "d"})
    controls = "(sex + race + age + C(education) + smokeintensity + smokeyrs + C(active) + wt71)**2"
    res = effect(data, f"wt82_71 ~ {controls}")
    assert [res.params["d"], res.bse["d"]] == pytest.approx([3.4, 0.5], rel=0.06)


def test_the_effects_of_pension_plans_are_near_those_of_double_machine_learning():
    data = outside_data("data/pension.csv")
    formula = (
        "net_tfa ~ (bs(inc, df=4) + age + educ + fsize + marr + twoearn + db + pira + hown)**2"
    )
    eligible = DebiasedTreatmentEffect.from_formula(formula, data, treatment="e401")
    taking = DebiasedTreatmentEffect.from_formula(
        formula, data, treatment="p401", instrument="e401"
    )
    fits = eligible.fit(), eligible.fit(effect_group="treated"), taking.fit()
    for res, (size, error) in zip(fits, [(8053, 1139), (11393, 1606), (12094, 1698)], strict=True):
        assert abs(res.params.iloc[0] - size) < error
        assert res.bse.iloc[0] == pytest.approx(error, rel=0.15)


def test_a_formula_with_the_treatment_on_its_right_side_is_refused():
    for formula in ("y ~ x0 + d:x0", "y ~ x0 + I(d * x1)", "y ~ C(d) + x0"):
        with pytest.raises(ValueError, match=r"right side has d.*crosses the controls"):
            effect(DATA, formula)
    with pytest.warns(HdsimWarning, match=r"d\[0\] has next to no rows with product other than 0"):
        effect(study().assign(product=lambda rows: rows.d * rows.x0))


def test_an_arm_without_events_has_a_difference_and_no_ratio():
    data = study().assign(y=lambda rows: rows.d * (rows.y > 1))
    with pytest.warns(HdsimWarning, match=r"never varies in the arm d\[0\]"):
        res = effect(data)
    alone = smf.ols("y ~ x0 + x1 + x2", data[data.d == 1]).fit()
    assert res.params["d"] == pytest.approx(alone.predict(data).mean())
    with pytest.raises(ValueError, match=r"d\[0\] has no standard error"):
        res.log_ratios()


def test_a_small_arm_among_many_rows_is_covered():
    covered = []
    for seed in range(200):
        rng = np.random.default_rng([seed, 3])
        X, d = rng.standard_normal((400, 5)), np.arange(400) < 20
        model = DebiasedTreatmentEffect(
            X[:, 0] + (1 + d) * rng.standard_normal(400), X, treatment=d
        )
        with quietly():
            covered.append(model.fit(n_boot=19, n_jobs=1).pvalues["treatment"] > 0.05)
    assert np.mean(covered) >= 0.92


def test_labels_whose_order_swaps_the_treated_get_a_warning():
    data = study().assign(d=lambda rows: np.where(rows.d, "drug", "placebo"))
    with pytest.warns(HdsimWarning, match="'drug', so those rows count as the untreated"):
        effect(data, effect_group="treated")
    data["d"] = pd.Categorical(data.d, ["placebo", "drug"])
    found, expected = (effect(x, effect_group="treated") for x in (data, study()))
    assert found.params["d[T.drug]"] == pytest.approx(expected.params["d"])


def test_successes_and_failures_give_the_effect_on_a_trial():
    data, rng = study(900), np.random.default_rng(0)
    trials = rng.integers(1, 6, 900)
    data["yes"] = rng.binomial(trials, special.expit(data.y))
    data["no"], model = trials - data.yes, {"family": FAMILIES["logit"]}
    rows = pd.concat([data.assign(y=1, w=data.yes), data.assign(y=0, w=data.no)])
    grouped = effect(data, "yes + no ~ x0 + x1", model)
    single = effect(rows, "y ~ x0 + x1", {**model, "freq_weights": "w"})
    np.testing.assert_allclose(grouped.params, single.params, rtol=1e-6)


def test_all_pairs_of_arms_and_a_table_by_group():
    data = study(1500).assign(g=np.resize(list("uv"), 1500))
    res = effect(data.assign(d=data.d * (1 + data.index // 2 % 2)), by="g")
    pairs, effects = res.contrast_pairwise().params, res.params
    assert len(pairs) == 6 and pairs.index[2] == "d[2][g=u] - d[1][g=u]"
    np.testing.assert_allclose(pairs[:3], [*effects[:2], effects.iloc[1] - effects.iloc[0]])
    table = pytest.importorskip("maketables").ETable([res.table_column()]).df
    assert "d[T.1] (g=u)" in table.to_string()
