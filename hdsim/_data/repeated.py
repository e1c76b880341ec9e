"""Repeated measures: how their subjects are read and checked."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._core.arrays import Vector
from .dataset import Dataset
from .labels import Labels, read_labels
from .outcome import Outcome
from .outcome_types import OutcomeType
from .records import Specification
from .rows import Rows

# The options of an objective whose rows are correlated.
RANDOM_INTERCEPT, EXCHANGEABLE = "random intercept", "exchangeable"


class RepeatedMeasures(OutcomeType):
    """An outcome of some ``base`` type, that is measured several times in each group."""

    ties_groups = True
    groups_absorb = groups_add_intercept = False

    def __init__(self, base: OutcomeType) -> None:
        self.base = base

    def read(self, columns: dict[str, pd.Series]) -> Outcome:
        return self.base.read(columns)

    def groups(self, given: Any, rows: Rows) -> tuple[list[Labels], list[str]]:
        found, notes = read_labels(given, rows, "groups")
        if len(found) != 1:
            raise ValueError(
                f"groups has {len(found)} columns of labels, but there can be one random "
                "intercept. Give the subjects alone, and cluster the errors by any larger group."
            )
        return found, notes

    def check_bar(self, effects: list[str]) -> None:
        if effects:
            raise ValueError(
                "Fixed effects cannot be absorbed beside a random intercept. Write them among the "
                f"regressors, as C({effects[0]}), and name that term in unpenalized=."
            )

    def check_groups(self, dataset: Dataset, groups: Labels | None) -> None:
        assert groups is not None
        if groups.count < 2 or np.bincount(groups.codes, dataset.frequencies).max() <= 1:
            cause = "All rows have one" if groups.count < 2 else "Each row has its own"
            raise ValueError(
                f"{cause} label of {groups.name}, so no correlation within groups can be "
                "estimated. Check the labels, or fit the rows as independent."
            )
        if not varies_within(dataset.outcome.values - dataset.offset, groups):
            raise ValueError(
                f"The outcome {dataset.outcome.name} never varies within a level of {groups.name}, "
                "so its rows are copies. Keep one row of each, or use cov_type='cluster' alone."
            )
        check_sampling_weights(dataset, groups)


def varies_within(values: Vector, groups: Labels) -> bool:
    """Whether any two rows of one group differ by more than rounding."""
    one = np.zeros(len(groups.levels))
    one[groups.codes] = values
    return not np.allclose(values, one[groups.codes], rtol=1e-12, atol=0)


def check_sampling_weights(dataset: Dataset, groups: Labels) -> None:
    """Refuse sampling weights that part rows which the model ties together."""
    if dataset.survey is not None and varies_within(dataset.survey, groups):
        raise ValueError(
            f"sampling_weights differ within a level of {groups.name}, whose rows this model "
            "weights as one. Give each level one weight."
        )


def with_subjects(spec: Specification, formula: str | None = None) -> Specification:
    """The model whose labels are subjects and not fixed effects, with its whole formula."""
    dataset = spec.dataset
    coding = dataset.coding and replace(dataset.coding, formula=str(formula))
    dataset = replace(dataset, absorbed=(), groups=dataset.absorbed[0], coding=coding)
    return replace(spec, dataset=dataset)
