"""One fit, from a model and its options to all that its results hold."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import sparse

from .._core.arrays import Sparse, Vector, cached_blocks, unit_rows
from .._core.design import Design
from .._core.errors import Concern, Diagnostic
from .._core.inference.influence import Influence
from .._core.method.directions import DirectionRule, KnownDirections, UserTheta
from .._core.method.singletons import effective_rows
from .._core.pipeline import Fit, debiased_fit
from .._core.problems.problem import Problem
from .._data.columns import ColumnMap
from .._data.records import FitReport, FittedModel, NodewiseFits, Specification
from .._data.selection import ColumnIndex
from .._messages import listed
from .._results.estimate_table import sound
from .checks import check_memory
from .dependence import Dependence
from .design_check import CheckedDesign, checked_design, with_controls
from .diagnostics import fit_diagnostics
from .layers import layered_fit
from .options import Options
from .ready_made import fingerprint, reused_directions, users_theta


def fitted_model(
    spec: Specification, problem: Problem, options: Options, dependence: Dependence | None = None
) -> FittedModel:
    """Check the design, run the pipeline, and put names to what it found."""
    check_memory(spec.dataset, options.targets, options.tuning.n_boot)
    layered = problem.classes == "unordered"
    if layered and options.ready_made is not None:
        raise ValueError("A multinomial model takes no ready-made precision. Leave it out.")

    def fitted(distant: bool) -> FittedModel:
        checked = checked_design(spec, problem, options, dependence, distant=distant)
        return _layered_model(checked, options) if layered else _plain_model(checked, options)

    # Weights keep a relation among columns, so a GLM's own directions may show that it has none.
    rule = options.tuning.directions or options.method.default_directions
    if not problem.linear and rule.meets_relations:
        model = fitted(distant=False)
        if not (model.directions and model.directions.relations):
            return model
    return fitted(distant=True)


def _plain_model(checked: CheckedDesign, options: Options) -> FittedModel:
    problem = checked.fitter.problem
    columns, sample, dataset = checked.columns, checked.sample, checked.dependence.dataset
    mark = np.zeros(0)
    if problem.linear:
        mark = fingerprint(checked.fitter.design().unshifted(sample.shift), checked.dropped_columns)
    tuning = replace(options.tuning, directions=_direction_rule(checked, options, mark))
    unseen = columns.slots(columns.unseen).tolist()
    wanted = columns.slots(np.concatenate([columns.reported, columns.unseen]))
    with checked.named_errors():
        fit = debiased_fit(
            checked.fitter,
            wanted,
            checked.covariance,
            options.method,
            tuning,
            options.runner,
            unseen,
        )
    columns = with_controls(columns, fit.unseen, dataset, options.targets)
    columns = replace(columns, unseen=columns.fitted[fit.unseen])
    unshifting = sparse.csr_array(sparse.identity(len(columns.fitted)))
    shifts = unit_rows(np.zeros(1, dtype=np.int64), len(columns.fitted)).T @ sparse.csr_array(
        sample.shift[None]
    )
    checked = replace(checked, columns=columns)
    loadings = fit.design.loadings(np.arange(len(columns.fitted)))
    return _named(fit, checked, options, columns, unshifting - shifts, loadings, mark)


def _layered_model(checked: CheckedDesign, options: Options) -> FittedModel:
    with checked.named_errors():
        fit, mapping = layered_fit(checked, options)
    dataset = checked.dependence.dataset
    checked = replace(
        checked, columns=with_controls(checked.columns, fit.unseen, dataset, options.targets)
    )
    columns = checked.columns.layered((dataset.outcome.classes or [])[1:])
    loadings = mapping @ fit.design.loadings(np.arange(len(columns.fitted)))
    return _named(fit, checked, options, columns, mapping, loadings, np.zeros(0))


def _direction_rule(checked: CheckedDesign, options: Options, mark: Vector) -> DirectionRule | None:
    given = options.ready_made
    if isinstance(given, NodewiseFits):
        return KnownDirections(reused_directions(given, checked.columns, mark))
    if given is not None:
        return UserTheta(users_theta(given, checked.columns))
    if checked.directions is not None:
        return KnownDirections(checked.directions)
    return options.tuning.directions


def _named(
    fit: Fit,
    checked: CheckedDesign,
    options: Options,
    columns: ColumnMap,
    mapping: Sparse,
    loadings: Sparse,
    mark: Vector,
) -> FittedModel:
    """``mapping`` takes coefficients of the sample's columns to the user's."""
    sample, dataset, lasso = checked.sample, checked.dependence.dataset, fit.initial.lasso
    coefficients, initial = np.zeros((2, len(columns.names)))
    coefficients[columns.fitted] = mapping @ lasso.coefficients
    initial[columns.fitted] = mapping @ fit.initial.working.design.from_basis(
        fit.initial.coordinates
    )
    eta = dataset.times(coefficients.reshape(-1, columns.layers))[:, 0] + dataset.offset
    effects: tuple[Vector, ...] = ()
    if dataset.absorbed and not lasso.problem.profiled:
        effects = _level_effects(checked, fit.design, lasso.eta - eta[checked.order])
        eta[checked.order] = lasso.eta
    means, spreads = dataset.moments()
    parts = cached_blocks(len(fit.reported), len(sample.y))
    return FittedModel(
        report=_report(fit, checked, options),
        columns=columns,
        estimates=sound(fit.estimates, [columns.names[j] for j in columns.reported]),
        estimator=fit.estimator,
        nodewise=NodewiseFits(
            columns=columns,
            positions=columns.fitted[fit.directions.columns],
            theta=fit.directions.theta,
            penalties=fit.directions.penalties,
            source=fit.directions.source,
            loadings=loadings,
            fingerprint=mark,
            reusable=lasso.problem.linear,
        ),
        lasso_params=coefficients,
        means=means,
        spreads=spreads,
        effective_rows=np.concatenate(
            [effective_rows(sample.columns[fit.reported[part]]) for part in parts]
        ).repeat(columns.layers),
        mixing=fit.design.mixing / fit.design.scales,
        rows=checked.dependence.used,
        eta=eta,
        effects=effects,
        influence=Influence(fit.design.basis, fit.initial.residuals, checked.order),
        initial_params=initial,
        ancillary=lasso.problem.ancillary(sample, eta[checked.order]),
        directions=fit.directions,
        grouping=checked.dependence.grouping,
    )


def _level_effects(checked: CheckedDesign, design: Design, total: Vector) -> tuple[Vector, ...]:
    """Effects that add up to ``total``, with NaN for the levels that were not fitted.

    Each factor but the first has its first level at zero.
    """
    assert design.demeaner is not None
    absorbed, order, out = checked.dependence.dataset.absorbed, checked.order, list[Vector]()
    parts = design.demeaner.coefficients(total[None])
    for labels, codes, (part,) in zip(absorbed, design.demeaner.effects.codes, parts, strict=True):
        out.append(np.full(len(labels.levels), np.nan))
        out[-1][labels.codes[order]] = part[codes]
        first = out[-1][labels.codes.min()]
        out[-1] -= first
        out[0] += first
    return tuple(out)


def _report(fit: Fit, checked: CheckedDesign, options: Options) -> FitReport:
    initial, lasso, sample = fit.initial, fit.initial.lasso, checked.sample
    diagnostics = [Diagnostic(Concern.DATA, text) for text in checked.warnings]
    if options.targets is not None:
        dataset, columns = checked.dependence.dataset, checked.columns
        asked = ColumnIndex(dataset.names, dataset.coding).select(options.targets, "targets")
        if lost := [dataset.names[j] for j in columns.controls if j in asked]:
            text = (
                f"Some targets are not reported: {listed(lost, 3)}. Given the other columns each "
                "rests on one cluster or row, and so has no robust standard error."
            )
            diagnostics.append(Diagnostic(Concern.DATA, text))
    diagnostics += fit_diagnostics(fit, sample, checked.columns, checked.covariance)
    if checked.asked.modelled and not checked.covariance.modelled:
        note = "Standard errors are of the sandwich kind, as this method has them for this loss."
        diagnostics.append(Diagnostic(Concern.NOTE, note))
    return FitReport(
        method=options.method.name,
        penalty=lasso.penalty.level,
        l1_weight=options.tuning.l1_weight,
        cov_type=checked.dependence.grouping.cov_type,
        cov_label=checked.asked.label,
        cov_kwds=checked.asked.keywords,
        nobs=sample.nobs,
        df_resid=initial.df_resid,
        t_degrees=checked.covariance.t_degrees(initial.df_resid / fit.sample.layers),
        scale=lasso.problem.reported_scale(initial.dispersion),
        converged=lasso.converged,
        selected=int(np.count_nonzero(lasso.coefficients[fit.sample.q :])),
        left_out=checked.dependence.dataset.left_out,
        targeted=options.targets is not None,
        diagnostics=diagnostics,
    )
