"""The variances of a scan's estimates, and the noise of its draws."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..arrays import Indices, Matrix, Vector, cached_blocks, squared_norms, totals
from ..covariances.small_sample import raised
from ..inference.bootstrap import Bootstrap
from ..inference.estimates import Estimates
from ..inference.resampling import Frame, Resampling, common_scales, resampled_errors
from ..inference.scores import LinearEstimates
from ..nuisance.projector import Projector
from ..solver.parallel import Runner


class GuardedSandwich:
    """The robust variance of each column's own scores, raised towards a working model's.

    Among thousands of columns some sandwiches are far too small by chance, above all where a rare
    column misses the few rows that have large residuals. So the heavier the residuals' tails, the
    fewer degrees of freedom a sandwich is taken to have.
    """

    def __init__(self, frame: Frame, gradients: Vector) -> None:
        small, rows = frame.small_sample(), frame.rows
        assert small is not None
        self._frame, self._small = frame, small
        ones = np.ones(len(gradients))
        self._plain = frame.covariance.variance(
            ones, rows.frequencies, 1.0, frame.errors.df_resid - 1
        )
        sums = totals(small.units, gradients)
        copies = np.ones(len(sums)) if small.copies is None else small.copies
        # A cluster's squares count too, since its sum vanishes beside a fixed effect of its own.
        squares = (sums / copies) ** 2 + totals(
            small.units, gradients**2 / rows.frequencies
        ) / copies
        kurtosis = copies.sum() * (copies @ squares**2) / ((copies @ squares) ** 2 or 1.0)
        self._efficiency = 2 / max(kurtosis - 1, 2.0)

    def __call__(self, rows: Matrix, scores: Matrix, shares: Vector | float) -> Vector:
        """The variances of the sums of ``scores``, for these rows of the basis.

        The working model's is taken at ``shares`` of what it is in the null fit.
        """
        return self._raised(rows, scores, shares, 0.0, 0.0)

    def of_least_squares(self, rows: Matrix, slopes: Vector, left: Vector, null: Vector) -> Vector:
        """The variances of least squares' scores, whose skewness no likelihood allows for.

        The floor is at least the sandwich of the ``null`` fit, which shows the outliers that a
        column fits away. And where skewed residuals fall on their short side, their squares are
        small too, so that part of a sandwich's shortfall is put back.
        """
        residuals = self._frame.rows.residuals
        single = residuals / np.sqrt(self._frame.rows.frequencies)
        skew = residuals**2 @ single / (residuals @ residuals)
        scores = rows * (residuals - slopes[:, None] * rows)
        return self._raised(rows, scores, left, null, -skew * (rows**2 @ single))

    def _raised(
        self, rows: Matrix, scores: Matrix, shares: Any, least: Any, explained: Any
    ) -> Vector:
        frame = self._frame

        def own_fit(vector: Vector, units: Indices) -> Matrix:
            return frame.errors.own_fit(vector, units) + rows**2 * vector / frame.rows.nobs

        scores = frame.covariance.adjusted(scores, own_fit, frame.rows.frequencies)
        floors, sizes = self._small.working_variances(rows)
        floors, df = np.maximum(floors * shares, least), self._efficiency * (sizes - 1)
        net, added = self._plain.variances(scores)
        # The scores of a column that rests on one row or cluster add up to nothing.
        restored = np.where(df <= 1, floors, np.minimum(net + explained, floors))
        return raised(np.maximum(net, restored), added, floors, df)


@dataclass(frozen=True)
class GaussianNoise(Resampling):
    """Gaussian multipliers, over a standard error that has ``df`` degrees of freedom."""

    df: float

    def bootstrap(self, frame: Frame) -> Bootstrap:
        scales = common_scales(self.df, self.n_boot, np.random.default_rng([self.seed, 1]))
        return replace(super().bootstrap(frame), scales=scales)


@dataclass(frozen=True)
class RefittedNoise(Resampling):
    """Resampled residuals, for which each column's t statistic is that of its own least squares."""

    projector: Projector

    def noise(self, frame: Frame) -> Matrix:
        errors, level = resampled_errors(frame), frame.errors.noise
        repeats = frame.rows.nobs - len(frame.rows.residuals)

        def residuals(rng: np.random.Generator, size: int) -> Matrix:
            rest = self.projector.split(errors(rng, size))[1]
            of_repeats = 2 * rng.gamma(max(repeats, 0) / 2, 1, size)  # a chi-squared, or zero
            squares = squared_norms(rest) / level.variance + of_repeats
            return rest * np.sqrt(level.df / squares.clip(np.finfo(float).tiny ** 0.5))[:, None]

        return frame.sampled(residuals, self.n_boot, self.seed)

    def bootstrap(self, frame: Frame) -> Bootstrap:
        return _Refitting(**vars(super().bootstrap(frame)), m=frame.errors.noise.df)


@dataclass(frozen=True, kw_only=True)
class _Refitting(Bootstrap):
    """Its noise has the norm of the residuals, so a draw is sqrt(m) times a partial correlation."""

    m: float

    def estimates(self, linear: LinearEstimates, df: float, runner: Runner) -> Estimates:
        table = super().estimates(linear, df, runner)

        def as_t(block: slice) -> None:
            draws = table.draws[block]
            draws /= np.sqrt(((self.m - draws**2) / (self.m - 1)).clip(np.finfo(float).eps))

        runner.locally(as_t, cached_blocks(*table.draws.shape))
        return table
