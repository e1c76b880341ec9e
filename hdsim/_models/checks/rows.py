"""Leaving out the rows that the fixed effects fit exactly."""

from __future__ import annotations

import numpy as np

from ..._core.problems.problem import Problem
from ..._messages import listed
from ..arguments.dependence import Dependence


def informative_rows(dependence: Dependence, problem: Problem) -> Dependence:
    """The rows without singletons, and without the levels whose effect would be infinite."""
    dataset = dependence.dataset
    if not dataset.absorbed:
        return dependence
    labels = [each.codes for each in dataset.absorbed]
    alone, bounded = problem.uninformative_rows(labels, dataset.outcome.values, dataset.frequencies)
    if np.all(alone | bounded):
        raise ValueError(
            f"No rows are left: each is alone in its level of "
            f"{listed(each.name for each in dataset.absorbed)}, or in one where the outcome "
            "never varies. Absorb coarser factors."
        )
    return dependence.where(~bounded, "separated").where(~alone[~bounded], "singleton")
