"""Tighter directions for a few targets, under which many small confounders add up to less.

A bound on each column's share of error still lets many small shares add up. With few targets it
pays to shrink them all, though the direction grows longer (Zhang and Zhang, 2014). It grows as far
as there is evidence that many columns each predict a little of the target.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import optimize

from ..arrays import Indices, Mask, Matrix, Vector
from ..design.design import Design
from ..solver.lasso import Lasso
from .settled import Settled

# So many targets are few.
FEW_TARGETS = 20
# A direction grows by this share for each standard deviation of that evidence, up to the second.
_GROWTH, _MOST_GROWTH = 0.2, 0.5
# It is sought among so many steps at most. This share of a square is as good as nothing.
_MOST_STEPS, _VANISHED = 20, 1e-10
# A factor is strong from this multiple of what independent columns would show.
_STRONG = 2.0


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
    searches = _explored(lasso, [Settled(lasso, columns) for columns in settled], leaks)
    out = theta.copy()
    for k, search in enumerate(searches):
        if not search.moves or search.leaks @ search.leaks <= _VANISHED * (linear[k] @ linear[k]):
            continue
        beside = search.settled, Settled(lasso, settled[k], search.factors(design.m))
        evidence = max(each.evidence(linear[k], outside, design.m) for each in beside)
        if (growth := 1 + min(_GROWTH * evidence, _MOST_GROWTH)) > 1:
            room = (outside * n + fitted[k] @ fitted[k]) * (growth**2 - 1)
            out[k] += search.ridge_step(fitted[k], room)
    before, after = (outside + np.sum(linear * each, axis=1) for each in (theta, out))
    return out, np.minimum(design.m - (design.m - degrees) * before / after, design.p)


def common_factors(design: Design, settled: Sequence[Settled], leaks: Matrix) -> list[Matrix]:
    """For each row of leaks, the loadings of the strong factors that its settled columns leave."""
    return [search.factors(design.m) for search in _explored(design.lasso, settled, leaks)]


def _explored(lasso: Lasso, settled: Sequence[Settled], leaks: Matrix) -> list[_Search]:
    """Lanczos' method: what one move does to the leaks is the step to the next."""
    searches = [_Search(lasso, *given) for given in zip(settled, leaks, strict=True)]
    going, steps = searches, np.array([each.leaks for each in searches])
    for _ in range(_MOST_STEPS):
        pairs = zip(going, steps, steps @ lasso.rows, strict=True)
        if not (going := [each for each, step, move in pairs if each.extended(step, move)]):
            break
        steps = lasso.linear_terms(np.array([each.moves[-1] for each in going]))
        for each, change in zip(going, steps, strict=True):
            each.changes.append(change)
    return searches


class _Search:
    """The moves that one direction may make, as coefficients and as fits."""

    def __init__(self, lasso: Lasso, settled: Settled, leaks: Vector) -> None:
        self._lasso, self.settled, self.leaks = lasso, settled, leaks.copy()
        self.leaks[settled.columns] = 0.0
        self._steps = list[Vector]()
        self.moves = list[Vector]()  # X times each step; they are orthonormal
        self.changes = list[Vector]()  # what each takes from the leaks

    def extended(self, step: Vector, move: Vector) -> bool:
        """Keep what the settled columns and earlier steps cannot do of a step, if anything."""
        whole = move @ move
        step, move = self.settled.beyond(step, move)
        for earlier_step, earlier_move in zip(self._steps, self.moves, strict=True):
            share = earlier_move @ move
            step, move = step - share * earlier_step, move - share * earlier_move
        if (size := np.linalg.norm(move)) ** 2 <= _VANISHED * whole:
            return False
        self._steps.append(step / size)
        self.moves.append(move / size)
        return True

    def _components(self) -> tuple[Matrix, Vector, Matrix]:
        return np.linalg.svd(np.reshape(self.changes, (-1, self._lasso.p)), full_matrices=False)

    def factors(self, m: float) -> Matrix:
        """The loadings of the leading principal components, while they stand out from the rest.

        Among independent columns the largest would be at the edge of Marchenko and Pastur's law.
        """
        lasso, (_, values, loadings) = self._lasso, self._components()
        variances = lasso.nobs * values**2
        rest = self.settled.unexplained().sum() - np.cumsum(variances) + variances
        counts = np.maximum(lasso.p - self.settled.count - np.arange(len(values)), 1)
        edges = rest / counts * (1 + np.sqrt(counts / m)) ** 2
        return loadings[np.logical_and.accumulate(variances > _STRONG * edges)]

    def ridge_step(self, fitted: Vector, room: float) -> Vector:
        """A ridge regression on the leaks, stretched until what it leaves is orthogonal to it.

        Unstretched, it would leave a share of every confounder's bias, all of one sign. The ridge
        is the least that adds at most ``room`` to z'z. If none is large enough, the step is cut.
        """
        turn, values, changes = self._components()
        wanted, slopes = changes @ self.leaks, np.array(self.moves) @ fitted @ turn
        steps = turn.T @ np.array(self._steps)
        best = self._lasso.nobs * steps @ self.leaks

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
