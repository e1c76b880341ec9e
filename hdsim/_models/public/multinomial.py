"""Outcomes whose classes have no order."""

from __future__ import annotations

from typing import Any, NoReturn

from ..._core.problems.multinomial import Multinomial
from ..._core.problems.problem import Problem
from ..._data.objective import Objective
from ..._data.outcome_types import Classes, OutcomeType
from ..._data.records import FittedModel
from ..._results.by_model.classes import MultinomialResults
from ..arguments.choices import extras_of
from ..arguments.keywords import with_named_keywords
from ..checks.design import Task
from .regression import Regression, no_three_step_test


class DebiasedMNLogit(Regression):
    """The multinomial logit with any number of columns.

    ``endog`` holds labels, of which the first in sorted or categorical order is the reference.
    ``unpenalized`` and ``targets`` choose columns, each with all its classes. The other arguments
    are those of :class:`DebiasedLassoModel`.
    """

    _kind = "DebiasedMNLogit"
    _results_class = MultinomialResults

    @with_named_keywords
    def __init__(
        self,
        endog: Any,
        exog: Any,
        *,
        unpenalized: Any = None,
        freq_weights: Any = None,
        var_weights: Any = None,
        sampling_weights: Any = None,
        missing: str = "none",
    ) -> None:
        extras = extras_of(None, None, freq_weights, var_weights, sampling_weights)
        choices = self._choices(Objective("Multinomial", None), unpenalized, extras, missing)
        self._set_up(choices.on_arrays(endog, exog))

    @classmethod
    @with_named_keywords
    def from_formula(
        cls,
        formula: str,
        data: Any,
        subset: Any = None,
        *,
        unpenalized: Any = None,
        freq_weights: Any = None,
        var_weights: Any = None,
        sampling_weights: Any = None,
        missing: str = "drop",
        eval_env: Any = 0,
    ) -> DebiasedMNLogit:
        """Make a model from a formula, as :meth:`DebiasedLassoModel.from_formula` does."""
        extras = extras_of(None, None, freq_weights, var_weights, sampling_weights)
        choices = cls._choices(Objective("Multinomial", None), unpenalized, extras, missing)
        return cls._assembled(choices.on_formula(formula, data, subset, eval_env))

    @classmethod
    def _outcome_type(cls, objective: Objective) -> OutcomeType:
        return Classes()

    def _problem(self) -> Problem:
        return Multinomial()

    def _fitted(self, task: Task) -> FittedModel:
        if task.options.ready_made is not None:
            raise ValueError("A multinomial model takes no ready-made precision. Leave it out.")
        return super()._fitted(task)

    def scan(self, *args: Any, **kwargs: Any) -> NoReturn:
        """Not available for this model: scan one class against another with a logit."""
        raise NotImplementedError(
            "scan is not available for several classes. Scan one class against another with "
            "DebiasedLassoModel and the Binomial family, and join such scans by hdsim.joint."
        )

    def three_step_test(self, *args: Any, **kwargs: Any) -> NoReturn:
        """Not available for this model: use :meth:`fit`."""
        no_three_step_test()
