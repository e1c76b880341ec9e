"""What the robust covariances share."""

from __future__ import annotations

import numpy as np

from ..arrays import Sparse, Vector, cached_blocks
from ..design import Design
from .covariance import Covariance
from .small_sample import SmallSample, small_sample_of
from .variance import SummedScores


class Sandwich(Covariance):
    """Scores are added within windows of rows, and then squared.

    A subclass sets ``units`` and ``windows``, a sparse matrix with a row of weights for each
    window. Windows may overlap, and those in ``subtracted`` count negatively.
    """

    windows: Sparse | None = None  # None is each row alone
    subtracted: Sparse | None = None

    def correction(self, nobs: float, df_resid: float) -> float:
        """The factor on the variance."""
        return 1.0

    def variance(
        self, residuals: Vector, frequencies: Vector, dispersion: float, df_resid: float
    ) -> SummedScores:
        nobs = float(frequencies.sum())
        return SummedScores(
            residuals=residuals * np.sqrt(self.correction(nobs, df_resid)),
            windows=self.windows,
            subtracted=self.subtracted,
            shares=frequencies / nobs,
            row_scale=frequencies ** (-0.5 if self.repeats_independent else 0.0),
        )

    def design_effect(self, design: Design, residuals: Vector, frequencies: Vector) -> float:
        alike, rows = residuals @ residuals * design.p, design.lasso.rows
        variance = self.variance(residuals, frequencies, 1.0, design.nobs)
        found = sum(variance.variances(rows[part])[0].sum() for part in cached_blocks(*rows.shape))
        return float(found / alike) if found else 1.0

    def small_sample(self, design: Design, residuals: Vector, frequencies: Vector) -> SmallSample:
        variance = self.variance(residuals, frequencies, 1.0, design.nobs)
        together = not self.repeats_independent
        return small_sample_of(design, variance, self.units, frequencies, together)
