"""Derivatives and jumps of a function that can only be evaluated, such as a formula's code."""

from __future__ import annotations

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from ..._core.arrays import Indices, Matrix, Vector

# Some columns, given values of one variable and the rows whose other variables go with them.
Function: TypeAlias = Callable[[Vector, Indices], Matrix]

_EPS = np.finfo(float).eps
# The first step, as a share of the variable's range. It is no round number, so that it is no
# multiple of a function's period. Each further step is a quarter of the last.
_FIRST_STEP, _MOST_STEPS = 1e-4 * np.pi, 200
# Two estimates of a derivative agree if they differ by less than this share.
_AGREEMENT = 1e-7
# Jumps are sought between so many of the variable's values, beside so many rows of the others.
_BRACKETS, _COMPANIONS = 64, 16


def derivative(function: Function, x: Vector, low: float, high: float) -> Matrix:
    """The derivative in each row, which is NaN where there is none.

    At a kink it is the mean of the slopes on both sides. At a jump it is that of the piece that the
    row lies on. Only the inner side counts at ``low`` and ``high``, the ends of the data's range.
    """
    centre = function(x, np.arange(len(x)))
    lowest, highest = np.where(x < low, -np.inf, low), np.where(x > high, np.inf, high)
    left = _one_sided(function, x, centre, low - high, x - lowest)
    right = _one_sided(function, x, centre, high - low, highest - x)
    sides = np.where(np.isnan(left) | np.isnan(right), np.fmax(left, right), (left + right) / 2)
    return np.where(np.isnan(sides[0]), sides[1], sides[0])


def _one_sided(function: Function, x: Vector, centre: Matrix, span: float, room: Vector) -> Matrix:
    """The slope on the side to which ``span`` points: from the row's own value, and without it.

    Each row shrinks its own step until Richardson's extrapolation of its secants has settled. The
    second slope serves where the function jumps on both sides of a row, as a sign does at zero.
    """
    found = np.full((2, *centre.shape), np.nan)
    secants, estimates, first = (found.copy() for _ in range(3))
    values, steps = np.full(centre.shape, np.nan), np.full((len(x), 1), np.nan)
    for count in range(_MOST_STEPS):
        length = _FIRST_STEP * span / 4**count
        unsettled = (room > 0) & np.isnan(found[0]).any(axis=1) & (abs(length) > 64 * _EPS * abs(x))
        if not unsettled.any():
            break
        if not len(rows := np.flatnonzero(unsettled & (abs(length) <= room))):
            continue
        step = ((x[rows] + length) - x[rows])[:, None]
        value, last = function(x[rows] + length, rows), steps[rows]
        with np.errstate(all="ignore"):
            secant = np.array(
                [(value - centre[rows]) / step, (value - values[rows]) / (step - last)]
            )
            estimate = (secant * last - secants[:, rows] * step) / (last - step)
            first[:, rows] = np.where(np.isnan(first[:, rows]), secant, first[:, rows])
            size = np.maximum(abs(estimate), abs(first[:, rows]))
            rounding = 16 * _EPS * (abs(value) + abs(x[rows, None] * estimate)) / abs(step)
            settled = abs(estimate - estimates[:, rows]) <= _AGREEMENT * size + rounding
            # A step that is lost in rounding makes any function look flat.
            scale = np.where(x[rows] == 0, abs(span), np.minimum(1e4 * abs(x[rows]), abs(span)))
            settled &= (abs(step) > 1e-10 * scale[:, None]) | (rounding <= 1e-4 * abs(estimate))
        found[:, rows] = np.where(settled & np.isnan(found[:, rows]), estimate, found[:, rows])
        secants[:, rows], estimates[:, rows] = secant, estimate
        values[rows], steps[rows] = value, step
    return found


def jumps(function: Function, x: Vector) -> bool:
    """Whether the function jumps anywhere within the range of ``x``.

    Each bracket narrows to its steepest eighth, again and again. Only a jump keeps its height.
    """
    distinct = np.unique(x)
    ends = np.unique(np.quantile(distinct, np.linspace(0, 1, _BRACKETS + 1), method="nearest"))
    low, high = ends[:-1].repeat(_COMPANIONS), ends[1:].repeat(_COMPANIONS)
    rows = np.random.default_rng(0).integers(len(x), size=len(low))
    least = None
    for _ in range(20):
        grid = np.linspace(low, high, 9, axis=1)
        values = function(grid.ravel(), rows.repeat(9)).reshape(*grid.shape, -1)
        values = np.nan_to_num(values, nan=0.0, posinf=0.0, neginf=0.0)
        if least is None:
            least = np.maximum(1e-4 * np.ptp(values, axis=(0, 1)), np.finfo(float).tiny)
        heights = (np.abs(np.diff(values, axis=1)) / least).max(axis=2)
        if not len(steep := np.flatnonzero(heights.max(axis=1) > 1)):
            return False
        part = heights[steep].argmax(axis=1)
        low, high, rows = grid[steep, part], grid[steep, part + 1], rows[steep]
    return True
