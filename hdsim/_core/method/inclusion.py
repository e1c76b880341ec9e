"""Long chains over single columns, from which inclusion probabilities and credible sets are read.

A fit's own supports are too few for that. They also hold near-copies in pairs, and know nothing of
the columns that were dropped as redundant. So they only choose the candidates and the starts here.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..arrays import Indices, Mask, Matrix, Sparse, Vector, scaled_rows, squared_norms, times
from ..inference.bootstrap import Bootstrap
from ..solver.lasso import Lasso
from .supports import CHAINS, COLLINEAR, SLAB, speeds, workspace

# Each chain's draws that are discarded and that are kept, and its sweeps between two draws.
_BURN_IN, _DRAWS, _SWEEPS = 50, 500, 2
# Candidates are chosen beside so many of the fit's supports.
_PILOTS = 8
# A column is a candidate if its t^2 comes this near to what a place in a support takes.
_NEAR = 12.0
_FEWEST_CANDIDATES, _MOST_CANDIDATES = 400, 2000
# Supports have room for twice the fit's largest, and so many more.
_SPARE = 20


@dataclass(frozen=True, kw_only=True)
class Regressors:
    """A working regression on rows of mean square one, beside the unpenalized columns."""

    lasso: Lasso
    theta: Sparse  # each row, as a combination of the fit's basis
    moments: Vector  # X'y / n
    counts: Vector  # how many identical columns each row stands for
    m: float
    square: float | None  # y'y / n, if the noise variance is to be drawn and not taken from the fit


@dataclass(frozen=True)
class Inclusions:
    """Which of some ``columns`` each draw holds, in the shape (chains, draws, columns)."""

    columns: Indices
    held: Mask
    promise: Vector  # in proportion to how often each is held, but without the draws' noise


def normalized(theta: Sparse, bootstrap: Bootstrap) -> tuple[Sparse, Matrix]:
    """Combinations of the basis, scaled to mean square one; and their rows."""
    rows = times(theta, bootstrap.basis)
    scales = np.sqrt(bootstrap.nobs / squared_norms(rows))
    return scaled_rows(theta, scales), rows * scales[:, None]


def _score_variances(theta: Sparse, bootstrap: Bootstrap) -> Vector:
    """The variance of x'e / sqrt(n) under the fit's covariance, for each of some columns."""
    if (small := bootstrap.small_sample) is not None:
        return small.guarded_variances(times(theta, small.basis))[0] / bootstrap.nobs
    return bootstrap.variance.variances(times(theta, bootstrap.basis))[0] / bootstrap.nobs


def _shortfalls(given: Regressors, support: Indices, variance: float) -> Vector:
    """How far each column's t^2 is from what it takes to join a support, or to replace a member."""
    lasso, ridge = given.lasso, 1 / given.lasso.nobs
    rows = lasso.gram_rows(support)
    inverse = np.linalg.inv(rows[:, support] + ridge * np.eye(len(support)))
    slopes, regressions = inverse @ given.moments[support], inverse @ rows
    products = given.moments - slopes @ rows
    outside = 1 + ridge - np.sum(regressions * rows, axis=0)
    freed = np.vstack([np.zeros(lasso.p), regressions / np.diag(inverse)[:, None]])
    squares = (products + np.append(0.0, slopes)[:, None] * freed) ** 2
    squares /= (outside + freed * np.vstack([freed[0], regressions])).clip(ridge)
    squares *= lasso.nobs / variance
    needed = np.maximum(squares.max(axis=1), 2 * np.log(SLAB * lasso.p))
    return np.asarray(np.min(needed[:, None] - squares, axis=0))


def _candidates(given: Regressors, pilots: list[Indices], variance: float) -> Indices:
    """The columns that the chains see, in an order that does not depend on theirs."""
    shortfalls = np.min([_shortfalls(given, each, variance) for each in pilots], axis=0)
    shortfalls[members := np.unique(np.concatenate(pilots))] = -1.0
    count = np.clip(np.sum(shortfalls < _NEAR), _FEWEST_CANDIDATES, _MOST_CANDIDATES)
    chosen = np.argsort(shortfalls, kind="stable")[: max(count, len(members))]
    return chosen[np.argsort(-np.abs(given.moments[chosen]), kind="stable")]


def inclusions(given: Regressors, supports: list[Indices], bootstrap: Bootstrap) -> Inclusions:
    """Draw supports, where the prior chance of k columns is in proportion to 1 / (k + 1).

    Supports of near-copies are less likely (George, 2010). Otherwise one effect would often be
    split among several, and a set that met any of those would be too small.

    One chain starts from nothing, and each other from one of the fit's own ``supports``. Where the
    noise is not drawn, a column's evidence is judged by the variance of its own score, but never by
    less than the median variance, since a sandwich is often too small by chance.
    """
    from ..solver import gibbs

    lasso, rng = given.lasso, np.random.default_rng(0)
    pilots = [supports[k * len(supports) // _PILOTS - 1] for k in range(1, _PILOTS + 1)]
    likeliest = np.argsort(-np.abs(given.moments))[:_FEWEST_CANDIDATES]
    typical = float(np.median(_score_variances(given.theta[likeliest], bootstrap)))
    columns = _candidates(given, pilots, typical)
    variances = _score_variances(given.theta[columns], bootstrap)
    typical, count = float(np.median(variances)), len(columns)
    longest = max(map(len, pilots))
    size = int(max(min(2 * longest + _SPARE, given.m // 2, count), longest, 1))
    k = np.arange(size)
    odds = (k + 1) ** 2 / ((k + 2) * (given.counts.sum() - k) * (size - k))
    adjustments = np.zeros((3, count), np.float32)
    adjustments[:2] = given.counts[columns], (variances / typical).clip(1.0)
    gram, linear = lasso.gram_block(columns), given.moments[columns] * np.sqrt(lasso.nobs)
    places = np.zeros(lasso.p, np.int64)
    places[columns] = np.arange(count)

    length = _BURN_IN + _DRAWS
    drawn = np.empty((CHAINS, length, size), np.int64)
    starts = [pilots[0][:0], *pilots[:: -(_PILOTS // CHAINS)]]
    for start, out in zip(starts, drawn, strict=False):
        slots = np.append(np.sort(places[start]), np.full(size - len(start), -1))
        noise = np.full((length, _SWEEPS), typical)
        if given.square is not None:
            noise = 1 / rng.chisquare(given.m, noise.shape)
        gibbs.chain(
            gram,
            linear,
            lasso.nobs * (given.square or 0.0),
            slots,
            min(typical / (linear**2).max(), SLAB**-2),
            (COLLINEAR, SLAB**-2),
            odds,
            adjustments,
            noise,
            rng.random((length * _SWEEPS, size)),
            rng.standard_normal(length),
            speeds(),
            *workspace(size, count),
            out,
        )
    held = np.zeros((CHAINS, _DRAWS, count + 1), dtype=bool)
    np.put_along_axis(held, drawn[:, _BURN_IN:], True, axis=2)
    promise = adjustments[2].astype(float) / (CHAINS * length * _SWEEPS)
    kept = np.flatnonzero(held[:, :, :-1].any(axis=(0, 1)) | (promise * CHAINS * _DRAWS > 0.1))
    return Inclusions(columns[kept], held[:, :, kept], promise[kept])
