"""Pointwise and simultaneous questions, for coefficients and for contrasts of them alike."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._core.arrays import Indices, Matrix, Vector
from .._core.simultaneous import (
    Estimates,
    Family,
    Side,
    draws_needed,
    extreme_value_critical,
    extreme_value_pvalue,
)
from .._data.tables import plain_name
from .._messages import flag, level, listed, one_of, warn
from .answers import MaxTestResult, StepdownResult

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# With fewer coefficients than this, the limit (15) is a poor guide to their maximum.
_EXTREME_VALUE_SIZE = 50


class Inference:
    """The members that results and contrasts share. They read nothing but ``_estimates``."""

    _estimates: Estimates
    _labels: pd.Index  # one name for each estimate
    _labelled: bool
    _nobs: float
    _ratio: str | None  # what exp(estimate) is called, where it means something

    def _members(self, G: Any) -> Indices:
        """The rows of the estimates that ``G`` chooses."""
        raise NotImplementedError

    def _series(self, values: Vector, members: Indices | slice = slice(None)) -> Any:
        values = np.array(values)
        return pd.Series(values, index=self._labels[members]) if self._labelled else values

    def _intervals(self, limits: Matrix, members: Indices | slice = slice(None)) -> Any:
        return pd.DataFrame(limits, index=self._labels[members]) if self._labelled else limits

    @property
    def params(self) -> Any:
        """The de-sparsified estimates."""
        return self._series(self._estimates.values)

    @property
    def bse(self) -> Any:
        """Their standard errors, which under the default include the bias that refits show."""
        return self._series(self._estimates.errors)

    @property
    def tvalues(self) -> Any:
        """``params / bse``."""
        return self._series(self._estimates.values / self._estimates.errors)

    @property
    def pvalues(self) -> Any:
        """Two-sided pointwise p-values, which are not adjusted for their number."""
        estimates = self._estimates
        return self._series(
            Side.BOTH.tail(np.abs(estimates.values / estimates.errors), estimates.df)
        )

    def conf_int(self, alpha: float = 0.05) -> Any:
        """Pointwise intervals: each covers its own coefficient with probability ``1 - alpha``."""
        estimates = self._estimates
        reach = Side.BOTH.quantile(level(alpha), estimates.df) * estimates.errors
        return self._intervals(
            np.column_stack([estimates.values - reach, estimates.values + reach])
        )

    def _family(self, members: Indices, studentize: bool, alternative: str) -> Family:
        side = Side(one_of(alternative, "alternative", [kind.value for kind in Side]))
        raw_unit = None if flag(studentize, "studentize") else self._nobs**-0.5
        return Family(self._estimates, members, side, raw_unit)

    def _resolvable(self, alpha: float) -> float:
        needed, n_boot = draws_needed(level(alpha)), self._estimates.draws.shape[1]
        if n_boot < needed:
            raise ValueError(
                f"alpha={alpha:g} is too small for {n_boot:,} draws to resolve. Fit again with "
                f"n_boot={needed} at least, and better with ten times that."
            )
        return float(alpha)

    def _null(self, value: Any, members: Indices) -> Vector:
        """One null value for each member."""
        names = self._labels[members]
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

    def _is_extreme_value(self, distribution: str, family: Family) -> bool:
        if one_of(distribution, "distribution", ["bootstrap", "extreme-value"]) == "bootstrap":
            return False
        size = len(family.members)
        if family.side is not Side.BOTH or family.raw_unit is not None:
            raise ValueError(
                "distribution='extreme-value' is for two-sided, studentized statistics only. Leave "
                "alternative and studentize at their defaults, or use distribution='bootstrap'."
            )
        if size < 2:
            raise ValueError(
                "distribution='extreme-value' is a limit for many coefficients, and G has one. Use "
                "distribution='bootstrap'."
            )
        if size < _EXTREME_VALUE_SIZE:
            warn(
                f"G has only {size} coefficients, too few for the extreme-value approximation. Use "
                "distribution='bootstrap'."
            )
        return True

    def simultaneous_conf_int(
        self,
        G: Any = None,
        *,
        alpha: float = 0.05,
        studentize: bool = True,
        alternative: str = "two-sided",
        distribution: str = "bootstrap",
    ) -> Any:
        """Intervals that cover all coefficients in ``G`` at once with probability ``1 - alpha``.

        Parameters
        ----------
        G : optional
            A name, a formula term, a list of those, positions, a slice, a boolean mask or a
            compiled regular expression. By default, every coefficient but the intercept.
        alpha : float
            The significance level.
        studentize : bool
            Whether each width follows its standard error. Otherwise all are equally wide.
        alternative : {"two-sided", "larger", "smaller"}
            ``"larger"`` gives lower limits only, and ``"smaller"`` upper limits.
        distribution : {"bootstrap", "extreme-value"}
            The law of the maximum: from the draws, or the paper's limit (15).

        Returns
        -------
        DataFrame or ndarray
            Lower and upper limits as in :meth:`conf_int`, in the order of ``G``.
        """
        members = self._members(G)
        family = self._family(members, studentize, alternative)
        if self._is_extreme_value(distribution, family):
            family = family.by_standard_errors()
            critical = extreme_value_critical(len(members), level(alpha))
        else:
            critical = family.critical_value(family.maxima(), self._resolvable(alpha))
        return self._intervals(family.limits(critical), members)

    def t_test_max(
        self,
        G: Any = None,
        value: Any = 0,
        *,
        alpha: float = 0.05,
        studentize: bool = True,
        alternative: str = "two-sided",
        distribution: str = "bootstrap",
    ) -> MaxTestResult:
        """Test that every coefficient in ``G`` equals ``value``, by the largest statistic.

        It rejects exactly when ``value`` lies outside :meth:`simultaneous_conf_int`, whose
        keywords it shares. ``value`` is a number, one number for each member of ``G`` in its
        order, or a Series or dict by name.
        """
        members = self._members(G)
        family, null = self._family(members, studentize, alternative), self._null(value, members)
        limiting = self._is_extreme_value(distribution, family)
        statistics = (family.by_standard_errors() if limiting else family).statistics(null)
        best = int(np.lexsort((members, -statistics))[0])
        statistic = float(statistics[best])
        if limiting:
            critical = extreme_value_critical(len(members), level(alpha))
            pvalue = extreme_value_pvalue(len(members), statistic)
        else:
            maxima = family.maxima()
            critical = family.critical_value(maxima, self._resolvable(alpha))
            pvalue = family.pvalue(maxima, statistic)
        return MaxTestResult(
            statistic,
            pvalue,
            critical,
            statistic > critical,
            str(self._labels[members[best]]),
            float(alpha),
            alternative,
            bool(studentize),
            len(members),
        )

    def stepdown(
        self,
        G: Any = None,
        value: Any = 0,
        *,
        alpha: float = 0.05,
        studentize: bool = True,
        alternative: str = "two-sided",
    ) -> StepdownResult:
        """Find which coefficients in ``G`` differ from ``value``, by Romano and Wolf's step-down.

        The chance of even one false rejection is at most ``alpha``. The arguments are those of
        :meth:`t_test_max`.
        """
        members, alpha, estimates = self._members(G), self._resolvable(alpha), self._estimates
        family, null = self._family(members, studentize, alternative), self._null(value, members)
        statistics = family.statistics(null)
        adjusted = family.adjusted_pvalues(statistics)
        raw = family.side.tail(family.by_standard_errors().statistics(null), estimates.df)
        columns = {
            "coef": estimates.values[members],
            "statistic": statistics,
            "pvalue": raw,
            "pvalue_fwer": np.maximum(adjusted, raw),  # they can differ by a rounding
            "reject": adjusted <= alpha,
        }
        table = pd.DataFrame(columns, index=self._labels[members])
        rejected, pvalues = table.index[table["reject"]].tolist(), table["pvalue_fwer"].to_numpy()
        return StepdownResult(
            rejected, self._series(pvalues, members), alpha, alternative, bool(studentize), table
        )

    def bootstrap_draws(self, G: Any = None) -> Any:
        """The draws of estimate minus truth, one row a draw and one column for each of ``G``.

        They are the studentised draws times the plug-in standard errors. Use them for statistics
        of your own.
        """
        members = self._members(G)
        draws = (self._estimates.draws[members] * self._estimates.scales[members, None]).T
        return pd.DataFrame(draws, columns=self._labels[members]) if self._labelled else draws

    def summary_frame(self, alpha: float = 0.05, *, exponentiate: bool = False) -> pd.DataFrame:
        """The whole table, one row a coefficient.

        The columns are ``coef``, ``std_err``, ``statistic`` and ``pvalue``; the pointwise limits
        ``ci_lower`` and ``ci_upper``; the simultaneous limits ``sim_lower`` and ``sim_upper``; the
        step-down's ``pvalue_fwer``; and Benjamini and Hochberg's ``qvalue``. The intercept is a
        family of its own, and the other rows are one family.

        ``exponentiate=True`` gives ``coef`` and the limits as odds, rate or hazard ratios.
        ``std_err`` stays on the log scale.
        """
        if flag(exponentiate, "exponentiate") and self._ratio is None:
            raise ValueError(
                "exponentiate=True needs a log, logit or cloglog link: under any other, the "
                "exponential of a coefficient is no ratio."
            )
        everything = np.arange(len(self._labels))
        slopes = self._slopes()
        families = [part for part in (slopes, np.setdiff1d(everything, slopes)) if len(part)]
        table = pd.concat([self._table(members, alpha) for members in families]).loc[self._labels]
        if exponentiate:
            ratios = ["coef", "ci_lower", "ci_upper", "sim_lower", "sim_upper"]
            with np.errstate(over="ignore"):
                table[ratios] = np.exp(table[ratios])
        return table

    def _slopes(self) -> Indices:
        """The rows that ``G=None`` stands for."""
        return np.arange(len(self._labels))

    def _table(self, members: Indices, alpha: float) -> pd.DataFrame:
        """The summary's columns, with ``members`` as the family."""
        from statsmodels.stats.multitest import fdrcorrection

        family = Family(self._estimates, members)
        joint = family.limits(family.critical_value(family.maxima(), self._resolvable(alpha)))
        pointwise, pvalues = (
            np.asarray(self.conf_int(alpha))[members],
            np.asarray(self.pvalues)[members],
        )
        columns = {
            "coef": self._estimates.values[members],
            "std_err": self._estimates.errors[members],
            "statistic": np.asarray(self.tvalues)[members],
            "pvalue": pvalues,
            "ci_lower": pointwise[:, 0],
            "ci_upper": pointwise[:, 1],
            "sim_lower": joint[:, 0],
            "sim_upper": joint[:, 1],
            "pvalue_fwer": np.maximum(family.adjusted_pvalues(family.statistics(0.0)), pvalues),
            "qvalue": fdrcorrection(pvalues)[1],
        }
        return pd.DataFrame(columns, index=self._labels[members])

    def plot_simultaneous(
        self, G: Any = None, ax: Axes | None = None, *, alpha: float = 0.05, top: int = 30
    ) -> Figure:
        """Draw pointwise intervals inside simultaneous ones; see :mod:`hdsim.plotting`."""
        from ..plotting import plot_simultaneous

        return plot_simultaneous(self, G, ax, alpha=alpha, top=top)
