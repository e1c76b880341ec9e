"""A treatment's average effects with their model: the effects, and the means behind them."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._core.arrays import identity, unit_rows
from ..._core.solver.parallel import Runner
from ..._data.dataset import Dataset
from ..._data.records import FittedEffects, Specification
from .combinations import Combinations
from .combiner import Combiner
from .table import EstimateTable

# A standard error this small beside another is rounding.
_ROUNDING = 1e-10


@dataclass(frozen=True)
class NamedEffects:
    """Fitted effects with the names of their rows."""

    spec: Specification
    fitted: FittedEffects
    runner: Runner

    @cached_property
    def dataset(self) -> Dataset | None:
        """The rows that were fitted, unless the data was removed."""
        rows = self.fitted.inferred.used
        return None if rows is None else self.spec.dataset.where(rows, "missing")

    @cached_property
    def combiner(self) -> Combiner:
        """The effects, and any combination of them."""
        fitted, inferred = self.fitted, self.fitted.inferred
        table = EstimateTable.of(inferred.estimates, fitted.names, inferred.report.nobs)
        plain = Combiner.over(inferred, replace(table, noun="effect"), self.dataset)
        count = len(fitted.names)
        return replace(
            plain,
            weights=unit_rows(np.arange(count), count + len(fitted.mean_names)),
            facts=[("Dep. Variable:", self.spec.dataset.outcome.name), *plain.facts],
            runner=self.runner,
            penalized=fitted.penalized,
        )

    @cached_property
    def means(self) -> Combiner:
        """The potential means, and any combination of them."""
        effects, names = self.combiner, self.fitted.mean_names
        first, width = effects.weights.shape
        whole = replace(effects, weights=identity(width), constants=np.zeros(width))
        means = whole.of(Combinations.of(unit_rows(np.arange(first, width), width), names))
        errors = means.table.estimates.errors
        if errors.min() < _ROUNDING * errors.max():
            raise ValueError(
                f"{names[int(errors.argmin())]} has no standard error, since the outcome never "
                "varies in that arm. So there are no potential_means or log_ratios. Report the "
                "differences, in params."
            )
        return replace(means, table=replace(means.table, noun="mean"))
