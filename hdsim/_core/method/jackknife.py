"""The jackknife's first stage, in which no row or cluster has a part in its own prediction."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, minres

from ..arrays import Indices, Vector
from ..nuisance.dense import own_fit
from . import leverage
from .first_stage import FirstStage

# A row that leaves less of its own error than this is fitted exactly, and its residual is rounding.
_LEAST_LEFT = 1e-6


@dataclass(frozen=True)
class Jackknife:
    """Below, H projects on the instruments, M on the residuals, and g is one of the ``units``."""

    stage: FirstStage
    units: Indices  # the rows or clusters that are left out
    copies: Vector  # how many units each row stands for

    def predictions(self, variable: Vector) -> Vector:
        """Hd - H_gg M_gg^-1 (Md)_g, which allows for the controls' leverage too (Kolesar, 2013)."""
        predicted, residuals = (part[0] for part in self.stage.split(variable[None]))
        return self.shared(predicted - self._own(self._solved(residuals)))

    def shared(self, vector: Vector) -> Vector:
        """A vector, less what the first stage fits exactly within single units.

        The other units say nothing of that part, as of a judge who has no other case.
        """
        return self._solved(self._left(vector))

    def inflation(self, variable: Vector, predictions: Vector, residuals: Vector) -> float:
        """The variance of the estimate with these ``residuals``, over that of a sandwich.

        Each unit's error is in the others' predictions, so their scores are correlated (Chao,
        Swanson, Hausman, Newey and Woutersen, 2012).
        """
        rows = np.arange(len(self.units))
        sums = sparse.csr_array((self.copies**-0.5, (self.units, rows)))
        counts = np.bincount(self.units, self.copies) / np.bincount(self.units)
        rest = self.stage.design.projector.split(variable[None])[1][0]
        kept = self.shared(residuals)
        left_out = kept + self._solved(self.shared(self._own(kept)))
        taken, given = (sums @ (self.stage.root * each).T for each in (left_out, rest))
        products = taken.T @ given
        crossed = np.sum(products * products.T) - np.sum(np.sum(taken * given, 1) ** 2 / counts)
        return float(1 + max(crossed, 0.0) / np.sum((sums @ (predictions * residuals)) ** 2))

    def _own(self, vector: Vector) -> Vector:
        """H_gg times each unit's part."""
        return own_fit(self.stage.root, vector, self.units) / self.copies

    def _left(self, vector: Vector) -> Vector:
        """M_gg times each unit's part."""
        fitted = leverage.of_root(self.stage.design, self.stage.root, vector, self.units)
        return vector - fitted / self.copies

    def _solved(self, vector: Vector) -> Vector:
        """The shortest vector that :meth:`_left` takes to this one."""
        n = len(self.units)
        if self.units.max() + 1 == n:
            left = self._left(np.ones(n))
            return np.divide(vector, left, np.zeros(n), where=left > _LEAST_LEFT)
        operator = LinearOperator((n, n), self._left, dtype=float)
        return np.asarray(minres(operator, vector, rtol=1e-12)[0])
