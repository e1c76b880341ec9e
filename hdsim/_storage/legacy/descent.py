"""How results of formats 1 to 3 find the direction of a combination of many coefficients.

They do so on request, so the rule and the bounds that it tries are part of those formats.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from ..._core.arrays import Matrix, Sparse, squared_norms
from ..._core.directions.bounded import Bounded, bias_bound
from ..._core.directions.combinations import Search
from ..._core.solver.lasso import Lasso, Solutions
from ..._core.solver.status import SOLVED

# A bound is approached from above, because one that needs too many columns is slow to refuse.
# The first try is a multiple of it, and each stride is shorter the more columns are in use.
_FIRST_MULTIPLE, _FIRST_BOUND, _STRIDE = 1.5, 0.55, 0.25
# The descent ends early with this share of the allowed columns, or this close to a refused bound.
_FULL, _CLOSE = 0.8, 1.04
# A bound stops where so many columns would pass it by chance alone. That floor comes in between
# these numbers of rows.
_BY_CHANCE, _MANY_ROWS = 100, (300, 500)
# The floor is approached by at most this factor, on a grid of this ratio.
_LONGEST_STEP, _GRID = 0.5, 1.1
# Far more strides than any finite problem takes.
_MOST_TRIALS = 1000


def _bound(p: int, rows: int, m: float) -> Bounded:
    """Bias factors of chance size, on half of the degrees of freedom at most."""
    room = min(m, rows)
    level = -special.ndtri(min(_BY_CHANCE / (2 * max(p, 1)), 0.5))
    chance = np.interp(room, _MANY_ROWS, (0, level)) / np.sqrt(m)
    return Bounded(bias_bound(p, m), int(room // 2), m, chance=float(chance))


def _descended(lasso: Lasso, linear: Matrix, rule: Bounded) -> Solutions:
    """Minimize theta'G theta subject to |G theta - c| <= bound, for each row c of ``linear``."""
    size, cap = len(linear), rule.max_active
    out = lasso.blank(size)
    pending = np.arange(size)
    floors = np.full(size, rule.bound)
    reached, refused = np.full(size, np.inf), np.zeros(size)  # the bounds that bracket the answer
    trial = np.full(size, max(rule.bound, min(_FIRST_MULTIPLE * rule.bound, _FIRST_BOUND)))
    trial = np.maximum(trial, _FIRST_BOUND * (rule.chance > 0))
    for _ in range(_MOST_TRIALS):
        if not len(pending):
            break
        found = lasso.attempt(
            linear[pending], trial[pending], start=out.take(pending), limit=cap + max(cap // 2, 4)
        )
        fits = (found.status == SOLVED) & (found.count <= cap)
        good, bad = pending[fits], pending[~fits]
        out.put(good, found.take(fits))
        reached[good], refused[bad] = trial[good], trial[bad]
        used = np.minimum(out.count / (cap + 1), _FULL)
        stride = np.full(size, 1 - _STRIDE)
        if rule.chance:
            lengths = np.sqrt(squared_norms(out.take(good).combine(lasso.rows)) / lasso.nobs + 1)
            steps = np.log(np.maximum(rule.chance * lengths / rule.bound, 1)) / np.log(_GRID)
            floors[good] = rule.bound * _GRID ** np.ceil(steps)
            # A direction grows as its bound falls, and fastest once many columns are in use.
            stride[reached >= 2.5 * floors] = _LONGEST_STEP
        descent = np.maximum(reached * (1 - (1 - stride) * (1 - used)), floors)
        trial = np.where(refused > 0, np.maximum(descent, (reached + refused) / 2), descent)
        trial = np.where(np.isinf(reached), np.maximum((1 + refused) / 2, 1.1 * refused), trial)
        pending = np.flatnonzero(
            (reached > floors * (1 + (floors > rule.bound) * (_GRID - 1) * 1.01))
            & ((used < _FULL) | np.isinf(reached))
            & (reached > _CLOSE * refused)
        )
    return out


@dataclass(frozen=True)
class DescentSearch(Search):
    """The shortest direction within a bound that is approached from above."""

    m: float  # the design's degrees of freedom

    def __call__(self, lasso: Lasso, linear: Matrix) -> Sparse:
        return _descended(lasso, linear, _bound(lasso.p, lasso.n, self.m)).matrix(lasso.p)
