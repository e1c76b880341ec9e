"""Format 4, as docs/storage.md sets it out. The keys and tags here are the format.

The table of estimates, standard errors and draws is stored as it is. Only new contrasts are
computed, by the estimator that a tag names: a later rule must get a tag of its own.
"""

from __future__ import annotations

from .._core.covariances.serial import Kernel
from .._core.directions.nodewise import DirectionSource
from .._core.errors import Diagnostic, Topic
from .._core.inference.pooling import Imputations
from .._data.columns import ColumnMap, Redundancy, Relationship
from .._data.grouping import Grouping
from .._data.records import (
    FittedModel,
    Inferred,
    LassoDetails,
    NodewiseFits,
    Report,
    Specification,
    StoredContrast,
)
from .archive import storable
from .dataset import (
    dataset_content,
    index_content,
    labels_content,
    objective_content,
    read_dataset,
    read_index,
    read_labels_content,
    read_objective,
)
from .schema_inference import (
    Content,
    debiaser_content,
    inference_content,
    read_debiaser,
    read_inference,
    read_scores,
    read_table,
    scores_content,
    table_content,
    tag_of,
)

_RELATIONSHIPS = {
    "constant": Relationship.CONSTANT,
    "copy": Relationship.COPY,
    "combination": Relationship.COMBINATION,
    "absorbed": Relationship.ABSORBED,
    "intercept": Relationship.INTERCEPT,
}
_TOPICS = {"data": Topic.DATA, "fit": Topic.FIT, "note": Topic.NOTE}
_SOURCES = {
    "nodewise": DirectionSource.NODEWISE,
    "least-squares": DirectionSource.LEAST_SQUARES,
    "javanmard-montanari": DirectionSource.JAVANMARD_MONTANARI,
    "user": DirectionSource.USER,
}


def model_content(spec: Specification) -> Content:
    """A model before it is fitted."""
    return {
        "kind": spec.kind,
        "data": dataset_content(spec.dataset),
        "objective": objective_content(spec.objective),
        "unpenalized": spec.unpenalized,
    }


def read_model(content: Content) -> Specification:
    """The inverse of :func:`model_content`."""
    return Specification(
        kind=content["kind"],
        dataset=read_dataset(content["data"]),
        objective=read_objective(content["objective"]),
        unpenalized=content["unpenalized"],
    )


def shared_content(spec: Specification, inferred: Inferred) -> Content:
    """What the files of regressions and of average effects hold alike."""
    return {
        "model": model_content(spec),
        "report": report_content(inferred.report),
        "inference": inference_content(inferred.estimates, inferred.estimator),
        "scores": inferred.by_row and scores_content(inferred.by_row),
        "rows": inferred.used,
        "grouping": inferred.grouping and _grouping(inferred.grouping),
    }


def read_shared(content: Content) -> tuple[Specification, Inferred]:
    """The inverse of :func:`shared_content`."""
    estimates, estimator = read_inference(content["inference"])
    return read_model(content["model"]), Inferred(
        report=read_report(content["report"]),
        estimates=estimates,
        estimator=estimator,
        used=content["rows"],
        grouping=content["grouping"] and _read_grouping(content["grouping"]),
        by_row=content["scores"] and read_scores(content["scores"]),
    )


def results_content(spec: Specification, fitted: FittedModel) -> Content:
    """A regression and its fit."""
    shared, lasso = shared_content(spec, fitted.inferred), fitted.lasso
    return {
        **shared,
        "report": {**shared["report"], "targeted": fitted.targeted},
        "columns": _columns(fitted.columns),
        "lasso": {
            "penalty": lasso.penalty,
            "L1_wt": lasso.l1_weight,
            "n_selected": lasso.selected,
            "converged": lasso.converged,
            "df_resid": lasso.df_resid,
            "df_model": lasso.df_model,
            "scale": lasso.scale,
            "params": lasso.params,
            "initial_params": lasso.initial_params,
            "effects": lasso.effects,
            "ancillary": lasso.ancillary,
        },
        "nodewise": nodewise_content(lasso.nodewise),
        "debiaser": debiaser_content(lasso.debiaser),
        "design": {
            "means": fitted.means,
            "spreads": fitted.spreads,
            "effective_rows": fitted.effective_rows,
        },
    }


def read_results(content: Content) -> tuple[Specification, FittedModel]:
    """The inverse of :func:`results_content`."""
    (spec, inferred), lasso, design = read_shared(content), content["lasso"], content["design"]
    return spec, FittedModel(
        inferred=inferred,
        lasso=LassoDetails(
            penalty=lasso["penalty"],
            l1_weight=lasso["L1_wt"],
            selected=lasso["n_selected"],
            converged=lasso["converged"],
            df_resid=lasso["df_resid"],
            df_model=lasso["df_model"],
            scale=lasso["scale"],
            params=lasso["params"],
            initial_params=lasso["initial_params"],
            effects=lasso["effects"],
            ancillary=lasso["ancillary"],
            nodewise=read_nodewise(content["nodewise"]),
            debiaser=read_debiaser(content["debiaser"], inferred.estimator),
        ),
        columns=_read_columns(content["columns"]),
        targeted=content["report"]["targeted"],
        means=design["means"],
        spreads=design["spreads"],
        effective_rows=design["effective_rows"],
    )


def _grouping(grouping: Grouping) -> Content:
    kernel = grouping.kernel
    return {
        "cov_type": grouping.cov_type,
        "groups": [labels_content(labels) for labels in grouping.groups],
        "time": grouping.time and labels_content(grouping.time),
        "kernel": kernel and [kernel.name, kernel.maxlags, kernel.weights],
        "use_correction": grouping.use_correction,
        "df_correction": grouping.df_correction,
    }


def _read_grouping(content: Content) -> Grouping:
    return Grouping(
        content["cov_type"],
        tuple(map(read_labels_content, content["groups"])),
        content["time"] and read_labels_content(content["time"]),
        content["kernel"] and Kernel(*content["kernel"]),
        content["use_correction"],
        content["df_correction"],
    )


def contrast_content(record: StoredContrast) -> Content:
    """A contrast."""
    return {
        "kind": record.kind,
        "names": record.names,
        "labelled": record.labelled,
        "table": table_content(record.estimates),
        "covariance_factor": record.factor,
        "imputations": record.imputations and vars(record.imputations),
        "slopes": record.slopes,
        "spreads": record.spreads,
        "nobs": record.nobs,
        "ratio": record.ratio,
        "penalized": record.penalized,
        "df_t": record.t_degrees,
        "facts": record.facts,
        "nested": record.nested,
        "at": None if record.grid is None else index_content(record.grid, "The curve"),
        "reference": record.reference if storable(record.reference) else str(record.reference),
    }


def read_contrast(content: Content) -> StoredContrast:
    """The inverse of :func:`contrast_content`."""
    return StoredContrast(
        kind=content["kind"],
        names=content["names"],
        labelled=content["labelled"],
        estimates=read_table(content["table"]),
        factor=content["covariance_factor"],
        imputations=content.get("imputations") and Imputations(**content["imputations"]),
        slopes=content.get("slopes"),
        spreads=content.get("spreads"),
        nobs=content["nobs"],
        ratio=content["ratio"],
        penalized=content["penalized"],
        t_degrees=content["df_t"],
        facts=content["facts"],
        nested=content.get("nested", False),
        grid=content["at"] and read_index(content["at"]),
        reference=content["reference"],
    )


def nodewise_content(fits: NodewiseFits) -> Content:
    """Nodewise fits."""
    return {
        "source": tag_of(_SOURCES, fits.source),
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
        "dropped": [[j, tag_of(_RELATIONSHIPS, why.kind), why.partners] for j, why in dropped],
        "relations": [[j, list(why.weights.items())] for j, why in dropped if why.weights],
        "controls": list(columns.controls),
        "reported": columns.reported,
        "inestimable": columns.inestimable,
        "equations": columns.equations,
    }


def _read_columns(content: Content) -> ColumnMap:
    weights = dict(content.get("relations", ()))
    return ColumnMap(
        names=content["names"],
        fitted=content["fitted"],
        q=content["n_unpenalized"],
        intercept=content["intercept"],
        dropped={
            j: Redundancy(_RELATIONSHIPS[tag], rest, dict(weights.get(j, ())))
            for j, tag, rest in content["dropped"]
        },
        controls=tuple(content["controls"]),
        reported=content["reported"],
        inestimable=content["inestimable"],
        equations=content["equations"],
    )


def report_content(report: Report) -> Content:
    """How estimates were made."""
    return {
        "method": report.method,
        "covariance": [report.cov_type, report.cov_label, report.cov_kwds],
        "nobs": report.nobs,
        "df_t": report.t_degrees,
        "nested": report.nested,
        "rows_left_out": report.left_out,
        "diagnostics": [[tag_of(_TOPICS, each.kind), each.text] for each in report.diagnostics],
    }


def read_report(content: Content) -> Report:
    """The inverse of :func:`report_content`."""
    cov_type, label, keywords = content["covariance"]
    return Report(
        method=content["method"],
        cov_type=cov_type,
        cov_label=label,
        cov_kwds=keywords,
        nobs=content["nobs"],
        t_degrees=content["df_t"],
        nested=content.get("nested", False),
        left_out=content["rows_left_out"],
        diagnostics=[Diagnostic(_TOPICS[tag], text) for tag, text in content["diagnostics"]],
    )
