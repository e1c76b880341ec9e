"""Putting names to the errors that the core raises in the course of a fit."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from ..._core.arrays import Indices, squared_norms
from ..._core.errors import NotIdentifiedError, SeparationError
from ..._data.columns import ColumnMap
from ..._data.dataset import Dataset
from ..._data.outcome_types import OutcomeType
from ..._messages import listed
from ..arguments.dependence import Dependence


@contextmanager
def named_errors(
    columns: ColumnMap, dataset: Dataset, order: Indices, outcome_type: OutcomeType
) -> Iterator[None]:
    """Put names to what the core raises about the rows in this ``order``."""
    try:
        yield
    except SeparationError as error:
        equations = len(error.rows) // len(order)
        error.columns = sorted({j // equations for j in error.columns})
        rows = order[error.rows.reshape(len(order), equations).any(axis=1)]
        raise _separation(columns, error, dataset, rows, outcome_type) from None
    except NotIdentifiedError:
        raise ValueError(
            "A penalty of 0 needs a design of full rank with more rows than columns, but there "
            f"are {len(columns.fitted):,} columns in {len(order):,} rows. Leave penalty and "
            "nodewise_penalty at 'auto', or make them positive."
        ) from None


def no_groups_left(columns: ColumnMap, slots: Indices, dependence: Dependence) -> ValueError:
    """The error for columns, each measured once in a group, that are as many as the groups."""
    groups, names = dependence.groups, columns.named(columns.slopes_among(slots))
    assert groups is not None
    return ValueError(
        f"The columns that never vary within a level of {groups.name} ({listed(names, 3)}) fit the "
        f"means of all {groups.count:,} levels exactly, so their effects cannot be told from "
        "chance differences between the levels. Leave out some of them, or absorb the levels as "
        "fixed effects instead."
    )


def _separation(
    columns: ColumnMap,
    error: SeparationError,
    dataset: Dataset,
    rows: Indices,
    outcome_type: OutcomeType,
) -> ValueError:
    slots, name = columns.slopes_among(error.columns) or error.columns, dataset.outcome.name
    positions, names = columns.fitted[slots], listed(columns.named(slots))
    if (message := outcome_type.separation(names)) is not None:
        return ValueError(message)
    levels = _levels_of_rows(dataset, positions, rows)
    if not levels and not dataset.exog[np.ix_(rows, positions)].any():
        levels = f"the reference level, at which all of {names} are zero"
    if levels:
        return ValueError(
            f"Perfect separation: {name} never varies in {levels}, so unpenalized coefficients "
            "are infinite. Leave out those rows, merge the level with another, or penalize the "
            "factor."
        )
    return ValueError(
        f"Perfect separation: {names} predict some values of {name} "
        "exactly, so their unpenalized coefficients are infinite. Penalize or leave out those "
        "columns, or leave out the rows that they single out, such as groups in which the outcome "
        "never varies."
    )


def _levels_of_rows(dataset: Dataset, positions: Indices, rows: Indices) -> str:
    """The levels that these rows make up, of a factor that has some of these columns."""
    coding = dataset.coding
    for term in coding.terms if coding else ():
        concerned = np.any((term.start <= positions) & (positions < term.stop))
        if coding and concerned and len(term.factors) == 1 and term.pieces:
            factor, contrast = coding.factors[term.factors[0]], term.pieces[0].contrasts[0]
            if factor.levels is not None and contrast is not None:
                block = dataset.exog[:, term.start : term.stop]
                codes = (2 * block @ contrast.T - squared_norms(contrast)).argmax(axis=1)
                found = np.unique(codes[rows])
                if np.isin(codes, found).sum() == len(rows) < len(codes):
                    levels = listed(repr(factor.levels[k]) for k in found)
                    return f"the level {levels} of {factor.name}"
    return ""
