"""The results of a quantile regression."""

from __future__ import annotations

from ..display.description import Description
from ..interface.results import DebiasedLassoResults


class QuantileResults(DebiasedLassoResults):
    """The results of :class:`hdsim.DebiasedQuantReg`."""

    @property
    def q(self) -> float:
        """The quantile."""
        return self._fit.spec.objective.parameter or 0.5

    @property
    def bandwidth(self) -> float:
        """The standard deviation of the kernel that smooths the loss, in the outcome's units."""
        return float(self._lasso.ancillary["bandwidth"][0])

    def _description(self) -> Description:
        return Description(f"Quantile {self.q}", [("Bandwidth:", f"{self.bandwidth:.4g}")])
