"""What the summary says."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import zip_longest
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._messages import counted, listed, whole_number
from .tables import Table, shortened

if TYPE_CHECKING:
    from .results import DebiasedLassoResults

_TITLE = "De-sparsified Lasso Results"


@dataclass(frozen=True)
class Content:
    """A summary before it is rendered."""

    tables: list[Table]
    frames: list[pd.DataFrame]
    notes: list[str]


def _number(value: float) -> str:
    if value == 0 or 1e-3 <= abs(value) < 100:
        return f"{value:.4f}"
    return f"{value:.1f}" if 100 <= abs(value) < 1e6 else f"{value:.2e}"


def _pvalue(value: float) -> str:
    return f"{value:.4f}" if value >= 5e-5 else "<0.0001"


def _nodewise(results: DebiasedLassoResults) -> tuple[str, str]:
    record = results._record
    source, penalties = record.precision._source, record.precision._penalties
    penalties = penalties[record.reported != record.intercept]
    if source == "user's matrix" or not len(penalties):
        return "Precision:", source
    low, high = f"{penalties.min():.3g}", f"{penalties.max():.3g}"
    label = "Javanmard-Montanari:" if source == "javanmard-montanari" else "Nodewise penalty:"
    return label, low if low == high else f"{low} to {high}"


def _covariance(results: DebiasedLassoResults) -> str:
    facts = results._record.facts
    if facts.clusters:
        return f"cluster ({facts.clusters:,})"
    return f"HAC ({counted(facts.maxlags, 'lag')})" if facts.maxlags is not None else facts.cov_type


def _facts(results: DebiasedLassoResults, yname: str | None) -> list[list[str]]:
    record, objective, outcome = (
        results._record,
        results.model._objective,
        results.model._inputs.outcome,
    )
    facts = record.facts
    left = [("Dep. Variable:", shortened(str(yname or outcome.name), 24))]
    if objective.link is None:
        left.append(("Loss:", objective.label))
    else:
        left += [("Family:", objective.label), ("Link:", objective.link)]
    left += [("Event:", shortened(outcome.event, 32))] if outcome.event else []
    left += [
        ("Method:", facts.method),
        ("Covariance Type:", _covariance(results)),
        ("Bootstrap draws:", str(results.n_boot)),
        ("Scale:", f"{facts.scale:.4g}"),
    ]
    right = [
        ("No. Observations:", f"{facts.nobs:.10g}"),
        ("No. Columns:", str(len(record.fitted))),
        ("Unpenalized:", str(record.q)),
        ("Selected by lasso:", str(facts.selected) if facts.penalty else "no lasso"),
        ("Df Residuals:", f"{round(facts.df_resid, 1):.10g}"),
        ("Penalty:", f"{facts.penalty:.4g}"),
        *([("L1_wt:", f"{facts.l1_weight:g}")] if facts.l1_weight < 1 else []),
        _nodewise(results),
    ]
    return [[*a, *b] for a, b in zip_longest(left, right, fillvalue=("", ""))]


def _names(results: DebiasedLassoResults, xname: Sequence[str] | None) -> dict[str, str]:
    """What to call each reported coefficient."""
    labels, everything = results._labels.tolist(), results.model.exog_names
    if xname is None:
        return dict(zip(labels, labels, strict=True))
    if isinstance(xname, str) or len(xname) not in (len(labels), len(everything)):
        raise ValueError(
            f"xname must hold one name for each of the {len(labels):,} entries of params."
        )
    return dict(
        zip(labels if len(xname) == len(labels) else everything, map(str, xname), strict=True)
    )


def content(
    results: DebiasedLassoResults,
    yname: str | None,
    xname: Sequence[str] | None,
    title: str | None,
    alpha: float,
    G: Any,
    top: int | None,
) -> Content:
    """The facts of the fit, its strongest rows and the notes under them."""
    record, names = results._record, _names(results, xname)
    members = (
        results._members(G) if G is not None or len(results._slopes()) else np.zeros(1, np.int64)
    )
    table = results._table(members, alpha)
    shown = len(table) if top is None else whole_number(top, "top", 1)
    hidden = max(len(table) - shown, 0)
    if hidden:
        table = table.iloc[np.lexsort((-table["statistic"].abs(), table["pvalue_fwer"]))[:shown]]
    cells = [
        [
            names[str(name)],
            _number(row.coef),
            _number(row.std_err),
            f"{row.statistic:.2f}",
            _pvalue(row.pvalue),
            _pvalue(row.pvalue_fwer),
            _number(row.sim_lower),
            _number(row.sim_upper),
        ]
        for name, row in table.iterrows()
    ]
    intercept = np.setdiff1d(np.flatnonzero(record.reported == record.intercept), members)
    if G is None and len(intercept):
        own = results._table(intercept, alpha)
        row = own.iloc[0]
        first = [
            names[str(own.index[0])],
            _number(row.coef),
            _number(row.std_err),
            f"{row.statistic:.2f}",
        ]
        cells.insert(0, [*first, _pvalue(row.pvalue), "", "", ""])
        table = pd.concat([own, table])
    letter = "t" if results.use_t else "z"
    header = [
        "",
        "coef",
        "std err",
        letter,
        f"P>|{letter}|",
        "P(FWER)",
        "[simult.",
        f"{100 * (1 - alpha):g}%]",
    ]
    test = results.t_test_max(record.reported[members], alpha=alpha)
    size = counted(len(members), "coefficient")
    notes = [
        f"Max test of {size}: statistic {test.statistic:.2f} at {names[str(test.argmax)]}, "
        f"critical value {test.critical_value:.2f}, p-value {_pvalue(test.pvalue)}.",
        f"P>|{letter}| is pointwise. P(FWER), from the step-down, and the simultaneous intervals "
        f"hold for the {size} at once.",
    ]
    if record.estimator.replicates.shifts is not None:
        notes[0] += " It is scaled by plug-in errors; std err also allows for bias."
    if hidden:
        notes.append(f"The {shown} strongest are shown; {hidden:,} more are in summary_frame().")
    facts = _facts(results, yname)
    tables = [
        Table(facts, "lrlr", False, title or _TITLE),
        Table([header, *cells], "l" + "r" * 7, True),
    ]
    return Content(
        tables, [pd.DataFrame(facts), table.rename(index=names)], notes + _notes(results)
    )


def _notes(results: DebiasedLassoResults) -> list[str]:
    facts, notes = results._record.facts, []
    if facts.left_out:
        reasons = {
            "missing": "with missing values",
            "subset": "outside the subset",
            "zero weight": "with zero weight",
        }
        lost = (f"{counted(count, 'row')} {reasons[why]}" for why, count in facts.left_out.items())
        notes.append(f"Dropped {', '.join(lost)}.")
    if facts.eased:
        notes.append(f"The lasso's penalty was eased on clear effects: {listed(facts.eased)}.")
    if facts.cov_type == "nonrobust" and results._is_sandwich:
        notes.append(
            "Standard errors are of the sandwich kind, as this method has them for this loss."
        )
    return notes + facts.remarks + [f"Warning: {note}" for note in facts.warnings]
