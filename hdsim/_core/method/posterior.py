"""Supports for any loss, and the one working problem in which all of them are fitted."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Indices, Matrix, Vector
from ..covariances.covariance import Covariance, Information
from ..lasso.newton import ROUNDING, Fitter, PenalizedFit
from ..lasso.working import WorkingProblem, working_at, working_problem
from ..problems.problem import Problem
from ..sample import Sample
from .supports import drawn_supports, largest_support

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
    problem: Problem | None = None  # with its own parameters estimated beside the supports
    eta: Vector | None = None  # the mean of their fits, unless the problem is linear


def linear_posterior(
    working: WorkingProblem, covariance: Covariance, frequencies: Vector, estimated: bool
) -> Posterior:
    """Supports for a working problem as it stands. Its noise variance is 1, or ``estimated``."""
    design = working.design
    effect = covariance.design_effect(design.lasso.rows, working.residuals, frequencies)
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
    working = working_at(fitter, start)
    fits = _Fits(start.coefficients[None], start.eta[None])
    pearson = None
    for estimated in (True, covariance.known_dispersion(problem.dispersion) is None):
        drawn = linear_posterior(working, covariance, sample.frequencies, estimated)
        fits = _refitted(sample, replace(start, problem=problem), null, fits, drawn.supports)
        df = sample.m - float(np.mean([len(each) for each in drawn.supports]))
        problem = problem.adjusted(sample, fits.etas, sample.nobs - df)
        working = fits.linearized(fitter, problem)
        eta = fits.etas.mean(axis=0)
        pearson = pearson or problem.pearson(sample, eta, working.residuals) / df
    return replace(drawn, working=working, pearson=pearson, problem=problem, eta=eta)


@dataclass(frozen=True)
class _Fits:
    """One row of coefficients, and one of predictors, for each support."""

    coefficients: Matrix
    etas: Matrix

    def linearized(self, fitter: Fitter, problem: Problem) -> WorkingProblem:
        centre = self.coefficients.mean(axis=0)
        return working_problem(fitter, problem, centre, self.etas, Information.EXPECTED)


def _refitted(
    sample: Sample, start: PenalizedFit, null: PenalizedFit, fits: _Fits, supports: list[Indices]
) -> _Fits:
    """Each support's fit, by Newton steps that share the mean Hessian of them all.

    That Hessian is flatter than the one at their mean. It thereby allows for the effects that are
    uncertain, whose omission would shrink the others.
    """
    problem, q = start.problem, sample.q
    before = np.flatnonzero(fits.coefficients[:, q:].any(axis=0) | (start.coefficients[q:] != 0))
    used = np.union1d(np.concatenate(supports), before)
    kept = np.concatenate([np.arange(q), used + q])
    fitter = Fitter(sample.only(kept), problem)
    fits = _Fits(fits.coefficients[:, kept], fits.etas)
    at_null = problem.hessian_factor(fitter.sample, null.eta[None], Information.EXPECTED)
    unshrunk = fitter.design(at_null).scales
    # An empty support's fit can be the null fit itself, and rounding must not decide against it.
    null_losses = problem.losses(sample, null.eta)
    worst = null_losses.sum() + ROUNDING * np.abs(null_losses).sum()
    safe = start.coefficients[kept]
    for _ in range(_STEPS):
        working = fits.linearized(fitter, problem)
        design = working.design
        moments = design.basis @ working.outcome / design.nobs
        gram = design.lasso.gram_block(np.arange(design.p))
        gram += np.diag(_RIDGE / design.nobs * (unshrunk / design.scales) ** 2)
        coordinates = np.zeros((len(supports), len(kept)))
        coordinates[:, :q] = moments[:q]
        for row, support in zip(coordinates, supports, strict=True):
            at = np.searchsorted(used, support)
            row[q + at] = np.linalg.solve(gram[np.ix_(at, at)], moments[q + at])
        coefficients = design.from_basis(coordinates)
        steps = coefficients - fits.coefficients.mean(axis=0)
        etas = problem.predictor_change(fitter.sample, design, working.residuals, steps)
        etas += fits.etas.mean(axis=0)
        for row, eta in zip(coefficients, etas, strict=True):
            if (share := _share_of_step(sample, problem, start.eta, eta, worst)) < 1:
                row[:] = safe + share * (row - safe)
                eta[:] = start.eta + share * (eta - start.eta)
        fits = _Fits(coefficients, etas)
    out = np.zeros((len(supports), len(sample.columns)))
    out[:, kept] = fits.coefficients
    return _Fits(out, fits.etas)


def _share_of_step(
    sample: Sample, problem: Problem, safe: Vector, eta: Vector, worst: float
) -> float:
    """How much of the way to a fit is no worse than having no effects at all."""
    for share in 0.5 ** np.arange(10):
        if problem.losses(sample, safe + share * (eta - safe)).sum() <= worst:
            return float(share)
    return 0.0
