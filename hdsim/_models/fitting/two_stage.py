"""Instruments by the one pipeline: an index of them stands in for each endogenous column.

With u the direction of that index among the controls, the estimate solves u'(y - D b) = 0.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from ..._core.arrays import Indices, Matrix, Vector, times
from ..._core.covariances.covariance import Covariance
from ..._core.directions.rules import KnownDirections
from ..._core.errors import Diagnostic, Topic
from ..._core.inference.instruments import conditional_strength, instrumented
from ..._core.lasso.newton import Fitter
from ..._core.lasso.penalty import FixedPenalty
from ..._core.method.method import ROWS_PER_COLUMN
from ..._data.columns import ColumnMap, constant_columns, find_intercept
from ..._data.dataset import Instruments
from ..._data.outcome import Outcome
from ..._data.records import FittedModel
from ..._data.selection import Positions
from ..._messages import counted, listed
from ..checks.data import check_target_leakage
from ..checks.design import Task, checked_design
from ..checks.identification import OF_INSTRUMENTS, UnidentifiedError
from .fit import Scored, fit_to, lasso_details, named, scored, with_scores

# Staiger and Stock's (1997) rule of thumb.
_WEAK = 10
# Where none is selected, an index still needs some: this share of the best ones' own slopes.
_FALLBACK = 1e-3


@dataclass(frozen=True, kw_only=True)
class _FirstStage:
    """The regression of one endogenous column on the controls and the instruments."""

    slopes: Vector  # of the instruments
    used: int
    chance: float  # the size that its chi-squared would have if the instruments were noise
    residuals: Vector  # in the order of the data
    df: float
    order: Indices
    covariance: Covariance
    frequencies: Vector  # in that order
    warnings: list[str]


def check_enough(instruments: Instruments, count: int) -> None:
    """Refuse fewer instruments than endogenous columns."""
    if count < len(instruments.endogenous):
        raise ValueError(
            f"There are too few instruments: {count} for "
            f"{counted(len(instruments.endogenous), 'endogenous column')}, not counting those "
            "that are constant or repeat others. Each needs one of its own."
        )


def two_stage_fit(task: Task) -> FittedModel:
    """Solve for the effect twice: the second time on the outcome less the first solution's part."""
    spec, options = task.spec, task.options
    dataset, instruments = spec.dataset, spec.dataset.instruments
    assert instruments is not None
    if options.ready_made is not None:
        raise ValueError("A model with instruments takes no ready-made precision. Leave it out.")
    endogenous = instruments.endogenous
    targets = np.append(task.targets, np.setdiff1d(endogenous, task.targets))
    regressors = dataset.columns(endogenous)
    try:
        stages = [_first_stage(task, j) for j in endogenous.tolist()]
        indexes = instruments.matrix @ np.column_stack([stage.slopes for stage in stages])
        if dataset.absorbed or find_intercept(dataset.matrix) is not None:
            indexes -= indexes.mean(axis=0)
        first = scored(_second_stage(task, indexes, targets))
    except UnidentifiedError as error:
        if error.targets in {dataset.names[j] for j in np.setdiff1d(targets, endogenous)}:
            raise
        raise ValueError(
            f"The instrument {error.targets} adds nothing: {error.controls} reproduce it exactly, "
            "so the effect is not identified by it. Leave out the instrument, or those controls."
        ) from None
    solved = _solved(first, endogenous, regressors, np.zeros(len(endogenous)))
    start = solved.scores.estimates.values[_rows_of(endogenous, solved.checked.columns)]
    second = _solved(_less(first, regressors @ start), endogenous, regressors, start)

    ancillary, diagnostics = _strength(second, stages, endogenous)
    lasso = lasso_details(second)
    params = lasso.params.copy()
    params[endogenous] = start
    lasso = replace(
        lasso,
        params=params,
        initial_params=params,
        ancillary=ancillary,
        nodewise=replace(lasso.nodewise, reusable=False),
    )
    return named(second, lasso, dataset, diagnostics)


def _first_stage(task: Task, column: int) -> _FirstStage:
    """Instruments are all kept if they are few, and are otherwise selected."""
    spec, options = task.spec, task.options
    dataset, instruments = spec.dataset, spec.dataset.instruments
    assert instruments is not None
    controls = np.setdiff1d(np.arange(len(dataset.names)), instruments.endogenous)
    count = len(instruments.names)
    own = len(controls) + np.arange(count)
    few = count <= max(dataset.frequencies.sum() / ROWS_PER_COLUMN, len(instruments.endogenous))
    few = few or options.tuning.penalty == FixedPenalty(0.0)
    data = dataset.with_columns(
        np.hstack([dataset.columns(controls), instruments.matrix]),
        [*(dataset.names[j] for j in controls), *instruments.names],
    )
    if len(constant := constant_columns(instruments.matrix)):
        raise ValueError(
            f"The instrument {instruments.names[constant[0]]} is constant. Leave it out."
        )
    outcome = Outcome(
        f"{dataset.names[column]} of the first stage", dataset.columns([column])[:, 0]
    )
    free = np.append(np.flatnonzero(np.isin(controls, spec.unpenalized)), own if few else own[:0])
    tuning = options.tuning
    if isinstance(tuning.penalty, FixedPenalty) and tuning.penalty.level > 0:  # in the units of y
        tuning = replace(tuning, penalty=None)
    data = replace(data, outcome=outcome, notes=())
    stage = replace(
        task,
        spec=replace(spec, dataset=data, unpenalized=free),
        options=replace(options, targets=Positions(own.tolist()), tuning=tuning),
        identification=OF_INSTRUMENTS,
    )
    checked = checked_design(stage, options.dependence(data))
    with checked.named_errors(), options.runner.stage("First stage"):
        initial = checked.method.initial_fit(checked.fitter, checked.covariance, options.runner)
    design, slots = initial.working.design, np.flatnonzero(checked.columns.fitted >= len(controls))
    check_enough(instruments, len(slots))
    found = design.from_basis(initial.coordinates)[slots]
    used = len(slots)
    chance = len(slots) - len(instruments.endogenous) + 1.0
    if not few:
        sizes = design.scales[slots - design.q]
        scores = design.basis[slots] @ initial.residuals / design.nobs
        strengths = np.abs(found * sizes + scores) * np.sqrt(design.nobs / initial.noise.variance)
        # One that got in by chance would bias the estimate towards least squares. This is the level
        # of Belloni, Chen, Chernozhukov and Hansen (2012).
        clear = strengths > -1.1 * special.ndtri(0.05 / (len(slots) * np.log(design.nobs)))
        found = found * clear if clear.any() else found
        used = int(clear.sum())
        chance = max(used, 1) + 2 * np.log(len(slots))
        best = np.argsort(-np.abs(scores))[: len(instruments.endogenous)]
        found[best] += _FALLBACK * scores[best] / sizes[best]
    slopes = np.zeros(count)
    residuals = np.empty(len(checked.order))
    slopes[checked.columns.fitted[slots] - len(controls)] = found
    residuals[checked.order] = initial.residuals
    lost = {j: why for j, why in checked.columns.dropped.items() if j >= len(controls)}
    return _FirstStage(
        slopes=slopes,
        used=used,
        chance=chance,
        residuals=residuals,
        df=initial.df_resid,
        order=checked.order,
        covariance=checked.covariance,
        frequencies=checked.sample.frequencies,
        warnings=replace(checked.columns, dropped=lost).notes(),
    )


def _rows_of(endogenous: Indices, columns: ColumnMap) -> Indices:
    """The rows of the endogenous columns among the reported ones, or an error if one has none."""
    reported = columns.reported.tolist()
    for j in (j for j in endogenous.tolist() if j not in reported):
        raise ValueError(
            f"The effect of {columns.names[j]} is not identified: the part of it that the "
            f"instruments predict {columns.unavailable()[j]}. Use other instruments."
        )
    return np.array([reported.index(j) for j in endogenous.tolist()])


def _second_stage(task: Task, indexes: Matrix, targets: Indices) -> Task:
    """The regression of the outcome on the controls, with an index for each endogenous column."""
    spec, dataset = task.spec, task.spec.dataset
    assert dataset.instruments is not None
    endogenous = dataset.instruments.endogenous
    matrix = dataset.matrix.copy(order="K")
    matrix[:, endogenous] = indexes
    free = np.union1d(spec.unpenalized, endogenous)
    return replace(
        task,
        spec=replace(spec, dataset=replace(dataset, matrix=matrix), unpenalized=free),
        options=replace(task.options, targets=Positions(targets.tolist())),
    )


def _less(regression: Scored, offset: Vector) -> Scored:
    """A second stage once more, on its outcome less an offset. The directions stay as they are."""
    checked, fit = regression.checked, regression.fit
    dependence, problem = checked.dependence, checked.method.problem
    extras = {**dependence.dataset.extras, "offset": offset[dependence.used]}
    dataset = replace(dependence.dataset, extras=extras)
    sample = replace(checked.sample, offset=dataset.offset[checked.order])
    design = checked.fitter.design()
    check_target_leakage(checked.columns, sample, design, dataset, problem, checked.covariance)
    checked = replace(
        checked,
        dependence=replace(dependence, dataset=dataset),
        sample=sample,
        form=replace(checked.form, sample=sample),
        method=replace(checked.method, directions=KnownDirections(fit.directions)),
        fitter=Fitter(sample, problem, design),
    )
    return with_scores(checked, fit_to(checked))


def _solved(regression: Scored, endogenous: Indices, regressors: Matrix, start: Vector) -> Scored:
    """The scores of the instrumented estimates, from those of a second stage on y - D start."""
    checked = regression.checked
    weighted = regression.fit.design.factor.times(
        regressors[checked.dependence.used][checked.order].T
    )
    rows = _rows_of(endogenous, checked.columns)
    return replace(regression, scores=instrumented(regression.scores, rows, weighted, start))


def _strength(
    regression: Scored, stages: list[_FirstStage], endogenous: Indices
) -> tuple[dict[str, Vector], list[Diagnostic]]:
    """The strength of each endogenous column's instruments, and the warnings about them."""
    checked, scores = regression.checked, regression.scores
    names = [checked.columns.names[j] for j in endogenous]
    theta = scores.estimates.theta[_rows_of(endogenous, checked.columns)]
    directions = np.empty((len(stages), len(checked.order)))
    directions[:, checked.order] = times(theta, scores.rows.basis) / scores.rows.nobs
    residuals = np.array([stage.residuals for stage in stages])
    strengths, shares = np.empty((2, len(stages)))
    for j, stage in enumerate(stages):
        ordered = (directions[:, stage.order], residuals[:, stage.order])
        found = conditional_strength(*ordered, j, stage.covariance, stage.frequencies, stage.df)
        strengths[j] = found[0] / stage.chance
        shares[j] = found[1]
    diagnostics = [Diagnostic(Topic.DATA, text) for text in stages[0].warnings]
    if weak := [
        f"{f:.1f} for {name}" for name, f in zip(names, strengths, strict=True) if f < _WEAK
    ]:
        text = (
            f"The instruments are weak: the first stage's F is {listed(weak)}, below {_WEAK}. The "
            "estimate is then biased and its interval may miss. Use anderson_rubin()."
        )
        diagnostics.append(Diagnostic(Topic.FIT, text))
    used = np.array([float(stage.used) for stage in stages])
    ancillary = {"f_statistic": strengths, "partial_rsquared": shares, "n_instruments": used}
    return ancillary, diagnostics
