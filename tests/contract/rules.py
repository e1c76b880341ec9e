"""The contract: what holds for every model, covariance and method, with and without a lasso.

Each rule is a function of one case. ``RULES`` lists them, each with the cases that it is about.
"""

import inspect
import io
import pickle
from dataclasses import replace
from decimal import Decimal
from fractions import Fraction
from functools import lru_cache
from uuid import UUID

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy import sparse, stats
from statsmodels.iolib.summary2 import summary_col
from statsmodels.stats.multitest import fdrcorrection

import hdsim
from hdsim import DebiasedLassoResults
from tests.helpers import open_limits_closed

RULES = {}


def rule(about=lambda case: True):
    def listed(function):
        RULES[function] = about
        return function

    return listed


def slopes(res):
    """The names of the rows of the table, without the intercepts."""
    names = res.summary_frame().index
    return names[names.str.match(r"(x\d+|d)(\[|$)")].tolist()


def figures(res, names=None, units=1.0):
    """The slopes and a contrast of them, with errors and covariances, in the original units."""
    names = names or slopes(res)
    table = res.summary_frame().loc[names]
    units = np.broadcast_to(units, len(names))
    some = pd.DataFrame([[1.0, -2.0, 0.5] / units[:3]], columns=names[:3])
    gap = res.contrast(some)
    covariance = np.asarray(res.cov_params(column=names[:4])) / np.outer(units[:4], units[:4])
    return {
        "params": np.append(table.coef / units, gap.params),
        "bse": np.append(table.std_err / np.abs(units), gap.bse),
        "covariance": covariance,
    }


def assert_same_figures(found, expected, tolerance=2e-5):
    """To within a share of a standard error."""
    errors = expected["bse"]
    np.testing.assert_allclose(
        found["params"] / errors, expected["params"] / errors, atol=tolerance
    )
    np.testing.assert_allclose(found["bse"], errors, rtol=tolerance)
    scale = np.outer(errors[:4], errors[:4])
    np.testing.assert_allclose(
        found["covariance"] / scale, expected["covariance"] / scale, atol=2 * tolerance
    )


def assert_same_estimates(res, case, units=1.0):
    names = slopes(case.results)
    assert sorted(slopes(res)) == sorted(names)
    assert_same_figures(figures(res, names, units), figures(case.results))
    assert res.df_resid == pytest.approx(case.results.df_resid)


def assert_same_answers(res, case, units=1.0):
    """The estimates, and all that comes from the draws too."""
    assert_same_estimates(res, case, units)
    names = slopes(case.results)
    ours, theirs = (each.t_test_max(names, alpha=0.2) for each in (res, case.results))
    assert ours.critical_value == pytest.approx(theirs.critical_value, rel=1e-4)
    np.testing.assert_allclose(
        res.stepdown(names).pvalues, case.results.stepdown(names).pvalues, atol=1e-4
    )


def long_contrast(res):
    """One of up to 14 slopes, which after a lasso is estimated as a whole."""
    names = sorted(slopes(res))[:14]
    return res.contrast(pd.DataFrame([np.cos(np.arange(len(names)))], columns=names))


def askable(case):
    """The results and what is made from them, each with the names of some of its rows.

    In place of a case, a rule may be handed a list of such pairs.
    """
    if isinstance(case, list):
        return case
    res, names = case.results, slopes(case.results)
    weights = pd.DataFrame(np.random.default_rng(0).standard_normal((3, 4)), columns=names[:4])
    made = [res.contrast(weights), hdsim.joint({"a": res, "b": res.contrast(weights)})]
    if not case.subject.regression:
        made.append(res.potential_means())
    elif "get_margeff" not in case.subject.refuses:
        made.append(res.get_margeff(variables=["x0", "x1"]))
    return [(res, names[::-1]), *((each, each.summary_frame().index.tolist()) for each in made)]


# One statistic, and one scale


@rule()
def a_lasso_runs_below_twenty_rows_per_column(case):
    res = case.results
    assert (
        res.penalty > 0 if case.subject.regression else res._combiner.penalized
    ) == case.has_lasso


@rule()
def the_max_test_the_intervals_and_the_stepdown_agree(case):
    rng = np.random.default_rng(1)
    for answers, G in askable(case):
        table = answers.summary_frame().loc[G]
        for alternative, spread in [
            ("two-sided", 0.6),
            ("two-sided", 2),
            ("larger", 1),
            ("smaller", 2),
        ]:
            question = {
                "alternative": alternative,
                "studentize": bool(rng.integers(2)),
                "alpha": rng.choice([0.01, 0.05, 0.29, 0.7]),
            }
            value = (table.coef + spread * table.std_err * rng.standard_normal(len(G))).to_numpy()
            test = answers.t_test_max(G, value, **question)
            lower, upper = np.asarray(answers.simultaneous_conf_int(G, **question)).T
            steps = answers.stepdown(G, value, **question)
            assert test.reject == ((value < lower) | (value > upper)).any()
            assert test.reject == bool(steps.rejected) == (test.pvalue <= question["alpha"])
            assert 0 < test.pvalue == pytest.approx(steps.pvalues.min())
            backwards = answers.stepdown(G[::-1], value[::-1], **question)
            np.testing.assert_array_equal(backwards.pvalues, steps.pvalues[::-1])


@rule()
def the_statistic_at_zero_is_tvalues_and_adjustment_keeps_its_order(case):
    for answers, G in askable(case):
        table = answers.summary_frame()
        np.testing.assert_allclose(np.ravel(answers.tvalues), table.statistic)
        np.testing.assert_allclose(np.ravel(answers.pvalues), table.pvalue)
        sizes, test = table.statistic[G].abs(), answers.t_test_max(G)
        assert (test.statistic, sizes[test.argmax]) == pytest.approx([sizes.max()] * 2)
        raw = table.pvalue[sizes.sort_values(ascending=False).index]
        adjusted = answers.stepdown(G).pvalues[raw.index]
        assert (np.diff(adjusted) >= -1e-12).all() and (adjusted >= raw).all()


@rule()
def what_passes_the_stepdown_passes_at_that_false_discovery_rate(case):
    for answers, G in askable(case):
        table = answers.summary_frame(G=G[:3])
        assert list(table.index) == G[:3]
        np.testing.assert_allclose(table.pvalue_fwer, answers.stepdown(G[:3]).pvalues)
        expected = np.minimum(fdrcorrection(table.pvalue)[1], table.pvalue_fwer)
        np.testing.assert_allclose(table.qvalue, expected)


@rule()
def a_family_of_one_is_pointwise_and_a_larger_one_is_no_bolder(case):
    for answers, G in askable(case):
        name, pointwise = G[0], answers.conf_int(0.1)
        pvalue = answers.summary_frame().pvalue[name]
        alone = answers.simultaneous_conf_int(name, alpha=0.1)
        np.testing.assert_allclose(alone.loc[name], pointwise.loc[name])
        assert answers.t_test_max(name).pvalue == pytest.approx(pvalue)
        assert answers.stepdown(name).pvalues[name] == pytest.approx(pvalue)
        families = (G[:1], G[:2], G)
        lower = [answers.simultaneous_conf_int(each, alpha=0.1).loc[name, 0] for each in families]
        assert lower == sorted(lower, reverse=True)


@rule(lambda case: not case.may_be_curved)
def intervals_are_the_estimate_and_a_multiple_of_its_error(case):
    for answers, G in askable(case):
        table = answers.summary_frame().loc[G]
        reach = answers.t_test_max(G, alpha=0.1).critical_value * table.std_err
        expected = np.column_stack([table.coef - reach, table.coef + reach])
        np.testing.assert_allclose(answers.simultaneous_conf_int(G, alpha=0.1), expected)
        multiples = (answers.conf_int(0.1).loc[G, 1] - table.coef) / table.std_err
        np.testing.assert_allclose(multiples, multiples.iloc[0])
        assert multiples.iloc[0] >= stats.norm.isf(0.05) - 1e-9


@rule()
def an_interval_holds_its_estimate_and_ends_where_its_test_rejects(case):
    for answers, G in askable(case):
        table = answers.summary_frame(0.1).loc[G]
        limits = table[["sim_lower", "ci_lower", "coef", "ci_upper", "sim_upper"]]
        assert (limits.to_numpy()[:, :-1] <= limits.to_numpy()[:, 1:]).all()
        for name, limit in limits.iloc[:3, [1, 3]].stack().items():
            if np.isfinite(limit):
                assert answers.t_test_max(name[0], limit).pvalue == pytest.approx(0.1)
        np.testing.assert_allclose(np.diag(answers.cov_params()), np.ravel(answers.bse) ** 2)


# Nothing else matters


@rule()
def the_order_of_calls_does_not_matter(case):
    res = case.results
    before = res.summary_frame()
    res.stepdown(alternative="larger", studentize=False)
    hdsim.joint([res, res])
    for handed_out in (
        res.params,
        res.bse,
        res.lasso_params if case.subject.regression else res.balance(),
        res.bootstrap_draws(),
        res.conf_int(),
    ):
        handed_out.iloc[:] = 0
    pd.testing.assert_frame_equal(res.summary_frame(), before, check_exact=True)


@rule()
def the_order_of_rows_and_the_type_of_a_label_do_not_matter(case):
    data = case.data().sample(frac=1, random_state=0)
    data = data.assign(
        firm=data.firm.map(lambda k: f"firm {7 * k % 101}"),
        market=pd.Categorical(-data.market),
        t=pd.Timestamp("2001-01-01") + pd.to_timedelta(data.t, "D"),
        year=data.year + 1990.0,
    )
    assert_same_answers(case.fit(data.rename(index=lambda k: f"row {k}")), case)


@rule()
def the_order_of_columns_does_not_matter(case):
    shuffled = np.random.default_rng(0).permutation(case.columns).tolist()
    assert_same_estimates(case.fit(case.data(), shuffled), case)


@rule()
def n_jobs_and_rng_move_no_estimate(case):
    res = case.fit(case.data(), n_jobs=2, rng=5)
    columns = ["coef", "std_err"]
    pd.testing.assert_frame_equal(
        res.summary_frame()[columns], case.results.summary_frame()[columns], check_exact=True
    )
    assert not res.bootstrap_draws().equals(case.results.bootstrap_draws())


@rule(lambda case: case.subject.regression)
def targets_change_no_estimate_unless_the_default_tightens_a_few(case):
    count = 21 if case.has_lasso and case.method == "calibrated" else 4
    res = case.fit(case.data(), targets=case.columns[:count][::-1])
    names = slopes(res)
    assert_same_figures(figures(res, names), figures(case.results, names))
    np.testing.assert_allclose(
        res.simultaneous_conf_int(names), case.results.simultaneous_conf_int(names), atol=1e-6
    )


@rule()
def the_units_and_origin_of_a_column_do_not_matter(case):
    data, rng, count = case.data(), np.random.default_rng(0), len(case.columns)
    factors = pd.Series(10 ** rng.uniform(-6, 6, count) * rng.choice([-1, 1], count), case.columns)
    data[case.columns] = (data[case.columns] + rng.normal(0, 20, count)) * factors
    units = [1 / factors.get(name.split("[")[0], 1.0) for name in slopes(case.results)]
    assert_same_answers(case.fit(data), case, np.array(units))


@rule(lambda case: case.subject.other_units is not None)
def the_units_and_origin_of_the_outcome_do_not_matter(case):
    change, factor = case.subject.other_units
    data = case.data()
    assert_same_answers(case.fit(data.assign(y=change(data.y))), case, factor)


@rule()
def the_scale_of_sampling_weights_does_not_matter(case):
    data = case.data()
    weights = 0.5 + (data.firm if case.subject.grouped else data.t).to_numpy() % 7 / 4
    one, two = (case.fit(data, model={"sampling_weights": k * weights}) for k in (1, 3e4))
    assert_same_figures(figures(two), figures(one))
    assert one.nobs == case.results.nobs and one.cov_type != "nonrobust"
    assert "sampling weights" in str(one.summary())


@rule()
def a_column_that_gets_dropped_does_not_matter(case):
    """On tall data they are so many that, were they counted, a lasso would run."""
    data = case.data()
    extra = {f"zero{k}": 0.0 for k in range(24)}
    extra |= {"copy": -2 * data.x1, "total": data.x0 - data[case.columns[-1]]}
    res = case.fit(data.assign(**extra), [*case.columns, *extra])
    assert set(res.dropped) == set(extra)
    assert_same_answers(res, case)


@rule()
def rows_that_get_dropped_do_not_matter(case):
    data = case.data()
    extra = data.sample(30, random_state=0).assign(x0=lambda rows: 9 * rows.x2)
    more = [extra[:10].assign(x1=np.nan, w=1), extra[10:20].assign(w=0), extra[20:].assign(w=2)]
    whole = pd.concat([*more, data.assign(w=1)], ignore_index=True)
    res = case.fit(whole, model={"freq_weights": "w", "subset": whole.w < 2})
    assert res.nobs == case.results.nobs
    assert_same_answers(res, case)


@rule(lambda case: case.covariance == "cluster")
def rows_that_lack_a_label_do_not_matter(case):
    data = case.data()
    whole = pd.concat([data, data[::3].assign(firm=np.nan, x0=1.0)], ignore_index=True)
    assert_same_answers(case.fit(whole), case)


# The same data, said another way


@rule()
def frequency_weights_are_repeated_rows(case):
    data = case.data()
    counts = 1 + np.random.default_rng(0).binomial(2, 0.25, len(data))
    weighted = case.fit(data, model={"freq_weights": counts})
    repeated = case.fit(data.loc[data.index.repeat(counts)].reset_index(drop=True))
    assert_same_figures(figures(weighted), figures(repeated))
    assert (weighted.nobs, weighted.df_resid) == pytest.approx((repeated.nobs, repeated.df_resid))


def _from_arrays(case, data, convert=lambda X: X):
    X = data[case.columns]
    X = X.assign(Intercept=1.0)[["Intercept", *case.columns]] if case.subject.has_intercept else X
    return case.subject.from_arrays(case.subject.model, data, convert(X), **case.subject.keywords)


@rule()
def a_formula_is_its_arrays(case):
    data = case.data()
    assert_same_answers(_from_arrays(case, data).fit(**case.options(data)), case)


@rule()
def sparse_columns_are_dense_ones(case):
    data = case.data()
    res = _from_arrays(case, data, lambda X: sparse.csr_array(X.to_numpy())).fit(
        **case.options(data)
    )
    np.testing.assert_allclose(res.summary_frame(), case.results.summary_frame(), atol=1e-6)


@lru_cache(maxsize=1)
def _with_dummies(case):
    """A panel with its effects as unpenalized columns, and directions that need no folds."""
    data, dummies = case.data(), [f"C({name})" for name in case.subject.absorbed]
    options = {"targets": case.columns[:4]}
    if case.has_lasso and case.method != "calibrated":
        options["nodewise_penalty"] = 0.2  # folds keep the levels of an absorbed factor whole
    model = case.model(data, [*case.columns, *dummies], "y ~ {}", unpenalized=dummies)
    return figures(model.fit(**case.options(data, **options))), figures(case.fit(data, **options))


@rule(lambda case: bool(case.subject.absorbed))
def absorbed_effects_give_the_estimates_of_their_dummies(case):
    dense, absorbed = _with_dummies(case)
    np.testing.assert_allclose(dense["params"], absorbed["params"], atol=1e-7)


@rule(lambda case: bool(case.subject.absorbed))
def absorbed_effects_give_the_errors_of_their_dummies(case):
    assert_same_figures(*_with_dummies(case))


@rule(lambda case: case.covariance == "HC1")
def clusters_of_one_row_are_heteroskedastic_errors(case):
    data = case.data()
    clusters = {"cov_type": "cluster", "cov_kwds": {"groups": data.t}}
    assert_same_estimates(case.fit(data, **clusters), case)


# The same estimate, asked another way


def _assert_same_rows(found, res, names):
    table, covariance = res.summary_frame().loc[names], res.cov_params(column=names)
    np.testing.assert_allclose(np.ravel(found.params), table.coef, atol=1e-9)
    np.testing.assert_allclose(np.ravel(found.pvalues), table.pvalue, atol=1e-9)
    scale = np.outer(table.std_err, table.std_err)
    np.testing.assert_allclose(found.cov_params() / scale, covariance / scale, atol=1e-7)
    np.testing.assert_allclose(
        found.simultaneous_conf_int(), res.simultaneous_conf_int(names), atol=1e-8
    )


@rule()
def a_coefficient_is_its_unit_contrast(case):
    names = slopes(case.results)
    units = pd.DataFrame(np.eye(len(names)), names, names)
    _assert_same_rows(case.results.contrast(units), case.results, names)


@rule()
def a_joint_family_of_one_fit_is_that_fit(case):
    names = slopes(case.results)
    _assert_same_rows(hdsim.joint([case.results], names), case.results, names)


@rule()
def a_fit_is_perfectly_correlated_with_itself_in_a_joint_family(case):
    names = slopes(case.results)[:4]
    own = np.asarray(case.results.cov_params(column=names))
    both = hdsim.joint([case.results, case.results], names).cov_params()
    np.testing.assert_allclose(both, np.tile(own, (2, 2)), atol=1e-7 * own.max())


@rule()
def a_loaded_file_is_the_fit(case):
    res, file = case.results, io.BytesIO()
    res.save(file)
    for again in (DebiasedLassoResults.load(file), pickle.loads(pickle.dumps(res))):
        assert type(again) is type(res) and str(again.summary()) == str(res.summary())
        assert_same_answers(again, case)
        questions = [lambda each: hdsim.joint([each, res], slopes(res)[0]).cov_params()]
        if not case.subject.regression:
            questions.append(lambda each: each.balance())
            questions.append(lambda each: each.potential_means().summary_frame())
        else:
            assert (again.df_resid, again.df_model) == (res.df_resid, res.df_model)
            np.testing.assert_allclose(again.diagnostics().bias, res.diagnostics().bias)
            questions.append(lambda each: each.predict())
            questions.append(lambda each: long_contrast(each).summary_frame())
        if case.subject.regression and "get_margeff" not in case.subject.refuses:
            questions.append(lambda each: each.get_margeff().summary_frame())
        for question in questions:
            np.testing.assert_allclose(question(again), question(res), atol=1e-10)


@rule()
def labels_of_any_type_are_the_same_in_a_file(case):
    data, file = case.data(), io.BytesIO()
    months = pd.period_range("1990-01", periods=len(data), freq="M")
    data = data.assign(
        firm=[Decimal(k) / 10 for k in data.firm],
        market=[(UUID(int=k), b"a") for k in data.market],
        year=pd.to_timedelta(data.year, "D").astype(object),
        month=months[data.month].astype(object),
        t=[Fraction(k, 3) for k in data.t],
    ).set_axis([UUID(int=k) for k in data.index])
    res, fewer = case.fit(data), case.fit(data[:-1])
    assert_same_estimates(res, case)
    res.save(file)
    found, expected = (
        hdsim.joint([x, fewer], slopes(res)[0]) for x in (DebiasedLassoResults.load(file), res)
    )
    np.testing.assert_allclose(found.cov_params(), expected.cov_params(), atol=1e-10)


@rule()
def a_nonlinear_contrast_that_is_linear_is_that_contrast(case):
    res, names = case.results, slopes(case.results)
    first, second = (res.summary_frame().index.get_loc(name) for name in names[:2])
    found = res.contrast_nonlinear(lambda b: np.ravel(b)[first] - 2 * np.ravel(b)[second])
    expected = res.contrast(pd.DataFrame([[1.0, -2.0]], columns=names[:2]))
    np.testing.assert_allclose(
        found.summary_frame(), expected.summary_frame(), rtol=1e-6, atol=1e-8
    )


@rule(lambda case: case.subject.regression)
def a_long_contrast_does_not_depend_on_the_order_or_origin_of_columns(case):
    data = case.data()
    data[case.columns] += np.arange(len(case.columns))
    found, expected = map(long_contrast, (case.fit(data, case.columns[::-1]), case.results))
    np.testing.assert_allclose(found.params, expected.params, atol=1e-3 * expected.bse.iloc[0])
    np.testing.assert_allclose(found.bse, expected.bse, rtol=1e-3)


@rule(lambda case: case.subject.margin_is_slope)
def a_linear_models_margin_is_its_slope(case):
    names = slopes(case.results)
    _assert_same_rows(case.results.get_margeff(), case.results, names)


# The peer


@rule(lambda case: not case.has_lasso)
def with_twenty_rows_per_column_the_figures_are_the_peers(case):
    res, told = case.results, case
    if case.covariance == "nonrobust" and "of the sandwich kind" in str(res.summary()):
        told = replace(case, covariance="HC0")
    peer = case.subject.peer(told, case.data())
    table = res.summary_frame().loc[slopes(res)]
    errors = table.std_err.to_numpy()
    np.testing.assert_allclose(table.coef / errors, peer.params / errors, atol=peer.atol)
    if peer.bse is not None:
        np.testing.assert_allclose(errors, peer.bse, rtol=peer.rtol)
    assert res.df_resid == peer.df_resid


# Its manners


def _refusals(owner, calls):
    """The public members that refuse. The others give finite answers."""
    refused = set()
    for name in sorted((name for name in dir(owner) if name[0] != "_"), key="remove_data".__eq__):
        try:
            answer = getattr(owner, name)
            if inspect.ismethod(answer):
                answer = calls.get(name, lambda method: method())(answer)
        except (NotImplementedError, ValueError) as error:
            assert name in str(error)
            refused.add(name)
        else:
            if hasattr(answer, "summary_frame") and "hdsim" in type(answer).__module__:
                answer = answer.summary_frame()
            if isinstance(answer, pd.DataFrame):
                answer = open_limits_closed(answer.select_dtypes("number"))
            if isinstance(answer, float | np.ndarray | pd.Series | pd.DataFrame):
                assert np.isfinite(np.asarray(answer, dtype=float)).all(), name
    return refused


@rule()
def every_public_member_answers_or_refuses_by_name(case):
    data, file = case.data(), io.BytesIO()
    data["g"] = np.resize(list("abcabca"), len(data))
    res = case.fit(data, [*case.columns, "g"])
    res.save(file)
    options = {key: value for key, value in case.options(data).items() if key != "targets"}
    formula = case.subject.formula.format("x0")
    of_model = {
        "fit": lambda method: None,  # which made res
        "from_formula": lambda method: method(formula, data, **case.subject.keywords),
        "predict": lambda method: method(getattr(res, "lasso_params", None)),
        "three_step_test": lambda method: method(split=0.5, size=4, **options),
    }
    restriction = " = ".join(slopes(res)[1:3])
    of_results = {
        **dict.fromkeys(["t_test", "wald_test", "f_test", "contrast"], lambda m: m(restriction)),
        **dict.fromkeys(["contrast_pairwise", "contrast_curve"], lambda method: method("g")),
        "save": lambda method: method(io.BytesIO()),
        "load": lambda method: method(file),
        "plot_simultaneous": lambda method: method(ax=Figure().subplots(), top=3),
        "contrast_nonlinear": lambda method: method(lambda b: np.exp(np.ravel(b)[-1])),
        "sensitivity": lambda method: method(slopes(res)[0], benchmark="g"),
        **({} if case.subject.regression else {"contrast_pairwise": lambda method: method()}),
        "plot_balance": lambda method: method(Figure().subplots()),
        "survival_band": lambda method: method(data[:2]),
        "t_test_max_groups": lambda method: method({"a": "g"}),
    }
    # A model predicts only where params are all that a prediction needs.
    refused = _refusals(res.model, of_model) - {"predict"} | _refusals(res, of_results)
    inherited = {"initialize", "llf", "t_test_pairwise"} if case.subject.regression else set()
    assert refused == inherited | case.subject.refuses | (
        set() if case.subject.has_sensitivity else {"sensitivity"}
    )


@rule()
def editing_the_data_afterwards_changes_nothing(case):
    data = case.data()
    untouched, weights = data.copy(), np.ones(len(data))
    models = [case.model(data, freq_weights=weights), _from_arrays(case, data)]
    options = case.options(untouched)
    pd.testing.assert_frame_equal(data, untouched)
    data.iloc[:] = data.iloc[::-1].to_numpy()
    weights *= 3
    for model in models:
        res = model.fit(**options)
        assert_same_answers(res, case)
        found, expected = (
            each.predict() if case.subject.regression else each.balance()
            for each in (res, case.results)
        )
        np.testing.assert_allclose(found, expected, rtol=1e-6, atol=1e-8)


@rule()
def summary_col_and_stargazer_take_the_results(case):
    res = case.results
    first = res.summary_frame().loc[slopes(res)[0]]
    assert f"{first.coef:.4f}" in str(summary_col([res, res]))
    table = pytest.importorskip("stargazer.stargazer").Stargazer([res])
    assert f"({first.std_err:.3f})" in table.render_html()


@rule()
def maketables_takes_the_results(case):
    res = case.results
    first = res.summary_frame().loc[slopes(res)[0]]
    table = pytest.importorskip("maketables").ETable([res.table_column(top=200)])
    assert f"{first.coef:.3f}" in table.df.to_string()
