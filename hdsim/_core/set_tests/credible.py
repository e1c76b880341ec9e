"""Credible sets: small sets of correlated columns that nearly every drawn support meets."""

from __future__ import annotations

import numpy as np

from ..arrays import Indices, Mask


def credible_sets(held: Mask, close: Mask, coverage: float) -> list[Indices]:
    """Disjoint sets whose members are all ``close`` to each other, from the likeliest column down.

    ``held`` has a row for each column, which marks the draws that hold it.
    """
    totals, free = held.sum(axis=1), np.ones(len(held), dtype=bool)
    needed, found = np.ceil(coverage * held.shape[1] - 1e-9), []
    for lead in np.argsort(-totals, kind="stable").tolist():
        allowed = np.flatnonzero(close[lead] & free)
        if not free[lead] or totals[allowed].sum() < needed:
            continue
        start = int(np.searchsorted(allowed, lead))
        members = allowed[_grown(held[allowed], close[np.ix_(allowed, allowed)], start, needed)]
        if len(members):
            found.append(members)
            free[members] = False
    return found


def _grown(held: Mask, close: Mask, lead: int, needed: float) -> Indices:
    """The lead and its rivals, until they meet so many draws; or nothing if they never do.

    A rival is held when no member is. A column that is held beside them too has an effect of its
    own, and is better left for another set, so its gain is discounted by that share.
    """
    totals, members = held.sum(axis=1), [lead]
    met, allowed = held[lead].copy(), close[lead].copy()
    gains = totals - held[:, met].sum(axis=1)
    while met.sum() < needed:
        if met.sum() + gains @ allowed < needed:
            return np.zeros(0, dtype=np.int64)
        members.append(best := int(np.argmax(allowed * gains**2 / totals)))
        gains -= held[:, held[best] & ~met].sum(axis=1)
        met |= held[best]
        allowed &= close[best]
    times = held[members].sum(axis=0)
    for member in sorted(members, key=lambda j: totals[j]):
        if np.count_nonzero(times - held[member]) >= needed:
            times -= held[member]
            members.remove(member)
    return np.array(members)
