"""Grids of penalties, and the cross-validation of the nodewise regressions."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..arrays import Indices, Matrix, Vector, blocks, probe, squared_norms, upper_triangle
from ..covariances.covariance import Covariance
from ..sample import Sample
from ..solver.lasso import Lasso, Solutions
from ..solver.parallel import Runner

_FOLDS = 10
# Cross-validation tries penalties that fall by this factor...
GRID_STEP = 0.75
# ...until the error has stayed above its least value for this many of them, or by this share...
_PATIENCE, _CLEAR_RISE = 2, 0.004
# ...or the penalty is this small beside the first, which is as good as none.
GRID_END = 1e-4
# The pooled error of this many nodes fixes the nodewise penalty to within a few percent.
_SAMPLED_NODES = 64


def independent_parts(sample: Sample, covariance: Covariance) -> Covariance:
    """What folds and splits follow. Taking out a fixed effect ties its level's rows together."""
    effects = sample.effects
    if effects is None or max(effects.sizes) < 2 * _FOLDS:
        return covariance
    return covariance.keeping_together(effects.codes[effects.largest])


@dataclass(frozen=True)
class Folds:
    """The folds of a sample. A row's repeats go to the folds in turn, as separate rows would."""

    sample: Sample
    covariance: Covariance

    def __iter__(self) -> Iterator[Vector]:
        """For each fold that is not empty, the share of each row that it holds out."""
        parts = independent_parts(self.sample, self.covariance)
        counts = parts.window_sizes(self.sample.frequencies)
        folds = parts.folds(_FOLDS)
        if counts is None or np.all(counts == 1):
            return (1.0 * (folds == fold) for fold in np.unique(folds))
        # Observation k fills the interval from k to k + 1, and belongs to fold k mod 10.
        turns, rest = np.divmod(np.append(0.0, np.cumsum(counts)), _FOLDS)
        held = (np.diff(turns + np.clip(rest - fold, 0, 1)) / counts for fold in range(_FOLDS))
        return (shares[parts.units] for shares in held if shares.any())


def _turned_up(errors: list[float]) -> bool:
    waited = len(errors) - 1 - int(np.argmin(errors))
    return waited >= _PATIENCE or errors[-1] > (1 + _CLEAR_RISE) * min(errors)


def least_error(levels: list[float], errors: list[float]) -> float:
    """The minimum of the parabola, in log penalty, through the best point and its neighbours."""
    best = int(np.argmin(errors))
    if best in (0, len(errors) - 1):
        return levels[best]
    before, at, after = errors[best - 1 : best + 2]
    return float(levels[best] * GRID_STEP ** (0.5 * (before - after) / (before - 2 * at + after)))


@dataclass(frozen=True)
class _Fold:
    """One fold of the nodewise cross-validation, with the solutions at the last penalty."""

    lasso: Lasso
    linear: Matrix
    held_out: Matrix
    solutions: Solutions


def _fold(lasso: Lasso, nodes: Indices, shares: Vector, frequencies: Vector) -> _Fold:
    held = np.flatnonzero(shares)
    kept = np.flatnonzero(shares < 1)
    held_out = lasso.rows.take(held, axis=1) * np.sqrt(shares[held])
    nobs = lasso.nobs - float(shares @ frequencies)
    if lasso.gram is None:
        train = Lasso(lasso.rows.take(kept, axis=1) * np.sqrt(1 - shares[kept]), nobs)
    else:  # by subtraction; the rows then only tell the solver how many there are
        gram = held_out @ (held_out.T / -nobs)
        gram += lasso.gram * (lasso.nobs / nobs)
        train = Lasso(lasso.rows, nobs, gram)
        if len(held) > lasso.p:
            held_out = np.ascontiguousarray(upper_triangle(held_out).T)
    return _Fold(train, train.gram_rows(nodes), held_out, train.blank(len(nodes)))


def cross_validated_nodewise_penalty(lasso: Lasso, folds: Folds, runner: Runner) -> float:
    """One penalty for all nodes, by their pooled squared error on held-out rows.

    The nodes are a fixed sample of the columns, so the answer does not depend on the targets.
    """
    if lasso.p < 2:  # no node to validate on, and no need of a penalty
        return 0.0
    nodes = np.sort(np.argsort(probe(lasso.p))[:_SAMPLED_NODES])
    parts = [_fold(lasso, nodes, shares, folds.sample.frequencies) for shares in folds]
    fold_errors = np.zeros(len(parts))
    levels, errors = [1.0], list[float]()

    def advance(block: slice) -> None:
        for f in range(block.start, block.stop):
            part = parts[f]
            part.lasso.solve(part.linear, levels[-1], start=part.solutions, own=nodes)
            residuals = part.held_out[nodes] - part.solutions.combine(part.held_out)
            fold_errors[f] = squared_norms(residuals).sum()

    # Threads would spend longer starting than working on a design small enough for a Gram matrix.
    work = blocks(len(parts), 1 if lasso.gram is None else len(parts))
    while True:
        runner.locally(advance, work)
        errors.append(float(fold_errors.sum()))
        selecting = any(part.solutions.count.any() for part in parts)
        if not selecting:  # every penalty so far is the same fit
            levels, errors = levels[-1:], errors[-1:]
        if _turned_up(errors) or levels[-1] < GRID_END:
            return least_error(levels, errors)
        levels.append(levels[-1] * GRID_STEP)
