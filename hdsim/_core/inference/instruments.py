"""Instruments, as a transformation of the scores of a regression on an index of them."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import linalg, sparse

from ..arrays import Indices, Matrix, Vector, identity, times, unit_rows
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


def k_class_map(explained: Matrix, lessened: Matrix) -> tuple[Matrix, Vector]:
    """The matrix and the constants that take the estimates of 2SLS to those of a k-class.

    That takes ``lessened`` from the products of the predictions of y and of D. ``explained`` has
    those products for D alone.
    """
    inverse = np.linalg.inv(explained - lessened[1:, 1:]).astype(float)
    return inverse @ explained, -inverse @ lessened[1:, 0]


def _responses(scores: Scores, rows: Indices) -> tuple[Matrix, Matrix]:
    """How all estimates move with those in ``rows``; and how the outcome does, beside controls."""
    theta, basis = scores.estimates.theta, scores.rows.basis
    assert isinstance(basis, np.ndarray)
    directions = times(theta[rows], basis) / scores.rows.nobs
    indexes: Matrix = np.linalg.solve(directions @ directions.T, directions).astype(float)
    return theta @ (basis @ indexes.T) / scores.rows.nobs, indexes


def rescaled(scores: Scores, rows: Indices, matrix: Matrix) -> Scores:
    """The same estimates, where the errors of those in ``rows`` are multiplied by a matrix."""
    linear, count = scores.estimates, len(scores.estimates.values)
    steps = sparse.csr_array(_responses(scores, rows)[0] @ (matrix - np.eye(len(rows))))
    changed = linear.combined(identity(count) + steps @ unit_rows(rows, count))
    return replace(scores, estimates=replace(changed, values=linear.values))


def as_k_class(
    scores: Scores,
    rows: Indices,
    start: Vector,
    effects: Vector,
    matrix: Matrix,
    covariance: Covariance,
) -> Scores:
    """The scores of 2SLS on y - D ``start``, moved to the ``effects`` of a :func:`k_class_map`.

    As is usual, a sandwich has the map's ``matrix`` on both sides and the model's variance on one.
    The residuals get back what the indexes took from them.
    """
    responses, indexes = _responses(scores, rows)
    plain, level = scores.estimates.values[rows], scores.errors.noise
    taken = (plain - start) @ indexes
    noise = replace(level, variance=level.variance + float(taken @ taken) / level.df)
    root = linalg.sqrtm(matrix).real if covariance.known_dispersion(1.0) else matrix
    return Scores(
        rescaled(scores, rows, root).estimates.shifted(responses @ (effects - plain)),
        replace(scores.rows, residuals=scores.rows.residuals + taken),
        replace(scores.errors, noise=noise, centred=False),
    )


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
