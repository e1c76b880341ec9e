"""How alike a treatment's arms are, before and after the weights that give its effects."""

from __future__ import annotations

import numpy as np

from ..._core.arrays import Indices, Matrix, Vector
from ..._data.arms import Arms, Comparison
from ..._data.records import Balance


def balance_of(
    arms: Arms, controls: Indices, comparisons: list[Comparison], weights: Matrix
) -> Balance:
    """Differences in means, over the root of the two arms' mean variance in all groups together.

    Each effect is about its row of ``weights`` times the outcome. Those add up to one in its own
    cell, and to minus one in its reference's.
    """
    columns, count = arms.dataset.columns(controls), len(arms.levels)
    variances = np.array([_variances(arms, arms.codes == arm, columns) for arm in range(count)])
    effective = np.full(len(arms.cell_names), np.inf)
    before, after = np.empty((2, len(weights), len(controls)))
    effects = ((each, arm) for each in comparisons for arm in each.arms[1:])
    for k, (each, arm) in enumerate(effects):
        cells = each.group * count + np.array([0, arm])
        spreads = np.sqrt(variances[[0, arm]].mean(axis=0))
        centred = (columns - arms.shares(each.rows) @ columns) / np.where(spreads > 0, spreads, 1.0)
        first, own = (arms.shares(arms.cells == cell) for cell in cells)
        before[k], after[k] = (own - first) @ centred, weights[k] @ centred
        sizes = [_effective_size(arms, weights[k] * (arms.cells == cell)) for cell in cells]
        effective[cells] = np.minimum(effective[cells], sizes)
    counts = np.bincount(arms.cells, arms.dataset.frequencies).astype(float)
    return Balance(
        before=before, after=after, cells=arms.cell_names, counts=counts, effective=effective
    )


def _effective_size(arms: Arms, weights: Vector) -> float:
    """How many observations of equal weight would give a mean as precise (Kish, 1965)."""
    return float(weights.sum() ** 2 / np.sum(weights**2 / arms.dataset.frequencies))


def _variances(arms: Arms, rows: Indices, columns: Matrix) -> Vector:
    shares = arms.shares(rows)
    return np.asarray(
        shares @ (columns - shares @ columns) ** 2 / (1 - 1 / _effective_size(arms, shares))
    )
