"""Ordered logit and probit, with the thresholds profiled out."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import linalg, sparse, special

from ..arrays import Indices, Matrix, Sparse, Vector, cached_blocks, indicator, totals, unit_rows
from ..covariances.covariance import Covariance, Information
from ..design.factor import HessianFactor
from ..sample import Sample
from .families import chances_of_separation, few_events
from .problem import Parameterization, Problem
from .profiled import Profiled, ProfileLikelihood

_MOST_STEPS = 100
# Up to so many thresholds, a dense product is faster than a sparse one.
_FEW_CLASSES = 12
# Newton's method squares its error, so a step this small leaves only rounding.
_LAST_STEP = 1e-6
# Stands for the thresholds beyond the first and the last class.
_FAR = 1e4
# A difference of chances that is smaller than this is mostly rounding.
_UNLIKELY = 1e-12


def _ranks(sample: Sample) -> Indices:
    """Each row's class among those that occur."""
    return np.unique(sample.y, return_inverse=True)[1]


def _best_thresholds(sample: Sample) -> dict[tuple[bool, int, int], Matrix]:
    return {}


def _classes(sample: Sample) -> Sparse:
    return indicator(sample.derived(_ranks))


def _log_density(probit: bool, limits: Matrix) -> Matrix:
    if probit:
        return np.asarray(-0.5 * (limits**2 + np.log(2 * np.pi)))
    return np.asarray(2 * special.log_expit(limits) - limits)


class _Likelihood:
    """-log(F(upper) - F(lower)) in each row, with its derivatives in both limits.

    There may be many rows of predictors, each with a row of thresholds.
    """

    def __init__(self, probit: bool, sample: Sample, eta: Matrix, thresholds: Matrix) -> None:
        self.ranks, self.classes = sample.derived(_ranks), sample.derived(_classes)
        self.thresholds = thresholds
        ends = eta.min(axis=-1, keepdims=True) - _FAR, eta.max(axis=-1, keepdims=True) + _FAR
        cuts = np.concatenate([ends[0], thresholds, ends[1]], axis=-1)
        limits = np.array([cuts[..., self.ranks + 1], cuts[..., self.ranks]]) - eta
        log_cdf = special.log_ndtr if probit else special.log_expit
        high, low = log_cdf(np.where(limits.sum(axis=0) > 0, -limits[::-1], limits))
        logs = high + np.log(np.maximum(-np.expm1(low - high), 1e-300))
        slope = -limits if probit else -np.tanh(limits / 2)
        first = np.exp(_log_density(probit, limits) - logs)
        first[0] *= -1.0
        self.losses = -sample.weights * logs
        self.first = sample.weights * first
        self.second = self.first * (first + slope)
        self.cross = self.first[0] * first[1]

    def _summed(self, upper: Matrix, lower: Matrix) -> Matrix:
        return totals(self.classes, upper)[..., :-1] + totals(self.classes, lower)[..., 1:]

    @cached_property
    def _factor(self) -> tuple[Vector, Vector]:
        """Of one long system for all predictors. The last class links no two thresholds."""
        diagonal = self._summed(*self.second) * (1 + 1e-12) + 1e-300
        beside = totals(self.classes, self.cross)[..., 1:].ravel()
        return linalg.lapack.dpttrf(np.append(diagonal, 1.0), beside)[:2]  # LAPACK needs two rows

    def solve(self, right: Matrix) -> Matrix:
        """``right`` times the inverse of the thresholds' Hessian, which is tridiagonal."""
        size = len(self._factor[1])
        rows = np.zeros((right.size // size, size + 1))
        rows[:, :-1] = right.reshape(-1, size)
        return np.reshape(linalg.lapack.dpttrs(*self._factor, rows.T)[0][:-1].T, right.shape)

    def step(self) -> Matrix:
        """Newton's step for the thresholds."""
        return np.clip(-self.solve(self._summed(*self.first)), -_FAR, _FAR)

    def gradients_after(self, step: Matrix) -> Matrix:
        """The derivatives in the predictor, to first order after a step of the thresholds."""
        moves = np.pad(step, [(0, 0), (1, 1)])
        moves = np.array([moves[:, self.ranks + 1], moves[:, self.ranks]])
        return np.asarray(-np.sum(self.first + (self.second + self.cross) * moves, axis=0))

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

    def calibrated(self) -> Problem:
        return _ExpectedOrdered(self.probit)

    def cdf(self, limits: Matrix) -> Matrix:
        """The distribution function of the latent error."""
        return np.asarray(special.ndtr(limits) if self.probit else special.expit(limits))

    def _at(self, sample: Sample, eta: Matrix) -> _Likelihood:
        """The likelihood at the best thresholds for this predictor, which is often asked again."""
        known = sample.derived(_best_thresholds)
        key = (self.probit, eta.ndim, hash(eta.tobytes()))
        if key in known:
            return _Likelihood(self.probit, sample, eta, known[key])
        shares = np.cumsum(np.bincount(sample.derived(_ranks), sample.weights))
        shares = shares[:-1] / shares[-1]
        noise = 1.0 if self.probit else np.pi**2 / 3
        start = (special.ndtri if self.probit else special.logit)(shares)
        spread = np.sqrt(1 + eta.var(axis=-1, keepdims=True) / noise)
        at = _Likelihood(
            self.probit, sample, eta, eta.mean(axis=-1, keepdims=True) + start * spread
        )
        going = np.ones(eta.shape[:-1], dtype=bool)
        for _ in range(_MOST_STEPS):
            step = at.step() * going[..., None]
            size, before = np.abs(step).max(axis=-1, initial=0.0), at.losses.sum(axis=-1)
            at = self._stepped(sample, eta, at, step)
            separated = (before - at.losses.sum(axis=-1) < 1e-14) & (size > 1e-3)  # two classes
            if not np.any(going := (size >= _LAST_STEP) & ~separated):
                break
        known[key] = at.thresholds
        return at

    def _stepped(self, sample: Sample, eta: Matrix, at: _Likelihood, step: Matrix) -> _Likelihood:
        """The likelihood after the longest halved step that keeps the order and does no harm."""
        before = at.losses.sum(axis=-1)
        for _ in range(_MOST_STEPS):
            good = np.all(np.diff(at.thresholds + step) > 0, axis=-1)
            if good.all():
                found = _Likelihood(self.probit, sample, eta, at.thresholds + step)
                if np.all(good := found.losses.sum(axis=-1) <= before + 1e-12 * (1 + before)):
                    return found
            step = np.where(good[..., None], step, step / 2)
        return at

    def losses(self, sample: Sample, eta: Vector) -> Vector:
        return self._at(sample, eta).losses

    def gradients(self, sample: Sample, eta: Vector) -> Vector:
        return np.asarray(-self._at(sample, eta).first.sum(axis=0))

    def hessian_factor(self, sample: Sample, etas: Matrix, kind: Information) -> HessianFactor:
        at = self._at(sample, etas[0] if len(etas) == 1 else etas)
        if len(etas) > 1:
            at.second, at.cross = at.second.mean(axis=1), at.cross.mean(axis=0)
            at.thresholds = at.thresholds.mean(axis=0)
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

    def total_curvature(self, sample: Sample, etas: Matrix) -> Vector:
        at = self._at(sample, etas)
        return np.asarray(np.sum(at.second + at.cross, axis=(0, 2)))

    def gradients_near(self, sample: Sample, eta: Vector) -> Callable[[Matrix], Matrix]:
        """The thresholds follow by a single Newton step."""
        thresholds = self._at(sample, eta).thresholds

        def gradients(changes: Matrix) -> Matrix:
            at = _Likelihood(
                self.probit, sample, eta + changes, np.tile(thresholds, (len(changes), 1))
            )
            return at.gradients_after(at.step())

        return gradients

    def column_scores(self, sample: Sample, eta: Vector) -> Callable[[Matrix], Matrix]:
        at = self._at(sample, eta)
        mixed = at.by_threshold(at.second + at.cross).T
        own = at.by_threshold(at.first)
        return lambda rows: rows * at.first.sum(axis=0) - totals(own, at.solve(totals(mixed, rows)))

    def ancillary(self, sample: Sample, eta: Vector) -> dict[str, Vector]:
        return {"thresholds": self._at(sample, eta - eta.mean()).thresholds + eta.mean()}

    def threshold_scores(
        self, sample: Sample, eta: Vector
    ) -> tuple[Vector, Matrix, Matrix, Vector]:
        """The best thresholds at a predictor, and what moves them, with a row for each.

        That is their derivatives in each row's predictor, each row's own influence on them at this
        predictor, and the variance of its sum under the model.
        """
        at = self._at(sample, eta - eta.mean())
        moves, own = (
            at.solve(at.by_threshold(x).toarray()).T for x in (at.second + at.cross, -at.first)
        )
        variances = np.diag(at.solve(np.eye(len(own))))
        return at.thresholds + eta.mean(), moves, own, variances

    def informative(self, sample: Sample) -> float:
        counts = np.bincount(sample.derived(_ranks), sample.trials)
        return float(counts.sum() - counts.max())

    def separates(self, sample: Sample, eta: Vector) -> bool:
        return bool(np.all(np.diff(sample.y[np.lexsort((-sample.y, eta))]) >= 0))

    def separation_chances(self, sample: Sample) -> Matrix:
        y = sample.y
        return chances_of_separation(sample.columns, y < y.max(), y > y.min())

    def diagnose(self, sample: Sample, overdispersion: float, df: float) -> list[str]:
        return few_events(self.informative(sample), sample.nobs, "rows outside its largest class")


class _ExpectedOrdered(Ordered):
    """The default's form beside a lasso, whose Hessian does not depend on the rows' own classes.

    Directions that were fitted to the observed one would overstate a probit's effects. With many
    classes the two hardly differ, and the observed one costs far less.
    """

    def hessian_factor(self, sample: Sample, etas: Matrix, kind: Information) -> HessianFactor:
        count = int(sample.derived(_ranks).max())
        if kind is not Information.EXPECTED or count > _FEW_CLASSES:
            return super().hessian_factor(sample, etas, kind)
        thresholds = np.atleast_2d(self._at(sample, etas[0] if len(etas) == 1 else etas).thresholds)
        own, beside = np.zeros((count, len(sample.y))), np.zeros((count - 1, len(sample.y)))
        for block in cached_blocks(len(etas), own.size):
            limits = thresholds[block, :, None] - etas[block, None]
            density = np.exp(_log_density(self.probit, limits))
            chances = np.maximum(np.diff(self.cdf(limits), axis=1, prepend=0, append=1), _UNLIKELY)
            own += np.sum(density**2 * (1 / chances[:, :-1] + 1 / chances[:, 1:]), axis=0)
            beside -= np.sum(density[:, :-1] * density[:, 1:] / chances[:, 1:-1], axis=0)
        own, beside = (each * sample.weights / len(etas) for each in (own, beside))
        mixed = own + np.pad(beside, [(0, 1), (0, 0)]) + np.pad(beside, [(1, 0), (0, 0)])
        lower = np.diag(own.sum(axis=1)) + np.diag(beside.sum(axis=1), -1)
        solved = linalg.pinvh(lower) @ mixed
        return Profiled(
            mixed.sum(axis=0),
            lambda rows: rows @ mixed.T @ solved,
            np.zeros(len(sample.y), dtype=np.int64),
        )
