"""From ``cov_type`` and its keywords to the rows' grouping, and to the order of the rows."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ..._core.arrays import Indices, Mask
from ..._core.covariances.clusters import FEW_CLUSTERS
from ..._core.covariances.serial import KERNELS, Kernel
from ..._core.ordering import canonical_order
from ..._data.columns import constant_columns, find_intercept
from ..._data.dataset import Dataset
from ..._data.grouping import HETEROSKEDASTIC, Grouping
from ..._data.labels import Labels, crossed_labels, labels_of, read_labels
from ..._data.panel_signs import panel_notes
from ..._data.periods import in_time_order
from ..._data.values import quoted
from ..._messages import counted, flag, listed, nearest, one_of, whole_number

_CORRECTIONS = ("use_correction", "df_correction")
_LAGGED = ("kernel", "weights_func", *_CORRECTIONS)
_KERNEL_NAMES = {"qs": "quadratic-spectral", "andrews": "quadratic-spectral"}


@dataclass(frozen=True, kw_only=True)
class Dependence:
    """The rows that are fitted, and how they depend on each other."""

    grouping: Grouping
    dataset: Dataset  # without the rows that cannot be used
    used: Indices  # the positions of the others among the model's rows
    notes: tuple[str, ...] = ()

    def where(self, keep: Mask, reason: str) -> Dependence:
        """Some of the rows; the others are counted under ``reason``."""
        if keep.all():
            return self
        dataset = self.dataset.where(keep, reason)
        grouping = self.grouping.where(keep)
        return replace(self, dataset=dataset, grouping=grouping, used=self.used[keep])

    @property
    def groups(self) -> Labels | None:
        """The groups in which a problem may take rows to be correlated."""
        return self.dataset.groups or next(iter(self.grouping.groups), None)

    def order(self, ignored: list[int]) -> Indices:
        """The rows as the core gets them, ordered by all but the ``ignored`` columns."""
        grouping, dataset, exog = self.grouping, self.dataset, self.dataset.exog
        if grouping.cov_type == "HAC" and grouping.time is not None:
            return np.argsort(grouping.time.codes)
        centre = bool(dataset.absorbed) or find_intercept(exog) is not None
        others = (*dataset.absorbed, *grouping.groups[1:], grouping.time, dataset.groups)
        return canonical_order(
            exog,
            dataset.outcome.values,
            dataset.weights,
            dataset.frequencies,
            centre,
            [*ignored, *constant_columns(exog)],
            grouping.groups[0].codes if grouping.groups else None,
            [labels.codes for labels in filter(None, others)],
        )

    def warnings(self, use_t: bool | None) -> list[str]:
        """What was found in the labels. Too few clusters for any variance are an error."""
        notes, grouping = list(self.notes), self.grouping
        for labels in grouping.groups if grouping.cov_type == "cluster" else ():
            if labels.count < 2:
                raise ValueError(
                    f"cov_kwds['groups'] has {counted(labels.count, 'cluster')}, and a variance "
                    "needs at least two. Check the labels, or use cov_type='HC1'."
                )
            if labels.count < FEW_CLUSTERS:
                way = f" of {labels.name}" if len(grouping.groups) > 1 else ""
                law = " They use the t distribution." if use_t is not False else ""
                notes.append(
                    f"There are only {labels.count} clusters{way}, so the intervals are rough.{law}"
                )
            if labels.name in self.dataset.names and self.dataset.coding is not None:
                notes.append(
                    f"The cluster label {labels.name} is also a numeric regressor. If that is not "
                    f"meant, leave it out with '- {quoted(labels.name)}' in the formula."
                )
        return notes


_Reader = Callable[[Dataset, str, Mapping[str, Any]], tuple[Grouping, list[str]]]


@dataclass(frozen=True)
class CovarianceType:
    """How one ``cov_type`` is read."""

    read: _Reader
    needs: tuple[str, ...] = ()  # what ``cov_kwds`` must hold
    takes: tuple[str, ...] = ()  # what else it may


def dependence_of(dataset: Dataset, cov_type: str, keywords: Mapping[str, Any]) -> Dependence:
    """Read the labels, and leave out the rows that lack one."""
    grouping, notes = COVARIANCE_TYPES[cov_type].read(dataset, cov_type, keywords)
    complete = np.ones(len(dataset.rows), dtype=bool)
    for kind, sets in (("cluster label (groups)", grouping.groups), ("time", [grouping.time])):
        for labels in filter(None, sets):
            if lost := int(np.sum(complete & (labels.codes < 0))):
                notes.append(f"Dropped {counted(lost, 'row')} whose {kind} is missing.")
            complete &= labels.codes >= 0
    if not complete.any():
        raise ValueError("No rows are left: the labels in cov_kwds are missing in all of them.")
    whole = Dependence(
        grouping=grouping, dataset=dataset, used=np.arange(len(complete)), notes=tuple(notes)
    )
    whole = whole.where(complete, "missing")
    if (groups := whole.dataset.groups) is None:
        return whole
    return replace(whole, grouping=whole.grouping.keeping_together(groups))


def checked_keywords(cov_type: str, given: Mapping[str, Any] | None) -> dict[str, Any]:
    """``cov_kwds``, without those that are None."""
    if given is not None and not isinstance(given, Mapping):
        raise TypeError("cov_kwds must be a dict, such as {'groups': firm} or {'maxlags': 4}.")
    kind = COVARIANCE_TYPES[cov_type]
    known = [*kind.needs, *kind.takes]
    for key in (key for key in given or {} if key not in known):
        owners = [name for name, other in COVARIANCE_TYPES.items() if key in other.needs]
        guess = nearest(key, known) or nearest(
            next(iter(kind.needs), "?"), set(known) - set(given or {})
        )
        remedy = f" It belongs to cov_type={owners[0]!r}." if owners else guess or " Leave it out."
        raise ValueError(
            f"cov_kwds holds {key!r}, but cov_type={cov_type!r} takes "
            f"{listed(map(repr, known), 7) or 'none'}.{remedy}"
        )
    keywords = {key: value for key, value in (given or {}).items() if value is not None}
    if missing := [key for key in kind.needs if key not in keywords]:
        wanted = ", ".join(f"{key!r}: ..." for key in missing)
        raise ValueError(f"cov_type={cov_type!r} needs cov_kwds={{{wanted}}}.")
    return keywords


def _independent(dataset: Dataset, cov_type: str, _: Any) -> tuple[Grouping, list[str]]:
    surveyed = cov_type == "nonrobust" and "sampling_weights" in dataset.extras
    return Grouping("HC1" if surveyed else cov_type), []


def _switch(keywords: Mapping[str, Any], name: str, default: bool) -> bool:
    return flag(keywords.get(name, default), f"cov_kwds[{name!r}]")


def _clustered(
    dataset: Dataset, cov_type: str, keywords: Mapping[str, Any]
) -> tuple[Grouping, list[str]]:
    groups, notes = read_labels(keywords["groups"], dataset.rows, "cov_kwds['groups']")
    corrected, own_degrees = (_switch(keywords, name, True) for name in _CORRECTIONS)
    return Grouping(cov_type, tuple(groups), None, None, corrected, own_degrees), notes


def _one_set(dataset: Dataset, keywords: Mapping[str, Any], key: str) -> Labels | None:
    if key not in keywords:
        return None
    found, _ = read_labels(keywords[key], dataset.rows, f"cov_kwds[{key!r}]")
    if len(found) != 1:
        raise ValueError(f"cov_kwds[{key!r}] must be one column here, and not {len(found)}.")
    return found[0]


def _serial(
    dataset: Dataset, cov_type: str, keywords: Mapping[str, Any]
) -> tuple[Grouping, list[str]]:
    units = _one_set(dataset, keywords, "groups")
    time = _one_set(dataset, keywords, "time")
    notes = list[str]()
    if time is not None:
        time, notes = in_time_order(time, keywords["time"], dataset.rows)
    if cov_type == "hac-panel" and units is None:
        if time is None:
            raise ValueError("cov_type='hac-panel' needs cov_kwds={'groups': ..., 'time': ...}.")
        # As in statsmodels, a new unit starts wherever time goes back.
        units = labels_of(pd.Series(np.cumsum(np.diff(time.codes, prepend=-1) <= 0)), "groups")
    if time is None:
        series = np.zeros(len(dataset.rows)) if units is None else units.codes
        time = labels_of(pd.Series(series).groupby(series).cumcount(), "")
        notes = _gap_notes(dataset) + ([] if units else panel_notes(dataset.rows))
    elif cov_type != "hac-groupsum":
        _check_once(time, units)
    periods = len(time.levels)
    lags = whole_number(keywords["maxlags"], "cov_kwds['maxlags']", 0)
    if lags >= periods - (units is None):
        noun = "rows" if cov_type == "HAC" else "periods"
        raise ValueError(f"cov_kwds['maxlags'] is {lags}, but there are only {periods} {noun}.")
    default = {"hac-panel": "hac", "hac-groupsum": "cluster"}.get(cov_type, "hac")
    correction = keywords.get("use_correction", cov_type != "HAC")
    if isinstance(correction, str):
        correction = one_of(correction, "cov_kwds['use_correction']", ["hac", "cluster"], "False")
    elif flag(correction, "cov_kwds['use_correction']"):
        correction = default
    kernel = _kernel(keywords, lags, periods)
    own_degrees = _switch(keywords, "df_correction", True)
    groups = () if units is None else (units,)
    return Grouping(cov_type, groups, time, kernel, correction, own_degrees), notes


def _kernel(keywords: Mapping[str, Any], lags: int, periods: int) -> Kernel:
    given = keywords.get("weights_func", keywords.get("kernel", "bartlett"))
    if not callable(given):
        name = _KERNEL_NAMES.get(str(given).lower(), str(given).lower())
        name = one_of(name, "cov_kwds['kernel']", list(KERNELS), "a function of maxlags")
        return Kernel.named(name, lags, periods)
    weights = np.asarray(given(lags), dtype=float)
    if weights.shape != (lags + 1,) or not np.isfinite(weights).all() or weights[0] <= 0:
        raise ValueError(
            f"The kernel must give {lags + 1} weights, for the lags from 0 to maxlags, of which "
            "the first is positive."
        )
    return Kernel("own kernel", lags, weights)


def _check_once(time: Labels, units: Labels | None) -> None:
    cells = time if units is None else crossed_labels([units, time])
    counts = np.bincount(cells.codes[cells.codes >= 0])
    if counts.max(initial=0) > 1:
        remedy = "Give each unit one row in each period" if units else "For a panel use 'hac-panel'"
        raise ValueError(
            f"cov_kwds['time']: {counts.max()} rows share {cells.name} = "
            f"{cells.levels[[counts.argmax()]].tolist()[0]!r}. {remedy}, or "
            "cov_type='hac-groupsum'."
        )


def _gap_notes(dataset: Dataset) -> list[str]:
    gaps = int(np.sum(np.diff(dataset.rows.kept) != 1))
    note = (
        f"Rows were dropped from the middle of the series, and HAC closed the "
        f"{counted(gaps, 'gap')}: rows on either side count as neighbours."
    )
    return [note] if gaps else []


COVARIANCE_TYPES = {
    **dict.fromkeys(["nonrobust", *HETEROSKEDASTIC], CovarianceType(_independent)),
    "cluster": CovarianceType(_clustered, ("groups",), _CORRECTIONS),
    "HAC": CovarianceType(_serial, ("maxlags",), ("time", *_LAGGED)),
    "hac-panel": CovarianceType(_serial, ("maxlags",), ("groups", "time", *_LAGGED)),
    "hac-groupsum": CovarianceType(_serial, ("time", "maxlags"), _LAGGED),
}
