"""What the robust covariances share."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..arrays import Indices, Matrix, Sparse, Vector, cached_blocks
from .covariance import Covariance, Information
from .variance import SummedScores


class Sandwich(Covariance):
    """Scores are added within windows of rows, and then squared.

    A subclass sets ``units`` and ``windows``, a sparse matrix with a row of weights for each
    window. Windows may overlap, and those in ``subtracted`` count negatively.
    """

    information = Information.OBSERVED
    windows: Sparse | None = None  # None is each row alone
    subtracted: Sparse | None = None

    @property
    def partitions(self) -> list[Indices]:
        return [self.units]

    def correction(self, nobs: float, df_resid: float) -> float:
        """The factor on the variance that allows for a small sample."""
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
            row_scale=self.copies(frequencies) ** -0.5,
        )

    def cross_factors(
        self, directions: Matrix, residuals: Matrix, frequencies: Vector, df: float, lost: float
    ) -> tuple[Matrix, Matrix]:
        centred = (self.variance(each, frequencies, 1.0, df) for each in residuals / np.sqrt(lost))
        variances = [replace(each, shares=0 * each.shares) for each in centred]
        added = np.array([each.factor(directions) for each in variances])
        return added, np.array([each.excess(directions) for each in variances])

    def known_dispersion(self, dispersion: float | None) -> float | None:
        return None

    def as_sandwich(self) -> Covariance:
        return self

    def window_sizes(self, frequencies: Vector) -> Vector | None:
        return frequencies if self.windows is None else None

    def design_effect(self, columns: Matrix, residuals: Vector, frequencies: Vector) -> float:
        variance = self.variance(residuals, frequencies, 1.0, float(frequencies.sum()))
        parts = cached_blocks(*columns.shape)
        found = sum(variance.variances(columns[part])[0].sum() for part in parts)
        return float(found / (residuals @ residuals * len(columns))) if found else 1.0
