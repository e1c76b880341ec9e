"""The test of proportional hazards: each coefficient's slope in time, and its picture."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..._core.arrays import Mask, Vector, unit_rows
from ..._core.errors import Topic
from ..._data.episodes import Periods, episodes
from ..._data.grouping import Grouping
from ..._data.records import Specification
from ..._data.selection import EmptySelectionError
from ..._messages import listed, warn, whole_number
from ..display.forest_plot import GREY, PLAIN, STRONG, axes_of, plain_text
from ..estimates.combinations import Combinations
from ..estimates.combiner import Combiner
from ..estimates.fit import NamedFit
from ..estimates.table import strongest
from ..interface.contrasts import Contrast

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_PANELS_IN_A_ROW = 3


@dataclass(frozen=True, kw_only=True)
class _Evidence:
    """What the picture shows beside the slopes. The frame and the Series are by coefficient."""

    times: Vector  # of the events
    residuals: pd.DataFrame  # Schoenfeld's, scaled so that each is a guess at the coefficient
    averages: pd.Series  # the coefficients in the middle of the events
    periods: Periods
    time_name: str


class SlopesInTime(Contrast, stored=False):
    """How much each coefficient rises from the first event to the last."""

    _title = "Test of Proportional Hazards"

    def __init__(self, rows: Combiner, evidence: _Evidence) -> None:
        super().__init__(rows)
        self._evidence = evidence

    def _notes(self) -> list[str]:
        return [
            "coef is the rise of the log hazard ratio from the first event to the last, along a "
            f"trend over {len(self._evidence.periods.ends)} periods. Under proportional hazards it "
            "is zero."
        ]

    def plot(
        self, G: Any = None, ax: Axes | None = None, *, alpha: float = 0.05, top: int = 6
    ) -> Figure:
        """Draw the log hazard ratio over time, with a panel for each of the ``top`` strongest.

        Points are scaled Schoenfeld residuals, and bars their means in each period with two
        standard errors. The line is the fitted trend, in orange if the step-down over ``G`` finds
        it. On a given ``ax`` only the strongest is drawn.
        """
        table = self._table.frame(self._table.members(G), alpha)
        table = strongest(table, whole_number(top, "top", 1) if ax is None else 1)
        lines = -(-len(table) // _PANELS_IN_A_ROW)
        figure, first = axes_of(ax, 0.8 + 2.4 * lines)
        panels = [first]
        if len(table) > 1:
            first.remove()
            across = -(-len(table) // lines)
            panels = [figure.add_subplot(lines, across, k + 1) for k in range(len(table))]
            figure.supylabel("Log hazard ratio", fontsize="medium")
        else:
            first.set_ylabel("Log hazard ratio")
        for panel, (name, row) in zip(panels, table.iterrows(), strict=True):
            _draw(panel, self._evidence, str(name), row, alpha)
        return figure


def _draw(ax: Axes, evidence: _Evidence, name: str, row: pd.Series, alpha: float) -> None:
    times, periods, average = evidence.times, evidence.periods, evidence.averages[name]
    shares = (pd.Series(times).rank() - 0.5) / len(times)
    points = pd.DataFrame({"share": shares, "value": evidence.residuals[name].to_numpy()})
    by_period = points.groupby(periods.ends.searchsorted(times))
    means, reach = by_period.mean(), 2 * by_period["value"].sem().fillna(0.0)
    ax.scatter(shares, points["value"], s=6, color=GREY, alpha=0.35, linewidths=0)
    ax.axhline(average, color=GREY, linewidth=0.8, linestyle="--")
    ax.errorbar(means["share"], means["value"], reach, fmt="o", color="black", markersize=3, lw=0.8)
    trend = average + row["coef"] * np.array([-0.5, 0.5])
    ax.plot([0, 1], trend, color=STRONG if row["pvalue_fwer"] <= alpha else PLAIN, linewidth=2)
    shown = np.r_[points["value"].quantile([0.05, 0.95]), trend]
    shown = np.r_[shown, means["value"] + reach, means["value"] - reach]
    ax.set_ylim(shown.min() - 0.05 * np.ptp(shown), shown.max() + 0.05 * np.ptp(shown))
    ticks = np.array([0.1, 0.5, 0.9])
    ax.set_xticks(ticks, [f"{time:.4g}" for time in np.quantile(times, ticks, method="nearest")])
    ax.set_title(f"{plain_text(name)}\nP(FWER) = {row['pvalue_fwer']:.3g}", fontsize="medium")
    ax.set_xlabel(f"{plain_text(evidence.time_name)}, by rank")
    ax.spines[["top", "right"]].set_visible(False)


def slopes_in_time(
    fit: NamedFit,
    G: Any,
    schoenfeld: pd.DataFrame,
    times: Vector,
    refit: Callable[[Specification, Grouping, Mask], NamedFit],
) -> SlopesInTime:
    """Fit again on episodes, with the columns of ``G`` also multiplied by time."""
    dataset, grouping = fit.data("test_proportional_hazards"), fit.fitted.inferred.grouping
    if grouping is None:
        raise ValueError("test_proportional_hazards needs more than was saved with it. Fit again.")
    columns, periods = fit.fitted.columns, Periods.of(dataset)
    kept, changing = np.sort(columns.fitted), columns.reported[fit.table.members(G)]
    cut, grouping = episodes(dataset, grouping, periods, kept, changing)
    free = np.flatnonzero(np.isin(kept, fit.spec.unpenalized))
    names, slopes = np.array(columns.names)[changing], len(kept) + np.arange(len(changing))
    cause = "can have no slope in time: the rows at risk differ in it too little, or in one period."
    try:
        spec = replace(fit.spec, dataset=cut, unpenalized=free)
        wider = refit(spec, grouping, np.arange(len(cut.names)) >= len(kept))
    except EmptySelectionError:
        raise ValueError(f"{listed(names)} {cause} Choose another G.") from None
    lost = wider.table.rows[slopes] < 0
    notes = [f"{listed(names[lost])} {cause} It is left out of the test."] * bool(lost.any())
    known = fit.fitted.inferred.report.texts(Topic.FIT)
    found = wider.fitted.inferred.report.texts(Topic.FIT)
    for note in notes + [f"With slopes in time: {x}" for x in found if x not in known]:
        warn(note)

    names = names[~lost].tolist()
    rows = wider.combiner.of(Combinations.of(unit_rows(slopes[~lost], len(cut.names)), names))
    residuals, starts = schoenfeld[names], fit.fitted.lasso.params[changing[~lost]]
    scaled = starts + residuals / (residuals**2).mean().where(lambda squares: squares > 0, 1.0)
    evidence = _Evidence(
        times=times,
        residuals=scaled,
        averages=scaled.mean(),
        periods=periods,
        time_name=dataset.outcome.name,
    )
    table = replace(rows.table, nobs=fit.table.nobs, noun="slope")
    return SlopesInTime(replace(rows, table=table, facts=fit.combiner.facts), evidence)
