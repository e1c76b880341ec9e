"""The options of ``fit``, checked in one place before any work is done."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ..._core.directions.rules import (
    CrossValidatedNodewise,
    DirectionRule,
    FixedNodewise,
    JavanmardMontanari,
)
from ..._core.lasso.penalty import CrossValidatedPenalty, FixedPenalty, ScaledPenalty
from ..._core.method.method import Calibrated, Empirical, MethodFamily, Multiplier, Tuning
from ..._core.method.post_selection import DoubleSelection
from ..._core.solver.parallel import Runner
from ..._data.dataset import Dataset
from ..._data.records import NodewiseFits
from ..._messages import flag, is_number, one_of, seed_of, whole_number
from ..._results.interface.precision import Precision
from ..._results.interface.runner import runner_of
from .dependence import COVARIANCE_TYPES, Dependence, checked_keywords, dependence_of
from .keywords import unknown_keyword

METHODS: dict[str, MethodFamily] = {
    method.name: method for method in (Calibrated(), Multiplier(), Empirical())
}
_PENALTIES = {"auto": None, "scaled": ScaledPenalty(), "cv": CrossValidatedPenalty()}
_PROGRAMS = ("nodewise", "javanmard-montanari")
_SYNONYMS = {"nw-panel": "hac-panel", "nw-groupsum": "hac-groupsum"}  # statsmodels' own
_OTHER_PACKAGES = {
    **dict.fromkeys(["robust", "hetero", "heteroskedastic", "white", "sandwich", "hc"], "HC1"),
    **dict.fromkeys(["clustered", "crv1"], "cluster"),
    **dict.fromkeys(["iid", "unadjusted", "homoskedastic"], "nonrobust"),
    **dict.fromkeys(["kernel", "nw", "newey-west"], "HAC"),
    **dict.fromkeys(["dk", "driscoll-kraay"], "hac-groupsum"),
}
# Fewer draws than this cannot give a p-value of 0.05.
_FEWEST_DRAWS = 19


@dataclass(frozen=True, kw_only=True)
class Options:
    """See :meth:`hdsim.DebiasedLassoModel.fit`, whose signature holds the defaults."""

    targets: Any
    method: MethodFamily
    tuning: Tuning
    ready_made: NodewiseFits | pd.DataFrame | np.ndarray | None  # a precision that was handed in
    cov_type: str
    cov_kwds: dict[str, Any]
    use_t: bool | None
    runner: Runner
    estimator: str = "auto"  # of a model that has several

    def dependence(self, dataset: Dataset) -> Dependence:
        """The covariance on this data set."""
        return dependence_of(dataset, self.cov_type, self.cov_kwds)

    def seeded(self, seed: int) -> Options:
        """These options with another seed for the draws."""
        return replace(self, tuning=replace(self.tuning, seed=seed))


def always_robust(cov_type: Any) -> Any:
    """The ``cov_type`` of a model that has no variance of its own to rely on."""
    return "HC1" if str(cov_type).lower() == "nonrobust" else cov_type


def checked_options(
    given: Mapping[str, Any], defaults: Mapping[str, Any], linear: bool = False
) -> Options:
    """Check each option, and those that cannot go together. A ``linear`` model has more methods."""
    for name in given.keys() - defaults.keys():
        raise unknown_keyword(name, "fit", list(defaults))
    given = {**defaults, **given}
    l1_weight, use_t = given["L1_wt"], given["use_t"]
    if not is_number(l1_weight) or not 0 < l1_weight <= 1:
        raise ValueError(
            f"L1_wt must be above 0 and at most 1, not {l1_weight!r}: the method needs a sparse "
            "fit."
        )
    nodewise = _penalty(given["nodewise_penalty"], "nodewise_penalty", ("auto", "cv"))
    ready_made = _ready_made(given["precision"])
    if ready_made is not None and nodewise != "auto":
        raise ValueError(
            "nodewise_penalty cannot be set beside a ready-made precision, which is used as it is. "
            "Leave one of them out."
        )
    spelt = {name.lower(): name for name in COVARIANCE_TYPES} | _SYNONYMS
    cov_type = spelt.get(str(given["cov_type"]).lower(), given["cov_type"])
    if meant := _OTHER_PACKAGES.get(str(cov_type).lower()):
        raise ValueError(
            f"cov_type={cov_type!r} is another package's name. Write {meant!r} for it."
        )
    cov_type = one_of(cov_type, "cov_type", list(COVARIANCE_TYPES))
    penalty = _penalty(given["penalty"], "penalty", tuple(_PENALTIES))
    return Options(
        targets=given["targets"],
        method=_method(given, defaults, linear),
        tuning=Tuning(
            penalty=_PENALTIES[penalty] if isinstance(penalty, str) else FixedPenalty(penalty),
            l1_weight=float(l1_weight),
            directions=None if ready_made is not None else _rule(given["precision"], nodewise),
            n_boot=whole_number(given["n_boot"], "n_boot", _FEWEST_DRAWS),
            seed=seed_of(given["rng"]),
        ),
        ready_made=ready_made,
        cov_type=cov_type,
        cov_kwds=checked_keywords(cov_type, given["cov_kwds"]),
        use_t=None if use_t is None else flag(use_t, "use_t"),
        runner=runner_of(given["n_jobs"], given["progress"]),
    )


def _method(given: Mapping[str, Any], defaults: Mapping[str, Any], linear: bool) -> MethodFamily:
    selecting = DoubleSelection()
    name = one_of(given["method"], "method", [*METHODS, selecting.name])
    if name in METHODS:
        return METHODS[name]
    if not linear:
        raise ValueError(
            f"method={name!r} is for a linear DebiasedLassoModel. Leave it out: the default also "
            "adjusts in full for the controls that clearly predict a treatment."
        )
    if given["targets"] is None:
        raise ValueError(
            f"method={name!r} selects the controls of some targets. Name those, as in targets='d'."
        )
    for key in ("penalty", "L1_wt", "precision", "nodewise_penalty"):
        if not np.isscalar(given[key]) or given[key] != defaults[key]:
            raise ValueError(f"method={name!r} has its own penalties. Leave out {key}.")
    return selecting


def _penalty(value: Any, name: str, rules: tuple[str, ...]) -> str | float:
    if is_number(value) and value >= 0:
        return float(value)
    return one_of(value, name, rules, also="a number that is not negative")


def _ready_made(value: Any) -> NodewiseFits | pd.DataFrame | np.ndarray | None:
    if isinstance(value, Precision):
        return value._fits
    if isinstance(value, pd.DataFrame):
        return value
    matrix = value.toarray() if hasattr(value, "toarray") else value
    if isinstance(matrix, np.ndarray | list):
        return np.asarray(matrix)
    one_of(value, "precision", _PROGRAMS, "a p x p matrix, or res.precision from an earlier fit")
    return None


def _rule(program: str, penalty: str | float) -> DirectionRule | None:
    if program == "nodewise":
        if isinstance(penalty, float):
            return FixedNodewise(penalty)
        return CrossValidatedNodewise() if penalty == "cv" else None
    if penalty == "cv":
        raise ValueError(
            "precision='javanmard-montanari' has no cross-validation. Leave nodewise_penalty at "
            "'auto', or give the bound as a number."
        )
    if isinstance(penalty, float) and penalty >= 1:
        raise ValueError("nodewise_penalty, as Javanmard and Montanari's bound, must be below 1.")
    return JavanmardMontanari(penalty if isinstance(penalty, float) else None)
