"""A model's data and formula as the content of a file. All formats share these keys."""

from __future__ import annotations

import sys
import types
from typing import Any

import numpy as np
import pandas as pd

from .._data.dataset import Dataset, Instruments
from .._data.formula.coding import CodedTerm, Coding, Factor, Piece
from .._data.formula.factors import Reference
from .._data.formula.terms import Source
from .._data.labels import Labels
from .._data.objective import Objective
from .._data.outcome import Outcome
from .._data.rows import Rows
from .archive import as_periods, storable, survives


def dataset_content(dataset: Dataset) -> dict[str, Any]:
    """Plain values and arrays."""
    rows, outcome, instruments = dataset.rows, dataset.outcome, dataset.instruments
    return {
        "outcome": {
            "name": outcome.name,
            "values": outcome.values,
            "trials": outcome.trials,
            "event": outcome.event,
            "classes": outcome.classes and [_label(each) for each in outcome.classes],
        },
        "exog": dataset.exog,
        "names": dataset.names,
        "rows": {
            "source": index_content(rows.source),
            "labelled": rows.labelled,
            "kept": rows.kept,
        },
        "extras": dataset.extras,
        "named": dataset.named,
        "left_out": dataset.left_out,
        "notes": dataset.notes,
        "coding": None if dataset.coding is None else _coding(dataset.coding),
        "extra_columns": dataset.extra_columns,
        "absorbed": [labels_content(labels) for labels in dataset.absorbed],
        "groups": dataset.groups and labels_content(dataset.groups),
        "instruments": instruments
        and [instruments.names, instruments.matrix, instruments.endogenous],
    }


def read_dataset(content: dict[str, Any]) -> Dataset:
    """The inverse of :func:`dataset_content`."""
    rows, coding, outcome = content["rows"], content["coding"], content["outcome"]
    return Dataset(
        outcome=Outcome(
            outcome["name"],
            outcome["values"],
            outcome["trials"],
            outcome["event"],
            outcome.get("classes"),
        ),
        matrix=content["exog"],
        names=content["names"],
        rows=Rows(read_index(rows["source"]), rows["labelled"], rows["kept"]),
        extras=content["extras"],
        named=content["named"],
        left_out=content["left_out"],
        notes=content["notes"],
        coding=None if coding is None else _read_coding(coding),
        extra_columns=content["extra_columns"],
        absorbed=tuple(map(read_labels_content, content.get("absorbed", ()))),
        instruments=content.get("instruments") and Instruments(*content["instruments"]),
        groups=content.get("groups") and read_labels_content(content["groups"]),
    )


def labels_content(labels: Labels) -> dict[str, Any]:
    """Fixed effects, clusters or periods."""
    return {
        "names": labels.names,
        "codes": labels.codes,
        "levels": index_content(labels.levels, labels.name),
    }


def read_labels_content(content: dict[str, Any]) -> Labels:
    """The inverse of :func:`labels_content`."""
    return Labels(content["names"], content["codes"], read_index(content["levels"]))


def objective_content(objective: Objective) -> dict[str, Any]:
    """What was minimized."""
    return {
        "name": objective.name,
        "link": objective.link,
        "parameter": objective.parameter,
        "custom": objective.custom,
        "option": objective.option,
    }


def read_objective(content: dict[str, Any]) -> Objective:
    """The inverse of :func:`objective_content`."""
    return Objective(
        content["name"],
        content["link"],
        content["parameter"],
        content["custom"],
        content.get("option", ""),
    )


def _label(value: Any) -> Any:
    """A name, a class or a factor's level. New rows find a level by its text too."""
    return value if storable(value) else str(value)


def _exact(labels: pd.Index, name: str) -> list[Any]:
    """Labels that rows and groups are matched by, and for which text cannot stand."""
    values = list(labels.tolist())
    for odd in (value for value in values if not survives(value)):
        raise ValueError(
            f"{name} holds labels such as {odd!r}, and a file cannot hold a {type(odd).__name__}. "
            "Convert them to text or numbers, as by .astype(str), and fit again."
        )
    return values


def index_content(index: pd.Index, name: str = "The data's index") -> list[dict[str, Any]]:
    """Row labels or levels, of any kind."""
    levels = []
    for k in range(index.nlevels):
        level = index.get_level_values(k)
        entry: dict[str, Any] = {"name": _label(level.name)}
        if isinstance(level, pd.RangeIndex):
            entry["range"] = [level.start, level.stop, level.step]
        elif isinstance(level, pd.PeriodIndex):
            entry.update(values=level.to_timestamp().to_numpy(), period=level.freqstr)
        elif isinstance(level, pd.DatetimeIndex) and level.tz is not None:
            entry.update(values=level.tz_convert(None).to_numpy(), zone=str(level.tz))
        elif isinstance(level.dtype, np.dtype) and level.dtype.kind != "O":
            entry["values"] = level.to_numpy()
        else:
            entry["values"] = _exact(level, name)
        levels.append(entry)
    return levels


def read_index(content: list[dict[str, Any]]) -> pd.Index:
    """The inverse of :func:`index_content`."""
    levels: list[pd.Index] = []
    for entry in content:
        level: Any = range(*entry["range"]) if "range" in entry else entry["values"]
        level = pd.Index(level, name=entry["name"], tupleize_cols=False)
        try:
            if "period" in entry:
                level = as_periods(level, entry["period"])
            if "zone" in entry:
                level = level.tz_localize("UTC")
                level = level.tz_convert(entry["zone"])
        except (ValueError, LookupError):
            pass  # a name that this pandas does not know: the times themselves are still right
        levels.append(level)
    return levels[0] if len(levels) == 1 else pd.MultiIndex.from_arrays(levels)


def _outside_value(value: Any) -> dict[str, Any]:
    """Something that a formula took from its caller: the value itself, or where to import it."""
    if isinstance(value, Reference):
        return {"module": value.module, "name": value.name}
    if storable(value):
        return {"value": value}
    if isinstance(value, pd.Series) and storable([*value, *value.index]):
        return {"value": list(value), "index": index_content(value.index)}
    if isinstance(value, range | pd.Index | set | frozenset) and storable(list(value)):
        return {"value": list(value)}
    if isinstance(value, types.ModuleType):
        return {"module": value.__name__, "name": ""}
    name = getattr(value, "__name__", "")
    for module in (getattr(value, "__module__", None), "numpy", "scipy.special"):
        if module and getattr(sys.modules.get(module), name, None) is value:
            return {"module": module, "name": name}
    return {"module": None, "name": ""}


def _read_outside_value(content: dict[str, Any]) -> Any:
    if "index" in content:
        return pd.Series(content["value"], read_index(content["index"]))
    return content["value"] if "value" in content else Reference(content["module"], content["name"])


def _coding(coding: Coding) -> dict[str, Any]:
    factors = [
        [
            factor.source.text,
            factor.source.is_column,
            None if factor.levels is None else [_label(level) for level in factor.levels],
            {key: _outside_value(state) for key, state in factor.learnt.items()},
        ]
        for factor in coding.factors
    ]
    terms = [
        [
            term.factors,
            [[piece.factors, piece.contrasts] for piece in term.pieces],
            term.start,
            term.stop,
        ]
        for term in coding.terms
    ]
    scope = {name: _outside_value(value) for name, value in coding.scope.items()}
    return {
        "formula": coding.formula,
        "factors": factors,
        "terms": terms,
        "scope": scope,
        "ranges": coding.ranges,
        "relative": [f for f, factor in enumerate(coding.factors) if factor.relative],
    }


def _read_coding(content: dict[str, Any]) -> Coding:
    relative = set(content.get("relative", ()))
    factors = [
        Factor(
            Source(text, is_column),
            levels,
            {key: _read_outside_value(state) for key, state in learnt.items()},
            f in relative,
        )
        for f, (text, is_column, levels, learnt) in enumerate(content["factors"])
    ]
    terms = [
        CodedTerm(members, tuple(Piece(*piece) for piece in pieces), start, stop)
        for members, pieces, start, stop in content["terms"]
    ]
    scope = {name: _read_outside_value(value) for name, value in content["scope"].items()}
    return Coding(content["formula"], factors, terms, scope, content["ranges"])
