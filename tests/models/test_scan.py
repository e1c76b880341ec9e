import tracemalloc

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from matplotlib.figure import Figure
from scipy import optimize, special, stats

import hdsim
from hdsim import DebiasedLassoModel, HdsimWarning
from hdsim.simulation import make_outcome
from tests.helpers import FAMILIES, FAST, covariance, frame, quietly

NAMES = ["strong", "common", "rare", "weak", "none"]


def columns(n=600):
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.standard_normal((n, 6)), columns=[*NAMES, "age"]).assign(const=1.0)
    X = X.assign(common=1.0 * (X.common > 0), rare=1.0 * (X.rare > 1.6), age=X.age + X.strong / 2)
    return X, (0.8 * X.strong + 1.5 * X.common + X.rare + 0.2 * X.weak + 0.4 * X.age - 2).to_numpy()


def scanned(kind, **options):
    X, eta = columns()
    y = make_outcome(eta, [1.0], FAMILIES[kind], rng=1)
    with quietly():
        return X, y, DebiasedLassoModel(y, X, FAMILIES[kind], unpenalized="age").scan(**options)


def test_a_linear_scan_is_least_squares_on_each_column():
    X, y, found = scanned("gaussian")
    for name in NAMES:
        peer = sm.OLS(y, X[[name, "age", "const"]]).fit()
        for figure in ("params", "bse", "pvalues"):
            assert getattr(found, figure)[name] == pytest.approx(getattr(peer, figure)[name])
        np.testing.assert_allclose(found.conf_int().loc[name], peer.conf_int().loc[name])


@pytest.mark.parametrize("cov_type", ["HC0", "HC1", "HC2", "HC3", "cluster"])
def test_a_robust_error_is_statsmodels_or_a_little_more(cov_type):
    options = covariance(cov_type, 600)
    X, y, found = scanned("gaussian", **options)
    peers = [sm.OLS(y, X[[name, "age", "const"]]).fit(**options).bse[name] for name in NAMES]
    ratios = found.bse / peers
    assert ratios.min() > 1 - 1e-7
    assert ratios.drop("rare").max() < (1.4 if cov_type == "cluster" else 1.05)


@pytest.mark.parametrize("cov_type", ["HC0", "HC1", "HC2", "HC3", "cluster", "HAC"])
def test_a_robust_error_that_exceeds_the_working_models_is_statsmodels(cov_type):
    X, options = columns()[0], covariance(cov_type, 600)
    y = X.strong * (1 + np.arange(600) % 20 - 10) + X.weak
    found = DebiasedLassoModel(y, X, unpenalized="age").scan(**options, **FAST)
    peer = sm.OLS(y, X[["strong", "age", "const"]]).fit(**options)
    assert found.bse["strong"] == pytest.approx(peer.bse["strong"], rel=5e-3)


@pytest.mark.parametrize("kind", ["logit", "probit", "cloglog", "poisson", "negbin", "gamma"])
def test_a_glm_scan_has_each_columns_maximum_likelihood(kind):
    X, y, found = scanned(kind)
    for name in NAMES:
        peer = sm.GLM(y, X[[name, "age", "const"]], FAMILIES[kind]).fit()
        strong = abs(peer.tvalues[name]) > 2.5
        assert found.params[name] == pytest.approx(
            peer.params[name], abs=peer.bse[name] * (0.01 if strong else 0.06)
        )
        canonical = kind in ("logit", "poisson")  # where the observed Hessian is the expected one
        assert found.bse[name] == pytest.approx(peer.bse[name], rel=0.02 if canonical else 0.15)


def test_limits_invert_the_likelihood_ratio_and_no_statistic_exceeds_the_score_tests():
    X, y, found = scanned("logit")
    controls, family = X[["age", "const"]], FAMILIES["logit"]
    null = sm.GLM(y, controls, family).fit()
    for name in ("common", "rare"):
        best = sm.GLM(y, X[[name, "age", "const"]], family).fit()

        def excess(value, name=name, best=best):
            held = sm.GLM(y, controls, family, offset=value * X[name]).fit()
            return 2 * (best.llf - held.llf) - stats.chi2.isf(0.05, 1)

        limits = [optimize.brentq(excess, best.params[name], end) for end in (-5, 9)]
        np.testing.assert_allclose(found.conf_int().loc[name], limits, atol=0.05 * best.bse[name])
        score = null.score_test(exog_extra=X[[name]].to_numpy())[0][0]
        least = np.sqrt(min(score, 2 * (best.llf - null.llf)))
        assert found.tvalues[name] == pytest.approx(least, rel=0.01)


@pytest.mark.parametrize("controls", [[], ["age"]])
def test_a_cox_scan_has_each_columns_partial_likelihood(controls):
    (X, eta), rng = columns(), np.random.default_rng(1)
    times, status = rng.exponential(np.exp(-eta)), rng.random(600) < 0.7
    found = hdsim.DebiasedPHReg(times, X[NAMES + controls], status, unpenalized=controls).scan()
    peers = [sm.PHReg(times, X[[name, *controls]], status).fit() for name in NAMES]
    np.testing.assert_allclose(found.params, [each.params[0] for each in peers], atol=2e-3)
    np.testing.assert_allclose(found.bse, [each.bse[0] for each in peers], rtol=0.02)
    assert "hazard ratio" in str(found.summary(exponentiate=True))


def test_a_column_whose_rows_have_no_event_has_one_limit():
    X, y, _ = scanned("logit")
    X["rare"] = 1.0 * (np.cumsum(1 - y) <= 30) * (1 - y)
    found = DebiasedLassoModel(y, X, FAMILIES["logit"]).scan(**FAST)
    row = found.summary_frame().loc["rare"]
    assert "no limit on one side of rare" in repr(found)
    assert row.ci_lower == -np.inf < row.coef < row.ci_upper < 0


def test_a_column_within_one_cluster_beside_its_effect_has_the_working_models_error():
    data = frame(200, 2, size=0).assign(g=np.arange(200) // 10, lone=1 * (np.arange(200) < 3))
    model = DebiasedLassoModel.from_formula("y ~ x0 + lone | g", data)
    robust = model.scan(cov_type="cluster", cov_kwds={"groups": "g"}, **FAST)
    assert 0.8 < robust.bse["lone"] / model.scan(**FAST).bse["lone"] < 2


def test_a_huge_effect_is_not_taken_for_overdispersion_of_its_own_regression():
    X = columns()[0][["strong", "none", "const"]]
    y = np.random.default_rng(1).poisson(np.exp(1 + 2 * X.strong))
    found = DebiasedLassoModel(y, X, FAMILIES["poisson"]).scan(cov_type="HC1", **FAST)
    peer = sm.GLM(y, X[["strong", "const"]], FAMILIES["poisson"]).fit()
    assert found.bse["strong"] < 3 * peer.bse["strong"]


def test_copies_stay_and_cost_no_power():
    data = frame(100, 5)
    copies = pd.DataFrame({f"copy{k}": data.x1 * (k + 1) for k in range(200)})
    few, many = (
        DebiasedLassoModel.from_formula("y ~ .", each).scan(n_boot=9999)
        for each in (data, data.join(copies))
    )
    np.testing.assert_allclose(many.tvalues["copy7"], few.tvalues["x1"])
    assert many.t_test_max().critical_value == pytest.approx(few.t_test_max().critical_value, 0.03)


def test_with_few_rows_the_critical_value_is_that_of_independent_t_statistics():
    rng = np.random.default_rng(0)
    X = sm.add_constant(rng.standard_normal((15, 300)))
    found = DebiasedLassoModel(stats.norm.ppf(np.arange(1, 16) / 16), X).scan(n_boot=9999)
    sidak = stats.t.isf((1 - 0.95 ** (1 / 300)) / 2, 13)
    assert found.t_test_max().critical_value == pytest.approx(sidak, rel=0.025)


@pytest.mark.parametrize(
    ("kind", "share", "carriers", "cov_type"),
    [
        ("logit", 0.04, 8, "nonrobust"),
        ("logit", 0.5, 12, "nonrobust"),
        ("logit", 0.04, 40, "HC1"),
        ("gaussian", 0.04, 8, "nonrobust"),
        ("gaussian", 0.08, 50, "HC1"),
        ("gaussian", 0.08, 2, "HC3"),
    ],
)
def test_rare_columns_keep_the_level_whatever_the_classes(kind, share, carriers, cov_type):
    rng, runs = np.random.default_rng(0), 50
    X = sm.add_constant(rng.permuted(1.0 * (np.indices((400, 300))[0] < carriers), axis=0))
    with quietly():
        models = (
            DebiasedLassoModel(1 * (rng.random(400) < share), X, FAMILIES[kind])
            for _ in range(runs)
        )
        false = sum(each.scan(cov_type=cov_type, **FAST).t_test_max().reject for each in models)
    assert stats.binom.sf(false - 1, runs, 0.05) > 0.02


def test_many_columns_need_no_square_array():
    rng = np.random.default_rng(0)
    X = rng.standard_normal((40, 20_000))
    model = DebiasedLassoModel(1 * (rng.random(40) < special.expit(X[:, 0])), X, FAMILIES["logit"])
    tracemalloc.start()
    with quietly():
        model.scan(**FAST).stepdown()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 20_000**2 / 20


def test_the_plots_show_the_pvalues_and_mark_the_findings():
    found, (along, against) = scanned("poisson")[2], Figure().subplots(2)
    found.plot_manhattan(along, positions=[5, 9, 1, 2, 7], groups=list("bbaaa"))
    found.plot_volcano(against)
    assert [label.get_text() for label in along.get_xticklabels()] == ["b", "a"]
    rejected = found.summary_frame().query("pvalue_fwer <= 0.05")
    points = np.column_stack([rejected.coef, -np.log10(rejected.pvalue)])
    np.testing.assert_allclose(against.collections[-1].get_offsets(), points)
    wide = found.plot_volcano(Figure().subplots(), standardize=True).axes[0].collections[-1]
    spreads = columns()[0][rejected.index].std(ddof=0)
    np.testing.assert_allclose(wide.get_offsets()[:, 0], rejected.coef * spreads)
    places = np.vstack([each.get_offsets() for each in along.collections])
    in_order = places[np.argsort(places[:, 0]), 1]
    np.testing.assert_allclose(in_order, -np.log10(found.pvalues))


def test_what_cannot_be_scanned_is_named():
    data = frame(100, 5).assign(twice=lambda frame: 2 * frame.x1)
    model = DebiasedLassoModel.from_formula("y ~ .", data, unpenalized="x1")
    with pytest.warns(HdsimWarning, match="twice .a copy of x1"):
        assert "twice" not in model.scan(**FAST).params
    with pytest.raises(ValueError, match="x1, which is unpenalized"):
        model.scan("x1")
    with pytest.raises(ValueError, match="nothing to scan"):
        model.scan("twice")
    with pytest.raises(TypeError, match=r"'method' is not a keyword of .*scan"):
        model.scan(method="multiplier")
    with pytest.raises(ValueError, match="exact function of leak"):
        DebiasedLassoModel.from_formula("y ~ .", data.assign(leak=3 * data.y)).scan()
    with pytest.raises(ValueError, match="exact linear function of x1"):
        DebiasedLassoModel(
            data.x1 + 1, sm.add_constant(data[["x0", "x1"]]), unpenalized="x1"
        ).scan()
