"""Taking a column's near-copy out of its direction altogether.

A direction that tells near-copies apart is long, and so meets many other columns by chance. The
search for a bound answers by raising it, until the copy's error passes almost whole. Effects that
cancel would then go unseen, in an interval that is far too narrow.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy import sparse

from ..arrays import Indices, Sparse, scaled_rows, stacked, times, unit_rows
from ..solver.lasso import Lasso

# Columns are near-copies from this correlation on.
NEAR_COPIES = 0.85
# Nearer to one than this they are exact copies, of which the fit will drop one.
_EXACT = 1e-13


def apart_from_near_copies(
    lasso: Lasso, nodes: Indices, theta: Sparse, solve: Callable[[Indices], Sparse]
) -> Sparse:
    """Mix each node's direction with its near-copy's, so that it sees the node and not the copy.

    ``theta`` has the nodes' directions, and ``solve`` gives those of any other columns.
    """
    weights = abs(theta)
    weights.data *= weights.indices != nodes.repeat(np.diff(weights.indptr))
    partners = _largest(weights)
    closeness = np.abs(lasso.gram_entries(nodes, partners))
    rows = np.flatnonzero((closeness > NEAR_COPIES) & (closeness < 1 - _EXACT))
    if not len(rows):
        return theta
    partners, known, solved = partners[rows], nodes, theta
    if len(lacking := np.setdiff1d(partners, nodes)):
        known, solved = np.append(nodes, lacking), stacked([theta, solve(lacking)])
    order = np.argsort(known)
    theirs = solved[order[np.searchsorted(known, partners, sorter=order)]]
    leaks, returns = (
        np.einsum("ij,ij->i", times(directions, lasso.rows), lasso.rows[columns]) / lasso.nobs
        for directions, columns in ((theta[rows], partners), (theirs, nodes[rows]))
    )
    scales = np.ones(len(nodes))
    scales[rows] = 1 / np.maximum(1 - leaks * returns, _EXACT)
    mixed = theta - unit_rows(rows, len(nodes), leaks).T @ theirs
    return scaled_rows(sparse.csr_array(mixed), scales)


def _largest(weights: Sparse) -> Indices:
    """The column of each row's largest entry. No row is empty."""
    starts = weights.indptr[:-1]
    tops = np.maximum.reduceat(weights.data, starts).repeat(np.diff(weights.indptr))
    places = np.flatnonzero(weights.data == tops)
    return np.asarray(weights.indices[places[np.searchsorted(places, starts)]], np.int64)
