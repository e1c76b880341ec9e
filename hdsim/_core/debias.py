"""The pipeline: first fit, directions and replicates, for every loss, method and covariance."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from . import bootstrap
from .arrays import Indices, Matrix, Sparse, Vector
from .attenuation import lengthened
from .covariance import Covariance, Dependence, Explicit, Sandwich, Spherical, Windows
from .design import Design, Sample
from .estimator import Estimator, Replicates
from .first_fit import first_fit, is_informative, slopes
from .losses import Family, Gaussian, Huber, Loss
from .newton import FirstFit, Fitter
from .nodewise import Bounded, Directions, Nodewise, Rule, Source, directions, leak_bound
from .parallel import Runner
from .plan import Method, Plan, Program, Tuning
from .reduction import reduction
from .refits import Studentizer, refit_replicates
from .tuning import FOLDS, cross_validated_nodewise_penalty
from .working import WorkingProblem, working_problem
from .world import bootstrap_world

# Rows a column from which a sandwich is accurate. At 2 rows a column, simultaneous HC0 intervals
# cover a quarter of the time unless the draws repeat the fit and its sandwich.
_SANDWICH_ROWS = 100
# With fewer clusters than this, pointwise inference uses the t law.
FEW_CLUSTERS = 15


@dataclass(frozen=True)
class Fit:
    """The result of the pipeline."""

    first: FirstFit
    design: Design  # of the working problem, for the columns as the user gave them
    residuals: Vector  # of the working problem
    estimator: Estimator
    directions: Directions  # as the design alone gives them
    theta: Sparse  # as they are used
    degrees: float
    pearson: float  # the residuals' sum of squares over d, each standardised by the family


def debiased_fit(fitter: Fitter, loss: Loss, reported: Indices, plan: Plan, runner: Runner) -> Fit:
    """Fit, and prepare inference on the ``reported`` columns, which are in rising order."""
    sample = fitter.sample
    windows = sandwich_windows(len(sample.y), loss, plan.method, plan.dependence)
    first = first_fit(fitter, loss, plan, runner)
    problem = working_problem(fitter, first, expected=windows is None)
    if problem.df_resid < 1 - 1e-9:
        raise ValueError(
            f"The fit uses {sample.nobs - problem.df_resid:g} coefficients for {sample.nobs:g} "
            "observations, which leaves nothing to estimate the noise from. Use a larger penalty "
            "or fewer unpenalized columns."
        )
    design = problem.design.unshifted(sample.shift)
    design.lasso.with_gram()
    found = _directions(sample, design, reported, first, plan, runner)
    exact = found.source is Source.LEAST_SQUARES
    corrected = plan.calibrated and not exact and first.penalty.level > 0
    correction = design.m / problem.df_resid if corrected else 1.0
    pearson = _pearson(sample, problem)

    covariance: Covariance
    if windows is None:
        known = isinstance(loss, Family) and not loss.has_dispersion
        covariance = Spherical(float(np.sqrt(correction * (1.0 if known else pearson))))
    else:
        size = correction * np.sqrt(plan.dependence.correction(sample.nobs, problem.df_resid))
        covariance = Sandwich(float(size), windows, problem.residuals, sample.frequencies)
    setting = _Setting(sample, problem, plan, covariance, correction, pearson, exact)
    estimator = _estimator(setting, runner)
    theta = found.theta
    if corrected and plan.penalty is Tuning.AUTO and found.source is Source.NODEWISE:
        theta = lengthened(theta, reported, replace(problem, design=design), sample.intercept)
    return Fit(first, design, problem.residuals, estimator, found, theta, problem.degrees, pearson)


def sandwich_windows(n: int, loss: Loss, method: Method, dependence: Dependence) -> Windows | None:
    """The sandwich's windows, or None where the model's own variance is used.

    Section 4 is a sandwich whatever was asked for. So is a user's loss, which need not be a
    likelihood.
    """
    modelled = isinstance(loss, Family | Huber if method is Method.CALIBRATED else Gaussian)
    return Windows.of_rows(n) if dependence.windows is None and not modelled else dependence.windows


def _pearson(sample: Sample, problem: WorkingProblem) -> float:
    loss, eta = problem.fit.loss, problem.fit.eta
    if isinstance(loss, Huber):
        return float(problem.residuals @ problem.residuals / problem.df_resid)
    squares = loss.gradient(sample.y, eta) ** 2
    if isinstance(loss, Family):
        squares = squares / np.maximum(loss.information(eta), np.finfo(float).tiny ** 0.5)
    return float(sample.weights @ squares / problem.df_resid)


def _directions(
    sample: Sample, design: Design, reported: Indices, first: FirstFit, plan: Plan, runner: Runner
) -> Directions:
    if isinstance(plan.precision, Directions):
        return plan.precision
    if isinstance(plan.precision, np.ndarray):
        free, penalized = plan.precision[:, : design.q], plan.precision[:, design.q :]
        theta = np.hstack(
            [free @ design.triangle.T + penalized @ design.mixing.T, penalized * design.scales]
        )
        return Directions(sparse.csr_array(theta), np.zeros(len(reported)), Source.USER)
    return directions(
        design, reported, _rule(design, first, plan, runner), sample.intercept, runner
    )


def bounded_rule(p: int, rows: int, m: float) -> Bounded:
    """The default's directions: leaks of chance size, on half of the degrees of freedom at most."""
    return Bounded(leak_bound(p, m), int(min(m, rows) // 2))


def _rule(design: Design, first: FirstFit, plan: Plan, runner: Runner) -> Rule:
    chosen, n = plan.nodewise_penalty, design.lasso.n
    if plan.precision is Program.JAVANMARD_MONTANARI:
        if isinstance(chosen, float):
            return Bounded(chosen, n, exact=False)
        return replace(bounded_rule(design.p, n, design.m), exact=False)
    if isinstance(chosen, float):
        return Nodewise(chosen)
    if chosen is Tuning.AUTO and first.penalty.level == 0:
        return Nodewise(0.0)  # the estimate is the unpenalised one, so its errors must be too
    if chosen is Tuning.AUTO and plan.calibrated:
        return bounded_rule(design.p, n, design.m)
    folds = plan.dependence.folds(n, FOLDS)
    return Nodewise(cross_validated_nodewise_penalty(design.lasso, folds, runner))


@dataclass(frozen=True)
class _Setting:
    """What decides the kind of draws."""

    sample: Sample
    problem: WorkingProblem
    plan: Plan
    covariance: Covariance
    correction: float
    pearson: float
    exact: bool  # whether the directions are those of least squares

    @property
    def unpenalized(self) -> bool:
        return self.exact and self.problem.fit.penalty.level == 0

    @property
    def small_sandwich(self) -> bool:
        few_rows = self.sample.nobs < _SANDWICH_ROWS * slopes(self.sample)
        return isinstance(self.covariance, Sandwich) and few_rows

    @property
    def refitted(self) -> bool:
        classical = self.unpenalized and is_informative(self.sample, self.problem.fit.loss)
        return self.plan.calibrated and (self.small_sandwich or not classical)

    @property
    def ordinary_least_squares(self) -> bool:
        linear = isinstance(self.problem.fit.loss, Gaussian)
        return linear and self.unpenalized and isinstance(self.covariance, Spherical)

    @property
    def df(self) -> float:
        """Degrees of freedom of pointwise inference."""
        clusters, use_t = self.plan.dependence.clusters, self.plan.use_t
        if use_t is None:
            use_t = self.ordinary_least_squares or (clusters or FEW_CLUSTERS) < FEW_CLUSTERS
        if not use_t:
            return np.inf
        return float(clusters - 1 if clusters else self.problem.df_resid)


def _estimator(setting: _Setting, runner: Runner) -> Estimator:
    problem, design = setting.problem, setting.problem.design
    basis, covariance = design.basis, setting.covariance
    reduce: Callable[[Matrix], Matrix] = np.asarray
    # A draw's own sandwich needs its residuals row by row; all else needs only inner products.
    resandwich = setting.refitted and setting.small_sandwich
    if basis.shape[1] > 2 * len(basis) and not resandwich:
        reduce = frame = reduction(design)
        basis, covariance = frame.basis, frame.covariance(covariance)
    if setting.refitted:
        replicates = _refits(setting, resandwich, reduce, runner)
    elif setting.plan.method is Method.EMPIRICAL:
        replicates = _empirical(setting, reduce)
    else:
        replicates = _gaussian(setting, covariance, basis.shape[1])
    residuals = reduce(setting.correction * problem.residuals)
    return Estimator(
        basis, design.nobs, problem.coordinates, residuals, covariance, replicates, setting.df
    )


def _refits(
    setting: _Setting, resandwich: bool, reduce: Callable[[Matrix], Matrix], runner: Runner
) -> Replicates:
    sample, plan, loss = setting.sample, setting.plan, setting.problem.fit.loss
    modelled = isinstance(setting.covariance, Spherical)
    estimated = modelled and not (isinstance(loss, Family) and not loss.has_dispersion)
    dispersion = setting.pearson if estimated else 1.0
    corrected = not setting.exact and setting.problem.fit.penalty.level > 0
    world, draws = bootstrap_world(
        sample, setting.problem, setting.covariance, setting.pearson, corrected
    )
    scatter = dispersion * max(sample.nobs - len(sample.y), 0.0)
    growth = resandwich * setting.correction**2 * world.design.m / setting.problem.df_resid
    studentizer = Studentizer(
        setting.correction, dispersion if estimated else None, scatter, growth
    )
    return refit_replicates(world, draws, studentizer, plan.n_boot, plan.seed, runner, reduce)


def _empirical(setting: _Setting, reduce: Callable[[Matrix], Matrix]) -> Replicates:
    sample, covariance, plan = setting.sample, setting.covariance, setting.plan
    by_row = not isinstance(covariance, Sandwich) or (
        covariance.windows.single_rows and not covariance.windows.clustered
    )
    multipliers = bootstrap.Resampled(sample.frequencies if by_row else None, sample.q > 0)
    return bootstrap.linear_replicates(
        covariance, multipliers, len(sample.y), plan.n_boot, plan.seed, reduce
    )


def _gaussian(setting: _Setting, covariance: Covariance, n: int) -> Replicates:
    plan, clusters = setting.plan, setting.plan.dependence.clusters
    if plan.calibrated and clusters and isinstance(covariance, Explicit):
        return bootstrap.rotation_replicates(covariance, clusters, plan.n_boot, plan.seed)
    known = bootstrap.linear_replicates(covariance, bootstrap.gaussian, n, plan.n_boot, plan.seed)
    if plan.calibrated and setting.ordinary_least_squares:
        return bootstrap.student_replicates(known, setting.problem.df_resid, plan.seed)
    return known
