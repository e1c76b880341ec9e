"""Any linear estimate's standard error and draws, from the noise that the method has drawn."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..arrays import BLOCK_CELLS, Matrix, Sparse, Vector, blocks, squared_norms, times
from ..covariances.small_sample import FEW_UNITS, SmallSample
from ..covariances.variance import Variance
from ..solver.parallel import Runner
from .correction import LinearEstimates
from .estimates import Estimates

# Directions to a block of work.
_BLOCK = 256


@dataclass(frozen=True, kw_only=True)
class Bootstrap:
    """The noise of all draws. Vectors over rows may be in any orthonormal frame."""

    basis: Matrix
    nobs: float
    variance: Variance
    noise: Matrix  # one row for each draw, with that variance
    scales: Vector  # each draw's standard errors over the fit's, which all estimates share
    mixing: Matrix  # standard normals: a row for each support and a column for each draw
    small_sample: SmallSample | None = None
    plain: bool = True  # whether a sandwich stays as statsmodels has it, unless few units carry it

    def estimates(self, linear: LinearEstimates, df: float, runner: Runner) -> Estimates:
        """The variance is the noise's plus the scatter over supports, as in Rubin's rules.

        A coefficient, the intercept, a contrast and a prediction differ only in ``linear``.
        """
        k = len(linear.values)
        between = squared_norms(linear.deviations)
        errors, sizes, draws = np.empty(k), np.full(k, np.inf), np.empty((k, len(self.scales)))

        def fill(block: slice) -> None:
            directions = times(linear.theta[block], self.basis) / self.nobs
            within, drawn = self.variance.variances(directions)
            noise = np.matmul(directions, self.noise.T, out=draws[block])
            noise *= _inverse_root(drawn)[:, None]
            spread = within
            if self.small_sample is not None:
                within, spread, sizes[block] = self._guarded(linear.theta[block], within)
            total = np.maximum(within + between[block], linear.floors[block] ** 2)
            noise *= np.sqrt(spread + (total - within - between[block]).clip(0))[:, None]
            if self.mixing.size:
                noise += linear.deviations[block] @ self.mixing
            noise *= _inverse_root(total)[:, None]
            noise /= self.scales
            errors[block] = np.sqrt(total)

        runner.locally(fill, blocks(k, int(np.clip(BLOCK_CELLS * 8 // self._rows, 4, _BLOCK))))
        return Estimates(
            values=linear.values,
            errors=errors,
            draws=draws,
            bias=np.sqrt(between),
            sizes=sizes,
            df=df,
        )

    @property
    def _rows(self) -> int:
        return int((self.small_sample or self).basis.shape[1])

    def _guarded(self, theta: Sparse, plain: Vector) -> tuple[Vector, Vector, Vector]:
        """The variance to report, that of the draws, and the effective numbers of units."""
        small = self.small_sample
        assert small is not None
        guarded, sizes = small.guarded_variances(times(theta, small.basis) / self.nobs)
        return np.where(self.plain & (sizes >= FEW_UNITS), plain, guarded), guarded, sizes

    def covariance_factor(self, linear: LinearEstimates, errors: Vector) -> Matrix:
        """F with covariance FF', whose diagonal is that of these standard errors."""
        noise = self.variance.factor(times(linear.theta, self.basis) / self.nobs)
        within = (errors**2 - squared_norms(linear.deviations)).clip(0)
        noise = noise * (np.sqrt(within) * _inverse_root(squared_norms(noise)))[:, None]
        return np.hstack([noise, linear.deviations])


def _inverse_root(variances: Vector) -> Vector:
    return 1.0 / np.sqrt(np.where(variances > 0, variances, 1.0))
