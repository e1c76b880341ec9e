"""A treatment's average effects: differences of potential means, or their ratios for compliers."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from ..._core.arrays import Indices, Matrix, identity, unit_rows
from ..._core.covariances.small_sample import FEW_UNITS
from ..._core.errors import Diagnostic, Topic
from ..._core.inference.averages import Averages
from ..._core.inference.estimates import Estimates
from ..._core.pipeline import error_model
from ..._data.arms import Arms, Comparison, CrossedColumns
from ..._data.labels import read_groups
from ..._data.records import FittedEffects, Inferred
from ..._messages import counted, listed
from ..._results.estimates.table import with_errors
from ..._results.estimates.wholes import unbounded_bias
from ..arguments.dependence import Dependence
from ..checks.design import Task
from ..checks.overlap import check_sizes, checked_controls, overlap_warnings
from .balance import balance_of
from .compliers import check_compliance, complier_means, weak_instrument
from .diagnostics import of_initial_fit
from .fit import inferred_from
from .potential_means import PotentialMeans, potential_means

# Labels that are seldom meant as a treatment, and that the alphabet often puts after it.
_UNTREATED = {"untreated", "placebo", "control", "none", "no", "not treated", "usual care"}


def fitted_effects(task: Task, effect_group: str, by: Any) -> FittedEffects:
    """Compare the arms of the treatment, or of the instrument if there is one."""
    dependence = task.options.dependence(task.spec.dataset)
    dataset = dependence.dataset
    groups = read_groups(by, dataset.rows)
    treated, arms = Arms(dataset, dataset.absorbed[0]), Arms(dataset, dataset.absorbed[-1], groups)
    instrumented = len(dataset.absorbed) > 1
    role = "instrument" if instrumented else "treatment"
    if instrumented:
        check_compliance(treated, arms)
        check_sizes(treated, dependence.grouping, "treatment")
        checked_controls(task, dependence, treated, "treatment")
    check_sizes(arms, dependence.grouping, role)
    _check_outcome(task, arms)
    controls = checked_controls(task, dependence, arms, role)
    comparisons = arms.comparisons(effect_group)
    columns = CrossedColumns(arms, controls.positions, dataset.outcome.values)
    outcome = potential_means(task, dependence, arms, columns, comparisons)

    pairs = _pairs(comparisons)
    differences = _differences(pairs, len(outcome.means.values))
    weights = differences @ outcome.means.weights
    means, shares = outcome.means, None
    if instrumented:
        means, shares = complier_means(task, dependence, arms, controls.positions, means)
    names, mean_names = _names(treated, arms, comparisons)
    inferred = _inferred(outcome, means, differences)
    estimates = with_errors(inferred.estimates, names)
    compliers = None if shares is None else _with_errors(outcome, shares)
    doubts = [
        *overlap_warnings(arms, controls, comparisons),
        *_of_arms(arms, effect_group),
        *_of_fit(outcome, estimates, names),
        *unbounded_bias(names, differences @ means.moves / estimates.errors),
        *([] if compliers is None else weak_instrument(compliers, names)),
    ]
    diagnostics = [Diagnostic(Topic.DATA, x) for x in _of_data(task, dependence, controls.dropped)]
    return FittedEffects(
        inferred=inferred.with_diagnostics(
            diagnostics + [Diagnostic(Topic.FIT, x) for x in doubts]
        ),
        names=names,
        mean_names=mean_names,
        pairs=pairs,
        effect_group="compliers" if instrumented else effect_group,
        groups=groups,
        df_resid=outcome.fit.initial.df_resid,
        penalized=outcome.fit.initial.lasso.penalty.level > 0,
        controls=controls.positions,
        dropped=controls.dropped,
        adjusted=outcome.adjusted,
        balance=balance_of(arms, controls.positions, comparisons, weights),
        reaches=np.sqrt(arms.weights @ outcome.residuals**2 * (weights**2 @ (1 / arms.weights))),
        compliers=compliers,
    )


def _check_outcome(task: Task, arms: Arms) -> None:
    """Refuse a cell whose mean is at the end of its family's range, and so has no error."""
    outcome = arms.dataset.outcome
    task.outcome_type.check(arms.dataset)
    for at_bound in task.problem.bounds(outcome.values):
        for cell in np.flatnonzero(np.bincount(arms.cells, ~at_bound) == 0):
            raise ValueError(
                f"The outcome {outcome.name} is {outcome.values[at_bound][0]:g} in every row of "
                f"the arm {arms.cell_names[cell]}, which its family fits only by an infinite "
                "coefficient. Leave out family=, to compare the means by a linear model."
            )


def _pairs(comparisons: list[Comparison]) -> Indices:
    """For each effect, the positions of its reference and of its own arm among the means."""
    sizes = [len(each.arms) for each in comparisons]
    firsts = np.cumsum(sizes) - sizes
    return np.array([(a, a + k) for a, n in zip(firsts, sizes, strict=True) for k in range(1, n)])


def _differences(pairs: Indices, count: int) -> Matrix:
    return np.asarray((unit_rows(pairs[:, 1], count) - unit_rows(pairs[:, 0], count)).toarray())


def _names(treated: Arms, arms: Arms, comparisons: list[Comparison]) -> tuple[list[str], list[str]]:
    """Those of the effects, as ``get_margeff`` has them; and those of the means."""
    name, levels = treated.labels.name, treated.levels
    effects, means = [], []
    for each in comparisons:
        end = arms.subgroups[each.group][0]
        own = (name if levels == [0, 1] else f"{name}[T.{levels[k]}]" for k in each.arms[1:])
        effects += [effect + end for effect in own]
        means += [f"{name}[{levels[k]}]{each.among}{end}" for k in each.arms]
    return effects, means


def _inferred(outcome: PotentialMeans, means: Averages, shown: Matrix) -> Inferred:
    """The table of the ``shown`` combinations of the means, which follow them in its estimator."""
    checked, fit, count = outcome.checked, outcome.fit, len(shown)
    scores = means.as_scores(
        checked.order, fit.initial.residuals, checked.sample.frequencies, error_model(fit)
    )
    weights = sparse.vstack([sparse.csr_array(shown), identity(len(means.values))], format="csr")
    scores = replace(scores, estimates=scores.estimates.combined(sparse.csr_array(weights)))
    inferred = inferred_from(scores, checked, fit, fit.initial.df_resid, np.arange(count))
    return replace(inferred, estimates=inferred.estimates.rows(np.arange(count)))


def _with_errors(outcome: PotentialMeans, averages: Averages) -> Matrix:
    estimates = _inferred(outcome, averages, np.eye(len(averages.values))).estimates
    return np.column_stack([estimates.values, estimates.errors])


def _of_data(task: Task, dependence: Dependence, dropped: dict[str, str]) -> list[str]:
    notes = [*dependence.dataset.notes, *dependence.warnings(task.options.use_t)]
    reasons = listed((f"{name} {reason}" for name, reason in dropped.items()), 3)
    lost = f"Dropped {counted(len(dropped), 'redundant control')} (see res.dropped): {reasons}."
    return notes + [lost] * bool(dropped)


def _of_arms(arms: Arms, effect_group: str) -> Iterator[str]:
    name, outcome, (first, *others) = arms.labels.name, arms.dataset.outcome, arms.levels
    for level in itertools.compress(arms.levels, arms.flat(outcome.values)):
        yield (
            f"The outcome {outcome.name} never varies in the arm {name}[{level}], so the errors "
            "take that arm's mean to be known. With few rows they are then too small."
        )
    if effect_group != "all" and {str(level).lower() for level in others} & _UNTREATED:
        yield (
            f"The first label of {name} is {first!r}, so those rows count as the untreated and "
            f"{listed(map(repr, others))} as treated. For another order, make {name} a categorical."
        )


def _of_fit(outcome: PotentialMeans, estimates: Estimates, names: list[str]) -> Iterator[str]:
    checked = outcome.checked
    yield from of_initial_fit(outcome.fit, checked.sample, checked.covariance)
    if outcome.fit.initial.separated:
        yield (
            "The controls separate the outcome perfectly, so its model has no finite fit and the "
            "intervals are rough. Check for a leak of the outcome."
        )
    if few := [names[k] for k in np.flatnonzero(estimates.sizes < FEW_UNITS).tolist()]:
        yield (
            f"In effect fewer than {FEW_UNITS} {checked.covariance.unit_name}s carry "
            f"{listed(few)}. That is too few for a robust variance, so the intervals are rough."
        )
