"""What the families of a GLM share. Each is finite at any finite predictor."""

from __future__ import annotations

from abc import abstractmethod

import numpy as np

from ..arrays import Mask, Matrix, Vector
from ..design.factor import HessianFactor
from ..sample import Sample
from .problem import Likelihood
from .rowwise import Rowwise, floored_factor

# exp() of anything beyond this would overflow once squared and summed.
LARGEST_EXPONENT = 300.0
# Fewer events than this are a handful.
_FEW_EVENTS = 15
# Overdispersion is reported only if it is beyond chance by this many standard errors.
_BEYOND_CHANCE = 5.0


def bounded_exp(eta: Vector) -> Vector:
    """An exponential that neither overflows nor reaches zero."""
    return np.exp(np.clip(eta, -LARGEST_EXPONENT, LARGEST_EXPONENT))


class Family(Rowwise, Likelihood):
    """A negative log-likelihood, up to its dispersion."""

    # The multiple of the family's variance from which residuals are plainly overdispersed. One
    # unlikely event can double it.
    overdispersed = 3.0
    remedy = "Look at resid_pearson, and use cov_type='HC1'."

    @abstractmethod
    def mean(self, eta: Vector) -> Vector:
        """The inverse link."""

    @abstractmethod
    def quantiles(
        self, ranks: Vector, mean: Vector, dispersion: Vector, rng: np.random.Generator
    ) -> Vector:
        """Outcomes at these uniform ranks."""

    def forbidden(self, y: Vector) -> tuple[Mask, str]:
        """Which outcomes are impossible, and what such values are called."""
        return np.zeros(len(y), dtype=bool), ""

    def newton_factor(self, sample: Sample, eta: Vector) -> HessianFactor:
        return floored_factor(sample, self.curvature(sample.y, eta))

    def unit(self, eta: Vector) -> float:
        return 1.0

    def total_curvature(self, sample: Sample, etas: Matrix) -> Vector:
        return self.information(sample.y, etas) @ sample.weights

    def pearson(self, sample: Sample, eta: Vector, residuals: Vector) -> float:
        variance = np.maximum(self.information(sample.y, eta), np.finfo(float).tiny ** 0.5)
        return float(sample.weights @ (self.gradient(sample.y, eta) ** 2 / variance))

    def diagnose(self, sample: Sample, overdispersion: float, df: float) -> list[str]:
        warnings = few_events(self.informative(sample), sample.nobs, "events (of its rarer kind)")
        limit = max(self.overdispersed, 1 + _BEYOND_CHANCE * np.sqrt(2 / df))
        if overdispersion > limit:
            warnings.append(
                f"The residuals are overdispersed: their variance is {overdispersion:.3g} times "
                "what the family allows, through outliers or overdispersion, so model-based "
                f"intervals are too narrow. {self.remedy}"
            )
        return warnings


def few_events(events: float, nobs: float, noun: str) -> list[str]:
    """A warning if the events are only a handful."""
    text = f"The outcome has only {events:.0f} {noun}, which is too few for the intervals to be "
    return [text + "trusted."] if events < min(_FEW_EVENTS, nobs) else []


def chances_of_separation(columns: Matrix, low: Mask, high: Mask) -> Matrix:
    """For each column in which no ``low`` row lies below a ``high`` one, and then none above.

    A row is ``low`` unless its outcome is the highest possible, and ``high`` unless it is the
    lowest. The chance is that of all rows beyond the dividing value falling on their own side.
    """
    chances = np.full((len(columns), 2), np.inf)
    if not low.any() or not high.any():
        return chances
    head = slice(256)  # which rules out nearly every column at little cost
    for side, sign in enumerate((-1.0, 1.0)):
        first = sign * columns[:, head]
        top = first[:, low[head]].max(axis=1, initial=-np.inf)
        for j in np.flatnonzero(top <= first[:, high[head]].min(axis=1, initial=np.inf)):
            column = sign * columns[j]
            top = column[low].max()
            bottom = column[high].min()
            if top <= bottom and np.ptp(column) > 0:
                below = np.sum(column < bottom)
                above = np.sum(column > top)
                chances[j, side] = np.mean(~high) ** below * np.mean(~low) ** above
    return chances
