"""Labels that group the rows: fixed effects, clusters and periods."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from .._core.arrays import Indices, Mask
from .rows import Rows
from .tables import as_frame, check_unique, is_frame, plain_name
from .values import (
    is_categorical,
    label_key,
    label_notes,
    level_positions,
    missing_marks,
    split_outside_brackets,
    tidied,
)

# A list of no more texts than this holds names of columns, and a longer one labels.
_MOST_WAYS = 12


@dataclass(frozen=True)
class Labels:
    """Each row's position among the ``levels``, or -1 where its label is missing."""

    names: tuple[str, ...]  # of the columns that are crossed, or of the one
    codes: Indices
    levels: pd.Index  # in rising order, where they have one

    @property
    def name(self) -> str:
        """As a formula writes it."""
        return "^".join(self.names)

    @property
    def count(self) -> int:
        """How many levels occur."""
        return int(np.count_nonzero(np.bincount(self.codes)))

    def where(self, keep: Mask | Indices) -> Labels:
        """The labels of some rows."""
        return replace(self, codes=self.codes[keep])

    def among(self, levels: pd.Index) -> Indices:
        """Each row's position among other levels, or -1."""
        found = levels.get_indexer(self.levels)
        if np.any(found < 0):  # perhaps spelt otherwise
            ours, theirs = (
                [tuple(map(label_key, x)) if isinstance(x, tuple) else x for x in index.tolist()]
                for index in (levels, self.levels)
            )
            found = np.where(found < 0, level_positions(ours, theirs), found)
        return np.append(found, -1)[self.codes]


def labels_of(column: pd.Series, name: str) -> Labels:
    """One column of labels, read as a factor's are."""
    try:
        codes, found = pd.factorize(column)
    except TypeError:
        raise TypeError(
            f"{name} holds lists or other containers. Give it one label a row."
        ) from None
    tidy = tidied(pd.Series(found))
    try:
        merged, levels = pd.factorize(tidy, sort=True)
    except TypeError:
        merged, levels = pd.factorize(tidy)
    return Labels(
        (name,),
        np.append(merged, -1)[codes].astype(np.int64),
        pd.Index(np.asarray(levels)) if is_categorical(tidy) else levels,
    )


def crossed_labels(parts: Sequence[Labels]) -> Labels:
    """One label for each combination that occurs."""
    if len(parts) == 1:
        return parts[0]
    complete, codes = np.all([part.codes >= 0 for part in parts], axis=0), parts[0].codes
    for part in parts[1:]:
        codes = pd.factorize(
            np.where(complete, codes * len(part.levels) + part.codes, -1), sort=True
        )[0]
    codes = codes - (not complete.all())
    first = np.zeros(codes.max() + 1, dtype=np.int64)
    first[codes[complete]] = np.flatnonzero(complete)
    names = tuple(name for part in parts for name in part.names)
    levels = pd.MultiIndex.from_arrays([part.levels[part.codes[first]] for part in parts])
    return Labels(names, codes.astype(np.int64), levels.set_names(list(names)))


def label_columns(given: Any, rows: Rows) -> list[Any]:
    """One set of labels, or several, as a list of names and arrays."""
    if is_frame(given):
        frame = as_frame(given, "The labels")
        own = isinstance(given, pd.DataFrame)
        return [
            c if own else c.set_axis(rows.source) if len(c) == len(rows.source) else c.array
            for _, c in frame.items()
        ]
    few = isinstance(given, list | tuple) and len(given) <= _MOST_WAYS
    if few and len(given) in (len(rows), len(rows.source)):  # as many rows as names, by chance?
        known = [] if rows.frame is None else [*rows.frame.columns, *rows.frame.index.names]
        few = all(isinstance(x, str) and set(column_names(x, rows)) <= {*known} for x in given)
    if few and all(isinstance(each, str) or np.ndim(each) == 1 for each in given):
        return list(given)
    if not isinstance(given, str) and np.ndim(given) == 2:
        return list(np.asarray(given, dtype=object if isinstance(given, list) else None).T)
    return [given]


def column_names(text: str, rows: Rows) -> list[str]:
    """The column that a name stands for, or those that it crosses by ``^``."""
    if rows.frame is None or plain_name(text) in rows.frame:
        return [plain_name(text)]
    names = []
    for part in split_outside_brackets(text, "^"):
        wrapped = re.fullmatch(r"C\((.*)\)", part.strip())
        name = (wrapped[1] if wrapped else part).strip()
        quote = re.fullmatch(r"""Q\((['"])(.*)\1\)""", name)
        names.append(plain_name(quote[2] if quote else name))
    return names


def read_labels(given: Any, rows: Rows, argument: str) -> tuple[list[Labels], list[str]]:
    """Each set of labels in an argument, lined up with the rows; and any warnings."""
    found, notes, columns = [], [], label_columns(given, rows)
    for k, each in enumerate(columns):
        unnamed = argument.split("'")[-2] if "'" in argument else argument
        unnamed += f"{k + 1}" if len(columns) > 1 else ""
        own = getattr(each, "name", None)
        sources = {unnamed if own in (None, "") else plain_name(own): each}
        if isinstance(each, str):
            sources = {name: name for name in column_names(each, rows)}
        parts = []
        for name, source in sources.items():
            column = rows.line_up(source, argument)
            parts.append(labels_of(column, name))
            if len(missing_marks(parts[-1].levels)):
                notes += label_notes(column, argument if name == unnamed else name)
        found.append(crossed_labels(parts))
    check_unique([labels.name for labels in found], argument)
    return found, notes


def read_groups(by: Any, rows: Rows) -> Labels | None:
    """The argument ``by``, which asks for one answer in each group."""
    if by is None:
        return None
    labels = crossed_labels(read_labels(by, rows, "by")[0])
    if np.any(labels.codes < 0):
        raise ValueError(f"by: {labels.name} is missing in some rows. Fill it in, or drop them.")
    return labels


def subgroups(groups: Labels | None, n: int) -> list[tuple[str, Indices]]:
    """What the name of each group's answer ends in, and its rows among all n."""
    if groups is None:
        return [("", np.arange(n))]
    levels = groups.levels.tolist()
    return [
        (f"[{groups.name}={levels[code]}]", np.flatnonzero(groups.codes == code))
        for code in np.unique(groups.codes).tolist()
    ]
