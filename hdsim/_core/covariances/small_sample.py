"""How far a sandwich can be trusted, from each unit's partial leverage in a direction."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from ..arrays import (
    Indices,
    Matrix,
    Operator,
    Sparse,
    Vector,
    cached_blocks,
    indicator,
    squared_norms,
    times,
    totals,
    unit_rows,
)
from .covariance import Covariance
from .variance import SummedScores, Variance

# An estimate that rests on fewer rows or clusters than this, in effect, is carried by few.
FEW_UNITS = 6
# About the largest critical value in use, at which a sandwich's own noise matters most.
_FAR_TAIL = 4.0


@dataclass(frozen=True, kw_only=True)
class SmallSample:
    """A sandwich of leave-out residuals, beside a working model of the errors.

    In that model each row has an error of variance ``own``, and each unit one of variance
    ``shared`` (Imbens and Kolesar, 2016). Where an observation has a row for each of several
    equations, a unit's shock may move them in any pattern. So each of the ``axes``, along which
    the shocks are independent, has its own two variances. Their sum is the same for all.
    """

    basis: Matrix | Operator  # on the rows themselves
    variance: Variance
    units: Sparse | None  # marks each unit's observations; None is each alone
    repeats: Vector  # how many of its unit's each observation stands for
    copies: Vector | None = None  # how many independent units each unit stands for, if not one
    axes: Matrix  # orthonormal rows, with a column for each equation
    own: Vector
    shared: Vector

    def at_least(self, variance: float) -> SmallSample:
        """The same, with a working model in which a row's errors have this variance or more."""
        if not 0 < (total := self.own[0] + self.shared[0]) < variance:
            return self
        return replace(self, own=self.own * variance / total, shared=self.shared * variance / total)

    def working_variances(self, directions: Matrix) -> tuple[Vector, Vector]:
        """Each direction's variance in the working model, and its effective number of units.

        That number is 1 / sum(h^2), where h is each unit's share of the variance (Bell and
        McCaffrey, 2002; Carter, Schnepel and Steigerwald, 2017).
        """
        count = len(self.axes)
        parts = np.zeros(1)
        for axis, own, shared in zip(self.axes, self.own, self.shared, strict=True):
            along = reduce(np.add, (directions[:, k::count] * axis[k] for k in range(count)))
            parts = parts + own * totals(self.units, along**2)
            if shared:
                parts += shared * totals(self.units, along * np.sqrt(self.repeats)) ** 2
        variances = parts.sum(axis=1)
        parts /= np.where(variances > 0, variances, 1.0)[:, None]
        if self.copies is not None:
            parts /= np.sqrt(self.copies)
        return variances, 1.0 / np.maximum(squared_norms(parts), np.finfo(float).tiny)

    def guarded_variances(self, directions: Matrix) -> tuple[Vector, Vector]:
        """Each direction's sandwich, raised towards the working model's; and the effective numbers.

        A sandwich from few units is often far too small by chance. But it may also be rightly
        small, so it rises by no more than the t distribution with so many units would ask.
        """
        floors, sizes = self.working_variances(directions)
        return raised(*self.variance.variances(directions), floors, sizes - 1.0), sizes


def raised(net: Vector, added: Vector, floors: Vector, df: Vector) -> Vector:
    """Sandwiches raised towards their ``floors``, as far as t with ``df`` degrees would ask."""
    df = np.maximum(df, 1.0)
    # A difference is noisier still, so it counts as at least the mean of V1 and V2.
    sandwich = np.maximum(net, added / 2)
    # (t critical value / normal one)^2, by Wallace's (1959) approximation.
    most = df * np.expm1(_FAR_TAIL**2 / (df - 0.5)) / _FAR_TAIL**2
    return np.maximum(sandwich, np.minimum(floors, most * sandwich))


def small_sample_of(
    basis: Matrix | Operator,
    typical: Indices,
    root: Matrix,
    variance: SummedScores,
    covariance: Covariance,
    frequencies: Vector,
) -> SmallSample:
    """Fit the working model by moments, and enlarge it if ``typical`` directions' sandwiches are.

    Those directions are rows of the basis, and their sum is precise however few the units. Moments
    are taken of the scores, since a working residual is huge where the loss is flat; ``root`` is
    the square root of each row's information, with a column for each equation.
    """
    count = root.shape[1]
    units = covariance.units[::count]
    repeats = (frequencies / covariance.copies(frequencies))[::count]
    scores = root * (variance.residuals * variance.row_scale).reshape(-1, count)
    squares, information = (scores.T / repeats) @ scores, root.T @ root
    total, correlated = np.trace(squares) / np.trace(information), np.zeros((count, count))
    members = indicator(units) if units.max() + 1 < len(units) or np.any(repeats != 1) else None
    if members is not None:
        sums, sizes = members @ scores, members @ (root * np.sqrt(repeats)[:, None])
        pairs = sizes.T @ sizes - information
        np.divide(sums.T @ sums - squares, pairs, out=correlated, where=pairs > 1e-9 * information)
    shared, axes = np.linalg.eigh(correlated)
    shared = shared.clip(0.0, total)
    copies = covariance.window_sizes(frequencies)
    model = SmallSample(
        basis=basis,
        variance=variance,
        units=members,
        repeats=repeats,
        copies=None if copies is None else np.maximum(copies, 1.0),
        axes=axes.T,
        own=total - shared,
        shared=shared,
    )
    found = expected = 0.0
    for block in cached_blocks(len(typical), root.size):
        directions = times(unit_rows(typical[block], basis.shape[0]), basis)
        found += variance.variances(directions)[0].sum()
        expected += model.working_variances(directions)[0].sum()
    excess = max(found / expected, 1.0) if expected else 1.0
    return replace(model, own=excess * model.own, shared=excess * shared)
