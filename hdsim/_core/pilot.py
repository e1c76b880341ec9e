"""A sparse least-squares pilot, which finds strong signals that a lasso leaves half fitted."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from .arrays import Indices, Mask, Matrix, Vector, cached_blocks
from .lasso import Lasso
from .status import SOLVED

# The lasso path is looked at each time its penalty has fallen by this factor.
_PATH_STEP = 0.7
_PATH_LENGTH = 25
# The path ends once it holds this many times the best model's columns, and this many more.
_OVERSHOOT, _LEEWAY = 4, 60
# A column with less than this share of its square outside the model cannot be added to it.
_COLLINEAR = 1e-8
# Pairs are sought up to this many columns, since that takes time in p squared.
_PAIR_COLUMNS = 5000
# From this correlation on, opposite effects mostly cancel and hide each other from the lasso.
_CANCELLING = 0.7
# A pair with a third effect this close to it is part of a group, which the pilot fits only in part.
_NEIGHBOUR = 0.3


@dataclass(frozen=True)
class Pilot:
    """Least squares on a few columns."""

    columns: Indices
    residuals: Vector
    sigma: float
    # For each column, a t statistic against the best model that lacks it, even with another
    # column in its place. A column that a neighbour could stand in for scores low.
    certainty: Vector
    cancelling: Mask  # whether it is one of a lone pair of near-copies with opposite effects


@dataclass(frozen=True)
class _Criterion:
    """The extended BIC, m log RSS + s (log m + 2 log p), of models of up to ``largest`` columns."""

    m: float
    cost: float
    largest: int
    floor: float  # the RSS below which a fit is exact

    def __call__(self, rss: Vector | float, size: Vector | Indices | float) -> Vector:
        return self.m * np.log(np.maximum(rss, self.floor)) + self.cost * size


class _Model:
    """Least squares on some columns, with what each single change would do to its mean square."""

    def __init__(self, columns: Indices, rows: Matrix, linear: Vector, total: float) -> None:
        self.columns, self.rows = columns, rows
        inverse = np.linalg.inv(rows[:, columns])
        self.coefficients, self.regressions = inverse @ linear[columns], inverse @ rows
        self.rss = float(total - self.coefficients @ linear[columns])
        self.gradient = linear - self.coefficients @ rows
        self.outside = 1.0 - np.einsum("ij,ij->j", self.regressions, rows)
        self.outside[self.outside < _COLLINEAR] = np.inf
        self.additions = self.gradient**2 / self.outside
        pivots = np.diag(inverse)[:, None]
        self.removals = self.coefficients**2 / pivots[:, 0]
        swaps = (self.gradient + self.regressions * (self.coefficients[:, None] / pivots)) ** 2
        self.swaps = swaps / (self.outside + self.regressions**2 / pivots) - self.removals[:, None]


@dataclass(frozen=True)
class _Search:
    """A local search over the models of one outcome."""

    lasso: Lasso
    linear: Vector
    total: float
    criterion: _Criterion

    def model(self, columns: Indices, known: Matrix | None = None) -> _Model:
        """``known`` holds the Gram rows of the leading columns."""
        known = np.zeros((0, self.lasso.p)) if known is None else known
        rows = np.vstack([known, self.lasso.gram_rows(columns[len(known) :])])
        return _Model(columns, rows, self.linear, self.total)

    def value(self, model: _Model) -> float:
        return float(self.criterion(model.rss, len(model.columns)))

    def improved(self, model: _Model) -> _Model:
        """Exchange, add or remove one column at a time, until none of these helps."""
        while True:
            size, value = len(model.columns), self.value(model) - 1e-6
            leaving: list[int] = []
            entering: list[int] = []
            if size and self.criterion(model.rss - model.swaps.max(), size) < value:
                out, into = np.unravel_index(model.swaps.argmax(), model.swaps.shape)
                leaving, entering = [int(out)], [int(into)]
            elif size < self.criterion.largest and (
                self.criterion(model.rss - model.additions.max(), size + 1) < value
            ):
                entering = [int(model.additions.argmax())]
            elif size and self.criterion(model.rss + model.removals.min(), size - 1) < value:
                leaving = [int(model.removals.argmin())]
            else:
                return model
            columns = np.append(np.delete(model.columns, leaving), entering).astype(np.int64)
            after = self.model(columns, np.delete(model.rows, leaving, axis=0))
            if self.value(after) >= value:  # the gain was rounding error
                return model
            model = after

    def with_pairs(self, model: _Model) -> _Model:
        """Add near-copies whose effects cancel, so that neither is of any use alone.

        A column's closest partner is given by the design, so naming it adds nothing to the cost
        of the search: a pair pays the term in log p once.
        """
        partners, overlaps = closest_partners(self.lasso, np.arange(self.lasso.p))
        size = 1.0 + np.log(self.criterion.m) / self.criterion.cost
        for _ in range((self.criterion.largest - len(model.columns)) // 2):
            shared = overlaps - np.einsum("ij,ij->j", model.rows, model.regressions[:, partners])
            slopes = shared / model.outside
            left = model.outside[partners] - slopes * shared
            left[(left < _COLLINEAR) | np.isinf(model.outside)] = np.inf
            second = (model.gradient[partners] - slopes * model.gradient) ** 2 / left
            best = int(np.argmax(model.additions + second))
            rss = model.rss - model.additions[best] - second[best]
            if not second[best] or self.criterion(rss, size) >= self.criterion(model.rss, 0):
                break
            before = len(model.columns)
            pair = np.append(model.columns, [best, partners[best]])
            model = self.improved(self.model(pair, model.rows))
            if len(model.columns) <= before:
                break
        return model


def closest_partners(lasso: Lasso, columns: Indices) -> tuple[Indices, Vector]:
    """The other column most correlated with each of these, and that correlation."""
    partners, overlaps = np.empty(len(columns), dtype=np.int64), np.empty(len(columns))
    for block in cached_blocks(len(columns), lasso.p):
        rows = lasso.gram_rows(columns[block])
        each = np.arange(len(rows))
        rows[each, columns[block]] = 0.0
        partners[block] = np.abs(rows).argmax(axis=1)
        overlaps[block] = rows[each, partners[block]]
    return partners, overlaps


def sparse_pilot(lasso: Lasso, y: Vector, df: float, redundancy: float) -> Pilot:
    """The model of least extended BIC that is found along the lasso path and by exchanges.

    Of the ``df`` degrees of freedom, every ``redundancy`` are worth one independent row.
    """
    m = max(df / redundancy, 1.5)
    linear, total = lasso.linear_terms(y[None])[0], float(y @ y / lasso.nobs)
    largest = int(min(m, lasso.n) // 3)
    criterion = _Criterion(m, np.log(m) + 2 * np.log(lasso.p), largest, 1e-14 * total)
    search = _Search(lasso, linear, total, criterion)
    starts = _along_path(lasso, linear, total, criterion)
    model = min((search.improved(search.model(start)) for start in starts), key=search.value)
    if 1 < lasso.p <= _PAIR_COLUMNS:
        model = search.with_pairs(model)
    residuals = y - model.coefficients @ lasso.rows[model.columns]
    variance = max(model.rss, criterion.floor) * lasso.nobs / (df * (1 - len(model.columns) / m))
    margins = np.maximum(-model.swaps.max(axis=1), 0.0)
    certainty = np.sqrt(margins * lasso.nobs / variance)
    signs = np.sign(model.coefficients)
    agreement = model.rows[:, model.columns] * signs * signs[:, None]
    lone = np.sum(np.abs(agreement) > _NEIGHBOUR, axis=1) == 2  # itself and one partner
    cancelling = lone & np.any((agreement <= -_CANCELLING) & lone, axis=1)
    return Pilot(model.columns, residuals, float(np.sqrt(variance)), certainty, cancelling)


def _along_path(lasso: Lasso, linear: Vector, total: float, criterion: _Criterion) -> list[Indices]:
    """Starts for the search: the best refit on the path's largest coefficients, and a full one."""
    found, penalty = lasso.blank(1), float(np.abs(linear).max())
    best = last = np.zeros(0, dtype=np.int64)
    least = float(criterion(total, 0))
    for _ in range(_PATH_LENGTH):
        penalty *= _PATH_STEP
        lasso.attempt(linear[None], penalty, start=found, limit=2 * criterion.largest + 2)
        if found.status[0] != SOLVED:
            break
        active = found.active()
        order = active[np.argsort(-np.abs(found.value[0, : len(active)]))][: criterion.largest]
        factor, failed = linalg.lapack.dpotrf(lasso.gram_block(order), lower=True)
        if failed or not len(order) or np.diag(factor).min() ** 2 < _COLLINEAR:
            break
        gains = linalg.solve_triangular(factor, linear[order], lower=True, check_finite=False) ** 2
        values = criterion(total - np.cumsum(gains), np.arange(1, len(order) + 1))
        if values.min() < least:
            least, best = float(values.min()), order[: values.argmin() + 1]
        last = order
        if len(active) >= min(1.5 * criterion.largest, _OVERSHOOT * len(best) + _LEEWAY, lasso.p):
            break
    return [best, last[: 3 * len(best) + _LEEWAY // 4]]
