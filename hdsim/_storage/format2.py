"""Format 2, as docs/storage.md sets it out. The keys and tags here are the format.

The table of estimates, standard errors and draws is stored as it is. Only new contrasts are
computed, by the estimator that a tag names: a later rule must get a tag of its own.
"""

from __future__ import annotations

from collections.abc import Mapping

from .._core.errors import Concern, Diagnostic
from .._core.method.nodewise import DirectionSource
from .._data.columns import ColumnMap, Redundancy, Relationship
from .._data.records import FitReport, FittedModel, NodewiseFits, Specification
from .dataset import dataset_content, objective_content, read_dataset, read_objective
from .format2_inference import Content, inference_content, read_inference

_RELATIONSHIPS = {
    "constant": Relationship.CONSTANT,
    "copy": Relationship.COPY,
    "combination": Relationship.COMBINATION,
}
_CONCERNS = {"data": Concern.DATA, "fit": Concern.FIT, "note": Concern.NOTE}
_SOURCES = {
    "nodewise": DirectionSource.NODEWISE,
    "least-squares": DirectionSource.LEAST_SQUARES,
    "javanmard-montanari": DirectionSource.JAVANMARD_MONTANARI,
    "user": DirectionSource.USER,
}


def _tag(tags: Mapping[str, object], value: object) -> str:
    return next(tag for tag, known in tags.items() if known is value)


def results_content(spec: Specification, fitted: FittedModel) -> Content:
    """A model and its fit."""
    return {
        "model": {
            "kind": spec.kind,
            "data": dataset_content(spec.dataset),
            "objective": objective_content(spec.objective),
            "unpenalized": spec.unpenalized,
        },
        "report": _report(fitted.report),
        "columns": _columns(fitted.columns),
        "inference": inference_content(fitted.estimates, fitted.estimator),
        "nodewise": nodewise_content(fitted.nodewise),
        "lasso": {"params": fitted.lasso_params, "rows": fitted.rows, "predictor": fitted.eta},
        "design": {
            "means": fitted.means,
            "effective_rows": fitted.effective_rows,
            "mixing": fitted.mixing,
        },
    }


def read_results(content: Content) -> tuple[Specification, FittedModel]:
    """The inverse of :func:`results_content`."""
    model, lasso, design = content["model"], content["lasso"], content["design"]
    spec = Specification(
        kind=model["kind"],
        dataset=read_dataset(model["data"]),
        objective=read_objective(model["objective"]),
        unpenalized=model["unpenalized"],
    )
    estimates, estimator = read_inference(content["inference"])
    return spec, FittedModel(
        report=_read_report(content["report"]),
        columns=_read_columns(content["columns"]),
        estimates=estimates,
        estimator=estimator,
        nodewise=read_nodewise(content["nodewise"]),
        lasso_params=lasso["params"],
        means=design["means"],
        effective_rows=design["effective_rows"],
        mixing=design["mixing"],
        rows=lasso["rows"],
        eta=lasso["predictor"],
    )


def nodewise_content(fits: NodewiseFits) -> Content:
    """Nodewise fits."""
    return {
        "source": _tag(_SOURCES, fits.source),
        "columns": _columns(fits.columns),
        "positions": fits.positions,
        "theta": fits.theta,
        "penalties": fits.penalties,
        "loadings": fits.loadings,
        "fingerprint": fits.fingerprint,
        "reusable": fits.reusable,
    }


def read_nodewise(content: Content) -> NodewiseFits:
    """The inverse of :func:`nodewise_content`."""
    return NodewiseFits(
        source=_SOURCES[content["source"]],
        columns=_read_columns(content["columns"]),
        positions=content["positions"],
        theta=content["theta"],
        penalties=content["penalties"],
        loadings=content["loadings"],
        fingerprint=content["fingerprint"],
        reusable=content["reusable"],
    )


def _columns(columns: ColumnMap) -> Content:
    dropped = columns.dropped.items()
    return {
        "names": columns.names,
        "fitted": columns.fitted,
        "n_unpenalized": columns.q,
        "intercept": columns.intercept,
        "dropped": [[j, _tag(_RELATIONSHIPS, why.kind), why.partners] for j, why in dropped],
        "controls": list(columns.controls),
        "reported": columns.reported,
    }


def _read_columns(content: Content) -> ColumnMap:
    return ColumnMap(
        names=content["names"],
        fitted=content["fitted"],
        q=content["n_unpenalized"],
        intercept=content["intercept"],
        dropped={j: Redundancy(_RELATIONSHIPS[tag], rest) for j, tag, rest in content["dropped"]},
        controls=tuple(content["controls"]),
        reported=content["reported"],
    )


def _report(report: FitReport) -> Content:
    return {
        "method": report.method,
        "penalty": report.penalty,
        "L1_wt": report.l1_weight,
        "covariance": [report.cov_type, report.cov_label, report.cov_kwds],
        "nobs": report.nobs,
        "df_resid": report.df_resid,
        "df_t": report.t_degrees,
        "scale": report.scale,
        "converged": report.converged,
        "n_selected": report.selected,
        "rows_left_out": report.left_out,
        "targeted": report.targeted,
        "diagnostics": [[_tag(_CONCERNS, each.kind), each.text] for each in report.diagnostics],
    }


def _read_report(content: Content) -> FitReport:
    cov_type, label, keywords = content["covariance"]
    return FitReport(
        method=content["method"],
        penalty=content["penalty"],
        l1_weight=content["L1_wt"],
        cov_type=cov_type,
        cov_label=label,
        cov_kwds=keywords,
        nobs=content["nobs"],
        df_resid=content["df_resid"],
        t_degrees=content["df_t"],
        scale=content["scale"],
        converged=content["converged"],
        selected=content["n_selected"],
        left_out=content["rows_left_out"],
        targeted=content["targeted"],
        diagnostics=[Diagnostic(_CONCERNS[tag], text) for tag, text in content["diagnostics"]],
    )
