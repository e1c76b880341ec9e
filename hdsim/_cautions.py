"""What the outcome or the fit can show to be wrong, put into words."""

from __future__ import annotations

import numpy as np

from ._columns import Columns
from ._core import losses
from ._core.covariance import Spherical
from ._core.debias import Fit
from ._core.design import Design, Sample
from ._core.errors import SeparationError
from ._core.redundancy import distinct_rows, exact_predictors
from ._data.inputs import Inputs
from ._messages import counted, listed
from ._options import Options

# Fewer events than this are a handful.
_FEW_EVENTS = 15
# Counts are plainly overdispersed at this multiple of the Poisson variance, if it is also beyond
# chance by this many standard errors.
_OVERDISPERSED, _BEYOND_CHANCE = 1.5, 5.0
# Other families get more room, since one unlikely event can double their Pearson statistic.
_MISFIT = 3.0
# A lasso that spends this share of the degrees of freedom is no longer sparse.
_STRAINED = 0.55
# Residuals this small beside the fitted values are rounding error.
_INTERPOLATED = 1e-5
# An offset that spans more than this on the log scale has not been logged.
_WIDEST_OFFSET = 60
# Fewer columns than this share of the rows do not separate an outcome by chance.
_FEW_COLUMNS = 0.05


def check_outcome(inputs: Inputs, loss: losses.Loss) -> None:
    """Refuse an outcome that does not vary."""
    outcome, n = inputs.outcome, inputs.frequencies.sum()
    if n < 3:
        raise ValueError(
            f"There are too few rows: {n:g} observations, and a slope with its standard error "
            "needs at least 3."
        )
    if isinstance(loss, losses.LogLinked) and np.ptp(inputs.offset) > _WIDEST_OFFSET:
        raise ValueError(
            f"offset runs from {inputs.offset.min():g} to {inputs.offset.max():g}, but is added to "
            "the log of the mean. Pass its log, or pass it as exposure."
        )
    constant = np.ptp(outcome.values) <= 4 * np.finfo(float).eps * abs(outcome.values[0])
    if constant and (np.ptp(inputs.offset) == 0 or outcome.values[0] in (0, 1)):
        raise ValueError(
            f"The outcome {outcome.name} is constant in the {len(inputs.rows):,} rows in use, so "
            "there is nothing to explain. Check the column, and which rows were kept."
        )


def check_leak(columns: Columns, design: Design, name: str, loss: losses.Loss) -> None:
    """Refuse an outcome that a few columns reproduce exactly."""
    sample = columns.sample
    additive = isinstance(loss, losses.Gaussian | losses.Huber)
    found = exact_predictors(sample, design, sample.y - sample.offset if additive else sample.y)
    if found is None:
        return
    names = columns.named([j for j in found if j or not sample.intercept])
    if not names and not additive:
        return
    separated = ", which is perfect separation" if isinstance(loss, losses.Binomial) else ""
    raise ValueError(
        f"The outcome {name} is an exact linear function of {listed(names, 12) or 'the offset'}"
        f"{separated}, so there is no noise to base inference on. If the outcome has leaked into "
        "the regressors, leave those columns out."
    )


def separation(columns: Columns, error: SeparationError, name: str) -> ValueError:
    """The error for coefficients that run off to infinity."""
    runaway = [j for j in error.columns if j or not columns.sample.intercept] or error.columns
    return ValueError(
        f"Perfect separation: {listed(columns.named(runaway))} predict some values of {name} "
        "exactly, so their unpenalized coefficients are infinite. Penalize or leave out those "
        "columns, or leave out the rows that they single out, such as groups in which the outcome "
        "never varies."
    )


def of_rare_columns(names: list[str]) -> list[str]:
    """The warning for reported columns that very few rows carry."""
    if not names:
        return []
    return [
        f"Very few rows carry {counted(len(names), 'column')}: {listed(names)}. One outlier can "
        "decide their pointwise p-values; their simultaneous intervals are widened against that."
    ]


def of_fit(sample: Sample, fit: Fit, options: Options) -> list[str]:
    """The warnings that a finished fit calls for."""
    loss, m, notes = fit.first.loss, fit.design.m, []
    if not fit.first.converged:
        notes.append(
            "The first fit did not converge, so the results are not reliable. Try a larger "
            "penalty, and look for extreme values in the columns."
        )
    if isinstance(loss, losses.Binomial | losses.LogLinked):
        events = loss.informative(sample.y, sample.weights, sample.frequencies)
        if events < min(_FEW_EVENTS, sample.nobs):
            notes.append(
                f"The outcome has only {events:.0f} events (of its rarer kind), which is too few "
                "for the intervals to be trusted."
            )
    if isinstance(loss, losses.Binomial) and fit.degrees < _FEW_COLUMNS * m:
        eta = fit.first.eta
        if eta[sample.y > 0].min() > eta[sample.y < 1].max():
            notes.append(
                "The lasso's few columns separate the outcome perfectly, so their coefficients "
                "have no finite estimate and their intervals mean nothing. Check for a leak of the "
                "outcome."
            )
    assumed = isinstance(loss, losses.Poisson) and options.cov_type == "nonrobust"
    chance = 1 + _BEYOND_CHANCE * np.sqrt(2 / (m - fit.degrees))
    if assumed and fit.pearson > max(_OVERDISPERSED, chance):
        notes.append(
            f"The counts are overdispersed: their variance is {fit.pearson:.3g} times what Poisson "
            "allows, so model-based intervals are too narrow. Use cov_type='HC1', or a "
            "NegativeBinomial family."
        )
    fixed = isinstance(loss, losses.Binomial | losses.NegativeBinomial)
    modelled = isinstance(fit.estimator.covariance, Spherical)
    if fixed and modelled and fit.pearson > max(_MISFIT, chance):
        notes.append(
            f"The residuals' variance is {fit.pearson:.3g} times what the family allows, through "
            "outliers or overdispersion, so model-based intervals can be far too narrow. Look at "
            "resid_pearson, and use cov_type='HC1'."
        )
    return notes + _of_strain(fit)


def _of_strain(fit: Fit) -> list[str]:
    """Refuse a lasso that interpolates, and warn of one that comes near. Repeats are one row."""
    if fit.first.penalty.level == 0 or fit.degrees >= fit.design.p:
        return []
    room = min(fit.design.m, distinct_rows(fit.design) - fit.design.q)
    fitted = fit.estimator.coefficients[fit.design.q :] @ fit.design.lasso.rows
    if (
        np.linalg.norm(fit.residuals) < _INTERPOLATED * np.linalg.norm(fitted)
        and fit.degrees > room / 2
    ):
        raise ValueError(
            f"The lasso passes through every row, using {fit.degrees:.0f} of {room:.0f} degrees of "
            "freedom, so there is no noise to base inference on. If rows are repeated, keep one of "
            "each, or cluster on them; otherwise use a larger penalty."
        )
    if fit.degrees <= _STRAINED * room:
        return []
    return [
        f"The fit is strained: the lasso uses {fit.degrees:.0f} of the {room:.0f} degrees of "
        "freedom, and the method assumes that few columns matter. Read the intervals as rough."
    ]
