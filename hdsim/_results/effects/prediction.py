"""De-sparsified predictions."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import sparse

from ..._core.arrays import Matrix, Vector, unit_rows
from ..._core.inference.estimates import Estimates
from ..._core.solver.parallel import serial_blas
from ..._data.new_rows import NewRows
from ..._messages import level, listed, warn
from ..estimates.combinations import Combinations
from ..estimates.combiner import Combiner
from ..estimates.fit import NamedFit
from ..estimates.wholes import WholeQuantities


class Prediction:
    """De-sparsified estimates of the mean outcome in some rows, with pointwise intervals.

    Intervals are formed for the linear predictor and then mapped to the mean.
    """

    def __init__(
        self, estimates: Estimates, mean: Callable[[Vector], Vector], index: pd.Index | None
    ) -> None:
        self._estimates, self._mean, self._index = estimates, mean, index

    @property
    def predicted_mean(self) -> Vector:
        """The estimated means."""
        return self._mean(self._estimates.values.copy())

    @property
    def se_mean(self) -> Vector:
        """The means' standard errors, by the delta method."""
        values, step = self._estimates.values, 1e-4 * self._estimates.errors
        return (self._mean(values + step) - self._mean(values - step)) / 2e-4

    def conf_int(self, alpha: float = 0.05) -> Matrix:
        """Lower and upper limits for each mean."""
        return self._mean(self._estimates.pointwise().pointwise_limits(level(alpha)))

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """The columns ``mean``, ``mean_se``, ``mean_ci_lower`` and ``mean_ci_upper``."""
        table = np.column_stack([self.predicted_mean, self.se_mean, self.conf_int(alpha)])
        return pd.DataFrame(
            table, self._index, ["mean", "mean_se", "mean_ci_lower", "mean_ci_upper"]
        )


def prediction_of(
    fit: NamedFit, rows: NewRows, mean: Callable[[Vector], Vector], new: bool
) -> Prediction:
    """See :meth:`hdsim.DebiasedLassoResults.get_prediction`."""
    columns = fit.fitted.columns
    if np.isnan(rows.matrix).any() or np.isnan(rows.offset).any():
        raise ValueError("get_prediction needs complete rows, and exog has missing values.")
    if new and columns.dropped:
        warn(
            f"The fit dropped {listed(columns.names[j] for j in columns.dropped)} as redundant. "
            "These intervals hold only for rows in which they are redundant in the same way."
        )
    weights = sparse.csr_array(rows.matrix) @ unit_rows(columns.fitted, len(columns.names))
    combiner, made = fit.combiner, Combinations(weights, -rows.offset)
    if combiner.wholes is not None and combiner.penalized and len(rows.offset):
        return Prediction(_pooled(combiner, combiner.wholes, made), mean, rows.index)
    estimates = combiner.combined(made, "get_prediction")
    # A sum over all coefficients has none of their curves, which would depend on their origins.
    return Prediction(replace(estimates, stretches=None), mean, rows.index)


def _pooled(combiner: Combiner, wholes: WholeQuantities, made: Combinations) -> Estimates:
    """The supports' own predictions, joined by Rubin's rules."""
    bootstrap, df = combiner.linear("get_prediction").bootstrap, combiner.table.estimates.df
    loadings = wholes.loadings(made.weights)
    with serial_blas():
        linear = wholes.quantities.pooled(loadings)
    return bootstrap.estimates(linear.shifted(-made.constants), df, combiner.runner)
