"""On a small case with a known truth, each model's intervals cover and its tests hold their level.

The errors are as dependent as the covariance allows. ``make test`` takes one case for each subject,
with a lasso for each model class. ``make test-all`` takes every kind, with a lasso and without.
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
# A case passes early if nothing about its first runs is unusual at the 5% level. Otherwise it gets
# all of the runs, and fails on what a sound case would show once in a thousand times.
STAGES = [(100 if EVERYTHING else 30, 0.05), (300, 1e-3)]
_ABSORBED = "beside fixed effects, the plain sandwich of a tall fit is too small under lags"
FALLING_SHORT = {
    "linear panel-HAC-tall-calibrated": _ABSORBED,
    "poisson panel-HAC-tall-calibrated": _ABSORBED,
}


def cases():
    if EVERYTHING:
        for subject, covariance, shape in itertools.product(SUBJECTS, KINDS, ["tall", "lasso"]):
            if covariance in subject.covariances:
                yield Case(subject, covariance, shape, "calibrated")
        return
    models = [subject.model for subject in SUBJECTS]
    for turn, subject in enumerate(SUBJECTS):
        shape = "tall" if subject.model in models[:turn] else "lasso"
        kinds = [kind for kind in KINDS if kind in subject.covariances]
        yield Case(subject, kinds[turn % len(kinds)], shape, "calibrated")


def one_run(case, seed):
    res = case.fit(case.data(seed, dependent=True), n_boot=199, rng=seed)
    table = res.summary_frame().loc[slopes(res)]
    truth = pd.Series(case.subject.truth).reindex(table.index, fill_value=0.0)
    rejected = table.pvalue_fwer <= 0.05
    return {
        "missed": not truth.between(table.sim_lower, table.sim_upper).all(),
        "false finding": rejected[truth == 0].any(),
        "pointwise": truth.between(table.ci_lower, table.ci_upper).mean(),
        "found": rejected[truth != 0].any(),
        "intervals": len(table),
    }


def is_sound(figures, runs, level):
    most = stats.binom.isf(level, runs, 0.05) / runs
    # A fit's pointwise intervals are dependent, so they count as half as many.
    error = np.sqrt(0.05 * 0.95 / (runs * figures["intervals"] / 2))
    return (
        max(figures["missed"], figures["false finding"]) <= most
        and figures["pointwise"] >= 0.95 - stats.norm.isf(level) * error
        and figures["found"] >= 0.5  # or intervals that are merely wide would pass
    )


def marked(case):
    reason = FALLING_SHORT.get(str(case), "")
    return pytest.param(case, marks=pytest.mark.xfail(bool(reason), reason=reason, strict=True))


@pytest.mark.parametrize("case", list(map(marked, cases())), ids=str)
def test_intervals_cover_and_tests_hold_their_level(case, record_property):
    found = []
    for runs, level in STAGES:
        found += [one_run(case, 1000 + run) for run in range(len(found), runs)]
        figures = pd.DataFrame(found).mean()
        if is_sound(figures, runs, level):
            break
    record_property("figures", {"runs": runs, **figures.round(3).to_dict()})
    assert is_sound(figures, runs, level), figures


def test_the_check_fails_where_the_covariance_is_wrong():
    class Unclustered(Case):
        def options(self, data, **options):
            return {**super().options(data, **options), "cov_type": "HC1", "cov_kwds": None}

    case = Unclustered(SUBJECTS[0], "cluster", "tall", "calibrated")
    figures = pd.DataFrame([one_run(case, seed) for seed in range(30)]).mean()
    assert not any(is_sound(figures, *stage) for stage in STAGES)
