"""Rubin's rules, for estimates from several imputed data sets. See docs/method.md."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special

from ..arrays import Matrix, Sparse, Vector, squared_norms
from ..solver.parallel import Runner
from .estimates import Estimates, joined_stretches
from .estimator import Estimator, Tabulated


class Scale:
    """A rising function under which estimates are near to normal. By default it is the identity."""

    def straightened(self, table: Estimates) -> Estimates:
        """The table on this scale."""
        return table

    def restored(self, table: Estimates) -> Estimates:
        """The table of the quantities themselves."""
        return table


@dataclass(frozen=True)
class Imputations:
    """The scatter of some estimates between imputations."""

    # D, with a column for each imputation. DD' is their covariance, times 1 + 1 / m for m of them.
    deviations: Matrix
    complete_df: float  # of the estimates' t distribution, had nothing been missing

    def shares(self, errors: Vector) -> Vector:
        """The share of each variance that lies between the imputations."""
        return squared_norms(self.deviations) / np.maximum(errors**2, np.finfo(float).tiny)

    def degrees(self, errors: Vector) -> Vector:
        """The degrees of freedom of Barnard and Rubin (1999)."""
        shares, df = self.shares(errors), self.complete_df
        inverse = shares**2 / (self.deviations.shape[1] - 1)
        inverse += (1 + 2 / (df + 1)) / (df * (1 - shares))
        with np.errstate(divide="ignore"):
            return 1 / inverse

    def scales(self, errors: Vector, n_boot: int) -> Matrix:
        """Each standard error in each draw over the truth, through the noise of that scatter."""
        df = self.deviations.shape[1] - 1
        variances = special.chdtri(df, (np.arange(n_boot) + 0.5) / n_boot) / df
        return np.sqrt(1 + np.outer(self.shares(errors), variances - 1))


@dataclass(frozen=True)
class Pooled(Estimator):
    """A pooled table. A factor of its covariance is made only if it is asked for."""

    estimates: Estimates
    imputations: Imputations
    factor: Matrix | Callable[[], Matrix]

    @cached_property
    def _known(self) -> Tabulated:
        """The table whose draws are divided by the true standard errors, and so can be added."""
        table = self.estimates
        scales = self.imputations.scales(table.errors, table.draws.shape[1])
        factor = self.factor() if callable(self.factor) else self.factor
        return Tabulated(replace(table, draws=table.draws[:] * scales), factor)

    def of(self, weights: Sparse) -> Imputations:
        """The scatter of some combinations."""
        return replace(self.imputations, deviations=weights @ self.imputations.deviations)

    def combined(self, weights: Sparse, df: float, runner: Runner) -> Estimates:
        return _studentized(self._known.combined(weights, df, runner), self.of(weights))

    def covariance_factor(self, weights: Sparse, estimates: Estimates) -> Matrix:
        return self._known.covariance_factor(weights, estimates)


def _studentized(table: Estimates, imputations: Imputations) -> Estimates:
    draws = table.draws[:] / imputations.scales(table.errors, table.draws.shape[1])
    degrees = imputations.degrees(table.errors)
    return replace(table, draws=draws, df=float(degrees.min()), row_df=degrees)


def pooled(tables: Sequence[Estimates], seed: int) -> tuple[Estimates, Imputations]:
    """One table from those of the same quantities on each imputed data set.

    The fits take turns to give the draws within imputations, to which those between are added.
    """
    count, n_boot = len(tables), min(table.draws.shape[1] for table in tables)
    each = np.column_stack([table.values for table in tables])
    values = each.mean(axis=1)
    deviations = (each - values[:, None]) * np.sqrt((1 + 1 / count) / (count - 1))
    within = np.mean([table.errors**2 for table in tables], axis=0)
    between = squared_norms(deviations)
    errors = np.sqrt(within + between)
    draws = deviations @ np.random.default_rng([seed, 3]).standard_normal((count, n_boot))
    for turn, table in enumerate(tables):
        draws[:, turn::count] += np.sqrt(within)[:, None] * table.draws[:][:, turn:n_boot:count]
    draws /= errors[:, None]
    table = Estimates(
        values=values,
        errors=errors,
        draws=draws,
        bias=np.sqrt(np.mean([table.bias**2 for table in tables], axis=0)),
        sizes=np.min([table.sizes for table in tables], axis=0),
        df=np.inf,
        stretches=_stretches(tables, between, errors),
    )
    imputations = Imputations(deviations, min(table.df for table in tables))
    return _studentized(table, imputations), imputations


def _stretches(tables: Sequence[Estimates], between: Vector, errors: Vector) -> Matrix | None:
    """Rubin's rules on each distance from the estimate to a limit, as on a standard error."""
    if (joined := joined_stretches(tables)) is None:
        return None
    stretches = joined.reshape(len(tables), len(errors), *joined.shape[1:]).T
    squares = (stretches * np.column_stack([table.errors for table in tables])) ** 2
    return np.asarray(np.sqrt(squares.mean(axis=-1) + between) / errors).T
