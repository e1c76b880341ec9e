"""Fixed effects, and weighted least squares on them without a column for any level."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import linalg, sparse
from scipy.sparse import csgraph

from ..arrays import (
    Indices,
    Mask,
    Matrix,
    Vector,
    cached_blocks,
    indicator,
    renumbered,
    scaled_rows,
    stacked,
    totals,
)
from .iterative import IterativeSolver

# With no more levels than this beside the largest factor's, the equations are solved exactly.
_DIRECT_LEVELS = 1000
# A level with less than this share of its weight outside the span of the others is redundant.
_REDUNDANT = 1e-10


@dataclass(frozen=True)
class FixedEffects:
    """Each factor's level in each row. Levels count from 0, and every one occurs."""

    codes: tuple[Indices, ...]

    @classmethod
    def of(cls, labels: Iterable[Indices]) -> FixedEffects:
        """Fixed effects whose levels are given as any whole numbers."""
        return cls(tuple(map(renumbered, labels)))

    def rows(self, kept: Indices | Mask) -> FixedEffects:
        """The effects of some rows."""
        return FixedEffects.of(codes[kept] for codes in self.codes)

    @cached_property
    def sizes(self) -> list[int]:
        """Each factor's number of levels."""
        return [int(codes.max()) + 1 for codes in self.codes]

    @property
    def largest(self) -> int:
        """Which factor has the most levels."""
        return int(np.argmax(self.sizes))

    @property
    def is_small(self) -> bool:
        """Whether its projection, rank and leverages are computed exactly."""
        return sum(self.sizes) - max(self.sizes) <= _DIRECT_LEVELS

    @cached_property
    def rank(self) -> int:
        """The levels that are not redundant.

        Where they are many, a factor is compared with one earlier factor at a time, and loses a
        level for each group of rows that the two connect. That is exact for two factors.
        """
        if len(self.codes) > 2 and self.is_small:
            return _Elimination(self, np.ones(len(self.codes[0]))).rank
        lost = (
            max(_components(earlier, codes) for earlier in self.codes[:f])
            for f, codes in enumerate(self.codes)
            if f
        )
        return sum(self.sizes) - sum(lost)

    def expanded(self, coefficients: Sequence[Matrix]) -> Matrix:
        """The sum of each row's effects, given those of each factor's levels."""
        total = np.take(coefficients[0], self.codes[0], axis=-1)
        for part, codes in zip(coefficients[1:], self.codes[1:], strict=True):
            total += np.take(part, codes, axis=-1)
        return total

    def free_shifts(self) -> list[Vector]:
        """Random effects for each factor's levels, less those that the rows determine.

        They add up to zero in a combination of levels if, and almost surely only if, the data
        identify that combination's sum.
        """
        rng = np.random.default_rng(0)
        drawn = [rng.standard_normal((1, size)) for size in self.sizes]
        found = self.demeaner(np.ones(len(self.codes[0]))).coefficients(self.expanded(drawn))
        return [(whole - part)[0] for whole, part in zip(drawn, found, strict=True)]

    def demeaner(self, weights: Vector) -> Demeaner:
        """Least squares on the effects under these weights."""
        last = self._last
        if not last or not np.array_equal(last[0].weights, weights):
            last.clear()
            last.append((_Elimination if self.is_small else _Iteration)(replace(self), weights))
        return last[0]

    @cached_property
    def _last(self) -> list[Demeaner]:
        return []  # its demeaner holds a copy of these effects, so that no cycle keeps them alive

    def __getstate__(self) -> dict[str, Any]:
        return {"codes": self.codes}


def _components(left: Indices, right: Indices) -> int:
    start = int(left.max()) + 1
    size = start + int(right.max()) + 1
    graph = sparse.coo_array((np.ones(len(left), dtype=bool), (left, start + right)), (size, size))
    return int(csgraph.connected_components(graph, directed=False, return_labels=False))


class Demeaner(ABC):
    """Weighted least squares on fixed effects."""

    def __init__(self, effects: FixedEffects, weights: Vector) -> None:
        self.effects, self.weights = effects, weights

    @abstractmethod
    def coefficients(self, vectors: Matrix) -> list[Matrix]:
        """For each factor, one row of its levels' effects for each row of ``vectors``."""

    def fitted(self, vectors: Matrix) -> Matrix:
        """The part of a vector, or of rows of them, that the effects explain."""
        rows = np.atleast_2d(vectors)
        out = np.empty(rows.shape)
        for block in cached_blocks(*rows.shape):
            out[block] = self.effects.expanded(self.coefficients(rows[block]))
        return out.reshape(vectors.shape)

    def leverages(self) -> Vector:
        """The diagonal of the hat matrix. This default takes the factors to be balanced."""
        shares = [self.weights / np.bincount(c, self.weights)[c] for c in self.effects.codes]
        return 1.0 - np.prod(1.0 - np.array(shares), axis=0)


class _Elimination(Demeaner):
    """The largest factor is taken out by its means, which leaves few equations for the rest."""

    def __init__(self, effects: FixedEffects, weights: Vector) -> None:
        super().__init__(effects, weights)
        self.main = effects.codes[effects.largest]
        self.totals = np.asarray(np.bincount(self.main, weights), float)
        self.averaging = indicator(self.main, weights / self.totals[self.main])
        others = [c for f, c in enumerate(effects.codes) if f != effects.largest]
        self.inverse, self.rank = np.zeros((0, 0)), len(self.totals)
        if not others:
            return
        self.dummies = stacked([indicator(codes) for codes in others])
        self.weighted = stacked([indicator(codes, weights) for codes in others])
        self.shares = self.averaging @ self.dummies.T  # of each main level's weight in each other
        gram = (self.weighted @ self.dummies.T).toarray()
        scales = np.diag(gram) ** -0.5
        gram -= (self.shares.T @ scaled_rows(self.shares, self.totals)).toarray()
        gram *= np.outer(scales, scales)
        factor, pivots, rank, _ = linalg.lapack.dpstrf(gram, tol=_REDUNDANT)
        rank = rank if gram.max() > _REDUNDANT else 0
        kept = pivots[:rank] - 1
        self.inverse = np.zeros(gram.shape)
        if rank:
            self.inverse[np.ix_(kept, kept)] = linalg.cho_solve(
                (factor[:rank, :rank], False), np.eye(rank), check_finite=False
            )
        self.inverse *= np.outer(scales, scales)
        self.rank += rank

    def coefficients(self, vectors: Matrix) -> list[Matrix]:
        means = totals(self.averaging, vectors)
        if not len(self.inverse):
            return [means]
        rest = totals(self.weighted, vectors) - (means * self.totals) @ self.shares
        others = rest @ self.inverse
        sizes = list(self.effects.sizes)
        sizes.pop(self.effects.largest)
        parts = np.split(others, np.cumsum(sizes)[:-1], axis=1)
        parts.insert(self.effects.largest, means - totals(self.shares, others))
        return parts

    def leverages(self) -> Vector:
        out = 1.0 / self.totals[self.main]
        rows = sparse.csr_array(self.dummies.T) if len(self.inverse) else None
        for block in cached_blocks(len(out), len(self.inverse)) if rows is not None else ():
            within = rows[block] - self.shares[self.main[block]]  # type: ignore[index]
            out[block] += np.einsum("ij,ij->i", within @ self.inverse, within.toarray())
        return out * self.weights


class _Iteration(Demeaner):
    """Preconditioned LSMR, which copes with factors that few rows connect."""

    @cached_property
    def _solver(self) -> IterativeSolver:
        return IterativeSolver(self.effects.codes, self.weights)

    def coefficients(self, vectors: Matrix) -> list[Matrix]:
        return np.split(self._solver.solve(vectors), np.cumsum(self.effects.sizes)[:-1], axis=1)
