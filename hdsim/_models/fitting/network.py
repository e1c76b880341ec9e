"""A network's fit: from its nodes and options to the record that its results hold."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..._core.design.rank import with_free_partners
from ..._core.errors import Diagnostic, Topic
from ..._core.network.draws import Pairs, drawn
from ..._core.network.fit import Selection, estimated_network
from ..._core.network.graphs import NearlyRelatedError, RelatedNodesError
from ..._core.problems.gaussian import Gaussian
from ..._data.columns import Redundancy
from ..._data.outcome_types import OutcomeType
from ..._data.records import FittedNetwork, Report, Specification
from ..._messages import counted, listed
from ..._results.display.description import report_notes
from ..arguments.options import Options
from ..checks.data import check_magnitudes
from ..checks.design import Task, without_relations
from ..checks.nodes import check_labels, check_rows, check_what_is_left, node_warnings


def fitted_network(spec: Specification, options: Options, penalty: float | None) -> FittedNetwork:
    """Drop the redundant columns, estimate all pairs, and go once through their draws."""
    check_labels(spec, options)
    task = Task(
        spec=spec,
        problem=Gaussian(),
        outcome_type=OutcomeType(),
        options=options,
        identification=None,
    )
    dependence, runner = options.dependence(spec.dataset), options.runner
    warnings = [*spec.dataset.notes, *dependence.warnings(None)]
    check_magnitudes(dependence.dataset)
    dropped = dict[int, Redundancy]()
    while True:
        check_rows(len(dependence.used), 1)
        order, columns, _, design = without_relations(task, dependence, dropped)
        covariance = dependence.grouping.covariance(order)
        try:
            check_what_is_left(design, columns)
            network, selection = estimated_network(design, covariance, penalty, runner)
            break
        except RelatedNodesError as error:
            dropped = columns.dropping(with_free_partners(design, error.relations), False)
        except NearlyRelatedError as error:
            raise _nearly_related(columns.named(error.nodes + design.q)) from None
    nodes = [columns.names[j] for j in columns.fitted[design.q :]]
    reasons = {columns.names[j]: str(why) for j, why in columns.dropped.items()}
    warnings += node_warnings(spec, dependence, order, design, nodes)
    diagnostics = [Diagnostic(Topic.DATA, text) for text in (*warnings, *_of_dropped(reasons))]
    diagnostics += [Diagnostic(Topic.FIT, text) for text in _of_selection(selection)]
    used = selection.penalty if selection else 0.0
    report = Report(
        method="calibrated",
        cov_type=dependence.grouping.cov_type,
        cov_label=covariance.label,
        cov_kwds=covariance.keywords,
        nobs=design.nobs,
        t_degrees=covariance.t_degrees(design.m),
        left_out=dependence.dataset.left_out,
        diagnostics=diagnostics,
    )
    usual = covariance.default_degrees(design.m, np.inf)
    df = covariance.effective_degrees(usual, design.m, np.array([np.inf]))
    df = min(df, covariance.scale_degrees(np.inf))
    controls = columns.named(np.arange(1, design.q))
    notes = [
        "The statistic is Fisher's z over its standard error.",
        f"Each pair is given all other nodes{f', and {listed(controls)}' * bool(controls)}.",
    ]
    if selection is None:
        notes.append("The estimates are those of the inverse of the sample covariance.")
    notes += report_notes(report, dependence.grouping, df, dependence.dataset)
    return FittedNetwork(
        report=report,
        draws=drawn(Pairs((network,)), options.tuning.n_boot, df, options.tuning.seed, runner),
        nodes=nodes,
        dropped=reasons,
        df=df,
        penalty=used,
        facts=[("No. Controls:", str(len(controls))), ("Penalty:", f"{used:.3g}")],
        notes=notes,
    )


def _nearly_related(nodes: list[str]) -> ValueError:
    return ValueError(
        f"Other nodes reproduce {listed(nodes)} to within a thousandth, and the rows are too few "
        "to invert the covariance. Leave out rounded copies and totals; and of a smooth curve, "
        "such as a spectrum, keep fewer points."
    )


def _of_dropped(reasons: dict[str, str]) -> Iterator[str]:
    if reasons:
        shown = listed(f"{name} {reason}" for name, reason in reasons.items())
        yield f"Dropped {counted(len(reasons), 'redundant column')} (see res.dropped): {shown}."


def _of_selection(selection: Selection | None) -> Iterator[str]:
    if selection and selection.is_dense:
        remedy = "Use fewer nodes, or take common causes out as controls"
        if selection.invertible:
            remedy = "penalty=0 needs no sparsity, at the price of wider intervals"
        yield (
            f"The network is dense: a node seems to have {selection.graph.degree:.0f} neighbours "
            "on average. Edges that are too weak to be seen can then bias the others, so the "
            f"intervals may cover too rarely. {remedy}."
        )
