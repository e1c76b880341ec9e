"""Estimates of averages over a population, whose scores also hold the sampling of its rows."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Indices, Matrix, Vector, identity
from ..design.reduction import reduced_rows
from .scores import ErrorModel, LinearEstimates, RowScores, Scores


@dataclass(frozen=True, kw_only=True)
class Averages:
    """Each field has a row for each average, and is linear in it."""

    values: Vector
    deviations: Matrix  # over supports
    moves: Vector  # what the step for small effects added
    # These have a column for each row of the data.
    weights: Matrix  # of its outcome in the estimate
    directions: Matrix  # n times those of its working residual in the error
    scores: Matrix  # n times its whole part in the error

    def combined(self, weights: Matrix) -> Averages:
        """Linear combinations of the averages, one for each row of ``weights``."""
        return Averages(**{key: weights @ part for key, part in vars(self).items()})

    def followed_by(self, *others: Averages) -> Averages:
        """These averages and then others, over the same rows."""
        everything = (self, *others)
        width = max(each.deviations.shape[1] for each in everything)
        parts = [dict(vars(each)) for each in everything]
        for part in parts:  # a fit without a lasso has no supports
            lacking = width - part["deviations"].shape[1]
            part["deviations"] = np.pad(part["deviations"], [(0, 0), (0, lacking)])
        return Averages(**{key: np.concatenate([x[key] for x in parts]) for key in vars(self)})

    def as_scores(
        self, order: Indices, residuals: Vector, frequencies: Vector, errors: ErrorModel
    ) -> Scores:
        """The scores with the rows in this ``order``, which the other arguments already have."""
        basis = self.directions[:, order]
        rows = RowScores(
            basis=basis, residuals=residuals, frequencies=frequencies, exact=self.scores[:, order]
        )
        linear = LinearEstimates.of(self.values, identity(len(basis)), self.deviations)
        return Scores(linear, rows, replace(errors, typical=None, reduction=reduced_rows(basis)))
