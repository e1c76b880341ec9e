"""Cox's partial likelihood, with late entry, strata and ties."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from ..arrays import Matrix, Vector, cached_blocks, totals
from ..covariances.covariance import Information
from ..design.factor import HessianFactor
from ..nuisance.effects import FixedEffects
from ..sample import Sample
from .families import few_events
from .problem import Problem
from .profiled import Profiled, ProfileLikelihood
from .risk_sets import Risks, RiskSets

# The share of the events in each risk set of a blended Hessian.
_OWN_SHARE = 0.5
# Under that Hessian, a direction that spends k of m degrees of freedom overstates effects by this
# multiple of k / m. Simulations give 0.7 to 1.1, whatever the censoring and the size of the strata.
_HINDSIGHT = 0.8


def _breslow(sample: Sample) -> RiskSets:
    return RiskSets(sample, efron=False)


def _efron(sample: Sample) -> RiskSets:
    return RiskSets(sample, efron=True)


def _seen(columns: Matrix, sets: RiskSets) -> Matrix:
    """The columns, with a constant for those that vary only in rows that are in no risk set."""
    used = np.flatnonzero(sets.first < sets.stop)
    if len(used) == columns.shape[1]:
        return columns
    _, first, parts = np.unique(sets.parts[used], return_index=True, return_inverse=True)
    blocks = (columns[block] for block in cached_blocks(*columns.shape))
    varies = np.concatenate(
        [np.any(x[:, used] != x[:, used[first[parts]]], axis=1) for x in blocks]
    )
    return columns if varies.all() else np.where(varies[:, None], columns, 1.0)


def _observed(at: Risks) -> Profiled:
    return Profiled(at.expected(), at.coupling, at.sets.parts)


def _blended(at: Risks, sample: Sample) -> Profiled:
    """An estimate of the information in which each risk set is mixed with its events.

    The observed Hessian gives an early event almost no weight, so that any columns which single it
    out would seem to matter greatly. Mixing shrinks a set's variance by a known factor.
    """
    sets = at.sets
    totals_of_events = sets.events @ sample.weights
    shares = sample.y * sample.weights / totals_of_events[sets.own]
    squared_shares = sets.events @ (shares**2 / sample.frequencies)  # of the single events
    weights = sets.weight / (1 - _OWN_SHARE**2 * squared_shares)[sets.time_of]

    def spread(terms: Matrix) -> Matrix:
        at_events = shares * totals(sets.by_time, terms)[..., sets.own]
        return (1 - _OWN_SHARE) * at.risks * sets.spread(terms / at.totals) + _OWN_SHARE * at_events

    def coupling(rows: Matrix) -> Matrix:
        of_events = totals(sets.events, rows * shares)[..., sets.time_of]
        return spread(weights * ((1 - _OWN_SHARE) * at.means(rows) + _OWN_SHARE * of_events))

    return Profiled(spread(weights).clip(0), coupling, sets.parts)


@dataclass(frozen=True)
class Cox(ProfileLikelihood):
    """The partial likelihood. Its sample has the status as outcome, and the times as marks."""

    efron: bool = False
    episodes: bool = False  # whether each person's time was cut into several rows

    def _at(self, sample: Sample, eta: Vector) -> Risks:
        return Risks(sample.derived(_efron if self.efron else _breslow), sample, eta)

    def prepared(self, sample: Sample) -> Sample:
        marks = {**sample.marks, "time": sample.y}
        sample = replace(sample, y=marks.pop("status"), marks=marks)
        sets = _breslow(sample)
        return replace(
            sample, columns=_seen(sample.columns, sets), effects=FixedEffects((sets.parts,))
        )

    def losses(self, sample: Sample, eta: Vector) -> Vector:
        at = self._at(sample, eta)
        return np.append(at.sets.weight * np.log(at.totals), -sample.weights * sample.y * at.eta)

    def gradients(self, sample: Sample, eta: Vector) -> Vector:
        return self._at(sample, eta).expected() - sample.weights * sample.y

    def hessian_factor(self, sample: Sample, etas: Matrix, kind: Information) -> HessianFactor:
        """At the mean risks, since a mean of many Hessians would cost as many times as much."""
        at = self._at(sample, etas)
        levels = np.average(np.log(at.totals), weights=at.sets.weight, axis=1, keepdims=True)
        mean = etas[0] if len(etas) == 1 else special.logsumexp(at.eta - levels, axis=0)
        return self._factor(self._at(sample, mean), sample)

    def _factor(self, at: Risks, sample: Sample) -> HessianFactor:
        return _observed(at)

    def beside_lasso(self, sample: Sample) -> Problem:
        return _BlendedCox(self.efron, self.episodes)

    def newton_factor(self, sample: Sample, eta: Vector) -> HessianFactor:
        return _observed(self._at(sample, eta))

    def column_scores(self, sample: Sample, eta: Vector) -> Callable[[Matrix], Matrix]:
        """The score residuals of Lin and Wei (1989)."""
        at = self._at(sample, eta)
        events = sample.weights * sample.y
        martingale = events - at.expected()
        return lambda x: x * martingale - events * at.at_events(at.means(x)) + at.coupling(x)

    def ancillary(self, sample: Sample, eta: Vector) -> dict[str, Vector]:
        """The cumulative baseline hazard under the rule for ties.

        It is a logarithm, since eta may be far from zero.
        """
        at = self._at(sample, eta)
        sets = at.sets
        firsts = np.flatnonzero(np.diff(sets.time_of, prepend=-1))
        steps = np.logaddexp.reduceat(at.log_steps(sample, eta), firsts)
        pieces = np.split(steps, np.flatnonzero(np.diff(sets.strata)) + 1)
        logs = np.concatenate([np.logaddexp.accumulate(piece) for piece in pieces])
        return {
            "strata": 1.0 * sets.strata,
            "times": sets.times,
            "log_cumulative_hazard": logs,
            "events": np.array([sample.frequencies @ sample.y]),
        }

    def informative(self, sample: Sample) -> float:
        return float(sample.trials @ sample.y)

    def most_columns(self, sample: Sample) -> int:
        """Episodes multiply the rows, but give no more events to fit."""
        return int(self.informative(sample) // 2) + 1 if self.episodes else sample.p

    def separates(self, sample: Sample, eta: Vector) -> bool:
        """Whether each event has a larger predictor than every row that outlasts it."""
        sets, events = sample.derived(_breslow), sample.y > 0
        least = np.full(len(sets.times) + 1, np.inf)
        np.minimum.at(least, sets.own[events], eta[events])
        rows = np.flatnonzero(sets.first < sets.stop - events)
        outlasted = np.column_stack([sets.first, sets.stop - events])[rows]
        if not len(rows) or np.any(eta[rows] >= least[outlasted[:, 1] - 1]):  # the quick half
            return False
        return bool(np.all(eta[rows] < np.minimum.reduceat(least, outlasted.ravel())[::2]))

    def separation_chances(self, sample: Sample) -> Matrix:
        """A coefficient is infinite if no row that lasts as long as an event has a larger value."""
        sets, chances = sample.derived(_breslow), np.full((len(sample.columns), 2), np.inf)
        events = np.flatnonzero(sample.y > 0)
        events = events[np.argsort(sets.own[events], kind="stable")]
        # With no late entry, a row is at risk at every earlier event of its stratum.
        rows = np.flatnonzero(sets.first < sets.stop)
        last = events[np.searchsorted(sets.own[events], sets.own[rows], "right") - 1]
        strata = sets.strata[sets.own[events]]
        chained = strata[1:] == strata[:-1]
        higher = np.append(last, events[:-1][chained])
        lower = np.append(rows, events[1:][chained])
        for side, sign in enumerate((-1.0, 1.0)):
            head = sign * (sample.columns[:, higher[:256]] - sample.columns[:, lower[:256]])
            for j in np.flatnonzero(np.all(head >= 0, axis=1)).tolist():
                column = sign * sample.columns[j]
                if np.all(column[higher] >= column[lower]) and np.ptp(column) > 0:
                    below = np.searchsorted(np.sort(column), column[events]) / len(column)
                    chances[j, side] = np.prod(1 - below)
        return chances

    def diagnose(self, sample: Sample, overdispersion: float, df: float) -> list[str]:
        return few_events(self.informative(sample), sample.nobs, "events")


class _BlendedCox(Cox):
    """Cox's model beside a lasso, whose Hessian gives each event a share of its own time."""

    def _factor(self, at: Risks, sample: Sample) -> HessianFactor:
        return _blended(at, sample)

    def least_working_variance(self) -> float:
        """A large residual enlarges its own row's Hessian, and so hides from a sandwich."""
        return 1.0

    def hindsight(self, sample: Sample) -> float:
        """A row is compared with the risk sets that it lived through, and those are its outcome."""
        return _HINDSIGHT / sample.m

    def inflation(self, sample: Sample, size: float) -> float:
        """The allowance for hindsight leaves the statistics no need of another."""
        return 1.0
