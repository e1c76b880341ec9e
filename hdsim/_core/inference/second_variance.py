"""The error in a second variance, such as that between groups, which some estimates rest on."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Matrix, Vector, squared_norms
from ..covariances.variance import Variance


@dataclass(frozen=True, kw_only=True)
class SecondVariance:
    """It gives each estimate Satterthwaite's (1946) degrees of freedom, and its draws their tails.

    The slope of a direction z's log variance in the ratio of the two variances is its variance
    under ``along``, over z'z. The noise level takes up the slope ``centre`` of a typical direction.
    """

    along: Variance
    centre: float
    steepest: float  # the most that a slope can differ from it
    df: float  # behind the variance of a direction that has that slope
    scales: Vector  # each draw's estimate of that variance, over the truth

    @classmethod
    def of(cls, along: Variance, slopes: Vector, left: Vector, m: float) -> SecondVariance:
        """From the slope along each group's mean, and the share of it that the fit has ``left``.

        The residuals have m degrees of freedom.
        """
        centre = float(slopes @ left) / m
        information = float(slopes**2 @ left) - m * centre**2
        steepest = max(float(slopes.max()) - centre, centre)
        df = max(information / steepest**2, np.finfo(float).eps)
        return cls(along=along, centre=centre, steepest=steepest, df=df, scales=np.ones(0))

    def drawn(self, n_boot: int, rng: np.random.Generator) -> SecondVariance:
        """The same, with so many draws."""
        df = max(self.df, 1.0)
        return replace(self, scales=rng.chisquare(df, n_boot) / df)

    def errors(self, directions: Matrix) -> tuple[Matrix, Vector]:
        """Each direction's standard error in each draw over the truth; and its degrees."""
        squares = squared_norms(directions).clip(np.finfo(float).tiny)
        slopes = self.along.variances(directions)[0] / squares
        shares = np.minimum(np.abs(slopes - self.centre) / self.steepest, 1.0)
        degrees = self.df / np.maximum(shares**2, np.finfo(float).eps)
        return np.sqrt(1 + np.outer(shares, self.scales - 1)), degrees
