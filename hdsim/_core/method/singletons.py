"""Coefficients that few rows, or a single cluster, carry."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..arrays import Indices, Mask, Matrix, Sparse, Vector, cached_blocks, squared_norms, times
from ..covariances.covariance import Covariance
from ..covariances.small_sample import FEW_UNITS
from ..design.design import Design
from ..inference.scores import LinearEstimates
from ..sample import Sample
from .initial import InitialEstimate

# A column is rare if it leaves its usual value in few observations, and in at most this share.
_RARE_SHARE = 0.1
# Only a sandwich below this share of the model-based variance is looked into.
_SUSPECT = 0.8
# And then only if it is below this share too, or if one unit has more than this of the direction.
_VANISHED = 0.1
# A sandwich cannot see an error if, on pure noise, it finds less than this share of what the others
# find. A dummy for two rows finds half.
_LEAST_FOUND = 0.25
# That is judged from so many vectors of noise.
_TRIALS = 64


@dataclass(frozen=True)
class Departure:
    """The rows in which a column leaves its usual value, and by how much."""

    rows: Indices
    sizes: Vector


def _usual_values(sample: Sample, rows: Indices) -> Vector:
    """Each column's value in most of these rows, if it has one; zero without an intercept."""
    if not sample.centred:
        return np.zeros(len(sample.columns))
    return np.sort(sample.columns[:, rows], axis=1)[:, len(rows) // 2]


def rare_columns(sample: Sample) -> dict[int, Departure]:
    """The columns that very few observations carry."""
    limit = int(min(FEW_UNITS - 1, max(_RARE_SHARE * sample.nobs, 1)))
    head = np.arange(min(2 * limit + 1, len(sample.y)))
    usual = _usual_values(sample, head)
    suspects = np.sum(sample.columns[:, head] != usual[:, None], axis=1) <= limit
    found = {}
    for block in cached_blocks(*sample.columns.shape) if suspects.sum() > 20 else ():
        differing = sample.columns[block] != usual[block, None]
        suspects[block] &= np.count_nonzero(differing, axis=1) * sample.frequencies.min() <= limit
    for j in np.flatnonzero(suspects).tolist():
        rows = np.flatnonzero(sample.columns[j] != usual[j])
        if 0 < sample.frequencies[rows].sum() <= limit:
            found[j] = Departure(rows, sample.columns[j, rows] - usual[j])
    return found


def singleton_columns(sample: Sample, covariance: Covariance) -> list[int]:
    """The columns whose sandwich is near zero: they differ from a constant in one unit only.

    With a dummy for every unit but one, the intercept is the mean of that one, and is among them.
    """
    return sorted({j for way in covariance.partitions for j in _confined(sample, covariance, way)})


def _confined(sample: Sample, covariance: Covariance, owner: Indices) -> set[int]:
    count = owner.max() + 1
    head = np.array([np.argmax(owner == unit) for unit in range(min(count, 7))])
    if len(head) > 2 or not sample.centred:
        usuals = [_usual_values(sample, head)]
    else:
        usuals = [sample.columns[:, row] for row in head]
    homes = {}
    copies = covariance.copies(sample.frequencies)
    for usual in usuals:
        suspects = np.sum(sample.columns[:, head] != usual[:, None], axis=1) <= 1
        for j in np.flatnonzero(suspects).tolist():
            rows = np.flatnonzero(sample.columns[j] != usual[j])
            alone = len(rows) and np.ptp(owner[rows]) == 0
            if alone and copies[rows[0]] <= 1:
                homes[j] = owner[rows[0]]
    everywhere = sample.intercept and len(set(homes.values())) >= count - 1
    return {*homes, *([0] if everywhere else [])}


def absorbed_errors(
    theta: Sparse, sample: Sample, initial: InitialEstimate, covariance: Covariance, free: int
) -> Mask:
    """For each direction, whether the fit absorbs most of the error that its sandwich should see.

    If the only row or cluster of a factor's level is its reference, that error is in every other
    level's coefficient, and shows in no column. The first ``free`` columns had no penalty.
    """
    design, absorbed = initial.working.design, np.zeros(theta.shape[0], dtype=bool)
    partitions = initial.lasso.problem.partitions(covariance)
    least_squares = free - design.q  # how many of the penalized columns were fitted whole
    if len(partitions) != 1 or (not least_squares and design.nobs - design.m < 2):
        return absorbed
    n, frequencies, residuals = len(sample.y), sample.frequencies, initial.residuals
    own, suspects = covariance.variance(residuals, frequencies, 1.0, initial.df_resid), []
    for block in cached_blocks(len(absorbed), n):
        directions = times(theta[block], design.basis)
        alike = residuals @ residuals / initial.df_resid * squared_norms(directions)
        found, units = own.variances(directions)[0], covariance.units
        low = found < _SUSPECT * alike
        for k in np.flatnonzero(low & (found > _VANISHED * alike)):
            shares = np.bincount(units, directions[k] ** 2)
            low[k] = shares.max() > _VANISHED * shares.sum()
        suspects.append(low)
    rows = np.flatnonzero(np.concatenate(suspects))
    if not len(rows):
        return absorbed
    noise = design.projector.split(np.random.default_rng(0).standard_normal((_TRIALS, n)))[1]
    if least_squares:
        noise -= design.lasso.unpenalized(design.lasso.linear_terms(noise)) @ design.lasso.rows
    trials = [covariance.variance(each, frequencies, 1.0, design.nobs) for each in noise]
    repeated = 1 - 1 / np.maximum(covariance.copies(frequencies), 1.0)
    usual = 1 - least_squares / design.m
    for block in cached_blocks(len(rows), n):
        directions = times(theta[rows[block]], design.basis)
        found = np.mean([trial.variances(directions)[0] for trial in trials], axis=0)
        found += directions**2 @ repeated
        absorbed[rows[block]] = found < _LEAST_FOUND * usual * squared_norms(directions)
    return absorbed


def one_row_floors(
    linear: LinearEstimates, sample: Sample, columns: Indices, design: Design, residuals: Vector
) -> Vector:
    """For each rare column, the most that leaving out one observation would move its estimate.

    With that as its least standard error, no single outlier can make it significant. A likelihood
    ratio needs no such help.
    """
    floors = np.zeros(len(columns))
    departures = {} if linear.curves else rare_columns(sample)
    for k in np.flatnonzero(np.isin(columns, list(departures))).tolist():
        departure = departures[int(columns[k])]
        column = np.zeros(len(sample.y))
        rows, theta = departure.rows, linear.theta[[k]]
        repeats = np.maximum(sample.frequencies[rows], 1.0)
        if repeats.sum() == 1:
            floors[k] = abs(linear.values[k])
            continue
        column[rows] = departure.sizes
        column = design.factor.times(column)[rows]
        leverage = column**2 / (column @ column) / repeats
        left_over = residuals[rows] - column * (column @ residuals[rows]) / (column @ column)
        direction = theta.data @ design.basis[np.ix_(theta.indices, rows)] / design.nobs
        floors[k] = np.abs(direction * left_over / repeats / np.maximum(1 - leverage, 1e-8)).max()
    return floors


def effective_rows(rows: Matrix, frequencies: Vector | float = 1.0) -> Vector:
    """(sum x^2)^2 / sum x^4 of each row: k for k equal entries, and n / 3 for a Gaussian.

    An entry that stands for several observations is weighted by the root of their number.
    """
    out = np.empty(len(rows))
    for block in cached_blocks(*rows.shape):
        squares = rows[block] ** 2
        squares /= np.maximum(squares.sum(axis=1, keepdims=True), np.finfo(float).tiny)
        squares /= np.sqrt(frequencies)
        out[block] = 1.0 / np.maximum(squared_norms(squares), np.finfo(float).tiny)
    return out
