"""Correlations r, whose inference is on the scale of Fisher's z = arctanh(r)."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..arrays import Matrix, Vector
from ..inference.curves import LEVELS
from ..inference.estimates import Estimates
from ..inference.pooling import Scale

# A growth that is as good as none.
_FLAT = 1e-8
_SIDES = np.array([[-1.0], [1.0]])  # below the estimate, and above it


def correlations(values: Vector, errors: Vector) -> tuple[Vector, Vector]:
    """Correlations and their standard errors, from those of z."""
    return np.tanh(values), errors / np.cosh(values) ** 2


def fisher_stretches(values: Vector, errors: Vector, growth: Vector | float = 0.0) -> Matrix:
    """The stretches of correlations whose z has these values and standard errors.

    At another z, the variance is in proportion to 1 + (growth z)^2. So the statistic is straight
    in arcsinh(growth z).
    """
    growth = np.maximum(growth, _FLAT)
    centres, units = np.arcsinh(growth * values), growth * errors / np.hypot(1, growth * values)
    halves = (units[:, None] * LEVELS / 2)[:, None].clip(max=100)
    steps = 2 * np.sinh(halves) * np.cosh(centres[:, None, None] + _SIDES * halves)
    steps = np.tanh(steps / np.reshape(growth, (-1, 1, 1)))
    distances = steps / (1 + steps * (_SIDES * np.tanh(values)[:, None, None]))
    distances *= ((1 - 1e-9 / LEVELS) / errors[:, None])[:, None]  # they rise even at a limit of 1
    # Past the last level a curve goes straight on, so there it is aimed at the statistic of zero.
    far = np.flatnonzero(np.abs(centres) > LEVELS[-1] * units)
    sides, wald = (values[far] < 0).astype(int), np.divide(*correlations(values[far], errors[far]))
    share = (LEVELS[-1] - LEVELS[-2]) / (np.abs(centres[far]) / units[far] - LEVELS[-2])
    before = distances[far, sides, -2]
    distances[far, sides, -1] = before + share * (np.abs(wald) - before)
    distances /= LEVELS
    return distances


class Fisher(Scale):
    """Fisher's z, on which no interval can leave (-1, 1)."""

    def straightened(self, table: Estimates) -> Estimates:
        errors = table.errors / (1 - table.values**2)
        return replace(table, values=np.arctanh(table.values), errors=errors, stretches=None)

    def restored(self, table: Estimates) -> Estimates:
        values, errors = correlations(table.values, table.errors)
        stretches = fisher_stretches(table.values, table.errors)
        return replace(table, values=values, errors=errors, stretches=stretches)
