"""Choosing penalties: the scaled lasso, and cross-validation of the first and nodewise fits."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import optimize, special

from .arrays import Indices, Matrix, Vector, blocks, probe, squared_norms, upper_triangle
from .design import Sample
from .lasso import Lasso, Solutions
from .losses import Huber, Loss
from .newton import FirstFit, Fitter, Penalty
from .parallel import Runner
from .redundancy import estimable_columns

FOLDS = 10
# Cross-validation tries penalties that fall by this factor...
_GRID_STEP = 0.75
# ...until the error has stayed above its least value for this many of them, or by this share...
_PATIENCE, _CLEAR_RISE = 2, 0.004
# ...or the penalty is this small beside the first, which is as good as none.
_GRID_END = 1e-4
# The pooled error of this many nodes fixes the nodewise penalty to within a few percent.
_SAMPLED_NODES = 64
# The scaled lasso has no fixed point if it can interpolate: it stops at this share of the rows,
# or at this share of its first penalty.
_SATURATED, _VANISHED = 0.9, 1e-7


def universal_penalty(p: int, m: float) -> float:
    """lambda_0 = sqrt(2 / m) L, where p (1 - Phi(L)) = L^4 + 2 L^2 (Sun and Zhang, 2013)."""

    def gap(level: float) -> float:
        return float(max(p, 1) * special.ndtr(-level) - level**4 - 2 * level**2)

    return float(np.sqrt(2 / m) * optimize.brentq(gap, 0.0, 10.0, xtol=1e-14))


def gradient_size(sample: Sample, fit: FirstFit) -> float:
    """The root mean square of the loss's gradient: for least squares, that of the residuals."""
    gradient = fit.loss.gradient(sample.y, fit.eta)
    return float(np.sqrt(sample.weights @ gradient**2 / sample.nobs))


def scaled_fit(fitter: Fitter, start: FirstFit, multiple: float) -> FirstFit:
    """The scaled lasso: the fit whose penalty is ``multiple`` times its own gradient's size."""
    sample, fits = fitter.sample, dict[float, FirstFit]()

    def gap(level: float) -> float:
        if level not in fits:
            fits[level] = fitter.at(replace(start.penalty, level=level))
        return multiple * gradient_size(sample, fits[level]) - level

    high = first = multiple * gradient_size(sample, start)
    while gap(high) > _VANISHED * high:
        high *= 2
    if gap(high) >= -1e-12 * high:
        return fits[high]
    while gap(low := max(high + 2 * gap(high), high / 2)) < 0:
        active = np.count_nonzero(fits[low].coefficients[sample.q :])
        crowded = start.penalty.l1_weight == 1 and active > _SATURATED * (sample.nobs - sample.q)
        if crowded or low < _VANISHED * first:
            return fits[high]
        if gap(low) >= -1e-12 * low:
            return fits[low]
        high = low
    level = optimize.brentq(gap, low, high, xtol=1e-300, rtol=1e-11)
    gap(level)
    return fits[level]


def _turned_up(errors: list[float]) -> bool:
    waited = len(errors) - 1 - int(np.argmin(errors))
    return waited >= _PATIENCE or errors[-1] > (1 + _CLEAR_RISE) * min(errors)


def _least(levels: list[float], errors: list[float]) -> float:
    """The minimum of the parabola, in log penalty, through the best point and its neighbours."""
    best = int(np.argmin(errors))
    if best in (0, len(errors) - 1):
        return levels[best]
    before, at, after = errors[best - 1 : best + 2]
    return float(levels[best] * _GRID_STEP ** (0.5 * (before - after) / (before - 2 * at + after)))


def cross_validated_penalty(
    sample: Sample, loss: Loss, null: FirstFit, folds: Indices, runner: Runner
) -> float:
    """The first fit's penalty with the least loss on held-out rows."""
    q, penalty = sample.q, null.penalty
    scores = sample.columns[q:] @ (sample.weights * null.loss.gradient(sample.y, null.eta))
    top = float(np.abs(scores / penalty.weights).max()) / sample.nobs / penalty.l1_weight
    levels = top * _GRID_STEP ** np.arange(np.log(_GRID_END) / np.log(_GRID_STEP))
    # Held-out rows are all judged at one scale, or a looser fit would seem better for that alone.
    judge = null.loss if isinstance(loss, Huber) else loss
    shared = (sample, loss, judge, penalty, folds, levels)
    curves = list(runner.map(_held_out_losses, shared, np.unique(folds).tolist(), "Penalty"))
    length = min(len(curve) for curve in curves)
    errors = np.sum([curve[:length] for curve in curves], axis=0)
    return _least(levels[:length].tolist(), errors.tolist())


def _held_out_losses(
    shared: tuple[Sample, Loss, Loss, Penalty, Indices, Vector], fold: int
) -> list[float]:
    sample, loss, judge, penalty, folds, levels = shared
    train, test = sample.rows(folds != fold), sample.rows(folds == fold)
    # Unpenalised columns that the training rows cannot tell apart, such as the effect of a
    # held-out firm, are fitted on the held-out rows instead.
    kept = estimable_columns(train)
    lost = np.setdiff1d(np.arange(sample.q), kept)
    train, fitter = train.only(kept), Fitter(train.only(kept), loss)
    losses: list[float] = []
    for level in levels:
        fit = fitter.at(replace(penalty, level=level))
        eta = test.offset + fit.coefficients @ test.columns[kept]
        if len(lost):
            local = replace(test.only(np.arange(sample.q)), offset=eta, intercept=False)
            local = local.only(estimable_columns(local))
            eta = Fitter(local, judge).at(Penalty(1.0, np.zeros(0))).eta
        losses.append(float(test.weights @ judge.value(test.y, eta)))
        active = np.count_nonzero(fit.coefficients[train.q :])
        if penalty.l1_weight == 1 and active > _SATURATED * (train.nobs - train.q):
            break
    return losses


@dataclass(frozen=True)
class _Fold:
    """One fold of the nodewise cross-validation, with the solutions at the last penalty."""

    lasso: Lasso
    linear: Matrix
    held_out: Matrix
    solutions: Solutions


def _fold(lasso: Lasso, nodes: Indices, held: Indices) -> _Fold:
    held_out = np.ascontiguousarray(lasso.rows[:, held])
    nobs = lasso.nobs * (1 - len(held) / lasso.n)
    if lasso.gram is None:
        train = Lasso(np.delete(lasso.rows, held, axis=1), nobs)
    else:  # by subtraction; the rows then only tell the solver how many there are
        gram = held_out @ (held_out.T / -nobs)
        gram += lasso.gram * (lasso.nobs / nobs)
        train = Lasso(lasso.rows, nobs, gram)
        if len(held) > lasso.p:
            held_out = np.ascontiguousarray(upper_triangle(held_out).T)
    return _Fold(train, train.gram_rows(nodes), held_out, train.blank(len(nodes)))


def cross_validated_nodewise_penalty(lasso: Lasso, folds: Indices, runner: Runner) -> float:
    """One penalty for all nodes, by their pooled squared error on held-out rows.

    The nodes are a fixed sample of the columns, so the answer does not depend on the targets.
    """
    if lasso.p < 2:
        return 1.0
    nodes = np.sort(np.argsort(probe(lasso.p))[:_SAMPLED_NODES])
    parts = [_fold(lasso, nodes, np.flatnonzero(folds == fold)) for fold in np.unique(folds)]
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
        if _turned_up(errors) or levels[-1] < _GRID_END:
            return _least(levels, errors)
        levels.append(levels[-1] * _GRID_STEP)
