"""What has no answer is refused by name, and what has one is not."""

import re

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

from hdsim import DebiasedLassoModel, HdsimWarning
from tests.helpers import FAMILIES, assert_same, covariance, fit, frame

METHODS = ["calibrated", "multiplier"]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("kind", ["gaussian", "poisson"])
@pytest.mark.parametrize("partners", [3, 25])
@pytest.mark.parametrize("unpenalized", ["t", None])
def test_a_target_that_wide_controls_reproduce_is_an_error(method, kind, partners, unpenalized):
    data = frame(150, 200, kind, size=0.3)
    data.insert(0, "t", data.iloc[:, 3 : 200 : 200 // partners].iloc[:, :partners].sum(axis=1))
    with pytest.raises(ValueError, match=r"effect of t is not identified.* x3, "):
        fit(data, kind=kind, model={"unpenalized": unpenalized}, targets="t", method=method)


def test_without_targets_the_warning_names_the_unpenalized_partner():
    data = frame(80, 100).eval("t = x3 - 2 * x40 + x77")
    with pytest.warns(HdsimWarning, match="x77 .an exact combination of x3, x40, t"):
        fit(data, model={"unpenalized": "t"})


def test_a_target_that_controls_nearly_reproduce_gets_a_wide_interval():
    data = frame(80, 100).eval("t = x3 - 2 * x40 + x77")
    data["t"] += 0.02 * np.random.default_rng(5).standard_normal(80)
    res = fit(data, model={"unpenalized": "t"}, targets="t")
    assert res.bse["t"] > 0.5 / (0.02 * np.sqrt(80))  # half of what OLS on the true support has


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("formula", ["C(trait) + x0 + C(firm)", "C(firm) + x0 + C(trait)", None])
@pytest.mark.parametrize("cov_type", ["HC1", "cluster"])
def test_a_trait_that_the_firms_dummies_absorb_is_an_error_as_a_target(sign, formula, cov_type):
    firm = np.arange(200) % 20
    data = frame(200, 1).assign(firm=sign * firm, trait=1 * (firm % 4 == 0))
    if formula is None:
        dummies = pd.get_dummies(data.firm, drop_first=True, dtype=float)
        X = sm.add_constant(data[["trait", "x0"]].join(dummies))
        model, target = DebiasedLassoModel(data.y, X, unpenalized=slice(None)), "trait"
    else:
        model = DebiasedLassoModel.from_formula(f"y ~ {formula}", data, unpenalized=slice(None))
        target = "C(trait)"
    with pytest.raises(ValueError, match=r"trait.* is not identified"):
        model.fit(targets=[target, "x0"], **covariance(cov_type, 200))


def test_a_full_set_of_dummies_stays_a_warning_beside_targets():
    data = frame(90, 3).join(pd.get_dummies(np.arange(90) % 3, prefix="d", dtype=float))
    with pytest.warns(HdsimWarning, match="d_2"):
        assert_same(fit(data, targets="d_0"), fit(data.drop(columns="d_2"), targets="d_0"))


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("rows", "p", "repeats"), [(6, 10, 10), (6, 5, 30), (12, 11, 4)])
def test_repeats_of_a_few_rows_are_an_exact_fit(method, rows, p, repeats):
    with pytest.raises(ValueError, match="no noise"):
        fit(pd.concat([frame(rows, p)] * repeats), method=method)


@pytest.mark.parametrize("p", [3, 100])
@pytest.mark.parametrize("kind", ["gamma", "tweedie", "poisson", "logit", "probit", "loglog"])
def test_an_outcome_that_is_exact_through_its_link_is_an_error(kind, p):
    data = frame(80, p)
    with pytest.raises(ValueError, match="function of x0, through the link"):
        fit(data.assign(y=FAMILIES[kind].link.inverse(data.x0 / 2)), kind=kind, cov_type="HC1")


def test_cross_validation_names_a_fold_without_events():
    with pytest.raises(
        ValueError, match=r"without the rows of fold \d+, the outcome has no events"
    ):
        fit(frame(60, 20).assign(y=np.arange(60) == 0), kind="logit", penalty="cv")


def test_a_reference_level_without_events_is_named():
    data = frame(240, 2, "logit").assign(g=np.resize(list("abcdef"), 240))
    data.loc[data.g == "a", "y"] = 0
    with pytest.raises(ValueError, match="never varies in the level 'a' of g"):
        fit(data, kind="logit", model={"unpenalized": "g"})
    dummies = pd.get_dummies(data, drop_first=True, dtype=float)
    with pytest.raises(ValueError, match="reference level, at which all of g_b"):
        fit(dummies, kind="logit", model={"unpenalized": re.compile("g_")})


@pytest.mark.parametrize("p", [3, 100])
def test_huber_does_not_mind_how_wild_an_outlier_is(p):
    data = frame(80, p)
    mild, wild = (
        fit(data.assign(y=data.y + size * (data.index == 0)), kind="huber") for size in (1e3, 1e10)
    )
    np.testing.assert_allclose(wild.params, mild.params, atol=1e-3)


@pytest.mark.parametrize("name", ["y", "x1"])
@pytest.mark.parametrize("factor", [1e-300, 1e300])
def test_numbers_whose_squares_cannot_be_held_are_refused(name, factor):
    data = frame(60, 80)
    with pytest.raises(ValueError, match=f"{name} has values of the size.*Rescale"):
        fit(data.assign(**{name: data[name] * factor}))


def test_draws_that_could_not_be_held_are_refused_at_once():
    with pytest.raises(ValueError, match=r"1,000,000,000 draws .* would take [\d,]+ GB"):
        fit(frame(), n_boot=10**9)


def test_a_keyword_from_another_package_is_told_its_name_here():
    data = frame()
    with pytest.raises(TypeError, match="var_weights for inverse variances"):
        DebiasedLassoModel.from_formula("y ~ .", data, weights=data.x0**2)
    with pytest.raises(TypeError, match="Did you mean 'unpenalized'"):
        DebiasedLassoModel(data.y, data.x0, unpenalised="x0")
    with pytest.raises(ValueError, match="Did you mean 'groups'"):
        fit(data, cov_type="cluster", cov_kwds={"group": np.arange(80) % 20})


def test_a_confidence_level_as_alpha_gets_a_warning():
    res = fit(frame())
    for question in (res.conf_int, res.simultaneous_conf_int, res.summary_frame, res.stepdown):
        with pytest.warns(HdsimWarning, match="gives 5% intervals.*alpha=0.05"):
            question(alpha=0.95)


def test_numbers_that_are_also_labels_stay_positions_with_a_warning():
    data = frame(240, 2).assign(lag=np.arange(240) % 12 - 6)
    curve = fit(data, "y ~ C(lag, Treatment(-1))").contrast_curve("C(lag, Treatment(-1))")
    with pytest.warns(HdsimWarning, match=r"select 0, 1, 2.*\['-6', '-5', '-4'\]"):
        assert curve.t_test_max([-6, -5, -4]) == curve.t_test_max(["0", "1", "2"])


def test_terms_can_be_combined_and_rows_named():
    data = frame(400, 3).assign(g=np.resize(list("abc"), 400))
    formula, extra = "y ~ x0 * g + x1", [("both", np.eye(7)[-2:])]
    ours = fit(data, formula).wald_test_terms(combine_terms=["x0"], extra_constraints=extra)
    theirs = sm.OLS.from_formula(formula, data).fit()
    theirs = theirs.wald_test_terms(combine_terms=["x0"], extra_constraints=extra, scalar=True)
    assert list(ours.table.index) == list(theirs.table.index)
    np.testing.assert_allclose(ours.table.astype(float), theirs.table.astype(float), atol=1e-10)
    res = fit(frame(80, 3))
    named = res.contrast({"a": np.array([0, 1, -1, 0]), "b": "x2", "c": {"x0": 2}})
    assert_same(named, res.contrast({"a": "x0 - x1", "b": "x2", "c": "2 * x0"}))
