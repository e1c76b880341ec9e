"""Saving in today's format, and loading from every one that was released."""

from __future__ import annotations

from .._data.records import FittedModel, NodewiseFits, Specification
from . import format1, format2
from .archive import File, read_archive, write_archive


def save_results(file: File, spec: Specification, fitted: FittedModel) -> None:
    """Write a model and its fit."""
    write_archive(file, "results", format2.results_content(spec, fitted))


def load_results(file: File) -> tuple[Specification, FittedModel]:
    """Read a model and its fit."""
    return read_archive(file, "results", {1: format1.read_results, 2: format2.read_results})


def save_nodewise(file: File, fits: NodewiseFits) -> None:
    """Write nodewise fits."""
    write_archive(file, "precision", format2.nodewise_content(fits))


def load_nodewise(file: File) -> NodewiseFits:
    """Read nodewise fits."""
    return read_archive(file, "precision", {1: format1.read_nodewise, 2: format2.read_nodewise})
