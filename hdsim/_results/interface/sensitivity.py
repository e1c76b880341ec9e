"""From a linear coefficient or an average effect to its sensitivity to a confounder."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..._core.arrays import Indices, times, unit_rows
from ..._core.inference.confounding import Benchmark
from ..._data.arms import Arms, CrossedColumns
from ..._data.dataset import Dataset
from ..._data.selection import ColumnIndex
from ..._messages import is_number, level, listed
from ..display.sensitivity import Sensitivity
from ..estimates.effects import NamedEffects
from ..estimates.fit import NamedFit
from ..estimates.table import EstimateTable


def coefficient_sensitivity(
    fit: NamedFit, name: Any, benchmark: Any, multiples: Sequence[float], alpha: float
) -> Sensitivity:
    """See :meth:`hdsim.DebiasedLassoResults.sensitivity`."""
    if not fit.spec.objective.is_linear or fit.spec.dataset.instruments is not None:
        raise NotImplementedError(
            "sensitivity is for a linear model without instruments. For another outcome, ask it of "
            "the average effect, from DebiasedTreatmentEffect."
        )
    row, combiner, lasso = _one_row(fit.table, name), fit.combiner, fit.fitted.lasso
    estimator = combiner.linear("sensitivity")
    direction = times(estimator.linear.theta[[row]], estimator.bootstrap.basis)
    reach = float(np.linalg.norm(direction) * np.sqrt(lasso.scale * lasso.df_resid))
    reach /= estimator.bootstrap.nobs
    strength = None if benchmark is None else _of_column(fit, row, benchmark)
    return _answer(
        fit.table,
        row,
        reach,
        lasso.df_resid,
        _label(fit.spec.dataset, benchmark),
        strength,
        multiples,
        alpha,
    )


def _of_column(fit: NamedFit, row: int, benchmark: Any) -> Benchmark:
    """A control's strength beside the columns that clearly predict the outcome or the target."""
    columns, debiaser, wholes = fit.fitted.columns, fit.fitted.lasso.debiaser, fit.combiner.wholes
    if wholes is None or debiaser.outcome is None:
        raise ValueError("sensitivity's benchmark needs more than was saved with it. Fit again.")
    target, q = columns.reported[row], columns.q
    controls = columns.fitted[(columns.fitted != target) & ~columns.is_intercept(columns.fitted)]
    own = np.append(target, _benchmark_columns(fit.index, benchmark, controls))
    loadings = wholes.loadings(unit_rows(own, len(columns.names)))
    balanced = q + wholes.quantities.estimates(loadings[:1]).balanced
    used = np.unique(np.r_[:q, columns.slots(own), balanced])
    basis, moments = debiaser.basis[used], debiaser.outcome.moments[used]
    square = debiaser.outcome.square + float(moments[:q] @ moments[:q])
    gram = basis @ basis.T / debiaser.nobs
    return Benchmark.of(gram, moments, square, loadings[0, used], loadings[1:, used])


def effect_sensitivity(
    fit: NamedEffects, name: Any, benchmark: Any, multiples: Sequence[float], alpha: float
) -> Sensitivity:
    """See :meth:`hdsim._results.by_model.treatment.TreatmentEffectResults.sensitivity`."""
    fitted, table = fit.fitted, fit.combiner.table
    if fitted.compliers is not None:
        raise NotImplementedError(
            "sensitivity is not available for compliers. Their effect is zero where the "
            "instrument's is, so ask it of a model with the instrument as the treatment."
        )
    row = _one_row(table, name)
    strength = None if benchmark is None else _of_control(fit, row, benchmark)
    reach = float(fitted.reaches[row])
    return _answer(
        table,
        row,
        reach,
        fitted.df_resid,
        _label(fit.spec.dataset, benchmark),
        strength,
        multiples,
        alpha,
    )


def _of_control(fit: NamedEffects, row: int, benchmark: Any) -> Benchmark:
    """A control's strength in the linear model of the columns that the weights balance exactly."""
    fitted, dataset = fit.fitted, fit.dataset
    if dataset is None:
        raise ValueError("sensitivity's benchmark needs the data, which remove_data() has taken.")
    chosen = _benchmark_columns(
        ColumnIndex(dataset.names, dataset.coding), benchmark, fitted.controls
    )
    arms = Arms(dataset, dataset.absorbed[0], fitted.groups)
    columns = CrossedColumns(arms, np.union1d(fitted.adjusted, chosen), dataset.outcome.values)
    effects = [(each, k) for each in arms.comparisons(fitted.effect_group) for k in each.arms[1:]]
    comparison, arm = effects[row]
    loading = arms.shares(comparison.rows) @ (columns.matrix(arm) - columns.matrix(0))
    matrix, y = columns.matrix(), dataset.outcome.values
    y = y - np.average(y, weights=arms.weights)
    weighted = matrix.T * arms.weights
    own = columns.first + np.flatnonzero(np.isin(columns.owners, chosen))
    readers = unit_rows(own, len(loading)).toarray()
    return Benchmark.of(
        weighted @ matrix, weighted @ y, float(arms.weights @ y**2), loading, readers
    )


def _label(dataset: Dataset, benchmark: Any) -> str | None:
    if benchmark is None or isinstance(benchmark, str):
        return benchmark
    first, *others = ColumnIndex(dataset.names, dataset.coding).select(benchmark, "benchmark")
    return str(dataset.names[first]) + f" and {len(others)} more" * bool(others)


def _one_row(table: EstimateTable, name: Any) -> int:
    rows = table.slopes if name is None else table.rows[table.index.select(name, "name")]
    if len(rows) != 1:
        raise ValueError(
            f"sensitivity is for one estimate at a time. Name one of {listed(table.labels[rows])}."
        )
    return int(rows[0])


def _benchmark_columns(index: ColumnIndex, benchmark: Any, controls: Indices) -> Indices:
    chosen = np.intersect1d(index.select(benchmark, "benchmark"), controls)
    if not len(chosen):
        raise ValueError(
            f"benchmark must be a control that was fitted, and {benchmark!r} is none: it is the "
            "estimate itself or the intercept, or it was dropped. Name another."
        )
    return chosen


def _answer(
    table: EstimateTable,
    row: int,
    reach: float,
    df_resid: float,
    benchmark: str | None,
    strength: Benchmark | None,
    multiples: Any,
    alpha: float,
) -> Sensitivity:
    multiples = list(multiples) if np.ndim(multiples) else [multiples]
    if not multiples or not all(is_number(each) and each > 0 for each in multiples):
        raise ValueError(f"multiples must be positive numbers, such as [1, 2], not {multiples}.")
    return Sensitivity(
        name=str(table.labels[row]),
        estimate=float(table.estimates.values[row]),
        std_err=float(table.estimates.errors[row]),
        benchmark=benchmark,
        alpha=level(alpha),
        _reach=reach,
        _df_resid=df_resid,
        _df=table.estimates.df,
        _strength=strength,
        _multiples=np.array(multiples, dtype=float),
    )
