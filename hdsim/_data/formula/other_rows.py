"""Code whose value in one row depends on the other rows, as that of ``x - x.mean()`` does."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from ..._core.arrays import Mask
from ..values import label_key
from .factors import Categories, Evaluated, Table, column_statistics, evaluate, on_rows
from .terms import Source, usage, variables


def remembered(
    source: Source, table: Table, rows: Mask, scope: dict[str, Any], found: Evaluated
) -> tuple[dict[str, Any], bool]:
    """All that a factor learns from the fit's data, and whether it still needs the other rows.

    Statistics of whole columns are kept, if each row's value then follows from that row alone.
    """
    values, learnt = found
    names = [name for name in variables(source) if name in table]
    if source.is_column or not names or set(names) <= usage(source.text).categories:
        return learnt, False
    # Rows that are unlike the whole in the first variable, with gaps, and some from its upper tail.
    ranks = np.argsort(pd.factorize(table.raw(names[0])[rows], sort=True)[0], kind="stable")
    n = len(ranks)
    some = np.isin(np.arange(n), np.r_[ranks[n // 10 : n // 2 : 2], ranks[-2 : n - n // 8 : -2]])

    def needs_other_rows(known: dict[str, Any]) -> bool:
        return _differs(source, table, rows, scope, (values, known), some)

    statistics = column_statistics(source, table, rows, scope)
    if statistics and not needs_other_rows(more := {**learnt, **statistics}):
        return more, False
    return learnt, needs_other_rows(learnt)


def _differs(
    source: Source, table: Table, rows: Mask, scope: dict[str, Any], found: Evaluated, some: Mask
) -> bool:
    """Whether code gives ``some`` of the rows other values when it sees them alone."""
    names = [name for name in variables(source) if name in table]
    at = np.flatnonzero(rows)[some]
    outside = {k: getattr(v, "iloc", v)[at] for k, v in table.outside.items()}
    part = Table(table.frame[names].iloc[at], outside)
    whole = on_rows(found[0], some)
    try:
        alone, _ = evaluate(source, part, np.ones(len(at), dtype=bool), scope, found[1])
    except ValueError:
        return len(at) > 1
    if isinstance(whole, Categories) and isinstance(alone, Categories):
        return list(map(label_key, whole.values)) != list(map(label_key, alone.values))
    if isinstance(whole, Categories) or isinstance(alone, Categories):
        return True
    size = np.abs(whole[np.isfinite(whole)]).max(initial=0.0)
    return whole.shape != alone.shape or not np.allclose(whole, alone, 0, 1e-9 * size, True)
