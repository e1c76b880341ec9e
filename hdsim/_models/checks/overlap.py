"""Whether a treatment's arms can be compared: their sizes, and the overlap of their controls."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ..._core.arrays import Indices, Matrix
from ..._core.covariances.small_sample import FEW_UNITS
from ..._core.design.design import Design
from ..._core.directions.balancing import Span
from ..._core.problems.gaussian import Gaussian
from ..._data.arms import Arms, Comparison
from ..._data.columns import find_intercept
from ..._data.grouping import Grouping
from ..._data.selection import Positions
from ..._messages import counted, listed
from ..arguments.dependence import Dependence
from .data import check_magnitudes
from .design import Task, without_relations
from .identification import Identification, UnidentifiedError

# Arms whose controls lie so many standard deviations apart overlap poorly. Among normal controls,
# an eighth of the rows then have a chance of treatment below 0.05 or above 0.95.
_APART = 1.5
# The warning names the controls that make up this share of the squared distance.
_CHIEF = 0.9
# An arm lacks a dummy's rows if it has k, where chance would give it this multiple of k + 2.
_LACKING = 4


@dataclass(frozen=True)
class Controls:
    """The controls that are left beside a treatment's arms, and their design."""

    positions: Indices  # in exog, of the design's penalized columns
    dropped: dict[str, str]
    design: Design  # in which the arms are unpenalized


def check_sizes(arms: Arms, grouping: Grouping, role: str) -> None:
    """Refuse a single arm, and a cell with too few rows or with one cluster."""
    name = arms.labels.name
    if len(arms.levels) < 2:
        raise ValueError(
            f"The {role} {name} is {arms.levels[0]!r} in all {len(arms.codes):,} rows in use, so "
            "there is nothing to compare. Check the column, and which rows were kept."
        )
    if FEW_UNITS * len(arms.levels) > arms.dataset.frequencies.sum() and len(arms.levels) > 2:
        raise ValueError(
            f"The {role} {name} has {len(arms.levels):,} different values, and too few rows for so "
            "many arms. For a dose, use DebiasedLassoModel and get_margeff, or cut it into classes."
        )
    remedy = "Merge it with another arm" + " or group" * (arms.groups is not None)
    counts = np.bincount(arms.cells, arms.dataset.frequencies, len(arms.cell_names))
    for cell in np.flatnonzero(counts < FEW_UNITS).tolist():
        raise ValueError(
            f"The arm {arms.cell_names[cell]} has too few rows: {counts[cell]:g}, where a mean and "
            f"its error need {FEW_UNITS}. {remedy}, or leave its rows out."
        )
    for labels in grouping.groups if grouping.cov_type == "cluster" else ():
        for cell, own in enumerate(arms.cell_names):
            if not np.ptp(labels.codes[arms.cells == cell]):
                raise ValueError(
                    f"The arm {own} lies within one cluster of {labels.name}, so its error cannot "
                    f"be estimated. {remedy}, or use smaller clusters."
                )


def checked_controls(task: Task, dependence: Dependence, arms: Arms, role: str) -> Controls:
    """Drop the controls that others reproduce, and refuse any that reproduce the arms."""
    dataset, name, count = dependence.dataset, arms.labels.name, len(arms.levels)
    check_magnitudes(dataset)
    given = np.flatnonzero(np.arange(len(dataset.names)) != find_intercept(dataset.exog))
    dummies = arms.codes[:, None] == np.arange(count)
    dummies[:, 0] = True
    names = [f"{name}[{level}]" for level in arms.levels] + [dataset.names[j] for j in given]
    dataset = dataset.with_columns(np.hstack([dummies, dataset.columns(given)]), names)
    dataset = replace(dataset, absorbed=())
    task = replace(
        task,
        spec=replace(task.spec, dataset=dataset, unpenalized=np.arange(1, count)),
        problem=Gaussian(),
        options=replace(task.options, targets=Positions(list(range(1, count)))),
        identification=Identification(count, allows_reference=False),
    )
    try:
        _, columns, _, design = without_relations(task, replace(dependence, dataset=dataset), {})
    except UnidentifiedError as error:
        raise ValueError(
            f"The effect of {name} is not identified: the controls reproduce the {role} exactly, "
            f"through {error.controls}. Leave those out. The formula's right side and exog hold "
            "the controls only."
        ) from None
    dropped = {names[j]: str(reason) for j, reason in columns.dropped.items()}
    return Controls(given[columns.fitted[count:] - count], dropped, design)


def overlap_warnings(arms: Arms, controls: Controls, comparisons: list[Comparison]) -> list[str]:
    """Warnings that name the columns by which arms have no counterpart in each other."""
    remedy = (
        "The estimate extrapolates there, and relies on the outcome's model. Keep to the rows that "
        "every arm has, or leave out columns that are no confounders."
    )
    found = [*_far_apart(arms, controls), *_lacking(arms, controls, comparisons)]
    return [f"The overlap is poor: {'; and '.join(found)}. {remedy}"] if found else []


def _far_apart(arms: Arms, controls: Controls) -> Iterator[str]:
    """By Mahalanobis' distance within arms, over the controls that clearly predict them."""
    design, names = controls.design, arms.dataset.names
    loadings = design.loadings(np.arange(1, design.q)).toarray()
    for level, loading in zip(arms.levels[1:], loadings, strict=True) if design.p else ():
        span = Span(design.lasso).balancing(loading, design.m, None)
        parts = span.coordinates(loading[design.q :]) ** 2
        if (distance := np.sqrt(parts.sum())) > _APART:
            chief = np.array(span.columns)[np.cumsum(parts) - parts < _CHIEF * parts.sum()]
            yield (
                f"{listed(names[j] for j in controls.positions[chief])} put the arm "
                f"{arms.labels.name}[{level}] {distance:.1f} standard deviations from the first"
            )


def _lacking(arms: Arms, controls: Controls, comparisons: list[Comparison]) -> Iterator[str]:
    """Values of a dummy that the population has, and an arm has hardly ever."""
    marks, names = _marks(arms, controls.positions)
    counts = arms.dataset.frequencies
    for arm, level in enumerate(arms.levels):
        own = arms.codes == arm
        rows = np.concatenate([each.rows for each in comparisons if arm in each.arms])
        seen, expected = counts[own] @ marks[own], counts[own].sum() * arms.shares(rows) @ marks
        if len(rare := np.flatnonzero((seen < FEW_UNITS) & (expected >= _LACKING * (seen + 2)))):
            shown = listed(f"{names[j]} ({counted(round(seen[j]), 'row')})" for j in rare)
            yield f"the arm {arms.labels.name}[{level}] has next to no rows with {shown}"


def _marks(arms: Arms, positions: Indices) -> tuple[Matrix, list[str]]:
    """Both values of each control that has only two, the first level of each factor, and where
    another control departs from the one value that it has in some arm."""
    dataset, columns = arms.dataset, arms.dataset.columns(positions)
    low, high = columns == columns.min(axis=0), columns == columns.max(axis=0)
    two = np.flatnonzero(np.all(low | high, axis=0))
    marks = [low[:, two], high[:, two]]
    names = [
        f"{dataset.names[positions[j]]} = {end(columns[:, j]):g}" for end in (min, max) for j in two
    ]
    for arm in range(len(arms.levels)):
        own = columns[arms.codes == arm]
        still = np.setdiff1d(np.flatnonzero(np.ptp(own, axis=0) == 0), two)
        marks.append(columns[:, still] != own[0, still])
        names += [f"{dataset.names[positions[j]]} other than {own[0, j]:g}" for j in still]
    for term in dataset.coding.terms if dataset.coding else ():
        own = (term.start <= positions) & (positions < term.stop)
        if dataset.coding and own.sum() > 1 and np.all((low | high)[:, own]):
            marks.append(low[:, own].all(axis=1, keepdims=True))
            names.append(f"the first level of {dataset.coding.term_name(term)}")
    return np.hstack(marks).astype(float), names
