"""A treatment's arms, the comparisons between them, and the columns of their outcome model."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from .._core.arrays import Indices, Mask, Matrix, Vector
from .._core.covariances.small_sample import FEW_UNITS
from .._core.method.singletons import effective_rows
from .dataset import Dataset
from .labels import Labels, read_labels, subgroups
from .outcome import Outcome
from .outcome_types import OutcomeType, refuse_bar
from .rows import Rows

EFFECT_GROUPS = ("all", "treated", "untreated")


class TreatedOutcome(OutcomeType):
    """An outcome of any type, whose rows are grouped by a treatment and perhaps an instrument."""

    groups_absorb = False

    def __init__(self, plain: OutcomeType) -> None:
        self._plain = plain

    def read(self, columns: dict[str, pd.Series]) -> Outcome:
        return self._plain.read(columns)

    def check_bar(self, effects: list[str]) -> None:
        refuse_bar(effects)

    def groups(self, given: Any, rows: Rows) -> tuple[list[Labels], list[str]]:
        roles = zip(given, ("treatment", "instrument"), strict=False)
        found = [read_labels([each], rows, role) for each, role in roles]
        return [labels[0] for labels, _ in found], [note for _, notes in found for note in notes]


@dataclass(frozen=True)
class Comparison:
    """Some arms, of which the first is the reference, as they would be in some rows."""

    arms: list[int]
    rows: Indices
    group: int
    among: str  # what a mean's name adds to tell this comparison from the group's others


@dataclass(frozen=True)
class Arms:
    """The rows of a data set by their arm, and by group. A *cell* is one arm in one group."""

    dataset: Dataset
    labels: Labels
    groups: Labels | None = None

    @cached_property
    def codes(self) -> Indices:
        """Each row's arm, among those that occur."""
        return np.unique(self.labels.codes, return_inverse=True)[1]

    @cached_property
    def levels(self) -> list[Any]:
        """The label of each arm."""
        return list(self.labels.levels[np.unique(self.labels.codes)].tolist())

    @cached_property
    def subgroups(self) -> list[tuple[str, Indices]]:
        """What the names in each group end in, and its rows."""
        return subgroups(self.groups, len(self.codes))

    @cached_property
    def cells(self) -> Indices:
        """Each row's cell. Those of one group are adjacent."""
        groups = 0 if self.groups is None else np.unique(self.groups.codes, return_inverse=True)[1]
        return np.asarray(self.codes + len(self.levels) * groups)

    @cached_property
    def cell_names(self) -> list[str]:
        """Such as ``d[1][sex=f]``."""
        name = self.labels.name
        return [f"{name}[{level}]{end}" for end, _ in self.subgroups for level in self.levels]

    @cached_property
    def weights(self) -> Vector:
        """How much of the population each row stands for, which counts a binomial row's trials."""
        return self.dataset.weights

    def shares(self, rows: Indices | Mask) -> Vector:
        """Each row's weight in a mean over these rows, which is zero for the others."""
        out = np.zeros(len(self.codes))
        out[rows] = self.weights[rows]
        return np.asarray(out / out.sum())

    def comparisons(self, effect_group: str) -> list[Comparison]:
        """One for each group; or for effects on the treated, one for each arm in each group."""
        found, every = [], list(range(len(self.levels)))
        for group, (_, rows) in enumerate(self.subgroups):
            if effect_group != "treated":
                rows = rows if effect_group == "all" else rows[self.codes[rows] == 0]
                found.append(Comparison(every, rows, group, ""))
                continue
            for arm in every[1:]:
                among = f"[{self.labels.name}={self.levels[arm]}]" * (len(every) > 2)
                found.append(Comparison([0, arm], rows[self.codes[rows] == arm], group, among))
        return found

    def flat(self, values: Vector) -> Mask:
        """The arms in which these values never vary."""
        return np.array([not np.ptp(values[self.codes == k]) for k in range(len(self.levels))])

    def carried(self, controls: Matrix) -> Matrix:
        """The effective number of rows in which each control varies, with a row for each arm."""
        out = np.empty((len(self.levels), controls.shape[1]))
        for arm, row in enumerate(out):
            own = self.codes == arm
            part, counts = controls[own], self.dataset.frequencies[own]
            centred = (part - counts @ part / counts.sum()).T * np.sqrt(counts)
            row[:] = np.where(np.ptp(part, axis=0) > 0, effective_rows(centred, counts), 0.0)
        return out


class CrossedColumns:
    """An intercept for each cell, the controls, and their products with the centred arms.

    So the arms share each slope, unless the data show that they differ. A control that few rows of
    some arm carry has no product. In an arm whose ``outcome`` never varies, all are zero.
    """

    def __init__(self, arms: Arms, controls: Indices, outcome: Vector) -> None:
        self._arms, self._flat = arms, arms.flat(outcome)
        columns, shares = arms.dataset.columns(controls), arms.weights / arms.weights.sum()
        self._columns = columns - shares @ columns
        self._sizes, varying = np.bincount(arms.codes, shares), np.flatnonzero(~self._flat)
        carried = arms.carried(columns)[varying].min(axis=0, initial=np.inf)
        self._crossed = np.flatnonzero(carried >= FEW_UNITS)
        # The largest arm has no products. Ties go by the rows, so that labels decide nothing.
        squares = self._columns**2
        spreads = np.bincount(arms.codes, shares * (squares @ (1 / (shares @ squares))))
        order = np.lexsort((spreads[varying], self._sizes[varying].round(9)))
        self._others = np.sort(varying[order[:-1]])
        self.first = len(arms.cell_names)  # the position of the first control
        # The column of exog behind each position from there on.
        self.owners = np.concatenate([controls, *[controls[self._crossed]] * len(self._others)])

    @property
    def rows_per_column(self) -> float:
        """The fewest observations that an arm has for each coefficient of its own."""
        arms = self._arms
        own = len(arms.subgroups) + len(self._crossed)
        return float(np.bincount(arms.codes, arms.dataset.frequencies).min() / own)

    @property
    def names(self) -> list[str]:
        """Those of all columns."""
        arms = self._arms
        names = [arms.dataset.names[j] for j in self.owners[: self._columns.shape[1]]]
        levels = (f"{arms.labels.name}[{arms.levels[arm]}]" for arm in self._others)
        products = [f"{level}:{names[j]}" for level in levels for j in self._crossed]
        return ["Intercept", *arms.cell_names[1:], *names, *products]

    def matrix(self, arm: int | None = None) -> Matrix:
        """The columns as they are, or as they would be if every row were in one arm."""
        arms = self._arms
        codes = arms.codes if arm is None else np.full(len(arms.codes), arm)
        cells = (arms.cells - arms.codes + codes)[:, None] == np.arange(self.first)
        cells[:, 0] = True
        crossed = self._columns[:, self._crossed]
        products = [crossed * ((codes == k) - self._sizes[k])[:, None] for k in self._others]
        matrix = np.hstack([cells, self._columns, *products])
        matrix[self._flat[codes], self.first :] = 0.0
        return matrix
