"""Reading the nodes of a network, and the controls that are taken out of them."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from .._core.arrays import Mask, Matrix, probe
from .._messages import listed, nearest
from .dataset import Dataset
from .intake import Screen
from .labels import labels_of
from .outcome import Outcome
from .rows import Rows
from .tables import as_frame, frame_numbers, has_numpy_numbers, is_frame, plain_name
from .values import as_numbers, interpreted, is_categorical, is_text, is_truth, tidied

# Between the two nodes in the name of a pair.
LINK = " -- "
# These have 12.5 million pairs, and memory grows in proportion to the pairs.
MOST_NODES = 5000
# A node is finely measured if its values are more than this share of the distinct rows.
_FINE = 0.9
_CONSTANT = "(constant)"


def read_nodes(data: Any, controls: Any, may_drop: bool) -> tuple[Dataset, int]:
    """A data set of a constant, the controls and then the nodes; and how many precede the nodes."""
    frame, labelled = _table(data, "data", "x"), isinstance(data, pd.DataFrame)
    rows = Rows.all_of(len(frame), frame.index if labelled else None)
    given = _controls(controls, frame, rows)
    nodes = frame.drop(columns=[name for name in given if name in frame])
    _check_nodes(nodes)
    parts = [pd.DataFrame({_CONSTANT: np.ones(len(rows))}, rows.labels)]
    parts += [_coded(column, name) for name, column in given.items()]
    names = [name for part in (*parts, nodes) for name in part.columns]
    matrix = np.hstack([*(part.to_numpy(float) for part in parts), _numbers(nodes)])
    screen = Screen(rows, may_drop)
    # A factor's missing labels are counted once, and not for each dummy.
    screen.add_matrix(matrix, [name.split("[T.")[0] for name in names])
    keep = screen.keep()
    dataset = Dataset(
        outcome=Outcome("network", np.zeros(keep.sum())),
        matrix=matrix if keep.all() else matrix[keep],
        names=names,
        rows=Rows(
            rows.source, labelled, rows.kept[keep], pd.DataFrame(given, rows.source, copy=True)
        ),
        extras={},
        named=True,
        left_out=screen.left_out(),
        notes=screen.notes(len(names)),
    )
    return dataset, len(names) - nodes.shape[1]


def repeated_rows(nodes: Matrix) -> Mask:
    """The rows that repeat an earlier one, unless the values are so coarse that chance would."""
    repeats = pd.Series(np.einsum("ij,j->i", nodes, probe(nodes.shape[1]))).duplicated().to_numpy()
    if not repeats.any():
        return repeats
    finest = pd.DataFrame(nodes).nunique().max()
    return repeats & (finest > _FINE * np.sum(~repeats))


def _table(data: Any, argument: str, prefix: str) -> pd.DataFrame:
    """A frame, whose columns are numbered from one if they have no names."""
    if isinstance(data, pd.Series):
        data = data.to_frame(f"{prefix}1" if data.name is None else data.name)
    if is_frame(data):
        return as_frame(data, argument)
    try:
        frame = pd.DataFrame(data.toarray() if hasattr(data, "toarray") else data)
    except (TypeError, ValueError):
        frame = pd.DataFrame()
    if frame.empty:
        raise TypeError(
            f"{argument} must be a DataFrame or a matrix with one row for each observation, not "
            f"this {type(data).__name__}."
        )
    return frame.set_axis([f"{prefix}{j + 1}" for j in range(frame.shape[1])], axis=1)


def _controls(controls: Any, frame: pd.DataFrame, rows: Rows) -> dict[str, pd.Series]:
    """Each control's values, from the names of columns or from a table of its own."""
    if controls is None:
        return {}
    listing = isinstance(controls, list | tuple | set | pd.Index)
    if np.isscalar(controls) or (listing and len(controls) != len(rows)):
        items = list(controls) if listing else [controls]
        if not all(np.isscalar(item) or isinstance(item, tuple) for item in items):
            raise TypeError(
                "controls is a list that holds values. Give the names of columns of data, or put "
                "all the controls in one DataFrame."
            )
        for name in (name for name in map(plain_name, items) if name not in frame):
            hint = nearest(name, frame.columns) or f" Its columns are {listed(frame.columns)}."
            raise ValueError(f"controls names {name!r}, which is no column of data.{hint}")
        return {name: frame[name] for name in map(plain_name, items)}
    labelled = isinstance(controls, pd.DataFrame | pd.Series)
    given = {
        str(name): rows.line_up(column if labelled else column.array, "controls")
        for name, column in _table(controls, "controls", "control").items()
    }
    for name in (x for x in given if x in frame and not given[x].equals(frame[x])):
        raise ValueError(
            f"The control {name} has the name of a column of data, but other values. Rename it."
        )
    return given


def _coded(column: pd.Series, name: str) -> pd.DataFrame:
    """A control as one column of numbers, or as dummies for all of its labels but the first."""
    values = interpreted(tidied(column), name, formula=False)
    if not is_categorical(values) and (not is_text(values) or is_truth(values)):
        return pd.DataFrame({name: as_numbers(column, name)})
    labels = labels_of(values, name)
    if len(labels.levels) > max(len(column) / 2, 2):
        raise ValueError(
            f"The control {name} has {len(labels.levels):,} labels in {len(column):,} rows, so "
            "their dummies would leave little to fit. If it names the rows, leave it out."
        )
    dummies = np.where(labels.codes[:, None] < 0, np.nan, np.eye(len(labels.levels))[labels.codes])
    return pd.DataFrame(dummies, columns=[f"{name}[T.{x}]" for x in labels.levels]).iloc[:, 1:]


def _check_nodes(nodes: pd.DataFrame) -> None:
    n, p = nodes.shape
    if p > MOST_NODES:
        raise ValueError(
            f"data has {p:,} nodes, and so {p * (p - 1) // 2:,} pairs, but the limit is "
            f"{MOST_NODES:,} nodes. Keep fewer, such as those that vary most. If its {n:,} rows "
            "are the nodes, transpose it."
        )
    if p < 2:
        raise ValueError(
            f"A network needs two nodes or more, but data has {p} beside any controls. Give it "
            "one column for each node."
        )
    if n == p and has_numpy_numbers(nodes).all() and np.allclose(nodes, nodes.T):
        raise ValueError(
            "data is a symmetric matrix, as correlations are. The errors need the observations "
            "themselves, with one row for each."
        )
    if linked := [name for name in nodes.columns if LINK in name]:
        raise ValueError(
            f"The name of {listed(linked)} holds {LINK!r}, which joins the two nodes in the name "
            "of a pair. Rename it."
        )


def _numbers(nodes: pd.DataFrame) -> Matrix:
    """The nodes as floats, or an error that names every column that is not numbers."""
    errors = {}
    for name in nodes.columns[~has_numpy_numbers(nodes)]:
        try:
            as_numbers(nodes[name], name, "leave it out of data, or name it in controls")
        except (TypeError, ValueError) as error:
            errors[name] = error
    for first in errors.values():
        others = list(errors)[1:]
        raise type(first)(f"{first}{f' Nor can {listed(others)} be nodes.' * bool(others)}")
    return frame_numbers(nodes)
