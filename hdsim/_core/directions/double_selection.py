"""Taking the columns that clearly predict an unpenalized one out of its direction altogether.

It is typically a treatment, and they its confounders. Beside it their own effects are hard to see,
and their biases all point the same way (Belloni, Chernozhukov and Hansen, 2014).
"""

from __future__ import annotations

import numpy as np

from ..arrays import Indices, Matrix, Vector, squared_norms
from ..design.design import Design
from .settled import Settled
from .tightening import common_factors

# A column of which less than this share is left has nothing of its own.
_NOTHING = 1e-8
# So many predictors are sought beyond the lasso's, at most.
_MOST_HIDDEN = 10


def doubly_selected(
    design: Design, linear: Matrix, delta: Matrix, bound: float, few: bool
) -> tuple[Matrix, list[Indices], Vector]:
    """The directions u - X ``delta`` without leaks of their clear predictors.

    Also returns those predictors, and each direction's degrees of freedom. Only ``few`` targets
    are worth the search for predictors that the lasso passed over.
    """
    lasso = design.lasso
    lengths = np.sqrt(1.0 + squared_norms(delta @ lasso.rows) / lasso.nobs)
    exceed = np.abs(delta) * np.sqrt(1.0 + linear**2) > bound * lengths[:, None]
    clear = [Settled(lasso, np.flatnonzero(row)) for row in exceed]
    leaks = linear - lasso.linear_terms(delta @ lasso.rows)
    if few:
        each = zip(linear, clear, common_factors(design, clear, leaks), strict=True)
        clear = [_with_hidden(design, *given) for given in each]
    slopes = np.array([settled.slopes(row) for settled, row in zip(clear, leaks, strict=True)])
    degrees = [
        settled.count + np.count_nonzero(np.delete(row, settled.columns))
        for settled, row in zip(clear, delta, strict=True)
    ]
    return delta + slopes, [settled.columns for settled in clear], np.array(degrees, float)


def _with_hidden(design: Design, linear: Vector, clear: Settled, factors: Matrix) -> Settled:
    """Add, one by one, the columns whose t statistics beside the factors exceed chance.

    A column that is mostly common factors can confound by its own part and yet hardly correlate
    with the target. And a few moderate predictors, if left, would pass for many small ones.
    """
    lasso, found = design.lasso, clear
    settled = Settled(lasso, clear.columns, factors)
    for _ in range(_MOST_HIDDEN):
        (leaks, variance), own = settled.residual(linear, 1.0, design.m), settled.unexplained()
        squares = lasso.nobs * leaks**2 / variance / np.where(own > _NOTHING, own, np.inf)
        if squares.max() <= 2 * np.log(lasso.p):
            break
        found = settled = Settled(lasso, np.append(settled.columns, squares.argmax()), factors)
    return found
