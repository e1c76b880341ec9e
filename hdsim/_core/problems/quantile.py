"""A quantile, by the check loss smoothed with a logistic kernel (He, Pan, Tan and Zhou, 2023)."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from ..arrays import Indices, Matrix, Vector, cached_blocks, times
from ..covariances.covariance import Covariance, Information
from ..covariances.small_sample import FEW_UNITS
from ..design.design import Design, standardized
from ..design.factor import HessianFactor
from ..inference.scores import LinearEstimates
from ..sample import Sample
from .families import few_events
from .huber import median_scale, weighted_quantile
from .problem import Parameterization, Problem
from .rowwise import Location, floored_factor
from .spread import relative_spread

# The scale of a logistic distribution whose standard deviation is one.
_LOGISTIC = np.sqrt(3) / np.pi
# No row's density is taken to be less than this share of the mean.
_LEAST_DENSITY = 0.02
# A change of scale below this share is not worth another Newton step.
_SETTLED = 1e-7
# The loss's bandwidth is at least this multiple of the coefficients' number over the rows'.
_PER_COEFFICIENT = 1.5
_ZERO = np.zeros(1)


def _least_scale(sample: Sample) -> float:
    """Where many outcomes tie, a fit through them would leave the residuals no scale."""
    values, places = np.unique(sample.y, return_inverse=True)
    if len(values) == 1:
        return 1.0
    counts = np.bincount(places, sample.frequencies)
    share = 0.1 if 3 * counts.max() > sample.nobs else 1e-6
    distances = np.abs(np.delete(values, counts.argmax()) - values[counts.argmax()])
    return share * float(np.median(distances))


def _passed(sample: Sample) -> float:
    """The share of the rows that the fixed effects pass through."""
    return sample.effects.rank / sample.nobs if sample.effects else 0.0


def _density_bandwidth(sample: Sample) -> float:
    return float(1.2 * sample.nobs ** (-1 / 3))


def _for_effects(sample: Sample, q: float) -> float:
    """The bandwidth that fixed effects need. In a tail fewer of a level's rows are near the fit."""
    return _PER_COEFFICIENT * _passed(sample) / (4 * q * (1 - q))


def _is_short_panel(sample: Sample, q: float) -> bool:
    """Whether the fixed effects make the loss smoother than an estimate of the density would be."""
    return _for_effects(sample, q) >= _density_bandwidth(sample)


def _spread(sample: Sample) -> Vector | float:
    return sample.marks.get("spread", 1.0)


def _standardized(sample: Sample, eta: Matrix) -> Matrix:
    """The residuals, as they would be in a row of typical spread."""
    return (sample.y - eta) / _spread(sample)


def _factor(sample: Sample, densities: Vector) -> HessianFactor:
    """The Hessian's factor, from the densities of the standardized residuals."""
    return floored_factor(sample, densities / _spread(sample))


def _beyond_chance(sample: Sample, excess: Vector) -> float:
    """The share that is no noise, of what the rows' ``excess`` densities add to the Hessian.

    The Hessian is shrunk by it towards that of equal densities (Ledoit and Wolf, 2004).
    """
    basis = standardized(sample, _factor(sample, np.ones(len(excess)))).basis
    found = np.sum((basis * excess @ basis.T) ** 2)
    leverages = np.sum(basis**2, axis=0)
    noise = (
        np.average(excess**2, weights=sample.frequencies) * leverages**2 @ (1 / sample.frequencies)
    )
    return float(1 - noise / found) if found > noise else 0.0


@dataclass(frozen=True)
class Quantile(Location):
    """Both bandwidths are standard deviations of the kernel, as shares of the residuals' ``scale``.

    The loss's is narrow, since smoothing moves a quantile. The Hessian's is that of a density
    estimate, as in Powell's (1991) sandwich. Both are times each row's relative spread.
    """

    q: float
    bandwidth: float = 1.0
    density_bandwidth: float = 1.0
    leverage: float = 0.0  # the mean of the fit's, which draws residuals towards zero
    scale: float = 1.0

    def parameterized(self, sample: Sample, covariance: Covariance) -> Parameterization:
        n, p = sample.nobs, sample.nobs - sample.m + sample.p
        bandwidth = min(max(n**-0.5, _PER_COEFFICIENT * p / n), 1.0)
        density_bandwidth = max(bandwidth, _density_bandwidth(sample))
        tuned = Quantile(self.q, bandwidth, density_bandwidth, p / n)
        if _is_short_panel(sample, self.q):
            tuned = _ShortPanelQuantile(self.q, max(bandwidth, _for_effects(sample, self.q)))
        return replace(super().parameterized(sample, covariance), problem=tuned)

    def beside_lasso(self, sample: Sample) -> Problem:
        n, p = sample.nobs, len(sample.columns)
        bandwidth = min(0.75 * (np.log(max(p, 2)) / n) ** 0.25, 1.0)
        bandwidth = max(bandwidth, min(_PER_COEFFICIENT * _passed(sample), 1.0))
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

    def learnt_marks(self, sample: Sample, eta: Vector) -> dict[str, Vector]:
        spread = relative_spread(sample, eta)
        return {} if spread is None else {"spread": spread}

    # In each row the loss is that of the residual over its spread, times that spread.

    def losses(self, sample: Sample, eta: Vector) -> Vector:
        return sample.weights * _spread(sample) * self.value(_standardized(sample, eta), _ZERO)

    def gradients(self, sample: Sample, eta: Vector) -> Vector:
        return sample.weights * self.gradient(_standardized(sample, eta), _ZERO)

    def newton_factor(self, sample: Sample, eta: Vector) -> HessianFactor:
        curvature = self.curvature(_standardized(sample, eta), _ZERO)
        return _factor(sample, np.maximum(curvature, _LEAST_DENSITY / 2 * curvature.mean()))

    def pearson(self, sample: Sample, eta: Vector, residuals: Vector) -> float:
        return float(self.gradients(sample, eta) ** 2 @ (1 / sample.weights))

    def _densities(self, sample: Sample, etas: Matrix) -> Vector:
        """Each row's kernel weight, at its standardized residual as if it had been left out."""
        wide = replace(self, bandwidth=self.density_bandwidth)
        residuals = _standardized(sample, etas)
        pull = self.gradient(residuals, _ZERO)
        densities = wide.curvature(residuals, _ZERO).mean(axis=0)
        for _ in range(2):
            mean = np.average(densities, weights=sample.weights)
            moves = np.clip(self.leverage * pull / mean, -self.scale, self.scale)
            densities = wide.curvature(residuals, moves).mean(axis=0)
        return densities

    def hessian_factor(self, sample: Sample, etas: Matrix, kind: Information) -> HessianFactor:
        densities = self._densities(sample, etas)
        mean = np.average(densities, weights=sample.weights)
        own = _beyond_chance(sample, densities / mean - 1)
        shape = np.maximum(own * densities + (1 - own) * mean, _LEAST_DENSITY * mean)
        level = 1 / max(1 / mean, self._sparsity(sample, etas.mean(axis=0)))
        return _factor(sample, shape * level / np.average(shape, weights=sample.weights))

    def _sparsity(self, sample: Sample, eta: Vector) -> float:
        """One over the density, from the spacing of the residuals (Hall and Sheather, 1988).

        A kernel overstates the density in a tail. The fit passes through a row for each
        coefficient, and those rows are not counted.
        """
        z, q = special.ndtri(self.q), self.q
        density = np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi)
        reach = (1.5 * 1.96**2 * density**2 / (2 * z**2 + 1) / sample.nobs) ** (1 / 3)
        reach = min(reach, 0.9 * q, 0.9 * (1 - q))
        levels = (q - reach) * (1 - self.leverage), 1 - (1 - q - reach) * (1 - self.leverage)
        residuals = _standardized(sample, eta)
        low, high = (weighted_quantile(residuals, sample.weights, level) for level in levels)
        return (high - low) / (2 * reach)

    def dependence(self, sample: Sample, covariance: Covariance) -> Covariance:
        """In a short panel each level's scores are tied together by its effect."""
        if sample.effects is None or not _is_short_panel(sample, self.q):
            return covariance
        levels = sample.effects.codes[sample.effects.largest]
        return covariance.keeping_together(levels).beside(sample)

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
        residuals = _standardized(sample, eta)
        residuals -= weighted_quantile(residuals, sample.frequencies, 0.5)
        wanted = median_scale(residuals, sample.frequencies, _passed(sample))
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


class _ShortPanelQuantile(Quantile):
    """A quantile beside fixed effects of few rows each, whose residuals show no density.

    Its loss is so smooth that its own curvature serves, as for any M-estimator.
    """

    def hessian_factor(self, sample: Sample, etas: Matrix, kind: Information) -> HessianFactor:
        curvature = self.curvature(_standardized(sample, etas), _ZERO).mean(axis=0)
        return _factor(sample, curvature)


class _PooledQuantile(Quantile):
    """A quantile beside a lasso, whose Hessian gives every row the mean density, over its spread.

    A kernel's weights would leave too few rows to select on, so they only correct the scores.
    """

    # Without a cap, a direction on outlying rows, where the loss is flat, gets an infinite error.
    _most_lengthened = 3.0

    def hessian_factor(self, sample: Sample, etas: Matrix, kind: Information) -> HessianFactor:
        mean = np.average(self._densities(sample, etas), weights=sample.weights)
        return _factor(sample, np.full(len(sample.y), mean))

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
