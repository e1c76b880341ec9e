"""Pictures of the answers. They need matplotlib, which the ``plot`` extra installs.

Each function takes results or a contrast, draws on ``ax`` if one is given, and returns the Figure.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from ._messages import counted, whole_number
from ._results.contrasts import Contrast
from ._results.inference import Inference
from ._results.tables import shortened

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

__all__ = ["plot_band", "plot_max_distribution", "plot_simultaneous", "plot_statistics"]

# From Okabe and Ito's palette, which stays distinct under colour blindness.
_PLAIN, _STRONG, _GREY = "#0072B2", "#D55E00", "#777777"
_NAMED_POINTS = 6
# A band over no more points than this is drawn as separate intervals.
_SEPARATE_POINTS = 25


def _axes(ax: Axes | None, height: float = 4.0) -> tuple[Any, Axes]:
    if ax is None:
        try:
            from matplotlib import pyplot
        except ImportError:
            raise ImportError("Plots need matplotlib: pip install matplotlib") from None
        _, ax = pyplot.subplots(figsize=(7.5, height), layout="constrained")
        ax.spines[["top", "right"]].set_visible(False)
    figure = ax.figure
    return getattr(figure, "figure", figure), ax


def _text(name: object) -> str:
    """A name that matplotlib will not read as mathematics."""
    return shortened(str(name), 40).replace("$", r"\$")


def _level(alpha: float) -> str:
    return f"{100 * (1 - alpha):g}%"


def plot_simultaneous(
    results: Inference, G: Any = None, ax: Axes | None = None, *, alpha: float = 0.05, top: int = 30
) -> Figure:
    """Pointwise intervals inside simultaneous ones, marked where the latter exclude zero.

    Of more than ``top`` coefficients only the strongest are drawn, but their intervals still hold
    for all of ``G``. :func:`plot_statistics` shows them all.
    """
    table = results._table(results._members(G), alpha)
    size = len(table)
    if size > whole_number(top, "top", 1):
        table = table.iloc[np.lexsort((-table["statistic"].abs(), table["pvalue_fwer"]))[:top]]
    figure, ax = _axes(ax, 1.6 + 0.24 * len(table))
    rows = np.arange(len(table))
    clear = ((table["sim_lower"] > 0) | (table["sim_upper"] < 0)).to_numpy()
    colours = np.where(clear, _STRONG, _PLAIN).tolist()
    ax.axvline(0, color=_GREY, linewidth=0.8)
    ax.hlines(rows, table["sim_lower"], table["sim_upper"], colors=colours, linewidth=1.2)
    ax.hlines(rows, table["ci_lower"], table["ci_upper"], colors=colours, linewidth=4)
    ax.scatter(table["coef"], rows, s=22, c="white", edgecolors=colours, zorder=3)
    ax.set_yticks(rows, [_text(name) for name in table.index], fontsize="small")
    ax.set_ylim(len(table) - 0.4, -0.6)
    ax.set_xlabel(
        f"Estimate, with {_level(alpha)} intervals: pointwise (thick), simultaneous (thin)"
    )
    shown = f"The {len(table)} strongest of " if len(table) < size else ""
    ax.set_title(
        shown + counted(size, "contrast" if isinstance(results, Contrast) else "coefficient")
    )
    return figure


def plot_statistics(
    results: Inference, G: Any = None, ax: Axes | None = None, *, alpha: float = 0.05
) -> Figure:
    """Every studentised statistic in the order of the columns, with the critical value."""
    members = results._members(G)
    family = results._family(members, True, "two-sided")
    critical = family.critical_value(family.maxima(), results._resolvable(alpha))
    values = results._estimates.values[members] / family.units
    figure, ax = _axes(ax)
    beyond, places = np.abs(values) > critical, np.arange(len(values))
    size = 8 if len(values) > 200 else 20
    ax.scatter(places[~beyond], values[~beyond], s=size, color=_PLAIN, alpha=0.6, linewidths=0)
    ax.scatter(places[beyond], values[beyond], s=28, color=_STRONG, linewidths=0)
    label = f"{_level(alpha)} simultaneous critical value, {critical:.2f}"
    ax.axhline(critical, color=_GREY, linestyle="--", linewidth=1, label=label)
    ax.axhline(-critical, color=_GREY, linestyle="--", linewidth=1)
    reach, named = 1.15 * max(critical, np.abs(values).max()), list[int]()
    for k in np.argsort(-np.abs(values))[: max(min(beyond.sum(), _NAMED_POINTS), 1)].tolist():
        near = [
            j
            for j in named
            if abs(j - k) < 0.35 * len(values) and abs(values[j] - values[k]) < 0.08 * reach
        ]
        if not near:  # or two names would be printed over each other
            right = k > len(values) / 2
            options: dict[str, Any] = {
                "ha": "right" if right else "left",
                "va": "center",
                "fontsize": "small",
            }
            name = _text(results._labels[members[k]])
            ax.annotate(
                name, (k, values[k]), (-6 if right else 6, 0), textcoords="offset points", **options
            )
            named.append(k)
    ax.set(xlabel="Column", ylabel="Studentized statistic", ylim=(-reach, reach))
    ax.locator_params(axis="x", integer=True)
    ax.legend(loc="lower left", bbox_to_anchor=(0, 1), frameon=False, fontsize="small")
    return figure


def plot_max_distribution(
    results: Inference, G: Any = None, ax: Axes | None = None, *, alpha: float = 0.05
) -> Figure:
    """The bootstrap distribution of the largest statistic in ``G``, and the observed one."""
    test = results.t_test_max(G, alpha=alpha)
    maxima = results._family(results._members(G), True, "two-sided").maxima()
    figure, ax = _axes(ax)
    ax.hist(maxima, bins=50, color=_PLAIN, alpha=0.6, label="Bootstrap draws")
    critical = f"{_level(alpha)} critical value, {test.critical_value:.2f}"
    ax.axvline(test.critical_value, color=_GREY, linestyle="--", label=critical)
    observed = f"Observed, {test.statistic:.2f} at {_text(test.argmax)} (p = {test.pvalue:.3g})"
    ax.axvline(test.statistic, color=_STRONG, label=observed)
    ax.set(xlabel=f"Largest absolute statistic among {test.size:,}", ylabel="Draws")
    ax.legend(loc="lower left", bbox_to_anchor=(0, 1), frameon=False, fontsize="small")
    return figure


def plot_band(
    contrast: Contrast, ax: Axes | None = None, *, x: Any = None, alpha: float = 0.05
) -> Figure:
    """A contrast's rows as a curve, with its pointwise and simultaneous bands.

    ``x`` places the rows. By default they stand where ``contrast_curve`` evaluated them, or else
    in order.
    """
    if not isinstance(contrast, Contrast):
        raise TypeError("plot_band takes a contrast, such as res.contrast_curve('bs(x, df=5)').")
    table = contrast.summary_frame(alpha)
    grid = table.index if contrast._grid is None else contrast._grid
    points = np.asarray(grid if x is None else x)
    if points.shape != (len(table),):
        raise ValueError(f"x must have one value for each of the contrast's {len(table)} rows.")
    figure, ax = _axes(ax)
    if points.dtype.kind not in "fiuM":
        step, names = len(points) // _SEPARATE_POINTS + 1, [_text(point) for point in points]
        points, slanted = np.arange(len(points)), sum(map(len, names)) > 60
        ax.set_xticks(
            points[::step],
            names[::step],
            rotation=45 * slanted,
            ha="right" if slanted else "center",
        )
    order = np.argsort(points)
    points, table = points[order], table.iloc[order]
    ax.axhline(0, color=_GREY, linewidth=0.8)
    for kind, label, weight in (("sim", "simultaneous", 1), ("ci", "pointwise", 2)):
        limits = (points, table[f"{kind}_lower"], table[f"{kind}_upper"])
        options: dict[str, Any] = {"color": _PLAIN, "label": f"{_level(alpha)} {label}"}
        if len(points) <= _SEPARATE_POINTS:
            ax.vlines(*limits, linewidth=1.2 * weight**2, **options)
        else:
            ax.fill_between(*limits, alpha=0.17 * weight, linewidth=0, **options)
    if len(points) <= _SEPARATE_POINTS:
        ax.plot(points, table["coef"], "o", color="white", markeredgecolor=_PLAIN)
    else:
        ax.plot(points, table["coef"], color=_PLAIN)
    ax.set(xlabel=_text(grid.name or ""), ylabel="Estimate")
    ax.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=2, frameon=False, fontsize="small")
    return figure
