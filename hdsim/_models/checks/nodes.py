"""What is refused before a network's fit, and the patterns in its data that are warned of."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..._core.arrays import Indices
from ..._core.design.design import Design
from ..._data.columns import ColumnMap
from ..._data.nodes import repeated_rows
from ..._data.records import Specification
from ..._messages import counted, listed
from ..arguments.dependence import Dependence
from ..arguments.options import Options

# Fewer degrees of freedom than these cannot bear a selection of neighbours.
_FEWEST_DEGREES = 10
# The nodes add up to a constant if their sum has less than this share of their variances.
_CLOSED = 0.01


def check_labels(spec: Specification, options: Options) -> None:
    """Refuse a node's name where clusters or periods are meant."""
    nodes = spec.dataset.names[len(spec.unpenalized) :]
    for key, given in options.cov_kwds.items():
        names = given if isinstance(given, list | tuple) else [given]
        for name in (name for name in names[:3] if isinstance(name, str) and name in nodes):
            raise ValueError(
                f"cov_kwds[{key!r}] names {name}, which is a node. Leave that column out of data, "
                "and pass its values."
            )


def check_rows(n: float, q: int) -> None:
    """Refuse too few rows beside q controls, of which the constant is one."""
    if n - q < _FEWEST_DEGREES:
        beside = f" beside {counted(q - 1, 'control')}" * (q > 1)
        raise ValueError(
            f"There are too few rows: {n:g}, where a network needs {_FEWEST_DEGREES + q}{beside}. "
            "Each row must be an observation, and each column a node."
        )


def check_what_is_left(design: Design, columns: ColumnMap) -> None:
    """Refuse too few rows or nodes, once the redundant columns are gone."""
    check_rows(design.nobs, design.q)
    if design.p < 2:
        why = listed((f"{columns.names[j]} {reason}" for j, reason in columns.dropped.items()), 3)
        raise ValueError(f"A network needs two nodes or more, but {design.p} is left: {why}.")


def node_warnings(
    spec: Specification, dependence: Dependence, order: Indices, design: Design, nodes: list[str]
) -> Iterator[str]:
    """Labels among the nodes; and constant sums, repeats and outliers, which all make edges."""
    dataset, grouping = dependence.dataset, dependence.grouping
    for labels in filter(None, (*grouping.groups, grouping.time)):
        if labels.name in nodes:
            yield f"The label {labels.name} is also a node. If that is not meant, leave it out."
    given = dataset.exog[:, len(spec.unpenalized) :]
    if given.shape[1] > 2 and given.sum(axis=1).var() < _CLOSED * given.var(axis=0).sum():
        yield (
            "The nodes add up to the same in every row, as shares and centred log-ratios do. That "
            "alone links every pair given the others. Use amounts that are not tied to a total."
        )
    if not grouping.groups and len(repeats := dataset.rows.labels[repeated_rows(given)]):
        yield (
            f"The data repeats {counted(len(repeats), 'row')} ({listed(repeats, 3)}), which counts "
            "as new evidence and makes false edges. Use data.drop_duplicates()."
        )
    holds_most = design.lasso.rows**2 > design.nobs / 2
    if len(rows := np.flatnonzero(holds_most.sum(axis=0) > 1)):
        held = listed((nodes[j] for j in np.flatnonzero(holds_most[:, rows[0]])), 3)
        others = f" So do {len(rows) - 1:,} more, each of other nodes." * (len(rows) > 1)
        yield (
            f"Row {dataset.rows.labels[order[rows[0]]]} holds most of the variance of {held}, so "
            f"it alone decides the edges between them.{others} Check for a code that stands for a "
            "missing value, or transform those nodes."
        )
