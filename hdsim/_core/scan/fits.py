"""The fits of many columns at once, each beside the unpenalized ones, for a loss that bends.

All start from the fit without them, whose Hessian serves every step. So nothing is factored for a
single column, and a step is one evaluation of the loss's gradient.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..arrays import Indices, Matrix, Vector
from ..design.design import Design
from ..method.profiles import Paths
from ..problems.problem import Likelihood, Problem
from ..sample import Sample

_MOST_STEPS = 80
# A fit is within so many standard errors of its minimum; and on the way along a profile, so many.
_PRECISE, _ROUGH = 2e-3, 0.1
# Under a likelihood, a step of the unpenalized columns moves no predictor by more than this.
_LONGEST = 2.0
# A likelihood's curvature is taken over a change of this size in the predictor, or a smaller one.
_LOCAL = 0.1
# Another loss may have kinks, so its curvature is taken over so many standard errors each way.
_SMOOTHING = 2.0


def _dots(left: Matrix, right: Matrix) -> Vector:
    return np.einsum("ij,ij->i", left, right)


@dataclass(frozen=True, kw_only=True)
class Null:
    """The fit on the unpenalized columns, which ``sample`` and ``design`` have alone."""

    sample: Sample
    design: Design
    problem: Problem
    eta: Vector
    dispersion: float  # the scores' variance over the Hessian

    def pearson(self, etas: Matrix) -> Vector:
        """The sum of squares that estimates the dispersion, at each row of ``etas``."""
        residuals = self.design.factor.solve(-self.problem.gradients(self.sample, etas))
        pairs = zip(etas, residuals, strict=True)
        return np.array([self.problem.pearson(self.sample, *each) for each in pairs])

    def refitted(self, etas: Matrix, precision: float) -> Matrix:
        """Refit the unpenalized columns in each row of ``etas``, in place; return the gradients.

        The steps' lengths are Barzilai and Borwein's (1988).
        """
        sample, design, problem = self.sample, self.design, self.problem
        gradients = problem.gradients(sample, etas)
        going, lengths = np.arange(len(etas)), np.ones(len(etas))
        for _ in range(_MOST_STEPS):
            own = gradients[going]
            descent = problem.descent(sample, design, own)
            steps = design.from_basis(np.hstack([descent.free, descent.penalized]))
            changes = problem.predictor_change(sample, design, descent.residuals, steps)
            gains = -_dots(own, changes)
            if not (far := gains > precision**2 * self.dispersion).any():
                break
            going, changes, gains, lengths = going[far], changes[far], gains[far], lengths[far]
            if isinstance(problem, Likelihood):
                lengths = np.minimum(lengths, _LONGEST / np.abs(changes).max(axis=1))
            etas[going] += lengths[:, None] * changes
            gradients[going] = problem.gradients(sample, etas[going])
            lengths /= (1 + _dots(gradients[going], changes) / gains).clip(1 / 4)
        return gradients


@dataclass(frozen=True, kw_only=True)
class Profile(Paths):
    """Lines through each column's own fit, along which the unpenalized columns are refitted."""

    null: Null
    fits: ColumnFits
    ridges: Vector

    def rises(self, rows: Indices, distances: Vector) -> Vector:
        changes = self.changes[rows]
        gradients = self.null.refitted(self.fits.etas[rows] + distances[:, None] * changes, _ROUGH)
        return _dots(changes, gradients - self.fits.gradients[rows]) + self.ridges[rows] * distances


@dataclass(frozen=True, kw_only=True)
class ColumnFits:
    """Each column's coefficient, with the fit at it."""

    values: Vector
    etas: Matrix
    gradients: Matrix
    tangents: Matrix  # the change in the predictor for a unit of it, as the others give way
    information: Vector


def column_fits(
    null: Null, changes: Matrix, rows: Matrix, scores: Vector, ridges: Vector
) -> ColumnFits:
    """Fit the columns that have these ``rows`` of the basis, and ``scores`` at the null fit.

    ``changes`` are the rows without their weights. The ``ridges`` keep every estimate finite.
    """
    nobs, count = null.design.nobs, len(changes)
    error = np.sqrt(null.dispersion / nobs)
    reaches, spans = np.full(count, np.inf), np.full(count, _SMOOTHING * error)
    if isinstance(null.problem, Likelihood):
        reaches = np.sqrt(nobs / _dots(rows * changes, rows * changes))
        spans = _LOCAL * reaches
    values, etas, gradients = _roots(null, changes, scores, ridges, reaches)
    below, above = etas - spans[:, None] * changes, etas + spans[:, None] * changes
    rises = null.refitted(above, _PRECISE) - null.refitted(below, _PRECISE)
    tangents = (above - below) / (2 * spans[:, None])
    return ColumnFits(
        values=values,
        etas=etas,
        gradients=gradients,
        tangents=tangents,
        information=_dots(tangents, rises).clip(0) / (2 * spans) + ridges,
    )


def _roots(
    null: Null, changes: Matrix, scores: Vector, ridges: Vector, reaches: Vector
) -> tuple[Vector, Matrix, Matrix]:
    """Where each score is zero, by the secant method within a bracket; and the fits there."""
    count, nobs = len(changes), null.design.nobs
    values, slopes, scores = np.zeros(count), np.full(count, nobs), scores.copy()
    low, high = np.full(count, -np.inf), np.full(count, np.inf)
    etas = np.tile(null.eta, (count, 1))
    gradients = np.tile(null.problem.gradients(null.sample, null.eta), (count, 1))
    for _ in range(_MOST_STEPS):
        k = np.flatnonzero(scores**2 > _PRECISE**2 * null.dispersion * np.minimum(slopes, nobs))
        if not len(k):
            break
        low[k], high[k] = np.where(scores[k] > 0, [values[k], high[k]], [low[k], values[k]])
        longest = np.maximum(reaches[k], np.abs(values[k]))
        steps = (scores[k] / slopes[k]).clip(-longest, longest)
        outside = (values[k] + steps <= low[k]) | (values[k] + steps >= high[k])
        steps[outside] = ((low[k] + high[k]) / 2 - values[k])[outside]
        values[k] += steps
        moved = etas[k] + steps[:, None] * changes[k]
        gradients[k] = null.refitted(moved, _PRECISE)
        etas[k] = moved
        found = -_dots(changes[k], gradients[k]) - ridges[k] * values[k]
        falls = np.divide(scores[k] - found, steps, out=slopes[k], where=steps != 0)
        slopes[k], scores[k] = np.maximum(falls, slopes[k] / 16), found
    return values + scores / np.maximum(slopes, nobs), etas, gradients
