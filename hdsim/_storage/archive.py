"""hdsim's file format: a zip archive of one JSON manifest and plain ``.npy`` arrays.

Nothing in it is pickled, and it names no class of ours or of pandas, so it does not depend on the
release that wrote it. The format is set out in docs/storage.md.
"""

from __future__ import annotations

import datetime
import json
import os
import re
import secrets
import zipfile
from collections.abc import Callable, Mapping
from contextlib import suppress
from decimal import Decimal
from fractions import Fraction
from functools import cache
from pathlib import Path
from typing import IO, Any, TypeAlias, TypeVar
from uuid import UUID

import numpy as np
import pandas as pd
from scipy import sparse

FORMAT = 4
File: TypeAlias = str | os.PathLike[str] | IO[bytes]
_Result = TypeVar("_Result")
_MANIFEST = "manifest.json"
# An array that is among so many of the last is not written again.
_RECENT = 64
# The labels that text holds exactly: their type, and how that text is written and read.
_AS_TEXT: dict[str, tuple[type, Callable[[Any], str], Callable[[str], Any]]] = {
    "decimal": (Decimal, str, Decimal),
    "fraction": (Fraction, str, Fraction),
    "complex": (complex, str, complex),
    "uuid": (UUID, str, UUID),
    "bytes": (bytes, bytes.hex, bytes.fromhex),
    "duration": (datetime.timedelta, lambda value: str(pd.Timedelta(value)), pd.Timedelta),
    "clock": (datetime.time, datetime.time.isoformat, datetime.time.fromisoformat),
}
_FREQUENCIES = {"A": "Y", "H": "h", "T": "min", "S": "s", "L": "ms", "U": "us", "N": "ns"}


class UnstorableError(TypeError):
    """A value has no form in the file."""


def encode(value: Any, arrays: list[np.ndarray]) -> Any:
    """A value as JSON, with its arrays moved to ``arrays``."""
    if isinstance(value, np.datetime64):
        value = pd.Timestamp(value)
    if isinstance(value, np.timedelta64):
        value = pd.Timedelta(value)
    if value is pd.NaT or value is pd.NA:
        return {"missing": str(value)}
    if isinstance(value, np.generic):
        value = float(value) if isinstance(value, np.floating) else value.item()
    if isinstance(value, float) and not np.isfinite(value):
        return {"float": repr(value)}
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if isinstance(value, list):
        return [encode(item, arrays) for item in value]
    if isinstance(value, tuple):
        return {"tuple": encode(list(value), arrays)}
    if isinstance(value, dict):
        return {"dict": [encode([key, item], arrays) for key, item in value.items()]}
    if isinstance(value, np.ndarray) and value.dtype.kind != "O":
        for number in (k for k, known in enumerate(arrays[-_RECENT:][::-1]) if known is value):
            return {"array": len(arrays) - 1 - number}
        arrays.append(value.astype(float) if value.dtype == np.longdouble else value)
        return {"array": len(arrays) - 1}
    if sparse.issparse(value):
        return {"csr": encode([value.data, value.indices, value.indptr, *value.shape], arrays)}
    if isinstance(value, datetime.date):
        return {"time" if isinstance(value, datetime.datetime) else "date": value.isoformat()}
    if isinstance(value, pd.Interval):
        return {"interval": encode([value.left, value.right, value.closed], arrays)}
    if isinstance(value, frozenset):
        return {"set": encode(list(value), arrays)}
    if isinstance(value, pd.Period):
        return {"period": [value.start_time.isoformat(), value.freqstr]}
    for kind, (types, written, _) in _AS_TEXT.items():
        if isinstance(value, types):
            return {kind: written(value)}
    raise UnstorableError(type(value).__name__)


def storable(value: Any) -> bool:
    """Whether :func:`encode` takes this value."""
    try:
        encode(value, [])
    except UnstorableError:
        return False
    return True


def survives(label: Any) -> bool:
    """Whether a label comes back from a file as one that finds the same rows."""
    if type(label) in (str, int, float):
        return True
    if not storable(label):
        return False
    again = _decode(json.loads(json.dumps(encode(label, []))), np.zeros)
    return again is label or again in {label} or label != label


def _decode(value: Any, array: Callable[[int], np.ndarray]) -> Any:
    if isinstance(value, list):
        return [_decode(item, array) for item in value]
    if not isinstance(value, dict):
        return value
    ((kind, raw),) = value.items()
    readers: dict[str, Callable[[Any], Any]] = {
        "float": float,
        "tuple": tuple,
        "dict": dict,
        "array": array,
        "csr": _checked_csr,
        "time": pd.Timestamp,
        "date": datetime.date.fromisoformat,
        "interval": lambda parts: pd.Interval(*parts),
        "missing": {"NaT": pd.NaT, "<NA>": pd.NA}.__getitem__,
        "set": frozenset,
        "period": lambda parts: as_periods(pd.Timestamp(parts[0]), parts[1]),
        **{kind: read for kind, (_, _, read) in _AS_TEXT.items()},
    }
    return readers[kind](_decode(raw, array))


def as_periods(times: Any, frequency: str) -> Any:
    """The periods that hold some times. pandas 2.2 renamed frequencies, and 3 forgot old names."""
    names = {new: old for old, new in _FREQUENCIES.items()}
    for spellings in (_FREQUENCIES, names):
        multiple, unit, anchor = re.split(r"([A-Za-z]+)", frequency, maxsplit=1)
        with suppress(ValueError):
            return times.to_period(multiple + spellings.get(unit, unit) + anchor)
    raise ValueError(frequency)


def _checked_csr(parts: list[Any]) -> Any:
    matrix = sparse.csr_array(tuple(parts[:3]), shape=tuple(parts[3:]))
    matrix.check_format(full_check=True)
    return matrix


def write_archive(file: File, kind: str, content: dict[str, Any]) -> None:
    """Write a file. A path is replaced in one step, so that a failure leaves the old file whole."""
    if not isinstance(file, str | os.PathLike):
        _write(file, kind, content)
        return
    path = Path(os.path.realpath(Path(file).expanduser()))
    if not path.parent.is_dir():
        raise FileNotFoundError(f"Cannot save to {file}: the folder {path.parent} does not exist.")
    temporary = path.with_name(f".{path.name[:40]}.{secrets.token_hex(4)}.tmp")
    try:
        with temporary.open("xb") as stream:
            _write(stream, kind, content)
            stream.flush()
            os.fsync(stream.fileno())
        if path.exists():
            temporary.chmod(path.stat().st_mode)
        os.replace(temporary, path)
    except OSError as error:  # which would name the temporary file
        raise type(error)(error.errno, error.strerror or str(error), os.fspath(file)) from None
    finally:
        with suppress(OSError):
            temporary.unlink()


def _write(stream: IO[bytes], kind: str, content: dict[str, Any]) -> None:
    arrays: list[np.ndarray] = []
    manifest = {"hdsim": kind, "format": FORMAT, "content": encode(content, arrays)}
    with zipfile.ZipFile(stream, "w") as archive:
        archive.writestr(_MANIFEST, json.dumps(manifest), zipfile.ZIP_DEFLATED)
        for number, array in enumerate(arrays):
            with archive.open(f"{number}.npy", "w", force_zip64=True) as member:
                np.save(member, array, allow_pickle=False)


def _is_whole(source: Any) -> bool:
    with suppress(Exception), zipfile.ZipFile(source) as archive:
        return archive.testzip() is None
    return False


def read_archive(
    file: File, kind: str, readers: Mapping[int, Callable[[dict[str, Any]], _Result]]
) -> _Result:
    """Read a file of this kind, with the reader of its format version."""
    name = file if isinstance(file, str | os.PathLike) else "The file"
    source = Path(file).expanduser() if isinstance(file, str | os.PathLike) else file
    try:
        with zipfile.ZipFile(source) as archive:
            manifest = json.loads(archive.read(_MANIFEST))
            held, version = manifest["hdsim"], int(manifest["format"])

            @cache
            def array(number: int) -> np.ndarray:
                with archive.open(f"{number}.npy") as member:
                    loaded = np.lib.format.read_array(member, allow_pickle=False)
                    member.read()  # the checksum is compared at the end of the member
                return loaded

            readable = version <= FORMAT and held == kind
            reader = readers[version] if readable else None
            content = _decode(manifest["content"], array) if readable else {}
    except (FileNotFoundError, IsADirectoryError, PermissionError):
        raise
    except Exception as error:  # a damaged header can make zipfile and numpy raise anything
        if isinstance(error, MemoryError) and _is_whole(source):
            raise
        raise ValueError(
            f"{name} is truncated or damaged, or was not written by hdsim's save(). Restore it "
            "from a copy, or fit and save again."
        ) from error
    if reader is not None:  # the content is whole, so what fails from here on is no damage
        return reader(content)
    if version > FORMAT:
        raise ValueError(
            f"{name} is in format version {version}, which is newer than this release of hdsim "
            f"reads (up to {FORMAT}). Upgrade hdsim."
        )
    loader = {"results": "DebiasedLassoResults"}.get(held, str(held).title()) + ".load"
    raise ValueError(f"{name} holds {held}, not {kind}. Open it with {loader}().")
