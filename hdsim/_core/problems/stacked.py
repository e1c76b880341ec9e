"""Any covariance, for a sample in which each observation has a row for each of its equations."""

from __future__ import annotations

import numpy as np

from ..arrays import Indices, Vector, indicator
from ..covariances.covariance import Covariance, OwnFit
from ..covariances.independent import ModelBased
from ..covariances.sandwich import Sandwich


def stacked_covariance(base: Covariance, equations: int) -> Covariance:
    """The ``base`` covariance of the observations, for their stacked rows."""
    if isinstance(base, Sandwich):
        return _StackedSandwich(base, equations)
    return _StackedModel(len(base.units), equations)


class _StackedModel(ModelBased):
    """The model's own variance."""

    def __init__(self, n: int, equations: int) -> None:
        self.units = np.arange(n).repeat(equations)


class _StackedSandwich(Sandwich):
    """A sandwich in which the scores of an observation's rows are added up first."""

    def __init__(self, base: Sandwich, equations: int) -> None:
        self.base = base
        self.equations = equations
        self.units = base.units.repeat(equations)
        self.unit_name = base.unit_name
        adding = indicator(np.arange(len(base.units)).repeat(equations))
        self.windows = adding if base.windows is None else base.windows @ adding
        self.subtracted = None if base.subtracted is None else base.subtracted @ adding

    @property
    def label(self) -> str:
        return self.base.label

    @property
    def partitions(self) -> list[Indices]:
        return [way.repeat(self.equations) for way in self.base.partitions]

    def correction(self, nobs: float, df_resid: float) -> float:
        """As in statsmodels, every coefficient counts against the observations, up to a point."""
        n = nobs / self.equations
        return self.base.correction(n, max(n - (nobs - df_resid), df_resid / self.equations / 2))

    def copies(self, frequencies: Vector) -> Vector:
        return self.base.copies(frequencies)

    def window_sizes(self, frequencies: Vector) -> Vector | None:
        return self.base.window_sizes(frequencies[:: self.equations])

    def adjusted(self, residuals: Vector, own_fit: OwnFit, frequencies: Vector) -> Vector:
        return self.base.adjusted(residuals, own_fit, frequencies)

    def left_out(self, residuals: Vector, own_fit: OwnFit, frequencies: Vector) -> Vector:
        """A whole observation is left out, unless the base asks about each stacked row."""

        def of_observations(vector: Vector, units: Indices) -> Vector:
            return own_fit(vector, units if len(units) == len(vector) else self.units)

        return self.base.left_out(residuals, of_observations, frequencies)

    def scale_degrees(self, of_dispersion: float) -> float:
        return self.base.scale_degrees(of_dispersion)

    def folds(self, count: int) -> Indices:
        return self.base.folds(count).repeat(self.equations)
