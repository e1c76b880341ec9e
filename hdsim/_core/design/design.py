"""The columns, weighted by a Hessian and standardized."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import linalg, sparse

from ..arrays import (
    Indices,
    Matrix,
    Sparse,
    Vector,
    cached_blocks,
    probe,
    squared_norms,
    stacked,
    unit_rows,
)
from ..nuisance.absorbed import AbsorbedProjector
from ..nuisance.dense import DenseProjector
from ..nuisance.effects import Demeaner
from ..nuisance.projector import Projector
from ..sample import Sample
from ..solver.lasso import Lasso
from .factor import Diagonal, HessianFactor

# A row with less than this share of the mean weight adds nothing to the rank.
_WEIGHTLESS = 1e-12


@dataclass(frozen=True, kw_only=True)
class Design:
    """Weighted columns in a basis of mean square one.

    The first q rows of ``basis`` are orthogonal and span the unpenalized columns. The rest are X:
    the penalized columns with those projected out. The weighted columns are M @ basis, where M has
    the blocks ``[[triangle', 0], [mixing', diag(scales)]]``.
    """

    basis: Matrix
    triangle: Matrix  # q x q, upper
    mixing: Matrix  # q x p
    scales: Vector
    factor: HessianFactor  # that weighted the rows
    nobs: float
    lasso: Lasso
    sizes: Vector  # each penalized column's root mean square, before anything was taken out
    demeaner: Demeaner | None = None  # of the fixed effects, in which the basis has no part

    @property
    def q(self) -> int:
        """The number of unpenalized columns."""
        return len(self.triangle)

    @property
    def p(self) -> int:
        """The number of penalized columns."""
        return len(self.scales)

    @property
    def m(self) -> float:
        """The degrees of freedom that the unpenalized columns leave."""
        return self.nobs - self.projector.rank

    @property
    def means(self) -> Vector:
        """Beside an intercept, each column's weighted mean, in units of the constant column."""
        return np.concatenate([self.triangle[0], self.mixing[0]]) / self.triangle[0, 0]

    @property
    def projector(self) -> Projector:
        """What takes the unpenalized columns and the fixed effects out of a vector."""
        return self.free if self.demeaner is None else AbsorbedProjector(self.demeaner, self.free)

    @property
    def free(self) -> DenseProjector:
        """What takes the unpenalized columns alone out of a vector."""
        return DenseProjector(self.basis[: self.q], self.nobs)

    @cached_property
    def distinct(self) -> float:
        """The most that the rank of X can be, where repeats of a row count once."""
        sketch = self.factor.unweighted(probe(len(self.basis)) @ self.basis)
        rank = self.projector.rank
        if self.demeaner is not None:
            effects, size = self.demeaner.effects, np.abs(sketch).max() or 1.0
            parts = [size * probe(levels + f)[f:] for f, levels in enumerate(effects.sizes)]
            sketch += effects.expanded(parts)
            weights = self.demeaner.weights
            if not np.all(weighty := weights > _WEIGHTLESS * weights.mean()):
                sketch, rank = sketch[weighty], self.q + effects.rows(weighty).rank
        count = 1 + int(np.sum(np.diff(np.sort(sketch)) > 1e-12 * np.abs(sketch).max()))
        return count - rank

    def to_basis(self, coefficients: Matrix) -> Matrix:
        """M'b: coefficients on the basis that give the same fit, for a vector or rows of them."""
        free, penalized = coefficients[..., : self.q], coefficients[..., self.q :]
        return np.concatenate(
            [free @ self.triangle.T + penalized @ self.mixing.T, self.scales * penalized], axis=-1
        )

    def on_basis(self, products: Matrix) -> Matrix:
        """M^-1 g: what is linear in each row of the basis, from its value for each column.

        ``products`` is a vector with an entry for each column, or a matrix with a row for each.
        """
        free = products[: self.q]
        if self.q:
            free = linalg.solve_triangular(self.triangle, free, trans="T", check_finite=False)
        penalized = (products[self.q :] - self.mixing.T @ free).T / self.scales
        return np.concatenate([free, penalized.T])

    def unweighted_basis(self, columns: Matrix) -> Matrix:
        """The basis as changes of the predictor, from the sample's ``columns``."""
        rows = self.on_basis(columns)
        if self.demeaner is not None:
            rows -= self.demeaner.fitted(rows)
        return rows

    def from_basis(self, coordinates: Matrix) -> Matrix:
        """The inverse of :meth:`to_basis`, for a vector or rows of them."""
        penalized = coordinates[..., self.q :] / self.scales
        rest = coordinates[..., : self.q] - penalized @ self.mixing.T
        return np.concatenate([_solve_upper(self.triangle, rest.T).T, penalized], axis=-1)

    def loadings(self, columns: Indices) -> Sparse:
        """Rows of M'^-1, for columns in rising order: each reads one coefficient off the basis."""
        free = columns[columns < self.q]
        penalized = columns[columns >= self.q]
        units = unit_rows(penalized, self.q + self.p, 1.0 / self.scales[penalized - self.q])
        if not len(free):
            return units
        inverse = _solve_upper(self.triangle, np.eye(self.q))[free]
        dense = np.hstack([inverse, -(inverse @ self.mixing) / self.scales])
        return stacked([sparse.csr_array(dense), units])

    def only(self, penalized: Indices) -> Design:
        """The design of some of the penalized columns, beside all of the others."""
        basis = self.basis[np.r_[: self.q, self.q + penalized]]
        return replace(
            self,
            basis=basis,
            mixing=self.mixing[:, penalized],
            scales=self.scales[penalized],
            lasso=Lasso(basis[self.q :], self.nobs),
            sizes=self.sizes[penalized],
        )

    def unshifted(self, shift: Vector) -> Design:
        """The design of the columns as the user gave them. Only the intercept's meaning changes."""
        if not shift.any():
            return self
        triangle = self.triangle.copy()
        mixing = self.mixing.copy()
        triangle[0] += self.triangle[0, 0] * shift[: self.q]
        mixing[0] += self.triangle[0, 0] * shift[self.q :]
        return replace(self, triangle=triangle, mixing=mixing)


def _solve_upper(triangle: Matrix, right: Matrix) -> Matrix:
    if len(triangle) <= 1:  # scipy's checks would cost more than the division
        return right / triangle.prod()
    return linalg.solve_triangular(triangle, right, check_finite=False)


def standardized(sample: Sample, factor: HessianFactor | None = None) -> Design:
    """Weight the rows, project out the unpenalized columns and scale the rest."""
    q, nobs = sample.q, sample.nobs
    factor = factor or Diagonal(np.sqrt(sample.weights))
    basis, demeaner = factor.times(sample.columns), None
    sizes = np.sqrt(squared_norms(basis[q:]) / nobs)
    if sample.effects is not None:
        demeaner = sample.effects.demeaner(factor.times(np.ones(len(sample.y))) ** 2)
        for block in cached_blocks(len(basis), basis.shape[1]):
            basis[block] -= factor.times(demeaner.fitted(sample.columns[block]))
    orthogonal, triangle = np.linalg.qr(basis[:q].T)
    signs = np.where(np.diag(triangle) < 0, -1.0, 1.0)
    basis[:q] = orthogonal.T * (signs[:, None] * np.sqrt(nobs))
    triangle *= signs[:, None] / np.sqrt(nobs)
    free, rows = basis[:q], basis[q:]
    mixing = np.zeros((q, sample.p))
    scales = np.empty(sample.p)
    for block in cached_blocks(sample.p, basis.shape[1] // max(q // 8, 1)):
        if q:
            mixing[:, block] = free @ rows[block].T / nobs
            part = mixing[:, block].T
            rows[block] -= part * free if q == 1 else part @ free  # BLAS is slow at rank one
        size = np.sqrt(squared_norms(rows[block]) / nobs)
        # A column can vanish on a subset of the rows; it then stays zero and is never selected.
        scales[block] = np.where(size > 0, size, np.finfo(float).tiny ** 0.25)
        rows[block] *= 1.0 / scales[block, None]
    return Design(
        basis=basis,
        triangle=triangle,
        mixing=mixing,
        scales=scales,
        factor=factor,
        nobs=nobs,
        lasso=Lasso(rows, nobs),
        sizes=sizes,
        demeaner=demeaner,
    )
