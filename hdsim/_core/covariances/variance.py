"""The variance of z'e for directions z, once a fit has given residuals."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ..arrays import Matrix, Sparse, Vector, probe, squared_norms, totals
from ..design.reduction import Reduction


class Variance(Protocol):
    """Directions Z have the covariance AA' - SS', where A = factor(Z) and S = excess(Z)."""

    @property
    def width(self) -> int:
        """The number of A's columns, each of which gets a multiplier."""

    def factor(self, directions: Matrix) -> Matrix:
        """A, with one row for each direction."""

    def excess(self, directions: Matrix) -> Matrix:
        """S: what A counts twice, as with clusters that cross. Draws are scaled to allow for it."""
        return np.zeros((len(directions), 0))

    def noise(self, multipliers: Matrix) -> Matrix:
        """Rows e with Z e' = A multipliers', whatever Z is."""

    def reduced(self, reduction: Reduction) -> Variance:
        """This variance, for directions in the reduction's coordinates."""

    def variances(self, directions: Matrix) -> tuple[Vector, Vector]:
        """The diagonal of AA' - SS' where it is positive, and that of AA'."""
        net, drawn = self.net_variances(directions)
        return np.where(net > 0, net, drawn), drawn

    def net_variances(self, directions: Matrix) -> tuple[Vector, Vector]:
        """The diagonals of AA' - SS' and of AA'."""
        drawn = squared_norms(self.factor(directions))
        return drawn - squared_norms(self.excess(directions)), drawn


@dataclass(frozen=True)
class Spherical(Variance):
    """Errors of equal variance, in so many rows: A = size * Z."""

    size: float
    rows: int

    @property
    def width(self) -> int:
        return self.rows

    def factor(self, directions: Matrix) -> Matrix:
        return self.size * directions

    def noise(self, multipliers: Matrix) -> Matrix:
        return self.size * multipliers

    def reduced(self, reduction: Reduction) -> Variance:
        return Spherical(self.size, len(reduction.basis))


@dataclass(frozen=True)
class Explicit(Variance):
    """A = Z @ root and S = Z @ less: any variance of tall data, in its own column space."""

    root: Matrix
    less: Matrix

    @property
    def width(self) -> int:
        return int(self.root.shape[1])

    def factor(self, directions: Matrix) -> Matrix:
        return directions @ self.root

    def excess(self, directions: Matrix) -> Matrix:
        return directions @ self.less

    def noise(self, multipliers: Matrix) -> Matrix:
        return multipliers @ self.root.T

    def reduced(self, reduction: Reduction) -> Variance:
        return Explicit(reduction(self.root.T).T, reduction(self.less.T).T)


@dataclass(frozen=True, kw_only=True)
class SummedScores(Variance):
    """Totals of the centred scores ``z_i r_i`` over windows of rows; None is each row alone."""

    residuals: Vector
    windows: Sparse | None
    subtracted: Sparse | None  # the windows of S
    shares: Vector  # of each row in the observations, by which the scores are centred
    row_scale: Vector  # 1 / sqrt(f) where a row's f repeats are independent of each other

    @property
    def width(self) -> int:
        return len(self.residuals) if self.windows is None else int(self.windows.shape[0])

    def _scores(self, directions: Matrix) -> Matrix:
        scores = directions * self.residuals
        scores -= np.outer(scores.sum(axis=1), self.shares)
        scores *= self.row_scale
        return scores

    def factor(self, directions: Matrix) -> Matrix:
        return totals(self.windows, self._scores(directions))

    def excess(self, directions: Matrix) -> Matrix:
        if self.subtracted is None:
            return super().excess(directions)
        return totals(self.subtracted, self._scores(directions))

    def noise(self, multipliers: Matrix) -> Matrix:
        spread = totals(None if self.windows is None else self.windows.T, multipliers)
        spread = spread * self.row_scale
        return (spread - (spread @ self.shares)[:, None]) * self.residuals

    def reduced(self, reduction: Reduction) -> Variance:
        root = reduction.root_of(self.factor)
        if self.width > len(root):  # it is symmetric, and must still change sign with the outcome
            root *= np.copysign(1.0, self.residuals @ probe(len(self.residuals)))
        return Explicit(root, reduction.root_of(self.excess))
