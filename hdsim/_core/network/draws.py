"""The draws of a network's pairs, or of two networks' differences. They are never all held."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..arrays import Indices, Mask, Matrix, Sparse, Vector, blocks, indicator, totals
from ..inference.resampling import common_scales
from ..solver.parallel import Runner
from .fisher import correlations
from .fit import Network, unit_length

# More rows or clusters than this share their multipliers, each with a random sign.
_MOST_MULTIPLIERS = 2048
# Of all pairs that are within so many standard errors of zero, only each draw's largest is kept.
_QUIET = 2.0
# Pairs to a matrix product, and to a block of work.
_PRODUCT, _WORK = 192, 6144
# No array for some pairs has more cells than this, which take 2 GB.
_MOST_CELLS = 250_000_000


@dataclass(frozen=True)
class Pairs:
    """One network's partial correlations, or those less an independent network's."""

    networks: tuple[Network, ...]

    def __len__(self) -> int:
        return len(self.networks[0].values)

    def _parts(self, pairs: Indices | slice) -> tuple[Matrix, Matrix]:
        """Each network's values with their sign, and its errors."""
        found = [correlations(each.values[pairs], each.errors[pairs]) for each in self.networks]
        values, errors = np.swapaxes(found, 0, 1)
        values[1:] *= -1
        return values, errors

    @cached_property
    def estimates(self) -> tuple[Vector, Vector]:
        """The values and the standard errors."""
        values, errors = self._parts(slice(None))
        return values.sum(axis=0), np.hypot.reduce(errors)

    def __getstate__(self) -> dict[str, object]:
        return {"networks": self.networks}

    @property
    def width(self) -> int:
        """The number of a factor's columns."""
        return sum(each.variance.width for each in self.networks)

    def factor(self, pairs: Indices) -> Matrix:
        """F, where FF' holds the correlations of these pairs' estimates."""
        _check_size(len(pairs), self.width, "scores")
        first, *others = (each.factor(pairs) for each in self.networks)
        if not others:
            return first
        errors = self._parts(pairs)[1][:, :, None]
        return unit_length(np.hstack([first * errors[0], others[0] * -errors[1]]))

    def __getitem__(self, pairs: Indices | slice) -> Matrix:
        """The stretches of these pairs. A difference combines its two as any contrast does."""
        first, *others = (each.stretches(pairs) for each in self.networks)
        if not others:
            return first
        errors = self._parts(pairs)[1][:, :, None, None]
        return np.hypot(first * errors[0], others[0][:, ::-1] * errors[1]) / np.hypot(*errors)


def _check_size(count: int, width: int, what: str) -> None:
    if count * width > _MOST_CELLS:
        raise ValueError(
            f"The {what} of {count:,} pairs would take {8e-9 * count * width:.1f} GB. Choose at "
            f"most {_MOST_CELLS // width:,} pairs."
        )


@dataclass(frozen=True, kw_only=True)
class PairDraws:
    """Draws that are made on demand, as the pairs' scores times the same multipliers."""

    pairs: Pairs
    multipliers: Matrix  # a column for each draw
    sharing: Sparse | None  # marks the columns of a factor that share each multiplier
    quiet: Mask  # the pairs that are near zero
    quiet_maxima: Vector  # their largest size in each draw

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of pairs and of draws."""
        return len(self.pairs), self.multipliers.shape[1]

    def __getitem__(self, rows: Indices | slice) -> Matrix:
        chosen = np.arange(len(self.pairs))[rows] if isinstance(rows, slice) else rows
        _check_size(len(chosen), self.shape[1], "draws")
        out = np.empty((len(chosen), self.shape[1]))
        for block in blocks(len(chosen), _PRODUCT):
            factor = self.pairs.factor(chosen[block])
            if self.sharing is not None:
                factor = unit_length(totals(self.sharing, factor))
            np.matmul(factor, self.multipliers, out=out[block])
        return out


def _largest(draws: PairDraws, pairs: Indices) -> Vector:
    out = np.zeros(draws.shape[1])
    for block in blocks(len(pairs), _PRODUCT):
        drawn = draws[pairs[block]]
        np.maximum(out, np.abs(drawn, out=drawn).max(axis=0), out=out)
    return out


def drawn(pairs: Pairs, n_boot: int, df: float, seed: int, runner: Runner) -> PairDraws:
    """Draw the multipliers, and go once through the quiet pairs.

    ``df`` is that of the error which all standard errors share. It is no more than the rows, since
    pairs that far outnumber those have scores that are more alike than their estimates are.
    """
    rng, width, sharing = np.random.default_rng(seed), pairs.width, None
    if width > _MOST_MULTIPLIERS:
        groups, signs = rng.permutation(width) % _MOST_MULTIPLIERS, rng.choice([-1.0, 1.0], width)
        sharing, width = indicator(groups, signs), _MOST_MULTIPLIERS
    df = min(df, *(each.residuals.shape[1] for each in pairs.networks))
    values, errors = pairs.estimates
    draws = PairDraws(
        pairs=pairs,
        multipliers=rng.standard_normal((width, n_boot)) / common_scales(df, n_boot, rng),
        sharing=sharing,
        quiet=np.abs(values) < _QUIET * errors,
        quiet_maxima=np.zeros(n_boot),
    )
    quiet, maxima = np.flatnonzero(draws.quiet), np.zeros(n_boot)
    work = [quiet[block] for block in blocks(len(quiet), _WORK)]
    for part in runner.map(_largest, draws, work, "Draws"):
        np.maximum(maxima, part, out=maxima)
    return replace(draws, quiet_maxima=maxima)
