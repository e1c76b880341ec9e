"""Correlations r, whose inference is on the scale of Fisher's z = arctanh(r)."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..arrays import Matrix, Vector
from ..inference.curves import LEVELS
from ..inference.estimates import Estimates
from ..inference.pooling import Scale


def correlations(values: Vector, errors: Vector) -> tuple[Vector, Vector]:
    """Correlations and their standard errors, from those of z."""
    return np.tanh(values), errors / np.cosh(values) ** 2


def fisher_stretches(values: Vector, errors: Vector) -> Matrix:
    """The stretches of correlations whose z has these values and standard errors."""
    steps = np.tanh(errors[:, None] * LEVELS)
    bends = steps * np.tanh(values)[:, None]
    steps *= (1 - 1e-9 / LEVELS) / errors[:, None]  # they still rise where a limit is as good as 1
    distances = np.stack([steps / (1 - bends), steps / (1 + bends)], axis=1)
    # Past the last level a curve goes straight on, so there it is aimed at the statistic of zero.
    far = np.flatnonzero(np.abs(values) > LEVELS[-1] * errors)
    sides, (sizes, units) = (values[far] < 0).astype(int), correlations(values[far], errors[far])
    share = (LEVELS[-1] - LEVELS[-2]) / (np.abs(values[far]) / errors[far] - LEVELS[-2])
    before = distances[far, sides, -2]
    distances[far, sides, -1] = before + share * (np.abs(sizes) / units - before)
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
