"""Tall data in the coordinates of its own column space, where nothing grows with the rows."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from ..arrays import Matrix, Vector, cached_blocks, probe
from .design import Design


@dataclass(frozen=True)
class Reduction:
    """An orthonormal frame for the span of a design, and the design's coordinates in it."""

    rows: Matrix  # the design's basis, with a column for each row of the data
    basis: Matrix  # rows = basis @ frame
    # The frame is solve(basis, rows). It is stored only where that would be inaccurate.
    frame: Matrix | None

    def __call__(self, vectors: Matrix) -> Matrix:
        """The coordinates of a vector over rows, or of rows of them."""
        if self.frame is not None:
            return vectors @ self.frame.T
        return self._solve(self.rows @ vectors.T).T.copy()

    def _solve(self, right: Matrix) -> Matrix:
        return linalg.solve_triangular(self.basis, right, lower=True, check_finite=False)

    def axes(self) -> Matrix:
        """The frame, with one row for each coordinate."""
        return self._solve(self.rows) if self.frame is None else self.frame

    def root_of(self, factor: Callable[[Matrix], Matrix]) -> Matrix:
        """R such that Z @ R in these coordinates has the cross-products of ``factor(Z)``."""
        rows = self.rows if self.frame is None else self.frame
        scores = np.empty((len(rows), factor(rows[:1]).shape[1]))
        for block in cached_blocks(*rows.shape):
            scores[block] = factor(rows[block])
        if scores.shape[1] <= len(scores):
            return scores if self.frame is not None or not scores.size else self._solve(scores)
        meat = scores @ scores.T
        if self.frame is None:
            meat = self._solve(self._solve(meat).T)
        values, vectors = np.linalg.eigh(meat)
        # The symmetric root is the only one that does not depend on the eigenvectors' signs.
        return (vectors * np.sqrt(np.maximum(values, 0.0))) @ vectors.T


def reduction_of(design: Design) -> Reduction | None:
    """Reduce a design, if it has over twice as many rows as columns."""
    if design.basis.shape[1] <= 2 * len(design.basis):
        return None
    lasso = design.lasso
    if design.p and not lasso.is_well_conditioned():
        return reduced_rows(design.basis)
    triangle = lasso.triangle() if design.p else np.zeros((0, 0))
    basis = np.sqrt(design.nobs) * linalg.block_diag(np.eye(design.q), triangle.T)
    signs = _signs(linalg.solve_triangular(basis, design.basis @ probe(lasso.n), lower=True))
    return Reduction(design.basis, np.ascontiguousarray(basis * signs), None)


def reduced_rows(rows: Matrix) -> Reduction:
    """Reduce any rows, however they are conditioned."""
    orthogonal, triangle = np.linalg.qr(rows.T)
    signs = _signs(orthogonal.T @ probe(rows.shape[1]))
    return Reduction(rows, np.ascontiguousarray(triangle.T * signs), orthogonal.T * signs[:, None])


def _signs(headings: Vector) -> Vector:
    """Each axis points the same way whatever the columns' signs, so that the draws do too."""
    return np.where(headings < 0, -1.0, 1.0)
