"""A scan, from one fit without the scanned columns to its table. See docs/method.md."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Indices, Mask, Matrix, Vector, cached_blocks, unit_rows
from ..covariances.sandwich import Sandwich
from ..design.design import Design
from ..design.reduction import reduction_of
from ..inference.curves import LEVELS, Curves, statistics_at, straight, wald_at
from ..inference.estimator import LinearEstimator
from ..inference.resampling import Frame
from ..inference.scores import LinearEstimates, RowScores, Scores
from ..method.profiles import profiles
from ..pipeline import Started, error_model, row_scores
from ..problems.gaussian import Gaussian
from ..problems.problem import Likelihood
from ..sample import Sample
from ..solver.parallel import Runner
from .errors import GaussianNoise, GuardedSandwich, RefittedNoise
from .fits import Null, Profile, column_fits

# A column needs no fit of its own if its score statistic is below the first of these, and if its
# score is straight to within the share _BENT, up to the second number of standard errors beyond.
_ORDINARY, _REACH, _BENT = 2.0, 4.0, 0.05
# The ridge on a coefficient that has no finite estimate, and on any other, over its information.
_OPEN_RIDGE, _LEAST_RIDGE = 0.02, 1e-6


@dataclass(frozen=True)
class Scanned:
    """The coefficients of the scanned columns, and the scores that tie them to other fits."""

    estimator: LinearEstimator
    rows: RowScores
    left: Vector  # the share of the working residuals' squares that each column leaves


class _Columns:
    """Each column's estimate and its variance, per unit of its row of the basis."""

    def __init__(self, start: Started, sample: Sample, design: Design, frame: Frame) -> None:
        initial, self._sample, self._design, self._frame = start.initial, sample, design, frame
        self._residuals, self._noise = initial.working.residuals, initial.noise
        self._pearson = initial.pearson * initial.df_resid
        self._guard = None
        if isinstance(start.form.covariance, Sandwich):
            self._guard = GuardedSandwich(frame, initial.working.gradients)
        self._null = Null(
            sample=start.form.sample,
            design=initial.working.design,
            problem=initial.lasso.problem,
            eta=initial.eta,
            dispersion=float(self._residuals @ self._residuals / design.m),
        )
        self.linear = isinstance(self._null.problem, Gaussian)
        # at_null is the variance of each score, and left the share of the squares that it leaves.
        self.values, self.variances, self.at_null, self.left = np.empty((4, design.p))
        self.stretches = None if self.linear else straight(design.p)

    def fill(self, block: slice) -> None:
        """Estimate a block of the columns."""
        design, nobs = self._design, self._design.nobs
        rows = design.lasso.rows[block]
        shifted = slice(block.start + design.q, block.stop + design.q)
        self.values[block] = values = rows @ self._residuals / nobs
        self.left[block] = left = (1 - nobs * values**2 / design.m / self._null.dispersion).clip(0)
        in_frame = np.asarray(self._frame.basis)[shifted]
        self.at_null[block] = self._frame.variance.variances(in_frame)[0]
        if self._guard is None:
            squares = left * self._noise.df / (self._noise.df - 1) if self._noise.estimated else 1.0
            self.variances[block] = squares * self._noise.variance / nobs
        elif self.linear:
            found = self._guard.of_least_squares(rows, values, left, self.at_null[block])
            self.variances[block] = found / nobs**2
        else:
            by_row = self._frame.rows
            scores = rows * by_row.residuals if by_row.exact is None else by_row.exact[shifted]
            self.variances[block] = self._guard(rows, scores, 1.0) / nobs**2
        if not self.linear:
            self._refit(np.arange(block.start, block.stop))

    def _refit(self, columns: Indices) -> None:
        """Replace one step from the null fit by the column's own fit, wherever the two differ."""
        null, q, nobs = self._null, self._design.q, self._design.nobs
        design = self._design.only(columns)
        sample = self._sample.only(np.r_[:q, q + columns])
        changes = design.unweighted_basis(sample.columns)[q:]
        steps, errors = self.values[columns], np.sqrt(self.variances[columns])
        far = steps + np.copysign(_REACH * errors, steps)
        gradients = null.problem.gradients(null.sample, null.eta + far[:, None] * changes)
        slopes = (np.einsum("ij,ij->i", changes, gradients) / nobs + steps) / far
        ends = np.isfinite(null.problem.separation_chances(sample))[q:]
        bent = (np.abs(steps) > _ORDINARY * errors) | (np.abs(slopes - 1) > _BENT)
        bent |= ends.any(axis=1)
        if bent.any():
            self._by_own_fits(columns[bent], changes[bent], ends[bent])

    def _by_own_fits(self, columns: Indices, changes: Matrix, ends: Mask) -> None:
        null, nobs, rows = self._null, self._design.nobs, self._design.lasso.rows[columns]
        at_zero = self.values[columns] / np.sqrt(self.variances[columns])
        ridges = nobs * np.where(ends.any(axis=1), _OPEN_RIDGE, _LEAST_RIDGE)
        fits = column_fits(null, changes, rows, nobs * self.values[columns], ridges)
        information = fits.information
        dispersions = np.full(len(columns), self._noise.variance)
        if self._guard is not None:
            scores = null.problem.own_scores(null.sample, fits.etas, fits.tangents)
            shares = np.minimum(self.left[columns], null.pearson(fits.etas) / self._pearson)
            shares *= information / nobs if isinstance(null.problem, Likelihood) else 1.0
            dispersions = self._guard(rows, scores, shares) / information
        elif self._noise.estimated:
            dispersions = null.pearson(fits.etas) / (self._noise.df - 1)
        stretches, errors = straight(len(columns)), np.sqrt(dispersions / information)
        if isinstance(null.problem, Likelihood):
            paths = Profile(
                changes=fits.tangents,
                weighted=rows * np.sqrt(information / nobs)[:, None],
                null=null,
                fits=fits,
                ridges=ridges,
            )
            centres = fits.values[:, None]
            found = profiles(paths, centres, centres, np.ones(1), dispersions, ends, 0.0)
            stretches = found.stretches
        assert self.stretches is not None
        self.values[columns], self.variances[columns] = fits.values, errors**2
        self.stretches[columns] = _no_stronger(stretches, fits.values / errors, np.abs(at_zero))


def _no_stronger(stretches: Matrix, wald: Vector, scores: Vector) -> Matrix:
    """Bend curves on the side of zero, until their statistics there are the ``scores`` at most.

    For a rare column, a score test rejects too often where the outcome is lopsided, and a
    likelihood ratio where it is even. The weaker of the two holds its level in both cases.
    """
    gaps = (np.abs(statistics_at(stretches, wald)) - scores).clip(0)
    bent, rows, side = stretches.copy(), np.arange(len(wald)), 1 * (wald <= 0)
    for k, level in enumerate(LEVELS):
        further = level + gaps * (level / np.maximum(scores, level)) ** 3
        bent[rows, side, k] = np.abs(wald_at(stretches, further * (1 - 2 * side))) / level
    return bent


def scanned(
    start: Started, sample: Sample, design: Design, draws: GaussianNoise, runner: Runner
) -> Scanned:
    """Scan the penalized columns of a ``design`` that has the Hessian of the null fit ``start``."""
    q, p = design.q, design.p
    rows = row_scores(start.initial, sample, design)
    units = LinearEstimates.of(np.zeros(p), unit_rows(q + np.arange(p), q + p))
    errors = replace(error_model(start), reduction=reduction_of(design))
    frame = Frame(Scores(units, rows, errors), start.form.covariance)
    found = _Columns(start, sample, design, frame)
    refitted = found.linear and not isinstance(frame.covariance, Sandwich)
    noise = RefittedNoise(draws.n_boot, draws.seed, design.projector) if refitted else draws
    bootstrap = noise.bootstrap(frame)
    runner.locally(found.fill, cached_blocks(p, len(sample.y)))
    # Each estimate has the scores of the null fit, at the size of its own standard error.
    sizes = np.sqrt(found.variances) / design.scales
    lengths = sizes * design.nobs / np.sqrt(found.at_null).clip(np.finfo(float).tiny ** 0.25)
    linear = replace(
        units.lengthened(lengths),
        values=found.values / design.scales,
        curves=None if found.stretches is None else Curves.of(found.stretches, sizes),
    )
    return Scanned(LinearEstimator(linear, bootstrap), rows, found.left)
