"""A fit with its model: the estimates of its coefficients, and of any combination of them."""

from __future__ import annotations

import itertools
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse

from .._core.arrays import Indices, unit_rows
from .._core.method.bounded import Bounded
from .._core.method.descent import combination_bound
from .._core.solver.lasso import Lasso
from .._core.solver.parallel import Runner
from .._data.dataset import Dataset
from .._data.records import FittedModel, FittedRows, Specification
from .._data.selection import ColumnIndex
from .combinations import Combinations
from .combiner import Combiner
from .estimate_table import EstimateTable


@dataclass(frozen=True)
class NamedFit:
    """What the results are a face of."""

    spec: Specification
    fitted: FittedModel
    runner: Runner

    @cached_property
    def index(self) -> ColumnIndex:
        """All coefficients, reported or not."""
        base, names = (
            ColumnIndex(self.spec.dataset.names, self.spec.dataset.coding),
            self.fitted.columns.names,
        )
        return base if names == base.names else ColumnIndex(names, base=base)

    @cached_property
    def dataset(self) -> Dataset | None:
        """The rows that were fitted, unless the data was removed."""
        rows = self.fitted.rows
        return None if rows is None else self.spec.dataset.where(rows, "missing")

    def data(self, need: str) -> Dataset:
        """The same, for what cannot do without."""
        if self.dataset is None:
            raise ValueError(
                f"{need} needs the data, which remove_data() has taken from these results."
            )
        return self.dataset

    @cached_property
    def lasso(self) -> Lasso:
        """The penalized columns of the working problem."""
        return Lasso(
            self.fitted.estimator.basis[self.fitted.columns.q :],
            self.fitted.report.nobs * self.fitted.columns.layers,
        )

    @property
    def bound(self) -> Bounded | None:
        """The rule for further directions, which is None where least squares gives them."""
        lasso, report = self.lasso, self.fitted.report
        if report.penalty == 0 and lasso.has_full_rank():
            return None
        return combination_bound(lasso.p, lasso.n, self.m)

    @property
    def m(self) -> float:
        """About the degrees of freedom that the unpenalized columns and fixed effects leave."""
        report = self.fitted.report
        return min(report.df_resid + report.selected, self.lasso.nobs - self.fitted.columns.q)

    @cached_property
    def table(self) -> EstimateTable:
        """The reported coefficients."""
        dataset, columns, report = self.spec.dataset, self.fitted.columns, self.fitted.report
        labels, rows = [columns.names[j] for j in columns.reported], np.full(len(columns.names), -1)
        rows[columns.reported] = np.arange(len(labels))
        spreads = self.fitted.spreads
        others = dict.fromkeys(
            np.flatnonzero(rows < 0).tolist(), "is not among the targets of this fit"
        )
        return EstimateTable(
            estimates=self.fitted.estimates,
            labels=pd.Index(labels),
            labelled=dataset.named or labels != dataset.names or report.targeted,
            noun="coefficient",
            nobs=report.nobs,
            ratio=self.spec.objective.ratio,
            index=replace(self.index, unavailable={**others, **columns.unavailable()}),
            spreads=None if spreads is None else spreads[columns.reported // columns.layers],
            rows=rows,
            slopes=np.flatnonzero(~columns.is_intercept(columns.reported)),
        )

    @cached_property
    def combiner(self) -> Combiner:
        """Those, with every combination of them."""
        columns, report = self.fitted.columns, self.fitted.report
        rows, grouping, influence = None, self.fitted.grouping, self.fitted.influence
        if self.dataset is not None and grouping is not None and influence is not None:
            rows = FittedRows(self.dataset, grouping, influence)
        estimated = np.concatenate([columns.reported, columns.unseen])
        return Combiner(
            table=self.table,
            estimator=self.fitted.estimator,
            weights=sparse.csr_array(unit_rows(estimated, len(columns.names)).T),
            constants=np.zeros(len(columns.names)),
            runner=self.runner,
            rows=rows,
            penalized=report.penalty > 0,
            t_degrees=report.t_degrees,
            facts=[
                ("Dep. Variable:", self.spec.dataset.outcome.name),
                ("No. Observations:", f"{report.nobs:.10g}"),
                ("Method:", report.method),
                ("Covariance Type:", report.cov_label),
            ],
        )

    def terms(self) -> dict[str, Indices]:
        """The reported rows of each term; without a formula, each column is a term."""
        coding, names = self.spec.dataset.coding, self.spec.dataset.names
        rows = self.table.rows.reshape(len(names), -1)
        if coding is None:
            layers = rows.shape[1]
            terms = {names[j]: rows[j] for j in self.fitted.columns.reported[::layers] // layers}
        else:
            terms = {coding.term_name(t): rows[t.start : t.stop].ravel() for t in coding.terms}
        return {name: found[found >= 0] for name, found in terms.items() if np.any(found >= 0)}

    def of_columns(self, made: Combinations) -> Combinations:
        """Combinations of the columns of exog, once for each class if coefficients have those."""
        if self.index.base is None:
            return made
        classes = (self.spec.dataset.outcome.classes or [])[1:]
        names = [f"{name}[{label}]" for name in made.names or () for label in classes]
        return Combinations.of(sparse.kron(made.weights, sparse.identity(len(classes))), names)

    def with_differences(
        self, groups: dict[str, Indices]
    ) -> tuple[EstimateTable, dict[str, Indices]]:
        """A table in which each group also has the differences between its classes of a column.

        A test of all those does not depend on which class is the reference.
        """
        table, columns = self.table, self.fitted.columns
        pairs, grown, owners = dict[tuple[int, int], int](), {}, columns.reported // columns.layers
        for name, rows in groups.items() if columns.layers > 1 else ():
            runs = itertools.groupby(np.sort(rows).tolist(), lambda row: owners[row])
            own = (pair for _, run in runs for pair in itertools.combinations(run, 2))
            added = [pairs.setdefault(pair, len(table.labels) + len(pairs)) for pair in own]
            grown[name] = np.append(rows, added).astype(np.int64)
        if not pairs:
            return table, groups
        first, second = (
            unit_rows(columns.reported[rows], len(columns.names))
            for rows in np.array(list(pairs)).T
        )
        names = [f"{table.labels[b]} - {table.labels[a]}" for a, b in pairs]
        found = self.combiner.combined(Combinations.of(second - first, names))
        whole = table.renamed(table.estimates.followed_by(found), [*table.labels, *names])
        return replace(whole, noun=table.noun), grown
