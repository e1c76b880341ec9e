"""What is refused before a fit, or in the course of one."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from .._core.design import Design
from .._core.errors import NotIdentifiedError, SeparationError
from .._core.problems.problem import Problem
from .._core.sample import Sample
from .._core.solver.rank import exact_predictors
from .._data.columns import ColumnMap
from .._data.dataset import Dataset
from .._messages import listed

# An offset that spans more than this on the log scale has not been logged.
_WIDEST_OFFSET = 60


def check_outcome(dataset: Dataset, problem: Problem) -> None:
    """Refuse an outcome that does not vary."""
    outcome, n = dataset.outcome, dataset.frequencies.sum()
    if n < 3:
        raise ValueError(
            f"There are too few rows: {n:g} observations, and a slope with its standard error "
            "needs at least 3."
        )
    if problem.log_link and np.ptp(dataset.offset) > _WIDEST_OFFSET:
        raise ValueError(
            f"offset runs from {dataset.offset.min():g} to {dataset.offset.max():g}, but is added "
            "to the log of the mean. Pass its log, or pass it as exposure."
        )
    constant = np.ptp(outcome.values) <= 4 * np.finfo(float).eps * abs(outcome.values[0])
    if constant and (np.ptp(dataset.offset) == 0 or outcome.values[0] in (0, 1)):
        raise ValueError(
            f"The outcome {outcome.name} is constant in the {len(dataset.rows):,} rows in use, so "
            "there is nothing to explain. Check the column, and which rows were kept."
        )


def check_target_leakage(
    columns: ColumnMap, sample: Sample, design: Design, name: str, problem: Problem
) -> None:
    """Refuse an outcome that a few columns reproduce exactly."""
    additive = problem.additive
    found = exact_predictors(sample, design, sample.y - sample.offset if additive else sample.y)
    if found is None:
        return
    names = columns.named(columns.slopes_among(found))
    if not names and not additive:
        return
    separated = ", which is perfect separation" if problem.binomial else ""
    raise ValueError(
        f"The outcome {name} is an exact linear function of {listed(names, 12) or 'the offset'}"
        f"{separated}, so there is no noise to base inference on. If the outcome has leaked into "
        "the regressors, leave those columns out."
    )


@contextmanager
def named_errors(columns: ColumnMap, name: str, rows: int) -> Iterator[None]:
    """Put names to what the core raises."""
    try:
        yield
    except SeparationError as error:
        raise _separation(columns, error, name) from None
    except NotIdentifiedError:
        raise ValueError(
            "A penalty of 0 needs a design of full rank with more rows than columns, but there "
            f"are {len(columns.fitted):,} columns in {rows:,} rows. Leave penalty and "
            "nodewise_penalty at 'auto', or make them positive."
        ) from None


def _separation(columns: ColumnMap, error: SeparationError, name: str) -> ValueError:
    runaway = columns.slopes_among(error.columns) or error.columns
    return ValueError(
        f"Perfect separation: {listed(columns.named(runaway))} predict some values of {name} "
        "exactly, so their unpenalized coefficients are infinite. Penalize or leave out those "
        "columns, or leave out the rows that they single out, such as groups in which the outcome "
        "never varies."
    )
