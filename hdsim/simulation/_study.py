"""Coverage, width, error and power over repeated outcomes on one design."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from .._core.arrays import Vector, blocks
from .._core.parallel import Runner, serial_blas
from .._core.plan import Program
from .._core.simultaneous import Family, Side
from .._data.tables import as_matrix
from .._families import objective_of
from .._fitting import fitted_record
from .._messages import flag, level, listed, warn, whole_number
from .._model import DebiasedLassoModel
from .._options import Options, checked_options, runner_of, seed_of
from .._results.results import DebiasedLassoResults
from ._data import coefficients, make_outcome

# Runs to a block of work.
_BLOCK = 10
# Fewer runs than this end sooner on threads than worker processes take to start.
_WORTH_PROCESSES = 150


@dataclass(frozen=True)
class _Study:
    exog: Any
    truth: Vector
    outcome: dict[str, Any]  # the keywords of make_outcome
    model: dict[str, Any]
    options: Options
    alpha: float

    def fit(self, seed: np.random.SeedSequence) -> DebiasedLassoResults:
        rng = np.random.default_rng(seed)
        y = make_outcome(self.exog, self.truth, rng=rng, **self.outcome)
        model = DebiasedLassoModel(y, self.exog, **self.model)
        options = replace(self.options, seed=seed_of(rng))
        record = fitted_record(model._inputs, model._core_loss(), model._unpenalized, options)
        lost = [model._inputs.names[j] for j in record.precision._dropped if self.truth[j]]
        if lost:
            raise ValueError(
                f"params gives an effect to {listed(lost)}, which other columns determine and the "
                "fit drops. Put the effect on the columns that are kept."
            )
        return DebiasedLassoResults(model, record, options.runner)


def _measured(
    results: DebiasedLassoResults, truth: Vector, alpha: float
) -> tuple[dict[str, float], pd.DataFrame]:
    """One run's figures, over all and for each coefficient."""
    estimates, everything = results._estimates, results._members(None)
    truth, alpha = truth[results._record.reported], results._resolvable(alpha)
    active, inactive = everything[truth[everything] != 0], everything[truth[everything] == 0]

    def limits(family: Family) -> Any:
        return family.limits(family.critical_value(family.maxima(), alpha))

    def covers(family: Family) -> bool:
        (lower, upper), values = limits(family).T, truth[family.members]
        return bool(np.all((lower <= values) & (values <= upper)))

    whole, pointwise = Family(estimates, everything), np.asarray(results.conf_int(alpha))
    covered = (pointwise[:, 0] <= truth) & (truth <= pointwise[:, 1])
    rejected = np.zeros(len(truth), dtype=bool)
    rejected[everything] = whole.adjusted_pvalues(whole.statistics(0.0)) <= alpha
    widths = np.diff(limits(whole))[:, 0]
    figures: dict[str, float] = {"coverage": covers(whole)}
    if len(active):
        chosen = Family(estimates, active)
        figures["coverage_active"] = covers(chosen)
        figures["coverage_active_larger"] = covers(replace(chosen, side=Side.LARGER))
        figures["coverage_active_smaller"] = covers(replace(chosen, side=Side.SMALLER))
        figures["coverage_active_unstudentized"] = covers(replace(chosen, raw_unit=1.0))
        figures["coverage_active_pointwise"] = covered[active].mean()
        figures["power"] = rejected[active].mean()
    if len(inactive):
        figures["coverage_inactive"] = covers(Family(estimates, inactive))
        figures["fwer"] = rejected[inactive].any()
    figures["width"] = widths.mean()
    figures["warned"] = bool(results._record.facts.doubts)
    each = {
        "coverage_pointwise": covered[everything],
        "rejected": rejected[everything],
        "width": widths,
    }
    return figures, pd.DataFrame(each, index=results._labels[everything], dtype=float)


def _block(
    study: _Study, seeds: list[np.random.SeedSequence]
) -> list[tuple[dict[str, float], pd.DataFrame]]:
    return [_measured(study.fit(seed), study.truth, study.alpha) for seed in seeds]


def simulate(
    exog: Any,
    params: Any,
    family: Any = None,
    *,
    n_runs: int = 200,
    alpha: float = 0.05,
    errors: str | Callable[[np.random.Generator, int], Vector] = "normal",
    scale: Any = 1.0,
    groups: Any = None,
    group_share: float = 0.5,
    autocorrelation: float = 0.0,
    offset: Any = None,
    exposure: Any = None,
    loss: Any = None,
    unpenalized: Any = None,
    by_coefficient: bool = False,
    n_boot: int = 299,
    rng: Any = 0,
    n_jobs: int = -1,
    progress: bool | str = "auto",
    **fit_options: Any,
) -> pd.DataFrame:
    """Draw outcomes on a design, fit each, and measure how the intervals and tests do.

    For a linear model the nodewise fits are done once. No result depends on ``n_jobs``.

    Parameters
    ----------
    exog : array or DataFrame
        The design, as for :class:`hdsim.DebiasedLassoModel`: add a constant for an intercept.
    params : array, Series or dict
        The true coefficients, or the non-zero ones by name.
    family, errors, scale, groups, group_share, autocorrelation, offset, exposure
        How outcomes are drawn: see :func:`make_outcome`. Under ``cov_type="cluster"`` the fit
        clusters by ``groups`` unless ``cov_kwds`` says otherwise.
    n_runs : int
        The number of outcomes.
    alpha : float
        The significance level.
    loss, unpenalized
        As for the model.
    by_coefficient : bool
        Whether to give each coefficient's pointwise coverage, rate of rejection by the step-down
        and simultaneous width, in place of the overall figures.
    n_boot, rng, n_jobs, progress, **fit_options
        As for :meth:`hdsim.DebiasedLassoModel.fit`.

    Returns
    -------
    DataFrame
        An ``estimate`` and its ``mc_error`` for each figure. ``coverage``, ``coverage_active`` and
        ``coverage_inactive`` are of simultaneous intervals for all slopes, the non-zero ones and
        the rest; the active set also has one-sided, unstudentised and pointwise rows. ``fwer`` and
        ``power`` are the step-down's, ``width`` is the mean simultaneous width, and ``warned`` is
        the share of fits that warned of being unreliable. Rows about an empty set are left out.

    Examples
    --------
    >>> from hdsim.simulation import make_design, simulate
    >>> X = make_design(80, 100, correlation=0.5, rng=0)
    >>> table = simulate(X, {"x1": 2.0, "x50": -2.0}, n_runs=20)
    >>> float(table.loc["power", "estimate"])
    1.0
    """
    matrix, names, _ = as_matrix(exog)
    runs, alpha, runner = (
        whole_number(n_runs, "n_runs", 2),
        level(alpha),
        runner_of(n_jobs, progress),
    )
    by_coefficient = flag(by_coefficient, "by_coefficient")
    if fit_options.get("cov_type") == "cluster" and groups is not None:
        fit_options.setdefault("cov_kwds", {"groups": groups})
    shared = {"offset": offset, "exposure": exposure, "family": family}
    dependence = {"groups": groups, "group_share": group_share, "autocorrelation": autocorrelation}
    study = _Study(
        exog,
        coefficients(params, matrix.shape[1], names),
        {**shared, **dependence, "errors": errors, "scale": scale},
        {**shared, "loss": loss, "unpenalized": unpenalized},
        checked_options(n_boot=n_boot, n_jobs=n_jobs, progress=progress, **fit_options),
        alpha,
    )
    seeds = np.random.SeedSequence(seed_of(rng)).spawn(runs)
    with serial_blas():
        first = study.fit(seeds[0])
    facts, options = first._record.facts, replace(study.options, runner=Runner())
    for note in facts.warnings:
        if note not in facts.doubts:
            warn(note)
    objective = objective_of(family, loss)
    if objective.is_linear and isinstance(options.precision, Program):
        options = replace(options, precision=first.precision)
    runner = replace(runner, prefer="processes" if runs >= _WORTH_PROCESSES else "threads")
    work = [seeds[block] for block in blocks(runs, _BLOCK)]
    parts = runner.map(_block, replace(study, options=options), work, "Simulation")
    if by_coefficient:
        by_name = pd.concat([each for part in parts for _, each in part]).groupby(
            level=0, sort=False
        )
        return by_name.mean().join(by_name.sem().add_suffix("_mc_error"))
    table = pd.DataFrame([figures for part in parts for figures, _ in part], dtype=float)
    return pd.DataFrame({"estimate": table.mean(), "mc_error": table.sem()})
