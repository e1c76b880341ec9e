"""Clusters of correlated columns, each with a direction and a statistic of its own."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..arrays import Indices, Mask, Sparse, Vector, blocks, cached_blocks, stacked, times
from ..directions.combinations import Search
from ..directions.nodewise import block_size
from ..solver.lasso import Lasso
from ..solver.parallel import Runner

# Columns whose average absolute correlation is lower than this share no signal worth pooling.
_LEAST_CORRELATION = 0.5


@dataclass(frozen=True)
class Tree:
    """Node k < leaves is a single column; node ``leaves + i`` joins the two in ``children[i]``."""

    members: list[Indices]  # the columns under each node
    children: Indices

    @property
    def leaves(self) -> int:
        """The number of single columns."""
        return len(self.members) - len(self.children)

    def smallest(self, significant: Mask) -> Indices:
        """The significant nodes with no significant node below them."""
        below = np.zeros(len(self.members), dtype=bool)
        marked = significant.copy()
        for node, pair in enumerate(self.children, self.leaves):
            below[node] = marked[pair].any()
            marked[node] |= below[node]
        return np.flatnonzero(significant & ~below)


def correlation_tree(lasso: Lasso, columns: Indices) -> Tree:
    """Average-linkage clusters of these columns, as far up as they stay correlated."""
    from scipy.cluster.hierarchy import linkage

    k = len(columns)
    members = [columns[j : j + 1] for j in range(len(columns))]
    if k < 2:
        return Tree(members, np.zeros((0, 2), dtype=np.int64))
    rows, distances, at = lasso.rows[columns], np.empty(k * (k - 1) // 2), 0
    for block in cached_blocks(k, k):
        for j, row in enumerate(rows[block] @ rows.T / lasso.nobs, block.start):
            distances[at : at + k - j - 1] = np.maximum(1.0 - np.abs(row[j + 1 :]), 0.0)
            at += k - j - 1
    merges = linkage(distances, "average")
    children = merges[merges[:, 2] <= 1 - _LEAST_CORRELATION, :2].astype(np.int64)
    for left, right in children:
        members.append(np.concatenate([members[left], members[right]]))
    return Tree(members, children)


def _shared_part(lasso: Lasso, members: Indices) -> Vector:
    """Each member's loading on the mean of the members, their signs aligned; at most 1."""
    rows = lasso.rows[members]
    loadings = rows @ (np.where(rows @ rows[0] < 0, -1.0, 1.0) @ rows)
    return loadings / np.abs(loadings).max()


def _block(shared: tuple[Lasso, Search], clusters: list[Indices]) -> tuple[Sparse, Sparse]:
    lasso, search = shared
    linear = np.zeros((len(clusters), lasso.p))
    for row, members in zip(linear, clusters, strict=True):
        row[members] = _shared_part(lasso, members)
    theta = search(lasso, linear)
    reached = lasso.linear_terms(times(theta, lasso.rows))
    return sparse.csr_array(reached * (linear != 0)), theta


def cluster_directions(
    lasso: Lasso, clusters: list[Indices], search: Search, runner: Runner
) -> tuple[Sparse, Sparse]:
    """Loadings and directions of one combination for each cluster, which is zero under its null.

    The direction sees what the members share, and no more of any other column than the search
    allows. Unlike a single column's, it need not tell the members apart, so it stays short
    however alike they are.
    """
    work = [clusters[block] for block in blocks(len(clusters), block_size(lasso))]
    loadings, thetas = zip(*runner.map(_block, (lasso, search), work, "Cluster fits"), strict=True)
    return stacked(list(loadings)), stacked(list(thetas))
