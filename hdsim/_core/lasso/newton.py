"""A penalized convex loss (21), by Newton steps over the one lasso solver."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Vector
from ..design.design import Design, standardized
from ..design.factor import HessianFactor
from ..errors import SeparationError
from ..problems.gaussian import Gaussian
from ..problems.problem import Likelihood, Problem
from ..sample import Sample

_MAX_STEPS = 300
_MAX_HALVINGS = 60
# A loss's scale is damped only if it still swings after this many steps, and no further than this.
_UNDAMPED_STEPS, _LEAST_STRIDE = 8, 1 / 16
# Converged when no linear predictor moves by more than this, in the loss's own unit.
_TOLERANCE = 1e-9
# ...or than the rounding of a predictor far from zero.
_EPSILONS = 4e-15
# Rounding in a sum of losses, relative to the sum of their sizes.
ROUNDING = 1e-13
# The working design is kept until some curvature has changed by this factor. Steps are then
# slightly inexact but far cheaper, and they lead to the same solution.
_STALE = 1.15
# Separation shows as predictors that keep moving, for several steps, at no gain in loss.
_DRIFT, _DRIFTING_STEPS, _NO_GAIN = 1e-3, 6, 1e-10
# A step that gains less than this share of the loss is on a flat stretch.
_FLAT = 1e-7


@dataclass(frozen=True)
class Penalty:
    """``level * (l1_weight |w b|_1 + (1 - l1_weight) |w b|^2 / (2 unit))``.

    ``weights`` (w) are the columns' scales, so that b is in the user's units. ``unit`` is the
    outcome's scale, which makes the elastic net's mix independent of how the outcome is measured.
    """

    level: float
    weights: Vector
    l1_weight: float = 1.0
    unit: float = 1.0

    @property
    def l1(self) -> float:
        """The multiple of |w b|_1."""
        return self.level * self.l1_weight

    @property
    def ridge(self) -> float:
        """The multiple of |w b|^2 / 2."""
        return self.level * (1.0 - self.l1_weight) / self.unit

    def value(self, coefficients: Vector) -> float:
        """The penalty on these penalized coefficients."""
        scaled = self.weights * coefficients
        return float(self.l1 * np.abs(scaled).sum() + 0.5 * self.ridge * scaled @ scaled)


@dataclass(frozen=True)
class PenalizedFit:
    """A minimum of mean loss plus penalty."""

    coefficients: Vector  # of Sample.columns
    eta: Vector  # the linear predictor, with the offset
    penalty: Penalty
    problem: Problem  # with its scale, where one is estimated
    converged: bool
    collapsed: bool = False  # whether the rule for its penalty went to zero, and was overruled


@dataclass
class _Scaling:
    """Iterates a loss's scale with the fit. A median can swing to and fro, so swings are damped."""

    gap: float = 0.0  # by what share the scale last missed the residuals' own
    stride: float = 1.0
    steps: int = 0

    def next(self, problem: Problem, sample: Sample, eta: Vector) -> Problem:
        rescaled, gap = problem.rescaled(sample, eta, self.stride)
        if gap * self.gap < -0.5 * self.gap**2 and self.steps > _UNDAMPED_STEPS:
            self.stride = max(self.stride / 2, _LEAST_STRIDE)
            rescaled, _ = problem.rescaled(sample, eta, self.stride)
        self.gap = gap if self.steps else 0.0
        self.steps += 1
        return rescaled


class Fitter:
    """Fits one sample at one penalty after another, each from where the last one ended."""

    def __init__(self, sample: Sample, problem: Problem, design: Design | None = None) -> None:
        """``design``, if at hand, is ``standardized(sample)``."""
        self.sample, self.problem, self._design = sample, problem, design
        coefficients = np.zeros(len(sample.columns))
        if sample.intercept:
            coefficients[0] = problem.start(sample) / sample.columns[0, 0]
        eta = sample.offset + sample.combined(coefficients)
        if sample.effects is not None:
            eta += problem.start_of_effects(sample, sample.effects)
        self._start = coefficients, eta

    def restart(self, fit: PenalizedFit) -> None:
        """Start the next fit from this one."""
        self._start = fit.coefficients, fit.eta

    def design(self, factor: HessianFactor | None = None, slack: float = 1.0) -> Design:
        """The design under this Hessian, or else the metric, to within a factor of ``slack``."""
        factor = factor or self.problem.metric(self.sample)
        if self._design is None or not factor.is_near(self._design.factor, slack):
            self._design = None  # freed first, for it may be as large as the data
            self._design = standardized(self.sample, factor)
        return self._design

    def at(self, penalty: Penalty) -> PenalizedFit:
        """The fit at this penalty."""
        minimum = self._exactly if isinstance(self.problem, Gaussian) else self._by_iteration
        coefficients, eta, converged = minimum(penalty)
        if self.sample.effects is None:  # anew, so that no rounding carries over from fit to fit
            eta = self.sample.offset + self.sample.combined(coefficients)
        self._start = coefficients, eta
        return PenalizedFit(coefficients, eta, penalty, self.problem, converged)

    def _exactly(self, penalty: Penalty) -> tuple[Vector, Vector, bool]:
        """One step solves a quadratic loss.

        Without a penalty a second recovers the digits that an ill-conditioned design loses.
        """
        coefficients, eta = self._start
        for _ in range(1 if penalty.level > 0 else 2):
            coefficients, change = self._newton_step(coefficients, eta, penalty)
            eta = eta + change
        return coefficients, eta, True

    def _by_iteration(self, penalty: Penalty) -> tuple[Vector, Vector, bool]:
        """Newton steps with a line search. The last value says whether they converged."""
        sample = self.sample
        coefficients, eta = self._start
        drifting = 0
        scaling = _Scaling()
        for _ in range(_MAX_STEPS):
            self.problem = scaling.next(self.problem, sample, eta)
            proposal, change = self._newton_step(coefficients, eta, penalty)
            unit = self.problem.unit(eta)
            movement = np.abs(change).max() / unit
            rounding = _EPSILONS * np.abs(eta).max() / unit
            if max(movement, abs(scaling.gap)) < _TOLERANCE + rounding:
                return proposal, eta + change, True
            step, gain = self._line_search(coefficients, proposal, eta, change, penalty)
            drifting = drifting + 1 if gain < _NO_GAIN and movement > _DRIFT else 0
            if isinstance(self.problem, Likelihood):
                if drifting >= _DRIFTING_STEPS:
                    runaway = self._runaway(proposal - coefficients)
                    if penalty.level == 0 or max(runaway, default=-1) < sample.q:
                        raise SeparationError(runaway, np.abs(change) > _DRIFT * unit)
            elif sample.effects is not None and gain < _FLAT:
                # Another loss can be flat in an effect, as the median of an even number of rows is.
                moved = np.abs(sample.combined(proposal - coefficients)).max()
                if moved < np.sqrt(_TOLERANCE) * unit and abs(scaling.gap) < 1e-4:
                    return coefficients, eta, True
            if step == 0:  # as near as rounding can tell
                return coefficients, eta, bool(movement < np.sqrt(_TOLERANCE))
            coefficients = (
                proposal if step == 1 else coefficients + step * (proposal - coefficients)
            )
            eta = eta + step * change
        return coefficients, eta, False

    def _newton_step(
        self, coefficients: Vector, eta: Vector, penalty: Penalty
    ) -> tuple[Vector, Vector]:
        """The minimum of the penalty plus a quadratic model of the loss, and the change in eta."""
        sample, q = self.sample, self.sample.q
        design = self.design(self.problem.newton_factor(sample, eta), _STALE)
        lasso = design.lasso
        descent = self.problem.descent(sample, design, self.problem.gradients(sample, eta))
        coordinates = design.to_basis(coefficients)
        coordinates[:q] += descent.free
        if penalty.level == 0:
            coordinates[q:] += lasso.unpenalized(descent.penalized[None])[0]
        elif sample.p:
            start = lasso.start_at(coordinates[q:], elastic=penalty.ridge > 0)
            linear = descent.penalized + lasso.linear_terms(start.combine(lasso.rows))
            weights = penalty.weights / design.scales
            found = lasso.solve(
                linear, penalty.l1, weights=weights, ridge=penalty.ridge, start=start
            )
            coordinates[q:] = found.vector(sample.p)
        proposal = design.from_basis(coordinates)
        step = proposal - coefficients
        return proposal, self.problem.predictor_change(sample, design, descent.residuals, step)

    def _line_search(
        self, current: Vector, proposal: Vector, eta: Vector, change: Vector, penalty: Penalty
    ) -> tuple[float, float]:
        """The longest halved step that does not raise the objective, and its relative gain."""
        sample, q = self.sample, self.sample.q
        losses = self.problem.losses(sample, eta) / sample.nobs
        before = losses.sum() + penalty.value(current[q:])
        cancelled = 1e-3 * sample.weights @ np.abs(sample.y * eta) / sample.nobs
        size = float(np.abs(losses).sum() + cancelled) or 1.0
        if self.problem.dispersion:  # under complete separation the loss itself vanishes
            size = max(size, 1.0 / sample.nobs)
        step = 1.0
        for _ in range(_MAX_HALVINGS):
            after = self.problem.losses_after(sample, eta, step * change).sum() / sample.nobs
            after += penalty.value(current[q:] + step * (proposal[q:] - current[q:]))
            if after <= before + ROUNDING * (size + abs(before)):
                return step, float(before - after) / size
            step /= 2
        return 0.0, 0.0

    def _runaway(self, step: Vector) -> list[int]:
        """The columns that carry a step, the intercept aside unless it is alone."""
        moving = np.flatnonzero(step)
        sizes = np.abs(step[moving]) * np.ptp(self.sample.columns[moving], axis=1)
        return [int(column) for column in moving[sizes >= 0.05 * sizes.max(initial=0.0)]]


def null_fit(sample: Sample, problem: Problem, penalty: Penalty) -> PenalizedFit:
    """The fit on the unpenalized columns alone."""
    small = Fitter(sample.only(np.arange(sample.q)), problem).at(Penalty(1.0, np.zeros(0)))
    coefficients = np.concatenate([small.coefficients, np.zeros(sample.p)])
    return replace(small, coefficients=coefficients, penalty=penalty)
