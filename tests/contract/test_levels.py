"""On a small case with a known truth, each model's intervals cover and its tests hold their level.

The errors are as dependent as the covariance allows. ``make test`` takes one covariance for each
model with a lasso and one without, and ``make test-all`` takes every kind, with more runs.
"""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from tests.contract.cases import Case
from tests.contract.rules import slopes
from tests.contract.subjects import SUBJECTS
from tests.helpers import EVERYTHING

pytestmark = pytest.mark.filterwarnings("ignore::hdsim.HdsimWarning")

KINDS = ["nonrobust", "HC1", "cluster", "two-way", "HAC", "hac-panel", "hac-groupsum"]
RUNS = 300 if EVERYTHING else 60
# The chance that a sound case fails one of its checks.
FALSE_ALARM = 1e-3


def cases():
    for turn, (subject, shape) in enumerate(itertools.product(SUBJECTS, ["tall", "lasso"])):
        for covariance in KINDS if EVERYTHING else [KINDS[turn % len(KINDS)]]:
            yield Case(subject, covariance, shape, "calibrated")


def figures_of(case, runs):
    """How often each event happens, and the share of pointwise intervals that cover."""
    rows = []
    for seed in range(1000, 1000 + runs):
        res = case.fit(case.data(seed, dependent=True), n_boot=199, rng=seed)
        table = res.summary_frame().loc[slopes(res)]
        truth = pd.Series(case.subject.truth).reindex(table.index, fill_value=0.0)
        rejected = table.pvalue_fwer <= 0.05
        rows.append(
            {
                "missed": not truth.between(table.sim_lower, table.sim_upper).all(),
                "false finding": rejected[truth == 0].any(),
                "pointwise": truth.between(table.ci_lower, table.ci_upper).mean(),
                "found": rejected[truth != 0].any(),
            }
        )
    return pd.DataFrame(rows).mean(), len(table)


@pytest.mark.parametrize("case", list(cases()), ids=str)
def test_intervals_cover_and_tests_hold_their_level(case):
    figures, count = figures_of(case, RUNS)
    most = stats.binom.isf(FALSE_ALARM, RUNS, 0.05) / RUNS
    assert figures["missed"] <= most and figures["false finding"] <= most, figures
    # A fit's pointwise intervals are dependent, so they count as half as many.
    error = np.sqrt(0.05 * 0.95 / (RUNS * count / 2))
    assert figures["pointwise"] >= 0.95 - stats.norm.isf(FALSE_ALARM) * error, figures
    assert figures["found"] >= 0.5, figures  # or intervals that are merely wide would pass


def test_the_check_fails_where_the_covariance_is_wrong():
    class Unclustered(Case):
        def options(self, data, **options):
            return {**super().options(data, **options), "cov_type": "HC1", "cov_kwds": None}

    with pytest.raises(AssertionError):
        test_intervals_cover_and_tests_hold_their_level(
            Unclustered(SUBJECTS[0], "cluster", "tall", "calibrated")
        )
