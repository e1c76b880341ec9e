"""The compiled lasso solver.

It minimizes ``b'(G + ridge diag(w^2))b / 2 - c'b + penalty |w b|_1`` in the manner of Osborne,
Presnell and Turlach (2000). It solves the equations of the active columns exactly, drops a column
whose coefficient would change sign, and admits one that breaks its KKT condition badly. It starts
from any point, and stops only where the KKT conditions hold.

The penalty may be tied to the length of the fit, as in the square-root lasso. On given active
columns it then solves a quadratic equation, so finding it takes no extra steps.
"""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from ..arrays import Indices, Matrix, Vector
from .compiler import Pointer, at, helper, kernel, summing_helper
from .status import CROWDED, FAILED, SOLVED, UNBOUNDED, UNCHECKED

# A column with less than this share of its square outside the active span lies in that span.
_SINGULAR = 1e-11
# A KKT condition may be missed by this share of the linear term's norm...
_SLACK = 1e-11
# ...plus the rounding error of the gradient, which grows with the coefficients.
_ROUNDING = 2e-15
# Violators remembered from one scan, and one more for every four active columns.
_SHORTLIST = 20
# The error that each term can add to a single-precision inner product of unit vectors.
_SINGLE_ROUNDING = 6e-8

# Of the active columns: their numbers, coefficients and signs (zero where either will do); the
# Cholesky factor L of their Gram matrix; and L^-1 times their linear terms and their signed
# weights. L is packed by rows, each of which ends with the reciprocal of its diagonal.
_Active = tuple[Pointer, Pointer, Pointer, Pointer, Pointer, Pointer]
# G, and X with a row for each column; p and n; one over the observations; and whether G is known.
_Columns = tuple[Pointer, Pointer, int, int, float, bool]
# The linear term, one over the weights, and the problem's own column or -1.
_Problem = tuple[Pointer, Pointer, int]


@summing_helper
def _dot(left: Pointer, right: Pointer, length: int) -> float:
    total = 0.0
    for t in range(length):
        total += left[t] * right[t]
    return total


@summing_helper
def _total_size(value: Pointer, k: int) -> float:
    total = 0.0
    for a in range(k):
        total += abs(value[a])
    return total


@summing_helper
def _products(
    out: Pointer, rows: Pointer, n: int, index: Pointer, k: int, x: Pointer, scale: float
) -> None:
    """``scale * rows[index] @ x``, four rows to a pass."""
    for a in range(0, k, 4):
        b = a + (a + 1 < k)
        c = a + 2 * (a + 2 < k)
        d = a + 3 * (a + 3 < k)
        i0 = index[a] * n
        i1 = index[b] * n
        i2 = index[c] * n
        i3 = index[d] * n
        s0 = s1 = s2 = s3 = 0.0
        for t in range(n):
            s0 += rows[i0 + t] * x[t]
            s1 += rows[i1 + t] * x[t]
            s2 += rows[i2 + t] * x[t]
            s3 += rows[i3 + t] * x[t]
        out[d] = scale * s3
        out[c] = scale * s2
        out[b] = scale * s1
        out[a] = scale * s0


@helper
def _combine(out: Pointer, rows: Pointer, n: int, index: Pointer, k: int, value: Pointer) -> None:
    """``value @ rows[index]``, four rows to a pass."""
    for t in range(n):
        out[t] = 0.0
    for a in range(0, k, 4):
        b = a + (a + 1 < k)
        c = a + 2 * (a + 2 < k)
        d = a + 3 * (a + 3 < k)
        i0 = index[a] * n
        i1 = index[b] * n
        i2 = index[c] * n
        i3 = index[d] * n
        v0 = value[a]
        v1 = value[b] * (b > a)
        v2 = value[c] * (c > a)
        v3 = value[d] * (d > a)
        for t in range(n):
            out[t] += v0 * rows[i0 + t] + v1 * rows[i1 + t] + v2 * rows[i2 + t] + v3 * rows[i3 + t]


@summing_helper
def _forward(factor: Pointer, k: int, x: Pointer) -> None:
    """Overwrite x with L^-1 x, four rows to a pass. It spoils three entries past the end."""
    for a in range(0, k, 4):
        r0 = at(factor, a * (a + 1) >> 1)
        r1 = at(r0, a + 1)
        r2 = at(r0, 2 * a + 3)
        r3 = at(r0, 3 * a + 6)
        s0 = s1 = s2 = s3 = 0.0
        for b in range(a):
            s0 += r0[b] * x[b]
            s1 += r1[b] * x[b]
            s2 += r2[b] * x[b]
            s3 += r3[b] * x[b]
        x[a] = x0 = (x[a] - s0) * r0[a]
        x[a + 1] = x1 = (x[a + 1] - s1 - r1[a] * x0) * r1[a + 1]
        x[a + 2] = x2 = (x[a + 2] - s2 - r2[a] * x0 - r2[a + 1] * x1) * r2[a + 2]
        x[a + 3] = (x[a + 3] - s3 - r3[a] * x0 - r3[a + 1] * x1 - r3[a + 2] * x2) * r3[a + 3]


@helper
def _backward(factor: Pointer, k: int, x: Pointer) -> None:
    """Overwrite x with L'^-1 x, four rows to a pass."""
    for a in range(k - 4, -1, -4):
        r0 = at(factor, a * (a + 1) >> 1)
        r1 = at(r0, a + 1)
        r2 = at(r0, 2 * a + 3)
        r3 = at(r0, 3 * a + 6)
        x[a + 3] = x3 = x[a + 3] * r3[a + 3]
        x[a + 2] = x2 = (x[a + 2] - r3[a + 2] * x3) * r2[a + 2]
        x[a + 1] = x1 = (x[a + 1] - r3[a + 1] * x3 - r2[a + 1] * x2) * r1[a + 1]
        x[a] = x0 = (x[a] - r3[a] * x3 - r2[a] * x2 - r1[a] * x1) * r0[a]
        for b in range(a):
            x[b] -= r0[b] * x0 + r1[b] * x1 + r2[b] * x2 + r3[b] * x3
    if k & 3 > 2:
        x[2] *= factor[5]
        x[1] -= x[2] * factor[4]
        x[0] -= x[2] * factor[3]
    if k & 3 > 1:
        x[1] *= factor[2]
        x[0] -= x[1] * factor[1]
    if k & 3 > 0:
        x[0] *= factor[0]


@helper
def _remove(active: _Active, k: int, gone: int) -> None:
    """Take an active column out, restoring the triangle by Givens rotations."""
    index, value, sign, factor, terms, shrinkage = active
    for a in range(gone + 1, k):
        row = at(factor, a * (a + 1) >> 1)
        left = row[a - 1]
        right = 1.0 / row[a]
        row[a - 1] = inverse = 1.0 / math.sqrt(left * left + right * right)
        cos = left * inverse
        sin = right * inverse
        _rotate(at(terms, a - 1), cos, sin)
        _rotate(at(shrinkage, a - 1), cos, sin)
        pair = at(row, a - 1)
        for b in range(a + 1, k):
            pair = at(pair, b)
            _rotate(pair, cos, sin)
        for b in range(a):
            row[b - a] = row[b]
        index[a - 1], value[a - 1], sign[a - 1] = index[a], value[a], sign[a]


@helper
def _rotate(pair: Pointer, cos: float, sin: float) -> None:
    pair[0], pair[1] = cos * pair[0] + sin * pair[1], cos * pair[1] - sin * pair[0]


@summing_helper
def _highest(
    scores: Pointer, length: int, floor: float, wanted: int, found: Pointer
) -> tuple[int, float]:
    """Find the positions of about the ``wanted`` highest scores above ``floor``.

    Returns their number, and a level that no other score exceeds.
    """
    low, level, high = floor, floor, math.inf
    for _ in range(12):
        count, total = 0, 0.0
        for j in range(length):
            count += scores[j] > level
            total += scores[j] if scores[j] > level else 0.0
        if count < wanted and level > floor:
            high = level
        else:
            low = level
            if count <= 1.25 * wanted:
                break
        level = total / count if high == math.inf else 0.5 * (low + high)
    count = 0
    for j in range(length):
        found[count] = j
        count += scores[j] > low
    return count, low


@summing_helper
def _penalty(active: _Active, k: int, least: float, share: float) -> float:
    """``least``, or if it is larger the penalty that is this ``share`` of its own fit's length.

    If there is none, the answer points to where the objective falls until a sign changes.
    """
    terms, shrinkage = active[4], active[5]
    squares = cross = shrunk = 0.0
    for a in range(k):
        squares += terms[a] * terms[a]
        cross += terms[a] * shrinkage[a]
        shrunk += shrinkage[a] * shrinkage[a]
    if share * squares == 0.0:
        return least
    root = math.sqrt(max(cross * cross + squares * (1.0 / (share * share) - shrunk), 0.0))
    return max(least, squares / max(cross + root, 1e-9 * math.sqrt(squares)))


@helper
def _advance(active: _Active, k: int, target: Pointer, endless: bool) -> tuple[int, float]:
    """Move the coefficients to a target, or along an ``endless`` ray, until a sign would change.

    Returns the column that then leaves, and the step; or -1. A ray without end is not followed.
    """
    value, sign, leaving, crossing = active[1], active[2], -1, 0
    step, kept, least = (math.inf, 0.0, 1e-9) if endless else (1.0, 1.0, 0.0)
    for a in range(k):
        crossing += sign[a] * target[a] < 0.0
    for a in range(k if crossing else 0):
        fall = sign[a] * (kept * value[a] - target[a])
        if (sign[a] * value[a] < step * fall) & (fall > least):
            step, leaving = sign[a] * value[a] / fall, a
    if step < math.inf:
        for a in range(k):
            value[a] += step * (target[a] - kept * value[a])
    return leaving, step


@helper
def _append(
    active: _Active, k: int, row: Pointer, pivot: float, term: float, weight: float
) -> None:
    """Give the factor one more row, for a column with this linear term and signed weight."""
    factor, terms, shrinkage = active[3], active[4], active[5]
    last = at(factor, k * (k + 1) >> 1)
    inverse = 1.0 / math.sqrt(pivot)
    for a in range(k):
        last[a] = row[a]
    last[k], terms[k] = inverse, (term - _dot(row, terms, k)) * inverse
    shrinkage[k] = (weight - _dot(row, shrinkage, k)) * inverse


@helper
def _rough_scores(
    problem: _Problem,
    p: int,
    known: Pointer,
    length: float,
    active: _Active,
    k: int,
    level: float,
    out: Pointer,
) -> int:
    """Score all columns, given Gb / ``length``. Count the inactive ones above a level."""
    (linear, scale, own), index, count = problem, active[0], 0
    for j in range(p):
        out[j] = abs(linear[j] - length * known[j]) * scale[j] * (j != own)
        count += out[j] > level
    for a in range(k):
        count -= out[index[a]] > level
    return count


@helper
def _exact_scores(
    problem: _Problem,
    active: _Active,
    k: int,
    whole: bool,
    working: Pointer,
    size: int,
    out: Pointer,
) -> None:
    """Turn Gb into scores, on the ``whole`` design or a working set. Active columns get none."""
    (linear, scale, own), index = problem, active[0]
    for a in range(k):
        scale[index[a]] *= -1.0
    if whole:
        for j in range(size):
            out[j] = abs(linear[j] - out[j]) * scale[j] * (j != own)
    else:
        for a in range(size):
            out[a] = abs(linear[working[a]] - out[a]) * scale[working[a]] * (working[a] != own)
    for a in range(k):
        scale[index[a]] *= -1.0


@summing_helper
def _best_violator(
    columns: _Columns,
    problem: _Problem,
    active: _Active,
    k: int,
    fit: Pointer,
    penalty: float,
    tolerance: float,
    shortlist: Pointer,
    scores: Pointer,
    listed: int,
) -> tuple[int, float, int]:
    """Take a column off the shortlist, or -1. Returns it, its gradient and how many are left.

    Scores are from earlier steps. The best is brought up to date, and is taken if it still leads.
    """
    (G, X, p, n, per_row, has_gram), index, value = columns, active[0], active[1]
    while listed:
        best, first, second = 0, scores[0], 0.0
        for a in range(1, listed):
            if scores[a] > second:
                second = scores[a]
                if second > first:
                    best, first, second = a, second, first
        j = shortlist[best]
        gradient = problem[0][j]
        if has_gram:
            for a in range(k):
                gradient -= G[index[a] * p + j] * value[a]
        else:
            gradient -= _dot(at(X, j * n), fit, n) * per_row
        scores[best] = score = (abs(gradient) - tolerance) * problem[1][j]
        if (score <= penalty) | (score >= second):
            listed -= 1
            shortlist[best], scores[best] = shortlist[listed], scores[listed]
            if score > penalty:
                return j, gradient, listed
    return -1, 0.0, 0


def scratch(p: int, n: int, room: int) -> tuple[Vector, Indices]:
    """The memory that :func:`solve` works in, with slack for its passes over four rows."""
    wide = p + 8
    return np.zeros(5 * wide + n + (room + 4) ** 2 // 2), np.empty((2, wide), dtype=np.int64)


@kernel
def solve(
    problems: Indices,
    gram: NDArray[np.floating],
    coarseness: float,
    spare: int,
    reach: float,
    explained: NDArray[np.float32],
    fitted: Matrix,
    rows: Matrix,
    nobs: float,
    linear: Matrix,
    weights: Matrix,
    penalties: Vector,
    shares: Vector,
    ridge: float,
    owns: Indices,
    own_is_free: bool,
    limit: int,
    solutions: tuple[Indices, Matrix, Indices, Indices, Vector],
    scratch: tuple[Vector, Indices],
) -> None:
    """Solve some problems in place, on the Gram matrix or, if that is empty, on a working set.

    The KKT conditions may be missed by ``coarseness`` times the usual tolerance. The second row of
    ``weights`` is one over the first. A column's score is its gradient over its weight.

    A working set holds the columns that score highest at the start, with so many to ``spare``. For
    that, ``fitted`` is Xb, and a row of ``explained`` is Gb over the root mean square of Xb, in
    single precision. No score moves by more than ``reach`` times what the fit does. If one outside
    the set may therefore have passed the penalty, the problem is left UNCHECKED for another call,
    with ``fitted`` up to date.
    """
    (p, n), room, wide = rows.shape, solutions[0].shape[1], scratch[1].shape[1]
    G = at(gram, 0)
    X = at(rows, 0)
    per_row = 1.0 / nobs
    has_gram = len(gram) > 0
    columns = (G, X, p, n, per_row, has_gram)
    w = at(weights, 0)
    scale = at(weights, p)
    sign = at(scratch[0], 0)
    working = at(scratch[1], 0)
    shortlist = at(scratch[1], wide)
    terms = at(sign, wide)
    shrinkage = at(sign, 2 * wide)
    row = at(sign, 3 * wide)
    scores = at(sign, 4 * wide)
    fit = at(sign, 5 * wide)
    factor = at(sign, 5 * wide + n)
    counts = at(solutions[2], 0)
    statuses = at(solutions[3], 0)
    reached = at(solutions[4], 0)
    for i in range(len(problems)):
        b = at(problems, 0)[i]
        c = at(linear, b * p)
        own = at(owns, 0)[b]
        least = at(penalties, 0)[b]
        given = counts[b]
        index = at(solutions[0], b * room)
        value = at(solutions[1], b * room)
        active, problem = (index, value, sign, factor, terms, shrinkage), (c, scale, own)
        start, size, outside = at(fitted, b * n), p, 0.0
        if not has_gram:
            length = math.sqrt(_dot(start, start, n) * per_row)
            known = at(explained, i * p)
            doubt = reach * _SINGLE_ROUNDING * (n + 2) * length
            broken = _rough_scores(
                problem, p, known, length, active, given, reached[b] - doubt, scores
            )
            if (broken == 0) & (statuses[b] == UNCHECKED):
                statuses[b] = SOLVED
                continue
            size, outside = _highest(scores, p, -1.0, spare + given, working)
            outside += doubt
        slack = coarseness * _SLACK * math.sqrt(_dot(c, c, p))
        k = taken = listed = 0
        j, status, penalty, entered, direction = -1, FAILED, least, 0.0, 0.0
        for _ in range(1000 + 200 * room):
            starting = taken < given
            if starting:
                j, entered, taken = index[taken], value[taken], taken + 1
                direction = 1.0 if entered > 0 else -1.0
            if j >= 0:
                # Admit it. If it lies in the active span, it takes the place of another column.
                index[k] = j
                if has_gram:
                    for a in range(k + 1):
                        row[a] = G[index[a] * p + j]
                else:
                    _products(row, X, n, index, k + 1, at(X, j * n), per_row)
                square = row[k]
                _forward(factor, k, row)
                pivot = square + ridge * w[j] * w[j] - _dot(row, row, k)
                allowed = (scale[j] > 0.0) & ((j != own) | own_is_free) & (k < room - 1)
                if allowed & (pivot > coarseness * _SINGULAR * square):
                    value[k], sign[k] = entered, direction * ((j != own) & (least > 0.0))
                    _append(active, k, row, pivot, c[j], sign[k] * w[j])
                    k, j = k + 1, -1
                if starting | (j < 0):
                    j = -1
                    continue
                for a in range(k):
                    row[a] *= -direction
            else:
                # Move towards the solution on the active columns, as far as the signs allow.
                penalty = _penalty(active, k, least, at(shares, 0)[b])
                for a in range(k):
                    row[a] = terms[a] - penalty * shrinkage[a]
            _backward(factor, k, row)
            leaving, step = _advance(active, k, row, j >= 0)
            if leaving >= 0:
                _remove(active, k, leaving)
                k -= 1
                entered += step * direction
                continue
            if j >= 0:
                for a in range(k):
                    value[a] = direction * row[a]
                value[k], k, status = 1.0, k + 1, UNBOUNDED
                break
            if (k > limit) & (k > given):
                status = CROWDED
                break

            # Find a column that breaks its KKT condition: from the shortlist, or else from all.
            tolerance = slack + _ROUNDING * _total_size(value, k)
            if not has_gram:
                _combine(fit, X, n, index, k, value)
                if (size < p) & (4 * (k - given) > size):  # the set was chosen for another fit
                    status, outside = SOLVED, math.inf
                    break
            for scanned in range(2):
                if scanned:
                    if has_gram:
                        _combine(scores, G, p, index, k, value)
                    else:
                        _products(scores, X, n, working, size, fit, per_row)
                    _exact_scores(problem, active, k, has_gram, working, size, scores)
                    listed = _highest(scores, size, penalty, _SHORTLIST + (k >> 2), shortlist)[0]
                    for a in range(listed):
                        scores[a] = scores[shortlist[a]]
                        shortlist[a] = shortlist[a] if has_gram else working[shortlist[a]]
                j, gradient, listed = _best_violator(
                    columns, problem, active, k, fit, penalty, tolerance, shortlist, scores, listed
                )
                entered, direction = 0.0, 1.0 if gradient > 0 else -1.0
                if j >= 0:
                    break
            if j < 0:
                status = SOLVED
                break
        if (status == SOLVED) & (size < p):
            moved = 0.0
            for t in range(n):
                moved += (fit[t] - start[t]) * (fit[t] - start[t])
                start[t] = fit[t]
            if outside + reach * math.sqrt(moved * per_row) > penalty:
                status = UNCHECKED
        counts[b], statuses[b], reached[b] = k, status, penalty


@kernel
def combine(rows: Matrix, index: Indices, value: Matrix, count: Indices, out: Matrix) -> None:
    """For each sparse solution, the combination of ``rows`` that it stands for."""
    n, room = rows.shape[1], index.shape[1]
    for b in range(len(count)):
        _combine(at(out, b * n), at(rows, 0), n, at(index, b * room), count[b], at(value, b * room))
