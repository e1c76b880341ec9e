"""Ordered logit and probit, with the thresholds profiled out."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import linalg, sparse, special

from ..arrays import Indices, Matrix, Sparse, Vector, totals, unit_rows
from ..covariances.covariance import Covariance, Information
from ..design.factor import HessianFactor
from ..sample import Sample
from .families import chances_of_separation, few_events
from .problem import Parameterization
from .profiled import Profiled, ProfileLikelihood

_MOST_STEPS = 100
# Up to so many thresholds, a dense product is faster than a sparse one.
_FEW_CLASSES = 12
# Newton's method squares its error, so a step this small leaves only rounding.
_LAST_STEP = 1e-6
# Stands for the thresholds beyond the first and the last class.
_FAR = 1e4


def _ranks(sample: Sample) -> Indices:
    """Each row's class among those that occur."""
    return np.unique(sample.y, return_inverse=True)[1]


def _best_thresholds(sample: Sample) -> dict[tuple[bool, int], Vector]:
    return {}


class _Likelihood:
    """-log(F(upper) - F(lower)) in each row, with its derivatives in both limits."""

    def __init__(self, probit: bool, sample: Sample, eta: Vector, thresholds: Vector) -> None:
        self.ranks, self.thresholds = sample.derived(_ranks), thresholds
        cuts = np.concatenate([[eta.min() - _FAR], thresholds, [eta.max() + _FAR]])
        limits = np.array([cuts[self.ranks + 1], cuts[self.ranks]]) - eta
        log_cdf = special.log_ndtr if probit else special.log_expit
        high, low = log_cdf(np.where(limits.sum(axis=0) > 0, -limits[::-1], limits))
        logs = high + np.log(np.maximum(-np.expm1(low - high), 1e-300))
        if probit:
            density, slope = -0.5 * (limits**2 + np.log(2 * np.pi)), -limits
        else:
            density = 2 * special.log_expit(limits) - limits
            slope = -np.tanh(limits / 2)
        first = np.exp(density - logs) * [[-1.0], [1.0]]
        self.losses = -sample.weights * logs
        self.first = sample.weights * first
        self.second = self.first * (first + slope)
        self.cross = self.first[0] * first[1]

    def _summed(self, upper: Vector, lower: Vector) -> Vector:
        return np.asarray(
            np.bincount(self.ranks, upper)[:-1] + np.bincount(self.ranks, lower)[1:], float
        )

    @cached_property
    def _factor(self) -> tuple[Vector, Vector]:
        diagonal = self._summed(*self.second) * (1 + 1e-12) + 1e-300
        beside = np.bincount(self.ranks, self.cross)[1:]
        return linalg.lapack.dpttrf(np.append(diagonal, 1.0), beside)[:2]  # LAPACK needs two rows

    def solve(self, right: Matrix) -> Matrix:
        """``right`` times the inverse of the thresholds' Hessian, which is tridiagonal."""
        rows = np.zeros((right.size // right.shape[-1], right.shape[-1] + 1))
        rows[:, :-1] = right
        return np.reshape(linalg.lapack.dpttrs(*self._factor, rows.T)[0][:-1].T, right.shape)

    def step(self) -> Vector:
        """Newton's step for the thresholds."""
        return -self.solve(self._summed(*self.first))

    def by_threshold(self, values: Matrix) -> Sparse:
        """Values for each row's upper and lower limit, with a column for each threshold."""
        width = len(self.thresholds) + 2
        upper = unit_rows(self.ranks + 1, width, values[0])
        lower = unit_rows(self.ranks, width, values[1])
        return sparse.csr_array((upper + lower)[:, 1:-1])


@dataclass(frozen=True)
class Ordered(ProfileLikelihood):
    """P(y <= k) = F(threshold_k - eta). Its standard errors use the observed Hessian."""

    probit: bool

    def parameterized(self, sample: Sample, covariance: Covariance) -> Parameterization:
        count = int(sample.derived(_ranks).max())
        return replace(super().parameterized(sample, covariance), counted=count)

    def cdf(self, limits: Matrix) -> Matrix:
        """The distribution function of the latent error."""
        return np.asarray(special.ndtr(limits) if self.probit else special.expit(limits))

    def _at(self, sample: Sample, eta: Vector) -> _Likelihood:
        """The likelihood at the best thresholds for this predictor, which is often asked again."""
        known = sample.derived(_best_thresholds)
        key = (self.probit, hash(eta.tobytes()))
        if key in known:
            return _Likelihood(self.probit, sample, eta, known[key])
        shares = np.cumsum(np.bincount(sample.derived(_ranks), sample.weights))
        shares = shares[:-1] / shares[-1]
        noise = 1.0 if self.probit else np.pi**2 / 3
        start = (special.ndtri if self.probit else special.logit)(shares)
        start = eta.mean() + start * np.sqrt(1 + eta.var() / noise)
        at = _Likelihood(self.probit, sample, eta, start)
        for _ in range(_MOST_STEPS):
            step = np.clip(at.step(), -_FAR, _FAR)
            last = np.abs(step).max(initial=0.0) < _LAST_STEP
            before = at.losses.sum()
            for share in 0.5 ** np.arange(60):
                if np.all(np.diff(trial := at.thresholds + share * step) > 0):
                    found = _Likelihood(self.probit, sample, eta, trial)
                    if found.losses.sum() <= before + 1e-12 * (1 + before):
                        at = found
                        break
            if last or (before - at.losses.sum() < 1e-14 and np.abs(step).max() > 1e-3):
                break  # in the second case, neighbouring classes are separated
        known[key] = at.thresholds
        return at

    def losses(self, sample: Sample, eta: Vector) -> Vector:
        return self._at(sample, eta).losses

    def gradients(self, sample: Sample, eta: Vector) -> Vector:
        return np.asarray(-self._at(sample, eta).first.sum(axis=0))

    def hessian_factor(self, sample: Sample, etas: Matrix, kind: Information) -> HessianFactor:
        at, *others = (self._at(sample, eta) for eta in etas)
        at.second = np.mean([each.second for each in (at, *others)], axis=0)
        at.cross = np.mean([each.cross for each in (at, *others)], axis=0)
        mixed = at.by_threshold(at.second + at.cross)
        transposed = sparse.csr_array(mixed.T)
        if len(at.thresholds) <= _FEW_CLASSES:
            mixed = mixed.toarray()
            transposed = transposed.toarray()
        return Profiled(
            (at.second + at.cross).sum(axis=0),
            lambda rows: totals(mixed, at.solve(totals(transposed, rows))),
            np.zeros(len(sample.y), dtype=np.int64),
        )

    def column_scores(self, sample: Sample, eta: Vector) -> Callable[[Matrix], Matrix]:
        at = self._at(sample, eta)
        mixed = at.by_threshold(at.second + at.cross).T
        own = at.by_threshold(at.first)
        return lambda rows: rows * at.first.sum(axis=0) - totals(own, at.solve(totals(mixed, rows)))

    def ancillary(self, sample: Sample, eta: Vector) -> dict[str, Vector]:
        return {"thresholds": self._at(sample, eta - eta.mean()).thresholds + eta.mean()}

    def informative(self, sample: Sample) -> float:
        counts = np.bincount(sample.derived(_ranks), sample.trials)
        return float(counts.sum() - counts.max())

    def separates(self, sample: Sample, eta: Vector) -> bool:
        return bool(np.all(np.diff(sample.y[np.lexsort((-sample.y, eta))]) >= 0))

    def separation_chances(self, sample: Sample) -> Vector:
        y = sample.y
        return chances_of_separation(sample.columns, y < y.max(), y > y.min())

    def diagnose(self, sample: Sample, overdispersion: float, df: float) -> list[str]:
        return few_events(self.informative(sample), sample.nobs, "rows outside its largest class")
