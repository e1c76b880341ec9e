"""Simultaneous inference for regressions with many columns, in the manner of statsmodels."""

from . import plotting, simulation
from ._core.losses import Loss
from ._model import DebiasedLassoModel
from ._precision import Precision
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
