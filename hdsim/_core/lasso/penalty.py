"""Rules for the lasso's penalty: a number, the scaled lasso, or cross-validation."""

from __future__ import annotations

import itertools
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np
from scipy import optimize, special

from ..arrays import Vector
from ..covariances.covariance import Covariance
from ..design.rank import estimable_columns
from ..directions.cross_validation import GRID_END, GRID_STEP, Folds, least_error
from ..errors import SeparationError
from ..problems.problem import Problem
from ..sample import Sample
from ..solver.parallel import Runner
from .newton import Fitter, PenalizedFit, Penalty, null_fit
from .working import working_at

# The scaled lasso has no fixed point if it can interpolate: it stops at this share of the rows,
# or at this share of its first penalty.
SATURATED, _VANISHED = 0.9, 1e-7
# On classes that the columns separate, a rule can always lower the penalty further. One that has
# gone below this share of the penalty of the fit without those columns has collapsed.
_COLLAPSED = 0.25
# The search for the scaled lasso doubles its stride after so many steps, so that it always ends.
_CAREFUL_STEPS = 16


class PenaltyRule(Protocol):
    """A way to choose the penalty."""

    def fit(
        self, fitter: Fitter, null: PenalizedFit, covariance: Covariance, runner: Runner
    ) -> PenalizedFit:
        """The lasso at the chosen penalty. ``null`` is what :func:`starting_fit` gave."""


@dataclass(frozen=True)
class FixedPenalty(PenaltyRule):
    """A penalty that the user gave as a number."""

    level: float

    def fit(
        self, fitter: Fitter, null: PenalizedFit, covariance: Covariance, runner: Runner
    ) -> PenalizedFit:
        return fitter.at(replace(null.penalty, level=self.level))


@dataclass(frozen=True)
class ScaledPenalty(PenaltyRule):
    """The scaled lasso, at a ``multiple`` of the paper's lambda_0."""

    multiple: float = 1.0

    def fit(
        self, fitter: Fitter, null: PenalizedFit, covariance: Covariance, runner: Runner
    ) -> PenalizedFit:
        multiple = self.multiple * _lambda_0(fitter.sample)
        return _held_up(fitter, scaled_fit(fitter, null, multiple), null)


class CrossValidatedPenalty(PenaltyRule):
    """The penalty with the least loss on held-out rows."""

    def fit(
        self, fitter: Fitter, null: PenalizedFit, covariance: Covariance, runner: Runner
    ) -> PenalizedFit:
        folds = list(Folds(fitter.sample, covariance))
        level = cross_validated_penalty(_within(fitter, null), null, folds, runner)
        return _held_up(fitter, fitter.at(replace(null.penalty, level=level)), null)


def _within(fitter: Fitter, null: PenalizedFit) -> Sample:
    """The sample with its fixed effects taken out, since a held-out level would have none."""
    sample = fitter.sample
    if sample.effects is None:
        return sample
    demeaner = working_at(fitter, null).design.demeaner
    assert demeaner is not None
    columns = sample.columns - demeaner.fitted(sample.columns)
    offset = null.eta - null.coefficients @ columns
    return replace(sample, columns=columns, offset=offset, effects=None)


def starting_fit(fitter: Fitter, l1_weight: float) -> PenalizedFit:
    """The fit on the unpenalized columns, with a penalty that lacks only its level."""
    sample = fitter.sample
    null = null_fit(sample, fitter.problem, Penalty(0.0, fitter.design().scales, l1_weight))
    unit = null.problem.ridge_unit(gradient_size(sample, null))
    null = replace(null, penalty=replace(null.penalty, unit=unit))
    fitter.restart(null)
    return null


def _lambda_0(sample: Sample) -> float:
    return universal_penalty(sample.p, sample.m)


def _null_level(sample: Sample, null: PenalizedFit) -> float:
    return _lambda_0(sample) * gradient_size(sample, null)


def _has_collapsed(sample: Sample, fit: PenalizedFit, null_level: float) -> bool:
    return fit.penalty.level < _COLLAPSED * null_level and fit.problem.separates(sample, fit.eta)


def _held_up(fitter: Fitter, fit: PenalizedFit, null: PenalizedFit) -> PenalizedFit:
    level = _null_level(fitter.sample, null)
    if not _has_collapsed(fitter.sample, fit, level):
        return fit
    fitter.restart(null)
    return replace(fitter.at(replace(null.penalty, level=level)), collapsed=True)


def universal_penalty(p: int, m: float) -> float:
    """lambda_0 = sqrt(2 / m) L, where p (1 - Phi(L)) = L^4 + 2 L^2 (Sun and Zhang, 2013)."""

    def gap(level: float) -> float:
        return float(max(p, 1) * special.ndtr(-level) - level**4 - 2 * level**2)

    return float(np.sqrt(2 / m) * optimize.brentq(gap, 0.0, 10.0, xtol=1e-14))


def gradient_size(sample: Sample, fit: PenalizedFit) -> float:
    """The root mean square of the loss's gradient: for least squares, that of the residuals."""
    residuals = fit.problem.metric(sample).solve(fit.problem.gradients(sample, fit.eta))
    return float(np.sqrt(np.sum(residuals**2) / sample.nobs))


def scaled_fit(fitter: Fitter, start: PenalizedFit, multiple: float) -> PenalizedFit:
    """The scaled lasso: the fit whose penalty is ``multiple`` times its own gradient's size."""
    sample, fits = fitter.sample, dict[float, PenalizedFit]()

    def gap(level: float) -> float:
        if level not in fits:
            fits[level] = fitter.at(replace(start.penalty, level=level))
        return multiple * gradient_size(sample, fits[level]) - level

    high = first = multiple * gradient_size(sample, start)
    if not 0 < first < np.inf:
        raise ValueError("The residuals are too small or too large to square. Rescale the outcome.")
    while gap(high) > _VANISHED * high and high < first / _VANISHED:
        high *= 2
    if gap(high) >= -1e-12 * high:
        return fits[high]
    null_level = _null_level(sample, start)
    for steps in itertools.count():
        stride = 2.0 ** max(steps - _CAREFUL_STEPS, 1)
        if gap(low := max(high + stride * gap(high), high / 2)) >= 0:
            break
        active = np.count_nonzero(fits[low].coefficients[sample.q :])
        crowded = start.penalty.l1_weight == 1 and active > SATURATED * sample.m
        if crowded or low < _VANISHED * first:
            return fits[high]
        if gap(low) >= -1e-12 * low or _has_collapsed(sample, fits[low], null_level):
            return fits[low]
        high = low
    level = optimize.brentq(gap, low, high, xtol=1e-300, rtol=1e-11)
    gap(level)
    return fits[level]


def cross_validated_penalty(
    sample: Sample, null: PenalizedFit, folds: list[Vector], runner: Runner
) -> float:
    """The penalty with the least loss on held-out rows."""
    q, penalty = sample.q, null.penalty
    scores = sample.columns[q:] @ null.problem.gradients(sample, null.eta)
    top = float(np.abs(scores / penalty.weights).max()) / sample.nobs / penalty.l1_weight
    levels = top * GRID_STEP ** np.arange(np.log(GRID_END) / np.log(GRID_STEP))
    shared = (sample, null.problem, penalty, folds, levels)
    curves = list(runner.map(_held_out_losses, shared, range(len(folds)), "Penalty"))
    length = min(len(curve) for curve in curves)
    errors = np.sum([curve[:length] for curve in curves], axis=0)
    return least_error(levels[:length].tolist(), errors.tolist())


def _held_out_losses(
    shared: tuple[Sample, Problem, Penalty, list[Vector], Vector], fold: int
) -> list[float]:
    sample, problem, penalty, folds, levels = shared
    train = sample.part(1 - folds[fold])
    test = sample.part(folds[fold])
    # Unpenalized columns that the training rows cannot tell apart, such as the effect of a
    # held-out firm, are fitted on the held-out rows instead.
    kept = estimable_columns(train)
    lost = np.setdiff1d(np.arange(sample.q), kept)
    train, fitter = train.only(kept), Fitter(train.only(kept), problem)
    losses: list[float] = []
    for level in levels:
        try:
            fit = fitter.at(replace(penalty, level=level))
        except SeparationError:
            raise ValueError(
                f"penalty='cv' cannot be used: without the rows of fold {fold + 1}, the outcome "
                "has no events, or none at some level of an unpenalized column, so that fold has "
                "no finite fit. Leave penalty at 'auto'."
            ) from None
        eta = test.offset + fit.coefficients @ test.columns[kept]
        if len(lost):
            local = replace(test.only(np.arange(sample.q)), offset=eta, intercept=False)
            local = local.only(estimable_columns(local))
            eta = Fitter(local, problem).at(Penalty(1.0, np.zeros(0))).eta
        # All are judged at one scale, or a looser fit would seem better for that alone.
        losses.append(float(problem.losses(test, eta).sum()))
        active = np.count_nonzero(fit.coefficients[train.q :])
        if penalty.l1_weight == 1 and active > SATURATED * train.m:
            break
        overfitted = losses[-1] > 2 * losses[0] and problem.separates(train, fit.eta)
        if overfitted or not fit.converged:  # lower penalties would take long, and do no better
            break
    return losses
