"""Directions for combinations of many coefficients, which results find when they are asked."""

from __future__ import annotations

from typing import Protocol

import numpy as np
from scipy import sparse

from ..arrays import Matrix, Sparse, scaled_rows
from ..solver.lasso import Lasso
from .bounded import bounded_solutions, default_bound


class Search(Protocol):
    """A way to find the direction of a combination of the penalized coefficients."""

    def __call__(self, lasso: Lasso, linear: Matrix, m: float) -> Sparse:
        """For each row c of ``linear``, a theta with G theta near c.

        No entry of c exceeds 1, and the design has ``m`` degrees of freedom.
        """


class LeastSquaresSearch(Search):
    """The exact direction G^-1 c, for a fit without a lasso."""

    def __call__(self, lasso: Lasso, linear: Matrix, m: float) -> Sparse:
        return sparse.csr_array(lasso.unpenalized(linear))


class BoundedSearch(Search):
    """The shortest direction whose bias factors are bounded as the default's coefficients' are."""

    def __call__(self, lasso: Lasso, linear: Matrix, m: float) -> Sparse:
        found, _ = bounded_solutions(lasso, linear, default_bound(lasso.p, lasso.n, m))
        return found.matrix(lasso.p)


def dense_directions(lasso: Lasso, loadings: Matrix, search: Search, m: float) -> Sparse:
    """Directions for combinations that have these loadings on the whole basis."""
    q = loadings.shape[1] - lasso.p
    free, linear = loadings[:, :q], loadings[:, q:]
    sizes = np.maximum(np.linalg.norm(free, axis=1), np.abs(linear).max(axis=1, initial=0.0))
    theta = search(lasso, linear / np.where(sizes > 0, sizes, 1.0)[:, None], m)
    return sparse.csr_array(sparse.hstack([sparse.csr_array(free), scaled_rows(theta, sizes)]))
