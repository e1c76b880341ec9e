"""The members that come from the sparse first fit: its coefficients, residuals and predictions."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from .._core.arrays import Vector
from .._data.inputs import Inputs
from .._messages import flag, one_of
from .._prediction import NewRows, new_rows, offset_of
from .base import Fitted


class FirstFitMembers(Fitted):
    """Prediction and residuals."""

    @property
    def lasso_params(self) -> Any:
        """The sparse first fit, on every fitted column whatever the targets."""
        fitted = np.sort(self._record.fitted)
        values = self._record.coefficients[fitted]
        return (
            pd.Series(values, [self._catalogue.names[j] for j in fitted])
            if self._labelled
            else values
        )

    def _data(self, need: str) -> tuple[Inputs, Vector]:
        """The rows that were fitted, and their linear predictor."""
        if self._record.rows is None or self._record.eta is None:
            raise ValueError(
                f"{need} needs the data, which remove_data() has taken from these results."
            )
        return self.model._inputs.where(self._record.rows, "missing"), self._record.eta.copy()

    @staticmethod
    def _by_row(values: Vector, inputs: Inputs) -> Any:
        return pd.Series(values, index=inputs.rows.labels) if inputs.rows.labelled else values

    @property
    def fittedvalues(self) -> Any:
        """The first fit's mean in each row."""
        inputs, eta = self._data("fittedvalues")
        return self._by_row(self.model._objective.mean(eta), inputs)

    @property
    def resid(self) -> Any:
        """The outcome less ``fittedvalues``."""
        inputs, eta = self._data("resid")
        return self._by_row(inputs.outcome.values - self.model._objective.mean(eta), inputs)

    @property
    def resid_response(self) -> Any:
        """``resid``, counted in successes where the outcome has trials, as in statsmodels' GLM."""
        trials = self._data("resid_response")[0].outcome.trials
        return self.resid * (1.0 if trials is None else trials)

    def _glm(self, need: str) -> tuple[Inputs, Vector, Any]:
        inputs, eta = self._data(need)
        family = self.model._objective.family()
        if family is None:
            raise NotImplementedError(f"{need} is defined for a family, not for a loss. Use resid.")
        return inputs, self.model._objective.mean(eta), family

    @property
    def resid_pearson(self) -> Any:
        """``resid`` over the standard deviation that the family gives each row, at scale 1."""
        inputs, mean, family = self._glm("resid_pearson")
        return self.resid * np.sqrt(inputs.variance_weights / family.variance(mean))

    @property
    def resid_deviance(self) -> Any:
        """The signed root of each row's deviance."""
        inputs, mean, family = self._glm("resid_deviance")
        return self._by_row(
            family.resid_dev(inputs.outcome.values, mean, inputs.variance_weights), inputs
        )

    @property
    def resid_working(self) -> Any:
        """``resid_response`` on the scale of the linear predictor."""
        _, mean, family = self._glm("resid_working")
        return self.resid_response * family.link.deriv(mean)

    def _new_rows(self, exog: Any, transform: bool, offset: Any, exposure: Any) -> NewRows:
        given, fitted = {"offset": offset, "exposure": exposure}, self._record.fitted
        log_link = self.model._objective.link == "Log"
        if exog is not None:
            return new_rows(
                self.model._inputs, fitted, exog, flag(transform, "transform"), given, log_link
            )
        inputs, _ = self._data("Prediction without exog")
        given = {
            key: inputs.extras.get(key) if value is None else value for key, value in given.items()
        }
        index = inputs.rows.labels if inputs.rows.labelled else None
        return NewRows(inputs.exog[:, fitted], offset_of(given, inputs.rows), index)

    def predict(
        self,
        exog: Any = None,
        transform: bool = True,
        *,
        offset: Any = None,
        exposure: Any = None,
        which: str = "mean",
    ) -> Any:
        """Predict from the sparse first fit, ``lasso_params``. This is not ``exog @ params``.

        The de-sparsified estimates trade variance for freedom from bias, and predict badly.

        Parameters
        ----------
        exog : DataFrame, dict or array, optional
            New rows, by default the model's own. Named columns are matched by name.
        transform : bool
            Whether a formula is applied to ``exog``. If False, it is the design matrix itself.
        offset, exposure : array or str, optional
            Those of the new rows. One that the model took by name is taken from ``exog`` by that
            name; otherwise, as in statsmodels, there is none unless it is given.
        which : {"mean", "linear"}
            The mean of the outcome, or the linear predictor.

        Returns
        -------
        Series or ndarray
            One value for each row, which is NaN where the row has missing values.
        """
        linear = one_of(which, "which", ["mean", "linear"]) == "linear"
        rows = self._new_rows(exog, transform, offset, exposure)
        eta = rows.matrix @ self._record.coefficients[self._record.fitted] + rows.offset
        values = eta if linear else self.model._objective.mean(eta)
        return values if rows.index is None else pd.Series(values, index=rows.index)
