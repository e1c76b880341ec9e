"""The frozen reader of format 1."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from .._core.errors import Concern, Diagnostic
from .._core.method.nodewise import DirectionSource
from .._data.columns import ColumnMap, Redundancy, Relationship
from .._data.records import FitReport, FittedModel, NodewiseFits, Specification
from .._messages import counted, listed
from .dataset import read_dataset, read_objective
from .format1_rules import Format1Estimator


def read_nodewise(content: dict[str, Any]) -> NodewiseFits:
    """A file of nodewise fits, or that part of a file of results."""
    columns = ColumnMap(
        names=content["names"],
        fitted=content["columns"],
        q=content["q"],
        intercept=None,
        dropped={j: _redundancy(text) for j, text in content["dropped"].items()},
        reported=content["rows"],
    )
    return NodewiseFits(
        columns=columns,
        positions=content["rows"],
        theta=content["theta"],
        penalties=content["penalties"],
        source=DirectionSource(content["source"]),
        loadings=content["loadings"],
        fingerprint=content["fingerprint"],
        reusable=content["linear"],
    )


def _redundancy(text: str) -> Redundancy:
    kinds = {
        "is a copy of ": Relationship.COPY,
        "is an exact combination of ": Relationship.COMBINATION,
    }
    for opening, kind in kinds.items():
        if text.startswith(opening):
            return Redundancy(kind, text.removeprefix(opening))
    return Redundancy(Relationship.CONSTANT)


def read_results(content: dict[str, Any]) -> tuple[Specification, FittedModel]:
    """A file of results."""
    nodewise = read_nodewise(content["precision"])
    columns = replace(
        nodewise.columns, intercept=content["intercept"], controls=tuple(content["controls"])
    )
    estimator = Format1Estimator(
        stored=content["estimator"],
        loadings=nodewise.loadings[columns.slots(columns.reported)],
        theta=content["theta"],
        floors=content["units"],
    )
    spec = Specification(
        kind="DebiasedLassoModel",
        dataset=read_dataset(content["inputs"]),
        objective=read_objective(content["objective"]),
        unpenalized=content["unpenalized"],
    )
    return spec, FittedModel(
        report=_report(content["facts"], content["estimator"]),
        columns=columns,
        estimates=estimator.table(content["estimator"]["df"]),
        estimator=estimator,
        nodewise=nodewise,
        lasso_params=content["coefficients"],
        means=content["means"],
        effective_rows=content["carriers"],
        mixing=content["mixing"],
        rows=content["rows"],
        eta=content["eta"],
    )


def _report(facts: dict[str, Any], estimator: dict[str, Any]) -> FitReport:
    clusters, maxlags, label = facts["clusters"], facts["maxlags"], facts["cov_type"]
    keywords, notes = dict[str, int](), list[str]()
    if clusters:
        label, keywords = f"cluster ({clusters:,})", {"n_groups": clusters}
    elif maxlags is not None:
        label, keywords = f"HAC ({counted(maxlags, 'lag')})", {"maxlags": maxlags}
    if estimator["replicates"]["shifts"] is not None:
        notes.append(
            "This fit was saved by an earlier release, whose simultaneous answers are scaled by "
            "plug-in errors; std err also allows for bias."
        )
    if facts["eased"]:
        notes.append(f"The lasso's penalty was eased on clear effects: {listed(facts['eased'])}.")
    if label == "nonrobust" and set(estimator["covariance"]) != {"size"}:
        notes.append(
            "Standard errors are of the sandwich kind, as this method has them for this loss."
        )
    diagnostics = [Diagnostic(Concern.NOTE, text) for text in notes + facts["remarks"]]
    for text in facts["warnings"]:
        diagnostics.append(
            Diagnostic(Concern.FIT if text in facts["doubts"] else Concern.DATA, text)
        )
    return FitReport(
        method=facts["method"],
        penalty=facts["penalty"],
        l1_weight=facts["l1_weight"],
        cov_type=facts["cov_type"],
        cov_label=label,
        cov_kwds=keywords,
        nobs=facts["nobs"],
        df_resid=facts["df_resid"],
        t_degrees=float(clusters - 1 if clusters else facts["df_resid"]),
        scale=facts["scale"],
        converged=facts["converged"],
        selected=facts["selected"],
        left_out=facts["left_out"],
        targeted=facts["targeted"],
        diagnostics=diagnostics,
    )
