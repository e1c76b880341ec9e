"""Splitting the rows, and screening the columns on one part (sections 3.2 and 5.3)."""

from __future__ import annotations

import numpy as np

from .arrays import Indices, Mask
from .covariance import Dependence
from .design import Sample
from .first_fit import null_fit
from .losses import Loss
from .newton import Fitter, Penalty
from .redundancy import estimable_columns
from .tuning import scaled_fit, universal_penalty
from .working import working_problem

# A column with less than this share of its size left after the unpenalised ones has no score.
_VANISHED = 1e-7


def first_part(
    sample: Sample, dependence: Dependence, share: float, rng: np.random.Generator
) -> Mask:
    """The rows that screen: whole clusters, one end of a series, or rows at random."""
    n, windows = len(sample.y), dependence.windows
    count = int(share * n + 1e-9)
    if windows is not None and windows.clustered:
        sizes, order = windows.ends - windows.starts, rng.permutation(len(windows))
        taken = int(np.abs(np.cumsum(sizes[order]) - count).argmin()) + 1
        return np.repeat(np.isin(np.arange(len(sizes)), order[:taken]), sizes)
    if windows is not None and windows.overlap > 1:
        start = np.arange(n) < count
        return start if rng.random() < 0.5 else start[::-1]
    order = rng.permutation(n)
    if np.isin(sample.y, (0, 1)).all():  # each part gets its share of the events
        order = order[np.argsort(sample.y[order], kind="stable")]
    return np.isin(
        np.arange(n), order[((np.arange(count) + rng.random()) * n / max(count, 1)).astype(int)]
    )


def screened_columns(sample: Sample, loss: Loss, size: int, iterative: bool) -> Indices:
    """The ``size`` penalised columns most correlated with the residuals of the unpenalised fit.

    If ``iterative``, the scaled lasso's columns come first, and the rest are ranked against its
    residuals.
    """
    q = sample.q
    if size >= sample.p:
        return np.arange(q, q + sample.p)
    sample = sample.only(estimable_columns(sample))
    fitter = Fitter(sample, loss)
    design = fitter.design(np.ones(len(sample.y)))
    raw_sizes = np.sqrt(sample.columns[sample.q :] ** 2 @ sample.weights / sample.nobs)
    present = design.scales > _VANISHED * raw_sizes
    fit = null_fit(
        sample, loss, Penalty(0.0, np.where(present, design.scales, 1e6 * raw_sizes + 1))
    )
    if iterative and design.m > 1:
        fitter.restart(fit.coefficients)
        fit = scaled_fit(fitter, fit, universal_penalty(sample.p, design.m))
    problem = working_problem(fitter, fit, expected=True)
    scores = np.abs(problem.design.lasso.rows @ problem.residuals) * present
    order = np.lexsort((-scores, -np.abs(problem.coordinates[sample.q :])))
    return np.sort(order[:size]) + q
