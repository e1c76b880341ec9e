"""The default's first fit: the scaled lasso, guarded against stalling and against dependence."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .arrays import Indices, Vector, cached_blocks, squared_norms
from .covariance import Dependence, Sandwich
from .lasso import Lasso
from .losses import Family, Gaussian
from .newton import FirstFit, Fitter
from .pilot import Pilot, sparse_pilot
from .tuning import gradient_size, scaled_fit
from .working import working_problem

# The penalty may exceed the one that the pilot's noise level calls for by this factor.
_CAP = 1.3
# A column is certain if its t statistic exceeds the largest of p chance ones by this margin.
_CERTAIN = 0.5
# The share of the penalty that a certain column keeps, which holds off separation.
_EASED = 0.1
# Easing lets a certain column soak up the effects of undetected neighbours, which the draws cannot
# see. So a linear model is eased only if that cuts its noise estimate to this share...
_STALLED = 0.75
# ...and a GLM, whose one-step correction falls short of a shrunken effect, if its deviance falls
# by this many times the dispersion.
_DEVIANCE_GAIN = 8.0


def guarded_fit(
    fitter: Fitter, null: FirstFit, multiple: float, dependence: Dependence
) -> FirstFit:
    """The scaled lasso, corrected by what a sparse least-squares pilot shows."""
    # Dependent rows count for less, or both searches would take a cluster's shock for a signal.
    # Until there are better residuals, the outcome itself shows by how much.
    guess = _design_effect(fitter, null, None, dependence)
    scaled = scaled_fit(fitter, null, multiple * guess)
    problem = working_problem(fitter, scaled, expected=True)
    design = problem.design
    pilot = sparse_pilot(design.lasso.with_gram(), problem.outcome(), design.m, guess**2)
    effect = _design_effect(fitter, scaled, pilot.residuals, dependence)
    # With many strong signals, the scaled lasso takes its own shrinkage for noise and stalls.
    share = _CAP * pilot.sigma / np.sqrt(problem.residuals @ problem.residuals / design.nobs)
    level = scaled.penalty.level * (effect / guess) * min(float(share), 1.0)
    fit = scaled
    if level != scaled.penalty.level:
        fit = fitter.at(replace(scaled.penalty, level=level))
    threshold = effect * (np.sqrt(2 * np.log(design.p)) + _CERTAIN)
    certain = pilot.columns[(pilot.certainty >= threshold) | pilot.cancelling]
    if not len(certain):
        return fit
    weights = scaled.penalty.weights * _eased_weights(design.lasso, certain)
    start = replace(fit, penalty=replace(fit.penalty, weights=weights))
    eased = scaled_fit(fitter, start, multiple * effect)
    return eased if _is_better(fitter, eased, fit, pilot) else fit


def _design_effect(
    fitter: Fitter, fit: FirstFit, residuals: Vector | None, dependence: Dependence
) -> float:
    """By how much dependence between rows enlarges the scores that the penalty must exceed.

    ``residuals`` are on the fit's working problem, and by default are its own.
    """
    if dependence.windows is None or dependence.windows.single_rows:
        return 1.0
    problem, frequencies = working_problem(fitter, fit, expected=True), fitter.sample.frequencies
    residuals = problem.residuals if residuals is None else residuals
    sandwich = Sandwich(1.0, dependence.windows, residuals, frequencies)
    rows = problem.design.lasso.rows
    dependent = independent = 0.0
    for block in cached_blocks(*rows.shape):
        dependent += squared_norms(sandwich.factor(rows[block])).sum()
        independent += (rows[block] ** 2 @ (residuals**2 / frequencies)).sum()
    return float(np.sqrt(max(dependent / independent, 1.0)))


def _eased_weights(lasso: Lasso, certain: Indices) -> Vector:
    """Each column's penalty once the certain ones are all but free.

    A column is charged for the part of it that they do not explain, as if they had been projected
    out. At the full penalty, their neighbours could hardly ever enter.
    """
    rows = lasso.gram_rows(certain)
    explained = np.einsum("ij,ij->j", np.linalg.solve(rows[:, certain], rows), rows)
    return np.sqrt(1.0 - (1.0 - _EASED**2) * np.clip(explained, 0.0, 1.0))


def _is_better(fitter: Fitter, eased: FirstFit, plain: FirstFit, pilot: Pilot) -> bool:
    sample, loss = fitter.sample, eased.loss
    after = working_problem(fitter, eased, expected=True)
    df_plain = working_problem(fitter, plain, expected=True).df_resid
    if not eased.converged or after.df_resid < min(df_plain, after.design.m / 2):
        return False
    if isinstance(loss, Family) and not isinstance(loss, Gaussian):
        fall = sample.weights @ (loss.value(sample.y, plain.eta) - loss.value(sample.y, eased.eta))
        dispersion = after.residuals @ after.residuals / after.df_resid
        gain = 2 * fall / (dispersion if loss.has_dispersion else 1.0)
        return bool(gain + after.df_resid - df_plain > _DEVIANCE_GAIN)
    ratio = gradient_size(sample, eased) / gradient_size(sample, plain)
    # The lasso cannot find effects that cancel, so for those any gain will do.
    needed = 1.0 if pilot.cancelling.any() else _STALLED
    return bool(ratio * np.sqrt(max(df_plain, 1.0) / max(after.df_resid, 1.0)) < needed)
