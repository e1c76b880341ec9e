"""The data as the core sees it, and its standardised form."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg, sparse

from .arrays import (
    Indices,
    Mask,
    Matrix,
    Sparse,
    Vector,
    cached_blocks,
    squared_norms,
    stacked,
    unit_rows,
)
from .lasso import Lasso


@dataclass(frozen=True)
class Sample:
    """Checked data. The q unpenalised columns come first, led by the intercept if there is one."""

    y: Vector
    columns: Matrix  # (q + p) x n, less `shift`
    shift: Vector  # taken from each column beside an intercept, so that large means cost no digits
    q: int
    intercept: bool
    offset: Vector
    weights: Vector  # frequency times variance weight
    frequencies: Vector

    @property
    def nobs(self) -> float:
        """The number of observations that the rows stand for."""
        return float(self.frequencies.sum())

    @property
    def p(self) -> int:
        """The number of penalised columns."""
        return len(self.columns) - self.q

    def rows(self, kept: Indices | Mask) -> Sample:
        """The same columns on some of the rows."""
        return replace(
            self,
            y=self.y[kept],
            columns=np.ascontiguousarray(self.columns[:, kept]),
            offset=self.offset[kept],
            weights=self.weights[kept],
            frequencies=self.frequencies[kept],
        )

    def only(self, kept: Indices) -> Sample:
        """Some of the columns, in their order."""
        q = int(np.sum(kept < self.q))
        return replace(self, columns=self.columns[kept], shift=self.shift[kept], q=q)


@dataclass(frozen=True)
class Design:
    """Weighted columns in a basis of mean square one.

    The first q rows of ``basis`` are orthogonal and span the unpenalised columns. The rest are X:
    the penalised columns with those projected out. The weighted columns are M @ basis, where M has
    the blocks ``[[triangle', 0], [mixing', diag(scales)]]``.
    """

    basis: Matrix
    triangle: Matrix  # q x q, upper
    mixing: Matrix  # q x p
    scales: Vector
    root: Vector  # the square root of each row's weight
    nobs: float
    lasso: Lasso

    @property
    def q(self) -> int:
        """The number of unpenalised columns."""
        return len(self.triangle)

    @property
    def p(self) -> int:
        """The number of penalised columns."""
        return len(self.scales)

    @property
    def m(self) -> float:
        """The degrees of freedom that the unpenalised columns leave."""
        return self.nobs - self.q

    @property
    def means(self) -> Vector:
        """Beside an intercept, each column's weighted mean, in units of the constant column."""
        return np.concatenate([self.triangle[0], self.mixing[0]]) / self.triangle[0, 0]

    def project(self, vectors: Matrix) -> tuple[Matrix, Matrix]:
        """Coordinates on the unpenalised basis, and what is left, for a vector or rows of them."""
        coordinates = vectors @ self.basis[: self.q].T / self.nobs
        return coordinates, vectors - coordinates @ self.basis[: self.q]

    def to_basis(self, coefficients: Vector) -> Vector:
        """M'b: coefficients on the basis that give the same fit."""
        free, penalized = coefficients[: self.q], coefficients[self.q :]
        return np.concatenate(
            [self.triangle @ free + self.mixing @ penalized, self.scales * penalized]
        )

    def from_basis(self, coordinates: Vector) -> Vector:
        """The inverse of :meth:`to_basis`."""
        penalized = coordinates[self.q :] / self.scales
        free = _solve_upper(self.triangle, coordinates[: self.q] - self.mixing @ penalized)
        return np.concatenate([free, penalized])

    def loadings(self, columns: Indices) -> Sparse:
        """Rows of M'^-1, for columns in rising order: each reads one coefficient off the basis."""
        free, penalized = columns[columns < self.q], columns[columns >= self.q]
        units = unit_rows(penalized, self.q + self.p, 1.0 / self.scales[penalized - self.q])
        if not len(free):
            return units
        inverse = _solve_upper(self.triangle, np.eye(self.q))[free]
        dense = np.hstack([inverse, -(inverse @ self.mixing) / self.scales])
        return stacked([sparse.csr_array(dense), units])

    def unshifted(self, shift: Vector) -> Design:
        """The design of the columns as the user gave them. Only the intercept's meaning changes."""
        if not shift.any():
            return self
        triangle, mixing = self.triangle.copy(), self.mixing.copy()
        triangle[0] += self.triangle[0, 0] * shift[: self.q]
        mixing[0] += self.triangle[0, 0] * shift[self.q :]
        return replace(self, triangle=triangle, mixing=mixing)


def _solve_upper(triangle: Matrix, right: Matrix) -> Matrix:
    if not len(triangle):
        return right
    return linalg.solve_triangular(triangle, right, check_finite=False)


def standardized(sample: Sample, curvature: Vector | float = 1.0) -> Design:
    """Weight the rows, project out the unpenalised columns and scale the rest."""
    q, nobs = sample.q, sample.nobs
    root = np.sqrt(sample.weights * curvature)
    basis = sample.columns * root
    orthogonal, triangle = np.linalg.qr(basis[:q].T)
    signs = np.where(np.diag(triangle) < 0, -1.0, 1.0)
    basis[:q] = orthogonal.T * (signs[:, None] * np.sqrt(nobs))
    triangle *= signs[:, None] / np.sqrt(nobs)
    free, rows = basis[:q], basis[q:]
    mixing, scales = np.zeros((q, sample.p)), np.empty(sample.p)
    for block in cached_blocks(sample.p, len(root) // max(q // 8, 1)):
        if q:
            mixing[:, block] = free @ rows[block].T / nobs
            part = mixing[:, block].T
            rows[block] -= part * free if q == 1 else part @ free  # BLAS is slow at rank one
        size = np.sqrt(squared_norms(rows[block]) / nobs)
        # A column can vanish on a subset of the rows; it then stays zero and is never selected.
        scales[block] = np.where(size > 0, size, np.finfo(float).tiny ** 0.25)
        rows[block] *= 1.0 / scales[block, None]
    return Design(basis, triangle, mixing, scales, root, nobs, Lasso(rows, nobs))
