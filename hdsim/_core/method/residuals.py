"""Residuals as the default uses them: left out of the fit, and resampled."""

from __future__ import annotations

import numpy as np
from scipy import linalg

from ..arrays import Vector, blocks
from ..covariances.covariance import Covariance
from ..nuisance.dense import own_fit
from ..sample import Sample
from .method import InitialEstimate
from .multipliers import ResampledErrors, Sampler

# Rows of a hat matrix's root to make at a time.
_HAT_ROWS = 32


def left_out(initial: InitialEstimate, sample: Sample, covariance: Covariance) -> Vector:
    """The residuals, to first order as if each unit had been left out of the fit: r + H_gg r_g.

    A fit absorbs part of an outlier or of a cluster's shock, which plain residuals would lack.
    """
    design, residuals, hat = initial.working.design, initial.residuals, initial.hat
    units, repeats = covariance.units, sample.frequencies if covariance.repeats_independent else 1.0
    absorbed = design.projector.own_fit(residuals, units)
    if hat is not None:
        absorbed += own_fit(hat, residuals, units)
    elif design.p:  # least squares, whose hat matrix has a root as large as the data
        root = design.lasso.triangle() * np.sqrt(design.nobs)
        inverse = linalg.solve_triangular(root, np.eye(design.p), trans="T", check_finite=False)
        for part in blocks(design.p, _HAT_ROWS):
            absorbed += own_fit(inverse[part] @ design.lasso.rows, residuals, units)
    return residuals + absorbed / np.maximum(repeats, 1.0)


def resampled_errors(initial: InitialEstimate, sample: Sample, covariance: Covariance) -> Sampler:
    """Errors with the residuals' tails, which decide a maximum over sparse columns."""
    frequencies = sample.frequencies
    pool = left_out(initial, sample, covariance) / np.sqrt(frequencies)
    pool -= np.average(pool, weights=frequencies)
    pool *= np.sqrt(initial.dispersion / (np.average(pool**2, weights=frequencies) or 1.0))
    return ResampledErrors(pool, frequencies)
