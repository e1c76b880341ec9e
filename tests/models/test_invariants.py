"""What holds for every fit."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st

from hdsim import DebiasedLassoModel
from tests.helpers import COV_TYPES, FAMILIES, FAST, MODELS, assert_same, covariance, fit, frame

pytestmark = pytest.mark.filterwarnings("ignore::hdsim.HdsimWarning")
N = 70


@st.composite
def cases(
    draw, kinds=("gaussian", "gaussian", "logit", "poisson", "gamma", "huber"), cov_types=COV_TYPES
):
    kind, cov_type = draw(st.sampled_from(kinds)), draw(st.sampled_from(cov_types))
    seed = draw(st.integers(0, 10**6))
    data = frame(N, draw(st.sampled_from([4, 20, 90])), kind, seed, size=0.5)
    method = draw(st.sampled_from(["calibrated", "calibrated", "multiplier", "empirical"]))
    return (
        data,
        {"kind": kind, "method": method, **covariance(cov_type, N)},
        np.random.default_rng(seed),
    )


questions = st.fixed_dictionaries(
    {
        "alternative": st.sampled_from(["two-sided", "larger", "smaller"]),
        "studentize": st.booleans(),
        "alpha": st.sampled_from([0.01, 0.05, 0.29, 0.7]),
    }
)


def some(res, rng):
    names = res.params.index[1:]
    return list(rng.choice(names, rng.integers(1, len(names) + 1), replace=False))


@given(cases(), questions)
def test_simultaneous_answers_are_never_bolder_than_pointwise_ones(case, question):
    data, options, rng = case
    res, question = fit(data, **options), {**question, "studentize": True}
    G, side = some(res, rng), question["alternative"]
    alone = pd.concat(res.simultaneous_conf_int(name, **question) for name in G)
    part, whole = (
        res.simultaneous_conf_int(G, **question),
        res.simultaneous_conf_int(**question).loc[G],
    )
    assert (whole[0] <= part[0]).all() and (part[0] <= alone[0] + 1e-9).all()
    assert (whole[1] >= part[1]).all() and (part[1] >= alone[1] - 1e-9).all()
    half = res.pvalues[G] / 2
    larger = half.where(res.tvalues[G] > 0, 1 - half)
    raw = {"two-sided": 2 * half, "larger": larger, "smaller": 1 - larger}[side]
    assert (res.stepdown(G, **question).pvalues >= raw - 1e-12).all()


@given(cases(kinds=["poisson"], cov_types=COV_TYPES[1:]), st.sampled_from([1e-3, 0.3, 1e5]))
def test_the_unit_of_the_outcome_does_not_matter_to_a_robust_poisson_fit(case, factor):
    data, options, _ = case
    res, moved = fit(data, **options), fit(data.assign(y=factor * data.y), **options)
    np.testing.assert_allclose(moved.pvalues[1:], res.pvalues[1:], atol=1e-5)
    np.testing.assert_allclose(moved.stepdown().pvalues, res.stepdown().pvalues, atol=1e-5)


@given(
    st.sampled_from(["gaussian", "gamma"]),
    st.sampled_from(["nonrobust", "HC0", "cluster", "HAC"]),
    st.integers(2, 12),
    st.integers(0, 10**6),
)
def test_twenty_rows_per_column_give_statsmodels_figures_but_where_few_carry_them(
    kind, cov_type, p, seed
):
    data, options = frame(20 * p, p, kind, seed, size=0.3), covariance(cov_type, 20 * p)
    res, theirs = fit(data, kind=kind, **options), statsmodels_fit(data, kind, **options)
    np.testing.assert_allclose(res.params, theirs.params, atol=1e-6)
    enlarged = res.params.index[~np.isclose(res.bse, theirs.bse, rtol=1e-5)]
    assert len(enlarged) <= (p + 1 if p < 4 else 1)
    notes = [note for note in res.summary().extra_txt.splitlines() if "In effect fewer" in note]
    assert all(name in notes[0] for name in enlarged)


def statsmodels_fit(data, kind, **options):
    X = sm.add_constant(data.drop(columns="y"))
    return sm.GLM(data.y, X, FAMILIES[kind]).fit(tol=1e-13, **options)


@given(st.integers(2, 30), st.integers(2, 40), st.sampled_from(COV_TYPES[:2]), st.integers(0, 999))
def test_without_penalties_the_papers_method_is_ols_at_any_size(p, spare, cov_type, seed):
    data, none = frame(p + 1 + spare, p, seed=seed), {"penalty": 0, "nodewise_penalty": 0}
    res = fit(data, method="multiplier", cov_type=cov_type, **none)
    theirs = statsmodels_fit(data, "gaussian").params.set_axis(["Intercept", *data.columns[:-1]])
    np.testing.assert_allclose(res.params, theirs[res.params.index], atol=1e-6)


@given(cases(), st.sampled_from(["formula", "frame", "array"]))
def test_editing_the_data_after_the_model_is_built_changes_nothing(case, form):
    data, options, _ = case
    keywords, data = MODELS[options.pop("kind")], data.assign(w=1.5, o=0.0)
    given = {"var_weights": data.w, "offset": data.o, **keywords}
    y, X = data.y, data.filter(like="x")
    if form == "array":
        y, X = y.to_numpy().copy(), X.to_numpy().copy()
        given.update(var_weights=data.w.to_numpy().copy(), offset=data.o.to_numpy().copy())
    model = DebiasedLassoModel(y, X, **given)
    if form == "formula":
        model = DebiasedLassoModel.from_formula("y ~ . - w - o", data, **given)
    before = model.fit(**FAST, **options)
    table, resid = before.summary_frame(), np.array(before.resid)
    for edited in (data, y, X, given["var_weights"], given["offset"]):
        edited *= 3
    np.testing.assert_array_equal(before.resid, resid)
    pd.testing.assert_frame_equal(model.fit(**FAST, **options).summary_frame(), table)


@given(
    cases(kinds=("gaussian", "huber")),
    st.sampled_from([1e-7, -3.0, 1e9]),
    st.sampled_from([1.0, 0.5]),
)
def test_units_and_origin_of_the_outcome_change_only_what_they_must(case, factor, L1_wt):
    data, options, _ = case
    res, moved = (
        fit(d, **options, L1_wt=L1_wt) for d in (data, data.assign(y=(data.y + 100) * factor))
    )
    np.testing.assert_allclose(moved.params[1:] / factor, res.params[1:], atol=1e-6)
    np.testing.assert_allclose(moved.stepdown().pvalues, res.stepdown().pvalues, atol=1e-5)


@pytest.mark.parametrize("penalty", ["auto", pytest.param("cv", marks=pytest.mark.slow)])
@given(case=cases(cov_types=COV_TYPES[:-1]))
def test_the_order_of_rows_changes_nothing_where_columns_are_binary(case, penalty):
    data, options, rng = case
    data = (data.drop(columns="y") > 0).astype(int).assign(y=data.y)
    if options["cov_kwds"]:
        options["cov_kwds"] = {"groups": pd.Series(options["cov_kwds"]["groups"])}
    options["penalty"] = penalty
    assert_same(fit(data.sample(frac=1, random_state=rng), **options), fit(data, **options))


@given(cases())
def test_targets_change_no_estimate_but_that_the_default_tightens_a_few(case):
    data, options, rng = case
    res = fit(data, **options)
    G = some(res, rng)
    few = fit(data, **options, targets=G)
    with_intercept = fit(data, **options, targets=["Intercept", G[0]])
    assert with_intercept.params["Intercept"] == pytest.approx(res.params["Intercept"])
    if options["method"] == "calibrated" and len(G) <= 20 and len(G) < len(res.params) - 1:
        # Each then gets what it would get alone. The whole table's directions undo that.
        alone = fit(data, **options, targets=G[0])
        pd.testing.assert_frame_equal(alone.conf_int(), few.conf_int()[:1], atol=1e-9)
        if options["kind"] != "gaussian":
            return
        few = fit(data, **options, targets=G, precision=res.precision)
    pd.testing.assert_series_equal(few.params, res.params[G], atol=1e-9)
    pd.testing.assert_frame_equal(
        few.simultaneous_conf_int(), res.simultaneous_conf_int(G), atol=1e-9
    )


@given(cases(cov_types=["nonrobust", "HC1"]), st.sampled_from([1.0, 0.6]))
def test_frequency_weights_give_the_estimates_of_repeated_rows(case, L1_wt):
    data, options, rng = case
    counts, options = (
        rng.integers(0, 4, N),
        {**options, "penalty": 0.15, "nodewise_penalty": 0.2, "L1_wt": L1_wt},
    )
    weighted = fit(data, model={"freq_weights": counts}, **options)
    repeated = fit(data.loc[data.index.repeat(counts)], **options)
    np.testing.assert_allclose(weighted.params, repeated.params, atol=1e-6)
    assert weighted.df_resid == pytest.approx(repeated.df_resid)
    if options["method"] != "calibrated":
        np.testing.assert_allclose(weighted.bse, repeated.bse, atol=1e-6)


@pytest.mark.parametrize("method", ["calibrated", "multiplier"])
@pytest.mark.parametrize("cov_type", COV_TYPES)
@pytest.mark.parametrize("kind", MODELS)
def test_every_question_has_a_finite_answer_beside_weights_and_an_offset(kind, cov_type, method):
    data = frame(80, 45, kind).assign(g=np.tile(list("abcd"), 20), w=np.linspace(0.5, 2, 80))
    model = {"var_weights": "w", "offset": np.linspace(-0.2, 0.2, 80), "unpenalized": "x1"}
    res = fit(data, kind=kind, model=model, method=method, **covariance(cov_type, 80))
    tables = [
        res.summary_frame(),
        res.diagnostics(),
        res.t_test_max_terms(),
        res.contrast_pairwise("g").summary_frame(),
    ]
    tables += [
        res.get_prediction(data[:3]).summary_frame(),
        res.cov_params(),
        res.t_test_max_groups({"a": ["x0", "g"]}),
    ]
    for table in tables:
        assert np.isfinite(table.select_dtypes("number").to_numpy(dtype=float)).all()
    assert_same(
        res.contrast(pd.DataFrame(np.eye(48), *[res.params.index[1:]] * 2)),
        fit(
            data,
            kind=kind,
            model=model,
            method=method,
            targets=slice(1, None),
            **covariance(cov_type, 80),
        ),
    )
    assert 0 < res.wald_test("x0 = 0, x2 = 0").pvalue < 1
    # The clusters join the family, so no column comes out stronger than in the step-down.
    found, steps = res.hierarchical_test(alpha=0.99), res.stepdown().pvalues
    alone = {c[0]: p for c, p in zip(found.clusters, found.pvalues, strict=True) if len(c) == 1}
    assert steps.idxmin() in alone
    assert all(steps[name] <= p + 1e-12 for name, p in alone.items())
    assert (
        0
        < res.model.three_step_test(
            split=0.3, size=8, method=method, n_boot=99, **covariance(cov_type, 80)
        ).pvalue
        <= 1
    )
