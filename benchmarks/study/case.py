"""One design, one vector of effects and one kind of noise."""

from dataclasses import dataclass, field

import numpy as np

from hdsim.simulation import make_outcome


@dataclass
class Case:
    """``noise`` holds keywords of ``make_outcome``, and ``options`` those of ``fit``."""

    labels: dict
    X: np.ndarray
    slopes: np.ndarray
    intercept: float = 0.0
    family: object = None
    noise: dict = field(default_factory=dict)
    options: dict = field(default_factory=dict)
    unpenalized: object = None

    @property
    def exog(self):
        return np.column_stack([np.ones(len(self.X)), self.X])

    def outcome(self, rng):
        truth = np.r_[self.intercept, self.slopes]
        return make_outcome(self.exog, truth, self.family, rng=rng, **self.noise)
