"""The compiled Gibbs sampler over supports.

It holds a ridge regression on the k ``members``: the ``inverse`` of their Gram matrix, the
``regressions`` of every column on them, their ``coefficients``, and what they leave of every
column's square (``outside``) and of its product with the outcome (``gradient``).
"""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from ..arrays import Indices, Matrix, Vector
from .compiler import Pointer, at, helper, kernel, summing_helper

# A Bayes factor whose logarithm is this far below the largest counts as that far.
_NEGLIGIBLE_LOG = 30.0
# The least share of the outcome's squares that is taken to be noise.
_EXHAUSTED = 1e-11

# Chances need few digits, and single precision is twice as fast.
_single = np.float32

Regression = tuple[Indices, Matrix, Matrix, Vector, Vector, Vector]
# The same as pointers, and then the most members and the number of columns.
_State = tuple[Pointer, Pointer, Pointer, Pointer, Pointer, Pointer, int, int]


@helper
def _subtract(out: Pointer, weight: float, row: Pointer, length: int) -> None:
    for i in range(length):
        out[i] -= weight * row[i]


@helper
def _enter(products: Pointer, ridge: float, j: int, k: int, state: _State) -> float:
    """Make column j, with this row of the Gram matrix, member k. Return the fall in squares."""
    members, inverse, regressions, coefficients, outside, gradient, room, p = state
    new = at(regressions, k * p)
    last = at(inverse, k * room)
    pivot = 1.0 / max(outside[j], ridge)
    for i in range(p):
        new[i] = products[i]
    new[j] += ridge
    for a in range(0, k - 3, 4):  # four rows at a time, which spares loads and stores
        rows = at(regressions, a * p)
        first, second = products[members[a]], products[members[a + 1]]
        third, fourth = products[members[a + 2]], products[members[a + 3]]
        two, three, four = at(rows, p), at(rows, 2 * p), at(rows, 3 * p)
        for i in range(p):
            new[i] -= first * rows[i] + second * two[i] + third * three[i] + fourth * four[i]
    for a in range(k - k % 4, k):
        _subtract(new, products[members[a]], at(regressions, a * p), p)
    for a in range(k):
        last[a] = inverse[a * room + k] = -regressions[a * p + j] * pivot
    slope = gradient[j] * pivot
    members[k], coefficients[k], last[k] = j, slope, pivot
    for i in range(p):
        gradient[i] -= new[i] * slope
        outside[i] -= new[i] * new[i] * pivot
        new[i] *= pivot
    for a in range(k):
        weight = regressions[a * p + j]
        coefficients[a] -= weight * slope
        _subtract(at(inverse, a * room), weight, last, k)
        _subtract(at(regressions, a * p), weight, new, p)
    return slope * slope / pivot


@helper
def _leave(gone: int, k: int, state: _State) -> float:
    """Put the last member in the place of another, and return the rise in the sum of squares."""
    members, inverse, regressions, coefficients, outside, gradient, room, p = state
    old = at(regressions, gone * p)
    own = at(inverse, gone * room)
    last = k - 1
    pivot, slope = 1.0 / own[gone], coefficients[gone]
    for a in range(k):
        if a != gone:
            weight = inverse[a * room + gone] * pivot
            coefficients[a] -= weight * slope
            _subtract(at(regressions, a * p), weight, old, p)
            _subtract(at(inverse, a * room), weight, own, k)
    for i in range(p):
        outside[i] += old[i] * old[i] * pivot
        gradient[i] += old[i] * slope * pivot
        old[i] = regressions[last * p + i]
    for a in range(last):
        own[a] = inverse[a * room + gone] = inverse[last * room + a]
    own[gone] = inverse[last * room + last]
    members[gone], coefficients[gone] = members[last], coefficients[last]
    return slope * slope * pivot


@summing_helper
def _bayes_factors(
    held: int,
    k: int,
    state: _State,
    ridge: float,
    variance: float,
    adjustments: NDArray[np.float32],
    out: Pointer,
) -> tuple[float, float]:
    """Each column's Bayes factor, in the place of member ``held`` or as new.

    Returns their total and the factor of leaving the place empty. All share one divisor, so that
    none overflows.
    """
    members, inverse, regressions, coefficients, outside, gradient, room, p = state
    row, pivot, shift, roots = gradient, 0.0, 0.0, at(out, p)
    if held >= 0:
        row = at(regressions, held * p)
        pivot = 1.0 / inverse[held * room + held]
        shift = coefficients[held] * pivot
    root, unit = _single(math.sqrt(ridge)), math.sqrt(0.5 / variance)
    for i in range(p):
        scale = _single(1) / np.sqrt(_single(max(outside[i] + row[i] * row[i] * pivot, ridge)))
        size = _single((gradient[i] + row[i] * shift) * unit) * scale
        out[i], roots[i] = size * size, root * scale
    if len(adjustments):
        counts, effects = at(adjustments, 0), at(adjustments, p)
        own = effects[members[held]] if held >= 0 else _single(1)
        for i in range(p):  # what a rival shares with the member has the member's variance
            shared = _single(row[i] * row[i] * pivot / ridge) * roots[i] * roots[i]
            out[i] /= effects[i] + min(shared, _single(1)) * (own - effects[i])
            roots[i] = root * counts[i]
    for a in range(k):
        if a != held:
            out[members[a]] = roots[members[a]] = 0.0
    highest = np.int32(0)
    for i in range(p):  # positive floats are in the order of their bits, and this vectorizes
        highest = max(highest, _single(out[i]).view(np.int32))
    top, total = np.int32(highest).view(np.float32), _single(0)
    for i in range(p):
        # exp(x) is the 64th power of exp(x / 64). Unlike math.exp, this vectorizes.
        x = max(out[i] - top, _single(-_NEGLIGIBLE_LOG)) * _single(1 / 64)
        power = _single(1 / 6) + x * _single(1 / 24)
        power = _single(1) + x * (_single(1) + x * (_single(1 / 2) + x * power))
        for _ in range(6):
            power *= power
        out[i] = roots[i] * power
        total += out[i]
    return float(total), math.exp(-top)


@summing_helper
def _stays(
    held: int, k: int, state: _State, ridge: float, variance: float, odds: float, uniform: float
) -> bool:
    """Whether a member keeps its place even if every rival is as likely as the best of them.

    That settles most draws for a strong effect, with no division or exponential for each column.
    """
    _, inverse, regressions, coefficients, outside, gradient, room, p = state
    row = at(regressions, held * p)
    pivot = 1.0 / inverse[held * room + held]
    shift = coefficients[held] * pivot
    own = 0.5 * (shift * coefficients[held] / variance + math.log(ridge / pivot))
    limit = 2 * variance * (own + math.log((1 - uniform) / (uniform * (p + 1 / odds))))
    limit = min(limit, 0.99 * shift * coefficients[held])  # so that the member itself is counted
    if limit <= 0:
        return False
    rivals = 0
    for i in range(p):
        product = gradient[i] + row[i] * shift
        rivals += product * product > limit * max(outside[i] + row[i] * row[i] * pivot, ridge)
    return rivals <= 1


@summing_helper
def _picked(factors: Pointer, p: int, speeds: Pointer, starts: int, uniform: float) -> int:
    """A column drawn in proportion to its factor, as the winner of a race of exponential times.

    A small change in the factors seldom changes the winner, where it would move all of their
    running sums. So chains on data that are nearly the same stay together.
    """
    some = at(speeds, int(uniform * 2.0**24 % 1 * starts))
    numbers = np.int32(1)
    while numbers < p:
        numbers = np.int32(2 * numbers + 1)
    highest = np.int32(0)
    for i in range(p):  # each speed's last bits give way to its column's number
        bits = _single(factors[i] * some[i]).view(np.int32)
        highest = max(highest, np.int32(bits & ~numbers | i))
    return int(highest & numbers) if highest > numbers else -1


@kernel
def chain(
    gram: Matrix,
    linear: Vector,
    total: float,
    slots: Indices,
    ridge: float,
    limits: tuple[float, float],
    odds: Vector,
    adjustments: NDArray[np.float32],
    variances: Matrix,
    uniforms: Matrix,
    normals: Vector,
    speeds: NDArray[np.float32],
    regression: Regression,
    scratch: NDArray[np.float32],
    out: Indices,
) -> float:
    """Draw a row of ``out`` for each row of ``variances``, and return the last ridge.

    Each of the ``slots`` holds a column or -1. A sweep redraws them all, by a row of ``uniforms``;
    a negative one skips its slot. Columns have norm one, and these ``linear`` products with the
    outcome. ``odds[k]`` are the prior odds of one given column against an empty slot, beside k
    others. The ``adjustments`` are empty, or have three rows: each column's multiple of those odds,
    its multiple of the noise variance, and a tally that gains its chance of each redrawn place.
    With them, a support's prior is also times the root of its Gram matrix's determinant.

    Each sweep has its own entry of ``variances``. That is the noise variance, or, if the outcome's
    ``total`` of squares is positive, its ratio to the residuals' sum of squares. Coefficients have
    a normal prior of precision ``ridge`` over that variance. It is drawn anew after each support,
    by one of the ``normals``, and stays within the ``limits``, of which the second sets its prior.

    ``speeds`` are reciprocals of standard exponentials, of which each pick reads a run.

    The ``regression`` ends as that on the last support. The ``scratch`` has four numbers for each
    column.
    """
    members = at(regression[0], 0)
    inverse = at(regression[1], 0)
    regressions = at(regression[2], 0)
    coefficients = at(regression[3], 0)
    outside = at(regression[4], 0)
    gradient = at(regression[5], 0)
    p = len(gram)
    room = len(slots)
    sweeps = variances.shape[1]
    of_empty, of_held = at(scratch, 0), at(scratch, 2 * p)
    holders = at(slots, 0)
    alike = len(adjustments) == 0
    state = (members, inverse, regressions, coefficients, outside, gradient, room, p)
    variance, entering, staying_empty = 1.0, 0.0, 0.0
    for draw in range(len(variances)):
        k, left = 0, total
        for i in range(p):
            outside[i], gradient[i] = 1.0 + ridge, at(linear, 0)[i]
        for slot in range(room):
            if holders[slot] >= 0:
                left -= _enter(at(gram, holders[slot] * p), ridge, holders[slot], k, state)
                k += 1
        for sweep in range(draw * sweeps, (draw + 1) * sweeps):
            variance = at(variances, sweep)[0]
            if total > 0:
                variance *= max(left, _EXHAUSTED * total)
            known = False  # the chances of one empty slot are the next's, until a slot changes
            for slot in range(room):
                uniform, holder = at(uniforms, sweep * room)[slot], holders[slot]
                if uniform <= 0:
                    continue
                held = pick = -1
                if holder >= 0:
                    held = 0
                    while members[held] != holder:
                        held += 1
                    if alike and _stays(held, k, state, ridge, variance, odds[k - 1], uniform):
                        continue
                    filled, empty = _bayes_factors(
                        held, k, state, ridge, variance, adjustments, of_held
                    )
                    whole = filled + empty / odds[k - 1]
                    if not alike:
                        _subtract(at(adjustments, 2 * p), -1 / whole, of_held, p)
                    drawn = uniform * whole - of_held[holder]
                    if drawn < 0:
                        continue
                    if drawn < filled - of_held[holder]:
                        of_held[holder] = 0.0
                        pick = _picked(of_held, p, at(speeds, 0), len(speeds) - p, uniform)
                    left += _leave(held, k, state)
                    k -= 1
                else:
                    if not known:
                        entering, empty = _bayes_factors(
                            held, k, state, ridge, variance, adjustments, of_empty
                        )
                        staying_empty, known = empty / odds[k], True
                    drawn = uniform * (entering + staying_empty)
                    if drawn >= entering:
                        continue
                    pick = _picked(of_empty, p, at(speeds, 0), len(speeds) - p, uniform)
                if pick >= 0:
                    left -= _enter(at(gram, pick * p), ridge, pick, k, state)
                    k += 1
                holders[slot], known = pick, False
        squares = 1.0 / limits[1]
        for a in range(k):
            squares += coefficients[a] * coefficients[a] / variance + inverse[a * room + a]
        # Wilson and Hilferty's (1931) cube gives a chi-squared on 1 + k degrees from a normal.
        spread = 2 / (9 * (1 + k))
        root = 1 - spread + normals[draw] * math.sqrt(spread)
        ridge = max(min((1 + k) * root * root * root / squares, limits[1]), limits[0])
        for slot in range(room):
            at(out, draw * room)[slot] = holders[slot]
    return ridge
