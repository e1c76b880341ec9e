"""What a fit of Cox's model says of each row and each time: residuals, and the baseline hazard."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from ..arrays import Matrix, Vector, cached_blocks
from ..sample import Sample
from .risk_sets import Risks, RiskSets


@dataclass(frozen=True, kw_only=True)
class Baseline:
    """The logarithm of the cumulative baseline hazard, with a row of each array for each time."""

    logs: Vector
    means: Matrix  # of the columns over the risk sets so far: minus its slope in each coefficient
    noise: Matrix  # a factor of its covariance under the model, were the coefficients known
    scores: Matrix  # each row's share of its error, likewise


class FittedHazards:
    """A sample at one linear predictor, under either rule for ties."""

    def __init__(self, sample: Sample, eta: Vector, efron: bool) -> None:
        self._sample, self._eta = sample, eta
        self._at = Risks(RiskSets(sample, efron), sample, eta)

    def martingale_residuals(self) -> Vector:
        """Each observation's events, less those expected of it."""
        return self._sample.y - self._at.expected() / self._sample.weights

    def schoenfeld_residuals(self) -> Matrix:
        """For each column and each row with an event, its value less the mean of those at risk."""
        columns, events = self._sample.columns, self._sample.y > 0
        parts = (columns[block] for block in cached_blocks(*columns.shape))
        return np.vstack([(x - self._at.at_events(self._at.means(x)))[:, events] for x in parts])

    def baseline(self, strata: Vector, times: Vector) -> Baseline:
        """At pairs of a stratum and a time, by which that stratum has had an event."""
        sample, at, sets = self._sample, self._at, self._at.sets
        so_far = (sets.strata == strata[:, None]) & (sets.times <= times[:, None])
        steps = np.where(so_far[:, sets.time_of], at.log_steps(sample, self._eta), -np.inf)
        shares = special.softmax(steps, axis=1)
        events = sample.weights * sample.y * at.at_events(shares / sets.weight)
        return Baseline(
            logs=special.logsumexp(steps, axis=1),
            means=shares @ at.means(sample.columns).T,
            noise=shares / np.sqrt(sets.weight),
            scores=events - at.risks * sets.spread(shares / at.totals),
        )
