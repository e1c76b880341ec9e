"""From scores and a covariance to standard errors and draws, for every model and method."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import linalg

from ..arrays import Matrix, Operator, Vector, narrowed
from ..covariances.covariance import Covariance
from ..covariances.sandwich import Sandwich
from ..covariances.small_sample import FEW_UNITS, SmallSample, small_sample_of
from ..covariances.variance import Explicit, SummedScores, Variance
from ..solver.parallel import Runner
from .bootstrap import Bootstrap
from .estimates import Estimates
from .estimator import LinearEstimator
from .multipliers import (
    Multipliers,
    ResampledErrors,
    ResampledRows,
    Sampler,
    drawn_noise,
    gaussian_multipliers,
    multiplied,
)
from .scatter import KEPT
from .scores import Scores
from .second_variance import SecondVariance


def errors_and_draws(
    scores: Scores, covariance: Covariance, resampling: Resampling, df: float, runner: Runner
) -> tuple[Estimates, LinearEstimator]:
    """The table of the estimates that have a standard error, and the source of any combination.

    ``df`` is that of pointwise inference. The noise is drawn here, once, so that all later
    combinations agree with the table.
    """
    with runner.stage("Draws"):
        bootstrap = resampling.bootstrap(Frame(scores, covariance))
        estimable = scores.estimates.rows(np.flatnonzero(scores.estimates.estimable))
        table = bootstrap.estimates(estimable, df, runner)
    return table, LinearEstimator(scores.estimates, bootstrap)


class Frame:
    """Scores under a covariance, in the coordinates in which noise is kept.

    Those are the rows of the data, unless it is tall enough to be reduced to its column space.
    """

    def __init__(self, scores: Scores, covariance: Covariance) -> None:
        self.rows = rows = scores.rows
        self.errors = errors = scores.errors
        self.covariance = covariance
        self.n_supports = scores.estimates.deviations.shape[1]
        residuals = covariance.adjusted(rows.residuals, errors.own_fit, rows.frequencies)
        self.on_rows = covariance.variance(
            residuals, rows.frequencies, errors.noise.variance, errors.df_resid
        )
        if not errors.centred and isinstance(self.on_rows, SummedScores):
            self.on_rows = replace(self.on_rows, shares=np.zeros(len(residuals)))

    @property
    def basis(self) -> Matrix | Operator:
        """The basis of the scores, in these coordinates."""
        return (self.errors.reduction or self.rows).basis

    @cached_property
    def variance(self) -> Variance:
        """The variance of directions that are in these coordinates."""
        if (exact := self._of_exact_scores(self.on_rows)) is not None:
            return self._narrowed(exact)
        return (
            self.on_rows.reduced(self.errors.reduction) if self.errors.reduction else self.on_rows
        )

    @cached_property
    def left_out(self) -> Vector:
        """The residuals, as if each unit had been left out of the fit."""
        rows = self.rows
        return self.covariance.left_out(rows.residuals, self.errors.own_fit, rows.frequencies)

    def small_sample(self) -> SmallSample | None:
        """The allowance for a sandwich that few units carry. The model's variance needs none."""
        if not isinstance(self.on_rows, SummedScores):
            return None
        rows, errors = self.rows, self.errors
        variance = self.covariance.with_correction().variance(
            self.left_out, rows.frequencies, 1.0, rows.nobs
        )
        assert isinstance(variance, SummedScores)
        root = (
            np.sqrt(rows.frequencies)[:, None]
            if errors.root_information is None
            else errors.root_information
        )
        typical = np.arange(rows.basis.shape[0])[errors.typical or slice(None)]
        small = small_sample_of(
            rows.basis, typical, root, variance, self.covariance, rows.frequencies
        ).at_least(errors.least_noise)
        if (exact := self._of_exact_scores(variance)) is None:
            return small
        exact = self._narrowed(exact)
        if errors.reduction:
            axes = errors.reduction.axes()
            exact = Explicit(axes.T @ exact.root, axes.T @ exact.less)
        return replace(small, variance=exact)

    def second_variance(self) -> SecondVariance | None:
        """The error of a second variance, in these coordinates. A sandwich does not rest on it."""
        second, reduction = self.errors.second_variance, self.errors.reduction
        if second is None or isinstance(self.on_rows, SummedScores):
            return None
        return replace(second, along=second.along.reduced(reduction)) if reduction else second

    def gaussian(self, n_boot: int, seed: int) -> Matrix:
        """Noise from Gaussian multipliers. They are alike in any coordinates, so use the fewest."""
        sampler = multiplied(self.variance, gaussian_multipliers)
        return drawn_noise(sampler, self.basis.shape[1], n_boot, seed)

    def multiplied(self, multipliers: Multipliers, n_boot: int, seed: int) -> Matrix:
        """Noise from other multipliers, of which each row or window has its own."""
        if (exact := self._of_exact_scores(self.on_rows)) is None:
            return self.sampled(multiplied(self.on_rows, multipliers), n_boot, seed)
        return drawn_noise(multiplied(exact, multipliers), len(self.rows.residuals), n_boot, seed)

    def sampled(self, sampler: Sampler, n_boot: int, seed: int) -> Matrix:
        """Noise that is drawn on the rows of the data."""
        return drawn_noise(sampler, len(self.rows.residuals), n_boot, seed, self.errors.reduction)

    @cached_property
    def _scores_of_axes(self) -> Matrix:
        return linalg.pinv(self.basis) @ self.rows.exact

    def _of_exact_scores(self, variance: Variance) -> Explicit | None:
        """A sandwich of the exact scores, if the fit has such.

        What the covariance did to a unit's residuals is done to that unit's scores.
        """
        if self.rows.exact is None or not isinstance(variance, SummedScores):
            return None
        units, plain = self.covariance.units, self.rows.residuals
        before, after = (np.bincount(units, plain * each) for each in (plain, variance.residuals))
        scaled = replace(variance, residuals=(after / np.where(before > 0, before, 1.0))[units])
        return Explicit(scaled.factor(self._scores_of_axes), scaled.excess(self._scores_of_axes))

    def _narrowed(self, variance: Explicit) -> Explicit:
        """On tall data, an equal variance that has no more multipliers than coordinates."""
        if not self.errors.reduction:
            return variance
        return Explicit(narrowed(variance.root), narrowed(variance.less))


@dataclass(frozen=True)
class Resampling:
    """How noise is drawn. This base class is the paper's multiplier bootstrap (section 2.2)."""

    n_boot: int
    seed: int

    def bootstrap(self, frame: Frame) -> Bootstrap:
        """Draw the noise that all estimates of a fit share."""
        return Bootstrap(
            basis=frame.basis,
            nobs=frame.rows.nobs,
            variance=frame.variance,
            noise=self.noise(frame),
            scales=np.ones(self.n_boot),
            mixing=np.random.default_rng([self.seed, 2]).standard_normal((KEPT, self.n_boot)),
        )

    def noise(self, frame: Frame) -> Matrix:
        """One row of noise for each draw."""
        return frame.gaussian(self.n_boot, self.seed)

    def guarded(self) -> Resampling:
        """This way to draw, for estimates that few of the rows may carry however many there are."""
        return self

    def degrees(
        self, covariance: Covariance, df_resid: float, usual: float, sizes: Vector
    ) -> float:
        """The degrees of freedom of pointwise inference, given the slopes' effective units."""
        return usual


@dataclass(frozen=True)
class EmpiricalResampling(Resampling):
    """The paper's remark 2.1: rows, or windows of them, are drawn with replacement."""

    keep_mean: bool  # see ResampledRows

    def noise(self, frame: Frame) -> Matrix:
        sizes = frame.covariance.window_sizes(frame.rows.frequencies)
        return frame.multiplied(ResampledRows(sizes, self.keep_mean), self.n_boot, self.seed)


@dataclass(frozen=True)
class CalibratedResampling(Resampling):
    """The default's: it also draws the scatter over supports and the standard errors' own error.

    A sandwich is guarded against few units. If ``plain``, the guard enlarges only the draws.
    """

    plain: bool = False
    few_rows: bool = False  # whether t has the estimates' effective rows, where it would be normal

    def guarded(self) -> Resampling:
        return replace(self, plain=False, few_rows=True)

    def bootstrap(self, frame: Frame) -> Bootstrap:
        rng = np.random.default_rng([self.seed, 1])
        df = frame.covariance.scale_degrees(frame.errors.noise.df)
        second = frame.second_variance()
        return replace(
            super().bootstrap(frame),
            scales=common_scales(df, self.n_boot, rng),
            mixing=rng.standard_normal((frame.n_supports, self.n_boot)),
            small_sample=frame.small_sample(),
            second_variance=second and second.drawn(self.n_boot, rng),
            plain=self.plain,
        )

    def degrees(
        self, covariance: Covariance, df_resid: float, usual: float, sizes: Vector
    ) -> float:
        guarded = isinstance(covariance, Sandwich) & ~(self.plain & (sizes >= FEW_UNITS))
        df = covariance.effective_degrees(usual, df_resid, np.where(guarded, np.inf, sizes))
        return max(float(sizes.min()) - 1, 1.0) if self.few_rows and np.isinf(df) else df


class ResidualResampling(CalibratedResampling):
    """The default's in a small sample, where errors of one estimated level keep their own tails.

    Those tails decide a maximum over sparse columns.
    """

    def noise(self, frame: Frame) -> Matrix:
        if isinstance(frame.on_rows, SummedScores) or not frame.errors.noise.estimated:
            return super().noise(frame)
        return frame.sampled(resampled_errors(frame), self.n_boot, self.seed)


def resampled_errors(frame: Frame) -> Sampler:
    """Errors that are drawn from a fit's leave-out residuals, at its level of noise."""
    variance, frequencies = frame.errors.noise.variance, frame.rows.frequencies
    pool = frame.left_out / np.sqrt(frequencies)
    pool -= np.average(pool, weights=frequencies)
    pool *= np.sqrt(variance / (np.average(pool**2, weights=frequencies) or 1.0))
    return ResampledErrors(pool, frequencies)


def common_scales(df: float, n_boot: int, rng: np.random.Generator) -> Vector:
    """The error that all standard errors share, as in a multivariate t distribution."""
    df = max(df, 1.0)
    return np.sqrt(rng.chisquare(df, n_boot) / df) if df < np.inf else np.ones(n_boot)
