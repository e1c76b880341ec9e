"""The state of a result, and what it says of how the fit was made."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._core.arrays import Indices, Sparse, Vector
from .._core.covariance import Spherical
from .._core.parallel import Runner
from .._core.simultaneous import Estimates
from .._fitting import unavailable
from .._messages import flag
from .._options import runner_of
from .._precision import Precision
from .._record import Record
from .._selection import Catalogue
from .inference import Inference

if TYPE_CHECKING:
    from .._model import DebiasedLassoModel

_RATIOS = {"Logit": "odds ratio", "Log": "rate ratio", "CLogLog": "hazard ratio"}


class Fitted(Inference):
    """A record with its estimates. The other parts of the results build on this."""

    def __init__(
        self, model: DebiasedLassoModel, record: Record, runner: Runner | None = None
    ) -> None:
        self._record, self._runner = record, runner or runner_of(-1, "auto")
        names = model._inputs.names
        self._labels = pd.Index([names[j] for j in record.reported])
        self._labelled = (
            model._inputs.named or self._labels.tolist() != names or record.facts.targeted
        )
        self._nobs, self._ratio = record.facts.nobs, _RATIOS.get(model._objective.link or "")
        self.model = model._reporting(self._labels.tolist())
        self._catalogue = Catalogue(names, model._inputs.coding, self._unavailable(len(names)))
        self._row = np.full(len(names), -1)
        self._row[record.reported] = np.arange(len(record.reported))
        self._estimates = self._estimate(record.loadings, record.theta, record.units, self._labels)

    def _unavailable(self, p: int) -> dict[int, str]:
        record = self._record
        others = np.setdiff1d(np.arange(p), record.reported).tolist()
        untargeted = dict.fromkeys(others, "is not among the targets of this fit")
        return {**untargeted, **unavailable(record.precision._dropped, record.controls)}

    def _estimate(
        self, loadings: Sparse, theta: Sparse, floors: Vector, names: Sequence[str] | pd.Index
    ) -> Estimates:
        estimates = self._record.estimator.estimate(loadings, theta, self._runner, floors)
        sound = (
            np.isfinite(estimates.values) & np.isfinite(estimates.errors) & (estimates.errors > 0)
        )
        if not sound.all():
            raise ValueError(
                f"{names[int(np.argmin(sound))]} has no standard error: it is zero or cannot be "
                "computed. Leave it out."
            )
        return estimates

    def _slopes(self) -> Indices:
        return np.flatnonzero(self._record.reported != self._record.intercept)

    def _members(self, G: Any) -> Indices:
        if G is not None:
            return self._row[self._catalogue.select(G, "G")]
        if not len(self._slopes()):
            raise ValueError("G is empty: only the intercept is reported. Name it to test it.")
        return self._slopes()

    @property
    def method(self) -> str:
        """``"calibrated"``, ``"multiplier"`` or ``"empirical"``."""
        return self._record.facts.method

    @property
    def penalty(self) -> float:
        """The first fit's penalty, on columns scaled to mean square one."""
        return self._record.facts.penalty

    @property
    def nodewise_penalty(self) -> Any:
        """Each coefficient's nodewise penalty; 0 where it has no regression, as the intercept."""
        return self._series(self._record.precision._penalties)

    @property
    def precision(self) -> Precision:
        """The nodewise fits, for ``fit(precision=...)``."""
        return self._record.precision

    @property
    def n_boot(self) -> int:
        """The number of bootstrap draws."""
        return self._estimates.draws.shape[1]

    @property
    def cov_type(self) -> str:
        """The kind of covariance."""
        return self._record.facts.cov_type

    @property
    def cov_kwds(self) -> dict[str, Any]:
        """``n_groups`` under clustering and ``maxlags`` under HAC."""
        facts = self._record.facts
        known = {"n_groups": facts.clusters, "maxlags": facts.maxlags}
        return {key: value for key, value in known.items() if value is not None}

    @property
    def _is_sandwich(self) -> bool:
        return not isinstance(self._record.estimator.covariance, Spherical)

    @property
    def _t_degrees(self) -> float:
        clusters = self._record.facts.clusters
        return float(clusters - 1 if clusters else self._record.facts.df_resid)

    @property
    def use_t(self) -> bool:
        """Whether pointwise inference uses the t law and not the normal."""
        return bool(np.isfinite(self._estimates.df))

    @use_t.setter
    def use_t(self, value: bool) -> None:
        df = self._t_degrees if flag(value, "use_t") else np.inf
        estimator = replace(self._record.estimator, df=df)
        self._record, self._estimates = (
            replace(self._record, estimator=estimator),
            replace(self._estimates, df=df),
        )

    @property
    def nobs(self) -> float:
        """The number of observations: rows used, or the sum of their ``freq_weights``."""
        return self._nobs

    @property
    def df_resid(self) -> float:
        """``nobs`` less the degrees of freedom of the first fit."""
        return self._record.facts.df_resid

    @property
    def df_model(self) -> float:
        """The degrees of freedom of the first fit, the intercept aside."""
        return self.nobs - self.df_resid - self.k_constant

    @property
    def k_constant(self) -> int:
        """1 if the model has an intercept."""
        return int(self._record.intercept is not None)

    @property
    def scale(self) -> float:
        """The noise variance (24), a GLM's dispersion, or the scale of Huber's loss."""
        return self._record.facts.scale

    @property
    def converged(self) -> bool:
        """Whether the first fit converged."""
        return self._record.facts.converged

    @property
    def dropped(self) -> dict[str, str]:
        """Each column that was left out of the fit as redundant, with the reason."""
        names = self._catalogue.names
        return {names[j]: reason for j, reason in self._record.precision._dropped.items()}

    @property
    def controls(self) -> list[str]:
        """Columns that were fitted but have no robust standard error, such as clusters' dummies."""
        return [self._catalogue.names[j] for j in self._record.controls]
