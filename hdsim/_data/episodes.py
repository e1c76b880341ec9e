"""Cutting each row's follow-up into periods, in which its columns may have other effects."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from .._core.arrays import Indices, Vector
from .dataset import Dataset
from .grouping import HETEROSKEDASTIC, Grouping
from .labels import Labels, crossed_labels

# A trend over so many periods has 96% of the information in one over all times.
_PERIODS = 5


@dataclass(frozen=True)
class Periods:
    """Stretches of time that hold about as many events each."""

    ends: Vector
    places: Vector  # the share of all events that come before each one's middle, less a half

    @classmethod
    def of(cls, dataset: Dataset) -> Periods:
        """Those of a data set of censored times."""
        events = dataset.extras["status"] > 0
        times, codes = np.unique(dataset.outcome.values[events], return_inverse=True)
        if len(times) < 2:
            raise ValueError(
                f"All events have one time in {dataset.outcome.name}, so no effect can change with "
                "time. There is nothing to test."
            )
        shares = np.cumsum(np.bincount(codes, dataset.frequencies[events]))
        shares = shares / shares[-1]
        wanted = np.arange(1, _PERIODS) / _PERIODS
        nearest = np.abs(shares[:-1] - wanted[:, None]).round(12).argmin(axis=1)
        last = np.unique(np.append(nearest, len(times) - 1))
        return cls(times[last], shares[last] - np.diff(shares[last], prepend=0) / 2 - 0.5)


def episodes(
    dataset: Dataset, grouping: Grouping, periods: Periods, kept: Indices, changing: Indices
) -> tuple[Dataset, Grouping]:
    """A row for each period in which a row is at risk. Each period is a stratum of its own.

    The ``kept`` columns come first, and then the ``changing`` ones times the period's place.
    """
    times, starts = dataset.outcome.values, np.append(-np.inf, periods.ends[:-1])
    entry = dataset.extras.get("entry", np.full(len(times), -np.inf))
    period, rows = np.nonzero((times > starts[:, None]) & (entry < periods.ends[:, None]))
    ends = periods.ends[period]
    extras = {name: values[rows] for name, values in dataset.extras.items()}
    extras["status"] = extras["status"] * (times[rows] <= ends)
    # The strata absorb a column's origin, which would still decide the rows' order.
    tested = dataset.columns(changing)
    slopes = (tested - tested.mean(axis=0))[rows] * periods.places[period, None]
    names = [dataset.names[j] for j in kept] + [f"{dataset.names[j]} x time" for j in changing]
    by_period = Labels(("period",), period, pd.RangeIndex(len(periods.ends)))
    cut = replace(
        dataset.with_columns(np.hstack([dataset.columns(kept)[rows], slopes]), names),
        outcome=replace(dataset.outcome, values=np.minimum(times[rows], ends)),
        rows=dataset.rows.where(rows),
        extras=extras,
        absorbed=(crossed_labels([dataset.absorbed[0].where(rows), by_period]),),
    )
    # One person's episodes stay together, unless a row stands for several people.
    if grouping.cov_type in HETEROSKEDASTIC and np.all(dataset.frequencies == 1):
        people = Labels(("row",), rows, pd.RangeIndex(len(times)))
        return cut, grouping.keeping_together(people)
    return cut, grouping.where(rows)
