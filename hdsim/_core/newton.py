"""The first fit: a penalised convex loss (21), by Newton steps over the one lasso solver."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from .arrays import Vector
from .design import Design, Sample, standardized
from .errors import SeparationError
from .losses import Family, Gaussian, Huber, Loss

_MAX_STEPS = 300
_MAX_HALVINGS = 60
# Huber's scale is damped only if it still swings after this many steps, and no further than this.
_UNDAMPED_STEPS, _LEAST_STRIDE = 8, 1 / 16
# Converged when no linear predictor moves by more than this, in the loss's own unit.
_TOLERANCE = 1e-9
# ...or than the rounding of a predictor far from zero.
_EPSILONS = 4e-15
# Rounding in a sum of losses, relative to the sum of their sizes.
_ROUNDING = 1e-13
# The working design is kept until some curvature has changed by this factor. Steps are then
# slightly inexact but far cheaper, and they lead to the same solution.
_STALE = 1.15
# Floors on curvature, as shares of its mean. A likelihood's only keeps the weights positive.
# Another loss may be flat on many rows, which would leave Newton's step undefined.
_LIKELIHOOD_FLOOR, _LOSS_FLOOR = 1e-14, 1e-2
# Separation shows as predictors that keep moving, for several steps, at no gain in loss.
_DRIFT, _DRIFTING_STEPS, _NO_GAIN = 1e-3, 6, 1e-10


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
        """The penalty on these penalised coefficients."""
        scaled = self.weights * coefficients
        return float(self.l1 * np.abs(scaled).sum() + 0.5 * self.ridge * scaled @ scaled)


@dataclass(frozen=True)
class FirstFit:
    """A minimum of mean loss plus penalty."""

    coefficients: Vector  # of Sample.columns
    eta: Vector  # the linear predictor, with the offset
    penalty: Penalty
    loss: Loss  # with its scale, where one is estimated
    converged: bool


@dataclass
class _Scaling:
    """Iterates Huber's scale with the fit. A median can swing to and fro, so swings are damped."""

    gap: float = 0.0  # by what share the scale last missed the residuals' own
    stride: float = 1.0
    steps: int = 0

    def next(self, loss: Loss, sample: Sample, eta: Vector) -> Loss:
        if not isinstance(loss, Huber):
            return loss
        wanted = loss.rescaled(sample.y - eta, sample.frequencies).scale
        if wanted <= _TOLERANCE * np.std(sample.y):
            raise ValueError(
                "Huber's scale is zero, because the fit passes through over half of the rows: the "
                "outcome has too many ties, or the penalty is too small. Use a family that suits "
                "the outcome, or a larger penalty."
            )
        gap = 1.0 - loss.scale / wanted if self.steps else 0.0
        if gap * self.gap < -0.5 * self.gap**2 and self.steps > _UNDAMPED_STEPS:
            self.stride = max(self.stride / 2, _LEAST_STRIDE)
        self.gap, self.steps = gap, self.steps + 1
        return replace(loss, scale=wanted * (1.0 - (1.0 - self.stride) * gap))


class Fitter:
    """Fits one sample at one penalty after another, each from where the last one ended."""

    def __init__(self, sample: Sample, loss: Loss, design: Design | None = None) -> None:
        """``design``, if at hand, is ``standardized(sample)``."""
        self.sample = sample
        self._loss = loss
        self._design = design
        self._curvature = np.ones(len(sample.y))
        self._coefficients = np.zeros(len(sample.columns))
        if sample.intercept and isinstance(loss, Family):
            self._coefficients[0] = loss.start(sample.y, sample.weights, sample.offset)
        elif sample.intercept and isinstance(loss, Huber):
            self._coefficients[0] = np.median(sample.y - sample.offset)
        if sample.intercept:
            self._coefficients[0] /= sample.columns[0, 0]

    def restart(self, coefficients: Vector) -> None:
        """Start the next fit from here."""
        self._coefficients = coefficients

    def design(self, curvature: Vector, slack: float = 1.0) -> Design:
        """The design with rows weighted by this curvature, to within a factor of ``slack``."""
        ratios = curvature / self._curvature
        if self._design is None or ratios.max() > slack or ratios.min() < 1.0 / slack:
            self._design = None  # freed first, for it may be as large as the data
            self._design, self._curvature = standardized(self.sample, curvature), curvature
        return self._design

    def at(self, penalty: Penalty) -> FirstFit:
        """The fit at this penalty."""
        sample, coefficients = self.sample, self._coefficients
        eta = self._predictor(coefficients)
        # A penalised linear model takes one exact step. Least squares takes a second, which
        # recovers the digits that an ill-conditioned design loses.
        linear = isinstance(self._loss, Gaussian)
        steps = (1 if penalty.level > 0 else 2) if linear else _MAX_STEPS
        converged, drifting, scaling = linear, 0, _Scaling()
        for _ in range(steps):
            loss = self._loss = scaling.next(self._loss, sample, eta)
            proposal = self._newton_step(coefficients, eta, penalty)
            if linear:
                coefficients, eta = proposal, self._predictor(proposal)
                continue
            change = _combine(proposal - coefficients, sample)
            movement = np.abs(change).max() / self._unit(eta)
            if max(movement, abs(scaling.gap)) < _TOLERANCE + _EPSILONS * np.abs(
                eta
            ).max() / self._unit(eta):
                coefficients, eta, converged = proposal, eta + change, True
                break
            step, gain = self._line_search(coefficients, proposal, eta, change, penalty)
            drifting = drifting + 1 if gain < _NO_GAIN and movement > _DRIFT else 0
            if drifting >= _DRIFTING_STEPS and isinstance(loss, Family):
                runaway = self._runaway(proposal - coefficients)
                if penalty.level == 0 or max(runaway) < sample.q:
                    raise SeparationError(runaway)
            if step == 0:
                converged = movement < np.sqrt(_TOLERANCE)  # as near as rounding can tell
                break
            coefficients = (
                proposal if step == 1 else coefficients + step * (proposal - coefficients)
            )
            eta = eta + step * change
        self._coefficients = coefficients
        return FirstFit(coefficients, eta, penalty, self._loss, converged)

    def _predictor(self, coefficients: Vector) -> Vector:
        return self.sample.offset + _combine(coefficients, self.sample)

    def _unit(self, eta: Vector) -> float:
        """The size of a change in the linear predictor that matters."""
        if isinstance(self._loss, Family):
            return 1.0
        if isinstance(self._loss, Huber):
            return self._loss.scale
        return float(np.std(eta) + 1e-4 * np.abs(eta).max()) or 1.0

    def _newton_step(self, coefficients: Vector, eta: Vector, penalty: Penalty) -> Vector:
        """The minimum of the penalty plus a quadratic model of the loss."""
        sample, q = self.sample, self.sample.q
        floor = _LIKELIHOOD_FLOOR if isinstance(self._loss, Family) else _LOSS_FLOOR
        design = self.design(floored(self._loss.curvature(sample.y, eta), floor), _STALE)
        residuals = working_residuals(sample, design, self._loss.gradient(sample.y, eta))
        coordinates = design.to_basis(coefficients)
        moved, residuals = design.project(residuals)
        coordinates[:q] += moved
        lasso = design.lasso
        if penalty.level == 0:
            coordinates[q:] += lasso.unpenalized(lasso.linear_terms(residuals[None]))[0]
        elif sample.p:
            start = lasso.start_at(coordinates[q:], elastic=penalty.ridge > 0)
            linear = lasso.linear_terms(residuals + start.combine(lasso.rows))
            weights = penalty.weights / design.scales
            found = lasso.solve(
                linear, penalty.l1, weights=weights, ridge=penalty.ridge, start=start
            )
            coordinates[q:] = found.vector(sample.p)
        return design.from_basis(coordinates)

    def _line_search(
        self, current: Vector, proposal: Vector, eta: Vector, change: Vector, penalty: Penalty
    ) -> tuple[float, float]:
        """The longest halved step that does not raise the objective, and its relative gain."""
        sample, q = self.sample, self.sample.q
        shares = sample.weights / sample.nobs
        losses = self._loss.value(sample.y, eta)
        before = shares @ losses + penalty.value(current[q:])
        size = float(shares @ (np.abs(losses) + 1e-3 * np.abs(sample.y * eta))) or 1.0
        if isinstance(self._loss, Family) and not self._loss.has_dispersion:
            size = max(
                size, 1.0 / sample.nobs
            )  # under complete separation the loss itself vanishes
        step = 1.0
        for _ in range(_MAX_HALVINGS):
            after = shares @ self._loss.value(sample.y, eta + step * change)
            after += penalty.value(current[q:] + step * (proposal[q:] - current[q:]))
            if after <= before + _ROUNDING * (size + abs(before)):
                return step, float(before - after) / size
            step /= 2
        return 0.0, 0.0

    def _runaway(self, step: Vector) -> list[int]:
        """The columns that carry a step, the intercept aside unless it is alone."""
        moving = np.flatnonzero(step)
        sizes = np.abs(step[moving]) * np.ptp(self.sample.columns[moving], axis=1)
        return [int(column) for column in moving[sizes >= 0.05 * sizes.max()]]


def _combine(coefficients: Vector, sample: Sample) -> Vector:
    used = np.flatnonzero(coefficients)
    if 4 * len(used) > len(coefficients):
        return coefficients @ sample.columns
    return coefficients[used] @ sample.columns[used]


def floored(curvature: Vector, share: float = _LIKELIHOOD_FLOOR) -> Vector:
    """Curvature raised to a share of its mean, so that no row has zero weight."""
    return np.maximum(curvature, share * curvature.mean()) if curvature.any() else curvature + 1.0


def working_residuals(sample: Sample, design: Design, gradient: Vector) -> Vector:
    """-g / sqrt(w), on weighted rows: the residuals of the linear problem that mimics the loss."""
    return gradient * (-sample.weights / design.root)
