"""One family of hypotheses from several fits."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from ..._core.arrays import Indices, Sparse
from ..._core.inference.joint import Member, joint_family
from ..._core.solver.parallel import serial_blas
from ..._data.matching import shared_windows
from ..._data.records import FittedRows, StoredContrast
from ..._data.tables import check_unique
from ..._messages import is_number, seed_of
from ..estimates.combiner import Combiner
from .contrasts import Contrast, Restrictions, tabulated_contrast


def joint(
    results: Mapping[Any, Restrictions] | Sequence[Restrictions], G: Any = None, *, rng: Any = 0
) -> Contrast:
    """One family from several fits, with their true dependence on each other.

    Its step-down is Romano and Wolf's correction across outcomes, and its simultaneous intervals
    are a band over horizons or quantiles. Each fit keeps its own estimates and covariance.

    Parameters
    ----------
    results : dict or list
        Results, or contrasts and marginal effects of results. They may differ in outcome, model,
        columns and rows, but must assume the same dependence. Rows are matched by their index, and
        clusters and periods by their labels.
    G : optional
        The rows to take from each, or a dict of those by key. By default all but the intercept.
    rng : int or numpy.random.Generator
        The seed of the draws.

    Returns
    -------
    Contrast
        Its rows are named ``"key: row"``, or by the keys alone if each fit gives one row.

    Examples
    --------
    >>> import numpy as np, pandas as pd, hdsim
    >>> rng = np.random.default_rng(0)
    >>> data = pd.DataFrame(rng.standard_normal((200, 4)), columns=["d", "x", "hours", "wages"])
    >>> data["wages"] += data["d"]
    >>> model = hdsim.DebiasedLassoModel.from_formula
    >>> fits = {name: model(f"{name} ~ d + x", data).fit() for name in ["wages", "hours"]}
    >>> hdsim.joint(fits, G="d").stepdown().rejected
    ['wages']
    """
    given = _keyed(results)
    combiners = {str(key): each._combiner for key, each in given.items()}
    chosen = [_members(combiners[str(key)], key, G) for key in given]
    rows = {key: _rows(combiner, key) for key, combiner in combiners.items()}
    with serial_blas():
        parts = zip(combiners.values(), chosen, rows.values(), shared_windows(rows), strict=True)
        family = joint_family([_member(*part) for part in parts], seed_of(rng))
    single = all(len(members) == 1 for members in chosen)
    tables = [c.table for c in combiners.values()]
    names = [
        key if single else f"{key}: {label}"
        for key, table, members in zip(combiners, tables, chosen, strict=True)
        for label in table.labels[members]
    ]
    first = next(iter(rows.values())).grouping
    record = StoredContrast(
        kind="JointFamily",
        names=names,
        estimates=family.estimates,
        factor=family.factor,
        nobs=min(table.nobs for table in tables),
        ratio=tables[0].ratio if len({table.ratio for table in tables}) == 1 else None,
        nested=all(table.nested for table in tables),
        penalized=any(each.penalized for each in combiners.values()),
        t_degrees=min(each.t_degrees for each in combiners.values()),
        facts=[("No. Fits:", str(len(given))), ("Covariance Type:", first.cov_type)],
        grid=pd.Index(list(given)) if single and all(map(is_number, given)) else None,
    )
    return tabulated_contrast(record)


def _member(combiner: Combiner, chosen: Indices, rows: FittedRows, windows: Sparse) -> Member:
    estimator = combiner.linear("joint")
    linear = estimator.linear.combined(combiner.weights[combiner.positions[chosen]])
    return Member(
        table=combiner.table.estimates.rows(chosen),
        estimator=replace(estimator, linear=linear),
        rows=rows.by_row.scores,
        windows=windows,
    )


def _keyed(results: Any) -> dict[Any, Restrictions]:
    if not isinstance(results, Mapping | list | tuple) or not len(results):
        raise TypeError("joint takes a dict or a list of results, such as {'wages': wages, ...}.")
    given = dict(results.items() if isinstance(results, Mapping) else enumerate(results))
    for key, each in given.items():
        if not isinstance(each, Restrictions):
            raise TypeError(
                f"joint takes hdsim's results or contrasts, but {key!r} is a {type(each).__name__}."
            )
    check_unique(list(map(str, given)), "joint")
    return given


def _members(combiner: Combiner, key: Any, G: Any) -> Indices:
    if isinstance(G, Mapping) and key not in G:
        raise ValueError(f"G is a dict, and lacks the key {key!r}. Give it one entry for each fit.")
    try:
        return combiner.table.members(G[key] if isinstance(G, Mapping) else G)
    except ValueError as error:
        raise ValueError(f"In the fit {key!r}, {error}") from None


def _rows(combiner: Combiner, key: str) -> FittedRows:
    if combiner.rows is None:
        raise ValueError(
            f"The rows of {key} cannot be matched: it is a network or a joint family, or has lost "
            "them through remove_data() or by being saved as a contrast or by an earlier release. "
            "Pass the fit of a regression."
        )
    return combiner.rows
