"""Independent binary outcomes, given the number of cases in each of some sets.

The chance of that number is a Fourier sum of the set's characteristic function, and so are the
outcomes' conditional means and covariances. A constant is first added to each set's log odds, which
changes nothing conditional, so that the number is a likely one and the sum loses no digits.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from ..arrays import Indices, Matrix, Vector, renumbered
from ..sample import Sample

# Among m rows, a number of cases so many times sqrt(m) from its mean has a chance below 1e-17.
_FAR = 4.5
# The number of cases is likely enough once its mean is this near to it.
_NEAR = 0.9
_MOST_HALVINGS = 200


class MatchedSets:
    """A sample's sets. All vectors here are in the ``order`` that brings each set together."""

    def __init__(self, sample: Sample) -> None:
        codes = renumbered(sample.marks["groups"].astype(np.int64))
        self.order = np.argsort(codes, kind="stable")
        self.back, self.codes = np.argsort(self.order), codes[self.order]
        self.starts = np.flatnonzero(np.diff(self.codes, prepend=-1))
        self.y, self.counts = sample.y[self.order], sample.frequencies[self.order].round()
        self.sizes, self.cases = self.sums(self.counts), self.sums(self.counts * self.y)
        self.weights = (sample.weights / sample.frequencies)[self.order]  # alike within a set

    def sums(self, rows: Matrix) -> Matrix:
        """The total of each set."""
        return np.asarray(np.add.reduceat(rows, self.starts, axis=-1))

    def extremes(self, rows: Matrix) -> tuple[Matrix, Matrix]:
        """The least value among each set's cases, and the largest among its controls."""
        return (
            np.minimum.reduceat(np.where(self.y > 0, rows, np.inf), self.starts, axis=-1),
            np.maximum.reduceat(np.where(self.y > 0, -np.inf, rows), self.starts, axis=-1),
        )

    @cached_property
    def tables(self) -> list[Indices]:
        """For each number of rows, the places of the sets that have it, one set to a row."""
        lengths = np.bincount(self.codes)
        return [self.starts[lengths == m, None] + np.arange(m) for m in np.unique(lengths)]

    @cached_property
    def points(self) -> int:
        """How many points of the unit circle make the Fourier sums exact. An odd number."""
        reach = np.maximum(self.cases, self.sizes - self.cases)
        return int(np.minimum(reach, _FAR * np.sqrt(self.sizes) + 1).max() + 1) | 1

    def tilted(self, etas: Matrix) -> Matrix:
        """Log odds plus a constant in each set, at which about as many cases are expected."""
        odds = special.logit(self.cases.clip(0.5, self.sizes - 0.5) / self.sizes)
        low, high = (
            odds - extreme.reduceat(etas, self.starts, axis=-1)
            for extreme in (np.maximum, np.minimum)
        )
        for _ in range(_MOST_HALVINGS):
            shifts = (low + high) / 2
            tilted = etas + shifts[..., self.codes]
            excess = self.sums(self.counts * special.expit(tilted)) - self.cases
            if not np.any(np.abs(excess) > _NEAR):
                break
            low, high = (
                np.where(excess < -_NEAR, shifts, low),
                np.where(excess > _NEAR, shifts, high),
            )
        return tilted


class Conditional:
    """The outcomes' distribution given each set's number of cases, at a predictor or many."""

    def __init__(self, sets: MatchedSets, etas: Matrix) -> None:
        self.sets, self.logits = sets, sets.tilted(etas[..., sets.order])
        self._free = special.expit(self.logits)  # each row's chance without the condition
        self._spread = self._free * special.expit(-self.logits)
        total = np.ones((*etas.shape[:-1], len(sets.starts)))
        moved = np.zeros(etas.shape)
        for weights, changes in self._terms():
            total += weights.real
            moved += (weights[..., sets.codes] * changes).real
        self._total, self._moved = total, moved / total[..., sets.codes]

    def _terms(self) -> Iterator[tuple[Any, Any]]:
        """At each point above the real axis: each set's term, and each row's change of chance."""
        sets, repeated = self.sets, np.any(self.sets.counts != 1)
        for angle in 2 * np.pi * np.arange(1, sets.points // 2 + 1) / sets.points:
            step = np.expm1(1j * angle)
            factors = 1 + self._free * step
            powers = factors**sets.counts if repeated else factors
            products = np.multiply.reduceat(powers, sets.starts, axis=-1)
            yield 2 * products * np.exp(-1j * angle * sets.cases), self._spread * step / factors

    def losses(self) -> Vector:
        """Each set's negative log-likelihood."""
        sets = self.sets
        free = sets.sums(sets.counts * np.logaddexp(0.0, self.logits * (1 - 2 * sets.y)))
        return np.asarray(free + np.log(self._total / sets.points))

    def residuals(self) -> Matrix:
        """Each row's outcome less its conditional chance."""
        signs = 2 * self.sets.y - 1
        return np.asarray(signs * special.expit(-signs * self.logits) - self._moved)

    def variances(self) -> Matrix:
        """The conditional variance of each row's outcome."""
        return ((self._free + self._moved) * (special.expit(-self.logits) - self._moved)).clip(0)

    def covariances(self) -> list[Matrix]:
        """For each of the sets' tables, the mean over the predictors of each set's covariance."""
        sets = self.sets

        def products(left: Any, right: Any) -> list[Matrix]:
            left, right = left * sets.counts, right * sets.counts
            return [
                (left[:, at].transpose(1, 2, 0) @ right[:, at].transpose(1, 0, 2)).real / len(left)
                for at in sets.tables
            ]

        blocks = products(-self._moved, self._moved)
        for weights, changes in self._terms():
            parts = products((weights / self._total)[:, sets.codes] * changes, changes)
            blocks = [block + part for block, part in zip(blocks, parts, strict=True)]
        for block in blocks:  # a set's total is fixed, so each row of its block adds up to zero
            each = np.arange(block.shape[1])
            block[:, each, each] = 0.0
            block[:, each, each] = -block.sum(axis=2)
        return blocks
