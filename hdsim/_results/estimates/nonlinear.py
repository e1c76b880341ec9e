"""Smooth functions of estimates, by the delta method."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from ..._core.arrays import Indices, Matrix, Vector, on_columns, probe
from ..._core.inference.estimates import Estimates
from ..._data.tables import plain_name
from ..._messages import listed, nearest, warn
from .combinations import Combinations
from .combiner import Combiner
from .table import EstimateTable

# The step of a derivative, in standard errors.
_STEP = 1e-4
# A function bends too much if its 95% interval holds under this share of its values at so many
# of the draws, beside what a straight line would.
_HELD, _DRAWS = 0.95, 400


def linearized(
    combiner: Combiner, values: Vector, gradients: Matrix, rows: Indices, names: list[str]
) -> Combiner:
    """The table of functions that have these values, and these gradients in some of its rows."""
    weights = on_columns(gradients, combiner.positions[rows], combiner.weights.shape[0])
    constants = gradients @ combiner.table.estimates.values[rows] - values
    made = combiner.of(Combinations(sparse.csr_array(weights), constants, names))
    return replace(made, table=replace(made.table, ratio=None))


def nonlinear_contrast(combiner: Combiner, params: Any, given: Any) -> Combiner:
    """See :meth:`hdsim.DebiasedLassoResults.contrast_nonlinear`."""
    estimates, function = combiner.table.estimates, _Function(given, params)
    centre, steps = estimates.values, _STEP * estimates.errors
    names, values = function.named(centre)
    rows = _arguments(function, centre, steps * (1.5 + probe(len(steps))), values)
    gradients = np.empty((len(values), len(rows)))
    for k, row in enumerate(rows.tolist()):
        step = np.where(np.arange(len(centre)) == row, steps, 0.0)
        gradients[:, k] = (function(centre + step) - function(centre - step)) / (2 * steps[row])
    for name, value, gradient in zip(names, values, gradients, strict=True):
        if not np.isfinite([value, *gradient]).all():
            raise ValueError(
                f"contrast_nonlinear: {name} is not finite at or near the estimates. Check the "
                "function for a division by zero, or the logarithm or root of a negative number."
            )
        if not gradient.any():
            raise ValueError(
                f"contrast_nonlinear: {name} does not change with the estimates, so it has no "
                "standard error. The function must be smooth in its argument, and use it."
            )
    made = linearized(combiner, values, gradients, rows, names)
    _warn_of_bends(function, estimates, made.table, rows, gradients)
    return made


def _warn_of_bends(
    function: _Function, estimates: Estimates, made: EstimateTable, rows: Indices, gradients: Matrix
) -> None:
    centre, values, names = estimates.values, made.estimates.values, made.labels
    errors = estimates.errors_drawn(rows)[:, :_DRAWS].T
    reach, point, held = 2 * made.estimates.errors, centre.copy(), np.zeros(len(values))
    for error in errors:
        point[rows] = centre[rows] - error
        held += np.abs(function(point) - values) <= reach
    straight = np.sum(np.abs(errors @ gradients.T) <= reach, axis=0)
    if bent := [names[k] for k in np.flatnonzero(held < _HELD * straight).tolist()]:
        warn(
            f"{listed(bent)} bends too much within the estimates' errors for the delta method, so "
            "its interval may miss. That happens where a denominator may be near zero. To test "
            "that a ratio a / b is r, use contrast() on a - r b."
        )


class _Params(pd.Series):
    """Estimates whose names may be written with other spaces, as in the formula."""

    def __getitem__(self, key: Any) -> Any:
        if isinstance(key, str) and key not in self.index:
            plain = key.replace(" ", "")
            key = next((name for name in self.index if name.replace(" ", "") == plain), key)
        return super().__getitem__(key)


class _Function:
    """The user's function or dict of functions, on a vector in the table's order."""

    def __init__(self, given: Any, params: Any) -> None:
        parts = given.values() if isinstance(given, Mapping) and given else [given]
        if not all(map(callable, parts)):
            raise TypeError(
                "contrast_nonlinear takes a function of params, such as lambda b: b['x'] / b['z'], "
                "or a dict of such functions."
            )
        self._given, self._params = given, params

    def _result(self, values: Vector) -> Any:
        params: Any = values.reshape(self._params.shape).copy()
        if hasattr(self._params, "axes"):
            params = (_Params if params.ndim == 1 else pd.DataFrame)(params, *self._params.axes)
        with np.errstate(all="ignore"):
            if isinstance(self._given, Mapping):
                return {name: function(params) for name, function in self._given.items()}
            return self._given(params)

    def __call__(self, values: Vector) -> Vector:
        result = self._result(values)
        result = list(result.values()) if isinstance(result, Mapping) else result
        return np.ravel(np.asarray(result, dtype=float)).copy()

    def named(self, values: Vector) -> tuple[list[str], Vector]:
        """The names of its outputs, and their values."""
        try:
            result = self._result(values)
        except KeyError as error:
            known = [str(name) for name in getattr(self._params, "index", ())]
            raise ValueError(
                f"contrast_nonlinear: the function asks for {error}, but params has only "
                f"{listed(known)}.{nearest(str(error.args[0]), known)}"
            ) from None
        try:
            found = self(values)
        except (TypeError, ValueError):
            found = np.zeros(0)
        labelled = isinstance(result, Mapping | pd.Series)
        names = [plain_name(x) for x in result.keys()] if labelled else []  # noqa: SIM118
        if result is None or not len(found) or (labelled and len(names) != len(found)):
            raise TypeError(
                "contrast_nonlinear: the function must return a number, several numbers, or a dict "
                "or Series with one number for each name."
            )
        return names or [f"c{k}" for k in range(len(found))], found


def _arguments(
    function: Callable[[Vector], Vector], centre: Vector, steps: Vector, values: Vector
) -> Indices:
    """The estimates on which a function depends. Halving finds a few among thousands quickly."""
    found, pending = [], [np.arange(len(centre))]
    while pending:
        rows, point = pending.pop(), centre.copy()
        point[rows] += steps[rows]
        if not np.array_equal(function(point), values):
            found += rows.tolist() if len(rows) == 1 else []
            pending += np.array_split(rows, 2) if len(rows) > 1 else []
    return np.array(sorted(found), dtype=np.int64)
