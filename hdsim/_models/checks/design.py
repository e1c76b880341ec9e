"""Settling which rows and columns are fitted, which are reported, and by which method."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..._core.arrays import Indices, Matrix, Vector, is_nested
from ..._core.covariances.covariance import Covariance
from ..._core.design.design import Design, standardized
from ..._core.design.rank import (
    is_wide,
    not_by_number,
    penalized_relations,
    target_relations,
    unpenalized_relations,
    using_up_groups,
)
from ..._core.directions.rules import DirectionRule, KnownDirections, UserTheta
from ..._core.errors import Relation
from ..._core.lasso.newton import Fitter
from ..._core.method.method import Method
from ..._core.method.singletons import singleton_columns
from ..._core.problems.gaussian import Gaussian
from ..._core.problems.problem import Parameterization, Problem
from ..._core.sample import Sample
from ..._data.columns import ColumnMap, Redundancy, arranged, rounding_tolerances
from ..._data.dataset import Dataset
from ..._data.outcome_types import OutcomeType
from ..._data.records import NodewiseFits, Specification
from ..._data.selection import ColumnIndex
from ..._messages import counted, listed
from ..arguments.dependence import Dependence
from ..arguments.options import METHODS, Options
from ..arguments.ready_made import check_reusable, fingerprint_of, reused_directions, users_theta
from .data import check_magnitudes, check_outcome, check_target_leakage
from .errors import named_errors, no_groups_left
from .identification import OF_TARGETS, Identification, check_identified, targets_giving_way
from .rows import informative_rows


@dataclass(frozen=True, kw_only=True)
class Task:
    """A model, with all that is known about its fit before the design is checked."""

    spec: Specification
    problem: Problem
    outcome_type: OutcomeType
    options: Options
    identification: Identification | None = OF_TARGETS
    # Finds the penalized columns that are redundant, given the tolerance of each.
    relations: Callable[[Design, Vector], list[Relation]] = penalized_relations

    @cached_property
    def targets(self) -> Indices:
        """The columns that the user chose as targets, which are none by default."""
        dataset, chosen = self.spec.dataset, self.options.targets
        if chosen is None:
            return np.zeros(0, dtype=np.int64)
        return ColumnIndex(dataset.names, dataset.coding).select(chosen, "targets")

    def dropping(
        self, relations: Sequence[Relation], columns: ColumnMap, dataset: Dataset
    ) -> dict[int, Redundancy]:
        """The dropped columns with one more for each relation, unless it ties up a target."""
        rule = self.identification
        if rule and rule.spare and (solved := targets_giving_way(relations, columns, self.targets)):
            relations = solved
        elif rule:
            check_identified(relations, columns, dataset, self.targets, rule.allows_reference)
        return columns.dropping(relations, bool(dataset.absorbed))


@dataclass(frozen=True, kw_only=True)
class CheckedDesign:
    """A sample without redundant columns, exactly as if the data had never had them."""

    task: Task
    dependence: Dependence
    order: Indices  # of the sample's rows among the data set's
    columns: ColumnMap
    sample: Sample
    asked: Covariance
    covariance: Covariance  # the one that the method uses
    form: Parameterization
    method: Method
    fitter: Fitter  # holds the standardized design, which a GLM replaces
    fingerprint: Vector  # of the design, where its directions can serve another outcome
    wide: bool  # whether the columns are so many that a relation among them may have gone unseen
    warnings: list[str]  # about the data

    def named_errors(self) -> AbstractContextManager[None]:
        """Put names to what the core raises."""
        return named_errors(
            self.columns, self.dependence.dataset, self.order, self.task.outcome_type
        )


def checked_design(
    task: Task, dependence: Dependence, dropped: dict[int, Redundancy] | None = None
) -> CheckedDesign:
    """Drop rows and columns until none is redundant, beginning with those already ``dropped``."""
    options, problem, outcome_type = task.options, task.problem, task.outcome_type
    dependence, warnings = checked_rows(task, dependence)
    dataset = dependence.dataset
    if isinstance(options.ready_made, NodewiseFits):
        check_reusable(options.ready_made, dataset.names, problem)
        dropped = dropped or options.ready_made.columns.dropped
    order, columns, sample, design = without_relations(task, dependence, dropped or {})

    asked, covariance = covariances(task, dependence, order, sample)
    check_target_leakage(columns, sample, design, dataset, problem, covariance, outcome_type.noun)
    columns = _with_reported(task, columns, sample, covariance)

    fingerprint = np.zeros(0)  # where the outcome shapes the directions, they cannot be reused
    if type(problem) is Gaussian and options.method.name in METHODS:
        lost = dataset.columns(list(columns.dropped))[order]
        fingerprint = fingerprint_of(design.unshifted(sample.shift), lost)
    tuning = replace(
        options.tuning,
        directions=_direction_rule(options, columns, fingerprint),
        targets=tuple(columns.slots(np.intersect1d(task.targets, columns.fitted)).tolist()),
    )
    form = problem.parameterized(sample, covariance)
    method = options.method.chosen(form, design, tuning)
    if len(once := using_up_groups(sample, method.unpenalized)):
        raise no_groups_left(columns, once, dependence)

    # A penalty keeps its columns' coefficients finite, so only the others can separate rows.
    if (separated := problem.separated_rows(sample, method.unpenalized)).any():
        kept = ~np.isin(np.arange(len(order)), order[separated])
        return checked_design(task, dependence.where(kept, "separated"), dropped)
    return CheckedDesign(
        task=task,
        dependence=dependence,
        order=order,
        columns=columns,
        sample=sample,
        asked=asked,
        covariance=covariance,
        form=form,
        method=method,
        fitter=Fitter(form.sample, method.problem, design if form.sample is sample else None),
        fingerprint=fingerprint,
        wide=is_wide(design),
        warnings=[
            *warnings,
            *outcome_type.warnings(dataset),
            *columns.notes(outcome_type.nuisance),
        ],
    )


def checked_rows(task: Task, dependence: Dependence) -> tuple[Dependence, list[str]]:
    """The rows that carry information, once their values are checked; and warnings about them."""
    dependence = informative_rows(dependence, task.problem)
    dataset = dependence.dataset
    warnings = [*dataset.notes, *dependence.warnings(task.options.use_t)]
    check_outcome(dataset, task.outcome_type, task.spec.objective.link)
    task.outcome_type.check_groups(dataset, dependence.groups)
    check_magnitudes(dataset)
    return dependence, warnings


def covariances(
    task: Task, dependence: Dependence, order: Indices, sample: Sample
) -> tuple[Covariance, Covariance]:
    """The covariance that was asked for, and the one that the method uses in its place."""
    asked = dependence.grouping.covariance(order).beside(sample)
    used = task.options.method.covariance(task.problem, asked)
    return asked, task.problem.dependence(sample, used)


def without_relations(
    task: Task, dependence: Dependence, dropped: dict[int, Redundancy]
) -> tuple[Indices, ColumnMap, Sample, Design]:
    """The order of the rows, and the columns that are left once no relation shows among them."""
    dataset = dependence.dataset
    marks = task.outcome_type.marks(dataset)
    if task.outcome_type.ties_groups and dependence.groups is not None:
        marks["groups"] = dependence.groups.codes.astype(float)
    while True:
        order = dependence.order(list(dropped))
        columns, sample = arranged(dataset, order, task.spec.unpenalized, dropped, marks)
        sample = task.problem.prepared(sample)
        design, relations = _standardized(task, columns, sample, dataset.matrix)
        if design is not None and not task.options.tuning.needs_full_rank:
            relations = not_by_number(sample, relations)
        if design is not None and not relations and task.identification and is_wide(design):
            relations = not_by_number(sample, _tied_to_targets(task, columns, design))
        if design is not None and not relations:
            return order, columns, sample, design
        dropped = task.dropping(relations, columns, dataset)


def _tied_to_targets(task: Task, columns: ColumnMap, design: Design) -> Sequence[Relation]:
    assert task.identification is not None
    fitted = columns.slots(np.intersect1d(task.targets, columns.fitted))
    slots = np.sort(columns.slopes_among(fitted))[: task.identification.searched]
    return target_relations(design, slots) if len(slots) and design.p else []


def _standardized(
    task: Task, columns: ColumnMap, sample: Sample, exog: Matrix
) -> tuple[Design | None, Sequence[Relation]]:
    """The design if it can be formed, and the relations that show without a regression."""
    tolerances = rounding_tolerances(columns, sample, exog)
    if sample.q > sample.intercept and (found := unpenalized_relations(sample, tolerances)):
        return None, found
    if sample.m <= 1:
        beside = f"and {sample.effects.rank:,} fixed effects" if sample.effects else ""
        raise ValueError(
            f"There are too few rows: {counted(round(sample.nobs), 'observation')} for "
            f"{counted(sample.q, 'unpenalized column')} {beside or 'with the intercept'} "
            "leave nothing to estimate the noise from. Use more rows, or fewer of those."
        )
    design = standardized(sample)
    return design, task.relations(design, tolerances[sample.q :])


def _direction_rule(
    options: Options, columns: ColumnMap, fingerprint: Vector
) -> DirectionRule | None:
    """The rule that the user chose or handed in, for the design with this fingerprint."""
    given = options.ready_made
    if isinstance(given, NodewiseFits):
        return KnownDirections(reused_directions(given, columns, fingerprint))
    return options.tuning.directions if given is None else UserTheta(users_theta(given, columns))


def _with_reported(
    task: Task, columns: ColumnMap, sample: Sample, covariance: Covariance
) -> ColumnMap:
    """Report the targets, apart from those that differ from a constant in one cluster only.

    Of those, the ones that vary within their cluster, such as one state's event times, still get an
    estimate for contrasts.
    """
    singletons = np.array(singleton_columns(sample, covariance), dtype=np.int64)
    targets = task.options.targets
    columns = with_controls(columns, singletons, task.spec.dataset, targets)
    asked = [j for j in columns.controls if targets is None or j in task.targets]
    rows = sample.columns[columns.slots(np.array(asked, dtype=np.int64))]
    varying = [
        j
        for j, row in zip(asked, rows, strict=True)
        if not any(is_nested(way, 1 * (row == row[0])) for way in covariance.partitions)
    ]
    return replace(columns, inestimable=np.array(varying, dtype=np.int64))


def with_controls(columns: ColumnMap, slots: Indices, dataset: Dataset, targets: Any) -> ColumnMap:
    """Make controls of more slots, and report the ``targets`` or else all that is left."""
    controls = tuple(sorted({*columns.controls, *columns.fitted[slots].tolist()}))
    columns = replace(columns, controls=controls)
    unavailable = columns.unavailable()
    if targets is not None:
        index = ColumnIndex(dataset.names, dataset.coding, unavailable)
        return replace(columns, reported=index.select(targets, "targets"))
    reported = np.setdiff1d(columns.fitted, controls).astype(np.int64)
    if np.all(reported == columns.intercept) and unavailable:
        why = listed((f"{dataset.names[j]} {reason}" for j, reason in unavailable.items()), 2)
        raise ValueError(f"No regressor is left to make inference on: {why}.")
    return replace(columns, reported=reported)
