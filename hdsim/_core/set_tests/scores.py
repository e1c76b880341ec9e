"""Directions for a set of columns that are taken against the columns outside it alone."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from ..arrays import (
    TOLERANCE,
    Indices,
    Matrix,
    Sparse,
    Vector,
    padded,
    scaled_rows,
    squared_norms,
    stacked,
    unit_rows,
)
from ..inference.bootstrap import Bootstrap
from ..inference.estimates import Estimates
from ..inference.scores import LinearEstimates
from ..lasso.penalty import universal_penalty
from ..method.debiaser import Debiaser
from ..solver.lasso import Lasso, Solutions
from ..solver.parallel import Runner
from ..solver.status import SOLVED

# Rounds of the scaled lasso. Its penalty falls towards a fixed point, and need not reach it.
_ROUNDS = 4
# The noise in the scores is judged from so many columns.
_SAMPLED = 200


def _barring(lasso: Lasso, members: Indices) -> Vector:
    weights = np.ones(lasso.p)
    weights[members] = np.inf
    return weights


def scaled_lassos(lasso: Lasso, members: Indices, vectors: Matrix, m: float) -> Solutions:
    """The scaled lasso of each of the ``vectors`` on the columns that are no ``members``."""
    linear = lasso.linear_terms(vectors)
    weights = _barring(lasso, members)
    level = universal_penalty(lasso.p - len(members), m)
    found = lasso.blank(len(vectors))
    sizes = np.sqrt(squared_norms(vectors) / lasso.nobs)
    floors = np.maximum(1e-3 * sizes, np.finfo(float).tiny)
    best = lasso.blank(len(vectors))
    for _ in range(_ROUNDS):
        penalties = level * np.maximum(sizes, floors)
        lasso.attempt(linear, penalties, weights=weights, start=found, limit=int(m // 2))
        solved = found.status == SOLVED
        best.put(solved, found.take(solved))
        found = best.take(np.arange(len(vectors)))
        sizes = np.sqrt(squared_norms(vectors - best.combine(lasso.rows)) / lasso.nobs)
    return best


def outside_support(
    lasso: Lasso, members: Indices, moments: Vector, noise: float, m: float
) -> Indices:
    """What the lasso selects without the ``members``, for an outcome with these X'y / n."""
    penalty = noise * universal_penalty(lasso.p - len(members), m)
    weights = _barring(lasso, members)
    while True:
        found = lasso.attempt(moments[None], penalty, weights=weights, limit=int(m // 2))
        if found.status[0] == SOLVED:
            return np.sort(found.active())
        penalty *= 1.5


def _component(lasso: Lasso, members: Indices) -> Sparse:
    """The coefficients of some columns' first principal component."""
    rows = lasso.rows[members]
    if len(members) <= lasso.n:
        loadings = np.linalg.eigh(rows @ rows.T)[1][:, -1]
    else:
        loadings = rows @ np.linalg.eigh(rows.T @ rows)[1][:, -1]
    loadings *= np.sign(loadings[np.abs(loadings).round(9).argmax()]) / np.linalg.norm(loadings)
    return sparse.csr_array(loadings[None]) @ unit_rows(members, lasso.p)


def outside_directions(
    lasso: Lasso, members: Indices, start: Sparse, support: Indices | None, m: float
) -> Sparse:
    """What is left of combinations of the ``members`` beside the other columns.

    The outcome's ``support`` among those is taken out exactly, and the rest by a lasso. A support
    of None is all of them. A combination that they reproduce gives a row of zeros.
    """
    vectors, theta = start @ lasso.rows, start
    if support is None:
        inverse = lasso.unpenalized(unit_rows(members, lasso.p).toarray())
        return sparse.csr_array(start[:, members] @ np.linalg.solve(inverse[:, members], inverse))
    if len(members) < lasso.p:
        theta = start - scaled_lassos(lasso, members, vectors, m).matrix(lasso.p)
    if len(support):
        cross = theta @ lasso.gram_rows(support).T
        inside = cross @ np.linalg.pinv(lasso.gram_block(support), hermitian=True)
        theta = theta - sparse.csr_array(inside) @ unit_rows(support, lasso.p)
    left = squared_norms(theta @ lasso.rows) > TOLERANCE**2 * squared_norms(vectors)
    return scaled_rows(sparse.csr_array(theta), left.astype(float))


class SetDirections:
    """Score statistics of a fit's sets of columns, for the hypothesis that a set does nothing."""

    def __init__(self, lasso: Lasso, debiaser: Debiaser, bootstrap: Bootstrap, exact: bool) -> None:
        self.lasso = lasso
        self.bootstrap = bootstrap
        self.m = debiaser.m
        self.exact = exact  # whether all other columns are taken out whole, as without a lasso
        self.moments = debiaser.correction.outcome_moments(lasso) if lasso.p else np.zeros(0)
        some = lasso.rows[:: lasso.p // _SAMPLED + 1]
        variances = self.bootstrap.variance.variances(some)[0] if lasso.p else np.ones(1)
        self.noise = float(np.sqrt(np.median(variances) / lasso.nobs))

    def __call__(self, members: Indices, equations: int) -> Sparse:
        """A direction for each member, and then for their principal component in each equation."""
        lasso, support = self.lasso, None
        if not len(members):
            return sparse.csr_array((0, lasso.p))
        if not self.exact:
            support = outside_support(lasso, members, self.moments, self.noise, self.m)
        shared = [
            _component(lasso, members[k::equations])
            for k in range(equations * (len(members) > equations))
        ]
        start = stacked([unit_rows(members, lasso.p), *shared])
        return outside_directions(lasso, members, start, support, self.m)

    def estimates(self, theta: Sparse, df: float, runner: Runner) -> Estimates:
        """The outcome along these directions."""
        q = self.bootstrap.basis.shape[0] - self.lasso.p
        linear = LinearEstimates.of(theta @ self.moments, padded(theta, q))
        return self.bootstrap.estimates(linear, df, runner)
