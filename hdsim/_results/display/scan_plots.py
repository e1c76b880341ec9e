"""A scan's Manhattan plot and its volcano plot."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import stats

from ..._core.arrays import Vector
from ..._messages import flag, whole_number
from ..estimates.table import EstimateTable
from .along_columns import placed
from .forest_plot import GREY, PLAIN, STRONG, axes_of, plain_text

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# More points than this are drawn as one image, which keeps a PDF small.
_MOST_SHAPES = 5000


def _heights(statistics: Vector, df: float) -> Vector:
    """-log10 of two-sided p-values, also of those that are too small for a float."""
    logs = stats.norm.logsf(statistics) if np.isinf(df) else stats.t.logsf(statistics, df)
    rough = -df / 2 * np.log1p(statistics**2 / df) if np.isfinite(df) else logs
    return np.asarray(-(np.where(np.isfinite(logs), logs, rough) + np.log(2)) / np.log(10))


def _drawn(table: EstimateTable, ax: Axes, x: Vector, shades: Any, alpha: float, top: int) -> None:
    """Each column's evidence at its x, with the step-down's findings marked and the best named."""
    hypotheses, df = table.hypotheses(table.slopes), table.estimates.df
    statistics = hypotheses.statistics(0.0)
    found = hypotheses.adjusted_pvalues(statistics) <= table.resolvable(alpha)
    limit = _heights(np.array(hypotheses.critical_value(hypotheses.maxima(), alpha)), df)
    y, many = _heights(statistics, df), len(x) > _MOST_SHAPES
    for shade, colour in enumerate((GREY, PLAIN)):
        rows = ~found & (shades == shade)
        ax.scatter(x[rows], y[rows], 8, colour, alpha=0.7, linewidths=0, rasterized=many)
    ax.scatter(x[found], y[found], 14, STRONG, linewidths=0, label=f"{found.sum():,} found")
    label = f"Family-wise error rate of {100 * alpha:g}%"
    ax.axhline(float(limit), color=GREY, linewidth=0.8, linestyle="--", label=label)
    ax.set(ylim=(0, 1.1 * max(y.max(), limit)), ylabel=r"$-\log_{10}$ of the pointwise p-value")
    ax.legend(frameon=False, loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2)
    named: list[int] = []
    for j in np.argsort(-y)[: found.sum()].tolist():
        if len(named) == whole_number(top, "top", 0):
            break
        near = np.abs(x[named] - x[j]) < 0.12 * np.ptp(x)
        if not np.any(near & (y[named] - y[j] < 0.05 * y.max())):  # or the names would overlap
            named.append(j)
            text = plain_text(table.labels[j])
            ax.annotate(text, (x[j], y[j]), (3, 2), textcoords="offset points", fontsize=8)


def manhattan_plot(
    table: EstimateTable, ax: Axes | None, positions: Any, groups: Any, alpha: float, top: int
) -> Figure:
    """The evidence along the columns."""
    figure, ax = axes_of(ax)
    x, codes = placed(ax, table.labels, positions, groups)
    _drawn(table, ax, x, codes % 2, alpha, top)
    return figure  # type: ignore[no-any-return]


def volcano_plot(
    table: EstimateTable, ax: Axes | None, alpha: float, top: int, standardize: bool
) -> Figure:
    """The evidence against the coefficient."""
    x = table.estimates.values
    label = "Coefficient" if table.ratio is None else f"Log {table.ratio}"
    if flag(standardize, "standardize"):
        if table.spreads is None:
            raise ValueError("standardize needs the columns' spreads, which a saved scan lacks.")
        x, label = x * table.spreads, f"{label} per standard deviation"
    figure, ax = axes_of(ax, 5.0)
    ax.axvline(0, color=GREY, linewidth=0.5)
    _drawn(table, ax, x, 0, alpha, top)
    ax.set_xlabel(label)
    return figure  # type: ignore[no-any-return]
