"""The world that the refitting bootstrap draws from: its true coefficients and its noise."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .arrays import Vector
from .covariance import Covariance, Sandwich
from .design import Sample
from .errors import SeparationError
from .losses import Family, Gaussian
from .newton import Fitter
from .noise import residual_noise
from .refits import Draws, FamilyDraws, LinearDraws, World
from .working import WorkingProblem

# A GLM is simulated from its selected columns refitted at this share of the penalty. Its bias
# grows with the size of the effects, so draws from the shrunken fit would show too little.
_RELAXED = 0.1


def bootstrap_world(
    sample: Sample, problem: WorkingProblem, covariance: Covariance, pearson: float, corrected: bool
) -> tuple[World, Draws]:
    """What is true in the draws, and how they scatter about it."""
    design, penalty, loss = problem.design, problem.fit.penalty, problem.fit.loss
    fitted = problem.coordinates[design.q :]
    start = design.lasso.start_at(fitted, elastic=penalty.ridge > 0)
    world = World(design, fitted, penalty.l1, penalty.ridge, problem.weights, corrected, start)
    if isinstance(loss, Gaussian) or not isinstance(loss, Family):
        return world, LinearDraws(residual_noise(problem, covariance, sample.frequencies))
    truth, eta = _relaxed(sample, problem)
    noise = None
    if isinstance(covariance, Sandwich):
        noise = residual_noise(problem, covariance, sample.frequencies)
    dispersion = pearson if loss.has_dispersion else 1.0
    return replace(world, truth=truth), FamilyDraws(loss, eta, sample.weights, dispersion, noise)


def _relaxed(sample: Sample, problem: WorkingProblem) -> tuple[Vector, Vector]:
    """Penalised coordinates and the linear predictor of the relaxed lasso."""
    fit, q = problem.fit, sample.q
    truth = problem.coordinates[q:].copy()
    active = np.flatnonzero(truth)
    if fit.penalty.level == 0 or not len(active):
        return truth, fit.eta
    kept = np.concatenate([np.arange(q), active + q])
    fitter = Fitter(sample.only(kept), fit.loss)
    fitter.restart(fit.coefficients[kept])
    lighter = replace(
        fit.penalty, level=_RELAXED * fit.penalty.level, weights=fit.penalty.weights[active]
    )
    try:
        relaxed = fitter.at(lighter)
    except SeparationError:
        return truth, fit.eta
    truth[active] = relaxed.coefficients[q:] * problem.design.scales[active]
    return truth, relaxed.eta
