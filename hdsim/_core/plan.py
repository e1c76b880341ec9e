"""The choices behind one fit, once the user's options have been checked."""

from __future__ import annotations

from dataclasses import dataclass, field
from enum import Enum

from .arrays import Matrix
from .covariance import Dependence
from .nodewise import Directions


class Method(Enum):
    """The estimator and its bootstrap."""

    CALIBRATED = "calibrated"
    MULTIPLIER = "multiplier"
    EMPIRICAL = "empirical"


class Tuning(Enum):
    """A rule for a penalty."""

    AUTO = "auto"
    SCALED = "scaled"
    CV = "cv"


class Program(Enum):
    """A way to estimate Theta."""

    NODEWISE = "nodewise"
    JAVANMARD_MONTANARI = "javanmard-montanari"


@dataclass(frozen=True)
class Plan:
    """``precision`` is a program, directions from an earlier fit, or rows of the user's Theta."""

    method: Method = Method.CALIBRATED
    penalty: Tuning | float = Tuning.AUTO
    l1_weight: float = 1.0
    precision: Program | Directions | Matrix = Program.NODEWISE
    nodewise_penalty: Tuning | float = Tuning.AUTO
    dependence: Dependence = field(default_factory=Dependence)
    use_t: bool | None = None
    n_boot: int = 1999
    seed: int = 0

    @property
    def calibrated(self) -> bool:
        """Whether this is our method and not the paper's."""
        return self.method is Method.CALIBRATED
