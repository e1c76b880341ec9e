"""Which columns of ``exog`` are fitted, in what order, and why the others are not."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from enum import Enum
from typing import Any

import numpy as np

from .._core.arrays import TOLERANCE, Indices, Mask, Matrix, Vector, block_positions, cached_blocks
from .._core.errors import Relation
from .._core.nuisance.effects import FixedEffects
from .._core.sample import Sample
from .._messages import counted, listed
from .dataset import Dataset

_EPSILON, _EPSILON_32 = float(np.finfo(float).eps), float(np.finfo(np.float32).eps)
# A column that varies by less than this many roundings of its own size is constant.
_ROUNDINGS = 4

_CONTROL = (
    "is a control: it rests on a single cluster or row, where a robust standard error cannot be "
    "estimated. It may differ from another column only there, or be compared with a reference "
    "level that is so small. Leave out that column or choose another level; else use "
    "cov_type='nonrobust'"
)


class Relationship(Enum):
    """How a dropped column stands to the others."""

    CONSTANT = "is constant"
    COPY = "is a copy of"
    COMBINATION = "is an exact combination of"
    ABSORBED = "is absorbed by the fixed effects"
    INTERCEPT = "is the intercept, whose place the fixed effects take"


@dataclass(frozen=True)
class Redundancy:
    """Why a column was dropped."""

    kind: Relationship
    partners: str = ""  # their names, as they are shown
    # Of the penalized partners, by their columns of exog, where they are known.
    weights: dict[int, float] = field(default_factory=dict, compare=False)

    def __str__(self) -> str:
        return f"{self.kind.value} {self.partners}".rstrip()


def constant_columns(exog: Matrix) -> Indices:
    """The columns that hold one value."""
    head = exog[:32]
    suspects = np.flatnonzero(np.ptp(head, axis=0) <= _ROUNDINGS * _EPSILON * np.abs(head[0]))
    return np.array(
        [j for j in suspects if np.ptp(exog[:, j]) <= _ROUNDINGS * _EPSILON * abs(exog[0, j])],
        dtype=np.int64,
    )


def find_intercept(exog: Matrix) -> int | None:
    """The first constant column that is not zero."""
    return next((int(j) for j in constant_columns(exog) if exog[0, j] != 0), None)


@dataclass(frozen=True, kw_only=True)
class ColumnMap:
    """What became of each column of ``exog``. A *position* counts those, a *slot* the sample's."""

    names: list[str]
    fitted: Indices  # the position of each slot: the q unpenalized columns come first
    q: int
    intercept: int | None
    dropped: dict[int, Redundancy]
    controls: tuple[int, ...] = ()  # fitted, but without a robust standard error
    reported: Indices = field(default_factory=lambda: np.zeros(0, np.int64))  # as in params
    # Controls that are not estimable with these clusters, but can be part of a contrast.
    inestimable: Indices = field(default_factory=lambda: np.zeros(0, np.int64))
    equations: int = 1  # how many positions each column of exog has

    @property
    def of_exog(self) -> Indices:
        """The fitted columns of exog itself."""
        return self.fitted[:: self.equations] // self.equations

    def is_intercept(self, positions: Indices) -> Mask:
        """Which of these positions are an intercept's."""
        return positions - positions % self.equations == self.intercept

    def by_equation(self, labels: list[Any]) -> ColumnMap:
        """The map that has each column once for each of the equations with these labels."""
        count = len(labels)

        def each(positions: Any) -> Indices:
            return block_positions(np.array(list(positions), dtype=np.int64), count)

        return ColumnMap(
            names=[f"{name}[{label}]" for name in self.names for label in labels],
            fitted=each(self.fitted),
            q=self.q * count,
            intercept=None if self.intercept is None else self.intercept * count,
            dropped={j: self.dropped[j // count] for j in each(self.dropped).tolist()},
            controls=tuple(each(self.controls).tolist()),
            reported=each(self.reported),
            inestimable=each(self.inestimable),
            equations=count,
        )

    def slots(self, positions: Indices) -> Indices:
        """The slots of fitted columns."""
        order = self.fitted.argsort()
        return order[self.fitted[order].searchsorted(positions)]

    def named(self, slots: Indices | tuple[int, ...] | list[int]) -> list[str]:
        """The names of some slots, in the order of exog."""
        return [self.names[j] for j in sorted(self.fitted[list(slots)].tolist())]

    def slopes_among(self, slots: Indices | tuple[int, ...] | list[int]) -> list[int]:
        """These slots without the intercept's."""
        return [int(j) for j in slots if j or self.intercept is None]

    def unavailable(self) -> dict[int, str]:
        """Why each of these positions cannot be chosen."""
        reasons = {j: f"was dropped because it {why}" for j, why in self.dropped.items()}
        return {**reasons, **dict.fromkeys(self.controls, _CONTROL)}

    def dropping(self, relations: Sequence[Relation], absorbing: bool) -> dict[int, Redundancy]:
        """The dropped columns, and the column of each of these relations too."""
        reasons = dict(self.dropped)
        for relation in relations:
            # Beside an intercept, a shifted copy is still a copy.
            partners = self.named(self.slopes_among(relation.partners))
            kind = list(Relationship)[min(len(partners), 2)]
            kind = Relationship.ABSORBED if absorbing and not partners else kind
            weights = {int(self.fitted[k]): weight for k, weight in relation.weights.items()}
            why = Redundancy(kind, listed(partners, 6), weights)
            reasons[int(self.fitted[relation.column])] = why
        return reasons

    def notes(self, nuisance: str = "the fixed effects") -> list[str]:
        """One warning for each kind of dropped column. ``nuisance`` is what may absorb some."""

        def of_kind(kind: Relationship) -> list[tuple[str, str]]:
            found = (item for item in self.dropped.items() if item[1].kind is kind)
            return [(self.names[j], reason.partners) for j, reason in found]

        notes = []
        if constants := of_kind(Relationship.CONSTANT):
            names = listed(name for name, _ in constants)
            notes.append(f"Dropped {counted(len(constants), 'constant column')}: {names}.")
        if absorbed := of_kind(Relationship.ABSORBED):
            notes.append(
                f"Dropped {counted(len(absorbed), 'column')} that {nuisance} absorb: "
                f"{listed(name for name, _ in absorbed)}."
            )
        if copies := of_kind(Relationship.COPY):
            notes.append(
                f"Dropped {counted(len(copies), 'duplicate column')}: "
                f"{listed(f'{name} (a copy of {kept})' for name, kept in copies)}. A column that "
                "is kept stands for its copies too; its own effect is not identified."
            )
        if combinations := of_kind(Relationship.COMBINATION):
            shown = listed(
                f"{name} (an exact combination of {rest})" for name, rest in combinations
            )
            if len(combinations) > 2:
                shown = f"{listed((name for name, _ in combinations), 2)} (see res.dropped)"
            notes.append(
                f"Dropped {counted(len(combinations), 'collinear column')}: {shown}. The partners' "
                "coefficients now include the effect of what was dropped."
            )
        return notes


def arranged(
    dataset: Dataset,
    order: Indices,
    unpenalized: Indices,
    dropped: dict[int, Redundancy],
    marks: dict[str, Vector],
) -> tuple[ColumnMap, Sample]:
    """Copy the remaining columns for the core: unpenalized ones first, and rows in ``order``."""
    exog = dataset.exog
    intercept = find_intercept(exog)
    dropped = {
        **{
            j: Redundancy(Relationship.CONSTANT)
            for j in constant_columns(exog).tolist()
            if j != intercept
        },
        **dropped,
    }
    effects = None
    if dataset.absorbed:
        effects = FixedEffects.of(labels.codes[order] for labels in dataset.absorbed)
        dropped.update({} if intercept is None else {intercept: Redundancy(Relationship.INTERCEPT)})
        intercept = None
    lead = [] if intercept is None else [intercept]
    free = np.setdiff1d(unpenalized, [*dropped, *lead])
    rest = np.setdiff1d(np.arange(exog.shape[1]), [*dropped, *lead, *free])
    if not len(lead) + len(free) + len(rest):
        why = listed((f"{dataset.names[j]} {reason}" for j, reason in dropped.items()), 3)
        raise ValueError(f"No regressor is left to make inference on: {why}.")
    positions = np.concatenate([lead, free, rest]).astype(np.int64)
    columns = np.empty((len(positions), len(order)))
    if exog.flags.f_contiguous:
        for block in cached_blocks(*columns.shape):
            np.take(exog.T[positions[block]], order, axis=1, out=columns[block], mode="clip")
    else:
        for block in cached_blocks(len(order), 8 * exog.shape[1]):
            columns[:, block] = exog[order[block]].T[positions]
    shift = np.zeros(len(positions))
    if intercept is not None:
        shift[1:] = columns[1:].mean(axis=1)
        columns -= shift[:, None]
        shift /= columns[0, 0]  # as a multiple of the constant column
    elif effects is not None:
        columns -= columns.mean(axis=1, keepdims=True)
    survey = dataset.survey
    sample = Sample(
        y=dataset.outcome.values[order],
        columns=columns,
        shift=shift,
        q=len(lead) + len(free),
        intercept=intercept is not None,
        offset=dataset.offset[order],
        weights=dataset.weights[order],
        frequencies=dataset.frequencies[order],
        effects=effects,
        survey=None if survey is None else survey[order],
        marks={name: values[order] for name, values in marks.items()},
    )
    dropped = dict(sorted(dropped.items()))
    return ColumnMap(
        names=dataset.names, fitted=positions, q=sample.q, intercept=intercept, dropped=dropped
    ), sample


def rounding_tolerances(columns: ColumnMap, sample: Sample, exog: Matrix) -> Vector:
    """How nearly each column must be reproduced to count as redundant, given how it was rounded."""
    head = exog[:64, columns.fitted]
    with np.errstate(over="ignore"):
        single = np.all(head.astype(np.float32) == head, axis=0)
        single[single] = np.any(head[:, single] * 1024 % 1 != 0, axis=0)
    spread = np.sqrt(np.einsum("ij,ij->i", sample.columns, sample.columns) / len(sample.y))
    means = head.mean(axis=0) if sample.effects else sample.shift * sample.columns[0, 0]
    size = 1.0 + np.abs(means) / spread
    return TOLERANCE + _ROUNDINGS * np.where(single, _EPSILON_32, _EPSILON) * np.minimum(size, 1e11)
