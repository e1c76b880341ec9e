"""What is refused before a fit."""

from __future__ import annotations

import os
from typing import Any

import numpy as np

from ..._core.covariances.covariance import Covariance
from ..._core.design.design import Design
from ..._core.design.rank import exact_predictors
from ..._core.problems.problem import Problem
from ..._core.sample import Sample
from ..._data.columns import ColumnMap
from ..._data.dataset import Dataset
from ..._data.outcome_types import OutcomeType
from ..._data.selection import ColumnIndex
from ..._messages import counted, listed

# An offset that spans more than this on the log scale has not been logged.
_WIDEST_OFFSET = 60
# Beyond this size, or below its reciprocal, sums of squares leave the range of a float.
_LARGEST = 1e151
# In bytes, where the system does not tell.
_ASSUMED_MEMORY = 2**36
# A fit of several equations holds its stacked columns about so many times at once.
_COPIES = 8


def check_outcome(dataset: Dataset, outcome_type: OutcomeType, link: str | None) -> None:
    """Refuse an outcome that has nothing to explain."""
    if (n := dataset.frequencies.sum()) < 3:
        raise ValueError(
            f"There are too few rows: {n:g} observations, and a slope with its standard error "
            "needs at least 3."
        )
    if link == "Log" and np.ptp(dataset.offset) > _WIDEST_OFFSET:
        raise ValueError(
            f"offset runs from {dataset.offset.min():g} to {dataset.offset.max():g}, but is added "
            "to the log of the mean. Pass its log, or pass it as exposure."
        )
    outcome_type.check(dataset)


def check_magnitudes(dataset: Dataset) -> None:
    """Refuse numbers whose squares cannot be held."""
    exog, outcome = dataset.exog, dataset.outcome
    sizes = dict(zip(dataset.names, np.maximum(exog.max(axis=0), -exog.min(axis=0)), strict=True))
    vectors = {f"The outcome {outcome.name}": outcome.values, **dataset.extras}
    sizes.update({name: np.abs(values).max() for name, values in vectors.items()})
    for name, size in sizes.items():
        if size > _LARGEST or (0 < size < 1 / _LARGEST and name != "offset"):
            raise ValueError(
                f"{name} has values of the size {size:.1e}, whose squares are too "
                f"{'large' if size > 1 else 'small'} to compute with. Rescale it to other units."
            )


def check_memory(dataset: Dataset, targets: Any, n_boot: int, equations: int = 1) -> None:
    """Refuse more equations or draws than this machine could hold."""
    n, p = dataset.matrix.shape
    try:
        memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    except (AttributeError, ValueError, OSError):
        memory = _ASSUMED_MEMORY
    there = f"of memory, and there are {memory / 1e9:,.0f}"
    if equations > 1 and (needed := 8.0 * _COPIES * n * p * equations**2) > memory:
        raise ValueError(
            f"The {equations + 1} classes of {dataset.outcome.name}, with {n:,} rows and {p:,} "
            f"columns, would take {needed / 1e9:,.0f} GB {there}. That grows with the square of "
            "the classes. Merge some, or use fewer columns."
        )
    index = ColumnIndex(dataset.names, dataset.coding)
    reported = p if targets is None else len(index.gather(targets, "targets", strict=False)[0])
    if (needed := 8.0 * n_boot * equations * (reported + 2 * min(n, 2 * p) + 2)) > memory:
        raise ValueError(
            f"n_boot={n_boot:,} draws of {counted(reported * equations, 'coefficient')} would take "
            f"{needed / 1e9:,.0f} GB {there}. Use fewer draws, or fewer targets."
        )


def check_target_leakage(
    columns: ColumnMap,
    sample: Sample,
    design: Design,
    dataset: Dataset,
    problem: Problem,
    covariance: Covariance,
    noun: str = "outcome",
) -> None:
    """Refuse an outcome that columns reproduce exactly, as it stands or through the link."""
    noisy = covariance.known_dispersion(problem.dispersion) is None  # errors rest on residuals
    linked = problem.exact_predictor(sample.y) if noisy else None
    forms = {"": (sample.y, False)}
    if linked is not None:
        manner = "" if np.array_equal(linked, sample.y) else ", through the link"
        forms[manner] = (linked - sample.offset, True)
    for manner, (outcome, whole) in forms.items():
        found = exact_predictors(sample, design, outcome, whole)
        names = columns.named(columns.slopes_among(found or ()))
        if names or (found is not None and whole):
            separated = (
                ", which is perfect separation" if dataset.outcome.event and not manner else ""
            )
            raise ValueError(
                f"The {noun} {dataset.outcome.name} is an exact linear function of "
                f"{listed(names, 12) or 'the offset'}{manner}{separated}, so there is no noise to "
                "base inference on. If the outcome has leaked into the regressors, leave those "
                "columns out; if rows are repeated, keep one of each."
            )
