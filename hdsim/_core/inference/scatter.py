"""The scatter of estimates over supports, in a few columns however many supports were drawn.

Deviations D have a row for each estimate and a column for each draw, and DD' is their covariance.
The draws are in the order of their chains, so that batches of neighbours are nearly independent.
"""

from __future__ import annotations

import numpy as np

from ..arrays import Indices, Matrix, Vector, squared_norms

# The draws are cut into so many batches, of each of which so many are kept.
_BATCHES, _EACH = 8, 5
KEPT = _BATCHES * _EACH


def kept_draws(count: int) -> Indices:
    """Evenly spaced draws, which stand for all."""
    return np.arange(min(count, KEPT)) * count // min(count, KEPT)


def thinned(deviations: Matrix) -> Matrix:
    """The deviations of the kept draws, with the variances and the batches' means of all."""
    k, count = deviations.shape
    if count <= KEPT:
        return deviations
    batches = deviations.reshape(k, _BATCHES, -1)
    means = batches.mean(axis=2, keepdims=True)
    within = squared_norms((batches - means).reshape(k, count))
    kept = deviations[:, kept_draws(count)].reshape(k, _BATCHES, _EACH)
    kept -= kept.mean(axis=2, keepdims=True)
    found = squared_norms(kept.reshape(k, KEPT))
    # A row whose kept draws differ by rounding alone takes any pattern that has no mean.
    still = found <= 1e-12 * within
    kept[still], found[still] = np.sin(2 * np.pi * np.arange(_EACH) / _EACH), KEPT / 2
    kept *= np.sqrt(within / found)[:, None, None]
    return (means * np.sqrt(count / KEPT) + kept).reshape(k, KEPT)


def monte_carlo_errors(deviations: Matrix) -> Vector:
    """The standard error of each mean over supports, from the scatter between batches."""
    if deviations.shape[1] != KEPT:
        return np.zeros(len(deviations))
    means = deviations.reshape(-1, _BATCHES, _EACH).mean(axis=2) * np.sqrt(KEPT)
    return np.asarray(means.std(axis=1, ddof=1) / np.sqrt(_BATCHES))
