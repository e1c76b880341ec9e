"""Linear combinations of coefficients, as users write them."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from patsy import PatsyError
from patsy.constraint import linear_constraint
from scipy import sparse

from ..._core.arrays import Indices, Sparse, Vector, stacked, unit_rows
from ..._data.selection import ColumnIndex
from ..._data.tables import check_unique, plain_name
from ..._messages import is_number, nearest


@dataclass(frozen=True)
class Combinations:
    """``weights @ coefficients - constants``, with a weight for each column of exog."""

    weights: Sparse
    constants: Vector
    names: list[str] | None = None
    grid: pd.Index | None = None  # where a curve is evaluated
    reference: Any = None  # where it is zero by definition

    @classmethod
    def of(
        cls, weights: Any, names: list[str] | None, grid: pd.Index | None = None
    ) -> Combinations:
        """Combinations without constants."""
        return cls(sparse.csr_array(weights), np.zeros(weights.shape[0]), names, grid)


def read_combinations(R: Any, column_index: ColumnIndex, reported: Indices) -> Combinations:
    """Combinations from text, a dict of texts, a DataFrame, a matrix, or a pair (R, q)."""
    p = len(column_index.names)
    if isinstance(R, tuple) and len(R) == 2 and np.ndim(R[0]) > 0:
        made = read_combinations(R[0], column_index, reported)
        constants = np.ravel(np.asarray(R[1], dtype=float))
        if len(constants) not in (1, len(made.constants)) or not np.isfinite(constants).all():
            raise ValueError("In (R, q), q must be one finite number, or one for each row of R.")
        return Combinations(made.weights, made.constants + constants, made.names)
    if isinstance(R, Mapping) and R and not any(map(is_number, R.values())):
        parts = [read_combinations(entry, column_index, reported) for entry in R.values()]
        if any(len(part.constants) != 1 for part in parts):
            raise ValueError("Each entry of a dict R must be one combination, without commas.")
        return replace(joined(parts), names=[str(name) for name in R])
    if isinstance(R, Mapping | pd.Series) and not isinstance(getattr(R, "index", 0), pd.RangeIndex):
        R = pd.Series(R).to_frame("c0").T
    texts = [R] if isinstance(R, str) else R
    if (
        isinstance(texts, list | tuple | pd.Index)
        and len(texts)
        and all(isinstance(t, str) for t in texts)
    ):
        return joined([_from_text(text, column_index) for text in texts])
    columns, names = reported, None
    if isinstance(R, pd.DataFrame):
        names = [plain_name(label) for label in R.index]
        if not isinstance(R.columns, pd.RangeIndex):
            check_unique([plain_name(label) for label in R.columns], "R")
            columns = ColumnIndex(column_index.names).select(
                [plain_name(c) for c in R.columns], "R"
            )
            R = R.fillna(0.0)
    try:
        matrix = np.atleast_2d(np.asarray(R.toarray() if sparse.issparse(R) else R, dtype=float))
    except (TypeError, ValueError):
        raise TypeError(
            "R must be text such as 'x1 - x2', a matrix of numbers or a DataFrame."
        ) from None
    if matrix.ndim != 2 or matrix.shape[1] != len(columns) or not len(matrix):
        raise ValueError(
            f"R has the shape {matrix.shape}, but needs one or more rows, and one column for each "
            f"of the {len(columns):,} entries of params."
        )
    if not np.isfinite(matrix).all():
        raise ValueError("R holds NaN or infinity.")
    return Combinations.of(sparse.csr_array(matrix) @ unit_rows(columns, p), names)


def joined(parts: list[Combinations]) -> Combinations:
    """Several sets of combinations as one, in their order."""
    return Combinations(
        stacked([part.weights for part in parts]),
        np.concatenate([part.constants for part in parts]),
        [name for part in parts for name in part.names or ()],
    )


def _from_text(text: str, column_index: ColumnIndex) -> Combinations:
    p = len(column_index.names)
    name = text.strip()
    if column_index.knows(name):
        columns = column_index.select(name, "R")
        return Combinations.of(unit_rows(columns, p), [column_index.names[j] for j in columns])
    # patsy builds one pattern of all the names that it is given, which is slow for thousands.
    names = sorted((known for known in column_index.names if known in text), key=len, reverse=True)
    if numbers := [known for known in names if re.fullmatch(r"[\d.]+", known)]:
        if set(numbers) & set(re.findall(r"[\w.]+", text)):
            raise ValueError(
                f"In {text!r}, {numbers[0]} could be a number or a column's name. Give R as a "
                "DataFrame or a matrix, or rename the columns."
            )
        names = [known for known in names if known not in numbers]
    try:
        parsed = linear_constraint(text, names or [column_index.names[0]])
    except PatsyError as error:
        words = re.findall(r"[\w.]+", text)
        unknown = [
            w for w in words if not w[0].isdigit() and not any(w in known for known in names)
        ]
        hint = (
            f" {unknown[0]!r} is no coefficient.{nearest(unknown[0], column_index.names)}"
            if unknown
            else ""
        )
        raise ValueError(
            f"{text!r} cannot be read as a linear combination: {error.message}.{hint}"
        ) from None
    columns = np.array([column_index.positions[known] for known in parsed.variable_names])
    rows, constants = parsed.coefs, parsed.constants[:, 0]
    labels = (
        [name]
        if len(rows) == 1
        else [
            _spelt(row, parsed.variable_names, text, constant)
            for row, constant in zip(rows, constants, strict=True)
        ]
    )
    return Combinations(sparse.csr_array(rows) @ unit_rows(columns, p), constants, labels)


def _spelt(weights: Vector, names: list[str], text: str, constant: float) -> str:
    used = sorted(np.flatnonzero(weights), key=lambda k: (weights[k] < 0, text.find(names[k])))
    text = ""
    for k in used:
        multiple = "" if abs(weights[k]) == 1 else f"{abs(weights[k]):g} "
        text += f" {'-' if weights[k] < 0 else '+'} {multiple}{names[k]}"
    return text.strip().removeprefix("+ ") + (f" = {constant:g}" if constant else "")
