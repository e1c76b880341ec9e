"""Drawing supports, the sets of columns that may have an effect, from their posterior.

The prior is a spike and a slab. Every size of support is equally likely, and so is every support of
a size. The slab is normal, with a variance that is drawn too.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import linalg

from ..arrays import Indices, Matrix, Vector
from ..design.design import Design
from ..design.rank import distinct_degrees
from ..solver.lasso import Lasso
from ..solver.status import SOLVED

# Supports that are kept. Half as many are drawn before them, and this many sweeps lie between two.
SUPPORTS, _SWEEPS = 40, 4
# The slab's standard deviation is at least this, in standard errors of a lone coefficient. Were it
# free to vanish, any number of columns could enter with effects that are as good as zero.
_SLAB = 2.5
# A column's nearest neighbour is its partner from this correlation on.
_PARTNERS = 0.5
# The sampler sees this many columns or twice its largest support, which never exceeds the second.
_CANDIDATES, _LARGEST = 400, 1000
# The chain starts from no more columns than this, unless more look promising.
_STARTING = 100
# A column with less than this share of its square outside a support adds nothing to it.
_COLLINEAR = 1e-9
# The least share of the outcome's squares that is taken to be noise.
_EXHAUSTED = 1e-11
# Redrawing a slot costs the support's size times the dictionary's. Between two supports no more
# than this is spent, so that supports of hundreds of columns have only some of theirs redrawn.
_MOST_WORK = 2.5e8
# Keys are rounded, so that columns which tie in exact arithmetic tie here too.
_DIGITS = 9


def largest_support(design: Design, effect: float) -> int:
    """Half of the degrees of freedom, where ``effect`` rows are worth one.

    Rows with the same columns count once if the columns could fit them all in many ways.
    """
    room = design.m / max(effect, 1.0)
    distinct = distinct_degrees(design)
    room = min(room, distinct) if design.p > distinct else room
    return int(np.clip(room // 2, 1, min(design.p, _LARGEST)))


@dataclass(frozen=True)
class _Dictionary:
    """What the sampler chooses among, each of norm one: columns, and differences of partners.

    Near-copies with opposite effects hide each other, so neither would ever enter alone.
    """

    gram: Matrix
    linear: Vector
    members: Indices  # the two columns of each entry, which are the same for a single one

    def regression(self, chosen: Indices, room: int, ridge: float) -> tuple[Any, float]:
        """The sampler's state for these entries, and the sum of squares that they explain."""
        k = len(chosen)
        rows = self.gram.take(chosen, axis=0)
        terms = self.linear[chosen]
        rows[np.arange(k), chosen] += ridge
        members = np.empty(room, dtype=np.int64)
        inverse = np.empty((room, room))
        regressions = np.empty((room, len(self.linear)))
        coefficients = np.empty(room)
        members[:k], inverse[:k, :k] = chosen, np.linalg.inv(rows.take(chosen, axis=1))
        np.matmul(inverse[:k, :k], rows, out=regressions[:k])
        coefficients[:k] = inverse[:k, :k] @ terms
        outside = 1 + ridge - np.einsum("ij,ij->j", rows, regressions[:k])
        gradient = self.linear - coefficients[:k] @ rows
        state = (members, inverse, regressions, coefficients, outside, gradient)
        return state, float(coefficients[:k] @ terms)


def _dictionary(lasso: Lasso, linear: Vector, columns: Indices) -> _Dictionary:
    gram = lasso.gram_block(columns)
    terms = linear[columns]
    each = np.arange(len(columns))
    closeness = np.abs(gram).round(_DIGITS)
    closeness[each, each] = 0.0
    partners = closeness.argmax(axis=1)
    once = (partners[partners] != each) | (each < partners)
    first = each[once & (closeness[each, partners] > _PARTNERS)]
    second = partners[first]
    signs = np.sign(gram[first, second])
    norms = np.sqrt(np.maximum(2 - 2 * signs * gram[first, second], _COLLINEAR))
    size = len(columns)
    whole = np.empty((len(columns) + len(first),) * 2)
    rows = (gram[first] - signs[:, None] * gram[second]) / norms[:, None]
    whole[:size, :size], whole[size:, :size], whole[:size, size:] = gram, rows, rows.T
    whole[size:, size:] = (rows[:, first] - signs * rows[:, second]) / norms
    return _Dictionary(
        whole,
        np.concatenate([terms, (terms[first] - signs * terms[second]) / norms]),
        columns[np.column_stack([np.append(each, first), np.append(each, second)])],
    )


def _loose_lasso(lasso: Lasso, y: Vector, m: float, size: int) -> Vector:
    """The lasso at a penalty low enough to miss little: one standard error, or ``size`` columns."""
    linear = lasso.linear_terms(y[None])
    found = lasso.blank(1)
    coefficients = np.zeros(lasso.p)
    for penalty in np.abs(linear).max() * 0.6 ** np.arange(1, 25):
        lasso.attempt(linear, penalty, start=found, limit=2 * size + 4)
        if found.status[0] != SOLVED:
            break
        coefficients = found.vector(lasso.p)
        residuals = y - found.combine(lasso.rows)[0]
        if found.count[0] >= size or penalty**2 * lasso.nobs * m < residuals @ residuals:
            break
    return coefficients


def drawn_supports(design: Design, y: Vector, effect: float, estimated: bool) -> list[Indices]:
    """Supports for the outcome ``y``, from which the unpenalized columns are projected out.

    The noise variance is 1, or else is ``estimated``; the scores' is ``effect`` times as large.
    The chain starts from too many columns, since it drops one more easily than it finds one. Its
    seed is fixed and it orders the columns itself, so the supports depend on the data alone.
    """
    from ..solver import gibbs

    lasso = design.lasso
    size = largest_support(design, effect)
    total = float(y @ y)
    loose = _loose_lasso(lasso, y, design.m, size)
    used = np.flatnonzero(loose)
    residuals = y - loose[used] @ lasso.rows[used]
    linear, left = lasso.linear_terms(np.vstack([y, residuals])) * np.sqrt(lasso.nobs)
    promise = np.abs(left) + np.abs(loose) * np.sqrt(lasso.nobs)
    order = np.argsort(-(promise / (promise.max() or 1.0)).round(_DIGITS), kind="stable")
    candidates = order[: max(_CANDIDATES, 2 * size)]
    dictionary = _dictionary(lasso, linear, candidates)
    entries = lasso.p + len(dictionary.linear) - len(candidates)
    k = np.arange(size)
    odds = (k + 1) / ((entries - k) * (size - k))
    noise = max(float(residuals @ residuals), _COLLINEAR * total) / design.m if estimated else 1.0
    clear = int(np.sum(promise > _SLAB * np.sqrt(effect * noise)))
    slots = np.where(k < min(len(used), 2 * size // 3, max(clear, _STARTING)), k, -1)
    typical = lasso.nobs * float(loose @ loose) / max(len(used), 1)
    ridge = 1 / max(_SLAB**2, typical / (effect * noise))
    rng = np.random.default_rng(0)
    worth = max(effect, 1.0)
    supports = []
    chosen = slots[slots >= 0]
    scratch = np.empty((2, len(dictionary.linear)))
    for _ in range(SUPPORTS + SUPPORTS // 2):
        variances = np.full(_SWEEPS, effect)
        if estimated:
            variances /= worth * rng.chisquare(max(design.m / worth, 1.0), _SWEEPS)
        uniforms = rng.random((_SWEEPS, size))
        share = _MOST_WORK / (uniforms.size * max(len(chosen), 1) * len(dictionary.linear))
        if share < 1:
            uniforms[rng.random(uniforms.shape) > share] = -1.0
        state, explained = dictionary.regression(chosen, size, ridge)
        squares = gibbs.sweeps(
            dictionary.gram,
            state,
            total - explained,
            _EXHAUSTED * total,
            slots,
            ridge,
            odds,
            variances,
            estimated,
            uniforms,
            scratch,
        )
        chosen = slots[slots >= 0]
        ridge = rng.chisquare(1 + len(chosen)) / (_SLAB**2 + squares)
        ridge = min(max(ridge, _COLLINEAR), _SLAB**-2)
        supports.append(chosen)
    kept = [frozenset(dictionary.members[each].ravel().tolist()) for each in supports[-SUPPORTS:]]
    distinct = {each: np.array(sorted(each), dtype=np.int64) for each in kept}
    distinct = {each: _independent(lasso, columns, design.m) for each, columns in distinct.items()}
    return [distinct[each] for each in kept]


def _independent(lasso: Lasso, columns: Indices, m: float) -> Indices:
    """The columns that earlier ones do not determine, and few enough to leave residuals."""
    columns = columns[: max(int(m) - 1, 0)]
    while len(columns):
        factor, failed = linalg.lapack.dpotrf(lasso.gram_block(columns))
        small = np.flatnonzero(np.diag(factor)[: failed - 1 if failed else None] ** 2 < _COLLINEAR)
        if not failed and not len(small):
            break
        columns = np.delete(columns, small[0] if len(small) else failed - 1)
    return columns
