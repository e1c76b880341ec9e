"""The order of periods, which only the user can give."""

from __future__ import annotations

import datetime
import numbers
import re
from typing import Any

import pandas as pd

from .labels import Labels, crossed_labels, label_columns, labels_of
from .rows import Rows
from .values import interpreted, is_categorical, is_text, tidied

_ORDERED = (
    numbers.Number | datetime.date | datetime.time | datetime.timedelta | pd.Period | pd.Interval
)


def in_time_order(labels: Labels, given: Any, rows: Rows) -> tuple[Labels, list[str]]:
    """The labels that were read from ``given``, with levels that rise with time; and warnings."""
    (source,) = label_columns(given, rows)
    parts, notes = [], []
    for name in labels.names:
        column = tidied(rows.line_up(name if isinstance(source, str) else source, "time"))
        declared = is_categorical(column)
        if declared and not column.cat.ordered and column.cat.categories.is_monotonic_increasing:
            column = tidied(column.astype(object))  # pandas sorted those, and not the user
        if is_text(column) and _are_counts(column):
            column = interpreted(column, name, formula=False)
        parts.append(labels_of(column, name))
        if not is_categorical(column) and not _sorts_by_time(levels := parts[-1].levels.tolist()):
            text = (
                f"cov_kwds['time'] holds labels such as {levels[0]!r} in {name}, whose order in "
                "time is not known. Give numbers, dates or an ordered categorical."
            )
            if not declared:
                raise ValueError(text)
            notes.append(f"{text} Its categories were taken in alphabetical order.")
    return crossed_labels(parts), notes


def _are_counts(column: pd.Series) -> bool:
    """Whether text may be read as numbers: 01.2020 is a date, and 2020.10 is not 2020.1."""
    texts = pd.Series([label for label in column.dropna().unique() if isinstance(label, str)])
    if not len(texts) or pd.to_numeric(texts, errors="coerce").nunique() < len(texts):
        return False
    year = r"(?:19|20)\d\d"
    return bool(texts.str.match(year).all() or not texts.str.fullmatch(rf"\d+\.?{year}").all())


def _sorts_by_time(labels: list[Any]) -> bool:
    """Whether these are numbers or dates, text of one form that starts with a year, or tuples."""
    if all(isinstance(label, tuple) for label in labels):
        return all(_sorts_by_time(list(part)) for part in zip(*labels, strict=False))
    if all(isinstance(label, str) for label in labels):
        forms = {re.sub(r"\d", "0", label) for label in labels}
        return len(forms) == 1 and all(re.match(r"\D*[12]\d{3}", x) for x in labels)
    return all(isinstance(label, _ORDERED) for label in labels)
