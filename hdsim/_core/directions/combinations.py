"""Directions for combinations of many coefficients, which results find when they are asked."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy import sparse

from ..arrays import Matrix, Sparse, scaled_rows
from ..design.design import Design
from ..solver.lasso import Lasso
from .bounded import bounded_solutions, default_bound, room_of


class Search(Protocol):
    """A way to find the direction of a combination of the penalized coefficients."""

    @classmethod
    def on(cls, design: Design) -> Search:
        """The search for the working problem that has this design."""
        return cls()

    def __call__(self, lasso: Lasso, linear: Matrix) -> Sparse:
        """For each row c of ``linear``, a theta with G theta near c. No entry of c exceeds 1."""


class LeastSquaresSearch(Search):
    """The exact direction G^-1 c, for a fit without a lasso."""

    def __call__(self, lasso: Lasso, linear: Matrix) -> Sparse:
        return sparse.csr_array(lasso.unpenalized(linear))


@dataclass(frozen=True)
class BoundedSearch(Search):
    """The shortest direction whose bias factors are bounded as the default's coefficients' are."""

    room: float
    m: float

    @classmethod
    def on(cls, design: Design) -> Search:
        return cls(room_of(design), design.m)

    def __call__(self, lasso: Lasso, linear: Matrix) -> Sparse:
        found, _ = bounded_solutions(lasso, linear, default_bound(lasso.p, self.room, self.m))
        return found.matrix(lasso.p)


def dense_directions(lasso: Lasso, loadings: Matrix, search: Search) -> Sparse:
    """Directions for combinations that have these loadings on the whole basis."""
    q = loadings.shape[1] - lasso.p
    free, linear = loadings[:, :q], loadings[:, q:]
    sizes = np.maximum(np.linalg.norm(free, axis=1), np.abs(linear).max(axis=1, initial=0.0))
    theta = search(lasso, linear / np.where(sizes > 0, sizes, 1.0)[:, None])
    return sparse.csr_array(sparse.hstack([sparse.csr_array(free), scaled_rows(theta, sizes)]))
