"""The default: de-sparsified fits on many supports, averaged. docs/method.md gives the reasons."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..arrays import Indices, Vector
from ..covariances.covariance import Covariance
from ..errors import SeparationError
from ..inference.bootstrap import Bootstrap
from ..inference.correction import Averaging, LinearEstimates, OneStep, support_fits
from ..problems.problem import Problem
from ..sample import Sample
from ..solver.newton import Fitter, PenalizedFit
from ..solver.parallel import Runner
from ..solver.rank import distinct_degrees
from .directions import BoundedNodewise, DirectionRule, FixedNodewise
from .method import InitialEstimate, Method, Tuning, lasso_estimate, no_noise_left
from .noise import Errors
from .penalty import ScaledPenalty, gradient_size, starting_fit
from .posterior import Posterior, linear_posterior, nonlinear_posterior
from .residuals import left_out, resampled_errors
from .singletons import one_row_floors
from .working import WorkingProblem, degrees_of_freedom, working_at

# From this many rows per column, and as many events, the fit has no penalty.
_ROWS_PER_COLUMN = 20
# The scaled lasso gives up near this share of the rows, short of passing through them all.
_CROWDED = 0.9


class CalibratedMethod(Method):
    """Its standard errors allow for not knowing the support."""

    name = "calibrated"
    default_directions: DirectionRule = BoundedNodewise()

    def covariance(self, problem: Problem, asked: Covariance) -> Covariance:
        return asked if problem.has_model_variance else asked.as_sandwich()

    def is_penalized(self, rows: float, columns: int, tuning: Tuning) -> bool:
        tall = tuning.penalty is None and rows >= _ROWS_PER_COLUMN * columns
        return not tall and super().is_penalized(rows, columns, tuning)

    def initial_estimate(
        self, fitter: Fitter, covariance: Covariance, tuning: Tuning, runner: Runner
    ) -> InitialEstimate:
        null = starting_fit(fitter, tuning.l1_weight)
        if not fitter.sample.p:
            return lasso_estimate(fitter, null, covariance)
        if _needs_no_penalty(fitter, tuning):
            try:
                return lasso_estimate(fitter, fitter.at(null.penalty), covariance)
            except SeparationError:  # by penalised columns, which a penalty holds in check
                fitter.restart(null)
        rule = tuning.penalty or ScaledPenalty(_dependence(fitter, null, covariance))
        initial = lasso_estimate(fitter, rule.fit(fitter, null, covariance, runner), covariance)
        if initial.lasso.penalty.level == 0:
            return initial
        initial.working.design.lasso.with_gram()
        if fitter.problem.linear or initial.separated:
            # Separated classes have no finite fit, and near one no column seems to matter. So the
            # loss is linearized where there is no effect, which gives score tests.
            working = working_at(fitter, null) if initial.separated else initial.working
            posterior = linear_posterior(working, covariance, fitter.sample.frequencies, True)
        else:
            posterior = nonlinear_posterior(fitter, initial.lasso, null, covariance)
        chosen = tuning.penalty is not None or tuning.l1_weight < 1
        if not chosen and posterior.saturated and fitter.problem.linear:
            _check_repeats(initial)
        averaged = _averaged(initial, posterior, fitter.sample, chosen)
        return averaged if chosen else _with_relaxed_lasso(fitter, averaged, covariance)

    def direction_rule(self, initial: InitialEstimate, tuning: Tuning) -> DirectionRule:
        rule = super().direction_rule(initial, tuning)
        unpenalized = initial.lasso.penalty.level == 0
        return FixedNodewise(0.0) if unpenalized and not rule.least_squares else rule

    def prefers_t(
        self, initial: InitialEstimate, rule: DirectionRule, covariance: Covariance
    ) -> bool:
        return covariance.prefers_t or (initial.lasso.problem.linear and covariance.modelled)

    def guarded(
        self, linear: LinearEstimates, sample: Sample, columns: Indices, initial: InitialEstimate
    ) -> LinearEstimates:
        design = initial.working.design
        return replace(
            linear, floors=one_row_floors(linear, sample, columns, design, initial.residuals)
        )

    def bootstrap(
        self, sample: Sample, initial: InitialEstimate, covariance: Covariance, tuning: Tuning
    ) -> Bootstrap:
        design, problem, n_boot = initial.working.design, initial.lasso.problem, tuning.n_boot
        errors, small = Errors.of(sample, initial, covariance), None
        unpenalized = initial.lasso.penalty.level == 0
        if not covariance.modelled:
            residuals = left_out(initial, sample, covariance)
            small = errors.with_exact_scores(
                covariance.small_sample(design, residuals, sample.frequencies)
            )
        resampled = covariance.modelled and _estimates_noise(initial)
        if resampled and not (unpenalized and _is_informative(sample, problem)):
            noise = errors.sampled(resampled_errors(initial, sample, covariance), tuning)
        else:
            noise = errors.gaussian(tuning)
        rng = np.random.default_rng([tuning.seed, 1])
        df = initial.dispersion_df if covariance.modelled else covariance.scale_degrees()
        return Bootstrap(
            basis=errors.basis,
            nobs=design.nobs,
            variance=errors.variance,
            noise=noise,
            scales=_common_scales(df, n_boot, rng),
            mixing=rng.standard_normal((initial.correction.n_supports, n_boot)),
            small_sample=small,
            plain=unpenalized and sample.nobs >= _ROWS_PER_COLUMN * sample.slopes,
        )


def _check_repeats(initial: InitialEstimate) -> None:
    """Where most rows are exact repeats, a lasso that fits all the others has taken the noise."""
    design = initial.working.design
    room = distinct_degrees(design)
    fitted = np.linalg.norm(initial.working.coordinates[design.q :] @ design.lasso.rows)
    exact = np.linalg.norm(initial.residuals) < (1 - _CROWDED) * fitted
    if exact and 2 * room < design.m and initial.degrees > _CROWDED * room:
        raise no_noise_left(initial.degrees, room)


def _estimates_noise(initial: InitialEstimate) -> bool:
    return initial.lasso.problem.has_dispersion or initial.separated


def _common_scales(df: float, n_boot: int, rng: np.random.Generator) -> Vector:
    """The error that all standard errors share, as in a multivariate t distribution."""
    df = max(df, 1.0)
    return np.sqrt(rng.chisquare(df, n_boot) / df) if df < np.inf else np.ones(n_boot)


def _is_informative(sample: Sample, problem: Problem) -> bool:
    """Whether the classical theory of an unpenalised fit can be relied on."""
    return problem.linear or problem.informative(sample) >= _ROWS_PER_COLUMN * sample.slopes


def _needs_no_penalty(fitter: Fitter, tuning: Tuning) -> bool:
    sample = fitter.sample
    return (
        tuning.penalty is None
        and (tuning.directions is None or tuning.directions.least_squares)
        and sample.nobs - max(sample.q - 1, 0) >= _ROWS_PER_COLUMN * sample.p
        and _is_informative(sample, fitter.problem)
        and fitter.design().lasso.has_full_rank()
    )


def _dependence(fitter: Fitter, null: PenalizedFit, covariance: Covariance) -> float:
    """By how much dependence between rows enlarges the scores that the penalty must exceed."""
    if covariance.modelled:
        return 1.0
    working = working_at(fitter, null)
    effect = covariance.design_effect(working.design, working.residuals, fitter.sample.frequencies)
    return float(np.sqrt(max(effect, 1.0)))


def _averaged(
    initial: InitialEstimate, posterior: Posterior, sample: Sample, keep_lasso: bool
) -> InitialEstimate:
    """The mean of the supports' fits. A lasso that the user chose still gives the estimates."""
    working, supports = posterior.working, posterior.supports
    design, outcome, q = working.design, working.outcome, working.design.q
    moments = design.basis @ outcome / design.nobs
    fits = support_fits(design.lasso.with_gram(), supports, moments[q:])
    rest = design.projector.split(outcome)[1]
    rows, inverse = design.lasso.rows[fits.used], np.zeros((len(fits.used),) * 2)
    for at, block, share in zip(fits.places, fits.inverses, fits.shares, strict=True):
        inverse[at[:, None], at] += share * block
    squares = np.array([np.sum((rest - b @ rows) ** 2) for b in fits.coefficients])[fits.drawn]
    degrees = design.m - np.array([len(each) for each in supports])
    values, vectors = np.linalg.eigh(inverse)  # X' inverse X / n is the fits' mean hat matrix
    hat = (vectors * np.sqrt(values.clip(0) / design.nobs)).T @ rows
    centre, estimated = None, _estimates_noise(initial)
    df = float(degrees.mean())
    coordinates = np.append(moments[:q], np.zeros(design.p))
    coordinates[q + fits.used] = inverse @ moments[q + fits.used]
    residuals = rest - coordinates[q + fits.used] @ rows
    if initial.lasso.problem.inflates and not keep_lasso:
        scatter = squares.mean() - residuals @ residuals
        moments = moments - _inflation(working, design.nobs - df + scatter)
    if keep_lasso:
        coordinates = design.to_basis(initial.lasso.coefficients)
        scores = design.basis @ (outcome - coordinates @ design.basis) / design.nobs
        centre = OneStep(coordinates, scores * design.m / initial.df_resid)
    return replace(
        initial,
        working=working,
        correction=Averaging(supports, moments, centre),
        lasso=replace(initial.lasso, problem=posterior.problem or initial.lasso.problem),
        coordinates=coordinates
        if initial.lasso.problem.linear or keep_lasso
        else working.coordinates,
        eta=initial.eta if posterior.eta is None else posterior.eta,
        residuals=design.factor.by_row(residuals),
        dispersion=float(np.mean(squares / degrees)) if estimated else 1.0,
        pearson=posterior.pearson or initial.pearson,
        dispersion_df=df if estimated else initial.lasso.problem.informative(sample),
        hat=hat,
        saturated=posterior.saturated or (keep_lasso and initial.saturated),
    )


def _inflation(working: WorkingProblem, degrees: float) -> Vector:
    """The part of the moments that comes from fits which took so many degrees of freedom.

    Coefficients are in units of a latent noise, of which such fits have absorbed the share
    degrees / n. A search over supports takes their scatter as well as their size.
    """
    design = working.design
    fitted = design.basis @ (working.outcome - working.residuals) / design.nobs
    return fitted * (degrees / (design.nobs + degrees))


def _with_relaxed_lasso(
    fitter: Fitter, initial: InitialEstimate, covariance: Covariance
) -> InitialEstimate:
    """Lower a linear model's penalty to the supports' noise level, for the sake of prediction.

    With many strong effects the scaled lasso takes its own shrinkage for noise, and stalls.
    """
    fit = initial.lasso
    share = np.sqrt(initial.dispersion) / gradient_size(fitter.sample, fit)
    if not fit.problem.linear or share >= 1:
        return initial
    relaxed = fitter.at(replace(fit.penalty, level=fit.penalty.level * float(share)))
    degrees = degrees_of_freedom(relaxed, working_at(fitter, relaxed))
    df_resid = initial.working.design.m - degrees
    if 4 * df_resid < initial.working.design.m:  # pointwise inference would have too few
        return initial
    return replace(initial, lasso=relaxed, degrees=degrees, df_resid=df_resid)
