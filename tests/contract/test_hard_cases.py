"""Rules of the contract on data that is harder than its cases are."""

import numpy as np
import pandas as pd
import pytest

from hdsim import DebiasedMNLogit, HdsimWarning
from hdsim.simulation import make_design
from tests.contract.cases import Case
from tests.contract.rules import (
    assert_same_figures,
    clusters_of_one_row_are_heteroskedastic_errors,
    figures,
    slopes,
)
from tests.contract.subjects import SUBJECTS
from tests.helpers import FAST, assert_same

pytestmark = pytest.mark.filterwarnings("ignore::hdsim.HdsimWarning")

NAMED = {subject.name: subject for subject in SUBJECTS}
INTERPOLATING = pytest.mark.xfail(
    reason="its lasso interpolates: repeated rows are refused, and weights warn of no convergence",
    strict=True,
)


def assert_weights_are_repeats(case, data, counts, **options):
    weighted = case.fit(data, model={"freq_weights": counts}, **options)
    repeated = case.fit(data.loc[data.index.repeat(counts)].reset_index(drop=True), **options)
    assert weighted.penalty == pytest.approx(repeated.penalty)
    assert_same_figures(figures(weighted), figures(repeated))


@pytest.mark.parametrize(
    "name", ["linear", "logit", "cox", "ordered", pytest.param("quantile", marks=INTERPOLATING)]
)
def test_heavy_frequency_weights_on_fewer_rows_than_columns_are_repeated_rows(name):
    case = Case(NAMED[name], "HC1", "wide", "calibrated")
    assert_weights_are_repeats(case, case.data()[:70], np.random.default_rng(0).integers(1, 9, 70))


def test_a_tie_that_only_frequency_weights_make_is_a_tie_to_a_quantile():
    case = Case(NAMED["quantile"], "HC1", "tall", "calibrated")
    data = case.data()[:150]
    counts = np.where(data.y.rank() == 45, 100, 1)
    with pytest.warns(HdsimWarning, match="its quantile, in 40% of the rows"):
        case.fit(data, model={"freq_weights": counts})
    assert_weights_are_repeats(case, data, counts)


@pytest.mark.parametrize("covariance", ["nonrobust", "cluster"])
@pytest.mark.parametrize("method", ["calibrated", "multiplier"])
def test_cross_validation_takes_frequency_weights_as_repeated_rows(covariance, method):
    case, counts = Case(NAMED["linear"], covariance, "lasso", method), np.resize([1, 4, 2], 180)
    assert_weights_are_repeats(case, case.data(), counts, penalty="cv", nodewise_penalty="cv")


def test_folds_keep_a_fixed_effects_rows_together_beside_clusters_of_one_row():
    case = Case(NAMED["linear panel"], "HC1", "lasso", "multiplier")
    clusters_of_one_row_are_heteroskedastic_errors(case)


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("name", ["cox", "ordered"])
def test_a_first_step_that_only_rounding_moves_does_not_depend_on_the_order_of_columns(name, seed):
    case = Case(NAMED[name], "cluster", "wide", "calibrated")
    forward, backward = (case.fit(case.data(seed), case.columns[::step]) for step in (1, -1))
    assert_same_figures(figures(backward, slopes(forward)), figures(forward))


@pytest.mark.parametrize("covariance", ["HC1", "cluster", "two-way", "hac-panel", "hac-groupsum"])
def test_the_order_of_rows_does_not_matter_where_many_are_alike(covariance):
    case = Case(NAMED["logit"], covariance, "tall", "calibrated")
    data = case.data()
    data[case.columns] = 1 * (data[case.columns] > 0)
    assert_same(case.fit(data.sample(frac=1, random_state=0)), case.fit(data))


@pytest.mark.xfail(
    reason="with many classes and few rows, the search for a direction depends on its path",
    strict=True,
)
def test_the_order_of_columns_does_not_matter_to_five_classes_on_sixty_rows():
    X = pd.DataFrame(make_design(60, 150, correlation=0.3, rng=0)).add_prefix("x").assign(const=1)
    forward, backward = (
        DebiasedMNLogit(np.arange(60) % 5, X.iloc[:, ::step]).fit(**FAST) for step in (1, -1)
    )
    assert_same_figures(figures(backward, slopes(forward)), figures(forward), tolerance=0.01)
