"""Cases and controls in matched sets."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from ..._core.problems.matched import ConditionalLogit
from ..._core.problems.problem import Problem
from ..._data.matched import CasesAndControls, with_matched_sets
from ..._data.objective import Objective
from ..._data.outcome_types import OutcomeType
from ..._data.records import Specification
from ..._results.by_model.matched import ConditionalLogitResults
from ..arguments.choices import extras_of
from ..arguments.keywords import with_named_keywords
from .regression import Regression

_OBJECTIVE = Objective("ConditionalLogit", None)


class DebiasedConditionalLogit(Regression):
    """A logit for matched sets with any number of columns. It has no intercept.

    The likelihood is the exact one given each set's number of cases, which may be any. A set
    without a case or without a control says nothing, and is dropped with a warning. Arguments that
    are not listed here are those of :class:`DebiasedLassoModel`.

    Parameters
    ----------
    endog : array or Series
        1, True or "case" for a case. Of two other labels, the one that sorts last is the case.
    exog : array or DataFrame
        The regressors. Those that never vary within a set are dropped.
    groups : array or Series
        The label of each row's matched set.

    Examples
    --------
    >>> import numpy as np
    >>> from hdsim import DebiasedConditionalLogit
    >>> rng = np.random.default_rng(0)
    >>> X, sets = rng.standard_normal((240, 300)), np.arange(240) // 4
    >>> risks = (1.2 * X[:, 0] + rng.gumbel(size=240)).reshape(60, 4)
    >>> case = (risks == risks.max(axis=1, keepdims=True)).ravel()
    >>> DebiasedConditionalLogit(case, X, groups=sets).fit().stepdown().rejected
    ['x1']
    """

    _kind = "DebiasedConditionalLogit"
    _results_class = ConditionalLogitResults

    @with_named_keywords
    def __init__(
        self,
        endog: Any,
        exog: Any,
        *,
        groups: Any = None,
        unpenalized: Any = None,
        offset: Any = None,
        freq_weights: Any = None,
        sampling_weights: Any = None,
        missing: str = "none",
    ) -> None:
        extras = extras_of(offset, None, freq_weights, None, sampling_weights)
        choices = self._choices(_OBJECTIVE, unpenalized, extras, missing, groups)
        self._set_up(_checked(choices.on_arrays(endog, exog)))

    @classmethod
    @with_named_keywords
    def from_formula(
        cls,
        formula: str,
        data: Any,
        subset: Any = None,
        *,
        groups: Any = None,
        unpenalized: Any = None,
        offset: Any = None,
        freq_weights: Any = None,
        sampling_weights: Any = None,
        missing: str = "drop",
        eval_env: Any = 0,
    ) -> DebiasedConditionalLogit:
        """Make a model from a formula, as :meth:`DebiasedLassoModel.from_formula` does."""
        extras = extras_of(offset, None, freq_weights, None, sampling_weights)
        choices = cls._choices(_OBJECTIVE, unpenalized, extras, missing, groups)
        return cls._assembled(_checked(choices.on_formula(formula, data, subset, eval_env)))

    @classmethod
    def _outcome_type(cls, objective: Objective) -> OutcomeType:
        return CasesAndControls()

    def _problem(self) -> Problem:
        return ConditionalLogit()


def _checked(spec: Specification) -> Specification:
    return replace(spec, dataset=with_matched_sets(spec.dataset))
