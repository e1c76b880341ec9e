"""The noise of the refitting bootstrap, made from the working problem's residuals."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .arrays import Matrix, Vector, squared_norms
from .covariance import Covariance, Sandwich, Windows
from .working import WorkingProblem

# A residual is enlarged as if its row had been left out, but by a factor of 3 at most. A column
# that one row carries has leverage near 1, yet would leave the lasso along with its row.
_MAX_LEVERAGE = 2 / 3
# With fewer units than this, signs give too few distinct draws, and their sizes vary a little too.
_FEW_SIGNS, _JITTER = 10, 0.3
# Under HAC one sign covers this many windows, so that the draws show what the kernel cuts off.
_BLOCK_WINDOWS = 2
# However much of the noise the unpenalised columns take, it is no more than doubled.
_LEAST_KEPT = 0.25


@dataclass(frozen=True)
class Resampled:
    """Errors drawn with replacement from a pool, for errors that are alike in every row."""

    pool: Vector
    frequencies: Vector

    def draw(self, rng: np.random.Generator, size: int) -> Matrix:
        """One row of noise for each draw."""
        n = len(self.pool)
        if np.all(self.frequencies == 1):
            return self.pool[rng.integers(n, size=(size, n))]
        shares = self.frequencies / self.frequencies.sum()
        single = rng.choice(self.pool, (size, n), p=shares)
        return _mean_of_repeats(single, np.sqrt(shares @ self.pool**2), self.frequencies, rng)


@dataclass(frozen=True)
class Flipped:
    """Each row keeps its own error, times a sign that its cluster or block of time shares."""

    errors: Vector
    windows: Windows
    frequencies: Vector

    def draw(self, rng: np.random.Generator, size: int) -> Matrix:
        """One row of noise for each draw."""
        windows, n = self.windows, len(self.errors)
        if windows.overlap == 1:
            signs = windows.spread(_signs(rng, size, len(windows)))
        else:
            length = int(
                np.clip(n // _FEW_SIGNS, windows.overlap, _BLOCK_WINDOWS * windows.overlap)
            )
            owners = (np.arange(n) + rng.integers(length, size=(size, 1))) // length
            signs = np.take_along_axis(_signs(rng, size, n // length + 2), owners, axis=1)
        if windows.clustered or np.all(self.frequencies == 1):
            return signs * self.errors
        errors = self.errors / np.sqrt(self.frequencies)
        if windows.overlap > 1:
            return signs * errors
        return _mean_of_repeats(signs * errors, errors, self.frequencies, rng)


Noise = Resampled | Flipped


def _signs(rng: np.random.Generator, size: int, units: int) -> Matrix:
    signs = 2.0 * rng.integers(2, size=(size, units)) - 1.0
    if units < _FEW_SIGNS:
        signs *= rng.uniform(1 - _JITTER, 1 + _JITTER, (size, units))
    return signs


def _mean_of_repeats(
    single: Matrix, spread: Vector | float, frequencies: Vector, rng: np.random.Generator
) -> Matrix:
    """sqrt(f) times the mean of f errors: one as drawn, and the others' sum as a Gaussian."""
    share = 1.0 / np.maximum(frequencies, 1.0)
    return np.sqrt(share) * single + np.sqrt(1 - share) * spread * rng.standard_normal(single.shape)


def _left_out_rows(residuals: Vector, frame: Matrix, frequencies: Vector) -> Vector:
    leverage = squared_norms(frame) / np.maximum(frequencies, 1.0)
    return residuals / (1.0 - np.minimum(leverage, _MAX_LEVERAGE))


def _left_out_clusters(residuals: Vector, frame: Matrix, windows: Windows) -> Vector:
    """(I - H_gg)^-1 r_g for each cluster g."""
    out, sizes = residuals.copy(), windows.ends - windows.starts
    for size in np.unique(sizes) if frame.shape[1] else []:
        rows = windows.starts[sizes == size, None] + np.arange(size)
        vectors, values, _ = np.linalg.svd(frame[rows], full_matrices=False)
        growth = 1.0 / (1.0 - np.minimum(values**2, _MAX_LEVERAGE)) - 1.0
        parts = np.einsum("gik,gi->gk", vectors, residuals[rows]) * growth
        out[rows] += np.einsum("gik,gk->gi", vectors, parts)
    return out


def residual_noise(problem: WorkingProblem, covariance: Covariance, frequencies: Vector) -> Noise:
    """Noise like the errors, from residuals as they would be had the fit not seen their rows.

    A lasso absorbs an outlier into any column that singles out its row, and much of a cluster's
    shock into columns that vary by cluster. Plain residuals would lack both.
    """
    design, residuals = problem.design, problem.residuals
    active = np.flatnonzero(problem.coordinates[design.q :])
    frame = np.zeros((len(residuals), 0))
    if len(active) < len(residuals) - design.q:  # an elastic net may keep more than that
        frame = np.linalg.qr(design.lasso.rows[active].T)[0]
    variance = residuals @ residuals / problem.df_resid
    if not isinstance(covariance, Sandwich):
        pool = _left_out_rows(residuals, frame, frequencies) / np.sqrt(frequencies)
        # The centring takes out whatever a model with no intercept leaves in its residuals' mean.
        pool -= np.average(pool, weights=frequencies)
        pool *= np.sqrt(variance / np.average(pool**2, weights=frequencies))
        return Resampled(pool, frequencies)
    windows = covariance.windows
    if windows.clustered:
        errors = _left_out_clusters(residuals, frame, windows)
    else:
        errors = _left_out_rows(residuals, frame, frequencies)
        errors *= np.sqrt(variance * design.m / (errors @ errors))
    # Each refit projects the unpenalised columns out again, so put back what that will take.
    scores = design.basis[: design.q] * (errors * covariance.row_scale)
    taken = np.sum(windows.totals(scores) ** 2) / design.nobs
    errors /= np.sqrt(max(1.0 - float(taken / (errors @ errors)), _LEAST_KEPT))
    return Flipped(errors, windows, frequencies)
