"""A network's fit: from its nodes and options to the record that its results hold."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..._core.design.design import Design
from ..._core.design.rank import with_free_partners
from ..._core.errors import Diagnostic, Topic
from ..._core.network.draws import Pairs, drawn
from ..._core.network.fit import Selection, estimated_network
from ..._core.network.graphs import RelatedNodesError
from ..._core.problems.gaussian import Gaussian
from ..._data.columns import ColumnMap, Redundancy
from ..._data.outcome_types import OutcomeType
from ..._data.records import FittedNetwork, Report, Specification
from ..._messages import counted, listed
from ..._results.display.description import report_notes
from ..arguments.dependence import Dependence
from ..arguments.options import Options
from ..checks.data import check_magnitudes
from ..checks.design import Task, without_relations

# Fewer degrees of freedom than these cannot bear a selection of neighbours.
_FEWEST_DEGREES = 10


def fitted_network(spec: Specification, options: Options, penalty: float | None) -> FittedNetwork:
    """Drop the redundant columns, estimate all pairs, and go once through their draws."""
    _check_labels(spec, options)
    task = Task(
        spec=spec,
        problem=Gaussian(),
        outcome_type=OutcomeType(),
        options=options,
        identification=None,
    )
    dependence, runner = options.dependence(spec.dataset), options.runner
    warnings = [*spec.dataset.notes, *dependence.warnings(None), *_of_labels(spec, dependence)]
    check_magnitudes(dependence.dataset)
    dropped = dict[int, Redundancy]()
    while True:
        _check_rows(len(dependence.used), 1)
        order, columns, _, design = without_relations(task, dependence, dropped)
        covariance = dependence.grouping.covariance(order)
        try:
            _check_design(design, columns, penalty)
            network, selection = estimated_network(design, covariance, penalty, runner)
            break
        except RelatedNodesError as error:
            dropped = columns.dropping(with_free_partners(design, error.relations), False)
    nodes = [columns.names[j] for j in columns.fitted[design.q :]]
    reasons = {columns.names[j]: str(why) for j, why in columns.dropped.items()}
    diagnostics = [Diagnostic(Topic.DATA, text) for text in (*warnings, *_of_dropped(reasons))]
    diagnostics += [Diagnostic(Topic.FIT, text) for text in _of_selection(selection, design)]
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
    scale_df = min(df, covariance.scale_degrees(np.inf))
    controls = columns.named(np.arange(1, design.q))
    notes = [f"Each pair is given all other nodes{f', and {listed(controls)}' * bool(controls)}."]
    if selection is None:
        notes.append("The estimates are those of the inverse of the sample covariance.")
    return FittedNetwork(
        report=report,
        draws=drawn(
            Pairs((network,)), options.tuning.n_boot, scale_df, options.tuning.seed, runner
        ),
        nodes=nodes,
        dropped=reasons,
        df=df,
        scale_df=scale_df,
        penalty=used,
        facts=[("No. Controls:", str(len(controls))), ("Penalty:", f"{used:.3g}")],
        notes=notes
        + report_notes(report, dependence.grouping, report.t_degrees, dependence.dataset),
    )


def _check_labels(spec: Specification, options: Options) -> None:
    nodes = spec.dataset.names[len(spec.unpenalized) :]
    for key, given in options.cov_kwds.items():
        names = given if isinstance(given, list | tuple) else [given]
        for name in (name for name in names[:3] if isinstance(name, str) and name in nodes):
            raise ValueError(
                f"cov_kwds[{key!r}] names {name}, which is a node. Leave that column out of data, "
                "and pass its values."
            )


def _of_labels(spec: Specification, dependence: Dependence) -> Iterator[str]:
    grouping, nodes = dependence.grouping, spec.dataset.names[len(spec.unpenalized) :]
    for labels in filter(None, (*grouping.groups, grouping.time)):
        if labels.name in nodes:
            yield f"The label {labels.name} is also a node. If that is not meant, leave it out."


def _check_rows(n: float, q: int) -> None:
    if n - q < _FEWEST_DEGREES:
        beside = f" beside {counted(q - 1, 'control')}" * (q > 1)
        raise ValueError(
            f"There are too few rows: {n:g}, where a network needs {_FEWEST_DEGREES + q}{beside}. "
            "Each row must be an observation, and each column a node."
        )


def _check_design(design: Design, columns: ColumnMap, penalty: float | None) -> None:
    _check_rows(design.nobs, design.q)
    if design.p < 2:
        why = listed((f"{columns.names[j]} {reason}" for j, reason in columns.dropped.items()), 3)
        raise ValueError(f"A network needs two nodes or more, but {design.p} is left: {why}.")
    if penalty == 0 and (design.m <= design.p or not design.lasso.has_full_rank()):
        raise ValueError(
            f"penalty=0 inverts the covariance of {design.p:,} nodes, which needs more than "
            f"{design.p + design.q:,} distinct rows. Leave penalty at 'auto'."
        )


def _of_dropped(reasons: dict[str, str]) -> Iterator[str]:
    if reasons:
        shown = listed(f"{name} {reason}" for name, reason in reasons.items())
        yield f"Dropped {counted(len(reasons), 'redundant column')} (see res.dropped): {shown}."


def _of_selection(selection: Selection | None, design: Design) -> Iterator[str]:
    if selection and selection.is_dense:
        remedy = "Use fewer nodes, or take common causes out as controls"
        if design.m > design.p:
            remedy = "penalty=0 needs no sparsity, at the price of wider intervals"
        yield (
            f"The network is dense: a node seems to have {selection.graph.degree:.0f} neighbours "
            "on average. Edges that are too weak to be seen can then bias the others, so the "
            f"intervals may cover too rarely. {remedy}."
        )
