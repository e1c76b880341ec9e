"""The path of every regression: an initial fit, its directions, and then scores.

Inference on those scores is the same for every model, and is in ``inference/resampling``.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from .arrays import Indices, Mask, Matrix, block_positions
from .design.design import Design
from .design.reduction import reduction_of
from .directions.cross_validation import Folds
from .directions.nodewise import Directions
from .errors import Relation, SeparationError
from .inference.scores import ErrorModel, RowScores, Scores
from .lasso.newton import Fitter
from .method.debiaser import Debiaser, WorkingOutcome
from .method.initial import InitialEstimate
from .method.method import Method
from .method.outliers import without_outliers
from .method.singletons import absorbed_errors
from .method.supports import largest_support
from .problems.problem import Parameterization
from .sample import Sample
from .solver.parallel import Runner


@dataclass(frozen=True, kw_only=True)
class Started:
    """An initial estimate, with the form and the method that gave it."""

    form: Parameterization
    method: Method
    initial: InitialEstimate
    design: Design  # of the working problem, for the columns as the user gave them


@dataclass(frozen=True, kw_only=True)
class Fit(Started):
    """An initial estimate with the directions that de-sparsify it."""

    wanted: Indices  # the data's columns whose coefficients are estimated
    needed: Indices  # the coefficients of the form's sample that those are made from
    directions: Directions

    @property
    def relations(self) -> list[Relation]:
        """Exact relations among the data's columns that the nodewise regressions came upon."""
        size = self.form.equations
        found = {}
        for relation in self.directions.relations:
            column = relation.column // size
            partners = {partner // size for partner in relation.partners} - {column}
            weights = {
                partner // size: weight
                for partner, weight in relation.weights.items()
                if (partner - relation.column) % size == 0
            }
            found[column] = Relation(column, tuple(sorted(partners)), weights)
        return list(found.values())


def started(form: Parameterization, method: Method, fitter: Fitter, runner: Runner) -> Started:
    """Find a sample's initial estimate."""
    sample, covariance = form.sample, form.covariance
    with runner.stage("Initial fit"):
        try:
            initial = method.initial_fit(fitter, covariance, runner)
        except SeparationError:
            if method.fallback is None:
                raise
            method = method.fallback
            initial = method.initial_fit(Fitter(sample, method.problem), covariance, runner)
        if marks := initial.lasso.problem.learnt_marks(sample, initial.eta):
            sample = replace(sample, marks={**sample.marks, **marks})
            form = replace(form, sample=sample)
            initial = method.initial_fit(Fitter(sample, method.problem), covariance, runner)
    design = initial.working.design.unshifted(sample.shift)
    return Started(form=form, method=method, initial=initial, design=design)


def fitted(start: Started, wanted: Indices, runner: Runner) -> Fit:
    """Find the directions that the ``wanted`` columns of the data need."""
    form, rule = start.form, start.method.directions
    needed = np.unique(form.mapping[block_positions(wanted, form.equations)].indices)
    needed = needed.astype(np.int64)
    folds = Folds(form.sample, form.covariance)
    with runner.stage("Directions"):
        directions = rule.directions(start.design, needed, form.sample.intercept, folds, runner)
    return Fit(**vars(start), wanted=wanted, needed=needed, directions=directions)


def scores_of(fit: Fit, singletons: Indices) -> tuple[Scores, Mask]:
    """The de-sparsified coefficients of the wanted columns, and which columns rest on one cluster.

    The ``singletons`` are already known to. Those columns' estimates come last in the scores.
    """
    form, initial, design = fit.form, fit.initial, fit.design
    sample, problem = form.sample, initial.lasso.problem
    linear = initial.correction.coefficients(design, fit.directions, sample.intercept)
    linear = linear.rows(np.searchsorted(fit.directions.columns, fit.needed))
    linear = problem.with_own_curvature(linear, sample, design, initial.eta)
    floors = fit.method.floors(linear, sample, fit.needed, design, initial.residuals)

    columns = fit.needed // form.equations
    alone = np.isin(columns, singletons)
    if not alone.all():
        free = fit.method.unpenalized
        alone[~alone] = absorbed_errors(
            linear.theta[~alone], sample, initial, form.covariance, free
        )
    inestimable = np.isin(fit.wanted, columns[alone])
    order = np.argsort(inestimable, kind="stable")
    weights = form.mapping[block_positions(fit.wanted[order], form.equations)][:, fit.needed]
    linear = replace(linear, floors=floors).combined(weights)
    linear = linear.straightened(
        (fit.wanted[order] == 0).repeat(form.equations) & (form.intercepts > 0)
    )

    rows = row_scores(initial, sample, initial.working.design)
    errors = replace(error_model(fit), reduction=reduction_of(design))
    marked = linear.resting_on_one_cluster(inestimable[order].repeat(form.equations))
    return Scores(marked, rows, errors), inestimable


def row_scores(initial: InitialEstimate, sample: Sample, design: Design) -> RowScores:
    """The factors of each row's scores at an initial fit, for a design under that fit's Hessian."""
    return RowScores(
        basis=design.basis,
        residuals=initial.residuals,
        frequencies=sample.frequencies,
        exact=initial.lasso.problem.exact_scores(sample, design, initial.eta),
    )


def error_model(fit: Started) -> ErrorModel:
    """What a fit knows of the errors behind its scores."""
    form, initial, design = fit.form, fit.initial, fit.design
    root = design.factor.times(np.ones(len(form.sample.y)))
    problem = initial.lasso.problem
    return ErrorModel(
        df_resid=initial.df_resid,
        noise=initial.noise,
        own_fit=initial.own_fit,
        second_variance=problem.second_variance(form.sample, initial.own_fit, initial.noise.df),
        least_noise=problem.least_working_variance(),
        root_information=root.reshape(-1, form.equations),
        typical=slice(design.q, None),
    )


def debiaser_of(fit: Started, basis: Matrix) -> Debiaser:
    """What de-sparsifies further quantities, on the design's ``basis`` in any coordinates."""
    design, initial, sample = fit.design, fit.initial, fit.form.sample
    y = initial.working.outcome
    rest = design.projector.split(y)[1]
    excess, lost = without_outliers(design, initial, sample.frequencies)
    tamed = design.projector.split(y - excess)[1]
    outcome = WorkingOutcome(
        moments=design.basis @ y / design.nobs,
        square=float(rest @ rest / design.nobs),
        winsorized_moments=design.basis @ (y - excess) / design.nobs,
        winsorized_square=float((tamed @ tamed + lost) / design.nobs),
    )
    if initial.lasso.penalty.level > 0:
        columns, residuals = design.lasso.rows, initial.working.residuals
        effect = fit.form.covariance.design_effect(columns, residuals, sample.frequencies)
        outcome = replace(outcome, effect=effect, largest=largest_support(design, effect))
    return Debiaser(
        basis=basis,
        mixing=design.mixing / design.scales,
        nobs=design.nobs,
        m=design.m,
        correction=initial.correction.without_data(),
        search=fit.method.search.on(design),
        outcome=outcome,
    )
