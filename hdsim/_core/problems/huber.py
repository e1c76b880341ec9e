"""Huber's loss, whose scale is estimated with the fit."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from ..arrays import Matrix, Vector
from ..covariances.covariance import Covariance, Information
from ..design.factor import HessianFactor
from ..sample import Sample
from .problem import Problem
from .rowwise import Location, floored_factor

_NORMAL_QUARTILE = float(special.ndtri(0.75))
# A scale this small beside the outcome's typical spread is zero.
_VANISHED = 1e-9


@dataclass(frozen=True)
class Huber(Location):
    """Half the squared residual up to ``threshold * scale``, and linear beyond."""

    threshold: float
    scale: float = 1.0

    def value(self, y: Vector, eta: Vector) -> Vector:
        clipped = self.gradient(y, eta)
        return clipped * (eta - y - 0.5 * clipped)

    def gradient(self, y: Vector, eta: Vector) -> Vector:
        edge = self.threshold * self.scale
        return np.clip(eta - y, -edge, edge)

    def curvature(self, y: Vector, eta: Vector) -> Vector:
        return (np.abs(eta - y) <= self.threshold * self.scale).astype(float)

    def hessian_factor(self, sample: Sample, etas: Matrix, kind: Information) -> HessianFactor:
        # Its curvature is zero on every outlier and unrelated to the columns, so the mean serves.
        share = np.average(self.curvature(sample.y, etas).mean(axis=0), weights=sample.weights)
        return floored_factor(sample, np.full(len(sample.y), share))

    def start(self, sample: Sample) -> float:
        return weighted_quantile(sample.y - sample.offset, sample.frequencies, 0.5)

    def unit(self, eta: Vector) -> float:
        return self.scale

    def rescaled(self, sample: Sample, eta: Vector, stride: float) -> tuple[Problem, float]:
        wanted = median_scale(sample.y - eta, sample.frequencies)
        gaps = np.abs(sample.y - np.median(sample.y))
        if wanted <= _VANISHED * (np.median(gaps[gaps > 0]) if gaps.any() else 0.0):
            raise ValueError(
                "Huber's scale is zero, because the fit passes through over half of the rows: the "
                "outcome has too many ties, or the penalty is too small. Use a family that suits "
                "the outcome, or a larger penalty."
            )
        gap = 1.0 - self.scale / wanted
        return replace(self, scale=wanted * (1.0 - (1.0 - stride) * gap)), gap

    def covariance(self, asked: Covariance) -> Covariance:
        return asked

    def pearson(self, sample: Sample, eta: Vector, residuals: Vector) -> float:
        return float(residuals @ residuals)

    def reported_scale(self, dispersion: float) -> float:
        return self.scale


def weighted_quantile(values: Vector, frequencies: Vector, q: float) -> float:
    """The quantile q, as if each value were repeated so often. Between two it is their mean."""
    order = np.argsort(values)
    ranked, running = values[order], np.cumsum(frequencies[order])
    low = np.searchsorted(running, q * running[-1])
    high = np.searchsorted(running[:-1], q * running[-1], "right")
    return float(ranked[low] + ranked[high]) / 2


def median_scale(residuals: Vector, frequencies: Vector, passed: float = 0.0) -> float:
    """The standard deviation of normal errors with this median absolute value.

    The median is that of the rows beside the share that a fit has ``passed`` through.
    """
    return weighted_quantile(np.abs(residuals), frequencies, (1 + passed) / 2) / _NORMAL_QUARTILE
