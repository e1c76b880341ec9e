"""Taking a column's near-copy out of its direction altogether.

A direction that tells near-copies apart is long, and so meets many other columns by chance. The
search for a bound answers by raising it, until the copy's error passes almost whole. Effects that
cancel would then go unseen, in an interval that is far too narrow.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy import sparse

from ..arrays import Indices, Sparse, Vector, cached_blocks, scaled_rows, stacked, times
from ..solver.lasso import Lasso

# A copy's leak is removed from the first correlation on, and in full from the second.
_NEAR, _NEAREST = 0.88, 0.95
# Nearer to one than this they are exact copies, of which the fit will drop one.
_EXACT = 1e-13
# Copies that nearly tie share the removal, by this power of their weights, less the second.
_POWER, _NEGLIGIBLE = 8, 0.1


def apart_from_near_copies(
    lasso: Lasso, nodes: Indices, theta: Sparse, solve: Callable[[Indices], Sparse]
) -> Sparse:
    """Mix each node's direction with its near-copy's, so that it sees the node and not the copy.

    ``theta`` has the nodes' directions, and ``solve`` gives those of any other columns. The result
    is continuous in the data.
    """
    rows, copies, shares = near_copies(lasso, nodes, theta)
    if not len(rows):
        return theta
    known, solved = nodes, theta
    if len(lacking := np.setdiff1d(copies, nodes)):
        known, solved = np.append(nodes, lacking), stacked([theta, solve(lacking)])
    order = np.argsort(known)
    theirs = order[np.searchsorted(known, copies, sorter=order)]
    leaks, returns = _seen(lasso, solved, np.append(rows, theirs), np.append(copies, nodes[rows]))
    own = 1 - np.bincount(rows, shares * leaks * returns, len(nodes))
    mixing = sparse.csr_array((shares * leaks, (rows, theirs)), (len(nodes), len(known)))
    return scaled_rows(sparse.csr_array(theta - mixing @ solved), 1 / np.maximum(own, _EXACT))


def near_copies(lasso: Lasso, nodes: Indices, theta: Sparse) -> tuple[Indices, Indices, Vector]:
    """Rows of ``theta`` whose node has a near-copy, those copies, and how fully each counts."""
    rows, copies, shares = _nearest(nodes, theta)
    closeness = np.abs(lasso.gram_entries(nodes[rows], copies))
    shares *= np.minimum((closeness - _NEAR) / (_NEAREST - _NEAR), 1.0) * (closeness < 1 - _EXACT)
    return rows[shares > 0], copies[shares > 0], shares[shares > 0]


def _nearest(nodes: Indices, theta: Sparse) -> tuple[Indices, Indices, Vector]:
    """The other columns that weigh the most in each row, with their rows and their shares."""
    rows = np.arange(len(nodes)).repeat(np.diff(theta.indptr))
    sizes = np.abs(theta.data) * (theta.indices != nodes[rows])
    tops = np.maximum.reduceat(sizes, theta.indptr[:-1])[rows]
    large = np.flatnonzero(sizes > tops / 2)
    rows, powers = rows[large], (sizes[large] / tops[large]) ** _POWER
    shares = (powers / np.bincount(rows, powers)[rows] - _NEGLIGIBLE) / (1 - _NEGLIGIBLE)
    return rows[shares > 0], theta.indices[large][shares > 0].astype(np.int64), shares[shares > 0]


def _seen(lasso: Lasso, theta: Sparse, rows: Indices, columns: Indices) -> list[Vector]:
    """z'x / n for pairs of a row's direction and a column, in two halves."""
    out, order = np.empty(len(rows)), np.argsort(rows)
    for block in cached_blocks(len(rows), lasso.n):
        pairs = order[block]
        distinct, places = np.unique(rows[pairs], return_inverse=True)
        directions = times(theta[distinct], lasso.rows)[places]
        out[pairs] = np.einsum("ij,ij->i", directions, lasso.rows[columns[pairs]])
    return np.split(out / lasso.nobs, 2)
