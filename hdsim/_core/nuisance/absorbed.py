"""A nuisance of fixed effects, beside columns from which those are taken out."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..arrays import Indices, Matrix, Vector, crossed, is_nested
from .dense import DenseProjector
from .effects import Demeaner
from .projector import Projector


@dataclass(frozen=True)
class AbsorbedProjector(Projector):
    """The sum of the projections on the effects and on the ``dense`` columns."""

    demeaner: Demeaner
    dense: DenseProjector

    @property
    def rank(self) -> float:
        return self.demeaner.effects.rank + self.dense.rank

    def split(self, vectors: Matrix) -> tuple[Matrix, Matrix]:
        root = np.sqrt(self.demeaner.weights)
        return self.dense.split(vectors - root * self.demeaner.fitted(vectors / root))

    def own_fit(self, vector: Vector, units: Indices) -> Vector:
        """H_gg v_g for each unit g. In units of several rows, each factor counts as if alone."""
        out, weights = self.dense.own_fit(vector, units), self.demeaner.weights
        if units.max() + 1 == len(units):
            return out + self.demeaner.leverages() * vector
        root = np.sqrt(weights)
        for codes in self.demeaner.effects.codes:
            if not is_nested(codes, units):  # or residuals add up to zero in each of its cells
                cells = crossed(units, codes)
                out += (
                    root
                    * np.bincount(cells, root * vector)[cells]
                    / np.bincount(codes, weights)[codes]
                )
        return out
