"""A formula's columns in the fitted rows, had some variables been given other values."""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ..._core.arrays import Indices, Matrix
from ..._messages import listed
from ..dataset import Dataset
from ..values import (
    interpreted,
    is_categorical,
    is_temporal,
    is_text,
    is_truth,
    level_positions,
    quoted,
)
from .coding import CodedTerm, Coding, assemble, columns_of, encoded, levels_of
from .factors import Categories, Table, evaluate, undefined
from .terms import usage


@dataclass(frozen=True)
class WhatIf:
    """A data set with the formula and the frame that it came from. Rows count among its own."""

    dataset: Dataset
    coding: Coding
    frame: pd.DataFrame

    @classmethod
    def of(cls, dataset: Dataset) -> WhatIf | None:
        """None if there was no formula, or if the data set came from a file."""
        coding, frame = dataset.coding, dataset.rows.frame
        return None if coding is None or frame is None else cls(dataset, coding, frame)

    @cached_property
    def variables(self) -> dict[str, list[int]]:
        """Each column of the frame that the terms use, with the factors that hold it."""
        found = dict[str, list[int]]()
        for f in sorted({f for term in self.coding.terms for f in term.factors}):
            for name in self.coding.factors[f].variables:
                if name in self.frame:
                    found.setdefault(name, []).append(f)
        return found

    @cached_property
    def _table(self) -> Table:
        return Table(self.frame)

    def data(self, name: str) -> pd.Series:
        """A variable in the fitted rows: as labels if any factor takes it so, else as numbers."""
        column = self._table.raw(name).iloc[self.dataset.rows.kept]
        sources = [self.coding.factors[f].source for f in self.variables[name]]
        uses = [usage(source.text) for source in sources if not source.is_column]
        if is_text(column) and any(name in use.categories | use.textual for use in uses):
            return column
        return interpreted(column, name, formula=True)

    def levels(self, name: str) -> list[Any] | None:
        """The values of a variable that is a factor, holds labels or is a 0/1 dummy."""
        for factor in (self.coding.factors[f] for f in self.variables[name]):
            source = factor.source
            if factor.levels and (source.is_column or name in usage(source.text).categories):
                return factor.levels
        column = self.data(name).dropna()
        labelled = is_text(column) or is_categorical(column) or is_truth(column)
        if labelled or set(column.unique()) == {0, 1}:
            return levels_of(Categories(column))
        return None

    def check_values(self, name: str, values: Any, argument: str) -> None:
        """Refuse labels that the data never has, which a comparison would take in silence."""
        levels, given = self.levels(name) or [], pd.unique(np.ravel(values)).tolist()
        if any(isinstance(level, str) for level in levels):
            for k in np.flatnonzero(level_positions(levels, given) < 0):
                raise ValueError(
                    f"{argument} gives {name} the unseen level {given[k]!r}; the data has only "
                    f"{listed(map(repr, levels))}."
                )

    def check_followed(self, name: str) -> None:
        """Refuse a variable that some code takes from the caller's frame, as ``data.x`` does."""
        known = {*self.frame.columns, *self.coding.scope}
        for factor in self.coding.factors:
            outside = set(factor.variables) - known
            text = factor.source.text
            if any(re.search(rf"\b{re.escape(x)}\W+{re.escape(name)}\b", text) for x in outside):
                raise ValueError(
                    f"{factor.name} takes {name} from outside the model's data, where it cannot be "
                    f"changed. Write just {quoted(name)} there, and fit again."
                )

    @cached_property
    def origin(self) -> dict[str, Any]:
        """Zero for each number, and the first level of each factor."""
        timeless = (name for name in self.variables if not is_temporal(self.frame[name]))
        return {name: (self.levels(name) or [0.0])[0] for name in timeless}

    def terms_with(self, names: Collection[str]) -> list[CodedTerm]:
        """The terms that hold any of these variables."""
        factors = {f for name in names for f in self.variables[name]}
        return [term for term in self.coding.terms if factors.intersection(term.factors)]

    def columns(self, terms: list[CodedTerm], rows: Indices, changed: Mapping[str, Any]) -> Matrix:
        """The columns of some terms, where some variables have one value, or one for each row."""
        return assemble(terms, self.factors(terms, rows, changed), len(rows))

    def factors(
        self, terms: list[CodedTerm], rows: Indices, changed: Mapping[str, Any]
    ) -> dict[int, Matrix | Indices]:
        """The values of all those terms' factors."""
        used = {f for term in terms for f in term.factors}
        return {f: self.factor(f, rows, changed) for f in used}

    def factor(self, f: int, rows: Indices, changed: Mapping[str, Any]) -> Matrix | Indices:
        """A numeric factor's columns, or each row's position among a categorical one's levels."""
        factor = self.coding.factors[f]
        own = {name: changed[name] for name in factor.variables if name in changed}
        if factor.relative and not own:
            return self._as_fitted(f)[rows]
        if factor.relative:
            raise ValueError(
                f"{factor.name} depends on the other rows, so it has no value where one row's "
                f"{min(own)} is changed. Make it a column of its own before the fit, or write it "
                f"with center(), standardize() or statistics such as {quoted(min(own))}.mean()."
            )
        names = [name for name in factor.variables if name in self.frame]
        frame = self.frame[names].iloc[self.dataset.rows.kept[rows]]
        frame = frame.assign(**{name: _like(frame[name], value) for name, value in own.items()})
        return self._evaluated(f, Table(frame), np.arange(len(rows)))

    def _evaluated(self, f: int, table: Table, positions: Indices) -> Matrix | Indices:
        factor, shown = self.coding.factors[f], np.zeros(len(table.frame), dtype=bool)
        shown[positions] = True
        categorical = factor.levels is not None
        values, _ = evaluate(
            factor.source, table, shown, self.coding.scope, factor.learnt, categorical
        )
        if categorical and undefined(values).any():
            raise ValueError(f"{factor.name} has no level at these values. Keep to its range.")
        return encoded(factor, values)[np.cumsum(shown)[positions] - 1]

    def _as_fitted(self, f: int) -> Matrix | Indices:
        """A factor that depends on the other rows, computed from all of them as in the fit."""
        kept = self.dataset.rows.kept
        term = next(term for term in self.coding.terms if f in term.factors)
        values = {g: self._evaluated(g, self._table, kept) for g in term.factors}
        found, fitted = (
            assemble([term], values, len(kept)),
            self.dataset.columns(columns_of([term])),
        )
        if not np.allclose(found, fitted, 0, 1e-9 * np.abs(fitted).max()):
            raise ValueError(
                f"{self.coding.factors[f].name} depends on the other rows, and the fit left some "
                "of those out. Make it a column of its own before the fit."
            )
        return values[f]


def _like(column: pd.Series, value: Any) -> Any:
    """New values for a column: as categories, dates or truth values, if it has those."""
    value = np.asarray(value) if np.ndim(value) else value
    given = pd.Series(value, column.index)
    if is_categorical(column):
        fits = given.isin(column.cat.categories).all()
    else:
        fits = column.dtype.kind in "mM" or (is_truth(column) and given.isin([0, 1]).all())
    return given.astype(bool if is_truth(column) else column.dtype) if fits else value
