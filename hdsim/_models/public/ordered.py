"""Outcomes whose classes have an order."""

from __future__ import annotations

from typing import Any

import pandas as pd

from ..._core.problems.ordered import Ordered
from ..._core.problems.problem import Problem
from ..._data.dataset import Dataset
from ..._data.labels import Labels
from ..._data.objective import Objective
from ..._data.outcome import Outcome, read_classes
from ..._data.outcome_types import Classes, OutcomeType, needless_intercept, one_group
from ..._data.rows import Rows
from ..._messages import one_of
from ..._results.by_model.classes import OrderedResults
from ..arguments.choices import extras_of
from ..arguments.keywords import with_named_keywords
from .regression import Regression


class _OrderedClasses(Classes):
    """Labels with an order, whose thresholds take the intercept's place."""

    def read(self, columns: dict[str, pd.Series]) -> Outcome:
        return read_classes(columns, ordered=True)

    def with_first(self, levels: list[Any], reference: Any, name: str) -> list[Any]:
        if reference not in (levels[0], levels[-1]):
            raise ValueError(
                f"{name} makes {reference!r} the reference, but ordered classes can start only at "
                f"{levels[0]!r} or {levels[-1]!r}. For another order, give C() its levels=."
            )
        return levels if reference == levels[0] else levels[::-1]

    def groups(self, given: Any, rows: Rows) -> tuple[list[Labels], list[str]]:
        return [one_group(rows)], []

    def warnings(self, dataset: Dataset) -> list[str]:
        return super().warnings(dataset) + needless_intercept(dataset)


class DebiasedOrderedModel(Regression):
    """Ordered probit or logit with any number of columns.

    Unpenalized thresholds take the intercept's place; the results have them as ``thresholds``.

    Arguments that are not listed here are those of :class:`DebiasedLassoModel`.

    Parameters
    ----------
    endog : array or Series
        An ordered categorical, or numbers.
    distr : {"probit", "logit"}
        The distribution of the latent error.
    """

    _kind = "DebiasedOrderedModel"
    _results_class = OrderedResults

    @with_named_keywords
    def __init__(
        self,
        endog: Any,
        exog: Any,
        *,
        distr: str = "probit",
        unpenalized: Any = None,
        offset: Any = None,
        freq_weights: Any = None,
        var_weights: Any = None,
        sampling_weights: Any = None,
        missing: str = "none",
    ) -> None:
        objective = Objective("Ordered", None, option=one_of(distr, "distr", ["probit", "logit"]))
        choices = self._choices(
            objective,
            unpenalized,
            extras_of(offset, None, freq_weights, var_weights, sampling_weights),
            missing,
        )
        self._set_up(choices.on_arrays(endog, exog))

    @classmethod
    @with_named_keywords
    def from_formula(
        cls,
        formula: str,
        data: Any,
        subset: Any = None,
        *,
        distr: str = "probit",
        unpenalized: Any = None,
        offset: Any = None,
        freq_weights: Any = None,
        var_weights: Any = None,
        sampling_weights: Any = None,
        missing: str = "drop",
        eval_env: Any = 0,
    ) -> DebiasedOrderedModel:
        """Make a model from a formula, as :meth:`DebiasedLassoModel.from_formula` does."""
        objective = Objective("Ordered", None, option=one_of(distr, "distr", ["probit", "logit"]))
        choices = cls._choices(
            objective,
            unpenalized,
            extras_of(offset, None, freq_weights, var_weights, sampling_weights),
            missing,
        )
        return cls._assembled(choices.on_formula(formula, data, subset, eval_env))

    @classmethod
    def _outcome_type(cls, objective: Objective) -> OutcomeType:
        return _OrderedClasses()

    def _problem(self) -> Problem:
        return Ordered(self._spec.objective.option == "probit")
