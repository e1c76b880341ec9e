"""The data as the core sees it."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from .arrays import Indices, Mask, Matrix, Vector


@dataclass(frozen=True, kw_only=True)
class Sample:
    """Checked data. The q unpenalised columns come first, led by the intercept if there is one.

    There is one row for each value of a linear predictor. A model with several predictors stacks
    them, and its extra parameters, such as thresholds, are unpenalised columns.
    """

    y: Vector
    columns: Matrix  # (q + p) x n, less `shift`
    shift: Vector  # taken from each column beside an intercept, so that large means cost no digits
    q: int
    intercept: bool
    offset: Vector
    weights: Vector  # frequency times variance weight
    frequencies: Vector

    @property
    def nobs(self) -> float:
        """The number of observations that the rows stand for."""
        return float(self.frequencies.sum())

    @property
    def p(self) -> int:
        """The number of penalised columns."""
        return len(self.columns) - self.q

    def rows(self, kept: Indices | Mask) -> Sample:
        """The same columns on some of the rows."""
        return replace(
            self,
            y=self.y[kept],
            columns=np.ascontiguousarray(self.columns[:, kept]),
            offset=self.offset[kept],
            weights=self.weights[kept],
            frequencies=self.frequencies[kept],
        )

    def only(self, kept: Indices) -> Sample:
        """Some of the columns, in their order."""
        q = int(np.sum(kept < self.q))
        return replace(self, columns=self.columns[kept], shift=self.shift[kept], q=q)

    @property
    def slopes(self) -> int:
        """The number of columns beside the intercept."""
        return max(len(self.columns) - self.intercept, 1)

    def combined(self, coefficients: Vector) -> Vector:
        """The linear predictor without the offset."""
        used = np.flatnonzero(coefficients)
        if 4 * len(used) > len(coefficients):
            return coefficients @ self.columns
        return coefficients[used] @ self.columns[used]
