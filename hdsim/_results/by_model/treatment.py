"""The results of a treatment's average effects."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import special
from statsmodels.base.wrapper import ResultsWrapper

from ..._core.arrays import unit_rows
from ..._data.records import Report
from ..._messages import flag, listed
from ..._storage.archive import File
from ..._storage.files import save_results
from ..display.balance_plot import balance_plot
from ..display.description import inferred_notes
from ..display.sensitivity import Sensitivity
from ..display.summary import Heading, Shown, summary_content
from ..display.table_column import About
from ..display.tables import Summary, shortened
from ..estimates.combinations import Combinations
from ..estimates.combiner import Combiner
from ..estimates.effects import NamedEffects
from ..estimates.nonlinear import linearized
from ..interface.contrasts import Contrast
from ..interface.model import SpecifiedModel, loaded_results, reporting, without_data
from ..interface.reported import Reported
from ..interface.results import DebiasedLassoResults
from ..interface.sensitivity import effect_sensitivity

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class TreatmentEffectResults(Reported, ResultsWrapper):
    """The results of :class:`hdsim.DebiasedTreatmentEffect`.

    ``params`` has each arm's average effect against the first, in each group of ``by``.
    """

    def __init__(self, model: SpecifiedModel, fit: NamedEffects) -> None:
        self._fit, self.model = fit, reporting(model, fit.fitted.names)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.model, replace(self._fit))  # a copy has no cached parts

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {listed(self._table.labels)}; see summary()>"

    @property
    def _combiner(self) -> Combiner:
        return self._fit.combiner

    @property
    def _report(self) -> Report:
        return self._fit.fitted.inferred.report

    def _about(self) -> About:
        fitted = self._fit.fitted
        sizes = {"Columns": len(fitted.controls), "df_resid": fitted.df_resid}
        return About(fitted.inferred, sizes, [])

    @property
    def use_t(self) -> bool:
        """Whether pointwise inference uses the t distribution and not the normal."""
        return bool(np.isfinite(self._table.estimates.df))

    @property
    def df_resid(self) -> float:
        """``nobs`` less the degrees of freedom of the outcome's model."""
        return self._fit.fitted.df_resid

    @property
    def dropped(self) -> dict[str, str]:
        """Each control that was left out of the fit as redundant, with the reason."""
        return dict(self._fit.fitted.dropped)

    @property
    def effective_sizes(self) -> pd.Series:
        """For each arm, how many observations of equal weight would give a mean as precise.

        With an instrument, the arms are the instrument's.
        """
        balance = self._fit.fitted.balance
        return pd.Series(balance.effective, balance.cells, name="effective size", copy=True)

    def potential_means(self) -> Contrast:
        """The mean outcome if those whom the effects are for were all in one arm, for each arm."""
        return Contrast(self._fit.means)

    def contrast_pairwise(self) -> Contrast:
        """All differences between two arms' potential means, within each group."""
        means, pairs = self._fit.means, self._fit.fitted.pairs
        sets = [np.unique(pairs[pairs[:, 0] == first]) for first in np.unique(pairs[:, 0])]
        low, high = np.array([x for own in sets for x in itertools.combinations(own, 2)]).T
        labels, count = means.table.labels, len(means.table.labels)
        names = [f"{b} - {a}" for a, b in zip(labels[low], labels[high], strict=True)]
        weights = unit_rows(high, count) - unit_rows(low, count)
        return Contrast(means.of(Combinations.of(weights, names)))

    def log_ratios(self, *, odds: bool = False) -> Contrast:
        """The logarithm of each arm's potential mean over the first's, or of their ``odds`` ratio.

        ``exponentiate=True`` in the contrast's summaries and plot gives the ratios themselves.
        """
        means, fitted = self._fit.means, self._fit.fitted
        values, most = means.table.estimates.values, 1.0 if flag(odds, "odds") else np.inf
        for k in np.flatnonzero((values <= 0) | (values >= most)).tolist():
            raise ValueError(
                f"log_ratios needs means {'between 0 and 1' if odds else 'above 0'}, but that of "
                f"{fitted.mean_names[k]} is {values[k]:.4g}. Report the differences, in params."
            )
        logs = special.logit(values) if odds else np.log(values)
        signs = np.eye(len(values))[fitted.pairs[:, 1]] - np.eye(len(values))[fitted.pairs[:, 0]]
        gradients = signs / (values * (1 - values / most))
        made = linearized(means, signs @ logs, gradients, np.arange(len(values)), fitted.names)
        ratio = "odds ratio" if odds else "ratio"
        return Contrast(replace(made, table=replace(made.table, ratio=ratio)))

    def balance(self) -> pd.DataFrame:
        """Each control's standardized difference between the arms, ``before`` and ``after``.

        That is its mean in an effect's arm less that in the first, over the root of the two arms'
        mean variance. ``after`` uses the weights that give the effect. With several effects, the
        index has the effect and then the column.
        """
        fitted, names = self._fit.fitted, self._fit.spec.dataset.names
        columns = pd.Index([names[j] for j in fitted.controls], name="column")
        index = pd.MultiIndex.from_product([fitted.names, columns], names=["effect", "column"])
        table = {"before": fitted.balance.before.ravel(), "after": fitted.balance.after.ravel()}
        return pd.DataFrame(table, columns if len(fitted.names) == 1 else index, copy=True)

    def plot_balance(self, ax: Axes | None = None, *, top: int = 25) -> Figure:
        """Draw :meth:`balance` for the ``top`` columns that are least balanced."""
        return balance_plot(self.balance(), ax, top)

    def sensitivity(
        self,
        name: Any = None,
        *,
        benchmark: Any = None,
        multiples: Sequence[float] = (1, 2, 3),
        alpha: float = 0.05,
    ) -> Sensitivity:
        """How strong an omitted confounder would have to be to explain an effect away.

        The arguments are those of :meth:`hdsim.DebiasedLassoResults.sensitivity`. Its share of the
        treatment is here that of the squared weights which would be needed to balance it too.
        """
        return effect_sensitivity(self._fit, name, benchmark, multiples, alpha)

    def summary(
        self,
        yname: str | None = None,
        xname: Sequence[str] | None = None,
        title: str | None = None,
        alpha: float = 0.05,
        *,
        G: Any = None,
        top: int | None = 50,
        exponentiate: bool = False,
    ) -> Summary:
        """A table as in :meth:`hdsim.DebiasedLassoResults.summary`."""
        spec, fitted, report = self._fit.spec, self._fit.fitted, self._report
        outcome, objective = spec.dataset.outcome, spec.objective
        roles = zip(("Treatment:", "Instrument:"), spec.dataset.absorbed, strict=False)
        left = [
            ("Dep. Variable:", shortened(str(yname or outcome.name), 24)),
            *([("Event:", shortened(outcome.event, 32))] if outcome.event else []),
            *((role, shortened(labels.name, 24)) for role, labels in roles),
            ("Effect on:", fitted.effect_group),
            ("Outcome model:", "Linear" if objective.is_linear else objective.label),
            ("Covariance Type:", report.cov_label),
        ]
        right = [
            ("No. Observations:", f"{report.nobs:.10g}"),
            ("No. Controls:", str(len(fitted.controls))),
            ("Balanced exactly:", str(len(fitted.adjusted))),
            ("Method:", report.method),
            ("Bootstrap draws:", str(self.n_boot)),
        ]
        notes = self._notes() + inferred_notes(fitted.inferred, spec.dataset)
        heading = Heading(title or "Average Treatment Effects", left, right, notes)
        content = summary_content(self._table, heading, Shown(xname, alpha, G, top, exponentiate))
        return Summary(content.tables, content.notes)

    def _notes(self) -> list[str]:
        fitted, balance = self._fit.fitted, self._fit.fitted.balance
        cells = zip(balance.cells, balance.effective, balance.counts, strict=True)
        sizes = listed((f"{size:,.0f} of {n:,.0f} in {cell}" for cell, size, n in cells), 6)
        notes = [f"The effective sizes are {sizes}."]
        if fitted.effect_group in ("treated", "untreated"):
            notes.insert(0, "The untreated are the first of the arms that follow.")
        if len(fitted.controls):
            before, after = (np.abs(each).max() for each in (balance.before, balance.after))
            notes.append(
                f"The largest standardized difference is {before:.2f} before and {after:.2f} after."
            )
        if fitted.compliers is not None:
            shares = listed(f"{abs(x):.3f} ({error:.3f})" for x, error in fitted.compliers)
            notes.append(f"The share of compliers is {shares}.")
        return notes

    def remove_data(self) -> None:
        """Let go of the rows. Only ``joint`` and the benchmark of ``sensitivity`` stop working."""
        fit = self._fit
        self.model = reporting(without_data(self.model), fit.fitted.names)
        self._fit = replace(fit, spec=fit.spec.without_data(), fitted=fit.fitted.without_data())

    def save(self, fname: File, remove_data: bool = False) -> None:
        """Write to a path or a binary file, as :meth:`hdsim.DebiasedLassoResults.save` does."""
        spec, fitted = self._fit.spec, self._fit.fitted
        if flag(remove_data, "remove_data"):
            spec, fitted = spec.without_data(), fitted.without_data()
        save_results(fname, spec, fitted)

    @classmethod
    def load(cls, fname: File) -> Any:
        """Read what :meth:`save` wrote. So does :meth:`hdsim.DebiasedLassoResults.load`."""
        return loaded_results(fname, DebiasedLassoResults)
