"""Tighter directions for a few targets, under which many small confounders add up to less.

A bound on each column's share of error still lets many small shares add up. With few targets it
pays to shrink them all, though the direction grows longer (Zhang and Zhang, 2014). It grows as far
as there is evidence that many columns each predict a little of the target.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import linalg

from ..arrays import Indices, Mask, Matrix, Vector, squared_norms
from ..design.design import Design
from ..solver.lasso import Lasso

# So many targets are few.
FEW_TARGETS = 20
# A direction grows by this share for each standard deviation of that evidence, up to the second.
_GROWTH, _MOST_GROWTH = 0.2, 0.5
# It takes so many steps at most, and none once this share of the leaks' squares is left.
_MOST_STEPS, _VANISHED = 20, 1e-10


def few_targets(design: Design, columns: Indices, intercept: bool) -> Mask:
    """Which of these columns are among a few that are unpenalized, or that were picked out."""
    free = (columns < design.q) & (columns >= intercept)
    picked = columns >= design.q
    some_only = picked.sum() < design.p and not (intercept and columns[0] == 0)
    few_free = free.sum() <= FEW_TARGETS
    return np.asarray(free & few_free | picked & (some_only and picked.sum() <= FEW_TARGETS))


def tightened(
    design: Design, linear: Matrix, theta: Matrix, settled: Sequence[Indices], outside: float
) -> Matrix:
    """Conjugate gradients on G theta = ``linear`` for each row, until the direction is too long.

    The leaks of each row's ``settled`` columns stay as they are. A direction's mean square is
    ``outside`` plus that of X theta.
    """
    lasso = design.lasso
    theta, fitted = theta.copy(), theta @ lasso.rows
    searches = [_Search(lasso, columns) for columns in settled]
    evidence = [s.evidence(b, outside, design.m) for s, b in zip(searches, linear, strict=True)]
    growths = 1 + np.clip(_GROWTH * np.array(evidence), 0.0, _MOST_GROWTH)
    limits = (outside * lasso.nobs + squared_norms(fitted)) * growths**2 - outside * lasso.nobs
    going = np.arange(len(theta))
    for _ in range(_MOST_STEPS):
        leaks = linear[going] - lasso.linear_terms(fitted[going])
        for row, k in zip(leaks, going.tolist(), strict=True):
            row[settled[k]] = 0.0
        moves, more = leaks @ lasso.rows, []
        for k, leak, move in zip(going.tolist(), leaks, moves, strict=True):
            if leak @ leak <= _VANISHED * (linear[k] @ linear[k]):
                continue
            step, move = searches[k].conjugate(leak, move)
            slope, size = fitted[k] @ move, move @ move
            if size <= _VANISHED * lasso.nobs * (leak @ leak):
                continue
            whole = lasso.nobs * (leak @ leak) / size
            room = max(limits[k] - fitted[k] @ fitted[k], 0.0)
            length = min(whole, (np.sqrt(slope**2 + size * room) - slope) / size)
            theta[k] += length * step
            fitted[k] += length * move
            more += [k] * int(length == whole)
        if not len(going := np.array(more, np.int64)):
            break
    return theta


class _Search:
    """The moves that one direction has made or must not make, as coefficients and as fits."""

    def __init__(self, lasso: Lasso, settled: Indices) -> None:
        self._lasso, self._settled, self._rows = lasso, settled, lasso.rows[settled]
        self._inverse = linalg.pinvh(self._rows @ self._rows.T) if len(settled) else np.eye(0)
        self._earlier = list[tuple[Vector, Vector]]()

    def evidence(self, linear: Vector, outside: float, m: float) -> float:
        """That other columns than the settled ones predict the target: standard normal if none do.

        It is the score test of Goeman, van de Geer and van Houwelingen (2006).
        """
        lasso, n = self._lasso, self._lasso.nobs
        fitted = n * linear[self._settled] @ self._inverse @ self._rows
        leaks = linear - lasso.linear_terms(fitted)
        move = leaks @ lasso.rows
        move -= self._inverse @ (self._rows @ move) @ self._rows
        cross = self._rows @ lasso.rows.T
        left = lasso.p - np.sum(cross * (self._inverse @ cross)) / n
        variance = (outside * n + fitted @ fitted) / max(m - len(self._settled), 1.0)
        excess = n * (leaks @ leaks) - variance * left
        return float(excess / max(np.sqrt(2 * variance * (move @ move)), _VANISHED))

    def conjugate(self, step: Vector, move: Vector) -> tuple[Vector, Vector]:
        """A step, less what the settled columns and earlier steps can do of its move."""
        shares, step = self._inverse @ (self._rows @ move), step.copy()
        step[self._settled] -= shares
        move = move - shares @ self._rows
        for earlier_step, earlier_move in self._earlier:
            share = (earlier_move @ move) / (earlier_move @ earlier_move)
            step, move = step - share * earlier_step, move - share * earlier_move
        self._earlier.append((step, move))
        return step, move
