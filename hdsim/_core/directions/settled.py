"""The least-squares regression of a target on a few combinations of the columns."""

from __future__ import annotations

import numpy as np
from scipy import linalg

from ..arrays import Indices, Matrix, Vector, unit_rows
from ..solver.lasso import Lasso

_LEAST_SPREAD = 1e-10


class Settled:
    """Columns, and factors of them all, that a direction has dealt with.

    A target enters by its ``linear`` terms, which are its mean products with the columns. Its
    *leaks* are what a fit leaves of those.
    """

    def __init__(self, lasso: Lasso, columns: Indices, factors: Matrix | None = None) -> None:
        self._lasso, self.columns = lasso, columns
        self._combinations, self._rows = unit_rows(columns, lasso.p).toarray(), lasso.rows[columns]
        if factors is not None:
            self._combinations = np.vstack([self._combinations, factors])
            self._rows = np.vstack([self._rows, factors @ lasso.rows])
        self.count = len(self._rows)
        self._inverse = linalg.pinvh(self._rows @ self._rows.T) if self.count else np.eye(0)

    def _shares(self, linear: Vector) -> Vector:
        return np.asarray(self._lasso.nobs * self._inverse @ (self._combinations @ linear))

    def slopes(self, linear: Vector) -> Vector:
        """The regression's coefficient for each column."""
        return np.asarray(self._shares(linear) @ self._combinations)

    def residual(self, linear: Vector, outside: float, m: float) -> tuple[Vector, float]:
        """The leaks and the residual variance. By chance a leak has ``unexplained`` / n of that.

        The residual's mean square is ``outside`` plus that of the fit. The rows count as ``m``.
        """
        fitted = self._shares(linear) @ self._rows
        variance = (outside * self._lasso.nobs + fitted @ fitted) / max(m - self.count, 1.0)
        return linear - self._lasso.linear_terms(fitted), float(variance)

    def unexplained(self) -> Vector:
        """The share of each column that the settled ones leave."""
        cross = self._rows @ self._lasso.rows.T
        return np.asarray(1 - np.sum(cross * (self._inverse @ cross), axis=0) / self._lasso.nobs)

    def evidence(self, linear: Vector, outside: float, m: float) -> float:
        """That more than what is settled predicts the target: standard normal if nothing does.

        It is the score test of Goeman, van de Geer and van Houwelingen (2006). Strong factors among
        the columns drown all else in it, unless they are settled.
        """
        leaks, variance = self.residual(linear, outside, m)
        _, move = self.beyond(leaks, leaks @ self._lasso.rows)
        excess = self._lasso.nobs * (leaks @ leaks) - variance * self.unexplained().sum()
        return float(excess / max(np.sqrt(2 * variance * (move @ move)), _LEAST_SPREAD))

    def beyond(self, step: Vector, move: Vector) -> tuple[Vector, Vector]:
        """What they cannot do of a ``step`` in the coefficients, and of its ``move`` of the fit."""
        shares = self._inverse @ (self._rows @ move)
        return step - shares @ self._combinations, move - shares @ self._rows
