"""Saving in today's format, and loading from every one that was released."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from .._data.records import (
    Fitted,
    FittedEffects,
    FittedModel,
    FittedNetwork,
    NodewiseFits,
    Specification,
    StoredContrast,
)
from . import schema
from .archive import File, read_archive, write_archive
from .legacy import format1, format3
from .schema_effects import effects_content, read_effects
from .schema_network import network_content, read_network

# Each kind of fit: a key that only its files have, and how they are written and read.
_SCHEMAS: dict[type, tuple[str, Callable[..., Any], Callable[..., Any]]] = {
    FittedModel: ("lasso", schema.results_content, schema.read_results),
    FittedEffects: ("treatment", effects_content, read_effects),
    FittedNetwork: ("network", network_content, read_network),
}


def save_results(file: File, spec: Specification, fitted: Fitted) -> None:
    """Write a model and its fit."""
    write_archive(file, "results", _SCHEMAS[type(fitted)][1](spec, fitted))


def load_results(file: File) -> tuple[Specification, Fitted]:
    """Read a model and its fit."""
    readers = {
        1: format1.read_results,
        2: _read_upgraded,
        3: _read_upgraded,
        4: _read_results,
    }
    return read_archive(file, "results", readers)


def _read_results(content: schema.Content) -> tuple[Specification, Fitted]:
    readers = (read for key, _, read in _SCHEMAS.values() if key in content)
    return next(readers, schema.read_results)(content)


def _read_upgraded(content: schema.Content) -> tuple[Specification, FittedModel]:
    return schema.read_results(format3.upgraded_results(content))


def save_nodewise(file: File, fits: NodewiseFits) -> None:
    """Write nodewise fits."""
    write_archive(file, "precision", schema.nodewise_content(fits))


def load_nodewise(file: File) -> NodewiseFits:
    """Read nodewise fits."""

    def upgraded(content: schema.Content) -> NodewiseFits:
        return schema.read_nodewise(format3.upgraded_nodewise(content))

    readers = {1: format1.read_nodewise, 2: upgraded, 3: upgraded, 4: schema.read_nodewise}
    return read_archive(file, "precision", readers)


def save_contrast(file: File, record: StoredContrast) -> None:
    """Write a contrast."""
    write_archive(file, "contrast", schema.contrast_content(record))


def load_contrast(file: File) -> StoredContrast:
    """Read a contrast."""
    return read_archive(file, "contrast", dict.fromkeys([3, 4], schema.read_contrast))
