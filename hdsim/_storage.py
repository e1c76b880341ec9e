"""Results as the content of a file, and back. The keys here are the format: never rename one."""

from __future__ import annotations

import sys
import types
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import pandas as pd

from ._archive import storable
from ._core.arrays import Indices
from ._core.covariance import Covariance, Explicit, Sandwich, Spherical, Windows
from ._core.estimator import Estimator, Replicates
from ._data.inputs import Inputs
from ._data.outcome import Outcome
from ._data.rows import Rows
from ._families import Objective
from ._formula.coding import CodedTerm, Coding, Factor, Piece
from ._formula.factors import Reference
from ._formula.terms import Source
from ._precision import Precision
from ._record import Facts, Record

_RECORD_ARRAYS = (
    "theta",
    "intercept",
    "controls",
    "units",
    "coefficients",
    "means",
    "carriers",
    "mixing",
    "rows",
    "eta",
)


@dataclass(frozen=True)
class Stored:
    """What a file of results holds."""

    inputs: Inputs
    objective: Objective
    unpenalized: Indices
    record: Record


def to_content(stored: Stored) -> dict[str, Any]:
    """Plain values and arrays."""
    record = stored.record
    return {
        "inputs": _inputs(stored.inputs),
        "objective": asdict(stored.objective),
        "unpenalized": stored.unpenalized,
        "facts": asdict(record.facts),
        "estimator": _estimator(record.estimator),
        "precision": record.precision._content(),
        **{key: getattr(record, key) for key in _RECORD_ARRAYS},
    }


def from_content(content: dict[str, Any]) -> Stored:
    """The inverse of :func:`to_content`."""
    record = Record(
        Facts(**content["facts"]),
        _read_estimator(content["estimator"]),
        Precision._from_content(content["precision"]),
        **{key: content[key] for key in _RECORD_ARRAYS},
    )
    objective = Objective(**content["objective"])
    return Stored(_read_inputs(content["inputs"]), objective, content["unpenalized"], record)


def _estimator(estimator: Estimator) -> dict[str, Any]:
    covariance = dict(vars(estimator.covariance))
    if isinstance(estimator.covariance, Sandwich):
        covariance["windows"] = dict(vars(estimator.covariance.windows))
    return {
        **vars(estimator),
        "covariance": covariance,
        "replicates": dict(vars(estimator.replicates)),
    }


def _read_estimator(content: dict[str, Any]) -> Estimator:
    given = content["covariance"]
    covariance: Covariance
    if "windows" in given:
        covariance = Sandwich(**{**given, "windows": Windows(**given["windows"])})
        windows = covariance.windows  # compiled code will index by these without checking
        inside = (windows.starts >= 0) & (windows.starts <= windows.ends)
        if not np.all(inside & (windows.ends <= content["basis"].shape[1])):
            raise ValueError("windows out of range")
    else:
        covariance = Explicit(**given) if "root" in given else Spherical(**given)
    return Estimator(
        **{**content, "covariance": covariance, "replicates": Replicates(**content["replicates"])}
    )


def _inputs(inputs: Inputs) -> dict[str, Any]:
    rows = inputs.rows
    return {
        **vars(inputs),
        "outcome": dict(vars(inputs.outcome)),
        "rows": {"source": _index(rows.source), "labelled": rows.labelled, "kept": rows.kept},
        "coding": None if inputs.coding is None else _coding(inputs.coding),
    }


def _read_inputs(content: dict[str, Any]) -> Inputs:
    rows, coding = content["rows"], content["coding"]
    parts = {
        "outcome": Outcome(**content["outcome"]),
        "rows": Rows(_read_index(rows["source"]), rows["labelled"], rows["kept"]),
        "coding": None if coding is None else _read_coding(coding),
    }
    return Inputs(**{**content, **parts})


def _label(value: Any) -> Any:
    return value if storable(value) else str(value)


def _index(index: pd.Index) -> list[dict[str, Any]]:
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
            entry["values"] = [_label(value) for value in level.tolist()]
        levels.append(entry)
    return levels


def _read_index(content: list[dict[str, Any]]) -> pd.Index:
    levels: list[pd.Index] = []
    for entry in content:
        level: Any = range(*entry["range"]) if "range" in entry else entry["values"]
        level = pd.Index(level, name=entry["name"], tupleize_cols=False)
        try:
            if "period" in entry:
                level = level.to_period(entry["period"])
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
    if isinstance(value, range | pd.Index | pd.Series) and storable(list(value)):
        return {"value": list(value)}
    if isinstance(value, types.ModuleType):
        return {"module": value.__name__, "name": ""}
    name = getattr(value, "__name__", "")
    for module in (getattr(value, "__module__", None), "numpy", "scipy.special"):
        if module and getattr(sys.modules.get(module), name, None) is value:
            return {"module": module, "name": name}
    return {"module": None, "name": ""}


def _read_outside_value(content: dict[str, Any]) -> Any:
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
    }


def _read_coding(content: dict[str, Any]) -> Coding:
    factors = [
        Factor(
            Source(text, is_column), levels, {k: _read_outside_value(v) for k, v in learnt.items()}
        )
        for text, is_column, levels, learnt in content["factors"]
    ]
    terms = [
        CodedTerm(members, tuple(Piece(*piece) for piece in pieces), start, stop)
        for members, pieces, start, stop in content["terms"]
    ]
    scope = {name: _read_outside_value(value) for name, value in content["scope"].items()}
    return Coding(content["formula"], factors, terms, scope, content["ranges"])
