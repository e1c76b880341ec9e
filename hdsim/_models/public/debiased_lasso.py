"""Linear models, GLMs and other convex losses of one linear predictor."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd

from ..._core.problems.custom import CheckedLoss
from ..._core.problems.exchangeable import Exchangeable
from ..._core.problems.problem import Problem
from ..._core.problems.random_intercept import LinearExchangeable, RandomIntercept
from ..._data.formula.parts import split_random_intercept
from ..._data.new_rows import new_rows
from ..._data.objective import Objective, objective_of
from ..._data.outcome_types import OutcomeType
from ..._data.records import Specification
from ..._data.repeated import EXCHANGEABLE, RANDOM_INTERCEPT, RepeatedMeasures, with_subjects
from ..._data.selection import ColumnIndex
from ..._messages import one_of
from ..._results.by_model.repeated import ExchangeableResults, RandomInterceptResults
from ..arguments.choices import Choices, extras_of
from ..arguments.correlation import is_exchangeable, working_keywords
from ..arguments.keywords import with_named_keywords
from ..arguments.options import Options, checked_options
from .regression import Regression, fit_defaults

_RESULTS = {RANDOM_INTERCEPT: RandomInterceptResults, EXCHANGEABLE: ExchangeableResults}


class DebiasedLassoModel(Regression):
    """A regression with any number of columns, for inference on many coefficients at once.

    Parameters
    ----------
    endog : array or Series
        The outcome. A binomial one is 0/1, boolean, two labels, or two columns of successes and
        failures.
    exog : array, DataFrame or sparse matrix
        The regressors. As in statsmodels there is no intercept unless one column is constant. An
        intercept is never penalized, and without one nothing is centred.
    family : statsmodels family, optional
        Gaussian by default. Binomial takes the logit, probit, cloglog or loglog link; Poisson,
        NegativeBinomial, Gamma and Tweedie take the log link.
    loss : ``sm.robust.norms.HuberT()`` or :class:`Loss`, optional
        A convex loss, in place of a family.
    unpenalized : optional
        Columns that the lasso must keep, such as a treatment or fixed effects: a name, a formula
        term, a list of those, positions, a slice, a boolean mask or a compiled regular expression.
    offset, exposure, freq_weights, var_weights : array or Series, optional
        As in statsmodels' GLM. A Series is aligned by its index. Rows of zero weight are left out.
    sampling_weights : array or Series, optional
        A survey's weights. Their scale does not matter, and standard errors are always robust.
    absorb : DataFrame, Series or array, optional
        Fixed effects, one column of labels for each factor. They get no columns, and take the
        intercept's place.
    groups : array or Series, optional
        Labels, such as the subject of each visit, that each get a random intercept. It is for a
        linear model, whose results then have ``cov_re`` and ``random_effects``, as in ``MixedLM``.
    missing : {"none", "raise", "drop"}
        Missing values are an error unless this is ``"drop"``.

    Examples
    --------
    >>> import numpy as np, pandas as pd
    >>> from hdsim import DebiasedLassoModel
    >>> rng = np.random.default_rng(0)
    >>> data = pd.DataFrame(rng.standard_normal((80, 200))).add_prefix("x")
    >>> data["y"] = 1.5 * data["x7"] + rng.standard_normal(80)
    >>> DebiasedLassoModel.from_formula("y ~ .", data).fit().stepdown().rejected
    ['x7']

    References
    ----------
    Zhang, X. and Cheng, G. (2017). Simultaneous inference for high-dimensional linear models.
    Journal of the American Statistical Association 112, 757-768.
    """

    _kind = "DebiasedLassoModel"

    @with_named_keywords
    def __init__(
        self,
        endog: Any,
        exog: Any,
        family: Any = None,
        *,
        loss: Any = None,
        unpenalized: Any = None,
        offset: Any = None,
        exposure: Any = None,
        freq_weights: Any = None,
        var_weights: Any = None,
        sampling_weights: Any = None,
        absorb: Any = None,
        groups: Any = None,
        missing: str = "none",
    ) -> None:
        extras = extras_of(offset, exposure, freq_weights, var_weights, sampling_weights)
        choices = self._choices(
            objective_of(family, loss), unpenalized, extras, missing, absorb, loss
        )
        if groups is None:
            self._set_up(choices.on_arrays(endog, exog))
        else:
            self._set_up(with_subjects(_repeated(choices, groups).on_arrays(endog, exog)))

    @classmethod
    @with_named_keywords
    def from_formula(
        cls,
        formula: str,
        data: Any,
        subset: Any = None,
        *,
        family: Any = None,
        loss: Any = None,
        unpenalized: Any = None,
        offset: Any = None,
        exposure: Any = None,
        freq_weights: Any = None,
        var_weights: Any = None,
        sampling_weights: Any = None,
        absorb: Any = None,
        groups: Any = None,
        missing: str = "drop",
        eval_env: Any = 0,
    ) -> DebiasedLassoModel:
        """Make a model from a patsy formula, which has an intercept unless it says ``- 1``.

        Parameters
        ----------
        formula : str
            ``.`` stands for every column that is not in the outcome, wrapped in ``C()``, or named
            as an offset, exposure or weight. ``. - x`` and ``.**2`` work. Fixed effects follow a
            bar, as in ``"y ~ d + . | firm + industry^year"``, where ``^`` crosses two labels.
            ``+ (1 | subject)`` adds a random intercept.
        data : DataFrame or dict
            A pandas or polars frame.
        subset : optional
            A boolean mask or index labels: the rows to use.
        offset, exposure, freq_weights, var_weights, sampling_weights, absorb, groups : optional
            As for the constructor, or the names of columns of ``data``.
        missing : {"drop", "raise", "none"}
            Whether incomplete rows are dropped, or are an error.
        eval_env : int, dict or patsy.EvalEnvironment
            Where other names are looked up: 0 is the caller's frame, and -1 is nowhere.
        family, loss, unpenalized
            As for the constructor.
        """
        extras = extras_of(offset, exposure, freq_weights, var_weights, sampling_weights)
        choices = cls._choices(
            objective_of(family, loss), unpenalized, extras, missing, absorb, loss
        )
        proper, named = split_random_intercept(formula)
        if named is None and groups is None:
            return cls._assembled(choices.on_formula(formula, data, subset, eval_env))
        if named is not None and groups is not None:
            raise ValueError(f"The formula has (1 | {named}), so leave out groups=.")
        choices = _repeated(choices, named or groups)
        spec = choices.on_formula(proper, data, subset, eval_env)
        return cls._assembled(with_subjects(spec, formula))

    def _set_up(self, spec: Specification) -> None:
        super()._set_up(spec)
        self._results_class = _RESULTS.get(spec.objective.option, type(self)._results_class)

    def _configured(self, given: dict[str, Any]) -> Self:
        spec = self._spec
        if exchangeable := is_exchangeable(given.pop("cov_struct", None)):
            given["cov_kwds"] = working_keywords(spec, given.get("cov_type"), given.get("cov_kwds"))
        if exchangeable == (spec.objective.option == EXCHANGEABLE):
            return self
        objective = replace(spec.objective, option=EXCHANGEABLE if exchangeable else "")
        return self._assembled(replace(spec, objective=objective))

    @classmethod
    def _outcome_type(cls, objective: Objective) -> OutcomeType:
        own = objective.outcome_type()
        return RepeatedMeasures(own) if objective.option else own

    def _options(self, given: dict[str, Any]) -> Options:
        return checked_options(given, fit_defaults(), self._spec.objective.is_linear)

    def _problem(self) -> Problem:
        spec = self._spec
        if spec.objective.option == RANDOM_INTERCEPT:
            return RandomIntercept()
        if spec.objective.option == EXCHANGEABLE and spec.objective.is_linear:
            return LinearExchangeable()
        if spec.objective.option == EXCHANGEABLE:
            return Exchangeable(spec.objective.distribution())
        if not spec.objective.custom:
            return spec.objective.problem()
        if spec.loss is None:
            raise ValueError(
                f"The loss {spec.objective.name} was not stored with these results. To fit again, "
                "build a new model with it."
            )
        checked = CheckedLoss(spec.loss)
        checked.check_derivatives(spec.dataset.outcome.values)
        return checked

    def predict(
        self,
        params: Any,
        exog: Any = None,
        *,
        offset: Any = None,
        exposure: Any = None,
        which: str = "mean",
    ) -> np.ndarray:
        """The mean, or the ``"linear"`` predictor, at these coefficients for a design matrix.

        ``params`` has a value for every column, or is a Series whose missing columns count as 0.
        To predict from a fit, use :meth:`DebiasedLassoResults.predict`.
        """
        dataset, linear = self._spec.dataset, one_of(which, "which", ["mean", "linear"]) == "linear"
        if dataset.absorbed:
            raise ValueError("params hold no fixed effects. Use the results' predict().")
        columns = np.arange(len(dataset.names))
        if isinstance(params, pd.Series) and not isinstance(params.index, pd.RangeIndex):
            columns = ColumnIndex(dataset.names).select(
                [str(name) for name in params.index], "params"
            )
        if np.shape(params) != columns.shape:
            raise ValueError(
                f"params must have one value for each of the {len(columns):,} columns."
            )
        given = {"offset": offset, "exposure": exposure}
        if exog is None:
            given = {
                key: dataset.extras.get(key) if value is None else value
                for key, value in given.items()
            }
        matrix = dataset.exog if exog is None else exog
        rows = new_rows(dataset, columns, matrix, False, given, self._spec.objective.link == "Log")
        eta = rows.matrix @ np.asarray(params, dtype=float) + rows.offset
        return eta if linear else self._spec.objective.mean(eta)


def _repeated(choices: Choices, groups: Any) -> Choices:
    """The choices of a model with a random intercept for these labels."""
    if not choices.objective.is_linear:
        name = groups if isinstance(groups, str) else "subject"
        raise ValueError(
            f"A random intercept, as (1 | {name}) or groups=, is for a linear model. Leave it out, "
            f"and use fit(cov_type='cluster', cov_kwds={{'groups': {name!r}}}). With a family, "
            "cov_struct='exchangeable' there makes use of the correlation too."
        )
    outcome_type = RepeatedMeasures(choices.outcome_type)
    if (absorb := choices.absorb) is not None:
        outcome_type.check_bar([absorb if isinstance(absorb, str) else "labels"])
    objective = replace(choices.objective, option=RANDOM_INTERCEPT)
    return replace(choices, objective=objective, outcome_type=outcome_type, absorb=groups)
