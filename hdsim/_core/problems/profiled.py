"""Likelihoods from which a baseline or thresholds are profiled out, and their Hessian."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.polynomial import Chebyshev
from scipy import linalg

from ..arrays import Indices, Mask, Matrix, Sparse, Vector, cached_blocks, indicator, probe, totals
from ..covariances.covariance import Covariance
from ..design.design import Design
from ..design.factor import Diagonal, HessianFactor
from ..nuisance.effects import FixedEffects
from ..sample import Sample
from .problem import Likelihood, Parameterization
from .rowwise import LIKELIHOOD_FLOOR

# The series of the root ends at terms of about this size, and that of its inverse at the second.
_ROOT_ERROR, _INVERSE_ERROR = 2e-3, 1e-12
# No direction is taken to keep less than this share of its curvature after profiling.
_LEAST_KEPT = 2e-3
# Lanczos' method stops after so many steps at the latest.
_LANCZOS_STEPS = 40


class ProfileLikelihood(Likelihood):
    """A likelihood at the best values of parameters of its own, which take the intercept's place.

    The sample's fixed effects stand for the shifts of the predictor that those parameters absorb.
    """

    @abstractmethod
    def column_scores(self, sample: Sample, eta: Vector) -> Callable[[Matrix], Matrix]:
        """The function from some columns to each row's share of their scores."""

    def exact_scores(self, sample: Sample, design: Design, eta: Vector) -> Matrix | None:
        scores_of = self.column_scores(sample, eta)
        scores = np.empty(sample.columns.shape)
        for block in cached_blocks(len(scores), len(eta)):
            scores[block] = scores_of(sample.columns[block])
        return design.on_basis(scores)

    def own_scores(self, sample: Sample, etas: Matrix, columns: Matrix) -> Matrix:
        pairs = zip(etas, columns, strict=True)
        return np.vstack([self.column_scores(sample, eta)(column[None]) for eta, column in pairs])

    def parameterized(self, sample: Sample, covariance: Covariance) -> Parameterization:
        rank = sample.effects.rank if sample.effects else 0
        return replace(super().parameterized(sample, covariance), profiled=rank)

    def uninformative_rows(
        self, labels: Sequence[Indices], y: Vector, frequencies: Vector
    ) -> tuple[Mask, Mask]:
        return np.zeros(len(y), dtype=bool), np.zeros(len(y), dtype=bool)

    def incidental_bias(self, sample: Sample, effects: FixedEffects) -> float:
        return 0.0


@dataclass(frozen=True)
class Profiled(HessianFactor):
    """For the Hessian D - C, the factor D^1/2 (I - A)^1/2 with A = D^-1/2 C D^-1/2.

    The root is a polynomial in A, so that C is only ever applied and never formed. A constant added
    to one of the ``parts`` of the rows changes no loss. It keeps its curvature under D here, and
    the sample's fixed effects take it out.
    """

    diagonal: Vector
    coupling: Callable[[Matrix], Matrix]  # rows @ C
    parts: Indices

    @cached_property
    def root(self) -> Vector:
        """D^1/2."""
        return np.sqrt(np.maximum(self.diagonal, LIKELIHOOD_FLOOR * self.diagonal.mean() or 1.0))

    @cached_property
    def _constants(self) -> Sparse:
        return indicator(self.parts, self.root / np.bincount(self.parts, self.root**2)[self.parts])

    def _coupled(self, rows: Matrix) -> Matrix:
        """``rows @ A``, where A is zero on the constants."""
        if self._constants.shape[0] == 1:
            means = (rows @ self._constants.data)[..., None]
        else:
            means = totals(self._constants, rows)[..., self.parts]
        return self.coupling(rows / self.root - means) / self.root

    @cached_property
    def _largest(self) -> float:
        """A little more than A's largest eigenvalue, by Lanczos' method."""
        vector = probe(len(self.root))
        before = np.zeros(len(self.root))
        size = 0.0
        vector /= np.linalg.norm(vector)
        alphas = list[float]()
        betas = list[float]()
        top = 0.0
        for _ in range(min(_LANCZOS_STEPS, len(vector))):
            image = self._coupled(vector) - size * before
            alphas.append(float(image @ vector))
            last, top = top, float(linalg.eigvalsh_tridiagonal(alphas, betas)[-1])
            image -= alphas[-1] * vector
            size = float(np.linalg.norm(image))
            if size < 1e-10 or (len(alphas) > 4 and top - last < 1e-3 * (1 - top)):
                break
            before, vector = vector, image / size
            betas.append(size)
        return float(np.clip(top + 0.1 * (1 - top), 0.1, 1.0))

    @property
    def _top(self) -> float:
        """What A is scaled down to, if need be."""
        return min(self._largest, 1 - _LEAST_KEPT)

    def _series(self, function: Callable[[Vector], Vector], error: float) -> Chebyshev:
        degree = int(np.ceil(-np.log(error) / np.arccosh(2 / self._top - 1)))
        return Chebyshev.interpolate(function, degree, domain=[0, self._top])

    @cached_property
    def _square_root(self) -> Chebyshev:
        series = self._series(lambda x: np.sqrt(1 - x), _ROOT_ERROR)
        return series / series(0.0)

    @cached_property
    def _inverse(self) -> Chebyshev:
        return self._series(lambda x: 1 / self._square_root(x), _INVERSE_ERROR)

    def _applied(self, series: Chebyshev, rows: Matrix) -> Matrix:
        """``rows @ series(A)``, by Clenshaw's recurrence."""
        whole = np.atleast_2d(rows)
        out = np.empty(whole.shape)
        for block in cached_blocks(len(whole), whole.shape[1]):
            part = whole[block]
            latest = series.coef[-1] * part
            earlier = np.zeros(part.shape)
            for degree in range(len(series.coef) - 2, -1, -1):
                image = self._coupled(latest) * (2 / self._largest) - latest
                image = (2 if degree else 1) * image + series.coef[degree] * part - earlier
                latest, earlier = image, latest
            out[block] = latest
        return out.reshape(rows.shape)

    def times(self, rows: Matrix) -> Matrix:
        return self._applied(self._square_root, rows * self.root)

    def solve(self, vectors: Matrix) -> Matrix:
        return self._applied(self._inverse, vectors / self.root)

    def by_row(self, residuals: Vector) -> Vector:
        return self._applied(self._square_root, residuals)

    def unweighted(self, rows: Matrix) -> Matrix:
        return self._applied(self._inverse, rows) / self.root

    def is_near(self, other: HessianFactor, slack: float) -> bool:
        return isinstance(other, Profiled) and Diagonal(self.root).is_near(
            Diagonal(other.root), slack
        )
