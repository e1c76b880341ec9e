"""Coverage, width, error and power over repeated outcomes on one design."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from .._core.arrays import Matrix, Vector, blocks
from .._core.errors import Topic
from .._core.inference.simultaneous import Hypotheses, Side
from .._core.solver.parallel import Runner
from .._data.tables import as_matrix
from .._messages import flag, level, listed, seed_of, warn, whole_number
from .._models.public.debiased_lasso import DebiasedLassoModel
from .._models.public.quantile import DebiasedQuantReg
from .._models.public.regression import configured, named_fit
from .._results.estimates.fit import NamedFit
from .._results.interface.runner import runner_of
from ._data import coefficients, make_outcome
from ._models import OutcomeModel

# Runs to a block of work.
_BLOCK = 10
# Fewer runs than this end sooner on threads than worker processes take to start.
_WORTH_PROCESSES = 150


@dataclass(frozen=True, kw_only=True)
class _Study:
    exog: Any
    params: Matrix
    outcome: dict[str, Any]  # the keywords of make_outcome
    model: dict[str, Any]
    other: OutcomeModel | None
    options: dict[str, Any]
    changes: dict[str, Any]  # to those options once they are checked
    alpha: float

    @property
    def truth(self) -> Vector:
        return self.params.ravel()

    def fit(self, seed: np.random.SeedSequence) -> NamedFit:
        rng = np.random.default_rng(seed)
        y = make_outcome(self.exog, self.params, rng=rng, **self.outcome)
        if self.other is None:
            model = DebiasedLassoModel(y, self.exog, **self.model)
        else:
            model = self.other.built(y, self.exog, self.model)
        model, options = configured(model, self.options)
        fit = named_fit(model, replace(options.seeded(seed_of(rng)), **self.changes))
        columns = fit.fitted.columns
        if len(columns.names) != len(self.truth):
            raise ValueError(
                "A class did not occur in one of the runs. Use more rows, or other params."
            )
        lost = [columns.names[j] for j in columns.dropped if self.truth[j]]
        if lost:
            raise ValueError(
                f"params gives an effect to {listed(lost)}, which other columns determine and the "
                "fit drops. Put the effect on the columns that are kept."
            )
        return fit


def _measured(fit: NamedFit, truth: Vector, alpha: float) -> tuple[dict[str, float], pd.DataFrame]:
    """One run's figures, over all and for each coefficient."""
    table, fitted = fit.table, fit.fitted
    estimates, everything = table.estimates, table.members(None)
    truth, alpha = truth[fitted.columns.reported], table.resolvable(alpha)
    active = everything[truth[everything] != 0]
    inactive = everything[truth[everything] == 0]

    def limits(hypotheses: Hypotheses) -> Any:
        return hypotheses.limits(hypotheses.critical_value(hypotheses.maxima(), alpha))

    def covers(hypotheses: Hypotheses) -> bool:
        (lower, upper), values = limits(hypotheses).T, truth[hypotheses.members]
        return bool(np.all((lower <= values) & (values <= upper)))

    whole = estimates.hypotheses(everything)
    pointwise = estimates.pointwise().pointwise_limits(alpha)
    covered = (pointwise[:, 0] <= truth) & (truth <= pointwise[:, 1])
    rejected = np.zeros(len(truth), dtype=bool)
    rejected[everything] = whole.adjusted_pvalues(whole.statistics(0.0)) <= alpha
    widths = np.diff(limits(whole))[:, 0]
    figures: dict[str, float] = {"coverage": covers(whole)}
    if len(active):
        chosen = estimates.hypotheses(active)
        figures["coverage_active"] = covers(chosen)
        figures["coverage_active_larger"] = covers(replace(chosen, side=Side.LARGER))
        figures["coverage_active_smaller"] = covers(replace(chosen, side=Side.SMALLER))
        figures["coverage_active_unstudentized"] = covers(replace(chosen, raw_unit=1.0))
        figures["coverage_active_pointwise"] = covered[active].mean()
        figures["power"] = rejected[active].mean()
    if len(inactive):
        figures["coverage_inactive"] = covers(estimates.hypotheses(inactive))
        figures["fwer"] = rejected[inactive].any()
    figures["width"] = widths.mean()
    figures["warned"] = bool(fitted.inferred.report.texts(Topic.FIT))
    each = {
        "coverage_pointwise": covered[everything],
        "rejected": rejected[everything],
        "width": widths,
    }
    return figures, pd.DataFrame(each, index=table.labels[everything], dtype=float)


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
    model: type | None = None,
    model_options: Mapping[str, Any] | None = None,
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
    family, errors, scale, groups, group_share, autocorrelation, offset, exposure, model
        How outcomes are drawn: see :func:`make_outcome`. Under ``cov_type="cluster"`` the fit
        clusters by ``groups`` unless ``cov_kwds`` says otherwise.
    model_options : dict, optional
        Those of a ``model`` such as ``DebiasedPHReg``, which then draws and fits the outcomes.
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
        the rest; the active set also has one-sided, unstudentized and pointwise rows. ``fwer`` and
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
    runs = whole_number(n_runs, "n_runs", 2)
    alpha = level(alpha)
    runner = runner_of(n_jobs, progress)
    by_coefficient = flag(by_coefficient, "by_coefficient")
    if fit_options.get("cov_type") == "cluster" and groups is not None:
        fit_options.setdefault("cov_kwds", {"groups": groups})
    shared = {"offset": offset, "exposure": exposure, "family": family}
    dependence = {"groups": groups, "group_share": group_share, "autocorrelation": autocorrelation}
    other = None if model is None and not model_options else OutcomeModel.of(model, model_options)
    if other is not None and model is DebiasedQuantReg:
        other = OutcomeModel.of(model, {"q": fit_options.setdefault("q", other.q)})
        model_options = {"q": other.q}
    keywords = {**shared, "loss": loss, "unpenalized": unpenalized}
    study = _Study(
        exog=exog,
        params=coefficients(params, matrix.shape[1], names),
        outcome={
            **shared,
            **dependence,
            "errors": errors,
            "scale": scale,
            "model": model,
            "model_options": model_options,
        },
        model={name: value for name, value in keywords.items() if value is not None},
        other=other,
        options={"n_boot": n_boot, "n_jobs": n_jobs, "progress": progress, **fit_options},
        changes={},
        alpha=alpha,
    )
    seeds = np.random.SeedSequence(seed_of(rng)).spawn(runs)
    first = study.fit(seeds[0]).fitted
    changes = dict[str, Any](runner=Runner())
    for note in first.inferred.report.texts(Topic.DATA):
        warn(note)
    if first.lasso.nodewise.reusable and isinstance(fit_options.get("precision", ""), str):
        changes["ready_made"] = first.lasso.nodewise
    runner = replace(runner, prefer="processes" if runs >= _WORTH_PROCESSES else "threads")
    work = [seeds[block] for block in blocks(runs, _BLOCK)]
    parts = runner.map(_block, replace(study, changes=changes), work, "Simulation")
    if by_coefficient:
        by_name = pd.concat([each for part in parts for _, each in part]).groupby(
            level=0, sort=False
        )
        return by_name.mean().join(by_name.sem().add_suffix("_mc_error"))
    table = pd.DataFrame([figures for part in parts for figures, _ in part], dtype=float)
    return pd.DataFrame({"estimate": table.mean(), "mc_error": table.sem()})
