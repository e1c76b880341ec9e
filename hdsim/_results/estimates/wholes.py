"""From weights on a regression's coefficients to quantities that are estimated as a whole."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._core.arrays import Indices, Matrix, Sparse, Vector, entries, unit_rows
from ..._core.directions.balancing import Rows
from ..._core.method.quantities import Quantities
from ..._data.records import FittedModel
from ..._messages import listed

# The controls outside the supports move a target by so many standard errors only if they are dense.
_DENSE = 2.5


@dataclass(frozen=True)
class WholeQuantities:
    """A fit as the source of such quantities. What they share is computed on first use."""

    fitted: FittedModel

    @cached_property
    def quantities(self) -> Quantities:
        """What estimates them from their loadings."""
        return Quantities(self.fitted.lasso.debiaser)

    @property
    def rows(self) -> Rows:
        """The basis on the rows of the data, which must not have been removed."""
        by_row = self.fitted.inferred.by_row
        assert by_row is not None
        return Rows(np.asarray(by_row.scores.basis), by_row.scores.frequencies)

    def averaged(self, terms: Matrix, positions: Indices) -> Rows:
        """The rows behind an average whose sampling ``terms`` are in these columns of exog."""
        columns, loadings = self.fitted.columns, self.fitted.lasso.nodewise.loadings
        each = unit_rows(positions * columns.equations, len(columns.names))
        return replace(self.rows, terms=terms, readers=each[:, columns.fitted] @ loadings)

    def penalized_terms(self, weights: Sparse) -> Vector:
        """How many penalized coefficients each row of weights has."""
        columns = self.fitted.columns
        return entries(weights[:, columns.fitted[columns.q :]])

    def loadings(self, weights: Sparse) -> Matrix:
        """Each row of weights as a loading on the fit's basis."""
        on_slots = weights[:, self.fitted.columns.fitted]
        return np.asarray((on_slots @ self.fitted.lasso.nodewise.loadings).toarray())


def unbounded_bias(names: Sequence[str], moves: Vector) -> list[str]:
    """A warning if small effects moved some estimates by many of their standard errors."""
    if not (moved := [names[k] for k in np.flatnonzero(np.abs(moves) > _DENSE).tolist()]):
        return []
    return [
        f"The bias of {listed(moved)} cannot be bounded. Many controls that each matter little "
        f"move the estimate by {np.abs(moves).max():.1f} standard errors together, and they can be "
        "adjusted for only in part. The interval may miss."
    ]
