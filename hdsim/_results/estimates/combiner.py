"""Named estimates, and any linear combination of them."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy import sparse

from ..._core.arrays import Indices, Matrix, Sparse, Vector, identity, scaled_rows, unit_rows
from ..._core.inference.estimates import Estimates
from ..._core.inference.estimator import Estimator, LinearEstimator
from ..._core.inference.scores import LinearEstimates
from ..._core.solver.parallel import Runner, serial_blas
from ..._data.dataset import Dataset
from ..._data.objective import Objective
from ..._data.records import FittedRows, Inferred, Report
from ..._data.tables import check_unique
from ..._messages import flag, listed, warn
from .combinations import Combinations, read_combinations
from .table import EstimateTable, with_errors
from .wholes import WholeQuantities

# A contrast of more penalized coefficients than this is estimated as a whole.
_FEW_TERMS = 10


def facts_of(report: Report) -> list[tuple[str, str]]:
    """What the summary of any contrast says of its fit."""
    return [
        ("No. Observations:", f"{report.nobs:.10g}"),
        ("Method:", report.method),
        ("Covariance Type:", report.cov_label),
    ]


@dataclass(frozen=True, kw_only=True)
class Combiner:
    """A table of estimates, from which linear combinations can be made.

    Its rows are ``weights @ x - constants``, where x are the estimator's own estimates.
    """

    table: EstimateTable
    estimator: Estimator
    weights: Sparse  # one row for each position of the table's index; empty if it has no estimate
    constants: Vector
    t_degrees: float
    facts: list[tuple[str, str]]  # for the summary of a contrast
    objective: Objective | None = None  # of the one regression that the rows come from
    runner: Runner = field(default_factory=Runner)
    penalized: bool = False  # whether a lasso ran
    rows: FittedRows | None = None  # unless the data was removed
    wholes: WholeQuantities | None = None  # where the rows are a regression's own coefficients

    @classmethod
    def over(cls, inferred: Inferred, table: EstimateTable, dataset: Dataset | None) -> Combiner:
        """The combinations of a result's own estimates. ``dataset`` has its rows, if kept."""
        report, rows = inferred.report, None
        if dataset is not None and inferred.grouping is not None and inferred.by_row is not None:
            rows = FittedRows(dataset, inferred.grouping, inferred.by_row)
        return cls(
            table=table,
            estimator=inferred.estimator,
            weights=identity(len(table.rows)),
            constants=np.zeros(len(table.rows)),
            t_degrees=report.t_degrees,
            facts=facts_of(report),
            rows=rows,
        )

    @property
    def positions(self) -> Indices:
        """Where each row of the table is in its index."""
        held = np.flatnonzero(self.table.rows >= 0)
        return held[np.argsort(self.table.rows[held])]

    def degrees(self, use_t: bool | None, name: str = "use_t") -> float | None:
        """The degrees of freedom that the user chose, or inf; and None where they left it open."""
        if use_t is None:
            return None
        return self.t_degrees if flag(use_t, name) else np.inf

    def read(self, R: Any) -> Combinations:
        """Combinations as the user wrote them."""
        estimable = np.diff(self.weights.indptr) > 0
        lacking = {j: why for j, why in self.table.index.unavailable.items() if not estimable[j]}
        return read_combinations(R, replace(self.table.index, unavailable=lacking), self.positions)

    def weights_of(self, made: Combinations, argument: str) -> Sparse:
        """The weights of some combinations on the estimator's rows, or an error if it lacks one."""
        weights, index = sparse.csr_array(made.weights), self.table.index
        weights.eliminate_zeros()
        used = np.unique(weights.indices)
        for j in used[np.diff(self.weights.indptr)[used] == 0].tolist():
            raise ValueError(f"{argument} needs {index.names[j]}, which {index.unavailable[j]}.")
        if not weights.shape[0] or not np.diff(weights.indptr).all():
            raise ValueError(
                f"{argument} has no rows, or a row of zeros: there is nothing to estimate."
            )
        return sparse.csr_array(weights @ self.weights)

    def combined(self, made: Combinations, argument: str = "R") -> Estimates:
        """The estimates of some combinations."""
        weights = self.weights_of(made, argument)
        self._warn_of_controls(made, argument)
        names = made.names or [f"Row {k} of {argument}" for k in range(weights.shape[0])]
        found = self.estimator.combined(weights, self.table.estimates.df, self.runner)
        return replace(with_errors(found, names), values=found.values - self._constants_of(made))

    def _constants_of(self, made: Combinations) -> Vector:
        return made.constants + made.weights @ self.constants

    def _warn_of_controls(self, made: Combinations, argument: str) -> None:
        index = self.table.index
        used = np.unique(made.weights.indices[made.weights.data != 0]).tolist()
        if controls := [index.names[j] for j in used if j in index.unavailable]:
            warn(
                f"{argument} uses {listed(controls, 3)}, each of which rests on a single cluster "
                "or row. A sandwich cannot see that one's own error, so the intervals are rough. "
                "The default method takes it to be like the others'."
            )

    def of(self, made: Combinations) -> Combiner:
        """Some combinations, as a table of their own."""
        estimates = self.combined(made)
        names = made.names or [f"c{k}" for k in range(len(estimates.values))]
        check_unique(names, "R")
        table = self.table.renamed(estimates, names, self.table.labelled or made.names is not None)
        weights = self.weights_of(made, "R")
        constants = self._constants_of(made)
        return replace(self, table=table, weights=weights, constants=constants, wholes=None)

    def for_contrast(self, made: Combinations, argument: str) -> tuple[Combiner, Combinations]:
        """A combiner and combinations in which those of many terms have directions of their own."""
        weights = self.weights_of(made, argument)
        if self.wholes is None or not self.penalized:
            return self, made
        many = self.wholes.penalized_terms(made.weights) > _FEW_TERMS
        many &= abs(weights) @ ~self.linear(argument).linear.estimable == 0
        if not many.any():
            return self, made
        loadings = self.wholes.loadings(made.weights[np.flatnonzero(many)])
        with serial_blas():
            found = self.wholes.quantities.estimates(loadings).linear
        few = replace(made, weights=scaled_rows(made.weights, np.where(many, 0.0, 1.0)))
        return self.plus(few, found, np.flatnonzero(many))

    def linear(self, need: str) -> LinearEstimator:
        """Return the estimator with its directions, or raise if only its table was saved."""
        if not isinstance(self.estimator, LinearEstimator):
            raise ValueError(f"{need} needs more of the fit than was saved with it. Fit again.")
        return self.estimator

    def plus(
        self, made: Combinations, others: LinearEstimates, rows: Indices
    ) -> tuple[Combiner, Combinations]:
        """A combiner that also has ``others``, and combinations whose ``rows`` each get one."""
        estimator, count = self.linear("This"), len(rows)
        wider = replace(
            self,
            estimator=replace(estimator, linear=estimator.linear.followed_by(others)),
            weights=sparse.csr_array(sparse.block_diag([self.weights, identity(count)])),
            constants=np.append(self.constants, np.zeros(count)),
            wholes=None,
        )
        weights = sparse.hstack([made.weights, unit_rows(rows, len(made.constants)).T])
        return wider, replace(made, weights=sparse.csr_array(weights))

    def as_one_step(self, need: str) -> Combiner:
        """This combiner without the curves of likelihood ratios."""
        estimator = self.linear(need)
        return replace(self, estimator=replace(estimator, linear=estimator.linear.as_one_step()))

    def factor(self, weights: Sparse, estimates: Estimates) -> Matrix:
        """F with covariance FF', for the estimates that these weights gave."""
        with serial_blas():
            return self.estimator.covariance_factor(weights, estimates)

    def factor_of_rows(self, rows: Indices) -> Matrix:
        """F with covariance FF', for some rows of the table."""
        return self.factor(self.weights[self.positions[rows]], self.table.estimates.rows(rows))
