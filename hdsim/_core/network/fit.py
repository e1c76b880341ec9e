"""From standardized nodes to each pair's estimate, its error and its scores."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
from scipy.spatial.distance import squareform

from ..arrays import TOLERANCE, Indices, Matrix, Vector, blocks, squared_norms
from ..covariances.covariance import Covariance
from ..covariances.variance import Variance
from ..design.design import Design
from ..method.leverage import of_least_squares, of_selection
from ..method.method import ROWS_PER_COLUMN
from ..solver.parallel import Runner
from .fisher import fisher_stretches
from .graphs import Graph, NearlyRelatedError, plausible_graphs
from .products import DesignEffects, at_unit_size, pair_scores, pairs_at_once, plain_variance
from .slopes import pair_estimates

# The directions' penalty is this multiple of the root of log p / m. Each neighbour leaks into a
# direction, so with more than so many on average the multiple falls in proportion, down to one.
_PENALTY, _FEW_NEIGHBOURS = 2.0, 5
# A graph is dense from so many neighbours on average, or from this share of all nodes.
_DENSE, _DENSE_SHARE = 7, 0.25
# No covariance is inverted by default unless that leaves this share of the degrees of freedom.
_SPARE_SHARE = 0.5


@dataclass(frozen=True, kw_only=True)
class Network:
    """The pairs of some nodes, in the order of the upper triangle by rows."""

    values: Vector  # Fisher's z of each partial correlation
    errors: Vector  # on that scale
    growth: Vector  # of those with the size of z; see fisher_stretches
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
        values, errors, growth = (
            squareform(squareform(each)[np.ix_(nodes, nodes)])
            for each in (self.values, self.errors, self.growth)
        )
        return replace(
            self, values=values, errors=errors, growth=growth, residuals=self.residuals[nodes]
        )

    def stretches(self, pairs: Indices | slice) -> Matrix:
        """The curves of these pairs' statistics."""
        return fisher_stretches(self.values[pairs], self.errors[pairs], self.growth[pairs])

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


@dataclass(frozen=True)
class Selection:
    """What a fit that relies on sparsity has chosen."""

    graphs: list[Graph]
    costs: Vector  # of each node as a neighbour, as a share of an ordinary node's
    penalty: float
    invertible: bool  # whether the covariance could have been inverted

    @property
    def graph(self) -> Graph:
        """The one whose edges cost 2 log p."""
        return self.graphs[1]

    @property
    def is_dense(self) -> bool:
        """Whether so many edges show that many more are likely to be too weak to."""
        return self.graph.degree > min(_DENSE, _DENSE_SHARE * len(self.costs))


def estimated_network(
    design: Design, covariance: Covariance, penalty: float | None, runner: Runner
) -> tuple[Network, Selection | None]:
    """Fit the penalized columns as nodes. Without a selection, their covariance was inverted."""
    lasso, m, ones = design.lasso, design.m, np.ones(design.lasso.n)
    marginal = DesignEffects.of(lasso.rows, covariance, runner)
    used = marginal.level * lasso.p  # each node uses up one of the rows that there are in effect
    selection = _selection(design, marginal.pooled, m - used, penalty, runner)
    plain = selection is None and m + 1 >= ROWS_PER_COLUMN * used
    if selection is None:
        inverse = lasso.unpenalized(np.eye(lasso.p))
        spreads = inverse.diagonal() ** -0.5
        values = -np.arctanh(squareform(inverse * np.outer(spreads, spreads), checks=False))
        variances, scatter = np.full(len(values), 1 / (m - used)), np.zeros(len(values))
        residuals = inverse @ lasso.rows
        residuals = covariance.adjusted(residuals, partial(of_least_squares, design), ones)
    else:
        graphs, weights = selection.graphs, np.sqrt(selection.costs)
        values, variances, scatter = pair_estimates(
            lasso, m, graphs, selection.penalty, weights, runner
        )
        residuals = _left_out(design, covariance, selection.graph)
    residuals = at_unit_size(residuals)
    effects = DesignEffects.of(residuals, covariance, runner)
    if selection is None and not plain:  # so many regressors fit away what the rows share
        effects = effects.at_least(marginal.level)
    variances, of_size = effects.applied(values, variances, 1 / (m - 2), not plain)
    variances += scatter
    growth = np.sqrt(of_size / (variances - of_size)) / np.maximum(np.abs(values), TOLERANCE)
    network = Network(
        values=values,
        errors=np.sqrt(variances),
        growth=growth,
        residuals=residuals,
        variance=plain_variance(covariance),
    )
    return network, selection


def _selection(
    design: Design, design_effects: Vector, spare: float, penalty: float | None, runner: Runner
) -> Selection | None:
    """The graphs and the penalty, unless the covariance is to be inverted.

    That would leave ``spare`` degrees of freedom.
    """
    lasso, m, p = design.lasso, design.m, design.p
    invertible = spare >= 1 and lasso.has_full_rank()
    if penalty == 0 and not invertible:
        raise ValueError(
            f"penalty=0 inverts the covariance of {p:,} nodes, which needs more than "
            f"{m - spare + design.q:,.0f} distinct rows that are as dependent and as heavy in "
            "their tails as these. Leave penalty at 'auto'."
        )
    affordable = penalty is None and invertible and spare >= _SPARE_SHARE * m
    if penalty == 0 or (affordable and m + 1 >= ROWS_PER_COLUMN * p):
        return None
    gram = lasso.with_gram(always=True).gram
    assert gram is not None
    try:
        graphs, costs = plausible_graphs(gram, m, squareform(design_effects), runner)
    except NearlyRelatedError:
        if invertible and penalty is None:
            return None
        raise
    found = Selection(
        graphs, costs, penalty or _PENALTY * float(np.sqrt(np.log(p) / m)), invertible
    )
    if penalty is not None:
        return found
    lowered = found.penalty / float(np.clip(found.graph.degree / _FEW_NEIGHBOURS, 1, _PENALTY))
    return None if affordable and found.is_dense else replace(found, penalty=lowered)


def _left_out(design: Design, covariance: Covariance, graph: Graph) -> Matrix:
    """Residuals whose products are about what they would be had each unit been left out."""
    residuals, ones = graph.concentration @ design.lasso.rows, np.ones(design.lasso.n)
    for node, row in enumerate(residuals):
        row += covariance.left_out(row, partial(of_selection, design, graph.support(node)), ones)
    return np.asarray(residuals)
