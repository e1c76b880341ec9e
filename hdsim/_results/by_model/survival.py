"""The results of Cox's model."""

from __future__ import annotations

from typing import Any, NoReturn

import numpy as np
import pandas as pd

from ..._core.arrays import Vector
from ..._core.problems.families import bounded_exp
from ..._data.new_rows import absorbed_effects
from ..._data.objective import Objective
from ..._data.survival import rounding_of
from ..._messages import one_of, warn
from ..display.description import Description
from ..effects.residuals import UndefinedMemberError, linear_predictor, rows_to_predict
from ..interface.results import DebiasedLassoResults

_KINDS = {"hr": "mean", "lhr": "linear", "surv": "survival", "cumhaz": "cumhaz"}


def _hazards(logs: Vector) -> Vector:
    """The exponentials of log hazards, which are extreme where a column is far from zero."""
    if np.any(np.abs(logs) > 700):
        warn(
            "Some hazards are too large or small to hold, since they are relative to a row of "
            "zeros. Centre the columns, or predict with which='linear' or 'survival'."
        )
    return np.exp(np.clip(logs, -700, 700))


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
        times = np.unique(found["times"]) if times is None else np.ravel(times)
        if times.dtype.kind not in "fiu" or np.isnan(times).any():
            raise ValueError("times must be numbers, in the units of the outcome.")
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
        raise UndefinedMemberError(f"{kind} is not defined for this model. Use predict().")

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
