"""The rules by which format 1 computed its table. They are frozen: a change here changes numbers
that users have published.

Such a file holds the replicates of a refitting bootstrap, and its estimates have two scales: a
plug-in error that studentizes the draws, and a standard error for pointwise inference.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse, special

from ..._core.arrays import Indices, Mask, Matrix, Sparse, Vector, blocks, squared_norms, times
from ..._core.directions.combinations import Search
from ..._core.inference.estimates import Estimates
from ..._core.inference.estimator import Estimator
from ..._core.inference.simultaneous import Hypotheses, Side
from ..._core.method.correction import OneStep
from ..._core.method.debiaser import Debiaser
from ..._core.solver.lasso import Lasso
from ..._core.solver.parallel import Runner, serial_blas

_BLOCK = 256
_HEAVY_TAILS = 14
_TAIL, _TAME, _WILD = 0.995, 2.8, 6.0


@dataclass(frozen=True, kw_only=True)
class _TwoScaleHypotheses(Hypotheses):
    least_units: Vector
    mean_draws: Vector

    @property
    def units(self) -> Vector:
        return self.least_units[self.members] if self.raw_unit is None else super().units

    def needs_draws(self, count: int) -> bool:
        return True

    def pointwise(self) -> Hypotheses:
        return replace(self, least_units=self.errors, raw_unit=None)

    def drawn_statistics(self, rows: Indices) -> Matrix:
        draws = self.side.oriented(self.draws[rows])
        if self.side is not Side.BOTH:
            means = self.mean_draws[rows]
            draws += (np.abs(means) - self.side.oriented(means))[:, None]
        if self.raw_unit is not None:
            draws *= (self.least_units[rows] / self.raw_unit)[:, None]
        return draws


@dataclass(frozen=True, kw_only=True)
class _TwoScaleEstimates(Estimates):
    scales: Vector  # the plug-in errors
    least_units: Vector  # the same, but more for a rare column
    mean_draws: Vector

    def errors_drawn(self, chosen: Indices) -> Matrix:
        return self.draws[chosen] * self.scales[chosen, None]

    def hypotheses(
        self, members: Indices, side: Side = Side.BOTH, raw_unit: float | None = None
    ) -> Hypotheses:
        plain = vars(super().hypotheses(members, side, raw_unit))
        return _TwoScaleHypotheses(
            **plain, least_units=self.least_units, mean_draws=self.mean_draws
        )


@dataclass(frozen=True, kw_only=True)
class Format1Estimator(Estimator):
    """``stored`` is the file's ``estimator``; the rest is for each reported coefficient."""

    stored: dict[str, Any]
    loadings: Sparse
    theta: Sparse
    floors: Vector

    @property
    def basis(self) -> Matrix:
        """The design's basis, in the coordinates of the replicates."""
        return np.asarray(self.stored["basis"])

    def table(self, df: float) -> Estimates:
        """The reported coefficients."""
        return self._estimates(self.loadings, self.theta, self.floors, df)

    def combined(self, weights: Sparse, df: float, runner: Runner) -> Estimates:
        floors = np.ravel(abs(weights @ sparse.diags(self.floors)).max(axis=1).toarray())
        return self._estimates(weights @ self.loadings, weights @ self.theta, floors, df)

    def along(self, loadings: Sparse, theta: Sparse, df: float) -> Estimates:
        """Combinations of the coefficients on the basis, along these directions."""
        return self._estimates(loadings, theta, np.zeros(theta.shape[0]), df)

    def debiaser(self, mixing: Matrix, m: float, search: Search) -> Debiaser:
        """What gives further estimates by these rules."""
        nobs = float(self.stored["nobs"])
        scores = self.basis @ self.stored["residuals"] / nobs
        correction = OneStep(self.stored["coefficients"], scores)
        return _Format1Debiaser(
            basis=self.basis, mixing=mixing, nobs=nobs, m=m, correction=correction, search=search
        )

    def covariance_factor(self, weights: Sparse, estimates: Estimates) -> Matrix:
        if self.stored["replicates"]["shifts"] is None:
            return self._factor(self._directions(weights @ self.theta))
        draws = estimates.draws[:]
        return draws * (estimates.errors / np.linalg.norm(draws, axis=1))[:, None]

    def _directions(self, theta: Sparse) -> Matrix:
        return times(theta, self.basis) / float(self.stored["nobs"])

    def _estimates(self, loadings: Sparse, theta: Sparse, floors: Vector, df: float) -> Estimates:
        k, replicates = loadings.shape[0], self.stored["replicates"]
        values = loadings @ self.stored["coefficients"]
        scales = np.empty(k)
        draws = np.empty((k, len(replicates["scales"])))
        inflation = np.ones(k)
        means = np.zeros(k)
        with serial_blas():
            for block in blocks(k, _BLOCK):
                directions = self._directions(theta[block])
                values[block] += directions @ self.stored["residuals"]
                scales[block] = np.sqrt(squared_norms(self._factor(directions)))
                draws[block] = self._studentized(loadings[block], directions, scales[block])
                if replicates["shifts"] is None:
                    continue
                inflation[block] = _inflation(draws[block], df)
                if replicates["resandwich"] and df >= _HEAVY_TAILS:
                    factors = _taming(draws[block], inflation[block], floors[block] > 0)
                    draws[block] /= factors[:, None]
                    scales[block] *= factors
                    inflation[block] /= factors
                means[block] = draws[block].mean(axis=1)
        return _TwoScaleEstimates(
            values=values,
            errors=scales * inflation,
            draws=draws,
            bias=means * scales,
            sizes=np.full(k, np.inf),
            df=df,
            scales=scales,
            least_units=np.maximum(scales, floors),
            mean_draws=means,
        )

    def _factor(self, directions: Matrix) -> Matrix:
        covariance = self.stored["covariance"]
        if "root" in covariance:
            return np.asarray(directions @ covariance["root"])
        if "windows" not in covariance:
            return directions * float(covariance["size"])
        windows, frequencies = covariance["windows"], covariance["frequencies"]
        scores = directions * covariance["residuals"]
        scores -= np.outer(scores.sum(axis=1), frequencies / frequencies.sum())
        scores *= covariance["size"] * frequencies ** (0.0 if windows["clustered"] else -0.5)
        if _single_rows(windows):
            return np.asarray(scores)
        running = np.pad(np.cumsum(scores, axis=1), ((0, 0), (1, 0)))
        sums = running[:, windows["ends"]] - running[:, windows["starts"]]
        return np.asarray(sums / np.sqrt(windows["overlap"]))

    def _studentized(self, loadings: Sparse, directions: Matrix, scales: Vector) -> Matrix:
        replicates = self.stored["replicates"]
        out: Matrix = directions @ replicates["residuals"].T
        if replicates["shifts"] is not None:
            out += (loadings @ replicates["shifts"]).toarray()
        if replicates["resandwich"]:
            least = (1e-6 * scales[:, None]) ** 2 + 1e-300
            out /= np.sqrt(np.maximum(self._drawn_variances(directions), least))
        else:
            out *= 1.0 / np.where(scales > 0, scales, 1.0)[:, None]
        out *= 1.0 / replicates["scales"]
        if clusters := replicates["clusters"]:
            out *= np.sqrt((clusters - 1) / np.maximum(clusters - out**2, 1e-12))
        return out

    def _drawn_variances(self, directions: Matrix) -> Matrix:
        """Each direction's sandwich under each draw's residuals."""
        covariance, replicates = self.stored["covariance"], self.stored["replicates"]
        windows, frequencies = covariance["windows"], covariance["frequencies"]
        repeats = np.ones(1) if windows["clustered"] else np.maximum(frequencies, 1.0)
        residuals = replicates["residuals"] / np.sqrt(repeats)
        whole = directions @ residuals.T
        if _single_rows(windows):
            out = directions**2 @ (residuals**2).T - whole**2 / frequencies.sum()
        else:
            out = np.zeros_like(whole)
            for start, end in zip(windows["starts"], windows["ends"], strict=True):
                part = directions[:, start:end] @ residuals[:, start:end].T
                out += (part - (end - start) / len(frequencies) * whole) ** 2 / windows["overlap"]
        scatter = covariance["residuals"] * np.sqrt(repeats - 1) / repeats
        out += replicates["resandwich"] * squared_norms(directions * scatter)[:, None]
        return np.asarray(covariance["size"] ** 2 * out)


class _Format1Debiaser(Debiaser):
    def along(
        self,
        estimator: Estimator,
        lasso: Lasso,
        loadings: Sparse,
        theta: Sparse,
        df: float,
        runner: Runner,
    ) -> Estimates:
        assert isinstance(estimator, Format1Estimator)
        return estimator.along(loadings, theta, df)


def _single_rows(windows: dict[str, Any]) -> bool:
    return bool(windows["overlap"] == 1 and len(windows["starts"]) == windows["ends"][-1])


def _taming(draws: Matrix, inflation: Vector, rare: Mask) -> Vector:
    tails = np.quantile(np.abs(draws), _TAIL, axis=1)
    factors = np.where(tails > _WILD, np.maximum(tails / _TAME, inflation), 1.0)
    return np.where(rare, np.maximum(factors, inflation), factors)


def _inflation(draws: Matrix, df: float) -> Vector:
    if df >= _HEAVY_TAILS:
        return np.sqrt(squared_norms(draws) / draws.shape[1])
    return np.quantile(np.abs(draws), 0.95, axis=1) / -special.stdtrit(df, 0.025)
