"""How the spread of the errors varies with the columns."""

from __future__ import annotations

import numpy as np
from scipy import special

from ..arrays import Matrix, Vector, cached_blocks, squared_norms
from ..sample import Sample

# A predictor enters if its squared score exceeds 2 log(columns) by so much. So many may enter,
# from among so many that look best at first.
_MARGIN, _MOST_PREDICTORS, _CANDIDATES = 4.0, 10, 50
# A residual counts as at least and at most these multiples of its row's spread.
_SMALLEST, _LARGEST = 0.05, 3.0
# No row's spread is further than this factor from the typical one.
_WIDEST = 100.0
_SCORING_STEPS = 30


def relative_spread(sample: Sample, eta: Vector) -> Vector | None:
    """Each row's spread over the typical one; or None, if the residuals show no difference.

    Its logarithm is linear in some :func:`_shapes` of the columns or of the fit, which are chosen
    one at a time, by score tests.
    """
    shares, sizes = sample.frequencies / sample.nobs, np.abs(sample.y - eta)
    if not (typical := _median(sizes, shares)):
        return None
    sizes /= typical
    root = np.sqrt(shares)
    basis, logs = root[None], np.zeros(len(eta))  # orthonormal rows, of which the first is constant
    logs, left = _fitted(sizes, logs, basis, root)
    fit = np.round((eta - _median(eta, shares)) / typical, 6)[None]
    candidates = np.zeros((0, len(eta)))
    for rows in (fit, *(sample.columns[block] for block in cached_blocks(*sample.columns.shape))):
        shapes = _shapes(rows, shares)
        candidates = np.vstack([candidates, (shapes - shapes @ shares[:, None]) * root])
        candidates = candidates[np.argsort(-_explained(candidates, left))[:_CANDIDATES]]
    least = (2 * np.log(len(sample.columns) + 1) + _MARGIN) / sample.nobs
    while len(basis) <= _MOST_PREDICTORS and (gains := _explained(candidates, left)).max() > least:
        best = candidates[gains.argmax()]
        basis = np.vstack([basis, best / np.linalg.norm(best)])
        candidates -= np.outer(candidates @ basis[-1], basis[-1])
        logs, left = _fitted(sizes, logs, basis, root)
    return np.exp(logs - _median(logs, shares)) if len(basis) > 1 else None


def _explained(candidates: Matrix, residuals: Vector) -> Vector:
    """The share of the residuals' sum of squares that each candidate explains."""
    sizes = np.maximum(squared_norms(candidates), 1e-9) * max(residuals @ residuals, 1e-9)
    return np.asarray((candidates @ residuals) ** 2 / sizes)


def _shapes(rows: Matrix, shares: Vector) -> Matrix:
    """Four ways for a log spread to follow each variable, none of which depends on its units.

    They are its normal score, that score's size, and its log distance from either end. The last two
    suit a spread that is linear in the variable.
    """
    scores = _normal_scores(rows, shares)
    distances = np.vstack([rows - rows.min(axis=1)[:, None], rows.max(axis=1)[:, None] - rows])
    means = np.maximum(distances @ shares, np.finfo(float).tiny)[:, None]
    return np.vstack([scores, np.abs(scores), np.log(0.1 + distances / means)])


def _fitted(sizes: Vector, logs: Vector, basis: Matrix, root: Vector) -> tuple[Vector, Vector]:
    """The log spreads by Fisher scoring from ``logs``, and the weighted residuals that are left."""
    for _ in range(_SCORING_STEPS):
        residuals = root * (np.clip(sizes / np.exp(logs), _SMALLEST, _LARGEST) - 1)
        step = basis @ residuals @ basis
        logs = np.clip(logs + np.clip(step / root, -1, 1), -np.log(_WIDEST), np.log(_WIDEST))
    return logs, residuals - step


def _median(values: Vector, shares: Vector) -> float:
    order = np.argsort(values)
    return float(values[order[np.searchsorted(np.cumsum(shares[order]), 0.5 - 1e-9)]])


def _normal_scores(rows: Matrix, shares: Vector) -> Matrix:
    """The normal quantile at each entry's mid-rank within its row."""
    order = np.argsort(rows, axis=1)
    rises = np.diff(np.take_along_axis(rows, order, 1), axis=1) > 0
    upto = np.cumsum(shares[order], axis=1)
    below, through = np.zeros(rows.shape), np.ones(rows.shape)
    below[:, 1:] = np.maximum.accumulate(np.where(rises, upto[:, :-1], 0.0), axis=1)
    through[:, -2::-1] = np.minimum.accumulate(np.where(rises, upto[:, :-1], 1.0)[:, ::-1], axis=1)
    np.put_along_axis(upto, order, special.ndtri((below + through) / 2), 1)
    return upto
