"""Reading a model's arrays, and leaving out the rows that cannot be used."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from .._core.arrays import Mask, Matrix, Vector
from .._messages import counted, listed
from .dataset import Dataset
from .labels import Labels
from .outcome_types import OutcomeType
from .rows import Rows
from .tables import (
    IMPUTING,
    as_frame,
    as_matrix,
    has_numpy_numbers,
    is_frame,
    missing_error,
    missing_rows,
    plain_name,
)
from .values import as_numbers, code_notes, tidied

# Missing values draw a warning, and not only a count, once they cost this share of the rows.
_COSTLY = 0.1


@dataclass
class Screen:
    """Gathers the reasons to leave rows out, so that one mask is applied to everything."""

    rows: Rows
    may_drop: bool
    counts: dict[str, int] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        if not len(self.rows):
            raise ValueError("The data has no rows. Check how it was read, and any subset=.")
        self.missing = np.zeros(len(self.rows), dtype=bool)
        self.weightless = np.zeros(len(self.rows), dtype=bool)

    def add(self, name: str, missing: Mask) -> None:
        """Note the rows in which something is missing."""
        if missing.any():
            self.counts[name] = int(missing.sum())
            self.missing |= missing

    def add_matrix(self, matrix: Matrix, names: list[str]) -> None:
        """Note the missing values of many columns, and refuse infinite ones."""
        missing, counts = missing_rows(matrix, names, self.rows.labels)
        self.missing |= missing
        self.counts.update(counts)

    def read_extras(self, given: dict[str, Any]) -> dict[str, Vector]:
        """Offset, exposure and weights, lined up with the rows and checked."""
        extras = {}
        for name, values in reversed(given.items()):  # weights first: they excuse their rows
            if values is None:
                continue
            extras[name] = numbers = read_extra(values, name, self.rows, self.weightless)
            self.add_matrix(numbers[:, None], [name])
            if name.endswith("weights"):
                self.weightless |= numbers == 0
        counts = extras.get("freq_weights", np.zeros(0))
        if np.any(fractions := np.abs(counts - counts.round()) > 1e-6):
            self.warnings.append(
                f"freq_weights count repeated rows, but hold fractions such as "
                f"{counts[fractions][0]:g}. The fit takes them for {np.nansum(counts):,.0f} "
                "observations. If they are survey weights, pass them as sampling_weights."
            )
        return extras

    def read_absorbed(self, given: Any, outcome_type: OutcomeType) -> list[Labels]:
        """The groups of rows that have a parameter of their own, lined up with the rows."""
        empty = isinstance(given, list | tuple) and not given
        found, notes = outcome_type.groups(None if empty else given, self.rows)
        self.warnings += notes
        for labels in found:
            self.add(labels.name, labels.codes < 0)
        return found

    def keep(self) -> Mask:
        """The rows that remain."""
        if self.counts and not self.may_drop:
            raise missing_error(self.counts)
        keep = ~(self.missing | self.weightless)
        if not keep.any():
            cause = f"missing values in {self._worst()}" if self.counts else "zero weights"
            raise ValueError(
                f"No rows are left, because of {cause}. Leave those columns out, or fill them in."
                + f" {IMPUTING}" * bool(self.counts)
            )
        return keep

    def _worst(self) -> str:
        ranked = sorted(self.counts.items(), key=lambda item: -item[1])
        return listed(f"{name} ({counted(count, 'row')})" for name, count in ranked)

    def left_out(self) -> dict[str, int]:
        """How many rows go, by the reason."""
        lost = {"missing": self.missing, "zero weight": self.weightless & ~self.missing}
        return {reason: int(mask.sum()) for reason, mask in lost.items() if mask.any()}

    def notes(self, columns: int) -> tuple[str, ...]:
        """The warnings so far, and one if missing values cost many rows that hold something."""
        lost = int(self.missing.sum())
        empty = min(self.counts.values()) if len(self.counts) >= max(columns, 3) else 0
        if lost - empty < max(_COSTLY * len(self.rows), 2):
            return tuple(self.warnings)
        return (
            *self.warnings,
            f"Missing values cost {lost:,} of {len(self.rows):,} rows, most of them through "
            f"{self._worst()}. Leave those columns out or fill them in to keep the rows. "
            + IMPUTING,
        )


def read_extra(values: Any, name: str, rows: Rows, excused: Mask | bool = False) -> Vector:
    """One of offset, exposure and the weights."""
    if np.ndim(values) == 0 and not isinstance(values, str):
        values = np.full(len(rows.source), values)
    numbers = as_numbers(rows.line_up(values, name), name)
    wrong = numbers <= 0 if name == "exposure" else (numbers < 0) & name.endswith("weights")
    wrong &= ~np.asarray(excused)
    if wrong.any():
        rule = "must be positive" if name == "exposure" else "cannot be negative"
        raise ValueError(
            f"{name} is {numbers[wrong][0]:g} in row {rows.labels[wrong][0]}, but {rule}. Correct "
            "or remove such rows."
        )
    return numbers


def finished(dataset: Dataset) -> Dataset:
    """Drop binomial rows without trials."""
    if dataset.outcome.trials is None:
        return dataset
    if not dataset.outcome.trials.any():
        raise ValueError("No rows are left: successes and failures are zero in every row.")
    return dataset.where(dataset.outcome.trials > 0, "zero weight").compact()


def _outcome_columns(endog: Any) -> dict[str, Any]:
    if endog is None:
        raise TypeError("endog is None. Pass the outcome, one value for each row.")
    if isinstance(endog, str):
        raise TypeError("endog is text. For a formula, use the model's from_formula().")
    if is_frame(endog):
        frame = as_frame(endog, "endog")
        labelled = isinstance(endog, pd.DataFrame)
        return {str(name): column if labelled else column.array for name, column in frame.items()}
    if np.ndim(endog) == 2 and np.shape(endog)[1] != 1:
        return {f"y{j + 1}": column for j, column in enumerate(np.asarray(endog).T)}
    name = getattr(endog, "name", None)
    return {"y" if name in (None, "") else plain_name(name): endog}


def _default_names(matrix: Matrix) -> list[str]:
    """const, x1, x2, ... as statsmodels names an array's columns."""
    names = [f"x{j + 1}" for j in range(matrix.shape[1])]
    head = matrix[:16]
    for j in np.flatnonzero((head == head[:1]).all(axis=0) & (head != 0).all(axis=0)).tolist():
        if len(matrix) and (matrix[:, j] == matrix[0, j]).all():
            return [*names[:j], "const", *names[j:-1]]
    return names


def _code_notes(exog: Any) -> list[str]:
    if not isinstance(exog, pd.DataFrame):
        return []
    texts = exog.loc[:, ~has_numpy_numbers(exog)]
    return [note for name, column in texts.items() for note in code_notes(column, str(name))]


def from_arrays(
    endog: Any,
    exog: Any,
    extras: dict[str, Any],
    outcome_type: OutcomeType,
    may_drop: bool,
    absorb: Any = None,
) -> Dataset:
    """Check the arguments of the model's constructor, and copy them against later edits."""
    columns = _outcome_columns(endog)
    matrix, names, index = as_matrix(exog)
    if not matrix.shape[1]:
        raise ValueError("exog has no columns. Pass at least one regressor.")
    first = next(iter(columns.values()), None)
    if isinstance(first, pd.Series) and not isinstance(exog, pd.DataFrame | pd.Series):
        index = first.index if len(first) == len(matrix) else None
    rows = Rows.all_of(len(matrix), index)
    if first is not None and np.ndim(first) == 1 and len(first) != len(matrix):
        raise ValueError(
            f"endog has length {len(first):,}, but exog has {len(matrix):,} rows. They must match."
        )
    named = index is not None
    names = names or _default_names(matrix)
    screen = Screen(rows, may_drop)
    outcome = {name: tidied(rows.line_up(column, "endog")) for name, column in columns.items()}
    for name, column in outcome.items():
        screen.add(f"the outcome {name} (endog)", column.isna().to_numpy())
    screen.add_matrix(matrix, names)
    given = screen.read_extras(extras)
    absorbed = screen.read_absorbed(absorb, outcome_type)
    keep = screen.keep()
    dataset = Dataset(
        outcome=outcome_type.read({name: column[keep] for name, column in outcome.items()}),
        matrix=matrix.copy(order="K") if keep.all() else matrix[keep],
        names=names,
        rows=rows.where(keep),
        extras={name: values[keep] for name, values in given.items()},
        named=named,
        left_out=screen.left_out(),
        notes=(*screen.notes(len(names)), *_code_notes(exog)),
        absorbed=tuple(labels.where(keep) for labels in absorbed),
    )
    return finished(dataset)
