"""An axis along the columns, on which groups such as chromosomes lie one after another."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..._core.arrays import Indices, Vector
from ..._data.tables import plain_name
from ..._messages import listed
from .forest_plot import plain_text

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# The gap between two groups, as a share of all groups' lengths.
_GAP = 0.01


def _for_each(given: Any, names: pd.Index, argument: str) -> pd.Series:
    """A value for each column, matched by name where there are names."""
    unnamed = isinstance(getattr(given, "index", None), pd.RangeIndex)
    if isinstance(given, Mapping | pd.Series) and not unnamed:
        values = pd.Series(given).rename(plain_name).reindex(names)
    elif np.shape(given) == (len(names),):
        values = pd.Series(given).set_axis(names)
    else:
        raise ValueError(
            f"{argument} must have one value for each of the {len(names):,} columns that are "
            "drawn. A Series or a dict is matched to them by name."
        )
    if values.isna().any():
        raise ValueError(f"{argument} has no value for {listed(names[values.isna()])}.")
    return values


def placed(ax: Axes, names: pd.Index, positions: Any, groups: Any) -> tuple[Vector, Indices]:
    """Label the axis, and return each column's place on it and the number of its group.

    Groups are in the order in which they first appear.
    """
    x: Vector = np.arange(1.0, len(names) + 1, dtype=np.float64)
    if positions is not None:
        if not pd.api.types.is_numeric_dtype(given := _for_each(positions, names, "positions")):
            raise TypeError("positions must be numbers. Labels go into groups.")
        x = given.to_numpy(float)
    if groups is None:
        ax.set_xlabel("Column" if positions is None else "Position")
        return x, np.zeros(len(x), dtype=np.int64)
    codes, labels = pd.factorize(_for_each(groups, names, "groups"))
    within = pd.Series(x).groupby(codes)
    lengths = (within.max() - within.min()).to_numpy()
    starts = np.cumsum(lengths + (_GAP * lengths.sum() or 1.0)) - lengths
    ax.set_xticks(starts + lengths / 2, [plain_text(label) for label in labels])
    return x - within.transform("min").to_numpy() + starts[codes], codes
