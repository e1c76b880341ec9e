"""Binary outcomes and shares, under four links."""

from __future__ import annotations

from abc import abstractmethod

import numpy as np
from scipy import special

from ..arrays import Mask, Matrix, Vector
from ..sample import Sample
from .families import LARGEST_EXPONENT, Family, bounded_exp, chances_of_separation


class Binomial(Family):
    """``y S(eta) + (1 - y) F(eta)``, where S = -log P(success) and F = -log P(failure).

    A link supplies S and F with their first two derivatives.
    """

    @abstractmethod
    def success(self, eta: Vector, order: int) -> Vector:
        """S, or its derivative of this order."""

    @abstractmethod
    def link(self, mean: Vector) -> Vector:
        """The predictor at which a success has this chance."""

    def failure(self, eta: Vector, order: int) -> Vector:
        """F, or its derivative of this order. This default holds for a symmetric link."""
        return (-1.0) ** order * self.success(-eta, order)

    def _mix(self, y: Vector, eta: Vector, order: int) -> Vector:
        return y * self.success(eta, order) + (1.0 - y) * self.failure(eta, order)

    def value(self, y: Vector, eta: Vector) -> Vector:
        return self._mix(y, eta, 0)

    def gradient(self, y: Vector, eta: Vector) -> Vector:
        return self._mix(y, eta, 1)

    def curvature(self, y: Vector, eta: Vector) -> Vector:
        return self._mix(y, eta, 2)

    def mean(self, eta: Vector) -> Vector:
        return np.exp(-self.success(eta, 0))

    def information(self, y: Vector, eta: Vector) -> Vector:
        return -self.success(eta, 1) * self.failure(eta, 1)

    def start(self, sample: Sample) -> float:
        return -float(np.average(sample.offset, weights=sample.weights))

    def informative(self, sample: Sample) -> float:
        return float(min(sample.trials @ sample.y, sample.trials @ (1.0 - sample.y)))

    def bounds(self, y: Vector) -> list[Mask]:
        return [y == 0, y == 1]

    def quantiles(
        self, ranks: Vector, mean: Vector, dispersion: Vector, rng: np.random.Generator
    ) -> Vector:
        return (ranks < mean).astype(float)

    def exact_predictor(self, y: Vector) -> Vector | None:
        return self.link(y) if y.min() > 0 and y.max() < 1 else None

    def separates(self, sample: Sample, eta: Vector) -> bool:
        events = eta[sample.y > 0]
        others = eta[sample.y < 1]
        return bool(events.min(initial=np.inf) > others.max(initial=-np.inf))

    def separation_chances(self, sample: Sample) -> Matrix:
        return chances_of_separation(sample.columns, sample.y < 1, sample.y > 0)


class Logit(Binomial):
    """The logistic link."""

    def link(self, mean: Vector) -> Vector:
        return special.logit(mean)

    def success(self, eta: Vector, order: int) -> Vector:
        if order == 0:
            return np.logaddexp(0.0, -eta)
        return -self.mean(-eta) if order == 1 else self.mean(eta) * self.mean(-eta)

    def mean(self, eta: Vector) -> Vector:
        return 1.0 / (1.0 + bounded_exp(-eta))

    def gradient(self, y: Vector, eta: Vector) -> Vector:
        odds_against = bounded_exp(-eta)  # one exponential, and no cancellation in either tail
        return ((1.0 - y) - y * odds_against) / (1.0 + odds_against)


class Probit(Binomial):
    """The normal link."""

    def link(self, mean: Vector) -> Vector:
        return special.ndtri(mean)

    def success(self, eta: Vector, order: int) -> Vector:
        if order == 0:
            return -special.log_ndtr(eta)
        mills = np.sqrt(2.0 / np.pi) / special.erfcx(-eta / np.sqrt(2.0))
        return -mills if order == 1 else np.clip(mills * (eta + mills), 0.0, 1.0)


class CLogLog(Binomial):
    """P(success) = 1 - exp(-exp(eta))."""

    def link(self, mean: Vector) -> Vector:
        return np.log(-np.log1p(-mean))

    def success(self, eta: Vector, order: int) -> Vector:
        rate = bounded_exp(eta)
        chance = -np.expm1(-rate)
        if order == 0:
            return -np.log(chance) + np.maximum(-LARGEST_EXPONENT - eta, 0.0)
        slope = rate * np.exp(-rate) / chance
        return -slope if order == 1 else np.maximum(slope * (rate / chance - 1.0), 0.0)

    def failure(self, eta: Vector, order: int) -> Vector:
        return bounded_exp(eta)


class LogLog(Binomial):
    """P(success) = exp(-exp(-eta)): the mirror image of :class:`CLogLog`."""

    def link(self, mean: Vector) -> Vector:
        return -np.log(-np.log(mean))

    def success(self, eta: Vector, order: int) -> Vector:
        return (-1.0) ** order * bounded_exp(-eta)

    def failure(self, eta: Vector, order: int) -> Vector:
        return (-1.0) ** order * CLogLog().success(-eta, order)
