"""The results of a fit with instruments."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NoReturn

import numpy as np
import pandas as pd
from scipy import special

from ..._core.arrays import Matrix, Vector
from ..._core.design.design import standardized
from ..._core.set_tests.anderson_rubin import InstrumentScores, instrument_scores
from ..._core.set_tests.instrument_moments import InstrumentMoments, instrument_moments
from ..._core.solver.parallel import serial_blas
from ..._data.columns import arranged
from ..._data.dataset import Instruments
from ..._messages import counted, listed
from ..display.description import Description
from ..estimates.table import EstimateTable
from ..interface.results import DebiasedLassoResults


@dataclass(frozen=True, repr=False, eq=False)
class AndersonRubinResult:
    """A test of the endogenous coefficients that holds its level however weak the instruments are.

    Attributes
    ----------
    statistic : float
        The largest of the instruments' score statistics.
    pvalue : float
    """

    statistic: float
    pvalue: float
    value: Vector
    _scores: InstrumentScores
    _table: EstimateTable  # of the endogenous coefficients

    def conf_int(self, alpha: float = 0.05) -> Matrix:
        """The values that the test does not reject, with one row of two limits for each piece.

        A limit is infinite where the instruments are too weak to bound the effect. No rows mean
        that the instruments contradict each other.
        """
        estimates = self._table.estimates
        if len(estimates.values) > 1:
            raise ValueError(
                "With several endogenous columns the set is no list of intervals. Call "
                "anderson_rubin(value) at each point of a grid."
            )
        alpha = self._table.resolvable(alpha)
        with serial_blas():
            return self._scores.accepted(alpha, estimates.values[0], 2 * estimates.errors[0])

    def __repr__(self) -> str:
        tested = ", ".join(
            f"{x} = {v:g}" for x, v in zip(self._table.labels, self.value, strict=True)
        )
        text = (
            f"Anderson-Rubin test of {tested}: statistic {self.statistic:.4g}, p-value "
            f"{self.pvalue:.4g}"
        )
        if len(self.value) > 1:
            return text
        pieces = " and ".join(f"[{low:.4g}, {high:.4g}]" for low, high in self.conf_int())
        return f"{text}\n95% confidence set: {pieces or 'empty, so the instruments disagree'}"


@dataclass(frozen=True, repr=False)
class OveridentificationResult:
    """The test that all instruments give the same effect, as they must if all are valid.

    Attributes
    ----------
    statistic : float
        Hansen's J, which is chi-squared if they do.
    pvalue : float
    df : int
        The number of instruments less that of endogenous columns.
    """

    statistic: float
    pvalue: float
    df: int

    def __repr__(self) -> str:
        return (
            f"Test of {counted(self.df, 'overidentifying restriction')}: chi-squared "
            f"{self.statistic:.4g}, p-value {self.pvalue:.4g}"
        )


class InstrumentedResults(DebiasedLassoResults):
    """The results of :class:`hdsim.DebiasedIV2SLS`."""

    @property
    def _instruments(self) -> Instruments:
        return self._in_use(self._fit.spec.dataset.instruments)

    def _in_use(self, instruments: Instruments | None) -> Instruments:
        assert instruments is not None
        dropped = self._lasso.ancillary.get("dropped_instruments", np.zeros(0))
        return instruments.without(dropped.astype(np.int64)) if len(dropped) else instruments

    def _description(self) -> Description:
        strengths = (f"{f:.1f} for {name}" for name, f in self.first_stage["f_statistic"].items())
        note = (
            f"The instruments are {listed(self._instruments.names)}. The first stage's F is "
            f"{listed(strengths)}."
        )
        if self.estimator == "liml":
            note += f" The estimator is LIML, with kappa = {self._lasso.ancillary['kappa'][0]:.5f}."
        elif self.estimator == "jive":
            note += " The estimator is the jackknife (JIVE), which many instruments do not bias."
        return Description(f"IV-{self.estimator.upper()}", notes=[note])

    @property
    def estimator(self) -> str:
        """``"2sls"``, ``"liml"`` or ``"jive"``: the one that gave the estimates."""
        found = self._lasso.ancillary
        return "liml" if "kappa" in found else "jive" if "jackknife" in found else "2sls"

    @property
    def first_stage(self) -> pd.DataFrame:
        """The instruments' strength for each endogenous column, given the other such columns.

        ``f_statistic`` is robust as the fit's errors are, and below 10 is weak. Where instruments
        were selected it allows for that. ``n_instruments`` counts those in use.
        """
        found, names = self._lasso.ancillary, self._columns.names
        table = pd.DataFrame(
            {key: found[key] for key in ("f_statistic", "partial_rsquared", "n_instruments")},
            [names[j] for j in self._instruments.endogenous],
        )
        return table.astype({"n_instruments": int})

    def anderson_rubin(self, value: Any = 0) -> AndersonRubinResult:
        """Test that the endogenous coefficients equal ``value``, whatever the first stage.

        It is the max test of the instruments against the outcome less that effect. The result has
        ``pvalue``, and ``conf_int()`` for the set of values that are not rejected.
        """
        rows = self._table.rows[self._instruments.endogenous]
        null = self._table.null_values(value, rows)
        hypotheses = self._scores.hypotheses(np.append(1.0, -null))
        statistic = float(hypotheses.statistics(0.0).max())
        table = self._table.renamed(
            self._table.estimates.rows(rows), list(self._table.labels[rows])
        )
        pvalue = hypotheses.pvalue(hypotheses.maxima(), statistic)
        return AndersonRubinResult(statistic, pvalue, null, self._scores, table)

    def overidentification_test(self) -> OveridentificationResult:
        """Test that the instruments agree on the effect, by Hansen's J.

        It is robust as the fit's errors are. With ``"nonrobust"`` errors it is Sargan's test, and
        with ``"HC0"`` Wooldridge's score test. The result has ``statistic``, ``pvalue`` and ``df``.
        """
        moments = self._moments("overidentification_test")
        effects = self._table.estimates.values[self._table.rows[self._instruments.endogenous]]
        with serial_blas():
            statistic, df = moments.overidentification(effects)
        if df < 1:
            raise ValueError(
                "overidentification_test needs more instruments than endogenous columns. With as "
                "many, the data cannot contradict them."
            )
        if np.isnan(statistic):
            raise ValueError(
                "overidentification_test needs fewer instruments than independent rows or "
                f"clusters, and there are {len(self._instruments.names):,}. Use anderson_rubin(), "
                "whose confidence set is empty where the instruments disagree."
            )
        return OveridentificationResult(statistic, float(special.chdtrc(df, statistic)), df)

    @cached_property
    def _scores(self) -> InstrumentScores:
        moments = self._moments("anderson_rubin")
        with self._fit.runner.stage("Anderson-Rubin scores"):
            return instrument_scores(moments, self.n_boot)

    def _moments(self, need: str) -> InstrumentMoments:
        dataset, fitted = self._fit.data(need), self._fit.fitted
        by_row, grouping = fitted.inferred.by_row, fitted.inferred.grouping
        assert by_row and grouping
        instruments, order = self._in_use(dataset.instruments), by_row.order
        controls = np.setdiff1d(fitted.columns.fitted, instruments.endogenous)
        matrix = np.hstack([dataset.columns(controls), instruments.matrix])
        free = np.flatnonzero(np.isin(controls, fitted.columns.fitted[: fitted.columns.q]))
        columns, sample = arranged(
            dataset.with_columns(matrix, [""] * matrix.shape[1]), order, free, {}, {}
        )
        variables = np.vstack(
            [sample.y - sample.offset, dataset.columns(instruments.endogenous)[order].T]
        )
        with self._fit.runner.stage("The instruments' moments"):
            return instrument_moments(
                sample,
                standardized(sample),
                np.flatnonzero(columns.fitted[columns.q :] >= len(controls)),
                variables,
                grouping.covariance(order).beside(sample),
                not fitted.lasso.ran,
            )

    def score_test_groups(self, *args: Any, **kwargs: Any) -> NoReturn:
        """Not available: use :meth:`anderson_rubin`, or :meth:`t_test_max_groups`."""
        raise NotImplementedError(
            "score_test_groups is not available with instruments. Use anderson_rubin(), or "
            "t_test_max_groups() on targets."
        )

    @property
    def _included(self) -> NoReturn:
        raise NotImplementedError(
            "credible_sets and inclusion_probabilities are not available with instruments, where "
            "supports are drawn for the controls only. Use stepdown() or anderson_rubin()."
        )

    def hierarchical_test(self, *args: Any, **kwargs: Any) -> NoReturn:
        """Not available: use :meth:`stepdown`."""
        raise NotImplementedError(
            "hierarchical_test is not available with instruments. Use stepdown()."
        )
