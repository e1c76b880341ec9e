"""The lasso's fitted values, residuals and predictions."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..._core.arrays import Matrix, Vector
from ..._data.dataset import Dataset
from ..._data.new_rows import NewRows, absorbed_effects, new_rows, offset_of
from ..._messages import counted, flag, warn
from ..estimates.fit import NamedFit

# Values that differ by less than this share may be one number, stored with fewer digits.
_SINGLE_PRECISION = 1e-6


class UndefinedMemberError(NotImplementedError, AttributeError):
    """Results lack a property. Table makers that ask ``hasattr`` then pass it over."""


def by_row(fit: NamedFit, kind: str, mean_of: Callable[[Vector], Vector], family: Any) -> Any:
    """The results' member of this name: ``fittedvalues``, or one of the residuals."""
    dataset, lasso = fit.data(kind), fit.fitted.lasso
    y = dataset.outcome.values
    mean = mean_of(dataset.times(lasso.params) + dataset.offset + _absorbed(dataset, lasso.effects))
    if family is None and kind not in ("fittedvalues", "resid", "resid_response"):
        raise UndefinedMemberError(f"{kind} is defined for a family, not for a loss. Use resid.")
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
    fit: NamedFit, exog: Any, transform: bool, offset: Any, exposure: Any, absorb: Any = None
) -> NewRows:
    """The fitted columns of new rows, or of the model's own. The offset holds any fixed effects."""
    effects = fit.fitted.lasso.effects
    if absorb is not None and (exog is None or not effects):
        raise ValueError("absorb holds the fixed effects of exog, for a model that has some.")
    given, fitted = {"offset": offset, "exposure": exposure}, fit.fitted.columns.of_exog
    if exog is not None:
        log_link = fit.spec.objective.link == "Log"
        rows = new_rows(
            fit.spec.dataset, fitted, exog, flag(transform, "transform"), given, log_link
        )
        _warn_of_intercept(fit, rows)
        if not effects:
            return rows
        free, n = fit.fitted.lasso.ancillary.get("free_shifts"), len(rows.offset)
        absorbed = absorbed_effects(fit.spec.dataset, effects, exog, absorb, n, free_shifts=free)
        return replace(rows, offset=rows.offset + absorbed)
    dataset = fit.data("Prediction without exog")
    given = {
        key: dataset.extras.get(key) if value is None else value for key, value in given.items()
    }
    index = dataset.rows.labels if dataset.rows.labelled else None
    offset = offset_of(given, dataset.rows) + _absorbed(dataset, effects)
    return NewRows(dataset.columns(fitted), offset, index)


def _warn_of_intercept(fit: NamedFit, rows: NewRows) -> None:
    """A column can be constant by chance in the fitted rows, as a rare dummy can in a fold."""
    columns = fit.fitted.columns
    if columns.intercept is None:
        return
    j = columns.intercept // columns.equations
    values, constant = rows.matrix[:, columns.of_exog == j], fit.fitted.means[j]
    if count := int(np.sum(np.abs(values / constant - 1) > _SINGLE_PRECISION)):
        warn(
            f"{fit.spec.dataset.names[j]} is the intercept, since it was {constant:g} in every row "
            f"of the fit. It has another value in {counted(count, 'row')} of exog, where the "
            "prediction rescales that intercept. Put a column of ones first, and fit again."
        )


def _absorbed(dataset: Dataset, effects: tuple[Vector, ...]) -> Vector:
    """The sum of the fixed effects in each of the fitted rows."""
    parts = (values[each.codes] for each, values in zip(dataset.absorbed, effects, strict=False))
    return sum(parts, np.zeros(len(dataset.rows)))


def linear_predictor(fit: NamedFit, rows: NewRows) -> Matrix:
    """The lasso's linear predictor, with a column for each equation."""
    columns = fit.fitted.columns
    coefficients = fit.fitted.lasso.params[columns.fitted].reshape(-1, columns.equations)
    return rows.matrix @ coefficients + rows.offset[:, None]
