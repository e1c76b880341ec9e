"""The three-step test of the paper's section 3.2: split, screen, and test on the other rows."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._core.arrays import Indices, Mask
from ..._core.directions.cross_validation import independent_parts
from ..._core.errors import Topic
from ..._core.inference.simultaneous import combined_pvalue
from ..._core.lasso.screening import screened_columns
from ..._data.selection import ColumnIndex, EmptySelectionError
from ..._messages import flag, is_number, level, one_of, warn, whole_number
from ..._results.estimates.fit import NamedFit
from ..._results.interface.model import model_of, results_of
from ..._results.interface.results import DebiasedLassoResults
from ..._results.questions.answers import MaxTestResult, ThreeStepResult
from ..._results.questions.simultaneous import max_test
from ..arguments.dependence import Dependence
from ..checks.data import check_memory
from ..checks.design import CheckedDesign, Task, checked_design
from ..checks.errors import named_errors
from .fit import fitted_model

_SIZES = ("n-1", "n/log(n)")
# Neither part of a split can do its work with fewer rows.
_FEWEST_ROWS = 4


@dataclass(frozen=True, kw_only=True)
class ScreeningOptions:
    """The arguments that the three-step test adds to those of a fit."""

    split: float
    size: int | str
    iterative: bool
    n_splits: int
    studentize: bool
    alpha: float

    def kept(self, rows: float) -> int:
        """How many penalized columns pass the screening, given the size of the second part."""
        if isinstance(self.size, int):
            return self.size
        return int(rows - 1 if self.size == "n-1" else rows / np.log(rows))


def checked_screening(
    split: Any, size: Any, ranking: Any, n_splits: Any, studentize: Any, alpha: Any
) -> ScreeningOptions:
    """Check the arguments that the three-step test adds to those of a fit."""
    if not is_number(split) or not 0 < split < 1:
        raise ValueError(f"split is the share of rows that screen, between 0 and 1, not {split!r}.")
    if size is not None and not is_number(size):
        size = one_of(
            size.replace(" ", "") if isinstance(size, str) else size, "size", _SIZES, "a number"
        )
    elif size is not None:
        size = whole_number(size, "size", 1)
    return ScreeningOptions(
        split=float(split),
        size=size or "n-1",
        iterative=one_of(ranking, "screening", ["marginal", "iterative"]) == "iterative",
        n_splits=whole_number(n_splits, "n_splits", 1),
        studentize=flag(studentize, "studentize"),
        alpha=level(alpha),
    )


@dataclass(frozen=True, kw_only=True)
class _Splitting:
    """What all splits share."""

    checked: CheckedDesign
    group: Indices
    screening: ScreeningOptions


def three_step(task: Task, G: Any, screening: ScreeningOptions) -> ThreeStepResult:
    """See :meth:`hdsim.DebiasedLassoModel.three_step_test`."""
    spec, options = task.spec, task.options
    if options.ready_made is not None:
        raise ValueError(
            "precision cannot be ready-made in three_step_test, whose rows and columns change with "
            "the split. Use 'nodewise' or 'javanmard-montanari'."
        )
    n_boot, alpha = options.tuning.n_boot, screening.alpha
    floor = combined_pvalue(np.full(screening.n_splits, 1 / (n_boot + 1)))
    if floor > alpha:
        raise ValueError(
            f"alpha={alpha:g} is too small for {n_boot:,} draws to resolve. Use "
            f"n_boot={int(np.ceil(floor * (n_boot + 1) / alpha)) - 1} at least."
        )
    if G is not None and options.targets is not None:
        raise ValueError("Give G or targets, not both: in three_step_test they mean the same.")
    check_memory(spec.dataset, slice(1), n_boot)
    checked = checked_design(
        replace(task, options=replace(options, targets=None)), options.dependence(spec.dataset)
    )
    columns, chosen = checked.columns, options.targets if G is None else G
    group = np.sort(columns.fitted[int(checked.sample.intercept) :])
    if chosen is not None:
        index = ColumnIndex(columns.names, spec.dataset.coding, columns.unavailable())
        group = index.select(chosen, "G")
    return _all_splits(_Splitting(checked=checked, group=group, screening=screening))


def _all_splits(splitting: _Splitting) -> ThreeStepResult:
    screening, options = splitting.screening, splitting.checked.task.options
    seeds = np.random.SeedSequence(options.tuning.seed).spawn(screening.n_splits)
    runner = replace(options.runner, n_jobs=1)  # each split's fit uses the workers
    splits = list(runner.map(_one_split, splitting, seeds, "Splits"))

    pvalues = np.array([test.pvalue for test, _, _ in splits])
    test, screened, fit = splits[int(np.argsort(pvalues, kind="stable")[len(splits) // 2])]
    notes = [] if fit is None else fit.fitted.inferred.report.texts(Topic.DATA, Topic.FIT)
    results = fit and results_of(model_of(fit.spec), fit, DebiasedLassoResults)
    for note in dict.fromkeys([*splitting.checked.warnings, *notes]):
        warn(note)
    pvalue = combined_pvalue(pvalues)
    fields = {**vars(test), "pvalue": pvalue, "reject": pvalue <= screening.alpha}
    return ThreeStepResult(
        **fields, screened=screened, split_pvalues=tuple(pvalues.tolist()), _second_part=results
    )


def _one_split(
    splitting: _Splitting, seed: np.random.SeedSequence
) -> tuple[MaxTestResult, list[str], NamedFit | None]:
    checked, screening, rng = splitting.checked, splitting.screening, np.random.default_rng(seed)
    columns, sample, task = checked.columns, checked.sample, checked.task
    parts = independent_parts(sample, checked.asked)
    first = parts.split(sample.y, int(screening.split * len(sample.y) + 1e-9), rng)
    flat = not first.any() or not task.outcome_type.varies(sample.y[first])
    if min(first.sum(), (~first).sum()) < _FEWEST_ROWS or flat:
        raise ValueError(
            f"split={screening.split:g} leaves {first.sum()} rows to screen with and "
            f"{(~first).sum()} to test on. Each part needs {_FEWEST_ROWS} or more, in which the "
            "outcome varies. Change split."
        )
    size = screening.kept(sample.frequencies[~first].sum())
    with named_errors(columns, checked.dependence.dataset, checked.order[first], task.outcome_type):
        problem = task.problem.beside_lasso(sample)
        passed = screened_columns(sample.rows(first), problem, size, screening.iterative)
    kept = np.concatenate([np.arange(sample.q), passed])
    screened = columns.named(kept[int(sample.intercept) :])
    positions = np.sort(columns.fitted[kept])
    try:
        fit = _second_fit(splitting, ~first, positions, int(rng.integers(2**63 - 1)))
    except EmptySelectionError:
        nothing = MaxTestResult(
            0.0, 1.0, 0.0, False, None, screening.alpha, "two-sided", screening.studentize, 0
        )
        return nothing, screened, None
    test = max_test(fit.table, slice(None), alpha=screening.alpha, studentize=screening.studentize)
    return test, screened, fit


def _second_fit(splitting: _Splitting, second: Mask, positions: Indices, seed: int) -> NamedFit:
    """The fit on the second part's rows and the screened columns, for what is left of G."""
    dependence, columns = splitting.checked.dependence, splitting.checked.columns
    whole, task = dependence.dataset, splitting.checked.task
    targets = np.isin(positions, splitting.group)
    if not targets.any():
        raise EmptySelectionError
    narrow = whole.with_columns(whole.columns(positions), [whole.names[j] for j in positions])
    rows = np.isin(np.arange(len(whole.rows)), splitting.checked.order[second])
    dataset = replace(narrow.where(rows, "subset").compact(), notes=())
    grouping = dependence.grouping.where(rows)
    used = np.arange(rows.sum())
    free = np.flatnonzero(np.isin(positions, columns.fitted[: columns.q]))
    spec = replace(task.spec, dataset=dataset, unpenalized=free)
    options = replace(task.options, targets=targets).seeded(seed)
    # On a part of the rows, a target may coincide with other columns by chance.
    task = replace(task, spec=spec, options=options, identification=None)
    part = Dependence(grouping=grouping, dataset=dataset, used=used)
    return NamedFit(spec, fitted_model(task, part), options.runner)
