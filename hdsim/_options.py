"""The options of ``fit``, checked in one place before any work is done."""

from __future__ import annotations

import sys
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ._core.parallel import Runner
from ._core.plan import Method, Program, Tuning
from ._messages import flag, is_number, nearest, one_of, whole_number
from ._precision import Precision

_COV_KEYS = {"nonrobust": None, "HC0": None, "HC1": None, "cluster": "groups", "HAC": "maxlags"}
# statsmodels' further keywords, with the value that says the same as what is done here.
_HARMLESS: dict[str, dict[str, object]] = {
    "cluster": {"use_correction": True},
    "HAC": {"use_correction": False, "kernel": "bartlett"},
}
# Fewer draws than this cannot give a p-value of 0.05.
_FEWEST_DRAWS = 19


@dataclass(frozen=True)
class Options:
    """See :meth:`hdsim.DebiasedLassoModel.fit`."""

    targets: Any
    method: Method
    penalty: Tuning | float
    l1_weight: float
    precision: Program | Precision | pd.DataFrame | np.ndarray
    nodewise_penalty: Tuning | float
    cov_type: str
    cov_kwds: dict[str, Any]
    use_t: bool | None
    n_boot: int
    seed: int
    runner: Runner


def checked_options(
    *,
    targets: Any = None,
    method: str = "calibrated",
    penalty: str | float = "auto",
    L1_wt: float = 1.0,
    precision: Any = "nodewise",
    nodewise_penalty: str | float = "auto",
    cov_type: str = "nonrobust",
    cov_kwds: Mapping[str, Any] | None = None,
    use_t: bool | None = None,
    n_boot: int = 1999,
    rng: Any = 0,
    n_jobs: int = -1,
    progress: bool | str = "auto",
    **unknown: Any,
) -> Options:
    """Check each option, and those that cannot go together."""
    for name in unknown:
        known = [key for key in checked_options.__annotations__ if key not in ("unknown", "return")]
        raise TypeError(f"{name!r} is not an option of fit().{nearest(name, known)}")
    if not is_number(L1_wt) or not 0 < L1_wt <= 1:
        raise ValueError(
            f"L1_wt must be above 0 and at most 1, not {L1_wt!r}: the method needs a sparse fit."
        )
    nodewise = _penalty(nodewise_penalty, "nodewise_penalty", ("auto", "cv"))
    source = _precision(precision)
    if not isinstance(source, Program) and nodewise is not Tuning.AUTO:
        raise ValueError(
            "nodewise_penalty cannot be set beside a ready-made precision, which is used as it is. "
            "Leave one of them out."
        )
    if source is Program.JAVANMARD_MONTANARI and nodewise is Tuning.CV:
        raise ValueError(
            "precision='javanmard-montanari' has no cross-validation. Leave nodewise_penalty at "
            "'auto', or give the bound as a number."
        )
    if source is Program.JAVANMARD_MONTANARI and isinstance(nodewise, float) and nodewise >= 1:
        raise ValueError("nodewise_penalty, as Javanmard and Montanari's bound, must be below 1.")
    spelt = {name.lower(): name for name in _COV_KEYS}.get(str(cov_type).lower(), cov_type)
    cov_type = one_of(spelt, "cov_type", list(_COV_KEYS))
    return Options(
        targets,
        Method(one_of(method, "method", [kind.value for kind in Method])),
        _penalty(penalty, "penalty", ("auto", "scaled", "cv")),
        float(L1_wt),
        source,
        nodewise,
        cov_type,
        _cov_kwds(cov_type, cov_kwds),
        None if use_t is None else flag(use_t, "use_t"),
        whole_number(n_boot, "n_boot", _FEWEST_DRAWS),
        seed_of(rng),
        runner_of(n_jobs, progress),
    )


def _penalty(value: Any, name: str, rules: tuple[str, ...]) -> Tuning | float:
    if is_number(value) and value >= 0:
        return float(value)
    return Tuning(one_of(value, name, rules, also="a number that is not negative"))


def _precision(value: Any) -> Program | Precision | pd.DataFrame | np.ndarray:
    if isinstance(value, Precision | pd.DataFrame):
        return value
    matrix = value.toarray() if hasattr(value, "toarray") else value
    if isinstance(matrix, np.ndarray | list):
        return np.asarray(matrix)
    also = "a p x p matrix, or res.precision from an earlier fit"
    return Program(one_of(value, "precision", [kind.value for kind in Program], also))


def _cov_kwds(cov_type: str, given: Mapping[str, Any] | None) -> dict[str, Any]:
    if given is not None and not isinstance(given, Mapping):
        raise TypeError("cov_kwds must be a dict, such as {'groups': firm} or {'maxlags': 4}.")
    given, needed = dict(given or {}), _COV_KEYS[cov_type]
    for key, value in given.items():
        harmless = _HARMLESS.get(cov_type, {})
        if key != needed and not (key in harmless and value == harmless[key]):
            owner = next((name for name, wanted in _COV_KEYS.items() if wanted == key), None)
            remedy = f"It belongs to cov_type={owner!r}." if owner else "Leave it out."
            takes = f"only {needed!r}" if needed else "none"
            raise ValueError(
                f"cov_kwds holds {key!r}, but cov_type={cov_type!r} takes {takes}. {remedy}"
            )
    if needed and given.get(needed) is None:
        raise ValueError(f"cov_type={cov_type!r} needs cov_kwds={{{needed!r}: ...}}.")
    if needed == "maxlags":
        given[needed] = whole_number(given[needed], "cov_kwds['maxlags']", 0)
    return given


def seed_of(rng: Any) -> int:
    """One seed for all of a fit's draws, unrelated to what ``rng`` gives when used directly."""
    try:
        if isinstance(rng, np.random.RandomState):
            return int(rng.randint(2**31 - 1))
        return int(np.random.default_rng(rng).integers(2**63 - 1))
    except (TypeError, ValueError):
        raise TypeError(
            f"rng must be a whole number that is not negative, or a numpy Generator, not {rng!r}."
        ) from None


def runner_of(n_jobs: Any, progress: Any) -> Runner:
    """Where work runs, and whether a bar shows it."""
    if not is_number(n_jobs) or n_jobs != int(n_jobs) or n_jobs == 0:
        raise ValueError(
            f"n_jobs must be a number of workers, or -1 for all cores, not {n_jobs!r}."
        )
    if isinstance(progress, bool):
        return Runner(int(n_jobs), progress, delay=0.0)
    one_of(progress, "progress", ["auto"], also="True or False")
    terminal = getattr(sys.stderr, "isatty", bool)()
    return Runner(int(n_jobs), terminal or "ipykernel" in sys.modules)
