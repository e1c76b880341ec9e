"""One family from the scores of several fits."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from ..arrays import Matrix, Sparse, cached_blocks, totals
from .estimates import Estimates, joined_stretches
from .estimator import LinearEstimator, Tabulated
from .scores import RowScores


@dataclass(frozen=True, kw_only=True)
class Member:
    """Some estimates of one fit, and how its rows add up to the windows that all fits share."""

    table: Estimates
    estimator: LinearEstimator  # of exactly those estimates
    rows: RowScores
    windows: Sparse

    def noise(self) -> tuple[Matrix, Matrix]:
        """A factor of the covariance without the scatter: on the shared windows, and on none."""
        linear = self.estimator.linear
        own = self.estimator.bootstrap.noise_factor(linear, self.table.errors)
        return self.rows.aligned(totals(self.windows, self.rows.by_row(linear.theta)), own)


def joint_family(members: Sequence[Member], seed: int) -> Tabulated:
    """Each fit keeps its own covariance, and the scores give the covariance between fits.

    Chains have one seed, so the scatter over supports is joined column by column.
    """
    shared, own = zip(*(member.noise() for member in members), strict=True)
    deviations = [member.estimator.linear.deviations for member in members]
    width = max(each.shape[1] for each in deviations)
    scatter = [np.pad(each, [(0, 0), (0, width - each.shape[1])]) for each in deviations]
    factor = np.hstack([np.vstack(shared), linalg.block_diag(*own), np.vstack(scatter)])
    tables = [member.table for member in members]
    fields = {
        name: np.concatenate([getattr(table, name) for table in tables])
        for name in ("values", "errors", "bias", "sizes")
    }
    draws = _coupled_draws(factor, [table.draws[:] for table in tables], seed)
    df = min(table.df for table in tables)
    return Tabulated(
        Estimates(**fields, draws=draws, df=df, stretches=joined_stretches(tables)), factor
    )


def _coupled_draws(factor: Matrix, own: Sequence[Matrix], seed: int) -> Matrix:
    """Each estimate's own draws, reordered to match the ranks of joint Gaussian draws.

    That is a Gaussian copula, which keeps each estimate's marginal distribution. The draws of a
    single fit already have their joint distribution.
    """
    if len(own) == 1:
        return own[0]
    unit = factor / np.linalg.norm(factor, axis=1)[:, None]
    n_boot = min(draws.shape[1] for draws in own)
    if len(unit) < unit.shape[1]:  # the symmetric root does not depend on the order of the columns
        values, vectors = np.linalg.eigh(unit @ unit.T)
        unit = (vectors * np.sqrt(values.clip(0))) @ vectors.T
    multipliers = np.random.default_rng(seed).standard_normal((unit.shape[1], n_boot))
    out = np.sort(np.vstack([draws[:, :n_boot] for draws in own]), axis=1)
    for block in cached_blocks(*out.shape):
        ranks = np.argsort(unit[block] @ multipliers, axis=1)
        np.put_along_axis(out[block], ranks, out[block].copy(), axis=1)
    return out
