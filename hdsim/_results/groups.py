"""Tests of many groups of coefficients at once: named sets, and clusters of correlated columns."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._core.arrays import Indices, padded
from .._core.inference.hierarchy import cluster_directions, correlation_tree
from .._core.inference.simultaneous import Hypotheses, group_pvalues
from .._core.method.nodewise import default_bound
from .._core.solver.lasso import Lasso
from .._core.solver.parallel import serial_blas
from .answers import HierarchicalResult
from .estimate_table import EstimateTable
from .fit import NamedFit

# Clustering holds a distance for each pair of columns: 1.6 GB at this many.
_MAX_CLUSTERED = 20_000


def group_table(
    hypotheses: Hypotheses, groups: dict[str, Indices], labels: pd.Index, alpha: float
) -> pd.DataFrame:
    """One max test for each group. An empty group has statistic 0 and p-value 1."""
    filled = [name for name, members in groups.items() if len(members)]
    families = [replace(hypotheses, members=np.sort(groups[name])) for name in filled]
    statistics = [each.statistics(0.0) for each in families]
    largest = np.array([values.max() for values in statistics])
    raw, adjusted = group_pvalues(families, largest)
    tops = [labels[each.members[s.argmax()]] for each, s in zip(families, statistics, strict=True)]
    place = {name: k for k, name in enumerate(filled)}
    order = np.array([place.get(name, -1) for name in groups], dtype=np.int64)
    adjusted = np.append(adjusted, 1.0)[order]
    columns = {
        "n_tested": [len(members) for members in groups.values()],
        "statistic": np.append(largest, 0.0)[order],
        "argmax": np.array([*tops, ""], dtype=object)[order],
        "pvalue": np.append(raw, 1.0)[order],
        "pvalue_fwer": adjusted,
        "reject": adjusted <= alpha,
    }
    return pd.DataFrame(columns, index=pd.Index(list(groups), tupleize_cols=False))


def named_groups(table: EstimateTable, groups: Any) -> tuple[dict[str, Indices], list[int]]:
    """The reported rows of each group, and how many of its names were skipped."""
    if not isinstance(groups, Mapping | pd.Series) or not len(groups):
        raise TypeError(
            "groups must be a dict, not empty, from each group's name to its coefficients."
        )
    found = {k: table.index.gather(G, f"groups[{k!r}]", strict=False) for k, G in groups.items()}
    members = {name: table.rows[columns] for name, (columns, _) in found.items()}
    if not any(map(len, members.values())):
        raise ValueError(
            f"No group holds a reported coefficient. Their names are like {table.labels[-1]!r}."
        )
    return members, [len(set(skipped)) for _, skipped in found.values()]


def hierarchical(fit: NamedFit, members: Indices, alpha: float) -> HierarchicalResult:
    """Step down over all columns and clusters at once, and keep the smallest that are rejected.

    A cluster is false as soon as anything in it is, so this is a test from the top of the tree
    down in which each node's statistic is the largest at or below it.
    """
    if len(members) > _MAX_CLUSTERED:
        raise ValueError(
            f"G has {len(members):,} coefficients, and at most {_MAX_CLUSTERED:,} can be "
            "clustered. Test part of them at a time, such as a chromosome, and divide alpha among "
            "the parts."
        )
    fitted, labels, q, runner = fit.fitted, fit.table.labels, fit.fitted.columns.q, fit.runner
    members, slots = np.sort(members), fitted.columns.slots(fitted.columns.reported) - q
    free, penalized = members[slots[members] < 0], members[slots[members] >= 0]
    with serial_blas():
        lasso = Lasso(fitted.estimator.basis[q:], fitted.report.nobs).with_gram()
        tree = correlation_tree(lasso, slots[penalized])
        nodes = fitted.estimates.rows(np.concatenate([free, penalized]))
        if len(tree.children):
            exact = fitted.report.penalty == 0 and lasso.has_full_rank()
            rule = None if exact else default_bound(lasso.p, lasso.n, lasso.nobs - q)
            loadings, theta = cluster_directions(lasso, tree.members[tree.leaves :], rule, runner)
            loadings, theta = padded(loadings, q), padded(theta, q)
            nodes = nodes.followed_by(
                fitted.estimator.along(lasso, loadings, theta, nodes.df, runner)
            )
    testable = np.flatnonzero(nodes.errors > 0)  # a cluster may have found no direction
    hypotheses, pvalues = nodes.hypotheses(testable), np.ones(len(nodes.values))
    pvalues[testable] = hypotheses.adjusted_pvalues(hypotheses.statistics(0.0))
    row = dict(zip(slots[penalized].tolist(), penalized.tolist(), strict=True))
    found = [(pvalues[k], [int(free[k])]) for k in np.flatnonzero(pvalues[: len(free)] <= alpha)]
    for node in tree.smallest(pvalues[len(free) :] <= alpha):
        found.append(
            (pvalues[len(free) + node], sorted(row[j] for j in tree.members[node].tolist()))
        )
    found.sort()
    clusters = [labels[rows].tolist() for _, rows in found]
    return HierarchicalResult(clusters, np.array([pvalue for pvalue, _ in found]), alpha)
