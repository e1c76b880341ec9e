"""The part of a file that questions are answered from. Each ``kind`` is a tag of the format."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any, TypeAlias

import numpy as np

from .._core.covariances.small_sample import SmallSample
from .._core.covariances.variance import Explicit, Spherical, SummedScores, Variance
from .._core.directions.combinations import BoundedSearch, LeastSquaresSearch, Search
from .._core.inference.bootstrap import Bootstrap
from .._core.inference.curves import Curves
from .._core.inference.estimates import Estimates
from .._core.inference.estimator import Estimator, LinearEstimator
from .._core.inference.scores import LinearEstimates, RowScores
from .._core.inference.second_variance import SecondVariance
from .._core.method.correction import Averaging, Correction, OneStep
from .._core.method.debiaser import Debiaser, WorkingOutcome
from .._data.records import OrderedScores
from .legacy.descent import DescentSearch
from .legacy.format1_rules import Format1Estimator
from .legacy.format3 import Format3Scores

Content: TypeAlias = dict[str, Any]

_SCORES = {"products": RowScores, "format-3": Format3Scores}
_SEARCHES: dict[str, type[Search]] = {
    "least-squares": LeastSquaresSearch,
    "bounded": BoundedSearch,
    "descent": DescentSearch,
}


def table_content(estimates: Estimates) -> Content:
    """Estimates, standard errors and draws as they are."""
    return {
        "df": estimates.df,
        "params": estimates.values,
        "bse": estimates.errors,
        "draws": estimates.draws[:],
        "bias": estimates.bias,
        "effective_units": estimates.sizes,
        "stretches": estimates.stretches,
        "row_df": estimates.row_df,
    }


def read_table(content: Content) -> Estimates:
    """The inverse of :func:`table_content`."""
    return Estimates(
        values=content["params"],
        errors=content["bse"],
        draws=content["draws"],
        bias=content["bias"],
        sizes=content["effective_units"],
        df=content["df"],
        stretches=content.get("stretches"),
        row_df=content.get("row_df"),
    )


def inference_content(estimates: Estimates, estimator: Estimator) -> Content:
    """The table, and what gives new contrasts."""
    if isinstance(estimator, Format1Estimator):
        return {
            "kind": "format-1",
            "df": estimates.df,
            "estimator": estimator.stored,
            "loadings": estimator.loadings,
            "theta": estimator.theta,
            "units": estimator.floors,
        }
    assert isinstance(estimator, LinearEstimator)
    linear, curves = estimator.linear, estimator.linear.curves
    return {
        "kind": "linear",
        **table_content(estimates),
        "inestimable_params": linear.values[len(estimates.values) :],
        "inestimable_theta": linear.inestimable,
        "theta": linear.theta,
        "deviations": linear.deviations,
        "floors": linear.floors,
        "curves": curves and [curves.stretches, curves.parts, curves.shifts],
        "bootstrap": _bootstrap(estimator.bootstrap),
    }


def read_inference(content: Content) -> tuple[Estimates, Estimator]:
    """The inverse of :func:`inference_content`."""
    return {"format-1": _read_format_1, "linear": _read_linear}[content["kind"]](content)


def _read_format_1(content: Content) -> tuple[Estimates, Estimator]:
    estimator = Format1Estimator(
        stored=content["estimator"],
        loadings=content["loadings"],
        theta=content["theta"],
        floors=content["units"],
    )
    return estimator.table(content["df"]), estimator


def _read_linear(content: Content) -> tuple[Estimates, Estimator]:
    linear = LinearEstimates(
        np.concatenate([content["params"], content["inestimable_params"]]),
        content["theta"],
        content["deviations"],
        content["floors"],
        content["inestimable_theta"],
        Curves(*content["curves"]) if content.get("curves") else None,
    )
    return read_table(content), LinearEstimator(linear, _read_bootstrap(content["bootstrap"]))


def tag_of(tags: Mapping[str, object], value: object) -> str:
    """The tag under which a value is stored."""
    return next(tag for tag, known in tags.items() if known is value)


def scores_content(by_row: OrderedScores) -> Content:
    """The factors of the rows' scores."""
    scores = by_row.scores
    return {
        "kind": tag_of(_SCORES, type(scores)),
        "basis": scores.basis,
        "residuals": scores.residuals,
        "frequencies": scores.frequencies,
        "exact": scores.exact,
        "order": by_row.order,
    }


def read_scores(content: Content) -> OrderedScores:
    """The inverse of :func:`scores_content`."""
    factors = {key: content[key] for key in ("basis", "residuals", "frequencies", "exact")}
    return OrderedScores(_SCORES[content["kind"]](**factors), content["order"])


def debiaser_content(debiaser: Debiaser) -> Content:
    """What de-sparsifies further combinations. Its basis is stored with the noise."""
    return {
        "mixing": debiaser.mixing,
        "nobs": debiaser.nobs,
        "df": debiaser.m,
        "correction": _correction(debiaser.correction),
        "search": [tag_of(_SEARCHES, type(debiaser.search)), vars(debiaser.search)],
        "outcome": debiaser.outcome and _working_outcome(debiaser.outcome),
    }


def read_debiaser(content: Content, estimator: Estimator) -> Debiaser:
    """The inverse of :func:`debiaser_content`."""
    tag, settings = content["search"]
    search = _SEARCHES[tag](**settings)
    if isinstance(estimator, Format1Estimator):
        return estimator.debiaser(content["mixing"], content["df"], search)
    assert isinstance(estimator, LinearEstimator)
    return Debiaser(
        basis=np.asarray(estimator.bootstrap.basis),
        mixing=content["mixing"],
        nobs=content["nobs"],
        m=content["df"],
        correction=_read_correction(content["correction"]),
        search=search,
        outcome=content.get("outcome") and _read_working_outcome(content["outcome"]),
    )


def _working_outcome(outcome: WorkingOutcome) -> Content:
    return {"kind": "balancing", **vars(outcome)}


def _read_working_outcome(content: Content) -> WorkingOutcome:
    fields = {key: value for key, value in content.items() if key != "kind"}
    return {"balancing": WorkingOutcome}[content["kind"]](**fields)


def _correction(correction: Correction) -> Content:
    if isinstance(correction, OneStep):
        return {"kind": "one-step", "start": correction.coordinates, "scores": correction.scores}
    assert isinstance(correction, Averaging)
    return {
        "kind": "averaging",
        "supports": np.concatenate(correction.supports),
        "sizes": [len(support) for support in correction.supports],
        "moments": correction.moments,
        "centre": None if correction.centre is None else _correction(correction.centre),
        "hindsight": correction.hindsight,
    }


def _read_one_step(content: Content) -> OneStep:
    return OneStep(content["start"], content["scores"])


def _read_averaging(content: Content) -> Averaging:
    supports = np.split(content["supports"], np.cumsum(content["sizes"])[:-1])
    centre = None if content["centre"] is None else _read_one_step(content["centre"])
    return Averaging(supports, content["moments"], centre, content["hindsight"])


def _read_correction(content: Content) -> Correction:
    readers: dict[str, Callable[[Content], Correction]]
    readers = {"one-step": _read_one_step, "averaging": _read_averaging}
    return readers[content["kind"]](content)


def _bootstrap(bootstrap: Bootstrap) -> Content:
    small, second = bootstrap.small_sample, bootstrap.second_variance
    return {
        "basis": bootstrap.basis,
        "nobs": bootstrap.nobs,
        "variance": variance_content(bootstrap.variance),
        "noise": bootstrap.noise,
        "scales": bootstrap.scales,
        "mixing": bootstrap.mixing,
        "plain_sandwich": bootstrap.plain,
        "second_variance": second and {**vars(second), "along": variance_content(second.along)},
        "small_sample": small
        and {
            "kind": "working-model",
            "basis": None if small.basis is bootstrap.basis else small.basis,
            "variance": variance_content(small.variance),
            "units": small.units,
            "repeats": small.repeats,
            "copies": small.copies,
            "axes": small.axes,
            "row_variances": small.own,
            "unit_variances": small.shared,
        },
    }


def _read_bootstrap(content: Content) -> Bootstrap:
    small, second = content["small_sample"], content.get("second_variance")
    return Bootstrap(
        basis=content["basis"],
        nobs=content["nobs"],
        variance=read_variance(content["variance"]),
        noise=content["noise"],
        scales=content["scales"],
        mixing=content["mixing"],
        plain=content["plain_sandwich"],
        second_variance=second
        and SecondVariance(**{**second, "along": read_variance(second["along"])}),
        small_sample=small
        and SmallSample(
            basis=content["basis"] if small["basis"] is None else small["basis"],
            variance=read_variance(small["variance"]),
            units=small["units"],
            repeats=small["repeats"],
            copies=small["copies"],
            axes=small["axes"],
            own=small["row_variances"],
            shared=small["unit_variances"],
        ),
    )


def variance_content(variance: Variance) -> Content:
    """How scores give a variance."""
    if isinstance(variance, Spherical):
        return {"kind": "spherical", "sigma": variance.size, "rows": variance.rows}
    if isinstance(variance, Explicit):
        return {"kind": "root", "added": variance.root, "subtracted": variance.less}
    assert isinstance(variance, SummedScores)
    return {
        "kind": "summed-scores",
        "residuals": variance.residuals,
        "added": variance.windows,
        "subtracted": variance.subtracted,
        "shares": variance.shares,
        "row_scale": variance.row_scale,
    }


def read_variance(content: Content) -> Variance:
    """The inverse of :func:`variance_content`."""
    if content["kind"] == "spherical":
        return Spherical(content["sigma"], content["rows"])
    if content["kind"] == "root":
        return Explicit(content["added"], content["subtracted"])
    return SummedScores(
        residuals=content["residuals"],
        windows=content["added"],
        subtracted=content["subtracted"],
        shares=content["shares"],
        row_scale=content["row_scale"],
    )
