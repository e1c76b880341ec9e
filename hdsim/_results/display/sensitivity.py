"""How strong an omitted confounder would have to be, as a table and as a contour plot."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import stats

from ..._core.arrays import Vector
from ..._core.inference.confounding import Benchmark, bias_factor, robustness
from ..._messages import listed, one_of
from .forest_plot import GREY, PLAIN, STRONG, axes_of, percent, plain_text

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


@dataclass(frozen=True, repr=False, kw_only=True)
class Sensitivity:
    """What an omitted confounder could do to one estimate.

    A confounder's strength is two shares of what the controls leave unexplained: ``r2_treatment``
    of the treatment, and ``r2_outcome`` of the outcome. It is taken to work against the estimate.

    Attributes
    ----------
    name : str
    estimate, std_err : float
        As in the results.
    benchmark : str or None
        The control that confounders are compared with.
    alpha : float
    """

    name: str
    estimate: float
    std_err: float
    benchmark: str | None
    alpha: float
    _reach: float  # the norm of the residuals times that of the weights
    _df_resid: float
    _df: float  # of the t distribution
    _strength: Benchmark | None
    _multiples: Vector

    @property
    def _margin(self) -> float:
        """The interval's half-width, beside one more regressor that explains nothing."""
        lost = np.sqrt(self._df_resid / (self._df_resid - 1))
        df = self._df - 1 if self._df == self._df_resid else self._df
        return float(stats.t.isf(self.alpha / 2, df) * self.std_err * lost)

    @property
    def robustness_value(self) -> float:
        """The share of both that a confounder must explain to bring the estimate to zero."""
        return robustness(abs(self.estimate) / self._reach)

    @property
    def robustness_value_alpha(self) -> float:
        """The share of both that it must explain for the interval to reach zero."""
        size, margin = abs(self.estimate) / self._reach, self._margin / self._reach
        if size * margin > 1:  # explaining more of the outcome would only narrow the interval
            return max(size**2 - margin**2, 0.0) / (1 + size**2)
        return robustness(size - margin)

    def adjusted(self, r2_treatment: Any, r2_outcome: Any) -> pd.DataFrame:
        """The estimate and its interval beside confounders of these strengths."""
        first, second = np.broadcast_arrays(*map(np.atleast_1d, (r2_treatment, r2_outcome)))
        if not np.all((first >= 0) & (first < 1) & (second >= 0) & (second <= 1)):
            raise ValueError("r2_treatment and r2_outcome are shares, from 0 to below 1.")
        bias = np.copysign(self._reach * bias_factor(first, second), self.estimate)
        coef, growth = self.estimate - bias, np.sqrt((1 - second) / (1 - first))
        columns = {
            "r2_treatment": first,
            "r2_outcome": second,
            "coef": coef,
            "std_err": self.std_err * growth * np.sqrt(self._df_resid / (self._df_resid - 1)),
            "ci_lower": coef - self._margin * growth,
            "ci_upper": coef + self._margin * growth,
        }
        return pd.DataFrame(columns, dtype=float)

    def _bounds(self) -> tuple[pd.DataFrame, list[str]]:
        """The table of the multiples that are possible, and the names of the others."""
        if self._strength is None:
            return self.adjusted(np.zeros(0), np.zeros(0)), []
        first, second = self._strength.times(self._multiples)
        names = pd.Index([f"{k:g}x {self.benchmark}" for k in self._multiples])
        possible = (first < 1) & (second < 1)
        table = self.adjusted(first[possible], second[possible]).set_axis(names[possible])
        return table, names[~possible].tolist()

    def summary_frame(self) -> pd.DataFrame:
        """:meth:`adjusted` for each multiple of the benchmark that a confounder can be."""
        return self._bounds()[0]

    def plot(self, ax: Axes | None = None, *, show: str = "estimate") -> Figure:
        """Draw contours of the adjusted ``"estimate"``, or of its interval's nearer ``"limit"``."""
        limit = one_of(show, "show", ["estimate", "limit"]) == "limit"
        return _contours(self, ax, limit)

    def __repr__(self) -> str:
        table, impossible = self._bounds()
        lines = [
            f"Sensitivity of {self.name}: {self.estimate:.4g} ({self.std_err:.4g})",
            f"A confounder that explains {self.robustness_value:.1%} of what the controls leave of "
            "both treatment and outcome could bring it to zero.",
            f"One that explains {self.robustness_value_alpha:.1%} could bring its "
            f"{100 * (1 - self.alpha):g}% interval to zero.",
        ]
        lines += [table.to_string(float_format="{:.4g}".format)] * bool(len(table))
        beyond = f"At {listed(impossible)}, a confounder would explain all of treatment or outcome."
        return "\n".join(lines + [beyond] * bool(impossible))


def _contours(answer: Sensitivity, ax: Axes | None, limit: bool) -> Figure:
    column = ("ci_lower" if answer.estimate > 0 else "ci_upper") if limit else "coef"
    bounds = answer.summary_frame()
    figure, ax = axes_of(ax, 5.5)
    sides = (
        np.linspace(0, min(1.3 * max(answer.robustness_value, 0.01, *bounds[name]), 0.99), 120)
        for name in ("r2_treatment", "r2_outcome")
    )
    x, y = np.meshgrid(*sides)
    values = answer.adjusted(x.ravel(), y.ravel())[column].to_numpy().reshape(x.shape)
    lines = ax.contour(x, y, values, 8, colors=GREY, linewidths=0.7, linestyles="solid")
    ax.clabel(lines, fontsize=8, fmt="%g")
    if values.min() < 0 < values.max():
        ax.contour(x, y, values, [0.0], colors=STRONG, linewidths=2)
    points = pd.concat([answer.adjusted(0, 0).set_axis(["none"]), bounds])
    ax.scatter(points["r2_treatment"], points["r2_outcome"], color=PLAIN, zorder=3, clip_on=False)
    for name, row in points.iterrows():
        text, at = f"{plain_text(name)}: {row[column]:.4g}", (row.r2_treatment, row.r2_outcome)
        ax.annotate(text, at, (7, 3), textcoords="offset points", color=PLAIN, fontsize=9)
    shown = f"The nearer {percent(answer.alpha)} limit" if limit else "The estimate"
    ax.set(
        title=f"{shown} of {plain_text(answer.name)} beside a confounder",
        xlabel="The confounder's partial R² with the treatment",
        ylabel="The confounder's partial R² with the outcome",
    )
    return figure  # type: ignore[no-any-return]
