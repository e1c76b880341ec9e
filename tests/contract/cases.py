"""The cases of the contract: a model, a covariance, a shape of data and a method."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from hdsim.simulation import make_design

# Firms, years and columns. Only the first shape has 20 rows per column, and so no lasso.
SHAPES = {"tall": (48, 10, 4), "lasso": (30, 6, 16), "wide": (20, 5, 104)}
METHODS = ["calibrated", "multiplier", "empirical"]
# The cov_type and its keywords. Text among those names a column of the data.
COVARIANCES = {
    "nonrobust": ("nonrobust", {}),
    "HC0": ("HC0", {}),
    "HC1": ("HC1", {}),
    "HC2": ("HC2", {}),
    "HC3": ("HC3", {}),
    "cluster": ("cluster", {"groups": "firm"}),
    "two-way": ("cluster", {"groups": ["firm", "market"]}),
    "HAC": ("HAC", {"time": "t", "maxlags": 2}),
    "hac-panel": ("hac-panel", {"groups": "firm", "time": "year", "maxlags": 1}),
    "hac-groupsum": ("hac-groupsum", {"time": "month", "maxlags": 1}),
}
TRUTH = {"x0": 0.6, "x3": -0.6}


@dataclass(frozen=True)
class Exemption:
    """A rule that does not hold in some cases, and why. There the rule's test must fail."""

    rule: str  # the name of its function
    reason: str
    where: Callable[["Case"], bool] = lambda case: True
    certain: bool = True  # or else it may hold by chance


def _outcome_and_columns(model, data, X, **keywords):
    return model(data["y"], X, **keywords)


@dataclass(frozen=True, kw_only=True)
class Subject:
    """A model that is held to the contract."""

    name: str
    model: type
    # From the data, the true predictor and uniform noise to the columns that hold the outcome.
    outcome: Callable[[pd.DataFrame, np.ndarray, np.ndarray], dict[str, Any]]
    peer: Callable  # another package's fit; see peers.py
    formula: str = "y ~ {}"
    keywords: dict[str, Any] = field(default_factory=dict)  # of the model
    options: dict[str, Any] = field(default_factory=dict)  # of its fit; a function gets the data
    from_arrays: Callable = _outcome_and_columns
    covariances: tuple[str, ...] = tuple(COVARIANCES)  # it refuses the others
    grouped: bool = False  # whether the model itself ties the rows of each firm together
    has_intercept: bool = True
    truth: dict[str, float] = field(default_factory=TRUTH.copy)  # by the names in conf_int()
    # The outcome in other units, and the factor by which the slopes change.
    other_units: tuple[Callable, float] | None = None
    absorbed: tuple[str, ...] = ()
    margin_is_slope: bool = False
    has_sensitivity: bool = False
    regression: bool = True  # whether its rows are the columns' coefficients
    refuses: frozenset[str] = frozenset()  # members of the results that this model does not have
    exemptions: tuple[Exemption, ...] = ()


@dataclass(frozen=True)
class Case:
    """One subject with one covariance, shape and method."""

    subject: Subject = field(hash=False)
    covariance: str
    shape: str
    method: str

    def __str__(self):
        return f"{self.subject.name}-{self.covariance}-{self.shape}-{self.method}"

    @cached_property
    def columns(self):
        return [f"x{j}" for j in range(SHAPES[self.shape][2])]

    @property
    def has_lasso(self):
        return self.shape != "tall"

    @property
    def may_be_curved(self):
        """Whether its intervals may invert a likelihood ratio."""
        if not self.subject.regression:
            return False
        return self.has_lasso and self.method == "calibrated" and not self.subject.margin_is_slope

    def data(self, seed=0, dependent=False):
        """A balanced panel. If ``dependent``, errors are as dependent as the covariance allows."""
        firms, years, p = SHAPES[self.shape]
        t = np.arange(firms * years)
        rng = np.random.default_rng([seed, 23])
        data = pd.DataFrame(make_design(len(t), p, correlation=0.3, rng=rng)).add_prefix("x")
        labels = {
            "t": t,
            "firm": t // years,
            "year": t % years,
            "market": rng.permutation(t % firms),
            "month": rng.permutation(t // 2),
        }
        noise = rng.standard_normal(len(t))
        if dependent and (shared := self._shared_errors(labels)) is not None:
            noise = (noise + rng.standard_normal(len(t))[shared]) / np.sqrt(2)
            data = (data + make_design(len(t), p, correlation=0.3, rng=rng)[shared]) / np.sqrt(2)
        eta = (data[list(TRUTH)] @ pd.Series(TRUTH)).to_numpy()
        data = data.assign(**labels, z=rng.standard_normal(len(t)), u=rng.random(len(t)))
        return data.assign(**self.subject.outcome(data, eta, special.ndtr(noise)))

    def _shared_errors(self, labels):
        """For each row, the group with which it shares a shock."""
        shared = {"cluster": "firm", "two-way": "firm", "hac-groupsum": "month"}
        if self.covariance in ("HAC", "hac-panel"):
            return labels["t"] - labels["year"] % 2
        return labels.get(shared.get(self.covariance))

    def model(self, data, columns=None, formula=None, **keywords):
        right = " + ".join(columns or self.columns)
        return self.subject.model.from_formula(
            (formula or self.subject.formula).format(right),
            data,
            **{**self.subject.keywords, **keywords},
        )

    def options(self, data, **options):
        """The keywords of fit(), with the labels as Series and frames."""
        cov_type, keywords = COVARIANCES[self.covariance]
        keywords = {k: v if isinstance(v, int) else data[v] for k, v in keywords.items()}
        own = {"method": self.method, "cov_type": cov_type, "cov_kwds": keywords}
        if self.method != "calibrated" and not self.has_lasso:
            own["penalty"] = 0
        own |= {k: v(data) if callable(v) else v for k, v in self.subject.options.items()}
        return {"n_boot": 99, "n_jobs": 1, **own, **options}

    def fit(self, data, columns=None, model=None, **options):
        return self.model(data, columns, **(model or {})).fit(**self.options(data, **options))

    @property
    def results(self):
        """The fit that the rules share. They must not change it."""
        return _fitted(self)


@lru_cache(maxsize=2)
def _fitted(case):
    return case.fit(case.data())
