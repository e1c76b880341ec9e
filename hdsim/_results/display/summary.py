"""The table of a summary, for results and contrasts alike."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import zip_longest
from typing import Any

import numpy as np
import pandas as pd

from ..._messages import counted
from ..estimates.table import EstimateTable, strongest
from ..questions.simultaneous import max_test
from .tables import Table


@dataclass(frozen=True)
class SummaryContent:
    """A summary before it is rendered."""

    tables: list[Table]
    frames: list[pd.DataFrame]
    notes: list[str]


def _number(value: float) -> str:
    if value == 0 or 1e-3 <= abs(value) < 100:
        return f"{value:.4f}"
    return f"{value:.1f}" if 100 <= abs(value) < 1e6 else f"{value:.2e}"


def _pvalue(value: float) -> str:
    return f"{value:.4f}" if value >= 5e-5 else "<0.0001"


@dataclass(frozen=True)
class Shown:
    """Which rows a summary shows, and how."""

    xname: Sequence[str] | None
    alpha: float
    G: Any
    top: int | None
    exponentiate: bool


@dataclass(frozen=True)
class Heading:
    """What was done: two columns of facts above the table, and sentences under it."""

    title: str
    left: list[tuple[str, str]]
    right: list[tuple[str, str]]
    notes: list[str]


def _names(table: EstimateTable, xname: Sequence[str] | None) -> dict[str, str]:
    """What to call each row."""
    labels, everything = table.labels.tolist(), table.index.names
    if xname is None:
        return dict(zip(labels, labels, strict=True))
    if isinstance(xname, str) or len(xname) not in (len(labels), len(everything)):
        raise ValueError(
            f"xname must hold one name for each of the {len(labels):,} entries of params."
        )
    return dict(
        zip(labels if len(xname) == len(labels) else everything, map(str, xname), strict=True)
    )


def _cells(frame: pd.DataFrame, names: dict[str, str], joint: bool) -> list[list[str]]:
    return [
        [
            *(names[str(name)], _number(row.coef), _number(row.std_err), f"{row.statistic:.2f}"),
            _pvalue(row.pvalue),
            *(
                [_pvalue(row.pvalue_fwer), _number(row.sim_lower), _number(row.sim_upper)]
                if joint
                else [""] * 3
            ),
        ]
        for name, row in frame.iterrows()
    ]


def summary_content(table: EstimateTable, heading: Heading, shown: Shown) -> SummaryContent:
    """The facts, the strongest rows and the notes under them."""
    alpha = shown.alpha
    names = _names(table, shown.xname)
    everything = np.arange(len(table.labels))
    members = table.members(shown.G) if shown.G is not None or len(table.slopes) else everything
    frame = table.frame(members, alpha, shown.exponentiate)
    frame = strongest(frame, shown.top)
    top = len(frame)
    hidden = len(members) - len(frame)
    cells = _cells(frame, names, joint=True)
    if shown.G is None and len(intercepts := np.setdiff1d(everything, members)):
        own = table.frame(intercepts, alpha, shown.exponentiate)
        cells = _cells(own, names, joint=False) + cells
        frame = pd.concat([own, frame])
    letter = "t" if np.isfinite(table.estimates.df) else "z"
    estimate = table.ratio if shown.exponentiate and table.ratio else "coef"
    level = f"{100 * (1 - alpha):g}%]"
    header = ["", estimate, "std err", letter, f"P>|{letter}|", "P(FWER)", "[simult.", level]
    test = max_test(table, None if members is table.slopes else table.labels[members], alpha=alpha)
    size = counted(len(members), table.noun)
    notes = [
        f"Max test of {size}: statistic {test.statistic:.2f} at {names[str(test.argmax)]}, "
        f"critical value {test.critical_value:.2f}, p-value {_pvalue(test.pvalue)}.",
        f"P>|{letter}| is pointwise. P(FWER), from the step-down, and the simultaneous intervals "
        f"hold for the {size} at once.",
    ]
    if table.estimates.stretches is not None:
        notes.append(
            f"{letter} follows a curve, such as a likelihood ratio's signed root, so intervals "
            "need not be symmetric."
        )
    if shown.exponentiate:
        notes.append(f"std err is that of the logarithm of the {table.ratio}.")
    if hidden:
        strongest_shown = f"The {top} strongest are" if top > 1 else "The strongest is"
        notes.append(f"{strongest_shown} shown; {hidden:,} more are in summary_frame().")
    facts = [[*a, *b] for a, b in zip_longest(heading.left, heading.right, fillvalue=("", ""))]
    tables = [
        Table(facts, "lrlr", False, heading.title),
        Table([header, *cells], "l" + "r" * 7, True),
    ]
    frames = [pd.DataFrame(facts), frame.rename(index=names)]
    return SummaryContent(tables, frames, notes + heading.notes)
