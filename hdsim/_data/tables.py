"""Reading a table: any frame or array becomes a DataFrame with plain names, or a float matrix."""

from __future__ import annotations

import unicodedata
from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from .._core.arrays import Mask, Matrix, cached_blocks
from .._messages import counted, listed, nearest
from .values import as_numbers

# A byte-order mark, read as UTF-8 and as Latin-1.
_MARKS = ("\ufeff", "\u00ef\u00bb\u00bf")


def plain_name(label: object) -> str:
    """A column's label as text: levels joined by '_', without surrounding space."""
    if isinstance(label, tuple):
        return "_".join(plain_name(part) for part in label if part != "")
    name = str(label)
    for mark in _MARKS:
        name = name.removeprefix(mark)
    if (
        name != name.strip()
        and len(name.strip()) > 1
        and name.strip()[0] == name.strip()[-1] == '"'
    ):
        return name.strip()[1:-1].strip()
    return name.strip()


def as_python_reads(name: str) -> str:
    """An identifier in Python's normal form, in which the micro sign is a Greek letter."""
    return unicodedata.normalize("NFKC", name)


def is_frame(data: object) -> bool:
    """Whether this is a table with named columns, from any library."""
    named = isinstance(data, np.ndarray) and data.dtype.names is not None
    lazy = hasattr(type(data), "collect")  # which would work out its columns if it were asked
    return named or lazy or isinstance(data, Mapping) or hasattr(data, "columns")


def as_frame(data: Any, argument: str) -> pd.DataFrame:
    """A DataFrame with unique, plain names. It shares its values with the user's."""
    if isinstance(data, pd.DataFrame):
        frame = data.copy(deep=False)
    elif lazy := next((name for name in ("compute", "collect") if hasattr(type(data), name)), ""):
        raise TypeError(
            f"{argument} is a lazy table, but a fit needs its rows in memory. Pass "
            f"{argument}.{lazy}()."
        )
    elif hasattr(data, "get_columns"):  # polars, whose to_pandas() needs pyarrow
        frame = pd.DataFrame({column.name: from_polars(column) for column in data.get_columns()})
    elif hasattr(data, "to_pandas"):
        frame = data.to_pandas()
    elif is_frame(data):
        try:
            frame = pd.DataFrame(data)
        except ValueError as error:
            raise ValueError(f"{argument} cannot be read as a table: {error}.") from None
    else:
        raise TypeError(f"{argument} must be a DataFrame or a dict, not a {type(data).__name__}.")
    names = [plain_name(label) for label in frame.columns]
    check_unique(names, argument)
    frame.columns = pd.Index(names, dtype=object)
    return frame


def from_polars(column: Any) -> pd.Series:
    """A polars Series as a pandas one."""
    if column.dtype.is_numeric() or column.dtype.is_temporal():
        return pd.Series(column.to_numpy(), name=column.name or None)
    values = pd.Series(column.to_list(), name=column.name or None, dtype=object)
    if str(column.dtype).startswith("Enum"):
        return values.astype(pd.CategoricalDtype(column.dtype.categories.to_list()))
    return values.astype("category") if str(column.dtype).startswith("Categorical") else values


def check_unique(names: list[str], argument: str) -> None:
    """Refuse repeated column names."""
    repeated = [name for name, count in Counter(names).items() if count > 1]
    if repeated:
        raise ValueError(
            f"{argument} has duplicate column names: {listed(repeated)}. Rename or drop the "
            "repeated columns, so that each coefficient has one name."
        )


def unknown_column(name: str, frame: pd.DataFrame, role: str = "") -> ValueError:
    """The error for a name that the table lacks, with a guess at why."""
    names, hint = list(frame.columns), ""
    for separator in (";", "\t", "|"):
        if any(separator in known for known in names):
            hint = (
                f" The column names hold {separator!r}, which seems to be the file's separator: "
                f"read it with sep={separator!r}, and decimal=',' if its numbers have commas."
            )
    for twin in (known for known in names if as_python_reads(known) == as_python_reads(name)):
        hint = f" The column {twin!a} looks the same, but the formula has {name!a}."
    if name in ("EntityEffects", "TimeEffects"):  # as linearmodels writes them
        hint = " Fixed effects follow a bar, by name: 'y ~ x | firm + year'."
    head = frame.iloc[:10, :200].reset_index(allow_duplicates=True).to_numpy(dtype=object)
    if not hint and any(str(cell).strip() == name for cell in head.ravel()):
        hint = (
            " It appears among the values, so the file's header is not on its first line: read "
            "it with skiprows= or header=."
        )
    return ValueError(
        f"{role}{name!r} is not a column of the data, whose columns are {listed(names)}."
        + (hint or nearest(name, names))
    )


def has_numpy_numbers(frame: pd.DataFrame) -> Mask:
    """Which columns are integers or floats that need no reading one by one."""
    return np.array([isinstance(t, np.dtype) and t.kind in "fiu" for t in frame.dtypes], dtype=bool)


def as_matrix(exog: Any) -> tuple[Matrix, list[str] | None, pd.Index | None]:
    """Regressors as floats, with their names and row labels if they have any."""
    if isinstance(exog, pd.Series):
        exog = exog.to_frame("x1" if exog.name is None else exog.name)
    if is_frame(exog):
        frame = as_frame(exog, "exog")
        return frame_numbers(frame), list(frame.columns), frame.index
    if exog is None:
        raise TypeError("exog is None. Pass the regressors, one column each.")
    try:
        array = exog.toarray() if sparse.issparse(exog) else np.asanyarray(exog)
    except ValueError:
        raise ValueError("exog has rows of different lengths. Pass a rectangular table.") from None
    if array.ndim == 1:
        array = array[:, None]
    if array.ndim != 2:
        raise ValueError(f"exog must have rows and columns, but has {array.ndim} dimensions.")
    if array.dtype.kind not in "fiub":
        names = [f"column {j} of exog" for j in range(array.shape[1])]
        return frame_numbers(pd.DataFrame(array, columns=names)), None, None
    floats = np.ma.filled(array.astype(float, copy=False), np.nan)
    return np.asarray(floats), None, None


def frame_numbers(frame: pd.DataFrame) -> Matrix:
    """A table in which every column must be numeric."""
    easy = has_numpy_numbers(frame)
    if easy.all():
        return frame.to_numpy(dtype=float)
    out = np.empty(frame.shape, order="F")
    out[:, easy] = frame.loc[:, easy].to_numpy(dtype=float)
    for j in np.flatnonzero(~easy).tolist():
        out[:, j] = as_numbers(
            frame.iloc[:, j], str(frame.columns[j]), "use a formula, which turns text into dummies"
        )
    return out


def missing_rows(matrix: Matrix, names: list[str], labels: pd.Index) -> tuple[Mask, dict[str, int]]:
    """The rows that hold NaN, and how many each column costs. An infinity is an error."""
    rows = np.zeros(len(matrix), dtype=bool)
    counts = np.zeros(len(names), dtype=int)
    for block in cached_blocks(*matrix.shape):
        part = matrix[block]
        if np.isfinite(part).all():
            continue
        if np.isinf(part).any():
            row, column = np.argwhere(np.isinf(part))[0]
            raise ValueError(
                f"{names[column]} is infinite in row {labels[block.start + row]}. Correct or "
                "remove such values; the log of zero and division by zero are the usual sources."
            )
        rows[block] = np.isnan(part).any(axis=1)
        counts += np.isnan(part).sum(axis=0)
    return rows, {names[j]: int(counts[j]) for j in np.flatnonzero(counts)}


IMPUTING = (
    "To impute them several times, as statsmodels' MICEData or scikit-learn's IterativeImputer "
    "can, fit each data set and join the fits with hdsim.pool."
)


def missing_error(counts: dict[str, int]) -> ValueError:
    """The error for missing values where rows may not be dropped."""
    where = listed(f"{name} ({counted(count, 'row')})" for name, count in counts.items())
    return ValueError(
        f"There are missing values (NaN) in {where}. Pass missing='drop' to leave those rows out, "
        f"or fill them in. {IMPUTING}"
    )
