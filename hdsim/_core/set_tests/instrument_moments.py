"""The instruments' products with the outcome and the endogenous columns, beside the controls."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from ..arrays import Indices, Matrix, Vector, squared_norms, unit_rows
from ..covariances.covariance import Covariance
from ..covariances.sandwich import Sandwich
from ..design.design import Design
from ..sample import Sample
from .scores import outside_directions, scaled_lassos

# Below this share of the largest, a singular value of the instruments or of their scores is none.
_SINGULAR = 1e-7


@dataclass(frozen=True, kw_only=True)
class InstrumentMoments:
    """A direction for each instrument, and the residuals of y and each column of D."""

    directions: Matrix
    residuals: Matrix
    covariance: Covariance
    frequencies: Vector
    df: float
    lost: float  # the share of the residuals' variance that a selection of controls has left

    def overidentification(self, effects: Vector) -> tuple[float, int]:
        """Hansen's (1982) J and its degrees of freedom, with the variance at these ``effects``.

        J is NaN where that variance is singular. As is usual, it has no correction for a small
        sample, but for a selection of controls.
        """
        covariance, nobs = self.covariance, float(self.frequencies.sum())
        directions = linalg.orth(self.directions.T, _SINGULAR).T
        errors = np.append(1.0, -effects)[None] @ self.residuals
        (added,), (subtracted,) = covariance.cross_factors(
            directions, errors, self.frequencies, nobs, 1.0
        )
        variance = added @ added.T - subtracted @ subtracted.T
        if np.linalg.eigvalsh(variance)[0] <= 0:  # as for the draws under clusters that cross
            variance = added @ added.T
        correction = covariance.correction(nobs, nobs) if isinstance(covariance, Sandwich) else 1.0
        values, vectors = np.linalg.eigh(variance / correction / self.lost)
        df = len(directions) - len(effects)
        if values[0] <= _SINGULAR**2 * values[-1] or len(directions) >= self.df - 1:
            return np.nan, df
        whitened = (vectors / np.sqrt(values)).T @ directions @ self.residuals.T
        explained = linalg.orth(whitened[:, 1:] / np.linalg.norm(whitened[:, 1:], axis=0))
        left = whitened[:, 0] - explained @ (explained.T @ whitened[:, 0])
        return float(left @ left), df


def instrument_moments(
    sample: Sample,
    design: Design,
    instruments: Indices,
    variables: Matrix,
    covariance: Covariance,
    exact: bool,
) -> InstrumentMoments:
    """The moments of the ``instruments``, which are penalized columns, with some variables.

    The other columns are taken out whole if ``exact``, and otherwise by lassos.
    """
    lasso, m = design.lasso.with_gram(), design.m
    residuals = design.projector.split(design.factor.times(variables))[1]
    controls = np.setdiff1d(np.arange(lasso.p), instruments)
    if not exact and len(controls):
        found = scaled_lassos(lasso, instruments, residuals, m)
        controls = np.unique(np.concatenate([found.active(k) for k in range(len(variables))]))
    start, chosen = unit_rows(instruments, lasso.p), lasso.rows[controls]
    directions = start @ lasso.rows
    if not exact:
        directions = outside_directions(lasso, instruments, start, controls, m) @ lasso.rows
    both = np.vstack([residuals, directions])
    both -= both @ chosen.T @ np.linalg.pinv(chosen @ chosen.T, hermitian=True) @ chosen
    residuals = both[: len(variables)]
    directions = both[len(variables) :]
    directions = directions[squared_norms(directions) > 1e-12 * design.nobs]
    df = max(m - len(controls), 1.0)
    return InstrumentMoments(
        directions=directions,
        residuals=residuals,
        covariance=covariance,
        frequencies=sample.frequencies,
        df=df,
        lost=1.0 if exact else df / m,
    )
