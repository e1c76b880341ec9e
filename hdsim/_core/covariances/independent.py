"""Rows that are independent of each other: the model's own variance, and White's."""

from __future__ import annotations

import numpy as np

from ..arrays import Indices, Mask, Matrix, Vector, upper_triangle
from .clusters import Clusters
from .covariance import Covariance, Information, OwnFit
from .sandwich import Sandwich
from .variance import Spherical, Variance

# A row with a leverage nearer to 1 than this is fitted exactly, and its residual is rounding.
_LEAST_LEFT = 1e-6


class ModelBased(Covariance):
    """The variance that the model gives each row, up to one dispersion."""

    information = Information.EXPECTED

    def __init__(self, n: int) -> None:
        self.units = np.arange(n)

    @property
    def label(self) -> str:
        return "nonrobust"

    def variance(
        self, residuals: Vector, frequencies: Vector, dispersion: float, df_resid: float
    ) -> Variance:
        return Spherical(float(np.sqrt(dispersion)), len(residuals))

    def cross_factors(
        self, directions: Matrix, residuals: Matrix, frequencies: Vector, df: float, lost: float
    ) -> tuple[Matrix, Matrix]:
        root = upper_triangle(residuals).T / np.sqrt(df)
        frame = upper_triangle(directions).T
        added = np.einsum("va,kb->vkab", root, frame).reshape(len(root), len(frame), -1)
        return added, added[..., :0]

    def known_dispersion(self, dispersion: float | None) -> float | None:
        return dispersion

    def as_sandwich(self) -> Covariance:
        return Heteroskedastic(len(self.units))

    def default_degrees(self, df_resid: float, normal_theory: float) -> float:
        return normal_theory

    def scale_degrees(self, of_dispersion: float) -> float:
        return of_dispersion

    def keeping_together(self, levels: Indices) -> Covariance:
        return Clusters([levels])


class GroupedModel(ModelBased):
    """The model's own variance, where the model itself ties the rows of each group together."""

    unit_name = "group"

    def __init__(self, labels: Indices) -> None:
        self._clusters = Clusters([labels], corrected=False)
        self.units = self._clusters.units

    def as_sandwich(self) -> Covariance:
        return self._clusters

    def window_sizes(self, frequencies: Vector) -> Vector | None:
        return None

    def left_out(self, residuals: Vector, own_fit: OwnFit, frequencies: Vector) -> Vector:
        """Working residuals are uncorrelated, so each row is left out alone."""
        return ModelBased(len(self.units)).left_out(residuals, own_fit, frequencies)

    def effective_degrees(self, usual: float, df_resid: float, sizes: Vector) -> float:
        """A table has one t distribution: that of the slope whose variance is least well known."""
        inverse = 1 / usual + 1 / float(sizes.min())
        return max(1 / inverse, 1.0) if inverse else np.inf

    def keeping_together(self, levels: Indices) -> Covariance:
        return self

    def split(self, y: Vector, count: int, rng: np.random.Generator) -> Mask:
        return self._clusters.split(y, count, rng)


class Heteroskedastic(Sandwich):
    """HC0; HC1, corrected by n / d; or HC2 and HC3 (MacKinnon and White, 1985)."""

    def __init__(self, n: int, kind: int = 0) -> None:
        self.units = np.arange(n)
        self.kind = kind

    @property
    def label(self) -> str:
        return f"HC{self.kind}"

    def correction(self, nobs: float, df_resid: float) -> float:
        return nobs / df_resid if self.kind == 1 else 1.0

    def adjusted(self, residuals: Vector, own_fit: OwnFit, frequencies: Vector) -> Vector:
        """HC2 divides each residual by the root of 1 - h, and HC3 by 1 - h."""
        if self.kind < 2:
            return residuals
        n = residuals.shape[-1]
        leverages = own_fit(np.ones(n), np.arange(n)) / np.maximum(frequencies, 1.0)
        return residuals / np.maximum(1 - leverages, _LEAST_LEFT) ** ((self.kind - 1) / 2)

    def left_out(self, residuals: Vector, own_fit: OwnFit, frequencies: Vector) -> Vector:
        """HC3's residuals already leave each row out exactly."""
        leaving_out = self.adjusted if self.kind == 3 else super().left_out
        return leaving_out(residuals, own_fit, frequencies)

    def keeping_together(self, levels: Indices) -> Covariance:
        return Clusters([levels])
