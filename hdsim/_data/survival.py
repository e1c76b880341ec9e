"""Censored times: how they are read, tied and checked."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._core.arrays import Indices, Vector
from .._core.sample import Sample
from .._messages import counted, listed
from .dataset import EXTRAS, Dataset
from .labels import Labels, crossed_labels, read_labels
from .outcome import Outcome, read_numbers
from .outcome_types import OutcomeType, needless_intercept, one_group, refuse_bar
from .rows import Rows

# Times are tied if they differ by less than this share of their size and of the range of all
# times, or by less than the second share of their size alone.
_TIED, _ROUNDING = 1.5e-8, 1e-12
# Where this share of a risk set fails at once, Breslow's rule loses about a tenth of an effect,
# and Efron's a twentieth.
_MANY_TIES = {"breslow": 0.15, "efron": 0.3}


class CensoredTimes(OutcomeType):
    """Times with a status, and perhaps with times of entry and strata."""

    noun = "status at the time"
    nuisance = "the baseline hazards"

    def __init__(self, ties: str) -> None:
        self.ties = ties

    def read(self, columns: dict[str, pd.Series]) -> Outcome:
        return read_numbers(columns, lambda times: (times < 0, "negative"))

    def groups(self, given: Any, rows: Rows) -> tuple[list[Labels], list[str]]:
        if given is None:
            return [one_group(rows)], []
        found, notes = read_labels(given, rows, "strata")
        return [crossed_labels(found)], notes

    def check_bar(self, effects: list[str]) -> None:
        refuse_bar(effects, ", or else pass it as strata=")

    def marks(self, dataset: Dataset) -> dict[str, Vector]:
        own = {key: x for key, x in dataset.extras.items() if key not in EXTRAS}
        return {**own, "strata": dataset.absorbed[0].codes.astype(float)}

    def check(self, dataset: Dataset) -> None:
        if not dataset.extras["status"].any():
            raise ValueError(
                f"There are no events: status is 0 in all {len(dataset.rows):,} rows in use. It "
                "must be 1 where the event happened, and 0 where the time is censored."
            )
        if not _at_risk_beside_events(dataset)[1].any():
            within = " of its stratum" if dataset.absorbed[0].name else ""
            raise ValueError(
                f"No event can be compared with another row{within}, since none lasts longer in "
                f"{dataset.outcome.name} or is censored at that time. Check the times, the status "
                "and any entry or strata."
            )

    def warnings(self, dataset: Dataset) -> list[str]:
        events, others = _at_risk_beside_events(dataset)
        tied = events @ ((events - 1) / np.maximum(events + others - 1, 1)) / events.sum()
        remedy = (
            "ties='efron'" if tied < _MANY_TIES["efron"] else "a binomial model for each period"
        )
        note = (
            f"So many events are tied in {dataset.outcome.name} that {tied:.0%} of the rows that "
            f"each is compared with have theirs at the same time. {self.ties.title()}'s rule then "
            f"draws coefficients towards zero. Use finer times, or {remedy}."
        )
        return [note] * bool(tied > _MANY_TIES[self.ties]) + needless_intercept(dataset)

    def varies(self, y: Vector) -> bool:
        return bool(y.any())  # the sample's outcome is the status

    def separation(self, names: str) -> str:
        return (
            f"Perfect separation: the rows that {names} single out have no events, or have them "
            "all first or last, so an unpenalized hazard ratio is zero or infinite. Merge that "
            "level with another, leave out its rows, or penalize it."
        )


def _at_risk_beside_events(dataset: Dataset) -> tuple[Vector, Vector]:
    """For each time in each stratum that has events: their number, and that of the others at risk.

    A row with a frequency counts so many times.
    """
    times, status = dataset.outcome.values, dataset.extras["status"]
    ends = np.array([dataset.extras.get("entry", np.full(len(times), -np.inf)), times])
    ranks = np.unique(ends.ravel(), return_inverse=True)[1].reshape(ends.shape)
    keys = ranks + ends.size * dataset.absorbed[0].codes
    enters, exits = np.unique(keys.ravel(), return_inverse=True)[1].reshape(ends.shape)
    entered, left, events = (
        np.bincount(at, dataset.frequencies * counts, ends.size)
        for at, counts in ((enters, 1), (exits, 1), (exits, status))
    )
    others = np.cumsum(entered - left) - entered + left - events
    return events[events > 0].astype(float), others[events > 0].round(6)


def with_checked_times(dataset: Dataset) -> Dataset:
    """The data set with ties that rounding split made whole, and without rows never at risk."""
    status, name = dataset.extras["status"], dataset.outcome.name
    if not np.isin(status, (0, 1)).all():
        raise ValueError(
            f"status takes the values {listed(f'{value:g}' for value in np.unique(status))}, but "
            "must be 1 for an event and 0 for a censored time. Pass a comparison, such as status "
            f"== {status.max():g}."
        )
    given = dataset.outcome.values
    entry, times = np.split(_tied(np.append(dataset.extras.get("entry", given), given)), 2)
    dataset = replace(dataset, outcome=replace(dataset.outcome, values=times))
    if "entry" not in dataset.extras:
        return dataset
    if np.any(late := entry > times):
        raise ValueError(
            f"entry is after the time of exit ({name}) in {counted(int(late.sum()), 'row')}, such "
            f"as row {dataset.rows.labels[late][0]}. Correct or remove them."
        )
    instant, notes = entry == times, dataset.notes
    remedy = "If rows are at risk on the day of their entry, subtract half a day from entry."
    if instant.all():
        raise ValueError(f"entry equals {name} in every row, so none is ever at risk. {remedy}")
    if lost := int(status @ instant):
        notes += (
            f"Dropped {counted(lost, 'event')} whose {name} equals entry, since a row is at risk "
            f"only after its entry. {remedy}",
        )
    dataset = replace(dataset, extras={**dataset.extras, "entry": entry}, notes=notes)
    return dataset.where(~instant, "never at risk").compact()


def hazard_sample(dataset: Dataset, positions: Indices) -> Sample:
    """Some columns as they are, with the status as the outcome and the rows in their own order."""
    marks = {**CensoredTimes("").marks(dataset), "time": dataset.outcome.values}
    return Sample(
        y=marks.pop("status"),
        columns=dataset.columns(positions).T,
        shift=np.zeros(len(positions)),
        q=0,
        intercept=False,
        offset=dataset.offset,
        weights=dataset.weights,
        frequencies=dataset.frequencies,
        marks=marks,
    )


def rounding_of(times: Vector, span: float) -> Vector:
    """How far from each time another is taken for the same, among times that have this range."""
    return np.maximum(_TIED * np.minimum(np.abs(times), span), _ROUNDING * np.abs(times))


def _tied(times: Vector) -> Vector:
    """Each time as the least of those from which only rounding sets it apart."""
    distinct, places = np.unique(times, return_inverse=True)
    apart = np.diff(distinct, prepend=-np.inf) > rounding_of(distinct, np.ptp(distinct))
    return np.asarray(distinct[apart][np.cumsum(apart) - 1][places])
