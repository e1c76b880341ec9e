"""Combinations that a term of the formula gives: differences of levels, and curves."""

from __future__ import annotations

import itertools
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from ..._core.arrays import Matrix, Sparse, Vector, unit_rows
from ..._data.formula.coding import CodedTerm, Coding, assemble, columns_of
from ..._data.selection import ColumnIndex
from ..._messages import listed, nearest
from ..estimates.combinations import Combinations

_GRID_POINTS = 50


def _term(column_index: ColumnIndex, text: str) -> tuple[Coding, CodedTerm]:
    if column_index.coding is None:
        raise ValueError(
            "Terms exist only in a model made by from_formula. Use contrast(R) instead."
        )
    found = column_index.term(text) if isinstance(text, str) else None
    if found is None:
        names = column_index.term_names()
        hint = nearest(str(text), names) or f" Its terms are {listed(names)}."
        raise ValueError(f"{text!r} is not a term of the formula.{hint}")
    return column_index.coding, column_index.coding.terms[found]


def _widened(columns: Matrix, term: CodedTerm, p: int) -> Sparse:
    return sparse.csr_array(columns) @ unit_rows(np.arange(term.start, term.stop), p)


def _level_columns(coding: Coding, term: CodedTerm, text: str) -> tuple[list[Any], Matrix]:
    """The levels of a term's one categorical factor, and the term's columns at each.

    A numeric factor beside it is set to 1, so that the rows are the slopes at each level.
    """
    categorical = [f for f in term.factors if coding.factors[f].levels is not None]
    levels = coding.factors[categorical[0]].levels if len(categorical) == 1 else None
    if levels is not None:
        values: dict[int, Any] = {f: np.ones((len(levels), 1)) for f in term.factors}
        values[categorical[0]] = np.arange(len(levels))
        widths = [np.prod([c.shape[1] for c in p.contrasts if c is not None]) for p in term.pieces]
        if sum(widths) == term.stop - term.start:
            return levels, assemble([term], values, len(levels))
    raise ValueError(f"{text!r} must be one categorical factor, alone or times a single number.")


def level_differences(column_index: ColumnIndex, text: str) -> Combinations:
    """Each level of a factor less each earlier one."""
    coding, term = _term(column_index, text)
    levels, columns = _level_columns(coding, term, text)
    pairs = list(itertools.combinations(range(len(levels)), 2))
    first, second = (np.array([pair[k] for pair in pairs], dtype=np.int64) for k in (0, 1))
    rows = _widened(columns, term, len(column_index.names))
    return Combinations.of(
        rows[second] - rows[first], [f"{levels[b]} - {levels[a]}" for a, b in pairs]
    )


def term_curve(
    column_index: ColumnIndex, text: str, at: Any, reference: Any, means: Vector
) -> Combinations:
    """A term's contribution along its variable, less its contribution at a reference."""
    coding, term = _term(column_index, text)
    if _is_effect_curve(coding, term):
        return _effect_curve(coding, term, text, at, reference, len(column_index.names))
    if any(coding.factors[f].levels is not None for f in term.factors):
        points, columns = _level_columns(coding, term, text)
        variable = min(_variables(coding, [f for f in term.factors if coding.factors[f].levels]))
        asked = [*([] if at is None else at), *([] if reference is None else [reference])]
        if unknown := [level for level in asked if level not in points]:
            raise ValueError(
                f"{variable} has no level {unknown[0]!r}; its levels are {listed(points)}."
            )
        if reference is not None:
            columns = columns - columns[points.index(reference)]
        if at is not None:
            points, columns = list(at), columns[[points.index(level) for level in at]]
    else:
        used = _variables(coding, term.factors)
        variable = min(used)
        if len(used) != 1 or (at is None and variable not in coding.ranges):
            raise ValueError(
                f"{text!r} must be a function of one numeric variable, such as bs(x, df=5); for a "
                "plain column, give the values as at=."
            )
        points = list(
            np.linspace(*coding.ranges[variable], _GRID_POINTS) if at is None else np.ravel(at)
        )
        frame = pd.DataFrame({variable: [*points, points[0] if reference is None else reference]})
        columns = coding.matrix(frame, [term])
        if not np.isfinite(columns).all():
            raise ValueError(
                f"{text!r} is not defined at all of at= and reference=. Keep to its range."
            )
        columns = columns[:-1] - (
            means[term.start : term.stop] if reference is None else columns[-1]
        )
    moving = np.abs(columns).max(axis=1) > 1e-12 * np.abs(columns).max()  # the reference is known
    grid = pd.Index(
        [point for point, kept in zip(points, moving, strict=True) if kept], name=variable
    )
    names = [f"{point:.8g}" if isinstance(point, float) else str(point) for point in grid]
    made = Combinations.of(_widened(columns[moving], term, len(column_index.names)), names, grid)
    fixed = [point for point, kept in zip(points, moving, strict=True) if not kept]
    return replace(made, reference=fixed[0] if reference is None and fixed else reference)


def _variables(coding: Coding, factors: Iterable[int]) -> set[str]:
    used = {name for f in factors for name in coding.factors[f].variables}
    return (used - set(coding.scope)) or used


def _is_effect_curve(coding: Coding, term: CodedTerm) -> bool:
    """Whether it crosses two variables, and is more than one slope for each level of a factor."""
    if len(term.factors) != 2 or len(_variables(coding, term.factors)) != 2:
        return False
    levels = [x for f in term.factors if (x := coding.factors[f].levels) is not None]
    widths = [np.prod([c.shape[1] for c in p.contrasts if c is not None]) for p in term.pieces]
    return not levels or (len(levels) == 1 and sum(widths) != term.stop - term.start)


def _effect_curve(
    coding: Coding, term: CodedTerm, text: str, at: Any, reference: Any, p: int
) -> Combinations:
    """A treatment's effect along another variable, through every term of those two."""

    def role(f: int) -> tuple[bool, bool, bool]:
        factor, (name, *_) = coding.factors[f], _variables(coding, [f])
        return factor.levels is None, coding.ranges.get(name) != (0, 1), not factor.source.is_column

    first, second = sorted(term.factors, key=role)
    (treatment, *_), (variable, *_) = _variables(coding, [first]), _variables(coding, [second])
    levels = coding.factors[first].levels or [0.0, 1.0]
    if len(levels) != 2 or (at is None and variable not in coding.ranges):
        raise ValueError(
            f"{text!r} must cross a treatment that is a number or has two levels with a function "
            "of one numeric variable. For more levels, make a 0/1 column for each."
        )
    points = list(
        np.linspace(*coding.ranges[variable], _GRID_POINTS) if at is None else np.ravel(at)
    )
    terms = [
        each
        for each in coding.terms
        if treatment in (used := _variables(coding, each.factors)) and used <= {treatment, variable}
    ]
    frame = pd.DataFrame({variable: [*points, points[0] if reference is None else reference]})
    before, after = (coding.matrix(frame.assign(**{treatment: x}), terms) for x in levels)
    if not np.isfinite(columns := after - before).all():
        raise ValueError(
            f"{text!r} is not defined at all of at= and reference=. Keep to its range."
        )
    columns = columns[:-1] - (0.0 if reference is None else columns[-1])
    moving = np.abs(columns).max(axis=1) > 1e-12 * np.abs(columns).max()
    grid = pd.Index(np.array(points)[moving], name=variable)
    weights = sparse.csr_array(columns[moving]) @ unit_rows(columns_of(terms), p)
    made = Combinations.of(weights, [f"{point:.8g}" for point in grid], grid)
    return replace(made, reference=reference)
