"""The contract's rules for pooled imputations, and for the checks and curves of Cox's model."""

import io

import numpy as np
import pandas as pd

import hdsim
from tests.contract import rules
from tests.contract.rules import rule, slopes

ONE_STATISTIC = (
    rules.the_max_test_the_intervals_and_the_stepdown_agree,
    rules.what_passes_the_stepdown_passes_at_that_false_discovery_rate,
    rules.a_family_of_one_is_pointwise_and_a_larger_one_is_no_bolder,
    rules.an_interval_holds_its_estimate_and_ends_where_its_test_rejects,
)


def is_cox(case):
    return case.subject.model is hdsim.DebiasedPHReg


def assert_same_in_a_file(contrast):
    file = io.BytesIO()
    contrast.save(file)
    again = hdsim.Contrast.load(file)
    pd.testing.assert_frame_equal(again.summary_frame(), contrast.summary_frame())
    np.testing.assert_allclose(again.cov_params(), contrast.cov_params(), atol=1e-12)
    return again


@rule()
def imputations_pool_by_rubins_rules_into_one_statistic(case):
    """Each pooled row has its own t, so adjusted p-values follow the statistics' order alone."""
    data, rng = case.data(), np.random.default_rng(0)
    imputed = (data.assign(x1=data.x1.mask(data.u < 0.3, rng.normal(size=len(data)))) for _ in "ab")
    fits, names = [case.results, *map(case.fit, imputed)], slopes(case.results)
    found = hdsim.pool(fits)
    each = pd.DataFrame([fit.summary_frame().coef for fit in fits])
    expected = sum(np.asarray(fit.cov_params()) for fit in fits) / 3
    np.testing.assert_allclose(found.params, each.mean())
    np.testing.assert_allclose(found.cov_params(), expected + 4 / 3 * each.cov(), atol=1e-9)
    for check in ONE_STATISTIC:
        check([(found, names[::-1])])
    units = found.contrast(pd.DataFrame(np.eye(4), names[:4], names[:4]))
    np.testing.assert_allclose(units.summary_frame(), found.summary_frame(G=names[:4]), atol=1e-8)
    again = assert_same_in_a_file(found)
    assert str(again.summary()) == str(found.summary())
    gap = pd.DataFrame([[1.0, -2.0]], columns=names[:2])
    pd.testing.assert_frame_equal(*(x.contrast(gap).summary_frame() for x in (again, found)))


@rule(is_cox)
def slopes_in_time_and_survival_bands_have_one_statistic(case):
    res = case.results
    for found in (res.test_proportional_hazards(), res.survival_band(case.data()[:2], [50, 200])):
        asked = [(found, found.params.index.tolist())]
        for check in ONE_STATISTIC:
            check(asked)
        rules.the_statistic_at_zero_is_tvalues_and_adjustment_keeps_its_order(asked)
        assert_same_in_a_file(found)


@rule(is_cox)
def coxs_checks_ignore_the_order_of_rows_and_the_origin_of_columns_and_survive_a_file(case):
    data, file = case.data(), io.BytesIO()
    moved = data.assign(**(data[case.columns] + 30))
    case.fit(moved.sample(frac=1, random_state=0)).save(file)
    res, again = case.results, hdsim.DebiasedLassoResults.load(file)
    for name in ("martingale_residuals", "schoenfeld_residuals"):
        np.testing.assert_allclose(
            *(getattr(x, name).sort_index() for x in (again, res)), atol=1e-5
        )
    for found, expected in (
        (again.test_proportional_hazards(), res.test_proportional_hazards()),
        (again.survival_band(moved[:2]), res.survival_band(data[:2])),
    ):
        np.testing.assert_allclose((found.params - expected.params) / expected.bse, 0, atol=1e-3)
        np.testing.assert_allclose(found.bse, expected.bse, rtol=1e-3)
