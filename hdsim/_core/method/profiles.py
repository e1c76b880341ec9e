"""Estimates and intervals from the likelihood along each coefficient's direction.

A working problem takes the score along a direction to be a straight line in the coefficient. Here
the score is evaluated instead. The estimate is where it crosses zero, and its integral from there
is the likelihood ratio, whose signed root is the statistic. See docs/method.md.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import integrate

from ..arrays import Indices, Mask, Matrix, Vector, squared_norms
from ..inference.curves import LEVELS

# The score is evaluated at these multiples of a step on each side, as far out as need be.
_NODES = np.array([1, 2, 3.5, 6, 10, 18, 35, 100])
# That step is so many standard errors, unless it would move the predictor by more than one.
_STEP = 2.3
# Nodes go out to where the statistic is this large, and past zero.
_REACH = 4.0
# The score takes this share from its straight line, which keeps an estimate finite where the
# likelihood only levels off.
_STRAIGHT = 0.02

_TINY = np.finfo(float).tiny ** 0.5
_HALF = np.append(np.arange(0.25, 3, 0.25), np.geomspace(3, 1000, 32))
# Between the nodes, the score is interpolated to these multiples.
_GRID = np.concatenate([-_HALF[::-1], [0.0], _HALF])
_SIGNED = np.append(-_NODES[::-1], _NODES)
_INTERPOLATION = np.array([np.interp(_GRID, _SIGNED, row) for row in np.eye(len(_SIGNED))])


@dataclass(frozen=True, kw_only=True)
class Paths(ABC):
    """For each of some coefficients, the line along which it moves and the others give way."""

    changes: Matrix  # of the predictor, for a unit of the coefficient
    weighted: Matrix  # the same under the Hessian's factor
    curvature: float = 1.0  # of the Hessian where they start, over that of the supports' fits

    @abstractmethod
    def rises(self, rows: Indices, distances: Vector) -> Vector:
        """How far the loss's slope rises along some of the lines, over a distance on each."""


@dataclass(frozen=True, kw_only=True)
class FromMeanFit(Paths):
    """Lines that all start at the mean of the supports' fits."""

    gradients: Callable[[Matrix], Matrix]  # at rows of changes to that fit

    @cached_property
    def _slopes(self) -> Vector:
        return self.changes @ self.gradients(np.zeros((1, self.changes.shape[1])))[0]

    def rises(self, rows: Indices, distances: Vector) -> Vector:
        changes = self.changes[rows]
        slopes = np.einsum("ij,ij->i", changes, self.gradients(changes * distances[:, None]))
        return slopes - self._slopes[rows]


@dataclass(frozen=True)
class Profiles:
    """Estimates with their deviations over supports, and the curves of their statistics."""

    values: Vector
    deviations: Matrix
    stretches: Matrix
    errors: Vector


def profiles(
    paths: Paths,
    starts: Matrix,
    each: Matrix,
    curvatures: Vector,
    dispersion: Vector | float,
    ends: Mask,
    scale_error: float,
) -> Profiles:
    """Pool the supports on the scale of the score, and invert the likelihood ratio.

    ``starts`` has each coefficient in each support's fit, and ``each`` the estimates that are one
    step from those. ``curvatures`` are the sizes of the fits' Hessians. ``ends`` says whether the
    data set a coefficient no limit below, and above. ``scale_error`` is the standard deviation of
    the factor by which all estimates are off.
    """
    information = squared_norms(paths.weighted)
    variances = dispersion / information
    movements = np.sqrt(squared_norms(paths.weighted * paths.changes) / information)
    steps = np.minimum(_STEP * np.sqrt(variances), 1 / movements)
    centres = starts.mean(axis=1)
    grid = steps[:, None] * _GRID
    scores = _scores(paths, information, steps, centres, each.mean(axis=1) - centres, variances)

    # What each support says that the score at the estimate is. The weights pool signed roots.
    places = (starts - centres[:, None]) / steps[:, None]
    targets = _interpolated(scores, places) + each - starts
    weights = np.sqrt(curvatures) / np.mean(np.sqrt(curvatures))
    target = targets @ weights / len(weights)
    deviations = (targets - target[:, None]) * weights / np.sqrt(len(weights))
    between = squared_norms(deviations)

    gaps = target[:, None] - scores
    roots = _where(-gaps, grid, np.zeros(1))
    totals = integrate.cumulative_trapezoid(-gaps, _GRID, initial=0) * steps[:, None]
    last = np.maximum(np.sum(grid <= roots, axis=1, keepdims=True) - 1, 0)
    near, gap, total = (np.take_along_axis(x, last, 1) for x in (grid, gaps, totals))
    ratios = 2 * (totals - total + gap * (roots - near) / 2).clip(0) / variances[:, None]
    spread = (weights - 1) / np.sqrt(len(weights))
    scatter = (
        between[:, None] + 2 * gaps * (deviations @ spread)[:, None] + gaps**2 * (spread @ spread)
    )
    # That factor acts on a size between the estimate and the null value, and so not on a test of 0.
    estimates, nulls = centres[:, None] + roots, centres[:, None] + grid
    between_both = 2 * (estimates * nulls).clip(0) / (np.abs(estimates + nulls) + _TINY)
    scatter += (scale_error * between_both * gaps / (np.abs(grid - roots) + _TINY)) ** 2
    squares = ratios * gaps**2 / np.maximum(gaps**2 + ratios * scatter, np.finfo(float).tiny)

    errors = np.sqrt(variances + between)
    stretches = np.empty((len(errors), 2, len(LEVELS)))
    for side, sign in enumerate((-1, 1)):
        distances = (sign * (grid - roots))[:, ::sign].clip(0)
        sizes = np.sqrt(squares[:, ::sign]) * (distances > 0)
        sizes = np.minimum.accumulate(sizes[:, ::-1], axis=1)[:, ::-1]  # it may fall back far out
        stretches[:, side] = _where(sizes, distances, LEVELS) / (errors[:, None] * LEVELS)
        stretches[:, side][(sizes[:, -1:] < LEVELS) | ends[:, side, None]] = np.inf
    return Profiles(centres + roots[:, 0], deviations, stretches, errors)


def _scores(
    paths: Paths,
    information: Vector,
    steps: Vector,
    centres: Vector,
    rough: Vector,
    variances: Vector,
) -> Matrix:
    """Each score's rise from the mean fit to each point of the grid, in its coefficient's units.

    Its mean slope is interpolated on the log scale, which suits an exponential as well as a line.
    """
    slopes = np.empty((len(steps), 2, len(_NODES)))
    for side, sign in enumerate((-1, 1)):
        going = np.arange(len(steps))
        for k, node in enumerate(_NODES):
            t = sign * node * steps[going]
            rise = paths.rises(going, t) / (information[going] * paths.curvature)
            slopes[going, side, k:] = np.log(np.clip(rise / t, 1e-12, 1e100))[:, None]
            beyond = (sign * (t - rough[going])).clip(0) * sign * (rise - rough[going])
            short = (beyond < _REACH**2 * variances[going]) | (sign * (centres[going] + t) < 0)
            if not len(going := going[short]):
                break
    logs = np.hstack([slopes[:, 0, ::-1], slopes[:, 1]]) @ _INTERPOLATION
    scores = steps[:, None] * _GRID * (_STRAIGHT + (1 - _STRAIGHT) * np.exp(logs))
    middle = len(_HALF)
    scores[:, middle:] = np.maximum.accumulate(scores[:, middle:], axis=1)
    scores[:, middle::-1] = np.minimum.accumulate(scores[:, middle::-1], axis=1)
    return scores


def _interpolated(values: Matrix, places: Matrix) -> Matrix:
    """Each row of values on the grid, at its row of places."""
    positions = np.interp(places, _GRID, np.arange(len(_GRID)))
    below = np.minimum(positions.astype(np.int64), len(_GRID) - 2)
    return _between(values, below, positions - below)


def _where(rising: Matrix, values: Matrix, levels: Vector) -> Matrix:
    """Each row's values where its ``rising`` row reaches each level, or else the nearest."""
    below = np.count_nonzero(rising[:, None, 1:-1] < levels[:, None], axis=2)
    low, high = (np.take_along_axis(rising, below + step, 1) for step in (0, 1))
    shares = (levels - low) / np.maximum(high - low, _TINY)
    return _between(values, below, shares.clip(0, 1))


def _between(values: Matrix, below: Indices, shares: Matrix) -> Matrix:
    low, high = (np.take_along_axis(values, below + step, 1) for step in (0, 1))
    return low + shares * (high - low)
