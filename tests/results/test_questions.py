import re

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats
from statsmodels.stats.multitest import fdrcorrection, multipletests

from hdsim import DebiasedLassoModel, HdsimWarning
from hdsim.simulation import make_design
from tests.helpers import FAST, fit, frame

DATA = frame(90, 100, size=1.2).assign(g=np.resize(list("abcd"), 90), age=np.linspace(20, 60, 90))
DATA["y"] += 2.5 * (DATA.g == "c")
DUMMIES = ["C(g)[T.b]", "C(g)[T.c]", "C(g)[T.d]"]


@pytest.fixture(scope="module")
def res():
    return fit(DATA, "y ~ C(g) + x1:x2 + bs(age, df=4) + . - age", n_boot=499)


@pytest.mark.parametrize(
    ("G", "names"),
    [
        ("x5", ["x5"]),
        ("C( g )", DUMMIES),
        ("x2:x1", ["x1:x2"]),
        (["x9", "C(g)", "x9"], ["x9", *DUMMIES]),
        (pd.Index(["x3", "x1"]), ["x3", "x1"]),
        ([2, 0, -1], [DUMMIES[1], "Intercept", "x99"]),
        (np.array([3]), DUMMIES[2:]),
        (slice(1, 4), DUMMIES),
        (slice("x7", "x9"), ["x7", "x8", "x9"]),
        (np.arange(109) == 2, DUMMIES[1:2]),
        (re.compile("^x9[12]$"), ["x91", "x92"]),
    ],
)
def test_every_way_of_choosing_coefficients(res, G, names):
    assert list(res.simultaneous_conf_int(G).index) == names


def test_positions_count_exog_whatever_the_targets():
    few = fit(DATA, targets=["x7", "x2"])
    position = few.model.exog_names.index("x2")
    assert list(few.simultaneous_conf_int([position]).index) == ["x2"]
    assert list(few.simultaneous_conf_int(slice(None)).index) == ["x2", "x7"]
    assert list(few.simultaneous_conf_int(few.params == few.params["x7"]).index) == ["x7"]
    with pytest.raises(ValueError, match="x3, which is not among the targets"):
        few.stepdown("x3")
    with pytest.raises(ValueError, match="needs Intercept"):
        fit(DATA, "y ~ x0 + x1", targets="x1").get_prediction(DATA)


@pytest.mark.parametrize(
    ("arguments", "keywords", "message"),
    [
        (([],), {}, "G is empty"),
        (("x500",), {}, "Did you mean 'x50'"),
        (([True, False],), {}, "mask of length 2"),
        ((0.1,), {}, "alpha=0.1"),
        (([500],), {}, "position 500"),
        ((), {"alpha": 95}, "between 0 and 1"),
        ((), {"alpha": 1e-4}, "n_boot=9999"),
        ((["x1", "x2"], [1, 2, 3]), {}, "value has length 3"),
        ((), {"alternative": "greater"}, "'larger'"),
        ((), {"studentize": "no"}, "True or False"),
        ((), {"distribution": "extreme-value", "alternative": "larger"}, "two-sided"),
    ],
)
def test_bad_questions(res, arguments, keywords, message):
    with pytest.raises((ValueError, TypeError), match=message):
        res.t_test_max(*arguments, **keywords)


def test_critical_values_follow_from_the_draws():
    res = fit(DATA, method="multiplier", n_boot=199)
    draws, estimates = res.bootstrap_draws(), res.params[1:]
    for side, turn in (("two-sided", abs), ("larger", lambda v: v), ("smaller", lambda v: -v)):
        for studentize, unit in ((True, res.bse[1:]), (False, 90**-0.5)):
            test = res.t_test_max(alternative=side, studentize=studentize)
            assert test.critical_value == pytest.approx(
                np.sort(turn(draws / unit).max(axis=1))[-10]
            )
            assert test.statistic == pytest.approx(turn(estimates / unit).max())
            assert test.argmax == turn(estimates / unit).idxmax()


def test_null_values_by_name(res):
    assert res.t_test_max(["x0", "x3"], res.params).statistic == 0
    assert res.t_test_max(["x0", "x3"], {"x3": -1.2, "x0": 1.2}) == res.t_test_max(
        ["x0", "x3"], [1.2, -1.2]
    )


def test_the_extreme_value_approximation_counts_g(res):
    G = res.params.index[-60:]
    limits = res.simultaneous_conf_int(G, distribution="extreme-value")
    square = 2 * np.log(60) - np.log(np.log(60)) - np.log(np.pi) - 2 * np.log(-np.log(0.95))
    np.testing.assert_allclose(limits[1], (res.params + np.sqrt(square) * res.bse)[G])
    with pytest.warns(HdsimWarning, match="only 3 coefficients"):
        res.t_test_max("C(g)", distribution="extreme-value")


def test_support_recovery_counts_all_penalized_columns():
    few = fit(DATA, model={"unpenalized": "g"}, targets=["x0", "x3", "x4"])
    assert few.recover_support() == ["x0", "x3"]
    edge = few.tvalues["x0"] ** 2 / np.log(101)
    assert few.recover_support("x0", tau=edge * 0.999) == ["x0"]
    assert few.recover_support("x0", tau=edge * 1.001) == []


def test_terms_and_groups_are_max_tests_adjusted_across_rows(res):
    terms = res.t_test_max_terms()
    assert set(terms.index[terms.reject]) == {"C(g)", "x0", "x3"}
    assert "Intercept" not in terms.index
    assert (terms.pvalue_fwer >= terms.pvalue).all()
    own = res.t_test_max("bs(age, df=4)")
    assert terms.loc["bs(age, df=4)", ["n_tested", "statistic", "argmax", "pvalue"]].tolist() == [
        4,
        own.statistic,
        own.argmax,
        own.pvalue,
    ]
    singles = res.t_test_max_groups({name: name for name in res.params.index[1:]})
    np.testing.assert_allclose(singles.pvalue_fwer, res.stepdown().pvalues)
    groups = res.t_test_max_groups({"a": ["x0", "x8", "BRCA1"], "b": {"x8", "x9"}, "gone": ["p53"]})
    assert groups[["n_tested", "n_skipped"]].to_numpy().tolist() == [[2, 1], [2, 0], [0, 1]]
    assert groups.reject.tolist() == [True, False, False]
    assert groups.loc["gone", "pvalue"] == 1


def test_contrasts_from_text_a_matrix_and_a_frame_agree(res):
    named = pd.DataFrame({"x0": [1, 0], "x3": [-1, 2]}, index=["gap", "twice"])
    matrix = named.reindex(columns=res.params.index, fill_value=0).to_numpy()
    expected = res.contrast(matrix).summary_frame().to_numpy()
    for R in (named, "x0 - x3, 2*x3", ["x0 = x3", "2*x3"], {"gap": "x0 - x3", "twice": "2*x3"}):
        np.testing.assert_allclose(res.contrast(R).summary_frame(), expected)
    assert list(res.contrast("x0 - x3, 2*x3 = 1").params.index) == ["x0 - x3", "2 x3 = 1"]
    assert res.contrast("x3 = 1").params.iloc[0] == pytest.approx(res.params["x3"] - 1)
    np.testing.assert_allclose(
        res.contrast(named).bootstrap_draws(),
        res.bootstrap_draws(slice(None)) @ matrix.T,
        atol=1e-10,
    )
    np.testing.assert_allclose(
        res.t_test(matrix).sd ** 2, np.diag(matrix @ res.cov_params().to_numpy() @ matrix.T)
    )
    for R, message in (
        ("x0 - x333", "x333"),
        (matrix[:, 1:], "shape"),
        (0 * matrix, "row of zeros"),
    ):
        with pytest.raises(ValueError, match=message):
            res.contrast(R)


@pytest.mark.parametrize("term", ["g", "C(g, Sum)"])
def test_pairwise_differences_are_tukeys_in_a_one_way_layout(term):
    pairs = fit(DATA, f"y ~ {term}", penalty=0, n_boot=40_000).contrast_pairwise(term)
    tukey = sm.stats.multicomp.pairwise_tukeyhsd(DATA.y, DATA.g)
    assert list(pairs.params.index[:3]) == ["b - a", "c - a", "d - a"]
    np.testing.assert_allclose(pairs.params, tukey.meandiffs)
    np.testing.assert_allclose(pairs.simultaneous_conf_int(), tukey.confint, atol=0.02)


def test_a_curve_is_the_difference_of_predictions_and_lies_within_scheffes_band():
    formula = "y ~ bs(age, df=4) + x0 + C(g):x3"
    res, theirs = (
        fit(DATA, formula, penalty=0, n_boot=4999),
        sm.OLS.from_formula(formula, DATA).fit(),
    )
    at = np.array([20, 30, 45, 60.0])
    predicted = theirs.predict(pd.DataFrame({"age": at, "x0": 0, "x3": 0, "g": "a"}))
    np.testing.assert_allclose(
        res.contrast_curve("bs(age, df=4)", at, reference=30).params,
        np.delete(predicted - predicted[1], 1),
    )
    critical = res.contrast_curve("bs(age, df=4)").t_test_max().critical_value
    assert 2.3 < critical < np.sqrt(4 * stats.f.isf(0.05, 4, res.df_resid))
    slopes = res.contrast_curve("x3:C(g)", reference="b").params
    assert slopes.to_dict() == pytest.approx(
        {k: theirs.params[f"C(g)[{k}]:x3"] - theirs.params["C(g)[b]:x3"] for k in "acd"}
    )


def test_the_mean_at_the_mean_row_is_the_mean_outcome():
    data = frame(50, 300) + 7
    predicted = fit(data).get_prediction(data.mean().to_frame().T).summary_frame().iloc[0]
    assert predicted["mean"] == pytest.approx(data.y.mean())
    assert predicted["mean_se"] < 0.25


def test_the_summary_frame_carries_every_answer(res):
    table = res.summary_frame(0.1).drop("Intercept")
    np.testing.assert_array_equal(
        table[["sim_lower", "sim_upper"]], res.simultaneous_conf_int(alpha=0.1)
    )
    np.testing.assert_array_equal(table.pvalue_fwer, res.stepdown().pvalues)
    np.testing.assert_allclose(table.qvalue, multipletests(table.pvalue, method="fdr_bh")[1])
    logit = fit(frame(kind="logit"), kind="logit")
    np.testing.assert_allclose(
        logit.summary_frame(exponentiate=True)[["ci_lower", "ci_upper"]], np.exp(logit.conf_int())
    )
    with pytest.raises(ValueError, match="log, logit"):
        res.summary_frame(exponentiate=True)


def test_diagnostics_match_their_definitions():
    data = frame(60, 80).assign(x9=lambda d: d.x40 + 0.2 * d.x9, few=(np.arange(60) < 8) * 1.0)
    res = fit(data, model={"unpenalized": "x1"}, n_boot=499)
    table, X = res.diagnostics(), res.model.exog
    assert table.loc["x9", "partner"] == "x40" and table.loc["x9", "explained"] > 0.9
    assert table.loc["few", "effective_rows"] == pytest.approx(10.5, abs=0.5)
    np.testing.assert_allclose(table.bias_ratio, table.bias / res.bse)
    assert table.bias_ratio.between(0.01, 1).all()
    leaks = pd.DataFrame(res.precision.to_array() @ X.T @ X / 60, table.index, table.index)
    sizes = {
        name: np.std(sm.OLS(data[name], X[:, [0, 2]]).fit().resid)
        for name in ("x9", "x40", "x0", "x2")
    }
    assert table.loc["x9", "leak"] == pytest.approx(
        leaks.loc["x9", "x40"] * sizes["x9"] / sizes["x40"]
    )
    partner = table.loc["x1", "partner"]
    assert table.loc["x1", "leak"] == pytest.approx(
        leaks.loc["x1", partner] * np.std(data.x1) / sizes[partner]
    )
    ols = fit(frame(60, 5), penalty=0)
    assert not ols.diagnostics().bias.any()
    others = sm.OLS.from_formula("x2 ~ x0 + x1 + x3 + x4", frame(60, 5)).fit()
    assert ols.diagnostics().loc["x2", "explained"] == pytest.approx(others.rsquared)


def test_a_fit_that_uses_most_degrees_of_freedom_is_called_strained():
    with pytest.warns(HdsimWarning, match="strained"):
        assert "strained" in str(fit(DATA, penalty=0.01).summary())


class TestThreeStep:
    def model(self, **keywords):
        return DebiasedLassoModel.from_formula("y ~ .", frame(150, 400, size=2), **keywords)

    @pytest.mark.parametrize(
        ("size", "count"), [(None, 119), ("n/log(n)", 25), (10, 10), (10**6, 400)]
    )
    @pytest.mark.parametrize("screening", ["marginal", "iterative"])
    def test_sizes_and_names(self, size, count, screening):
        test = self.model().three_step_test(size=size, screening=screening, **FAST)
        assert len(test.screened) == count
        assert test.reject and test.argmax in ("x0", "x3")

    def test_marginal_screening_keeps_the_largest_correlations_on_the_other_rows(self):
        test = self.model().three_step_test(size=15, **FAST)
        first = frame(150, 400, size=2).drop(test._second_part.resid.index)
        assert len(first) == 30
        assert set(test.screened) == set(
            first.drop(columns="y").corrwith(first.y).abs().nlargest(15).index
        )

    def test_a_group_that_is_screened_out_has_statistic_0_and_pvalue_1(self):
        kept = self.model().three_step_test(size=5, **FAST).screened
        test = self.model().three_step_test(
            [f"x{j}" for j in range(50) if f"x{j}" not in kept], size=5, **FAST
        )
        assert (test.statistic, test.pvalue, test.reject, test.screened) == (0, 1, False, kept)

    def test_unpenalized_columns_are_kept_and_clusters_stay_whole(self):
        groups = pd.Series(np.arange(150) % 30)
        test = self.model(unpenalized="x77").three_step_test(
            size=5, cov_type="cluster", cov_kwds={"groups": groups}, **FAST
        )
        assert "x77" in test.screened and len(test.screened) == 6
        assert set(groups[test._second_part.resid.index].value_counts()) == {5}

    def test_many_splits_are_combined(self):
        test = self.model().three_step_test(size=20, n_splits=6, n_boot=499)
        ordered = np.sort(test.split_pvalues)
        assert test.pvalue == pytest.approx(
            (1 + np.log(20)) * np.min(ordered * 6 / np.arange(1, 7))
        )
        assert "6 splits" in repr(test)

    def test_a_misspelt_option_is_an_error(self):
        with pytest.raises(TypeError, match="Did you mean 'n_boot'"):
            self.model().three_step_test(nboot=99)

    def test_an_alpha_that_the_combined_splits_cannot_reach_is_an_error(self):
        with pytest.raises(ValueError, match="n_boot=399"):
            self.model().three_step_test(n_splits=5, alpha=0.01, **FAST)


def test_no_finding_of_the_stepdown_fails_at_that_false_discovery_rate():
    X = make_design(400, 15, correlation=0.3, rng=0)
    res = DebiasedLassoModel(0.2 * X[:, 0] + make_design(400, 1, rng=1)[:, 0], X).fit()
    rows = np.eye(15)[[0] + [1] * 14] + 0.01 * np.eye(15)  # in effect, a family of two
    table = res.contrast(rows).summary_frame()
    assert (table.qvalue <= table.pvalue_fwer).all()
    assert table.qvalue.iloc[0] < 0.5 * fdrcorrection(table.pvalue)[1][0]
