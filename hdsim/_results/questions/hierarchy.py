"""The test of clusters of correlated columns."""

from __future__ import annotations

import numpy as np

from ..._core.arrays import Indices, padded
from ..._core.set_tests.hierarchy import cluster_directions, correlation_tree
from ..estimates.fit import NamedFit
from .answers import HierarchicalResult

# Clustering holds a distance for each pair of columns: 1.6 GB at this many.
_MAX_CLUSTERED = 20_000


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
    columns, runner, equations = fit.fitted.columns, fit.runner, fit.fitted.columns.equations
    q, chosen = columns.q, np.unique(columns.reported[members] // equations) * equations
    chosen = chosen[np.argsort(fit.table.rows[chosen])]
    free, penalized = (chosen[(columns.slots(chosen) < q) == side] for side in (True, False))
    own = {str(j): fit.table.rows[j : j + equations] for j in np.append(free, penalized)}
    table, leaves = fit.with_differences(own)
    nodes = table.estimates.rows(np.concatenate(list(leaves.values())))
    slots = columns.slots(penalized) - q
    owners = np.repeat(np.arange(len(leaves)), [len(rows) for rows in leaves.values()])
    with runner.stage("Clusters"):
        debiaser = fit.fitted.lasso.debiaser
        lasso = debiaser.lasso().with_gram()
        tree = correlation_tree(lasso, slots)
        if len(tree.children):
            clusters = [
                each + equation
                for each in tree.members[tree.leaves :]
                for equation in range(equations)
            ]
            loadings, theta = cluster_directions(lasso, clusters, debiaser.search, runner)
            shared = debiaser.along(
                fit.fitted.inferred.estimator,
                lasso,
                padded(loadings, q),
                padded(theta, q),
                nodes.df,
                runner,
            )
            nodes = nodes.followed_by(shared)
            owners = np.append(owners, len(leaves) + np.arange(len(clusters)) // equations)
    testable = np.flatnonzero(nodes.errors > 0)  # a cluster may have found no direction
    hypotheses = nodes.hypotheses(testable)
    pvalues = np.ones(len(free) + len(tree.members))
    np.minimum.at(
        pvalues, owners[testable], hypotheses.adjusted_pvalues(hypotheses.statistics(0.0))
    )
    found = [(pvalues[k], free[[k]]) for k in np.flatnonzero(pvalues[: len(free)] <= alpha)]
    for node in tree.smallest(pvalues[len(free) :] <= alpha):
        found.append((pvalues[len(free) + node], columns.fitted[tree.members[node] + q]))
    ranked = sorted((pvalue, sorted(fit.table.rows[each].tolist())) for pvalue, each in found)
    names = [
        [fit.spec.dataset.names[j // equations] for j in columns.reported[rows]]
        for _, rows in ranked
    ]
    return HierarchicalResult(names, np.array([pvalue for pvalue, _ in ranked]), alpha)
