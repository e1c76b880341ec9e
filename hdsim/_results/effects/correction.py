"""De-sparsifying functions of the coefficients: value + gradient'(estimate - initial fit)."""

from __future__ import annotations

import itertools
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..._core.arrays import (
    Indices,
    Mask,
    Matrix,
    Sparse,
    Vector,
    block_positions,
    entries,
    on_columns,
    scaled_rows,
    stacked,
)
from ..._core.covariances.small_sample import FEW_UNITS
from ..._core.method.singletons import effective_rows
from ..._messages import listed, warn
from ..estimates.combinations import Combinations
from ..estimates.combiner import Combiner
from ..estimates.fit import NamedFit
from ..estimates.wholes import unbounded_bias


@dataclass(frozen=True, kw_only=True)
class Linearized:
    """One effect on each output of a response, at the initial fit."""

    names: list[str]
    columns: Indices  # of exog, that it may change
    uneven: Mask  # which of those it changes by more in some rows than in others
    terms: Matrix  # whose cross-products show how the direct gradient varies between samples
    values: Vector
    direct: Matrix  # the gradient through that change: outputs x those columns x equations
    rest: Matrix | None = None  # that through the response's curvature, in all columns

    @property
    def changed(self) -> Indices:
        """The columns that it does change."""
        return np.asarray(self.columns[self.direct.any(axis=(0, 2))])


def corrected(fit: NamedFit, effects: list[Linearized], start: Vector) -> Combiner:
    """The table of some effects.

    One that changes several columns is estimated as a whole. One that changes a single column
    shares that coefficient's direction, and only its curvature gets a direction of its own.
    """
    columns, combiner = fit.fitted.columns, fit.combiner
    names = [name for each in effects for name in each.names]
    direct, rest = _gradients(fit, effects, len(start))
    constants = (direct + rest) @ start - np.concatenate([each.values for each in effects])
    by_row = [each for each in effects for _ in each.names]
    whole, loadings = _wholes(fit, by_row, direct + rest, names)
    made = Combinations(scaled_rows(direct, np.where(whole, 0.0, 1.0)), constants, names)
    if len(curved := np.flatnonzero(~whole & (entries(rest) > 0))):
        lasso, combiner = fit.fitted.lasso, combiner.as_one_step("get_margeff")
        gradients = rest[curved][:, columns.fitted].toarray()
        steps = lasso.debiaser.linear(fit.lasso, gradients @ lasso.nodewise.loadings)
        combiner, made = combiner.plus(made, steps, curved)
    moves = np.zeros(len(names))
    if (wholes := fit.combiner.wholes) is not None and whole.any():
        rows = [wholes.averaged(x.terms, x.columns) for x in itertools.compress(by_row, whole)]
        found = wholes.quantities.estimates(loadings, rows)
        moves[whole] = found.moves
        combiner, made = combiner.plus(made, found.linear, np.flatnonzero(whole))
    combiner.weights_of(made, "get_margeff")
    table = combiner.of(made)
    for text in unbounded_bias(names, moves / table.table.estimates.errors):
        warn(text)
    return table


def _gradients(fit: NamedFit, effects: list[Linearized], width: int) -> tuple[Sparse, Sparse]:
    """Both parts of every effect's gradient, in the coefficients that were fitted."""
    columns = fit.fitted.columns
    fitted = np.isin(np.arange(width), columns.fitted)
    direct, rest = [], []
    for each in effects:
        count, positions = len(each.names), block_positions(each.columns, columns.equations)
        gradient = each.direct.reshape(count, -1) * fitted[positions]
        direct.append(on_columns(gradient, positions, width))
        curvature = (count, width) if each.rest is None else each.rest.reshape(count, -1) * fitted
        rest.append(sparse.csr_array(curvature))
    return stacked(direct), stacked(rest)


def _wholes(
    fit: NamedFit, effects: list[Linearized], gradients: Sparse, names: list[str]
) -> tuple[Mask, Matrix]:
    """Which rows are estimated as a whole, and their loadings. ``effects`` has each row's.

    A column that a handful of rows carry, such as an interaction's cell with one row, would decide
    an average over many rows. It is left out of that average, with a warning.
    """
    columns, wholes = fit.fitted.columns, fit.combiner.wholes
    several = np.array([np.isin(each.changed, columns.of_exog).sum() > 1 for each in effects])
    if wholes is None or not several.any():
        return np.zeros(len(names), dtype=bool), np.zeros((0, 0))
    rows = np.flatnonzero(several)
    loadings, owners = (
        wholes.loadings(gradients[rows]),
        columns.fitted[columns.q :] // columns.equations,
    )
    rare = np.array([np.isin(owners, effects[k].columns[effects[k].uneven]) for k in rows])
    uneven = np.flatnonzero(rare.any(axis=0))
    carried = effective_rows(wholes.rows.basis[columns.q + uneven], wholes.rows.frequencies)
    rare[:, uneven] &= carried < FEW_UNITS
    left_out = rare & wholes.quantities.outweighing(loadings, rare)
    loadings[:, columns.q :][left_out] = 0.0
    if cells := columns.named(columns.q + np.flatnonzero(left_out.any(axis=0))):
        warn(
            f"Very few rows carry {listed(cells)}, and the marginal effect of "
            f"{listed(names[k] for k in rows[left_out.any(axis=1)])} would extend them to many. "
            "It takes the effect there to be like that elsewhere. Merge such cells, or leave out "
            "the rows that have no counterpart."
        )
    several[rows] = taken = fit.combiner.penalized | rare.any(axis=1)
    return several, loadings[taken]
