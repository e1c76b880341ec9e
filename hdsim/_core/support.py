"""Columns that few rows or a single cluster carry."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .arrays import Indices, Matrix, Vector, cached_blocks, squared_norms
from .covariance import Windows
from .design import Sample

# A column is rare if it leaves its usual value in at most this many observations, and in at most
# this share of them.
_RARE_ROWS, _RARE_SHARE = 5, 0.1
# The most that one row may add to a rare column's statistic: less than any usual critical value.
_ONE_ROW = 1.5


@dataclass(frozen=True)
class Departure:
    """The rows in which a column leaves its usual value, and by how much."""

    rows: Indices
    sizes: Vector


def _usual_values(sample: Sample, rows: Indices) -> Vector:
    """Each column's value in most of these rows, if it has one; zero without an intercept."""
    if not sample.intercept:
        return np.zeros(len(sample.columns))
    return np.sort(sample.columns[:, rows], axis=1)[:, len(rows) // 2]


def rare_columns(sample: Sample) -> dict[int, Departure]:
    """The columns that very few observations carry."""
    limit = int(min(_RARE_ROWS, max(_RARE_SHARE * sample.nobs, 1)))
    head = np.arange(min(2 * limit + 1, len(sample.y)))
    usual = _usual_values(sample, head)
    suspects = np.sum(sample.columns[:, head] != usual[:, None], axis=1) <= limit
    found = {}
    for j in np.flatnonzero(suspects).tolist():
        rows = np.flatnonzero(sample.columns[j] != usual[j])
        if 0 < sample.frequencies[rows].sum() <= limit:
            found[j] = Departure(rows, sample.columns[j, rows] - usual[j])
    return found


def confined_columns(sample: Sample, windows: Windows) -> list[int]:
    """The columns whose sandwich is near zero: they differ from a constant in one window only.

    With a dummy for every window but one, the intercept is the mean of that one, and is confined.
    """
    owner = np.repeat(np.arange(len(windows)), windows.ends - windows.starts)
    head = windows.starts[:7]
    if len(head) > 2 or not sample.intercept:
        usuals = [_usual_values(sample, head)]
    else:
        usuals = [sample.columns[:, row] for row in head]
    homes = {}
    for usual in usuals:
        suspects = np.sum(sample.columns[:, head] != usual[:, None], axis=1) <= 1
        for j in np.flatnonzero(suspects).tolist():
            rows = np.flatnonzero(sample.columns[j] != usual[j])
            alone = len(rows) and owner[rows[0]] == owner[rows[-1]]
            if alone and (windows.clustered or sample.frequencies[rows[0]] <= 1):
                homes[j] = owner[rows[0]]
    everywhere = sample.intercept and len(set(homes.values())) >= len(windows) - 1
    return sorted({*homes, *([0] if everywhere else [])})


def one_row_unit(
    departure: Departure, direction: Vector, residuals: Vector, root: Vector, estimate: float
) -> float:
    """A unit for a rare column's statistic in which no single row's influence is significant.

    ``direction`` (over n), ``residuals`` and ``root`` are on the departure's rows.
    """
    if len(departure.rows) == 1:
        return abs(estimate) / _ONE_ROW
    column = departure.sizes * root
    leverage = column**2 / (column @ column)
    left_over = residuals - column * (column @ residuals) / (column @ column)
    return float(np.abs(direction * left_over / np.maximum(1 - leverage, 1e-8)).max()) / _ONE_ROW


def effective_rows(rows: Matrix) -> Vector:
    """(sum x^2)^2 / sum x^4 of each row: k for k equal entries, and n / 3 for a Gaussian."""
    out = np.empty(len(rows))
    for block in cached_blocks(*rows.shape):
        squares = rows[block] ** 2
        squares /= np.maximum(squares.sum(axis=1, keepdims=True), np.finfo(float).tiny)
        out[block] = 1.0 / np.maximum(squared_norms(squares), np.finfo(float).tiny)
    return out
