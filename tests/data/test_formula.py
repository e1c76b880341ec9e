import numpy as np
import pandas as pd
import patsy
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hdsim import DebiasedLassoModel, HdsimWarning
from tests.helpers import assert_same, fit, frame


def table(n, seed):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(rng.uniform(1, 2, (n, 4)), columns=["y", "a", "b", "c"])
    return data.assign(
        g=pd.Series(np.resize(["u", "w", "v"], n), dtype=object),
        h=pd.Categorical(rng.permutation(np.resize(["lo", "hi"], n)), ["lo", "hi"]),
        k=rng.permutation(np.resize([3, 1, 2], n)),
        t=np.resize([True, True, False, False, True], n),
    )


DATA, NEW = table(40, 0), table(12, 1).assign(c=1.5)
ATOMS = [
    *"abcghkt",
    "C(k)",
    "C(g, Sum)",
    "C(k, Poly)",
    "C(g, Treatment('w'))",
    "np.log(a)",
    "I(b ** 2)",
]
ATOMS += ["center(a)", "standardize(b)", "bs(c, df=4)", "cr(a, df=3)", "I(a > 1.5)"]
expressions = st.recursive(
    st.sampled_from(ATOMS),
    lambda inner: st.one_of(
        st.tuples(inner, st.sampled_from("+++-:*/"), inner).map(
            lambda parts: "({} {} {})".format(*parts)
        ),
        inner.map("({} + b + g) ** 2".format),
    ),
    max_leaves=5,
)


@settings(max_examples=150)
@given(expressions, st.sampled_from(["", " - 1", " + 0", " + 1", " - 0"]))
def test_random_formulas_give_patsys_columns_in_the_fit_and_on_new_rows(right, intercept):
    formula = f"y ~ k + {right}{intercept}"
    _, theirs = patsy.dmatrices(formula, DATA)
    model = DebiasedLassoModel.from_formula(formula, DATA)
    assert model.exog_names == theirs.design_info.column_names
    np.testing.assert_allclose(model.exog, theirs, atol=1e-12)
    np.testing.assert_allclose(
        model._spec.dataset.coding.matrix(NEW), patsy.dmatrix(theirs.design_info, NEW), atol=1e-12
    )


@pytest.mark.parametrize(
    ("short", "long"),
    [
        ("y ~ .", "y ~ a + b + g + k"),
        ("np.log(y) ~ . - b", "np.log(y) ~ a + g + k"),
        ("y ~ C(k) + .", "y ~ C(k) + a + b + g"),
        ("y ~ .**2", "y ~ (a + b + g + k)**2"),
        ("y ~ a * (. - a) - 1", "y ~ a * (b + g + k) - 1"),
    ],
)
def test_the_dot_is_every_other_column(short, long):
    model = DebiasedLassoModel.from_formula(short, DATA[["y", "a", "b", "g", "k"]])
    assert model.exog_names == patsy.dmatrices(long, DATA)[1].design_info.column_names


def test_thousands_of_terms_can_be_written_out():
    data = frame(10, 3000)
    model = DebiasedLassoModel.from_formula("y ~ " + " + ".join(data.columns[:-1]), data)
    np.testing.assert_array_equal(model.exog[:, 1:], data.iloc[:, :-1])


def test_awkward_names_are_taken_as_they_are_and_never_evaluated():
    names = ["a-b", "1st", "my var", "C", "Q", "I", "class", "print(1/0)", "it's", "a:b"]
    data = frame(60, 11).set_axis([*names, "Intercept", "y"], axis=1)
    res = fit(data)
    assert list(res.params.index) == ["Intercept", *names, "Q('Intercept')"]
    np.testing.assert_allclose(res.params, fit(frame(60, 11)).params)
    assert "a-b" not in fit(data, "y ~ . - Q('a-b') + I(Q('my var') ** 2)").params
    np.testing.assert_allclose(res.predict(data), res.fittedvalues)
    assert res.t_test("a-b - 1st").effect[0] == pytest.approx(res.params["a-b"] - res.params["1st"])


def test_the_callers_functions_and_arrays_are_found_and_lose_rows_with_the_data():
    def double(x):
        return 2 * x

    outside, data = np.arange(40.0) % 7, DATA.assign(a=DATA.a.where(DATA.index != 3))
    model = DebiasedLassoModel.from_formula("y ~ double(a) + outside", data, subset=data.index > 0)
    np.testing.assert_array_equal(
        model.exog[:, 1:], np.delete(np.c_[double(data.a), outside], [0, 3], axis=0)
    )
    with pytest.raises(ValueError, match="double"):
        DebiasedLassoModel.from_formula("y ~ double(a)", data, eval_env=-1)


def test_one_missing_value_under_a_stateful_transform_costs_one_row():
    formula, data = "y ~ center(a) + bs(b, df=4) + g", DATA.copy()
    data.loc[5, "a"] = data.loc[9, "b"] = np.nan
    assert_same(fit(data, formula), fit(data.dropna(), formula))


def test_a_lag_is_taken_before_rows_are_dropped():
    data = DATA.assign(b=DATA.b.where(DATA.index != 10))
    model = DebiasedLassoModel.from_formula("y ~ a.shift(1) + b", data)
    np.testing.assert_array_equal(model.exog, patsy.dmatrices("y ~ a.shift(1) + b", data)[1])


def test_unused_levels_are_removed_before_coding():
    spare = DATA.assign(g=pd.Categorical(DATA.g, ["never", "u", "v", "w", "nor"]))
    assert_same(fit(spare, "y ~ g + a"), fit(DATA, "y ~ g + a"))


def test_predict_gives_one_value_for_each_row_by_name():
    res = fit(DATA, "y ~ center(a) + bs(b, df=4) + g")
    new = DATA.iloc[[7, 2, 30, 11], ::-1].copy()
    new.loc[2, "g"], new.loc[30, "b"] = None, 9.0
    with pytest.warns(HdsimWarning, match="outside the range"):
        predicted = res.predict(new)
    pd.testing.assert_series_equal(
        predicted, res.fittedvalues[new.index].mask(new.index.isin([2, 30]))
    )
    assert res.predict(DATA.loc[7]).iloc[0] == pytest.approx(res.fittedvalues[7])
    assert res.predict(DATA.loc[7].to_dict()).iloc[0] == pytest.approx(res.fittedvalues[7])
    np.testing.assert_allclose(res.predict(res.model.exog, transform=False), res.fittedvalues)
    with pytest.raises(ValueError, match="g has the unseen level 'z'"):
        res.predict(DATA.assign(g="z"))
    with pytest.raises(ValueError, match="'a' is not a column"):
        res.predict(DATA.drop(columns="a"))


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y ~ a + bb", "'bb' is not a column.*Did you mean 'b'"),
        ("y ~ . - gg", "'gg' is not a column"),
        ("y ~ log(a)", r"calls log\(\)"),
        ("y ~ a +", "cannot be read"),
        ("a + b", "needs an outcome"),
        ("y ~ 2 * a", r"inside I\("),
        ("y ~ 0", "no columns"),
        ("y ~ my var", "Q\\("),
        ("y ~ np.log(k - 1)", "is infinite in row"),
        ("y + a ~ b", "2 columns"),
        ("g ~ a", "text or categories"),
    ],
)
def test_a_bad_formula_gets_an_error_that_says_why(formula, message):
    with pytest.raises(ValueError, match=message):
        DebiasedLassoModel.from_formula(formula, DATA, eval_env={"np": np})


@pytest.mark.parametrize("formula", ["y ~ .**3", "y ~ .**2", "y ~ .*."])
def test_a_formula_too_large_for_memory_is_refused_before_it_is_expanded(formula, monkeypatch):
    monkeypatch.delattr("hdsim._data.formula.terms._Algebra._products")
    with pytest.raises(ValueError, match=r"expands to [\d,]{9,} columns.* GB"):
        DebiasedLassoModel.from_formula(formula, frame(20, 4000))


@pytest.mark.parametrize(
    "transform", ["center(np.log(z))", "bs(np.log(z), df=4)", "cr(np.log(z), df=3) - 1"]
)
def test_values_that_code_makes_undefined_cost_only_their_rows(transform):
    data, formula = DATA.assign(z=DATA.a - 1.1), f"y ~ {transform}"
    some, clean = (DebiasedLassoModel.from_formula(formula, d) for d in (data, data[data.z > 0]))
    np.testing.assert_allclose(some.exog, clean.exog)


def test_one_variables_use_does_not_change_how_another_is_read():
    data = DATA.assign(b=DATA.b.where(DATA.index > 4), s=DATA.k.astype(str))
    assert len(DebiasedLassoModel.from_formula("y ~ I((b > 1.5) * a.shift(1))", data).exog) == 35
    model = DebiasedLassoModel.from_formula("y ~ I(s * (g == 'u'))", data)
    np.testing.assert_array_equal(model.exog[:, 1], DATA.k * (DATA.g == "u"))


def test_the_callers_matrices_and_frames_lose_rows_with_the_data():
    data, X = DATA.assign(c=DATA.c.where(DATA.index != 3)), DATA[["a", "b"]].to_numpy()
    model = DebiasedLassoModel.from_formula("data.y ~ X + c", data)
    assert model.exog_names == ["Intercept", "X[0]", "X[1]", "c"]
    np.testing.assert_array_equal(model.exog[:, 1:3], np.delete(X, 3, axis=0))


def test_new_rows_are_read_as_the_fits_were():
    data = DATA.assign(g=DATA.g.map({"u": "4", "v": "front", "w": "rear"}))
    res = fit(data, "y ~ a + g")
    pd.testing.assert_series_equal(res.predict(data[:1]), res.fittedvalues[:1])


@pytest.mark.parametrize("removed", ["C(G)", "A"])
def test_a_mistyped_removal_is_an_error(removed):
    with pytest.raises(ValueError, match="is not a column"):
        DebiasedLassoModel.from_formula(f"y ~ . - {removed}", DATA, eval_env={"A": 3})
