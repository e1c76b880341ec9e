"""Overdispersed counts."""

from __future__ import annotations

from typing import Any

from ..._core.problems.overdispersed import Overdispersed
from ..._core.problems.problem import Problem
from ..._data.objective import Objective
from ..._data.outcome_types import OutcomeType
from ..._results.by_model.negative_binomial import NegativeBinomialResults
from ..arguments.choices import extras_of
from ..arguments.keywords import with_named_keywords
from .regression import Regression


class DebiasedNegativeBinomial(Regression):
    """Counts with the variance ``mean + alpha * mean**2``, where alpha is estimated.

    The results have it as ``dispersion``. Where it is zero, the fit is Poisson's. The arguments are
    those of :class:`DebiasedLassoModel`.
    """

    _kind = "DebiasedNegativeBinomial"
    _results_class = NegativeBinomialResults

    @with_named_keywords
    def __init__(
        self,
        endog: Any,
        exog: Any,
        *,
        unpenalized: Any = None,
        offset: Any = None,
        exposure: Any = None,
        freq_weights: Any = None,
        var_weights: Any = None,
        sampling_weights: Any = None,
        absorb: Any = None,
        missing: str = "none",
    ) -> None:
        extras = extras_of(offset, exposure, freq_weights, var_weights, sampling_weights)
        choices = self._choices(
            Objective("NegativeBinomial", "Log"), unpenalized, extras, missing, absorb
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
        unpenalized: Any = None,
        offset: Any = None,
        exposure: Any = None,
        freq_weights: Any = None,
        var_weights: Any = None,
        sampling_weights: Any = None,
        absorb: Any = None,
        missing: str = "drop",
        eval_env: Any = 0,
    ) -> DebiasedNegativeBinomial:
        """Make a model from a formula, as :meth:`DebiasedLassoModel.from_formula` does."""
        extras = extras_of(offset, exposure, freq_weights, var_weights, sampling_weights)
        choices = cls._choices(
            Objective("NegativeBinomial", "Log"), unpenalized, extras, missing, absorb
        )
        return cls._assembled(choices.on_formula(formula, data, subset, eval_env))

    @classmethod
    def _outcome_type(cls, objective: Objective) -> OutcomeType:
        return OutcomeType(Overdispersed().forbidden)

    def _problem(self) -> Problem:
        return Overdispersed()
