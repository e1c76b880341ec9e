"""Coefficients whose error a sandwich cannot see, because the fit absorbs it.

A dummy for one row or cluster is the plain case, and shows in the column itself. But if that row
or cluster is a factor's reference level, it is in every other level's coefficient, and in no
column.
"""

from __future__ import annotations

import numpy as np

from .arrays import Mask, cached_blocks, squared_norms, times
from .covariance import Sandwich, Windows
from .debias import Fit

# Only a sandwich below this share of the model-based variance is looked into.
_SUSPECT = 0.8
# A sandwich is blind if, on pure noise, it finds less than this share of what the others find. A
# dummy for two rows finds half.
_BLIND = 0.25
_TRIALS = 64


def blind_directions(fit: Fit, windows: Windows, frequencies: np.ndarray) -> Mask:
    """For each reported coefficient, whether its sandwich would miss most of its variance."""
    design, estimator, theta = fit.design, fit.estimator, fit.theta
    unpenalized = fit.first.penalty.level == 0 and design.p > 0
    blind = np.zeros(theta.shape[0], dtype=bool)
    if not unpenalized and design.q < 2:
        return blind
    variance = fit.residuals @ fit.residuals / (design.m - fit.degrees)
    suspects = []
    for block in cached_blocks(len(blind), estimator.basis.shape[1]):
        directions = estimator.directions(theta[block])
        found = squared_norms(estimator.covariance.factor(directions))
        suspects.append(found < _SUSPECT * variance * squared_norms(directions))
    rows = np.flatnonzero(np.concatenate(suspects))
    if not len(rows):
        return blind
    noise = design.project(np.random.default_rng(0).standard_normal((_TRIALS, len(frequencies))))[1]
    if unpenalized:
        noise -= design.lasso.unpenalized(design.lasso.linear_terms(noise)) @ design.lasso.rows
    sandwich = Sandwich(1.0, windows, np.sqrt(frequencies), frequencies)
    usual = (1 - (design.p if unpenalized else 0) / design.m) * (1 - 1 / len(windows))
    for block in cached_blocks(len(rows), len(frequencies)):
        directions = times(theta[rows[block]], design.basis)
        found = sandwich.variances(directions, noise).mean(axis=1)
        blind[rows[block]] = found < _BLIND * usual * squared_norms(directions)
    return blind
