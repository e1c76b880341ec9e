"""Where every fit ends: estimates, each row's score for each, and the scatter over supports.

The scores are held as factors. Estimate k has the direction ``theta[k] @ basis / n``, and its score
in a row is that direction's entry times the row's residual. So no array has an entry for each
estimate and each row, and a linear map of the estimates changes ``theta`` alone.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from ..arrays import (
    Indices,
    Mask,
    Matrix,
    Operator,
    Sparse,
    Vector,
    scaled_rows,
    stacked,
    times,
    unit_rows,
)
from ..covariances.covariance import OwnFit
from ..design.reduction import Reduction
from .curves import Curves
from .second_variance import SecondVariance

# A singular value below this share of the largest is rounding.
_ROUNDING = 1e-10


@dataclass(frozen=True)
class LinearEstimates:
    """Estimates whose errors are z'e / n for z = theta @ basis, plus a bias."""

    values: Vector
    theta: Sparse
    deviations: Matrix  # D, where DD' is the covariance of that bias: a column for each support
    floors: Vector  # the least standard errors, which are zero but for rare columns
    inestimable: Sparse  # the part of theta that rests on one cluster, which no sandwich can see
    curves: Curves | None = None  # unless the statistics are straight in the null value

    @classmethod
    def of(cls, values: Vector, theta: Sparse, deviations: Matrix | None = None) -> LinearEstimates:
        """Estimates without floors, whose whole error a sandwich can see."""
        deviations = np.zeros((len(values), 0)) if deviations is None else deviations
        return cls(values, theta, deviations, np.zeros(len(values)), sparse.csr_array(theta.shape))

    @property
    def estimable(self) -> Mask:
        """Which estimates have no part that rests on one cluster."""
        return np.asarray(np.diff(self.inestimable.indptr) == 0)

    def resting_on_one_cluster(self, chosen: Mask) -> LinearEstimates:
        """These estimates, with the ``chosen`` ones marked as not estimable with the clusters."""
        part = sparse.csr_array(sparse.diags(1.0 * chosen, format="csr") @ self.theta)
        return replace(self, inestimable=part)

    def combined(self, weights: Sparse) -> LinearEstimates:
        """Linear combinations of the estimates, one for each row of ``weights``."""
        values = weights @ self.values
        plain = LinearEstimates.of(values, weights @ self.theta, weights @ self.deviations)
        plain = replace(plain, curves=self.curves and self.curves.combined(weights))
        if not self.floors.any() and not self.inestimable.nnz:  # as in most fits
            return plain
        floors = abs(sparse.csr_array(weights.multiply(self.floors))).max(axis=1).toarray()
        return replace(plain, floors=np.ravel(floors), inestimable=weights @ self.inestimable)

    def straightened(self, chosen: Mask) -> LinearEstimates:
        """These estimates, with Wald statistics for the ``chosen`` ones."""
        others = unit_rows(np.arange(len(chosen)), len(chosen), np.where(chosen, 0.0, 1.0))
        return replace(self, curves=self.curves and self.curves.combined(others))

    def shifted(self, constants: Vector) -> LinearEstimates:
        """The estimates plus known constants."""
        return replace(self, values=self.values + constants)

    def lengthened(self, factors: Vector) -> LinearEstimates:
        """The estimates with each one's scores multiplied by its factor."""
        return replace(self, theta=scaled_rows(self.theta, factors))

    def as_one_step(self) -> LinearEstimates:
        """These estimates as one step from the initial fit, with Wald statistics.

        A function that is linearized there must not follow a likelihood further than that.
        """
        shifts = self.curves.parts @ self.curves.shifts if self.curves else 0.0
        return replace(self, values=self.values - shifts, curves=None)

    def followed_by(self, others: LinearEstimates) -> LinearEstimates:
        """These estimates, and then others from the same fit that have Wald statistics."""
        both = self.deviations, others.deviations
        width, count = max(each.shape[1] for each in both), len(self.values)
        places = unit_rows(np.arange(count), count + len(others.values)).T
        return LinearEstimates(
            np.append(self.values, others.values),
            stacked([self.theta, others.theta]),
            np.vstack([np.pad(each, [(0, 0), (0, width - each.shape[1])]) for each in both]),
            np.append(self.floors, others.floors),
            stacked([self.inestimable, others.inestimable]),
            self.curves and self.curves.combined(sparse.csr_array(places)),
        )

    def rows(self, chosen: Indices | slice) -> LinearEstimates:
        """Some of the estimates."""
        parts: list[Any] = [None if part is None else part[chosen] for part in vars(self).values()]
        return LinearEstimates(*parts)


@dataclass(frozen=True, kw_only=True)
class RowScores:
    """The factors of the scores that all estimates of a fit share."""

    basis: Matrix | Operator  # a column for each row of the data
    residuals: Vector
    frequencies: Vector
    # Each row's score for each row of the basis, where the loss is no sum over rows. The product
    # of direction and residual then only stands in for the score in the working model.
    exact: Matrix | None = None

    @property
    def nobs(self) -> float:
        """The number of observations that the rows stand for."""
        return float(self.frequencies.sum())

    def by_row(self, theta: Sparse) -> Matrix:
        """The centred scores of some estimates, with a column for each row of the data."""
        if self.exact is None:
            scores = times(theta, self.basis) * self.residuals
        else:
            scores = times(theta, self.exact)
        return (scores - np.outer(scores.sum(axis=1), self.frequencies / self.nobs)) / self.nobs

    def aligned(self, summed: Matrix, factor: Matrix) -> tuple[Matrix, Matrix]:
        """The covariance FF' of ``factor``, laid over the windows of some ``summed`` scores.

        The first array is the rotation of F that is nearest to those scores (the orthogonal
        Procrustes problem). Under a plain sandwich it is the scores themselves. The second is what
        is left of F where the windows are too few to hold it.
        """
        unit, target = (each / _row_norms(each) for each in (factor, summed))
        left, values, right = np.linalg.svd(unit.T @ target, full_matrices=False)
        kept = values > _ROUNDING * values[0]
        inside = factor @ left[:, kept]
        outside = factor - inside @ left[:, kept].T
        return inside @ right[kept], outside[:, : 0 if kept.sum() == len(left) else None]


def _row_norms(rows: Matrix) -> Matrix:
    return np.maximum(np.linalg.norm(rows, axis=1, keepdims=True), np.finfo(float).tiny)


@dataclass(frozen=True)
class NoiseLevel:
    """The variance of the residuals under the model, and how well it is known."""

    variance: float = 1.0
    df: float = np.inf  # behind its estimate, or else behind the weights that the model gives
    estimated: bool = False


def _no_leverage(vector: Vector, units: Indices) -> Vector:
    return np.zeros(len(vector))


@dataclass(frozen=True, kw_only=True)
class ErrorModel:
    """What a fit knows of the errors behind its scores. The defaults assume the least."""

    df_resid: float
    noise: NoiseLevel = NoiseLevel()
    own_fit: OwnFit = _no_leverage
    second_variance: SecondVariance | None = None
    least_noise: float = 0.0  # the variance that a sandwich's working model has at least
    # Of each row, with a column for each equation; by default that of its frequency.
    root_information: Matrix | None = None
    typical: slice | None = None  # the rows of the basis that are like any direction; or else all
    reduction: Reduction | None = None  # of tall data to the span of the basis
    centred: bool = True  # whether a sandwich takes the scores' mean from them


@dataclass(frozen=True)
class Scores:
    """All that inference needs of a fit."""

    estimates: LinearEstimates
    rows: RowScores
    errors: ErrorModel
