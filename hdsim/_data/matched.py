"""Cases and controls in matched sets: how they are read and checked."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._messages import counted
from .dataset import Dataset
from .labels import Labels, crossed_labels, read_labels
from .outcome import Outcome, read_binomial
from .outcome_types import OutcomeType, needless_intercept, refuse_bar
from .repeated import check_sampling_weights, varies_within
from .rows import Rows


class CasesAndControls(OutcomeType):
    """A binary outcome, of which only the differences within each set count."""

    nuisance = "the matched sets"
    ties_groups = True

    def read(self, columns: dict[str, pd.Series]) -> Outcome:
        outcome = read_binomial(columns)
        if outcome.trials is not None or np.any(outcome.values % 1):
            raise ValueError(
                f"The outcome {outcome.name} holds shares or counts, but each row must be a case "
                "or a control. Code it as 1 or 0, and give any counts as freq_weights."
            )
        labels = next(iter(columns.values())).astype(str).str.strip()
        first = labels[outcome.values == 0]
        if len(first) and first.iloc[0].lower() in ("case", "cases"):  # which sorts before control
            event = f"{outcome.name} = {first.iloc[0]}"
            return replace(outcome, values=1 - outcome.values, event=event)
        return outcome

    def groups(self, given: Any, rows: Rows) -> tuple[list[Labels], list[str]]:
        if given is None:
            raise TypeError("groups is missing. Give the label of each row's matched set.")
        found, notes = read_labels(given, rows, "groups")
        return [crossed_labels(found)], notes

    def check_bar(self, effects: list[str]) -> None:
        refuse_bar(effects, ", or pass it as groups= if it names the matched sets")

    def warnings(self, dataset: Dataset) -> list[str]:
        return needless_intercept(dataset)

    def separation(self, names: str) -> str:
        return (
            f"Perfect separation: by {names}, no set has a control that ranks above a case (or "
            "none below), so an unpenalized odds ratio is zero or infinite. Merge that level with "
            "another, or penalize it."
        )


def with_matched_sets(dataset: Dataset) -> Dataset:
    """The data set without the sets that lack a case or a control, which say nothing."""
    (sets,), y, counts = dataset.absorbed, dataset.outcome.values, dataset.frequencies
    if np.any(fractions := np.abs(counts - counts.round()) > 1e-6):
        raise ValueError(
            f"freq_weights hold fractions such as {counts[fractions][0]:g}, but the conditional "
            "likelihood counts whole rows. Pass a survey's weights as sampling_weights."
        )
    mixed = np.minimum(*(np.bincount(sets.codes, each) for each in (y, 1 - y)))[sets.codes] > 0
    if (count := sets.where(mixed).count if mixed.any() else 0) < 2:
        raise ValueError(
            f"{'Only one' if count else 'No'} level of {sets.name} has both a case and a control "
            f"in {dataset.outcome.name}, and two are needed. Check the labels, and which rows were "
            "kept. Rows that are not matched take family=sm.families.Binomial()."
        )
    notes = dataset.notes
    if np.ptp(counts) > 0 and not varies_within(counts, sets):
        notes += (
            f"freq_weights are alike within each level of {sets.name}. They repeat its rows inside "
            "one larger set. To count whole sets, repeat their rows under new labels.",
        )
    if lost := sets.count - count:
        notes += (
            f"Dropped {counted(lost, 'set')} of {sets.name} ({counted(int(np.sum(~mixed)), 'row')})"
            " with no case or no control.",
        )
    dataset = replace(dataset, groups=sets, notes=notes).where(mixed, "unmatched").compact()
    check_sampling_weights(dataset, dataset.absorbed[0])
    return dataset
