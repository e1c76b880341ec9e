"""The content of a file of format 2 or 3, rewritten as that of format 4.

Format 2 is format 3 without the keys that are read by ``get``.
"""

from __future__ import annotations

from typing import Any, TypeAlias

import numpy as np
from scipy import sparse

from ..._core.arrays import Matrix, squared_norms
from ..._core.inference.scores import RowScores

Content: TypeAlias = dict[str, Any]


class Format3Scores(RowScores):
    """Scores as format 3 has them: its joint families take all correlations from a sandwich."""

    def aligned(self, summed: Matrix, factor: Matrix) -> tuple[Matrix, Matrix]:
        lengths = np.maximum(squared_norms(summed), np.finfo(float).tiny)
        return summed * np.sqrt(squared_norms(factor) / lengths)[:, None], factor[:, :0]


def upgraded_results(content: Content) -> Content:
    """A file of results."""
    report, lasso, design = content["report"], content["lasso"], content["design"]
    columns = _columns(content["columns"])
    inference = _inference(content["inference"])
    rows = report["nobs"] * columns["equations"]
    m = min(report["df_resid"] + report["n_selected"], rows - columns["n_unpenalized"])
    initial, correction = content.get("initial_params"), inference.get("correction")
    return {
        "model": content["model"],
        "report": report,
        "columns": columns,
        "inference": inference,
        "nodewise": upgraded_nodewise(content["nodewise"]),
        "lasso": {
            **{key: report[key] for key in ("penalty", "L1_wt", "n_selected", "converged")},
            "df_resid": report["df_resid"],
            "df_model": report["nobs"] - report["df_resid"] - (columns["intercept"] is not None),
            "scale": report["scale"],
            "params": lasso["params"],
            "initial_params": lasso["params"] if initial is None else initial,
            "effects": content.get("effects", ()),
            "ancillary": content.get("ancillary", {}),
        },
        "debiaser": {
            "mixing": design["mixing"],
            "nobs": rows,
            "df": m,
            "correction": correction and {"hindsight": 0.0, **correction},
            "search": ["descent", {"m": m}] if report["penalty"] else ["least-squares", {}],
        },
        "rows": lasso["rows"],
        "scores": content.get("influence") and _scores(*content["influence"]),
        "grouping": content.get("grouping"),
        "design": {"spreads": None, **design},
    }


def upgraded_nodewise(content: Content) -> Content:
    """A file of nodewise fits, or that part of a file of results."""
    return {**content, "columns": _columns(content["columns"])}


def _columns(content: Content) -> Content:
    inestimable = content.get("unseen", np.zeros(0, dtype=np.int64))
    return {**content, "inestimable": inestimable, "equations": content.get("layers", 1)}


def _inference(content: Content) -> Content:
    if content["kind"] != "linear":
        return content
    theta = content["theta"]
    last = np.arange(theta.shape[0]) >= len(content["params"])
    if small := content["bootstrap"]["small_sample"]:
        small = {
            **small,
            "copies": small["repeats"] if small["units"] is None else None,
            "axes": np.ones((1, 1)),  # all the rows of a unit shared one shock
            "row_variances": np.array([small["row_variance"]]),
            "unit_variances": np.array([small["unit_variance"]]),
        }
    return {
        **content,
        "bootstrap": {**content["bootstrap"], "small_sample": small},
        "inestimable_params": content.get("unseen_params", np.zeros(0)),
        "inestimable_theta": sparse.csr_array(sparse.diags(1.0 * last, format="csr") @ theta),
    }


def _scores(basis: Matrix, residuals: Matrix, order: Matrix) -> Content:
    """These scores were centred without regard to frequencies."""
    return {
        "kind": "format-3",
        "basis": basis,
        "residuals": residuals,
        "frequencies": np.ones(len(residuals)),
        "exact": None,
        "order": order,
    }
