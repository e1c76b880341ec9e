"""A quantile, by the check loss smoothed with a logistic kernel (He, Pan, Tan and Zhou, 2023)."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from ..arrays import Indices, Matrix, Vector, cached_blocks, times
from ..covariances.covariance import Covariance, Information
from ..covariances.small_sample import FEW_UNITS
from ..design.design import Design
from ..design.factor import HessianFactor
from ..inference.scores import LinearEstimates
from ..sample import Sample
from .families import few_events
from .huber import median_scale, weighted_quantile
from .problem import Parameterization, Problem
from .rowwise import Location, floored_factor

# The scale of a logistic distribution whose standard deviation is one.
_LOGISTIC = np.sqrt(3) / np.pi
# No row's density is taken to be less than this share of the mean.
_LEAST_DENSITY = 0.02
# A change of scale below this share is not worth another Newton step.
_SETTLED = 1e-7


def _least_scale(sample: Sample) -> float:
    """Where many outcomes tie, a fit through them would leave the residuals no scale."""
    values, places = np.unique(sample.y, return_inverse=True)
    if len(values) == 1:
        return 1.0
    counts = np.bincount(places, sample.frequencies)
    share = 0.1 if 3 * counts.max() > sample.nobs else 1e-6
    distances = np.abs(np.delete(values, counts.argmax()) - values[counts.argmax()])
    return share * float(np.median(distances))


@dataclass(frozen=True)
class Quantile(Location):
    """Both bandwidths are standard deviations of the kernel, as shares of the residuals' ``scale``.

    The loss's is narrow, since smoothing moves a quantile. The Hessian's is that of a density
    estimate, as in Powell's (1991) sandwich.
    """

    q: float
    bandwidth: float = 1.0
    density_bandwidth: float = 1.0
    leverage: float = 0.0  # the mean of the fit's, which draws residuals towards zero
    scale: float = 1.0

    def parameterized(self, sample: Sample, covariance: Covariance) -> Parameterization:
        n, p = sample.nobs, len(sample.columns)
        bandwidth = min(max(n**-0.5, 1.5 * p / n), 1.0)
        tuned = Quantile(self.q, bandwidth, max(bandwidth, 1.2 * n ** (-1 / 3)), p / n)
        return replace(super().parameterized(sample, covariance), problem=tuned)

    def beside_lasso(self, sample: Sample) -> Problem:
        n, p = sample.nobs, len(sample.columns)
        bandwidth = min(0.75 * (np.log(max(p, 2)) / n) ** 0.25, 1.0)
        return _PooledQuantile(self.q, bandwidth, max(bandwidth, n**-0.2))

    @property
    def _width(self) -> float:
        return float(_LOGISTIC * self.bandwidth * self.scale)

    def value(self, y: Vector, eta: Vector) -> Vector:
        return self.q * (y - eta) - self._width * special.log_expit((y - eta) / self._width)

    def gradient(self, y: Vector, eta: Vector) -> Vector:
        return special.expit((eta - y) / self._width) - self.q

    def curvature(self, y: Vector, eta: Vector) -> Vector:
        below = special.expit(-np.abs(eta - y) / self._width)
        return below * (1 - below) / self._width

    def _densities(self, sample: Sample, etas: Matrix) -> Vector:
        """Each row's kernel weight, at its residual as if it had been left out of the fit."""
        wide = replace(self, bandwidth=self.density_bandwidth)
        pull = self.gradient(sample.y, etas)
        densities = wide.curvature(sample.y, etas).mean(axis=0)
        for _ in range(2):
            mean = np.average(densities, weights=sample.weights)
            moved = etas + np.clip(self.leverage * pull / mean, -self.scale, self.scale)
            densities = wide.curvature(sample.y, moved).mean(axis=0)
        return densities

    def hessian_factor(self, sample: Sample, etas: Matrix, kind: Information) -> HessianFactor:
        densities = self._densities(sample, etas)
        mean = np.average(densities, weights=sample.weights)
        shape = np.maximum(densities, _LEAST_DENSITY * mean)
        return floored_factor(sample, shape * mean / np.average(shape, weights=sample.weights))

    def partitions(self, covariance: Covariance) -> list[Indices]:
        """A kernel's weight may rest on any few rows, so single rows are no sign of trouble."""
        single_rows = covariance.window_sizes(np.ones(len(covariance.units))) is not None
        return [] if single_rows else covariance.partitions

    def adjusted(self, sample: Sample, etas: Matrix, degrees: float) -> Problem:
        return replace(self, leverage=degrees / sample.nobs)

    def start(self, sample: Sample) -> float:
        return weighted_quantile(sample.y - sample.offset, sample.frequencies, self.q)

    def unit(self, eta: Vector) -> float:
        return self.scale

    def rescaled(self, sample: Sample, eta: Vector, stride: float) -> tuple[Problem, float]:
        residuals = sample.y - eta
        residuals -= weighted_quantile(residuals, sample.frequencies, 0.5)
        wanted = median_scale(residuals, sample.frequencies)
        wanted = max(wanted, sample.derived(_least_scale))
        if abs(gap := 1.0 - self.scale / wanted) < _SETTLED:
            return self, 0.0
        return replace(self, scale=wanted * (1.0 - (1.0 - stride) * gap)), gap

    def ancillary(self, sample: Sample, eta: Vector) -> dict[str, Vector]:
        return {"bandwidth": np.array([self.bandwidth * self.scale])}

    def reported_scale(self, dispersion: float) -> float:
        return self.scale

    def diagnose(self, sample: Sample, overdispersion: float, df: float) -> list[str]:
        warnings = few_events(
            min(self.q, 1 - self.q) * sample.nobs, np.inf, "rows beyond the quantile"
        )
        at = sample.y[sample.y <= weighted_quantile(sample.y, sample.frequencies, self.q)].max()
        share = np.average(sample.y == at, weights=sample.weights)
        if share > max(0.1, 3 / len(sample.y)):
            warnings.append(
                f"The outcome equals {at:g}, its quantile, in {share:.0%} of the rows. The method "
                "needs a continuous outcome, so the intervals are rough. Try another q or model."
            )
        return warnings


class _PooledQuantile(Quantile):
    """A quantile beside a lasso, whose Hessian gives every row the mean density.

    A kernel's weights would leave too few rows to select on, so they only correct the scores.
    """

    # Without a cap, a direction on outlying rows, where the loss is flat, gets an infinite error.
    _most_lengthened = 3.0

    def hessian_factor(self, sample: Sample, etas: Matrix, kind: Information) -> HessianFactor:
        mean = np.average(self._densities(sample, etas), weights=sample.weights)
        return floored_factor(sample, np.full(len(sample.y), mean))

    def with_own_curvature(
        self, linear: LinearEstimates, sample: Sample, design: Design, eta: Vector
    ) -> LinearEstimates:
        """Lengthen each direction that lies where the loss is flatter than the Hessian says."""
        densities = self._densities(sample, eta[None])
        densities /= np.average(densities, weights=sample.weights)
        factors = np.empty(len(linear.values))
        for block in cached_blocks(len(factors), len(densities)):
            squares = times(linear.theta[block], design.basis) ** 2
            squares = self._informative(squares, densities, sample.frequencies)
            seen = np.maximum(squares @ densities, np.finfo(float).tiny)
            factors[block] = squares.sum(axis=1) / seen
        return linear.lengthened(factors.clip(1.0, self._most_lengthened))

    def _informative(self, squares: Matrix, densities: Vector, frequencies: Vector) -> Matrix:
        """The squares of each direction in the rows that tell its density."""
        return squares

    def calibrated(self) -> Problem:
        return _WaryQuantile(self.q, self.bandwidth, self.density_bandwidth)


class _WaryQuantile(_PooledQuantile):
    """A fit passes through a row for each coefficient, whose density says nothing of the noise.

    So where few rows carry a direction, the one that adds the most to its density is left out.
    """

    _most_lengthened = 6.0

    def _informative(self, squares: Matrix, densities: Vector, frequencies: Vector) -> Matrix:
        each = squares / np.maximum(frequencies, 1.0)
        few = squares.sum(axis=1) ** 2 < FEW_UNITS * np.sum(squares * each, axis=1)
        each *= densities
        heaviest = each >= (1 - _SETTLED) * each.max(axis=1, keepdims=True)
        return np.where(few[:, None] & heaviest, 0.0, squares)
