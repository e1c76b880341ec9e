"""Square roots of a loss's Hessian, by which the rows of a design are weighted."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Protocol

from ..arrays import Matrix, Vector


class HessianFactor(Protocol):
    """F, where FF' is the loss's Hessian in the linear predictor. It need not be diagonal."""

    def times(self, rows: Matrix) -> Matrix:
        """``rows @ F``, as a new array."""

    def solve(self, vectors: Matrix) -> Matrix:
        """An r with ``F @ r = vector``, for a vector or rows of them."""

    def by_row(self, residuals: Vector) -> Vector:
        """Working residuals of which each holds its own row's gradient only, for a sandwich."""
        return residuals

    def unweighted(self, rows: Matrix) -> Matrix:
        """The inverse of :meth:`times`. This default holds for a symmetric factor."""
        return self.solve(rows)

    def is_near(self, other: HessianFactor, slack: float) -> bool:
        """Whether the two Hessians are known to agree to within this factor."""
        return False


@dataclass(frozen=True)
class Diagonal(HessianFactor):
    """The factor of a loss that is a sum over rows."""

    root: Vector

    def times(self, rows: Matrix) -> Matrix:
        return rows * self.root

    def solve(self, vectors: Matrix) -> Matrix:
        return vectors / self.root

    def is_near(self, other: HessianFactor, slack: float) -> bool:
        if not isinstance(other, Diagonal):
            return False
        ratios = (self.root / other.root) ** 2
        return bool(ratios.max() <= slack and ratios.min() >= 1.0 / slack)
