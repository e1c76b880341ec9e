"""One table from the fits on several imputed data sets."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..._core.arrays import Indices, Matrix, narrowed
from ..._core.inference.estimates import Estimates
from ..._core.inference.pooling import pooled
from ..._data.records import StoredContrast
from ..._messages import listed, seed_of, warn
from ..estimates.combiner import Combiner
from .contrasts import Contrast, PooledFits, Restrictions, pooling_of, tabulated_contrast

# Imputations that differ by less than this share of every variance are one data set.
_ALIKE = 1e-20


def pool(fits: Iterable[Restrictions], G: Any = None, *, rng: Any = 0) -> Contrast:
    """Join the fits of one model on several imputed data sets, by Rubin's rules.

    Each row has the degrees of freedom of Barnard and Rubin (1999). The simultaneous intervals and
    the step-down allow for the variance between imputations, and for the error in its estimate.

    Parameters
    ----------
    fits : list
        Results, or the same contrast of each, such as marginal effects or a joint family.
    G : optional
        The rows to pool, by default all.
    rng : int or numpy.random.Generator
        The seed of the draws.

    Returns
    -------
    Contrast
        Which also has ``missing_information`` and ``degrees_of_freedom``.

    Examples
    --------
    >>> import numpy as np, pandas as pd, hdsim
    >>> from statsmodels.imputation.mice import MICEData
    >>> rng = np.random.default_rng(0)
    >>> data = pd.DataFrame(rng.standard_normal((200, 3)), columns=["y", "dose", "age"])
    >>> data["y"] += data["dose"]
    >>> data.loc[:59, "dose"] = np.nan
    >>> imputer, model = MICEData(data), hdsim.DebiasedLassoModel.from_formula
    >>> fits = [model("y ~ dose + age", imputer.next_sample()).fit() for _ in range(20)]
    >>> hdsim.pool(fits).stepdown("dose").rejected
    ['dose']
    """
    given = _listed(fits)
    combiners = [each._combiner for each in given]
    rows = _matching_rows(combiners, G)
    tables = [each.table for each in combiners]
    parts = [
        table.estimates if _is_whole(own, len(table.labels)) else table.estimates.rows(own)
        for table, own in zip(tables, rows, strict=True)
    ]
    first, whole = given[0], G is None
    scale, kind = pooling_of(first)
    straight = [scale.straightened(part) for part in parts]
    together, imputations = pooled(straight, seed_of(rng))
    estimates = scale.restored(together)
    back = _ratios(estimates, together)
    imputations = replace(imputations, deviations=back * imputations.deviations)
    ratios = [back * _ratios(*pair) for pair in zip(straight, parts, strict=True)]
    if imputations.shares(estimates.errors).max() < _ALIKE:
        warn(
            "All fits have the same estimates, so no variance between imputations is added. If "
            "values were missing, draw them at random: give IterativeImputer sample_posterior=True "
            "and another random_state for each data set."
        )
    curve = first if whole and isinstance(first, Contrast) else None
    record = StoredContrast(
        kind=kind if whole else PooledFits.__name__,
        names=tables[0].labels[rows[0]].tolist(),
        estimates=estimates,
        factor=partial(_factor, combiners, rows, ratios, imputations.deviations),
        imputations=imputations,
        nobs=min(table.nobs for table in tables),
        ratio=tables[0].ratio,
        slopes=tables[0].slopes if whole else None,
        spreads=None if tables[0].spreads is None else tables[0].spreads[rows[0]],
        nested=all(table.nested for table in tables),
        penalized=any(each.penalized for each in combiners),
        t_degrees=min(each.t_degrees for each in combiners),
        facts=[*combiners[0].facts, ("No. Imputations:", str(len(given)))],
        grid=curve and curve.at,
        reference=curve and curve.reference,
    )
    return tabulated_contrast(record)


def _is_whole(rows: Indices, count: int) -> bool:
    return np.array_equal(rows, np.arange(count))


def _ratios(after: Estimates, before: Estimates) -> Matrix:
    """How much a change of scale stretches each row, as a column."""
    ones = np.ones(len(before.errors))
    return np.divide(after.errors, before.errors, out=ones, where=before.errors > 0)[:, None]


def _factor(
    combiners: list[Combiner], rows: list[Indices], ratios: list[Matrix], deviations: Matrix
) -> Matrix:
    """F, where FF' is the mean of the fits' covariances plus that between them."""
    factor = deviations
    for combiner, own, ratio in zip(combiners, rows, ratios, strict=True):
        factor = np.hstack([factor, combiner.factor_of_rows(own) * ratio / np.sqrt(len(rows))])
        factor = narrowed(factor) if factor.shape[1] > 2 * len(factor) else factor
    return factor


def _listed(fits: Any) -> list[Restrictions]:
    fits = fits.values() if isinstance(fits, Mapping) else fits
    given = list(fits) if isinstance(fits, Iterable) else [fits]
    for k, each in enumerate(given):
        if not isinstance(each, Restrictions):
            raise TypeError(
                f"pool takes a list of hdsim's results or contrasts, but entry {k} is a "
                f"{type(each).__name__}. Fit the model on each imputed data set, and pass those."
            )
    if len(given) < 2:
        raise ValueError(
            f"pool needs the fits of two or more imputed data sets, and has {len(given)}. Their "
            "scatter is what shows the missing information: 20 are a good start."
        )
    return given


def _matching_rows(combiners: list[Combiner], G: Any) -> list[Indices]:
    """Each fit's rows for the first one's choice, or an error that names what differs."""
    first = combiners[0]
    chosen = np.arange(len(first.table.labels)) if G is None else first.table.members(G)
    names = first.table.labels[chosen]
    for k, other in enumerate(combiners[1:], 1):
        for fact in ("Dep. Variable:", "Method:", "Covariance Type:"):
            # What follows in brackets, such as the number of clusters, may differ.
            ours, theirs = (dict(x.facts).get(fact, "").split(" (")[0] for x in (first, other))
            if ours != theirs:
                raise _unlike(k, f"its {fact[:-1]} is {theirs}, and not {ours}")
        if first.objective and other.objective and first.objective != other.objective:
            raise _unlike(k, f"it is {other.objective.in_full}, and not {first.objective.in_full}")
        if other.table.ratio != first.table.ratio:  # a contrast from a file has no objective
            raise _unlike(k, "its model has another link, and so another scale")
        _check_same(k, first.table.index.names, other.table.index.names)
        reported = other.table.labels
        _check_same(k, names, reported if G is None else reported.intersection(names))
    return [each.table.labels.get_indexer(names).astype(np.int64) for each in combiners]


def _check_same(k: int, ours: Iterable[str], theirs: Iterable[str]) -> None:
    sides = {"lacks": set(ours) - set(theirs), "also has": set(theirs) - set(ours)}
    if found := [f"it {verb} {listed(sorted(names))}" for verb, names in sides.items() if names]:
        raise _unlike(k, ", and ".join(found))


def _unlike(k: int, difference: str) -> ValueError:
    return ValueError(
        f"Fit {k} cannot be pooled with fit 0: {difference}. Fit the same model on each imputed "
        "data set. If a column was dropped in only some of them, leave it out of G."
    )
