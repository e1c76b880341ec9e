"""What every kind of nuisance offers."""

from __future__ import annotations

from typing import Protocol

from ..arrays import Indices, Matrix, Vector


class Projector(Protocol):
    """The projection H on the nuisance, under the weights of one working problem."""

    @property
    def rank(self) -> float:
        """The degrees of freedom that it takes."""

    def split(self, vectors: Matrix) -> tuple[Matrix, Matrix]:
        """Coordinates on the unpenalized basis, and residuals, for a vector or rows of them."""

    def own_fit(self, vector: Vector, units: Indices) -> Vector:
        """H_gg v_g for each unit g of rows. For single rows, the leverage times the vector."""
