"""From standardized nodes to each pair's estimate, its error and its scores."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
from scipy.spatial.distance import squareform

from ..arrays import Indices, Matrix, Vector, blocks, squared_norms
from ..covariances.covariance import Covariance
from ..covariances.variance import Variance
from ..design.design import Design
from ..method.leverage import of_least_squares, of_selection
from ..solver.lasso import Lasso
from ..solver.parallel import Runner
from .graphs import Graph, plausible_graphs
from .products import DesignEffects, at_unit_size, pair_scores, pairs_at_once
from .slopes import pair_estimates

# The directions' penalty is this multiple of the root of log p / m.
_PENALTY = 2.0


@dataclass(frozen=True, kw_only=True)
class Network:
    """The pairs of some nodes, in the order of the upper triangle by rows."""

    values: Vector  # Fisher's z of each partial correlation
    errors: Vector  # on that scale
    residuals: Matrix  # of each node given all others, at mean square one
    variance: Variance  # of the scores that their products give

    @cached_property
    def ends(self) -> Indices:
        """The first node of each pair, and in a second row the other."""
        return np.array(np.triu_indices(len(self.residuals), 1))

    def __getstate__(self) -> dict[str, object]:
        return {key: value for key, value in vars(self).items() if key != "ends"}

    def among(self, nodes: Indices) -> Network:
        """The pairs of these nodes, in this order."""
        values, errors = (
            squareform(squareform(each)[np.ix_(nodes, nodes)])
            for each in (self.values, self.errors)
        )
        return replace(self, values=values, errors=errors, residuals=self.residuals[nodes])

    def factor(self, pairs: Indices) -> Matrix:
        """F, where FF' holds the correlations of these pairs' estimates."""
        out = np.empty((len(pairs), self.variance.width))
        for block in blocks(len(pairs), pairs_at_once(self.residuals)):
            scores = pair_scores(self.residuals, *self.ends[:, pairs[block]])[0]
            out[block] = self.variance.factor(scores)
        return unit_length(out)


def unit_length(rows: Matrix) -> Matrix:
    """Divide each row by its length, in place."""
    rows /= np.sqrt(np.maximum(squared_norms(rows), np.finfo(float).tiny))[:, None]
    return rows


@dataclass(frozen=True, kw_only=True)
class Evidence:
    """What a fit saw of the network, and of how far it can be trusted."""

    penalty: float  # of the directions, which is zero if the covariance was inverted
    graph: Graph | None  # the one that the scores are from
    doubt: Vector  # the share of each pair's variance that comes from not knowing the graph
    design_effects: DesignEffects


def estimated_network(
    design: Design, covariance: Covariance, penalty: float | None, runner: Runner
) -> tuple[Network, Evidence]:
    """Fit the penalized columns as nodes. A ``penalty`` of zero inverts their covariance."""
    rows, m = design.lasso.rows, design.m
    p, n = rows.shape
    ones, graph = np.ones(n), None
    variance = covariance.variance(ones, ones, 1.0, n)  # the variances count their own degrees
    if penalty == 0:
        inverse = design.lasso.unpenalized(np.eye(p))
        spreads = inverse.diagonal() ** -0.5
        values = -np.arctanh(squareform(inverse * np.outer(spreads, spreads), checks=False))
        variances, scatter = np.full(len(values), 1 / (m - p)), np.zeros(len(values))
        residuals = covariance.adjusted(inverse @ rows, partial(of_least_squares, design), ones)
    else:
        lasso = Lasso(rows, n, rows @ rows.T / n)
        assert lasso.gram is not None
        marginal = DesignEffects.of(rows, variance, runner).pooled
        if penalty is None:
            penalty = _PENALTY * float(np.sqrt(np.log(p) / m))
        graphs, costs = plausible_graphs(lasso.gram, m, squareform(marginal), runner)
        values, variances, scatter = pair_estimates(lasso, m, graphs, penalty, costs**0.5, runner)
        graph = graphs[1]
        residuals = _left_out(design, covariance, graph)
    residuals = at_unit_size(residuals)
    effects = DesignEffects.of(residuals, variance, runner)
    # Directions can make a slope more precise than the efficient one, but not the nodes' spreads.
    spared = np.maximum(1 / (m - 2) - variances, 0) * effects.of_spreads
    variances = variances * effects.guarded(graph is not None) + spared + scatter
    network = Network(
        values=values, errors=np.sqrt(variances), residuals=residuals, variance=variance
    )
    return network, Evidence(
        penalty=penalty, graph=graph, doubt=scatter / variances, design_effects=effects
    )


def _left_out(design: Design, covariance: Covariance, graph: Graph) -> Matrix:
    """Residuals whose products are about what they would be had each unit been left out."""
    residuals, ones = graph.concentration @ design.lasso.rows, np.ones(design.lasso.n)
    for node, row in enumerate(residuals):
        row += covariance.left_out(row, partial(of_selection, design, graph.support(node)), ones)
    return np.asarray(residuals)
