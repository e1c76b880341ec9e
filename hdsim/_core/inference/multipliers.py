"""The random part of the draws: multipliers, and the noise that they make."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from ..arrays import BLOCK_CELLS, Matrix, Vector, blocks, squared_norms
from ..covariances.variance import Variance
from ..design.reduction import Reduction

# Draws to a block, each block having a seed of its own.
_DRAWS = 250

Multipliers: TypeAlias = Callable[[np.random.Generator, int, int], Matrix]
# Gives so many draws of noise, one to a row.
Sampler: TypeAlias = Callable[[np.random.Generator, int], Matrix]


def seeded_blocks(n_boot: int, n: int, seed: int) -> list[tuple[int, np.random.SeedSequence]]:
    """The size and seed of each block of draws. Neither depends on who runs it."""
    work = blocks(n_boot, int(np.clip(2 * BLOCK_CELLS // n, 8, _DRAWS)))
    seeds = np.random.SeedSequence(seed).spawn(len(work))
    return [(block.stop - block.start, child) for block, child in zip(work, seeds, strict=True)]


def gaussian_multipliers(rng: np.random.Generator, size: int, width: int) -> Matrix:
    """The multipliers of section 2.2."""
    return rng.standard_normal((size, width))


@dataclass(frozen=True)
class ResampledRows:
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


@dataclass(frozen=True)
class ResampledErrors:
    """Errors drawn with replacement from a pool, for errors that are alike in every row.

    A draw keeps the pool's tails, but its overall size varies as that of normal errors does: in
    the data, the estimate of the noise level takes up the rest.
    """

    pool: Vector
    frequencies: Vector

    def __call__(self, rng: np.random.Generator, size: int) -> Matrix:
        errors = self._drawn(rng, size)
        variance = np.average(self.pool**2, weights=self.frequencies)
        squares = np.maximum(squared_norms(errors), np.finfo(float).tiny ** 0.5)
        return errors * np.sqrt(variance * rng.chisquare(len(self.pool), size) / squares)[:, None]

    def _drawn(self, rng: np.random.Generator, size: int) -> Matrix:
        n, frequencies = len(self.pool), self.frequencies
        if np.all(frequencies == 1):
            return self.pool[rng.integers(n, size=(size, n))]
        # sqrt(f) times the mean of f errors: one as drawn, and the others' sum as a Gaussian.
        shares = frequencies / frequencies.sum()
        own = 1.0 / np.maximum(frequencies, 1.0)
        others = np.sqrt((1 - own) * (shares @ self.pool**2)) * rng.standard_normal((size, n))
        return np.sqrt(own) * rng.choice(self.pool, (size, n), p=shares) + others


def multiplied(variance: Variance, multipliers: Multipliers) -> Sampler:
    """Noise whose product with directions is their factor times the multipliers."""
    return lambda rng, size: variance.noise(multipliers(rng, size, variance.width))


def drawn_noise(
    sampler: Sampler, n: int, n_boot: int, seed: int, reduction: Reduction | None = None
) -> Matrix:
    """All draws of noise on n rows, in the reduction's coordinates if there is one."""
    parts = (
        sampler(np.random.default_rng(child), size)
        for size, child in seeded_blocks(n_boot, n, seed)
    )
    return np.concatenate([part if reduction is None else reduction(part) for part in parts])
