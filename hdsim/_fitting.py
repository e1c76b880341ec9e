"""One fit, from checked inputs and options to a record: the core's work, with names put to it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
import pandas as pd

from . import _cautions
from ._columns import Columns, arranged, independent
from ._core.arrays import Indices, Matrix, Sparse, Vector, cached_blocks, squared_norms
from ._core.blindness import blind_directions
from ._core.covariance import Spherical, Windows
from ._core.debias import Fit, debiased_fit, sandwich_windows
from ._core.design import Design
from ._core.errors import NotIdentifiedError, RedundantColumnsError, SeparationError
from ._core.losses import Family, Gaussian, Huber, Loss
from ._core.newton import Fitter
from ._core.nodewise import Directions
from ._core.plan import Plan, Program
from ._core.support import confined_columns, effective_rows, one_row_unit, rare_columns
from ._data.inputs import Inputs
from ._data.tables import plain_name
from ._dependence import Layout, layout
from ._messages import counted, listed
from ._options import Options
from ._precision import Precision, fingerprint, other_design
from ._record import Facts, Record
from ._selection import Catalogue

_Result = TypeVar("_Result")

CONTROL = (
    "is a control: it rests on a single cluster or row, where a robust standard error cannot be "
    "estimated. If that is a factor's reference level, choose another; else use "
    "cov_type='nonrobust'"
)
# A column is listed as eased if its penalty is below this share of the others'.
_EASED = 0.11


def unavailable(dropped: dict[int, str], controls: list[int]) -> dict[int, str]:
    """Why each of these columns cannot be chosen."""
    reasons = {j: f"was dropped because it {reason}" for j, reason in dropped.items()}
    return {**reasons, **dict.fromkeys(controls, CONTROL)}


@dataclass(frozen=True)
class _Attempt:
    """A fit on one set of columns."""

    columns: Columns
    reported: Indices  # positions in exog, in the order of params
    slots: Indices  # the same, as columns of the sample
    controls: list[int]
    scales: Vector  # of the penalised columns, before any easing
    fit: Fit


def fitted_record(inputs: Inputs, loss: Loss, unpenalized: Indices, options: Options) -> Record:
    """Fit a model."""
    if options.targets is not None:  # so that a slip of the pen is reported before any work
        Catalogue(inputs.names, inputs.coding).select(options.targets, "targets")
    dropped: dict[int, str] = {}
    if isinstance(options.precision, Precision):
        _check_reusable(options.precision, inputs, loss)
        dropped = options.precision._dropped

    def fit(rows: Layout, columns: Columns) -> Record:
        controls = confined_controls(rows, columns, loss, options)
        attempt = _attempt(rows, columns, loss, options, controls)
        if windows := _independent_windows(rows, loss, options):
            blind = blind_directions(attempt.fit, windows, columns.sample.frequencies)
            if blind.any():
                controls = sorted(
                    controls + columns.positions[np.sort(attempt.slots)[blind]].tolist()
                )
                attempt = _attempt(rows, columns, loss, options, controls)
        return _record(attempt, rows, options)

    return on_independent_columns(fit, inputs, loss, unpenalized, options, dropped)


def on_independent_columns(
    work: Callable[[Layout, Columns], _Result],
    inputs: Inputs,
    loss: Loss,
    unpenalized: Indices,
    options: Options,
    dropped: dict[int, str],
) -> _Result:
    """Do some work, starting afresh whenever it finds redundant columns.

    The outcome is then exactly that of data which never had them, down to the order of the rows.
    """
    while True:
        rows = layout(inputs, options, list(dropped))
        _cautions.check_outcome(rows.inputs, loss)
        columns = arranged(rows.inputs, rows.order, unpenalized, dropped)
        try:
            return work(rows, columns)
        except RedundantColumnsError as error:
            dropped = columns.dropping(error.relations)
        except SeparationError as error:
            raise _cautions.separation(columns, error, inputs.outcome.name) from None
        del columns


def _check_reusable(precision: Precision, inputs: Inputs, loss: Loss) -> None:
    if not (precision._linear and isinstance(loss, Gaussian)):
        raise ValueError(
            "precision can be reused only from one Gaussian linear model to another: under any "
            "other family or loss the directions depend on the outcome. Leave precision out."
        )
    if len(precision._names) != len(inputs.names):
        raise other_design()


def _independent_windows(rows: Layout, loss: Loss, options: Options) -> Windows | None:
    """The sandwich's rows or clusters, if there is one and they do not overlap."""
    windows = sandwich_windows(len(rows.order), loss, options.method, rows.dependence)
    return windows if windows is not None and windows.overlap == 1 else None


def confined_controls(rows: Layout, columns: Columns, loss: Loss, options: Options) -> list[int]:
    """The columns of exog that vary in one of the sandwich's rows or clusters only."""
    windows = _independent_windows(rows, loss, options)
    confined = [] if windows is None else confined_columns(columns.sample, windows)
    return sorted(columns.positions[confined].tolist())


def _attempt(
    rows: Layout, columns: Columns, loss: Loss, options: Options, controls: list[int]
) -> _Attempt:
    design, sample = independent(columns, rows.inputs.exog), columns.sample
    _cautions.check_leak(columns, design, rows.inputs.outcome.name, loss)
    reported = _reported(columns, controls, rows.inputs, options)
    by_position = np.argsort(columns.positions)
    slots = by_position[np.searchsorted(columns.positions[by_position], reported)]
    plan = Plan(
        options.method,
        options.penalty,
        options.l1_weight,
        _source(options, rows, columns, design, np.sort(slots)),
        options.nodewise_penalty,
        rows.dependence,
        options.use_t,
        options.n_boot,
        options.seed,
    )
    scales, fitter = design.scales, Fitter(sample, loss, design)
    del design  # a GLM makes others as large, and the fitter frees each in turn
    try:
        fit = debiased_fit(fitter, loss, np.sort(slots), plan, options.runner)
    except NotIdentifiedError:
        raise ValueError(
            "A penalty of 0 needs a design of full rank with more rows than columns, but there "
            f"are {len(sample.columns):,} columns in {len(sample.y):,} rows. Leave penalty and "
            "nodewise_penalty at 'auto', or make them positive."
        ) from None
    return _Attempt(columns, reported, slots, controls, scales, fit)


def _reported(columns: Columns, controls: list[int], inputs: Inputs, options: Options) -> Indices:
    catalogue = Catalogue(inputs.names, inputs.coding, unavailable(columns.dropped, controls))
    if options.targets is not None:
        return catalogue.select(options.targets, "targets")
    reported = np.setdiff1d(columns.positions, controls)
    slopes = np.setdiff1d(reported, columns.positions[: int(columns.sample.intercept)])
    if not len(slopes) and catalogue.unavailable:
        why = listed((f"{inputs.names[j]} {r}" for j, r in catalogue.unavailable.items()), 2)
        raise ValueError(f"No regressor is left to make inference on: {why}.")
    return reported


def _source(
    options: Options, rows: Layout, columns: Columns, design: Design, slots: Indices
) -> Program | Directions | Matrix:
    given = options.precision
    if isinstance(given, Program):
        return given
    if isinstance(given, Precision):
        mark = _fingerprint(design.unshifted(columns.sample.shift), columns, rows)
        return given._directions(mark, columns.positions, design.q, columns.positions[slots])
    return _own_theta(given, columns)[slots]


def _fingerprint(design: Design, columns: Columns, rows: Layout) -> Vector:
    return fingerprint(design, rows.inputs.exog[:, list(columns.dropped)][rows.order])


def _own_theta(given: pd.DataFrame | np.ndarray, columns: Columns) -> Matrix:
    """The user's Theta, with rows and columns in the sample's order."""
    p, positions = len(columns.names), columns.positions
    if isinstance(given, pd.DataFrame):
        given = given.rename(index=plain_name, columns=plain_name)
        names = [columns.names[j] for j in np.sort(positions)]
        if set(names) <= set(given.index) & set(given.columns):
            given = given.loc[names, names]
    try:
        theta = np.asarray(given, dtype=float)
    except (TypeError, ValueError):
        raise TypeError("precision must hold numbers.") from None
    if theta.shape not in ((p, p), (len(positions),) * 2):
        raise ValueError(
            f"precision has the shape {theta.shape}, but must be {p} x {p}: a row and a column for "
            "each column of exog, the intercept included."
        )
    if not np.isfinite(theta).all() or (
        not theta.any(axis=1).all() and len(theta) == len(positions)
    ):
        raise ValueError(
            "precision holds NaN, infinity or a row of zeros. It must approximate an inverse."
        )
    order = positions if len(theta) == p else np.argsort(np.argsort(positions))
    return theta[np.ix_(order, order)]


def _record(attempt: _Attempt, rows: Layout, options: Options) -> Record:
    columns, fit, inputs = attempt.columns, attempt.fit, rows.inputs
    sample, design, first = columns.sample, fit.design, fit.first
    rank = np.argsort(np.argsort(attempt.slots))
    intercept = int(columns.positions[0]) if sample.intercept else None
    precision = Precision(
        inputs.names,
        columns.positions,
        sample.q,
        attempt.reported,
        fit.directions.theta[rank],
        fit.directions.penalties[rank],
        design.loadings(np.arange(len(columns.positions))),
        _fingerprint(design, columns, rows),
        dict(sorted(columns.dropped.items())),
        isinstance(first.loss, Gaussian),
        fit.directions.source.value,
    )
    coefficients = np.zeros(len(inputs.names))
    coefficients[columns.positions] = first.coefficients
    if intercept is not None:
        coefficients[intercept] -= sample.shift @ first.coefficients
    eta = np.empty(len(first.eta))
    eta[rows.order] = first.eta
    units, rare = _rare_units(attempt, precision._loadings[attempt.slots], fit.theta[rank])
    eased = np.flatnonzero(first.penalty.weights < _EASED * attempt.scales) + sample.q
    warnings = [*inputs.notes, *rows.notes, *columns.notes(), *_cautions.of_rare_columns(rare)]
    doubts = _cautions.of_fit(sample, fit, options)
    facts = Facts(
        options.method.value,
        first.penalty.level,
        options.l1_weight,
        options.cov_type,
        options.cov_kwds.get("maxlags"),
        rows.dependence.clusters,
        sample.nobs,
        design.m - fit.degrees,
        _scale(fit),
        first.converged,
        int(np.count_nonzero(first.coefficients[sample.q :])),
        columns.named(eased),
        inputs.left_out,
        options.targets is not None,
        warnings + doubts,
        doubts,
        _remarks(attempt, inputs),
    )
    return Record(
        facts,
        fit.estimator,
        precision,
        fit.theta[rank],
        intercept,
        attempt.controls,
        units,
        coefficients,
        inputs.frequencies @ inputs.exog / sample.nobs,
        _carriers(attempt),
        design.mixing / design.scales,
        rows.used,
        eta,
    )


def _scale(fit: Fit) -> float:
    loss = fit.first.loss
    if isinstance(loss, Huber):
        return loss.scale
    return 1.0 if isinstance(loss, Family) and not loss.has_dispersion else fit.pearson


def _remarks(attempt: _Attempt, inputs: Inputs) -> list[str]:
    if not attempt.controls:
        return []
    return [
        f"Fitted as controls and not reported, since each rests on one cluster or row: "
        f"{listed((inputs.names[j] for j in attempt.controls), 3)} "
        f"({counted(len(attempt.controls), 'column')})."
    ]


def _rare_units(attempt: _Attempt, loadings: Sparse, theta: Sparse) -> tuple[Vector, list[str]]:
    """The least unit of each reported statistic, and the names of the rare columns among them."""
    fit, departures = attempt.fit, rare_columns(attempt.columns.sample)
    units, estimator = np.zeros(len(attempt.slots)), fit.estimator
    rare = np.flatnonzero(np.isin(attempt.slots, list(departures)))
    if len(rare):
        theta = theta[rare]
        estimates = loadings[rare] @ estimator.coefficients
        estimates += estimator.directions(theta) @ estimator.residuals
        for k, slot in enumerate(attempt.slots[rare].tolist()):
            rows, entries = departures[slot].rows, slice(theta.indptr[k], theta.indptr[k + 1])
            on_rows = fit.design.basis[np.ix_(theta.indices[entries], rows)]
            direction = theta.data[entries] @ on_rows / fit.design.nobs
            units[rare[k]] = one_row_unit(
                departures[slot],
                direction,
                fit.residuals[rows],
                fit.design.root[rows],
                estimates[k],
            )
        if not isinstance(estimator.covariance, Spherical):  # so few rows can agree by chance
            variance = fit.residuals @ fit.residuals / (fit.design.m - fit.degrees)
            modelled = np.sqrt(variance * squared_norms(estimator.directions(theta)))
            units[rare] = np.maximum(units[rare], modelled)
    return units, attempt.columns.named(attempt.slots[rare])


def _carriers(attempt: _Attempt) -> Vector:
    columns = attempt.columns.sample.columns
    parts = cached_blocks(len(attempt.slots), columns.shape[1])
    return np.concatenate([effective_rows(columns[attempt.slots[part]]) for part in parts])
