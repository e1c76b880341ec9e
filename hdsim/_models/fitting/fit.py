"""One fit, from a model and its options to all that its results hold.

The steps are: check the design, fit it, find the directions, form the scores, and draw.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..._core.arrays import Indices, Vector, cached_blocks
from ..._core.design.design import Design
from ..._core.errors import Diagnostic
from ..._core.inference.estimator import LinearEstimator
from ..._core.inference.resampling import errors_and_draws
from ..._core.inference.scores import Scores
from ..._core.method.singletons import effective_rows
from ..._core.pipeline import Fit, Started, debiaser_of, fitted, scores_of, started
from ..._data.columns import ColumnMap
from ..._data.dataset import Dataset
from ..._data.records import (
    FittedModel,
    Inferred,
    LassoDetails,
    NodewiseFits,
    OrderedScores,
    Report,
)
from ..._results.estimates.table import with_errors
from ..arguments.dependence import Dependence
from ..checks.data import check_memory
from ..checks.design import CheckedDesign, Task, checked_design, with_controls
from .diagnostics import fit_diagnostics


@dataclass(frozen=True)
class Scored:
    """A regression up to its scores. ``checked.columns`` says whose estimates those are."""

    checked: CheckedDesign
    fit: Fit
    scores: Scores


def fitted_model(task: Task, dependence: Dependence | None = None) -> FittedModel:
    """Fit a regression whose scores need no transformation."""
    regression = scored(task, dependence)
    return named(regression, lasso_details(regression), task.spec.dataset)


def scored(task: Task, dependence: Dependence | None = None) -> Scored:
    """Check the design, fit it and form the scores.

    In wide data a relation among columns that are far apart shows only in the nodewise regressions.
    One of its columns is then dropped, and the work starts again.
    """
    dataset, options = task.spec.dataset, task.options
    equations = task.problem.equations_of(dataset.outcome.values)
    check_memory(dataset, options.targets, options.tuning.n_boot, equations)
    checked = checked_design(task, dependence or options.dependence(dataset))
    while (fit := fit_to(checked)).relations and checked.wide:
        dropped = task.dropping(fit.relations, checked.columns, checked.dependence.dataset)
        checked = checked_design(task, checked.dependence, dropped)
    return with_scores(checked, fit)


def fit_to(checked: CheckedDesign) -> Fit:
    """The initial fit on a checked design, with the directions of the columns that it estimates."""
    columns = checked.columns
    wanted = columns.slots(np.concatenate([columns.reported, columns.inestimable]))
    with checked.named_errors():
        return fitted(start_of(checked), wanted, checked.task.options.runner)


def start_of(checked: CheckedDesign) -> Started:
    """The initial fit on a checked design."""
    with checked.named_errors():
        return started(checked.form, checked.method, checked.fitter, checked.task.options.runner)


def with_scores(checked: CheckedDesign, fit: Fit) -> Scored:
    """Form a fit's scores, and make controls of the columns that rest on one cluster."""
    columns, task = checked.columns, checked.task
    if len(empty := fit.directions.columns[abs(fit.directions.theta).sum(axis=1) == 0]):
        raise ValueError(
            f"{columns.named(empty[:1] // fit.form.equations)[0]} has no standard error: its row "
            "of the precision is zero. Use the default precision, or a smaller nodewise_penalty."
        )
    with checked.named_errors(), task.options.runner.stage("Scores"):
        scores, inestimable = scores_of(fit, columns.slots(columns.inestimable))
    slots = fit.wanted[inestimable]
    columns = with_controls(columns, slots, task.spec.dataset, task.options.targets)
    columns = replace(columns, inestimable=columns.fitted[slots])
    return Scored(replace(checked, columns=columns), fit, scores)


def named(
    regression: Scored, lasso: LassoDetails, dataset: Dataset, more: list[Diagnostic] | None = None
) -> FittedModel:
    """Turn the scores into errors and draws, for the columns of the model's ``dataset``."""
    checked, fit, scores = regression.checked, regression.fit, regression.scores
    columns = lasso.nodewise.columns
    slopes = checked.columns.reported != checked.columns.intercept
    rows = np.flatnonzero((slopes | ~slopes.any()).repeat(columns.equations))
    inferred = inferred_from(scores, checked, fit, lasso.df_resid, rows)
    estimates = with_errors(inferred.estimates, [columns.names[j] for j in columns.reported])
    assert isinstance(inferred.estimator, LinearEstimator)
    initial = lasso.initial_params[columns.reported]
    found = fit_diagnostics(checked, fit, estimates, inferred.estimator, initial)
    inferred = inferred.with_diagnostics([*found, *(more or ())])
    means, spreads = dataset.where(checked.dependence.used, "missing").moments()
    reported = checked.columns.slots(checked.columns.reported)
    parts = cached_blocks(len(reported), len(checked.order))
    carried = [effective_rows(checked.sample.columns[reported[part]]) for part in parts]
    return FittedModel(
        inferred=inferred,
        lasso=lasso,
        columns=columns,
        targeted=checked.task.options.targets is not None,
        means=means,
        spreads=spreads,
        effective_rows=np.concatenate(carried).repeat(columns.equations),
    )


def inferred_from(
    scores: Scores, checked: CheckedDesign, fit: Started, df_resid: float, slopes: Indices
) -> Inferred:
    """Errors and draws for scores on a checked design. The ``slopes`` set the degrees of t."""
    options, covariance = checked.task.options, checked.covariance
    t_degrees = covariance.t_degrees(df_resid)
    if options.use_t is None:
        df = covariance.default_degrees(df_resid, t_degrees if fit.method.normal_theory else np.inf)
    else:
        df = t_degrees if options.use_t else np.inf
    estimates, estimator = errors_and_draws(
        scores, fit.form.covariance, fit.method.resampling, df, options.runner
    )
    if options.use_t is None:
        df = fit.method.resampling.degrees(covariance, df_resid, df, estimates.sizes[slopes])
    report = Report(
        method=options.method.name,
        cov_type=checked.dependence.grouping.cov_type,
        cov_label=covariance.label,
        cov_kwds=checked.asked.keywords,
        nobs=checked.sample.nobs,
        t_degrees=t_degrees,
        left_out=checked.dependence.dataset.left_out,
    )
    return Inferred(
        report=report,
        estimates=replace(estimates, df=df),
        estimator=estimator,
        used=checked.dependence.used,
        grouping=checked.dependence.grouping,
        by_row=OrderedScores(scores.rows, checked.order),
    )


def lasso_details(regression: Scored) -> LassoDetails:
    """The initial fit and the directions, for the columns as the user gave them."""
    checked, fit = regression.checked, regression.fit
    form, initial, design, lasso = fit.form, fit.initial, fit.design, fit.initial.lasso
    dataset, columns = checked.dependence.dataset, checked.columns
    if checked.form.sample is not checked.sample:
        columns = columns.by_equation((dataset.outcome.classes or [])[-form.equations :])
    mapping = form.mapping @ form.sample.unshifting()
    params, initial_params = np.zeros((2, len(columns.names)))
    params[columns.fitted] = mapping @ lasso.coefficients
    initial_params[columns.fitted] = mapping @ initial.working.design.from_basis(
        initial.coordinates
    )
    first_equation = dataset.times(params.reshape(-1, columns.equations))[:, 0]
    eta = (first_equation + dataset.offset)[checked.order]
    absorbing = design.demeaner is not None and not form.profiled
    df_resid, df_model = form.degrees(initial.df_resid)
    return LassoDetails(
        penalty=lasso.penalty.level,
        l1_weight=checked.task.options.tuning.l1_weight,
        selected=int(np.count_nonzero(lasso.coefficients[design.q :])),
        converged=lasso.converged,
        df_resid=df_resid,
        df_model=df_model,
        scale=lasso.problem.reported_scale(initial.noise.variance),
        params=params,
        initial_params=initial_params,
        effects=_level_effects(checked, design, lasso.eta - eta) if absorbing else (),
        ancillary={**lasso.problem.ancillary(checked.sample, eta), **_free_shifts(checked, design)},
        nodewise=_nodewise_fits(checked, fit, columns),
        debiaser=debiaser_of(fit, (regression.scores.errors.reduction or design).basis),
        directions=fit.directions,
    )


def _nodewise_fits(checked: CheckedDesign, fit: Fit, columns: ColumnMap) -> NodewiseFits:
    directions, mapping = fit.directions, fit.form.mapping
    return NodewiseFits(
        columns=columns,
        positions=columns.fitted[directions.columns],
        theta=mapping[directions.columns][:, directions.columns] @ directions.theta,
        penalties=directions.penalties,
        source=directions.source,
        loadings=mapping @ fit.design.loadings(np.arange(len(columns.fitted))),
        fingerprint=checked.fingerprint,
        reusable=len(checked.fingerprint) > 0,
    )


def _level_effects(checked: CheckedDesign, design: Design, total: Vector) -> tuple[Vector, ...]:
    """Fixed effects that add up to ``total``, with NaN for the levels that were not fitted.

    Each factor but the first has its first level at zero.
    """
    assert design.demeaner is not None
    out = _by_label(
        checked, design, [part[0] for part in design.demeaner.coefficients(total[None])]
    )
    for labels, values in zip(checked.dependence.dataset.absorbed, out, strict=True):
        first = values[labels.codes.min()]
        values -= first
        out[0] += first
    return tuple(out)


def _free_shifts(checked: CheckedDesign, design: Design) -> dict[str, Vector]:
    """A change of all factors' effects, one factor after another, that moves no fitted row."""
    if design.demeaner is None or len(design.demeaner.effects.codes) < 2:
        return {}
    shifts = _by_label(checked, design, design.demeaner.effects.free_shifts())
    return {"free_shifts": np.concatenate(shifts)}


def _by_label(checked: CheckedDesign, design: Design, parts: list[Vector]) -> list[Vector]:
    """Values for each factor's fitted levels, in its labels' order and with NaN for others."""
    assert design.demeaner is not None
    absorbed, out = checked.dependence.dataset.absorbed, list[Vector]()
    for labels, codes, part in zip(absorbed, design.demeaner.effects.codes, parts, strict=True):
        out.append(np.full(len(labels.levels), np.nan))
        out[-1][labels.codes[checked.order]] = part[codes]
    return out
