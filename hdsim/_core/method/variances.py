"""Estimating the correlation of a linear model's rows, beside the columns that may matter."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..design.design import standardized
from ..problems.problem import Parameterization
from .supports import LEG, Chains, largest_support

# Supports and variances take so many turns.
_ROUNDS = 2


def beside_all_columns(form: Parameterization) -> Parameterization:
    """The form with its variances as the fit without a penalty shows them."""
    problem = form.problem.beside_supports(form.sample, [np.arange(form.sample.p)])
    return replace(form, problem=problem)


def beside_supports(form: Parameterization) -> Parameterization:
    """The form with its variances as supports show them, which are drawn under the last ones.

    That is a Monte Carlo EM algorithm, which starts from the unpenalized columns alone.
    """
    sample = form.sample
    problem = form.problem.beside_supports(sample, [np.arange(0)])
    if problem is form.problem:
        return form
    for _ in range(_ROUNDS):
        design = standardized(sample, problem.metric(sample))
        y = design.projector.split(design.factor.times(sample.y - sample.offset))[1]
        chains = Chains(design.lasso, design.m, largest_support(design, 1.0), y, 1.0)
        problem = problem.beside_supports(sample, chains.supports([chains.advance(LEG)]))
    return replace(form, problem=problem)
