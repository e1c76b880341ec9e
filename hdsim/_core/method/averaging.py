"""The default's initial estimate: the mean of fits on many supports. See docs/method.md."""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..arrays import cached_blocks, squared_norms
from ..covariances.covariance import Covariance
from ..covariances.sandwich import Sandwich
from ..design.rank import distinct_degrees
from ..inference.scatter import kept_draws
from ..inference.scores import NoiseLevel
from ..lasso.newton import Fitter, PenalizedFit
from ..lasso.penalty import SATURATED, PenaltyRule, ScaledPenalty, gradient_size, starting_fit
from ..lasso.working import degrees_of_freedom, working_at
from ..problems.problem import Likelihood
from ..sample import Sample
from ..solver.parallel import Runner
from . import leverage
from .correction import Averaging, OneStep
from .initial import InitialEstimate, InitialFit, lasso_estimate, no_noise_left
from .own_fits import OwnFits
from .posterior import NonlinearPosterior, Posterior, linear_posterior, nonlinear_posterior
from .support_fits import SupportFits

# With fewer degrees of freedom, separated rows can be fitted exactly by chance. Their scores then
# keep the variance that the model gives them.
_FEW_DEGREES = 20


@dataclass(frozen=True)
class _AveragingFit(InitialFit):
    """A lasso, and then supports. A lasso that the user chose still gives the estimates."""

    penalty: PenaltyRule | None
    l1_weight: float

    def __call__(self, fitter: Fitter, covariance: Covariance, runner: Runner) -> InitialEstimate:
        null = starting_fit(fitter, self.l1_weight)
        rule = self.penalty or ScaledPenalty(_dependence(fitter, null, covariance))
        initial = lasso_estimate(fitter, rule.fit(fitter, null, covariance, runner), covariance)
        initial.working.design.lasso.with_gram()
        posterior = self.posterior(fitter, initial, null, covariance)
        averaged = _averaged(initial, posterior, fitter.sample)
        if self.penalty is not None or self.l1_weight < 1:
            return _about_the_lasso(averaged, initial)
        return self.finished(fitter, averaged, initial, posterior)

    @abstractmethod
    def posterior(
        self, fitter: Fitter, initial: InitialEstimate, null: PenalizedFit, covariance: Covariance
    ) -> Posterior:
        """Draw the supports."""

    @abstractmethod
    def finished(
        self,
        fitter: Fitter,
        averaged: _AveragedEstimate,
        initial: InitialEstimate,
        posterior: Posterior,
    ) -> InitialEstimate:
        """The estimate where the user left the lasso to the method."""


class LinearAveraging(_AveragingFit):
    """The default for least squares."""

    def posterior(
        self, fitter: Fitter, initial: InitialEstimate, null: PenalizedFit, covariance: Covariance
    ) -> Posterior:
        return linear_posterior(initial.working, covariance, fitter.sample.frequencies)

    def finished(
        self,
        fitter: Fitter,
        averaged: _AveragedEstimate,
        initial: InitialEstimate,
        posterior: Posterior,
    ) -> InitialEstimate:
        """Lower the penalty to the supports' noise level, for the sake of prediction.

        With many strong effects the scaled lasso takes its own shrinkage for noise, and stalls.
        """
        if averaged.saturated:
            _check_repeats(initial)
        fit = averaged.lasso
        m = averaged.working.design.m
        share = np.sqrt(averaged.noise.variance) / gradient_size(fitter.sample, fit)
        if share >= 1:
            return averaged
        relaxed = fitter.at(replace(fit.penalty, level=fit.penalty.level * float(share)))
        df_resid = m - degrees_of_freedom(relaxed, working_at(fitter, relaxed))
        if 4 * df_resid < m:  # pointwise inference would have too few
            return averaged
        return replace(averaged, lasso=relaxed, df_resid=df_resid)


class NonlinearAveraging(_AveragingFit):
    """The default for any other loss, which is linearized about the supports' fits."""

    def posterior(
        self, fitter: Fitter, initial: InitialEstimate, null: PenalizedFit, covariance: Covariance
    ) -> Posterior:
        if not initial.separated:
            return nonlinear_posterior(fitter, initial.lasso, null, covariance)
        # Separated classes have no finite fit, and near one no column seems to matter. So the loss
        # is linearized where there is no effect, which gives score tests.
        working = working_at(fitter, null)
        return linear_posterior(working, covariance, fitter.sample.frequencies)

    def finished(
        self,
        fitter: Fitter,
        averaged: _AveragedEstimate,
        initial: InitialEstimate,
        posterior: Posterior,
    ) -> InitialEstimate:
        """Correct each support's own fit. Any other loss than a likelihood keeps their mean."""
        if not isinstance(posterior, NonlinearPosterior):
            return averaged
        averaged = replace(averaged, coordinates=posterior.working.coordinates)
        if not isinstance(posterior.problem, Likelihood):
            return averaged
        variance = averaged.noise.variance if averaged.noise.estimated else posterior.dispersion
        correction = OwnFits(
            averaged.correction.supports,
            averaged.correction.moments,
            hindsight=posterior.problem.hindsight(fitter.sample),
            sample=fitter.sample,
            posterior=posterior,
            dispersion=variance * max(posterior.effect, 1.0),
        )
        return replace(averaged, correction=correction)


def _check_repeats(initial: InitialEstimate) -> None:
    """Where most rows are exact repeats, a lasso that fits all the others has taken the noise."""
    design = initial.working.design
    room = distinct_degrees(design)
    degrees = design.m - initial.df_resid
    fitted = np.linalg.norm(initial.working.coordinates[design.q :] @ design.lasso.rows)
    exact = np.linalg.norm(initial.residuals) < (1 - SATURATED) * fitted
    if exact and 2 * room < design.m and degrees > SATURATED * room:
        raise no_noise_left(degrees, room)


def _dependence(fitter: Fitter, null: PenalizedFit, covariance: Covariance) -> float:
    """By how much dependence between rows enlarges the scores that the penalty must exceed."""
    if not isinstance(covariance, Sandwich):  # which spares the working problem
        return 1.0
    working = working_at(fitter, null)
    columns = working.design.lasso.rows
    effect = covariance.design_effect(columns, working.residuals, fitter.sample.frequencies)
    return float(np.sqrt(max(effect, 1.0)))


@dataclass(frozen=True, kw_only=True)
class _AveragedEstimate(InitialEstimate):
    correction: Averaging


def _averaged(initial: InitialEstimate, posterior: Posterior, sample: Sample) -> _AveragedEstimate:
    """The mean of the supports' least-squares fits to the working outcome."""
    working, supports = posterior.working, posterior.supports
    design = working.design
    outcome = working.outcome
    q = design.q
    moments = design.basis @ outcome / design.nobs
    fitted = SupportFits(design.lasso.with_gram(), supports)
    fits = fitted.coefficients(np.broadcast_to(moments[q:], (len(supports), design.p)))
    rest = design.projector.split(outcome)[1]
    rows = design.lasso.rows[fitted.used]
    kept = kept_draws(len(supports))
    squares = np.concatenate(
        [
            squared_norms(rest - fits[kept[part]] @ rows)
            for part in cached_blocks(len(kept), len(rest))
        ]
    )
    degrees = design.m - np.array([len(supports[s]) for s in kept])
    values, vectors = np.linalg.eigh(fitted.mean_inverse())
    hat = (vectors * np.sqrt(values.clip(0) / design.nobs)).T @ design.lasso.rows[fitted.shared]
    coordinates = np.append(moments[:q], np.zeros(design.p))
    coordinates[q + fitted.used] = fits.T @ np.full(len(supports), 1 / len(supports))
    residuals = rest - coordinates[q + fitted.used] @ rows
    if initial.noise.estimated or (initial.separated and design.m >= _FEW_DEGREES):
        noise = NoiseLevel(float(np.mean(squares / degrees)), float(degrees.mean()), True)
    else:
        noise = initial.noise
    if isinstance(posterior, NonlinearPosterior):
        lasso = replace(initial.lasso, problem=posterior.problem)
        initial = replace(initial, lasso=lasso, pearson=posterior.pearson, eta=posterior.eta)
    return _AveragedEstimate(
        lasso=initial.lasso,
        df_resid=initial.df_resid,
        pearson=initial.pearson,
        working=working,
        correction=Averaging(supports, moments),
        coordinates=coordinates,
        eta=initial.eta,
        residuals=design.factor.by_row(residuals),
        noise=noise,
        own_fit=partial(leverage.of_root, design, hat),
        separated=initial.separated,
        saturated=posterior.saturated,
    )


def _about_the_lasso(averaged: _AveragedEstimate, initial: InitialEstimate) -> InitialEstimate:
    """Estimates of b + (m / d) z'r / n for the lasso b, with the supports' scatter about them."""
    working = averaged.working
    design = working.design
    coordinates = design.to_basis(initial.lasso.coefficients)
    scores = design.basis @ (working.outcome - coordinates @ design.basis) / design.nobs
    centre = OneStep(coordinates, scores * design.m / initial.df_resid)
    return replace(
        averaged,
        correction=replace(averaged.correction, centre=centre),
        coordinates=coordinates,
        saturated=averaged.saturated or initial.saturated,
    )
