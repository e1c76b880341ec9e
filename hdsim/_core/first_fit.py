"""The first fit, under each rule for its penalty."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .calibration import guarded_fit
from .design import Sample
from .errors import SeparationError
from .losses import Family, Gaussian, Huber, Loss
from .newton import FirstFit, Fitter, Penalty
from .nodewise import Directions, Source
from .parallel import Runner
from .plan import Plan, Program, Tuning
from .tuning import FOLDS, cross_validated_penalty, gradient_size, scaled_fit, universal_penalty

# Informative rows a column from which an unpenalised GLM's Wald intervals hold their level. A
# logit with 2, 10 and 50 events a column covers under 0.6, 0.86 and 0.95 of the time.
_INFORMATIVE_ROWS = 50


def slopes(sample: Sample) -> int:
    """The number of columns beside the intercept."""
    return max(len(sample.columns) - sample.intercept, 1)


def is_informative(sample: Sample, loss: Loss) -> bool:
    """Whether the large-sample theory of an unpenalised fit can be relied on."""
    if isinstance(loss, Gaussian):
        return True
    rows = sample.nobs
    if isinstance(loss, Family):
        rows = loss.informative(sample.y, sample.weights, sample.frequencies)
    return rows >= _INFORMATIVE_ROWS * slopes(sample)


def _is_tall(fitter: Fitter, loss: Loss, plan: Plan) -> bool:
    """Whether the default needs no penalty at all."""
    sample, precision = fitter.sample, plan.precision
    if isinstance(precision, Directions):
        automatic = precision.source is Source.LEAST_SQUARES
    else:
        automatic = precision is Program.NODEWISE and plan.nodewise_penalty in (Tuning.AUTO, 0.0)
    return (
        plan.calibrated
        and plan.penalty is Tuning.AUTO
        and automatic
        and sample.nobs - max(sample.q - 1, 0) >= 2 * sample.p
        and sample.nobs > len(sample.columns)
        and is_informative(sample, loss)
        and fitter.design(np.ones(len(sample.y))).lasso.has_full_rank()
    )


def null_fit(sample: Sample, loss: Loss, penalty: Penalty) -> FirstFit:
    """The fit on the unpenalised columns alone."""
    small = Fitter(sample.only(np.arange(sample.q)), loss).at(Penalty(1.0, np.zeros(0)))
    coefficients = np.concatenate([small.coefficients, np.zeros(sample.p)])
    return replace(small, coefficients=coefficients, penalty=penalty)


def first_fit(fitter: Fitter, loss: Loss, plan: Plan, runner: Runner) -> FirstFit:
    """The fit at the penalty that the plan asks for."""
    sample = fitter.sample
    scales = fitter.design(np.ones(len(sample.y))).scales
    null = null_fit(sample, loss, Penalty(0.0, scales, plan.l1_weight))
    if sample.p == 0:
        return null
    if isinstance(loss, Gaussian | Huber):
        null = replace(null, penalty=replace(null.penalty, unit=gradient_size(sample, null)))
    fitter.restart(null.coefficients)
    if _is_tall(fitter, loss, plan):
        try:
            return fitter.at(null.penalty)
        except SeparationError:  # by penalised columns, which a penalty holds in check
            fitter.restart(null.coefficients)
    if isinstance(plan.penalty, float):
        return fitter.at(replace(null.penalty, level=plan.penalty))
    if plan.penalty is Tuning.CV:
        folds = plan.dependence.folds(len(sample.y), FOLDS)
        level = cross_validated_penalty(sample, loss, null, folds, runner)
        return fitter.at(replace(null.penalty, level=level))
    multiple = universal_penalty(sample.p, sample.nobs - sample.q)
    if plan.calibrated and plan.penalty is Tuning.AUTO:
        return guarded_fit(fitter, null, multiple, plan.dependence)
    return scaled_fit(fitter, null, multiple)
