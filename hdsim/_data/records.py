"""What a model and its results know, as plain data."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from .._core.arrays import Indices, Matrix, Sparse, Vector
from .._core.directions.nodewise import Directions, DirectionSource
from .._core.errors import Diagnostic, Topic
from .._core.inference.estimates import Estimates
from .._core.inference.estimator import Estimator
from .._core.inference.pooling import Imputations
from .._core.inference.scores import RowScores
from .._core.method.debiaser import Debiaser
from .._core.network.draws import PairDraws
from .columns import ColumnMap
from .dataset import Dataset
from .grouping import Grouping
from .labels import Labels
from .objective import Objective
from .rows import Rows


@dataclass(frozen=True, kw_only=True)
class Specification:
    """A model before it is fitted."""

    kind: str  # the name of its class
    dataset: Dataset
    objective: Objective
    unpenalized: Indices
    loss: Any = None  # as the user gave it, which is not stored

    def without_data(self) -> Specification:
        """This model on no rows."""
        dataset = self.dataset.where(np.zeros(0, dtype=np.int64), "removed").compact()
        empty = replace(dataset, rows=Rows.all_of(0, None), left_out=self.dataset.left_out)
        return replace(self, dataset=empty)


@dataclass(frozen=True, kw_only=True)
class NodewiseFits:
    """Directions on a design's basis, and what tells that design from any other."""

    columns: ColumnMap
    positions: Indices  # of the columns that have a direction: at least the reported ones
    theta: Sparse
    penalties: Vector
    source: DirectionSource
    loadings: Sparse  # what reads each slot's coefficient off the basis
    fingerprint: Vector
    reusable: bool  # whether they depend on the design alone

    def rows(self, positions: Indices) -> Indices:
        """The rows of ``theta`` for columns that have one."""
        order = self.positions.argsort()
        return order[self.positions[order].searchsorted(positions)]


@dataclass(frozen=True, kw_only=True)
class Report:
    """How estimates were made, and what the reader should know about them."""

    method: str
    cov_type: str
    cov_label: str
    cov_kwds: dict[str, Any] = field(default_factory=dict)
    nobs: float
    t_degrees: float  # of pointwise inference, where it uses the t distribution
    left_out: dict[str, int] = field(default_factory=dict)  # rows, by the reason
    diagnostics: list[Diagnostic] = field(default_factory=list)
    nested: bool = True  # whether no q-value exceeds its adjusted p-value; older files' may

    def texts(self, *kinds: Topic) -> list[str]:
        """The diagnostics of these kinds."""
        return [each.text for each in self.diagnostics if each.kind in kinds]


@dataclass(frozen=True)
class OrderedScores:
    """The scores of a fit's rows, which the core had in this ``order``."""

    scores: RowScores
    order: Indices


@dataclass(frozen=True, kw_only=True)
class Inferred:
    """What every result has, whatever gave its scores."""

    report: Report
    estimates: Estimates
    estimator: Estimator
    used: Indices | None = None  # the model's rows that were fitted; None once the data is removed
    grouping: Grouping | None = None  # of those rows
    by_row: OrderedScores | None = None

    def with_diagnostics(self, diagnostics: list[Diagnostic]) -> Inferred:
        """This record with these in its report."""
        return replace(self, report=replace(self.report, diagnostics=diagnostics))

    def without_data(self) -> Inferred:
        """This record without what has an entry for each row of the data."""
        grouping = self.grouping and self.grouping.where(np.zeros(0, dtype=np.int64))
        return replace(self, used=None, by_row=None, grouping=grouping)


@dataclass(frozen=True, kw_only=True)
class LassoDetails:
    """The fit that a regression de-sparsified, whose penalty is zero where no lasso ran."""

    penalty: float
    l1_weight: float
    selected: int  # the number of non-zero penalized coefficients
    converged: bool
    df_resid: float
    df_model: float
    scale: float
    params: Vector  # for each column of exog
    initial_params: Vector  # the fit that is corrected, which may be a mean over supports
    effects: tuple[Vector, ...] = ()  # of each level of each absorbed factor; NaN if not fitted
    ancillary: dict[str, Vector] = field(default_factory=dict)  # such as thresholds
    nodewise: NodewiseFits
    debiaser: Debiaser
    directions: Directions | None = None  # not stored: while it is held, other fits can share it

    @property
    def ran(self) -> bool:
        """Whether a lasso ran."""
        return self.penalty > 0


@dataclass(frozen=True, kw_only=True)
class FittedModel:
    """All that the results of a regression hold beside their model."""

    inferred: Inferred
    lasso: LassoDetails
    columns: ColumnMap
    targeted: bool  # whether the user chose the reported columns
    means: Vector  # of each column of exog
    spreads: Vector | None = None  # their standard deviations
    effective_rows: Vector  # behind each reported column

    def without_data(self) -> FittedModel:
        """This fit without what has an entry for each row of the data."""
        return replace(self, inferred=self.inferred.without_data())


@dataclass(frozen=True, kw_only=True)
class Balance:
    """How alike the arms are, before and after the weights that give each effect."""

    before: Matrix  # standardized differences, with a row for each effect
    after: Matrix
    cells: list[str]  # the arms, in each group
    counts: Vector  # of observations in each of those
    effective: Vector  # Kish's effective size under the weights


@dataclass(frozen=True, kw_only=True)
class FittedEffects:
    """All that the results of a treatment's average effects hold beside their model.

    The estimator has the effects, and then the potential means.
    """

    inferred: Inferred
    names: list[str]
    mean_names: list[str]
    pairs: Indices  # for each effect, the mean that it starts from and the one that it leads to
    effect_group: str
    groups: Labels | None  # of the rows that were fitted, where effects are by group
    df_resid: float
    penalized: bool  # whether a lasso ran
    controls: Indices  # the columns of exog that were fitted
    dropped: dict[str, str]  # the redundant ones, with the reason
    adjusted: Indices  # those that the weights balance exactly
    balance: Balance
    reaches: Vector  # for each effect, the residuals' norm times the weights'
    compliers: Matrix | None = None  # their share and its standard error, for each effect

    def without_data(self) -> FittedEffects:
        """This fit without what has an entry for each row of the data."""
        groups = self.groups and self.groups.where(np.zeros(0, dtype=np.int64))
        return replace(self, inferred=self.inferred.without_data(), groups=groups)


@dataclass(frozen=True, kw_only=True)
class FittedNetwork:
    """All that the results of a network, or of a difference of two, hold beside their model."""

    report: Report
    draws: PairDraws  # with the pairs that they are for
    nodes: list[str]
    dropped: dict[str, str]  # the redundant columns, with the reason
    df: float  # of pointwise inference
    penalty: float
    facts: list[tuple[str, str]]  # for the summary, as are the notes
    notes: list[str]


Fitted: TypeAlias = FittedModel | FittedEffects | FittedNetwork


@dataclass(frozen=True, kw_only=True)
class StoredContrast:
    """A contrast without the fit behind it."""

    kind: str  # the name of its class
    names: list[str]
    estimates: Estimates
    factor: Matrix | Callable[[], Matrix]  # of their covariance; a pooled one is made on demand
    imputations: Imputations | None = None  # where the estimates are pooled
    slopes: Indices | None = None  # the rows that are one family by default, unless all are
    spreads: Vector | None = None  # the standard deviation of each row's column
    labelled: bool = True
    nobs: float
    ratio: str | None
    penalized: bool
    t_degrees: float
    facts: list[tuple[str, str]]
    grid: pd.Index | None = None
    reference: Any = None
    nested: bool = True  # as in a Report


@dataclass(frozen=True)
class FittedRows:
    """The rows of a fit, as far as they tie it to other fits."""

    dataset: Dataset
    grouping: Grouping
    by_row: OrderedScores
