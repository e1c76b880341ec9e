"""Reading one column: numbers of any dtype, numbers held as text, and categories."""

from __future__ import annotations

import datetime
import keyword
import re
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from .._core.arrays import Vector

_PLAIN = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?|[+-]?inf(inity)?", re.IGNORECASE)
# Digits with the marks that spreadsheets and locales put on them.
_DECORATED = re.compile(
    r"[-+\u2212\u2013(<>=~'\"$\u20ac\u00a3\u00a5\s]*[.,]?\d[\d.,'\u2019_\s]*([eE][+-]?\d+)?"
    r"[-+%)*\"$\u20ac\u00a3\u00a5\s]*"
)
_WITH_UNIT = re.compile(r"([A-Z]{3} )?[-+]?\d[\d.,]*\s*[^\d\s]{0,12}")
_DATE = re.compile(r"(\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/. ]\w{1,3}[-/. ]\d{2,4})([ T].*)?")
# What pandas.read_csv would have taken for missing, but for the spaces around it.
_READ_AS_MISSING = frozenset({"NA", "N/A", "n/a", "NaN", "nan", "NULL", "null", "None", "#N/A"})
_MARKERS = frozenset({".", "-", "--", "?", "na", "n/a", "n.a.", "nan", "null", "none", "missing"})
# Beyond this many distinct values, "12 kg" is a measurement and not the name of a level.
_MANY_LEVELS = 15


def is_temporal(column: pd.Series) -> bool:
    """Whether the column holds dates, times or durations."""
    if column.dtype.kind in "mM" or isinstance(column.dtype, pd.PeriodDtype):
        return True
    present = column.dropna() if column.dtype.kind == "O" else column.iloc[:0]
    kinds = (datetime.date, datetime.time, datetime.timedelta)
    return len(present) > 0 and not is_categorical(column) and isinstance(present.iloc[0], kinds)


def is_categorical(column: pd.Series) -> bool:
    """Whether the user has declared the column's values to be categories."""
    return isinstance(column.dtype, pd.CategoricalDtype)


def is_text(column: pd.Series) -> bool:
    """Whether the column's dtype says nothing of what its values are."""
    return column.dtype.kind in "OUS" and not is_categorical(column)


def _tidy(value: Any) -> Any:
    if not isinstance(value, str):
        return value
    text = value.strip().strip("\ufeff\u200b")
    if len(text) > 1 and text != value and text[0] == text[-1] == '"':
        text = text[1:-1].strip()  # a space before the quotes hid them from the CSV reader
    return None if not text or (text != value and text in _READ_AS_MISSING) else text


def tidied(column: pd.Series) -> pd.Series:
    """Text without surrounding space, and blanks as missing. Other columns are as they were."""
    if str(column.dtype).startswith("dictionary"):
        return column.astype(object).astype("category")
    if column.dtype.kind == "f":  # Arrow and nullable floats can hold a NaN that is not "missing"
        return plain(column)
    if not is_text(column):
        return column
    values = np.empty(len(column), dtype=object)
    values[:] = [_tidy(value) for value in column.tolist()]
    values[pd.isna(values)] = None
    return pd.Series(values, index=column.index, dtype=object)


def plain(column: pd.Series) -> pd.Series:
    """A nullable or Arrow column in the numpy dtype that holds it."""
    complete = not column.isna().any()
    if is_categorical(column) or column.dtype.kind in "mM":
        return column
    if types.is_bool_dtype(column.dtype):
        return column.astype(bool if complete else object)
    if types.is_integer_dtype(column.dtype) and complete:
        return column.astype(np.uint64 if column.dtype == np.uint64 else np.int64)
    if types.is_numeric_dtype(column.dtype) and column.dtype.kind != "c":
        return pd.Series(column.to_numpy(dtype=float, na_value=np.nan), index=column.index)
    return column


def _is_plain(value: Any) -> bool:
    if isinstance(value, str):
        return _PLAIN.fullmatch(value) is not None
    return types.is_number(value) and not isinstance(value, complex)


def _offence(column: pd.Series, value: Any) -> str:
    row = column.index[np.flatnonzero((column == value).to_numpy())[0]]
    return f"{value!r} in row {row}"


def interpreted(column: pd.Series, name: str, *, formula: bool) -> pd.Series:
    """A tidied column as numbers or truth values where its text is that, and otherwise as it is.

    Text that is mostly numbers is never left to become categories.
    """
    if column.dtype.kind == "c":
        raise TypeError(f"{name} holds complex numbers. Pass its real and imaginary parts apart.")
    if not is_text(column) or is_temporal(column):
        return plain(column)
    try:
        counts = column.value_counts()
    except TypeError:
        raise TypeError(
            f"{name} holds lists or other containers. Give it one value a row."
        ) from None
    values = counts.index.tolist()
    if values and all(str(value).lower() in ("true", "false") for value in values):
        truth = column.map(lambda value: None if value is None else str(value).lower() == "true")
        return truth if column.isna().any() else truth.astype(bool)
    others = [value for value in values if not (_is_plain(value) or isinstance(value, np.bool_))]
    if not others:
        numbers = [np.nan if value is None else float(value) for value in column.tolist()]
        return pd.Series(numbers, index=column.index, dtype=float)
    markers = [value for value in others if str(value).lower() in _MARKERS]
    pattern = [_DECORATED] + ([_WITH_UNIT] if len(values) > _MANY_LEVELS else [])
    numeric = [v for v in values if _is_plain(v) or any(p.fullmatch(str(v)) for p in pattern)]
    mostly = numeric and 2 * counts.loc[numeric].sum() >= counts.drop(markers).sum()
    if mostly or len(numeric) > _MANY_LEVELS or "." in markers:
        remedy = f", or write C({quoted(name)}) if its values are categories" if formula else ""
        what = "numbers as text" if numeric else "a missing-value mark"
        raise ValueError(
            f"{name} holds {what}, and {_offence(column, (markers + others)[0])} is not a plain "
            "number. Read the file with the right decimal=, thousands= or na_values= in "
            f"pandas.read_csv, or clean the column{remedy}."
        )
    return column


def looks_like_dates(column: pd.Series) -> bool:
    """Whether a column holds dates, as such or as text."""
    if is_temporal(column):
        return True
    head = column.dropna().iloc[:20].tolist() if is_text(column) else []
    return bool(head) and all(_DATE.fullmatch(str(value)) for value in head)


def is_truth(column: pd.Series) -> bool:
    """Whether an interpreted column holds True and False."""
    if column.dtype.kind == "b":
        return True
    return is_text(column) and types.infer_dtype(column, skipna=True) == "boolean"


def as_numbers(column: pd.Series, name: str) -> Vector:
    """A column that must be numeric, as floats with NaN for what is missing."""
    if is_categorical(column):
        column = column.astype(object)
    if is_temporal(column):
        raise TypeError(f"{name} holds dates or times. Convert it to a number, such as days.")
    column = interpreted(tidied(column), name, formula=False)
    if is_text(column) and not is_truth(column) and column.notna().any():
        raise ValueError(
            f"{name} holds text, such as {_offence(column, column.dropna().iloc[0])}, where "
            "numbers are needed. Code it as numbers, or use a formula, which turns text into "
            "dummies."
        )
    return column.to_numpy(dtype=float, na_value=np.nan)


def quoted(name: str) -> str:
    """A column's name as a formula must spell it."""
    return name if name.isidentifier() and not keyword.iskeyword(name) else f"Q({name!r})"
