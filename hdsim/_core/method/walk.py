"""Chains over the supports of a loss that is not quadratic.

After each support a chain takes a Newton step to that support's fit, and linearizes the loss there.
A fit that holds more of the true effects leaves less noise, and so lets the next effect be seen.
One linearization for all supports would miss that, and keep them too small.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..arrays import Indices, Matrix, Vector, squared_norms
from ..lasso.newton import PenalizedFit
from ..lasso.working import WorkingProblem
from ..problems.problem import Descent, Likelihood
from ..sample import Sample
from .supports import CHAINS, Chains

# A step is halved while it changes the gradient by more than this multiple of what was foreseen.
_OVERSHOOT = 1.5
_MOST_HALVINGS = 40
# Nor may it spread a likelihood's predictor further than this. Far beyond, exponentials are cut off
# and the gradient no longer shows that a step went too far.
_WIDEST = 100.0


@dataclass(frozen=True)
class Fits:
    """Supports, with one row of coefficients and one of predictors for each."""

    supports: list[Indices]
    coefficients: Matrix
    etas: Matrix

    @property
    def size(self) -> float:
        """The mean size of the supports."""
        return float(np.mean([len(each) for each in self.supports]))


class Walk:
    """Chains whose Hessians are all multiples of the lasso's, so that one Gram matrix serves.

    The ``working`` problem is that of the lasso ``start``. The fits start from ``null``.
    """

    def __init__(
        self,
        sample: Sample,
        working: WorkingProblem,
        start: PenalizedFit,
        null: PenalizedFit,
        chains: Chains,
    ) -> None:
        q = sample.q
        self.problem, self._chains = start.problem, chains
        self._width, self._kept = len(sample.columns), np.r_[:q, q + chains.columns]
        self._sample, self._design = sample.only(self._kept), working.design.only(chains.columns)
        self._unit, at_null = self.problem.total_curvature(sample, np.array([start.eta, null.eta]))
        self._at_null = at_null / self._unit
        self._noise = working.residuals @ working.residuals / self._squares(working.gradients)
        self._coefficients = np.tile(null.coefficients[self._kept], (CHAINS, 1))
        self._etas = np.tile(null.eta, (CHAINS, 1))
        self._gradients = self.problem.gradients(self._sample, self._etas)
        # The dispersion of the fit without effects, summed over the observations.
        self._most_harm = self._design.nobs * self._dispersions(np.full(CHAINS, self._at_null))
        self._started = False  # the first supports are those of the working problem
        self._explained = np.zeros((CHAINS, len(chains.columns)))  # Gb, on the design's basis

    def advance(self, count: int, dispersion: float | None) -> Fits:
        """The next supports of each chain, one chain after another.

        A ``dispersion`` that is None is estimated, though never below the model's least.
        """
        slots = []
        coefficients = np.zeros((CHAINS, count, self._width))
        etas = np.empty((CHAINS, count, self._etas.shape[1]))
        for turn in range(count):
            slots.append(self._drawn(dispersion))
            coefficients[:, turn, self._kept], etas[:, turn] = self._coefficients, self._etas
        supports = self._chains.supports(slots)
        return Fits(
            supports, coefficients.reshape(len(supports), -1), etas.reshape(len(supports), -1)
        )

    def _drawn(self, dispersion: float | None) -> Indices:
        """Linearize the loss at each chain's fit, draw a support, and fit that."""
        curvatures = self.problem.total_curvature(self._sample, self._etas) / self._unit
        descent = self.problem.descent(
            self._sample, self._design, self._gradients / curvatures[:, None]
        )
        dispersions = dispersion or self._dispersions(curvatures)
        # Where a fit nears separation, the slab holds the information of one observation.
        least_ridges = (self._at_null / curvatures - 1) / self._design.nobs
        if self._started:
            moments = descent.penalized + self._explained
            self._chains.relinearize(moments, dispersions / curvatures, least_ridges)
        slots = self._chains.advance(1)
        self._step(descent, curvatures, dispersions)
        self._started = True
        return slots

    def _squares(self, gradients: Matrix) -> Vector:
        return np.asarray(gradients**2 @ (1 / self._sample.frequencies))

    def _dispersions(self, curvatures: Vector) -> Vector:
        degrees = np.maximum(self._design.m - self._chains.sizes, 1.0)
        estimated = self._noise * self._squares(self._gradients) / degrees / curvatures
        return np.maximum(estimated, self.problem.least_dispersion())

    def _step(self, descent: Descent, curvatures: Vector, dispersions: Vector | float) -> None:
        """Move each chain to the fit on its support, or as far as its Hessian can be trusted."""
        sample, design = self._sample, self._design
        fits, explained = self._chains.fits()
        penalized = fits - self._coefficients[:, design.q :] * design.scales
        explained -= self._explained
        steps = design.from_basis(np.hstack([descent.free, penalized]))
        changes = self.problem.predictor_change(sample, design, descent.residuals, steps)
        if descent.residuals.size:  # fixed effects may move too
            foreseen = squared_norms(design.factor.times(changes))
        else:
            foreseen = design.nobs * (
                squared_norms(descent.free) + np.sum(penalized * explained, axis=1)
            )
        most = _OVERSHOOT * (curvatures * foreseen + dispersions)
        shares = np.ones((CHAINS, 1))
        if isinstance(self.problem, Likelihood):
            shares *= _WIDEST / np.maximum(np.ptp(changes, axis=1, keepdims=True), _WIDEST)
        for _ in range(_MOST_HALVINGS):
            etas = self._etas + shares * changes
            gradients = self.problem.gradients(sample, etas)
            good = np.einsum("ij,ij->i", gradients - self._gradients, changes) <= most
            # A row that is flat under the shared Hessian need not be so at a chain's own fit, and
            # then calls for a vast step. By convexity, this bounds what a step adds to the loss.
            good &= np.einsum("ij,ij->i", gradients, shares * changes) <= self._most_harm
            if good.all():
                break
            shares[~good] /= 2
        self._etas, self._gradients = etas, gradients
        self._coefficients += shares * steps
        self._explained += shares * explained
