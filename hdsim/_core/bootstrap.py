"""Draws that are linear in the noise: the paper's two bootstraps, and those of least squares."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from .arrays import BLOCK_CELLS, Matrix, Vector, blocks
from .covariance import Covariance, Explicit, Sandwich, Spherical
from .estimator import Replicates

# Draws to a block, each block having a seed of its own.
_DRAWS = 250

Multipliers: TypeAlias = Callable[[np.random.Generator, int, int], Matrix]


def seeded_blocks(n_boot: int, n: int, seed: int) -> list[tuple[int, np.random.SeedSequence]]:
    """The size and seed of each block of draws. Neither depends on who runs it."""
    work = blocks(n_boot, int(np.clip(2 * BLOCK_CELLS // n, 8, _DRAWS)))
    seeds = np.random.SeedSequence(seed).spawn(len(work))
    return [(block.stop - block.start, child) for block, child in zip(work, seeds, strict=True)]


def gaussian(rng: np.random.Generator, size: int, width: int) -> Matrix:
    """The multipliers of section 2.2."""
    return rng.standard_normal((size, width))


@dataclass(frozen=True)
class Resampled:
    """Remark 2.1 as multipliers: how often each row is drawn, less its expectation.

    Resampling centres the rows, which would wipe out the direction of an intercept. With
    ``keep_mean`` the part along their mean is put back, as a Gaussian.
    """

    frequencies: Vector | None
    keep_mean: bool

    def __call__(self, rng: np.random.Generator, size: int, width: int) -> Matrix:
        expected = np.ones(width) if self.frequencies is None else self.frequencies
        total = max(round(float(expected.sum())), 1)
        shares = expected / expected.sum()
        out = (rng.multinomial(total, shares, size) - total * shares) / np.sqrt(expected)
        if self.keep_mean:
            out += rng.standard_normal((size, 1)) * np.sqrt(shares)
        return out


def linear_noise(
    covariance: Covariance, multipliers: Multipliers, rng: np.random.Generator, size: int, n: int
) -> Matrix:
    """Rows e for which Z e' is A times the multipliers."""
    if isinstance(covariance, Sandwich):
        return covariance.noise(multipliers(rng, size, len(covariance.windows)))
    if isinstance(covariance, Spherical):
        return covariance.size * multipliers(rng, size, n)
    return multipliers(rng, size, covariance.root.shape[1]) @ covariance.root.T


def linear_replicates(
    covariance: Covariance,
    multipliers: Multipliers,
    n: int,
    n_boot: int,
    seed: int,
    reduce: Callable[[Matrix], Matrix] = np.asarray,
) -> Replicates:
    """Draws without refits, whose standard errors are taken as known."""
    parts = [
        reduce(linear_noise(covariance, multipliers, np.random.default_rng(child), size, n))
        for size, child in seeded_blocks(n_boot, n, seed)
    ]
    return Replicates(np.concatenate(parts), None, np.ones(n_boot))


def student_replicates(known: Replicates, df: float, seed: int) -> Replicates:
    """Gaussian draws, each over its own sqrt(chi^2 / df): exact for least squares."""
    chi2 = np.random.default_rng([seed, 1]).chisquare(df, len(known.scales))
    return Replicates(known.residuals, None, np.sqrt(chi2 / df))


def rotation_replicates(covariance: Explicit, clusters: int, n_boot: int, seed: int) -> Replicates:
    """Clusters' scores under a random rotation, each column studentised by its rotated scores.

    Every draw then has the t law with ``clusters - 1`` degrees of freedom, and columns do not share
    their variance estimates, just as in the data.
    """
    rng = np.random.default_rng(seed)
    width = covariance.root.shape[1]
    multipliers = gaussian(rng, n_boot, width)
    squares = np.sum(multipliers**2, axis=1)
    if clusters > width:
        squares += rng.chisquare(clusters - width, n_boot)
    residuals = multipliers @ covariance.root.T
    return Replicates(residuals, None, np.sqrt(squares / clusters), clusters=clusters)
