"""The three-step test of the paper's section 3.2: split, screen, and test on the other rows."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from . import _cautions
from ._columns import Columns, independent
from ._core.arrays import Indices, Mask
from ._core.losses import Loss
from ._core.plan import Program
from ._core.screening import first_part, screened_columns
from ._core.simultaneous import combined_pvalue
from ._data.inputs import Inputs
from ._dependence import Layout
from ._fitting import confined_controls, fitted_record, on_independent_columns, unavailable
from ._messages import flag, is_number, level, one_of, warn, whole_number
from ._options import Options
from ._record import Record
from ._results.answers import MaxTestResult, ThreeStepResult
from ._selection import Catalogue, EmptySelectionError

_SIZES = ("n-1", "n/log(n)")
# Neither part of a split can do its work with fewer rows.
_FEWEST_ROWS = 4


@dataclass(frozen=True)
class Request:
    """The arguments that the three-step test adds to those of a fit."""

    split: float
    size: int | str
    iterative: bool
    n_splits: int
    studentize: bool
    alpha: float

    def kept(self, rows: float) -> int:
        """How many penalised columns pass the screening, given the size of the second part."""
        if isinstance(self.size, int):
            return self.size
        return int(rows - 1 if self.size == "n-1" else rows / np.log(rows))


def checked_request(
    split: Any, size: Any, screening: Any, n_splits: Any, studentize: Any, alpha: Any
) -> Request:
    """Check those arguments."""
    if not is_number(split) or not 0 < split < 1:
        raise ValueError(f"split is the share of rows that screen, between 0 and 1, not {split!r}.")
    if size is not None and not is_number(size):
        size = one_of(
            size.replace(" ", "") if isinstance(size, str) else size, "size", _SIZES, "a number"
        )
    elif size is not None:
        size = whole_number(size, "size", 1)
    return Request(
        float(split),
        size or "n-1",
        one_of(screening, "screening", ["marginal", "iterative"]) == "iterative",
        whole_number(n_splits, "n_splits", 1),
        flag(studentize, "studentize"),
        level(alpha),
    )


@dataclass(frozen=True)
class _Study:
    """What all splits share."""

    rows: Layout
    columns: Columns
    loss: Loss
    group: Indices
    request: Request
    options: Options
    results_of: Callable[[Inputs, Indices, Record], Any]


def three_step(
    inputs: Inputs,
    loss: Loss,
    unpenalized: Indices,
    G: Any,
    request: Request,
    options: Options,
    results_of: Callable[[Inputs, Indices, Record], Any],
) -> ThreeStepResult:
    """See :meth:`hdsim.DebiasedLassoModel.three_step_test`."""
    if not isinstance(options.precision, Program):
        raise ValueError(
            "precision cannot be ready-made in three_step_test, whose rows and columns change with "
            "the split. Use 'nodewise' or 'javanmard-montanari'."
        )
    floor = combined_pvalue(np.full(request.n_splits, 1 / (options.n_boot + 1)))
    if floor > request.alpha:
        raise ValueError(
            f"alpha={request.alpha:g} is too small for {options.n_boot:,} draws to resolve. Use "
            f"n_boot={int(np.ceil(floor * (options.n_boot + 1) / request.alpha)) - 1} at least."
        )

    def run(rows: Layout, columns: Columns) -> ThreeStepResult:
        _cautions.check_leak(
            columns, independent(columns, rows.inputs.exog), inputs.outcome.name, loss
        )
        controls = confined_controls(rows, columns, loss, options)
        group = _group(G, options.targets, columns, controls, inputs)
        return _all_splits(_Study(rows, columns, loss, group, request, options, results_of))

    return on_independent_columns(run, inputs, loss, unpenalized, options, {})


def _group(G: Any, targets: Any, columns: Columns, controls: list[int], inputs: Inputs) -> Indices:
    if G is not None and targets is not None:
        raise ValueError("Give G or targets, not both: in three_step_test they mean the same.")
    if G is None and targets is None:
        return np.sort(columns.positions[int(columns.sample.intercept) :])
    catalogue = Catalogue(inputs.names, inputs.coding, unavailable(columns.dropped, controls))
    return catalogue.select(targets if G is None else G, "G")


def _all_splits(study: _Study) -> ThreeStepResult:
    rows, columns, request, options = study.rows, study.columns, study.request, study.options
    seeds = np.random.SeedSequence(options.seed).spawn(request.n_splits)
    runner = replace(options.runner, n_jobs=1)  # each split's fit uses the workers
    splits = list(runner.map(_one_split, study, seeds, "Splits"))

    pvalues = np.array([test.pvalue for test, _, _ in splits])
    test, screened, results = splits[int(np.argsort(pvalues, kind="stable")[len(splits) // 2])]
    notes = [] if results is None else results._record.facts.warnings
    for note in dict.fromkeys([*rows.inputs.notes, *rows.notes, *columns.notes(), *notes]):
        warn(note)
    pvalue = combined_pvalue(pvalues)
    fields = {**vars(test), "pvalue": pvalue, "reject": pvalue <= request.alpha}
    return ThreeStepResult(
        **fields, screened=screened, split_pvalues=tuple(pvalues.tolist()), _second_part=results
    )


def _one_split(study: _Study, seed: np.random.SeedSequence) -> tuple[MaxTestResult, list[str], Any]:
    columns, request, rng = study.columns, study.request, np.random.default_rng(seed)
    sample = columns.sample
    first = first_part(sample, study.rows.dependence, request.split, rng)
    if min(first.sum(), (~first).sum()) < _FEWEST_ROWS or np.ptp(sample.y[first]) == 0:
        raise ValueError(
            f"split={request.split:g} leaves {first.sum()} rows to screen with and "
            f"{(~first).sum()} to test on. Each part needs {_FEWEST_ROWS} or more, in which the "
            "outcome varies. Change split."
        )
    size = request.kept(sample.frequencies[~first].sum())
    passed = screened_columns(sample.rows(first), study.loss, size, request.iterative)
    kept = np.concatenate([np.arange(sample.q), passed])
    screened, positions = (
        columns.named(kept[int(sample.intercept) :]),
        np.sort(columns.positions[kept]),
    )
    try:
        results = _second_fit(study, ~first, positions, int(rng.integers(2**63 - 1)))
    except EmptySelectionError:
        nothing = MaxTestResult(
            0.0, 1.0, 0.0, False, None, request.alpha, "two-sided", request.studentize, 0
        )
        return nothing, screened, None
    test = results.t_test_max(slice(None), alpha=request.alpha, studentize=request.studentize)
    return test, screened, results


def _second_fit(study: _Study, second: Mask, positions: Indices, seed: int) -> Any:
    """The results on the second part's rows and the screened columns, for what is left of G."""
    whole, options, columns = study.rows.inputs, study.options, study.columns
    targets = np.isin(positions, study.group)
    if not targets.any():
        raise EmptySelectionError
    narrow = replace(
        whole, exog=whole.exog[:, positions], names=[whole.names[j] for j in positions]
    )
    rows = np.sort(study.rows.order[second])
    inputs = replace(narrow.where(rows, "subset"), coding=None, notes=())
    keywords = options.cov_kwds
    if options.cov_type == "cluster":
        groups = np.full(len(whole.rows.source), -1)
        groups[whole.rows.kept] = study.rows.labels
        keywords = {"groups": groups}
    free = np.flatnonzero(np.isin(positions, columns.positions[: columns.sample.q]))
    options = replace(options, targets=targets, cov_kwds=keywords, seed=seed)
    return study.results_of(inputs, free, fitted_record(inputs, study.loss, free, options))
