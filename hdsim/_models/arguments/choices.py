"""From the arguments that the models' constructors share to a specification."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from patsy import EvalEnvironment

from ..._data.dataset import EXTRAS, Dataset
from ..._data.formula.reading import from_formula
from ..._data.intake import from_arrays
from ..._data.objective import Objective
from ..._data.outcome_types import OutcomeType
from ..._data.records import Specification
from ..._data.selection import ColumnIndex
from ..._messages import frames_inside, one_of


def extras_of(*values: Any) -> dict[str, Any]:
    """Offset, exposure and the three kinds of weight, by name."""
    return dict(zip(EXTRAS, values, strict=True))


def drops_missing(missing: Any) -> bool:
    """Whether a constructor's ``missing`` lets rows be left out."""
    return one_of(missing, "missing", ["none", "raise", "drop"]) == "drop"


@dataclass(frozen=True)
class Choices:
    """All of a model but its outcome and columns."""

    kind: str
    objective: Objective
    outcome_type: OutcomeType
    unpenalized: Any
    extras: dict[str, Any]
    missing: str
    absorb: Any = None
    loss: Any = None

    def _rules(self) -> tuple[dict[str, Any], OutcomeType, bool, Any]:
        may_drop = drops_missing(self.missing)
        if self.extras.get("exposure") is not None and self.objective.link != "Log":
            raise ValueError(
                "exposure needs a family with the log link, such as Poisson. With another link, "
                "put it on the scale of the linear predictor and pass it as offset."
            )
        return self.extras, self.outcome_type, may_drop, self.absorb

    def dataset(self, endog: Any, exog: Any) -> Dataset:
        """The checked arrays."""
        return from_arrays(endog, exog, *self._rules())

    def on_arrays(self, endog: Any, exog: Any) -> Specification:
        """The specification that a constructor's arrays give."""
        return self.on(self.dataset(endog, exog))

    def on_formula(
        self,
        formula: str,
        data: Any,
        subset: Any,
        eval_env: Any,
        instrumented: bool = False,
    ) -> Specification:
        """The specification that a formula gives."""
        namespace = eval_env if isinstance(eval_env, Mapping) else {}
        if not isinstance(eval_env, Mapping) and eval_env != -1:
            namespace = EvalEnvironment.capture(eval_env, frames_inside()).namespace
        return self.on(from_formula(formula, data, subset, namespace, *self._rules(), instrumented))

    def on(self, dataset: Dataset) -> Specification:
        """The specification on a data set that is already checked."""
        given, chosen = self.unpenalized, np.zeros(0, dtype=np.int64)
        if given is not None and not (
            isinstance(given, list | tuple | np.ndarray) and not len(given)
        ):
            chosen = ColumnIndex(dataset.names, dataset.coding).select(given, "unpenalized")
        return Specification(
            kind=self.kind,
            dataset=dataset,
            objective=self.objective,
            unpenalized=chosen,
            loss=self.loss,
        )
