"""Saving in today's format, and loading from every one that was released."""

from __future__ import annotations

from .._data.records import FittedEffects, FittedModel, NodewiseFits, Specification, StoredContrast
from . import schema
from .archive import File, read_archive, write_archive
from .legacy import format1, format3
from .schema_effects import effects_content, read_effects


def save_results(file: File, spec: Specification, fitted: FittedModel | FittedEffects) -> None:
    """Write a model and its fit."""
    if isinstance(fitted, FittedEffects):
        write_archive(file, "results", effects_content(spec, fitted))
    else:
        write_archive(file, "results", schema.results_content(spec, fitted))


def load_results(file: File) -> tuple[Specification, FittedModel | FittedEffects]:
    """Read a model and its fit."""
    readers = {
        1: format1.read_results,
        2: _read_upgraded,
        3: _read_upgraded,
        4: _read_results,
    }
    return read_archive(file, "results", readers)


def _read_results(content: schema.Content) -> tuple[Specification, FittedModel | FittedEffects]:
    return (read_effects if "treatment" in content else schema.read_results)(content)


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
