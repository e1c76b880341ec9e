import csv
import io
import pickle
import re
from html.parser import HTMLParser

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from stargazer.stargazer import Stargazer
from statsmodels.base.model import LikelihoodModelResults, Model
from statsmodels.iolib.summary import Summary
from statsmodels.iolib.summary2 import summary_col

from hdsim import DebiasedLassoModel, DebiasedLassoResults
from tests.helpers import assert_same, fit, frame

NASTY = [
    "<script>alert(1)</script>",
    "a_b",
    "50%",
    "R&D",
    "$x$",
    'say "a,b"',
    "=1+1",
    "back\\slash^{~#}",
    "[0]",
]


@pytest.fixture(scope="module")
def wide():
    return fit(frame(60, 200, size=1.5))


def test_the_classes_are_statsmodels_own(wide):
    assert isinstance(wide, DebiasedLassoResults) and isinstance(wide, LikelihoodModelResults)
    assert isinstance(wide.model, Model) and isinstance(wide.summary(), Summary)
    assert wide.df_resid == 60 - np.count_nonzero(wide.lasso_params)
    np.testing.assert_allclose(np.diag(wide.cov_params()), wide.bse**2)
    assert wide.cov_params(column=3) == pytest.approx(wide.bse.iloc[3] ** 2)
    np.testing.assert_allclose(wide.model.predict(wide.lasso_params), wide.predict())


def test_use_t_can_be_set_before_or_after_the_fit():
    res = fit(frame(30, 50), use_t=False)
    normal = res.pvalues
    res.use_t = True
    assert (res.pvalues > normal).all()
    pd.testing.assert_series_equal(res.pvalues, fit(frame(30, 50), use_t=True).pvalues)


def test_a_wald_test_serves_a_few_restrictions_in_any_units(wide):
    text = "x1 = 0, x2 = 0, x5 = 0"
    rescaled = fit(frame(60, 200, size=1.5).assign(x1=lambda d: d.x1 * 1e12))
    assert rescaled.wald_test(text).pvalue == pytest.approx(wide.wald_test(text).pvalue)
    assert wide.wald_test("x1 = 0").statistic == pytest.approx(wide.tvalues["x1"] ** 2)
    with pytest.raises(ValueError, match="t_test_max"):
        wide.wald_test(np.eye(201)[1:])
    with pytest.raises(ValueError, match="singular"):
        wide.f_test("x1 = 0, 2*x1 = 0")


def test_named_columns_are_matched_by_name_in_predict():
    data = frame()
    res = DebiasedLassoModel(data.y, data.drop(columns="y")).fit(n_boot=19)
    pd.testing.assert_series_equal(res.predict(data.iloc[:, ::-1]), res.fittedvalues)
    with pytest.raises(ValueError, match="lacks the columns x4"):
        res.predict(data.drop(columns="x4"))


def test_the_summary_fits_a_screen_and_says_what_was_done(wide):
    text = str(wide.summary())
    lines = text.splitlines()
    assert len(lines) <= 42 and max(map(len, lines)) <= 80
    for words in (
        "calibrated",
        f"{wide.penalty:.4g}",
        "Nodewise penalty",
        "99",
        "Max test of 200",
        "180 more",
    ):
        assert words in text
    rows = [line.split() for line in lines if re.match(r"x\d", line)]
    assert {rows[0][0], rows[1][0]} == {"x0", "x3"}
    expected = wide.summary_frame().loc[
        rows[5][0], ["coef", "std_err", "pvalue", "pvalue_fwer", "sim_lower"]
    ]
    np.testing.assert_allclose(
        np.array(rows[5])[[1, 2, 4, 5, 6]].astype(float), expected, atol=1e-4
    )
    assert "Max test of 2 " in str(wide.summary(G=["x8", "x9"], yname="outcome", title="Title"))
    assert wide.summary2().tables[1].shape[0] == 21


@pytest.mark.parametrize("method", ["summary", "summary2"])
def test_names_stay_text_in_every_rendering(method):
    summary = getattr(fit(frame(60, len(NASTY)).set_axis([*NASTY, "y"], axis=1)), method)(
        title="<i>&"
    )
    parser, cells = HTMLParser(), []
    parser.handle_data = cells.append
    parser.feed(summary.as_html())
    assert all(name in "".join(cells) for name in [*NASTY, "<i>&"])
    assert "<script>" not in summary._repr_html_()
    first = [row[0] for row in csv.reader(io.StringIO(summary.as_csv()))]
    assert set(NASTY) - set(first) == {"=1+1"} and "'=1+1" in first
    latex = summary.as_latex()
    for escaped in (
        r"a\_b",
        r"50\%",
        r"R\&D",
        r"\$x\$",
        r"\textless{}script",
        "{[}0{]}",
        r"\textbackslash{}slash",
    ):
        assert escaped in latex


def test_each_result_keeps_its_own_names_in_side_by_side_tables():
    data = frame(80, 6)
    model = DebiasedLassoModel.from_formula("y ~ .", data)
    whole, few, ols = (
        model.fit(n_boot=99),
        model.fit(targets=["x3"], n_boot=99),
        sm.OLS.from_formula("y ~ x3", data).fit(),
    )
    assert whole.model is model and len(whole.params) == 7
    table = summary_col([ols, whole, few], stars=False).tables[0]
    assert table.loc["x3"].tolist() == [f"{res.params['x3']:.4f}" for res in (ols, whole, few)]
    assert f"{few.params['x3']:.3f}" in Stargazer([ols, whole, few]).render_latex()


def test_models_and_results_pickle_with_local_functions_and_transforms():
    def squash(x):
        return np.tanh(x)

    data = frame().assign(g=np.resize(list("abc"), 80))
    model = DebiasedLassoModel.from_formula("y ~ squash(x0) + bs(x1, df=4) + C(g) + .", data)
    with pytest.warns(UserWarning, match="collinear"):
        res = model.fit(targets="C(g)", n_boot=99)
        assert_same(pickle.loads(pickle.dumps(model)).fit(targets="C(g)", n_boot=99), res)
    again = pickle.loads(pickle.dumps(res))
    assert_same(again, res)
    pd.testing.assert_series_equal(again.predict(data), res.fittedvalues)


def test_answers_are_frozen_and_print_well(wide):
    for answer in (wide.t_test_max(), wide.stepdown(), wide.hierarchical_test()):
        assert "x0" in repr(answer) or "x3" in repr(answer)
        assert len(repr(answer).splitlines()) < 15 and answer._repr_html_().startswith("<pre>")
        with pytest.raises(AttributeError):
            answer.alpha = 0.5
