"""The bias that an omitted confounder can cause, in terms of two partial R^2.

One is the share of the outcome's residual variance that the confounder explains. The other is its
share of the treatment's (Cinelli and Hazlett, 2020), or in general the share of the weights' square
that is missing without it (Chernozhukov, Cinelli, Newey, Sharma and Syrgkanis, 2022).
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from ..arrays import Matrix, Vector

# Eigenvalues of a correlation matrix below this share of the largest are rounding.
_ROUNDING = 1e-11


def bias_factor(of_treatment: Vector, of_outcome: Vector) -> Vector:
    """The largest bias, over the norm of the residuals times that of the weights."""
    return np.sqrt(of_outcome * of_treatment / (1 - of_treatment))


def robustness(factor: float) -> float:
    """The partial R^2 with both that gives this bias factor; zero if that is not positive."""
    square = max(factor, 0.0) ** 2
    return float(np.sqrt(square**2 + 4 * square) - square) / 2


@dataclass(frozen=True)
class Benchmark:
    """The two partial R^2 of a control that was observed."""

    of_treatment: float
    of_outcome: float

    @classmethod
    def of(
        cls, gram: Matrix, moments: Vector, square: float, loading: Vector, readers: Matrix
    ) -> Benchmark:
        """From least squares with this X'X, X'y and y'y, for the quantity with this ``loading``.

        Each row of ``readers`` gives one of the control's coefficients.
        """
        units = 1 / np.sqrt(np.where(np.diag(gram) > 0, np.diag(gram), 1.0))
        inverse = linalg.pinvh(gram * np.outer(units, units), rtol=_ROUNDING)
        inverse *= np.outer(units, units)
        reading = readers @ inverse
        reading /= np.sqrt(np.sum(reading * readers, axis=1))[:, None]
        own = linalg.pinvh(reading @ gram @ reading.T, rtol=_ROUNDING)
        shared, gained = (reading @ x @ own @ reading @ x for x in (loading, moments))
        residual = square - moments @ inverse @ moments
        return cls(shared / (loading @ inverse @ loading), gained / (residual + gained))

    def times(self, multiples: Vector) -> tuple[Vector, Vector]:
        """Both partial R^2 of confounders so many times as strong. Either may exceed one.

        They are orthogonal to the controls (Cinelli and Hazlett, 2020, section 4.4).
        """
        own = self.of_treatment
        of_treatment = multiples * own / (1 - own)
        with np.errstate(all="ignore"):
            tied = of_treatment * own / (1 - multiples * own)
            growth = (np.sqrt(multiples) + np.sqrt(tied)) ** 2 / (1 - tied)
        of_outcome = growth * self.of_outcome / (1 - self.of_outcome)
        return of_treatment, of_outcome
