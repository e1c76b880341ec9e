"""Screening the columns on part of the rows (sections 3.2 and 5.3)."""

from __future__ import annotations

import numpy as np

from ..arrays import TOLERANCE, Indices
from ..design.rank import estimable_columns
from ..problems.problem import Problem
from ..sample import Sample
from .newton import Fitter, Penalty, null_fit
from .penalty import scaled_fit, universal_penalty
from .working import working_at


def screened_columns(sample: Sample, problem: Problem, size: int, iterative: bool) -> Indices:
    """The ``size`` penalized columns most correlated with the residuals of the unpenalized fit.

    If ``iterative``, the scaled lasso's columns come first, and the rest are ranked against its
    residuals.
    """
    q = sample.q
    if size >= sample.p:
        return np.arange(q, q + sample.p)
    if sample.effects is not None:
        codes = sample.effects.codes
        alone, bounded = problem.uninformative_rows(codes, sample.y, sample.frequencies)
        if np.all(alone | bounded):
            raise ValueError("The fixed effects fit all of the rows that screen. Raise split.")
        sample = sample.rows(~(alone | bounded))
    sample = sample.only(estimable_columns(sample))
    problem = problem.beside_supports(sample, [np.arange(0)])
    fitter = Fitter(sample, problem)
    design = fitter.design()
    raw_sizes = design.sizes
    present = design.scales > TOLERANCE * raw_sizes
    fit = null_fit(
        sample, problem, Penalty(0.0, np.where(present, design.scales, 1e6 * raw_sizes + 1))
    )
    if iterative and design.m > 1:
        fitter.restart(fit)
        fit = scaled_fit(fitter, fit, universal_penalty(sample.p, design.m))
    working = working_at(fitter, fit)
    scores = np.abs(working.design.lasso.rows @ working.residuals) * present
    order = np.lexsort((-scores, -np.abs(working.coordinates[sample.q :])))
    return np.sort(order[:size]) + q
