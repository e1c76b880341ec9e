"""Survival, overdispersed counts, classes and quantiles."""

import io

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from statsmodels.miscmodels.ordinal_model import OrderedModel

import hdsim
from hdsim import (
    DebiasedLassoModel,
    DebiasedLassoResults,
    DebiasedMNLogit,
    DebiasedNegativeBinomial,
    DebiasedOrderedModel,
    DebiasedPHReg,
    DebiasedQuantReg,
    HdsimWarning,
)
from hdsim.simulation import make_design, make_outcome, simulate
from tests.helpers import FAST, assert_same, packaged, quietly

KINDS = {
    "cox": DebiasedPHReg,
    "negbin": DebiasedNegativeBinomial,
    "ordered": DebiasedOrderedModel,
    "multinomial": DebiasedMNLogit,
    "quantile": DebiasedQuantReg,
}
COLUMNS = ["x0", "x1", "x2", "x3"]


def effects(kind):
    if kind == "multinomial":
        return {"x0": [1.5, 0.0], "x3": [0.0, -1.5]}
    return {"x0": 0.7, "x3": -0.7}


def outcomes(kind, n=600, p=4, seed=0, **options):
    X = pd.DataFrame(make_design(n, p, correlation=0.3, rng=seed)).add_prefix("x")
    y = make_outcome(X, effects(kind), model=KINDS[kind], model_options=options, rng=seed)
    return X.assign(y=y["time"], status=y["status"]) if kind == "cox" else X.assign(y=y)


def model(kind, data, right=".", **keywords):
    status = {"status": "status"} if kind == "cox" else {}
    return KINDS[kind].from_formula(f"y ~ {right}", data, **status, **keywords)


@pytest.mark.filterwarnings("ignore:A class with a handful")
@pytest.mark.parametrize("kind", ["cox", "ordered"])
def test_a_profiled_sandwich_is_the_infinitesimal_jackknife_alone_and_in_a_joint_family(kind):
    data = outcomes(kind, 30).assign(x1=lambda d: np.exp(d.x1))
    options = {"method": "multiplier", "penalty": 0, "n_boot": 19}
    base, moves = model(kind, data, "x1 + x3").fit(**options), []
    for row in range(len(data)):
        nudged = model(kind, data, "x1 + x3", sampling_weights=1 + 1e-4 * (data.index == row))
        moves.append((nudged.fit(**options).params - base.params) / 1e-4)
    np.testing.assert_allclose(base.bse, np.linalg.norm(moves, axis=0), rtol=3e-3)

    ols = smf.ols("y ~ x1 + x3", data).fit()
    moves = np.hstack([moves, (np.linalg.pinv(ols.model.exog)[1:] * ols.resid.to_numpy()).T])
    linear = DebiasedLassoModel.from_formula("y ~ x1 + x3", data).fit(**options, cov_type="HC0")
    family = hdsim.joint([base, linear])
    correlations = family.cov_params() / np.outer(family.bse, family.bse)
    np.testing.assert_allclose(correlations, np.corrcoef(moves.T), atol=3e-3)


@pytest.mark.parametrize("kind", ["cox", "ordered"])
@pytest.mark.parametrize("options", [{}, {"penalty": "scaled"}, {"method": "empirical"}])
def test_robust_errors_and_draws_agree_with_a_model_that_is_right(kind, options):
    made = model(kind, outcomes(kind, 1500))
    res = made.fit(**options, cov_type="HC0", n_jobs=1, n_boot=999)
    np.testing.assert_allclose(res.bse, made.fit(**FAST).bse, rtol=0.1)
    np.testing.assert_allclose(res.bootstrap_draws().std(), res.bse, rtol=0.1)


def test_the_negative_binomial_is_statsmodels():
    data = outcomes("negbin", 1500)
    theirs = smf.negativebinomial("y ~ x0 + x1 + x2 + x3", data).fit(method="newton", disp=False)
    ours = model("negbin", data).fit(**FAST)
    np.testing.assert_allclose([*ours.params, ours.dispersion], theirs.params, atol=1e-6)
    np.testing.assert_allclose(ours.bse, theirs.bse[:-1], rtol=0.01)
    np.testing.assert_allclose(ours.get_margeff().margeff, theirs.get_margeff().margeff, rtol=1e-5)
    np.testing.assert_allclose(ours.resid_pearson, theirs.resid_pearson, atol=1e-5)


def test_counts_without_overdispersion_are_poisson():
    data = outcomes("negbin").assign(y=lambda d: np.round(np.exp(1 + 0.3 * d.x0)))
    ours = model("negbin", data).fit(**FAST)
    assert ours.dispersion == 0
    theirs = smf.poisson("y ~ x0 + x1 + x2 + x3", data).fit(disp=False)
    np.testing.assert_allclose([ours.params, ours.bse], [theirs.params, theirs.bse], atol=1e-7)


@pytest.mark.slow
def test_the_dispersion_allows_for_the_columns_that_were_fitted():
    ratios = []
    for seed in range(4):
        data = outcomes("negbin", 150, 200, seed, dispersion=1.0)
        oracle = smf.negativebinomial("y ~ x0 + x3", data).fit(disp=False).params["alpha"]
        ratios.append(model("negbin", data).fit(targets="x0", **FAST).dispersion / oracle)
    assert 0.95 < np.mean(ratios) < 1.2


def test_a_fixed_alpha_that_is_far_too_small_warns():
    data, family = outcomes("negbin", dispersion=1.5), sm.families.NegativeBinomial(alpha=0.1)
    with pytest.warns(HdsimWarning, match="DebiasedNegativeBinomial"):
        DebiasedLassoModel.from_formula("y ~ .", data, family=family).fit(**FAST)


@pytest.mark.parametrize("distr", ["probit", "logit"])
def test_the_ordered_model_is_statsmodels(distr):
    data = outcomes("ordered", distr=distr).assign(x1=lambda d: d.x1 + 3)
    names = pd.Categorical.from_codes(data.y, ["low", "fair", "good", "best"], ordered=True)
    peer = OrderedModel(data.y, data[COLUMNS], distr=distr)
    theirs = peer.fit(method="newton", disp=False)
    ours = model("ordered", data.assign(y=names), distr=distr).fit(**FAST)
    np.testing.assert_allclose(ours.params, theirs.params[:4], atol=1e-5)
    np.testing.assert_allclose(ours.bse, theirs.bse[:4], rtol=2e-3)
    cuts = peer.transform_threshold_params(theirs.params)[1:-1]
    np.testing.assert_allclose(ours.thresholds, cuts, atol=1e-5)
    np.testing.assert_allclose(ours.predict(data), theirs.predict(data[COLUMNS]), atol=1e-5)
    assert ours.thresholds.index[0] == "low/fair"


@pytest.mark.parametrize("cov_type", ["nonrobust", "HC0", "cluster"])
def test_the_multinomial_is_statsmodels(cov_type):
    data = outcomes("multinomial", 900).assign(x1=lambda d: d.x1 + 3)
    options = {
        "cov_type": cov_type,
        "cov_kwds": {"groups": np.arange(900) % 60} if cov_type == "cluster" else None,
    }
    theirs = sm.MNLogit(data.y, sm.add_constant(data[COLUMNS])).fit(disp=False, **options)
    ours = model("multinomial", data.assign(y=data.y.map(dict(enumerate("abc"))))).fit(
        **options, **FAST
    )
    assert list(ours.params.columns) == ["b", "c"]
    np.testing.assert_allclose(ours.params, theirs.params, atol=1e-6)
    np.testing.assert_allclose(ours.bse, theirs.bse, rtol=0.01)
    np.testing.assert_allclose(ours.predict(data), theirs.predict(), atol=1e-6)
    np.testing.assert_allclose(
        ours.get_margeff().margeff, theirs.get_margeff().margeff.ravel(), atol=1e-6
    )
    np.testing.assert_allclose(
        ours.get_margeff().margeff_se, theirs.get_margeff().margeff_se.ravel(), rtol=0.01
    )
    assert list(ours.simultaneous_conf_int("x1").index) == ["x1[b]", "x1[c]"]


def test_no_finding_about_a_column_depends_on_the_reference_class():
    data = outcomes("multinomial", 150, 60)
    a, b = (model("multinomial", data.assign(y=(data.y + k) % 3)).fit(**FAST) for k in (0, 1))
    for question in (
        lambda res: res.t_test_max_terms(),
        lambda res: res.score_test_groups({"": COLUMNS}),
    ):
        pd.testing.assert_frame_equal(*(question(res).drop(columns="argmax") for res in (a, b)))
    assert a.t_test_max("x5").pvalue == pytest.approx(b.t_test_max("x5").pvalue)
    # Each class's likelihood ratio bends in its own way, which a Wald test follows only roughly.
    assert a.wald_test("x5").pvalue == pytest.approx(b.wald_test("x5").pvalue, rel=0.01)
    assert a.hierarchical_test().clusters == b.hierarchical_test().clusters


def test_separable_classes_are_ordinary_input():
    genes = packaged("dslabs", "tissue_gene_expression").drop_duplicates()
    noise = pd.DataFrame(np.random.default_rng(0).standard_normal((len(genes), 15)), genes.index)
    with quietly():
        res = DebiasedMNLogit(
            genes.y, sm.add_constant(genes.iloc[:, :25].join(noise.add_prefix("n")))
        ).fit(**FAST)
    assert np.isfinite(res.summary_frame()).all(axis=None)
    assert not res.t_test_max_terms().reject.filter(regex="^n").any()
    assert (res.predict().idxmax(axis=1) == genes.y).mean() > 0.8


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"method": "multiplier"},
        pytest.param(
            {"cov_type": "cluster", "cov_kwds": {"groups": np.arange(200) % 40}},
            marks=pytest.mark.slow,
        ),
    ],
)
def test_with_many_columns_every_question_finds_the_effects(kind, options):
    data = outcomes(kind, 200, 110 if kind == "multinomial" else 220)
    with quietly():
        res = model(kind, data, unpenalized="x5").fit(**{**FAST, "n_boot": 299, **options})
    assert res.penalty > 0 and res.converged
    terms = res.t_test_max_terms(alpha=0.01)
    assert set(terms.index[terms.reject]) == {"x0", "x3"}
    assert res.score_test_groups(
        {"a": ["x0", "x1"], "b": ["x5", "x30"]}, alpha=0.01
    ).reject.tolist() == [True, False]
    assert ["x0"] in res.hierarchical_test().clusters
    np.testing.assert_allclose(np.diag(res.cov_params()), np.ravel(res.bse) ** 2)
    assert np.isfinite(res.diagnostics().select_dtypes("number")).all(axis=None)
    res.save(file := io.BytesIO())
    loaded = DebiasedLassoResults.load(file)
    assert type(loaded) is type(res) and str(loaded.summary()) == str(res.summary())
    assert_same(hdsim.joint([loaded, res], G="x0"), hdsim.joint([res, res], G="x0"))
    np.testing.assert_allclose(loaded.predict(data), res.predict(), atol=1e-10)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.slow
def test_cross_validation_finds_a_penalty_that_keeps_the_effects(kind):
    res = model(kind, outcomes(kind, 150, 8)).fit(penalty="cv", method="multiplier", **FAST)
    assert res.penalty > 0 and res.t_test_max_terms().reject[["x0", "x3"]].all()


@pytest.mark.parametrize("kind", KINDS)
def test_simulate_draws_and_fits_each_model(kind):
    X = pd.DataFrame(make_design(250, 20, correlation=0.3, rng=0)).add_prefix("x")
    X = X if kind in ("cox", "ordered") else X.assign(const=1.0)
    table = simulate(X, effects(kind), model=KINDS[kind], n_runs=4, n_boot=99, n_jobs=1).estimate
    assert table["power"] == 1


@pytest.mark.parametrize("kind", KINDS)
def test_make_outcome_draws_from_the_model_that_is_fitted(kind):
    table = model(kind, outcomes(kind, 4000)).fit(**FAST).summary_frame().filter(like="x", axis=0)
    truth = [np.broadcast_to(effects(kind).get(x, 0.0), len(table) // 4) for x in COLUMNS]
    assert np.all(np.abs(table.coef - np.ravel(truth)) < 4 * table.std_err)


@pytest.mark.parametrize("kind", ["cox", "negbin", "ordered", "quantile"])
def test_the_three_step_test_finds_the_effects(kind):
    with quietly():
        test = model(kind, outcomes(kind, 300, 400)).three_step_test(split=0.35, size=20, **FAST)
    assert test.reject and test.argmax in ("x0", "x3")


@pytest.mark.parametrize(
    ("kind", "change", "keywords", "message"),
    [
        ("cox", {"status": 0}, {}, "no events"),
        ("cox", {"y": -1.0}, {}, "negative"),
        ("cox", {"entry": 1e9}, {"entry": "entry"}, "entry is after"),
        ("cox", {"status": lambda d: d.status + 1}, {}, "status takes the values 1, 2"),
        ("cox", {}, {"right": "x0 | x1"}, "strata="),
        ("cox", {}, {"ties": "exact"}, "ties must be"),
        ("negbin", {"y": lambda d: d.y - 1}, {}, "negative"),
        ("ordered", {"y": lambda d: d.y.map(dict(enumerate("dcba")))}, {}, "ordered=True"),
        ("ordered", {"y": 1}, {}, "one class"),
        ("multinomial", {"y": "a"}, {}, "one class"),
        ("multinomial", {"y": lambda d: d.x0}, {}, "too many"),
    ],
)
def test_a_bad_outcome_is_named(kind, change, keywords, message):
    with pytest.raises(ValueError, match=message):
        model(kind, outcomes(kind).assign(**change), **keywords).fit(**FAST)


@pytest.mark.parametrize("kind", ["ordered", "multinomial"])
def test_a_handful_of_rows_in_a_class_warns(kind):
    data = outcomes(kind).assign(y=lambda d: d.y.mask(d.index < 3, 9))
    with pytest.warns(HdsimWarning, match="handful.*9 has 3"):
        model(kind, data).fit(**FAST)


@pytest.mark.parametrize(
    ("left", "family", "message"),
    [
        ("Surv(y, status)", None, "DebiasedPHReg"),
        ("y + status", None, "DebiasedPHReg"),
        ("label", None, "DebiasedMNLogit"),
        ("label", sm.families.Binomial(), "DebiasedOrderedModel"),
    ],
)
def test_the_plain_model_points_to_the_right_class(left, family, message):
    data = outcomes("cox").assign(label=np.resize(list("abc"), 600))
    with pytest.raises(ValueError, match=message):
        DebiasedLassoModel.from_formula(f"{left} ~ x0", data, family=family)
