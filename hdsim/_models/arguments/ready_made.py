"""A precision that the user hands in: their own matrix, or the nodewise fits of an earlier fit."""

from __future__ import annotations

import numpy as np
import pandas as pd

from ..._core.arrays import Matrix, Vector, probe
from ..._core.design.design import Design
from ..._core.directions.nodewise import Directions
from ..._core.problems.gaussian import Gaussian
from ..._core.problems.problem import Problem
from ..._data.columns import ColumnMap
from ..._data.records import NodewiseFits
from ..._data.tables import plain_name
from ..._messages import listed

# Two designs are the same if their fingerprints agree to this share, which allows for rounding.
_SAME = 1e-8


def fingerprint_of(design: Design, dropped: Matrix) -> Vector:
    """Numbers that change with any cross-product of the weighted columns, in any row order."""
    sizes = np.concatenate([np.linalg.norm(design.triangle, axis=0), design.scales])
    mixture = probe(len(sizes)) @ design.basis
    gram = design.basis @ mixture / design.nobs
    weights = design.factor.times(design.factor.times(np.ones(len(mixture))))
    rest = design.factor.times(mixture) @ dropped / (weights @ np.abs(dropped) + 1e-300)
    mixed = np.hstack([design.triangle, design.mixing])
    norms = np.sqrt(sizes**2 + np.sum(mixed**2, axis=0))
    free = probe(design.q) @ mixed / norms
    return np.concatenate(
        [gram / np.abs(gram).max(), free, rest, np.log(sizes), [np.log(design.nobs)]]
    )


def check_reusable(fits: NodewiseFits, names: list[str], problem: Problem) -> None:
    """Refuse nodewise fits that cannot be those of this model, whatever its rows."""
    if not (fits.reusable and type(problem) is Gaussian):
        raise ValueError(
            "precision can be reused only from one Gaussian linear model to another: under any "
            "other family or loss, and beside a random intercept or a working correlation, the "
            "directions depend on the outcome. Leave precision out."
        )
    if len(fits.columns.names) != len(names):
        raise _other_design()


def reused_directions(fits: NodewiseFits, columns: ColumnMap, fingerprint: Vector) -> Directions:
    """The directions that the reported columns need, if the ``fingerprint`` is their design's."""
    before = fits.columns
    free = {*before.fitted[: before.q].tolist()} == {*columns.fitted[: columns.q].tolist()}
    if not free and set(before.fitted.tolist()) == set(columns.fitted.tolist()):
        raise ValueError(
            "precision was computed with other unpenalized columns. Use the same ones, or "
            "leave precision out."
        )
    same = np.array_equal(columns.fitted, before.fitted)
    if not same or not np.allclose(fingerprint, fits.fingerprint, rtol=0, atol=_SAME):
        raise _other_design()
    wanted = np.concatenate([columns.reported, columns.inestimable])
    if len(missing := np.setdiff1d(wanted, fits.positions)):
        raise ValueError(
            f"precision has no row for {listed(columns.names[j] for j in missing)}, which were not "
            "among the targets of its fit. Choose targets among those, or leave precision out."
        )
    needed = fits.positions if columns.intercept in columns.reported else wanted
    slots = np.sort(columns.slots(needed))
    rows = fits.rows(columns.fitted[slots])
    return Directions(slots, fits.theta[rows], fits.penalties[rows], fits.source)


def users_theta(given: pd.DataFrame | np.ndarray, columns: ColumnMap) -> Matrix:
    """The user's Theta, with rows and columns in the sample's order."""
    p, positions = len(columns.names), columns.fitted
    if isinstance(given, pd.DataFrame):
        given = given.rename(index=plain_name, columns=plain_name)
        names = [columns.names[j] for j in np.sort(positions)]
        if set(names) <= set(given.index) & set(given.columns):
            given = given.loc[names, names]
    try:
        theta = np.asarray(given, dtype=float)
    except (TypeError, ValueError):
        raise TypeError("precision must hold numbers.") from None
    if theta.shape not in ((p, p), (len(positions),) * 2):
        raise ValueError(
            f"precision has the shape {theta.shape}, but must be {p} x {p}: a row and a column for "
            "each column of exog, the intercept included."
        )
    if not np.isfinite(theta).all() or (
        not theta.any(axis=1).all() and len(theta) == len(positions)
    ):
        raise ValueError(
            "precision holds NaN, infinity or a row of zeros. It must approximate an inverse."
        )
    order = positions if len(theta) == p else np.argsort(np.argsort(positions))
    return theta[np.ix_(order, order)]


def _other_design() -> ValueError:
    """The error for a precision that does not belong to the model."""
    return ValueError(
        "precision belongs to another design: the columns, the rows in use or their weights "
        "differ. It can be reused only for a new outcome on the same design; otherwise leave it "
        "out."
    )
