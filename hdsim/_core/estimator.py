"""A finished fit, and the one function that turns it into estimates, scales and draws."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .arrays import Mask, Matrix, Sparse, Vector, blocks, squared_norms, times
from .covariance import Covariance, Sandwich
from .parallel import Runner
from .simultaneous import Estimates, Side

# Directions to a block of work.
_BLOCK = 256
# A t law with fewer degrees of freedom than this is far from normal.
_HEAVY_TAILS = 14
# This quantile of the draws' sizes is tame for a normal law, and wild at over twice that.
_TAIL, _TAME, _WILD = 0.995, 2.8, 6.0


@dataclass(frozen=True)
class Replicates:
    """The bootstrap's worlds. Draw b's error along direction z, with loading l, is
    ``l @ shifts[:, b] + z @ residuals[b] / n``, and it is divided by its own standard error."""

    residuals: Matrix  # each times its degrees-of-freedom correction
    shifts: Sparse | None  # refitted less true coefficients on the basis; None without refits
    scales: Vector  # each draw's standard errors over the fit's, as far as all columns share it
    # If not 0, each draw's sandwich is computed from its residuals, whose variance is this multiple
    # of the fit's own.
    resandwich: float = 0.0
    clusters: int = 0  # if not 0, draws are mapped to the t law of a mean of so many clusters


@dataclass(frozen=True)
class Estimator:
    """All that inference needs of a fit. Vectors over rows may be in any orthonormal frame."""

    basis: Matrix
    nobs: float
    coefficients: Vector  # the first fit, on the basis
    residuals: Vector  # times the degrees-of-freedom correction
    covariance: Covariance
    replicates: Replicates
    df: float  # of the pointwise t law; infinity for the normal

    def directions(self, theta: Sparse) -> Matrix:
        """Z / n."""
        return times(theta, self.basis) / self.nobs

    def estimate(
        self, loadings: Sparse, theta: Sparse, runner: Runner, floors: Vector | None = None
    ) -> Estimates:
        """De-sparsified estimates (3) of ``loadings @ coefficients``, with their draws.

        A coefficient, the intercept, a contrast and a prediction differ only in these two matrices.
        ``floors`` holds the least unit of each statistic, which is zero but for rare columns.
        """
        k, replicates = loadings.shape[0], self.replicates
        values, scales = loadings @ self.coefficients, np.empty(k)
        draws, inflation = np.empty((k, len(replicates.scales))), np.ones(k)
        bias, least = np.zeros(k), np.zeros(k) if floors is None else floors

        def fill(block: slice) -> None:
            directions = self.directions(theta[block])
            values[block] += directions @ self.residuals
            scales[block] = np.sqrt(squared_norms(self.covariance.factor(directions)))
            self._studentized(loadings[block], directions, scales[block], draws[block])
            if replicates.shifts is not None:
                inflation[block] = _inflation(draws[block], self.df)
                if replicates.resandwich and self.df >= _HEAVY_TAILS:
                    factors = _taming(draws[block], inflation[block], least[block] > 0)
                    draws[block] /= factors[:, None]
                    scales[block] *= factors
                    inflation[block] /= factors
                bias[block] = draws[block].mean(axis=1)

        runner.locally(fill, blocks(k, _BLOCK))
        return Estimates(
            values, scales, np.maximum(scales, least), scales * inflation, draws, bias, self.df
        )

    def _studentized(
        self, loadings: Sparse, directions: Matrix, scales: Vector, out: Matrix
    ) -> None:
        replicates = self.replicates
        np.matmul(directions, replicates.residuals.T, out=out)
        if replicates.shifts is not None:
            moved = (loadings @ replicates.shifts).tocoo()
            out[moved.row, moved.col] += moved.data
        if replicates.resandwich:
            assert isinstance(self.covariance, Sandwich)
            variances = self.covariance.variances(
                directions, replicates.residuals, replicates.resandwich
            )
            # Only a handful of clusters can cancel so exactly that rounding is all that is left.
            out /= np.sqrt(np.maximum(variances, (1e-6 * scales[:, None]) ** 2 + 1e-300))
        else:
            out *= 1.0 / np.where(scales > 0, scales, 1.0)[:, None]
        out *= 1.0 / replicates.scales
        if replicates.clusters:
            out *= np.sqrt(
                (replicates.clusters - 1) / np.maximum(replicates.clusters - out**2, 1e-12)
            )


def _taming(draws: Matrix, inflation: Vector, rare: Mask) -> Vector:
    """Factors on the scales of columns whose draws would otherwise decide every maximum.

    A sandwich from two rows or clusters is often near zero. With a larger scale such a column
    keeps its own wide interval, and no longer widens the others'.
    """
    factors = np.ones(len(draws))
    suspects = np.flatnonzero(np.maximum(draws.max(axis=1), -draws.min(axis=1)) > _WILD)
    tails = np.quantile(np.abs(draws[suspects]), _TAIL, axis=1) if len(suspects) else np.zeros(0)
    factors[suspects] = np.where(tails > _WILD, np.maximum(tails / _TAME, inflation[suspects]), 1.0)
    return np.where(rare, np.maximum(factors, inflation), factors)


def _inflation(draws: Matrix, df: float) -> Vector:
    """By how much the refits' errors exceed their plug-in standard errors."""
    if df >= _HEAVY_TAILS:
        return np.sqrt(squared_norms(draws) / draws.shape[1])
    # The heavy tails are already in the t quantile, and a mean square may not even exist.
    return np.quantile(np.abs(draws), 0.95, axis=1) / Side.BOTH.quantile(0.05, df)
