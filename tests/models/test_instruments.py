import io
import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

from hdsim import DebiasedIV2SLS, DebiasedLassoModel, DebiasedLassoResults, HdsimWarning
from tests.helpers import FAST, assert_same, packaged, quietly

linearmodels = pytest.importorskip("linearmodels")
IV2SLS = linearmodels.IV2SLS


def confounded(n=800, p=3, k=3, strength=0.6, seed=0):
    """d and e have the effects 1 and -1, and share the outcome's error."""
    rng = np.random.default_rng(seed)
    X, Z, shared = rng.standard_normal((n, p)), rng.standard_normal((n, k)), rng.standard_normal(n)
    Z[:, 0] += 0.5 * X[:, 0]
    d = strength * Z[:, :2].sum(axis=1) + X[:, 0] + shared + 0.5 * rng.standard_normal(n)
    e = Z[:, -1] + 0.3 * Z[:, 0] + X[:, 1] + shared + rng.standard_normal(n)
    y = 2 + d + X[:, 0] - X[:, 1] + shared + 0.5 * rng.standard_normal(n)
    columns = [pd.DataFrame(X).add_prefix("x"), pd.DataFrame(Z).add_prefix("z")]
    return pd.concat(columns, axis=1).assign(y=y, d=d, e=e, both=y - e, firm=np.arange(n) % 50)


def fit(data, formula, model=None, **options):
    return DebiasedIV2SLS.from_formula(formula, data, **(model or {})).fit(**{**FAST, **options})


def names(data, letter):
    return " + ".join(data.filter(regex=f"^{letter}"))


def test_the_return_to_schooling_is_cards():
    res = fit(
        packaged("wooldridge", "card"),
        "lwage ~ exper + expersq + black + south + smsa + [educ ~ nearc4]",
    )
    assert list(res.params.index) == ["educ"]
    assert (round(res.params["educ"], 4), round(res.bse["educ"], 4)) == (0.1323, 0.0485)
    assert "F is 17.6 for educ" in " ".join(str(res.summary()).split())


@pytest.mark.parametrize("cov_type", ["robust", "unadjusted", "clustered"])
@pytest.mark.parametrize("bracket", ["d ~ z0", "d ~ z0 + z1 + z2", "d + e ~ z0 + z1 + z2"])
@pytest.mark.parametrize("weighted", [False, True])
def test_tall_data_gives_linearmodels(cov_type, bracket, weighted):
    data, formula = (
        confounded().assign(w=lambda d: 1 + d.firm % 3),
        f"y ~ 1 + x0 + x1 + x2 + [{bracket}]",
    )
    clusters = {"clusters": data.firm} if cov_type == "clustered" else {}
    peer = IV2SLS.from_formula(formula, data, weights=data.w if weighted else None)
    theirs = peer.fit(cov_type=cov_type, debiased=cov_type != "robust", **clusters)
    options = {"cov_type": cov_type, "cov_kwds": {"groups": "firm"} if clusters else None}
    ours = fit(
        data, formula, {"var_weights": "w"} if weighted else {}, targets=slice(None), **options
    )
    np.testing.assert_allclose(ours.params, theirs.params[ours.params.index], atol=1e-8)
    np.testing.assert_allclose(ours.bse, theirs.std_errors[ours.params.index], rtol=1e-6)
    np.testing.assert_allclose(ours.resid, theirs.resids, atol=1e-7)
    np.testing.assert_allclose(ours.predict(data), ours.fittedvalues, atol=1e-8)


def test_the_first_stages_f_is_the_classical_one():
    data = confounded()
    res = fit(data, "y ~ x0 + x1 + [d ~ z0 + z1 + z2]", cov_type="nonrobust")
    first = smf.ols("d ~ x0 + x1 + z0 + z1 + z2", data).fit()
    assert res.first_stage.f_statistic["d"] == pytest.approx(first.f_test("z0, z1, z2").fvalue)
    share = 1 - first.ssr / smf.ols("d ~ x0 + x1", data).fit().ssr
    assert res.first_stage.partial_rsquared["d"] == pytest.approx(share)


@pytest.mark.parametrize("cov_kwds", [{"groups": "firm"}, {"groups": ["firm", "year"]}])
def test_fixed_effects_give_pyfixests(cov_kwds):
    data = confounded(2000).assign(year=lambda d: d.index // 50)
    clusters = " + ".join(np.atleast_1d(cov_kwds["groups"]))
    feols = pytest.importorskip("pyfixest").feols
    theirs = feols("y ~ x0 + x1 | firm + year | d ~ z0 + z1", data, vcov={"CRV1": clusters})
    ours = fit(
        data, "y ~ x0 + x1 + [d ~ z0 + z1] | firm + year", cov_type="cluster", cov_kwds=cov_kwds
    )
    assert ours.params["d"] == pytest.approx(theirs.coef()["d"])
    assert ours.bse["d"] == pytest.approx(theirs.se()["d"], rel=0.01)
    np.testing.assert_allclose(ours.predict(data), ours.fittedvalues, atol=1e-8)


def test_arrays_dots_and_saving_give_the_same():
    data = confounded(150, 200).drop(columns=["e", "both", "firm", "z2"])
    res = fit(data, "y ~ . + [d ~ z0 + z1]")
    exog = data.filter(like="x").assign(const=1.0)
    assert_same(DebiasedIV2SLS(data.y, exog, data.d, data[["z0", "z1"]]).fit(**FAST), res)
    assert_same(fit(data, f"y ~ {names(data, 'x')} + [d ~ .]"), res)
    res.save(file := io.BytesIO())
    loaded = DebiasedLassoResults.load(file)
    assert repr(loaded.anderson_rubin(1)) == repr(res.anderson_rubin(1))
    pd.testing.assert_frame_equal(loaded.first_stage, res.first_stage)


@pytest.mark.parametrize(("p", "k"), [(250, 3), (3, 250), (150, 150)])
@pytest.mark.parametrize("method", ["calibrated", "multiplier"])
def test_many_controls_or_instruments_remove_the_bias_of_least_squares(p, k, method):
    data = confounded(200, p, k, strength=0.9)
    with quietly():  # beside d, the instruments are only just strong enough for e
        res = fit(data, f"both ~ {names(data, 'x')} + [d + e ~ {names(data, 'z')}]", method=method)
    assert (abs(res.params - [1, -1]) < 3 * res.bse).all() and (res.bse < 0.15).all()
    assert res.anderson_rubin([1, -1]).pvalue > 0.02 and res.anderson_rubin([0, -1]).pvalue <= 0.02


@pytest.mark.parametrize("k", [1, 200])
def test_weak_instruments_warn_and_give_an_unbounded_set(k):
    data = confounded(300, k=k, strength=0.0, seed=1)
    with pytest.warns(HdsimWarning, match="instruments are weak"):
        res = fit(data, f"y ~ x0 + x1 + [d ~ {names(data, 'z')}]", n_boot=499)
    assert np.isinf(res.anderson_rubin().conf_int()).any()


def test_anderson_rubin_with_one_instrument_is_the_score_test_and_its_set_inverts_it():
    data = confounded(strength=0.15)
    with quietly():
        res = fit(data, "y ~ x0 + x1 + [d ~ z0]")
    z, e = (smf.ols(f"{left} ~ x0 + x1", data).fit().resid for left in ("z0", "I(y - 0.5 * d)"))
    assert res.anderson_rubin(0.5).statistic == pytest.approx(abs(z @ e) / np.linalg.norm(z * e))
    for limit in res.anderson_rubin().conf_int(0.1).ravel():
        assert res.anderson_rubin(limit).pvalue == pytest.approx(0.1)


def test_a_set_can_be_in_two_pieces():
    data = confounded(strength=0.0, seed=2).assign(y=lambda d: d.y + 0.5 * d.z0)
    with quietly():
        pieces = fit(data, "y ~ x0 + x1 + [d ~ z0]").anderson_rubin().conf_int()
    assert np.isinf(pieces).tolist() == [[True, False], [False, True]]


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y ~ x0 + [d + e ~ z0]", "too few instruments"),
        ("y ~ x0 + [d + e ~ z0 + I(2 * z0)]", "too few instruments"),
        ("y ~ x0 + x1 + [d ~ I(x0 - x1)]", "x0, x1 reproduce it"),
        ("y ~ I(1.0 * (x0 > 0)) + [d ~ I(1.0 * (x0 <= 0))]", "reproduce it"),
        ("y ~ x0 + [d ~ np.sin(firm)] | firm", "fixed effects reproduce it"),
        ("y ~ x0 + [d ~ x0]", "two parts"),
        ("y ~ x0 + d", "one bracket"),
        ("y ~ . + [d ~ .]", "not for both"),
    ],
)
def test_an_effect_that_is_not_identified_is_an_error(formula, message):
    with pytest.raises(ValueError, match=message):
        fit(confounded(), formula)


@pytest.mark.parametrize("estimator", ["2sls", "liml", "jive"])
@pytest.mark.parametrize("p", [3, 120])
@pytest.mark.parametrize(
    "spare", ["I(x0 - x1)", "np.sin(firm)", "I(0 * z2 + 1)", "I(z0 + x2) + C(firm % 3) + I(-z1)"]
)
def test_a_redundant_instrument_is_dropped_while_enough_remain(spare, p, estimator):
    data = confounded(300, p)
    formula = f"y ~ {names(data, 'x')} + [d ~ z0 + z1 + {{}}] | firm"
    with pytest.warns(HdsimWarning, match="Dropped"):
        res = fit(data, formula.format(spare), estimator=estimator)
    expected = fit(data, formula.format("z0"), estimator=estimator)
    res.save(file := io.BytesIO())
    for each in (res, DebiasedLassoResults.load(file)):
        assert_same(each, expected)
        assert each.overidentification_test() == expected.overidentification_test()
        assert each.anderson_rubin(1).pvalue == expected.anderson_rubin(1).pvalue


@pytest.mark.parametrize(
    ("bracket", "controls", "warns"),
    [
        ("d:x2 ~ z0:x2", "x0 + x1 + x2", False),
        ("d + d:x2 ~ z0 + z0:x2", "x0 + x1 + x2", False),
        ("np.tanh(d) ~ I(z0 * x2)", "x0 + x1", False),
        ("d ~ z0 + z0:x2", "x0 + x1", True),
    ],
)
def test_the_dot_leaves_out_what_the_bracket_holds_but_a_common_factor(bracket, controls, warns):
    data = confounded()[["y", "d", "z0", "x0", "x1", "x2"]]
    with warnings.catch_warnings(record=True) as seen:
        warnings.simplefilter("always")
        res, expected = (fit(data, f"y ~ {each} + [{bracket}]") for each in (".", controls))
    assert_same(res, expected)
    assert any("write '. + x2'" in str(each.message) for each in seen) == warns


@pytest.mark.parametrize(
    "options",
    [
        {"cov_type": "Robust"},
        {"cov_type": "kernel", "bandwidth": 5},
        {"cov_type": "kernel", "kernel": "parzen", "bandwidth": 5},
        {"cov_type": "clustered", "clusters": np.arange(800) % 50},
    ],
)
def test_the_names_of_linearmodels_give_its_errors(options):
    data = confounded()
    clustered = "clusters" in options
    peer = IV2SLS.from_formula("y ~ 1 + x0 + [d ~ z0]", data).fit(**options, debiased=clustered)
    assert fit(data, "y ~ x0 + [d ~ z0]", **options).bse["d"] == pytest.approx(peer.std_errors["d"])


def test_a_kernel_needs_no_bandwidth_and_other_models_translate_such_names():
    assert fit(confounded(), "y ~ x0 + [d ~ z0]", cov_type="kernel").cov_kwds["maxlags"] == 6
    with pytest.raises(ValueError, match="Write 'HC1'"):
        DebiasedLassoModel.from_formula("y ~ x0", confounded()).fit(cov_type="robust")


def test_the_results_hold_the_model_that_was_fitted_whatever_the_estimator():
    model = DebiasedIV2SLS.from_formula("y ~ x0 + [d ~ z0 + z1]", confounded())
    fits = [model.fit(estimator=name, targets=slice(None), **FAST) for name in ("liml", "auto")]
    assert [(res.model, res.estimator) for res in fits] == [(model, "liml"), (model, "2sls")]


def test_the_plain_model_points_here():
    with pytest.raises(ValueError, match="DebiasedIV2SLS"):
        DebiasedLassoModel.from_formula("y ~ x0 + [d ~ z0]", confounded())


def test_a_control_that_is_made_from_an_endogenous_column_warns():
    with pytest.warns(HdsimWarning, match="d:x0 is made from an endogenous"):
        fit(confounded(), "y ~ x0 + d:x0 + [d ~ z0 + z1]")


@pytest.mark.parametrize("cov_type", ["robust", "unadjusted", "clustered"])
@pytest.mark.parametrize("bracket", ["d ~ z0 + z1 + z2", "d + e ~ z0 + z1 + z2 + z3"])
def test_liml_is_linearmodels(cov_type, bracket):
    data, formula = confounded(k=4, strength=0.2), f"y ~ 1 + x0 + x1 + [{bracket}]"
    clusters = {"clusters": data.firm} if cov_type == "clustered" else {}
    peer = linearmodels.IVLIML.from_formula(formula, data)
    theirs = peer.fit(cov_type=cov_type, debiased=cov_type != "robust", **clusters)
    options = {"cov_type": cov_type, "cov_kwds": {"groups": "firm"} if clusters else None}
    with quietly():
        ours = fit(data, formula, estimator="liml", targets=slice(None), **options)
    np.testing.assert_allclose(ours.params, theirs.params[ours.params.index], atol=1e-8)
    np.testing.assert_allclose(ours.bse, theirs.std_errors[ours.params.index], rtol=1e-6)
    assert f"LIML, with kappa = {theirs.kappa:.5f}" in " ".join(str(ours.summary()).split())


@pytest.mark.parametrize("bracket", ["d ~ z0 + z1 + z2", "d + e ~ z0 + z1 + z2 + z3"])
def test_the_overidentification_test_is_linearmodels(bracket):
    data, formula = confounded(k=4), f"y ~ 1 + x0 + x1 + [{bracket}]"
    plain = IV2SLS.from_formula(formula, data).fit()
    gmm = linearmodels.IVGMM.from_formula(
        formula, data, weight_type="clustered", clusters=data.firm
    )
    for options, theirs in [
        ({"cov_type": "nonrobust"}, plain.sargan),
        ({}, plain.wooldridge_overid),
        ({"cov_type": "cluster", "cov_kwds": {"groups": "firm"}}, gmm.fit().j_stat),
    ]:
        ours = fit(data, formula, **options).overidentification_test()
        assert (ours.statistic, ours.pvalue, ours.df) == pytest.approx(
            (theirs.stat, theirs.pval, theirs.df)
        )


@pytest.mark.parametrize("p", [3, 300])
def test_the_overidentification_test_finds_an_instrument_with_an_effect_of_its_own(p):
    data = confounded(250, p)
    formula = f"y ~ {names(data, 'x')} + [d ~ z0 + z1 + z2]"
    valid, invalid = (fit(data.assign(y=data.y + k * data.z1), formula) for k in (0, 0.6))
    assert invalid.overidentification_test().pvalue < 1e-3 < valid.overidentification_test().pvalue
    with pytest.raises(ValueError, match="more instruments than endogenous"):
        fit(data, "y ~ x0 + [d ~ z0]").overidentification_test()


def test_the_default_leaves_2sls_where_many_instruments_would_bias_it():
    rng, (n, k), errors = np.random.default_rng(0), (1300, 60), {"auto": [], "2sls": []}
    for _ in range(12):
        Z, shared = rng.standard_normal((n, k)), rng.standard_normal(n)
        d = Z.sum(axis=1) * np.sqrt(11 / n) + 0.9 * shared + 0.4 * rng.standard_normal(n)
        model = DebiasedIV2SLS(d + shared, np.ones((n, 1)), d, Z)
        res = model.fit(**FAST)
        assert res.estimator == "jive" and "IV-JIVE" in str(res.summary())
        with pytest.warns(HdsimWarning, match="many for their strength"):
            fits = {"auto": res, "2sls": model.fit(estimator="2sls", **FAST)}
        for name, each in fits.items():
            errors[name].append(np.ravel((each.params - 1) / each.bse)[0])
    assert abs(np.mean(errors["auto"])) < 2.5 / np.sqrt(12) and np.mean(errors["2sls"]) > 1.3
    assert fit(confounded(), "y ~ x0 + x1 + [d ~ z0 + z1 + z2]").estimator == "2sls"
    with pytest.raises(ValueError, match="estimator"):
        model.fit(estimator="gmm")


def judged(rng, cases, rows=1, judges=40, strength=0.8):
    """A model's arguments, where d has no effect and judges have so many ``cases``; and those."""
    case = np.repeat(np.arange(np.sum(cases := np.resize(cases, judges))), rows)
    judge = np.repeat(np.arange(judges), cases)[case]
    shared = rng.standard_normal(case.max() + 1)[case] + 0.5 * rng.standard_normal(len(case))
    d = strength * rng.standard_normal(judges)[judge] + shared + rng.standard_normal(len(case)) / 2
    Z = pd.get_dummies(judge, drop_first=True, dtype=float).add_prefix("z")
    exog = pd.DataFrame({"const": 1.0, "x": rng.standard_normal(len(case))})
    return (shared, exog, pd.Series(d, name="d"), Z), case


def clustered_by(groups):
    return {"cov_type": "cluster", "cov_kwds": {"groups": groups}, **FAST}


@quietly()
def jackknifed(given, groups):
    return DebiasedIV2SLS(*given).fit(estimator="jive", **clustered_by(groups))


@pytest.mark.parametrize("rows", [1, 3])
def test_judges_with_one_case_do_not_bias_the_jackknife(rows):
    (y, W, d, Z), case = judged(np.random.default_rng(0), [5, 1], rows, judges=60)
    kept = case % 6 < 5
    res = jackknifed((y, W, d, Z), case)
    without = jackknifed((y[kept], W[kept], d[kept], Z[kept].loc[:, Z[kept].any()]), case[kept])
    assert res.params["d"] == pytest.approx(without.params["d"], abs=0.15 * res.bse["d"])


@pytest.mark.parametrize("rows", [1, 3])
def test_the_jackknifes_error_has_the_covariance_of_cases_that_predict_each_other(rows):
    given, case = judged(np.random.default_rng(1), [2, 3], rows, strength=1.0)
    res = jackknifed(given, case)
    y, W, d, Z = map(np.asarray, given)
    both, weights = np.hstack([W, Z]), np.zeros((len(y), len(y)))
    for own in np.unique(case)[:, None] == case:
        with_them, without = (X[own] @ np.linalg.pinv(X[~own]) for X in (both, W))
        weights[np.ix_(own, ~own)] = with_them - without
    y, d, index = (v - W @ np.linalg.lstsq(W, v)[0] for v in (y, d, weights @ d))
    effect, sums = index @ y / (index @ d), np.eye(case.max() + 1)[case]
    pairs = sums.T @ ((y - effect * d)[:, None] * weights * d) @ sums
    sandwich, crossed = np.sum(pairs.sum(axis=1) ** 2), np.sum(pairs * pairs.T)
    assert crossed > 0.2 * sandwich
    assert res.params["d"] == pytest.approx(effect, abs=0.05 * res.bse["d"])
    assert res.bse["d"] == pytest.approx(np.sqrt(sandwich + crossed) / (index @ d), rel=0.03)


def test_instruments_that_single_clusters_carry_are_named_as_the_cause():
    given, case = judged(np.random.default_rng(0), [1], rows=25)
    with pytest.raises(ValueError, match="clustered by judge"):
        DebiasedIV2SLS(*given).fit(**clustered_by(case))
    given, case = judged(np.random.default_rng(0), [4, 1, 1, 1, 1, 1], rows=20, judges=60)
    with pytest.warns(HdsimWarning, match="within single clusters"):
        DebiasedIV2SLS(*given).fit(**clustered_by(case))


@pytest.mark.parametrize("f", [1.5, 5])
def test_instruments_are_not_selected_by_luck_in_silence(f):
    rng, n = np.random.default_rng(0), 200
    for k in (70, 70, 70, 130, 130, 130):
        Z, shared = rng.standard_normal((n, k)), rng.standard_normal(n)
        d = Z @ rng.standard_normal(k) * np.sqrt(f / n) + shared + 0.5 * rng.standard_normal(n)
        model = DebiasedIV2SLS(shared, np.ones((n, 1)), d, Z)
        if 2 * k < n:
            with quietly():
                assert model.fit(**FAST).estimator == "jive"
        else:
            with pytest.warns(HdsimWarning, match="weak|by luck"):
                model.fit(**FAST)


def test_a_control_that_only_the_second_stage_finds_redundant_takes_part_in_neither():
    data = confounded(n=100, p=130)
    formula = f"y ~ {names(data, 'x')} {{}} + [d ~ z0 + z1 + z2]"
    plain = fit(data, formula.format(""), targets=slice(None))
    with pytest.warns(HdsimWarning, match="total"):
        res = fit(
            data.assign(total=data.x0 - data.x129), formula.format("+ total"), targets=slice(None)
        )
    assert list(res.dropped) == ["total"]
    np.testing.assert_allclose(res.params, plain.params, atol=1e-9)
