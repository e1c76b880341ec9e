"""What a quantity could be if, beside a few clear effects, every column had a small one."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import linalg, special

from ..arrays import Indices, Matrix, Vector, squared_norms
from ..solver.lasso import Lasso

# The standard deviation of the small effects' sum, over that of the noise: all are equally likely.
_SPREADS = np.linspace(0.025, 1.975, 40)


@dataclass(frozen=True)
class SmallEffects:
    """The posterior of some combinations of the coefficients."""

    means: Vector
    variances: Vector
    square: float  # the small effects' expected sum of squares over the rows of the working problem


def among_small_effects(
    lasso: Lasso, moments: Vector, held: Indices, noise: float, loadings: Matrix
) -> SmallEffects:
    """The posterior of the combinations of the lasso's coefficients that have these loadings.

    Those of the ``held`` columns have a flat prior, and the others a normal one. ``moments`` are
    X'y / n, each of which has the variance ``noise``.
    """
    cross = lasso.gram_rows(held) if len(held) else np.zeros((0, lasso.p))
    inverse = np.linalg.pinv(cross[:, held], hermitian=True)
    regressions, reading = inverse @ cross, loadings[:, held] @ inverse
    rows = (lasso.rows - regressions.T @ lasso.rows[held]) / np.sqrt(lasso.nobs)
    axes, sizes, _ = linalg.svd(rows, full_matrices=False, check_finite=False)
    axes, squares = axes[:, sizes > 1e-6], sizes[sizes > 1e-6] ** 2
    scores, rest = (moments - moments[held] @ regressions) @ axes, loadings - reading @ cross

    priors = (_SPREADS**2 * noise * lasso.nobs / lasso.p)[:, None]
    totals = priors * squares + noise
    weights = special.softmax(-0.5 * np.sum(np.log(totals) + scores**2 / squares / totals, axis=1))
    along, shrinkage = rest @ axes, priors * squares / totals
    means = (priors * scores / totals) @ along.T
    variances = priors * (squared_norms(rest) - shrinkage @ along.T**2)
    mean = weights @ means
    variance = weights @ (variances + (means - mean) ** 2)
    seen = np.sum(shrinkage * (shrinkage * scores**2 / squares + noise), axis=1)
    return SmallEffects(
        reading @ moments[held] + mean,
        variance + noise * np.sum(reading * loadings[:, held], axis=1),
        float(weights @ seen * lasso.nobs),
    )
