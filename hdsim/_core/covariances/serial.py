"""Dependence over time: in one series, within the units of a panel, or across all of them."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import linalg, sparse

from ..arrays import Indices, Mask, Sparse, Vector, crossed, indicator, renumbered
from .clusters import FEW_CLUSTERS, Clusters
from .covariance import Covariance
from .sandwich import Sandwich

# The quadratic spectral kernel is cut off at this multiple of its bandwidth, at a weight of 1e-4.
_QUADRATIC_REACH = 50


def _parzen(lags: Vector, maxlags: int) -> Vector:
    x = lags / (maxlags + 1)
    return np.where(x <= 0.5, 1 - 6 * x**2 + 6 * x**3, 2 * (1 - x).clip(0) ** 3)


def _quadratic_spectral(lags: Vector, maxlags: int) -> Vector:
    z = 1.2 * np.pi * lags[1:] / max(maxlags, 1)
    return np.append(1.0, 3 * (np.sin(z) / z - np.cos(z)) / z**2)


KERNELS: dict[str, Callable[[Vector, int], Vector]] = {
    "bartlett": lambda lags, maxlags: 1 - lags / (maxlags + 1),
    "uniform": lambda lags, maxlags: np.ones(len(lags)),
    "parzen": _parzen,
    "quadratic-spectral": _quadratic_spectral,
}


@dataclass(frozen=True)
class Kernel:
    """The weight of each lag from 0 on."""

    name: str
    maxlags: int
    weights: Vector

    @classmethod
    def named(cls, name: str, maxlags: int, periods: int) -> Kernel:
        """One of :data:`KERNELS`, for a series of so many periods."""
        reach = maxlags * (_QUADRATIC_REACH if name == "quadratic-spectral" else 1)
        return cls(name, maxlags, KERNELS[name](np.arange(min(reach, periods - 1) + 1.0), maxlags))

    def windows(self, n: int) -> tuple[Sparse, float]:
        """W and c, where the kernel's matrix on n periods is W'W - c I."""
        if self.name == "bartlett":  # all runs of that length, which run off both ends
            length = self.maxlags + 1
            holders = (np.arange(n)[:, None] + np.arange(length)).ravel()
            entries = (np.full(n * length, length**-0.5), holders, length * np.arange(n + 1))
            return sparse.csr_array(sparse.csc_array(entries, shape=(n + length - 1, n))), 0.0
        weights = self.weights[:n]
        spectrum = 2 * np.fft.rfft(weights, 256 * len(weights)).real - weights[0]
        lift = max(-1.001 * spectrum.min(), 0.0) + 1e-7 * spectrum.max()
        bands = np.repeat(weights[:, None], n, axis=1)
        bands[0] += lift
        lower = linalg.cholesky_banded(bands, lower=True)
        factor = sparse.dia_array((lower, -np.arange(len(weights))), shape=(n, n))
        return sparse.csr_array(factor.T), float(lift)


class Serial(Sandwich):
    """Scores are added within each period of each ``series``, and then weighted by their lag.

    That is Newey and West's (1987) estimator for one series or within a panel's units, and
    Driscoll and Kraay's (1998) where the rows of all units count as one series. Its own units are
    blocks of ``maxlags + 1`` periods. ``corrected`` is False, "hac" for n / d, or "cluster".
    """

    unit_name = "time block"

    def __init__(
        self,
        name: str,
        kernel: Kernel,
        periods: Indices,
        series: Indices | None = None,
        corrected: str | bool = False,
        own_degrees: bool = True,
    ) -> None:
        self.name, self.kernel, self.corrected = name, kernel, corrected
        self.periods = periods - periods.min()
        self.span = int(np.ptp(periods)) + 1
        self.series = np.zeros_like(periods) if series is None else renumbered(series)
        blocks = self.periods * max(self.span // (kernel.maxlags + 1), 1) // self.span
        self.units = crossed(self.series, blocks)
        # One time line, on which no lag reaches from one series to the next.
        reach = len(kernel.weights)
        places, at = np.unique(
            self.series * (self.span + reach) + self.periods, return_inverse=True
        )
        slots = np.append(0, np.cumsum(np.minimum(np.diff(places), reach)))[at]
        self.pooled = len(places) < len(periods)  # whether several rows share a place in time
        if kernel.maxlags or self.pooled:
            (windows, lift), cells = kernel.windows(int(slots.max()) + 1), indicator(slots)
            self.windows = sparse.csr_array(windows @ cells)
            self.subtracted = cells * np.sqrt(lift) if lift else None
        # What statsmodels counts as groups: a panel's units, or else the periods that it pools.
        self.groups = self.series if series is not None else at if self.pooled else None
        self.count = 0 if self.groups is None else int(self.groups.max()) + 1
        self.own_degrees = own_degrees and self.count > 1

    @property
    def label(self) -> str:
        lags, kernel = self.kernel.maxlags, self.kernel.name
        named = "" if kernel == "bartlett" else f", {kernel}"
        return f"{self.name} ({lags:,} lag{'' if lags == 1 else 's'}{named})"

    @property
    def keywords(self) -> dict[str, Any]:
        return {"maxlags": self.kernel.maxlags, **({"n_groups": self.count} if self.count else {})}

    @property
    def partitions(self) -> list[Indices]:
        """Blocks of time are only roughly independent, unless there are no lags."""
        return [] if self.kernel.maxlags else [self.units]

    def with_longer_lags(self) -> Covariance | None:
        length = self.kernel.maxlags + 1
        weights = np.minimum(2 - np.arange(min(2 * length, self.span)) / length, 1.0)
        flat = Kernel("flat-top", len(weights) - 1, weights)
        return Serial(self.name, flat, self.periods, self.series) if length > 1 else None

    def copies(self, frequencies: Vector) -> Vector:
        return np.ones(len(frequencies)) if self.pooled else frequencies

    def correction(self, nobs: float, df_resid: float) -> float:
        if self.corrected == "cluster":
            count = self.count if self.count > 1 else nobs
            return count / (count - 1) * (nobs - 1) / df_resid
        return nobs / df_resid if self.corrected else 1.0

    def t_degrees(self, df_resid: float) -> float:
        return float(self.count - 1) if self.own_degrees else df_resid

    def default_degrees(self, df_resid: float, normal_theory: float) -> float:
        return self.t_degrees(df_resid) if self.pooled and self.count < FEW_CLUSTERS else np.inf

    def scale_degrees(self, of_dispersion: float) -> float:
        return np.inf if self.windows is None else float(self.units.max() + 1)

    def keeping_together(self, levels: Indices) -> Covariance:
        return Clusters([levels]) if self.windows is None else self

    def folds(self, count: int) -> Indices:
        if self.series.max() >= count:
            return self.series % count
        if self.windows is None:
            return super().folds(count)
        return self.periods * min(count, self.span) // self.span

    def split(self, y: Vector, count: int, rng: np.random.Generator) -> Mask:
        if self.windows is None:
            return super().split(y, count, rng)
        if self.series.max() + 1 >= FEW_CLUSTERS:
            return Clusters([self.series]).split(y, count, rng)
        times = self.periods if rng.random() < 0.5 else -self.periods
        return times < np.sort(times)[min(count, len(times) - 1)]
