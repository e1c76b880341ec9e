"""The diagonal blocks of each kind of fit's hat matrix, from which residuals are left out."""

from __future__ import annotations

import numpy as np
from scipy import linalg

from ..arrays import Indices, Matrix, Vector, blocks
from ..design.design import Design
from ..nuisance.dense import own_fit

# Rows of a hat matrix's root to make at a time.
_HAT_ROWS = 128


def of_root(design: Design, root: Matrix, vector: Vector, units: Indices) -> Vector:
    """H_gg v_g for each unit g, where the penalized columns add ``root' root`` to H."""
    return design.projector.own_fit(vector, units) + own_fit(root, vector, units)


def of_selection(design: Design, selected: Indices, vector: Vector, units: Indices) -> Vector:
    """H_gg v_g for each unit g, where H projects on the columns that a lasso selected."""
    rows = design.lasso.rows[selected]
    return of_root(design, linalg.orth(rows.T).T if len(rows) else rows, vector, units)


def of_least_squares(design: Design, vector: Vector, units: Indices) -> Vector:
    """H_gg v_g for each unit g, where H projects on all columns and is as large as the data."""
    out = design.projector.own_fit(vector, units)
    if not design.p:
        return out
    root = design.lasso.triangle() * np.sqrt(design.nobs)
    inverse = linalg.solve_triangular(root, np.eye(design.p), trans="T", check_finite=False)
    for part in blocks(design.p, int(np.clip(design.p // 8, 4, _HAT_ROWS))):
        out += own_fit(inverse[part, : part.stop] @ design.lasso.rows[: part.stop], vector, units)
    return out
