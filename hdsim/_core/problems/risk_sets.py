"""Sums over the rows at risk at each event, with late entry, strata and ties, in n log n time."""

from __future__ import annotations

import numpy as np

from ..arrays import Indices, Matrix, Vector, renumbered, totals, unit_rows
from ..sample import Sample
from .families import bounded_exp


class RunningSums:
    """Cumulative sums along the last axis, which start afresh wherever a rising label changes."""

    def __init__(self, labels: Indices) -> None:
        lengths = np.bincount(labels, minlength=1)
        starts = np.cumsum(lengths) - lengths
        self._tables = []  # of places, with a row for each run. Runs of like length share one.
        widths = np.ceil(np.log2(np.maximum(lengths, 1)))
        for width in np.unique(widths) if len(lengths) > 1 else ():
            alike = widths == width
            offsets = np.arange(lengths[alike].max())
            inside = offsets < lengths[alike, None]
            self._tables.append(np.where(inside, starts[alike, None] + offsets, len(labels)))

    def forward(self, values: Matrix) -> Matrix:
        """Each entry plus the earlier ones of its run."""
        if not self._tables:
            return np.cumsum(values, axis=-1)
        return self._along(values, self._tables)

    def backward(self, values: Matrix) -> Matrix:
        """Each entry plus the later ones of its run."""
        if not self._tables:
            return np.cumsum(values[..., ::-1], axis=-1)[..., ::-1]
        return self._along(values, [table[:, ::-1] for table in self._tables])

    @staticmethod
    def _along(values: Matrix, tables: list[Indices]) -> Matrix:
        out = np.concatenate([values, np.zeros_like(values[..., :1])], axis=-1)
        for table in tables:
            out[..., table] = np.cumsum(out[..., table], axis=-1)
            out[..., -1] = 0.0
        return out[..., :-1]


class RiskSets:
    """The event times of all strata on one line, on which row i is at risk from ``first`` on.

    The likelihood has one *term* for each time, or under Efron's rule one for each event. A term
    leaves out a ``fraction`` of its time's events, and counts with a ``weight``.
    """

    def __init__(self, sample: Sample, efron: bool) -> None:
        marks, events = sample.marks, sample.y > 0
        times = np.unique(marks["time"][events])
        strata = marks["strata"].astype(np.int64)
        entry = marks.get("entry", np.full(len(events), -np.inf))
        # At risk just after entry, and up to and including the time of exit.
        enters, exits = (
            strata * (len(times) + 1) + np.searchsorted(times, at, "right")
            for at in (entry, marks["time"])
        )
        enters = np.minimum(enters, exits - events)  # older files may have an event at entry
        line = np.unique(exits[events])
        self.first, self.stop = (np.searchsorted(line, at, "right") for at in (enters, exits))
        self.strata, place = np.divmod(line, len(times) + 1)
        self.times = times[place - 1]
        count = len(line)
        self.own = np.maximum(self.stop - 1, 0)
        self.events = unit_rows(self.own, max(count, 1), events.astype(float)).T.tocsr()[:count]
        ties = np.ones(count, dtype=np.int64)
        if efron:
            ties = np.maximum((self.events @ sample.frequencies).round().astype(np.int64), 1)
        self.time_of = np.repeat(np.arange(count), ties)
        ranks = np.arange(len(self.time_of)) - (np.cumsum(ties) - ties)[self.time_of]
        self.fraction = ranks / ties[self.time_of]
        self.tied = bool(ranks.any())
        self.weight = (self.events @ sample.weights / ties)[self.time_of]
        self.by_time = unit_rows(self.time_of, count).T.tocsr()
        # Stretches of the line that no row links. Sums start afresh in each, since risks can
        # differ between them by more than a float has digits.
        used = self.first < self.stop
        opened = np.bincount(self.first[used], minlength=count + 1)
        linking = np.cumsum(opened - np.bincount(self.own[used], minlength=count + 1))
        stretch = np.append(0, np.cumsum(linking == 0))
        self._running = RunningSums(stretch[:count])
        self.parts = self._parts(stretch, strata)
        # Each row's last time, and the one before its first. The slot ``count`` stands for none.
        late = used & (self.first > 0) & (stretch[self.first - 1] == stretch[self.first])
        self._last = np.where(used, self.own, count)
        self._before = np.where(late, self.first - 1, count)
        steps = unit_rows(self._last, count + 1) - unit_rows(self._before, count + 1)
        self._steps = steps.T.tocsr()[:count]

    def _parts(self, stretch: Indices, strata: Indices) -> Indices:
        """Groups of rows that share no risk set. Rows that are in none stay in their stratum."""
        last = np.searchsorted(self.strata, strata, "right") - 1
        own, idle = stretch[np.minimum(self.first, last)], len(stretch) + strata
        return renumbered(np.where(np.isin(strata, self.strata), own, idle))

    def largest(self, rows: Matrix) -> Matrix:
        """For each entry, the largest in its part."""
        if not self.parts.any():
            return np.asarray(rows.max(axis=-1, keepdims=True))
        order = np.argsort(self.parts, kind="stable")
        starts = np.flatnonzero(np.diff(self.parts[order], prepend=-1))
        return np.asarray(np.maximum.reduceat(rows[..., order], starts, axis=-1)[..., self.parts])

    def sums(self, rows: Matrix, precision: type = float) -> Matrix:
        """Each term's sum over its risk set."""
        steps = totals(self._steps, rows.astype(precision, copy=False))
        sums = self._running.backward(steps).astype(float, copy=False)
        if not self.tied:
            return sums
        return (
            sums[..., self.time_of] - self.fraction * totals(self.events, rows)[..., self.time_of]
        )

    def spread(self, terms: Matrix, precision: type = float) -> Matrix:
        """The transpose of :meth:`sums`: each row's sum over the terms that hold it."""
        by_time = totals(self.by_time, terms) if self.tied else terms
        running: Matrix = np.zeros((*terms.shape[:-1], len(self.times) + 1), precision)
        running[..., :-1] = self._running.forward(by_time.astype(precision, copy=False))
        out = (running[..., self._last] - running[..., self._before]).astype(float, copy=False)
        if self.tied:
            out -= totals(self.events.T, totals(self.by_time, terms * self.fraction))
        return out


class Risks:
    """Risks at a predictor or rows of them, as shares of the largest among their competitors."""

    def __init__(self, sets: RiskSets, sample: Sample, eta: Vector) -> None:
        self.sets = sets
        self.eta = eta - sets.largest(eta)
        self.risks = sample.weights * bounded_exp(self.eta)
        # Running sums take some rows out again, so they get extra digits where there are any.
        least = (1 - sets.fraction) * totals(sets.events, self.risks)[..., sets.time_of]
        self.totals = np.maximum(sets.sums(self.risks, np.longdouble), least)

    def expected(self) -> Vector:
        """Each row's expected number of events."""
        return self.risks * self.sets.spread(self.sets.weight / self.totals, np.longdouble).clip(0)

    def means(self, rows: Matrix) -> Matrix:
        """Each term's mean over its risk set."""
        return self.sets.sums(rows * self.risks) / self.totals

    def coupling(self, rows: Matrix) -> Matrix:
        """What the risk sets' means take from the Hessian."""
        return self.risks * self.sets.spread(self.means(rows) * (self.sets.weight / self.totals))

    def at_events(self, terms: Matrix) -> Matrix:
        """For each row that has an event, the mean over the terms of its time."""
        sets = self.sets
        return (totals(sets.by_time, terms) / np.bincount(sets.time_of))[..., sets.own]

    def log_steps(self, sample: Sample, eta: Vector) -> Vector:
        """The logarithm of what each term adds to the baseline hazard, which is that at eta = 0."""
        sets, shifts = self.sets, np.empty(len(self.sets.times))
        shifts[sets.own[sample.y > 0]] = (eta - self.eta)[sample.y > 0]
        return np.log(sets.weight / self.totals) - shifts[sets.time_of]
