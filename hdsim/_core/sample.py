"""The data as the core sees it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, TypeVar, cast

import numpy as np
from scipy import sparse

from .arrays import Indices, Mask, Matrix, Sparse, Vector, identity, unit_rows
from .nuisance.effects import FixedEffects

_Derived = TypeVar("_Derived")


@dataclass(frozen=True, kw_only=True)
class Sample:
    """Checked data. The q unpenalized columns come first, led by the intercept if there is one.

    There is one row for each value of the linear predictor.
    """

    y: Vector
    columns: Matrix  # (q + p) x n, less `shift`
    shift: Vector  # taken from each column beside an intercept, so that large means cost no digits
    q: int
    intercept: bool
    offset: Vector
    weights: Vector  # frequency times variance weight
    frequencies: Vector
    effects: FixedEffects | None = None  # beside which the columns are centred, with no shift
    survey: Vector | None = None  # the sampling weights, which are a factor of ``weights``
    marks: dict[str, Vector] = field(default_factory=dict)  # further parts of the outcome

    @cached_property
    def _derived(self) -> dict[Any, Any]:
        return {}

    def derived(self, make: Callable[[Sample], _Derived]) -> _Derived:
        """``make(self)``, which is computed once."""
        if make not in self._derived:
            self._derived[make] = make(self)
        return cast("_Derived", self._derived[make])

    @property
    def centred(self) -> bool:
        """Whether a constant can be added to any column at no cost."""
        return self.intercept or self.effects is not None

    @property
    def m(self) -> float:
        """The degrees of freedom that the unpenalized columns and fixed effects leave."""
        return self.nobs - self.q - (self.effects.rank if self.effects else 0)

    @property
    def trials(self) -> Vector:
        """The weights as far as they count observations or events."""
        return self.weights if self.survey is None else self.weights / self.survey

    @property
    def nobs(self) -> float:
        """The number of observations that the rows stand for."""
        return float(self.frequencies.sum())

    @property
    def p(self) -> int:
        """The number of penalized columns."""
        return len(self.columns) - self.q

    def rows(self, kept: Indices | Mask) -> Sample:
        """The sample on some of its rows."""
        return replace(
            self,
            y=self.y[kept],
            columns=np.ascontiguousarray(self.columns[:, kept]),
            offset=self.offset[kept],
            weights=self.weights[kept],
            frequencies=self.frequencies[kept],
            effects=self.effects and self.effects.rows(kept),
            survey=None if self.survey is None else self.survey[kept],
            marks={name: values[kept] for name, values in self.marks.items()},
        )

    def part(self, shares: Vector) -> Sample:
        """The sample with only a share of each row's observations."""
        part = self.rows(shares > 0)
        shares = shares[shares > 0]
        return replace(part, weights=part.weights * shares, frequencies=part.frequencies * shares)

    def only(self, kept: Indices) -> Sample:
        """The sample with only some of its columns, which stay in their order."""
        q = int(np.sum(kept < self.q))
        return replace(self, columns=self.columns[kept], shift=self.shift[kept], q=q)

    def unshifting(self) -> Sparse:
        """The map from coefficients of these columns to those of the columns before ``shift``."""
        count = len(self.columns)
        intercept = unit_rows(np.zeros(1, dtype=np.int64), count).T
        return sparse.csr_array(identity(count) - intercept @ sparse.csr_array(self.shift[None]))

    def combined(self, coefficients: Matrix) -> Matrix:
        """The columns' part of the linear predictor, for a vector or rows of coefficients."""
        used = np.flatnonzero(np.atleast_2d(coefficients).any(axis=0))
        if 4 * len(used) > len(self.columns):
            return coefficients @ self.columns
        return coefficients[..., used] @ self.columns[used]
