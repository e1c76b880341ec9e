"""Evaluating one factor on a table."""

from __future__ import annotations

import ast
import importlib
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from patsy import EvalEnvironment, EvalFactor, PatsyError
from patsy.splines import BS

from ..._core.arrays import Mask, Matrix
from ..._messages import counted, warn
from ..tables import as_python_reads, has_numpy_numbers, plain_name, unknown_column
from ..values import (
    interpreted,
    is_categorical,
    is_temporal,
    is_text,
    plain,
    quoted,
    tidied,
)
from .terms import Source, name_of, parsed_code, usage, variables


@dataclass(frozen=True)
class Categories:
    """A categorical factor's values, with what ``C()`` was told of them."""

    values: pd.Series
    contrast: Any = None
    levels: list[Any] | None = None


Values = Matrix | Categories
Evaluated = tuple[Values, dict[str, Any]]  # with what the factor's transforms learnt

_ARITHMETIC = frozenset({"square", "power", "pow", "multiply", "mul", "prod", "cumprod", "cumsum"})
# What to do in place of the functions of R's formulas.
_HABITS = {
    "strata": "Pass its column to DebiasedPHReg as strata=",
    "cluster": "Write fit(cov_type='cluster', cov_kwds={'groups': ...})",
    "offset": "Pass it to the model as offset=",
    "scale": "Write standardize()",
    "poly": "Write each power, as in x + I(x**2), or a spline, as in bs(x, df=4)",
    "cbind": "Join successes and failures by +, with family=sm.families.Binomial()",
    **dict.fromkeys(["factor", "i"], "Write C()"),
    **dict.fromkeys(["ns", "s", "rcs", "pspline"], "For a spline write cr(x, df=4) or bs(x, df=4)"),
}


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

    def __init__(self, frame: pd.DataFrame, outside: dict[str, Any] | None = None) -> None:
        """``outside`` holds the caller's own matrices and frames, cut to the same rows."""
        self.frame, self.outside = frame, outside or {}
        self._easy = has_numpy_numbers(frame)
        self.positions = {name: j for j, name in enumerate(frame.columns[self._easy])}
        self._tidied: dict[str, pd.Series] = {}

    @cached_property
    def block(self) -> Matrix:
        """All plain numbers, in one conversion: pandas takes far longer column by column."""
        plain_numbers = self.frame if self._easy.all() else self.frame.loc[:, self._easy]
        return np.asarray(plain_numbers.to_numpy(dtype=float))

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
        whole = () if source.is_column else usage(source.text).whole
        for name in variables(source):
            if name not in (*whole, *self.outside) and (source.is_column or name in self):
                out |= self.raw(name).isna().to_numpy()
        return out


def _sees_all_rows(source: Source) -> bool:
    return not source.is_column and bool(usage(source.text).whole)


def _arguments(code: str, table: Table, rows: Mask) -> dict[str, pd.Series]:
    """The columns that some code uses, in the form that it needs."""
    found, arguments = usage(code), {}
    for name in found.variables:
        if name in table.outside:
            arguments[name] = table.outside[name][rows]
        if name not in table:
            continue
        column = table.raw(name)[rows]
        if name in found.categories | found.textual:
            column = plain(column)
        else:
            column = interpreted(column, name, formula=True)
        arguments[name] = column
    return arguments


class _OnDefinedRows:
    """A stateful transform that is not shown NaN, and gives NaN where it cannot be applied."""

    def __init__(self, inner: Any) -> None:
        self.inner, self.memorize_finish = inner, inner.memorize_finish

    @staticmethod
    def _defined(x: Any) -> Mask:
        return np.asarray(~np.asarray(pd.isna(x)).reshape(len(x), -1).any(axis=1))

    def memorize_chunk(self, x: Any, *args: Any, **kwargs: Any) -> None:
        rows = self._defined(x)
        self.inner.memorize_chunk(x if rows.all() else x[rows], *args, **kwargs)

    def transform(self, x: Any, *args: Any, **kwargs: Any) -> Any:
        rows = self._defined(x)
        if isinstance(self.inner, BS):
            (low, high), values = self.inner._all_knots[[0, -1]], np.ravel(np.asarray(x, float))
            outside = (values < low) | (values > high)
            if outside.any():
                warn(
                    f"bs() is NaN in {counted(int(outside.sum()), 'row')}, where it is given a "
                    f"value outside the range {low:g} to {high:g} of its knots."
                )
            x = np.where(outside | ~rows, low, values)
            rows = rows & ~outside
            return np.where(rows[:, None], self.inner.transform(x, *args, **kwargs), np.nan)
        if rows.all():
            return self.inner.transform(x, *args, **kwargs)
        part = np.asarray(self.inner.transform(x[rows], *args, **kwargs), dtype=float)
        out = np.full((len(rows), *part.shape[1:]), np.nan)
        out[rows] = part
        return out


def _with_statistics(code: str, learnt: dict[str, Any]) -> tuple[str, dict[str, Any]]:
    """The code with a name in place of each statistic that it learnt, and those names' values.

    ``learnt`` holds a transform's state under its number, and a statistic under its own code.
    """
    names = {key: f"_statistic_{k}" for k, key in enumerate(learnt) if not key.isdigit()}
    if not names:
        return code, {}

    class Naming(ast.NodeTransformer):
        def visit(self, node: ast.AST) -> ast.AST:
            name = names.get(ast.unparse(node))
            return ast.Name(name) if name else self.generic_visit(node)

    values = {name: _resolved(learnt[key], key) for key, name in names.items()}
    return ast.unparse(Naming().visit(parsed_code(code))), values


def _resolved(value: Any, alias: str) -> Any:
    return value.resolve(alias) if isinstance(value, Reference) else value


def _run(
    code: str, data: dict[str, pd.Series], scope: dict[str, Any], learnt: dict[str, Any] | None
) -> tuple[Any, dict[str, Any]]:
    code, statistics = _with_statistics(code, learnt or {})
    data = {**data, **statistics}
    factor = EvalFactor(code)
    state = dict[str, Any]()
    data, scope = ({**d, **{as_python_reads(k): v for k, v in d.items()}} for d in (data, scope))
    passes = factor.memorize_passes_needed(state, EvalEnvironment([scope]))
    transforms = state["transforms"]
    if learnt is None:
        state["transforms"] = {key: _OnDefinedRows(each) for key, each in transforms.items()}
        for which in range(passes):
            factor.memorize_chunk(state, which, data)
            factor.memorize_finish(state, which)
        learnt = {f"{k}": dict(vars(transform)) for k, transform in enumerate(transforms.values())}
    else:
        for k, transform in enumerate(transforms.values()):
            vars(transform).update(_resolved(learnt[f"{k}"], code))
        state["transforms"] = {key: _OnDefinedRows(each) for key, each in transforms.items()}
    return factor.eval(state, data), learnt


def _run_exactly(
    code: str, data: dict[str, pd.Series], scope: dict[str, Any], learnt: dict[str, Any] | None
) -> tuple[Any, dict[str, Any]]:
    """Whole numbers stay whole, as in patsy, unless they would overflow or cannot be used."""
    whole = [k for k, v in data.items() if isinstance(v, pd.Series) and v.dtype.kind in "iu"]
    floats = {**data, **{name: data[name].astype(float) for name in whole}}
    if whole and _overflows(code, floats, scope):
        return _run(code, floats, scope, learnt)
    try:
        return _run(code, data, scope, learnt)
    except PatsyError as error:  # such as a negative power
        try:
            return _run(code, floats, scope, learnt)
        except PatsyError:
            raise error from error.__cause__


def _overflows(code: str, floats: dict[str, pd.Series], scope: dict[str, Any]) -> bool:
    """Whether any product, power or sum within the code passes the largest whole number."""
    for node in ast.walk(parsed_code(code)):
        called = getattr(getattr(node, "func", None), "attr", "")
        if isinstance(node, ast.BinOp) or called in _ARITHMETIC:
            with suppress(PatsyError, TypeError, ValueError):
                part = np.asarray(_run(ast.unparse(node), floats, scope, None)[0], dtype=float)
                if np.any(np.isfinite(part) & (np.abs(part) >= 2.0**63)):
                    return True
    return False


def evaluate(
    source: Source,
    table: Table,
    rows: Mask,
    scope: dict[str, Any],
    learnt: dict[str, Any] | None = None,
    categorical: bool = False,
) -> Evaluated:
    """A factor's values on some rows, and what its transforms learnt (or were given)."""
    name = source.text
    if source.is_column and name in table.positions and not categorical:
        column = table.block[:, table.positions[name], None]
        return (column if rows.all() else column[rows]), {}
    if source.is_column and name in table.outside:
        return _classified(table.outside[name][rows], name, int(rows.sum())), {}
    if source.is_column and categorical:
        return Categories(plain(table.raw(name)[rows])), {}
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
    try:
        with np.errstate(all="ignore"):
            arguments = _arguments(name, table, shown)
            value, learnt = _run_exactly(name, arguments, _own_scope(name, scope), learnt)
    except PatsyError as error:
        raise _evaluation_error(name, error, table) from None
    values = _classified(value, name, int(shown.sum()))
    return (values if shown is rows else on_rows(values, rows)), learnt or {}


def _own_scope(code: str, scope: dict[str, Any]) -> dict[str, Any]:
    """What some code takes from the caller."""
    names = (*usage(code).variables, *usage(code).functions)
    return {name: _resolved(scope[name], name) for name in names if name in scope}


def column_statistics(
    source: Source, table: Table, rows: Mask, scope: dict[str, Any]
) -> dict[str, Any]:
    """The value of each largest part of some code that sums up rows, as ``x.mean()`` does."""
    shown = np.ones_like(rows) if _sees_all_rows(source) else rows
    arguments, own = _arguments(source.text, table, shown), _own_scope(source.text, scope)
    found, parts = {}, list(ast.iter_child_nodes(parsed_code(source.text)))
    while parts:
        part, value = parts.pop(), None
        code = ast.unparse(part)
        of_data = any(name_of(node) in arguments for node in ast.walk(part))
        if of_data and isinstance(part, ast.Call | ast.Subscript | ast.Attribute):
            with suppress(PatsyError), np.errstate(all="ignore"):
                value = _run_exactly(code, arguments, own, None)[0]
        several = isinstance(value, np.ndarray | pd.Series) and value.shape[:1] != (shown.sum(),)
        if value is not None and (several or pd.api.types.is_scalar(value)):
            found[code] = value
        else:
            parts += ast.iter_child_nodes(part)
    return found


def _evaluation_error(code: str, error: PatsyError, table: Table) -> ValueError:
    cause = error.__cause__ or error
    if isinstance(cause, NameError) and cause.name in usage(code).functions:
        usual = f"Write np.{cause.name}()" if hasattr(np, cause.name) else "Import it first"
        remedy = _HABITS.get(cause.name, usual)
        return ValueError(f"The formula calls {cause.name}(), which is not defined. {remedy}.")
    if isinstance(cause, NameError) and cause.name == "np":
        return ValueError("The formula uses np, which is not defined. Add 'import numpy as np'.")
    if isinstance(cause, NameError) and cause.name:
        return unknown_column(cause.name, table.frame)
    shadowed = [name for name in usage(code).functions if name in usage(code).variables]
    hint = f" Rename the column {shadowed[0]}, which hides the function." if shadowed else ""
    hint += " A power is written **, inside I(...)." if "^" in code else ""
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
