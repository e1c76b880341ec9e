"""The picture of a network."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse import csgraph
from scipy.spatial import distance

from ..._core.arrays import Matrix, probe
from ..._data.tables import plain_name
from ..._messages import flag, listed
from .forest_plot import PLAIN, STRONG, axes_of, plain_text

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_STEPS = 150
# With more nodes than this, only as many of those with the most edges are named.
_NAMED = 80


def _layout(linked: Matrix) -> Matrix:
    """Points whose distances are near to the lengths of the paths between them.

    Stress is lowered by majorization (Gansner, Koren and North, 2004), from classical scaling.
    """
    p = len(linked)
    lengths = csgraph.dijkstra(sparse.csr_matrix(linked), unweighted=True)
    connected = np.isfinite(lengths)
    radii = np.where(connected, lengths, 0).max(axis=1) / 2
    lengths = np.where(connected, lengths, np.maximum(np.add.outer(radii, radii), p**0.5 / 2) + 1)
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
            f"positions must be a dict or a DataFrame with x and y for each node, but lacks them "
            f"for {listed(lacking)}."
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
        points = _layout(1.0 * (sizes != 0)) if positions is None else _given(positions, shown)
    figure, ax = axes_of(ax, 7.0)
    ends, largest = np.argwhere(np.triu(sizes)), np.abs(sizes).max(initial=0)
    values = sizes[tuple(ends.T)]
    for chosen, colour, line, label in (
        (values > 0, PLAIN, "solid", "positive"),
        (values < 0, STRONG, "dashed", "negative"),
    ):
        if chosen.any():
            widths = 4 * np.abs(values[chosen]) / largest
            style: dict[str, Any] = {"colors": colour, "linestyles": line, "linewidths": widths}
            ax.add_collection(LineCollection(list(points[ends[chosen]]), label=label, **style))
    ax.scatter(points[:, 0], points[:, 1], s=24, c="white", edgecolors="0.2", zorder=3)
    for k in np.argsort(-degrees[shown].to_numpy(), kind="stable")[:_NAMED]:
        box = {"facecolor": "white", "alpha": 0.6, "linewidth": 0, "pad": 0.3}
        place: dict[str, Any] = {"textcoords": "offset points", "ha": "center", "bbox": box}
        ax.annotate(plain_text(shown[k]), points[k], (0, 5), fontsize="x-small", **place)
    hidden = len(degrees) - len(shown)
    lines = [f"Widths follow the {meaning}, of which the largest in size is {largest:.2f}."]
    lines = lines[: len(ends)] + [
        f"Not shown: {hidden:,} of the nodes, which have no edge."
    ] * bool(hidden)
    ax.set(title=title, xlabel="\n".join(lines), xticks=[], yticks=[])
    ax.set_aspect("equal", "datalim")
    ax.spines[:].set_visible(False)
    if len(ends):
        ax.legend(frameon=False, fontsize="small", loc="upper right")
    return figure
