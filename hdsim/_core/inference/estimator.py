"""A finished fit, as the source of estimates that were not in its table."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Protocol

from ..arrays import Matrix, Sparse
from ..solver.lasso import Lasso
from ..solver.parallel import Runner
from .bootstrap import Bootstrap
from .correction import Correction, LinearEstimates
from .estimates import Estimates


class Estimator(Protocol):
    """What contrasts, predictions and tests of clusters ask of a fit."""

    @property
    def basis(self) -> Matrix:
        """The design's basis, in any orthonormal frame."""

    def combined(self, weights: Sparse, df: float, runner: Runner) -> Estimates:
        """Linear combinations of the reported coefficients."""

    def along(
        self, lasso: Lasso, loadings: Sparse, theta: Sparse, df: float, runner: Runner
    ) -> Estimates:
        """Combinations of coefficients on the basis, each with a direction of its own."""

    def covariance_factor(self, weights: Sparse, estimates: Estimates) -> Matrix:
        """F with covariance FF', for the ``estimates`` that these weights gave."""


@dataclass(frozen=True)
class LinearEstimator(Estimator):
    """Estimates that are linear in the working outcome."""

    coefficients: LinearEstimates  # the reported ones
    correction: Correction
    bootstrap: Bootstrap

    @property
    def basis(self) -> Matrix:
        return self.bootstrap.basis

    def combined(self, weights: Sparse, df: float, runner: Runner) -> Estimates:
        return self.bootstrap.estimates(self.coefficients.combined(weights), df, runner)

    def along(
        self, lasso: Lasso, loadings: Sparse, theta: Sparse, df: float, runner: Runner
    ) -> Estimates:
        return self.bootstrap.estimates(self.correction.along(lasso, loadings, theta), df, runner)

    def covariance_factor(self, weights: Sparse, estimates: Estimates) -> Matrix:
        linear = self.coefficients.combined(weights)
        return self.bootstrap.covariance_factor(linear, estimates.errors)
