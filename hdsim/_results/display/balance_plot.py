"""The picture of a treatment's balance, before and after its weights."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ..._messages import whole_number
from .forest_plot import GREY, PLAIN, STRONG, axes_of, plain_text

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Standardized differences within this are commonly called balanced.
_BALANCED = 0.1


def balance_plot(table: pd.DataFrame, ax: Axes | None, top: int) -> Figure:
    """A row for each of the ``top`` least balanced columns, with a point for each effect."""
    if table.empty:
        raise ValueError("plot_balance has nothing to draw, since the model has no controls.")
    columns = table.index.get_level_values(-1)
    worst = table.abs().max(axis=1).groupby(columns).max()
    shown = worst.nlargest(whole_number(top, "top", 1)).index
    rows = shown.get_indexer(columns)
    table, rows = table[rows >= 0], rows[rows >= 0]
    figure, ax = axes_of(ax, 1.8 + 0.24 * len(shown))
    ax.axvspan(-_BALANCED, _BALANCED, color=GREY, alpha=0.15, linewidth=0)
    ax.axvline(0, color=GREY, linewidth=0.8)
    ax.hlines(rows, table["before"], table["after"], colors=GREY, linewidth=0.6, zorder=1)
    ax.scatter(table["before"], rows, facecolors="white", edgecolors=STRONG, label="Before")
    ax.scatter(table["after"], rows, color=PLAIN, label="After")
    ax.set_yticks(np.arange(len(shown)), [plain_text(name) for name in shown])
    title = "Balance of the controls"
    ax.set(
        ylim=(len(shown) - 0.4, -0.6),
        xlabel="Standardized difference from the first arm",
        title=title + f": the worst {len(shown)} of {len(worst):,}" * (len(shown) < len(worst)),
    )
    ax.legend(frameon=False, loc="lower right")
    return figure  # type: ignore[no-any-return]
