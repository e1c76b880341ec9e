"""Running many cases. Each is saved when it ends, and is not run again."""

import pandas as pd

from ..common import resumable
from .ablations import SHOWN_BY, switched_off
from .analyses import ANALYSES, measured_analysis
from .cases import GROUPS, draw_case
from .hard_cases import HARD
from .measure import measured

SIZES = {
    "linear": 64,
    "glm": 45,
    "robust": 35,
    "paper": 8,
    "hard": len(HARD),
    "large": 16,
    "many": 14,
    **{group: size for group, (size, _) in ANALYSES.items()},
}


def _one_case(seed, runs, without, group, number):
    with switched_off(without):
        if group in ANALYSES:
            return measured_analysis(seed, runs, group, number)
        case = draw_case(seed, group, number)
        figures = measured(case, runs, [seed, GROUPS.index(group), number])
    n, p = case.X.shape
    return pd.DataFrame(
        [{"group": group, "case": number, "n": n, "p": p, **case.labels, **figures}]
    )


def run(version, seed, runs, groups, without, n_jobs):
    """One row of figures for each case of these groups."""
    jobs = [(seed, runs, without, group, k) for group in groups for k in range(SIZES[group])]
    return resumable(f"study-{version}", _one_case, jobs, n_jobs)


def run_ablations(seed, runs, n_jobs):
    """Each mechanism switched off, on the hard case that shows what it is for."""
    jobs = [(seed, runs, name, "hard", list(HARD).index(case)) for name, case in SHOWN_BY.items()]
    return resumable("study-current", _one_case, jobs, n_jobs).assign(without=list(SHOWN_BY))
