"""Reading one column: numbers of any dtype, numbers held as text, and categories."""

from __future__ import annotations

import datetime
import keyword
import re
import unicodedata
from collections import Counter
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from .._core.arrays import Indices, Vector

_PLAIN = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?|[+-]?inf(inity)?", re.IGNORECASE)
# One number, with any sign, currency or bound before it and any mark or unit after it.
_MARKED = re.compile(
    r"[^\w.,]*([.,]?\d[\d.,'\u2019 \u00a0\u202f]*?(?:[eE][+-]?\d+)?)\s*[^\d\s]{0,12}"
)
_MONTH = r"(\d\d?|jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)"
_DATE = re.compile(
    rf"(\d{{4}}([-/.])\d\d?\2\d\d?|\d\d?([-/. ]){_MONTH}\3(\d\d){{1,2}})([ T].*)?", re.I
)
# What pandas.read_csv would have taken for missing, but for the spaces around it.
_READ_AS_MISSING = frozenset({"NA", "N/A", "n/a", "NaN", "nan", "NULL", "null", "None", "#N/A"})
# What statistical programs and str() write for a missing value; and what people do among numbers.
_WRITTEN_FOR_MISSING = frozenset({".", "nan", "<na>", "nat", "#n/a"})
_MISSING_MARKS = _WRITTEN_FOR_MISSING | {"-", "--", "?", "na", "n/a", "n.a.", "null"}
# A factor's labels hold no more numbers than this, and no more with a fraction than the second.
_MOST_CODES, _MOST_FRACTIONS = 30, 10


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


def _in_one_spelling(values: list[Any]) -> list[Any]:
    """Labels that differ only in how Unicode composes their accents become one."""
    accented = {value for value in values if isinstance(value, str) and not value.isascii()}
    composed = {text: unicodedata.normalize("NFC", text) for text in accented}
    counts = Counter(composed.values())
    twins = {text: whole for text, whole in composed.items() if counts[whole] > 1}
    return [twins.get(v, v) if isinstance(v, str) else v for v in values] if twins else values


def label_key(label: Any) -> str:
    """What a label has in common with its other spellings: 2 and "2.0", True and "TRUE"."""
    text = unicodedata.normalize("NFC", str(label))
    return text.lower() if text.lower() in ("true", "false") else text.removesuffix(".0")


def level_positions(levels: list[Any], labels: list[Any]) -> Indices:
    """Where each label is among the levels, however it is spelt; -1 where it is not."""
    exact = {level: k for k, level in enumerate(levels)}
    loose = {label_key(level): k for k, level in enumerate(levels)}
    found = [exact[v] if v in exact else loose.get(label_key(v), -1) for v in labels]
    return np.array(found, dtype=np.int64)


def tidied(column: pd.Series) -> pd.Series:
    """Text without surrounding space, and blanks as missing. Other columns are as they were."""
    if str(column.dtype).startswith("dictionary"):
        return column.astype(object).astype("category")
    if column.dtype.kind == "f":  # Arrow and nullable floats can hold a NaN that is not "missing"
        return plain(column)
    if is_categorical(column):
        labels = column.cat.categories.tolist()
        merged = _in_one_spelling(labels)
        if merged == labels:
            return column
        spelt = column.astype(object).map(dict(zip(labels, merged, strict=True)))
        return spelt.astype(pd.CategoricalDtype(list(dict.fromkeys(merged)), column.cat.ordered))
    if not is_text(column):
        return column
    values = np.empty(len(column), dtype=object)
    values[:] = _in_one_spelling([_tidy(value) for value in column.tolist()])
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
        fits = not len(column) or int(column.max()) < 2**63  # unsigned differences would wrap
        return column.astype(np.int64 if fits else np.uint64)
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

    Only the set of labels decides, never how many rows each has.
    """
    if column.dtype.kind == "c":
        raise TypeError(f"{name} holds complex numbers. Pass its real and imaginary parts apart.")
    if not is_text(column) or is_temporal(column):
        return plain(column)
    try:
        values = column.dropna().unique().tolist()
    except TypeError:
        raise TypeError(
            f"{name} holds lists or other containers. Give it one value a row."
        ) from None
    if values and all(str(value).lower() in ("true", "false") for value in values):
        truth = column.map(lambda value: None if value is None else str(value).lower() == "true")
        return truth if column.isna().any() else truth.astype(bool)
    others = [value for value in values if not (_is_plain(value) or isinstance(value, np.bool_))]
    if not others:
        numbers = [np.nan if value is None else float(value) for value in column.tolist()]
        return pd.Series(numbers, index=column.index, dtype=float)
    if (stray := _stray_mark(values, others)) is not None:
        remedy = f", or write C({quoted(name)}) if its values are categories" if formula else ""
        raise ValueError(
            f"{name} holds numbers as text, and {_offence(column, stray)} is not a plain "
            "number. Read the file with the right decimal=, thousands= or na_values= in "
            f"pandas.read_csv, or clean the column{remedy}."
        )
    return column


def _stray_mark(labels: list[Any], others: list[Any]) -> Any:
    """One of the ``others``, which are not plain numbers, unless the labels can be a factor's."""
    marks = [label for label in others if str(label).lower() in _MISSING_MARKS]
    if len(marks) == len(others) < len(labels):
        return marks[0]
    found = [match[1] for label in labels if (match := _MARKED.fullmatch(str(label)))]
    fractions = sum(re.search(r"[.,]\d", number) is not None for number in set(found))
    many = len(set(found)) > _MOST_CODES or fractions > _MOST_FRACTIONS
    return (marks + others)[0] if many and 2 * len(found) > len(labels) else None


def missing_marks(labels: Any) -> list[str]:
    """The labels that are text which was once a missing value."""
    texts = labels.tolist() if labels.dtype.kind in "OU" else []
    return [
        text for text in texts if isinstance(text, str) and text.lower() in _WRITTEN_FOR_MISSING
    ]


def label_notes(column: pd.Series, name: str) -> list[str]:
    """A warning for each of those."""
    column = tidied(column)
    return [
        f"{name} holds the text {_offence(column, label)}, which counts as a label like any "
        "other. If it marks a missing value, replace it with None."
        for label in missing_marks(column.dropna().unique())
    ]


def code_notes(column: pd.Series, name: str) -> list[str]:
    """A warning for text that is read as numbers, though its leading zeros mean codes."""
    labels = column.dropna().unique().tolist() if is_text(column) else []
    padded = [label for label in labels if re.fullmatch(r"0\d+", str(label))]
    if not padded or not all(map(_is_plain, labels)):
        return []
    return [
        f"{name} is text that was read as numbers, and gets one slope. But leading zeros, as in "
        f"{padded[0]!r}, usually mean codes: for dummies, write C({quoted(name)}) in a formula."
    ]


def looks_like_dates(column: pd.Series) -> bool:
    """Whether a column holds dates, as such or as text."""
    if is_temporal(column):
        return True
    labels = column.dropna().tolist() if is_text(column) else []
    return bool(labels) and all(_DATE.fullmatch(str(label)) for label in labels)


def is_truth(column: pd.Series) -> bool:
    """Whether an interpreted column holds True and False."""
    if column.dtype.kind == "b":
        return True
    return is_text(column) and types.infer_dtype(column, skipna=True) == "boolean"


def as_numbers(column: pd.Series, name: str, remedy: str = "") -> Vector:
    """A column that must be numeric, as floats with NaN for what is missing."""
    if is_categorical(column):
        column = column.astype(object)
    if is_temporal(column):
        raise TypeError(f"{name} holds dates or times. Convert it to a number, such as days.")
    column = interpreted(tidied(column), name, formula=False).rename(column.name)
    if is_text(column) and not is_truth(column) and column.notna().any():
        labels = column.dropna().unique().tolist()
        own = "column" if column.name is None else f"data[{column.name!r}]"
        comparisons = " or ".join(f"{own} == {label!r}" for label in labels[:2])
        raise ValueError(
            f"{name} holds text, such as {_offence(column, labels[0])}, where numbers are needed. "
            f"Code it as numbers, or {remedy or f'pass a comparison, such as {comparisons}'}."
        )
    return column.to_numpy(dtype=float, na_value=np.nan)


def quoted(name: str) -> str:
    """A column's name as a formula must spell it."""
    return name if name.isidentifier() and not keyword.iskeyword(name) else f"Q({name!r})"


def split_outside_brackets(text: str, marks: str) -> list[str]:
    """The parts between any of these characters, other than those in brackets or quotes."""
    parts, depth = [""], 0
    for token in re.findall(r"""'[^']*'|"[^"]*"|\w+|.""", text, re.S):
        depth += (token in ("(", "[", "{")) - (token in (")", "]", "}"))
        if depth == 0 and len(token) == 1 and token in marks:
            parts.append("")
        else:
            parts[-1] += token
    return parts
