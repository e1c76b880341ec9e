"""The forest plot, and the style that all pictures share."""

from __future__ import annotations

import re
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..._messages import counted
from ..estimates.table import EstimateTable, strongest
from .tables import shortened

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# From Okabe and Ito's palette, which stays distinct under colour blindness.
PLAIN, STRONG, GREY = "#0072B2", "#D55E00", "#777777"
# A logarithmic axis goes no further than this.
_LARGEST_LOGARITHM = 70


def axes_of(ax: Axes | None, height: float = 4.0) -> tuple[Any, Axes]:
    if ax is None:
        try:
            from matplotlib import pyplot
        except ImportError:
            raise ImportError("Plots need matplotlib: pip install matplotlib") from None
        _, ax = pyplot.subplots(figsize=(7.5, height), layout="constrained")
        ax.spines[["top", "right"]].set_visible(False)
    figure = ax.figure
    return getattr(figure, "figure", figure), ax


def plain_text(name: object) -> str:
    """A name without patsy's coding, which matplotlib will not read as mathematics."""
    plain = re.sub(r"C\((\w+)(?:,[^\[\]]*)?\)(?=\[)", r"\1", str(name))
    plain = re.sub(r"\[T\.([^\]]*)\]", r" = \1", plain)
    return shortened(plain, 40).replace("$", r"\$")


def percent(alpha: float) -> str:
    return f"{100 * (1 - alpha):g}%"


def log_axis(axis: Any) -> None:
    """Label a logarithmic axis with plain numbers."""
    from matplotlib import ticker

    low, high = axis.get_view_interval()
    steps = (
        (1,)
        if high > 300 * low
        else (1, 2, 5)
        if high > 6 * low
        else (1, 1.2, 1.5, 2, 3, 5, 7, 8.5)
    )
    axis.set_major_locator(
        ticker.LogLocator(subs=steps) if high > 1.6 * low else ticker.MaxNLocator(6)
    )
    axis.set_major_formatter(ticker.FuncFormatter(lambda value, _: f"{value:g}"))
    axis.set_minor_locator(ticker.NullLocator())


def in_view(table: pd.DataFrame, logarithmic: bool) -> tuple[pd.DataFrame, pd.DataFrame]:
    """A summary frame whose infinite limits end just beyond all others; and which those were."""
    shown = table[["coef", "ci_lower", "ci_upper", "sim_lower", "sim_upper"]]
    with np.errstate(divide="ignore"):
        scaled = np.log(shown) if logarithmic else shown
    beyond = scaled.abs() > (_LARGEST_LOGARITHM if logarithmic else np.finfo(float).max)
    others = np.append(scaled.to_numpy()[~beyond], 0.0)
    margin = 0.1 * np.ptp(others)
    scaled = scaled.clip(others.min() - margin, others.max() + margin)
    return (np.exp(scaled) if logarithmic else scaled), beyond


def forest_plot(
    estimates: EstimateTable,
    G: Any,
    ax: Axes | None,
    alpha: float,
    top: int,
    standardize: bool,
    exponentiate: bool,
) -> Figure:
    """See :func:`hdsim.plotting.plot_simultaneous`."""
    members = estimates.members(G)
    null = float(exponentiate)
    table = strongest(estimates.standardized(standardize).frame(members, alpha, exponentiate), top)
    size = len(members)
    table, beyond = in_view(table, exponentiate)
    figure, ax = axes_of(ax, 1.8 + 0.24 * len(table))
    rows = np.arange(len(table))
    clear = ((table["sim_lower"] > null) | (table["sim_upper"] < null)).to_numpy()
    colours = np.where(clear, STRONG, PLAIN).tolist()
    ax.axvline(null, color=GREY, linewidth=0.8)
    ax.hlines(rows, table["sim_lower"], table["sim_upper"], colors=colours, linewidth=1.2)
    ax.hlines(rows, table["ci_lower"], table["ci_upper"], colors=colours, linewidth=4)
    for limit, arrow in (("sim_lower", "<"), ("sim_upper", ">")):
        for row in np.flatnonzero(beyond[limit]):
            ax.plot(table[limit].iloc[row], row, arrow, color=colours[row])
    ax.scatter(table["coef"], rows, s=22, c="white", edgecolors=colours, zorder=3)
    ax.set_yticks(rows, [plain_text(name) for name in table.index], fontsize="small")
    ax.set_ylim(len(table) - 0.4, -0.6)
    if exponentiate:
        ax.set_xscale("log")
        log_axis(ax.xaxis)
    what = str(estimates.ratio).capitalize() if exponentiate else "Estimate"
    ax.set_xlabel(
        f"{what}{' per standard deviation' * standardize}\n"
        f"{percent(alpha)} intervals: pointwise (thick), simultaneous (thin)"
        + f"; orange excludes {null:g}" * bool(clear.any())
        + "\nAn arrow marks an interval that has no limit on that side"
        * bool(beyond.any(axis=None))
    )
    shown = f"The {len(table)} strongest of " if len(table) < size else ""
    ax.set_title(shown + counted(size, estimates.noun))
    return figure
