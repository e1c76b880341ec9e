"""Which columns of ``exog`` are fitted, in what order, and why the others are not."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from ._core.arrays import Indices, Matrix, Vector, cached_blocks
from ._core.design import Design, Sample, standardized
from ._core.errors import RedundantColumnsError, Relation
from ._core.redundancy import TOLERANCE, in_order, penalized_relations
from ._data.inputs import Inputs
from ._messages import counted, listed

_EPSILON, _EPSILON_32 = float(np.finfo(float).eps), float(np.finfo(np.float32).eps)
# A column that varies by less than this many roundings of its own size is constant.
_ROUNDINGS = 4

CONSTANT, COPY, COMBINATION = "is constant", "is a copy of ", "is an exact combination of "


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


@dataclass(frozen=True)
class Columns:
    """The core's sample, and how its columns map to those of ``exog``."""

    names: list[str]
    positions: Indices  # of the sample's columns in exog
    sample: Sample
    dropped: dict[int, str] = field(default_factory=dict)  # why, by position in exog

    def named(self, columns: Indices | tuple[int, ...] | list[int]) -> list[str]:
        """The names of some of the sample's columns, in the order of exog."""
        return [self.names[j] for j in sorted(self.positions[list(columns)].tolist())]

    def dropping(self, relations: list[Relation]) -> dict[int, str]:
        """The dropped columns, with these among them."""
        reasons = dict(self.dropped)
        for relation in relations:
            # Beside an intercept, a shifted copy is still a copy.
            partners = self.named([j for j in relation.partners if j or not self.sample.intercept])
            reason = COPY + partners[0] if len(partners) == 1 else COMBINATION + listed(partners, 6)
            reasons[int(self.positions[relation.column])] = reason if partners else CONSTANT
        return reasons

    def notes(self) -> list[str]:
        """One warning for each kind of dropped column."""

        def of_kind(kind: str) -> list[tuple[str, str]]:
            found = sorted(item for item in self.dropped.items() if item[1].startswith(kind))
            return [(self.names[j], reason.removeprefix(kind)) for j, reason in found]

        notes = []
        if constants := of_kind(CONSTANT):
            names = listed(name for name, _ in constants)
            notes.append(f"Dropped {counted(len(constants), 'constant column')}: {names}.")
        if copies := of_kind(COPY):
            notes.append(
                f"Dropped {counted(len(copies), 'duplicate column')}: "
                f"{listed(f'{name} (a copy of {kept})' for name, kept in copies)}. A column that "
                "is kept stands for its copies too; its own effect is not identified."
            )
        if combinations := of_kind(COMBINATION):
            shown = (f"{name} (an exact combination of {rest})" for name, rest in combinations)
            notes.append(
                f"Dropped {counted(len(combinations), 'collinear column')}: {listed(shown, 3)}. "
                "The partners' coefficients now include the effect of what was dropped."
            )
        return notes


def arranged(
    inputs: Inputs, order: Indices, unpenalized: Indices, dropped: dict[int, str]
) -> Columns:
    """Copy the remaining columns for the core: unpenalised ones first, and rows in ``order``."""
    exog, intercept = inputs.exog, find_intercept(inputs.exog)
    dropped = {
        **{j: CONSTANT for j in constant_columns(exog).tolist() if j != intercept},
        **dropped,
    }
    lead = [] if intercept is None else [intercept]
    free = np.setdiff1d(unpenalized, [*dropped, *lead])
    rest = np.setdiff1d(np.arange(exog.shape[1]), [*dropped, *lead, *free])
    if not len(lead) + len(free) + len(rest):
        raise ValueError("No regressor is left to make inference on: every column is zero.")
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
    frequencies = inputs.frequencies[order]
    sample = Sample(
        inputs.outcome.values[order],
        columns,
        shift,
        len(lead) + len(free),
        intercept is not None,
        inputs.offset[order],
        frequencies * inputs.variance_weights[order],
        frequencies,
    )
    return Columns(inputs.names, positions, sample, dict(sorted(dropped.items())))


def _tolerances(columns: Columns, exog: Matrix) -> Vector:
    """How nearly each column must be reproduced to count as redundant, given how it was rounded."""
    sample = columns.sample
    head = exog[:64, columns.positions]
    with np.errstate(over="ignore"):
        single = np.all(head.astype(np.float32) == head, axis=0) & np.any(
            head * 1024 % 1 != 0, axis=0
        )
    spread = np.sqrt(np.einsum("ij,ij->i", sample.columns, sample.columns) / len(sample.y))
    size = 1.0 + np.abs(sample.shift * sample.columns[0, 0]) / spread
    return TOLERANCE + _ROUNDINGS * np.where(single, _EPSILON_32, _EPSILON) * np.minimum(size, 1e11)


def independent(columns: Columns, exog: Matrix) -> Design:
    """Standardise the columns, unless some are redundant."""
    sample, tolerances = columns.sample, _tolerances(columns, exog)
    if sample.q > 1 and (found := in_order(sample.columns[: sample.q], tolerances)):
        raise RedundantColumnsError(found)
    if sample.q >= sample.nobs - 1:
        raise ValueError(
            f"There are too few rows: {counted(round(sample.nobs), 'observation')} for "
            f"{counted(sample.q, 'unpenalized column')}, the intercept included, leave nothing to "
            "estimate the noise from. Use more rows, or fewer unpenalized columns."
        )
    design = standardized(sample)
    if found := penalized_relations(design, tolerances[sample.q :]):
        raise RedundantColumnsError(found)
    return design
