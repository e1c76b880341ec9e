"""The bootstrap that fits the lasso again in each draw, so that the draws carry its bias."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from .arrays import Indices, Matrix, Sparse, Vector, squared_norms, stacked
from .bootstrap import seeded_blocks
from .design import Design
from .estimator import Replicates
from .lasso import Solutions
from .losses import Family
from .noise import Noise
from .parallel import Runner

# A GLM refit has converged when a step moves the fit by less than this many standard errors.
# The de-sparsifying step undoes most of what is left.
_STEP_TOLERANCE = 0.03
_MAX_STEPS = 30
# A step is kept if the curvature that it met is at most this multiple of what it assumed; up to 2
# a quadratic still falls.
_OVERSHOOT = 1.8
# A draw with separation has no minimum. This least curvature keeps its steps finite.
_FLATTEST = 0.2


@dataclass(frozen=True)
class World:
    """What the draws share: the working design, its penalty, and the coefficients held as true."""

    design: Design
    truth: Vector  # on the penalised part of the basis
    penalty: float
    ridge: float
    weights: Vector  # of each column's penalty
    corrected: bool  # whether estimates carry the factor m / d
    start: Solutions

    def solve(self, linear: Matrix, start: Solutions, curvature: Vector | float = 1.0) -> Solutions:
        """The lasso for each linear term, with its loss multiplied by ``curvature``."""
        penalty, ridge = self.penalty / curvature, self.ridge / curvature
        options = {"weights": self.weights, "ridge": ridge, "start": start}
        return self.design.lasso.solve(linear, penalty, **options)


@dataclass(frozen=True)
class _Refits:
    free: Matrix  # the change in the unpenalised coordinates
    solutions: Solutions
    residuals: Matrix


@dataclass(frozen=True)
class LinearDraws:
    """Draws of the working problem as a linear model: its true fit plus noise."""

    noise: Noise

    def refits(self, world: World, rng: np.random.Generator, size: int) -> _Refits:
        """Draw and refit."""
        lasso = world.design.lasso
        free, outcomes = world.design.project(self.noise.draw(rng, size))
        outcomes += world.truth @ lasso.rows
        found = world.solve(lasso.linear_terms(outcomes), world.start.repeated(size))
        return _Refits(free, found, outcomes - found.combine(lasso.rows))


@dataclass(frozen=True)
class FamilyDraws:
    """Draws of a GLM whose true linear predictor is ``eta``.

    Outcomes come from the family itself. Where the family's law is not trusted, they are their
    means, and ``noise`` is added to the scores instead.
    """

    family: Family
    eta: Vector
    row_weights: Vector
    dispersion: float
    noise: Noise | None

    def refits(self, world: World, rng: np.random.Generator, size: int) -> _Refits:
        """Draw and refit.

        Every Newton step uses the first fit's curvature times one number, the secant along that
        draw's last step, so that all draws share one design.
        """
        design, lasso = world.design, world.design.lasso
        if self.noise is None:
            y = self.family.simulate(self.eta, self.row_weights, self.dispersion, size, rng)
        else:
            y, noise = self.family.mean(self.eta), self.noise.draw(rng, size)
        to_residuals, unpenalized = -self.row_weights / design.root, design.basis[: design.q]

        def residuals_at(change: Matrix, draws: Indices) -> Matrix:
            eta = self.eta + change / design.root
            if self.noise is None:
                return to_residuals * self.family.gradient(y[draws], eta)
            return to_residuals * self.family.gradient(y, eta) + noise[draws]

        # A fit is held as its change from the truth, on the working problem's rows.
        found, free = world.start.repeated(size), np.zeros((size, design.q))
        fitted, true_fit = found.combine(lasso.rows), world.truth @ lasso.rows
        change, curvature, pending = fitted - true_fit, np.ones(size), np.arange(size)
        residuals = residuals_at(change, pending)
        for _ in range(_MAX_STEPS):
            assumed = curvature[pending]
            moved, rest = design.project(residuals[pending] / assumed[:, None])
            linear = lasso.linear_terms(rest + fitted[pending])
            tried = world.solve(linear, found.take(pending), assumed)
            tried_fit, tried_free = tried.combine(lasso.rows), free[pending] + moved
            tried_change = tried_fit - true_fit + np.dot(tried_free, unpenalized)
            tried_residuals = residuals_at(tried_change, pending)
            step = tried_change - change[pending]
            length = np.maximum(squared_norms(step), 1e-300)
            met = np.einsum("ij,ij->i", step, residuals[pending] - tried_residuals) / length
            good = met <= _OVERSHOOT * assumed
            kept = pending[good]
            found.put(kept, tried.take(good))
            fitted[kept], free[kept] = tried_fit[good], tried_free[good]
            change[kept], residuals[kept] = tried_change[good], tried_residuals[good]
            curvature[pending] = np.clip(met, np.maximum(assumed / 4, _FLATTEST), assumed * 4)
            remaining = np.maximum(assumed, 1.0) ** 2 * length / self.dispersion
            pending = pending[~good | (remaining > _STEP_TOLERANCE**2)]
            if not len(pending):
                break
        return _Refits(free, found, residuals)


Draws = LinearDraws | FamilyDraws


@dataclass(frozen=True)
class Studentizer:
    """How a draw's plug-in standard error differs from the fit's."""

    correction: float  # the fit's m / d
    variance: float | None  # the fit's estimate of the dispersion; None if it is not estimated
    scatter: float  # the sum of squares among repeats of a row, which a draw does not hold
    resandwich: float  # as in Replicates


def _block(
    shared: tuple[World, Draws, Studentizer, Callable[[Matrix], Matrix]],
    item: tuple[int, np.random.SeedSequence],
) -> tuple[Matrix, Sparse, Vector]:
    world, draws, studentizer, reduce = shared
    design, size = world.design, item[0]
    refits = draws.refits(world, np.random.default_rng(item[1]), size)
    df = design.m - design.lasso.degrees(refits.solutions, world.weights, world.ridge)
    df = np.maximum(df, 1.0)
    correction = design.m / df if world.corrected else np.ones(size)
    if studentizer.resandwich:  # the residuals carry the draw's correction, the sandwich the fit's
        scales = np.full(size, 1.0 / studentizer.correction)
    else:
        scales = np.sqrt(correction / studentizer.correction)
        if studentizer.variance is not None:
            squares = squared_norms(refits.residuals) + studentizer.scatter
            scales *= np.sqrt(np.maximum(squares / df / studentizer.variance, 1e-12))
    truth = design.lasso.start_at(world.truth, elastic=world.ridge > 0).repeated(size)
    penalized = refits.solutions.matrix(design.p) - truth.matrix(design.p)
    shifts = sparse.hstack([sparse.csr_array(refits.free), penalized], format="csr")
    return reduce(refits.residuals * correction[:, None]), shifts, scales


def refit_replicates(
    world: World,
    draws: Draws,
    studentizer: Studentizer,
    n_boot: int,
    seed: int,
    runner: Runner,
    reduce: Callable[[Matrix], Matrix] = np.asarray,
) -> Replicates:
    """Draws of the whole estimator at a fixed penalty (Dezeure, Buehlmann and Zhang, 2017)."""
    work = seeded_blocks(n_boot, max(world.design.basis.shape[1], world.design.p // 4), seed)
    parts = list(runner.map(_block, (world, draws, studentizer, reduce), work, "Bootstrap refits"))
    residuals, shifts, scales = zip(*parts, strict=True)
    return Replicates(
        np.concatenate(residuals),
        sparse.csr_array(stacked(list(shifts)).T),
        np.concatenate(scales),
        studentizer.resandwich,
    )
