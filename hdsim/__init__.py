"""Simultaneous inference for regressions with many columns, in the manner of statsmodels."""

from . import plotting, simulation
from ._core.problems.rowwise import Loss
from ._models.public.conditional_logit import DebiasedConditionalLogit
from ._models.public.cox import DebiasedPHReg
from ._models.public.debiased_lasso import DebiasedLassoModel
from ._models.public.graphical import DebiasedGraphicalModel
from ._models.public.iv import DebiasedIV2SLS
from ._models.public.multinomial import DebiasedMNLogit
from ._models.public.negative_binomial import DebiasedNegativeBinomial
from ._models.public.ordered import DebiasedOrderedModel
from ._models.public.quantile import DebiasedQuantReg
from ._models.public.treatment import DebiasedTreatmentEffect
from ._results.interface.contrasts import Contrast
from ._results.interface.joint import joint
from ._results.interface.pool import pool
from ._results.interface.precision import Precision
from ._results.interface.results import DebiasedLassoResults
from .exceptions import HdsimWarning

__version__ = "0.1.0"

__all__ = [
    "Contrast",
    "DebiasedConditionalLogit",
    "DebiasedGraphicalModel",
    "DebiasedIV2SLS",
    "DebiasedLassoModel",
    "DebiasedLassoResults",
    "DebiasedMNLogit",
    "DebiasedNegativeBinomial",
    "DebiasedOrderedModel",
    "DebiasedPHReg",
    "DebiasedQuantReg",
    "DebiasedTreatmentEffect",
    "HdsimWarning",
    "Loss",
    "Precision",
    "joint",
    "plotting",
    "pool",
    "simulation",
]
