"""Pictures of the answers. They need matplotlib, which the ``plot`` extra installs.

Each function takes results or a contrast, draws on ``ax`` if one is given, and returns the Figure.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ._results.display.forest_plot import (
    GREY,
    PLAIN,
    STRONG,
    axes_of,
    forest_plot,
    in_view,
    log_axis,
    percent,
    plain_text,
)
from ._results.interface.contrasts import Contrast
from ._results.interface.inference import Inference

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

__all__ = ["plot_band", "plot_max_distribution", "plot_simultaneous", "plot_statistics"]

_NAMED_POINTS = 6
# A band over no more points than this is drawn as separate intervals.
_SEPARATE_POINTS = 25


def plot_simultaneous(
    results: Inference,
    G: Any = None,
    ax: Axes | None = None,
    *,
    alpha: float = 0.05,
    top: int = 30,
    standardize: bool = False,
    exponentiate: bool = False,
) -> Figure:
    """Pointwise intervals inside simultaneous ones, marked where the latter exclude zero.

    Of more than ``top`` coefficients only the strongest are drawn, but their intervals still hold
    for all of ``G``. :func:`plot_statistics` shows them all.

    ``standardize`` gives effects per standard deviation of each column, so that columns in
    different units share an axis. ``exponentiate`` gives ratios on a logarithmic axis.
    """
    return forest_plot(results._table, G, ax, alpha, top, standardize, exponentiate)


def plot_statistics(
    results: Inference, G: Any = None, ax: Axes | None = None, *, alpha: float = 0.05
) -> Figure:
    """Every studentized statistic in the order of the columns, with the critical value."""
    table = results._table
    members = table.members(G)
    hypotheses = table.hypotheses(members)
    critical = hypotheses.critical_value(hypotheses.maxima(), table.resolvable(alpha))
    values = hypotheses.signed(0.0)
    figure, ax = axes_of(ax)
    beyond = np.abs(values) > critical
    places = np.arange(len(values))
    size = 8 if len(values) > 200 else 20
    ax.scatter(places[~beyond], values[~beyond], s=size, color=PLAIN, alpha=0.6, linewidths=0)
    ax.scatter(places[beyond], values[beyond], s=28, color=STRONG, linewidths=0)
    label = f"{percent(alpha)} simultaneous critical value, {critical:.2f}"
    ax.axhline(critical, color=GREY, linestyle="--", linewidth=1, label=label)
    ax.axhline(-critical, color=GREY, linestyle="--", linewidth=1)
    reach = 1.15 * max(critical, np.abs(values).max())
    named = list[int]()
    for k in np.argsort(-np.abs(values))[: max(min(beyond.sum(), _NAMED_POINTS), 1)].tolist():
        near = [
            j
            for j in named
            if abs(j - k) < 0.35 * len(values) and abs(values[j] - values[k]) < 0.08 * reach
        ]
        if not near:  # or two names would be printed over each other
            right = k > len(values) / 2
            options: dict[str, Any] = {
                "ha": "right" if right else "left",
                "va": "center",
                "fontsize": "small",
            }
            name = plain_text(table.labels[members[k]])
            ax.annotate(
                name, (k, values[k]), (-6 if right else 6, 0), textcoords="offset points", **options
            )
            named.append(k)
    ax.set(xlabel="Column", ylabel="Studentized statistic", ylim=(-reach, reach))
    ax.locator_params(axis="x", integer=True)
    ax.legend(loc="lower left", bbox_to_anchor=(0, 1), frameon=False, fontsize="small")
    return figure


def plot_max_distribution(
    results: Inference, G: Any = None, ax: Axes | None = None, *, alpha: float = 0.05
) -> Figure:
    """The bootstrap distribution of the largest statistic in ``G``, and the observed one."""
    test = results.t_test_max(G, alpha=alpha)
    table = results._table
    maxima = table.hypotheses(table.members(G)).maxima()
    figure, ax = axes_of(ax)
    ax.hist(maxima, bins=50, color=PLAIN, alpha=0.6, label="Bootstrap draws")
    critical = f"{percent(alpha)} critical value, {test.critical_value:.2f}"
    ax.axvline(test.critical_value, color=GREY, linestyle="--", label=critical)
    observed = (
        f"Observed, {test.statistic:.2f} at {plain_text(test.argmax)} (p = {test.pvalue:.3g})"
    )
    ax.axvline(test.statistic, color=STRONG, label=observed)
    ax.set(xlabel=f"Largest absolute statistic among {test.size:,}", ylabel="Draws")
    ax.legend(loc="lower left", bbox_to_anchor=(0, 1), frameon=False, fontsize="small")
    return figure


def plot_band(
    contrast: Contrast,
    ax: Axes | None = None,
    *,
    x: Any = None,
    alpha: float = 0.05,
    exponentiate: bool = False,
) -> Figure:
    """A contrast's rows as a curve, with its pointwise and simultaneous bands.

    ``x`` places the rows. By default they stand where ``contrast_curve`` evaluated them, or else
    in order. ``exponentiate`` gives ratios on a logarithmic axis.
    """
    if not isinstance(contrast, Contrast):
        raise TypeError("plot_band takes a contrast, such as res.contrast_curve('bs(x, df=5)').")
    table, beyond = in_view(contrast.summary_frame(alpha, exponentiate=exponentiate), exponentiate)
    table = table.assign(below=beyond["sim_lower"], above=beyond["sim_upper"])
    null = float(exponentiate)
    grid = contrast.at
    points = np.asarray(grid if x is None else x)
    if points.shape != (len(table),):
        raise ValueError(f"x must have one value for each of the contrast's {len(table)} rows.")
    figure, ax = axes_of(ax)
    reference = contrast.reference if x is None else None
    if reference is not None and points.dtype.kind in "fiu":
        ax.plot([reference], [null], "s", color=GREY, label="reference", zorder=3)
    elif reference is not None:
        points = np.append(np.array([reference], dtype=object), points)
        table = pd.concat([(0 * table[:1] + null).assign(below=False, above=False), table])
    if points.dtype.kind not in "fiuM":
        step = len(points) // _SEPARATE_POINTS + 1
        names = [plain_text(point) for point in points]
        points = np.arange(len(points))
        slanted = sum(map(len, names)) > 60
        ax.set_xticks(
            points[::step],
            names[::step],
            rotation=45 * slanted,
            ha="right" if slanted else "center",
        )
    order = np.argsort(points)
    points, table = points[order], table.iloc[order]
    ax.axhline(null, color=GREY, linewidth=0.8)
    for kind, label, weight in (("sim", "simultaneous", 1), ("ci", "pointwise", 2)):
        limits = (points, table[f"{kind}_lower"], table[f"{kind}_upper"])
        options: dict[str, Any] = {"color": PLAIN, "label": f"{percent(alpha)} {label}"}
        if len(points) <= _SEPARATE_POINTS:
            ax.vlines(*limits, linewidth=1.2 * weight**2, **options)
        else:
            ax.fill_between(*limits, alpha=0.17 * weight, linewidth=0, **options)
    for side, limit, arrow in (("below", "sim_lower", "v"), ("above", "sim_upper", "^")):
        if (ends := table[side].to_numpy()).any():
            ax.plot(points[ends], table[limit][ends], arrow, color=PLAIN)
    if len(points) <= _SEPARATE_POINTS:
        ax.plot(points, table["coef"], "o", color="white", markeredgecolor=PLAIN)
    else:
        ax.plot(points, table["coef"], color=PLAIN)
    what = str(contrast._table.ratio).capitalize() if exponentiate else "Estimate"
    ax.set(xlabel=plain_text(grid.name or ""), ylabel=what)
    if points.dtype.kind in "iu" and grid.dtype.kind in "iu":
        ax.locator_params(axis="x", integer=True)
    if exponentiate:
        ax.set_yscale("log")
        log_axis(ax.yaxis)
    ax.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=3, frameon=False, fontsize="small")
    return figure
