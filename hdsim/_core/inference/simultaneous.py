"""Simultaneous intervals, the max test and the step-down, from statistics and draws alone."""

from __future__ import annotations

from dataclasses import dataclass, replace
from enum import Enum
from typing import Any, Protocol

import numpy as np
from scipy import special

from ..arrays import Indices, Matrix, Vector, blocks
from .curves import statistics_at, wald_at

# Rows of draws handled at once: half a megabyte at the default number of draws.
_BLOCK = 32


class Draws(Protocol):
    """One row of draws for each estimate. An array is one, but rows may also be made on demand.

    The max test, the intervals and the step-down ask for only a few rows at a time.
    """

    @property
    def shape(self) -> tuple[int, ...]:
        """The numbers of estimates and of draws."""

    def __getitem__(self, rows: Indices | slice, /) -> Matrix: ...


class Side(Enum):
    """The alternative hypothesis."""

    BOTH = "two-sided"
    LARGER = "larger"
    SMALLER = "smaller"

    def oriented(self, values: Matrix) -> Matrix:
        """Values turned so that large ones speak against the null."""
        if self is Side.BOTH:
            return np.abs(values)
        return values if self is Side.LARGER else -values

    def tail(self, oriented: Vector, df: Vector | float) -> Vector:
        """The pointwise p-value of oriented t statistics."""
        upper = special.ndtr(-oriented)
        if np.isfinite(df).any():
            upper = np.where(np.isinf(df), upper, special.stdtr(df, -oriented))
        return 2 * upper if self is Side.BOTH else upper

    def critical_value(self, alpha: float, df: Vector | float) -> Any:
        """The pointwise critical value."""
        share = alpha / 2 if self is Side.BOTH else alpha
        distinct = np.unique(df)  # each of which takes a search
        values = np.where(
            np.isinf(distinct), special.ndtri(share), special.stdtrit(distinct, share)
        )
        return -values[distinct.searchsorted(df)]


def draws_needed(alpha: float) -> int:
    """The fewest draws with which a p-value can be as small as alpha."""
    return int(np.ceil(1 / alpha - 1e-9)) - 1


def _rank(alpha: float, n_boot: int) -> int:
    """floor(alpha (B + 1)), by the same comparison that a p-value will be put to."""
    return int(np.sum(np.arange(1, n_boot + 1) / (n_boot + 1) <= alpha))


@dataclass(frozen=True, kw_only=True)
class Hypotheses:
    """Hypotheses on the ``members`` of some estimates, tested together.

    A statistic is ``(estimate - null) / unit``: the unit is the standard error if studentized, and
    otherwise ``raw_unit``, which is 1 / sqrt(n). ``stretches`` bend that line, and only
    :meth:`signed` and its inverse, :meth:`null_at`, know of them.
    """

    values: Vector
    errors: Vector
    draws: Draws
    df: Vector | float  # one for each estimate, or for all
    members: Indices
    side: Side
    raw_unit: float | None
    stretches: Matrix | None = None

    @property
    def units(self) -> Vector:
        """What one unit of each member's statistic is worth."""
        errors = self.errors[self.members]
        return errors if self.raw_unit is None else np.full(len(errors), self.raw_unit)

    @property
    def spreads(self) -> Vector:
        """Each member's standard error, on the statistic's scale."""
        return self.errors[self.members] / self.units

    @property
    def degrees(self) -> Vector:
        """Each member's degrees of freedom. No family is judged more boldly than by the fewest."""
        return np.broadcast_to(self.df, len(self.values))[self.members]

    def needs_draws(self, count: int) -> bool:
        """Whether a family of this size is judged by the draws. One alone is pointwise."""
        return count > 1

    def pointwise(self) -> Hypotheses:
        """These hypotheses with t statistics, for questions that do not use the draws."""
        return replace(self, raw_unit=None)

    def signed(self, null: Vector | float) -> Vector:
        """Each member's statistic with its sign. It falls as the null value rises."""
        gaps = self.values[self.members] - null
        if self.stretches is None:
            return gaps / self.units
        wald = gaps / self.errors[self.members]
        return statistics_at(self.stretches[self.members], wald) * self.spreads

    def null_at(self, signed: Vector | float) -> Vector:
        """For each member, the null value at which its signed statistic is this."""
        if self.stretches is None:
            return self.values[self.members] - signed * self.units
        wald = wald_at(self.stretches[self.members], signed / self.spreads)
        return self.values[self.members] - wald * self.errors[self.members]

    def statistics(self, null: Vector | float) -> Vector:
        """Each member's statistic, turned so that large values speak against the null."""
        return self.side.oriented(self.signed(null))

    def raw_pvalues(self, null: Vector | float) -> Vector:
        """Each member's pointwise p-value."""
        return self.side.tail(self.pointwise().statistics(null), self.degrees)

    def pointwise_limits(self, alpha: float) -> Matrix:
        """The null values that each member's own test does not reject."""
        return self.pointwise().limits(self.side.critical_value(alpha, self.degrees))

    def drawn_statistics(self, rows: Indices) -> Matrix:
        """The statistics of these estimates in each draw, as a new array."""
        draws = self.side.oriented(self.draws[rows])
        if self.raw_unit is not None:
            draws *= (self.errors[rows] / self.raw_unit)[:, None]
        return draws

    def maxima(self) -> Vector:
        """The largest statistic in each draw."""
        out = np.full(self.draws.shape[1], -np.inf)
        for block in blocks(len(self.members), _BLOCK):
            np.maximum(out, self.drawn_statistics(self.members[block]).max(axis=0), out=out)
        return out

    def critical_value(self, maxima: Vector, alpha: float) -> float:
        """The floor(alpha (B + 1))-th largest maximum, or the largest pointwise critical value."""
        pointwise = self.side.critical_value(alpha, self.degrees.min()) * self.spreads
        if not self.needs_draws(len(self.members)):
            return float(pointwise[0])
        return float(max(np.sort(maxima)[-_rank(alpha, len(maxima))], pointwise.max()))

    def pvalue(self, maxima: Vector, statistic: float) -> float:
        """(1 + count) / (1 + B), or the statistic's largest pointwise tail probability."""
        pointwise = self.side.tail(statistic / self.spreads, self.degrees.min())
        if not self.needs_draws(len(self.members)):
            return float(pointwise[0])
        return float(max((1 + np.sum(maxima >= statistic)) / (1 + len(maxima)), pointwise.max()))

    def limits(self, critical_value: Vector | float) -> Matrix:
        """The null values that a test with this critical value does not reject."""
        open_end = np.full(len(self.members), np.inf)
        lower = -open_end if self.side is Side.SMALLER else self.null_at(critical_value)
        upper = open_end if self.side is Side.LARGER else self.null_at(-critical_value)
        return np.column_stack([lower, upper])

    def adjusted_pvalues(self, statistics: Vector) -> Vector:
        """Romano-Wolf p-values: each statistic against the maximum over those no larger."""
        order = np.lexsort((self.members, statistics))  # so that the order of G breaks no tie
        rising, n_boot = statistics[order], self.draws.shape[1]
        counts = np.empty(len(order))
        running = np.full(n_boot, -np.inf)
        for block in blocks(len(order), _BLOCK):
            draws = self.drawn_statistics(self.members[order[block]])
            np.maximum(draws[0], running, out=draws[0])
            if draws[0].min() < rising[block][-1]:
                for row in range(1, len(draws)):
                    np.maximum(draws[row], draws[row - 1], out=draws[row])
                counts[block] = np.count_nonzero(draws >= rising[block, None], axis=1)
            else:  # every draw already exceeds every statistic of the block
                counts[block] = n_boot
            running = draws.max(axis=0)
        spreads = self.spreads[order]
        worst = np.where(
            rising >= 0, np.maximum.accumulate(spreads), np.minimum.accumulate(spreads)
        )
        drawn = (1 + counts) / (1 + n_boot)
        drawn[0] *= self.needs_draws(1)
        fewest = np.minimum.accumulate(self.degrees[order])
        steps = np.maximum(drawn, self.side.tail(rising / worst, fewest))
        out = np.empty(len(order))
        out[order] = np.maximum.accumulate(steps[::-1])[::-1]
        return out


def group_pvalues(groups: list[Hypotheses], statistics: Vector) -> tuple[Vector, Vector]:
    """Each group's own max test, and the step-down across groups, which may overlap."""
    raw, steps = np.empty((2, len(groups)))
    order = np.argsort(statistics, kind="stable")
    running: Vector | float = -np.inf
    spreads = np.array([np.inf, 0.0])  # the least and the largest so far
    so_far: set[int] = set()
    for g in order.tolist():
        group, maxima = groups[g], groups[g].maxima()
        raw[g] = group.pvalue(maxima, statistics[g])
        running = np.maximum(running, maxima)
        spreads = np.array(
            [min(spreads[0], group.spreads.min()), max(spreads[1], group.spreads.max())]
        )
        pointwise = group.side.tail(statistics[g] / spreads, group.degrees.min()).max()
        so_far.update(group.members[:2].tolist())  # which tells one member from more
        drawn = (1 + np.sum(running >= statistics[g])) / (1 + len(maxima))
        steps[g] = max(drawn * group.needs_draws(len(so_far)), pointwise)
    steps[order] = np.maximum.accumulate(steps[order][::-1])[::-1]
    return raw, steps


def extreme_value_critical(size: int, alpha: float) -> float:
    """The critical value of the largest of ``size`` absolute t statistics, by the limit (15)."""
    point = -np.log(np.pi) - 2 * np.log(-np.log1p(-alpha))
    return float(np.sqrt(max(_extreme_value_centre(size) + point, 0.0)))


def extreme_value_pvalue(size: int, statistic: float) -> float:
    """The p-value that goes with :func:`extreme_value_critical`."""
    excess = statistic**2 - _extreme_value_centre(size)
    return float(-np.expm1(-np.exp(-excess / 2) / np.sqrt(np.pi)))


def _extreme_value_centre(size: int) -> float:
    return float(2 * np.log(size) - np.log(np.log(size)))


def combined_pvalue(pvalues: Vector, smallest_share: float = 0.05) -> float:
    """One p-value from dependent ones, by Meinshausen, Meier and Buehlmann's (2009) rule."""
    if len(pvalues) == 1:
        return float(pvalues[0])
    shares = np.arange(1, len(pvalues) + 1) / len(pvalues)
    ratios = (np.sort(pvalues) / shares)[shares >= smallest_share]
    return float(min(1.0, (1 - np.log(smallest_share)) * ratios.min()))
