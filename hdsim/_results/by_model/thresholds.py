"""The thresholds of an ordered model, de-sparsified and with standard errors."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..._core.arrays import Matrix, Vector
from ..._core.covariances.variance import Spherical
from ..._core.inference.estimates import Estimates
from ..._core.sample import Sample
from ..._data.columns import arranged
from ..estimates.fit import NamedFit


def threshold_estimates(
    fit: NamedFit, at: Callable[[Sample, Vector], tuple[Vector, Matrix, Matrix, Vector]]
) -> Estimates:
    """The thresholds at the initial fit, plus one step along their gradient in the coefficients.

    Their error is that step's, and the one that they would have if the coefficients were known.
    ``at`` gives the thresholds at a linear predictor, and what moves them.
    """
    dataset, estimator = fit.data("thresholds_frame"), fit.combiner.linear("thresholds_frame")
    inferred, lasso, fitted = fit.fitted.inferred, fit.fitted.lasso, fit.fitted.columns.fitted
    assert inferred.by_row and inferred.grouping
    order = inferred.by_row.order
    sample = arranged(dataset, order, np.zeros(0, dtype=np.int64), {}, {})[1]
    eta = (dataset.times(lasso.initial_params) + dataset.offset)[order]
    thresholds, moves, own, variances = at(sample, eta)
    gradients = moves @ dataset.columns(fitted)[order]
    linear = lasso.debiaser.linear(fit.lasso, gradients @ lasso.nodewise.loadings)
    steps = estimator.bootstrap.estimates(linear, inferred.estimates.df, fit.runner)
    if not isinstance(estimator.bootstrap.variance, Spherical):
        covariance = inferred.grouping.covariance(order).as_sandwich()
        sandwich = covariance.variance(np.ones(len(eta)), sample.frequencies, 1.0, lasso.df_resid)
        scores = inferred.by_row.scores.by_row(linear.theta)
        whole, part = (sandwich.variances(each)[0] for each in (scores + own, scores))
        variances = whole - np.minimum(part, steps.errors**2)
    return replace(
        steps,
        values=thresholds + steps.values - gradients @ lasso.initial_params[fitted],
        errors=np.sqrt(steps.errors**2 + variances),
    )
