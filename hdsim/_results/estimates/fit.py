"""A fit with its model: the estimates of its coefficients, and of any combination of them."""

from __future__ import annotations

import itertools
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse

from ..._core.arrays import Indices, unit_rows
from ..._core.solver.lasso import Lasso
from ..._core.solver.parallel import Runner
from ..._data.dataset import Dataset
from ..._data.records import FittedModel, Specification
from ..._data.selection import ColumnIndex
from .combinations import Combinations
from .combiner import Combiner
from .table import EstimateTable
from .wholes import WholeQuantities


@dataclass(frozen=True)
class NamedFit:
    """A fitted model with the names of its columns."""

    spec: Specification
    fitted: FittedModel
    runner: Runner
    ratio: str | None = None  # what the exponential of a coefficient is called

    @cached_property
    def index(self) -> ColumnIndex:
        """All coefficients, reported or not."""
        base = ColumnIndex(self.spec.dataset.names, self.spec.dataset.coding)
        names = self.fitted.columns.names
        return base if names == base.names else ColumnIndex(names, base=base)

    @cached_property
    def dataset(self) -> Dataset | None:
        """The rows that were fitted, unless the data was removed."""
        rows = self.fitted.inferred.used
        return None if rows is None else self.spec.dataset.where(rows, "missing")

    def data(self, need: str) -> Dataset:
        """Return the fitted rows, or raise if the data was removed."""
        if self.dataset is None:
            raise ValueError(
                f"{need} needs the data, which remove_data() has taken from these results."
            )
        return self.dataset

    @cached_property
    def lasso(self) -> Lasso:
        """The penalized columns of the working problem."""
        return self.fitted.lasso.debiaser.lasso()

    @cached_property
    def table(self) -> EstimateTable:
        """The reported coefficients."""
        dataset = self.spec.dataset
        columns = self.fitted.columns
        report = self.fitted.inferred.report
        labels = [columns.names[j] for j in columns.reported]
        rows = np.full(len(columns.names), -1)
        rows[columns.reported] = np.arange(len(labels))
        spreads = self.fitted.spreads
        others = dict.fromkeys(
            np.flatnonzero(rows < 0).tolist(), "is not among the targets of this fit"
        )
        return EstimateTable(
            estimates=self.fitted.inferred.estimates,
            labels=pd.Index(labels),
            labelled=dataset.named or labels != dataset.names or self.fitted.targeted,
            noun="coefficient",
            nobs=report.nobs,
            ratio=self.ratio,
            nested=report.nested,
            index=replace(self.index, unavailable={**others, **columns.unavailable()}),
            spreads=None if spreads is None else spreads[columns.reported // columns.equations],
            rows=rows,
            slopes=np.flatnonzero(~columns.is_intercept(columns.reported)),
        )

    @cached_property
    def combiner(self) -> Combiner:
        """Estimates of linear combinations of the coefficients."""
        columns = self.fitted.columns
        estimated = np.concatenate([columns.reported, columns.inestimable])
        plain = Combiner.over(self.fitted.inferred, self.table, self.dataset)
        return replace(
            plain,
            weights=sparse.csr_array(unit_rows(estimated, len(columns.names)).T),
            facts=[("Dep. Variable:", self.spec.dataset.outcome.name), *plain.facts],
            objective=self.spec.objective,
            runner=self.runner,
            penalized=self.fitted.lasso.ran,
            wholes=WholeQuantities(self.fitted) if self.fitted.lasso.debiaser.outcome else None,
        )

    def selected(self) -> list[str]:
        """The columns that the lasso keeps, apart from the intercept and any targets."""
        columns, kept = self.fitted.columns, np.flatnonzero(self.fitted.lasso.params)
        kept = np.setdiff1d(kept, columns.reported if self.fitted.targeted else [])
        return [columns.names[j] for j in kept[~columns.is_intercept(kept)]]

    def terms(self) -> dict[str, Indices]:
        """The reported rows of each term; without a formula, each column is a term."""
        coding, names = self.spec.dataset.coding, self.spec.dataset.names
        rows = self.table.rows.reshape(len(names), -1)
        if coding is None:
            equations = rows.shape[1]
            terms = {
                names[j]: rows[j] for j in self.fitted.columns.reported[::equations] // equations
            }
        else:
            terms = {coding.term_name(t): rows[t.start : t.stop].ravel() for t in coding.terms}
        return {name: found[found >= 0] for name, found in terms.items() if np.any(found >= 0)}

    def of_columns(self, made: Combinations) -> Combinations:
        """Combinations of the columns of exog, once for each equation if there are such."""
        if self.index.base is None:
            return made
        count = self.fitted.columns.equations
        first = self.spec.dataset.names[0]
        suffixes = [name.removeprefix(first) for name in self.index.names[:count]]
        names = [name + suffix for name in made.names or () for suffix in suffixes]
        return Combinations.of(sparse.kron(made.weights, sparse.identity(count)), names)

    def with_differences(
        self, groups: dict[str, Indices]
    ) -> tuple[EstimateTable, dict[str, Indices]]:
        """A table in which each group also has the differences between a column's equations.

        A test of all of them does not depend on what the equations are compared with.
        """
        table, columns = self.table, self.fitted.columns
        pairs = dict[tuple[int, int], int]()
        grown = {}
        owners = columns.reported // columns.equations
        for name, rows in groups.items() if columns.equations > 1 else ():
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
