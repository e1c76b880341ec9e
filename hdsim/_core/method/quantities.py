"""Estimating a quantity as a whole: its value on each support, plus a step along one direction.

A sum of de-sparsified coefficients would collect the noise of all their directions.
"""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import linalg, sparse

from ..arrays import Indices, Mask, Matrix, Sparse, Vector
from ..covariances.variance import Variance
from ..directions.balancing import Balancer, Rows
from ..inference.scores import LinearEstimates
from ..solver.lasso import Lasso
from .correction import Averaging
from .debiaser import Debiaser
from .small_effects import SmallEffects, among_small_effects
from .supports import Chains, mostly_held, support_limit


@dataclass(frozen=True)
class Wholes:
    """Some quantities, each estimated along a direction of its own."""

    linear: LinearEstimates
    weights: Sparse  # on the basis, of the outcome in each; the errors' direction may be longer
    moves: Vector  # how far the step for small effects moved each
    balanced: Indices  # the penalized columns that any of the directions balances exactly


class Quantities:
    """Any linear functions of a fit's coefficients, given by their loadings on its basis."""

    def __init__(self, debiaser: Debiaser) -> None:
        assert debiaser.outcome is not None
        self._debiaser, self._outcome = debiaser, debiaser.outcome
        self._lasso, self._q = debiaser.lasso(), len(debiaser.mixing)

    @cached_property
    def _averaging(self) -> Averaging:
        """The fit's supports. A method that has none gets them here, on its working problem."""
        correction = self._debiaser.correction
        if isinstance(correction, Averaging):
            return replace(correction, centre=None)
        outcome, lasso = self._outcome, self._lasso
        # The chains see only X'y and y'y, so the rest of y can lie on one further axis.
        y = linalg.lstsq(lasso.rows, lasso.nobs * outcome.moments[self._q :], cond=1e-10)[0]
        y = np.append(y, np.sqrt(max(lasso.nobs * outcome.square - y @ y, 0.0)))
        lasso = Lasso(np.pad(lasso.rows, [(0, 0), (0, 1)]), lasso.nobs).with_gram()
        size = outcome.largest or support_limit(self._debiaser.m, lasso.p)
        chains = Chains(lasso, self._debiaser.m, size, y, outcome.effect)
        return Averaging(chains.drawn(), outcome.moments)

    @property
    def supports(self) -> list[Indices]:
        """The sets of penalized columns that may have an effect, one chain after another."""
        return self._averaging.supports

    @cached_property
    def _balancer(self) -> Balancer:
        moments, square = self._outcome.moments[self._q :], self._outcome.square
        held = mostly_held(self._averaging.supports)
        return Balancer(self._lasso, self._debiaser.m, held, moments, square)

    def estimates(self, loadings: Matrix, rows: Sequence[Rows] = ()) -> Wholes:
        """Each quantity along a direction of its own. Averages each name their ``rows``."""
        count = len(loadings)
        if not self._outcome.largest:
            plain = self._debiaser.linear(self._lasso, loadings)
            return Wholes(plain, plain.theta, np.zeros(count), np.arange(self._lasso.p))
        free = loadings[:, : self._q]
        found = [self._balancer.balance(*each) for each in itertools.zip_longest(loadings, rows)]
        exact, steps = np.array([x.exact for x in found]), np.array([x.step for x in found])
        shares = np.array([[0.0, x.share, np.sqrt(x.variance_share)] for x in found]).T
        theta = np.vstack([np.hstack([free, exact + w[:, None] * steps]) for w in shares])
        three = self._averaging.along(
            self._lasso,
            sparse.csr_array(np.tile(loadings, (3, 1))),
            sparse.csr_array(theta),
            np.tile([x.degrees for x in found], 3),
        )
        loose, taken, long = (three.rows(slice(k * count, (k + 1) * count)) for k in range(3))
        balanced = np.unique(np.concatenate([x.columns for x in found]))
        moves = taken.values - loose.values
        return Wholes(replace(taken, theta=long.theta), taken.theta, moves, balanced)

    def pooled(self, loadings: Matrix) -> LinearEstimates:
        """The supports' own estimates, joined by Rubin's rules.

        They serve where no direction can, as for one new row, and rely on sparsity.
        """
        if not self._outcome.largest:
            return self._debiaser.linear(self._lasso, loadings)
        none = sparse.csr_array(loadings.shape)
        return self._averaging.along(self._lasso, sparse.csr_array(loadings), none)

    def among_small_effects(self, loadings: Matrix, variance: Variance) -> SmallEffects:
        """The penalized part of some quantities, should every column have a small effect.

        The scores have this ``variance``. That is the doubt which :meth:`pooled` leaves out.
        """
        q, lasso = self._q, self._lasso
        noise = float(variance.variances(lasso.rows / lasso.nobs)[0].mean())
        moments, held = self._outcome.moments[q:], mostly_held(self._averaging.supports)
        return among_small_effects(lasso, moments, held, noise, loadings[:, q:])

    def outweighing(self, loadings: Matrix, suspects: Mask) -> Mask:
        """Which penalized columns' loadings are over half of what all but the ``suspects`` ask."""
        free, linear = np.split(np.abs(loadings), [self._q], axis=1)
        others = np.hypot(np.linalg.norm(free, axis=1), np.where(suspects, 0.0, linear).max(axis=1))
        return np.asarray((2 * linear > others[:, None]) & (others[:, None] > 0))
