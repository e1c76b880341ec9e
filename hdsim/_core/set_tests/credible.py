"""Credible sets: small sets of correlated columns that nearly every drawn support meets."""

from __future__ import annotations

import numpy as np

from ..arrays import Indices, Mask, Vector


def credible_sets(held: Mask, promise: Vector, close: Mask, coverage: float) -> list[Indices]:
    """Disjoint sets whose members are all ``close`` to each other, from the likeliest column down.

    ``held`` has a row for each column, which marks the draws that hold it. Members are chosen by
    their ``promise``, since a large set that was fitted to the draws' noise would be too small.
    """
    totals, free = held.sum(axis=1), np.ones(len(held), dtype=bool)
    needed, found = np.ceil(coverage * held.shape[1] - 1e-9), []
    for lead in np.argsort(-totals, kind="stable").tolist():
        allowed = np.flatnonzero(close[lead] & free)
        if not free[lead] or totals[allowed].sum() < needed:
            continue
        start, among = int(np.searchsorted(allowed, lead)), np.ix_(allowed, allowed)
        members = allowed[_grown(held[allowed], promise[allowed], close[among], start, needed)]
        if len(members):
            found.append(members)
            free[members] = False
    return found


def _grown(held: Mask, promise: Vector, close: Mask, lead: int, needed: float) -> Indices:
    """The lead and its rivals, until they meet so many draws; or nothing if they never do.

    A rival is held when no member is. A column that is held beside them has an effect of its own,
    and is better left for another set. So it is discounted by that share of its draws, twice.
    """
    totals, members = held.sum(axis=1), [lead]
    met, allowed = held[lead].copy(), close[lead].copy()
    gains = totals - held[:, met].sum(axis=1)
    while met.sum() < needed:
        allowed[members[-1]] = False
        if met.sum() + gains @ allowed < needed:
            return np.zeros(0, dtype=np.int64)
        worth = promise * ((gains + 1) / (totals + 1)) ** 2
        members.append(best := int(np.argmax(np.where(allowed, worth, -1.0))))
        gains -= held[:, held[best] & ~met].sum(axis=1)
        met |= held[best]
        allowed &= close[best]
    return np.array(members)
