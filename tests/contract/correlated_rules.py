"""The contract's rules for credible sets and for the scan."""

import io

import numpy as np
import pandas as pd
import pytest

import hdsim
from tests.contract.cases import TRUTH
from tests.contract.rules import assert_same_figures, figures, rule


def has_sets(case):
    return case.subject.regression and "credible_sets" not in case.subject.refuses


def has_scan(case):
    """A scan has no method."""
    offered = case.subject.regression and "scan" not in case.subject.refuses
    return offered and case.method == "calibrated"


def scan(case, data, columns=None, G=None, **model):
    options = {k: v for k, v in case.options(data).items() if k != "method"}
    return case.model(data, columns, **{"unpenalized": "x1", **model}).scan(G, **options)


@rule(has_sets)
def credible_sets_are_the_same_in_a_file_without_the_data(case):
    res, file = case.results, io.BytesIO()
    res.save(file, remove_data=True)
    again = hdsim.DebiasedLassoResults.load(file)
    pd.testing.assert_series_equal(again.inclusion_probabilities(), res.inclusion_probabilities())
    assert repr(again.credible_sets(coverage=0.5)) == repr(res.credible_sets(coverage=0.5))


@rule(has_sets)
def inclusion_probabilities_ignore_the_order_and_units_of_rows_and_columns(case):
    data = case.data().sample(frac=1, random_state=0)
    data[case.columns] = data[case.columns] * -np.arange(1, len(case.columns) + 1) + 7
    expected = case.results.inclusion_probabilities()
    found = case.fit(data, case.columns[::-1]).inclusion_probabilities()
    np.testing.assert_allclose(found[expected.index], expected, atol=0.1)  # chains may part ways


@rule(lambda case: has_sets(case) and case.shape == "tall")
def a_copy_shares_its_columns_credible_set(case):
    data = case.data().assign(copy=lambda frame: 3 - 2 * frame.x0)
    res = case.fit(data, [*case.columns, "copy"])
    assert list(res.credible_sets()) == [["x0", "copy"], ["x3"]]
    shares = res.inclusion_probabilities()
    assert shares["x0"] == shares["copy"] > 0.475 and shares[["x1", "x2"]].max() < 0.95


@rule(lambda case: has_scan(case) and case.shape == "tall")
def a_scan_has_each_columns_own_fit(case):
    data = case.data()
    found = scan(case, data)
    assert list(found.params.index) == ["x0", "x2", "x3"]
    assert set(TRUTH) <= set(found.stepdown().rejected)
    # These keep a scale, a dispersion or a correlation at that of the fit without the column.
    rough = case.subject.name in ("quantile", "negative binomial", "huber") or (
        case.subject.grouped and case.subject.name != "conditional logit"
    )
    for name in found.params.index:
        alone = case.fit(data, [name, "x1"])
        error = alone.bse[name]
        assert found.params[name] == pytest.approx(
            alone.params[name], abs=error / (2 if rough else 15)
        )
        assert 0.8 < found.bse[name] / error < 1.5


@rule(has_scan)
def a_scan_ignores_the_order_and_units_of_rows_and_columns(case):
    data, expected = case.data().sample(frac=1, random_state=0), scan(case, case.data())
    units = pd.Series(-1.0 - np.arange(len(case.columns)), case.columns)
    data[case.columns] = data[case.columns] * units + 7
    found, names = scan(case, data, case.columns[::-1]), expected.params.index
    for figure in ("params", "bse"):
        gaps = (getattr(found, figure) * units).abs()[names] - getattr(expected, figure).abs()
        np.testing.assert_allclose(gaps / expected.bse, 0, atol=1e-4)
    np.testing.assert_allclose(-found.tvalues[names], expected.tvalues, atol=1e-3)
    shuffled = scan(case, case.data().sample(frac=1, random_state=0))
    np.testing.assert_allclose(shuffled.bootstrap_draws(), expected.bootstrap_draws(), atol=1e-5)


@rule(lambda case: has_scan(case) and case.shape != "tall" and "hac" not in case.covariance.lower())
def in_a_scan_frequency_weights_are_repeated_rows(case):
    data = case.data()
    counts = 1 + np.random.default_rng(0).binomial(2, 0.25, len(data))
    weighted = scan(case, data, freq_weights=counts)
    repeated = scan(case, data.loc[data.index.repeat(counts)].reset_index(drop=True))
    assert_same_figures(figures(weighted), figures(repeated), 1e-4)


@rule(has_scan)
def a_scan_is_the_same_for_some_columns_in_a_joint_family_and_in_a_file(case):
    data, file, some = case.data(), io.BytesIO(), ["x3", "x0"]
    found = scan(case, data)
    found.save(file)
    again = hdsim.Contrast.load(file)
    assert type(again) is type(found) and str(again.summary()) == str(found.summary())
    together = hdsim.joint([found], some)
    np.testing.assert_allclose(together.cov_params(), found.cov_params(column=some))
    np.testing.assert_allclose(together.conf_int(), found.conf_int().loc[some])
    np.testing.assert_allclose(found.contrast("x3").conf_int(), found.conf_int().loc[["x3"]])
    np.testing.assert_allclose(scan(case, data, G=some).params, found.params[some], rtol=0.02)
    test, (lower, upper) = found.t_test_max(), found.simultaneous_conf_int().to_numpy().T
    assert test.reject == np.any((lower > 0) | (upper < 0)) == bool(found.stepdown().rejected)
