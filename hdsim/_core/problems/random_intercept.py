"""Generalized least squares, where the rows of a group share a part of their error."""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from scipy import optimize

from ..arrays import Indices, Matrix, Vector, blocks, indicator, some_rows
from ..covariances.covariance import Covariance, Information, OwnFit
from ..covariances.variance import SummedScores
from ..design.groups import Decorrelating, Groups
from ..inference.second_variance import SecondVariance
from ..sample import Sample
from .exchangeable import correlation_of, exchangeable_factor, observations
from .gaussian import Gaussian
from .problem import Problem

# A group's variance is sought up to this multiple of that of its rows' mean error.
_LARGEST = 1e10
_PRECISION = 1e-10
_MOST_STEPS = 100
_BLOCK_ROWS = 2048


def _weighted_groups(sample: Sample) -> Groups:
    return Groups.of(sample, sample.trials)


class _SupportFits:
    """Generalized least squares on each of some supports, at any ratio of the two variances."""

    def __init__(self, sample: Sample, groups: Groups, supports: list[Indices]) -> None:
        q, used = sample.q, np.unique(np.concatenate(supports))
        columns = some_rows(sample.columns, np.r_[:q, q + used])
        y = sample.y - sample.offset
        self._parts = columns, y - sample.intercept * y.mean(), np.sqrt(sample.weights)
        self.sizes = np.array([q + len(each) for each in supports])
        # Each support's places among the rows. Spare ones point at the outcome, and are blanked.
        self._held = np.arange(self.sizes.max()) < self.sizes[:, None]
        self._places = np.full(self._held.shape, -1)
        self._places[self._held] = np.concatenate(
            [np.r_[:q, q + used.searchsorted(each)] for each in supports]
        )
        means, self._within = _split(*self._parts, groups)
        # Many groups of one size are summed once, and not at every ratio.
        distinct, counts = np.unique(groups.sizes, return_counts=True)
        parts = {size: means[:, groups.sizes == size] for size in distinct[counts > len(means)]}
        self._common = {size: part @ part.T for size, part in parts.items()}
        others = ~np.isin(groups.sizes, list(parts))
        self._others = means[:, others], groups.sizes[others]

    def between(self, ratio: float, power: int) -> Matrix:
        """The cross-products of the groups' means; or with a power of 2, less their derivative."""

        def weight(size: Vector) -> Vector:
            return size ** (power - 1) / (1 + ratio * size) ** power

        means, sizes = self._others
        summed = (weight(size) * products for size, products in self._common.items())
        return sum(summed, (means * weight(sizes)) @ means.T)

    def residuals(self, ratio: float) -> Matrix:
        """Each support's weighted residuals."""
        (columns, y, root), weights = self._parts, self.at(ratio)[2]
        return (weights[:, :-1] @ columns + y) * root

    def blocks(self, gram: Matrix) -> Matrix:
        """Each support's part of some cross-products."""
        at, held = self._places, self._held
        return gram[at[:, :, None], at[:, None, :]] * (held[:, :, None] & held[:, None, :])

    def at(self, ratio: float) -> tuple[Matrix, Matrix, Matrix]:
        """The cross-products; each support's inverse; and its residuals, as weights on the rows."""
        gram, held = self._within + self.between(ratio, 1), self._held
        inverses = np.linalg.inv(self.blocks(gram) + np.eye(held.shape[1]) * ~held[:, None])
        slopes = np.einsum("sij,sj->si", inverses, gram[self._places, -1] * held)
        weights = np.zeros((len(held), len(gram)))
        np.put_along_axis(weights, self._places, -slopes, axis=1)
        weights[:, -1] = 1.0
        return gram, np.asarray(inverses, float), weights


def _split(columns: Matrix, y: Vector, root: Vector, groups: Groups) -> tuple[Matrix, Matrix]:
    """The weighted columns' and outcome's parts along the groups; and the rest's cross-products."""
    axes = indicator(groups.codes, groups.directions * root)
    means = np.array([axes @ row for row in (*columns, y)])
    within = np.zeros((len(means), len(means)))
    for part in blocks(len(y), _BLOCK_ROWS):
        rest = np.vstack([columns[:, part], y[part]]) * root[part]
        rest -= means[:, groups.codes[part]] * groups.directions[part]
        within += rest @ rest.T
    return means, within


class _Decorrelated(Gaussian):
    """Least squares on rows from which the ``metric`` takes the correlation."""

    @abstractmethod
    def metric(self, sample: Sample) -> Decorrelating: ...

    def losses(self, sample: Sample, eta: Vector) -> Vector:
        return 0.5 * self.metric(sample).times(eta - sample.y) ** 2

    def gradients(self, sample: Sample, eta: Vector) -> Vector:
        return self.metric(sample).hessian_times(eta - sample.y)

    def hessian_factor(self, sample: Sample, etas: Matrix, kind: Information) -> Decorrelating:
        return self.metric(sample)

    def newton_factor(self, sample: Sample, eta: Vector) -> Decorrelating:
        return self.metric(sample)

    def pearson(self, sample: Sample, eta: Vector, residuals: Vector) -> float:
        return float(residuals @ residuals)


@dataclass(frozen=True)
class RandomIntercept(_Decorrelated):
    """A linear model in which each group has a normal effect of its own."""

    ratio: float = 0.0  # of that effect's variance to a row's own

    def metric(self, sample: Sample) -> Decorrelating:
        return Decorrelating(np.sqrt(sample.weights), sample.derived(_weighted_groups), self.ratio)

    def beside_supports(self, sample: Sample, supports: list[Indices]) -> Problem:
        """The ratio that maximizes the mean of the supports' restricted likelihoods (REML)."""
        groups = sample.derived(_weighted_groups)
        fits, typical = _SupportFits(sample, groups, supports), float(groups.sizes.mean())
        surveyed = groups.sums(sample.weights)

        @cache
        def score(log_inflation: float) -> float:
            ratio = np.expm1(log_inflation) / typical
            (gram, inverses, weights), falls = fits.at(ratio), fits.between(ratio, 2)
            squares, saved = (np.sum(weights @ each * weights, axis=1) for each in (gram, falls))
            gains = (sample.nobs - fits.sizes) * saved / squares.clip(np.finfo(float).tiny)
            gains += np.sum(inverses * fits.blocks(falls), axis=(1, 2))
            return float(gains.mean() / np.sum(surveyed / (1 + ratio * groups.sizes)) - 1)

        if score(0.0) <= _PRECISION:
            return replace(self, ratio=0.0)
        low, high = 0.0, 2.0
        while score(high) > 0:
            if high > np.log(_LARGEST):
                return replace(self, ratio=_LARGEST / typical)
            low, high = high, high + 2
        found = optimize.brentq(score, low, high, xtol=_PRECISION)
        return replace(self, ratio=float(np.expm1(found)) / typical)

    def dependence(self, sample: Sample, covariance: Covariance) -> Covariance:
        return covariance.keeping_together(sample.derived(_weighted_groups).codes)

    def second_variance(self, sample: Sample, own_fit: OwnFit, m: float) -> SecondVariance:
        groups = sample.derived(_weighted_groups)
        slopes = groups.sizes / (1 + self.ratio * groups.sizes)
        left = 1 - groups.axes @ own_fit(groups.directions, groups.codes)
        along = SummedScores(
            residuals=groups.directions * np.sqrt(slopes)[groups.codes],
            windows=indicator(groups.codes),
            subtracted=None,
            shares=np.zeros(len(sample.y)),
            row_scale=np.ones(len(sample.y)),
        )
        return SecondVariance.of(along, slopes, left.clip(0), m)

    def ancillary(self, sample: Sample, eta: Vector) -> dict[str, Vector]:
        """The ratio, and the best linear prediction of the effect of each label that has rows."""
        labels, codes = np.unique(sample.marks["groups"], return_inverse=True)
        sums, sizes = (np.bincount(codes, sample.trials * each) for each in (sample.y - eta, 1.0))
        return {
            "ratio": np.array([self.ratio]),
            "groups": labels,
            "random_effects": self.ratio * sums / (1 + self.ratio * sizes),
        }


@dataclass(frozen=True)
class LinearExchangeable(_Decorrelated):
    """A linear model with an exchangeable working correlation, which is estimated by moments."""

    correlation: float = 0.0

    def metric(self, sample: Sample) -> Decorrelating:
        return exchangeable_factor(sample, np.sqrt(sample.weights), self.correlation)

    def beside_supports(self, sample: Sample, supports: list[Indices]) -> Problem:
        fits = _SupportFits(sample, sample.derived(observations), supports)
        found = self.correlation
        for _ in range(_MOST_STEPS):
            residuals = fits.residuals(found / (1 - found))
            before, found = found, correlation_of(sample, residuals, float(fits.sizes.mean()))
            if abs(found - before) < _PRECISION:
                break
        return replace(self, correlation=found)

    def pearson(self, sample: Sample, eta: Vector, residuals: Vector) -> float:
        return float(sample.weights @ (sample.y - eta) ** 2)

    def ancillary(self, sample: Sample, eta: Vector) -> dict[str, Vector]:
        return {"correlation": np.array([self.correlation])}
