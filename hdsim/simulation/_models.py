"""Outcomes of the models that have no statsmodels family, and how each is handed to its model."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import optimize, special

from .._core.arrays import Matrix, Vector
from .._core.problems.log_linked import NegativeBinomial, Poisson
from .._core.problems.multinomial import chances
from .._messages import listed, one_of
from .._models.public.cox import DebiasedPHReg
from .._models.public.multinomial import DebiasedMNLogit
from .._models.public.negative_binomial import DebiasedNegativeBinomial
from .._models.public.ordered import DebiasedOrderedModel
from .._models.public.quantile import DebiasedQuantReg


@dataclass(frozen=True, kw_only=True)
class OutcomeModel:
    """A model's class, with the options that its outcomes are drawn by."""

    kind: type
    censoring: float = 0.3
    dispersion: float = 0.5
    thresholds: Any = (-1.0, 0.0, 1.0)
    distr: str = "probit"
    q: float = 0.5

    @classmethod
    def of(cls, kind: Any, options: Mapping[str, Any] | None) -> OutcomeModel:
        """Check them."""
        if not isinstance(kind, type) or kind not in _OPTIONS:
            names = listed(each.__name__ for each in _OPTIONS)
            raise ValueError(f"model must be one of the classes {names}, not {kind!r}.")
        if unknown := set(options or {}) - set(_OPTIONS[kind]):
            known = listed(map(repr, _OPTIONS[kind])) or "none"
            raise ValueError(
                f"model_options holds {min(unknown)!r}, but {kind.__name__} takes {known}."
            )
        made = cls(kind=kind, **(options or {}))
        one_of(made.distr, "distr", ["probit", "logit"])
        if not (0 <= made.censoring < 1 and made.dispersion >= 0 and 0 < made.q < 1):
            raise ValueError(
                "censoring and q must lie between 0 and 1, and dispersion cannot be negative."
            )
        if not np.size(made.thresholds) or np.any(np.diff(made.thresholds) <= 0):
            raise ValueError("thresholds must be one or more rising numbers.")
        return made

    def drawn(self, eta: Matrix, noise: Vector, rng: np.random.Generator) -> Any:
        """One outcome for these predictors, one column each. The ``noise`` is uniform."""
        first = eta[:, 0]
        if self.kind is DebiasedMNLogit:
            return np.sum(np.cumsum(chances(eta), axis=1)[:, :-1] < noise[:, None], axis=1)
        if self.kind is DebiasedOrderedModel:
            inverse = special.ndtri if self.distr == "probit" else special.logit
            return np.searchsorted(self.thresholds, first + inverse(noise))
        if self.kind is DebiasedNegativeBinomial:
            law = NegativeBinomial(self.dispersion) if self.dispersion else Poisson()
            return law.quantiles(noise, np.exp(first), np.ones(1), rng)
        first = first - first.mean()
        times = -np.log(noise) * np.exp(-first)
        ends = np.full(len(first), np.inf)
        if self.censoring:  # at the constant rate that censors this share
            rate = optimize.brentq(
                lambda x: special.expit(x - first).mean() - self.censoring, -700, 700
            )
            ends = rng.exponential(np.exp(-rate), len(first))
        return pd.DataFrame({"time": np.minimum(times, ends), "status": 1 * (times <= ends)})

    def built(self, outcome: Any, exog: Any, keywords: dict[str, Any]) -> Any:
        """The model of such an outcome."""
        if self.kind is DebiasedPHReg:
            return self.kind(
                outcome["time"].to_numpy(), exog, outcome["status"].to_numpy(), **keywords
            )
        own = {"distr": self.distr} if self.kind is DebiasedOrderedModel else {}
        return self.kind(outcome, exog, **own, **keywords)


_OPTIONS: dict[type, tuple[str, ...]] = {
    DebiasedPHReg: ("censoring",),
    DebiasedNegativeBinomial: ("dispersion",),
    DebiasedOrderedModel: ("thresholds", "distr"),
    DebiasedMNLogit: (),
    DebiasedQuantReg: ("q",),
}
