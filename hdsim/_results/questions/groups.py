"""Tests of many groups of coefficients at once."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..._core.arrays import Indices, Sparse, stacked
from ..._core.inference.simultaneous import group_pvalues
from ..._core.set_tests.scores import SetDirections
from ..._data.selection import ColumnIndex, Positions
from ..estimates.fit import NamedFit
from ..estimates.table import EstimateTable


def group_table(
    table: EstimateTable,
    groups: dict[str, Indices],
    alpha: float,
    studentize: bool = True,
    alternative: str = "two-sided",
) -> pd.DataFrame:
    """One max test for each group. An empty group has statistic 0 and p-value 1."""
    hypotheses = table.hypotheses(table.slopes, studentize, alternative)
    labels, alpha = table.labels, table.resolvable(alpha)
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


def named_groups(index: ColumnIndex, groups: Any) -> tuple[dict[str, Indices], list[int]]:
    """The positions in each group, and how many of its names were skipped."""
    if not isinstance(groups, Mapping | pd.Series) or not len(groups):
        raise TypeError(
            "groups must be a dict, not empty, from each group's name to its coefficients."
        )
    found = {k: index.gather(G, f"groups[{k!r}]", strict=False) for k, G in groups.items()}
    members = {name: columns for name, (columns, _) in found.items()}
    if not any(map(len, members.values())):
        raise ValueError(
            f"No group holds a reported coefficient. Their names are like {index.names[-1]!r}."
        )
    return members, [len(set(skipped)) for _, skipped in found.values()]


def score_table(fit: NamedFit, groups: Any, alpha: float) -> pd.DataFrame:
    """See :meth:`hdsim.DebiasedLassoResults.score_test_groups`."""
    columns, estimator = fit.fitted.columns, fit.combiner.linear("score_test_groups")
    unavailable = {
        **columns.unavailable(),
        **{j: "" for j in columns.fitted[: columns.q].tolist() if fit.table.rows[j] < 0},
    }
    if groups is None and len(columns.fitted) == columns.q:
        raise ValueError("The model has no penalized column. Give groups, or use t_test_max().")
    groups = {"all": Positions(columns.fitted[columns.q :].tolist())} if groups is None else groups
    found, skipped = named_groups(replace(fit.index, unavailable=unavailable), groups)
    slots = {
        name: np.sort(columns.slots(positions)) - columns.q for name, positions in found.items()
    }
    for name, own in slots.items():
        if np.any(np.bincount((own + columns.q) // columns.equations) % columns.equations):
            raise ValueError(f"groups[{name!r}] must hold whole columns, with all their classes.")
    names, members, thetas = fit.table.labels.tolist(), {}, []
    with fit.runner.stage("Sets"):
        lasso = fit.fitted.lasso
        directions = SetDirections(
            fit.lasso.with_gram(), lasso.debiaser, estimator.bootstrap, not lasso.ran
        )
        work = [own[own >= 0] for own in slots.values()]
        made = fit.runner.map(_set_directions, (directions, columns.equations), work, "Sets")
        for (name, own), theta in zip(slots.items(), made, strict=True):
            labels = [
                fit.spec.dataset.names[j // columns.equations]
                for j in columns.fitted[own[own >= 0] + columns.q]
            ]
            labels += ["(principal component)"] * (theta.shape[0] - len(labels))
            kept = np.flatnonzero(abs(theta).sum(axis=1))
            free = fit.table.rows[columns.fitted[own[own < 0] + columns.q]]
            members[name] = np.append(free, len(names) + np.arange(len(kept)))
            names += [labels[k] for k in kept]
            thetas.append(theta[kept])
        scores = directions.estimates(stacked(thetas), fit.fitted.inferred.estimates.df, fit.runner)
    table = fit.table.renamed(fit.fitted.inferred.estimates.followed_by(scores), names)
    out = group_table(table, members, alpha).assign(n_tested=[len(own) for own in slots.values()])
    out.insert(1, "n_skipped", skipped)
    return out


def _set_directions(shared: tuple[SetDirections, int], members: Indices) -> Sparse:
    return shared[0](members, shared[1])
