"""What holds for every fit."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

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
def test_the_test_the_interval_and_the_stepdown_agree(case, question):
    data, options, rng = case
    res = fit(data, **options)
    for spread in (0.3, 1.0, 1.5, 3.0):
        G = some(res, rng)
        value = (res.params[G] + spread * res.bse[G] * rng.standard_normal(len(G))).to_numpy()
        test, limits = (
            res.t_test_max(G, value, **question),
            res.simultaneous_conf_int(G, **question),
        )
        steps = res.stepdown(G, value, **question)
        assert test.reject == ((value < limits[0]) | (value > limits[1])).any()
        assert test.reject == bool(steps.rejected) == (test.pvalue <= question["alpha"])
        assert 0 < test.pvalue == pytest.approx(steps.pvalues.min())
        backwards = res.stepdown(G[::-1], value[::-1], **question)
        pd.testing.assert_series_equal(backwards.pvalues, steps.pvalues[::-1], check_exact=True)


@given(cases(), questions)
def test_simultaneous_answers_are_never_bolder_than_pointwise_ones(case, question):
    data, options, rng = case
    res, question = fit(data, **options), {**question, "studentize": True}
    G, side = some(res, rng), question["alternative"]
    law = stats.t(res.df_resid) if res.use_t else stats.norm
    reach = law.isf(question["alpha"] / (2 if side == "two-sided" else 1)) * res.bse[G]
    part, whole = (
        res.simultaneous_conf_int(G, **question),
        res.simultaneous_conf_int(**question).loc[G],
    )
    assert (whole[0] <= part[0]).all() and (part[0] <= res.params[G] - reach + 1e-9).all()
    assert (whole[1] >= part[1]).all() and (part[1] >= res.params[G] + reach - 1e-9).all()
    t = res.tvalues[G]
    raw = {"two-sided": 2 * law.sf(t.abs()), "larger": law.sf(t), "smaller": law.cdf(t)}[side]
    assert (res.stepdown(G, **question).pvalues >= raw - 1e-12).all()


def with_contrasts(res, rng):
    """The results and a contrast of them, each with the names of its rows."""
    weights = rng.standard_normal((5, len(res.params))) * (np.arange(len(res.params)) > 0)
    contrast = res.contrast(weights)
    return [(res, some(res, rng)), (contrast, list(contrast.params.index))]


@given(cases(), st.sampled_from([0.01, 0.05, 0.29]))
def test_there_is_one_standard_error(case, alpha):
    data, options, rng = case
    for answers, G in with_contrasts(fit(data, **options), rng):
        test, t = answers.t_test_max(G, alpha=alpha), answers.tvalues[G].abs()
        reach, centre = test.critical_value * answers.bse[G], answers.params[G]
        band = answers.simultaneous_conf_int(G, alpha=alpha)
        np.testing.assert_allclose(band, np.column_stack([centre - reach, centre + reach]))
        assert (test.statistic, test.argmax) == (pytest.approx(t.max()), t.idxmax())
        adjusted = answers.stepdown(G).pvalues[answers.pvalues[G].sort_values().index]
        assert adjusted.is_monotonic_increasing
        assert (adjusted >= answers.pvalues[adjusted.index]).all()


@given(cases(), st.sampled_from([0.01, 0.05, 0.29]))
def test_a_family_of_one_is_pointwise(case, alpha):
    data, options, rng = case
    for answers, G in with_contrasts(fit(data, **options), rng):
        name = G[0]
        np.testing.assert_allclose(
            answers.simultaneous_conf_int(name, alpha=alpha).loc[name],
            answers.conf_int(alpha).loc[name],
        )
        assert answers.t_test_max(name).pvalue == pytest.approx(answers.pvalues[name])
        assert answers.stepdown(name).pvalues[name] == pytest.approx(answers.pvalues[name])


@given(cases())
def test_rng_moves_the_draws_and_neither_estimates_nor_errors(case):
    data, options, _ = case
    one, two = (fit(data, **options, rng=seed) for seed in (1, 2))
    pd.testing.assert_series_equal(one.params, two.params, check_exact=True)
    pd.testing.assert_series_equal(one.bse, two.bse, check_exact=True)
    assert not one.bootstrap_draws().equals(two.bootstrap_draws())


@given(cases())
def test_the_order_of_columns_changes_no_estimate_of_the_default(case):
    data, options, rng = case
    options["method"] = "calibrated"
    res, shuffled = (
        fit(data, **options),
        fit(data.sample(frac=1, axis=1, random_state=rng), **options),
    )
    np.testing.assert_allclose(shuffled.params[res.params.index], res.params, atol=1e-6)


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


@given(cases())
def test_units_and_origins_of_columns_change_only_what_they_must(case):
    data, options, rng = case
    X = data.drop(columns="y")
    factors = 10 ** rng.uniform(-8, 8, X.shape[1]) * rng.choice([-1, 1], X.shape[1])
    res, moved = (
        fit(data, **options),
        fit(((X + rng.normal(0, 50, X.shape[1])) * factors).assign(y=data.y), **options),
    )
    np.testing.assert_allclose(moved.params[1:] * factors, res.params[1:], atol=1e-6)
    np.testing.assert_allclose(moved.pvalues[1:], res.pvalues[1:], atol=1e-5)
    np.testing.assert_allclose(moved.stepdown().pvalues, res.stepdown().pvalues, atol=1e-5)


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


@given(cases(cov_types=COV_TYPES[:-1]), st.booleans(), st.sampled_from(["auto", "cv"]))
def test_the_order_of_rows_changes_nothing(case, binary, penalty):
    data, options, rng = case
    if binary:
        data = (data.drop(columns="y") > 0).astype(int).assign(y=data.y)
    if options["cov_kwds"]:
        options["cov_kwds"] = {"groups": pd.Series(options["cov_kwds"]["groups"])}
    options["penalty"] = penalty
    assert_same(fit(data.sample(frac=1, random_state=rng), **options), fit(data, **options))


@given(cases())
def test_targets_change_no_estimate(case):
    data, options, rng = case
    res = fit(data, **options)
    G = some(res, rng)
    few = fit(data, **options, targets=G)
    with_intercept = fit(data, **options, targets=["Intercept", G[0]])
    assert with_intercept.params["Intercept"] == pytest.approx(res.params["Intercept"])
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


@pytest.mark.parametrize("kind", ["gaussian", "logit"])
@pytest.mark.parametrize("cov_type", ["nonrobust", "HC1"])
def test_frequency_weights_give_the_standard_errors_of_repeated_rows(kind, cov_type):
    data, counts = frame(60, 20, kind), 1 + np.arange(60) % 5
    options = {
        "kind": kind,
        "cov_type": cov_type,
        "penalty": 0.05,
        "nodewise_penalty": 0.1,
        "n_boot": 4999,
    }
    weighted = fit(data, model={"freq_weights": counts}, **options)
    np.testing.assert_allclose(
        weighted.bse, fit(data.loc[data.index.repeat(counts)], **options).bse, rtol=0.08
    )


@pytest.mark.parametrize(
    ("kind", "p", "method"),
    [
        ("gaussian", 1600, "calibrated"),
        ("gaussian", 1600, "multiplier"),
        ("logit", 600, "calibrated"),
    ],
)
def test_threads_change_no_digit(kind, p, method):
    one, two = (
        fit(frame(30, p, kind), kind=kind, method=method, n_boot=799, n_jobs=k) for k in (1, 2)
    )
    pd.testing.assert_frame_equal(one.bootstrap_draws(), two.bootstrap_draws(), check_exact=True)
    pd.testing.assert_series_equal(one.params, two.params, check_exact=True)


def test_no_answer_depends_on_what_was_asked_or_done_before():
    res = fit(frame())
    before = res.summary_frame()
    res.stepdown(alternative="larger", studentize=False)
    for handed_out in (
        res.params,
        res.bse,
        res.lasso_params,
        res.bootstrap_draws(),
        res.conf_int(),
    ):
        handed_out.iloc[:] = 0
    pd.testing.assert_frame_equal(res.summary_frame(), before, check_exact=True)
    assert fit(frame(), rng=1).t_test_max().critical_value != res.t_test_max().critical_value


@pytest.mark.parametrize("method", ["calibrated", "multiplier"])
@pytest.mark.parametrize("cov_type", COV_TYPES)
@pytest.mark.parametrize("kind", MODELS)
def test_every_question_has_a_finite_answer_in_every_combination(kind, cov_type, method):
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
