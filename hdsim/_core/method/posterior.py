"""The default's initial estimate: least squares on each drawn support, in one working problem."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Indices, Matrix, Vector
from ..covariances.covariance import Covariance
from ..problems.problem import Problem
from ..sample import Sample
from ..solver.newton import Fitter, PenalizedFit
from .supports import drawn_supports, largest_support
from .working import WorkingProblem, working_at, working_problem

# Newton steps after each chain, for a loss that is not quadratic.
_STEPS = 3
# The ridge on those fits is worth so many observations without any effect. It keeps them finite
# where a support separates the classes.
_RIDGE = 4.0


@dataclass(frozen=True, kw_only=True)
class Posterior:
    """Supports, and the working problem in which each is fitted."""

    working: WorkingProblem
    supports: list[Indices]
    saturated: bool  # whether the supports press against the largest size allowed
    pearson: float | None = None  # from a chain that did not take the dispersion as known


def linear_posterior(
    working: WorkingProblem, covariance: Covariance, frequencies: Vector, estimated: bool
) -> Posterior:
    """Supports for a working problem as it stands. Its noise variance is 1, or ``estimated``."""
    design = working.design
    effect = covariance.design_effect(design, working.residuals, frequencies)
    supports = drawn_supports(design, design.projector.split(working.outcome)[1], effect, estimated)
    typical = np.median([len(each) for each in supports])
    saturated = bool(typical >= largest_support(design, effect) < design.p)
    return Posterior(working=working, supports=supports, saturated=saturated)


def nonlinear_posterior(
    fitter: Fitter, start: PenalizedFit, null: PenalizedFit, covariance: Covariance
) -> Posterior:
    """Draw supports, linearize the loss about their fits, and do both again.

    The first chain estimates the noise, or what the lasso left unfitted would pass for effects.
    """
    sample, problem = fitter.sample, start.problem
    working, coefficients, pearsons = working_at(fitter, start), start.coefficients[None], []
    for estimated in (True, problem.has_dispersion or not covariance.modelled):
        drawn = linear_posterior(working, covariance, sample.frequencies, estimated)
        coefficients = _refitted(sample, start, null, coefficients, drawn.supports)
        working = _linearized(fitter, problem, coefficients)
        eta = _predictors(sample, coefficients.mean(axis=0)[None])[0]
        df = working.design.m - np.mean([len(each) for each in drawn.supports])
        pearsons.append(float(problem.pearson(sample, eta, working.residuals) / df))
    return replace(drawn, working=working, pearson=pearsons[0])


def _predictors(sample: Sample, coefficients: Matrix) -> Matrix:
    used = np.flatnonzero(coefficients.any(axis=0))
    return sample.offset + coefficients[:, used] @ sample.columns[used]


def _linearized(fitter: Fitter, problem: Problem, coefficients: Matrix) -> WorkingProblem:
    etas = _predictors(fitter.sample, coefficients)
    return working_problem(fitter, problem, coefficients.mean(axis=0), etas, expected=True)


def _refitted(
    sample: Sample,
    start: PenalizedFit,
    null: PenalizedFit,
    coefficients: Matrix,
    supports: list[Indices],
) -> Matrix:
    """Each support's coefficients, by Newton steps that share the mean Hessian of them all.

    That Hessian is flatter than the one at their mean. It thereby allows for the effects that are
    uncertain, whose omission would shrink the others.
    """
    problem, q = start.problem, sample.q
    used = np.union1d(np.concatenate(supports), np.flatnonzero(coefficients[:, q:].any(axis=0)))
    kept = np.concatenate([np.arange(q), used + q])
    fitter, fits = Fitter(sample.only(kept), problem), coefficients[:, kept]
    unshrunk = fitter.design(problem.hessian_factor(fitter.sample, null.eta[None], True)).scales
    worst, safe = problem.losses(sample, null.eta).sum(), start.coefficients[kept]
    for _ in range(_STEPS):
        working = _linearized(fitter, problem, fits)
        design = working.design
        moments = design.basis @ working.outcome / design.nobs
        gram = design.lasso.gram_block(np.arange(design.p))
        gram += np.diag(_RIDGE / design.nobs * (unshrunk / design.scales) ** 2)
        coordinates = np.zeros((len(supports), len(kept)))
        coordinates[:, :q] = moments[:q]
        for row, support in zip(coordinates, supports, strict=True):
            at = np.searchsorted(used, support)
            row[q + at] = np.linalg.solve(gram[np.ix_(at, at)], moments[q + at])
        fits = design.from_basis(coordinates)
        for fit, eta in zip(fits, _predictors(fitter.sample, fits), strict=True):
            if not problem.losses(sample, eta).sum() <= worst:  # the step has overshot
                fit[:] = _shortened(fitter.sample, problem, safe, fit, worst)
    out = np.zeros((len(supports), len(sample.columns)))
    out[:, kept] = fits
    return out


def _shortened(sample: Sample, problem: Problem, safe: Vector, fit: Vector, worst: float) -> Vector:
    """The fit, or one part of the way to it, that is no worse than having no effects at all."""
    for share in 0.5 ** np.arange(10):
        trial = safe + share * (fit - safe)
        if problem.losses(sample, sample.offset + sample.combined(trial)).sum() <= worst:
            return trial
    return safe
