"""Populations in which a binary treatment's effect varies, and columns confound it."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from . import columns

RATIOS = (0.1, 0.3, 2.0, 0.6, 1.2)  # columns for each row
# The size of the j-th confounder. The last kind has the first's outcome, and a random treatment.
DECAYS = {
    "4 confounders": lambda j: 1.0 * (j <= 4),
    "1 / j": lambda j: 1 / j,
    "1 / j^2": lambda j: 1 / j**2,
    "1 / j^0.75": lambda j: j**-0.75,
    "12 confounders": lambda j: 1.0 * (j <= 12),
    "randomized": lambda j: 1.0 * (j <= 4),
}
MEANS = {"linear": lambda eta: eta, "logit": special.expit, "poisson": np.exp}


@dataclass(frozen=True)
class Population:
    """Rows of which a sample has ``n``, with their chances of treatment and their predictors."""

    labels: tuple
    n: int
    X: pd.DataFrame
    chances: np.ndarray
    etas: np.ndarray  # without the treatment, and with it
    family: str

    @property
    def effects(self):
        """Each row's effect on the mean."""
        untreated, treated = MEANS[self.family](self.etas)
        return treated - untreated

    def sample(self, rng):
        """A frame of the columns, the treatment d and the outcome y, indexed by their rows here."""
        rows = rng.permutation(len(self.X))[: self.n]
        d = 1 * (rng.random(self.n) < self.chances[rows])
        mean = MEANS[self.family](self.etas[d, rows])
        if self.family == "linear":
            y = mean + rng.standard_normal(self.n) * (0.85 + 0.3 * d)
        else:
            y = rng.binomial(1, mean) if self.family == "logit" else rng.poisson(mean)
        return self.X.iloc[rows].assign(d=d, y=1.0 * y)


def _index(X, slopes):
    """A combination of the columns with a spread of one, or less if it has outliers."""
    index = X @ slopes
    return index / max(index.std(), np.abs(index).max() / 5)


def population(number, rng, family="linear"):
    """Real columns in every other case. The decay and the columns' number take turns."""
    kind, ratio = list(DECAYS)[number // 2 % 6], RATIOS[number % 5]
    n = int(rng.integers(160, 330) if ratio > 1 else rng.integers(250, 650))
    if number % 2:
        source = str(rng.choice(columns.SIMULATED))
        X = columns.simulated(source, 12 * n, int(ratio * n), rng)
    else:
        source = str(rng.choice([name for name in columns.REAL if columns.real_rows(name) >= n]))
        X = columns.real(source, 12 * n, int(ratio * n), rng)
    X = X[:, X.std(axis=0) > 0]
    X = (X - X.mean(axis=0)) / X.std(axis=0)
    p = X.shape[1]
    ranks = 1.0 + (np.arange(p) if rng.random() < 0.3 else rng.permutation(p))
    sizes = DECAYS[kind](ranks)
    index = _index(X, sizes)
    strength = rng.uniform(0.6, 1.1) * (kind != "randomized")
    chances = special.expit(rng.uniform(-0.7, 0.3) + strength * index)
    untreated = rng.uniform(0.7, 1.2) * _index(X, sizes * rng.uniform(0.5, 1.5, p))
    effects = 0.5 + rng.uniform(0, 0.5) * _index(X, 1.0 * (ranks == 1) + (ranks == 5))
    etas = np.array([untreated, untreated + effects]) * (0.5 if family == "poisson" else 1)
    frame = pd.DataFrame(X + rng.uniform(0, 3, p)).add_prefix("x")
    return Population((source, kind, family), n, frame, chances, etas, family)
