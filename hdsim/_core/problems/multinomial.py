"""The multinomial logit, with one row for each observation and each class but the reference."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy import sparse, special

from ..arrays import Indices, Matrix, Vector
from ..covariances.covariance import Covariance, Information
from ..design.factor import HessianFactor
from ..sample import Sample
from .families import chances_of_separation, few_events
from .problem import Likelihood, Parameterization
from .stacked import stacked_covariance

# Curvature is raised by this share of its mean, so that no row has zero weight.
_FLOOR = 1e-12


@dataclass(frozen=True)
class Blocks(HessianFactor):
    """A lower triangular factor for the rows of each observation."""

    roots: NDArray[np.floating]

    def times(self, rows: Matrix) -> Matrix:
        blocks = np.atleast_2d(rows).reshape(-1, *self.roots.shape[:2]).transpose(1, 0, 2)
        return np.asarray((blocks @ self.roots).transpose(1, 0, 2).reshape(rows.shape))

    def solve(self, vectors: Matrix) -> Matrix:
        return Blocks(np.linalg.inv(self.roots).transpose(0, 2, 1)).times(vectors)

    def unweighted(self, rows: Matrix) -> Matrix:
        return Blocks(np.linalg.inv(self.roots)).times(rows)

    def is_near(self, other: HessianFactor, slack: float) -> bool:
        if not isinstance(other, Blocks):
            return False
        ratios = (np.diagonal(self.roots, 0, 1, 2) / np.diagonal(other.roots, 0, 1, 2)) ** 2
        return bool(ratios.max() <= slack and ratios.min() >= 1.0 / slack)


def with_reference(eta: Matrix) -> Matrix:
    """Predictors along the last axis, after the reference class's zero."""
    return np.concatenate([np.zeros((*eta.shape[:-1], 1)), eta], axis=-1)


def chances(eta: Matrix) -> Matrix:
    """Every class's probability, from the predictors of all but the first on the last axis."""
    return np.asarray(special.softmax(with_reference(eta), axis=-1))


def _by_size(sample: Sample) -> Indices:
    """The classes from the largest down, in an order that does not depend on their labels."""
    classes, first = np.unique(sample.y, return_index=True)
    sizes = np.bincount(sample.y.astype(np.int64), sample.weights)[classes.astype(np.int64)]
    return classes[np.lexsort((first, -(sizes / sizes.sum()).round(10)))].astype(np.int64)


@dataclass(frozen=True)
class Multinomial(Likelihood):
    """The likelihood of a stacked sample, which has a row and a column for each equation.

    It is fitted against its largest class and reported against the first. The lasso treats its
    reference class unlike the others, and this way no result depends on what they are called.
    """

    equations: int = 1  # one for each class but the reference

    def equations_of(self, y: Vector) -> int:
        return len(np.unique(y)) - 1

    def parameterized(self, sample: Sample, covariance: Covariance) -> Parameterization:
        classes = _by_size(sample)
        count = len(classes) - 1
        against_largest = np.eye(count + 1)[:, classes[1:]]
        against_first = sparse.csr_array(against_largest[1:] - against_largest[0])
        stacked = replace(
            sample.rows(np.arange(len(sample.y)).repeat(count)),
            y=1.0 * (sample.y[:, None] == classes[1:]).ravel(),
            columns=np.asarray(np.kron(sample.columns, np.eye(count)), float),
            shift=np.zeros(len(sample.columns) * count),
            q=sample.q * count,
            intercept=False,
        )
        return Parameterization(
            problem=Multinomial(count),
            sample=stacked,
            covariance=stacked_covariance(covariance, count),
            mapping=sparse.csr_array(sparse.kron(sample.unshifting(), against_first, "csr")),
            equations=count,
            intercepts=count * sample.intercept,
        )

    def losses(self, sample: Sample, eta: Vector) -> Vector:
        etas = eta.reshape(-1, self.equations)
        y = sample.y.reshape(-1, self.equations)
        own = np.einsum("ij,ij->i", etas, y)[:, None]
        losses = special.logsumexp(with_reference(etas) - own, axis=1)
        return np.asarray(sample.weights[:: self.equations] * losses)

    def gradients(self, sample: Sample, eta: Vector) -> Vector:
        return sample.weights * (self._chances(eta).T.reshape(eta.shape) - sample.y)

    def _chances(self, eta: Matrix) -> Matrix:
        """A row for each equation, since sums over a short last axis are slow."""
        etas = np.ascontiguousarray(eta.reshape(-1, self.equations).T)
        top = etas.max(axis=0, initial=0.0)
        odds = np.exp(etas - top)
        return np.asarray(odds / (odds.sum(axis=0) + np.exp(-top)))

    def total_curvature(self, sample: Sample, etas: Matrix) -> Vector:
        shares = self._chances(etas)
        return (shares * (1 - shares)).T.reshape(etas.shape) @ sample.weights

    def hessian_factor(self, sample: Sample, etas: Matrix, kind: Information) -> HessianFactor:
        shares = chances(etas.reshape(len(etas), -1, self.equations)).transpose(1, 0, 2)
        hessians = -shares.transpose(0, 2, 1) @ shares / len(etas)
        each = np.arange(self.equations + 1)
        hessians[:, each, each] = 0.0
        diagonal = -hessians.sum(axis=2)  # by a sum, which loses no digits where a class is certain
        hessians[:, each, each] = diagonal + _FLOOR * (diagonal + diagonal.mean()) + 1e-300
        weights = sample.weights[:: self.equations, None, None]
        return Blocks(np.linalg.cholesky(weights * hessians[:, 1:, 1:]))

    def _counts(self, sample: Sample) -> Vector:
        counts = (sample.trials * sample.y).reshape(-1, self.equations).sum(axis=0)
        return np.append(sample.trials[:: self.equations].sum() - counts.sum(), counts)

    def informative(self, sample: Sample) -> float:
        """The events of an average class against the rest, once for each predictor."""
        counts = self._counts(sample)
        return float(np.minimum(counts, counts.sum() - counts).mean() * self.equations)

    def separates(self, sample: Sample, eta: Vector) -> bool:
        own = with_reference(sample.y.reshape(-1, self.equations)).argmax(axis=1)
        return bool(np.all(with_reference(eta.reshape(-1, self.equations)).argmax(axis=1) == own))

    def separation_chances(self, sample: Sample) -> Matrix:
        """Each class is set against the rest. If the reference is, every equation is infinite."""
        count = self.equations
        columns, y = sample.columns[::count, ::count], sample.y.reshape(-1, count) > 0
        own = np.stack([chances_of_separation(columns, ~each, each) for each in y.T], axis=1)
        others = np.asarray(y.any(axis=1))
        reference = chances_of_separation(columns, ~others, others)
        return np.minimum(own, reference[:, None]).reshape(-1, 2)

    def diagnose(self, sample: Sample, overdispersion: float, df: float) -> list[str]:
        counts = self._counts(sample)
        return few_events(
            counts.sum() - counts.max(), counts.sum(), "rows outside its largest class"
        )
