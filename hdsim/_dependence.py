"""From ``cov_type`` and its keywords to an order of rows and the windows over them."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ._columns import constant_columns, find_intercept
from ._core.arrays import Indices
from ._core.covariance import Dependence, Windows
from ._core.debias import FEW_CLUSTERS
from ._core.ordering import canonical_order
from ._data.inputs import Inputs
from ._data.rows import Rows
from ._data.tables import plain_name
from ._data.values import quoted, tidied
from ._messages import counted
from ._options import Options


@dataclass(frozen=True)
class Layout:
    """The rows of one fit. ``order`` puts them as the core wants them."""

    inputs: Inputs
    used: Indices  # their positions among the model's rows
    order: Indices
    dependence: Dependence
    notes: list[str]
    labels: Indices | None = None  # each row's cluster, in the order of the inputs


def _cluster_labels(rows: Rows, groups: Any) -> Indices:
    """A code for each row's cluster, and -1 where it is missing."""
    several = isinstance(groups, list | tuple) and 0 < len(groups) < min(len(rows), 4)
    if several and len(groups) == 1:
        groups = groups[0]
    elif several or (np.ndim(groups) == 2 and np.shape(groups)[1] > 1):
        raise ValueError(
            "cov_kwds['groups'] has several columns, but only one-way clustering is offered. "
            "Cluster by the coarser of them."
        )
    return pd.factorize(tidied(rows.line_up(groups, "cov_kwds['groups']")))[0].astype(np.int64)


def layout(inputs: Inputs, options: Options, ignored: list[int]) -> Layout:
    """Order the rows by all but the ``ignored`` columns; drop those of unknown cluster."""
    used, labels, notes = np.arange(len(inputs.rows)), None, list[str]()
    if options.cov_type == "cluster":
        labels = _cluster_labels(inputs.rows, options.cov_kwds["groups"])
        used = np.flatnonzero(labels >= 0)
        if len(used) < len(labels):
            lost = counted(len(labels) - len(used), "row")
            notes.append(f"Dropped {lost} whose cluster label (groups) is missing.")
        inputs, labels = inputs.where(used, "missing"), labels[used]
        notes += _cluster_notes(inputs, labels, options)
    n = len(used)
    if options.cov_type == "HAC":
        maxlags = options.cov_kwds["maxlags"]
        if maxlags >= n - 1:
            raise ValueError(f"cov_kwds['maxlags'] is {maxlags}, but there are only {n} rows.")
        gaps = int(np.sum(np.diff(inputs.rows.kept) != 1))
        if gaps:
            notes.append(
                f"Rows were dropped from the middle of the series, and HAC closed the "
                f"{counted(gaps, 'gap')}: rows on either side count as neighbours."
            )
        return Layout(inputs, used, np.arange(n), Dependence(Windows.of_lags(n, maxlags)), notes)
    weights = inputs.frequencies * inputs.variance_weights
    centre, ignored = (
        find_intercept(inputs.exog) is not None,
        [*ignored, *constant_columns(inputs.exog)],
    )
    order = canonical_order(inputs.exog, inputs.outcome.values, weights, centre, ignored, labels)
    if labels is not None:
        dependence = Dependence(Windows.of_clusters(labels[order]))
    elif options.cov_type == "nonrobust":
        dependence = Dependence()
    else:
        dependence = Dependence(Windows.of_rows(n), small_sample=options.cov_type == "HC1")
    return Layout(inputs, used, order, dependence, notes, labels)


def _cluster_notes(inputs: Inputs, labels: Indices, options: Options) -> list[str]:
    count, notes = len(np.unique(labels)), []
    if count < 2:
        raise ValueError(
            f"cov_kwds['groups'] has {counted(count, 'cluster')}, and a variance needs at least "
            "two. Check the labels, or use cov_type='HC1'."
        )
    if count < FEW_CLUSTERS:
        law = (
            ""
            if options.use_t is False
            else f" They use the t law with {count - 1} degrees of freedom."
        )
        notes.append(f"There are only {count} clusters, so the intervals are rough.{law}")
    groups = options.cov_kwds["groups"]
    name = groups if isinstance(groups, str) else getattr(groups, "name", None)
    if name is not None and plain_name(name) in inputs.names and inputs.coding is not None:
        notes.append(
            f"The cluster label {name} is also a numeric regressor. If that is not meant, leave it "
            f"out with '- {quoted(plain_name(name))}' in the formula."
        )
    return notes
