"""The compiled Gibbs sampler over supports.

It holds a ridge regression on the k ``members``: the ``inverse`` of their Gram matrix, the
``regressions`` of every column on them, their ``coefficients``, and what they leave of every
column's square (``outside``) and of its product with the outcome (``gradient``).
"""

from __future__ import annotations

import math

from ..arrays import Indices, Matrix, Vector
from .compiler import Pointer, at, helper, kernel, summing_helper

# A Bayes factor whose logarithm is this far below the largest is as good as zero.
_NEGLIGIBLE_LOG = 30.0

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
    for a in range(k):
        _subtract(new, products[members[a]], at(regressions, a * p), p)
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
    held: int, k: int, state: _State, ridge: float, variance: float, out: Pointer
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
    for i in range(p):
        precision = 1.0 / max(outside[i] + row[i] * row[i] * pivot, ridge)
        product = gradient[i] + row[i] * shift
        out[i] = product * product * precision * (0.5 / variance)
        roots[i] = math.sqrt(precision * ridge)
    for a in range(k):
        if a != held:
            out[members[a]] = roots[members[a]] = 0.0
    top = total = 0.0
    for i in range(p):
        top = max(top, out[i])
    for i in range(p):
        # exp(x) is the 256th power of exp(x / 256), within 1e-12. Unlike math.exp, this vectorizes.
        x = max(out[i] - top, -_NEGLIGIBLE_LOG) / 256
        power = 1 + x * (1 + x * (1 / 2 + x * (1 / 6 + x * (1 / 24 + x * (1 / 120)))))
        for _ in range(8):
            power *= power
        out[i] = roots[i] * power if out[i] > top - _NEGLIGIBLE_LOG else 0.0
        total += out[i]
    return total, math.exp(-top)


@kernel
def sweeps(
    gram: Matrix,
    regression: Regression,
    left: float,
    least: float,
    slots: Indices,
    ridge: float,
    odds: Vector,
    variances: Vector,
    estimated: bool,
    uniforms: Matrix,
    scratch: Matrix,
) -> float:
    """Redraw each of the ``slots``, which holds a column or -1, once for each row of ``uniforms``.

    A negative uniform skips its slot. The ``regression`` is that on the slots' columns, and
    ``left`` its sum of squares. Columns have norm one, and coefficients a normal prior of precision
    ``ridge`` over the noise variance. That variance is each sweep's entry of ``variances``, times
    the sum of squares (or ``least``) if it is ``estimated``. ``odds[k]`` are the prior odds of one
    given column against an empty slot, beside k others. The ``scratch`` has two numbers for each
    column. Returns the expected sum of squared coefficients over the noise variance.
    """
    members = at(regression[0], 0)
    inverse = at(regression[1], 0)
    regressions = at(regression[2], 0)
    coefficients = at(regression[3], 0)
    outside = at(regression[4], 0)
    gradient = at(regression[5], 0)
    p = len(gram)
    room = len(slots)
    factors = at(scratch, 0)
    holders = at(slots, 0)
    state = (members, inverse, regressions, coefficients, outside, gradient, room, p)
    k, variance, total, empty = 0, 1.0, 0.0, 0.0
    for slot in range(room):
        k += holders[slot] >= 0
    for sweep in range(len(variances)):
        variance = variances[sweep] * (max(left, least) if estimated else 1.0)
        known = False  # the chances of one empty slot are those of the next
        for slot in range(room):
            uniform = at(uniforms, sweep * room)[slot]
            if uniform < 0:
                continue
            held = pick = -1
            if holders[slot] >= 0:
                held = 0
                while members[held] != holders[slot]:
                    held += 1
            if held >= 0 or not known:
                total, empty = _bayes_factors(held, k, state, ridge, variance, factors)
                empty /= odds[k - (held >= 0)]
            drawn = uniform * (total + empty)
            for i in range(p if drawn < total else 0):
                drawn -= factors[i]
                if drawn < 0.0:
                    pick = i
                    break
            known = pick < 0
            if pick != holders[slot]:
                if held >= 0:
                    left += _leave(held, k, state)
                    k -= 1
                if pick >= 0:
                    left -= _enter(at(gram, pick * p), ridge, pick, k, state)
                    k += 1
                holders[slot] = pick
    squares = 0.0
    for a in range(k):
        squares += coefficients[a] * coefficients[a] / variance + inverse[a * room + a]
    return squares
