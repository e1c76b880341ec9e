"""The scores of pairs, which are products of their nodes' residuals, and their sandwiches."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Indices, Matrix, Vector, blocks, squared_norms
from ..covariances.covariance import Covariance
from ..covariances.small_sample import raised
from ..covariances.variance import SummedScores, Variance
from ..solver.parallel import Runner

# Scores are made so many at a time, which stay in the cache; and so many pairs are a block of work.
_CELLS, _PAIRS = 2**15, 2**14
# A trait that varies less than this over the pairs gets no slope.
_FLAT = 1e-9


def at_unit_size(rows: Matrix) -> Matrix:
    """Rows at a mean square of one."""
    return rows / np.sqrt(squared_norms(rows) / rows.shape[1])[:, None]


def plain_variance(covariance: Covariance) -> Variance:
    """A covariance's sandwich of any scores, whose degrees of freedom are counted elsewhere."""
    ones = np.ones(len(covariance.units))
    return covariance.variance(ones, ones, 1.0, len(ones))


def pairs_at_once(residuals: Matrix) -> int:
    """How many pairs' scores make a temporary that stays in the cache."""
    return max(_CELLS // int(residuals.shape[1]), 4)


def pair_scores(residuals: Matrix, first: Indices, second: Indices) -> tuple[Matrix, Vector]:
    """Each row's influence on Fisher's z of each pair; and the correlation of their residuals.

    For normal rows the scores have a variance of one.
    """
    left, right = residuals[first], residuals[second]
    products = left * right
    correlations = products.mean(axis=1)
    left *= left
    left += np.square(right, out=right)
    left *= correlations[:, None] / 2
    left -= products
    left /= np.maximum(1 - correlations**2, np.finfo(float).eps)[:, None]
    return left, correlations


def _sandwiches(shared: tuple[Matrix, Variance], ends: Indices) -> Matrix:
    """For some pairs: the net and the added variance, the squared correlation, and 1 / df."""
    residuals, variance = shared
    n, out = residuals.shape[1], np.empty((4, ends.shape[1]))
    for block in blocks(ends.shape[1], pairs_at_once(residuals)):
        scores, correlations = pair_scores(residuals, *ends[:, block])
        squares = variance.factor(scores) ** 2
        added = np.maximum(squares.sum(axis=1), np.finfo(float).eps)
        net = added - squared_norms(variance.excess(scores))
        out[:, block] = net / n, added / n, correlations**2, squared_norms(squares) / added**2 / 2
    return out


def _all_sandwiches(residuals: Matrix, variance: Variance, ends: Indices, runner: Runner) -> Matrix:
    work = [ends[:, block] for block in blocks(ends.shape[1], _PAIRS)]
    return np.hstack(list(runner.map(_sandwiches, (residuals, variance), work, "Sandwiches")))


def _untruncated(residuals: Matrix, longer: Covariance, ends: Indices, runner: Runner) -> float:
    """The pairs' mean sandwich over ``longer`` lags, with what their centring takes put back."""
    variance, n = plain_variance(longer), residuals.shape[1]
    assert isinstance(variance, SummedScores)
    centred = replace(variance, shares=np.zeros(n)).net_variances(np.ones((1, n)))[0][0] / n**2
    return float(
        _all_sandwiches(residuals, variance, ends, runner)[0].mean() / max(1 - centred, 0.5)
    )


@dataclass(frozen=True)
class DesignEffects:
    """Each pair's variance over what it would be for independent normal rows."""

    net: Vector  # by its own sandwich
    added: Vector  # the same, without what is counted twice
    pooled: Vector  # by a working model, which all pairs' sandwiches are fitted to
    squares: Vector  # the squared correlation of the pair's residuals
    slope: float  # of the working model in that
    df: float  # of a typical sandwich

    @classmethod
    def of(cls, residuals: Matrix, covariance: Covariance, runner: Runner) -> DesignEffects:
        """From the products of these residuals.

        In the working model, rows are all as heavy in their tails; dependence counts as far as
        both nodes show it; and the squared correlation carries in the noise of their variances.
        The sandwiches' mean is precise, so it is raised to that over lags too long for any one.
        """
        p, n = residuals.shape
        ends = np.array(np.triu_indices(p, 1))
        variance, longer = plain_variance(covariance), covariance.with_longer_lags()
        net, added, squares, noise = _all_sandwiches(residuals, variance, ends, runner)
        net = np.where(net > 0, net, added)
        if longer is not None:
            factor = max(_untruncated(residuals, longer, ends, runner) / net.mean(), 1.0)
            net, added = factor * net, factor * added
        shown = (variance.variances(residuals)[0] / n - 1)[ends].prod(axis=0)
        traits = np.column_stack([shown - shown.mean(), squares - squares.mean()])
        gram = traits.T @ traits + _FLAT * len(net) * np.eye(2)
        most = variance.variances(residuals**2 - 1)[0].mean() / n  # that the variances can add
        slopes = np.linalg.solve(gram, traits.T @ net).clip(0, [np.inf, most])
        pooled = np.maximum(net.mean() + traits @ slopes, 1.0)
        return cls(net, added, pooled, squares, float(slopes[1]), float(1 / noise.mean()))

    @property
    def level(self) -> float:
        """That of a typical pair without a correlation."""
        return max(float(np.mean(self.pooled - self.slope * self.squares)), 1.0)

    def at_least(self, level: float) -> DesignEffects:
        """These, with a working model whose level is no lower than this."""
        return replace(self, pooled=self.pooled + max(level - self.level, 0))

    def applied(
        self, values: Vector, variances: Vector, efficient: float, in_full: bool
    ) -> tuple[Vector, Vector]:
        """The variances of Fisher's z, from those for normal rows; and the part due to its size.

        Directions can make a slope more precise than the ``efficient`` estimate, but not the
        nodes' spreads. Sandwiches are raised to the working model ``in_full``, or else as far as
        t would ask.
        """
        guarded = raised(self.net, self.added, self.pooled, np.array(1.0 if in_full else self.df))
        slopes = self.slope * np.maximum(variances, efficient)
        total = variances * (guarded - self.slope * self.squares) + slopes * self.squares
        at_zero = variances * np.maximum(self.pooled - self.slope * self.squares, 1.0)
        of_size = slopes * np.minimum(self.squares, np.tanh(values) ** 2)
        return total, np.minimum(of_size, total - at_zero).clip(0)
