"""Losses that are a sum over rows, each with a linear predictor of its own."""

from __future__ import annotations

from abc import ABC, abstractmethod

import numpy as np

from ..arrays import Matrix, Vector
from ..covariances.covariance import Information
from ..design.design import Design
from ..design.factor import Diagonal, HessianFactor
from ..sample import Sample
from .problem import Descent, Problem

# Floors on curvature, as shares of its mean. A likelihood's only keeps the weights positive.
# Another loss may be flat on many rows, which would leave Newton's step undefined.
LIKELIHOOD_FLOOR, _LOSS_FLOOR = 1e-14, 1e-2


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
        """The loss's first derivative in ``eta``."""

    @abstractmethod
    def curvature(self, y: Vector, eta: Vector) -> Vector:
        """The loss's second derivative in ``eta``, which is never negative."""


class Rowwise(Loss, Problem):
    """A loss as a problem. Its derivatives also take many predictors, one to a row."""

    def information(self, y: Vector, eta: Vector) -> Vector:
        """The expected curvature, where it is known."""
        return self.curvature(y, eta)

    def losses(self, sample: Sample, eta: Vector) -> Vector:
        return sample.weights * self.value(sample.y, eta)

    def gradients(self, sample: Sample, eta: Vector) -> Vector:
        return sample.weights * self.gradient(sample.y, eta)

    def hessian_factor(self, sample: Sample, etas: Matrix, kind: Information) -> HessianFactor:
        curvature = self.information if kind is Information.EXPECTED else self.curvature
        return floored_factor(sample, curvature(sample.y, etas).mean(axis=0))

    def newton_factor(self, sample: Sample, eta: Vector) -> HessianFactor:
        return floored_factor(sample, self.curvature(sample.y, eta), _LOSS_FLOOR)

    def descent(self, sample: Sample, design: Design, gradients: Vector) -> Descent:
        whole = design.factor.solve(-gradients)
        free, residuals = design.free.split(whole)
        return Descent(free, design.lasso.linear_terms(residuals), whole)

    def predictor_change(
        self, sample: Sample, design: Design, residuals: Vector, steps: Matrix
    ) -> Matrix:
        """The change through the columns, with the fixed effects' best response to it."""
        change = sample.combined(steps)
        if design.demeaner is not None:
            change += design.demeaner.fitted(design.factor.solve(residuals) - change)
        return change

    def unit(self, eta: Vector) -> float:
        return float(np.std(eta) + 1e-4 * np.abs(eta).max()) or 1.0

    def pearson(self, sample: Sample, eta: Vector, residuals: Vector) -> float:
        return float(sample.weights @ self.gradient(sample.y, eta) ** 2)


class Location(Rowwise):
    """A loss of the residual, for an outcome that is the predictor plus noise."""

    def ridge_unit(self, gradient_size: float) -> float:
        return gradient_size

    def exact_predictor(self, y: Vector) -> Vector | None:
        return y


def floored_factor(sample: Sample, curvature: Vector, share: float = LIKELIHOOD_FLOOR) -> Diagonal:
    """The factor of this curvature, raised to a share of its mean so that no row has no weight."""
    floor = share * curvature.mean() if curvature.any() else 1.0
    return Diagonal(np.sqrt(sample.weights * np.maximum(curvature, floor)))
