"""A network's pairs with their names."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._core.arrays import identity
from ..._core.network.table import PairEstimator, PairTable
from ..._core.solver.parallel import Runner
from ..._data.pairs import PairIndex
from ..._data.records import FittedNetwork, Specification
from .combiner import Combiner, facts_of
from .table import EstimateTable


@dataclass(frozen=True)
class NamedPairs:
    """A fitted network with the names of its rows."""

    spec: Specification
    fitted: FittedNetwork
    runner: Runner

    @cached_property
    def index(self) -> PairIndex:
        """What resolves ``G``."""
        return PairIndex.of(self.fitted.nodes, self.fitted.dropped)

    @cached_property
    def combiner(self) -> Combiner:
        """The pairs, and any combination of them."""
        fitted, report, count = self.fitted, self.fitted.report, len(self.index.names)
        table = EstimateTable.of(
            PairTable.of(fitted.draws, fitted.df), self.index.names, report.nobs
        )
        return Combiner(
            table=replace(table, noun="pair", index=self.index),
            estimator=PairEstimator(fitted.draws),
            weights=identity(count),
            constants=np.zeros(count),
            t_degrees=report.t_degrees,
            facts=facts_of(report),
            runner=self.runner,
            penalized=fitted.penalty > 0,
        )
