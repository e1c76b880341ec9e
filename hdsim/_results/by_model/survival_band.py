"""Survival curves with a band that holds at all of their times at once."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import sparse

from ..._core.arrays import (
    Indices,
    Matrix,
    Vector,
    indicator,
    narrowed,
    squared_norms,
    totals,
    unit_rows,
)
from ..._core.inference.estimates import Estimates
from ..._core.inference.resampling import common_scales
from ..._core.inference.scores import LinearEstimates
from ..._core.method.quantities import Quantities
from ..._core.problems.hazards import Baseline, FittedHazards
from ..._data.dataset import Dataset
from ..._data.matching import shared_windows
from ..._data.new_rows import NewRows
from ..._data.records import StoredContrast
from ..._data.survival import hazard_sample, rounding_of
from ..._messages import listed, warn
from ..display.forest_plot import GREY, PLAIN, STRONG, axes_of, percent, plain_text
from ..estimates.fit import NamedFit
from ..interface.contrasts import Contrast, PooledFits, tabulated_contrast
from .log_log import LogLog

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# By default a curve has at most so many times, with so many events before and rows left after.
_MOST_TIMES, _FEWEST = 100, 10
# The variance of a log cumulative hazard at the event, and the most of it that a frailty may be.
_GUMBEL, _MOST_HIDDEN = np.pi**2 / 6, 0.5
_COLOURS = (PLAIN, STRONG, "#009E73", "#CC79A7", "#E69F00", GREY)


class SurvivalBand(Contrast):
    """Chances of survival. Their intervals are formed for log(-log S), and so lie in (0, 1)."""

    _title, _noun = "Survival", "point"
    _pooling = LogLog(), "PooledBand"

    def _notes(self) -> list[str]:
        return [
            "coef is the chance of survival. The simultaneous limits hold at all points at once.",
            "Tests are of no use here unless they name a value, or compare points by contrast().",
        ]

    def _limits(self) -> pd.DataFrame:
        return self.summary_frame().drop(columns=["statistic", "pvalue", "pvalue_fwer", "qvalue"])

    def __repr__(self) -> str:
        table = self._limits().to_string(float_format="{:.4f}".format, max_rows=20)
        return "\n".join([table, *self._notes()])

    def _repr_html_(self) -> str:
        return self._limits().to_html(float_format="{:.4f}".format, max_rows=20)

    def plot(self, ax: Axes | None = None, *, alpha: float = 0.05) -> Figure:
        """Draw each row's curve inside the simultaneous band, or a few times as error bars."""
        table, grid = self.summary_frame(alpha), self.at
        figure, ax = axes_of(ax)
        table["time"] = grid.get_level_values(-1)
        rows = grid.get_level_values(0) if grid.nlevels > 1 else np.zeros(len(grid))
        for k, (row, curve) in enumerate(table.groupby(np.asarray(rows), sort=False)):
            curve, colour = curve.sort_values("time"), _COLOURS[k % len(_COLOURS)]
            time, coef, lower, upper = curve[["time", "coef", "sim_lower", "sim_upper"]].T.values
            if len(curve) < _FEWEST:  # steps would claim the times between these
                bars = [coef - lower, upper - coef]
                ax.errorbar(
                    time, coef, bars, fmt="o", capsize=3, color=colour, label=plain_text(row)
                )
                continue
            ax.fill_between(time, lower, upper, step="post", color=colour, alpha=0.2, linewidth=0)
            ax.step(time, coef, where="post", color=colour, label=plain_text(row))
        ax.set(xlabel=plain_text(grid.names[-1]), ylabel="Survival", ylim=(0, 1.02))
        ax.set_xlim(left=0)
        ax.set_title(f"{percent(alpha)} band, for all times{' and curves' * (grid.nlevels > 1)}")
        if grid.nlevels > 1:
            ax.legend(frameon=False)
        return figure


class PooledBand(PooledFits, SurvivalBand):
    """The survival curves of several imputed data sets, pooled as log(-log S)."""

    _title, _noun = "Pooled Survival", "point"


def survival_band(fit: NamedFit, rows: NewRows, strata: Vector, times: Any, seed: int) -> Contrast:
    """See :meth:`hdsim._results.by_model.survival.SurvivalResults.survival_band`."""
    dataset = fit.data("survival_band")
    labels = pd.RangeIndex(len(strata)) if rows.index is None else rows.index
    if not len(labels) or not np.isfinite([*rows.matrix.sum(axis=1), *rows.offset, *strata]).all():
        raise ValueError("survival_band needs complete rows, each in a stratum that was fitted.")
    if not labels.is_unique:
        raise ValueError("The index of rows names the curves, and has repeats. Make it unique.")
    grids = [_times(dataset, stratum, times) for stratum in strata]
    row, times = np.repeat(np.arange(len(grids)), list(map(len, grids))), np.concatenate(grids)

    logs, factor = _log_hazards(fit, rows, row, strata[row], times)
    estimates = _chances(logs, factor, fit.table.estimates, seed)
    factor *= -(estimates.errors / np.sqrt(squared_norms(factor)))[:, None]
    grid: pd.Index = pd.Index(times, name=dataset.outcome.name)
    names = [f"{time:.10g}" for time in times]
    if len(labels) > 1:
        grid = pd.MultiIndex.from_arrays([labels.to_flat_index()[row], grid])
        names = [f"{labels[k]}: {name}" for k, name in zip(row, names, strict=True)]
    record = StoredContrast(
        kind=SurvivalBand.__name__,
        names=names,
        estimates=estimates,
        factor=factor,
        nobs=fit.table.nobs,
        ratio=None,
        penalized=fit.combiner.penalized,
        t_degrees=fit.combiner.t_degrees,
        facts=fit.combiner.facts,
        grid=grid,
    )
    return tabulated_contrast(record)


def _log_hazards(
    fit: NamedFit, rows: NewRows, row: Indices, strata: Vector, times: Vector
) -> tuple[Vector, Matrix]:
    """The log cumulative hazard of each ``row`` at its time; and a factor of their covariance."""
    wholes, columns = fit.combiner.wholes, fit.fitted.columns
    if wholes is None:
        raise ValueError("survival_band needs more of the fit than was saved with it. Fit again.")
    readers = unit_rows(columns.fitted, len(columns.names))
    slots = np.arange(len(columns.fitted))
    if fit.combiner.penalized:  # those that a support holds, and one more so that there are some
        held = np.unique(np.concatenate([[0], *wholes.quantities.supports]))
        slots = np.r_[: columns.q, columns.q + held]
    pooled = wholes.quantities.pooled(wholes.loadings(readers[slots]))

    sample = hazard_sample(fit.data("survival_band"), columns.fitted)
    eta = sample.offset + pooled.values @ sample.columns[slots]
    hazards = FittedHazards(sample, eta, fit.spec.objective.option == "efron")
    reached = times + rounding_of(times, np.ptp(sample.marks["time"][sample.y > 0]))
    points, which = np.unique(np.column_stack([strata, reached]), axis=0, return_inverse=True)
    baseline, which = hazards.baseline(*points.T), which.ravel()
    new = rows.matrix[:, slots][row]
    logs = baseline.logs[which] + new @ pooled.values + rows.offset[row]

    of_coefficients, of_baseline, scatter = _factors(fit, pooled, baseline)
    slopes = new - baseline.means[:, slots][which]
    # Effects too small for any support shift a whole curve, by its row's distance from the others.
    typical = indicator(row, 1 / np.bincount(row)[row]) @ unit_rows(which, len(points))
    loadings = wholes.loadings(sparse.csr_array(rows.matrix - typical @ baseline.means) @ readers)
    overlooked = _overlooked(fit, wholes.quantities, loadings, float(sample.weights @ sample.y))
    parts = [slopes @ of_coefficients + of_baseline[which], slopes @ scatter]
    return logs, narrowed(np.hstack([*parts, np.diag(np.sqrt(overlooked))[row]]))


def _overlooked(fit: NamedFit, quantities: Quantities, loadings: Matrix, events: float) -> Vector:
    """What the supports' variances lack of their squared errors, should many small effects exist.

    Effects that a fit leaves out act as a frailty of some variance v. That shrinks all that the fit
    sees, as noise beside Gumbel's would, and raises the early baseline's logarithm by v / 2.
    """
    if not fit.combiner.penalized:
        return np.zeros(len(loadings))
    bootstrap = fit.combiner.linear("survival_band").bootstrap
    loadings[:, : fit.fitted.columns.q] = 0.0
    found = bootstrap.estimates(quantities.pooled(loadings), np.inf, fit.runner)
    small = quantities.among_small_effects(loadings, bootstrap.variance)
    share = min(small.square / events / _GUMBEL, _MOST_HIDDEN)
    if share > _MOST_HIDDEN / 2:
        warn(
            "Much of the risk seems to come from many effects that are too small to find. The band "
            "is widened for them, and may still miss."
        )
    growth, frailty = 1 / (1 - share), _GUMBEL * share / (1 - share)
    gaps = np.abs(np.sqrt(growth) * small.means - found.values) + frailty / 2
    return (growth * small.variances + gaps**2 - found.errors**2).clip(0)


def _times(dataset: Dataset, stratum: float, given: Vector | None) -> Vector:
    """A curve's times, which lie between its stratum's first event and its last time."""
    own = dataset.absorbed[0].codes == stratum
    times, counts = dataset.outcome.values[own], dataset.frequencies[own]
    events = dataset.extras["status"][own] > 0
    if not events.any():
        raise ValueError("survival_band: a row's stratum has no events, and so has no curve.")
    if given is not None:
        first, last = times[events].min(), times.max()
        slack = rounding_of(given, last - first)
        if len(outside := given[(given + slack < first) | (given - slack > last)]) or not len(
            given
        ):
            raise ValueError(
                f"times must lie between the first event, at {first:g}, and the end of follow-up, "
                f"at {last:g}: elsewhere the curve has no error to estimate. Leave out "
                f"{listed(f'{x:g}' for x in outside) or 'times'}."
            )
        return pd.unique(given).astype(float)
    distinct, codes = np.unique(times, return_inverse=True)
    failing, leaving = np.bincount(codes, counts * events), np.bincount(codes, counts)
    least = np.minimum(np.cumsum(failing), np.cumsum(leaving[::-1])[::-1]) * (failing > 0)
    found = distinct[least >= min(_FEWEST, least.max())]
    return np.unique(found[np.linspace(0, len(found) - 1, _MOST_TIMES).round().astype(np.int64)])


def _factors(
    fit: NamedFit, pooled: LinearEstimates, baseline: Baseline
) -> tuple[Matrix, Matrix, Matrix]:
    """Factors of the coefficients' noise and of the baseline's, on shared columns; and the scatter.

    Under the model the two are independent. A sandwich takes their covariance from the scores.
    """
    combiner = fit.combiner
    bootstrap, rows = combiner.linear("survival_band").bootstrap, combiner.rows
    assert rows is not None
    errors = bootstrap.estimates(pooled, np.inf, fit.runner).errors
    own = bootstrap.noise_factor(pooled, errors)
    if rows.grouping.cov_type == "nonrobust":
        noise = narrowed(baseline.noise)
        shared, rest = np.zeros((len(own), noise.shape[1])), own
    else:
        (windows,), scores = shared_windows({"": rows}), rows.by_row.scores
        noise = totals(windows, baseline.scores[:, rows.by_row.order])
        shared, rest = scores.aligned(totals(windows, scores.by_row(pooled.theta)), own)
    return np.hstack([shared, rest]), np.pad(noise, [(0, 0), (0, rest.shape[1])]), pooled.deviations


def _chances(logs: Vector, factor: Matrix, like: Estimates, seed: int) -> Estimates:
    """The table of exp(-exp(logs)), whose statistics are straight in the ``logs``."""
    sizes = np.sqrt(squared_norms(factor))
    rng, n_boot = np.random.default_rng(seed), like.draws.shape[1]
    draws = -(factor / sizes[:, None]) @ rng.standard_normal((factor.shape[1], n_boot))
    straight = Estimates(
        values=-logs,
        errors=sizes,
        draws=draws / common_scales(like.df, n_boot, rng),
        bias=np.zeros(len(logs)),
        sizes=np.full(len(logs), np.inf),
        df=like.df,
    )
    return LogLog().restored(straight)
