"""The picture of a network."""

from __future__ import annotations

import textwrap
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse import csgraph
from scipy.spatial import distance

from ..._core.arrays import Matrix, Sparse, probe
from ..._data.tables import plain_name
from ..._messages import flag, listed
from .forest_plot import PLAIN, STRONG, axes_of, plain_text

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_STEPS = 150
# With more nodes than this, only as many of those with the most edges are named.
_NAMED, _NAME_WIDTH = 150, 16
# Beside and above each connected part, where an edge has a length of one.
_MARGINS = np.array([1.9, 1.2])


def _layout(linked: Sparse) -> Matrix:
    """Each connected part by itself, and the parts in rows from the largest down."""
    labels = csgraph.connected_components(linked)[1]
    parts = [np.flatnonzero(labels == k) for k in np.argsort(-np.bincount(labels), kind="stable")]
    shapes = [_unfolded(csgraph.dijkstra(linked[part][:, part])) for part in parts]
    boxes = np.array([np.ptp(shape, axis=0) for shape in shapes]) + _MARGINS
    width = max(boxes[:, 0].max(), 1.1 * np.sqrt(boxes.prod(axis=1).sum()))
    points, left, top, bottom = np.empty((len(labels), 2)), 0.0, 0.0, 0.0
    for part, shape, box in zip(parts, shapes, boxes, strict=True):
        if left + box[0] > width:
            left, top = 0.0, bottom
        points[part] = shape - shape.min(axis=0) + [left, top - box[1]]
        left, bottom = left + box[0], min(bottom, top - box[1])
    return points


def _unfolded(lengths: Matrix) -> Matrix:
    """Points whose distances are near to the lengths of the paths between them.

    Stress is lowered by majorization (Gansner, Koren and North, 2004), from classical scaling.
    The longer axis is upright, so that names lie above each other.
    """
    p = len(lengths)
    if p < 3:
        return np.outer(np.arange(p), [0.0, 1.0])
    centring = np.eye(p) - 1 / p
    values, vectors = np.linalg.eigh(-centring @ lengths**2 @ centring / 2)
    points = vectors[:, -2:] * np.sqrt(values[-2:].clip(0)) + probe(2 * p).reshape(p, 2) / 2
    weights = (1 - np.eye(p)) / np.maximum(lengths, 1) ** 2
    inverse = np.linalg.inv(np.diag(weights.sum(axis=1)) - weights + 1 / p)
    for _ in range(_STEPS):
        pulls = weights * lengths / np.maximum(distance.cdist(points, points), 1e-9)
        points = inverse @ (pulls.sum(axis=1)[:, None] * points - pulls @ points)
    return np.asarray(points)


def _given(positions: Any, nodes: pd.Index) -> Matrix:
    if isinstance(positions, pd.DataFrame):
        positions = dict(zip(positions.index, positions.to_numpy(), strict=True))
    known = (
        {plain_name(k): v for k, v in positions.items()} if isinstance(positions, Mapping) else {}
    )
    if lacking := [name for name in nodes if np.shape(known.get(name, ())) != (2,)]:
        raise ValueError(
            "positions must be a dict from each node's name to its x and y, or a DataFrame with "
            f"those two columns. It lacks them for {listed(lacking)}."
        )
    return np.array([known[name] for name in nodes], dtype=float)


def network_plot(
    weights: pd.DataFrame, ax: Axes | None, positions: Any, isolated: bool, title: str, meaning: str
) -> Figure:
    """Draw the entries of a symmetric frame that are not zero as edges."""
    from matplotlib.collections import LineCollection

    degrees = (weights != 0).sum()
    shown = degrees.index[(degrees > 0) | flag(isolated, "isolated")]
    sizes = weights.loc[shown, shown].to_numpy()
    points = np.zeros((0, 2))
    if len(shown):
        points = (
            _layout(sparse.csr_matrix(1.0 * (sizes != 0)))
            if positions is None
            else _given(positions, shown)
        )
    figure, ax = axes_of(ax, 7.0)
    ends, largest = np.argwhere(np.triu(sizes)), np.abs(sizes).max(initial=0)
    values = sizes[tuple(ends.T)]
    lines = LineCollection(
        list(points[ends]),
        colors=np.where(values > 0, PLAIN, STRONG).tolist(),
        linestyles=np.where(values > 0, "solid", "dashed").tolist() or "solid",
        linewidths=4 * np.abs(values) / (largest or 1),
    )
    ax.add_collection(lines)
    ax.scatter(points[:, 0], points[:, 1], s=24, c="white", edgecolors="0.2", zorder=3)
    font = np.clip(52 / np.sqrt(len(shown) + 1), 5, 10)
    for k in np.argsort(-degrees[shown].to_numpy(), kind="stable")[:_NAMED]:
        box = {"facecolor": "white", "alpha": 0.6, "linewidth": 0, "pad": 0.3}
        place: dict[str, Any] = {"textcoords": "offset points", "ha": "center", "bbox": box}
        name = textwrap.fill(plain_text(shown[k]).replace("_", " "), _NAME_WIDTH)
        ax.annotate(name, points[k], (0, 4), fontsize=font, **place)
    hidden = len(degrees) - len(shown)
    key = (
        "Blue edges are positive, and dashed orange ones negative.\n"
        f"Widths follow the {meaning}, of which the largest in size is {largest:.2f}.\n"
    )
    rest = f"Not shown: {hidden:,} of the nodes, which have no edge."
    ax.set(title=title, xlabel=key * bool(len(ends)) + rest * bool(hidden), xticks=[], yticks=[])
    ax.margins(0.07)
    ax.set_aspect("equal", "datalim")
    ax.spines[:].set_visible(False)
    return figure
