"""Counts and positive amounts, whose mean is exp(eta)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import stats

from ..arrays import Mask, Matrix, Vector
from ..nuisance.effects import FixedEffects
from ..nuisance.separation import separated_zeros
from ..sample import Sample
from .families import Family, bounded_exp, chances_of_separation

# A large count is as informative as this many events at most.
_EVENTS_PER_ROW = 20
# Rounds of proportional fitting that give the fixed effects their starting values.
_FITTING_ROUNDS = 10


class LogLinked(Family):
    """A family whose mean is exp(eta)."""

    def mean(self, eta: Vector) -> Vector:
        return bounded_exp(eta)

    def start(self, sample: Sample) -> float:
        y, weights, offset, top = sample.y, sample.weights, sample.offset, sample.offset.max()
        return float(np.log((weights @ y) / (weights @ bounded_exp(offset - top))) - top)

    def start_of_effects(self, sample: Sample, effects: FixedEffects) -> Vector:
        """Each factor in turn matches its levels' totals, as in proportional fitting."""
        eta = super().start_of_effects(sample, effects)
        for codes in effects.codes * _FITTING_ROUNDS:
            expected = np.bincount(codes, sample.weights * bounded_exp(eta + sample.offset))
            eta += np.log(np.bincount(codes, sample.weights * sample.y) / expected)[codes]
        return eta

    def least_dispersion(self) -> float:
        """The outcome may be in any unit."""
        return 0.0

    def scale_error(self, sample: Sample, size: float) -> float:
        """Under a log link, noise in the predictor moves the intercept alone."""
        return 0.0

    def inflation(self, sample: Sample, size: float) -> float:
        """Nor does such noise enlarge the other coefficients."""
        return 1.0

    def bounds(self, y: Vector) -> list[Mask]:
        return [y == 0]

    def separated_rows(self, sample: Sample, free: int) -> Mask:
        if sample.effects is None:
            return super().separated_rows(sample, free)
        return separated_zeros(sample.effects, sample.columns[:free], sample.y == 0)

    def informative(self, sample: Sample) -> float:
        # In units of the smallest outcome, so that the outcome's own unit does not matter. A
        # large count is as good as a row for each event, but no few rows may decide.
        counts = sample.y * sample.trials / sample.frequencies
        events = counts / counts[counts > 0].min(initial=np.inf)
        return float(sample.frequencies @ np.minimum(events, _EVENTS_PER_ROW))

    def forbidden(self, y: Vector) -> tuple[Mask, str]:
        return y < 0, "negative"

    def exact_predictor(self, y: Vector) -> Vector | None:
        return np.log(y) if y.min() > 0 else None

    def separation_chances(self, sample: Sample) -> Matrix:
        return chances_of_separation(sample.columns, np.ones(len(sample.y), bool), sample.y > 0)


class Poisson(LogLinked):
    """Counts whose variance is their mean."""

    overdispersed = 1.5
    remedy = "Use cov_type='HC1', or DebiasedNegativeBinomial."

    def value(self, y: Vector, eta: Vector) -> Vector:
        return bounded_exp(eta) - y * eta

    def gradient(self, y: Vector, eta: Vector) -> Vector:
        return bounded_exp(eta) - y

    def curvature(self, y: Vector, eta: Vector) -> Vector:
        return bounded_exp(eta)

    def information(self, y: Vector, eta: Vector) -> Vector:
        return bounded_exp(eta)

    def quantiles(
        self, ranks: Vector, mean: Vector, dispersion: Vector, rng: np.random.Generator
    ) -> Vector:
        return stats.poisson.ppf(ranks, mean)

    def incidental_bias(self, sample: Sample, effects: FixedEffects) -> float:
        return 0.0


@dataclass(frozen=True)
class NegativeBinomial(LogLinked):
    """Counts with variance ``mean + alpha * mean**2``."""

    alpha: float

    overdispersed = 1.5
    remedy = "The family's alpha is too small: DebiasedNegativeBinomial estimates it."

    def _share(self, eta: Vector) -> Vector:
        return 1.0 / (1.0 + bounded_exp(-eta) / self.alpha)

    def value(self, y: Vector, eta: Vector) -> Vector:
        return (y + 1.0 / self.alpha) * np.logaddexp(0.0, eta + np.log(self.alpha)) - y * eta

    def gradient(self, y: Vector, eta: Vector) -> Vector:
        mean = bounded_exp(eta)
        return (mean - y) / (1.0 + self.alpha * mean)

    def curvature(self, y: Vector, eta: Vector) -> Vector:
        return (y + 1.0 / self.alpha) * self._share(eta) / (1.0 + self.alpha * bounded_exp(eta))

    def information(self, y: Vector, eta: Vector) -> Vector:
        return self._share(eta) / self.alpha

    def quantiles(
        self, ranks: Vector, mean: Vector, dispersion: Vector, rng: np.random.Generator
    ) -> Vector:
        return stats.nbinom.ppf(ranks, 1 / self.alpha, 1 / (1 + self.alpha * mean))


@dataclass(frozen=True)
class Tweedie(LogLinked):
    """Variance proportional to ``mean**power``, for a power from 1 to 2 (which is the Gamma)."""

    power: float
    dispersion = None

    def value(self, y: Vector, eta: Vector) -> Vector:
        low = 1.0 - self.power
        high = 2.0 - self.power
        first = eta if low == 0 else bounded_exp(low * eta) / low
        second = eta if high == 0 else bounded_exp(high * eta) / high
        return second - y * first

    def gradient(self, y: Vector, eta: Vector) -> Vector:
        return self.information(y, eta) - y * bounded_exp((1.0 - self.power) * eta)

    def curvature(self, y: Vector, eta: Vector) -> Vector:
        from_outcome = (self.power - 1.0) * y * bounded_exp((1.0 - self.power) * eta)
        return from_outcome + (2.0 - self.power) * self.information(y, eta)

    def information(self, y: Vector, eta: Vector) -> Vector:
        return bounded_exp((2.0 - self.power) * eta)

    def quantiles(
        self, ranks: Vector, mean: Vector, dispersion: Vector, rng: np.random.Generator
    ) -> Vector:
        if self.power == 2:
            return stats.gamma.ppf(ranks, 1 / dispersion, scale=dispersion * mean)
        low = self.power - 1
        high = 2 - self.power
        claims = stats.poisson.ppf(ranks, mean**high / (dispersion * high))
        if low == 0:
            return claims * dispersion
        return rng.gamma(claims * high / low, dispersion * low * mean**low)

    def forbidden(self, y: Vector) -> tuple[Mask, str]:
        return (y <= 0, "zero or negative") if self.power == 2 else super().forbidden(y)

    def informative(self, sample: Sample) -> float:
        return float(sample.frequencies @ (sample.y > 0))
