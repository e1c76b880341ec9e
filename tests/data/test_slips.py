"""Code in a formula gives patsy's columns, with a warning where something else was meant."""

import io

import numpy as np
import pandas as pd
import patsy
import pytest

from hdsim import DebiasedLassoModel, DebiasedLassoResults, DebiasedMNLogit, HdsimWarning
from tests.helpers import FAST, fit, frame

N = 90
DATA = frame(N, 3).assign(
    k=np.arange(N) % 3 + 1, age=20 + np.arange(N) % 37, a=np.arange(N) % 2 == 0, b=np.arange(N) < 40
)


def reloaded(res):
    file = io.BytesIO()
    res.save(file)
    return DebiasedLassoResults.load(file)


@pytest.mark.parametrize(
    "code", ["np.where(k.astype(str) == '2', x0, x1)", "pd.Categorical(k)", "(k * 2).astype(str)"]
)
def test_whole_numbers_stay_whole(code):
    code = code if code[0] != "(" else f"I({code})"
    theirs = patsy.dmatrix(code, DATA)
    model = DebiasedLassoModel.from_formula(f"y ~ {code}", DATA, eval_env={"np": np, "pd": pd})
    assert model.exog_names == theirs.design_info.column_names
    np.testing.assert_array_equal(model.exog, theirs)


@pytest.mark.parametrize("dtype", ["uint8", "uint64", "UInt64"])
def test_unsigned_differences_can_be_negative(dtype):
    data = DATA.assign(start=2).astype({"k": dtype, "start": dtype})
    names = DebiasedLassoModel.from_formula("y ~ 0 + C(k - start)", data).exog_names
    assert names == [f"C(k - start)[{level}]" for level in (-1, 0, 1)]


@pytest.mark.parametrize("code", ["I(age ** 14 / 1e20)", "I(age ** -1)", "np.power(age, 14)"])
def test_powers_of_whole_numbers_are_those_of_floats(code):
    model = DebiasedLassoModel.from_formula(f"y ~ {code}", DATA)
    np.testing.assert_allclose(model.exog, patsy.dmatrix(code, DATA.astype(float)))


@pytest.mark.parametrize(
    ("right", "advice"),
    [
        ("I(age^2)", r"I\(age \*\* 2\)"),
        ("x0 + x0**2", r"I\(x0 \*\* 2\)"),
        ("x0 * x0", r"I\(x0 \*\* 2\)"),
        ("I(a + b)", r"means 'or'.*I\(1 \* \(a\) \+ \(b\)\)"),
        ("I((x0 > 0) + (x1 > 0))", "means 'or'"),
        ("C(k, Treatment(-1))", "no level -1.*reference is the level 3"),
        ("C(k, Sum(0))", "no level 0.*reference is the level 1"),
    ],
)
def test_a_probable_slip_is_fitted_as_patsy_would_with_a_warning(right, advice):
    with pytest.warns(HdsimWarning, match=advice):
        res = fit(DATA, f"y ~ {right}")
    np.testing.assert_array_equal(res.model.exog, patsy.dmatrix(right, DATA))


@pytest.mark.parametrize(
    "right", ["I(a ^ b)", "I(1 * a + b)", "(x0 + x1)**2", "C(k, Treatment(2))", "I(age + k)"]
)
def test_what_was_meant_gets_no_warning(right):
    res = fit(DATA, f"y ~ {right}")
    np.testing.assert_allclose(res.predict(DATA[:3]), res.fittedvalues[:3])


@pytest.mark.parametrize(
    "code",
    [
        "pd.qcut(x0, 4, labels=False)",
        "x0.rank()",
        "x0.groupby(k).transform('mean')",
    ],
)
def test_predicting_from_code_that_looks_at_other_rows_is_named_even_after_loading(code):
    res = fit(DATA, f"y ~ {code}", model={"eval_env": {"pd": pd}})
    for each in (res, reloaded(res)):
        with pytest.warns(HdsimWarning, match="depends on the other rows"):
            each.predict(DATA[:20])


@pytest.mark.parametrize(
    "code",
    [
        "I(x0 > x0.median())",
        "I(x0 - x0.mean())",
        "I(age - age.min())",
        "np.minimum(x0, x0.mean() + x0.std())",
        "np.digitize(x0, np.quantile(x0, [0.3, 0.6]))",
        "I(x0 - k.map(x0.groupby(k).mean()))",
        "center(x0 / x0.std())",
        "np.maximum(x0, np.zeros(len(x0)))",
    ],
)
def test_predictions_keep_the_statistics_of_the_fit_even_after_loading(code):
    res = fit(DATA, f"y ~ {code}", model={"eval_env": {"np": np}})
    for each in (res, reloaded(res)):
        np.testing.assert_allclose(each.predict(DATA[:20]), res.fittedvalues[:20])


def test_a_name_with_the_micro_sign_works_in_code():
    name = "dose_\u00b5g"
    data = DATA.rename(columns={"x0": name})[["y", name, "k"]]
    res = fit(data, f"y ~ np.exp({name})")
    np.testing.assert_allclose(res.params, fit(DATA, "y ~ np.exp(x0)").params)
    np.testing.assert_allclose(res.predict(data), res.fittedvalues)
    with pytest.raises(ValueError, match="looks the same"):
        fit(data, "y ~ dose_\u03bcg")


def test_patsys_private_names_that_we_use():
    from patsy.contrasts import code_contrast_matrix
    from patsy.redundancy import pick_contrasts_for_term
    from patsy.splines import BS

    spline = BS()
    spline.memorize_chunk(np.arange(9.0), df=4)
    spline.memorize_finish()
    assert spline._all_knots[[0, -1]].tolist() == [0, 8]
    assert pick_contrasts_for_term(patsy.Term(["g"]), set(), set()) == [{"g": True}]
    assert code_contrast_matrix(False, [1, 2], None, patsy.Treatment).column_suffixes == ["[T.2]"]


@pytest.mark.parametrize("model", [DebiasedLassoModel, DebiasedMNLogit])
@pytest.mark.parametrize("constant", [1.0, -0.1])
def test_a_new_row_that_departs_from_the_column_taken_as_the_intercept_is_named(model, constant):
    X = DATA[["x0", "x1"]].assign(rare=constant)
    res = model(DATA.k, X).fit(**FAST)
    res.remove_data()
    for each in (res, reloaded(res)):
        each.predict(X.astype(np.float32))  # which gives no warning
        with pytest.warns(HdsimWarning, match="rare is the intercept.* another value in 2 rows"):
            each.predict(X.assign(rare=X.rare.mask(X.index < 2, 0.0)))
