"""Simultaneous inference for regressions with many columns, in the manner of statsmodels."""

from . import plotting, simulation
from ._core.problems.rowwise import Loss
from ._models.debiased_lasso import DebiasedLassoModel
from ._results.precision import Precision
from ._results.results import DebiasedLassoResults
from .exceptions import HdsimWarning

__version__ = "0.1.0"

__all__ = [
    "DebiasedLassoModel",
    "DebiasedLassoResults",
    "HdsimWarning",
    "Loss",
    "Precision",
    "plotting",
    "simulation",
]
