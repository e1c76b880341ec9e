"""Reference classes, thresholds, and the order of a multinomial model's coefficients."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from statsmodels.iolib.summary2 import summary_col
from statsmodels.miscmodels.ordinal_model import OrderedModel

from hdsim import DebiasedMNLogit, DebiasedOrderedModel
from tests.helpers import FAST, fit, frame, quietly
from tests.models.test_outcomes import COLUMNS, model, outcomes


@pytest.mark.parametrize(
    ("labels", "contrast"),
    [("abc", "Treatment('c')"), ("abc", "Treatment(-1)"), ([1, 2, 7], "Treatment(reference=7)")],
)
def test_a_multinomial_outcome_has_the_reference_that_the_formula_names(labels, contrast):
    data = outcomes("multinomial").assign(y=lambda d: d.y.map(dict(enumerate(labels))))
    usual = model("multinomial", data).fit(**FAST).params
    res = DebiasedMNLogit.from_formula(f"C(y, {contrast}) ~ .", data).fit(**FAST)
    first, second, last = labels
    expected = pd.DataFrame({first: -usual[last], second: usual[second] - usual[last]})
    pd.testing.assert_frame_equal(res.params, expected)


@pytest.mark.parametrize("labels", [(0, 1), (False, True), ("no", "yes")])
def test_a_binary_outcome_has_the_reference_that_the_formula_names(labels):
    data = frame(200, 4, "logit").assign(y=lambda d: d.y.map(dict(enumerate(labels))))
    usual = fit(data, kind="logit").params
    for reference, sign in zip(labels, (1, -1), strict=True):
        res = fit(data, f"C(y, Treatment({reference!r})) ~ .", "logit")
        np.testing.assert_allclose(res.params, sign * usual)


@pytest.mark.parametrize("named", [False, True])
def test_ordered_classes_start_at_either_end(named):
    data = outcomes("ordered")
    usual, labels = model("ordered", data).fit(**FAST), ["low", "fair", "good", "best"]
    if named:
        data["y"] = pd.Categorical.from_codes(data.y, labels, ordered=True)
    _, middle, _, last = labels if named else range(4)
    res = DebiasedOrderedModel.from_formula(f"C(y, Treatment({last!r})) ~ .", data).fit(**FAST)
    np.testing.assert_allclose(res.params, -usual.params)
    with pytest.raises(ValueError, match="ordered classes can start only at"):
        DebiasedOrderedModel.from_formula(f"C(y, Treatment({middle!r})) ~ .", data)


@pytest.mark.parametrize("contrast", ["Sum", "Helmert", "Poly"])
def test_a_contrast_without_a_reference_leaves_an_outcome_as_it_is(contrast):
    formula, data = f"C(y, {contrast}) ~ .", outcomes("multinomial")
    res = DebiasedMNLogit.from_formula(formula, data).fit(**FAST)
    np.testing.assert_allclose(res.params, model("multinomial", data).fit(**FAST).params)
    data = frame(200, 4, "logit")
    np.testing.assert_allclose(fit(data, formula, "logit").params, fit(data, kind="logit").params)


@pytest.mark.parametrize("distr", ["probit", "logit"])
@pytest.mark.parametrize("cov_type", ["nonrobust", "HC0", "cluster"])
def test_the_errors_of_thresholds_are_statsmodels_by_the_delta_method(distr, cov_type):
    data = outcomes("ordered", distr=distr).assign(x1=lambda d: np.exp(d.x1) + 2)
    groups = {"groups": data.y * 20 + data.index % 20} if cov_type == "cluster" else None
    options = {"cov_type": cov_type, "cov_kwds": groups}
    peer = OrderedModel(data.y, data[COLUMNS], distr=distr).fit(method="newton", disp=0, **options)
    jacobian = np.tril(np.tile([1, *np.exp(peer.params[5:])], (3, 1)))
    expected = np.sqrt(np.diag(jacobian @ peer.cov_params().to_numpy()[4:, 4:] @ jacobian.T))
    res = model("ordered", data, distr=distr).fit(**options, **FAST)
    np.testing.assert_allclose(res.thresholds_frame().coef, res.thresholds, atol=1e-7)
    np.testing.assert_allclose(res.thresholds_frame().std_err, expected, rtol=5e-3)


def test_thresholds_are_covered_after_a_lasso():
    cuts, found = np.array([-0.5, 0.8]), []
    for seed in range(40):
        data = outcomes("ordered", 150, 60, seed, thresholds=cuts.tolist())
        with quietly():
            res = model("ordered", data.assign(x0=data.x0 + 2)).fit(targets="x1", **FAST)
        table = res.thresholds_frame()
        found.append((table.coef - cuts - 2 * 0.7) / table.std_err)
    assert np.mean(np.abs(found) < 2) > 0.88 and np.std(found) > 0.7


def test_a_multinomials_flat_order_is_labelled_and_fits_table_makers():
    data = outcomes("multinomial")
    res = model("multinomial", data).fit(**FAST)
    peer = sm.MNLogit(data.y, sm.add_constant(data[COLUMNS])).fit(disp=False)
    names, order = list(res.cov_params().index), np.arange(10).reshape(2, 5).T.ravel()
    assert names[2:5] == ["x0[1]", "x0[2]", "x1[1]"]
    expected = peer.cov_params().to_numpy()[np.ix_(order, order)]
    np.testing.assert_allclose(res.cov_params(), expected, rtol=1e-4)
    assert list(res.t_test(np.eye(10)).summary_frame().index) == names
    flat = res.flattened()
    assert f"{res.params.loc['x0', 1]:.4f}" in str(summary_col([flat]))
    html = pytest.importorskip("stargazer.stargazer").Stargazer([flat]).render_html()
    assert f"({res.bse.loc['x3', 2]:.3f})" in html


def test_classes_that_would_fill_the_memory_are_refused_at_once():
    rng = np.random.default_rng(0)
    made = DebiasedMNLogit(np.arange(5000) % 50, rng.standard_normal((5000, 2000)))
    with pytest.raises(ValueError, match=r"50 classes of y.* would take 1,537 GB"):
        made.fit()
