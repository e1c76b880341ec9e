"""A model's data once it is checked: complete, finite, numeric and in line."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from .._core.arrays import Indices, Mask, Matrix, Vector, cached_blocks
from .formula.coding import Coding
from .labels import Labels
from .outcome import Outcome
from .rows import Rows

EXTRAS = ("offset", "exposure", "freq_weights", "var_weights", "sampling_weights")


@dataclass(frozen=True)
class Instruments:
    """Columns that are no regressors, for the ``endogenous`` ones among those that are."""

    names: list[str]
    matrix: Matrix
    endogenous: Indices

    def without(self, positions: Indices) -> Instruments:
        """All instruments but those at these positions."""
        kept = np.setdiff1d(np.arange(len(self.names)), positions)
        return replace(self, names=[self.names[j] for j in kept], matrix=self.matrix[:, kept])


@dataclass(frozen=True, kw_only=True)
class Dataset:
    """A model's data. ``extras`` holds the given :data:`EXTRAS`, and any of the model's own."""

    outcome: Outcome
    matrix: Matrix  # exog, among whose rows those ``taken`` are in use
    taken: Indices | None = None
    names: list[str]
    rows: Rows
    extras: dict[str, Vector]
    named: bool  # whether the user named the columns, and so gets labelled results
    left_out: dict[str, int] = field(default_factory=dict)  # rows, by the reason
    notes: tuple[str, ...] = ()
    coding: Coding | None = None
    extra_columns: dict[str, str] = field(default_factory=dict)  # extras given by name
    absorbed: tuple[Labels, ...] = ()  # the fixed effects; or the strata, with one that has no name
    instruments: Instruments | None = None
    groups: Labels | None = None  # whose rows the model ties together: subjects, or matched sets

    @property
    def exog(self) -> Matrix:
        """The columns in the rows in use, which is a passing copy if some rows are not."""
        return self.matrix if self.taken is None else self.matrix[self.taken]

    def columns(self, positions: Indices | list[int]) -> Matrix:
        """Some columns, in the rows in use."""
        return self.matrix[:, positions][slice(None) if self.taken is None else self.taken]

    def times(self, coefficients: Matrix) -> Matrix:
        """``exog @ coefficients``."""
        return (self.matrix @ coefficients)[slice(None) if self.taken is None else self.taken]

    def moments(self) -> tuple[Vector, Vector]:
        """Each column's mean and standard deviation over the observations."""
        shares = np.zeros(len(self.matrix))
        shares[slice(None) if self.taken is None else self.taken] = self.frequencies
        shares /= shares.sum()
        means = shares @ self.matrix
        variances = np.zeros(self.matrix.shape[1])
        for block in cached_blocks(*self.matrix.shape):
            variances += shares[block] @ (self.matrix[block] - means) ** 2
        return means, np.sqrt(variances)

    def with_columns(self, exog: Matrix, names: list[str]) -> Dataset:
        """A data set of other columns on these rows, without a formula."""
        return replace(self, matrix=exog, taken=None, names=names, coding=None, instruments=None)

    def with_instruments(self, positions: Indices, endogenous: Indices) -> Dataset:
        """The data set with the columns at these ``positions`` set apart as instruments."""
        kept = np.setdiff1d(np.arange(len(self.names)), positions)
        names = [self.names[j] for j in positions]
        return replace(
            self.with_columns(self.columns(kept), [self.names[j] for j in kept]),
            coding=self.coding and self.coding.without(positions),
            instruments=Instruments(
                names, self.columns(positions), np.searchsorted(kept, endogenous)
            ),
        )

    def compact(self) -> Dataset:
        """The data set without a trace of the rows that are not in use."""
        return replace(self, matrix=self.exog, taken=None)

    @property
    def offset(self) -> Vector:
        """The offset plus the log of the exposure."""
        exposure = self.extras.get("exposure", np.ones(len(self.rows)))
        return self.extras.get("offset", 0.0) + np.log(exposure)

    @property
    def frequencies(self) -> Vector:
        """How many observations each row stands for."""
        return self.extras.get("freq_weights", np.ones(len(self.rows)))

    @property
    def variance_weights(self) -> Vector:
        """How many times smaller each row's variance is than the family's."""
        trials = np.ones(len(self.rows)) if self.outcome.trials is None else self.outcome.trials
        return self.extras.get("var_weights", 1.0) * trials

    @property
    def survey(self) -> Vector | None:
        """The sampling weights, at a mean of one."""
        given = self.extras.get("sampling_weights")
        return None if given is None else given / np.average(given, weights=self.frequencies)

    @property
    def weights(self) -> Vector:
        """All weights together."""
        survey = self.survey
        return self.frequencies * self.variance_weights * (1.0 if survey is None else survey)

    def where(self, keep: Mask | Indices, reason: str) -> Dataset:
        """Some of the rows; the others are counted under ``reason``."""
        rows = self.rows.where(keep)
        if len(rows) == len(self.rows):
            return self
        trials = None if self.outcome.trials is None else self.outcome.trials[keep]
        lost = self.left_out.get(reason, 0) + len(self.rows) - len(rows)
        return replace(
            self,
            outcome=replace(self.outcome, values=self.outcome.values[keep], trials=trials),
            taken=(np.arange(len(self.matrix)) if self.taken is None else self.taken)[keep],
            rows=rows,
            extras={name: values[keep] for name, values in self.extras.items()},
            left_out={**self.left_out, reason: lost},
            absorbed=tuple(labels.where(keep) for labels in self.absorbed),
            groups=self.groups and self.groups.where(keep),
            instruments=self.instruments
            and replace(self.instruments, matrix=self.instruments.matrix[keep]),
        )
