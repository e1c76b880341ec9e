"""What the core raises or reports. It knows positions only; the layer above adds the names."""

from __future__ import annotations

from dataclasses import dataclass, field
from enum import Enum

from .arrays import Mask


@dataclass(frozen=True)
class Relation:
    """A column that is an exact linear combination of its partners."""

    column: int
    partners: tuple[int, ...]
    # Of the penalized partners, in the columns' own units, where they are known.
    weights: dict[int, float] = field(default_factory=dict, compare=False)


class Topic(Enum):
    """What a diagnostic is about. All but a note are given as warnings too."""

    DATA = "data"
    FIT = "fit"  # its intervals may not hold
    NOTE = "note"


@dataclass(frozen=True)
class Diagnostic:
    """Something that the reader of a fit should know."""

    kind: Topic
    text: str


class SeparationError(ValueError):
    """The loss keeps falling as the coefficients of these columns grow without bound."""

    def __init__(self, columns: list[int], rows: Mask) -> None:
        super().__init__(columns, rows)
        self.columns, self.rows = columns, rows  # the rows whose predictors run away


class NotIdentifiedError(ValueError):
    """A penalty of zero was asked for on a design without full rank."""
