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
from ..._core.method.correction import Averaging
from ..._core.method.singletons import effective_rows
from ..._messages import listed, warn
from ..estimates.combinations import Combinations
from ..estimates.combiner import Combiner
from ..estimates.fit import NamedFit
from ..estimates.wholes import WholeQuantities, unbounded_bias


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

    Most are estimated as a whole. The others share their coefficients' directions, and only the
    response's curvature gets a direction of its own.
    """
    columns, combiner, wholes = fit.fitted.columns, fit.combiner, fit.combiner.wholes
    names = [name for each in effects for name in each.names]
    direct, rest = _gradients(fit, effects, len(start))
    constants = (direct + rest) @ start - np.concatenate([each.values for each in effects])
    whole = np.array([_is_whole(fit, each) for each in effects for _ in each.names])
    made = Combinations(scaled_rows(direct, np.where(whole, 0.0, 1.0)), constants, names)
    if len(curved := np.flatnonzero(~whole & (entries(rest) > 0))):
        lasso, combiner = fit.fitted.lasso, combiner.as_one_step("get_margeff")
        gradients = rest[curved][:, columns.fitted].toarray()
        steps = lasso.debiaser.linear(fit.lasso, gradients @ lasso.nodewise.loadings)
        combiner, made = combiner.plus(made, steps, curved)
    moves = np.zeros(len(names))
    if wholes is not None and len(rows := np.flatnonzero(whole)):
        own = list(itertools.compress((each for each in effects for _ in each.names), whole))
        loadings = _without_rare_cells(wholes, own, wholes.loadings((direct + rest)[rows]))
        found = wholes.quantities.estimates(
            loadings, [wholes.averaged(each.terms, each.columns) for each in own]
        )
        moves[rows] = found.moves
        combiner, made = combiner.plus(made, found.linear, rows)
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


def _is_whole(fit: NamedFit, effect: Linearized) -> bool:
    """Whether an effect needs a direction of its own.

    That of one column in a linear response is its coefficient. In any other response it is nearly
    a multiple of that, and the default's directions of penalized columns serve it with more power.
    Without a lasso all ways agree, unless a rare cell is left out.
    """
    columns, combiner = fit.fitted.columns, fit.combiner
    if combiner.wholes is None:
        return False
    changed = np.intersect1d(effect.changed, columns.of_exog)
    if len(changed) > 1:
        return combiner.penalized or bool(_rare_cells(combiner.wholes, effect).any())
    if effect.rest is None or not combiner.penalized:
        return False
    free = changed[0] in columns.of_exog[: columns.q // columns.equations]
    return free or not isinstance(fit.fitted.lasso.debiaser.correction, Averaging)


def _rare_cells(wholes: WholeQuantities, effect: Linearized) -> Mask:
    """The penalized columns that a handful of rows carry, and that an effect averages over."""
    columns, rows = wholes.fitted.columns, wholes.rows
    rare = np.isin(columns.fitted[columns.q :] // columns.equations, effect.columns[effect.uneven])
    rare[rare] = effective_rows(rows.basis[columns.q :][rare], rows.frequencies) < FEW_UNITS
    return rare


def _without_rare_cells(
    wholes: WholeQuantities, effects: list[Linearized], loadings: Matrix
) -> Matrix:
    """The effects' loadings without any rare cell that would decide an average over many rows."""
    columns, rare = wholes.fitted.columns, np.array([_rare_cells(wholes, x) for x in effects])
    left_out = rare & wholes.quantities.outweighing(loadings, rare)
    if cells := columns.named(columns.q + np.flatnonzero(left_out.any(axis=0))):
        owners = dict.fromkeys(
            x.names[0] for x in itertools.compress(effects, map(np.any, left_out))
        )
        warn(
            f"Very few rows carry {listed(cells)}, and the marginal effect of {listed(owners)} "
            "would extend them to many. It takes the effect there to be like that elsewhere. Merge "
            "such cells, or leave out the rows that have no counterpart."
        )
    return np.where(np.pad(left_out, [(0, 0), (columns.q, 0)]), 0.0, loadings)
