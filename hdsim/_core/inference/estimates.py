"""Estimates with their errors and draws: all that a question reads."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from ..arrays import Indices, Matrix, Vector
from .curves import straight
from .simultaneous import Draws, Hypotheses, Side


@dataclass(frozen=True, kw_only=True)
class Estimates:
    """The table of some estimates, with one row for each."""

    values: Vector
    errors: Vector  # the standard errors
    draws: Draws  # of estimate less truth, over the standard error
    bias: Vector  # the part of the error that comes from not knowing the support
    sizes: Vector  # the effective number of rows or clusters behind each variance; else infinity
    df: float  # of the pointwise t distribution; infinity for the normal
    stretches: Matrix | None = None  # of curved statistics; see curves.py
    row_df: Vector | None = None  # where each row has its own t, as pooled imputations do

    @property
    def degrees(self) -> Vector:
        """Each row's degrees of freedom."""
        return np.broadcast_to(self.df if self.row_df is None else self.row_df, len(self.values))

    def _arrays(self) -> dict[str, Any]:
        return {
            key: value for key, value in vars(self).items() if key != "df" and value is not None
        }

    def rows(self, chosen: Indices) -> Self:
        """Some of the estimates."""
        return replace(self, **{key: part[chosen] for key, part in self._arrays().items()})

    def followed_by(self, others: Estimates) -> Self:
        """These estimates, and then others from the same draws."""
        theirs = vars(others)
        joined: dict[str, Any] = {
            key: np.concatenate([mine[:], theirs[key][:]])
            for key, mine in self._arrays().items()
            if key != "stretches"
        }
        return replace(self, **joined, stretches=joined_stretches([self, others]))

    def errors_drawn(self, chosen: Indices) -> Matrix:
        """The draws of estimate less truth, in the estimates' own units."""
        return self.draws[chosen] * self.errors[chosen, None]

    def pointwise(self) -> Hypotheses:
        """Two-sided hypotheses on all the estimates, for questions about one at a time."""
        return self.hypotheses(np.arange(len(self.values))).pointwise()

    def hypotheses(
        self, members: Indices, side: Side = Side.BOTH, raw_unit: float | None = None
    ) -> Hypotheses:
        """Hypotheses on some of the estimates."""
        return Hypotheses(
            values=self.values,
            errors=self.errors,
            draws=self.draws,
            df=self.degrees,
            stretches=self.stretches,
            members=members,
            side=side,
            raw_unit=raw_unit,
        )


def joined_stretches(tables: Sequence[Estimates]) -> Matrix | None:
    """The stretches of some tables one after another, unless all their statistics are straight."""
    if all(table.stretches is None for table in tables):
        return None
    return np.concatenate(
        [straight(len(t.values)) if t.stretches is None else t.stretches[:] for t in tables]
    )
