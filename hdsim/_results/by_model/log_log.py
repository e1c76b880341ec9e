"""Chances of survival S, whose inference is on the scale of -log(-log S)."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..._core.inference.curves import LEVELS
from ..._core.inference.estimates import Estimates
from ..._core.inference.pooling import Scale

# Beyond this log cumulative hazard, the square of a chance of survival could not be held.
_CERTAIN = 5.5


class LogLog(Scale):
    """Minus the log cumulative hazard, on which no interval can leave (0, 1)."""

    def straightened(self, table: Estimates) -> Estimates:
        hazards = np.maximum(-np.log(table.values), np.finfo(float).eps)
        errors = table.errors / (table.values * hazards)
        return replace(table, values=-np.log(hazards), errors=errors, stretches=None)

    def restored(self, table: Estimates) -> Estimates:
        logs, sizes = np.clip(-table.values, -300, _CERTAIN), table.errors
        hazards = np.exp(logs)
        chances = np.exp(-hazards)
        steps = sizes[:, None] * np.array([LEVELS, -LEVELS])[:, None]
        moved = np.exp((logs[:, None] + steps).clip(max=300))
        gaps = np.abs(moved - hazards[:, None])  # between two chances, without cancellation
        distances = -np.expm1(-gaps) * np.exp(-np.minimum(moved, hazards[:, None]))
        distances *= 1 - 1e-9 / LEVELS  # so that they still rise where a limit is as good as 0 or 1
        errors = chances * hazards * sizes
        stretches = distances.swapaxes(0, 1) / (errors[:, None, None] * LEVELS)
        return replace(table, values=chances, errors=errors, stretches=stretches)
