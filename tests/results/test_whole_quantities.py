"""Margins, long contrasts and predictions, each estimated along one direction or none."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy import special

from hdsim import DebiasedLassoModel, DebiasedLassoResults, DebiasedPHReg, HdsimWarning
from hdsim._core.directions.balancing import Balancer
from hdsim._core.solver.lasso import Lasso
from hdsim.simulation import make_outcome
from tests.helpers import FAMILIES, FAST, ROOT, assert_same, fit, frame, packaged, quietly


def treated(n=300, p=40, kind="gaussian", seed=0):
    data = frame(n, p, kind, seed)
    d = 1 * (np.random.default_rng([seed, 1]).random(n) < special.expit(data.x0))
    return data.assign(d=d, y=data.y + d * (1 + data.x1) * (kind == "gaussian"))


def margin(data, more="", kind="gaussian", free="d", **options):
    formula = f"y ~ d * ({' + '.join(data.filter(regex='^x'))}{more})"
    return fit(data, formula, kind, {"unpenalized": free}, **options).get_margeff(variables="d")


@pytest.mark.parametrize("method", ["calibrated", "multiplier"])
@pytest.mark.parametrize("kind", ["gaussian", "logit"])
def test_a_margin_does_not_depend_on_the_columns_origin(kind, method):
    data = treated(kind=kind)
    moved = data.assign(**(data.filter(regex="^x") + np.linspace(-40, 900, 40)))
    assert_same(*(margin(each, kind=kind, method=method) for each in (moved, data)), rtol=1e-4)


def test_beside_a_penalized_treatment_the_origin_moves_it_little():
    data = treated()
    moved, usual = (
        margin(x, free=None) for x in (data.assign(**data.filter(regex="^x") + 40), data)
    )
    assert moved.margeff == pytest.approx(usual.margeff, abs=0.3 * usual.margeff_se[0])
    assert moved.margeff_se == pytest.approx(usual.margeff_se, rel=0.1)


@pytest.mark.parametrize("cov_type", ["nonrobust", "HC1"])
@pytest.mark.parametrize("p", [4, 40])
def test_a_cell_with_one_row_does_not_multiply_a_margins_error(p, cov_type):
    data = treated(p=p)
    amount = (data.d == 0) * (data.index % 4 == 0) * (1 + data.index % 7)
    data["amount"] = amount + 0.05 * (data.index == data.d.idxmax())
    with pytest.warns(HdsimWarning) as caught:
        found = margin(data, " + amount", cov_type=cov_type)
    assert any("d:amount, and the marginal effect of d" in str(x.message) for x in caught)
    assert found.margeff_se < 1.2 * margin(data, cov_type=cov_type).margeff_se


def test_a_margin_in_the_rare_cell_itself_keeps_its_coefficient():
    data = treated(p=2)
    data["cell"] = 1 * ((data.d == 0) & (data.index < 60) | (data.index == data.d.idxmax()))
    with quietly():
        res = fit(data, "y ~ x0 + d * cell")
    inside = res.get_margeff(variables="d", by="cell").summary_frame().iloc[1]
    np.testing.assert_allclose(inside[:2], res.contrast("d + d:cell").summary_frame().iloc[0, :2])


def test_outliers_among_the_untreated_are_not_chased():
    """They make a column's mean, which the treated could match only by huge weights."""
    data = treated()
    data["x9"] = np.where(data.index == data.d.idxmin(), 3000, data.x9)
    with quietly():
        assert margin(data).margeff_se < 3 * margin(treated()).margeff_se


def test_interactions_that_outnumber_an_arms_rows_are_all_kept():
    data = treated(120, 150)
    formula = f"y ~ d * ({' + '.join(data.filter(regex='^x'))})"
    assert not fit(data, formula, model={"unpenalized": "d"}, targets="d").dropped


@pytest.mark.parametrize("method", ["calibrated", "multiplier"])
def test_the_margin_of_quitting_smoking_is_near_least_squares(method):
    controls = "(sex + race + age + C(education) + smokeintensity + smokeyrs + C(active) + wt71)**2"
    with quietly():
        res = fit(
            packaged("causaldata", "nhefs_complete"), f"wt82_71 ~ qsmk * {controls}", method=method
        )
        found = res.get_margeff(variables="qsmk")
    assert [*found.margeff, *found.margeff_se] == pytest.approx([3.4, 0.5], rel=0.1)


@pytest.mark.parametrize("method", ["calibrated", "multiplier"])
def test_long_contrasts_cover_and_are_shorter_than_sums_of_coefficients(method):
    R, truth = np.zeros((2, 101)), np.zeros(101)
    R[0, 1:21], R[1, 1:], truth[[1, 4]] = 1, np.cos(np.arange(100)), [0.8, -0.8]
    covered, ratios = [], []
    for seed in range(25):
        res = fit(frame(120, 100, seed=seed), method=method, nodewise_penalty=0.1)
        found = res.contrast(R)
        covered.append(np.abs(found.params - R @ truth) < 2 * found.bse)
        ratios.append(found.bse / np.sqrt(np.diag(res.cov_params(r_matrix=R))))
    assert np.mean(covered) >= 0.88 and np.mean(ratios) < 1


def test_every_question_takes_a_long_contrast_as_a_whole_and_a_short_one_as_a_sum():
    res = fit(frame(200, 40, "logit"), kind="logit")
    R = np.array([np.arange(41) > 20, np.arange(41) == 1, np.arange(41) > 30], dtype=float)
    found = res.contrast(R)
    np.testing.assert_allclose(found.params[1:], R[1:] @ res.params)
    np.testing.assert_allclose(found.conf_int().iloc[1], res.conf_int().loc["x0"])
    assert abs(found.params.iloc[0] - R[0] @ res.params) > 1e-3
    np.testing.assert_allclose(res.t_test(R).conf_int(), found.conf_int())
    assert res.wald_test(R[:1]).pvalue == pytest.approx(found.pvalues.iloc[0])
    res.remove_data()
    assert_same(res.contrast(R), found)


@pytest.mark.parametrize("version", [1, 2, 3])
def test_in_older_files_a_long_contrast_stays_a_sum(version):
    path = ROOT / "tests" / "fixtures" / f"format-{version}" / "logit-nonrobust.hdsim"
    res = DebiasedLassoResults.load(path)
    assert res.contrast(np.ones(len(res.params))).params.iloc[0] == pytest.approx(res.params.sum())


def test_a_direction_balances_its_columns_exactly_and_its_step_leaves_nothing_along_itself():
    rng = np.random.default_rng(0)
    rows, linear = rng.standard_normal((90, 70)), 0.1 * rng.standard_normal(90)
    linear[5], y = 1.0, rng.standard_normal(70)
    lasso = Lasso(rows, 70.0)
    balancer = Balancer(lasso, 69, np.array([2]), lasso.linear_terms(y), 1.0)
    found = balancer.balance(np.append(1.0, linear), None)
    assert found.columns.tolist() == [2, 5]
    for theta in (found.exact, found.exact + found.step):
        leaks = linear - rows @ (theta @ rows) / 70
        np.testing.assert_allclose(leaks[[2, 5]], 0, atol=1e-12)
    assert leaks @ found.step == pytest.approx(0, abs=1e-12)


@cache
def risks(kind):
    """The coverage of new rows' risks, and their intervals' width over that on the true support."""

    def limits(X, y, **options):
        model = (
            DebiasedPHReg(y["time"], X[:250], y["status"])
            if kind == "cox"
            else DebiasedLassoModel(y, X[:250].assign(const=1.0), FAMILIES[kind])
        )
        return model.fit(**FAST, **options).get_prediction(X[250:].assign(const=1.0)).conf_int()

    drawn = {"model": DebiasedPHReg} if kind == "cox" else {"family": FAMILIES[kind]}
    mean, covered, widths = np.exp if kind == "cox" else special.expit, [], []
    for seed in range(8):
        X = frame(290, 300, seed=seed).drop(columns="y")
        y, truth = make_outcome(X[:250], {"x0": 1, "x9": -1}, rng=seed + 50, **drawn), X.x0 - X.x9
        found, known = limits(X, y, targets="x0"), limits(X[["x0", "x9"]], y)
        covered.append(pd.Series(mean(truth[250:])).between(*found.T))
        widths.append([np.median(np.diff(each)) for each in (found, known)])
    return np.mean(covered), np.divide(*np.mean(widths, axis=0))


@pytest.mark.parametrize("kind", ["logit", "cox"])
def test_a_rows_risk_is_covered(kind):
    assert risks(kind)[0] >= 0.93


WIDER = pytest.mark.xfail(reason="in Cox's model it is 2.6 times as wide", strict=True)


@pytest.mark.parametrize("kind", ["logit", pytest.param("cox", marks=WIDER)])
def test_a_rows_interval_is_not_much_wider_than_on_the_true_support(kind):
    assert risks(kind)[1] < 2.5


def test_without_a_lasso_a_predictions_centre_is_predicts():
    data = frame(400, 4, "logit")
    res = fit(data, kind="logit")
    np.testing.assert_allclose(res.get_prediction(data).predicted_mean, res.predict(data))


def test_long_restrictions_that_repeat_each_other_are_refused():
    R = np.array([np.arange(31) > 10, np.arange(31) > 11, np.arange(31) == 11], dtype=float)
    with pytest.raises(ValueError, match="some repeat others"):
        fit(frame()).wald_test(R)
