"""Any linear estimate's standard error and draws, from noise that was drawn once for all."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..arrays import (
    BLOCK_CELLS,
    Mask,
    Matrix,
    Operator,
    Vector,
    blocks,
    cached_blocks,
    narrowed,
    squared_norms,
    times,
)
from ..covariances.small_sample import FEW_UNITS, SmallSample
from ..covariances.variance import Variance
from ..solver.parallel import Runner
from .estimates import Estimates
from .scores import LinearEstimates
from .second_variance import SecondVariance

# Directions to a block of work.
_BLOCK = 256
# For more estimates than this, AA' - SS' is as good as never a covariance.
_MOST_NETTED = 2000


@dataclass(frozen=True, kw_only=True)
class Bootstrap:
    """The noise of all draws. Vectors over rows may be in any orthonormal frame."""

    basis: Matrix | Operator
    nobs: float
    variance: Variance
    noise: Matrix  # one row for each draw, with that variance
    scales: Vector  # each draw's standard errors over the fit's, which all estimates share
    mixing: Matrix  # standard normals: a row for each support and a column for each draw
    small_sample: SmallSample | None = None
    second_variance: SecondVariance | None = None
    plain: bool = True  # whether a sandwich stays as statsmodels has it, unless few units carry it

    def estimates(self, linear: LinearEstimates, df: float, runner: Runner) -> Estimates:
        """Standard errors and draws: the noise's plus the scatter over supports (Rubin's rules).

        A coefficient, the intercept, a contrast and a prediction differ only in ``linear``. The
        part of a direction that rests on one cluster gets the working model's variance.
        """
        k = len(linear.values)
        between = squared_norms(linear.deviations)
        errors = np.empty(k)
        sizes = np.full(k, np.inf)
        draws = np.empty((k, len(self.scales)))
        sources = np.hstack([self.noise, self.mixing[: linear.deviations.shape[1]].T])
        sources *= 1 / self.scales[:, None]

        def fill(block: slice) -> None:
            directions = times(linear.theta[block], self.basis) / self.nobs
            within, drawn = self.variance.variances(directions)
            spread = within
            if self.small_sample is not None:
                within, spread, sizes[block] = self._guarded(linear.rows(block), within)
            total = np.maximum(within + between[block], linear.floors[block] ** 2)
            units = _inverse_root(total)[:, None]
            spread = spread + (total - within - between[block]).clip(0)
            directions *= units * (np.sqrt(spread) * _inverse_root(drawn))[:, None]
            deviations = linear.deviations[block] * units
            np.matmul(np.hstack([directions, deviations]), sources.T, out=draws[block])
            if self.second_variance is not None:
                scales, sizes[block] = self.second_variance.errors(directions)
                draws[block] /= scales
            errors[block] = np.sqrt(total)

        runner.locally(
            fill, blocks(k, int(np.clip(BLOCK_CELLS * 4 // self._rows, 1, self._most_rows)))
        )
        return Estimates(
            values=linear.values,
            errors=errors,
            draws=draws,
            bias=np.sqrt(between),
            sizes=sizes,
            df=df,
            stretches=linear.curves.of_estimates() if linear.curves else None,
        )

    @property
    def _most_rows(self) -> int:
        """On tall data, temporaries stay a small share of the columns themselves."""
        tall = self._rows > 2 * self.basis.shape[0]
        return int(np.clip(self.basis.shape[0] // 16, 1, _BLOCK)) if tall else _BLOCK

    @property
    def _rows(self) -> int:
        return int((self.small_sample or self).basis.shape[1])

    def _guarded(self, linear: LinearEstimates, plain: Vector) -> tuple[Vector, Vector, Vector]:
        """The variance to report, that of the draws, and the effective numbers of units."""
        small = self.small_sample
        assert small is not None
        guarded, sizes = small.guarded_variances(times(linear.theta, small.basis) / self.nobs)
        if linear.inestimable.nnz:
            inestimable = times(linear.inestimable, small.basis) / self.nobs
            guarded += small.working_variances(inestimable)[0]
        kept = self.plain & (sizes >= FEW_UNITS) & linear.estimable
        return np.where(kept, plain, guarded), guarded, sizes

    def repaired(self, linear: LinearEstimates) -> Mask:
        """Which estimates have a sandwich that is not positive, and so get that of A alone."""
        if not self.variance.excess(np.zeros((1, self.basis.shape[1]))).size:
            return np.zeros(len(linear.values), dtype=bool)
        parts = (
            self.variance.net_variances(times(linear.theta[block], self.basis))[0] <= 0
            for block in cached_blocks(len(linear.values), self.basis.shape[1])
        )
        return np.concatenate(list(parts))

    def noise_factor(self, linear: LinearEstimates, errors: Vector) -> Matrix:
        """A narrow :meth:`covariance_factor`, without the scatter between the supports."""
        factor = self.covariance_factor(linear, errors)
        return narrowed(factor[:, : factor.shape[1] - linear.deviations.shape[1]])

    def covariance_factor(self, linear: LinearEstimates, errors: Vector) -> Matrix:
        """F with covariance FF', whose diagonal is that of these standard errors."""
        directions = times(linear.theta, self.basis) / self.nobs
        noise = self.variance.factor(directions)
        excess = self.variance.excess(directions)
        if excess.size and len(noise) <= _MOST_NETTED:
            noise = _net_factor(noise, excess)
        within = (errors**2 - squared_norms(linear.deviations)).clip(0)
        noise = noise * (np.sqrt(within) * _inverse_root(squared_norms(noise)))[:, None]
        return np.hstack([noise, linear.deviations])


def _net_factor(added: Matrix, subtracted: Matrix) -> Matrix:
    """A root of AA' - SS' if that is a covariance, and otherwise A, as for the draws."""
    scales = _inverse_root(squared_norms(added))[:, None]
    left = added * scales
    right = subtracted * scales
    values, vectors = np.linalg.eigh(left @ left.T - right @ right.T)
    return added if values[0] < -1e-9 else vectors * np.sqrt(values.clip(0)) / scales


def _inverse_root(variances: Vector) -> Vector:
    return 1.0 / np.sqrt(np.where(variances > 0, variances, 1.0))
