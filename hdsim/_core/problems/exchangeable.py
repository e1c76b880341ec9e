"""A GLM's estimating equations under an exchangeable working correlation (Liang and Zeger, 1986).

They weight the family's gradients by the inverse of a covariance that depends on the fit. Those
weights are held fixed, and are renewed between the steps of a fit. The equations then stay linear
in the outcome, and so have a mean of zero whatever the true correlation is.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Matrix, Vector, squared_norms, totals
from ..covariances.covariance import Covariance, Information
from ..design.groups import Decorrelating, Groups
from ..sample import Sample
from .families import Family
from .problem import Likelihood, Parameterization, Problem
from .rowwise import floored_factor

# The correlation stays within these shares of its limits, at which its matrix is singular.
_LOWEST, _HIGHEST = 0.9, 0.999


def observations(sample: Sample) -> Groups:
    """The groups, in which any two observations are equally correlated."""
    return Groups.of(sample, sample.frequencies)


def exchangeable_factor(sample: Sample, root: Vector, correlation: float) -> Decorrelating:
    """``diag(root) R^-1/2``, for the correlation matrix R."""
    own = 1 - correlation
    return Decorrelating(root / np.sqrt(own), sample.derived(observations), correlation / own)


def correlation_of(sample: Sample, residuals: Matrix, degrees: float) -> float:
    """The moment estimate from rows of Pearson residuals, of fits that took so many degrees."""
    groups = sample.derived(observations)
    squares = squared_norms(residuals).sum()
    products = (np.sum(totals(groups.axes, residuals) ** 2 @ groups.sizes) - squares) / 2
    surveyed = groups.sums(sample.frequencies * sample.weights / sample.trials)
    pairs = float(surveyed @ (groups.sizes - 1)) / 2
    if not (pairs > 0 and squares > 0):
        return 0.0
    # With few pairs, a fit's degrees of freedom cannot all have come from them.
    found = products / max(pairs - degrees, pairs / 2) * (sample.nobs - degrees) / squares
    return float(np.clip(found, -_LOWEST / (groups.sizes.max() - 1), _HIGHEST))


@dataclass(frozen=True)
class Exchangeable(Likelihood):
    """The equations are no gradient of a loss, but near a fit they act as that of a likelihood."""

    family: Family
    correlation: float = 0.0
    root: Vector | None = None  # of each row's information, where the weights were last renewed
    degrees: float | None = None  # of a fit that is iterated with the weights, as no lasso is

    @property
    def dispersion(self) -> float | None:  # type: ignore[override]
        """The family's."""
        return self.family.dispersion

    def _root(self, sample: Sample, etas: Matrix) -> Vector:
        return floored_factor(sample, self.family.information(sample.y, etas).mean(axis=0)).root

    def _renewed(self, sample: Sample, etas: Matrix, degrees: float) -> Exchangeable:
        root = self._root(sample, etas)
        residuals = self.family.gradients(sample, etas) / root
        return replace(self, correlation=correlation_of(sample, residuals, degrees), root=root)

    def parameterized(self, sample: Sample, covariance: Covariance) -> Parameterization:
        problem = replace(self, degrees=len(sample.columns))
        return replace(super().parameterized(sample, covariance), problem=problem)

    def beside_lasso(self, sample: Sample) -> Problem:
        """The lasso is that of independent rows. The weights enter with the fits after it."""
        return replace(self, degrees=None)

    def rescaled(self, sample: Sample, eta: Vector, stride: float) -> tuple[Problem, float]:
        if self.degrees is None:
            return self, 0.0
        renewed = self._renewed(sample, eta[None], self.degrees)
        gap = renewed.correlation - self.correlation
        return replace(renewed, correlation=self.correlation + stride * gap), gap

    def adjusted(self, sample: Sample, etas: Matrix, degrees: float) -> Problem:
        return self._renewed(sample, etas, degrees)

    def gradients(self, sample: Sample, eta: Vector) -> Vector:
        own = self.family.gradients(sample, eta)
        if self.root is None:
            return own
        return exchangeable_factor(sample, self.root, self.correlation).hessian_times(
            own / self.root**2
        )

    def losses(self, sample: Sample, eta: Vector) -> Vector:
        """Those of independent rows, by which predictions are judged."""
        return self.family.losses(sample, eta)

    def losses_after(self, sample: Sample, eta: Vector, change: Vector) -> Vector:
        """The equations' integral along the step takes the place of the change in a loss."""
        if self.root is None:
            return self.losses(sample, eta + change)
        path = self.gradients(sample, eta + np.outer([0.0, 0.5, 1.0], change))
        return self.losses(sample, eta) + change * np.average(path, 0, [1, 4, 1])

    def hessian_factor(self, sample: Sample, etas: Matrix, kind: Information) -> Decorrelating:
        return exchangeable_factor(sample, self._root(sample, etas), self.correlation)

    def newton_factor(self, sample: Sample, eta: Vector) -> Decorrelating:
        root = floored_factor(sample, self.family.curvature(sample.y, eta)).root
        return exchangeable_factor(sample, root, self.correlation)

    def ancillary(self, sample: Sample, eta: Vector) -> dict[str, Vector]:
        return {"correlation": np.array([self.correlation])}

    # The rest is the family's.

    def start(self, sample: Sample) -> float:
        return self.family.start(sample)

    def informative(self, sample: Sample) -> float:
        return self.family.informative(sample)

    def pearson(self, sample: Sample, eta: Vector, residuals: Vector) -> float:
        return self.family.pearson(sample, eta, residuals)

    def least_dispersion(self) -> float:
        return self.family.least_dispersion()

    def total_curvature(self, sample: Sample, etas: Matrix) -> Vector:
        return self.family.total_curvature(sample, etas)

    def scale_error(self, sample: Sample, size: float) -> float:
        return self.family.scale_error(sample, size)

    def exact_predictor(self, y: Vector) -> Vector | None:
        return self.family.exact_predictor(y)

    def separates(self, sample: Sample, eta: Vector) -> bool:
        return self.family.separates(sample, eta)

    def separation_chances(self, sample: Sample) -> Matrix:
        return self.family.separation_chances(sample)

    def diagnose(self, sample: Sample, overdispersion: float, df: float) -> list[str]:
        return self.family.diagnose(sample, overdispersion, df)
