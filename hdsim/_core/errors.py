"""What the core raises. It knows positions only; the layer above adds the names."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class Relation:
    """A column that is an exact linear combination of its partners."""

    column: int
    partners: tuple[int, ...]


class RedundantColumnsError(ValueError):
    """Some columns must be dropped before the others can be estimated."""

    def __init__(self, relations: list[Relation]) -> None:
        super().__init__(relations)
        self.relations = relations


class SeparationError(ValueError):
    """The loss keeps falling as the coefficients of these columns grow without bound."""

    def __init__(self, columns: list[int]) -> None:
        super().__init__(columns)
        self.columns = columns


class NotIdentifiedError(ValueError):
    """A penalty of zero was asked for on a design without full rank."""
