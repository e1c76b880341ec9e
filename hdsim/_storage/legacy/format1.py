"""The frozen reader of format 1."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from ..._core.directions.combinations import LeastSquaresSearch
from ..._core.directions.nodewise import DirectionSource
from ..._core.errors import Diagnostic, Topic
from ..._data.columns import ColumnMap, Redundancy, Relationship
from ..._data.records import (
    FittedModel,
    Inferred,
    LassoDetails,
    NodewiseFits,
    Report,
    Specification,
)
from ..._messages import counted, listed
from ..dataset import read_dataset, read_objective
from .descent import DescentSearch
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
    facts = content["facts"]
    m = min(facts["df_resid"] + facts["selected"], facts["nobs"] - columns.q)
    search = DescentSearch(m) if facts["penalty"] else LeastSquaresSearch()
    return spec, FittedModel(
        inferred=Inferred(
            report=_report(facts, content["estimator"]),
            estimates=estimator.table(content["estimator"]["df"]),
            estimator=estimator,
            used=content["rows"],
        ),
        lasso=LassoDetails(
            penalty=facts["penalty"],
            l1_weight=facts["l1_weight"],
            selected=facts["selected"],
            converged=facts["converged"],
            df_resid=facts["df_resid"],
            df_model=facts["nobs"] - facts["df_resid"] - (columns.intercept is not None),
            scale=facts["scale"],
            params=content["coefficients"],
            initial_params=content["coefficients"],
            nodewise=nodewise,
            debiaser=estimator.debiaser(content["mixing"], m, search),
        ),
        columns=columns,
        targeted=facts["targeted"],
        means=content["means"],
        effective_rows=content["carriers"],
    )


def _report(facts: dict[str, Any], estimator: dict[str, Any]) -> Report:
    clusters, maxlags, label = facts["clusters"], facts["maxlags"], facts["cov_type"]
    keywords = dict[str, int]()
    notes = list[str]()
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
    diagnostics = [Diagnostic(Topic.NOTE, text) for text in notes + facts["remarks"]]
    for text in facts["warnings"]:
        diagnostics.append(Diagnostic(Topic.FIT if text in facts["doubts"] else Topic.DATA, text))
    return Report(
        method=facts["method"],
        cov_type=facts["cov_type"],
        cov_label=label,
        cov_kwds=keywords,
        nobs=facts["nobs"],
        t_degrees=float(clusters - 1 if clusters else facts["df_resid"]),
        left_out=facts["left_out"],
        diagnostics=diagnostics,
        nested=False,
    )
