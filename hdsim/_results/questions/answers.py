"""What the tests return. Each prints well, in a terminal and in a notebook."""

from __future__ import annotations

import html
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from ..._messages import counted, listed

_ROWS_SHOWN = 10


class _Printable:
    def __repr__(self) -> str:
        return "\n".join(self._lines())

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(repr(self))}</pre>"

    def _lines(self) -> list[str]:
        raise NotImplementedError


def _kind(studentize: bool, alternative: str) -> str:
    return f"{alternative}, {'' if studentize else 'not '}studentized"


@dataclass(frozen=True, repr=False)
class MaxTestResult(_Printable):
    """The test that every coefficient in a group equals its null value.

    Attributes
    ----------
    statistic : float
        The largest statistic in the group. Studentized, and against zero, it is the largest of
        ``tvalues`` in size.
    pvalue : float
    critical_value : float
    reject : bool
        Whether ``statistic`` exceeds ``critical_value``.
    argmax : str or None
        The coefficient with the largest statistic.
    """

    statistic: float
    pvalue: float
    critical_value: float
    reject: bool
    argmax: str | None
    alpha: float
    alternative: str
    studentize: bool
    size: int

    def _verdict(self) -> str:
        return f"{'rejected' if self.reject else 'not rejected'} at alpha = {self.alpha:g}"

    def _lines(self) -> list[str]:
        kind, at = _kind(self.studentize, self.alternative), f" (at {self.argmax})"
        return [
            f"Max test of {counted(self.size, 'coefficient')} ({kind}): {self._verdict()}",
            f"  statistic       {self.statistic:.4g}{at if self.argmax else ''}",
            f"  critical value  {self.critical_value:.4g}",
            f"  p-value         {self.pvalue:.4g}",
        ]


@dataclass(frozen=True, repr=False)
class ThreeStepResult(MaxTestResult):
    """A max test after screening on separate rows.

    With several splits, ``pvalue`` and ``reject`` combine them all, and the other fields describe
    the split with the median p-value.

    Attributes
    ----------
    screened : list of str
        The columns that were kept, the unpenalized ones included but not the intercept.
    split_pvalues : tuple of float
        The p-value of each split.
    """

    screened: list[str]
    split_pvalues: tuple[float, ...]
    _second_part: Any = field(default=None, compare=False)  # its results, unless G was screened out

    def _lines(self) -> list[str]:
        splits = counted(len(self.split_pvalues), "split")
        screened = f"  screened        {len(self.screened):,}: {listed(self.screened)}"
        title, (statistic, critical, pvalue) = f"Three-step test ({splits})", super()._lines()[1:]
        median = ["In the median split:"] if len(self.split_pvalues) > 1 else []
        return [f"{title}: {self._verdict()}", pvalue, *median, statistic, critical, screened]


@dataclass(frozen=True, repr=False, eq=False)
class StepdownResult(_Printable):
    """Tests of each coefficient in a group, at a family-wise error rate of ``alpha``.

    Attributes
    ----------
    rejected : list of str
        The coefficients whose adjusted p-value is at most ``alpha``, in the order of ``G``.
    pvalues : Series or ndarray
        The adjusted p-value of every member of ``G``.
    """

    rejected: list[str]
    pvalues: Any
    alpha: float
    alternative: str
    studentize: bool
    _table: pd.DataFrame

    def summary_frame(self) -> pd.DataFrame:
        """One row a coefficient, with its statistic, both p-values and the decision."""
        return self._table.copy()

    def _lines(self) -> list[str]:
        order = np.lexsort((-self._table["statistic"], self._table["pvalue_fwer"]))
        shown = self._table.iloc[order[:_ROWS_SHOWN]]
        more = len(order) - len(shown)
        return [
            f"Step-down ({_kind(self.studentize, self.alternative)}): {len(self.rejected):,} of "
            f"{len(order):,} rejected at a family-wise alpha = {self.alpha:g}",
            shown.to_string(float_format="{:.4g}".format),
            *([f"... and {more:,} more in summary_frame()"] if more else []),
        ]


@dataclass(frozen=True, repr=False, eq=False)
class HierarchicalResult(_Printable):
    """The smallest clusters of correlated columns that hold a non-zero coefficient.

    Attributes
    ----------
    clusters : list of list of str
        The significant clusters that hold no smaller significant one, strongest first.
    pvalues : ndarray
        Their p-values, adjusted over all columns and clusters.
    """

    clusters: list[list[str]]
    pvalues: np.ndarray
    alpha: float

    def summary_frame(self) -> pd.DataFrame:
        """One row a cluster."""
        sizes = [len(cluster) for cluster in self.clusters]
        return pd.DataFrame({"size": sizes, "pvalue_fwer": self.pvalues, "members": self.clusters})

    def _lines(self) -> list[str]:
        found = counted(len(self.clusters), "significant cluster")
        pairs = zip(self.pvalues, self.clusters, strict=True)
        rows = [f"  p = {p:<7.3g} {listed(cluster, 8)}" for p, cluster in pairs]
        more = [f"... and {len(rows) - _ROWS_SHOWN:,} more"] if len(rows) > _ROWS_SHOWN else []
        title = f"Hierarchical test: {found} at a family-wise alpha = {self.alpha:g}"
        return [title, *rows[:_ROWS_SHOWN], *more]
