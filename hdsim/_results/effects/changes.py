"""Where a marginal effect is evaluated, and what it changes in the columns."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ..._core.arrays import Indices, Matrix, Vector
from ..._data.columns import find_intercept
from ..._data.dataset import Dataset
from ..._data.formula.coding import CodedTerm, Coding, Factor
from ..._data.formula.terms import usage
from ..._data.selection import ColumnIndex
from ..._data.values import as_numbers
from ..._messages import listed, nearest

# A derivative is a central difference over this share of its variable's spread.
_STEP = 1e-5


@dataclass(frozen=True)
class Change:
    """Some ``columns`` go from ``low`` to ``high``, and the response's change is times ``per``."""

    name: str
    columns: Indices
    low: Matrix
    high: Matrix
    per: Vector | float


@dataclass(frozen=True)
class Points:
    """The rows of exog that are averaged over, with their ``shares``; or one that sums them up."""

    at: str
    weights: Vector  # of the rows of the data behind them
    frame: pd.DataFrame | None  # those rows' variables
    matrix: Matrix
    offset: Vector
    fixed: dict[Any, Any]  # by atexog

    @classmethod
    def of(
        cls, dataset: Dataset, rows: Indices | slice, at: str, atexog: Mapping[Any, Any]
    ) -> Points:
        """The points at which some rows of the data are evaluated."""
        matrix, coding, frame, fixed = dataset.exog[rows], dataset.coding, dataset.rows.frame, {}
        frame = None if frame is None else frame.iloc[dataset.rows.kept[rows]]
        known = (
            {name for factor in coding.factors for name in factor.variables} if coding else set()
        )
        by_variable = {k: v for k, v in atexog.items() if frame is not None and k in known}
        if by_variable and coding and frame is not None:
            if any(np.shape(value) not in ((), (len(frame),)) for value in by_variable.values()):
                raise ValueError("atexog must give each variable one value, or one for each row.")
            frame = frame.assign(**by_variable)
            matrix = coding.matrix(frame)
        weights = dataset.frequencies * (1.0 if dataset.survey is None else dataset.survey)
        points = cls(at, weights[rows], frame, matrix, dataset.offset[rows], dict(by_variable))
        matrix = np.array(points.summed_up(matrix))
        if at == "zero" and (intercept := find_intercept(dataset.matrix)) is not None:
            matrix[:, intercept] = dataset.matrix[0, intercept]
        for key, value in atexog.items():
            if key not in by_variable or key in dataset.names:
                fixed[int(ColumnIndex(dataset.names).select(key, "atexog")[0])] = value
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

    @property
    def _row_shares(self) -> Vector:
        return self.weights / self.weights.sum()

    @property
    def shares(self) -> Vector:
        """Each point's share in the average."""
        return self._row_shares if self.at == "overall" else np.ones(1)

    def summed_up(self, values: Matrix) -> Matrix:
        """Columns of values for the data's rows, at the points."""
        if self.at == "overall":
            return values
        if self.at != "median":
            return (self.at == "mean") * self._row_shares[None] @ values
        order = np.argsort(values, axis=0)
        running = np.cumsum(self._row_shares[order], axis=0)
        ranked = np.sort(values, axis=0)
        ends = [np.sum(running < 0.5 + slack, axis=0)[None] for slack in (-1e-12, 1e-12)]
        return np.asarray(
            np.take_along_axis(ranked, np.vstack(ends), 0).mean(axis=0, keepdims=True)
        )


def column_changes(
    dataset: Dataset, points: Points, columns: Indices, elastic: bool, dummy: bool, count: bool
) -> Iterator[Change]:
    """The change of each column alone, as in statsmodels."""
    for j in columns.tolist():
        data, here, step = dataset.columns([j]), points.matrix[:, [j]], 1.0
        binary = bool(np.isin(data, (0, 1)).all())
        if dummy and binary:
            yield Change(dataset.names[j], np.array([j]), 0 * here, 0 * here + 1, 1.0)
            continue
        if not (count and not binary and data.min() >= 0 and np.all(data % 1 == 0)):
            step = _STEP * float(data.std())
        per = (here[:, 0] if elastic else 1.0) / ((here + step) - (here - step))[:, 0]
        yield Change(dataset.names[j], np.array([j]), here - step, here + step, per)


def variable_changes(
    dataset: Dataset, points: Points, variables: Any, elastic: bool
) -> Iterator[Change]:
    """Each variable through all the terms that hold it. A factor or a dummy gives differences."""
    coding = dataset.coding
    for name in [variables] if isinstance(variables, str | int) else variables:
        if coding is None:
            columns = ColumnIndex(dataset.names).select(name, "variables")
            for j in columns:
                _check_elastic(
                    dataset.names[j], elastic and np.isin(dataset.columns([j]), (0, 1)).all()
                )
            yield from column_changes(dataset, points, columns, elastic, True, False)
            continue
        factors = {f for f, factor in enumerate(coding.factors) if name in factor.variables}
        terms = [term for term in coding.terms if factors.intersection(term.factors)]
        if not terms:
            known = list(dict.fromkeys(x for factor in coding.factors for x in factor.variables))
            known = [x for x in known if x not in coding.scope]
            hint = nearest(str(name), known) or f" Its variables are {listed(known)}."
            raise ValueError(
                f"variables holds {name!r}, which is no variable of the formula.{hint}"
            )
        if points.frame is None or dataset.rows.frame is None or name not in points.frame:
            raise ValueError(
                f"variables needs the values of {name}, from the data frame that the model was "
                "made from. Saved results do not hold that: save the marginal effects themselves."
            )
        levels = next(
            (
                x
                for f in sorted(factors)
                if (x := coding.factors[f].levels) and _is_plain(coding.factors[f])
            ),
            None,
        )
        yield from _of_variable(
            coding, terms, points, dataset.rows.line_up(name, str(name)), levels, elastic
        )


def _is_plain(factor: Factor) -> bool:
    """Whether its levels are its variable's own values."""
    return factor.source.is_column or bool(usage(factor.source.text).categories)


def _check_elastic(name: Any, wrong: Any) -> None:
    if wrong:
        raise ValueError(
            f"{name} is a factor or a dummy, and has no elasticity. Use 'dydx' or 'eydx'."
        )


def _of_variable(
    coding: Coding,
    terms: list[CodedTerm],
    points: Points,
    data: pd.Series,
    levels: Any,
    elastic: bool,
) -> Iterator[Change]:
    name, frame = str(data.name), points.frame
    assert frame is not None
    needed = {x for term in terms for f in term.factors for x in coding.factors[f].variables}
    frame = frame[[x for x in frame.columns if x in needed]]
    columns = np.concatenate([np.arange(term.start, term.stop) for term in terms])

    def at(value: Any) -> Matrix:
        matrix = coding.matrix(frame.assign(**{name: value}), terms)
        if not np.isfinite(matrix).all():
            raise ValueError(f"The formula is not defined at these values of {name}. Change at=.")
        return (
            matrix
            if points.at == "overall"
            else replace(points, at="median" if points.at == "median" else "mean").summed_up(matrix)
        )

    numbers = np.zeros(1) if levels else as_numbers(data, name)
    if levels or np.isin(numbers, (0, 1)).all():
        _check_elastic(name, elastic)
        first, *others = levels or [0.0, 1.0]
        for level in others:
            named = name if level == 1 and len(others) == 1 else f"{name}[T.{level}]"
            yield Change(named, columns, at(first), at(level), 1.0)
        return
    here = as_numbers(frame[name], name)
    step = _STEP * numbers.std()
    here = (
        here[: len(points.shares)]
        if name in points.fixed
        else points.summed_up(here[:, None])[:, 0]
    )
    # At the ends of the data's range the difference is one-sided, since a spline stops there.
    low = np.maximum(here - step, np.where(here < numbers.min(), -np.inf, numbers.min()))
    high = np.minimum(here + step, np.where(here > numbers.max(), np.inf, numbers.max()))
    ends = (at(np.broadcast_to(end, len(frame))) for end in (low, high))
    yield Change(name, columns, next(ends), next(ends), (here if elastic else 1.0) / (high - low))
