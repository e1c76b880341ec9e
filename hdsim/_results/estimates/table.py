"""Estimates with their names: what every question, summary and plot starts from."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from ..._core.arrays import Indices, Matrix, Vector
from ..._core.inference.estimates import Estimates
from ..._core.inference.simultaneous import Hypotheses, Side, draws_needed
from ..._data.selection import ColumnIndex
from ..._data.tables import plain_name
from ..._messages import flag, level, listed, one_of, whole_number


def with_errors(estimates: Estimates, names: Sequence[str]) -> Estimates:
    """Return the estimates, or raise if one of them has no standard error."""
    finite = np.isfinite(estimates.values) & np.isfinite(estimates.errors) & (estimates.errors > 0)
    if not finite.all():
        raise ValueError(
            f"{names[int(np.argmin(finite))]} has no standard error: it is zero or cannot be "
            "computed. Leave it out."
        )
    return estimates


@dataclass(frozen=True, kw_only=True)
class EstimateTable:
    """One row for each coefficient, or for each combination in a contrast."""

    estimates: Estimates
    labels: pd.Index
    labelled: bool  # whether answers are pandas objects
    noun: str  # what a row is called
    nobs: float
    ratio: str | None  # what exp(estimate) is called, where it means something
    index: ColumnIndex  # resolves G
    rows: Indices  # the row of each of the index's positions
    slopes: Indices  # the rows that ``G=None`` stands for
    spreads: Vector | None = None  # the standard deviation of each row's column, if it has one
    nested: bool = True  # whether what passes the step-down passes at that false discovery rate too

    @classmethod
    def of(cls, estimates: Estimates, names: list[str], nobs: float) -> Self:
        """Named estimates that are all one family."""
        everything = np.arange(len(names))
        return cls(
            estimates=estimates,
            labels=pd.Index(names),
            labelled=True,
            noun="contrast",
            nobs=nobs,
            ratio=None,
            index=ColumnIndex(names),
            rows=everything,
            slopes=everything,
        )

    def renamed(self, estimates: Estimates, names: list[str], labelled: bool = True) -> Self:
        """Other estimates from the fit behind this table, which are all one family."""
        return replace(
            self.of(estimates, names, self.nobs),
            labelled=labelled,
            ratio=self.ratio,
            nested=self.nested,
        )

    def standardized(self, wanted: bool) -> Self:
        """The table with effects per standard deviation of each column, if that is ``wanted``."""
        if not flag(wanted, "standardize"):
            return self
        if self.spreads is None:
            raise ValueError(
                "standardize=True needs the standard deviations of the columns, which contrasts, "
                "average effects, networks and results saved by an earlier release lack. Leave it "
                "out."
            )
        known, spreads = self.estimates, np.where(self.spreads > 0, self.spreads, 1.0)
        return replace(
            self,
            estimates=replace(known, values=known.values * spreads, errors=known.errors * spreads),
        )

    def members(self, G: Any) -> Indices:
        """The rows that ``G`` chooses."""
        if G is not None:
            return self.rows[self.index.select(G, "G")]
        if not len(self.slopes):
            raise ValueError("G is empty: only the intercept is reported. Name it to test it.")
        return self.slopes

    def series(self, values: Vector, members: Indices | slice = slice(None)) -> Any:
        """A copy of one value for each member, with names if the user gave them."""
        values = np.array(values)
        return pd.Series(values, index=self.labels[members]) if self.labelled else values

    def intervals(self, limits: Matrix, members: Indices | slice = slice(None)) -> Any:
        """Two limits for each member."""
        return pd.DataFrame(limits, index=self.labels[members]) if self.labelled else limits

    def hypotheses(
        self, members: Indices, studentize: bool = True, alternative: str = "two-sided"
    ) -> Hypotheses:
        """Check the keywords that all simultaneous questions share."""
        side = Side(one_of(alternative, "alternative", [kind.value for kind in Side]))
        raw_unit = None if flag(studentize, "studentize") else self.nobs**-0.5
        return self.estimates.hypotheses(members, side, raw_unit)

    def resolvable(self, alpha: float) -> float:
        """Check a significance level against the number of draws."""
        needed, n_boot = draws_needed(level(alpha)), self.estimates.draws.shape[1]
        if n_boot < needed:
            raise ValueError(
                f"alpha={alpha:g} is too small for {n_boot:,} draws to resolve. Fit again with "
                f"n_boot={needed} at least, and better with ten times that."
            )
        return float(alpha)

    def null_values(self, value: Any, members: Indices) -> Vector:
        """One null value for each member."""
        names = self.labels[members]
        if isinstance(value, Mapping | pd.Series) and not isinstance(
            getattr(value, "index", None), pd.RangeIndex
        ):
            known = {plain_name(name): entry for name, entry in value.items()}
            if missing := [name for name in names if name not in known]:
                raise ValueError(f"value is matched to G by name, and lacks {listed(missing)}.")
            value = [known[name] for name in names]
        try:
            values = np.asarray(value, dtype=float)
        except (TypeError, ValueError):
            raise TypeError(
                f"value must be a number or one for each of G, not {value!r}."
            ) from None
        if values.shape not in ((), (len(members),)):
            raise ValueError(
                f"value has length {values.size:,}, but G has {len(members):,} coefficients. Give "
                "one number, or one for each in the order of G."
            )
        if not np.isfinite(values).all():
            raise ValueError("value must be finite, but holds NaN or infinity.")
        return np.broadcast_to(values, len(members))

    def frame(self, members: Indices, alpha: float, exponentiate: bool = False) -> pd.DataFrame:
        """The summary's columns, with ``members`` as the family."""
        from statsmodels.stats.multitest import fdrcorrection

        if flag(exponentiate, "exponentiate") and self.ratio is None:
            remedy = " For ratios of means, use log_ratios()." if self.noun == "effect" else ""
            raise ValueError(
                "exponentiate=True needs the coefficients of a log, logit or cloglog link, or of "
                f"Cox's model. The exponential of anything else is no ratio.{remedy}"
            )
        hypotheses = self.hypotheses(members)
        joint = hypotheses.limits(
            hypotheses.critical_value(hypotheses.maxima(), self.resolvable(alpha))
        )
        pointwise = hypotheses.pointwise_limits(alpha)
        pvalues = hypotheses.raw_pvalues(0.0)
        adjusted = np.maximum(hypotheses.adjusted_pvalues(hypotheses.statistics(0.0)), pvalues)
        columns = {
            "coef": self.estimates.values[members],
            "std_err": self.estimates.errors[members],
            "statistic": hypotheses.pointwise().signed(0.0),
            "pvalue": pvalues,
            "ci_lower": pointwise[:, 0],
            "ci_upper": pointwise[:, 1],
            "sim_lower": joint[:, 0],
            "sim_upper": joint[:, 1],
            "pvalue_fwer": adjusted,
            "qvalue": np.minimum(fdrcorrection(pvalues)[1], adjusted if self.nested else 1.0),
        }
        with np.errstate(over="ignore"):
            for name in ("coef", "ci_lower", "ci_upper", "sim_lower", "sim_upper") * exponentiate:
                columns[name] = np.exp(columns[name])
        return pd.DataFrame(columns, index=self.labels[members])


def strongest(frame: pd.DataFrame, top: int | None) -> pd.DataFrame:
    """The ``top`` rows of :meth:`EstimateTable.frame` that have the least p-values."""
    if top is None or len(frame) <= whole_number(top, "top", 1):
        return frame
    return frame.iloc[np.lexsort((-frame["statistic"].abs(), frame["pvalue_fwer"]))[: int(top)]]
