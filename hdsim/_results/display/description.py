"""What the summary of a fit says was done."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..._core.directions.nodewise import DirectionSource
from ..._core.errors import Topic
from ..._core.method.post_selection import DoubleSelection
from ..._data.dataset import Dataset
from ..._data.grouping import Grouping
from ..._data.records import Inferred, Report
from ..._messages import counted, listed
from ..estimates.fit import NamedFit
from ..questions.groups import score_table
from ..questions.simultaneous import step_down
from .summary import Heading, Shown, SummaryContent, summary_content
from .tables import shortened

_REASONS = {
    "missing": "with missing values",
    "subset": "outside the subset",
    "zero weight": "with zero weight",
    "never at risk": "whose time equals their entry",
    "unmatched": "in sets without a case or without a control",
    "singleton": "alone in a level of the fixed effects (singletons)",
    "separated": "that the fixed effects or columns fit exactly (separated)",
}
_WEIGHTS = {
    "freq_weights": "frequency weights",
    "var_weights": "variance weights",
    "sampling_weights": "sampling weights",
    "offset": "offset",
    "exposure": "exposure",
}


@dataclass(frozen=True)
class Description:
    """What summaries and tables say about a model that they do not say about all."""

    name: str  # as its users call it
    facts: list[tuple[str, str]] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    statistics: dict[str, Any] = field(default_factory=dict)  # rows of a regression table


def family_description(fit: NamedFit) -> Description:
    """The description of a linear model, a GLM or a loss."""
    objective = fit.spec.objective
    if objective.link is None:
        return Description("M-estimator", [("Loss:", objective.label)])
    if not objective.is_linear:
        return Description("GLM", [("Family:", objective.label), ("Link:", objective.link)])
    weighted = {"var_weights", "sampling_weights"} & set(fit.spec.dataset.extras)
    return Description("Linear" if fit.fitted.lasso.ran else "WLS" if weighted else "OLS")


def fit_summary(
    fit: NamedFit, own: Description, yname: str | None, title: str | None, shown: Shown
) -> SummaryContent:
    """See :meth:`hdsim.DebiasedLassoResults.summary`."""
    subject = "De-sparsified Lasso" if fit.fitted.lasso.ran else f"{own.name} Regression"
    if fit.fitted.inferred.report.method == DoubleSelection.name:
        subject = "Post-Double-Selection"
    notes = [*_empty_table(fit, shown), *own.notes, *_notes(fit)]
    heading = Heading(title or f"{subject} Results", *_facts(fit, own, yname), notes)
    return summary_content(fit.table, heading, shown)


def _empty_table(fit: NamedFit, shown: Shown) -> list[str]:
    """What to call next, if no penalized column stands out and yet they matter as a whole."""
    fitted, table = fit.fitted, fit.table
    penalized = fitted.columns.fitted[fitted.columns.q :]
    chosen = fitted.targeted or shown.G is not None
    if chosen or len(penalized) < 2 or not len(table.slopes) or not fitted.lasso.debiaser.outcome:
        return []
    rejected = step_down(table, None, 0, shown.alpha, True, "two-sided").rejected
    if set(rejected) & {fitted.columns.names[j] for j in penalized}:
        return []
    whole = score_table(fit, None, shown.alpha).iloc[0]
    note = (
        f"No single {'penalized ' * bool(rejected)}column stands out, but together they matter "
        f"(p = {whole['pvalue']:.2g}): call credible_sets()."
    )
    return [note] if whole["reject"] else []


def _nodewise(fit: NamedFit) -> tuple[str, str]:
    nodewise, slopes = fit.fitted.lasso.nodewise, fit.fitted.columns.reported[fit.table.slopes]
    source, penalties = nodewise.source.value, nodewise.penalties[nodewise.rows(slopes)]
    if source == "user's matrix" or not len(penalties):
        return "Precision:", source
    low = f"{penalties.min():.3g}"
    high = f"{penalties.max():.3g}"
    label = "Javanmard-Montanari:" if source == "javanmard-montanari" else "Nodewise penalty:"
    return label, low if low == high else f"{low} to {high}"


def _facts(
    fit: NamedFit, own: Description, yname: str | None
) -> tuple[list[tuple[str, str]], list[tuple[str, str]]]:
    outcome, lasso = fit.spec.dataset.outcome, fit.fitted.lasso
    report, columns = fit.fitted.inferred.report, fit.fitted.columns
    left = [("Dep. Variable:", shortened(str(yname or outcome.name), 24))]
    left += [("Model:", own.name), *own.facts]
    left += [("Event:", shortened(outcome.event, 32))] if outcome.event else []
    left += [
        ("Method:", report.method),
        ("Covariance Type:", report.cov_label),
        ("Bootstrap draws:", str(fit.fitted.inferred.estimates.draws.shape[1])),
        *([("Scale:", f"{lasso.scale:.4g}")] if lasso.scale != 1 else []),
    ]
    right = [
        ("No. Observations:", f"{report.nobs:.10g}"),
        ("No. Columns:", str(len(columns.of_exog))),
        ("Unpenalized:", str(columns.q // columns.equations)),
        ("Selected by lasso:", str(lasso.selected) if lasso.ran else "no lasso"),
        ("Df Residuals:", f"{round(lasso.df_resid, 1):.10g}"),
    ]
    if lasso.ran and report.method == DoubleSelection.name:
        return left, [*right[:2], ("Controls kept:", str(len(fit.selected()))), right[-1]]
    if lasso.ran:
        right.append(("Penalty:", f"{lasso.penalty:.4g}"))
        right += [("L1_wt:", f"{lasso.l1_weight:g}")] if lasso.l1_weight < 1 else []
    if lasso.ran or fit.fitted.lasso.nodewise.source is not DirectionSource.LEAST_SQUARES:
        right.append(_nodewise(fit))
    return left, right


def _notes(fit: NamedFit) -> list[str]:
    dataset, notes = fit.spec.dataset, []
    if fit.fitted.lasso.effects:
        pairs = zip(dataset.absorbed, fit.fitted.lasso.effects, strict=True)
        each = (f"{x.name} ({counted(int(np.isfinite(v).sum()), 'level')})" for x, v in pairs)
        notes.append(f"The fixed effects are {listed(each, 12)}.")
    return notes + inferred_notes(fit.fitted.inferred, dataset)


def inferred_notes(inferred: Inferred, dataset: Dataset) -> list[str]:
    """The :func:`report_notes` of some estimates."""
    return report_notes(inferred.report, inferred.grouping, inferred.estimates.df, dataset)


def report_notes(
    report: Report, grouping: Grouping | None, df: float, dataset: Dataset
) -> list[str]:
    """What any summary says of the dependence, the weights, the rows and the diagnostics."""
    notes = []
    if grouping is not None and grouping.cov_type == "cluster":
        counts = zip(grouping.groups, np.ravel(report.cov_kwds["n_groups"]), strict=True)
        ways = (f"{labels.name} ({counted(int(count), 'cluster')})" for labels, count in counts)
        notes.append(f"Standard errors are clustered by {' and '.join(ways)}.")
        if df < report.t_degrees - 0.05:
            notes[-1] += f" By their effective number, t has {df:.1f} degrees of freedom."
    elif grouping is not None and grouping.time is not None and grouping.time.name:
        within = "".join(f", within each {labels.name}" for labels in grouping.groups)
        notes.append(f"Lags are counted in {grouping.time.name}{within}.")
    if given := [key for key in _WEIGHTS if key in dataset.extras]:
        named = {key: f" ({name})" for key, name in dataset.extra_columns.items()}
        notes.append(f"The fit uses the {listed(_WEIGHTS[k] + named.get(k, '') for k in given)}.")
    if report.left_out:
        lost = (f"{counted(rows, 'row')} {_REASONS[why]}" for why, rows in report.left_out.items())
        notes.append(f"Dropped {', '.join(lost)}.")
    warnings = report.texts(Topic.DATA, Topic.FIT)
    return notes + report.texts(Topic.NOTE) + [f"Warning: {text}" for text in warnings]
