"""The lasso's fitted values, residuals and predictions."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from .._core.arrays import Vector
from .._data.dataset import Dataset
from .._data.new_rows import NewRows, new_rows, offset_of
from .._messages import flag
from .fit import NamedFit


def fitted_rows(fit: NamedFit, need: str) -> tuple[Dataset, Vector]:
    """The rows that were fitted, and their linear predictor."""
    if fit.fitted.rows is None or fit.fitted.eta is None:
        raise ValueError(
            f"{need} needs the data, which remove_data() has taken from these results."
        )
    return fit.spec.dataset.where(fit.fitted.rows, "missing"), fit.fitted.eta.copy()


def by_row(fit: NamedFit, kind: str) -> Any:
    """The results' member of this name: ``fittedvalues``, or one of the residuals."""
    dataset, eta = fitted_rows(fit, kind)
    y, mean, family = (
        dataset.outcome.values,
        fit.spec.objective.mean(eta),
        fit.spec.objective.family(),
    )
    if family is None and kind not in ("fittedvalues", "resid", "resid_response"):
        raise NotImplementedError(f"{kind} is defined for a family, not for a loss. Use resid.")
    trials = 1.0 if dataset.outcome.trials is None else dataset.outcome.trials
    weights = dataset.variance_weights
    formulas: dict[str, Callable[[], Vector]] = {
        "fittedvalues": lambda: mean,
        "resid": lambda: y - mean,
        "resid_response": lambda: (y - mean) * trials,
        "resid_pearson": lambda: (y - mean) * np.sqrt(weights / family.variance(mean)),
        "resid_deviance": lambda: family.resid_dev(y, mean, weights),
        "resid_working": lambda: (y - mean) * trials * family.link.deriv(mean),
    }
    values = formulas[kind]()
    return pd.Series(values, index=dataset.rows.labels) if dataset.rows.labelled else values


def rows_to_predict(
    fit: NamedFit, exog: Any, transform: bool, offset: Any, exposure: Any
) -> NewRows:
    """The fitted columns of new rows, or by default of the model's own."""
    given, fitted = {"offset": offset, "exposure": exposure}, fit.fitted.columns.fitted
    if exog is not None:
        log_link = fit.spec.objective.link == "Log"
        return new_rows(
            fit.spec.dataset, fitted, exog, flag(transform, "transform"), given, log_link
        )
    dataset, _ = fitted_rows(fit, "Prediction without exog")
    given = {
        key: dataset.extras.get(key) if value is None else value for key, value in given.items()
    }
    index = dataset.rows.labels if dataset.rows.labelled else None
    return NewRows(dataset.exog[:, fitted], offset_of(given, dataset.rows), index)
