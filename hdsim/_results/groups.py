"""Tests of many groups of coefficients at once: named sets, and clusters of correlated columns."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import sparse

from .._core.arrays import Indices, Sparse
from .._core.debias import bounded_rule
from .._core.hierarchy import cluster_directions, correlation_tree
from .._core.lasso import Lasso
from .._core.parallel import Runner, serial_blas
from .._core.simultaneous import Estimates, Family, group_pvalues
from .._record import Record
from .answers import HierarchicalResult

# Clustering holds a distance for each pair of columns: 1.6 GB at this many.
_MAX_CLUSTERED = 20_000


def group_table(
    family: Family, groups: dict[str, Indices], labels: pd.Index, alpha: float
) -> pd.DataFrame:
    """One max test for each group. An empty group has statistic 0 and p-value 1."""
    filled = [name for name, members in groups.items() if len(members)]
    families = [replace(family, members=np.sort(groups[name])) for name in filled]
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


def penalized_lasso(record: Record) -> Lasso:
    """The fit's penalised columns, ready to be solved on."""
    return Lasso(record.estimator.basis[record.q :], record.estimator.nobs)


def hierarchical(
    record: Record,
    estimates: Estimates,
    members: Indices,
    labels: pd.Index,
    alpha: float,
    runner: Runner,
) -> HierarchicalResult:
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
    members, slots = np.sort(members), record.slots - record.q
    free, penalized = members[slots[members] < 0], members[slots[members] >= 0]
    with serial_blas():
        lasso = penalized_lasso(record).with_gram()
        tree = correlation_tree(lasso, slots[penalized])
        parts = [estimates.rows(np.concatenate([free, penalized]))]
        if len(tree.children):
            exact = record.facts.penalty == 0 and lasso.has_full_rank()
            rule = None if exact else bounded_rule(lasso.p, lasso.n, lasso.nobs - record.q)
            loadings, theta = cluster_directions(lasso, tree.members[tree.leaves :], rule, runner)
            parts.append(
                record.estimator.estimate(
                    _padded(loadings, record.q), _padded(theta, record.q), runner
                )
            )
    nodes = Estimates.joined(parts)
    testable = np.flatnonzero(nodes.scales > 0)  # a cluster may have found no direction
    family, pvalues = Family(nodes, testable), np.ones(len(nodes.values))
    pvalues[testable] = family.adjusted_pvalues(family.statistics(0.0))
    row = dict(zip(slots[penalized].tolist(), penalized.tolist(), strict=True))
    found = [(pvalues[k], [int(free[k])]) for k in np.flatnonzero(pvalues[: len(free)] <= alpha)]
    for node in tree.smallest(pvalues[len(free) :] <= alpha):
        found.append(
            (pvalues[len(free) + node], sorted(row[j] for j in tree.members[node].tolist()))
        )
    found.sort()
    clusters = [labels[rows].tolist() for _, rows in found]
    return HierarchicalResult(clusters, np.array([pvalue for pvalue, _ in found]), alpha)


def _padded(matrix: Sparse, q: int) -> Sparse:
    """Rows over the penalised columns, as rows over the whole basis."""
    entries = (matrix.data, matrix.indices + q, matrix.indptr)
    return sparse.csr_array(entries, shape=(matrix.shape[0], q + matrix.shape[1]))
