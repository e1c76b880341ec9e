"""Average marginal effects: their value at the initial fit, plus one step along their gradient."""

from __future__ import annotations

import itertools
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from statsmodels.genmod.families import links

from ..._core.arrays import Indices, Matrix, Vector
from ..._data.columns import Relationship
from ..._data.formula.what_if import WhatIf
from ..._data.labels import read_groups, subgroups
from ..._data.objective import Objective
from ..._messages import flag, listed, one_of, warn
from ..estimates.combiner import Combiner
from ..estimates.fit import NamedFit
from .changes import Difference, Slope, column_changes, variable_changes
from .correction import Linearized, corrected
from .points import Points

# The step of the linear predictor over which the response's curvature is taken.
_STEP = 1e-5


@dataclass(frozen=True)
class Response:
    """What a marginal effect is an effect on: the mean of the outcome, or its logarithm."""

    objective: Objective
    logged: bool = False

    @property
    def suffixes(self) -> list[str]:
        """What the name of an effect ends in, for each of the response's outputs."""
        return [""]

    @property
    def is_linear(self) -> bool:
        """Whether it is the linear predictor itself."""
        return self.objective.link in (("Log",) if self.logged else (None, "Identity"))

    def unit(self, eta: Matrix) -> Vector:
        """The size of a change in each row's linear predictor over which the response bends."""
        if self.logged and self.objective.link in (None, "Identity"):
            return np.abs(eta[:, 0])
        return np.ones(len(eta))

    def mean(self, eta: Matrix) -> tuple[Matrix, Matrix]:
        """The mean (rows x outputs), and its derivatives (rows x outputs x equations)."""
        link = getattr(links, self.objective.link or "Identity")()
        return self.objective.mean(eta), link.inverse_deriv(eta)[:, :, None]

    def __call__(self, eta: Matrix) -> tuple[Matrix, Matrix]:
        """The response and its derivatives, shaped as those of :meth:`mean`."""
        if self.is_linear:
            return eta, np.ones((len(eta), 1, 1))
        mean, slopes = self.mean(eta)
        if not self.logged:
            return mean, slopes
        if mean.min() <= 0:
            raise ValueError("An elasticity needs a positive mean in every row. Use method='dydx'.")
        return np.log(mean), slopes / mean[:, :, None]


def _effect(
    change: Difference | Slope,
    names: list[str],
    points: Points,
    eta: Matrix,
    start: Matrix,
    response: Response,
) -> Linearized:
    """An effect's value and gradient at the coefficients ``start``."""
    coefficients = start[change.columns]
    if isinstance(change, Slope):
        middle, moves = change.here, change.rates
    else:
        middle, moves = (change.high + change.low) / 2, change.high - change.low
    eta = eta + (middle - points.matrix[:, change.columns]) @ coefficients
    shift = moves @ coefficients
    if isinstance(change, Slope):  # only the response's second derivative is a difference
        size = np.abs(shift).max(axis=1)
        step = _STEP * response.unit(eta) / np.where(size > 0, size, 1.0)
        weights, bending = points.shares, points.shares / (2 * step)
    else:
        step = np.full(len(eta), 0.5)
        weights = bending = points.shares * change.per
    (high, rising), (low, falling) = (
        response(eta + side * shift * step[:, None]) for side in (1, -1)
    )
    slopes = (rising + falling) / 2
    rise = np.einsum("ikl,il->ik", slopes, shift) if isinstance(change, Slope) else high - low
    direct = np.einsum("ikl,ic->kcl", slopes, moves * weights[:, None])
    bend = rising - falling
    by_row = (
        moves * np.linalg.norm(slopes, axis=(1, 2))[:, None] * (weights / points.shares)[:, None]
    )
    effect = Linearized(
        names=names,
        columns=change.columns,
        uneven=np.ptp(moves, axis=0) > 0,
        terms=points.sampling_terms(by_row),
        values=weights @ rise,
        direct=direct,
    )
    if not bend.any():
        return effect
    bend *= bending[:, None, None]
    rest = np.tensordot(bend, points.matrix, (0, 0)).transpose(0, 2, 1)
    rest[:, change.columns] = np.einsum("ikl,ic->kcl", bend, middle)
    return replace(effect, rest=rest)


def marginal_effects(
    fit: NamedFit,
    response: Response,
    at: str,
    method: str,
    atexog: Any,
    dummy: bool,
    count: bool,
    variables: Any,
    by: Any,
) -> Combiner:
    """See :meth:`hdsim.DebiasedLassoResults.get_margeff`."""
    dataset, columns = fit.data("get_margeff"), fit.fitted.columns
    method = one_of(str(method).lower(), "method", ["dydx", "eyex", "dyex", "eydx"])
    at = one_of(str(at).lower(), "at", ["overall", "mean", "median", "zero"])
    response = replace(response, logged=method[0] == "e")
    elastic = method[2] == "e"
    _check(fit, response, elastic and (flag(dummy, "dummy") or flag(count, "count")), atexog)
    start = fit.fitted.lasso.initial_params.reshape(len(dataset.names), -1)
    slopes = columns.reported[fit.table.slopes][:: columns.equations] // columns.equations
    formula = WhatIf.of(dataset)
    if variables is None:
        changes = list(column_changes(dataset, slopes, elastic, dummy, count))
    else:
        changes = list(variable_changes(dataset, formula, variables, elastic))
    turns = []
    for suffix, rows in subgroups(read_groups(by, dataset.rows), len(dataset.rows)):
        points = Points.of(dataset, formula, rows, at, atexog or {})
        eta = points.matrix @ start + points.offset[:, None]
        for turn, change in enumerate(each(points) for each in changes):
            names = [change.name + output + suffix for output in response.suffixes]
            turns.append((turn, _effect(change, names, points, eta, start, response)))
    found = [effect for _, effect in sorted(turns, key=lambda each: each[0])]
    for each in found:
        _check_identified(fit, each.names[0], each.changed)
    moving = [np.isin(each.changed, columns.of_exog).any() for each in found]
    if not any(moving):
        raise ValueError(
            "There is no marginal effect: no reported column moves. Change targets or at, or "
            "compare two values, as in variables={'age': [40, 70]}."
        )
    if not all(moving):
        still = listed(
            each.names[0] for each, moves in zip(found, moving, strict=True) if not moves
        )
        warn(f"The marginal effect of {still} is zero by definition at this point, and has no row.")
    found = list(itertools.compress(found, moving))
    made = corrected(fit, found, start.ravel())
    return replace(made, table=replace(made.table, ratio=None, noun="marginal effect"))


def _check_identified(fit: NamedFit, name: str, moved: Indices) -> None:
    """An effect takes the coefficient of a dropped column for zero, which it need not be."""
    columns, names = fit.fitted.columns, fit.spec.dataset.names
    reasons = {names[j]: columns.dropped.get(j * columns.equations) for j in moved.tolist()}
    lost = {column: why for column, why in reasons.items() if why is not None}
    for column in (c for c, why in lost.items() if why.kind is Relationship.ABSORBED):
        raise ValueError(
            f"The marginal effect of {name} is not identified: it moves {column}, which the fixed "
            "effects absorb. Ask about its other columns with contrast()."
        )
    if lost:
        warn(
            f"The marginal effect of {name} moves {listed(lost)}, which the fit dropped as "
            "redundant. It holds only if the change leaves them redundant in the same way."
        )


def _check(fit: NamedFit, response: Response, discrete_elasticity: bool, atexog: Any) -> None:
    if fit.fitted.lasso.effects and not response.is_linear:
        raise ValueError(
            "get_margeff cannot give effects that depend on the fixed effects, which have no "
            "standard errors. Use method='eydx' under a log link and 'dydx' in a linear model, or "
            "fit the effects as unpenalized columns."
        )
    if discrete_elasticity:
        raise ValueError("dummy and count give differences, so they need method='dydx' or 'eydx'.")
    if atexog is not None and not isinstance(atexog, Mapping):
        raise TypeError("atexog must be a dict from columns to their values, such as {'age': 40}.")
