"""A finished fit, as the source of linear combinations of its estimates."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy import sparse

from ..arrays import Matrix, Sparse, squared_norms
from ..solver.parallel import Runner
from .bootstrap import Bootstrap
from .curves import Curves
from .estimates import Estimates
from .scores import LinearEstimates


class Estimator(Protocol):
    """Estimates of which linear combinations can be formed."""

    def combined(self, weights: Sparse, df: float, runner: Runner) -> Estimates:
        """The table of the combinations that have these rows of weights."""

    def covariance_factor(self, weights: Sparse, estimates: Estimates) -> Matrix:
        """F with covariance FF', for the ``estimates`` that these weights gave."""


@dataclass(frozen=True)
class LinearEstimator(Estimator):
    """Estimates with their directions, and the noise that was drawn for them."""

    linear: LinearEstimates
    bootstrap: Bootstrap

    def combined(self, weights: Sparse, df: float, runner: Runner) -> Estimates:
        return self.bootstrap.estimates(self.linear.combined(weights), df, runner)

    def covariance_factor(self, weights: Sparse, estimates: Estimates) -> Matrix:
        return self.bootstrap.covariance_factor(self.linear.combined(weights), estimates.errors)


@dataclass(frozen=True)
class Tabulated(Estimator):
    """Estimates that are known only by their table, and by a factor of their covariance."""

    estimates: Estimates
    factor: Matrix

    def combined(self, weights: Sparse, df: float, runner: Runner) -> Estimates:
        known, errors = self.estimates, np.sqrt(squared_norms(weights @ self.factor))
        drawn = sparse.csr_array(weights.multiply(known.errors)) @ known.draws[:]
        curves = None if known.stretches is None else Curves.of(known.stretches, known.errors)
        return Estimates(
            values=weights @ known.values,
            errors=errors,
            draws=drawn / np.where(errors > 0, errors, 1.0)[:, None],
            bias=np.sqrt(weights.multiply(weights) @ known.bias**2),
            sizes=np.full(len(errors), np.inf),
            df=df,
            stretches=curves.combined(weights).of_estimates() if curves else None,
        )

    def covariance_factor(self, weights: Sparse, estimates: Estimates) -> Matrix:
        return weights @ self.factor
