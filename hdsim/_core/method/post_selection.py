"""Least squares after double selection (Belloni, Chernozhukov and Hansen, 2014).

One lasso selects the controls that predict the outcome, and one those that predict each target.
The targets are then fitted beside all of those.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import linalg, special

from ..arrays import Indices, Vector, unit_rows
from ..covariances.covariance import Covariance
from ..covariances.independent import Heteroskedastic
from ..covariances.sandwich import Sandwich
from ..design.design import Design, standardized
from ..directions.combinations import BoundedSearch
from ..directions.cross_validation import Folds
from ..directions.nodewise import Directions, Nodewise, nodewise_directions
from ..directions.rules import DirectionRule
from ..inference.resampling import Resampling
from ..lasso.newton import Fitter, PenalizedFit, Penalty
from ..lasso.working import working_at
from ..problems.problem import Parameterization, Problem
from ..solver.parallel import Runner
from . import leverage
from .initial import InitialEstimate, InitialFit, one_step
from .method import Method, Multiplier, Tuning

# The penalty is this multiple of what the largest score exceeds with the chance 0.1 / log n.
_SLACK, _CHANCE = 1.1, 0.1
# Its loadings start from a regression on so many columns, and are renewed at most so many times.
_STARTING, _MOST_ROUNDS = 5, 15


class DoubleSelection(Multiplier):
    """For a few targets of a linear model. Its errors are robust, as in that paper."""

    name = "double-selection"

    def covariance(self, problem: Problem, asked: Covariance) -> Covariance:
        return asked if isinstance(asked, Sandwich) else Heteroskedastic(len(asked.units), 1)

    def with_lasso(self, form: Parameterization, tuning: Tuning) -> Method:
        sample, targets = form.sample, np.array(tuning.targets, dtype=np.int64)
        targets = targets[targets >= sample.intercept]
        others = np.setdiff1d(np.arange(len(sample.columns)), targets)
        design = standardized(sample.only(others), form.problem.metric(sample))
        kept = [targets[targets >= sample.q]]
        level = _SLACK * -special.ndtri(_CHANCE / np.log(design.nobs) / (2 * max(design.p, 1)))
        level /= np.sqrt(design.nobs)
        for values in (sample.y - sample.offset, *sample.columns[targets]) if design.p else ():
            y = design.projector.split(design.factor.times(values))[1]
            chosen = _selected(design, y, level, form.covariance, sample.frequencies)
            kept.append(others[design.q + chosen])
        columns = np.unique(np.concatenate(kept)) - sample.q
        return Method(
            problem=form.problem,
            unpenalized=sample.q,
            initial_fit=_Refit(columns, float(level)),
            directions=_LeastSquaresOn(columns),
            search=BoundedSearch,
            resampling=Resampling(tuning.n_boot, tuning.seed),
            normal_theory=False,
        )


def _selected(
    design: Design, y: Vector, level: float, covariance: Covariance, frequencies: Vector
) -> Indices:
    """The lasso's columns, where each one's penalty follows the spread of its own scores.

    The scores are those of least squares on the last round's columns. The first round has half the
    penalty, since its residuals are too large (Belloni, Chen, Chernozhukov and Hansen, 2012).
    """
    lasso = design.lasso
    linear = lasso.linear_terms(y[None])
    chosen = np.argsort(-np.abs(linear[0]))[: min(_STARTING, int(design.m) // 2)]
    for turn in range(_MOST_ROUNDS):
        rows = lasso.rows[chosen]
        residuals = y - linalg.lstsq(rows.T, y)[0] @ rows if len(rows) else y
        variance = covariance.variance(residuals, frequencies, 1.0, design.nobs)
        loadings = np.sqrt(variance.variances(lasso.rows)[0] / design.nobs)
        scale = np.sqrt(y @ y / design.nobs)
        weights = np.maximum(loadings / scale, np.sqrt(np.finfo(float).eps))
        found = lasso.solve(linear, level * scale / (1 if turn else 2), weights=weights)
        before, chosen = chosen, np.sort(found.active())
        if turn and np.array_equal(before, chosen):
            break
    return chosen


@dataclass(frozen=True)
class _Refit(InitialFit):
    """Least squares on the unpenalized columns and some of the others."""

    columns: Indices
    level: float  # of the penalty that selected them

    def __call__(self, fitter: Fitter, covariance: Covariance, runner: Runner) -> InitialEstimate:
        sample, design = fitter.sample, fitter.design()
        free, y = design.projector.split(design.factor.times(sample.y - sample.offset))
        rows, slopes = design.lasso.rows[self.columns], np.zeros(design.p)
        slopes[self.columns] = linalg.lstsq(rows.T, y)[0] if len(rows) else 0.0
        fit = PenalizedFit(
            coefficients=design.from_basis(np.append(free, slopes)),
            eta=sample.y - design.factor.unweighted(y - slopes[self.columns] @ rows),
            penalty=Penalty(self.level, design.scales),
            problem=fitter.problem,
            converged=True,
        )
        own_fit = partial(leverage.of_selection, design, self.columns)
        return one_step(sample, fit, working_at(fitter, fit), len(rows), own_fit)


@dataclass(frozen=True)
class _LeastSquaresOn(DirectionRule):
    """The directions of least squares on the unpenalized columns and some of the others."""

    columns: Indices

    def directions(
        self, design: Design, columns: Indices, intercept: bool, folds: Folds, runner: Runner
    ) -> Directions:
        kept = np.r_[: design.q, design.q + self.columns]
        narrow, wanted = design.only(self.columns), kept.searchsorted(columns)
        found = nodewise_directions(narrow, wanted, Nodewise(0.0), intercept, runner)
        theta = found.theta @ unit_rows(kept, design.q + design.p)
        return replace(found, columns=kept[found.columns], theta=theta, degrees=None)
