"""Credible sets, as a table and as a picture."""

from __future__ import annotations

import html
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import pandas as pd

from ..._messages import counted, listed
from .along_columns import placed
from .forest_plot import GREY, axes_of, plain_text

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Okabe and Ito's palette without its yellow and black. Further sets get other markers.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
_MARKERS = "os^Dv"


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class CredibleSets:
    """Sets of correlated columns, each of which very probably holds one that has an effect.

    Iterating gives each set's members, and ``len`` the number of sets.

    Attributes
    ----------
    coverage, min_correlation : float
        As they were asked for.
    """

    _table: pd.DataFrame
    _probabilities: pd.Series
    _among: int  # how many columns the sets were sought in
    _doubts: list[str]
    coverage: float
    min_correlation: float

    def __len__(self) -> int:
        return len(self._table)

    def __iter__(self) -> Iterator[list[str]]:
        return map(list, self._table["members"])

    def summary_frame(self) -> pd.DataFrame:
        """A row for each set.

        ``members`` lists its columns from the likeliest, which is the ``lead``. ``probability`` is
        that of one or more of them having an effect. ``purity`` is the least absolute correlation
        of two members.
        """
        return self._table.assign(members=pd.Series(list(self), self._table.index, object))

    def plot(self, ax: Axes | None = None, *, positions: Any = None, groups: Any = None) -> Figure:
        """Draw each column's inclusion probability, with the sets in colour.

        Parameters
        ----------
        ax : Axes, optional
        positions, groups : Series, dict or array, optional
            Where each column lies, and in which group, such as a base pair and a chromosome. By
            default the columns are in their own order.
        """
        shares = self._probabilities
        figure, ax = axes_of(ax)
        x = placed(ax, shares.index, positions, groups)[0]
        ax.scatter(x, shares, 8, GREY, linewidths=0)
        for k, members in enumerate(self):
            rows, (turn, colour) = shares.index.get_indexer(members), divmod(k, len(_COLOURS))
            label = plain_text(members[0]) + f" and {len(members) - 1} more" * (len(members) > 1)
            marker = _MARKERS[turn % len(_MARKERS)]
            ax.scatter(x[rows], shares.iloc[rows], 30, _COLOURS[colour], marker=marker, label=label)
        ax.set(ylim=(-0.03, 1.05), ylabel="Inclusion probability", title=self._title)
        if len(self):
            columns = len(self) // 19 + 1
            ax.legend(frameon=False, fontsize=8, loc=2, bbox_to_anchor=(1, 1), ncols=columns)
        return figure  # type: ignore[no-any-return]

    @property
    def _title(self) -> str:
        among = counted(self._among, "column")
        return f"{counted(len(self), 'credible set')} at {100 * self.coverage:g}%, among {among}"

    def _shown(self) -> pd.DataFrame:
        members = [listed(f"{x} ({self._probabilities[x]:.2f})" for x in each) for each in self]
        shown = self._table[["probability", "purity"]].map("{:.3f}".format)
        return shown.assign(size=[len(each) for each in self], members=members)

    @property
    def _notes(self) -> list[str]:
        return [self._legend, *(f"Warning: {doubt}" for doubt in self._doubts)]

    @property
    def _legend(self) -> str:
        if len(self):
            return (
                "probability: that at least one member has an effect. In brackets: each one's own."
            )
        return (
            "No effect is both likely enough and confined to columns that correlate "
            f"{self.min_correlation:g} or more.\n"
            "Try inclusion_probabilities(), a lower coverage, or model.scan()."
        )

    def __repr__(self) -> str:
        lines = [
            f"{number:>3}  {row.probability:>11}  {row.purity:>6}  {row['size']:>4}  {row.members}"
            for number, row in self._shown().iterrows()
        ]
        header = ["set  probability  purity  size  members"] * bool(lines)
        return "\n".join([self._title, *header, *lines, *self._notes])

    def _repr_html_(self) -> str:
        table = self._shown().to_html() if len(self) else ""
        notes = "".join(f"<p>{html.escape(note)}</p>" for note in self._notes)
        return f"<p><b>{self._title}</b></p>{table}{notes}"
