"""The path of every fit, whatever its problem, covariance and method."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .arrays import Indices
from .covariances.covariance import Covariance
from .design import Design
from .inference.estimates import Estimates
from .inference.estimator import Estimator, LinearEstimator
from .method.cross_validation import FOLDS
from .method.method import InitialEstimate, Method, Tuning
from .method.nodewise import Directions
from .method.singletons import hidden_singletons
from .solver.newton import Fitter
from .solver.parallel import Runner


@dataclass(frozen=True, kw_only=True)
class Fit:
    """The result of the pipeline."""

    initial: InitialEstimate
    design: Design  # of the working problem, for the columns as the user gave them
    directions: Directions
    reported: Indices  # the columns that have an estimate, in the order that they were asked for
    estimator: Estimator
    estimates: Estimates


def debiased_fit(
    fitter: Fitter,
    wanted: Indices,
    covariance: Covariance,
    method: Method,
    tuning: Tuning,
    runner: Runner,
) -> Fit:
    """Fit a sample that has no redundant column, and make inference on the ``wanted`` ones."""
    sample, folds = fitter.sample, covariance.folds(FOLDS)
    initial = method.initial_estimate(fitter, covariance, tuning, runner)

    design = initial.working.design.unshifted(sample.shift)
    rule = method.direction_rule(initial, tuning)
    directions = rule.directions(design, np.sort(wanted), sample.intercept, folds, runner)

    linear = initial.correction.coefficients(design, directions, sample.intercept)
    linear = linear.rows(np.searchsorted(directions.columns, wanted))
    seen = np.flatnonzero(~hidden_singletons(linear.theta, sample, initial, covariance))
    linear = method.guarded(linear.rows(seen), sample, wanted[seen], initial)

    bootstrap = method.bootstrap(sample, initial, covariance, tuning)
    use_t = method.prefers_t(initial, rule, covariance) if tuning.use_t is None else tuning.use_t
    df = covariance.t_degrees(initial.df_resid) if use_t else np.inf
    return Fit(
        initial=initial,
        design=design,
        directions=directions,
        reported=wanted[seen],
        estimator=LinearEstimator(linear, initial.correction, bootstrap),
        estimates=bootstrap.estimates(linear, df, runner),
    )
