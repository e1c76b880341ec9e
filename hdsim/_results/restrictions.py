"""statsmodels' t and Wald tests of linear restrictions."""

from __future__ import annotations

from typing import Any

import numpy as np
from statsmodels.stats.contrast import ContrastResults

from .._core.arrays import Matrix, Vector

# A Wald test sums the squares of its restrictions' biases (the paper's remark 2.3), so after a
# lasso it serves this many, or the root of the number of observations if that is more.
_FEW_RESTRICTIONS = 10
# Restrictions are redundant if their correlation matrix has an eigenvalue below this.
_SINGULAR = 1e-10


def t_result(effects: Vector, errors: Vector, constants: Vector, df: float, df_resid: float) -> Any:
    """Pointwise tests that each effect equals its constant."""
    statistics = (effects - constants) / errors
    if np.isfinite(df):
        return ContrastResults(effect=effects, t=statistics, sd=errors, df_denom=df)
    return ContrastResults(
        effect=effects, statistic=statistics, sd=errors, df_denom=df_resid, distribution="norm"
    )


def check_few(count: int, nobs: float, penalized: bool) -> None:
    """Refuse a Wald test of more restrictions than it can be trusted with."""
    limit = max(_FEW_RESTRICTIONS, int(np.sqrt(nobs)))
    if penalized and count > limit:
        raise ValueError(
            f"A Wald test of {count:,} restrictions is not reliable after a lasso; the limit here "
            f"is {limit}. Use t_test_max(G), or contrast(R).t_test_max(), which hold for any "
            "number."
        )


def wald_result(gaps: Vector, covariance: Matrix, df: float | None) -> Any:
    """The test that all gaps are zero: F with ``df`` degrees of freedom, or else chi-squared."""
    errors = np.sqrt(np.diag(covariance))
    values, vectors = np.linalg.eigh(covariance / np.outer(errors, errors))
    if values.min() < _SINGULAR:
        raise ValueError(
            "The restrictions have a singular covariance: some repeat others, or they outnumber "
            "the clusters. Leave some out, or use t_test_max, which needs no inverse."
        )
    statistic, count = float(np.sum((vectors.T @ (gaps / errors)) ** 2 / values)), len(gaps)
    if df is not None:
        return ContrastResults(F=statistic / count, df_denom=df, df_num=count)
    return ContrastResults(
        chi2=statistic, df_denom=count, statistic=statistic, distribution="chi2", distargs=(count,)
    )
