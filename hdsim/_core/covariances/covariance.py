"""What every assumption about the errors offers to the rest of the core."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable
from enum import Enum
from typing import Any, Protocol, TypeAlias

import numpy as np

from ..arrays import Indices, Mask, Matrix, Vector
from ..sample import Sample
from .variance import Variance

# Given a vector v and each row's unit, H_gg v_g for each unit g, where H is a fit's hat matrix.
OwnFit: TypeAlias = Callable[[Vector, Indices], Vector]


class Information(Enum):
    """Which Hessian of the loss a variance is built on."""

    EXPECTED = "expected"
    OBSERVED = "observed"


class Covariance(Protocol):
    """How the rows' errors depend on each other. The defaults are those of independent rows."""

    units: Indices  # for each row, one of 0, 1, ... in any order: groups that are independent
    unit_name: str = "row"
    information: Information

    @property
    @abstractmethod
    def label(self) -> str:
        """The covariance's name in the summary."""

    @property
    def keywords(self) -> dict[str, Any]:
        """The results' ``cov_kwds``."""
        return {}

    @property
    def partitions(self) -> list[Indices]:
        """Each way to group the rows in which one group alone cannot give a variance."""
        return []

    @abstractmethod
    def variance(
        self, residuals: Vector, frequencies: Vector, dispersion: float, df_resid: float
    ) -> Variance:
        """The variance of scores with these working residuals, as statsmodels has it."""

    @abstractmethod
    def cross_factors(
        self, directions: Matrix, residuals: Matrix, frequencies: Vector, df: float, lost: float
    ) -> tuple[Matrix, Matrix]:
        """Factors A and S of the covariance AA' - SS' of several variables' uncentred scores.

        Each is variables x directions x multipliers. Each row of ``residuals`` is a variable with
        ``df`` degrees of freedom, whose variance a selection has made too small by ``lost``.
        """

    @abstractmethod
    def known_dispersion(self, dispersion: float | None) -> float | None:
        """The dispersion that a model fixes, unless the variance rests on the residuals instead."""

    @abstractmethod
    def as_sandwich(self) -> Covariance:
        """A covariance with this dependence that does not rely on the model's variance."""

    def beside(self, sample: Sample) -> Covariance:
        """This covariance, with corrections that allow for the sample's fixed effects."""
        return self

    def with_correction(self) -> Covariance:
        """This covariance with its correction for few units, even if that was switched off."""
        return self

    def with_longer_lags(self) -> Covariance | None:
        """If this covariance discounts lags, one that takes them in full and tapers off after."""
        return None

    def copies(self, frequencies: Vector) -> Vector:
        """How many observations that are independent of each other each row stands for."""
        return frequencies

    def window_sizes(self, frequencies: Vector) -> Vector | None:
        """How often each multiplier's rows would be resampled; None where that is once for all."""
        return frequencies

    def adjusted(self, residuals: Vector, own_fit: OwnFit, frequencies: Vector) -> Vector:
        """The residuals that the variance is computed from."""
        return residuals

    def left_out(self, residuals: Vector, own_fit: OwnFit, frequencies: Vector) -> Vector:
        """The residuals, to first order as if each unit had been left out of the fit: r + H_gg r_g.

        A fit absorbs part of an outlier or of a cluster's shock, which plain residuals would lack.
        """
        copies = np.maximum(self.copies(frequencies), 1.0)
        return residuals + own_fit(residuals, self.units) / copies

    def design_effect(self, columns: Matrix, residuals: Vector, frequencies: Vector) -> float:
        """The variance of the columns' scores, over what errors that are all alike would give."""
        return 1.0

    def t_degrees(self, df_resid: float) -> float:
        """The degrees of freedom of pointwise inference, where it uses the t distribution."""
        return df_resid

    def default_degrees(self, df_resid: float, normal_theory: float) -> float:
        """The degrees of freedom of pointwise inference unless the user chooses; inf is normal.

        ``normal_theory`` is what they would be if the model's own variance were relied on.
        """
        return np.inf

    def effective_degrees(self, usual: float, df_resid: float, sizes: Vector) -> float:
        """The default method's pointwise degrees of freedom, where others have the ``usual``.

        ``sizes`` has each slope's effective number of units, or inf if its error allows for that.
        """
        return usual

    def scale_degrees(self, of_dispersion: float) -> float:
        """The degrees of freedom of the error that all standard errors share."""
        return np.inf

    def keeping_together(self, levels: Indices) -> Covariance:
        """What folds and splits follow once the rows of each of these levels are tied together."""
        return self

    def folds(self, count: int) -> Indices:
        """Each row's fold for cross-validation: whole units, assigned in turn."""
        return self.units % count

    def split(self, y: Vector, count: int, rng: np.random.Generator) -> Mask:
        """About ``count`` rows that are independent of the others."""
        n = len(y)
        order = rng.permutation(n)
        if np.isin(y, (0, 1)).all():  # each part gets its share of the events
            order = order[np.argsort(y[order], kind="stable")]
        places = (np.arange(count) + rng.random()) * n / max(count, 1)
        return np.isin(np.arange(n), order[places.astype(int)])
