"""A scan, from a model and its options to its contrast."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from ..._core.arrays import TOLERANCE, identity
from ..._core.design.design import standardized
from ..._core.design.rank import absorbed_relations
from ..._core.lasso.newton import Fitter
from ..._core.pipeline import started
from ..._core.problems.gaussian import Gaussian
from ..._core.scan.errors import GaussianNoise
from ..._core.scan.scan import scanned
from ..._data.columns import constant_columns
from ..._data.records import FittedRows, OrderedScores
from ..._data.selection import ColumnIndex
from ..._messages import listed, warn
from ..._results.estimates.combiner import Combiner
from ..._results.estimates.table import EstimateTable, with_errors
from ..._results.interface.contrasts import Scan
from ..arguments.dependence import Dependence
from ..checks.data import check_memory, check_target_leakage
from ..checks.design import Task, checked_rows, covariances, without_relations
from ..checks.errors import named_errors
from .diagnostics import of_few_rows_per_level, of_initial_fit


def scan(task: Task, G: Any, ratio: str | None) -> Scan:
    """See :meth:`hdsim.DebiasedLassoModel.scan`. ``ratio`` is what exp(coefficient) is called."""
    task = replace(_narrowed(task, G), identification=None, relations=absorbed_relations)
    dataset, options = task.spec.dataset, task.options
    check_memory(dataset, None, options.tuning.n_boot)
    return Scan(_of_rows(task, options.dependence(dataset), ratio))


def _narrowed(task: Task, G: Any) -> Task:
    """The task without the penalized columns that ``G`` leaves out."""
    spec, dataset = task.spec, task.spec.dataset
    if G is None:
        return task
    constants = constant_columns(dataset.exog)
    reasons = {
        **dict.fromkeys(spec.unpenalized.tolist(), "is unpenalized, and so is in every regression"),
        **dict.fromkeys(constants.tolist(), "is constant"),
    }
    chosen = ColumnIndex(dataset.names, dataset.coding, reasons).select(G, "G")
    kept = np.concatenate([np.sort(np.array(list(reasons), dtype=np.int64)), chosen])
    narrow = dataset.with_columns(dataset.columns(kept), [dataset.names[j] for j in kept])
    free = np.flatnonzero(np.isin(kept, spec.unpenalized))
    return replace(task, spec=replace(spec, dataset=narrow, unpenalized=free))


def _of_rows(task: Task, dependence: Dependence, ratio: str | None) -> Combiner:
    options, problem, outcome_type = task.options, task.problem, task.outcome_type
    dependence, notes = checked_rows(task, dependence)
    dataset = dependence.dataset
    notes += outcome_type.warnings(dataset)
    order, columns, sample, design = without_relations(task, dependence, {})
    if not sample.p:
        raise ValueError(
            "There is nothing to scan: no penalized column varies beside the unpenalized ones. "
            "Leave the columns to scan out of unpenalized."
        )
    if (separated := problem.separated_rows(sample, sample.q)).any():
        kept = ~np.isin(np.arange(len(order)), order[separated])
        return _of_rows(task, dependence.where(kept, "separated"), ratio)

    covariance = covariances(task, dependence, order, sample)[1]
    alone, free = sample.only(np.arange(sample.q)), design.only(np.arange(0))
    check_target_leakage(columns, alone, free, dataset, problem, covariance, outcome_type.noun)
    form = problem.parameterized(alone, covariance)
    method = options.method.chosen(form, free, options.tuning)
    with named_errors(columns, dataset, order, outcome_type):
        start = started(form, method, Fitter(form.sample, method.problem), options.runner)
    sample = replace(sample, marks=start.form.sample.marks)
    spreads = design.sizes
    if type(problem) is not Gaussian:
        del design  # which is as large as the data
        design = standardized(sample, start.initial.working.design.factor)

    df_resid = design.m - 1
    t_degrees = covariance.t_degrees(df_resid)
    df = covariance.default_degrees(df_resid, t_degrees if method.normal_theory else np.inf)
    df = covariance.effective_degrees(df, df_resid, np.full(1, np.inf))
    draws = GaussianNoise(options.tuning.n_boot, options.tuning.seed, df)
    with options.runner.stage("Scan"):
        found = scanned(start, sample, design, draws, options.runner)
    names = [columns.names[j] for j in columns.fitted[sample.q :]]
    if exact := [names[j] for j in np.flatnonzero(~(found.left > TOLERANCE**2))]:
        raise ValueError(
            f"The {outcome_type.noun} {dataset.outcome.name} is an exact function of "
            f"{listed(exact)} and any unpenalized columns, so there is no noise to base inference "
            "on. If it has leaked into the regressors, leave those columns out."
        )
    if options.use_t is not None:
        df = t_degrees if options.use_t else np.inf
    estimator = found.estimator
    with options.runner.stage("Draws"):
        estimates = estimator.bootstrap.estimates(estimator.linear, df, options.runner)

    notes += columns.notes(outcome_type.nuisance)
    notes += [
        f"Without the scanned columns: {x}" for x in of_initial_fit(start, sample, covariance)
    ]
    for note in notes + [each.text for each in of_few_rows_per_level(start, sample, estimates)]:
        warn(note)
    table = EstimateTable.of(with_errors(estimates, names), names, sample.nobs)
    return Combiner(
        table=replace(table, noun="column", ratio=ratio, spreads=spreads),
        estimator=estimator,
        weights=identity(len(names)),
        constants=np.zeros(len(names)),
        t_degrees=t_degrees,
        facts=[
            ("Dep. Variable:", dataset.outcome.name),
            ("No. Observations:", f"{sample.nobs:.10g}"),
            ("Unpenalized:", str(sample.q)),
            *(("Absorbed:", each.name) for each in dataset.absorbed),
            ("Covariance Type:", covariance.label),
        ],
        runner=options.runner,
        rows=FittedRows(dataset, dependence.grouping, OrderedScores(found.rows, order)),
    )
