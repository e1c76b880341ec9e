"""What the results of every model say about how they were made."""

from __future__ import annotations

from typing import Any, Self

from ..._data.records import Report
from .contrasts import Restrictions


class Reported(Restrictions):
    """Estimates with the report of their fit."""

    # Tools such as stargazer ask for a ResultsWrapper. Results label their own output, so they are
    # their own wrapper, and must not forward anything.
    __getattribute__ = object.__getattribute__
    __dir__ = object.__dir__

    @property
    def _results(self) -> Self:
        return self

    @property
    def _report(self) -> Report:
        raise NotImplementedError

    @property
    def method(self) -> str:
        """The ``method`` of the fit."""
        return self._report.method

    @property
    def n_boot(self) -> int:
        """The number of bootstrap draws."""
        return self._table.estimates.draws.shape[1]

    @property
    def cov_type(self) -> str:
        """The kind of covariance."""
        return self._report.cov_type

    @property
    def cov_kwds(self) -> dict[str, Any]:
        """``n_groups`` under clustering and ``maxlags`` under HAC."""
        return dict(self._report.cov_kwds)

    @property
    def nobs(self) -> float:
        """The number of observations: rows used, or the sum of their ``freq_weights``."""
        return self._report.nobs
