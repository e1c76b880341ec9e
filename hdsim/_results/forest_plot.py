"""The forest plot, and the style that all pictures share."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from .._messages import counted, whole_number
from .estimate_table import EstimateTable
from .tables import shortened

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# From Okabe and Ito's palette, which stays distinct under colour blindness.
PLAIN, STRONG, GREY = "#0072B2", "#D55E00", "#777777"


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
    """A name that matplotlib will not read as mathematics."""
    return shortened(str(name), 40).replace("$", r"\$")


def percent(alpha: float) -> str:
    return f"{100 * (1 - alpha):g}%"


def forest_plot(
    estimates: EstimateTable, G: Any, ax: Axes | None, alpha: float, top: int
) -> Figure:
    """See :func:`hdsim.plotting.plot_simultaneous`."""
    table = estimates.frame(estimates.members(G), alpha)
    size = len(table)
    if size > whole_number(top, "top", 1):
        table = table.iloc[np.lexsort((-table["statistic"].abs(), table["pvalue_fwer"]))[:top]]
    figure, ax = axes_of(ax, 1.6 + 0.24 * len(table))
    rows = np.arange(len(table))
    clear = ((table["sim_lower"] > 0) | (table["sim_upper"] < 0)).to_numpy()
    colours = np.where(clear, STRONG, PLAIN).tolist()
    ax.axvline(0, color=GREY, linewidth=0.8)
    ax.hlines(rows, table["sim_lower"], table["sim_upper"], colors=colours, linewidth=1.2)
    ax.hlines(rows, table["ci_lower"], table["ci_upper"], colors=colours, linewidth=4)
    ax.scatter(table["coef"], rows, s=22, c="white", edgecolors=colours, zorder=3)
    ax.set_yticks(rows, [plain_text(name) for name in table.index], fontsize="small")
    ax.set_ylim(len(table) - 0.4, -0.6)
    ax.set_xlabel(
        f"Estimate, with {percent(alpha)} intervals: pointwise (thick), simultaneous (thin)"
    )
    shown = f"The {len(table)} strongest of " if len(table) < size else ""
    ax.set_title(shown + counted(size, estimates.noun))
    return figure
