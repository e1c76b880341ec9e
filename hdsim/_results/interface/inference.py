"""Pointwise and simultaneous questions, for coefficients and for contrasts of them alike."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..._messages import level
from ..display.forest_plot import forest_plot
from ..estimates.table import EstimateTable
from ..questions.answers import MaxTestResult, StepdownResult
from ..questions.simultaneous import max_test, simultaneous_limits, step_down

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class Inference:
    """The members that results and contrasts share."""

    @property
    def _table(self) -> EstimateTable:
        raise NotImplementedError

    @property
    def params(self) -> Any:
        """The de-sparsified estimates."""
        return self._table.series(self._table.estimates.values)

    @property
    def bse(self) -> Any:
        """The standard errors, which under the default allow for not knowing the support."""
        return self._table.series(self._table.estimates.errors)

    @property
    def tvalues(self) -> Any:
        """The statistics at zero, which are ``params / bse``.

        In a nonlinear model after a lasso they are signed roots of likelihood ratios instead. The
        intervals invert those, and so may be asymmetric or have an infinite limit. In a network
        they are on the scale of Fisher's z.
        """
        return self._table.series(self._table.estimates.pointwise().signed(0.0))

    @property
    def pvalues(self) -> Any:
        """Two-sided pointwise p-values, which are not adjusted for their number."""
        return self._table.series(self._table.estimates.pointwise().raw_pvalues(0.0))

    def conf_int(self, alpha: float = 0.05) -> Any:
        """Pointwise intervals: each covers its own coefficient with probability ``1 - alpha``."""
        limits = self._table.estimates.pointwise().pointwise_limits(level(alpha))
        return self._table.intervals(limits)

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
            Whether each width follows its standard error. Otherwise all are equally wide, but
            for the bend of a likelihood ratio.
        alternative : {"two-sided", "larger", "smaller"}
            ``"larger"`` gives lower limits only, and ``"smaller"`` upper limits.
        distribution : {"bootstrap", "extreme-value"}
            The distribution of the maximum: from the draws, or the paper's limit (15).

        Returns
        -------
        DataFrame or ndarray
            Lower and upper limits as in :meth:`conf_int`, in the order of ``G``.
        """
        return simultaneous_limits(self._table, G, alpha, studentize, alternative, distribution)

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
        return max_test(self._table, G, value, alpha, studentize, alternative, distribution)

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
        return step_down(self._table, G, value, alpha, studentize, alternative)

    def bootstrap_draws(self, G: Any = None) -> Any:
        """The draws of estimate minus truth, one row a draw and one column for each of ``G``.

        Divided by ``bse`` they are the draws that every question uses. Use them for statistics of
        your own. Draws of separate fits do not combine, since they lack the fits' dependence on
        each other: :func:`hdsim.joint` makes draws that have it.
        """
        members = self._table.members(G)
        draws = self._table.estimates.errors_drawn(members).T
        return (
            pd.DataFrame(draws, columns=self._table.labels[members])
            if self._table.labelled
            else draws
        )

    def summary_frame(
        self, alpha: float = 0.05, *, G: Any = None, exponentiate: bool = False
    ) -> pd.DataFrame:
        """The whole table, one row a coefficient.

        The columns are ``coef``, ``std_err``, ``statistic`` and ``pvalue``; the pointwise limits
        ``ci_lower`` and ``ci_upper``; the simultaneous limits ``sim_lower`` and ``sim_upper``; the
        step-down's ``pvalue_fwer``; and Benjamini and Hochberg's ``qvalue``, lowered to
        ``pvalue_fwer`` where that is smaller. ``G`` chooses the rows, which are then the family. By
        default the intercept is a family of its own, and the other rows are one family.

        ``exponentiate=True`` gives ``coef`` and the limits as odds, rate or hazard ratios.
        ``std_err`` stays on the log scale.
        """
        if G is not None:
            return self._table.frame(self._table.members(G), alpha, exponentiate)
        everything = np.arange(len(self._table.labels))
        slopes = self._table.slopes
        families = [part for part in (slopes, np.setdiff1d(everything, slopes)) if len(part)]
        parts = [self._table.frame(members, alpha, exponentiate) for members in families]
        return pd.concat(parts).loc[self._table.labels]

    def plot_simultaneous(
        self,
        G: Any = None,
        ax: Axes | None = None,
        *,
        alpha: float = 0.05,
        top: int = 30,
        standardize: bool = False,
        exponentiate: bool = False,
    ) -> Figure:
        """Draw pointwise intervals inside simultaneous ones; see :mod:`hdsim.plotting`."""
        return forest_plot(self._table, G, ax, alpha, top, standardize, exponentiate)
