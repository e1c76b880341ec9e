"""New rows, read as the model's own were."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ._core.arrays import Indices, Matrix, Vector
from ._core.simultaneous import Estimates, Side
from ._data.inputs import Inputs, read_extra
from ._data.rows import Rows
from ._data.tables import as_frame, as_matrix, frame_numbers, is_frame, missing_rows, plain_name
from ._messages import level, listed


@dataclass(frozen=True)
class NewRows:
    """``matrix`` has NaN in the rows that are incomplete."""

    matrix: Matrix
    offset: Vector
    index: pd.Index | None


def new_rows(
    inputs: Inputs,
    needed: Indices,
    exog: Any,
    transform: bool,
    given: dict[str, Any],
    log_link: bool,
) -> NewRows:
    """The ``needed`` columns of new data, with its offset and exposure."""
    if given["exposure"] is not None and not log_link:
        raise ValueError("exposure needs a family with the log link. Pass an offset instead.")
    exog = _one_row(exog, inputs)
    frame = as_frame(exog, "exog") if is_frame(exog) else None
    names = [inputs.names[j] for j in needed]
    if inputs.coding is not None and transform:
        if frame is None:
            raise TypeError(
                "The model was made from a formula, so exog must be a DataFrame or dict of its "
                "variables. To pass the design matrix itself, add transform=False."
            )
        matrix = inputs.coding.matrix(frame)[:, needed]
    elif frame is not None and (inputs.named or set(names) <= set(frame.columns)):
        if missing := [name for name in names if name not in frame.columns]:
            raise ValueError(f"exog lacks the columns {listed(missing)}, and is matched by name.")
        matrix = frame_numbers(frame[names])
    else:
        single = frame is None and np.ndim(exog) == 1 and len(inputs.names) > 1
        matrix = as_matrix(np.asarray(exog)[None] if single else exog)[0]
        if matrix.shape[1] != len(inputs.names):
            raise ValueError(
                f"exog has {matrix.shape[1]:,} columns, but the model was given "
                f"{len(inputs.names):,}."
            )
        matrix = matrix[:, needed]
    index = None if frame is None else frame.index
    rows = Rows.all_of(len(matrix), index, frame)
    missing_rows(matrix, names, rows.labels)  # refuses infinities
    if transform:
        given = {key: inputs.extra_columns.get(key) if v is None else v for key, v in given.items()}
    return NewRows(matrix, offset_of(given, rows), index)


def offset_of(given: dict[str, Any], rows: Rows) -> Vector:
    """The offset plus the log of the exposure, whichever are given."""
    total = np.zeros(len(rows))
    for name, values in given.items():
        if values is not None:
            numbers = read_extra(values, name, rows)
            total += np.log(numbers) if name == "exposure" else numbers
    return total


def _one_row(exog: Any, inputs: Inputs) -> Any:
    """A Series that is one row of a table, or a dict of single values, as a table."""
    if isinstance(exog, dict) and all(np.ndim(value) == 0 for value in exog.values()):
        return {name: [value] for name, value in exog.items()}
    if not isinstance(exog, pd.Series):
        return exog
    known = set(inputs.names)
    for factor in inputs.coding.factors if inputs.coding else ():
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


class Prediction:
    """De-sparsified estimates of the mean outcome in some rows, with pointwise intervals.

    Intervals are formed for the linear predictor and then mapped to the mean.
    """

    def __init__(
        self, estimates: Estimates, mean: Callable[[Vector], Vector], index: pd.Index | None
    ) -> None:
        self._estimates, self._mean, self._index = estimates, mean, index

    @property
    def predicted_mean(self) -> Vector:
        """The estimated means."""
        return self._mean(self._estimates.values.copy())

    @property
    def se_mean(self) -> Vector:
        """Their standard errors, by the delta method."""
        values, step = self._estimates.values, 1e-4 * self._estimates.errors
        return (self._mean(values + step) - self._mean(values - step)) / 2e-4

    def conf_int(self, alpha: float = 0.05) -> Matrix:
        """Lower and upper limits for each mean."""
        values, errors = self._estimates.values, self._estimates.errors
        reach = Side.BOTH.quantile(level(alpha), self._estimates.df) * errors
        return np.column_stack([self._mean(values - reach), self._mean(values + reach)])

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """The columns ``mean``, ``mean_se``, ``mean_ci_lower`` and ``mean_ci_upper``."""
        table = np.column_stack([self.predicted_mean, self.se_mean, self.conf_int(alpha)])
        return pd.DataFrame(
            table, self._index, ["mean", "mean_se", "mean_ci_lower", "mean_ci_upper"]
        )
