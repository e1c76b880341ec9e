"""One direction for a quantity that many coefficients make up, such as an average effect.

The quantity has the loading c on the penalized columns. A direction X theta *leaks* c - G theta: so
much of each column's error enters the estimate. For an average effect the direction is a set of
weights, and a leak is a column's imbalance (Athey, Imbens and Wager, 2018).
"""

from __future__ import annotations

import copy
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg

from ..arrays import Indices, Matrix, Sparse, Vector, squared_norms
from ..solver.lasso import Lasso

# A column of which less than this share is left has nothing of its own.
_NOTHING = 1e-6
# The ridge, over p / m. It is what suits columns that together explain half of a target.
_RIDGE = 2.0
# The odds of the whole step rise by _ODDS for each unit of evidence beyond a doubt. The estimate
# has more doubt than its error, which also allows for a bias that the evidence leaves open.
_ODDS, _DOUBTS = 0.6, np.array([1.25, 0.25])
# The step's own t^2 counts as evidence only beyond this, since acting on its noise costs the most.
_CHANCE = 4.0
# The step adds at most this multiple of a direction's square, and so doubles its length at most.
_MOST_ADDED = 3.0


def _level(lasso: Lasso) -> float:
    """2 log p: the largest t^2 that chance gives among the columns."""
    return float(2 * np.log(max(lasso.p, 2)))


@dataclass(frozen=True)
class Rows:
    """A design's basis on the rows of the data, and how many observations each row stands for.

    A loading that is an average over rows has a sampling error of its own. Its covariance is that
    of ``terms @ readers``, summed over the rows.
    """

    basis: Matrix
    frequencies: Vector
    terms: Matrix | None = None
    readers: Sparse | None = None

    def chance(self, direction: Vector, residuals: Matrix) -> Vector:
        """n times the variance of some columns' leaks, were nothing confounded.

        It is large where a direction and a column lie on the same few rows, as in a small arm, and
        where outliers make the column's mean. Each row of ``residuals`` has the coefficients of
        what is left of one column, and ``direction`` those of the direction.
        """
        used, nobs = np.flatnonzero(direction), self.frequencies.sum()
        squares = (direction[used] @ self.basis[used]) ** 2 / self.frequencies
        used = np.flatnonzero(residuals.any(axis=0))
        variances = (residuals[:, used] @ self.basis[used]) ** 2 @ squares / nobs
        if self.terms is not None and self.readers is not None:
            variances += nobs * np.sum((self.terms @ (self.readers @ residuals.T)) ** 2, axis=0)
        return np.asarray(variances)


class Span:
    """Columns that a direction balances exactly, as a Cholesky factor of G that grows."""

    def __init__(self, lasso: Lasso) -> None:
        self._lasso, self.columns = lasso, list[int]()
        self.factor = np.zeros((0, lasso.p))  # each column's coordinates on an orthonormal basis
        self.own = squared_norms(lasso.rows) / lasso.nobs  # the share of each that lies outside

    def grown(self, column: int) -> Span:
        """This span and one more column, if that adds anything."""
        if self.own[column] <= _NOTHING:
            return self
        row = self._lasso.gram_rows(np.array([column]))[0] - self.factor[:, column] @ self.factor
        row /= np.sqrt(self.own[column])
        span = copy.copy(self)
        span.columns = [*self.columns, column]
        span.factor, span.own = np.vstack([self.factor, row]), self.own - row**2
        return span

    def coordinates(self, linear: Matrix) -> Matrix:
        """Those of the vector whose mean products with the columns are ``linear``."""
        return np.asarray(
            np.linalg.solve(self.factor[:, self.columns].T, linear[self.columns]), float
        )

    def slopes(self, coordinates: Matrix) -> Matrix:
        """The coefficient of every column in the vector, or vectors, with these coordinates."""
        out = np.zeros((self._lasso.p, *coordinates.shape[1:]))
        out[self.columns] = np.linalg.solve(self.factor[:, self.columns], coordinates)
        return out

    def balancing(self, loading: Vector, m: float, rows: Rows | None) -> Span:
        """This span and, one by one, each column whose leak exceeds chance.

        For a treatment that is forward selection of its predictors, while t^2 exceeds 2 log p. The
        ``loading`` has the unpenalized part too. With the data's ``rows``, t is robust.
        """
        free, linear = np.split(loading, [len(loading) - self._lasso.p])
        span, level = self, _level(self._lasso)
        while (left := m - len(span.columns)) > m / 2:
            coordinates = span.coordinates(linear)
            square = free @ free + coordinates @ coordinates
            added = (linear - coordinates @ span.factor) ** 2
            added /= np.where(span.own > _NOTHING, span.own, np.inf)
            passing = np.flatnonzero(left * added > level * (square + added))
            if rows is not None and square and len(passing):
                direction = np.append(free, span.slopes(coordinates))
                left_over = np.zeros((len(passing), len(loading)))
                left_over[:, len(free) :] = -span.slopes(span.factor[:, passing]).T
                left_over[np.arange(len(passing)), len(free) + passing] = 1.0
                chance = rows.chance(direction, left_over) / (square * span.own[passing])
                added[passing] /= chance.clip(1.0)
                passing = passing[left * added[passing] > level * (square + added[passing])]
            if not len(passing):
                break
            span = span.grown(int(passing[added[passing].argmax()]))
        return span


@dataclass(frozen=True)
class Balance:
    """A direction, as coefficients of the penalized columns."""

    columns: Indices  # that clearly matter, to the outcome or to the quantity
    exact: Vector  # balances those
    step: Vector  # removes the bias that many small effects of the others would leave
    share: float  # of that step which the data call for
    variance_share: float  # of the step's variance, which the error should have
    degrees: float  # of freedom that the direction spends


class Balancer:
    """Directions beside an outcome y, on which the ``held`` columns clearly have an effect.

    ``moments`` is X'y / n and ``square`` is y'y / n, with m degrees of freedom.
    """

    def __init__(
        self, lasso: Lasso, m: float, held: Indices, moments: Vector, square: float
    ) -> None:
        self._lasso, self._m, self._moments = lasso, m, moments
        self.held = Span(lasso)
        for column in held.tolist():
            self.held = self.held.grown(column)
        fitted = self.held.coordinates(moments)
        self._unfitted = moments - fitted @ self.held.factor
        self._left = max(m - len(fitted), 1.0)
        self._variance = max(square - float(fitted @ fitted), _NOTHING**2 * square) / self._left

    @cached_property
    def _ridge(self) -> _Ridge:
        rows, held = self._lasso.rows, self.held
        rest = rows - held.factor.T @ held.coordinates(rows)
        return _Ridge(rest / np.sqrt(self._lasso.nobs), _RIDGE * len(rows) / self._left)

    @cached_property
    def _density(self) -> float:
        """That many columns each predict a little of the outcome: standard normal if none does.

        It is the score test of Goeman, van de Geer and van Houwelingen (2006), on columns that the
        ridge has whitened, so that strong factors do not drown the rest.
        """
        ridge = self._ridge
        excess = self._unfitted @ ridge.solve(self._unfitted) / self._variance - ridge.trace
        spread = 2 * (ridge.squared_trace - ridge.trace**2 / self._left)
        return float(excess / np.sqrt(max(spread, _NOTHING)))

    def balance(self, loading: Vector, rows: Rows | None) -> Balance:
        """The direction for a loading on the whole basis.

        The step is a ridge regression on the leaks, stretched until what it leaves is orthogonal
        to it. That is unbiased where small effects line up with the leaks, as confounders' do, but
        it costs variance. So its share is s / (1 + s), where s grows with the evidence of small
        effects, and with the step's own t statistic where that is large.
        """
        lasso, span = self._lasso, self.held.balancing(loading, self._m, rows)
        free, linear = np.split(loading, [len(loading) - lasso.p])
        coordinates = span.coordinates(linear)
        exact, leaks = span.slopes(coordinates), linear - coordinates @ span.factor
        square, count = free @ free + coordinates @ coordinates, len(span.columns)
        columns = np.array(span.columns, dtype=np.int64)
        if leaks @ leaks <= _NOTHING**2 * square:
            return Balance(columns, exact, 0 * exact, 0.0, 0.0, count)
        # A larger leak is that of a few outlying rows, and would take the whole step for itself.
        most = np.sqrt(_level(lasso) * square * span.own.clip(0) / max(self._m - count, 1.0))
        leaks = leaks.clip(-most, most)
        step = self._ridge.solve(leaks)
        step -= span.slopes(span.factor @ step)
        move = step @ lasso.rows
        size = move @ move / lasso.nobs
        if size <= _NOTHING**2 * (step @ step):  # the leaks are those of exact relations
            return Balance(columns, exact, 0 * exact, 0.0, 0.0, count)
        own = (step @ self._moments) ** 2 / (size * self._variance)
        odds = _ODDS * (self._density + max(float(own) - _CHANCE, 0.0) / 2 - _DOUBTS).clip(0)
        stretch = min(float(leaks @ step / size), float(np.sqrt(_MOST_ADDED * square / size)))
        share, variance_share = (odds / (1 + odds)).tolist()
        spent = min(share * stretch * self._ridge.trace, len(leaks) - count)
        return Balance(columns, exact, stretch * step, share, variance_share, count + spent)


class _Ridge:
    """(RR' + ridge)^-1, through the smaller of RR' and R'R; and the traces of its smoother."""

    def __init__(self, rows: Matrix, ridge: float) -> None:
        self._wide = rows if len(rows) > rows.shape[1] else None
        gram = rows @ rows.T if self._wide is None else rows.T @ rows
        gram[np.diag_indices_from(gram)] += ridge
        self._ridge, self._inverse = ridge, linalg.inv(gram, overwrite_a=True, check_finite=False)
        first = ridge * np.trace(self._inverse)
        self.trace = float(len(gram) - first)
        self.squared_trace = self.trace - first + ridge**2 * squared_norms(self._inverse).sum()

    def solve(self, linear: Vector) -> Vector:
        if self._wide is None:
            return np.asarray(self._inverse @ linear)
        return (linear - self._wide @ (self._inverse @ (linear @ self._wide))) / self._ridge
