"""Dependence over time, by Newey and West's (1987) estimator."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from ..arrays import Indices, Mask, Sparse, Vector
from .sandwich import Sandwich


class Bartlett(Sandwich):
    """All runs of ``maxlags + 1`` rows, which together give Bartlett's kernel.

    Its units are blocks of that length.
    """

    unit_name = "time block"

    def __init__(self, n: int, maxlags: int) -> None:
        self.maxlags, length = maxlags, maxlags + 1
        self.units = np.arange(n) * max(n // length, 1) // n
        self.disjoint = self.multiplies_rows = maxlags == 0
        self.windows = _runs(n, length) if maxlags else None

    @property
    def label(self) -> str:
        return f"HAC ({self.maxlags:,} lag{'' if self.maxlags == 1 else 's'})"

    @property
    def keywords(self) -> dict[str, int]:
        return {"maxlags": self.maxlags}

    def scale_degrees(self) -> float:
        return float(self.units[-1] + 1) if self.maxlags else np.inf

    def folds(self, count: int) -> Indices:
        n = len(self.units)
        return np.arange(n) * min(count, n) // n if self.maxlags else super().folds(count)

    def split(self, y: Vector, count: int, rng: np.random.Generator) -> Mask:
        if not self.maxlags:
            return super().split(y, count, rng)
        start = np.arange(len(y)) < count
        return start if rng.random() < 0.5 else start[::-1]


def _runs(n: int, length: int) -> Sparse:
    """Windows of this length, which run off both ends of the series."""
    holders = (np.arange(n)[:, None] + np.arange(length)).ravel()
    entries = (np.full(n * length, length**-0.5), holders, length * np.arange(n + 1))
    return sparse.csr_array(sparse.csc_array(entries, shape=(n + length - 1, n)))
