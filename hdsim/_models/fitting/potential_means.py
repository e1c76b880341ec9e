"""The mean that an outcome would have in each arm, from one regression on the crossed columns."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import linalg

from ..._core.arrays import Indices, Matrix, Vector, times
from ..._core.directions.balancing import Rows
from ..._core.directions.rules import BoundedNodewise
from ..._core.inference.averages import Averages
from ..._core.method.method import ROWS_PER_COLUMN
from ..._core.method.quantities import Quantities
from ..._core.pipeline import Started, debiaser_of
from ..._data.arms import Arms, Comparison, CrossedColumns
from ..._messages import listed
from ..._results.effects.margins import Response
from ..arguments.dependence import Dependence
from ..checks.design import CheckedDesign, Task, checked_design
from .fit import start_of


@dataclass(frozen=True, kw_only=True)
class PotentialMeans:
    """One for each arm of each comparison, with the regression behind them."""

    checked: CheckedDesign
    fit: Started
    means: Averages
    adjusted: Indices  # the columns of exog that the weights balance exactly
    residuals: Vector  # the outcome less its fitted mean


def potential_means(
    task: Task,
    dependence: Dependence,
    arms: Arms,
    columns: CrossedColumns,
    comparisons: list[Comparison],
) -> PotentialMeans:
    """Each mean at the initial fit, plus one step along its gradient.

    What is de-sparsified as a whole is each arm's difference from the others, and the arms' mean
    by their sizes. So no estimate depends on which arm is the reference.
    """
    checked = _checked(task, dependence, columns)
    fit, slots, back = start_of(checked), checked.columns.fitted, np.argsort(checked.order)
    if columns.rows_per_column < ROWS_PER_COLUMN:
        fit = replace(fit, method=replace(fit.method, resampling=fit.method.resampling.guarded()))
    design, nobs, offset = fit.design, fit.design.nobs, checked.dependence.dataset.offset
    start = design.from_basis(fit.initial.coordinates)
    response = Response(task.spec.objective)

    def predicted(arm: int | None) -> tuple[Matrix, Vector, Vector]:
        matrix = columns.matrix(arm)[:, slots]
        means, slopes = response.mean((matrix @ start + offset)[:, None])
        return matrix, means[:, 0], slopes[:, 0, 0]

    shares = np.array([arms.shares(each.rows) for each in comparisons for _ in each.arms])
    whose = np.concatenate([each.arms for each in comparisons])
    means, gradients = np.empty(shares.shape), np.empty((len(shares), len(slots)))
    for arm in range(len(arms.levels)):
        matrix, means[whose == arm], slopes = predicted(arm)
        gradients[whose == arm] = (shares[whose == arm] * slopes) @ matrix
    values = np.sum(shares * means, axis=1)

    apart, together = _parts(arms, comparisons)
    loadings = apart @ design.on_basis(gradients.T).T
    quantities = Quantities(debiaser_of(fit, design.basis))
    found = quantities.estimates(
        loadings, [Rows(design.basis, checked.sample.frequencies)] * len(loadings)
    )
    directions = together @ times(found.linear.theta, design.basis)
    weighted = design.factor.times(together @ times(found.weights, design.basis))
    _, fitted, slopes = predicted(None)
    averages = Averages(
        values=values + together @ found.linear.values - gradients @ start,
        deviations=together @ found.linear.deviations,
        moves=together @ found.moves,
        weights=weighted[:, back] / (nobs * np.maximum(np.abs(slopes), np.finfo(float).eps)),
        directions=directions[:, back],
        scores=(directions * fit.initial.residuals)[:, back]
        + nobs * shares * (means - values[:, None]),
    )
    exact = np.concatenate([np.arange(design.q), design.q + found.balanced])
    positions = slots[exact][slots[exact] >= columns.first] - columns.first
    return PotentialMeans(
        checked=checked,
        fit=fit,
        means=averages,
        adjusted=np.unique(columns.owners[positions]),
        residuals=checked.dependence.dataset.outcome.values - fitted,
    )


def _parts(arms: Arms, comparisons: list[Comparison]) -> tuple[Matrix, Matrix]:
    """The map from the means to what is de-sparsified, and the map back."""
    apart, together = [], []
    for each in comparisons:
        count = len(each.arms)
        sizes = np.bincount(arms.codes, arms.shares(each.rows))[each.arms]
        apart.append(np.vstack([sizes, np.eye(count) - 1 / count]))
        together.append(np.column_stack([np.ones(count), np.eye(count) - sizes]))
    return linalg.block_diag(*apart), linalg.block_diag(*together)


def _checked(task: Task, dependence: Dependence, columns: CrossedColumns) -> CheckedDesign:
    """The regression on the crossed columns, which must keep every row of the population."""
    dataset = replace(dependence.dataset.with_columns(columns.matrix(), columns.names), absorbed=())
    kept = np.unique(columns.owners, return_index=True)[1]
    free = columns.first + kept[np.isin(columns.owners[kept], task.spec.unpenalized)]
    spec = replace(task.spec, dataset=dataset, unpenalized=np.r_[1 : columns.first, free])
    task = replace(task, spec=spec, identification=None)
    dependence = replace(dependence, dataset=dataset)
    tall = columns.rows_per_column >= ROWS_PER_COLUMN
    checked = checked_design(task if tall else _with_lasso(task), dependence)
    if len(checked.order) < len(dataset.rows):  # a lasso keeps the rows that a column separates
        checked = checked_design(_with_lasso(task, penalty=None), dependence)
    if len(checked.order) < len(dataset.rows):
        raise ValueError(
            f"The unpenalized controls ({listed(dataset.names[j] for j in free)}) single out rows "
            f"in which {dataset.outcome.name} is always zero. Leave them out of unpenalized."
        )
    return checked


def _with_lasso(task: Task, **changes: Any) -> Task:
    """The task for which the default runs a lasso however many rows there are in all."""
    tuning = replace(task.options.tuning, directions=BoundedNodewise(), **changes)
    return replace(task, options=replace(task.options, tuning=tuning))
