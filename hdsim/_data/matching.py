"""Matching the rows, clusters or periods of several fits."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from .._core.arrays import Indices, Sparse, indicator, scaled_rows, stacked
from .._core.covariances.serial import Serial
from .._messages import listed, warn
from .labels import Labels
from .records import FittedRows

# So many of the regressors that two fits share are compared, to see that an index is to be trusted.
_COMPARED = 20


def shared_windows(fits: Mapping[str, FittedRows]) -> list[Sparse]:
    """For each fit, a matrix that adds its rows' scores into the windows that all fits have."""
    kinds = {key: _kind(fit) for key, fit in fits.items()}
    if len(set(kinds.values())) > 1:
        shown = listed(
            f"{key} has {fit.grouping.cov_type!r}"
            + "".join(f" by {labels.name}" for labels in fit.grouping.groups)
            for key, fit in fits.items()
        )
        raise ValueError(
            f"The fits cannot be matched, since they assume different dependence: {shown}. Fit all "
            "with the same cov_type, and with as many sets of cluster labels. Those of a random "
            "intercept or of matched sets count as one."
        )
    first = next(iter(fits.values())).grouping
    ways = [_clusters(fits, way) for way in range(len(first.groups))]
    if first.kernel is not None:
        windows = _serial(fits, ways)
    else:
        windows = stacked([indicator(codes) for codes in ways or [_rows(fits)[0]]])
    # A row's repeats are independent, unless its window holds them together.
    together = first.cov_type == "hac-groupsum" or (first.groups and first.kernel is None)
    power = 0.0 if together else -0.5
    of_rows = sparse.csr_array(windows.T)
    start = 0
    out = []
    for fit in fits.values():
        order = fit.by_row.order
        rows = order.repeat(len(fit.by_row.scores.residuals) // len(order))  # one for each equation
        own = scaled_rows(of_rows[start + rows], fit.dataset.frequencies[rows] ** power)
        out.append(own.T)
        start += len(order)
    return out


def _kind(fit: FittedRows) -> tuple[str, int]:
    grouping = fit.grouping
    return (grouping.cov_type if grouping.groups or grouping.kernel else "", len(grouping.groups))


def _one_source(fits: Mapping[str, FittedRows]) -> bool:
    first, *others = (fit.dataset.rows.source for fit in fits.values())
    return all(first.equals(other) for other in others)


def _union(indexes: list[pd.Index]) -> list[Indices]:
    """Each entry's position among all that occur, in rising order where they have one."""
    whole = indexes[0].append(indexes[1:])
    try:
        codes = whole.factorize(sort=True)[0]
    except TypeError:
        codes = whole.factorize()[0]
    return np.split(codes.astype(np.int64), np.cumsum(list(map(len, indexes)))[:-1])


def _rows(fits: Mapping[str, FittedRows]) -> tuple[Indices, bool]:
    """A number for each row of each fit, and whether those numbers rise within every fit."""
    if _one_source(fits):
        parts = [fit.dataset.rows.kept for fit in fits.values()]
    else:
        for key, fit in fits.items():
            if not fit.dataset.rows.labelled or not fit.dataset.rows.labels.is_unique:
                raise ValueError(
                    f"The rows of {key} cannot be matched to the other fits': its data has no "
                    "index of unique labels. Use DataFrames that share one, or one frame and "
                    "subset=."
                )
            if fit.dataset.rows.labels.to_frame().isna().any(axis=None):
                raise ValueError(
                    f"The rows of {key} cannot be matched to the other fits': its index has a "
                    "missing label. Give every row a label, or use one frame and subset=."
                )
        parts = _union([fit.dataset.rows.labels for fit in fits.values()])
        _check_overlap(fits, parts)
    return np.concatenate(parts), all(np.all(np.diff(part) > 0) for part in parts)


def _check_overlap(fits: Mapping[str, FittedRows], parts: list[Indices]) -> None:
    """An index that was reset matches the wrong rows, which the regressors give away."""
    (name, first), *others = fits.items()
    counts = np.bincount(np.concatenate(parts))
    for (key, fit), part in zip(others, parts[1:], strict=True):
        kinds = {each.dataset.rows.labels.inferred_type for each in (first, fit)}
        if counts[part].max() == 1 and len(kinds) > 1:
            raise ValueError(
                f"The rows of {key} cannot be matched to those of {name}: their indexes hold "
                "different kinds of label. Give the data of both the same index."
            )
        if counts[part].max() == 1:
            warn(
                f"No row of {key} matches one of another fit by its index, so it counts as "
                "independent."
            )
        _, left, right = np.intersect1d(parts[0], part, return_indices=True)
        known = set(first.dataset.names)
        names = [each for each in fit.dataset.names if each in known][:_COMPARED]
        a, b = (
            each.dataset.columns([each.dataset.names.index(x) for x in names])[rows]
            for each, rows in ((first, left), (fit, right))
        )
        if len(left) > 2 and (varies := (np.ptp(a, axis=0) > 0) & (np.ptp(b, axis=0) > 0)).any():
            alike = pd.DataFrame(a[:, varies]).corrwith(pd.DataFrame(b[:, varies]))
            if alike.median() < 0.99:
                raise ValueError(
                    f"The rows of {key} cannot be matched to those of {name}: rows with the same "
                    f"index differ in {listed(np.array(names)[varies], 3)}. Keep each row's label "
                    "when rows are dropped or shifted: do not reset the index."
                )


def _labels(sets: list[Labels]) -> list[Indices]:
    places = _union([labels.levels for labels in sets])
    return [place[labels.codes] for place, labels in zip(places, sets, strict=True)]


def _periods(sets: list[Labels]) -> list[Indices]:
    """Each row's place among all periods, in the order that the user gave them."""
    if all(labels.levels.is_monotonic_increasing for labels in sets):
        return _labels(sets)
    longest = max((labels.levels for labels in sets), key=len)
    places = [longest.get_indexer(labels.levels) for labels in sets]
    if any(np.any(np.diff(place, prepend=-1) <= 0) for place in places):
        raise ValueError(
            f"The periods of the fits cannot be matched: none has all categories of {sets[0].name} "
            "in the order that the others have. Give the time as numbers or dates."
        )
    return [place[labels.codes] for place, labels in zip(places, sets, strict=True)]


def _clusters(fits: Mapping[str, FittedRows], way: int) -> Indices:
    name, first = next((key, fit.grouping.groups[way]) for key, fit in fits.items())
    sets = [
        next((x for x in fit.grouping.groups if x.name == first.name), fit.grouping.groups[way])
        for fit in fits.values()
    ]
    parts = _labels(sets)
    same = _one_source(fits)
    seen = np.full(len(next(iter(fits.values())).dataset.rows.source), -1)
    matched: Any
    for (key, fit), labels, part in zip(fits.items(), sets, parts, strict=True):
        if same:
            kept = fit.dataset.rows.kept
            matched, seen[kept] = np.all((seen[kept] < 0) | (seen[kept] == part)), part
        else:
            unnamed = any(x.name.startswith("groups") for x in (first, labels))
            matched = (unnamed or labels.name == first.name) and np.isin(part, parts[0]).any()
            matched = matched or (
                labels.name == first.name and labels.levels.dtype == first.levels.dtype
            )
        if not matched:
            raise ValueError(
                f"The clusters of {key} ({labels.name}) cannot be matched to those of {name} "
                f"({first.name}). Cluster every fit by the same labels."
            )
    return np.concatenate(parts)


def _serial(fits: Mapping[str, FittedRows], units: list[Indices]) -> Sparse:
    """The longest of the fits' kernels, on all their periods."""
    groupings = [fit.grouping for fit in fits.values()]
    times = [each.time for each in groupings if each.time is not None and each.time.name]
    if len(times) == len(fits):
        periods = np.concatenate(_periods(times))
    else:
        periods, rising = _rows(fits)
        if not rising:
            raise ValueError(
                "The periods of the fits cannot be matched, since their indexes do not rise with "
                "time. Give each fit cov_kwds={'time': ...}."
            )
        series = units[0] if units else np.zeros(len(periods))
        periods = pd.Series(periods).groupby(series).rank(method="dense").to_numpy(np.int64)
    kernel = max((each.kernel for each in groupings if each.kernel), key=lambda each: each.maxlags)
    windows = Serial("", kernel, periods, units[0] if units else None).windows
    return indicator(np.arange(len(periods))) if windows is None else windows
