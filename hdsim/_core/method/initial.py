"""The fit that is de-sparsified: least squares or maximum likelihood, or a single lasso."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from typing import Protocol

import numpy as np

from ..arrays import Vector
from ..covariances.covariance import Covariance, OwnFit
from ..design.rank import distinct_degrees
from ..inference.scores import NoiseLevel
from ..lasso.newton import Fitter, PenalizedFit
from ..lasso.penalty import PenaltyRule, starting_fit
from ..lasso.working import WorkingProblem, degrees_of_freedom, working_at
from ..sample import Sample
from ..solver.parallel import Runner
from . import leverage
from .correction import Correction, OneStep

# Residuals this small beside the fitted values are rounding error.
_INTERPOLATED = 1e-5
# A lasso that spends this share of the degrees of freedom is no longer sparse.
_NEARLY_SATURATED = 0.55
# Fewer columns than this share of the rows do not separate an outcome by chance.
_FEW_COLUMNS = 0.05


@dataclass(frozen=True, kw_only=True)
class InitialEstimate:
    """A fit as a working linear model, with the correction that de-sparsifies it."""

    lasso: PenalizedFit
    df_resid: float  # m - k, for the k degrees of freedom of the penalized columns
    pearson: float  # the dispersion that the residuals show, as the family weights them
    working: WorkingProblem
    correction: Correction
    coordinates: Vector  # on the design's basis, of the lasso or the mean fit that is corrected
    eta: Vector  # of that fit
    residuals: Vector  # of the working problem, from which the errors are estimated
    noise: NoiseLevel
    own_fit: OwnFit
    separated: bool  # whether the lasso's columns separate the outcome
    saturated: bool = False  # whether too many columns seem to matter


class InitialFit(Protocol):
    """A way to get the initial estimate."""

    def __call__(self, fitter: Fitter, covariance: Covariance, runner: Runner) -> InitialEstimate:
        """Fit the fitter's problem to its sample."""


def unpenalized_estimate(fitter: Fitter, covariance: Covariance, runner: Runner) -> InitialEstimate:
    """Least squares, or the minimum of any other loss, on all columns."""
    fit = starting_fit(fitter, 1.0)
    fit = fitter.at(fit.penalty) if fitter.sample.p else fit
    working = working_at(fitter, fit, covariance.information)
    own_fit = partial(leverage.of_least_squares, working.design)
    return one_step(fitter.sample, fit, working, fitter.sample.p, own_fit)


@dataclass(frozen=True)
class SingleLasso(InitialFit):
    """The paper's initial estimate: the lasso at the penalty that a rule chooses."""

    penalty: PenaltyRule
    l1_weight: float

    def __call__(self, fitter: Fitter, covariance: Covariance, runner: Runner) -> InitialEstimate:
        null = starting_fit(fitter, self.l1_weight)
        return lasso_estimate(
            fitter, self.penalty.fit(fitter, null, covariance, runner), covariance
        )


def lasso_estimate(fitter: Fitter, fit: PenalizedFit, covariance: Covariance) -> InitialEstimate:
    """A lasso as the initial estimate, with the Hessian that the covariance needs."""
    sample = fitter.sample
    selected = np.flatnonzero(fit.coefficients[sample.q :])
    used = sample.nobs - sample.m + len(selected)
    fit = replace(fit, problem=fit.problem.adjusted(sample, fit.eta[None], used))
    working = working_at(fitter, fit, covariance.information)
    design = working.design
    degrees = degrees_of_freedom(fit, working)
    own_fit = partial(leverage.of_selection, design, selected)
    initial = one_step(sample, fit, working, degrees, own_fit)
    _check_noise(working, degrees)
    saturated = _NEARLY_SATURATED * distinct_degrees(design) < degrees < design.p
    return replace(initial, saturated=saturated)


def one_step(
    sample: Sample, fit: PenalizedFit, working: WorkingProblem, degrees: float, own_fit: OwnFit
) -> InitialEstimate:
    """A fit whose penalized columns took so many degrees, to be corrected by equation (3)."""
    design = working.design
    df_resid = design.m - degrees
    if df_resid < 1 - 1e-9:
        raise ValueError(
            f"The fit uses {sample.nobs - df_resid:g} coefficients for {sample.nobs:g} "
            "observations, which leaves nothing to estimate the noise from. Use a larger penalty "
            "or fewer unpenalized columns."
        )
    pearson = fit.problem.pearson(sample, fit.eta, working.residuals) / df_resid  # (24)
    known = fit.problem.dispersion
    few_columns = degrees < _FEW_COLUMNS * design.m
    return InitialEstimate(
        lasso=fit,
        df_resid=df_resid,
        pearson=pearson,
        working=working,
        correction=OneStep(working.coordinates, design.basis @ working.residuals / design.nobs),
        coordinates=working.coordinates,
        eta=fit.eta,
        residuals=design.factor.by_row(working.residuals),
        noise=NoiseLevel(known) if known else NoiseLevel(pearson, df_resid, estimated=True),
        own_fit=own_fit,
        separated=fit.collapsed or (few_columns and fit.problem.separates(sample, fit.eta)),
    )


def _check_noise(working: WorkingProblem, degrees: float) -> None:
    design = working.design
    if degrees >= design.p:
        return
    fitted = working.coordinates[design.q :] @ design.lasso.rows
    vanished = np.linalg.norm(working.residuals) < _INTERPOLATED * np.linalg.norm(fitted)
    if vanished and degrees > (room := distinct_degrees(design)) / 2:
        raise no_noise_left(degrees, room)


def no_noise_left(degrees: float, room: float) -> ValueError:
    """The error for a lasso that interpolates."""
    return ValueError(
        f"The lasso passes through every row, or nearly, using {degrees:.0f} of {room:.0f} degrees "
        "of freedom, so there is no noise to base inference on. If rows are repeated, keep one of "
        "each, or cluster on them; otherwise use a larger penalty."
    )
