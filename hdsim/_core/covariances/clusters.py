"""Any dependence within clusters, in one way (Liang and Zeger, 1986) or in several."""

from __future__ import annotations

import copy
import itertools
from collections.abc import Sequence
from functools import reduce
from typing import Any

import numpy as np

from ..arrays import (
    Indices,
    Mask,
    Sparse,
    Vector,
    crossed,
    indicator,
    is_nested,
    renumbered,
    stacked,
)
from ..nuisance.effects import FixedEffects
from ..sample import Sample
from .covariance import Covariance
from .sandwich import Sandwich

# With fewer clusters than this a fit warns, and the paper's methods use the t distribution.
FEW_CLUSTERS = 15


class Clusters(Sandwich):
    """One or more sets of labels, in any order. Its units are those of the set with the fewest.

    Two sets give V1 + V2 - V12, and so on (Cameron, Gelbach and Miller, 2011). Each term has its
    own G / (G - 1), as in statsmodels; beside fixed effects all have the largest, as in pyfixest.
    """

    unit_name = "cluster"

    def __init__(
        self, labels: Sequence[Indices], corrected: bool = True, own_degrees: bool = True
    ) -> None:
        # Numbered as they first appear, so that no draw depends on what they are called.
        self.ways = [renumbered(each) for each in labels]
        self.counts = [int(way.max()) + 1 for way in self.ways]
        self.count, self.units = min(self.counts), self.ways[int(np.argmin(self.counts))]
        self.corrected, self.own_degrees, self.nested = corrected, own_degrees, 0
        self._set_windows(alike=not corrected)

    def _set_windows(self, alike: bool) -> None:
        terms: dict[bool, list[Sparse]] = {True: [], False: []}
        # Labels that are nested in others add nothing: their terms cancel.
        ways = list[Indices]()
        for way in sorted(self.ways, key=lambda way: way.max()):
            ways += [] if any(is_nested(way, coarser) for coarser in ways) else [way]
        for size in range(1, len(ways) + 1):
            for chosen in itertools.combinations(ways, size):
                cells = reduce(crossed, chosen)
                ratio = (1 + 1 / cells.max()) / (1 + 1 / (self.count - 1))
                terms[size % 2 == 1].append(indicator(cells) * (1.0 if alike else np.sqrt(ratio)))
        self.windows = stacked(terms[True])
        self.subtracted = stacked(terms[False]) if terms[False] else None

    @property
    def label(self) -> str:
        return f"cluster ({' x '.join(f'{count:,}' for count in self.counts)})"

    @property
    def keywords(self) -> dict[str, Any]:
        return {"n_groups": self.count if len(self.counts) == 1 else tuple(self.counts)}

    @property
    def partitions(self) -> list[Indices]:
        return self.ways

    def beside(self, sample: Sample) -> Covariance:
        twin = copy.copy(self)
        twin.nested = nested_degrees(sample, self.ways)
        if sample.effects is not None and sample.effects.rank > 1 and len(self.ways) > 1:
            twin._set_windows(alike=True)
        return twin

    def with_correction(self) -> Covariance:
        twin = copy.copy(self)
        twin.corrected = True
        return twin

    def correction(self, nobs: float, df_resid: float) -> float:
        if not self.corrected:
            return 1.0
        return self.count / (self.count - 1) * (nobs - 1) / min(df_resid + self.nested, nobs)

    def t_degrees(self, df_resid: float) -> float:
        return float(self.count - 1) if self.own_degrees else df_resid

    def default_degrees(self, df_resid: float, normal_theory: float) -> float:
        return self.t_degrees(df_resid) if self.count < FEW_CLUSTERS else np.inf

    def effective_degrees(self, usual: float, df_resid: float, sizes: Vector) -> float:
        """A table has one t distribution, so the slopes share the harmonic mean of theirs."""
        return float(1 / np.mean(1 / np.minimum(sizes - 1, self.t_degrees(df_resid))))

    def copies(self, frequencies: Vector) -> Vector:
        return np.ones(len(frequencies))

    def keeping_together(self, levels: Indices) -> Covariance:
        """Clusters of one row each say no more than that the rows are independent."""
        return Clusters([levels]) if self.count == len(levels) else self

    def split(self, y: Vector, count: int, rng: np.random.Generator) -> Mask:
        order = rng.permutation(self.count)
        taken = int(np.abs(np.cumsum(np.bincount(self.units)[order]) - count).argmin()) + 1
        return np.isin(self.units, order[:taken])


def nested_degrees(sample: Sample, ways: Sequence[Indices]) -> int:
    """The degrees of freedom of effects that each lie within one cluster, and so cost it none."""
    if sample.effects is not None:
        nested = [c for c in sample.effects.codes if any(is_nested(c, way) for way in ways)]
        return FixedEffects(tuple(nested)).rank - 1 if nested else 0
    count = 0
    for column in sample.columns[int(sample.intercept) : sample.q]:
        marked = column == column.max()
        if np.all(marked | (column == column.min())):
            count += any(np.ptp(way[marked]) == 0 for way in ways)
    return count
