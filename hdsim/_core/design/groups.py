"""Groups of rows that share an error, and the factor that takes their correlation out."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..arrays import Indices, Matrix, Sparse, Vector, cached_blocks, indicator, renumbered, totals
from ..sample import Sample
from .factor import Diagonal, HessianFactor


@dataclass(frozen=True)
class Groups:
    """Each row's group, and its loading a on the error that the group shares."""

    codes: Indices
    loadings: Vector

    @classmethod
    def of(cls, sample: Sample, squared_loadings: Vector) -> Groups:
        """The groups that a sample's marks name."""
        return cls(renumbered(sample.marks["groups"].astype(np.int64)), np.sqrt(squared_loadings))

    @cached_property
    def sizes(self) -> Vector:
        """a'a in each group, which without weights is its number of rows."""
        return self.sums(self.loadings**2)

    @cached_property
    def axes(self) -> Sparse:
        """A row for each group, which holds a at unit length."""
        return indicator(self.codes, self.directions)

    @cached_property
    def directions(self) -> Vector:
        """The entries of those rows, side by side."""
        return self.loadings / np.sqrt(self.sizes)[self.codes]

    def sums(self, values: Vector) -> Vector:
        """The total of each group."""
        return np.asarray(np.bincount(self.codes, values), float)

    def scale(self, rows: Matrix, factors: Vector) -> Matrix:
        """Multiply the part of a vector, or of rows, along each group's axis, in place."""
        whole = np.atleast_2d(rows)
        for block in cached_blocks(*whole.shape):
            changes = totals(self.axes, whole[block]) * (factors - 1)
            whole[block] += np.take(changes, self.codes, axis=1) * self.directions
        return rows


@dataclass(frozen=True)
class Decorrelating(HessianFactor):
    """``diag(root) (I + ratio aa')^-1/2``, for weighted errors whose groups share a part.

    Without weights it subtracts a share of its group's mean from every row.
    """

    root: Vector
    groups: Groups
    ratio: float  # the shared part's variance over that of a row's own

    @cached_property
    def kept(self) -> Vector:
        """The share of each group's mean that stays."""
        return (1 + self.ratio * self.groups.sizes) ** -0.5

    def times(self, rows: Matrix) -> Matrix:
        return self.groups.scale(rows * self.root, self.kept)

    def solve(self, vectors: Matrix) -> Matrix:
        return self.groups.scale(vectors / self.root, 1 / self.kept)

    def unweighted(self, rows: Matrix) -> Matrix:
        return self.groups.scale(rows.copy(), 1 / self.kept) / self.root

    def hessian_times(self, rows: Matrix) -> Matrix:
        """``rows @ FF'``."""
        return self.groups.scale(rows * self.root, self.kept**2) * self.root

    def is_near(self, other: HessianFactor, slack: float) -> bool:
        return isinstance(other, Decorrelating) and all(
            Diagonal(ours).is_near(Diagonal(theirs), np.sqrt(slack))
            for ours, theirs in ((self.root, other.root), (self.kept, other.kept))
        )
