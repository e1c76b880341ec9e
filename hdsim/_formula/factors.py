"""Evaluating one factor on a table."""

from __future__ import annotations

import importlib
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from patsy import EvalEnvironment, EvalFactor, PatsyError
from patsy.splines import BS

from .._core.arrays import Mask, Matrix
from .._data.tables import has_numpy_numbers, plain_name, unknown_column
from .._data.values import interpreted, is_categorical, is_temporal, is_text, plain, quoted, tidied
from .._messages import counted, warn
from .terms import Source, usage, variables

# Code that uses any of these looks at missing values or at other rows, so it is shown all rows.
_SEES_ALL_ROWS = frozenset(
    [
        "shift",
        "diff",
        "rolling",
        "ewm",
        "expanding",
        "pct_change",
        "cumsum",
        "cumprod",
        "ffill",
        "bfill",
        "interpolate",
        "fillna",
        "isna",
        "isnull",
        "notna",
        "notnull",
        "isnan",
        "nan_to_num",
    ]
)


@dataclass(frozen=True)
class Categories:
    """A categorical factor's values, with what ``C()`` was told of them."""

    values: pd.Series
    contrast: Any = None
    levels: list[Any] | None = None


Values = Matrix | Categories


@dataclass(frozen=True)
class Reference:
    """A module or function that a stored formula uses, to be imported when it is needed."""

    module: str | None  # None if it could not be stored
    name: str = ""

    def resolve(self, alias: str) -> Any:
        """The object itself."""
        try:
            found = importlib.import_module(self.module or "")
            for part in self.name.split(".") if self.name else []:
                found = getattr(found, part)
        except (ImportError, AttributeError, ValueError):
            raise ValueError(
                f"The formula uses {alias}, which was not stored with the results and cannot be "
                "imported here. Pass the design matrix itself, with transform=False."
            ) from None
        return found


class Table:
    """A DataFrame whose columns are each read once."""

    def __init__(self, frame: pd.DataFrame) -> None:
        self.frame = frame
        easy = has_numpy_numbers(frame)
        # One conversion for all plain numbers: pandas takes far longer column by column.
        self.block = (frame if easy.all() else frame.loc[:, easy]).to_numpy(dtype=float)
        self.positions = {name: j for j, name in enumerate(frame.columns[easy])}
        self._tidied: dict[str, pd.Series] = {}

    def __contains__(self, name: str) -> bool:
        return plain_name(name) in self.frame.columns

    def raw(self, name: str) -> pd.Series:
        """A column without stray spaces."""
        name = plain_name(name)
        if name not in self._tidied:
            if name not in self.frame.columns:
                raise unknown_column(name, self.frame)
            self._tidied[name] = tidied(self.frame[name])
        return self._tidied[name]

    def missing(self, source: Source) -> Mask:
        """The rows in which a factor cannot be evaluated."""
        if source.is_column and source.text in self.positions:
            return np.isnan(self.block[:, self.positions[source.text]])
        out = np.zeros(len(self.frame), dtype=bool)
        for name in variables(source) if not _sees_all_rows(source) else ():
            if source.is_column or name in self:
                out |= self.raw(name).isna().to_numpy()
        return out


def _sees_all_rows(source: Source) -> bool:
    return not source.is_column and bool(usage(source.text).attributes & _SEES_ALL_ROWS)


def _arguments(code: str, table: Table, rows: Mask, floats: bool) -> dict[str, pd.Series]:
    """The columns that some code uses, in the form that it needs."""
    found, arguments = usage(code), {}
    for name in found.variables:
        if name not in table:
            continue
        column = table.raw(name)[rows]
        if name in found.categories or found.has_text or "str" in found.attributes:
            column = plain(column)
        else:
            column = interpreted(column, name, formula=True)
        if floats and column.dtype.kind in "iu":  # or a power could overflow in silence
            column = column.astype(float)
        arguments[name] = column
    return arguments


def _within_knots(transform: BS) -> Callable[..., Any]:
    """bs() that gives NaN, and not an error, outside the range on which it was fitted."""
    original, low, high = transform.transform, transform._all_knots[0], transform._all_knots[-1]

    def guarded(x: Any, *args: Any, **kwargs: Any) -> Matrix:
        values = np.ravel(np.asarray(x, dtype=float))
        outside = ~((values >= low) & (values <= high))
        out = np.array(original(np.where(outside, low, values), *args, **kwargs))
        if outside.any():
            warn(
                f"The prediction is NaN in {counted(int(outside.sum()), 'row')}, where bs() is "
                f"given a value outside the range {low:g} to {high:g} that it was fitted on."
            )
        out[outside] = np.nan
        return out

    return guarded


def _run(
    code: str, data: dict[str, pd.Series], scope: dict[str, Any], learnt: dict[str, Any] | None
) -> tuple[Any, dict[str, Any]]:
    factor, state = EvalFactor(code), dict[str, Any]()
    passes = factor.memorize_passes_needed(state, EvalEnvironment([scope]))
    transforms = state["transforms"]
    if learnt is None:
        for which in range(passes):
            factor.memorize_chunk(state, which, data)
            factor.memorize_finish(state, which)
        learnt = {f"{k}": dict(vars(transform)) for k, transform in enumerate(transforms.values())}
    else:
        for k, transform in enumerate(transforms.values()):
            known = learnt[f"{k}"]
            vars(transform).update(known.resolve(code) if isinstance(known, Reference) else known)
            if isinstance(transform, BS):
                transform.transform = _within_knots(transform)
    return factor.eval(state, data), learnt


def evaluate(
    source: Source,
    table: Table,
    rows: Mask,
    scope: dict[str, Any],
    learnt: dict[str, Any] | None = None,
    categorical: bool = False,
) -> tuple[Values, dict[str, Any]]:
    """A factor's values on some rows, and what its transforms learnt (or were given)."""
    name = source.text
    if source.is_column and name in table.positions and not categorical:
        column = table.block[:, table.positions[name], None]
        return (column if rows.all() else column[rows]), {}
    if source.is_column:
        raw = table.raw(name)[rows]
        if is_temporal(raw):
            raise ValueError(
                f"{name} holds dates or times, which a formula cannot use as they are. Convert it "
                f"to a number, write C({quoted(name)}) for a dummy for each date, or leave it out "
                f"with '- {quoted(name)}'."
            )
        return _classified(interpreted(raw, name, formula=True), name, int(rows.sum())), {}

    shown = np.ones_like(rows) if _sees_all_rows(source) else rows
    needed = [key for key in (*usage(name).variables, *usage(name).functions) if key in scope]
    own = {k: v.resolve(k) if isinstance(v := scope[k], Reference) else v for k in needed}
    # Levels keep the names that whole numbers give them, and an index must be whole.
    for floats in (False,) if "C" in usage(name).functions else (True, False):
        try:
            with np.errstate(all="ignore"):
                value, learnt = _run(name, _arguments(name, table, shown, floats), own, learnt)
            break
        except (PatsyError, ValueError, TypeError) as error:
            if not floats:
                raise _evaluation_error(name, error, table) from None
    values = _classified(value, name, int(shown.sum()))
    return (values if shown is rows else on_rows(values, rows)), learnt or {}


def _evaluation_error(code: str, error: Exception, table: Table) -> Exception:
    if not isinstance(error, PatsyError):
        return error
    cause = error.__cause__ or error
    if isinstance(cause, NameError) and cause.name in usage(code).functions:
        return ValueError(
            f"The formula calls {cause.name}(), which is not defined. Import it first."
        )
    if isinstance(cause, NameError) and cause.name:
        return unknown_column(cause.name, table.frame)
    shadowed = [name for name in usage(code).functions if name in usage(code).variables]
    hint = f" Rename the column {shadowed[0]}, which hides the function." if shadowed else ""
    return ValueError(f"{code} in the formula cannot be evaluated: {cause}.{hint}")


def _classified(value: Any, name: str, n: int) -> Values:
    """Numbers as a matrix, and anything else as categories, by patsy's rule."""
    boxed = hasattr(value, "contrast") and hasattr(value, "levels")
    data = value.data if boxed else value
    if np.ndim(data) not in (1, 2) or len(data) != n:
        raise ValueError(f"{name} in the formula does not give one value for each row of the data.")
    if np.ndim(data) == 1:
        column = pd.Series(data)
        if boxed:
            levels = None if value.levels is None else list(value.levels)
            return Categories(column, value.contrast, levels)
        if is_categorical(column) or is_text(column) or column.dtype.kind == "b":
            return Categories(column)
        if is_temporal(column):
            raise ValueError(f"{name} gives dates or times. Convert them to numbers.")
        return column.to_numpy(dtype=float, na_value=np.nan)[:, None]
    try:
        return np.asarray(data, dtype=float)
    except (TypeError, ValueError):
        raise ValueError(f"{name} gives several columns, which must then be numeric.") from None


def on_rows(values: Values, rows: Mask) -> Values:
    """Values on some of their rows."""
    if rows.all():
        return values
    if isinstance(values, Categories):
        return Categories(values.values[rows], values.contrast, values.levels)
    return values[rows]


def undefined(values: Values) -> Mask:
    """The rows in which a factor came out as missing."""
    if isinstance(values, Categories):
        return values.values.isna().to_numpy()
    return np.asarray(np.isnan(values).any(axis=1))
