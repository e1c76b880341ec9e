"""The exact conditional likelihood of a logit in matched sets, with any number of cases."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from ..arrays import Indices, Mask, Matrix, Vector, cached_blocks
from ..covariances.covariance import Covariance, Information
from ..design.factor import Diagonal, HessianFactor
from ..nuisance.effects import FixedEffects
from ..sample import Sample
from .conditional import Conditional, MatchedSets
from .families import few_events
from .problem import Likelihood, Parameterization
from .rowwise import LIKELIHOOD_FLOOR


@dataclass(frozen=True)
class _SetBlocks(HessianFactor):
    """``diag(root) M``, where M has a symmetric block for each set.

    A constant added to a set changes no loss. It keeps its curvature under the diagonal here, and
    the sample's fixed effects take it out.
    """

    root: Vector
    tables: Sequence[Indices]
    blocks: Sequence[Matrix]
    inverses: Sequence[Matrix]

    def _applied(self, blocks: Sequence[Matrix], rows: Matrix) -> Matrix:
        whole = np.atleast_2d(rows)
        for part in cached_blocks(*whole.shape):
            for at, block in zip(self.tables, blocks, strict=True):
                whole[part, at] = (whole[part, at].transpose(1, 0, 2) @ block).transpose(1, 0, 2)
        return rows

    def times(self, rows: Matrix) -> Matrix:
        return self._applied(self.blocks, rows * self.root)

    def solve(self, vectors: Matrix) -> Matrix:
        return self._applied(self.inverses, vectors / self.root)

    def unweighted(self, rows: Matrix) -> Matrix:
        return self._applied(self.inverses, rows.copy()) / self.root


def _diagonal(sets: MatchedSets, variances: Vector) -> Vector:
    """A curvature that is near the Hessian once each set's mean is out, and exact in a pair."""
    variances = np.maximum(variances, LIKELIHOOD_FLOOR * variances.mean() or 1.0)
    shares = variances / sets.sums(sets.counts * variances)[sets.codes]
    return sets.counts * variances / (1 - np.minimum(shares, 0.5))


class ConditionalLogit(Likelihood):
    """The sample's fixed effects stand for the sets' own odds, which the condition takes out."""

    def _at(self, sample: Sample, etas: Matrix) -> Conditional:
        return Conditional(sample.derived(MatchedSets), etas)

    def losses(self, sample: Sample, eta: Vector) -> Vector:
        at = self._at(sample, eta)
        return at.sets.weights[at.sets.starts] * at.losses()

    def gradients(self, sample: Sample, eta: Vector) -> Vector:
        at = self._at(sample, eta)
        return -sample.weights * at.residuals()[..., at.sets.back]

    def newton_factor(self, sample: Sample, eta: Vector) -> HessianFactor:
        at = self._at(sample, eta)
        return Diagonal(np.sqrt(at.sets.weights * _diagonal(at.sets, at.variances()))[at.sets.back])

    def hessian_factor(self, sample: Sample, etas: Matrix, kind: Information) -> HessianFactor:
        at = self._at(sample, etas)
        sets, blocks, inverses = at.sets, [], []
        root = np.sqrt(_diagonal(sets, at.variances().mean(axis=0)))
        for places, covariance in zip(sets.tables, at.covariances(), strict=True):
            outer = root[places][:, :, None] * root[places][:, None, :]
            constant = outer / np.trace(outer, axis1=1, axis2=2)[:, None, None]
            values, vectors = np.linalg.eigh(covariance / outer + constant)
            sizes = np.sqrt(values.clip(LIKELIHOOD_FLOOR))[:, None, :]
            blocks.append(vectors * sizes @ vectors.transpose(0, 2, 1))
            inverses.append(vectors / sizes @ vectors.transpose(0, 2, 1))
        tables = [sets.order[places] for places in sets.tables]
        return _SetBlocks((root * np.sqrt(sets.weights))[sets.back], tables, blocks, inverses)

    def parameterized(self, sample: Sample, covariance: Covariance) -> Parameterization:
        count = len(sample.derived(MatchedSets).starts)
        return replace(super().parameterized(sample, covariance), profiled=count)

    def bounds(self, y: Vector) -> list[Mask]:
        return [y == 0, y == 1]

    def informative(self, sample: Sample) -> float:
        sets = sample.derived(MatchedSets)
        return float(np.minimum(sets.cases, sets.sizes - sets.cases).sum())

    def total_curvature(self, sample: Sample, etas: Matrix) -> Vector:
        at = self._at(sample, etas)
        return at.variances() @ sample.weights[at.sets.order]

    def scale_error(self, sample: Sample, size: float) -> float:
        """A pair is one binary outcome, and so each set counts as one row fewer."""
        return 2 * size / min(sample.m + sample.q, 2 * self.informative(sample))

    def inflation(self, sample: Sample, size: float) -> float:
        return 1 + 2 * size / (sample.m + sample.q)

    def incidental_bias(self, sample: Sample, effects: FixedEffects) -> float:
        return 0.0

    def separates(self, sample: Sample, eta: Vector) -> bool:
        sets = sample.derived(MatchedSets)
        return bool(np.all(np.greater(*sets.extremes(eta[sets.order]))))

    def separation_chances(self, sample: Sample) -> Matrix:
        """A coefficient is infinite if in no set a control has a larger value than a case."""
        sets, chances = sample.derived(MatchedSets), np.full((len(sample.columns), 2), np.inf)
        for block in cached_blocks(*sample.columns.shape):
            for side, sign in enumerate((-1.0, 1.0)):
                columns = sign * sample.columns[block][:, sets.order]
                least, largest = sets.extremes(columns)
                for j in np.flatnonzero(np.all(least >= largest, axis=1)).tolist():
                    tied = sets.counts * (columns[j] == least[j, sets.codes])
                    ways = _log_ways(sets.sums(tied), sets.sums(tied * sets.y))
                    if (log := np.sum(ways - _log_ways(sets.sizes, sets.cases))) < 0:
                        chances[block.start + j, side] = np.exp(log)
        return chances

    def ancillary(self, sample: Sample, eta: Vector) -> dict[str, Vector]:
        sets = sample.derived(MatchedSets)
        return {"sets": np.array([float(len(sets.starts))]), "cases": sets.cases.sum(keepdims=True)}

    def diagnose(self, sample: Sample, overdispersion: float, df: float) -> list[str]:
        return few_events(self.informative(sample), sample.nobs, "cases that a control matches")


def _log_ways(count: Vector, chosen: Vector) -> Vector:
    return np.asarray(-np.log1p(count) - special.betaln(chosen + 1, count - chosen + 1))
