"""Any dependence within clusters, and none between them (Liang and Zeger, 1986)."""

from __future__ import annotations

import numpy as np

from ..arrays import Indices, Mask, Vector, indicator
from .sandwich import Sandwich

# With fewer clusters than this, pointwise inference uses the t distribution.
FEW_CLUSTERS = 15


class Clusters(Sandwich):
    """One label for each row, in any order."""

    unit_name = "cluster"
    repeats_independent = multiplies_rows = False

    def __init__(self, labels: Indices) -> None:
        # Numbered as they first appear, so that no draw depends on what they are called.
        _, first, codes = np.unique(labels, return_index=True, return_inverse=True)
        self.units = np.argsort(np.argsort(first))[codes]
        self.windows, self.count = indicator(self.units), len(first)
        self.prefers_t = self.count < FEW_CLUSTERS

    @property
    def label(self) -> str:
        return f"cluster ({self.count:,})"

    @property
    def keywords(self) -> dict[str, int]:
        return {"n_groups": self.count}

    def correction(self, nobs: float, df_resid: float) -> float:
        return self.count / (self.count - 1) * (nobs - 1) / df_resid

    def t_degrees(self, df_resid: float) -> float:
        return float(self.count - 1)

    def split(self, y: Vector, count: int, rng: np.random.Generator) -> Mask:
        order = rng.permutation(self.count)
        taken = int(np.abs(np.cumsum(np.bincount(self.units)[order]) - count).argmin()) + 1
        return np.isin(self.units, order[:taken])
