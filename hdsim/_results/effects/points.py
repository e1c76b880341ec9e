"""Where a marginal effect is evaluated."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._core.arrays import Indices, Matrix, Vector
from ..._data.columns import find_intercept
from ..._data.dataset import Dataset
from ..._data.formula.coding import columns_of
from ..._data.formula.what_if import WhatIf
from ..._data.selection import ColumnIndex


@dataclass(frozen=True)
class Points:
    """The rows of exog that are averaged over, with their ``shares``; or one that sums them up."""

    at: str
    rows: Indices  # of the data behind them
    weights: Vector  # of those rows
    frequencies: Vector
    matrix: Matrix
    offset: Vector
    held: dict[Any, Any]  # the formula's variables that atexog gives values

    @classmethod
    def of(
        cls,
        dataset: Dataset,
        formula: WhatIf | None,
        rows: Indices,
        at: str,
        atexog: Mapping[Any, Any],
    ) -> Points:
        """The points at which some rows of the data are evaluated."""
        held = {k: v for k, v in atexog.items() if formula and k in formula.variables}
        if any(np.shape(value) not in ((), (len(rows),)) for value in held.values()):
            raise ValueError("atexog must give each variable one value, or one for each row.")
        weights = dataset.frequencies * (1.0 if dataset.survey is None else dataset.survey)
        points = cls(
            at,
            rows,
            weights[rows],
            dataset.frequencies[rows],
            dataset.exog[rows],
            dataset.offset[rows],
            held,
        )
        matrix = points.summed_up(points.matrix) * (at != "zero")
        if at == "zero" and (intercept := find_intercept(dataset.matrix)) is not None:
            matrix[:, intercept] = dataset.matrix[0, intercept]
        if formula and held:
            for name, values in held.items():
                formula.check_followed(name)
                formula.check_values(name, values, "atexog")
            terms = formula.terms_with(held)
            changed = formula.columns(terms, rows, points.values(formula))
            matrix[:, columns_of(terms)] = points.summed_up(changed)
        _check_whole(dataset, atexog, held)
        index = ColumnIndex(dataset.names)
        fixed = {int(index.select(k, "atexog")[0]): v for k, v in atexog.items() if k not in held}
        try:
            for j, value in fixed.items():
                matrix[:, j] = value
        except (TypeError, ValueError):
            raise ValueError(
                "atexog must give each column one number, or one for each row."
            ) from None
        if not np.isfinite(matrix).all():
            raise ValueError("The formula is not defined at atexog. Keep to the data's range.")
        offset = points.offset if at == "overall" else points.offset @ points._row_shares[:, None]
        return replace(points, matrix=matrix, offset=offset)

    def values(self, formula: WhatIf) -> dict[Any, Any]:
        """The formula's variables that do not have the data's values here."""
        return {**(formula.origin if self.at == "zero" else {}), **self.held}

    @property
    def _row_shares(self) -> Vector:
        return self.weights / self.weights.sum()

    @property
    def shares(self) -> Vector:
        """Each point's share in the average."""
        return self._row_shares if self.at == "overall" else np.ones(1)

    def sampling_terms(self, values: Matrix) -> Matrix:
        """Rows whose cross-products are the covariance of the mean of these columns of values."""
        if self.at != "overall":
            return 0 * values
        return (values - self.shares @ values) * (self.shares / np.sqrt(self.frequencies))[:, None]

    def summed_up(self, values: Matrix) -> Matrix:
        """Columns of values for the data's rows, at the points."""
        if self.at == "overall":
            return values
        if self.at != "median":
            return self._row_shares[None] @ values
        order = np.argsort(values, axis=0)
        running = np.cumsum(self._row_shares[order], axis=0)
        ranked = np.sort(values, axis=0)
        ends = [np.sum(running < 0.5 + slack, axis=0)[None] for slack in (-1e-12, 1e-12)]
        return np.asarray(
            np.take_along_axis(ranked, np.vstack(ends), 0).mean(axis=0, keepdims=True)
        )


def _check_whole(dataset: Dataset, atexog: Mapping[Any, Any], held: Mapping[Any, Any]) -> None:
    """Refuse to hold a variable's own column while its other terms keep the data's values."""
    coding = dataset.coding
    if coding is None or not (names := atexog.keys() - held.keys()):
        return
    for term in coding.terms:
        found = names & {name for f in term.factors for name in coding.factors[f].variables}
        if found and not set(dataset.names[term.start : term.stop]) <= atexog.keys():
            raise ValueError(
                f"atexog holds {min(found)}, which is also in {coding.term_name(term)}. That needs "
                "the data frame that the model was made from, which saved results do not hold. "
                "Give each of those columns its value, or save the marginal effects themselves."
            )
