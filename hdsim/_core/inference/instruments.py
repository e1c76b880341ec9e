"""Instruments, as a transformation of the scores of a regression on an index of them."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import sparse

from ..arrays import Indices, Matrix, Vector, identity, unit_rows
from ..covariances.covariance import Covariance
from .scores import Scores


def instrumented(scores: Scores, rows: Indices, regressors: Matrix, start: Vector) -> Scores:
    """The solution of u'(y - D b) = 0, where u is the direction of each index.

    ``scores`` are those of a regression of y - D ``start`` on the indexes, whose estimates are in
    these ``rows``, and on the controls. ``regressors`` is D, with a weighted row for each.
    """
    linear = scores.estimates
    count = len(linear.values)
    basis = scores.rows.basis
    assert isinstance(basis, np.ndarray)
    # How each estimate moves with the coefficients that are taken from the outcome.
    slopes = linear.theta @ (basis @ regressors.T) / scores.rows.nobs
    inverse = np.linalg.inv(slopes[rows])
    steps = -slopes @ inverse
    steps[rows] += inverse
    own = unit_rows(rows, count)
    solved = linear.combined(identity(count) + sparse.csr_array(steps) @ own)
    return replace(scores, estimates=solved.shifted(own.T @ start))


def conditional_strength(
    directions: Matrix,
    residuals: Matrix,
    which: int,
    covariance: Covariance,
    frequencies: Vector,
    df: float,
) -> tuple[float, float]:
    """One endogenous column's first-stage chi-squared and partial R^2, given the others.

    That is Sanderson and Windmeijer's (2016) measure. Each column has a row of ``directions``, that
    of its instrumented estimate, and one of first-stage ``residuals``.
    """
    products = directions @ directions[which]
    own = products / products[which] @ residuals
    variance = covariance.variance(own, frequencies, own @ own / df, df)
    chi_squared = 1 / variance.variances(directions[None, which])[0][0]
    return float(chi_squared), float(1 / (1 + products[which] * own @ own))
