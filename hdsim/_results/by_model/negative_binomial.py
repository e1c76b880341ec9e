"""The results of the negative binomial model."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from ..display.description import Description
from ..effects.residuals import by_row
from ..interface.results import DebiasedLassoResults


class NegativeBinomialResults(DebiasedLassoResults):
    """The results of :class:`hdsim.DebiasedNegativeBinomial`."""

    @property
    def dispersion(self) -> float:
        """The estimated alpha in the variance ``mean + alpha * mean**2``. Zero is Poisson."""
        return float(self._lasso.ancillary["dispersion"][0])

    def _description(self) -> Description:
        return Description("Negative binomial", [("Dispersion:", f"{self.dispersion:.4g}")])

    def _by_row(self, kind: str) -> Any:
        fitted = replace(self._fit.spec.objective, parameter=max(self.dispersion, 1e-10))
        return by_row(self._fit, kind, self._mean, fitted.family())
