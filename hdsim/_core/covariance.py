"""Each kind of covariance as a factor: directions Z have covariance AA', where A = factor(Z)."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from .arrays import Indices, Matrix, Vector, blocks, squared_norms

# Directions handled at once by the kernel, so that its running totals stay in cache.
_TILE = 64


@dataclass(frozen=True)
class Windows:
    """Runs of rows whose scores are added before they are squared.

    Single rows give White's covariance, clusters give Liang and Zeger's, and all runs of
    ``maxlags + 1`` rows give Newey and West's with Bartlett's kernel.
    """

    starts: Indices
    ends: Indices
    overlap: int = 1  # how many windows hold each row
    clustered: bool = False

    @classmethod
    def of_rows(cls, n: int) -> Windows:
        """Each row alone."""
        return cls.of_lags(n, 0)

    @classmethod
    def of_lags(cls, n: int, maxlags: int) -> Windows:
        """Moving windows, which run off both ends of the series."""
        last = np.arange(n + maxlags, dtype=np.int64)
        return cls(np.maximum(last - maxlags, 0), np.minimum(last + 1, n), maxlags + 1)

    @classmethod
    def of_clusters(cls, labels: Indices) -> Windows:
        """Clusters, whose rows must be adjacent."""
        edges = np.concatenate([[0], np.flatnonzero(np.diff(labels)) + 1, [len(labels)]])
        return cls(edges[:-1].astype(np.int64), edges[1:].astype(np.int64), clustered=True)

    def __len__(self) -> int:
        return len(self.starts)

    @property
    def single_rows(self) -> bool:
        """Whether every window is one row."""
        return self.overlap == 1 and len(self) == self.ends[-1]

    def totals(self, rows: Matrix) -> Matrix:
        """Sums over each window, along the last axis, scaled so that overlaps count once."""
        if self.single_rows:
            return rows
        if self.overlap == 1:
            return np.add.reduceat(rows, self.starts, axis=-1)
        running = np.cumsum(np.concatenate([np.zeros_like(rows[..., :1]), rows], axis=-1), axis=-1)
        return (running[..., self.ends] - running[..., self.starts]) / np.sqrt(self.overlap)

    def spread(self, multipliers: Matrix) -> Matrix:
        """The transpose of :meth:`totals`: one number a window becomes one a row."""
        if self.overlap == 1:
            return np.repeat(multipliers, self.ends - self.starts, axis=1)
        running = np.cumsum(np.pad(multipliers, ((0, 0), (1, 0))), axis=1)
        return (running[:, self.overlap :] - running[:, : -self.overlap]) / np.sqrt(self.overlap)


@dataclass(frozen=True)
class Spherical:
    """Errors of equal variance: A = size * Z."""

    size: float

    def factor(self, directions: Matrix) -> Matrix:
        """A, with one row for each direction."""
        return self.size * directions


@dataclass(frozen=True)
class Sandwich:
    """Window totals of the centred scores ``z_ij r_i``, times ``size``."""

    size: float
    windows: Windows
    residuals: Vector
    frequencies: Vector

    @property
    def row_scale(self) -> Vector:
        """Repeats of a row are independent of each other, unless they share its cluster."""
        return self.frequencies ** (0.0 if self.windows.clustered else -0.5)

    def factor(self, directions: Matrix) -> Matrix:
        """A, with one row for each direction."""
        scores = directions * self.residuals
        scores -= np.outer(scores.sum(axis=1), self.frequencies / self.frequencies.sum())
        scores *= self.size * self.row_scale
        return self.windows.totals(scores)

    def noise(self, multipliers: Matrix) -> Matrix:
        """Rows e with Z e' = A multipliers', whatever Z is."""
        spread = self.windows.spread(multipliers) * self.row_scale
        spread -= (spread @ self.frequencies / self.frequencies.sum())[:, None]
        return self.size * spread * self.residuals

    def variances(self, directions: Matrix, residuals: Matrix, growth: float = 1.0) -> Matrix:
        """The variance of each direction (a row) under each draw's residuals (a column).

        A draw holds only the mean of a row's repeats; their scatter is taken from the data,
        times the ``growth`` in variance of a draw's residuals over the data's.
        """
        from . import kernels

        nobs = self.frequencies.sum()
        repeats = np.ones(1) if self.windows.clustered else np.maximum(self.frequencies, 1.0)
        residuals = residuals / np.sqrt(repeats) if repeats.max() > 1 else residuals
        if self.windows.single_rows:
            out = directions**2 @ (residuals**2).T - (directions @ residuals.T) ** 2 / nobs
        else:
            windows, out = self.windows, np.empty((len(directions), len(residuals)))
            shares = (windows.ends - windows.starts) / len(self.residuals)
            for tile in blocks(len(directions), _TILE):
                across = np.ascontiguousarray(directions[tile].T)
                squares = kernels.window_squares(
                    across, residuals, windows.starts, windows.ends, shares
                )
                out[tile] = squares.T / windows.overlap
        if repeats.max() > 1:
            scatter = self.residuals * np.sqrt(repeats - 1) / repeats
            out += growth * squared_norms(directions * scatter)[:, None]
        return self.size**2 * out


@dataclass(frozen=True)
class Explicit:
    """A = Z @ root: any covariance, once tall data has been reduced to its column space."""

    root: Matrix

    def factor(self, directions: Matrix) -> Matrix:
        """A, with one row for each direction."""
        return directions @ self.root


Covariance: TypeAlias = Spherical | Sandwich | Explicit


@dataclass(frozen=True)
class Dependence:
    """What the user assumes of the errors: ``windows`` is None for the model's own variance."""

    windows: Windows | None = None
    small_sample: bool = False  # HC1's factor n / d

    @property
    def clusters(self) -> int | None:
        """The number of clusters, if there are any."""
        return len(self.windows) if self.windows is not None and self.windows.clustered else None

    def correction(self, nobs: float, df_resid: float) -> float:
        """The factor on a sandwich's variance, as in statsmodels' OLS."""
        if self.clusters is not None:
            return self.clusters / (self.clusters - 1) * (nobs - 1) / df_resid
        return nobs / df_resid if self.small_sample else 1.0

    def folds(self, n: int, count: int) -> Indices:
        """Each row's fold: whole clusters, blocks of time, or else rows dealt in turn."""
        if self.windows is not None and self.windows.overlap > 1:
            return np.arange(n) * min(count, n) // n
        if self.windows is None:
            return np.arange(n) % count
        sizes = self.windows.ends - self.windows.starts
        return np.repeat(np.arange(len(sizes)) % count, sizes)
