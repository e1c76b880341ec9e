"""Which of the user's rows are in use, and how anything else is lined up with them."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from .._core.arrays import Indices, Mask
from .._messages import listed
from .tables import from_polars, plain_name, unknown_column


@dataclass(frozen=True)
class Rows:
    """Positions in the data as given. One selection serves every array, so none can slip."""

    source: pd.Index  # the labels of all rows as given
    labelled: bool  # whether those labels are the user's own
    kept: Indices
    frame: pd.DataFrame | None = None  # where a name is looked up

    @classmethod
    def all_of(cls, n: int, index: pd.Index | None, frame: pd.DataFrame | None = None) -> Rows:
        """Every row."""
        source = pd.RangeIndex(n) if index is None else index
        return cls(source, index is not None, np.arange(n), frame)

    def __len__(self) -> int:
        return len(self.kept)

    @cached_property
    def labels(self) -> pd.Index:
        """The labels of the rows in use."""
        whole = np.array_equal(self.kept, np.arange(len(self.source)))
        return self.source if whole else self.source[self.kept]

    def where(self, keep: Mask | Indices) -> Rows:
        """Some of the rows in use."""
        return replace(self, kept=self.kept[keep])

    def subset(self, subset: Any) -> Rows:
        """The rows that ``data.loc[subset]`` would give."""
        if subset is None:
            return self
        subset = subset(self.frame) if callable(subset) else subset
        listlike = not isinstance(subset, slice) and np.ndim(subset) == 1
        if listlike and pd.api.types.infer_dtype(subset, skipna=True) == "boolean":
            mask = self.line_up(subset, "subset").astype("boolean")
            return self.where(mask.to_numpy(dtype=bool, na_value=False))
        if listlike and len(subset) == len(self.source) > 2 and set(subset) <= {0, 1}:
            raise ValueError("subset looks like a mask of 0s and 1s. Make it boolean.")
        positions = pd.Series(np.arange(len(self.source)), index=self.source)
        try:
            return self.where(np.atleast_1d(np.asarray(positions.loc[subset])))
        except (KeyError, TypeError, IndexError, pd.errors.IndexingError):
            raise ValueError(
                "subset must be a boolean mask with one entry for each row, or labels from the "
                "data's index."
            ) from None

    def line_up(self, values: Any, argument: str) -> pd.Series:
        """One value for each row in use, from an array, a Series or a column's name."""
        if isinstance(values, str):
            if self.frame is None:
                raise TypeError(
                    f"{argument} is the name {values!r}, but names are looked up only in the data "
                    "of a formula, which arrays and saved models lack. Pass the values themselves."
                )
            if plain_name(values) in self.frame:
                values = self.frame[plain_name(values)]
            elif values in self.frame.index.names:
                values = self.frame.index.get_level_values(values)
            else:
                raise unknown_column(values, self.frame, f"{argument}: ")
        if isinstance(values, pd.DataFrame) and values.shape[1] == 1:
            values = values.iloc[:, 0]
        if isinstance(values, pd.Series) and self.labelled:
            taken = self._by_label(values, argument)
        else:
            taken = self._by_position(_as_series(values, argument), argument)
        return taken.set_axis(self.labels)

    def _by_position(self, values: pd.Series, argument: str) -> pd.Series:
        if len(values) == len(self.source):
            return values.iloc[self.kept]
        if len(values) == len(self):
            return values
        raise ValueError(
            f"{argument} has length {len(values):,}, but the data has {len(self.source):,} rows. "
            "Give it one value for each row."
        )

    def _by_label(self, values: pd.Series, argument: str) -> pd.Series:
        if values.index.equals(self.source):
            return values.iloc[self.kept]
        if values.index.equals(self.labels):
            return values
        if not (values.index.is_unique and self.source.is_unique):
            raise ValueError(
                f"{argument} has a different index from the data, and repeated labels make it "
                "ambiguous which row is which. Give both the same index, or pass an array."
            )
        same_depth = values.index.nlevels == self.source.nlevels
        found = values.index.get_indexer(self.labels) if same_depth else np.full(len(self), -1)
        if np.any(found < 0):
            raise ValueError(
                f"{argument} (length {len(values):,}) is matched to the data's {len(self):,} rows "
                f"by its index, which lacks the labels {listed(self.labels[found < 0])}. Give both "
                "the same index, or pass an array to match them by position."
            )
        return values.iloc[found]


def _as_series(values: Any, argument: str) -> pd.Series:
    if isinstance(values, pd.Series):
        return values
    if isinstance(values, pd.Index | pd.api.extensions.ExtensionArray):
        return pd.Series(values)
    if hasattr(values, "null_count") and hasattr(values, "to_list"):
        return from_polars(values)
    array = np.asanyarray(values, dtype=object if isinstance(values, list | tuple) else None)
    if array.ndim == 2 and array.shape[1] == 1:
        array = array[:, 0]
    if array.ndim != 1:
        raise ValueError(
            f"{argument} must have one value for each row, not the shape {array.shape}."
        )
    return pd.Series(array if np.ma.is_masked(array) else np.asarray(array)).infer_objects()
