"""Graphs that the data allow, from strict to lenient, and the likelihood's maximum on each."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..arrays import Indices, Mask, Matrix, Sparse, Vector, blocks, identity, scaled_rows
from ..design.rank import null_relation
from ..errors import Relation
from ..solver.parallel import Runner

# An edge costs these multiples of 2 log p, one for each graph.
_STRICTNESS = np.array([0.7, 1.0, 1.3, 2.0])
# A node is cheaper to join for every neighbour beyond so many. Costs are updated so many times.
_ORDINARY_DEGREE, _ROUNDS = 3, 4
_LEAST_COST = 0.5
# No regression has more regressors than this share of the rows.
_MOST_SHARE = 1 / 3
# Added to a diagonal, so that neighbours that outnumber the rows can still be solved for.
RIDGE = 1e-11
# The shares of its variance below which others reproduce a node exactly, and nearly.
_EXACT, _NEARLY = 1e-13, 1e-6
_PRECISION, _MOST_SWEEPS = 1e-4, 200
_NODES = 64  # to a block of work


class RelatedNodesError(ValueError):
    """Some nodes are exact combinations of others."""

    def __init__(self, relations: list[Relation]) -> None:
        super().__init__(relations)
        self.relations = relations


class NearlyRelatedError(ValueError):
    """Others leave so little of these nodes that no graph could be fitted."""

    def __init__(self, nodes: Indices) -> None:
        super().__init__(nodes)
        self.nodes = nodes


@dataclass(frozen=True)
class Graph:
    """The nodes that each node is regressed on, and the concentration matrix on their edges."""

    supports: Sparse
    concentration: Sparse
    crowded: Mask  # the nodes that have too many neighbours to be regressed on them all

    def support(self, node: int) -> Indices:
        """The nodes that one node is regressed on."""
        return np.asarray(self.supports.indices[slice(*self.supports.indptr[node : node + 2])])

    @property
    def degree(self) -> float:
        """The mean number of neighbours."""
        return float(self.concentration.nnz / len(self.crowded) - 1)

    @property
    def spreads(self) -> Vector:
        """Each node's standard deviation given all others."""
        return np.asarray(self.concentration.diagonal() ** -0.5)

    @property
    def correlations(self) -> Sparse:
        """The partial correlations, with an empty diagonal."""
        scaled = scaled_rows(
            sparse.csr_array(scaled_rows(self.concentration, self.spreads).T), self.spreads
        )
        return sparse.csr_array(identity(len(self.crowded)) - scaled)


def _most_regressors(m: float) -> int:
    """How many neighbours a node may be regressed on."""
    return int(_MOST_SHARE * m)


def _selected(shared: tuple[Matrix, float, Matrix, Matrix], block: slice) -> tuple[Mask, Vector]:
    from ..solver.neighbours import stepwise

    gram, m, design_effects, costs = shared
    nodes, most = range(len(gram))[block], min(_most_regressors(m), len(gram) - 1)
    chosen = np.zeros((len(nodes), *costs.shape), dtype=bool)
    left = [
        stepwise(gram, node, m, costs * design_effects[node], most, out)
        for node, out in zip(nodes, chosen, strict=True)
    ]
    return chosen, np.array(left)


def _neighbours(
    gram: Matrix, m: float, design_effects: Matrix, costs: Matrix, runner: Runner
) -> Mask:
    """For each row of costs, a matrix whose rows mark each node's choice."""
    work, shared = blocks(len(gram), _NODES), (gram, m, design_effects, costs)
    parts = zip(*runner.map(_selected, shared, work, "Neighbours"), strict=True)
    chosen, left = map(np.concatenate, parts)
    relations = []
    for node in np.flatnonzero(left < _EXACT).tolist():
        own, combination = chosen[node, -1], np.zeros(len(gram))
        combination[own] = np.linalg.solve(gram[np.ix_(own, own)], gram[node, own])
        combination[node] = -1.0
        relations += null_relation(combination, len(gram))
    if relations:
        raise RelatedNodesError(relations)
    if left.min() < _NEARLY:
        raise NearlyRelatedError(np.flatnonzero(left < _NEARLY))
    return np.asarray(chosen.swapaxes(0, 1))


def plausible_graphs(
    gram: Matrix, m: float, design_effects: Matrix, runner: Runner
) -> tuple[list[Graph], Vector]:
    """One graph for each strictness; and each node's cost, as a share of an ordinary node's.

    A node that many others choose is a likelier neighbour of the next, so that a hub is found
    even where each of its edges is too weak to be.
    """
    p = len(gram)
    shares = np.ones(p)
    for _ in range(_ROUNDS):
        costs = 2 * np.log(p) * shares[None]
        degrees = _neighbours(gram, m, design_effects, costs, runner)[0].sum(axis=0)
        surplus = np.maximum(degrees + 1 - _ORDINARY_DEGREE, 1)
        before, shares = shares, np.maximum(np.log(p / surplus), _LEAST_COST / 2) / np.log(p)
        if np.array_equal(before, shares):
            break
    costs = np.outer(_STRICTNESS, 2 * np.log(p) * shares)
    choices = _neighbours(gram, m, design_effects, costs, runner)
    shared = gram, _most_regressors(m)
    work = [sparse.csr_array(each) for each in choices]
    return list(runner.map(_fitted, shared, work, "Graphs")), shares


def _fitted(shared: tuple[Matrix, int], chosen: Sparse) -> Graph:
    """Two nodes are neighbours if either chose the other."""
    gram, most = shared
    edges = sparse.csr_array(chosen + chosen.T)
    crowded = np.diff(edges.indptr) > most
    supports = sparse.csr_array(chosen + scaled_rows(edges, ~crowded))
    supports.eliminate_zeros()
    return Graph(supports, concentration_on(edges, gram), crowded)


def concentration_on(edges: Sparse, gram: Matrix) -> Sparse:
    """The normal likelihood's maximum among concentration matrices that are zero off the edges.

    It is found by regressions on each node's neighbours (Hastie, Tibshirani and Friedman, 2009,
    algorithm 17.1). Those with the fewest go first, so that a hub's are then no longer collinear.
    """
    from ..solver.neighbours import completing_sweep

    covariance, slopes = gram + RIDGE * np.eye(len(gram)), np.zeros(edges.nnz)
    pointers, neighbours = edges.indptr.astype(np.int64), edges.indices.astype(np.int64)
    strengths = np.asarray(edges.multiply(gram).power(2).sum(axis=1)).ravel()
    order = np.lexsort((strengths.round(9), np.diff(pointers)))
    for _ in range(_MOST_SWEEPS):
        if completing_sweep(covariance, order, pointers, neighbours, slopes) < _PRECISION:
            break
    rows = identity(len(gram)) - sparse.csr_array((slopes, neighbours, pointers), gram.shape)
    variances = np.asarray(rows.multiply(covariance).sum(axis=1)).ravel()
    rows = scaled_rows(sparse.csr_array(rows), 1 / variances)
    # Each edge has two slopes, whose geometric mean keeps its partial correlation below one.
    both = sparse.csr_array(rows.multiply(rows.T).maximum(0).sqrt())
    return sparse.csr_array(both.multiply(rows.sign()))
