"""Refusing a target whose effect cannot be told from its controls'."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..._core.arrays import Indices
from ..._core.errors import Relation
from ..._data.columns import ColumnMap
from ..._data.dataset import Dataset
from ..._messages import listed


@dataclass(frozen=True)
class Identification:
    """How closely a fit's targets are checked for being reproduced by its other columns."""

    searched: int  # so many targets, the unpenalized first, get a search of their own in wide data
    allows_reference: bool  # whether a full set of dummies may lose one as its reference
    spare: bool = False  # whether a target that others reproduce is dropped, while one is left


OF_TARGETS = Identification(100, allows_reference=True)
OF_INSTRUMENTS = Identification(10, allows_reference=False, spare=True)


class UnidentifiedError(ValueError):
    """The ``controls`` reproduce these targets."""

    def __init__(self, message: str, targets: str = "", controls: str = "") -> None:
        super().__init__(message)
        self.targets, self.controls = targets, controls


def targets_giving_way(
    relations: Sequence[Relation], columns: ColumnMap, targets: Indices
) -> list[Relation] | None:
    """The relations, each solved for its last target if it has one; None if none would be left."""
    solved, own = [], set(columns.slots(np.intersect1d(targets, columns.fitted)).tolist())
    for relation in relations:
        members = {relation.column, *relation.partners}
        lost = max(members & own, default=relation.column)
        solved.append(Relation(lost, tuple(sorted(members - {lost}))))
    return solved if own - {relation.column for relation in solved} else None


def check_identified(
    relations: Sequence[Relation],
    columns: ColumnMap,
    dataset: Dataset,
    targets: Indices,
    allows_reference: bool,
) -> None:
    """Refuse a target that is in a relation with controls.

    Dropping one column of the relation would give the target a share of the controls' effects.
    """
    alone = [int(columns.fitted[each.column]) for each in relations if not each.partners]
    for j in np.intersect1d(alone if dataset.absorbed else [], targets).astype(int).tolist():
        terms = dataset.coding.terms if dataset.coding else []
        term = next((range(t.start, t.stop) for t in terms if t.start <= j < t.stop), [j])
        if set(term) <= {*alone, *columns.dropped}:
            raise UnidentifiedError(
                f"The effect of {dataset.names[j]} is not identified: the fixed effects "
                f"({listed(each.name for each in dataset.absorbed)}) absorb it. Leave it out of "
                "targets, or absorb only factors within which it varies.",
                dataset.names[j],
                "the fixed effects",
            )
    for relation in relations:
        members = np.sort(
            columns.fitted[columns.slopes_among([relation.column, *relation.partners])]
        )
        tied = np.isin(members, targets)
        mixed = tied.any() and not tied.all()
        if mixed and not (allows_reference and _is_full_set(dataset, members, members[tied])):
            names, controls = ([dataset.names[j] for j in members[part]] for part in (tied, ~tied))
            raise UnidentifiedError(
                f"The effect of {listed(names)} is not identified: the controls reproduce the "
                f"target, through an exact relation with {listed(controls)}. Leave it out of "
                "targets, or leave out controls that determine it, such as fixed effects within "
                "which it never varies.",
                listed(names),
                listed(controls),
            )


def _is_full_set(dataset: Dataset, members: Indices, targets: Indices) -> bool:
    """Whether these are the dummies of all levels of one factor, of which any may be the reference.

    A trait of some firms also adds up to one with the dummies of the other firms. But those are
    part of a term, or else stand apart from it while further dummies subdivide it.
    """
    block = dataset.exog[:, members]
    if not np.isin(block, (0, 1)).all() or np.any(block.sum(axis=1) != 1):
        return False
    for term in dataset.coding.terms if dataset.coding else ():
        inside = (term.start <= members) & (members < term.stop)
        if term.stop - term.start > 1 and inside.any() and not inside.all():
            return False
    if np.ptp(members) + 1 == len(members):
        return True
    others = np.delete(dataset.exog, members, axis=1)
    dummies = others[:, np.isin(others, (0, 1)).all(axis=0) & others.any(axis=0)]
    return not np.any((1 - dataset.exog[:, targets]).T @ dummies == 0)
