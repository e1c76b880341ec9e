"""Cox's model for censored times."""

from __future__ import annotations

import ast
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..._core.arrays import Mask
from ..._core.design.rank import penalized_relations
from ..._core.problems.cox import Cox
from ..._core.problems.problem import Problem
from ..._core.solver.parallel import Runner
from ..._data.formula.parts import split_survival
from ..._data.grouping import Grouping
from ..._data.objective import Objective
from ..._data.outcome_types import OutcomeType
from ..._data.records import Specification
from ..._data.rows import Rows
from ..._data.survival import CensoredTimes, with_checked_times
from ..._data.tables import as_frame
from ..._data.values import tidied
from ..._messages import one_of
from ..._results.by_model.survival import SurvivalResults
from ..._results.estimates.fit import NamedFit
from ..arguments.choices import Choices
from ..arguments.dependence import Dependence
from ..arguments.keywords import with_named_keywords
from ..checks.data import check_outcome
from ..fitting.fit import fitted_model
from .regression import Regression


class DebiasedPHReg(Regression):
    """Cox's proportional hazards model with any number of columns. It has no intercept.

    Arguments that are not listed here are those of :class:`DebiasedLassoModel`.

    Parameters
    ----------
    endog : array or Series
        The time of the event, or of censoring.
    exog : array or DataFrame
        The regressors.
    status : array, optional
        1 or True for an event, and 0 for a censored time. By default all are events. A formula may
        also name it as ``"Surv(time, status) ~ ..."``.
    entry : array, optional
        The time after which each row is at risk, for late entry or for columns that change. A row
        whose time equals its entry is never at risk, and is dropped.
    strata : array, optional
        Labels of groups that each have a baseline hazard of their own, such as matched sets.
    ties : {"breslow", "efron"}
        The rule for events at the same time.

    Examples
    --------
    >>> import numpy as np
    >>> from hdsim import DebiasedPHReg
    >>> rng = np.random.default_rng(0)
    >>> X = rng.standard_normal((150, 200))
    >>> time = rng.exponential(np.exp(-X[:, 0]))
    >>> DebiasedPHReg(time.clip(max=2), X, time < 2).fit().stepdown().rejected
    ['x1']
    """

    _kind = "DebiasedPHReg"
    _results_class = SurvivalResults

    @with_named_keywords
    def __init__(
        self,
        endog: Any,
        exog: Any,
        status: Any = None,
        *,
        ties: str = "breslow",
        unpenalized: Any = None,
        entry: Any = None,
        strata: Any = None,
        offset: Any = None,
        freq_weights: Any = None,
        sampling_weights: Any = None,
        missing: str = "none",
    ) -> None:
        extras = {
            "offset": offset,
            "freq_weights": freq_weights,
            "sampling_weights": sampling_weights,
        }
        choices = self._with_ties(
            ties, unpenalized, extras | {"status": status, "entry": entry}, missing, strata
        )
        self._set_up(_checked(choices.on_arrays(endog, exog)))

    @classmethod
    @with_named_keywords
    def from_formula(
        cls,
        formula: str,
        data: Any,
        status: Any = None,
        *,
        subset: Any = None,
        ties: str = "breslow",
        unpenalized: Any = None,
        entry: Any = None,
        strata: Any = None,
        offset: Any = None,
        freq_weights: Any = None,
        sampling_weights: Any = None,
        missing: str = "drop",
        eval_env: Any = 0,
    ) -> DebiasedPHReg:
        """Make a model from a formula, as :meth:`DebiasedLassoModel.from_formula` does."""
        formula, named = split_survival(formula)
        if ("status" in named and status is not None) or ("entry" in named and entry is not None):
            raise ValueError("Give status and entry in Surv(...) or as keywords, not in both.")
        status = named.get("status", status)
        entry = named.get("entry", entry)
        if "==" in named.get("status", ""):
            name, _, value = (part.strip() for part in status.partition("=="))
            frame = as_frame(data, "data")
            column = tidied(Rows.all_of(len(frame), frame.index, frame).line_up(name, "Surv()"))
            status = (1.0 * (column == ast.literal_eval(value))).where(column.notna()).rename(name)
        extras = {
            "offset": offset,
            "freq_weights": freq_weights,
            "sampling_weights": sampling_weights,
        }
        choices = cls._with_ties(
            ties, unpenalized, extras | {"status": status, "entry": entry}, missing, strata
        )
        return cls._assembled(_checked(choices.on_formula(formula, data, subset, eval_env)))

    @classmethod
    def _outcome_type(cls, objective: Objective) -> OutcomeType:
        return CensoredTimes(objective.option)

    def _problem(self) -> Problem:
        return Cox(self._spec.objective.option == "efron")

    def _refitted(
        self,
        options: dict[str, Any],
        runner: Runner,
        spec: Specification,
        grouping: Grouping,
        targets: Mask,
    ) -> NamedFit:
        """The fit of this model's episodes, whose rows depend on each other by this grouping."""
        checked = replace(self._options(options), runner=runner, targets=targets)
        # Where columns outnumber people, episodes tie them all together by their number alone.
        copies = partial(penalized_relations, combinations=False)
        task = replace(self._task(checked), spec=spec, identification=None, relations=copies)
        # Breslow's rule shrinks effects most where most events are tied, which looks like a trend.
        efron = CensoredTimes("efron")
        task = replace(task, problem=Cox(efron=True, episodes=True), outcome_type=efron)
        dataset = spec.dataset
        rows = Dependence(grouping=grouping, dataset=dataset, used=np.arange(len(dataset.rows)))
        with runner.stage("Slopes in time"):
            return NamedFit(spec, fitted_model(task, rows), runner)

    @classmethod
    def _with_ties(
        cls, ties: str, unpenalized: Any, extras: dict[str, Any], missing: str, strata: Any
    ) -> Choices:
        rule = one_of(str(ties).lower(), "ties", ["breslow", "efron"])
        extras["status"] = 1.0 if extras["status"] is None else extras["status"]
        return cls._choices(
            Objective("Cox", None, option=rule), unpenalized, extras, missing, strata
        )


def _checked(spec: Specification) -> Specification:
    dataset = with_checked_times(spec.dataset)
    check_outcome(dataset, CensoredTimes(spec.objective.option), None)
    return replace(spec, dataset=dataset)
