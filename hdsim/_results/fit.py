"""A fit with its model: the estimates of its coefficients, and of any combination of them."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from .._core.arrays import Indices, Matrix, Sparse, unit_rows
from .._core.inference.estimates import Estimates
from .._core.solver.parallel import Runner, serial_blas
from .._data.records import FittedModel, Specification
from .._data.selection import ColumnIndex
from .._messages import flag
from .combinations import Combinations, read_combinations
from .contrasts import Contrast
from .estimate_table import EstimateTable, sound

_RATIOS = {"Logit": "odds ratio", "Log": "rate ratio", "CLogLog": "hazard ratio"}


@dataclass(frozen=True)
class NamedFit:
    """What the results are a face of."""

    spec: Specification
    fitted: FittedModel
    runner: Runner

    @cached_property
    def table(self) -> EstimateTable:
        """The reported coefficients."""
        dataset, columns, report = self.spec.dataset, self.fitted.columns, self.fitted.report
        labels, rows = [dataset.names[j] for j in columns.reported], np.full(len(dataset.names), -1)
        rows[columns.reported] = np.arange(len(labels))
        others = dict.fromkeys(
            np.flatnonzero(rows < 0).tolist(), "is not among the targets of this fit"
        )
        return EstimateTable(
            estimates=self.fitted.estimates,
            labels=pd.Index(labels),
            labelled=dataset.named or labels != dataset.names or report.targeted,
            noun="coefficient",
            nobs=report.nobs,
            ratio=_RATIOS.get(self.spec.objective.link or ""),
            index=ColumnIndex(dataset.names, dataset.coding, {**others, **columns.unavailable()}),
            rows=rows,
            slopes=np.flatnonzero(columns.reported != columns.intercept),
        )

    def degrees(self, use_t: bool | None, name: str = "use_t") -> float:
        """Those of pointwise inference: infinity for the normal. None is the fit's own choice."""
        if use_t is None:
            return self.fitted.estimates.df
        return self.fitted.report.t_degrees if flag(use_t, name) else np.inf

    def read(self, R: Any) -> Combinations:
        """Combinations as the user wrote them."""
        return read_combinations(R, self.table.index, self.fitted.columns.reported)

    def weights(self, made: Combinations, argument: str) -> Sparse:
        """Their weights on the reported coefficients, which must be all that they use."""
        weights, index = sparse.csr_array(made.weights), self.table.index
        weights.eliminate_zeros()
        for j in np.unique(weights.indices).tolist():
            if j in index.unavailable:
                raise ValueError(
                    f"{argument} needs {index.names[j]}, which {index.unavailable[j]}."
                )
        if not weights.shape[0] or not np.diff(weights.indptr).all():
            raise ValueError(
                f"{argument} has no rows, or a row of zeros: there is nothing to estimate."
            )
        return weights[:, self.fitted.columns.reported]

    def combined(self, made: Combinations, argument: str = "R") -> Estimates:
        """Their estimates."""
        weights = self.weights(made, argument)
        names = made.names or [f"Row {k} of {argument}" for k in range(weights.shape[0])]
        found = self.fitted.estimator.combined(weights, self.fitted.estimates.df, self.runner)
        return replace(sound(found, names), values=found.values - made.constants)

    def contrast(self, made: Combinations) -> Contrast:
        """The same, with all questions about them."""
        return Contrast(self.combined(made), made, self.table)

    def factor(self, weights: Sparse, estimates: Estimates) -> Matrix:
        """F with covariance FF', for the estimates that these weights gave."""
        with serial_blas():
            return self.fitted.estimator.covariance_factor(weights, estimates)

    def factor_of_rows(self, rows: Indices) -> Matrix:
        """The same for some of the coefficients."""
        weights = unit_rows(rows, len(self.table.labels))
        return self.factor(weights, self.fitted.estimates.rows(rows))

    def terms(self) -> dict[str, Indices]:
        """The reported rows of each term; without a formula, each column is a term."""
        coding = self.spec.dataset.coding
        if coding is None:
            return {name: np.array([row]) for row, name in enumerate(self.table.labels)}
        rows = {coding.term_name(t): self.table.rows[t.start : t.stop] for t in coding.terms}
        return {name: found[found >= 0] for name, found in rows.items() if np.any(found >= 0)}
