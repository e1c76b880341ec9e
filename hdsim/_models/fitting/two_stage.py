"""Instruments by the one pipeline: an index of them stands in for each endogenous column.

With u the direction of that index among the controls, the estimate solves u'(y - D b) = 0.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ..._core.arrays import Indices, Matrix, Vector, times
from ..._core.directions.rules import KnownDirections
from ..._core.errors import Diagnostic, Topic
from ..._core.inference.instruments import as_k_class, instrumented, k_class_map, rescaled
from ..._core.lasso.newton import Fitter
from ..._core.method.first_stage import FirstStage
from ..._core.method.jackknife import Jackknife
from ..._core.method.method import Calibrated
from ..._data.columns import ColumnMap, find_intercept
from ..._data.records import FittedModel
from ..._data.selection import EmptySelectionError, Positions
from ..._messages import listed
from ..checks.data import check_target_leakage
from ..checks.design import Task
from ..checks.identification import UnidentifiedError
from .first_stage import (
    Stage,
    first_stage,
    instruments_of,
    kept_columns,
    least_squares_stage,
    strength_of,
)
from .fit import Scored, fit_to, lasso_details, named, scored, with_scores

# Staiger and Stock's (1997) rule of thumb.
WEAK = 10
# A bias of so many standard errors makes a 95% interval cover 94% of the time.
_TOLERATED_BIAS = 0.3


@dataclass(frozen=True)
class _SecondStage:
    """The regression of y - D ``start`` on an index for each endogenous column and the controls."""

    regression: Scored
    endogenous: Indices
    regressors: Matrix  # D
    start: Vector

    @classmethod
    def on(cls, task: Task, indexes: Matrix) -> Self:
        """The regression of the outcome itself, on these ``indexes``."""
        dataset = task.spec.dataset
        endogenous = instruments_of(dataset).endogenous
        regression = scored(_with_indexes(task, indexes))
        return cls(regression, endogenous, dataset.columns(endogenous), np.zeros(len(endogenous)))

    @property
    def rows(self) -> Indices:
        """Those of the endogenous columns among the estimates."""
        return _rows_of(self.endogenous, self.regression.checked.columns)

    def weighted(self, columns: Matrix) -> Matrix:
        """Columns of the data as weighted rows of the sample."""
        checked = self.regression.checked
        return self.regression.fit.design.factor.times(
            columns[checked.dependence.used][checked.order].T
        )

    def solved(self) -> Scored:
        """The scores of the instrumented estimates."""
        scores = instrumented(
            self.regression.scores, self.rows, self.weighted(self.regressors), self.start
        )
        return replace(self.regression, scores=scores)

    def effects(self) -> Vector:
        """The estimates of the endogenous columns' coefficients."""
        return self.solved().scores.estimates.values[self.rows]

    def directions(self) -> Matrix:
        """Those estimates' directions, with the rows in the order of the data."""
        scores, order = self.solved().scores, self.regression.checked.order
        out = np.empty((len(self.endogenous), len(order)))
        out[:, order] = times(scores.estimates.theta[self.rows], scores.rows.basis)
        return out / scores.rows.nobs

    def restarted(self, start: Vector) -> Self:
        """The regression once more, which lets a lasso see the controls' effects alone."""
        regression = _less(self.regression, self.regressors @ start)
        return replace(self, regression=regression, start=start)


@dataclass(frozen=True)
class _Solution:
    """What one estimator found."""

    regression: Scored
    effects: Vector  # beside which the controls' initial coefficients were fitted
    ancillary: dict[str, Vector]  # the first stage's figures, and any mark of the estimator
    warnings: Sequence[str] = ()


def two_stage_fit(task: Task, earlier: Sequence[Stage] = ()) -> FittedModel:
    """Solve by 2SLS, and then by another estimator if one is asked for or needed.

    If a first stage drops instruments, the work starts again without them, after that ``earlier``.
    """
    dataset, instruments = task.spec.dataset, instruments_of(task.spec.dataset)
    if task.options.ready_made is not None:
        raise ValueError("A model with instruments takes no ready-made precision. Leave it out.")
    try:
        stages, plain = _both_stages(task, [])
        plain = plain.restarted(plain.effects())
    except EmptySelectionError:
        raise ValueError(
            "The instruments that matter each lie within a single row or cluster, as where errors "
            "are clustered by judge, so a robust standard error cannot be estimated. Cluster by "
            "the groups that the instruments were assigned to, and leave out judges with only one."
        ) from None
    except UnidentifiedError as error:
        controls = np.setdiff1d(task.targets, instruments.endogenous)
        if error.targets in {dataset.names[j] for j in controls}:
            raise
        raise ValueError(
            f"The instrument {error.targets} adds nothing: {error.controls} reproduce it exactly, "
            "so the effect is not identified by it. Leave out the instrument, or those controls."
        ) from None
    if len(stages[0].dropped):
        fewer = replace(dataset, instruments=instruments.without(stages[0].dropped))
        task = replace(task, spec=replace(task.spec, dataset=fewer))
        return two_stage_fit(task, [*earlier, stages[0]])
    solution = _Solution(plain.solved(), plain.start, strength_of(plain.directions(), stages))

    doubtful = np.any(_worst_bias(solution.ancillary, stages) > _TOLERATED_BIAS) or (
        stages[0].selected and np.any(solution.ancillary["f_statistic"] < WEAK)
    )
    estimator = task.options.estimator
    choosing = estimator == "auto" and isinstance(task.options.method, Calibrated)
    if estimator in ("liml", "jive") or (choosing and doubtful):
        exact, stages = _least_squares(task, plain, stages)
        if estimator == "liml":
            solution = _by_limited_information(task, plain, exact, stages)
        elif estimator == "jive" or not stages[0].selected:
            solution = _by_jackknife(task, plain, exact, stages)

    lasso = lasso_details(solution.regression)
    params = lasso.params.copy()
    params[instruments.endogenous] = solution.effects
    lasso = replace(
        lasso,
        scale=solution.regression.scores.errors.noise.variance,
        params=params,
        initial_params=params,
        ancillary={**solution.ancillary, "dropped_instruments": _dropped(earlier)},
        nodewise=replace(lasso.nodewise, reusable=False),
        debiaser=replace(lasso.debiaser, outcome=None),  # its directions are the indexes'
    )
    names = [dataset.names[j] for j in instruments.endogenous]
    diagnostics = [Diagnostic(Topic.DATA, text) for stage in earlier for text in stage.warnings]
    diagnostics += [Diagnostic(Topic.FIT, text) for text in solution.warnings]
    diagnostics += _of_strength(solution.ancillary, stages, names)
    return named(solution.regression, lasso, dataset, diagnostics)


def _dropped(earlier: Sequence[Stage]) -> Vector:
    """The positions of the instruments that these stages dropped, one stage after another."""
    if not earlier:
        return np.zeros(0)
    left = everything = np.arange(len(earlier[0].slopes), dtype=float)
    for stage in earlier:
        left = np.delete(left, stage.dropped)
    return np.setdiff1d(everything, left)


def _both_stages(task: Task, redundant: list[int]) -> tuple[list[Stage], _SecondStage]:
    """The first stages without the ``redundant`` controls, and the second on their indexes.

    In wide data some relations among controls show only in the second stage's directions. The work
    then starts again, so that a column which is dropped takes part in neither stage.
    """
    dataset, instruments = task.spec.dataset, instruments_of(task.spec.dataset)
    stages = [first_stage(task, j, redundant) for j in instruments.endogenous.tolist()]
    indexes = instruments.matrix @ np.column_stack([stage.slopes for stage in stages])
    if dataset.absorbed or find_intercept(dataset.matrix) is not None:
        indexes -= indexes.mean(axis=0)
    second = _SecondStage.on(task, indexes)
    late = [j for j in second.regression.checked.columns.dropped if j in stages[0].offered]
    return _both_stages(task, redundant + late) if late else (stages, second)


def _worst_bias(found: dict[str, Vector], stages: list[Stage]) -> Vector:
    """In standard errors, were the two stages' errors the same.

    It is that of selecting the instruments, and for 2SLS also Nagar's (1959).
    """
    used, f = found["n_instruments"], found["f_statistic"]
    nagar = (used - len(used) - 1) / np.sqrt(np.maximum(used - len(used) + 1, 1) * f)
    luck = np.array([stage.luck for stage in stages])
    return luck if _is_corrected(found) else luck + np.maximum(nagar, 0.0)


def _is_corrected(found: dict[str, Vector]) -> bool:
    return "kappa" in found or "jackknife" in found


def _of_strength(
    found: dict[str, Vector], stages: list[Stage], names: list[str]
) -> Iterator[Diagnostic]:
    f, bias, selected = found["f_statistic"], _worst_bias(found, stages).max(), stages[0].selected
    least = np.full(len(f), float(WEAK))
    if _is_corrected(found) and not selected:  # by the measure of Mikusheva and Sun (2022)
        least = np.minimum(least, 1 + WEAK * np.sqrt(2 / found["n_instruments"]))
    if weak := [f"{f[j]:.1f} for {names[j]}" for j in np.flatnonzero(f < least)]:
        yield Diagnostic(
            Topic.FIT,
            f"The instruments are weak: the first stage's F is {listed(weak)}, below "
            f"{least.max():.3g}. The estimate is then biased and its interval may miss. Use "
            "anderson_rubin().",
        )
    elif bias > _TOLERATED_BIAS and selected:
        yield Diagnostic(
            Topic.FIT,
            "The instruments were selected from many, and some may have passed by luck, so the "
            f"estimate may be biased by {bias:.1f} standard errors. Use anderson_rubin().",
        )
    elif bias > _TOLERATED_BIAS:
        yield Diagnostic(
            Topic.FIT,
            f"The instruments are many for their strength, so 2SLS may be biased by "
            f"{bias:.1f} standard errors. Use estimator='jive', or anderson_rubin().",
        )


def _least_squares(
    task: Task, plain: _SecondStage, stages: list[Stage]
) -> tuple[FirstStage, list[Stage]]:
    """A first stage beside every control that either stage kept."""
    checked = plain.regression.checked
    kept = kept_columns(checked, plain.regression.fit.initial.lasso.coefficients)
    kept = np.concatenate([kept, *(stage.controls for stage in stages)])
    data = task.spec.dataset.where(checked.dependence.used, "missing")
    return least_squares_stage(data, checked.order, np.setdiff1d(kept, plain.endogenous), stages)


def _on_predictions(task: Task, plain: _SecondStage, predictions: Matrix) -> _SecondStage:
    """A second stage whose indexes are these weighted rows of the sample."""
    checked, indexes = plain.regression.checked, np.zeros(plain.regressors.shape)
    rows = np.arange(len(indexes))[checked.dependence.used][checked.order]
    indexes[rows] = plain.regression.fit.design.factor.unweighted(predictions).T
    return _SecondStage.on(task, indexes)


def _by_limited_information(
    task: Task, plain: _SecondStage, exact: FirstStage, stages: list[Stage]
) -> _Solution:
    sample, regressors = plain.regression.checked.sample, plain.weighted(plain.regressors)
    outcome = exact.design.factor.times(sample.y)
    kappa, lessened = exact.limited_information(np.vstack([outcome, regressors]))
    predicted = exact.split(regressors)[0]
    matrix, constants = k_class_map(predicted @ predicted.T, lessened)
    second = _on_predictions(task, plain, predicted)
    second = second.restarted(matrix @ second.effects() + constants)
    solved, effects = second.solved(), matrix @ second.effects() + constants
    scores = as_k_class(
        solved.scores, second.rows, second.start, effects, matrix, solved.checked.covariance
    )
    ancillary = {**strength_of(second.directions(), stages), "kappa": np.array([kappa])}
    return _Solution(replace(solved, scores=scores), second.start, ancillary)


def _by_jackknife(
    task: Task, plain: _SecondStage, exact: FirstStage, stages: list[Stage]
) -> _Solution:
    checked, regressors = plain.regression.checked, plain.weighted(plain.regressors)
    covariance, predicted = checked.covariance, exact.split(regressors)[0]
    copies = np.maximum(covariance.copies(checked.sample.frequencies), 1.0)
    jackknife = Jackknife(exact, covariance.units, copies)
    left_out = np.array([jackknife.predictions(each) for each in regressors])
    second = _on_predictions(task, plain, left_out)
    second = second.restarted(second.effects())
    solved = second.solved()
    directions, residuals = np.empty(predicted.shape), np.empty(predicted.shape[1])
    directions[:, checked.order] = np.linalg.solve(predicted @ predicted.T, predicted)
    residuals[solved.checked.order] = solved.scores.rows.residuals
    inflations = [
        jackknife.inflation(*pair, residuals[checked.order])
        for pair in zip(regressors, left_out, strict=True)
    ]
    scores = rescaled(solved.scores, second.rows, np.diag(np.sqrt(inflations)))
    ancillary = {**strength_of(directions, stages), "jackknife": np.ones(1)}
    warnings = _of_lone_instruments(jackknife, predicted, covariance.unit_name)
    return _Solution(replace(solved, scores=scores), second.start, ancillary, warnings)


def _of_lone_instruments(jackknife: Jackknife, predicted: Matrix, unit: str) -> list[str]:
    if all(2 * each @ jackknife.shared(each) > each @ each for each in predicted):
        return []
    return [
        f"Most of what the instruments predict lies within single {unit}s, as where a judge is "
        f"seen in one {unit} only. The jackknife can make no use of that, so the instruments are "
        "weaker than F says, and the interval may miss."
    ]


def _rows_of(endogenous: Indices, columns: ColumnMap) -> Indices:
    """The rows of the endogenous columns among the reported ones, or an error if one has none."""
    reported = columns.reported.tolist()
    for j in (j for j in endogenous.tolist() if j not in reported):
        raise ValueError(
            f"The effect of {columns.names[j]} is not identified: the part of it that the "
            f"instruments predict {columns.unavailable()[j]}. Use other instruments."
        )
    return np.array([reported.index(j) for j in endogenous.tolist()])


def _with_indexes(task: Task, indexes: Matrix) -> Task:
    """The regression of the outcome on the controls, with an index for each endogenous column."""
    spec, dataset = task.spec, task.spec.dataset
    endogenous = instruments_of(dataset).endogenous
    targets = np.append(task.targets, np.setdiff1d(endogenous, task.targets))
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
