"""The types of outcome: how each is read, and what is said about it before a fit."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from .._core.arrays import Vector
from .._messages import listed
from .columns import find_intercept
from .dataset import Dataset
from .labels import Labels, read_labels
from .outcome import Forbidden, Outcome, read_binomial, read_classes, read_numbers
from .rows import Rows

# A class with fewer rows than this has a handful.
_HANDFUL = 8


class OutcomeType:
    """An outcome of finite numbers, beside which fixed effects can be absorbed."""

    noun = "outcome"  # what the sample's outcome is called, before its name
    nuisance = "the fixed effects"  # what its groups' parameters are called
    ties_groups = False  # whether its problem takes the rows of a group together
    groups_add_intercept = True  # whether beside those a formula is coded as if it had one
    groups_absorb = True  # whether they then take its place

    def __init__(self, forbidden: Forbidden | None = None) -> None:
        self.forbidden = forbidden

    def read(self, columns: dict[str, pd.Series]) -> Outcome:
        """Encode the outcome's columns, which have no missing value."""
        return read_numbers(columns, self.forbidden)

    def with_first(self, levels: list[Any], reference: Any, name: str) -> list[Any]:
        """The outcome's levels, led by the one that the formula makes the reference."""
        return [reference, *(level for level in levels if level != reference)]

    def groups(self, given: Any, rows: Rows) -> tuple[list[Labels], list[str]]:
        """Each way to group the rows that gives a group its own parameter; and any warnings."""
        return ([], []) if given is None else read_labels(given, rows, "absorb")

    def check_bar(self, effects: list[str]) -> None:
        """Refuse fixed effects after a formula's bar, if the model cannot absorb them."""

    def marks(self, dataset: Dataset) -> dict[str, Vector]:
        """Further parts of the outcome that the problem needs."""
        return {}

    def check(self, dataset: Dataset) -> None:
        """Refuse rows that are left in a state that this type of outcome does not allow."""
        outcome = dataset.outcome
        constant = np.ptp(outcome.values) <= 4 * np.finfo(float).eps * abs(outcome.values[0])
        if constant and (np.ptp(dataset.offset) == 0 or outcome.values[0] in (0, 1)):
            raise ValueError(
                f"The outcome {outcome.name} is constant in the {len(dataset.rows):,} rows in use, "
                "so there is nothing to explain. Check the column, and which rows were kept."
            )

    def check_groups(self, dataset: Dataset, groups: Labels | None) -> None:
        """Refuse groups in which the model cannot take rows to be correlated."""

    def warnings(self, dataset: Dataset) -> list[str]:
        """What the user should know about the outcome in the rows that are fitted."""
        return []

    def varies(self, y: Vector) -> bool:
        """Whether a part of the sample with these outcomes can be fitted."""
        return bool(np.ptp(y) > 0)

    def separation(self, names: str) -> str | None:
        """The error for unpenalized columns that separate the outcome, if it has its own words."""
        return None


class BinomialOutcome(OutcomeType):
    """Two labels, shares, or successes and failures."""

    def read(self, columns: dict[str, pd.Series]) -> Outcome:
        return read_binomial(columns)

    def warnings(self, dataset: Dataset) -> list[str]:
        event = dataset.outcome.event or ""
        note = (
            f"The event is {event}, since that label comes last. For the odds of being a case, "
            "code the cases as 1 or True."
        )
        return [note] * event.lower().endswith(("= control", "= controls"))


class Classes(OutcomeType):
    """Labels without an order."""

    def read(self, columns: dict[str, pd.Series]) -> Outcome:
        return read_classes(columns, ordered=False)

    def check_bar(self, effects: list[str]) -> None:
        refuse_bar(effects)

    def check(self, dataset: Dataset) -> None:
        outcome = dataset.outcome
        classes = outcome.classes or []
        if lost := set(range(len(classes))) - set(np.unique(outcome.values)):
            raise ValueError(
                f"The class {classes[min(lost)]!r} of {outcome.name} has lost all its rows, to "
                "missing labels or a split. Remove those rows before the model is made."
            )

    def warnings(self, dataset: Dataset) -> list[str]:
        outcome = dataset.outcome
        counts = np.bincount(outcome.values.astype(np.int64), dataset.frequencies)
        pairs = zip(outcome.classes or [], counts, strict=True)
        if not (
            small := [f"{label!r} has {count:g}" for label, count in pairs if count < _HANDFUL]
        ):
            return []
        return [
            "A class with a handful of rows says little, and may give rough intervals. In "
            f"{outcome.name}, {listed(small)}. Merge it with another if that makes sense."
        ]


def one_group(rows: Rows) -> Labels:
    """All rows as one nameless group, whose parameter takes the place of an intercept."""
    return Labels(("",), np.zeros(len(rows), dtype=np.int64), pd.Index([0]))


def refuse_bar(effects: list[str], alternative: str = "") -> None:
    """Refuse fixed effects in the formula of a model that cannot absorb them."""
    if effects:
        raise ValueError(
            f"This model cannot absorb fixed effects after |. Write C({effects[0]}) among the "
            f"regressors and name it in unpenalized={alternative}."
        )


def needless_intercept(dataset: Dataset) -> list[str]:
    """A warning if there is a constant column, for a model that has no intercept."""
    if (j := find_intercept(dataset.matrix)) is None:
        return []
    return [f"Dropped the constant column {dataset.names[j]}: this model has no intercept."]
