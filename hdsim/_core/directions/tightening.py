"""Tighter directions for a few targets, under which many small confounders add up to less.

A bound on each column's share of error still lets many small shares add up. With few targets it
pays to shrink them all, though the direction grows longer (Zhang and Zhang, 2014). It grows as far
as there is evidence that many columns each predict a little of the target.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import linalg, optimize

from ..arrays import Indices, Mask, Matrix, Vector, squared_norms
from ..design.design import Design
from ..solver.lasso import Lasso

# So many targets are few.
FEW_TARGETS = 20
# A direction grows by this share for each standard deviation of that evidence, up to the second.
_GROWTH, _MOST_GROWTH = 0.2, 0.5
# It is sought among so many steps at most. This share of a square is as good as nothing.
_MOST_STEPS, _VANISHED = 20, 1e-10


def few_targets(design: Design, columns: Indices, intercept: bool) -> Mask:
    """Which of these columns are among a few that are unpenalized, or that were picked out."""
    free = (columns < design.q) & (columns >= intercept)
    picked = columns >= design.q
    some_only = picked.sum() < design.p and not (intercept and columns[0] == 0)
    few_free = free.sum() <= FEW_TARGETS
    return np.asarray(free & few_free | picked & (some_only and picked.sum() <= FEW_TARGETS))


def tightened(
    design: Design,
    linear: Matrix,
    theta: Matrix,
    degrees: Vector,
    settled: Sequence[Indices],
    outside: float,
) -> tuple[Matrix, Vector]:
    """Add to each direction the ridge regression on its leaks that makes it as long as it may be.

    A row's leaks are ``linear`` - G theta, and those of its ``settled`` columns stay as they are. A
    direction's mean square is ``outside`` plus that of X theta. Also returns the new ``degrees`` of
    freedom of the targets' regressions: those that are left shrink as the residual does.
    """
    lasso, n = design.lasso, design.nobs
    fitted = theta @ lasso.rows
    leaks = linear - lasso.linear_terms(fitted)
    searches = [_Search(lasso, columns) for columns in settled]
    evidence = [s.evidence(b, outside, design.m) for s, b in zip(searches, linear, strict=True)]
    growths = 1 + np.clip(_GROWTH * np.array(evidence), 0.0, _MOST_GROWTH)
    rooms = (outside * n + squared_norms(fitted)) * (growths**2 - 1)
    for row, columns in zip(leaks, settled, strict=True):
        row[columns] = 0.0
    going = np.flatnonzero((rooms > 0) & (squared_norms(leaks) > _VANISHED * squared_norms(linear)))
    _explore(lasso, [searches[k] for k in going], leaks[going])
    out = theta.copy()
    for k in going.tolist():
        out[k] += searches[k].ridge_step(leaks[k], fitted[k], rooms[k])
    before, after = (outside + np.sum(linear * each, axis=1) for each in (theta, out))
    return out, np.minimum(design.m - (design.m - degrees) * before / after, design.p)


def _explore(lasso: Lasso, searches: list[_Search], steps: Matrix) -> None:
    """Lanczos' method: what one move does to the leaks is the step to the next."""
    for _ in range(_MOST_STEPS):
        pairs = zip(searches, steps, steps @ lasso.rows, strict=True)
        if not (searches := [each for each, step, move in pairs if each.extended(step, move)]):
            break
        steps = lasso.linear_terms(np.array([each.moves[-1] for each in searches]))
        for each, change in zip(searches, steps, strict=True):
            each.changes.append(change)


class _Search:
    """The moves that one direction may make or must not make, as coefficients and as fits."""

    def __init__(self, lasso: Lasso, settled: Indices) -> None:
        self._lasso, self._settled, self._rows = lasso, settled, lasso.rows[settled]
        self._inverse = linalg.pinvh(self._rows @ self._rows.T) if len(settled) else np.eye(0)
        self._steps = list[Vector]()
        self.moves = list[Vector]()  # X times each step; they are orthonormal
        self.changes = list[Vector]()  # what each takes from the leaks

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

    def extended(self, step: Vector, move: Vector) -> bool:
        """Keep what the settled columns and earlier steps cannot do of a step, if anything."""
        whole = move @ move
        shares, step = self._inverse @ (self._rows @ move), step.copy()
        step[self._settled] -= shares
        move = move - shares @ self._rows
        for earlier_step, earlier_move in zip(self._steps, self.moves, strict=True):
            share = earlier_move @ move
            step, move = step - share * earlier_step, move - share * earlier_move
        if (size := np.linalg.norm(move)) ** 2 <= _VANISHED * whole:
            return False
        self._steps.append(step / size)
        self.moves.append(move / size)
        return True

    def ridge_step(self, leaks: Vector, fitted: Vector, room: float) -> Vector:
        """A ridge regression on the leaks, stretched until what it leaves is orthogonal to it.

        Unstretched, it would leave a share of every confounder's bias, all of one sign. The ridge
        is the least that adds at most ``room`` to z'z. If none is large enough, the step is cut.
        """
        if not self.moves:
            return np.zeros(len(leaks))
        turn, values, changes = np.linalg.svd(np.array(self.changes), full_matrices=False)
        wanted, slopes = changes @ leaks, np.array(self.moves) @ fitted @ turn
        steps = turn.T @ np.array(self._steps)
        best = self._lasso.nobs * steps @ leaks

        def lengths(reach: float) -> Vector:
            """Up to 1 the step grows, with an infinite ridge. From 1 to 2 the ridge vanishes."""
            share = max(reach - 1, 0.0)
            ridge = (1 - share + _VANISHED) * values[0] ** 2
            shrunk = values * wanted / (share * values**2 + ridge)
            return np.asarray(min(reach, 1.0) * shrunk * (shrunk @ best) / (shrunk @ shrunk))

        def excess(reach: float) -> float:
            return float(lengths(reach) @ (lengths(reach) + 2 * slopes) - room)

        reach = optimize.brentq(excess, 0.0, 2.0, xtol=1e-15) if excess(2.0) > 0 else 2.0
        return np.asarray(lengths(reach) @ steps)
