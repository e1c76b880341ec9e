"""Least squares on each of many supports, and what each support makes of a direction."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..arrays import Indices, Matrix, Sparse, Vector, on_columns, padded, scaled_rows, times
from ..directions.near_copies import near_copies
from ..inference.scatter import kept_draws
from ..solver.lasso import Lasso
from .supports import by_size

# The least share of its own effect that a direction is taken to see. Below it, the coefficient is
# as good as unidentified on that support.
_LEAST_SEEN = 0.1


@dataclass(frozen=True)
class _Batch:
    """Distinct supports of one size."""

    numbers: Indices
    places: Indices  # a row for each, of its members among the used columns
    inverses: Matrix  # of each one's block of G


class SupportFits:
    """The ``supports`` of a lasso's columns, each with the inverse of its Gram matrix.

    Estimates are averaged over all of them. Directions and residuals need no such precision, so
    they come from a few that are evenly spaced, and stay sparse.
    """

    def __init__(self, lasso: Lasso, supports: list[Indices], width: int = 0) -> None:
        """``width`` is the most directions that will be asked about at once."""
        self.lasso = lasso
        self.used = np.unique(np.concatenate(supports))  # the columns that any support holds
        numbers = dict[bytes, int]()
        self.drawn = np.array([numbers.setdefault(s.tobytes(), len(numbers)) for s in supports])
        distinct = [supports[s] for s in np.unique(self.drawn, return_index=True)[1].tolist()]
        kept = self.drawn[kept_draws(len(supports))]
        self.shares = np.bincount(kept, minlength=len(distinct)) / len(kept)  # of those few
        self.shared = np.unique(np.concatenate([distinct[s] for s in kept.tolist()]))
        gram = lasso.gram_block(self.used)
        self._batches = []
        for which, members in by_size(distinct, width):
            at = self.used.searchsorted(members)
            inverses = np.linalg.inv(gram[at[:, :, None], at[:, None, :]]).astype(float, copy=False)
            self._batches.append(_Batch(which, at, inverses))

    def coefficients(self, moments: Matrix) -> Sparse:
        """A row for each draw, over the used columns. ``moments`` has X'y / n for each draw."""
        parts = [(np.zeros(0), np.zeros(0, np.int64), np.zeros(0, np.int64))]
        for batch in self._batches:
            draws, which = np.nonzero(self.drawn[:, None] == batch.numbers)
            at = batch.places[which]
            terms = moments[draws[:, None], self.used[at]]
            values = batch.inverses[which] @ terms[:, :, None]
            parts.append((values.ravel(), draws.repeat(at.shape[1]), at.ravel()))
        values, *places = map(np.concatenate, zip(*parts, strict=True))
        return sparse.csr_array((values, places), (len(self.drawn), len(self.used)))

    def mean_inverse(self) -> Matrix:
        """A on the ``shared`` columns, where XAX' / n is the fits' mean hat matrix."""
        out = np.zeros((len(self.shared),) * 2)
        for batch in self._batches:
            for s in np.flatnonzero(shares := self.shares[batch.numbers]).tolist():
                at = self.shared.searchsorted(self.used[batch.places[s]])
                out[at[:, None], at] += shares[s] * batch.inverses[s]
        return out

    def estimates(
        self,
        moments: Matrix,
        fits: Sparse,
        loadings: Sparse,
        theta: Sparse,
        columns: Indices,
        excess: Vector,
    ) -> tuple[Matrix, Sparse]:
        """Each draw's estimates, and the mean of the directions that give them from the outcome.

        ``moments`` has basis @ y / n for each draw, or one row for all, and ``fits`` their
        coefficients. ``columns`` has each estimate's own column, or -1 where a is taken to be 1.
        The share ``excess`` of each z'y is an overstatement, and is taken off. What overstates z'y
        enlarges its variance by as much, so the direction shrinks by only the root of that factor.

        With P the projection on a support, and o the direction that reads a coefficient off its
        least-squares fit, the direction is o + (I - P)z / a. For a column outside the support
        o = 0, and a = z'x - z'Px. For one inside it, o / o'o is that column less the others, so
        a = z'o / o'o.

        A direction that tells a column from its near-copy is so long that z'Px is mostly noise,
        unless the support holds that copy. Elsewhere a is therefore taken to be 1.
        """
        lasso, k = self.lasso, len(columns)
        q = moments.shape[1] - lasso.p
        free = loadings[:, :q].toarray()
        # A row is a used column in these three, so that taking a support's rows is quick.
        reading = np.ascontiguousarray(loadings[:, q + self.used].T.toarray())
        theta_x = theta[:, q:]
        fitted = times(theta_x, lasso.rows)  # z
        cross = lasso.rows[self.used] @ fitted.T / lasso.nobs
        nodes = np.maximum(columns - q, 0)
        scales = 1.0 / np.where(columns >= q, loadings[np.arange(k), q + nodes].ravel(), np.inf)
        own_gram = lasso.gram_between(self.used, nodes) * scales
        seen = np.einsum("ij,ij->i", fitted, lasso.rows[nodes]) * scales / lasso.nobs
        on_free = theta[:, :q].toarray()
        free_seen = np.sum(on_free * free, axis=1)
        free_size = np.sum(free * free, axis=1)
        beside_none = np.divide(free_seen, free_size, out=seen.copy(), where=free_size > 0)
        gains = np.tile(_gains(beside_none, columns), (len(self.shares), 1))
        on_used = np.zeros_like(cross)
        is_read = reading != 0
        paired, apart, on_copies = self._told_apart(theta_x, fitted, nodes, scales)
        for batch in self._batches:
            at, inverses = batch.places, batch.inverses
            regressions = inverses @ cross[at]
            shares = seen - np.einsum("sak,sak->sk", regressions, own_gram[at])
            some = np.flatnonzero(is_read[at.ravel()].any(axis=0) | (free_size > 0))
            read = reading[at[:, :, None], some]
            own = inverses @ read
            size = free_size[some] + np.einsum("sak,sak->sk", own, read)
            inside = free_seen[some] + np.einsum("sak,sak->sk", regressions[:, :, some], read)
            shares[:, some] = np.divide(inside, size, out=shares[:, some], where=size > 0)
            shares[:, paired] += (apart - on_copies[at].sum(axis=1)) * (1 - shares[:, paired])
            gains[batch.numbers] = gain = _gains(shares, columns)
            for s in np.flatnonzero(weights := self.shares[batch.numbers]).tolist():
                on_used[at[s]] -= weights[s] * gain[s] * regressions[s]
                on_used[at[s, :, None], some] += weights[s] * own[s]
        products = times(theta_x, np.ascontiguousarray(moments[:, q:].T)).T  # z'y / n
        each = fits @ cross
        np.subtract(products, each, out=each)
        each -= excess * (products + moments[:, :q] @ on_free.T)
        each *= gains[self.drawn]
        each += fits @ reading
        each += moments[:, :q] @ free.T
        mean_gains, kept = self.shares @ gains, np.sqrt(1 - excess)
        on_free = free - (mean_gains * (1 - kept))[:, None] * on_free
        on_shared = np.hstack([on_free, on_used[self.used.searchsorted(self.shared)].T])
        directions = padded(scaled_rows(theta_x, mean_gains * kept), q)
        return each.T, directions + on_columns(on_shared, np.r_[:q, q + self.shared], q + lasso.p)

    def _told_apart(
        self, theta: Sparse, fitted: Matrix, nodes: Indices, scales: Vector
    ) -> tuple[Indices, Vector, Matrix]:
        """The directions that do not see a near-copy, and how fully: in all, and by used column."""
        lasso, own = self.lasso, np.flatnonzero((scales != 0) & (np.diff(theta.indptr) > 0))
        rows, copies, shares = near_copies(lasso, nodes[own], theta[own])
        rows = own[rows]
        leaks = np.einsum("ij,ij->i", fitted[rows], lasso.rows[copies]) / lasso.nobs
        shares *= np.maximum(1 - 2 * np.abs(leaks * scales[rows]), 0.0)
        paired, places = np.unique(rows, return_inverse=True)
        weights = sparse.csr_array((shares, (copies, places)), (lasso.p, len(paired)))
        return paired, weights.sum(axis=0), weights[self.used].toarray()


def _gains(shares: Vector, columns: Indices) -> Vector:
    return np.where(columns >= 0, 1.0 / np.maximum(shares, _LEAST_SEEN), 1.0)
