"""The negative binomial whose alpha is estimated with the coefficients."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from scipy import optimize, special

from ..arrays import Matrix, Vector
from ..covariances.covariance import Information
from ..design.factor import HessianFactor
from ..sample import Sample
from .log_linked import NegativeBinomial
from .problem import Problem

# Stands for zero, at which the formulas are Poisson's to twelve digits.
_POISSON = 1e-15
# Alpha is sought from where it adds this share to a typical variance, and up to this value.
_LEAST_EXCESS, _LARGEST = 1e-3, 1e4
# A change in that variance below this share is not worth another Newton step.
_SETTLED = 1e-8


def estimated_alpha(sample: Sample, means: Matrix, degrees: float, near: float) -> float:
    """The maximum of the likelihood, averaged over rows of ``means``.

    Cox and Reid's (1987) adjustment allows for the ``degrees`` of freedom that the means took.
    """
    y, weights = sample.y, sample.weights
    counts, places = np.unique(y, return_inverse=True)
    totals = np.bincount(places, weights)

    @cache
    def score(log_alpha: float) -> float:
        alpha = np.exp(log_alpha)
        spread = 1 + alpha * means
        of_counts = totals @ (special.digamma(1 / alpha) - special.digamma(counts + 1 / alpha))
        of_means = (np.log1p(alpha * means) + alpha * (y - means) / spread).mean(axis=0) @ weights
        information = weights * means / spread
        adjustment = 0.5 * degrees * np.sum(information * means / spread) / information.sum()
        return float((of_counts + of_means) / alpha**2 + adjustment)

    low = np.log(min(_LEAST_EXCESS / np.average(y, weights=weights), 1.0))
    around = np.log(near) + np.array([-0.02, 0.02])
    if around[0] > low and score(around[0]) > 0 > score(around[1]):
        return float(np.exp(optimize.brentq(score, *around, xtol=1e-11)))
    if score(low) <= 0:
        return _POISSON
    if score(high := np.log(_LARGEST)) >= 0:
        return _LARGEST
    return float(np.exp(optimize.brentq(score, low, high, xtol=1e-11)))


@dataclass(frozen=True)
class Overdispersed(NegativeBinomial):
    """Without a lasso its standard errors use the observed Hessian, as statsmodels' do."""

    alpha: float = 1.0
    hessian: Information | None = Information.OBSERVED  # in place of the covariance's choice

    overdispersed = 3.0
    remedy = "Look at resid_pearson, and use cov_type='HC1'."

    def hessian_factor(self, sample: Sample, etas: Matrix, kind: Information) -> HessianFactor:
        return super().hessian_factor(sample, etas, self.hessian or kind)

    def beside_lasso(self, sample: Sample) -> Problem:
        return replace(self, hessian=None)

    def rescaled(self, sample: Sample, eta: Vector, stride: float) -> tuple[Problem, float]:
        wanted = estimated_alpha(sample, self.mean(eta)[None], 0.0, self.alpha)
        gap = (wanted - self.alpha) / (wanted + 1 / np.average(sample.y, weights=sample.weights))
        if abs(gap) < _SETTLED:
            return self, 0.0
        return replace(self, alpha=stride * wanted + (1 - stride) * self.alpha), float(gap)

    def adjusted(self, sample: Sample, etas: Matrix, degrees: float) -> Problem:
        """A search over supports takes degrees of freedom too: as many as its fits scatter."""
        information = sample.weights * self.information(sample.y, etas.mean(axis=0))
        degrees += float(information @ etas.var(axis=0))
        return replace(self, alpha=estimated_alpha(sample, self.mean(etas), degrees, self.alpha))

    def ancillary(self, sample: Sample, eta: Vector) -> dict[str, Vector]:
        return {"dispersion": np.array([self.alpha if self.alpha > _POISSON else 0.0])}
