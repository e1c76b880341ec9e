"""Lengthening directions that the lasso's selected columns have robbed of their own effect."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from .arrays import Indices, Sparse, Vector, scaled_rows, stacked
from .working import WorkingProblem

# A shortfall up to the first factor is left alone: the refits allow for that much, and making it
# up costs power. From the second it is made up in full, and never by more than the third.
_TOLERATED, _FULL, _MOST = 1.25, 2.0, 3.0


def _shortfalls(theta: Sparse, nodes: Indices, problem: WorkingProblem) -> Vector:
    """(d / m) / a_j, for a_j = z_j'(I - P) x_j / n; P projects on the other selected columns."""
    design = problem.design
    active = np.flatnonzero(problem.coordinates[design.q :])
    rows = design.lasso.gram_rows(active)
    inverse = np.linalg.pinv(rows[:, active], hermitian=True)
    regressions = (theta[:, design.q :] @ rows.T) @ inverse * design.scales[nodes, None]
    seen = 1.0 - np.einsum("ij,ji->i", regressions, rows[:, nodes])
    selected = np.flatnonzero(np.isin(nodes, active))
    place = np.searchsorted(active, nodes[selected])
    seen[selected] = regressions[selected, place] / np.diag(inverse)[place]
    return 1.0 / np.maximum(seen * design.m / problem.df_resid, 1.0 / _MOST)


def lengthened(
    theta: Sparse, reported: Indices, problem: WorkingProblem, intercept: bool
) -> Sparse:
    """Directions that recover the whole of an effect which the lasso gave to other columns.

    If the lasso misses column j and selects its proxies, the correction returns only the share
    a_j of its effect. The factor m / d assumes that a_j = d / m, as it is when the selected columns
    are unrelated to j. Refits cannot show the difference, since in them the proxies are the truth.
    """
    design = problem.design
    penalized = reported >= design.q
    if problem.fit.penalty.ridge > 0 or not problem.degrees or not penalized.any():
        return theta
    gains = np.ones(len(reported))
    shortfalls = _shortfalls(
        theta[np.flatnonzero(penalized)], reported[penalized] - design.q, problem
    )
    gains[penalized] = np.interp(shortfalls, [_TOLERATED, _FULL, _MOST], [1.0, _FULL, _MOST])
    longer = scaled_rows(theta, gains)
    if not (intercept and reported[0] == 0):
        return longer
    # The intercept stays the mean outcome less the slopes times their means.
    first = theta[[0]].toarray() - theta.T @ ((gains - 1.0) * design.means[reported])
    return stacked([sparse.csr_array(first), longer[1:]])
