"""The max test of the instruments against y - D b, whose level does not rest on their strength."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import optimize

from ..arrays import Matrix, Vector, upper_triangle
from ..inference.simultaneous import Hypotheses, Side
from .instrument_moments import InstrumentMoments

# The line of values is searched at this many angles.
_ANGLES = 721


@dataclass(frozen=True, kw_only=True)
class InstrumentScores:
    """The scores of each instrument against y and each column of D, with their noise.

    All of it is linear in (1, -b), and the variance is that of the residuals under the hypothesis.
    """

    scores: Matrix  # variables x instruments
    draws: Matrix  # variables x instruments x draws
    drawn: Matrix  # instruments x variables x variables: the covariance of those draws
    excess: Matrix  # the part of it that is counted twice
    df: float

    def hypotheses(self, combination: Vector) -> Hypotheses:
        """The hypotheses that no instrument goes with this combination of the variables."""
        drawn, excess = (part @ combination @ combination for part in (self.drawn, self.excess))
        return Hypotheses(
            values=combination @ self.scores,
            errors=np.sqrt(np.where(drawn > excess, drawn - excess, drawn)),
            draws=np.tensordot(combination, self.draws, 1) / np.sqrt(drawn)[:, None],
            df=self.df,
            members=np.arange(len(drawn)),
            side=Side.BOTH,
            raw_unit=None,
        )

    def accepted(self, alpha: float, centre: float, width: float) -> Matrix:
        """The intervals of b that are not rejected. The search is densest near ``centre``."""

        def excess(angle: float) -> float:  # b = centre + width tan(angle), which may be infinite
            cos = np.cos(angle)
            sin = np.sin(angle)
            hypotheses = self.hypotheses(np.array([cos, -centre * cos - width * sin]))
            critical = hypotheses.critical_value(hypotheses.maxima(), alpha)
            return float(hypotheses.statistics(0.0).max() - critical)

        angles = np.linspace(-np.pi / 2, np.pi / 2, _ANGLES)
        inside = np.array([excess(angle) <= 0 for angle in angles])
        roots = [
            centre + width * np.tan(optimize.brentq(excess, angles[k], angles[k + 1], xtol=1e-13))
            for k in np.flatnonzero(np.diff(inside))
        ]
        return np.reshape([-np.inf] * int(inside[0]) + roots + [np.inf] * int(inside[-1]), (-1, 2))


def instrument_scores(moments: InstrumentMoments, n_boot: int) -> InstrumentScores:
    """Draw the noise of the moments."""
    covariance, directions, residuals = moments.covariance, moments.directions, moments.residuals
    added, subtracted = covariance.cross_factors(
        directions, residuals, moments.frequencies, moments.df, moments.lost
    )
    flat = added.reshape(-1, added.shape[2])
    flat = flat if flat.shape[1] <= len(flat) else upper_triangle(flat).T
    draws = flat @ np.random.default_rng(0).standard_normal((flat.shape[1], n_boot))
    return InstrumentScores(
        scores=residuals @ directions.T,
        draws=draws.reshape(*added.shape[:2], n_boot),
        drawn=np.einsum("akw,bkw->kab", added, added),
        excess=np.einsum("akw,bkw->kab", subtracted, subtracted),
        df=moments.df if covariance.known_dispersion(1.0) else np.inf,
    )
