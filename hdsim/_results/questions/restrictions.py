"""statsmodels' covariance, and its t and Wald tests of linear restrictions."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.stats.contrast import ContrastResults, WaldTestResults

from ..._core.arrays import Indices, Matrix
from ..._core.inference.estimates import Estimates
from ..._core.inference.simultaneous import Hypotheses
from ..._messages import level
from ..estimates.combinations import Combinations, joined
from ..estimates.combiner import Combiner

# A Wald test sums the squares of its restrictions' biases (the paper's remark 2.3), so after a
# lasso it serves this many, or the root of the number of observations if that is more.
_FEW_RESTRICTIONS = 10
# Restrictions are redundant if their correlation matrix has an eigenvalue below this.
_SINGULAR = 1e-10
# The covariance of more coefficients than this would take over 1.8 GB.
_LARGEST_COVARIANCE = 15_000
_REDUNDANT = (
    "The restrictions have a singular covariance: some repeat others, or they outnumber the "
    "clusters. Leave some out, or use t_test_max, which needs no inverse."
)


class _TTest(ContrastResults):
    """statsmodels' table of t tests, with the intervals that invert these statistics."""

    hypotheses: Hypotheses

    def conf_int(self, alpha: float = 0.05) -> Matrix:
        """The values of each effect that its test does not reject."""
        return self.hypotheses.pointwise_limits(level(alpha))


def refuse_options(**options: Any) -> None:
    """Refuse keywords that statsmodels has and that cannot be honoured here."""
    for name, value in options.items():
        if value is not None:
            raise NotImplementedError(f"{name} is not supported here. Leave it out.")


def covariance_of(fit: Combiner, r_matrix: Any, column: Any, other: Any) -> Any:
    """See :meth:`hdsim.DebiasedLassoResults.cov_params`."""
    if (column is not None and r_matrix is not None) or (other is not None and r_matrix is None):
        raise ValueError("Give column alone, or r_matrix with or without other.")
    rows = np.arange(len(fit.table.labels))
    if column is not None:  # as in statsmodels, a number here counts the entries of params
        named = np.asarray(column).dtype.kind in "OU"
        rows = fit.table.members(column) if named else np.atleast_1d(rows[column])
    if r_matrix is None and len(rows) > _LARGEST_COVARIANCE:
        raise ValueError(
            f"The covariance of {len(rows):,} coefficients would take "
            f"{8e-9 * len(rows) ** 2:.1f} GB. Ask for some of them with column=."
        )
    if r_matrix is not None:
        parts = [fit.read(each) for each in (r_matrix, other) if each is not None]
        made = joined(parts)
        count = len(parts[0].constants)
        factor = fit.factor(fit.weights_of(made, "r_matrix"), fit.combined(made, "r_matrix"))
        return factor[:count] @ (factor if other is None else factor[count:]).T
    factor = fit.factor_of_rows(rows)
    covariance = factor @ factor.T
    if column is not None and np.ndim(column) == 0 and len(rows) == 1:
        return float(covariance[0, 0])
    labels = fit.table.labels[rows]
    return pd.DataFrame(covariance, labels, labels) if fit.table.labelled else covariance


def t_result(fit: Combiner, r_matrix: Any, chosen: float | None) -> Any:
    """Pointwise tests that each effect equals its constant."""
    made = fit.read(r_matrix)
    source, whole = fit.for_contrast(made, "r_matrix")
    found = source.combined(replace(whole, constants=np.zeros_like(made.constants)), "r_matrix")
    found = found if chosen is None else replace(found, df=chosen, row_df=None)
    hypotheses = found.pointwise()
    statistics = hypotheses.signed(made.constants)
    if np.isfinite(found.df):
        df: Any = found.df if found.row_df is None else found.row_df
        reference = {"t": statistics, "df_denom": df}
    else:
        reference = {"statistic": statistics, "df_denom": fit.t_degrees, "distribution": "norm"}
    result = _TTest(effect=found.values, sd=found.errors, **reference)
    result.hypotheses = hypotheses
    if fit.table.index.base is not None:  # several equations, in another order than statsmodels'
        result.c_names = _names(made, fit.table.index.names)
    return result


def _names(made: Combinations, coefficients: list[str]) -> list[str]:
    """Each restriction's own name, or else its coefficient's if it has only one."""
    rows = np.split(made.weights.indices, made.weights.indptr[1:-1])
    usual = [coefficients[row[0]] if len(row) == 1 else f"c{k}" for k, row in enumerate(rows)]
    return made.names or usual


def wald_result(fit: Combiner, r_matrix: Any, df: float | None = None) -> Any:
    """The joint test of a few restrictions."""
    made = fit.read(r_matrix)
    _check_few(len(made.constants), fit)
    fit, whole = fit.for_contrast(made, "r_matrix")
    # Restrictions with directions of their own differ in their estimates even if they repeat.
    if whole is not made and np.linalg.matrix_rank(made.weights.toarray()) < len(made.constants):
        raise ValueError(_REDUNDANT)
    made = whole
    found = fit.combined(made, "r_matrix")
    return _wald(found, fit.factor(fit.weights_of(made, "r_matrix"), found), df)


def wald_results_by_term(
    fit: Combiner, terms: dict[str, Indices], skip_single: bool, constraints: Any, combined: Any
) -> Any:
    """One Wald test for each term, for all terms whose names hold a text, and for more."""
    estimates = fit.table.estimates
    chosen = [(name, rows) for name, rows in terms.items() if len(rows) > 1 or not skip_single]
    for text in [combined] if isinstance(combined, str) else combined or ():
        if not (parts := [rows for name, rows in terms.items() if text in name]):
            raise ValueError(f"combine_terms holds {text!r}, which is in the name of no term.")
        chosen.append((text, np.concatenate(parts)))
    tests = []
    for name, rows in chosen:
        _check_few(len(rows), fit)
        tests.append((name, _wald(estimates.rows(rows), fit.factor_of_rows(rows))))
    tests += [(name, wald_result(fit, R)) for name, R in constraints or ()]
    extra = {"df_denom": estimates.df} if np.isfinite(estimates.df) else {}
    table = [
        [t.statistic, float(t.pvalue), t.df_num if extra else t.df_denom, *extra.values()]
        for _, t in tests
    ]
    columns = ["statistic", "pvalue", "df_constraint", *extra]
    frame = pd.DataFrame(table, [name for name, _ in tests], columns)
    return WaldTestResults(None, "F" if extra else "chi2", None, table=frame)


def _check_few(count: int, fit: Combiner) -> None:
    """Refuse a Wald test of more restrictions than it can be trusted with."""
    limit = max(_FEW_RESTRICTIONS, int(np.sqrt(fit.table.nobs)))
    if fit.penalized and count > limit:
        raise ValueError(
            f"A Wald test of {count:,} restrictions is not reliable after a lasso; the limit here "
            f"is {limit}. Use t_test_max(G), or contrast(R).t_test_max(), which hold for any "
            "number."
        )


def _wald(found: Estimates, factor: Matrix, df: float | None = None) -> Any:
    """The test that all are zero: F with ``df`` degrees of freedom, or else chi-squared.

    Curved statistics scale it as they scale the sum of the squared t statistics. That is exact for
    one restriction, and for independent ones.
    """
    gaps = found.values
    covariance = factor @ factor.T
    errors = np.sqrt(np.diag(covariance))
    values, vectors = np.linalg.eigh(covariance / np.outer(errors, errors))
    if values.min() < _SINGULAR:
        raise ValueError(_REDUNDANT)
    statistic = float(np.sum((vectors.T @ (gaps / errors)) ** 2 / values))
    if found.stretches is not None and statistic > 0:
        statistic *= np.sum(found.pointwise().signed(0.0) ** 2) / np.sum((gaps / errors) ** 2)
    count, df = len(gaps), df or float(found.degrees.min())
    if np.isfinite(df):
        return ContrastResults(F=statistic / count, df_denom=df, df_num=count)
    return ContrastResults(
        chi2=statistic, df_denom=count, statistic=statistic, distribution="chi2", distargs=(count,)
    )
