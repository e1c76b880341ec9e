"""Reading the outcome, as its family requires."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from .._core.arrays import Mask, Vector
from .._messages import listed
from .values import as_numbers, interpreted, is_categorical, is_text, is_truth, tidied

_CLASS_MODELS = "For more classes use DebiasedMNLogit, or DebiasedOrderedModel if they are ordered."
# Each class of a multinomial model has a coefficient for each column.
_MOST_CLASSES = 50

# Says which outcomes are impossible, and what such values are called.
Forbidden: TypeAlias = Callable[[Vector], tuple[Mask, str]]


@dataclass(frozen=True)
class Outcome:
    """The outcome as numbers. A binomial one is a share of ``trials``, with a named event."""

    name: str
    values: Vector
    trials: Vector | None = None
    event: str | None = None
    classes: list[Any] | None = None  # whose positions the values are


def _single(columns: dict[str, pd.Series]) -> tuple[str, pd.Series]:
    """The name and the values of an outcome that must be one column."""
    names = list(columns)
    if len(names) != 1:
        raise ValueError(
            f"The outcome has {len(names)} columns ({listed(names)}). Give one, or successes and "
            "failures with family=sm.families.Binomial(). Times with their status go to "
            "DebiasedPHReg, as endog and status=."
        )
    return names[0], interpreted(tidied(columns[names[0]]), names[0], formula=False)


def read_numbers(columns: dict[str, pd.Series], forbidden: Forbidden | None) -> Outcome:
    """A complete outcome of finite numbers, none of which is ``forbidden``."""
    name, column = _single(columns)
    if (is_text(column) and not is_truth(column)) or _has_labels(column):
        raise ValueError(
            f"The outcome {name} holds text or categories ({listed(column.unique(), 3)}). For two "
            f"labels use family=sm.families.Binomial(). {_CLASS_MODELS} Otherwise code it as "
            "numbers."
        )
    values = _finite(column, name)
    wrong, kind = forbidden(values) if forbidden else (np.zeros(0, dtype=bool), "")
    if wrong.any():
        raise ValueError(
            f"The outcome {name} is {values[wrong][0]:g} in row {column.index[wrong][0]}, but this "
            f"family allows no {kind} values. Correct them, or use another family."
        )
    return Outcome(name, values)


def read_classes(columns: dict[str, pd.Series], ordered: bool) -> Outcome:
    """A complete outcome of labels, as each one's position among the classes."""
    name, column = _single(columns)
    given = tidied(columns[name])
    declared = is_categorical(given) and (given.cat.ordered or not ordered)
    if (
        ordered
        and not declared
        and (_has_labels(given) or (is_text(column) and not is_truth(column)))
    ):
        levels = sorted(map(str, column.unique()))
        raise ValueError(
            f"The outcome {name} holds text ({listed(levels, 4)}), whose order is not known. Give "
            "it as pd.Categorical(values, categories=[...], ordered=True), or as numbers."
        )
    if not declared and not is_text(column) and not is_categorical(column):
        numbers = _finite(column, name)
        whole = np.all(numbers % 1 == 0) and not is_truth(column)
        column = column.astype(np.int64) if whole else column
    column = given if declared else pd.Series(np.asarray(column))
    found = column.astype("category").cat.remove_unused_categories().cat
    classes = found.categories.tolist()
    if len(classes) < 2:
        raise ValueError(
            f"The outcome {name} has one class only ({classes[0]!r}), so there is nothing to "
            "explain. Check the column, and which rows were kept."
        )
    if len(classes) > min(len(column) / 2, np.inf if ordered else _MOST_CLASSES):
        raise ValueError(
            f"The outcome {name} has {len(classes):,} classes in {len(column):,} rows, which is "
            "too many. Merge some, or use DebiasedLassoModel if it is a measurement."
        )
    return Outcome(name, found.codes.to_numpy(dtype=float), classes=classes)


def _has_labels(column: pd.Series) -> bool:
    return is_categorical(column) and column.cat.categories.dtype.kind not in "fiub"


def _finite(column: pd.Series, name: str) -> Vector:
    values = as_numbers(column, name).copy()
    if not np.isfinite(values).all():
        row = column.index[~np.isfinite(values)][0]
        raise ValueError(
            f"The outcome {name} is infinite in row {row}. Correct or remove that row."
        )
    return values


def read_binomial(columns: dict[str, pd.Series]) -> Outcome:
    """A complete outcome of two labels, of shares, or of successes and failures."""
    if len(columns) == 2:
        return _successes_and_failures(columns)
    name, column = _single(columns)
    if is_truth(column):
        return Outcome(name, column.to_numpy(dtype=float, copy=True), event=f"{name} = True")
    if is_categorical(column) or is_text(column):
        categories = column.astype("category").cat.remove_unused_categories().cat
        levels = categories.categories.tolist()
        if len(levels) > 2:
            raise ValueError(
                f"The outcome {name} has {len(levels)} levels ({listed(levels)}), but a binomial "
                f"outcome has two. {_CLASS_MODELS} Or compare one level with the rest."
            )
        codes = categories.codes.to_numpy(dtype=float)
        return Outcome(name, codes, event=f"{name} = {levels[-1]}")
    values = _finite(column, name)
    if values.min() < 0 or values.max() > 1:
        raise ValueError(
            f"The outcome {name} takes the values {listed(f'{v:g}' for v in np.unique(values))}, "
            "but a binomial outcome is 0 or 1, a share between them, True or False, or two labels. "
            "Recode it so that 1 is the event, or give successes and failures as two columns. "
            + _CLASS_MODELS
        )
    return Outcome(name, values, event=f"{name} = 1")


def _successes_and_failures(columns: dict[str, pd.Series]) -> Outcome:
    successes, failures = (_finite(column, name) for name, column in columns.items())
    first, second = columns
    if min(successes.min(), failures.min()) < 0:
        raise ValueError(
            f"The successes and failures ({first}, {second}) include a negative count. The second "
            "column is the number of failures, not of trials."
        )
    trials = successes + failures
    shares = np.divide(successes, trials, out=np.zeros(len(trials)), where=trials > 0)
    return Outcome(first, shares, trials, event=f"{first} (against {second})")
