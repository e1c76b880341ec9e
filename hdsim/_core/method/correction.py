"""De-sparsifying: from a loading and a direction to an estimate that is linear in the outcome."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np
from scipy import sparse

from ..arrays import (
    Indices,
    Matrix,
    Sparse,
    Vector,
    blocks,
    identity,
    on_columns,
    padded,
    scaled_rows,
    squared_norms,
    stacked,
    times,
)
from ..design.design import Design
from ..directions.nodewise import Directions
from ..inference.scores import LinearEstimates
from ..solver.lasso import Lasso

# The least share of its own effect that a direction is taken to see. Below it, the coefficient is
# as good as unidentified on that support.
_LEAST_SEEN = 0.1
# Directions to a block of work.
_BLOCK = 2048


class Correction(Protocol):
    """What de-sparsifies an initial estimate."""

    def along(self, lasso: Lasso, loadings: Sparse, theta: Sparse) -> LinearEstimates:
        """Estimates of ``loadings @ coefficients``, for coefficients on the basis."""

    def outcome_moments(self, lasso: Lasso) -> Vector:
        """X'y / n, for the working outcome y."""

    def coefficients(self, design: Design, found: Directions, intercept: bool) -> LinearEstimates:
        """Estimates of the coefficients that have a direction."""
        return self.along(design.lasso, design.loadings(found.columns), found.theta)


@dataclass(frozen=True)
class OneStep(Correction):
    """Equation (3): b + z'r / n."""

    coordinates: Vector  # b, on the basis
    scores: Vector  # basis @ r / n

    def along(self, lasso: Lasso, loadings: Sparse, theta: Sparse) -> LinearEstimates:
        return LinearEstimates.of(loadings @ self.coordinates + theta @ self.scores, theta)

    def outcome_moments(self, lasso: Lasso) -> Vector:
        fitted = self.coordinates[-lasso.p :] @ lasso.rows
        return self.scores[-lasso.p :] + lasso.linear_terms(fitted)


@dataclass(frozen=True)
class Averaging(Correction):
    """The mean of b + z'r / (n a) over least-squares fits b on many supports.

    a = z'(I - P)x / n is the share of its own column that a direction sees beside the support's
    other columns. Each estimate is then unbiased if its support holds all other effects, whether
    or not it holds the coefficient itself. Their scatter measures what is not known of the support.
    """

    supports: list[Indices]
    moments: Vector  # basis @ y / n, for the working outcome y
    centre: OneStep | None = None  # gives the estimates instead, where the user chose the lasso

    def outcome_moments(self, lasso: Lasso) -> Vector:
        return self.moments[-lasso.p :]

    def along(self, lasso: Lasso, loadings: Sparse, theta: Sparse) -> LinearEstimates:
        unscaled = np.full(theta.shape[0], -1)
        return self._about_centre(self._averaged(lasso, loadings, theta, unscaled), loadings, theta)

    def coefficients(self, design: Design, found: Directions, intercept: bool) -> LinearEstimates:
        loadings, columns = design.loadings(found.columns), found.columns
        if not (intercept and columns[0] == 0):
            averaged = self._averaged(design.lasso, loadings, found.theta, columns)
            return self._about_centre(averaged, loadings, found.theta)
        # The intercept stays the mean outcome less the other estimates times their columns' means.
        k = len(columns)
        means = np.append(0.0, design.means[columns[1:]])
        shift = sparse.csr_array((means, (np.zeros(k, int), np.arange(k))), (k, k))
        centred = identity(k) + shift
        averaged = self._averaged(
            design.lasso, centred @ loadings, centred @ found.theta, np.append(-1, columns[1:])
        )
        return self._about_centre(averaged.combined(identity(k) - shift), loadings, found.theta)

    def _about_centre(
        self, averaged: LinearEstimates, loadings: Sparse, theta: Sparse
    ) -> LinearEstimates:
        if self.centre is None:
            return averaged
        values = loadings @ self.centre.coordinates + theta @ self.centre.scores
        gaps = (averaged.values - values)[:, None] / np.sqrt(len(self.supports))
        return replace(averaged, values=values, deviations=averaged.deviations + gaps)

    def _averaged(
        self, lasso: Lasso, loadings: Sparse, theta: Sparse, columns: Indices
    ) -> LinearEstimates:
        """The mean over supports. ``columns`` has each row's own column, or -1 where a is 1."""
        fits = support_fits(lasso, self.supports, self.moments[-lasso.p :])
        parts = [
            _averaged_block(lasso, fits, self.moments, loadings[rows], theta[rows], columns[rows])
            for rows in blocks(len(columns), _BLOCK)
        ]
        each = np.concatenate([estimates for estimates, _ in parts])
        values = each.mean(axis=1)
        deviations = (each - values[:, None]) / np.sqrt(len(self.supports))
        theta = stacked([directions for _, directions in parts])
        return LinearEstimates.of(values, theta, deviations)


@dataclass(frozen=True)
class SupportFits:
    """Least squares on each of the distinct supports."""

    used: Indices  # the columns that any support holds
    gram: Matrix  # their rows of G
    places: list[Indices]  # of each support among them
    inverses: list[Matrix]  # of each support's block of G
    coefficients: Matrix  # a row for each support, over the used columns
    drawn: Indices  # which of them each draw is

    @property
    def shares(self) -> Vector:
        """Each support's share of the draws."""
        return np.bincount(self.drawn) / len(self.drawn)


def support_fits(lasso: Lasso, supports: list[Indices], linear: Vector) -> SupportFits:
    """Fit the outcome whose X'y / n is ``linear``."""
    used = np.unique(np.concatenate(supports))
    numbers = dict[tuple[int, ...], int]()
    drawn = np.array([numbers.setdefault(tuple(each.tolist()), len(numbers)) for each in supports])
    gram = lasso.gram_rows(used)
    places = [used.searchsorted(each) for each in numbers]
    inverses = [np.asarray(np.linalg.inv(gram[at[:, None], used[at]]), float) for at in places]
    coefficients = np.zeros((len(places), len(used)))
    for row, at, inverse in zip(coefficients, places, inverses, strict=True):
        row[at] = inverse @ linear[used[at]]
    return SupportFits(used, gram, places, inverses, coefficients, drawn)


def _averaged_block(
    lasso: Lasso,
    fits: SupportFits,
    moments: Vector,
    loadings: Sparse,
    theta: Sparse,
    columns: Indices,
) -> tuple[Matrix, Sparse]:
    """Each support's estimates, and the mean of the directions that give them from the outcome.

    With P the projection on a support, and o the direction that reads a coefficient off its least-
    squares fit, the direction is o + (I - P)z / a. For a column outside the support o = 0, and
    a = z'x - z'Px. For one inside it, o / o'o is that column less the others, so a = z'o / o'o.
    """
    k = len(columns)
    q = len(moments) - lasso.p
    free = loadings[:, :q].toarray()
    reading = loadings[:, q + fits.used].toarray()
    theta_x = theta[:, q:]
    fitted, products = times(theta_x, lasso.rows), theta_x @ moments[q:]  # z and z'y / n
    if lasso.n < lasso.p:  # z'X / n, by the shorter sums
        cross = lasso.rows[fits.used] / lasso.nobs @ fitted.T
    else:
        cross = np.ascontiguousarray(times(theta_x, np.ascontiguousarray(fits.gram.T)).T)
    nodes = np.maximum(columns - q, 0)
    penalized = columns >= q
    scales = 1.0 / np.where(penalized, loadings[np.arange(k), q + nodes].ravel(), np.inf)
    seen = np.einsum("ij,ij->i", fitted, lasso.rows[nodes]) * scales / lasso.nobs
    free_seen = np.sum(theta[:, :q].toarray() * free, axis=1)
    free_size = squared_norms(free)
    # From here on a row is a column of the supports, so that taking a support's rows is quick.
    reading = np.ascontiguousarray(reading.T)
    own_gram = fits.gram.take(nodes, axis=1) * scales
    gains = np.ones((len(fits.places), k))
    on_used = np.zeros_like(cross)
    shares = fits.shares
    scaled = columns >= 0
    for at, inverse, gain, share in zip(fits.places, fits.inverses, gains, shares, strict=True):
        read = reading[at]
        regressions = inverse @ cross[at]
        own = inverse @ read
        size = free_size + np.einsum("ij,ij->j", own, read)
        inside = free_seen + np.einsum("ij,ij->j", regressions, read)
        outside = seen - np.einsum("ij,ij->j", regressions, own_gram[at])
        np.copyto(gain, _gains(np.divide(inside, size, out=outside, where=size > 0)), where=scaled)
        on_used[at] += share * own - share * gain * regressions
    estimates = fits.coefficients @ reading + gains * (products - fits.coefficients @ cross)
    shared = on_columns(np.hstack([free, on_used.T]), np.r_[:q, q + fits.used], len(moments))
    directions = padded(scaled_rows(theta_x, shares @ gains), q) + shared
    return estimates[fits.drawn].T + (free @ moments[:q])[:, None], directions


def _gains(shares: Vector) -> Vector:
    return 1.0 / np.maximum(shares, _LEAST_SEEN)
