"""Quantile regression."""

from __future__ import annotations

import inspect
from dataclasses import replace
from typing import Any, Self

from ..._core.problems.problem import Problem
from ..._core.problems.quantile import Quantile
from ..._data.objective import Objective
from ..._messages import is_number
from ..._results.by_model.quantile import QuantileResults
from ..._results.interface.contrasts import Scan
from ..._results.interface.results import DebiasedLassoResults
from ..arguments.keywords import unknown_keyword
from .regression import StandardRegression, fitted_with_warnings, scanned_with_warnings


class DebiasedQuantReg(StandardRegression):
    """Regression of a quantile with any number of columns.

    The check loss is smoothed, at a bandwidth that the data's size and spread decide. Standard
    errors are always of the sandwich kind. The arguments are those of :class:`DebiasedLassoModel`.
    """

    _kind = "DebiasedQuantReg"
    _objective = Objective("Quantile", None, 0.5)
    _results_class = QuantileResults

    def _problem(self) -> Problem:
        return Quantile(self._spec.objective.parameter or 0.5)

    def _configured(self, given: dict[str, Any]) -> Self:
        super()._configured(given)
        q = given.pop("q", 0.5)
        if not is_number(q) or not 0 < q < 1:
            raise ValueError(
                f"q must be one number between 0 and 1, not {q!r}. For several, fit each and use "
                "hdsim.joint."
            )
        return self._assembled(replace(self._spec, objective=Objective("Quantile", None, float(q))))

    def fit(self, q: float = 0.5, **options: Any) -> DebiasedLassoResults:  # type: ignore[override]
        """Fit the quantile ``q``. Other keywords are those of :meth:`DebiasedLassoModel.fit`."""
        return fitted_with_warnings(self, {**options, "q": q})

    def scan(self, G: Any = None, *, q: float = 0.5, **options: Any) -> Scan:
        """Scan the quantile ``q``. Other keywords are those of :meth:`DebiasedLassoModel.scan`."""
        known = inspect.signature(super().scan).parameters
        for name in options.keys() - known.keys():
            raise unknown_keyword(name, "scan", [*known, "q"])
        return scanned_with_warnings(self, G, {**options, "q": q})
