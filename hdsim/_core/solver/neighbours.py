"""The compiled steps of a network's fit: each node's neighbours, and the fit on a given graph."""

from __future__ import annotations

import math

import numpy as np

from ..arrays import Indices, Mask, Matrix, Vector
from .compiler import helper, kernel

# A node of whose variance less than this share is left can no longer be computed with.
_LEAST_LEFT = 1e-9


@helper
def _subtract(row: Vector, multiple: float, other: Vector, length: int) -> None:
    for t in range(length):
        row[t] -= multiple * other[t]


@helper
def _next_step(
    node: int, k: int, m: float, costs: Vector, active: Indices, slopes: Matrix, work: Matrix
) -> tuple[int, int]:
    """The place of a member that is not worth its cost; or else the node that is most worth it."""
    covariances, variances, sizes = work[0], work[1], work[2]
    place, joining, best = -1, -1, 0.0
    for a in range(k):
        gain = (m - k) * math.log1p(slopes[a, node] ** 2 / sizes[a] / variances[node])
        if costs[active[a]] - gain > best:
            place, best = a, costs[active[a]] - gain
    for j in range(len(costs) if place < 0 and k < len(active) else 0):
        whole = variances[j] * variances[node]
        left = max(whole - covariances[j] ** 2, _LEAST_LEFT**2 * whole)
        if (
            (m - k - 1) * (whole - left) > costs[j] * left
            and variances[j] > _LEAST_LEFT
            and j != node
        ):
            gain = (m - k - 1) * math.log(whole / left)
            if gain - costs[j] > best:
                joining, best = j, gain - costs[j]
    return place, joining


@kernel
def stepwise(gram: Matrix, node: int, m: float, costs: Matrix, most: int, out: Mask) -> float:
    """Regress a node on the others by forward and backward steps, at each row of ``costs`` in turn.

    A node is kept if the likelihood ratio for it exceeds its cost. Each row of ``out`` marks those
    that are. The answer is the share of the node's variance that the last of them leave.
    """
    p, k = len(gram), 0
    active, inverse = np.empty(most, np.int64), np.empty((most, most))
    slopes = np.empty((most, p))  # of every node on the active ones
    work = np.ones((3, p))
    covariances, variances, sizes = work[0], work[1], work[2]  # the first two are partial
    for j in range(p):
        covariances[j] = gram[node, j]
    for level in range(len(costs)):
        for _ in range(4 * most):
            if variances[node] < _LEAST_LEFT:
                break
            a, j = _next_step(node, k, m, costs[level], active, slopes, work)
            if a < 0 and j < 0:
                break
            if j >= 0:  # its row of partial covariances, which becomes its slopes
                a, sign, active[k], k = k, 1.0, j, k + 1
                for t in range(p):
                    slopes[a, t] = gram[j, t]
                for b in range(a):
                    _subtract(slopes[a], gram[j, active[b]], slopes[b], p)
                    inverse[a, b] = inverse[b, a] = slopes[b, j]
                pivot, inverse[a, a] = slopes[a, j], -1.0
            else:
                sign, pivot = -1.0, inverse[a, a]
            for t in range(p):
                covariances[t] -= sign * slopes[a, node] / pivot * slopes[a, t]
                variances[t] -= sign * slopes[a, t] ** 2 / pivot
            for b in range(k):
                if b != a:
                    share = inverse[b, a] / pivot
                    _subtract(slopes[b], share, slopes[a], p)
                    _subtract(inverse[b], -sign * share, inverse[a], k)
            if j >= 0:
                for b in range(k):
                    inverse[a, b] = inverse[b, a] = -inverse[a, b] / pivot
                for t in range(p):
                    slopes[a, t] /= pivot
            else:  # the last member takes the empty place
                k -= 1
                active[a], inverse[a, a] = active[k], inverse[k, k]
                for b in range(k):
                    if b != a:
                        inverse[a, b] = inverse[b, a] = inverse[k, b]
                for t in range(p):
                    slopes[a, t] = slopes[k, t]
            for b in range(k):
                sizes[b] = inverse[b, b]
        for a in range(k):
            out[level, active[a]] = True
    return float(variances[node])


@kernel
def completing_sweep(
    covariance: Matrix, order: Indices, pointers: Indices, neighbours: Indices, slopes: Vector
) -> float:
    """Give each node in turn the covariances that its regression on its neighbours implies.

    Those on the diagonal and on edges stay as they are. It returns the largest change of a slope.
    """
    p, change = len(covariance), 0.0
    for node in order:
        own = neighbours[pointers[node] : pointers[node + 1]]
        k, diagonal, row = len(own), covariance[node, node], covariance[node]
        block, known = np.empty((k, k)), np.empty(k)
        for a in range(k):
            known[a] = row[own[a]]
            for b in range(k):
                block[a, b] = covariance[own[a], own[b]]
        found = np.linalg.solve(block, known) if k else known
        for t in range(p):
            row[t] = 0.0
        for a in range(k):
            change = max(change, abs(found[a] - slopes[pointers[node] + a]))
            slopes[pointers[node] + a] = found[a]
            _subtract(row, -found[a], covariance[own[a]], p)
        row[node] = diagonal
        for t in range(p):
            covariance[t, node] = row[t]
    return change
