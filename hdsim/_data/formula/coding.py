"""How factors become columns: plain data, so that it can be stored and applied to new rows."""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from patsy import PatsyError, Treatment
from patsy.contrasts import code_contrast_matrix
from patsy.redundancy import pick_contrasts_for_term
from patsy.util import SortAnythingKey

from ..._core.arrays import Indices, Matrix
from ..._messages import listed, warn
from ..values import level_positions, quoted
from .factors import Categories, Table, Values, evaluate, on_rows, undefined
from .terms import Source, Term, check_size, variables

INTERCEPT = "Intercept"
# A factor beyond both limits is refused: a fit would take minutes and many times its 1.2 GB.
_MOST_LEVELS, _MOST_DUMMY_CELLS = 1000, 1.5e8


@dataclass(frozen=True, slots=True)
class Factor:
    """``levels`` is None for a numeric factor."""

    source: Source
    levels: list[Any] | None = None
    learnt: dict[str, Any] = field(default_factory=dict)
    relative: bool = False  # whether a row's value depends on the other rows

    @property
    def variables(self) -> tuple[str, ...]:
        """The names that it may take from the data."""
        return variables(self.source)

    @property
    def name(self) -> str:
        """The factor as results show it."""
        return f"Q('{INTERCEPT}')" if self.source.text == INTERCEPT else self.source.text


@dataclass(frozen=True, slots=True)
class Piece:
    """All products of its factors' columns; a categorical factor has a contrast matrix."""

    factors: tuple[int, ...]
    contrasts: tuple[Matrix | None, ...]


@dataclass(frozen=True, slots=True)
class CodedTerm:
    """A term, and the columns from ``start`` to ``stop`` that it makes."""

    factors: tuple[int, ...]
    pieces: tuple[Piece, ...]
    start: int
    stop: int


@dataclass(frozen=True)
class Coding:
    """A formula, with all that it learnt from the data."""

    formula: str
    factors: list[Factor]
    terms: list[CodedTerm]
    scope: dict[str, Any]  # what its code takes from the caller
    ranges: dict[str, tuple[float, float]]  # of the numeric columns that code is applied to

    def __reduce__(self) -> tuple[Any, ...]:
        import cloudpickle  # the scope may hold modules and local functions

        state = (self.formula, self.factors, self.terms, self.scope, self.ranges)
        return _unpickled, (cloudpickle.dumps(state),)

    def term_name(self, term: CodedTerm) -> str:
        """A term as a formula writes it."""
        return ":".join(self.factors[f].name for f in term.factors) or INTERCEPT

    def without(self, positions: Indices) -> Coding:
        """Without the terms whose columns these are."""
        terms, gone = [], 0
        for term in self.terms:
            if term.stop > term.start and term.start in positions:
                gone += term.stop - term.start
            else:
                terms.append(replace(term, start=term.start - gone, stop=term.stop - gone))
        return replace(self, terms=terms)

    def matrix(self, frame: pd.DataFrame, terms: list[CodedTerm] | None = None) -> Matrix:
        """The columns of these terms (by default all) on new rows; NaN in incomplete rows."""
        terms = self.terms if terms is None else terms
        used = {f: self.factors[f] for term in terms for f in term.factors}
        table = Table(frame)
        rows = np.ones(len(frame), dtype=bool)
        for factor in used.values():
            rows &= ~table.missing(factor.source)
        out = np.full((len(frame), sum(term.stop - term.start for term in terms)), np.nan)
        if not rows.any():
            return out
        values, defined = {}, np.ones(int(rows.sum()), dtype=bool)
        for f, factor in used.items():
            if factor.relative:
                warn(
                    f"{factor.name} depends on the other rows, and is computed anew from those "
                    "given here, so it may not mean what it did in the fit. Make it a column "
                    "before the fit, or use center(), standardize() or fixed cut points."
                )
            categorical = factor.levels is not None
            values[f], _ = evaluate(
                factor.source, table, rows, self.scope, factor.learnt, categorical
            )
            defined &= ~undefined(values[f])
        coded = {f: encoded(used[f], on_rows(value, defined)) for f, value in values.items()}
        out[np.flatnonzero(rows)[defined]] = assemble(terms, coded, int(defined.sum()))
        return out


def _unpickled(parcel: bytes) -> Coding:
    import pickle

    return Coding(*pickle.loads(parcel))


def levels_of(categories: Categories) -> list[Any]:
    """The levels that occur, in patsy's order."""
    values = categories.values
    present = values.drop_duplicates().tolist()
    if categories.levels is not None:
        declared = categories.levels
    elif isinstance(values.dtype, pd.CategoricalDtype):
        declared = values.cat.categories.tolist()
    elif all(isinstance(level, bool | np.bool_) for level in present):
        return [False, True]
    else:
        return sorted(present, key=SortAnythingKey)
    occurring = set(present)
    return [level for level in declared if level in occurring]


def encoded(factor: Factor, values: Values) -> Matrix | Indices:
    """A numeric factor's columns, or each row's position among a categorical factor's levels."""
    if factor.levels is None:
        if isinstance(values, Categories):
            if values.values.dtype.kind == "b":
                return values.values.to_numpy(dtype=float)[:, None]
            raise ValueError(
                f"{factor.name} was numeric in the fit, but here holds {listed(values.values, 3)}."
            )
        return values
    column = values.values if isinstance(values, Categories) else pd.Series(values[:, 0])
    codes, found = pd.factorize(column)
    positions = level_positions(factor.levels, found.tolist())
    if np.any(positions < 0):
        unseen = [repr(v) for v, k in zip(found.tolist(), positions, strict=True) if k < 0]
        raise ValueError(
            f"{factor.name} has the unseen level {listed(unseen)}; the model knows only "
            f"{listed(map(repr, factor.levels))}. Recode or remove those rows."
        )
    return positions[codes]


def columns_of(terms: list[CodedTerm]) -> Indices:
    """The positions of some terms' columns."""
    return np.array([j for term in terms for j in range(term.start, term.stop)], dtype=np.int64)


def assemble(terms: list[CodedTerm], values: dict[int, Matrix | Indices], n: int) -> Matrix:
    """The design matrix. Within a piece the first factor's columns vary fastest, as in patsy."""
    out, at = np.empty((sum(term.stop - term.start for term in terms), n)), 0
    for piece in (piece for term in terms for piece in term.pieces):
        parts = [
            values[f].T if contrast is None else contrast.T[:, values[f].astype(np.intp)]
            for f, contrast in zip(piece.factors, piece.contrasts, strict=True)
        ]
        product = parts[0] if parts else np.ones((1, n))
        for part in parts[1:]:
            product = (part[:, None, :] * product[None, :, :]).reshape(-1, n)
        out[at : at + len(product)] = product
        at += len(product)
    return out.T


@dataclass(frozen=True)
class _Term:
    """What patsy's choice of contrasts needs of a term."""

    factors: tuple[int, ...]


def coded_terms(
    terms: list[Term], factors: list[Factor], values: list[Values], n: int
) -> tuple[list[CodedTerm], list[str]]:
    """Order and code the terms as patsy does, and name their columns.

    Terms with the same numeric factors form a group, within which lower orders come first and
    each categorical factor is given just the columns that earlier terms do not span.
    """
    position = {factor.source: f for f, factor in enumerate(factors)}
    numeric = {f for f, factor in enumerate(factors) if factor.levels is None}
    groups: dict[frozenset[int], list[tuple[int, ...]]] = {frozenset(): []}
    for term in terms:
        members = tuple(position[source] for source in term)
        groups.setdefault(frozenset(numeric.intersection(members)), []).append(members)
    coded, labels, width = [], [], 0
    for key, group in groups.items():
        spanned: set[Any] = set()
        for members in sorted(group, key=len):
            if len(group) == 1 and len(members) == len(key):
                codings: list[dict[int, bool]] = [{}]
            else:
                codings = pick_contrasts_for_term(_Term(members), numeric, spanned)
            if members and numeric.isdisjoint(members):
                _check_levels([factors[f] for f in members], n)
            pieces, start = [], width
            for full in codings:
                used = tuple(f for f in members if f in numeric or f in full)
                parts = [_columns(factors[f], values[f], full.get(f, False), n) for f in used]
                pieces.append(Piece(used, tuple(contrast for contrast, _ in parts)))
                labels.append([names for _, names in parts])
                width += math.prod([len(names) for _, names in parts])
            coded.append(CodedTerm(members, tuple(pieces), start, width))
    check_size(width, n)
    names = [
        ":".join(reversed(choice)) or INTERCEPT
        for parts in labels
        for choice in itertools.product(*reversed(parts))
    ]
    return coded, names


def _check_levels(factors: list[Factor], n: int) -> None:
    levels = math.prod(len(factor.levels or ()) for factor in factors)
    if levels > _MOST_LEVELS and levels * n > _MOST_DUMMY_CELLS:
        crossing = "^".join(quoted(factor.variables[0]) for factor in factors if factor.variables)
        raise ValueError(
            f"{':'.join(factor.name for factor in factors)} has {levels:,} levels, whose dummies "
            f"in {n:,} rows would take {8e-9 * levels * n:,.1f} GB of memory, several times over. "
            f"Absorb it as a fixed effect: 'y ~ ... | {crossing}'."
        )


def without_intercept(terms: list[CodedTerm]) -> list[CodedTerm]:
    """The terms after the intercept, whose place fixed effects take."""
    return [replace(term, start=term.start - 1, stop=term.stop - 1) for term in terms[1:]]


def _columns(factor: Factor, values: Values, full: bool, n: int) -> tuple[Matrix | None, list[str]]:
    """A factor's contrast matrix, if it is categorical, and the names of its columns."""
    if not isinstance(values, Categories):
        width = values.shape[1]
        return None, [factor.name] if width == 1 else [f"{factor.name}[{k}]" for k in range(width)]
    check_size(len(factor.levels or ()), n)
    return contrast_of(factor, values.contrast, full)


def contrast_of(factor: Factor, contrast: Any, full: bool) -> tuple[Matrix, list[str]]:
    """A categorical factor's matrix, with a row for each level, and the names of its columns."""
    try:
        coded = code_contrast_matrix(full, factor.levels, contrast, default=Treatment)
    except (PatsyError, ValueError) as error:
        raise ValueError(
            f"{factor.name} cannot be coded on the levels that occur "
            f"({listed(factor.levels or ())}): {error}"
        ) from None
    matrix = np.asarray(coded.matrix, dtype=float)
    return matrix, [factor.name + suffix for suffix in coded.column_suffixes]
