"""Statistics that are curved in the null value, as the signed root of a likelihood ratio is.

A curve is held as its *stretches*. At each of a few levels c, the statistic reaches c at a distance
of c standard errors times a stretch from the estimate. There is one stretch below the estimate and
one above it, and between levels the distance is linear. A Wald statistic has stretches of one. A
stretch is infinite where the statistic never gets that far.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from ..arrays import Indices, Matrix, Sparse, Vector, unit_rows

# Saved results hold their stretches at these levels, so other levels would need another format.
LEVELS = np.array([0.5, 1, 1.5, 2, 2.5, 3, 3.5, 4, 5, 6, 8, 12, 20, 40])
_KNOTS = np.append(0.0, LEVELS)


def straight(count: int) -> Matrix:
    """The stretches of so many Wald statistics, in the shape (estimates, sides, levels)."""
    return np.ones((count, 2, len(LEVELS)))


def _distances(stretches: Matrix, signs: Vector) -> Matrix:
    """For each estimate, the distance at every knot on the side where the statistic has a sign."""
    side = np.where(signs[:, None] > 0, stretches[:, 0], stretches[:, 1])
    return np.column_stack([np.zeros(len(side)), side * LEVELS])


def statistics_at(stretches: Matrix, wald: Vector) -> Vector:
    """The statistics at the null values where (estimate - null) / error is ``wald``."""
    distances, size = _distances(stretches, wald), np.abs(wald)
    below = np.sum(distances[:, 1:-1] <= size[:, None], axis=1)
    near, far = (distances[np.arange(len(wald)), below + step] for step in (0, 1))
    return np.sign(wald) * (_KNOTS[below] + np.diff(_KNOTS)[below] * (size - near) / (far - near))


def wald_at(stretches: Matrix, statistics: Vector) -> Vector:
    """The inverse of :func:`statistics_at`, which may be infinite."""
    distances, size = _distances(stretches, statistics), np.abs(statistics)
    below = np.searchsorted(LEVELS[:-1], size, "right")
    near, far = (distances[np.arange(len(size)), below + step] for step in (0, 1))
    share = (size - _KNOTS[below]) / np.diff(_KNOTS)[below]
    with np.errstate(invalid="ignore"):
        found = np.where(np.isinf(far), np.inf, near + share * (far - near))
    return np.copysign(found, statistics)


@dataclass(frozen=True)
class Curves:
    """The curves of some coefficients, and the part that each has in some estimates.

    A combination's squared stretch is the mean of its coefficients', by their shares of its
    variance. For independent coefficients that is Zou and Donner's (2008) interval. So a
    coefficient keeps its own curve, and a combination is open where one of its coefficients is.
    """

    stretches: Matrix
    parts: Sparse  # each estimate's weights on the coefficients, times their standard errors
    shifts: Vector  # how many of those each coefficient lies above its one-step estimate

    @classmethod
    def of(cls, stretches: Matrix, errors: Vector, gaps: Vector | float = 0.0) -> Curves:
        """The curves of estimates that are the coefficients themselves."""
        return cls(stretches, unit_rows(np.arange(len(errors)), len(errors), errors), gaps / errors)

    def combined(self, weights: Sparse) -> Curves:
        """The curves of linear combinations of the estimates."""
        return replace(self, parts=sparse.csr_array(weights @ self.parts))

    def __getitem__(self, rows: Indices | slice) -> Curves:
        return replace(self, parts=self.parts[rows])

    def of_estimates(self) -> Matrix:
        """The stretches of the estimates. One in which no coefficient has a part is straight."""
        count = self.parts.shape[0]
        squares = self.stretches**2
        total = np.zeros((count, squares[0].size))
        variances = np.zeros(count)
        for sign, sides in ((1, squares), (-1, squares[:, ::-1])):
            shares = sparse.csr_array((sign * self.parts).maximum(0).power(2))
            shares.eliminate_zeros()
            total += shares @ sides.reshape(len(sides), -1)
            variances += shares @ np.ones(len(sides))
        out = straight(count)
        curved = variances > 0
        out[curved] = np.sqrt(total[curved] / variances[curved, None]).reshape(-1, *out.shape[1:])
        return out
