"""Drawing in the outliers of a working outcome, so that no single row can make a credible set."""

from __future__ import annotations

import numpy as np
from scipy import linalg

from ..arrays import Vector, some_rows
from ..covariances.small_sample import FEW_UNITS
from ..design.design import Design
from .initial import InitialEstimate
from .singletons import effective_rows

# Residuals beyond so many standard deviations are outliers.
_ORDINARY = 3.0
# A combination of columns whose variance is well below this is a difference of near-copies.
_FAINT = 0.2


def without_outliers(
    design: Design, initial: InitialEstimate, frequencies: Vector
) -> tuple[Vector, float]:
    """What to take from a working outcome so that no residual is an outlier; and the noise lost.

    That is a sum of squares. A rare column can fit an outlier away, and so can the difference of
    near-copies, so what those fitted counts as residual. A likelihood that fixes the dispersion
    knows its own tails, and loses none.
    """
    if not initial.noise.estimated:
        return np.zeros(len(frequencies)), 0.0
    fitted, own = initial.coordinates[design.q :], initial.residuals
    residuals = own
    if len(used := np.flatnonzero(fitted)):
        rows = some_rows(design.lasso.rows, used)
        ridge = linalg.cho_factor(design.lasso.gram_block(used) / _FAINT + np.eye(len(used)))
        faint = linalg.cho_solve(ridge, linalg.cho_solve(ridge, fitted[used]))
        rare = effective_rows(rows, frequencies) < FEW_UNITS
        residuals = own + np.where(rare, fitted[used], faint) @ rows
    most = _ORDINARY * np.sqrt(frequencies * (residuals @ residuals) / design.m)
    return residuals - residuals.clip(-most, most), float((own**2 - most**2).clip(0).sum())
