"""What a marginal effect changes in the columns."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeAlias

import numpy as np

from ..._core.arrays import Indices, Matrix, Vector
from ..._data.dataset import Dataset
from ..._data.formula.coding import assemble, columns_of
from ..._data.formula.what_if import WhatIf
from ..._data.selection import ColumnIndex
from ..._data.values import as_numbers
from ..._messages import counted, listed, nearest, warn
from .derivatives import Function, derivative, jumps
from .points import Points


@dataclass(frozen=True)
class Difference:
    """Some ``columns`` go from ``low`` to ``high``, and the response's change is times ``per``."""

    name: str
    columns: Indices
    low: Matrix
    high: Matrix
    per: Vector | float = 1.0


@dataclass(frozen=True)
class Slope:
    """Some ``columns`` have the values ``here``, and move at the ``rates``."""

    name: str
    columns: Indices
    here: Matrix
    rates: Matrix


# One change, at any points.
Change: TypeAlias = Callable[[Points], Difference | Slope]


def column_changes(
    dataset: Dataset, columns: Indices, elastic: bool, dummy: bool, count: bool
) -> Iterator[Change]:
    """The change of each column alone, as in statsmodels."""

    def change(j: int, points: Points) -> Difference | Slope:
        data, here = dataset.columns([j]), points.matrix[:, [j]]
        name, column, binary = dataset.names[j], np.array([j]), np.isin(data, (0, 1)).all()
        if dummy and binary:
            return Difference(name, column, np.zeros_like(here), np.ones_like(here))
        if count and not binary and data.min() >= 0 and np.all(data % 1 == 0):
            return Difference(name, column, here - 1, here + 1, 0.5)
        return Slope(name, column, here, here if elastic else np.ones_like(here))

    return (partial(change, j) for j in columns.tolist())


def variable_changes(
    dataset: Dataset, formula: WhatIf | None, variables: Any, elastic: bool
) -> Iterator[Change]:
    """Each variable through all the terms that hold it. A factor or a dummy gives differences."""
    names: Any = [variables] if isinstance(variables, str | int) else variables
    asked = variables.items() if isinstance(variables, Mapping) else ((x, None) for x in names)
    for name, values in asked:
        if values is not None and (np.ndim(values) != 1 or len(set(values)) < max(len(values), 2)):
            raise ValueError(
                f"variables gives {name} the values {values!r}. Give two or more different ones, "
                "each of which is compared with the first, or None for its usual effect."
            )
        if any(name in labels.names for labels in dataset.absorbed):
            raise ValueError(
                f"{name} is absorbed as a fixed effect, so its effect has no standard error. Fit "
                "it as unpenalized columns."
            )
        if dataset.coding is None:
            yield from _of_plain_columns(dataset, name, values, elastic)
            continue
        formula = _holding(name, dataset, formula)
        formula.check_followed(name)
        formula.check_values(name, [] if values is None else values, "variables")
        levels = formula.levels(name) if values is None else list(values)
        if levels is None:
            _warn_of_jumps(formula, name)
            yield partial(_slope, formula, name, elastic)
            continue
        _check_elastic(name, elastic)
        first, *others = levels
        for level in others:
            usual = name if len(others) == 1 and level == 1 else f"{name}[T.{level}]"
            label = usual if values is None else f"{name}[{level} - {first}]"
            yield partial(_difference, formula, name, label, (first, level))


def _of_plain_columns(dataset: Dataset, name: Any, values: Any, elastic: bool) -> Iterator[Change]:
    """The changes in a model without a formula, whose variables are its columns."""

    def between(j: int, first: float, other: float, points: Points) -> Difference:
        ends = (np.full((len(points.matrix), 1), float(end)) for end in (first, other))
        return Difference(f"{dataset.names[j]}[{other} - {first}]", np.array([j]), *ends)

    columns = ColumnIndex(dataset.names).select(name, "variables")
    for j in columns.tolist():
        discrete = values is not None or np.isin(dataset.columns([j]), (0, 1)).all()
        _check_elastic(dataset.names[j], elastic and discrete)
    if values is None:
        return column_changes(dataset, columns, elastic, dummy=True, count=False)
    first, *others = values
    return (partial(between, j, first, other) for j in columns.tolist() for other in others)


def _holding(name: Any, dataset: Dataset, formula: WhatIf | None) -> WhatIf:
    """The formula, if it has this variable's values."""
    if formula and name in formula.variables:
        return formula
    coding = dataset.coding
    assert coding is not None
    used = (coding.factors[f] for term in coding.terms for f in term.factors)
    known = [
        x for x in dict.fromkeys(x for f in used for x in f.variables) if x not in coding.scope
    ]
    if name in known:
        raise ValueError(
            f"variables needs the values of {name}, from the data frame that the model was "
            "made from. Saved results do not hold that: save the marginal effects themselves."
        )
    hint = nearest(str(name), known) or f" Its variables are {listed(known)}."
    raise ValueError(f"variables holds {name!r}, which is no variable of the formula.{hint}")


def _check_elastic(name: Any, wrong: Any) -> None:
    if wrong:
        raise ValueError(
            f"{name} is a factor or a dummy, or is compared at given values, and has no "
            "elasticity. Use 'dydx' or 'eydx'."
        )


def _between(name: str) -> str:
    return f"For the effect of going from a to b, pass variables={{{name!r}: [a, b]}}."


def _defined(columns: Matrix, name: str) -> Matrix:
    if not np.isfinite(columns).all():
        raise ValueError(
            f"The formula is not defined at these values of {name}. Change at=, or keep to the "
            "data's range."
        )
    return columns


def _difference(
    formula: WhatIf, name: str, label: str, ends: tuple[Any, Any], points: Points
) -> Difference:
    terms, held = formula.terms_with([name]), points.values(formula)
    low, high = (
        points.summed_up(_defined(formula.columns(terms, points.rows, {**held, name: end}), name))
        for end in ends
    )
    return Difference(label, columns_of(terms), low, high)


def _numbers(formula: WhatIf, name: str) -> Vector:
    return as_numbers(formula.data(name), name)


def _factor_along(
    formula: WhatIf, f: int, name: str, rows: Indices, held: Mapping[str, Any]
) -> Function:
    """A numeric factor as a function of one variable, beside the others' values in some rows."""

    def function(values: Vector, some: Indices) -> Matrix:
        others = {k: np.asarray(v)[some] if np.ndim(v) else v for k, v in held.items()}
        return np.asarray(formula.factor(f, rows[some], {**others, name: values}), dtype=float)

    return function


def _warn_of_jumps(formula: WhatIf, name: str) -> None:
    numbers, found = _numbers(formula, name), []
    rows = np.flatnonzero(~np.isnan(numbers))
    for f in formula.variables[name]:
        factor = formula.coding.factors[f]
        if factor.source.is_column or factor.relative or not np.ptp(numbers[rows]):
            continue
        if factor.levels or jumps(_factor_along(formula, f, name, rows, {}), numbers[rows]):
            found.append(factor.name)
    if found:
        warn(
            f"{listed(found)} jumps as {name} changes. The marginal effect is the slope between "
            f"jumps, and leaves them out. {_between(name)}"
        )


def _slope(formula: WhatIf, name: str, elastic: bool, points: Points) -> Slope:
    """The product rule, over the numeric factors that hold the variable."""
    terms, rows, held = formula.terms_with([name]), points.rows, points.values(formula)
    numbers = _numbers(formula, name)
    x = np.broadcast_to(np.asarray(held.get(name, numbers[rows]), dtype=float), len(rows))
    if lost := int(np.isnan(x).sum()):
        raise ValueError(
            f"{name} is missing in {counted(lost, 'row')}, where it has no slope. Give it a value "
            "in atexog, or fill it in before the fit."
        )
    x = np.broadcast_to(points.summed_up(x[:, None])[:, 0], len(rows))
    values = formula.factors(terms, rows, {**held, name: x})
    here = _defined(assemble(terms, values, len(rows)), name)
    low, high = np.nanmin(numbers), np.nanmax(numbers)
    rates, columns = np.zeros_like(here), columns_of(terms)
    for f in formula.variables[name]:
        factor = formula.coding.factors[f]
        if factor.levels is not None:
            continue
        own = np.ones((len(rows), 1))
        if not factor.source.is_column:
            function = _factor_along(formula, f, name, rows, held)
            own = derivative(function, x, low, high if high > low else low + max(abs(low), 1.0))
        if len(steep := x[~np.isfinite(own).all(axis=1)]):
            raise ValueError(
                f"{factor.name} has no finite slope where {name} is {steep[0]:g}. Give {name} "
                f"another value in atexog. {_between(name)}"
            )
        holding = [term for term in terms if f in term.factors]
        moved = np.isin(columns, columns_of(holding))
        rates[:, moved] += assemble(holding, {**values, f: own}, len(rows))
    rates = points.summed_up(rates * x[:, None] if elastic else rates)
    return Slope(name, columns, points.summed_up(here), rates)
