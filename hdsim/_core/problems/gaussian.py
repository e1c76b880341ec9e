"""Least squares."""

from __future__ import annotations

import numpy as np

from ..arrays import Vector
from ..covariances.covariance import Covariance
from ..nuisance.effects import FixedEffects
from ..sample import Sample
from .rowwise import Location


class Gaussian(Location):
    """Half the squared residual. Its errors are not taken to be normal.

    It is the one problem whose Hessian does not depend on the fit. So one Newton step solves it,
    and its directions serve any outcome on the same design.
    """

    def value(self, y: Vector, eta: Vector) -> Vector:
        return 0.5 * (y - eta) ** 2

    def gradient(self, y: Vector, eta: Vector) -> Vector:
        return eta - y

    def curvature(self, y: Vector, eta: Vector) -> Vector:
        return np.ones_like(eta)

    def start(self, sample: Sample) -> float:
        return float(np.average(sample.y - sample.offset, weights=sample.weights))

    def covariance(self, asked: Covariance) -> Covariance:
        return asked

    def incidental_bias(self, sample: Sample, effects: FixedEffects) -> float:
        return 0.0
