"""Every way of choosing a network's pairs."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy.spatial.distance import squareform

from .._core.arrays import Indices
from .._messages import listed, nearest
from .nodes import LINK
from .selection import ColumnIndex, Positions
from .tables import plain_name


@dataclass(frozen=True)
class PairIndex(ColumnIndex):
    """The names of all pairs. A node's name means its pairs, and a pair may be named backwards."""

    nodes: list[str] = field(default_factory=list)
    dropped: dict[str, str] = field(default_factory=dict)  # why these columns are no nodes

    @classmethod
    def of(cls, nodes: list[str], dropped: dict[str, str]) -> PairIndex:
        """The pairs of these nodes, in the order of the upper triangle by rows."""
        names = [a + LINK + b for k, a in enumerate(nodes) for b in nodes[k + 1 :]]
        return cls(names, nodes=nodes, dropped=dropped)

    @cached_property
    def _places(self) -> dict[str, int]:
        return {name: j for j, name in enumerate(self.nodes)}

    def _place(self, name: str, argument: str) -> int:
        if name in self._places:
            return self._places[name]
        if name in self.dropped:
            raise ValueError(
                f"{argument} names {name}, which was dropped because it {self.dropped[name]}."
            )
        hint = nearest(name, self.nodes) or f" The nodes are {listed(self.nodes)}."
        raise ValueError(
            f"{argument} holds {name!r}, which is no node, nor a pair such as "
            f"{self.names[0]!r}.{hint}"
        )

    def places(self, choice: Any, argument: str) -> Indices:
        """The positions of some nodes, which are chosen as columns are."""
        items = [choice] if isinstance(choice, str) else choice
        if isinstance(items, list | tuple) and items and all(isinstance(x, str) for x in items):
            return np.array([self._place(plain_name(name), argument) for name in items])
        return ColumnIndex(self.nodes).select(choice, argument)

    def between(self, some: Indices, others: Indices) -> Indices:
        """The pairs that join one of some nodes to one of others, in rising order."""
        low, high = np.minimum.outer(some, others), np.maximum.outer(some, others)
        return np.unique((low * (2 * len(self.nodes) - low - 3) // 2 + high - 1)[low < high])

    def knows(self, name: str) -> bool:
        ends = name.split(LINK)
        return len(ends) <= 2 and all(end in self._places for end in ends)

    def _items(self, choice: Any, argument: str) -> list[Any]:
        """Two names that stand together are a pair; and a table of edges is its pairs."""
        if isinstance(choice, pd.DataFrame):
            return self._of_frame(choice, argument)
        if isinstance(choice, tuple) and len(choice) == 2 and all(map(self._is_node, choice)):
            return [choice]
        if _is_mask(choice) and len(choice) == len(self.nodes) != len(self.names):
            raise ValueError(
                f"{argument} is a mask of the nodes, but chooses pairs. Pass those nodes' names "
                "for all their pairs, or between(mask) for the pairs within them."
            )
        items = super()._items(choice, argument)
        return [tuple(x) if isinstance(x, list) and len(x) == 2 else x for x in items]

    def _is_node(self, label: Any) -> bool:
        return isinstance(label, str) and label in self._places

    def _of_frame(self, frame: pd.DataFrame, argument: str) -> list[Any]:
        if {"source", "target"} <= set(frame.columns):
            return list(zip(frame["source"], frame["target"], strict=True))
        if not (frame.dtypes == np.dtype(bool)).all():
            raise TypeError(
                f"{argument} is a frame, and must be like that of edges() or of adjacency()."
            )
        rows, columns = (self.places(list(map(plain_name, x)), argument) for x in frame.axes)
        marked = np.zeros((len(self.nodes),) * 2, dtype=bool)
        marked[np.ix_(rows, columns)] = frame
        return [Positions(np.flatnonzero(squareform(marked | marked.T, checks=False)).tolist())]

    def _resolve(self, item: Any, argument: str) -> tuple[list[int], bool]:
        if isinstance(item, int | np.integer) and str(item) in self._places:
            raise ValueError(
                f"{argument} holds {item}, which could be a node or the position of a pair. Write "
                f"a node as text, {str(item)!r}, and a pair by its name."
            )
        if not isinstance(item, str | tuple):
            return super()._resolve(item, argument)
        name = plain_name(item)
        ends = name.split(LINK, 1) if isinstance(item, str) or name in self._places else item
        first, *others = (self._place(plain_name(end), argument) for end in ends)
        if len(others) > 1 or others == [first]:
            raise ValueError(f"{argument} holds {item!r}, but a pair has two different nodes.")
        found = self.between(np.array([first]), np.array(others or range(len(self.nodes))))
        return found.tolist(), bool(others)


def _is_mask(choice: Any) -> bool:
    listlike = isinstance(choice, list | pd.Series | np.ndarray)
    return listlike and pd.api.types.infer_dtype(choice) == "boolean"
