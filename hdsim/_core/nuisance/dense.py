"""A nuisance that is held as columns."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..arrays import Indices, Matrix, Vector
from .projector import Projector


@dataclass(frozen=True)
class DenseProjector(Projector):
    """H = B'B / n, for orthogonal rows B of mean square one."""

    basis: Matrix
    nobs: float

    @property
    def rank(self) -> float:
        return len(self.basis)

    def split(self, vectors: Matrix) -> tuple[Matrix, Matrix]:
        coordinates = vectors @ self.basis.T / self.nobs
        return coordinates, vectors - coordinates @ self.basis

    def own_fit(self, vector: Vector, units: Indices) -> Vector:
        return own_fit(self.basis, vector, units) / self.nobs


def own_fit(rows: Matrix, vector: Vector, units: Indices) -> Vector:
    """(B'B)_gg v_g for each unit g, where B is ``rows``."""
    if units.max() + 1 == len(units):
        return np.einsum("ij,ij->j", rows, rows) * vector
    out = np.zeros(len(vector))
    for row in rows:
        out += row * np.bincount(units, row * vector)[units]
    return out
