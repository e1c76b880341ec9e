"""Supports for any loss, and the one working problem in which all of them are fitted."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..arrays import Indices, Matrix, Vector
from ..covariances.covariance import Covariance, Information
from ..inference.scatter import kept_draws
from ..lasso.newton import Fitter, PenalizedFit
from ..lasso.working import WorkingProblem, working_at
from ..problems.problem import Problem
from ..sample import Sample
from .supports import CHAINS, LEG, Chains, largest_support
from .walk import Fits, Walk

# Each support of a nonlinear model has a number for each row and column. Beyond so many, fewer
# supports are drawn.
_MOST_CELLS = 2e7
# The Hessian takes this share from the fit without effects. Rows that every fit is sure of would
# otherwise have no weight, and directions could do anything to them.
_NULL_SHARE = 0.025


@dataclass(frozen=True, kw_only=True)
class Posterior:
    """Supports, and the working problem in which each is fitted."""

    working: WorkingProblem
    supports: list[Indices]
    effect: float  # the factor by which dependence between rows enlarges the scores' variance

    @property
    def saturated(self) -> bool:
        """Whether the supports press against the largest size allowed."""
        design, typical = self.working.design, np.median([len(each) for each in self.supports])
        return bool(typical >= largest_support(design, self.effect) < design.p)


@dataclass(frozen=True, kw_only=True)
class NonlinearPosterior(Posterior):
    """Supports with a fit on each. The working problem has the mean of those fits' Hessians."""

    problem: Problem  # with its own parameters estimated beside the supports
    pearson: float  # from chains that did not take the dispersion as known
    dispersion: float  # that which is known, or else that estimate
    trusted: bool  # whether the likelihood is taken to be right, and not only its mean
    eta: Vector  # the mean of the fits
    coordinates: Matrix  # of each fit, on the working problem's basis
    moments: Matrix  # basis @ y / n, for the working outcome y about each fit
    curvatures: Vector  # each fit's Hessian over the mean one
    curvature_at_mean: float  # the same for the Hessian at ``eta``


def _chains(
    working: WorkingProblem, covariance: Covariance, frequencies: Vector, most: int
) -> Chains:
    design = working.design
    effect = covariance.design_effect(design.lasso.rows, working.residuals, frequencies)
    y = design.projector.split(working.outcome)[1]
    return Chains(design.lasso, design.m, min(largest_support(design, effect), most), y, effect)


def linear_posterior(
    working: WorkingProblem, covariance: Covariance, frequencies: Vector
) -> Posterior:
    """Supports for a working problem as it stands, whose noise variance is estimated."""
    chains = _chains(working, covariance, frequencies, working.design.p)
    return Posterior(working=working, supports=chains.drawn(), effect=chains.effect)


def nonlinear_posterior(
    fitter: Fitter, start: PenalizedFit, null: PenalizedFit, covariance: Covariance
) -> NonlinearPosterior:
    """Draw supports, each with its own fit, and linearize the loss about all of those.

    The chains first estimate the noise, or what the lasso left unfitted would pass for effects.
    """
    sample, working = fitter.sample, working_at(fitter, start)
    chains = _chains(working, covariance, sample.frequencies, start.problem.most_columns(sample))
    walk = Walk(sample, working, start, null, chains)
    first = walk.advance(LEG, None)
    problem, eta = _adjusted(sample, start.problem, first), first.etas.mean(axis=0)
    residuals = working.design.factor.solve(-problem.gradients(sample, eta))
    pearson = problem.pearson(sample, eta, residuals) / (sample.m - first.size)
    effect = covariance.design_effect(working.design.lasso.rows, residuals, sample.frequencies)
    chains.effect = max(chains.effect, effect)  # which fits understate where they overfit
    walk.problem, known = problem, covariance.known_dispersion(problem.dispersion)
    walk.advance(LEG // 2, known)
    most = max(int(_MOST_CELLS / (CHAINS * LEG * max(sample.columns.shape))), 1)
    fits = walk.advance(LEG * min(most, chains.affordable_legs), known)
    problem = _adjusted(sample, problem, fits)
    return _linearized(fitter, problem, fits, null, chains.effect, pearson, covariance)


def _adjusted(sample: Sample, problem: Problem, fits: Fits) -> Problem:
    some = fits.etas[kept_draws(len(fits.etas))]
    return problem.adjusted(sample, some, sample.nobs - sample.m + fits.size)


def _linearized(
    fitter: Fitter,
    problem: Problem,
    fits: Fits,
    null: PenalizedFit,
    effect: float,
    pearson: float,
    covariance: Covariance,
) -> NonlinearPosterior:
    """Each fit has its own gradient. Its Hessian is taken to be a multiple of the mean one."""
    sample, eta = fitter.sample, fits.etas.mean(axis=0)
    anchors = np.tile(null.eta, (round(_NULL_SHARE * len(fits.etas)), 1))
    etas = np.vstack([fits.etas, anchors])
    design = fitter.design(problem.hessian_factor(sample, etas, Information.EXPECTED))
    sizes = problem.total_curvature(sample, fits.etas)
    curvatures = sizes / sizes.mean()
    gradients = problem.gradients(sample, fits.etas) / curvatures[:, None]
    coordinates = design.to_basis(fits.coefficients)
    descent = problem.descent(sample, design, gradients)
    explained = design.lasso.with_gram().explained(sparse.csr_array(coordinates[:, design.q :]))
    moments = np.hstack([descent.free + coordinates[:, : design.q], descent.penalized + explained])
    return NonlinearPosterior(
        working=WorkingProblem(design, coordinates.mean(axis=0), gradients.mean(axis=0)),
        supports=fits.supports,
        effect=effect,
        problem=problem,
        pearson=pearson,
        dispersion=covariance.known_dispersion(problem.dispersion)
        or max(pearson, problem.least_dispersion()),
        trusted=covariance.known_dispersion(1.0) is not None,
        eta=eta,
        coordinates=coordinates,
        moments=moments,
        curvatures=curvatures,
        curvature_at_mean=float(problem.total_curvature(sample, eta[None])[0] / sizes.mean()),
    )
