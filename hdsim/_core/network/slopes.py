"""Each node's de-sparsified slope on each other node, and the two slopes of a pair as one."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..arrays import Indices, Matrix, Sparse, Vector, blocks, squared_norms, stacked
from ..solver.lasso import Lasso, Solutions
from ..solver.parallel import Runner
from .graphs import RIDGE, Graph

# A penalty is set anew from its residuals so many times, and falls to no less than this share.
_RESCALINGS, _LEAST_LEFT = 3, 0.02
# A column with this weight on its penalty is left out.
_BARRED = 1e9
_NODES = 64  # to a block of work


@dataclass(frozen=True)
class _Directions:
    """Every node's residual z from its nodewise lasso."""

    lasso: Lasso
    weights: Vector  # of each node's penalty as a regressor
    penalties: Vector
    coefficients: Sparse
    leaks: Matrix  # x_k'z_j / n in row k and column j
    squares: Vector  # z'z / n

    def without(self, node: int, users: Indices) -> Matrix:
        """The residuals of the ``users`` of a node, had their lassos not been offered it."""
        lasso, own = self.lasso, self.coefficients[users]
        start, weights = lasso.blank(len(users)), self.weights.copy()
        start.count[:], weights[node] = np.diff(own.indptr), _BARRED
        held = np.arange(start.index.shape[1]) < start.count[:, None]
        start.index[held], start.value[held] = own.indices, own.data
        found = _solved(lasso, users, self.penalties[users], weights, start)
        return lasso.rows[users] - found.combine(lasso.rows)


def _solved(
    lasso: Lasso, nodes: Indices, penalties: Vector, weights: Vector, start: Solutions
) -> Solutions:
    return lasso.solve(lasso.gram_rows(nodes), penalties, own=nodes, weights=weights, start=start)


def _lassos(shared: tuple[Lasso, float, Vector], block: slice) -> tuple[Sparse, Vector]:
    """Each node's penalty is ``level`` times the variance that its lasso leaves."""
    lasso, level, weights = shared
    nodes = np.arange(lasso.p)[block]
    found = _solved(lasso, nodes, np.full(len(nodes), level), weights, lasso.blank(len(nodes)))
    for _ in range(_RESCALINGS):
        left = squared_norms(lasso.rows[nodes] - found.combine(lasso.rows)) / lasso.n
        found = _solved(lasso, nodes, level * np.maximum(left, _LEAST_LEFT), weights, found)
    return found.matrix(lasso.p), found.penalty


def _directions(lasso: Lasso, level: float, weights: Vector, runner: Runner) -> _Directions:
    work = blocks(lasso.p, _NODES)
    parts = list(runner.map(_lassos, (lasso, level, weights), work, "Nodewise fits"))
    coefficients = stacked([part for part, _ in parts])
    residuals = lasso.rows - coefficients @ lasso.rows
    return _Directions(
        lasso=lasso,
        weights=weights,
        penalties=np.concatenate([penalties for _, penalties in parts]),
        coefficients=coefficients,
        leaks=lasso.rows @ residuals.T / lasso.n,
        squares=squared_norms(residuals) / lasso.n,
    )


def _on_support(
    gram: Matrix, node: int, support: Indices, leaks: Matrix, own: Matrix, m: float
) -> tuple[Vector, Vector, Vector, Vector]:
    """One node's slope on each other, along that one's direction less its part in the support.

    ``leaks`` has the directions' products with the support and then with the node, and ``own``
    those with their own nodes and with themselves. With u for such a direction and e for the
    node's residual, the results are the slopes; the share of e'e that they leave; m - 2 times their
    variances; and u'x / n for its own node x.
    """
    k, rows = len(support), gram[support]
    inverse = np.linalg.inv(rows[:, support] + RIDGE * np.eye(k))
    fitted, parts = inverse @ rows[:, node], inverse @ leaks[:k]
    noise = max(1 - fitted @ rows[:, node], RIDGE)
    steps = leaks[k] - fitted @ leaks[:k]
    shares = own[0] - np.einsum("kj,kj->j", rows, parts)
    squares = own[1] - np.einsum("kj,kj->j", leaks[:k], parts)
    # A member's direction keeps its part along that member's own residual.
    kept = parts[np.arange(k), support]
    shares[support] = kept / inverse.diagonal()
    squares[support] += kept * shares[support]
    shares[node] = squares[node] = 1.0
    slopes, left = steps / shares, np.maximum(1 - steps**2 / (squares * noise), RIDGE)
    slopes[support] += fitted
    left[support] = 1.0
    df = np.full(len(gram), m - k - 2)
    df[support] += 1
    return slopes, left, squares / shares**2 * noise * (m - 2) / df, shares


def _sides(shared: tuple[_Directions, list[Graph], float], block: slice) -> tuple[Matrix, Matrix]:
    """For some nodes, what their regressions say of each pair.

    That is Fisher's z on each graph; and the mean over graphs of its variance, of its direction's
    part along the efficient one, and of the graph's own partial correlation.
    """
    directions, graphs, m = shared
    lasso, users = directions.lasso, directions.coefficients.tocsc()
    assert lasso.gram is not None
    nodes, usual = np.arange(lasso.p)[block], [directions.leaks.diagonal(), directions.squares]
    found = np.empty((len(graphs), 4, len(nodes), lasso.p))
    for row, node in enumerate(nodes.tolist()):
        using = users.indices[users.indptr[node] : users.indptr[node + 1]].astype(np.int64)
        residuals, own = directions.without(node, using), np.array(usual)
        own[:, using] = np.einsum("vjt,jt->vj", [lasso.rows[using], residuals], residuals) / lasso.n
        for graph, out in zip(graphs, found, strict=True):
            support = graph.support(node)
            columns = np.append(support, node)
            leaks = directions.leaks[columns]
            leaks[:, using] = lasso.rows[columns] @ residuals.T / lasso.n
            out[:, row] = _on_support(lasso.gram, node, support, leaks, own, m)
    means = np.zeros((3, len(nodes), lasso.p))
    for graph, (slopes, left, variances, shares) in zip(graphs, found, strict=True):
        spreads, correlations = graph.spreads, graph.correlations[block].toarray()
        ratios, rest = spreads / spreads[block, None], np.maximum(1 - correlations**2, RIDGE)
        slopes[:] = np.arcsinh(slopes * ratios / np.sqrt(rest * left))
        variances *= ratios**2
        along = np.minimum(spreads**2 / (rest * shares), np.sqrt(variances / rest))
        means += variances, np.maximum(along, 0), correlations
    return found[:, 0].copy(), means / len(graphs)


def pair_estimates(
    lasso: Lasso, m: float, graphs: list[Graph], level: float, weights: Vector, runner: Runner
) -> tuple[Vector, Vector, Vector]:
    """Each pair's Fisher's z, its variance under normal rows, and its scatter over the graphs."""
    p, work = lasso.p, blocks(lasso.p, _NODES)
    shared = _directions(lasso, level, weights, runner), graphs, m
    each, means = np.empty((len(graphs), p, p)), np.empty((3, p, p))
    for block, part in zip(work, runner.map(_sides, shared, work, "Slopes"), strict=True):
        each[:, block], means[:, block] = part
    del shared
    crowded = np.any([graph.crowded for graph in graphs], axis=0)
    first, second = np.triu_indices(p, 1)
    out = np.empty((3, len(first)))
    for block in blocks(len(first), 2**15):
        ends = np.array([first[block], second[block]])
        variances, along, correlations = means[:, ends, ends[::-1]]
        rest = 1 - correlations[0] ** 2
        shares = np.where(
            crowded[ends] & ~crowded[ends[::-1]], 0.0, 1 / np.maximum(variances, rest)
        )
        shares /= shares.sum(axis=0)
        values = np.sum(shares * each[:, ends, ends[::-1]], axis=1)
        out[:, block] = (
            values.mean(axis=0),
            _variances(shares, variances, along, rest),
            values.var(axis=0),
        )
    return out[0], out[1] / (m - 2), out[2]


def _variances(shares: Matrix, variances: Matrix, along: Matrix, rest: Vector) -> Vector:
    """The variance of a weighted mean of two sides, where that of the efficient estimate is one.

    A side is the efficient score, less a share of that of its slope, plus a part that is its own.
    ``rest`` is one less the squared partial correlation.
    """
    lost = shares * (1 - along)
    common = np.sum(lost**2 - 2 * lost, axis=0) + 2 * lost.prod(axis=0) * (2 * rest - 1)
    own = shares**2 * np.maximum(variances - along**2 * rest, 0)
    return np.asarray(1 + rest * common + own.sum(axis=0))
