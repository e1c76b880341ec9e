"""The shortest directions whose bias factors stay within a bound, and the search for that bound."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from ..arrays import Indices, Mask, Matrix, Vector
from ..design.design import Design
from ..design.rank import few, null_relation
from ..errors import Relation
from ..solver.lasso import Lasso, Solutions
from ..solver.status import CROWDED, SOLVED, UNBOUNDED

# The default's bound stops where so many columns would pass it by chance alone...
_BY_CHANCE = 100
# ...but not above this, or a near-copy could hide an effect that cancels the node's own.
_CEILING = 0.35
# The search ends with this share of the allowed columns in use, and aims for the second.
_FULL, _AIM = 0.8, 0.88
# It first lets this multiple of the allowed columns pass by chance, since few of those are needed.
_FIRST_PASSING = 3.0
# It corrects that by the share in use, within these limits, to a power that rises to the last.
_FORESEEN, _BOLDEST = (0.2, 1.3), 4
# It gives up within this ratio of a trial that was refused.
_CLOSE = 1.02
# A bound that an exact relation rules out is raised by powers of this ratio.
_GRID = 1.04
# On its way a solve may pass through this multiple of the allowed columns.
_PASSING = 1.6
# Far more trials than any finite problem takes.
_MOST_TRIALS = 100


@dataclass(frozen=True)
class Bounded:
    """The shortest z with z'x_j / n = 1 and |z'x_k / n| <= bound for all other k.

    It is the nodewise lasso at the penalty where lambda_j / tau_j^2 equals the bound. Without
    ``exact``, z'x_j / n may miss 1 by the bound too, which is Javanmard and Montanari's program.
    The bound is relaxed for a node that would need more than ``max_active`` columns, or none do.
    It also has a floor, of ``chance`` times the root mean square of z.
    """

    bound: float
    max_active: int
    room: float  # the degrees of freedom, as far as they are not those of repeated rows
    exact: bool = True
    chance: float = 0.0


def bias_bound(p: int, m: float) -> float:
    """sqrt(log p / m): the size of chance correlations among p columns."""
    return float(np.sqrt(np.log(max(p, 2)) / m))


def room_of(design: Design) -> float:
    """The degrees of freedom, of which directions may use half.

    Repeats of a row count, as frequencies or as rows. But they add no rank, and a solve that ran
    out of rank would end wherever rounding led it. So the room lets no solve get that far.
    """
    rank = design.distinct
    if rank >= min(design.p, design.m):
        return design.m
    return min(design.m, 2 * max(rank - 1, 1) / _PASSING)


def default_bound(p: int, room: float, m: float) -> Bounded:
    """Bias factors of chance size, on half of the ``room`` at most."""
    chance = -special.ndtri(min(_BY_CHANCE / (2 * max(p, 1)), 0.5)) / np.sqrt(m)
    return Bounded(bias_bound(p, m), int(room // 2), room, chance=float(chance))


class _Trials:
    """Each problem's search for the lowest bound that its columns allow.

    A trial is a number of columns that may pass by chance, which levels off at p. It ties the bound
    to the direction's length, and foretells the columns in use far better than a bound would.
    """

    def __init__(self, rule: Bounded, lasso: Lasso, size: int) -> None:
        self.p = p = lasso.p
        self.cap = max(rule.max_active, 0.5)
        self.root = np.sqrt(rule.room)  # chance follows rows, not their repeats
        passing = 2 * special.ndtr(-rule.chance * self.root)
        self.most = np.full(size, p * passing / np.sqrt(1 - passing**2) if passing < 1 else np.inf)
        self.trial = np.minimum(_FIRST_PASSING * self.cap, self.most)
        self.accepted = np.zeros(size)
        self.refused = np.full(size, np.inf)
        self.least = np.full(size, rule.bound)  # whatever the trial

    @property
    def shares(self) -> Vector:
        """The bounds on trial, over the root mean squares of their directions."""
        return -special.ndtri(self.trial / np.hypot(self.trial, self.p) / 2) / self.root

    def rule_out(self, problem: int, bound: float) -> None:
        """Raise a problem's least bound above one that cannot be met."""
        steps = np.log(max(bound / self.least[problem], 1)) / np.log(_GRID)
        self.least[problem] *= _GRID ** np.ceil(steps + 1e-6)

    def advanced(self, problems: Indices, used: Vector, reached: Vector, turn: int) -> Mask:
        """Learn the share of their columns that some trials used. Return which get another."""
        trial, fits = self.trial[problems], used <= 1
        self.accepted[problems[fits]], self.refused[problems[~fits]] = trial[fits], trial[~fits]
        held_up = problems[fits & (trial == self.most[problems]) & (reached > _CEILING)]
        self.most[held_up], self.least[held_up] = np.inf, np.maximum(self.least[held_up], _CEILING)
        low, high, most = self.accepted[problems], self.refused[problems], self.most[problems]
        lowest = (reached == self.least[problems]) | (trial == most)
        going = ~(fits & (lowest | (used >= _FULL))) & (high > _CLOSE * low)
        guess = np.minimum(trial * (_AIM / used.clip(*_FORESEEN)) ** min(1 + turn, _BOLDEST), most)
        guess = np.where((guess > low) & (guess < high), guess, np.sqrt(low * high))
        self.trial[problems[going]] = guess[going]
        return going


def bounded_solutions(
    lasso: Lasso, linear: Matrix, rule: Bounded, own: Indices | None = None
) -> tuple[Solutions, list[Relation]]:
    """Minimize theta'G theta subject to |G theta - c| <= bound, through its dual, a lasso.

    Each solution's penalty is the bound that it reached. Exact relations may be met on the way.
    """
    size = len(linear)
    free = own is not None
    relations = list[Relation]()
    best = lasso.blank(size)
    pending = np.arange(size)
    trials = _Trials(rule, lasso, size)
    best.penalty[:] = 1.0
    if own is not None:
        best.index[:, 0], best.value[:, 0], best.count[:] = own, 1.0, 1
    found = best.take(pending)
    for turn in range(_MOST_TRIALS):
        lasso.attempt(
            linear,
            trials.least,
            share=trials.shares,
            start=found,
            problems=pending,
            own=own,
            own_is_free=free,
            limit=int(max(_PASSING * trials.cap, trials.cap + 4)),
        )
        status = found.status[pending]
        ended = pending[status != UNBOUNDED]
        unbounded = pending[status == UNBOUNDED]
        for b in unbounded.tolist():
            null = found.vector(lasso.p, b)
            relations += null_relation(null, few(lasso.n))
            others = np.abs(null if own is None else np.delete(null, own[b])).sum()
            trials.rule_out(b, abs(linear[b] @ null) / others)
        used = np.where(found.status == SOLVED, (found.count - free) / trials.cap, np.inf)[ended]
        going = trials.advanced(ended, used, found.penalty[ended], turn)
        best.put(ended[used <= 1], found.take(ended[used <= 1]))
        found.put(pending[status > CROWDED], best.take(pending[status > CROWDED]))
        if not len(pending := np.union1d(ended[going], unbounded)):
            break
    return best, relations
