"""The results of Cox's model."""

from __future__ import annotations

from functools import partial
from typing import Any, NoReturn, Protocol, cast

import numpy as np
import pandas as pd

from ..._core.arrays import Indices, Mask, Vector
from ..._core.problems.families import bounded_exp
from ..._core.problems.hazards import FittedHazards
from ..._core.solver.parallel import Runner, serial_blas
from ..._data.grouping import Grouping
from ..._data.new_rows import absorbed_effects
from ..._data.objective import Objective
from ..._data.records import Specification
from ..._data.survival import hazard_sample, rounding_of
from ..._messages import one_of, seed_of, warn
from ..display.description import Description
from ..effects.residuals import UndefinedMemberError, linear_predictor, rows_to_predict
from ..estimates.fit import NamedFit
from ..interface.contrasts import Contrast
from ..interface.results import DebiasedLassoResults
from .proportional_hazards import SlopesInTime, slopes_in_time
from .survival_band import survival_band

_KINDS = {"hr": "mean", "lhr": "linear", "surv": "survival", "cumhaz": "cumhaz"}


def _hazards(logs: Vector) -> Vector:
    """The exponentials of log hazards, which are extreme where a column is far from zero."""
    if np.any(np.abs(logs) > 700):
        warn(
            "Some hazards are too large or small to hold, since they are relative to a row of "
            "zeros. Centre the columns, or predict with which='linear' or 'survival'."
        )
    return np.exp(np.clip(logs, -700, 700))


def _checked_times(given: Any) -> Vector:
    times = np.ravel(given)
    if times.dtype.kind not in "fiu" or np.isnan(times).any():
        raise ValueError("times must be numbers, in the units of the outcome.")
    return times


class _Refitting(Protocol):
    """What these results ask of their model."""

    def _refitted(
        self,
        options: dict[str, Any],
        runner: Runner,
        spec: Specification,
        grouping: Grouping,
        targets: Mask,
    ) -> NamedFit: ...


class SurvivalResults(DebiasedLassoResults):
    """The results of :class:`hdsim.DebiasedPHReg`. ``params`` are log hazard ratios."""

    @property
    def baseline_cumulative_hazard(self) -> pd.Series:
        """The estimate at each event time, by stratum, for a row whose columns are zero.

        It is Breslow's, with Efron's correction at tied times if the fit has ``ties="efron"``.
        """
        found, (strata,) = self._lasso.ancillary, self._fit.spec.dataset.absorbed
        index = pd.Index(found["times"], name="time")
        if strata.name:
            levels = strata.levels.to_flat_index()[found["strata"].astype(int)]
            index = pd.MultiIndex.from_arrays([levels, index], names=[strata.name, "time"])
        return pd.Series(_hazards(found["log_cumulative_hazard"]), index)

    def _fitted_hazards(self, need: str, positions: Indices) -> FittedHazards:
        dataset = self._fit.data(need)
        eta = dataset.times(self._lasso.params) + dataset.offset
        efron = self._fit.spec.objective.option == "efron"
        return FittedHazards(hazard_sample(dataset, positions), eta, efron)

    def _events(self, need: str) -> tuple[Indices, Indices]:
        """The rows that have an event, and their order by stratum and time."""
        dataset = self._fit.data(need)
        rows = np.flatnonzero(dataset.extras["status"])
        return rows, np.lexsort((dataset.outcome.values[rows], dataset.absorbed[0].codes[rows]))

    @property
    def martingale_residuals(self) -> Any:
        """Each row's status less the number of events that ``lasso_params`` expects of it."""
        values = self._fitted_hazards("martingale_residuals", np.arange(0)).martingale_residuals()
        rows = self._fit.data("martingale_residuals").rows
        return pd.Series(values, rows.labels) if rows.labelled else values

    @property
    def schoenfeld_residuals(self) -> pd.DataFrame:
        """For each event, the columns less their means over the rows at risk, at ``lasso_params``.

        The rows are those with an event, under their own labels, by stratum and then by time.
        """
        need, fitted = "schoenfeld_residuals", np.sort(self._columns.fitted)
        values, (rows, order) = (
            self._fitted_hazards(need, fitted).schoenfeld_residuals(),
            self._events(need),
        )
        labels = self._fit.data(need).rows.labels[rows[order]]
        return pd.DataFrame(values.T[order], labels, [self._columns.names[j] for j in fitted])

    def test_proportional_hazards(self, G: Any = None, *, rng: Any = 0) -> SlopesInTime:
        """Test for each coefficient in ``G`` that its hazard ratio stays the same over time.

        The follow-up is cut into five periods with as many events each, and the model is fitted
        again with a trend over them for each of ``G``, by default all that are reported. That fit
        has the same method, the default penalties, and Efron's rule for ties. It takes
        several times as long as the first. ``rng`` is the seed of its draws.

        Returns
        -------
        Contrast
            Of each log hazard ratio's rise from the first event to the last. ``t_test_max()`` is
            the global test, ``stepdown()`` names the coefficients, and ``plot()`` draws them.

        Examples
        --------
        >>> import numpy as np, hdsim
        >>> rng = np.random.default_rng(0)
        >>> X = 1.0 * (rng.random((400, 30)) < 0.5)
        >>> time = rng.weibull(1 + X[:, 0])  # the first column's hazard ratio grows
        >>> hdsim.DebiasedPHReg(time, X).fit().test_proportional_hazards().stepdown().rejected
        ['x1']
        """
        need = "test_proportional_hazards"
        rows, order = self._events(need)
        times = self._fit.data(need).outcome.values[rows[order]]
        options = {"method": self.method, "n_boot": self.n_boot, "rng": rng}
        refit = partial(cast("_Refitting", self.model)._refitted, options, self._fit.runner)
        return slopes_in_time(self._fit, G, self.schoenfeld_residuals, times, refit)

    def survival_band(
        self, rows: Any, times: Any = None, *, offset: Any = None, strata: Any = None, rng: Any = 0
    ) -> Contrast:
        """The survival curves of some new rows, with a band that holds at all their times at once.

        Without a lasso the curves are those of :meth:`predict`. After one they pool unshrunken
        fits, as :meth:`get_prediction` does, and the band is widened for effects too small to find.

        Parameters
        ----------
        rows : DataFrame, dict or array
            One or more rows, as ``exog`` is in :meth:`predict`. Their index names the curves.
        times : array, optional
            By default up to 100 event times, from the tenth event until ten rows are left.
        offset, strata
            As in :meth:`predict`.
        rng : int or numpy.random.Generator
            The seed of the draws.

        Returns
        -------
        Contrast
            Of the chances of survival, whose ``simultaneous_conf_int()`` is the band; with
            ``plot()``.
        """
        if rows is None:
            raise TypeError("survival_band takes the rows to draw curves for, such as data[:2].")
        new = rows_to_predict(self._fit, rows, True, offset, None)
        codes = self._strata(rows, strata, len(new.offset))
        times = None if times is None else _checked_times(times)
        with serial_blas():
            return survival_band(self._fit, new, codes, times, seed_of(rng))

    def predict(  # type: ignore[override]
        self,
        exog: Any = None,
        transform: bool = True,
        *,
        offset: Any = None,
        which: str = "mean",
        times: Any = None,
        strata: Any = None,
    ) -> Any:
        """Predict from the sparse lasso, ``lasso_params``.

        Parameters
        ----------
        exog, transform, offset
            As in :meth:`DebiasedLassoResults.predict`.
        which : {"mean", "linear", "survival", "cumhaz"}
            The relative hazard exp(x'b) or its logarithm, one for each row; or a curve for each
            row, of survival or of the cumulative hazard. statsmodels' ``"hr"``, ``"lhr"`` and
            ``"surv"`` mean the first three.
        times : array, optional
            Where the curves are evaluated, by default at every event time.
        strata : optional
            The new rows' strata, if ``exog`` does not hold them.

        Returns
        -------
        Series, ndarray or DataFrame
            Curves have a row for each time and a column for each row of ``exog``.
        """
        which = one_of(_KINDS.get(which, which), "which", list(_KINDS.values()))
        if which in ("mean", "linear"):
            if times is not None:
                raise ValueError("times are for curves. Add which='survival', or leave them out.")
            return super().predict(exog, transform, offset=offset, which=which)
        found = self._lasso.ancillary
        rows = rows_to_predict(self._fit, exog, transform, offset, None)
        times = np.unique(found["times"]) if times is None else _checked_times(times)
        eta = linear_predictor(self._fit, rows)[:, 0]
        codes = self._strata(exog, strata, len(rows.offset))
        reached = times + rounding_of(times, np.ptp(found["times"]))
        logs = np.full((len(times), len(eta)), np.nan)
        for code in np.unique(codes[np.isfinite(codes)]):
            own = found["strata"] == code
            steps = np.append(-np.inf, found["log_cumulative_hazard"][own])
            places = np.searchsorted(found["times"][own], reached, "right")
            logs[:, codes == code] = steps[places, None]
        cumulative = np.where(np.isneginf(logs + eta), 0.0, bounded_exp(logs + eta))
        values = np.exp(-cumulative) if which == "survival" else cumulative
        return pd.DataFrame(values, pd.Index(times, name="time"), rows.index)

    def _strata(self, exog: Any, given: Any, n: int) -> Vector:
        dataset = self._fit.spec.dataset
        (strata,) = dataset.absorbed
        if not strata.name:
            return np.zeros(n)
        if exog is None:
            return self._fit.data("Prediction without exog").absorbed[0].codes.astype(float)
        codes = np.arange(len(strata.levels), dtype=float)
        return absorbed_effects(dataset, [codes], exog, given, n, "strata")

    def get_margeff(self, *args: Any, **kwargs: Any) -> NoReturn:
        """Not available: use :meth:`contrast` or :meth:`predict`."""
        raise NotImplementedError("This model has no get_margeff. Use contrast() or predict().")

    def _by_row(self, kind: str) -> NoReturn:
        raise UndefinedMemberError(
            f"{kind} is not defined for this model. Use predict(), or martingale_residuals."
        )

    def _mean(self, eta: Vector) -> Vector:
        return _hazards(eta)

    @staticmethod
    def _ratio(objective: Objective) -> str:
        return "hazard ratio"

    def _description(self) -> Description:
        events = self._lasso.ancillary["events"][0]
        (strata,) = self._fit.spec.dataset.absorbed
        note = f"Each of the {len(strata.levels):,} levels of {strata.name} is a stratum."
        return Description(
            "Cox",
            [("Ties:", self._fit.spec.objective.option), ("No. Events:", f"{events:.10g}")],
            [note] if strata.name else [],
            {"Events": round(events), "Strata": strata.name or None},
        )
