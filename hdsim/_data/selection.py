"""Every way of choosing coefficients, resolved to positions among the columns of ``exog``."""

from __future__ import annotations

import re
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from .._core.arrays import Indices, block_positions
from .._messages import is_number, listed, nearest, warn
from .formula.coding import Coding
from .formula.terms import source_of
from .tables import plain_name
from .values import split_outside_brackets


class EmptySelectionError(ValueError):
    """A selection holds no coefficient."""


def _is_label(item: Any) -> bool:
    return item is None or item is pd.NA or type(item) in (int, float)


def _term_key(text: str) -> frozenset[str] | None:
    """A term's factors, in no order and in one spelling."""
    parts = split_outside_brackets(text, ":")
    try:
        return frozenset(source_of(part.strip()).text for part in parts)
    except ValueError:
        return None


@dataclass(frozen=True)
class ColumnIndex:
    """The columns of ``exog``, and why some of them cannot be chosen."""

    names: list[str]
    coding: Coding | None = None
    unavailable: dict[int, str] = field(default_factory=dict)
    base: ColumnIndex | None = None  # whose columns and terms each stand for all their classes

    @cached_property
    def positions(self) -> dict[str, int]:
        """Each name's position."""
        return {name: j for j, name in enumerate(self.names)}

    @cached_property
    def _terms(self) -> dict[frozenset[str], int]:
        coding = self.coding
        if coding is None:
            return {}
        return {
            frozenset(coding.factors[f].source.text for f in term.factors): t
            for t, term in enumerate(coding.terms)
        }

    @cached_property
    def _numbered(self) -> bool:
        return any(name.isdigit() for name in self.names)

    def term(self, text: str) -> int | None:
        """The position of a term among the formula's."""
        if self.coding is None:
            return None
        found = self._terms.get(frozenset(part.strip() for part in text.split(":")))
        key = _term_key(text) if found is None else None
        return self._terms.get(key) if key else found

    def knows(self, name: str) -> bool:
        """Whether this is the name of a column or of a term."""
        own = name in self.positions or self.term(name) is not None
        return own or (self.base is not None and self.base.knows(name))

    def term_names(self) -> list[str]:
        """The formula's terms as it writes them."""
        return [] if self.coding is None else list(map(self.coding.term_name, self.coding.terms))

    def select(self, choice: Any, argument: str) -> Indices:
        """The chosen positions, in the order chosen and without repeats. There must be some."""
        found, skipped = self.gather(choice, argument, strict=True)
        if not len(found):
            reason = f", since {skipped[0]}" if skipped else ""
            raise EmptySelectionError(f"{argument} is empty: it selects no coefficient{reason}.")
        return found

    def gather(self, choice: Any, argument: str, *, strict: bool) -> tuple[Indices, list[str]]:
        """The chosen positions, and a word on each that was passed over.

        A name or position that cannot be had is an error if ``strict``. A term, slice, mask or
        pattern always skips what cannot be had.
        """
        found: list[int] = []
        skipped: list[str] = []
        items = self._items(choice, argument)
        if strict:
            self._warn_of_labels(items, argument)
        for item in items:
            if not strict and (self._numbered or not isinstance(item, int)) and _is_label(item):
                item = plain_name(item)  # in a list of genes, a number is an ID
            try:
                columns, exact = self._resolve(item, argument)
            except _UnknownNameError as error:
                if strict:
                    raise self._unknown(str(error), argument) from None
                skipped.append(f"{error} is unknown")
                continue
            for j in columns:
                if j not in self.unavailable:
                    found.append(j)
                elif exact and strict:
                    raise ValueError(
                        f"{argument} names {self.names[j]}, which {self.unavailable[j]}."
                    )
                else:
                    skipped.append(f"{self.names[j]} {self.unavailable[j]}")
        return np.array(list(dict.fromkeys(found)), dtype=np.int64), skipped

    def _warn_of_labels(self, items: list[Any], argument: str) -> None:
        """Numbers are positions, even where they are also the labels of other rows."""
        p = len(self.names)
        numbers = [x for x in items if is_number(x) and x == int(x) and -p <= x < p]
        labels = [str(int(x)) for x in numbers]
        taken = [self.names[int(x)] for x in numbers]
        if labels != taken and all(label in self.positions for label in labels):
            warn(
                f"The numbers in {argument} are positions, and select {listed(taken)}. To select "
                f"by label, write them as text: [{listed(map(repr, labels))}]."
            )

    def _items(self, choice: Any, argument: str) -> list[Any]:
        if isinstance(choice, np.ndarray) and choice.ndim == 0:
            return [choice.item()]
        if isinstance(choice, pd.Index) and all(plain_name(x) in self.positions for x in choice):
            return [plain_name(label) for label in choice]  # labels, even if they are numbers
        if isinstance(choice, str | slice | re.Pattern) or not np.iterable(choice):
            return [choice]
        if isinstance(choice, tuple) and plain_name(choice) in self.positions and len(choice) > 1:
            return [choice]
        if isinstance(choice, set | frozenset):
            return sorted(choice, key=lambda item: (self.positions.get(item, -1), str(item)))
        items = choice.tolist() if hasattr(choice, "tolist") else list(choice)
        if len(items) == len(self.names) > 2 and all(type(x) is int and x in (0, 1) for x in items):
            raise ValueError(f"{argument} looks like a mask of 0s and 1s. Make it boolean.")
        if not items or not all(isinstance(item, bool | np.bool_) for item in items):
            return items
        if isinstance(choice, pd.Series) and not isinstance(choice.index, pd.RangeIndex):
            labels = [plain_name(label) for label in choice.index]
            if all(label in self.positions for label in labels):  # such as res.pvalues < 0.05
                pairs = zip(labels, items, strict=True)
                return [Positions([self.positions[label] for label, on in pairs if on])]
        if len(items) != len(self.names):
            raise ValueError(
                f"{argument} is a boolean mask of length {len(items):,}, but exog has "
                f"{len(self.names):,} columns. A mask counts all of them, the intercept included."
            )
        return [Positions(np.flatnonzero(items).tolist())]

    def _resolve(self, item: Any, argument: str) -> tuple[list[int], bool]:
        """An item's columns, and whether it names exactly one."""
        p = len(self.names)
        if isinstance(item, Positions):
            return item.columns, False
        if isinstance(item, re.Pattern):
            return [j for j, name in enumerate(self.names) if item.search(name)], False
        if isinstance(item, slice):
            return self._slice(item, argument), False
        if isinstance(item, int | np.integer) and not isinstance(item, bool):
            if not -p <= item < p and str(item) in self.positions:
                return [self.positions[str(item)]], True
            if not -p <= item < p:
                raise ValueError(
                    f"{argument} holds the position {item}, but exog has {p:,} columns."
                )
            return [int(item) % p], True
        if isinstance(item, list | range | np.ndarray):
            return self.select(item, argument).tolist(), False
        if not isinstance(item, str | tuple):
            hint = (
                f" For a level, write alpha={item}." if isinstance(item, float) and item < 1 else ""
            )
            raise TypeError(
                f"{argument} takes names, formula terms, positions, a slice, a boolean mask or a "
                f"compiled regular expression, not {item!r}.{hint}"
            )
        name = plain_name(item)
        if name in self.positions:
            return [self.positions[name]], True
        if self.base is not None and self.base.knows(name):
            equations = p // len(self.base.names)
            return block_positions(self.base.select(name, argument), equations).tolist(), False
        term = self.term(name)
        if term is None or self.coding is None:
            raise _UnknownNameError(name)
        return list(range(self.coding.terms[term].start, self.coding.terms[term].stop)), False

    def _slice(self, item: slice, argument: str) -> list[int]:
        start, stop = item.start, item.stop
        if isinstance(start, str):
            start = int(ColumnIndex(self.names).select(start, argument)[0])
        if isinstance(stop, str):  # a slice of names includes its end, as in pandas
            stop = int(ColumnIndex(self.names).select(stop, argument)[0]) + np.sign(item.step or 1)
            stop = None if stop < 0 else stop
        return list(range(len(self.names))[start : stop : item.step])

    def _unknown(self, name: str, argument: str) -> ValueError:
        known = list(dict.fromkeys(self.names + self.term_names()))
        hint = nearest(name, known) or f" The names are {listed(self.names)}."
        return ValueError(
            f"{argument} holds {name!r}, which is no column or term of the model.{hint}"
        )


@dataclass(frozen=True)
class Positions:
    """Columns that are already resolved."""

    columns: list[int]


class _UnknownNameError(Exception):
    pass
