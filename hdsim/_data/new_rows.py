"""New rows, read as the model's own were."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._core.arrays import Indices, Matrix, Vector
from .._messages import counted, listed, warn
from .dataset import Dataset
from .intake import read_extra
from .labels import crossed_labels, read_labels
from .rows import Rows
from .tables import as_frame, as_matrix, frame_numbers, is_frame, missing_rows, plain_name
from .values import quoted

# A sum of free shifts, which are of the size one, is zero below this.
_CANCELLED = 1e-5


@dataclass(frozen=True)
class NewRows:
    """``matrix`` has NaN in the rows that are incomplete."""

    matrix: Matrix
    offset: Vector
    index: pd.Index | None


def new_rows(
    dataset: Dataset,
    needed: Indices,
    exog: Any,
    transform: bool,
    given: dict[str, Any],
    log_link: bool,
) -> NewRows:
    """The ``needed`` columns of new data, with its offset and exposure."""
    if given["exposure"] is not None and not log_link:
        raise ValueError("exposure needs a family with the log link. Pass an offset instead.")
    exog = _one_row(exog, dataset)
    frame = as_frame(exog, "exog") if is_frame(exog) else None
    names = [dataset.names[j] for j in needed]
    if dataset.coding is not None and transform:
        if frame is None:
            raise TypeError(
                "The model was made from a formula, so exog must be a DataFrame or dict of its "
                "variables. To pass the design matrix itself, add transform=False."
            )
        matrix = dataset.coding.matrix(frame)[:, needed]
    elif frame is not None and (dataset.named or set(names) <= set(frame.columns)):
        if missing := [name for name in names if name not in frame.columns]:
            raise ValueError(f"exog lacks the columns {listed(missing)}, and is matched by name.")
        matrix = frame_numbers(frame[names])
    else:
        single = frame is None and np.ndim(exog) == 1 and len(dataset.names) > 1
        matrix = as_matrix(np.asarray(exog)[None] if single else exog)[0]
        if matrix.shape[1] != len(dataset.names):
            raise ValueError(
                f"exog has {matrix.shape[1]:,} columns, but the model was given "
                f"{len(dataset.names):,}."
            )
        matrix = matrix[:, needed]
    index = None if frame is None else frame.index
    rows = Rows.all_of(len(matrix), index, frame)
    missing_rows(matrix, names, rows.labels)  # refuses infinities
    if transform:
        given = {
            key: dataset.extra_columns.get(key) if v is None else v for key, v in given.items()
        }
    return NewRows(matrix, offset_of(given, rows), index)


def offset_of(given: dict[str, Any], rows: Rows) -> Vector:
    """The offset plus the log of the exposure, whichever are given."""
    total = np.zeros(len(rows))
    for name, values in given.items():
        if values is not None:
            numbers = read_extra(values, name, rows)
            total += np.log(numbers) if name == "exposure" else numbers
    return total


def _one_row(exog: Any, dataset: Dataset) -> Any:
    """A Series that is one row of a table, or a dict of single values, as a table."""
    if isinstance(exog, dict) and all(np.ndim(value) == 0 for value in exog.values()):
        return {name: [value] for name, value in exog.items()}
    if not isinstance(exog, pd.Series):
        return exog
    known = set(dataset.names)
    for factor in dataset.coding.factors if dataset.coding else ():
        known.update(factor.variables)
    is_row = (
        not known.isdisjoint(map(plain_name, exog.index)) and plain_name(exog.name) not in known
    )
    return (
        exog.to_frame().T.infer_objects()
        if is_row
        else exog.to_frame()
        if exog.name in known
        else exog.to_numpy()
    )


def absorbed_effects(
    dataset: Dataset,
    effects: Sequence[Vector],
    exog: Any,
    absorb: Any,
    n: int,
    argument: str = "absorb",
    free_shifts: Vector | None = None,
) -> Vector:
    """The sum of each new row's fixed effects, which is NaN at a level that was not fitted.

    It is NaN too where the ``free_shifts`` of all factors' levels do not cancel.
    """
    exog = _one_row(exog, dataset)
    frame = as_frame(exog, "exog") if is_frame(exog) else None
    rows = Rows.all_of(n, None if frame is None else frame.index, frame)
    names = [each.names for each in dataset.absorbed]
    if absorb is None:
        known = [] if frame is None else [*frame.columns, *frame.index.names]
        if missing := [name for each in names for name in each if name not in known]:
            raise ValueError(
                f"The prediction needs the new rows' {listed(missing)}. Put them in exog, or pass "
                f"them as {argument}=."
            )
        absorb = ["^".join(map(quoted, each)) for each in names]
    found = read_labels(absorb, rows, argument)[0]
    total, shift, start = np.zeros(n), np.zeros(n), 0
    found = [crossed_labels(found)] if len(names) == 1 else found
    if len(found) != len(names):
        raise ValueError(f"{argument} must have the model's {counted(len(names), 'factor')}.")
    by_name = {labels.name: labels for labels in found}
    for known_labels, given, values in zip(dataset.absorbed, found, effects, strict=True):
        labels = by_name.get(known_labels.name, given)
        places = labels.among(known_labels.levels)
        part = np.append(values, np.nan)[places]
        if len(unseen := labels.codes[np.isnan(part) & (labels.codes >= 0)]):
            warn(
                f"The prediction is NaN in {counted(len(unseen), 'row')}, whose level of "
                f"{known_labels.name} is unseen or was removed from the fit: "
                f"{listed(labels.levels[pd.unique(unseen)])}."
            )
        total += part
        shift += 0.0 if free_shifts is None else free_shifts[start + places]
        start += len(values)
    if np.any(apart := (np.abs(shift) > _CANCELLED) & ~np.isnan(total)):
        warn(
            f"The prediction is NaN in {counted(int(apart.sum()), 'row')}, such as row "
            f"{rows.labels[apart][0]}, whose levels of {listed(x.name for x in dataset.absorbed)} "
            "no fitted rows connect. The data do not identify the sum of their effects."
        )
    return np.where(apart, np.nan, total)
