"""Convex losses, as functions of the linear predictor. Each is finite at any finite predictor."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from .arrays import Matrix, Vector

# exp() of anything beyond this would overflow once squared and summed.
_LARGEST_EXPONENT = 300.0
# Poisson draws are exact up to about 1e18; no real count comes near this.
_LARGEST_COUNT = 1e15
_EVENTS_A_ROW = 20
_NORMAL_QUARTILE = float(special.ndtri(0.75))


class Loss(ABC):
    """A loss that is convex in the linear predictor, for ``DebiasedLassoModel(loss=...)``.

    Each method takes the outcome ``y`` and the linear predictor ``eta`` and gives one number for
    each row. Standard errors are always of the sandwich kind, since a loss need not be a
    likelihood.

    Examples
    --------
    >>> import numpy as np
    >>> from hdsim import Loss
    >>> class LogCosh(Loss):
    ...     def value(self, y, eta):
    ...         return np.logaddexp(eta - y, y - eta)
    ...     def gradient(self, y, eta):
    ...         return np.tanh(eta - y)
    ...     def curvature(self, y, eta):
    ...         return 1 - np.tanh(eta - y) ** 2
    >>> LogCosh().curvature(np.zeros(1), np.zeros(1))
    array([1.])
    """

    @abstractmethod
    def value(self, y: Vector, eta: Vector) -> Vector:
        """The loss of each row."""

    @abstractmethod
    def gradient(self, y: Vector, eta: Vector) -> Vector:
        """Its first derivative in ``eta``."""

    @abstractmethod
    def curvature(self, y: Vector, eta: Vector) -> Vector:
        """Its second derivative in ``eta``, which is never negative."""


class Family(Loss):
    """A negative log-likelihood, up to its dispersion."""

    has_dispersion = False

    @abstractmethod
    def mean(self, eta: Vector) -> Vector:
        """The inverse link."""

    @abstractmethod
    def information(self, eta: Vector) -> Vector:
        """The expected curvature."""

    @abstractmethod
    def start(self, y: Vector, weights: Vector, offset: Vector) -> float:
        """A constant predictor that is roughly right."""

    @abstractmethod
    def simulate(
        self, eta: Vector, weights: Vector, dispersion: float, size: int, rng: np.random.Generator
    ) -> Matrix:
        """``size`` outcome vectors, each row being the mean of ``weights`` observations."""

    def informative(self, y: Vector, weights: Vector, frequencies: Vector) -> float:
        """How many observations carry information on the coefficients."""
        return float(frequencies.sum())


def _exp(eta: Vector) -> Vector:
    return np.exp(np.clip(eta, -_LARGEST_EXPONENT, _LARGEST_EXPONENT))


class Gaussian(Family):
    """Half the squared residual."""

    has_dispersion = True

    def value(self, y: Vector, eta: Vector) -> Vector:
        return 0.5 * (y - eta) ** 2

    def gradient(self, y: Vector, eta: Vector) -> Vector:
        return eta - y

    def curvature(self, y: Vector, eta: Vector) -> Vector:
        return np.ones_like(eta)

    def mean(self, eta: Vector) -> Vector:
        return eta

    def information(self, eta: Vector) -> Vector:
        return np.ones_like(eta)

    def start(self, y: Vector, weights: Vector, offset: Vector) -> float:
        return float(np.average(y - offset, weights=weights))

    def simulate(
        self, eta: Vector, weights: Vector, dispersion: float, size: int, rng: np.random.Generator
    ) -> Matrix:
        return eta + np.sqrt(dispersion / weights) * rng.standard_normal((size, len(eta)))


class Binomial(Family):
    """``y S(eta) + (1 - y) F(eta)``, where S = -log P(success) and F = -log P(failure).

    A link supplies S and F with their first two derivatives.
    """

    @abstractmethod
    def success(self, eta: Vector, order: int) -> Vector:
        """S, or its derivative of this order."""

    def failure(self, eta: Vector, order: int) -> Vector:
        """F, or its derivative of this order. As it stands, for a symmetric link."""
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

    def information(self, eta: Vector) -> Vector:
        return -self.success(eta, 1) * self.failure(eta, 1)

    def start(self, y: Vector, weights: Vector, offset: Vector) -> float:
        return -float(np.average(offset, weights=weights))

    def simulate(
        self, eta: Vector, weights: Vector, dispersion: float, size: int, rng: np.random.Generator
    ) -> Matrix:
        mean = self.mean(eta)
        if np.all(weights == 1):
            return (rng.random((size, len(eta))) < mean).astype(float)
        # Fractional weights get a whole number of trials, and then the variance that they claim.
        trials = np.maximum(np.floor(weights), 1.0)
        shares = rng.binomial(trials.astype(np.int64), mean, (size, len(eta))) / trials
        return mean + (shares - mean) * np.sqrt(np.minimum(trials / weights, 1.0))

    def informative(self, y: Vector, weights: Vector, frequencies: Vector) -> float:
        return float(min(weights @ y, weights @ (1.0 - y)))


class Logit(Binomial):
    """The logistic link."""

    def success(self, eta: Vector, order: int) -> Vector:
        if order == 0:
            return np.logaddexp(0.0, -eta)
        return -self.mean(-eta) if order == 1 else self.mean(eta) * self.mean(-eta)

    def mean(self, eta: Vector) -> Vector:
        return 1.0 / (1.0 + _exp(-eta))

    def gradient(self, y: Vector, eta: Vector) -> Vector:
        odds_against = _exp(-eta)  # one exponential, and no cancellation in either tail
        return ((1.0 - y) - y * odds_against) / (1.0 + odds_against)


class Probit(Binomial):
    """The normal link."""

    def success(self, eta: Vector, order: int) -> Vector:
        if order == 0:
            return -special.log_ndtr(eta)
        mills = np.sqrt(2.0 / np.pi) / special.erfcx(-eta / np.sqrt(2.0))
        return -mills if order == 1 else np.clip(mills * (eta + mills), 0.0, 1.0)


class CLogLog(Binomial):
    """P(success) = 1 - exp(-exp(eta))."""

    def success(self, eta: Vector, order: int) -> Vector:
        rate = _exp(eta)
        chance = -np.expm1(-rate)
        if order == 0:
            return -np.log(chance) + np.maximum(-_LARGEST_EXPONENT - eta, 0.0)
        slope = rate * np.exp(-rate) / chance
        return -slope if order == 1 else np.maximum(slope * (rate / chance - 1.0), 0.0)

    def failure(self, eta: Vector, order: int) -> Vector:
        return _exp(eta)


class LogLog(Binomial):
    """P(success) = exp(-exp(-eta)): the mirror image of :class:`CLogLog`."""

    def success(self, eta: Vector, order: int) -> Vector:
        return (-1.0) ** order * _exp(-eta)

    def failure(self, eta: Vector, order: int) -> Vector:
        return (-1.0) ** order * CLogLog().success(-eta, order)


class LogLinked(Family):
    """A family whose mean is exp(eta)."""

    def mean(self, eta: Vector) -> Vector:
        return _exp(eta)

    def start(self, y: Vector, weights: Vector, offset: Vector) -> float:
        top = offset.max()
        return float(np.log((weights @ y) / (weights @ _exp(offset - top))) - top)

    def informative(self, y: Vector, weights: Vector, frequencies: Vector) -> float:
        events = frequencies @ (y > 0) if self.has_dispersion else weights @ y
        return float(min(frequencies.sum(), events))


class Poisson(LogLinked):
    """Counts whose variance is their mean."""

    def value(self, y: Vector, eta: Vector) -> Vector:
        return _exp(eta) - y * eta

    def gradient(self, y: Vector, eta: Vector) -> Vector:
        return _exp(eta) - y

    def curvature(self, y: Vector, eta: Vector) -> Vector:
        return _exp(eta)

    def information(self, eta: Vector) -> Vector:
        return _exp(eta)

    def simulate(
        self, eta: Vector, weights: Vector, dispersion: float, size: int, rng: np.random.Generator
    ) -> Matrix:
        rates = np.minimum(weights * _exp(eta), _LARGEST_COUNT)
        return rng.poisson(rates, (size, len(eta))) / weights

    def informative(self, y: Vector, weights: Vector, frequencies: Vector) -> float:
        # A table of large counts is as good as a row for each event, but no few rows may decide.
        return float(frequencies @ np.minimum(y * weights / frequencies, _EVENTS_A_ROW))


@dataclass(frozen=True)
class NegativeBinomial(LogLinked):
    """Counts with variance ``mean + alpha * mean**2``."""

    alpha: float

    def _share(self, eta: Vector) -> Vector:
        return 1.0 / (1.0 + _exp(-eta) / self.alpha)

    def value(self, y: Vector, eta: Vector) -> Vector:
        return (y + 1.0 / self.alpha) * np.logaddexp(0.0, eta + np.log(self.alpha)) - y * eta

    def gradient(self, y: Vector, eta: Vector) -> Vector:
        mean = _exp(eta)
        return (mean - y) / (1.0 + self.alpha * mean)

    def curvature(self, y: Vector, eta: Vector) -> Vector:
        return (y + 1.0 / self.alpha) * self._share(eta) / (1.0 + self.alpha * _exp(eta))

    def information(self, eta: Vector) -> Vector:
        return self._share(eta) / self.alpha

    def simulate(
        self, eta: Vector, weights: Vector, dispersion: float, size: int, rng: np.random.Generator
    ) -> Matrix:
        rates = rng.gamma(weights / self.alpha, self.alpha * _exp(eta), (size, len(eta)))
        return rng.poisson(np.minimum(rates, _LARGEST_COUNT)) / weights


@dataclass(frozen=True)
class Tweedie(LogLinked):
    """Variance proportional to ``mean**power``, for a power from 1 to 2 (which is the Gamma)."""

    power: float
    has_dispersion = True

    def value(self, y: Vector, eta: Vector) -> Vector:
        low, high = 1.0 - self.power, 2.0 - self.power
        first = eta if low == 0 else _exp(low * eta) / low
        second = eta if high == 0 else _exp(high * eta) / high
        return second - y * first

    def gradient(self, y: Vector, eta: Vector) -> Vector:
        return self.information(eta) - y * _exp((1.0 - self.power) * eta)

    def curvature(self, y: Vector, eta: Vector) -> Vector:
        from_outcome = (self.power - 1.0) * y * _exp((1.0 - self.power) * eta)
        return from_outcome + (2.0 - self.power) * self.information(eta)

    def information(self, eta: Vector) -> Vector:
        return _exp((2.0 - self.power) * eta)

    def simulate(
        self, eta: Vector, weights: Vector, dispersion: float, size: int, rng: np.random.Generator
    ) -> Matrix:
        shape, mean, spread = (size, len(eta)), _exp(eta), dispersion / weights
        if self.power == 2:
            return rng.gamma(1.0 / spread, spread * mean, shape)
        low, high = self.power - 1.0, 2.0 - self.power
        claims = rng.poisson(np.minimum(mean**high / (spread * high), _LARGEST_COUNT), shape)
        if self.power == 1:
            return claims * spread
        return rng.gamma(claims * high / low, spread * low * mean**low)


@dataclass(frozen=True)
class Huber(Loss):
    """Half the squared residual up to ``threshold * scale``, and linear beyond."""

    threshold: float
    scale: float = 1.0

    def value(self, y: Vector, eta: Vector) -> Vector:
        clipped = self.gradient(y, eta)
        return clipped * (eta - y - 0.5 * clipped)

    def gradient(self, y: Vector, eta: Vector) -> Vector:
        edge = self.threshold * self.scale
        return np.clip(eta - y, -edge, edge)

    def curvature(self, y: Vector, eta: Vector) -> Vector:
        return (np.abs(eta - y) <= self.threshold * self.scale).astype(float)

    def rescaled(self, residuals: Vector, frequencies: Vector) -> Huber:
        """The same loss, with the scale that the residuals' median absolute value gives."""
        order = np.argsort(np.abs(residuals))
        sizes, running = np.abs(residuals)[order], np.cumsum(frequencies[order])
        middle = running[-1] / 2
        low, high = np.searchsorted(running, middle), np.searchsorted(running, middle, "right")
        return replace(self, scale=float(sizes[low] + sizes[high]) / (2 * _NORMAL_QUARTILE))
