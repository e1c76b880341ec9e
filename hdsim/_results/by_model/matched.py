"""The results of the conditional logit."""

from __future__ import annotations

from typing import Any, NoReturn

from ..._core.arrays import Vector
from ..._core.problems.families import bounded_exp
from ..._data.objective import Objective
from ..display.description import Description
from ..effects.residuals import UndefinedMemberError
from ..interface.results import DebiasedLassoResults


class ConditionalLogitResults(DebiasedLassoResults):
    """The results of :class:`hdsim.DebiasedConditionalLogit`. ``params`` are log odds ratios.

    ``predict`` gives the odds relative to a row of zeros in the same set.
    """

    def get_margeff(self, *args: Any, **kwargs: Any) -> NoReturn:
        """Not available, since the sets' own odds are not estimated: use :meth:`contrast`."""
        raise NotImplementedError(
            "This model has no get_margeff, since it estimates no risks. Use contrast(), or "
            "summary(exponentiate=True) for odds ratios."
        )

    def _by_row(self, kind: str) -> NoReturn:
        raise UndefinedMemberError(f"{kind} is not defined for this model. Use predict().")

    def _mean(self, eta: Vector) -> Vector:
        return bounded_exp(eta)

    @staticmethod
    def _ratio(objective: Objective) -> str:
        return "odds ratio"

    def _description(self) -> Description:
        sets, cases = (round(self._lasso.ancillary[name][0]) for name in ("sets", "cases"))
        return Description(
            "Conditional logit",
            [("No. Sets:", str(sets)), ("No. Cases:", str(cases))],
            [f"Rows are compared within each level of {self._fit.spec.dataset.absorbed[0].name}."],
            {"Events": cases, "Groups": sets},
        )
