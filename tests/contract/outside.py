"""A model that the package does not have, built here from a problem and a model class."""

import numpy as np

from hdsim._core.problems.families import bounded_exp
from hdsim._core.problems.problem import Likelihood
from hdsim._core.problems.rowwise import Rowwise
from hdsim._data.objective import Objective
from hdsim._models.public.regression import StandardRegression


class PositiveCounts(Rowwise, Likelihood):
    """Poisson counts with the rate exp(eta), of which the zeros are never seen."""

    def value(self, y, eta):
        rate = bounded_exp(eta)
        return rate + np.log(-np.expm1(-rate)) - y * eta

    def gradient(self, y, eta):
        return self._mean(eta) - y

    def curvature(self, y, eta):
        mean = self._mean(eta)
        return np.maximum(mean * (1 + bounded_exp(eta) - mean), 0.0)

    def _mean(self, eta):
        return bounded_exp(eta) / -np.expm1(-bounded_exp(eta))


class TruncatedPoisson(StandardRegression):
    _kind = "TruncatedPoisson"
    _objective = Objective("TruncatedPoisson", "Log")

    def _problem(self):
        return PositiveCounts()
