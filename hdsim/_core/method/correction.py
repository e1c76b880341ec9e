"""De-sparsifying: from a loading and a direction to an estimate that is linear in the outcome."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np
from scipy import sparse

from ..arrays import Indices, Matrix, Sparse, Vector, blocks, entries, identity, stacked
from ..design.design import Design
from ..directions.nodewise import Directions
from ..inference.scatter import monte_carlo_errors, thinned
from ..inference.scores import LinearEstimates
from ..solver.lasso import Lasso
from .support_fits import SupportFits

# Directions to a block of work.
_BLOCK = 512


class Correction(Protocol):
    """What de-sparsifies an initial estimate."""

    def along(self, lasso: Lasso, loadings: Sparse, theta: Sparse) -> LinearEstimates:
        """Estimates of ``loadings @ coefficients``, for coefficients on the basis."""

    def outcome_moments(self, lasso: Lasso) -> Vector:
        """X'y / n, for the working outcome y."""

    def coefficients(self, design: Design, found: Directions, intercept: bool) -> LinearEstimates:
        """Estimates of the coefficients that have a direction."""
        return self.along(design.lasso, design.loadings(found.columns), found.theta)

    def without_data(self) -> Correction:
        """What results keep of this correction, for combinations that are asked for later."""
        return self

    def monte_carlo_errors(self, deviations: Matrix) -> Vector:
        """How far estimates with these deviations would move if supports were drawn anew."""
        return np.zeros(len(deviations))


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
    hindsight: float = 0.0  # the share by which each of a direction's degrees enlarges z'y

    def outcome_moments(self, lasso: Lasso) -> Vector:
        return self.moments[-lasso.p :]

    def monte_carlo_errors(self, deviations: Matrix) -> Vector:
        return (self.centre.monte_carlo_errors if self.centre else monte_carlo_errors)(deviations)

    def along(
        self, lasso: Lasso, loadings: Sparse, theta: Sparse, degrees: Vector | None = None
    ) -> LinearEstimates:
        """The directions spend these ``degrees`` of freedom, or else one for each column."""
        unscaled = np.full(theta.shape[0], -1)
        degrees = entries(theta[:, theta.shape[1] - lasso.p :]) if degrees is None else degrees
        averaged = self._averaged(lasso, self.moments[None], loadings, theta, unscaled, degrees)
        return self._finished(_thinned(averaged), loadings, theta)

    def coefficients(self, design: Design, found: Directions, intercept: bool) -> LinearEstimates:
        loadings, columns = design.loadings(found.columns), found.columns
        degrees = found.spent(design.q)
        if not (intercept and columns[0] == 0):
            averaged = self._of_columns(design, loadings, found.theta, columns, degrees)
            return self._finished(_thinned(averaged), loadings, found.theta)
        # The intercept stays the mean outcome less the other estimates times their columns' means.
        k = len(columns)
        means = np.append(0.0, design.means[columns[1:]])
        shift = sparse.csr_array((means, (np.zeros(k, int), np.arange(k))), (k, k))
        centred = identity(k) + shift
        averaged = self._of_columns(
            design, centred @ loadings, centred @ found.theta, np.append(-1, columns[1:]), degrees
        )
        return self._finished(
            _thinned(averaged).combined(identity(k) - shift), loadings, found.theta
        )

    def _of_columns(
        self, design: Design, loadings: Sparse, theta: Sparse, columns: Indices, degrees: Vector
    ) -> LinearEstimates:
        return self._averaged(design.lasso, self.moments[None], loadings, theta, columns, degrees)

    def _finished(
        self, averaged: LinearEstimates, loadings: Sparse, theta: Sparse
    ) -> LinearEstimates:
        if self.centre is None:
            return averaged
        deviations = averaged.deviations
        values = loadings @ self.centre.coordinates + theta @ self.centre.scores
        gaps = (averaged.values - values)[:, None] / np.sqrt(deviations.shape[1])
        return replace(averaged, values=values, deviations=deviations + gaps)

    def _averaged(
        self,
        lasso: Lasso,
        moments: Matrix,
        loadings: Sparse,
        theta: Sparse,
        columns: Indices,
        degrees: Vector,
    ) -> LinearEstimates:
        """The mean over supports. For the arguments, see :meth:`SupportFits.estimates`."""
        count = len(self.supports)
        supports = SupportFits(lasso, self.supports, min(len(columns), _BLOCK))
        fits = supports.coefficients(np.broadcast_to(moments[:, -lasso.p :], (count, lasso.p)))
        excess = 1 - 1 / (1 + self.hindsight * degrees)
        parts = [
            supports.estimates(
                moments, fits, loadings[rows], theta[rows], columns[rows], excess[rows]
            )
            for rows in blocks(len(columns), _BLOCK)
        ]
        each = np.concatenate([estimates for estimates, _ in parts])
        values = each.mean(axis=1)
        theta = stacked([directions for _, directions in parts])
        return LinearEstimates.of(values, theta, (each - values[:, None]) / np.sqrt(count))


def _thinned(linear: LinearEstimates) -> LinearEstimates:
    return replace(linear, deviations=thinned(linear.deviations))
