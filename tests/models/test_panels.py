"""Fixed effects and the covariances of panels, against pyfixest, statsmodels and dummies."""

import io

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy import stats

from hdsim import DebiasedLassoModel, DebiasedLassoResults, HdsimWarning
from hdsim._core.nuisance import effects, iterative
from tests.helpers import FAMILIES, FAST, MODELS, assert_same, fit, frame, panel, quietly

pyfixest = pytest.importorskip("pyfixest")
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning:pyfixest")

PLAIN = {"method": "multiplier", "penalty": 0, "nodewise_penalty": 0}
RIGHT = "x0 + x1 + x2"
BY_FIRM = {"cov_type": "cluster", "cov_kwds": {"groups": "firm"}}
# Ours, and pyfixest's name for it.
COVARIANCES = {
    "nonrobust": ({}, {"vcov": "iid"}),
    "HC1": ({"cov_type": "HC1"}, {"vcov": "hetero"}),
    "nested": (BY_FIRM, {"vcov": {"CRV1": "firm"}}),
    "coarser": (
        {"cov_type": "cluster", "cov_kwds": {"groups": "industry"}},
        {"vcov": {"CRV1": "industry"}},
    ),
    "two-way": (
        {"cov_type": "cluster", "cov_kwds": {"groups": ["firm", "year"]}},
        {"vcov": {"CRV1": "firm + year"}},
    ),
    "driscoll-kraay": (
        {"cov_type": "hac-groupsum", "cov_kwds": {"time": "year", "maxlags": 2}},
        {"vcov": "DK", "vcov_kwargs": {"time_id": "year", "panel_id": "firm", "lag": 2}},
    ),
}
LAGGED = {"groups": "firm", "time": "year", "maxlags": 2}
ROBUST = {
    "HC2": {"cov_type": "HC2"},
    "HC3": {"cov_type": "HC3"},
    "two-way": COVARIANCES["two-way"][0],
    "hac-panel": {"cov_type": "hac-panel", "cov_kwds": LAGGED},
    "hac-groupsum": COVARIANCES["driscoll-kraay"][0],
    "parzen": {"cov_type": "hac-panel", "cov_kwds": {**LAGGED, "kernel": "parzen"}},
}


@pytest.mark.parametrize("name", COVARIANCES)
@pytest.mark.parametrize("absorbed", ["firm", "firm + year", "firm + industry^year"])
@pytest.mark.parametrize("weighted", [False, True])
def test_least_squares_is_pyfixests(name, absorbed, weighted):
    data, (options, theirs), formula = (
        panel(100, 40),
        COVARIANCES[name],
        f"y ~ {RIGHT} | {absorbed}",
    )
    expected = pyfixest.feols(formula, data, weights="w" if weighted else None, **theirs)
    ours = fit(data, formula, model={"var_weights": "w"} if weighted else {}, **options)
    np.testing.assert_allclose(ours.params, expected.coef(), atol=1e-6)
    np.testing.assert_allclose(ours.bse, expected.se(), rtol=0.01)
    assert ours.nobs == expected._N


@pytest.mark.parametrize("name", COVARIANCES)
def test_poisson_is_pyfixests(name):
    data, (options, theirs) = panel(100, 40, kind="poisson"), COVARIANCES[name]
    data.loc[data.firm < 5, "y"] = 0
    formula = f"y ~ {RIGHT} | firm + year"
    expected = pyfixest.fepois(formula, data, iwls_tol=1e-12, **theirs)
    with quietly():
        ours = fit(data, formula, "poisson", **options)
    np.testing.assert_allclose(ours.params, expected.coef(), atol=1e-6)
    # pyfixest corrects even the model's own variance for degrees of freedom; statsmodels does not.
    corrected = np.sqrt((ours.nobs - 1) / ours.df_resid) if name == "nonrobust" else 1
    np.testing.assert_allclose(ours.bse * corrected, expected.se(), rtol=0.01)
    assert ours.nobs == expected._N < len(data)
    assert "(separated)" in str(ours.summary())


@pytest.mark.parametrize("kind", FAMILIES)
@pytest.mark.parametrize("cov_type", ["nonrobust", "HC0"])
def test_each_family_equals_statsmodels_with_dummies(kind, cov_type):
    data = panel(12, 60, kind=kind)
    data["season"] = data.year % 4
    formula = f"y ~ {RIGHT} + C(firm) + C(season)"
    expected = smf.glm(formula, data, family=FAMILIES[kind]).fit(cov_type=cov_type, tol=1e-13)
    with quietly():
        ours = fit(data, f"y ~ {RIGHT} | firm + season", kind, penalty=0, cov_type=cov_type)
    np.testing.assert_allclose(ours.params, expected.params[-3:], atol=1e-6)
    np.testing.assert_allclose(ours.bse, expected.bse[-3:], rtol=1e-4)
    np.testing.assert_allclose(ours.predict(data), expected.fittedvalues, rtol=1e-5, atol=1e-6)


@pytest.mark.parametrize("kind", ["gaussian", "poisson"])
def test_the_iterative_solver_gives_what_elimination_does(kind, monkeypatch):
    data = panel(80, kind=kind)
    data["large"], formula = data.w > 1, f"y ~ {RIGHT} | year + firm + large"
    with quietly():
        exact = fit(data, formula, kind, **BY_FIRM)
        monkeypatch.setattr(effects, "_DIRECT_LEVELS", 0)
        iterated = fit(data, formula, kind, **BY_FIRM)
    np.testing.assert_allclose(iterated.params, exact.params, rtol=1e-7)
    np.testing.assert_allclose(iterated.bse, exact.bse, rtol=1e-7)
    np.testing.assert_allclose(iterated.predict(), exact.predict(), atol=1e-6)


def test_demeaning_that_does_not_converge_is_an_error(monkeypatch):
    monkeypatch.setattr(effects, "_DIRECT_LEVELS", 0)
    monkeypatch.setattr(iterative, "_MOST_ITERATIONS", 1)
    data = panel(200).assign(worker=lambda d: np.arange(len(d)) // 3 % 500)
    with pytest.raises(ValueError, match="did not converge"):
        fit(data, f"y ~ {RIGHT} | firm + year + worker")


@pytest.mark.parametrize("cov_type", ["HC2", "HC3"])
@pytest.mark.parametrize("absorbed", [False, True])
def test_leverage_corrections_are_statsmodels(cov_type, absorbed):
    data = panel(40)
    expected = smf.ols(f"y ~ {RIGHT}" + " + C(firm) + C(year)" * absorbed, data).fit(
        cov_type=cov_type
    )
    ours = fit(data, f"y ~ {RIGHT}" + " | firm + year" * absorbed, cov_type=cov_type)
    np.testing.assert_allclose(ours.bse[-3:], expected.bse[-3:], rtol=1e-5)


@pytest.mark.parametrize("kind", ["gaussian", "poisson", "logit"])
@pytest.mark.parametrize("name", ["two-way", "hac-panel", "hac-groupsum", "uniform"])
def test_panel_covariances_are_statsmodels_in_any_row_order(name, kind):
    data = panel(60, 25, kind=kind, missing=0)
    theirs = {
        "two-way": ("cluster", {"groups": data[["firm", "year"]].to_numpy()}),
        "hac-panel": ("hac-panel", {"groups": data.firm.to_numpy(), "maxlags": 2}),
        "hac-groupsum": ("hac-groupsum", {"time": data.year.to_numpy(), "maxlags": 2}),
        "uniform": ("hac-panel", {"groups": data.firm.to_numpy(), "maxlags": 2, "kernel": name}),
    }[name]
    uniform = {"cov_type": "hac-panel", "cov_kwds": {**LAGGED, "kernel": "uniform"}}
    model = smf.glm(f"y ~ {RIGHT}", data, family=FAMILIES[kind])
    expected = model.fit(cov_type=theirs[0], cov_kwds=theirs[1])
    with quietly():
        shuffled = data.sample(frac=1, random_state=0)
        ours = fit(shuffled, f"y ~ {RIGHT}", kind, **PLAIN, **ROBUST.get(name, uniform))
    np.testing.assert_allclose(ours.bse, expected.bse, rtol=1e-5)


@pytest.mark.parametrize("name", ROBUST)
@pytest.mark.parametrize("kind", ["gaussian", "poisson"])
def test_the_draws_have_each_covariances_variance(name, kind):
    data = panel(60, 25, kind=kind)
    with quietly():
        res = fit(data, f"y ~ {RIGHT} | firm", kind, **PLAIN, **ROBUST[name], n_boot=4999)
    np.testing.assert_allclose(res.bootstrap_draws().std(), res.bse, rtol=0.05)
    drawn, stated = res.bootstrap_draws().corr(), res.cov_params() / np.outer(res.bse, res.bse)
    if name != "two-way":  # whose draws have the correlations of V1 + V2
        np.testing.assert_allclose(drawn, stated, atol=0.06)


def test_a_variance_that_is_not_positive_is_repaired_and_said_so():
    firm, year = np.divmod(np.arange(400), 20)
    x = np.random.default_rng(0).standard_normal(400)
    data = pd.DataFrame({"x": x, "y": (-1.0) ** (firm + year) / x, "firm": firm, "year": year})
    with pytest.warns(HdsimWarning, match="not positive"):
        res = fit(data, "y ~ x - 1", **PLAIN, **ROBUST["two-way"])
    assert 0 < res.bse["x"] < np.inf


def test_a_usual_sandwich_that_the_effects_make_too_small_is_said_to_be():
    data = panel(60, 3, p=8, missing=0).assign(w=lambda d: np.exp(2.5 * np.sin(d.firm)) ** 2)
    with pytest.warns(HdsimWarning) as caught:
        fit(data, "y ~ . - industry | firm", model={"var_weights": "w"}, cov_type="HC0")
    assert any("too small, by a factor" in str(each.message) for each in caught)


def test_a_target_that_rests_on_one_cluster_is_named():
    data = panel().assign(law=lambda d: np.where((d.firm == 3) & (d.year > 2), "yes", "no"))
    with pytest.warns(HdsimWarning, match=r"targets are not reported: law\[T.yes\]"):
        res = fit(data, "y ~ x0 + law | firm", targets=["x0", "law"], **BY_FIRM)
    assert list(res.params.index) == ["x0"]


def test_hac_warns_on_a_panel():
    with pytest.warns(HdsimWarning, match="looks like a panel"):
        fit(panel(), f"y ~ {RIGHT}", cov_type="HAC", cov_kwds={"maxlags": 2})


def test_dummies_nested_in_clusters_cost_the_correction_nothing():
    data = panel(60, 2, missing=0)
    expected = pyfixest.feols(f"y ~ {RIGHT} | firm", data, vcov={"CRV1": "firm"})
    ours = fit(data, f"y ~ {RIGHT} + C(firm)", model={"unpenalized": "C(firm)"}, **PLAIN, **BY_FIRM)
    np.testing.assert_allclose(ours.bse[["x0", "x1", "x2"]], expected.se(), rtol=0.01)


def test_redundant_levels_are_not_counted():
    data = panel(40).assign(year=lambda d: d.year + 100 * (d.firm % 2))  # two separate groups
    dummies = pd.get_dummies(data[["firm", "year", "industry"]].astype(str)).to_numpy(float)
    res = fit(data, f"y ~ {RIGHT} | firm + year + industry")
    assert res.df_resid == len(data) - 3 - np.linalg.matrix_rank(dummies)


def test_singletons_are_removed_until_none_is_left():
    data = panel(30)
    chain = data[:2].assign(firm=900, year=[0, 77])  # without the second row, the first is alone
    res = fit(pd.concat([data, chain], ignore_index=True), f"y ~ {RIGHT} | firm + year")
    assert_same(res, fit(data, f"y ~ {RIGHT} | firm + year"))
    assert "2 rows alone" in str(res.summary())


def test_counts_that_a_column_and_the_effects_separate_are_removed():
    data = panel(60, kind="poisson")
    data["ban"] = 1.0 * ((data.firm < 10) & (data.year > 5))
    data.loc[data.ban == 1, "y"] = 0
    data["ban"] += data.firm % 3  # separates only together with the effects
    with pytest.warns(HdsimWarning, match="fixed effects absorb: ban"):
        res = fit(data, f"y ~ {RIGHT} + ban | firm + year", "poisson", cov_type="HC1")
    kept = data[data.ban == data.firm % 3]
    expected = fit(kept, f"y ~ {RIGHT} | firm + year", "poisson", cov_type="HC1")
    np.testing.assert_allclose(res.params, expected.params, rtol=1e-7)
    assert res.nobs == expected.nobs


@pytest.mark.parametrize("unpenalized", [None, "size"])
def test_an_absorbed_column_is_dropped_by_name_and_is_an_error_as_a_target(unpenalized):
    data = panel().assign(size=lambda d: np.sin(d.firm) + d.year / 7)
    formula, model = f"y ~ size + {RIGHT} | firm + year", {"unpenalized": unpenalized}
    with pytest.warns(HdsimWarning, match="fixed effects absorb: size"):
        assert list(fit(data, formula, model=model).dropped) == ["size"]
    with pytest.raises(ValueError, match=r"size is not identified.*absorb it"):
        fit(data, formula, model=model, targets="size")


def test_a_logit_on_a_short_panel_warns():
    with pytest.warns(HdsimWarning, match="incidental parameter"):
        fit(panel(200, 5, kind="logit"), f"y ~ {RIGHT} | firm", "logit")


def test_effects_add_up_to_the_prediction_and_an_unseen_level_has_none():
    data = panel(80)
    res = fit(data, f"y ~ {RIGHT} | firm + industry^year")
    found = res.fixed_effects()
    cells = found["industry^year"].reindex(pd.MultiIndex.from_frame(data[["industry", "year"]]))
    total = data[res.params.index] @ res.lasso_params + data.firm.map(found["firm"]) + cells.array
    used = res.fittedvalues.index
    np.testing.assert_allclose(total[used], res.fittedvalues)
    with pytest.warns(HdsimWarning, match="firm is unseen.*999"):
        new = res.predict(data[:2].assign(firm=[data.firm[0], 999]))
    assert new[0] == pytest.approx(res.fittedvalues[0]) and np.isnan(new[1])


def test_a_factor_too_large_to_expand_shows_the_bar():
    data = pd.DataFrame({"firm": np.arange(60_000) // 10, "y": np.sin(np.arange(60_000))})
    with pytest.raises(ValueError, match=r"\| firm"):
        DebiasedLassoModel.from_formula("y ~ C(firm)", data)


def test_between_boolean_columns_the_bar_still_means_or():
    data = panel().assign(a=lambda d: d.x0 > 0, b=lambda d: d.x1 > 1)
    with pytest.warns(HdsimWarning, match=r"I\(a \| b\)"):
        res = fit(data, "y ~ a | b")
    np.testing.assert_allclose(res.params, fit(data, "y ~ I(a | b)").params)


@pytest.mark.parametrize("kind", MODELS)
@pytest.mark.parametrize("method", ["calibrated", "multiplier"])
def test_with_many_controls_the_effects_are_found_and_saved(kind, method):
    data, formula = panel(20, 20, p=330, kind=kind), "y ~ . - w - industry | firm + year"
    with quietly():
        res = fit(data, formula, kind, method=method, targets=slice(0, 6), **BY_FIRM)
    assert res.penalty > 0 and res.tvalues["x0"] > 3 and res.tvalues["x3"] < -3
    assert res.t_test_max(["x1", "x2", "x4", "x5"]).pvalue > 0.01
    res.save(file := io.BytesIO())
    loaded = DebiasedLassoResults.load(file)
    assert_same(loaded.contrast("x0 - x3"), res.contrast("x0 - x3"))
    pd.testing.assert_series_equal(loaded.fixed_effects()["firm"], res.fixed_effects()["firm"])


@pytest.mark.parametrize("options", [{}, BY_FIRM, *ROBUST.values(), {"penalty": "cv"}])
def test_neither_the_order_of_rows_nor_the_labels_matter(options):
    data, formula = panel(25, 8, p=180), "y ~ . - w - industry | firm + year"
    other = data.sample(frac=1, random_state=1).assign(firm=lambda d: (d.firm * 7 % 25).map(str))
    with quietly():
        assert_same(*(fit(d, formula, targets=slice(4), **options) for d in (data, other)))


def test_arrays_take_the_effects_as_a_frame():
    data = panel()
    exog = sm.add_constant(data[["x0", "x1", "x2"]])
    res = DebiasedLassoModel(data.y, exog, absorb=data[["firm", "year"]]).fit(**FAST)
    assert_same(res, fit(data, f"y ~ {RIGHT}", model={"absorb": ["firm", "year"]}))


@pytest.mark.parametrize("kind", ["gaussian", "poisson"])
def test_the_three_step_test_takes_fixed_effects(kind):
    data, formula = panel(60, 6, p=400, kind=kind), "y ~ . - w - industry | firm + year"
    model = DebiasedLassoModel.from_formula(formula, data, **MODELS[kind])
    with quietly():
        test = model.three_step_test(split=0.3, size=30, **BY_FIRM, **FAST)
    assert test.reject and test.argmax in ("x0", "x3")


def test_an_event_study_has_its_reference_and_averages_over_cohorts_of_one_state():
    data = panel(30, 8, missing=0)
    start = data.firm.map({0: 3, **dict.fromkeys(range(1, 12), 5)})
    data["event"] = (data.year - start).fillna(-1).clip(-3, 2).astype(int)
    data["cell"] = np.where(data.event >= 0, start.astype(str) + "_" + data.event.astype(str), "0")
    curve = fit(data, "y ~ C(event, Treatment(-1)) | firm + year", **BY_FIRM).contrast_curve(
        "C(event, Treatment(-1))"
    )
    assert curve.reference == -1 and curve.at.tolist() == [-3, -2, 0, 1, 2]
    assert curve.t_test_max(curve.at < 0).size == 2
    res = fit(data, "y ~ C(cell) | firm + year", **BY_FIRM)
    names = [[f"C(cell)[T.{g}.0_{e}]" for g in (3, 5)] for e in range(3)]
    with pytest.warns(HdsimWarning, match="single cluster"):
        averages = res.contrast([f"0.5 * {a} + 0.5 * {b}" for a, b in names])
    plain = smf.ols("y ~ C(cell) + C(firm) + C(year)", data).fit()
    np.testing.assert_allclose(averages.params, [plain.params[pair].mean() for pair in names])
    assert (averages.bse > 0.7 * plain.t_test(f"0.5 * {names[0][0]}").sd.item()).all()
    assert np.isfinite(averages.simultaneous_conf_int()).all(axis=None)


def test_with_twenty_clusters_t_has_their_effective_number_and_bse_stays_statsmodels():
    groups = np.arange(20).repeat(np.resize([10, 50], 20))
    data = frame(600, 1).assign(d=np.sin(groups**2))
    options = {"cov_type": "cluster", "cov_kwds": {"groups": groups}}
    ours = fit(data, targets="d", **options)
    theirs = sm.OLS.from_formula("y ~ x0 + d", data).fit(**options)
    assert ours.bse["d"] == pytest.approx(theirs.bse["d"])
    own = sm.OLS.from_formula("d ~ x0", data).fit().resid
    shares = (own**2).groupby(groups).sum() / (own @ own)
    multiple = (ours.conf_int().loc["d", 1] - ours.params["d"]) / ours.bse["d"]
    assert multiple == pytest.approx(stats.t.isf(0.025, 1 / (shares @ shares) - 1), rel=0.05)
    assert "By their effective number" in " ".join(str(ours.summary()).split())
    assert not fit(data, method="multiplier", penalty=0, **options).use_t


@pytest.mark.parametrize("kind", ["gaussian", "poisson"])
@pytest.mark.parametrize("limit", [1000, 0])
def test_a_sum_of_effects_that_the_data_do_not_identify_is_not_predicted(kind, limit, monkeypatch):
    monkeypatch.setattr(effects, "_DIRECT_LEVELS", limit)
    data = panel(kind=kind).assign(plant=lambda d: d.index % 3 + 3 * (d.firm >= 25))
    with quietly():
        res = fit(data, "y ~ x0 | firm + year + plant", kind)
    res.remove_data()
    new = pd.DataFrame({"x0": 0.0, "firm": [0, 0, 30, 30], "year": 1, "plant": [1, 4, 1, 4]})
    with pytest.warns(HdsimWarning, match="NaN in 2 rows, such as row 1, whose levels"):
        assert res.predict(new).isna().tolist() == [False, True, True, False]
