"""Instrumental variables."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from ..._core.problems.gaussian import Gaussian
from ..._core.problems.problem import Problem
from ..._data.dataset import Dataset
from ..._data.objective import Objective
from ..._data.records import FittedModel, Specification
from ..._data.tables import as_matrix, check_unique
from ..._messages import one_of
from ..._results.by_model.instruments import InstrumentedResults
from ..._results.interface.results import DebiasedLassoResults
from ..arguments.choices import Choices, extras_of
from ..arguments.keywords import with_named_keywords
from ..arguments.options import Options
from ..checks.design import Task
from ..fitting.first_stage import check_enough, instruments_of
from ..fitting.two_stage import two_stage_fit
from .regression import Regression, fitted_with_warnings, no_three_step_test

# linearmodels' names.
_COV_TYPES = {
    **dict.fromkeys(["robust", "heteroskedastic"], "HC0"),
    **dict.fromkeys(["unadjusted", "homoskedastic"], "nonrobust"),
    "clustered": "cluster",
    "kernel": "HAC",
}
_COV_KEYWORDS = {"clusters": "groups", "bandwidth": "maxlags", "kernel": "kernel"}


class DebiasedIV2SLS(Regression):
    """Two-stage least squares, LIML or the jackknife, with many controls or many instruments.

    Arguments that are not listed here are those of :class:`DebiasedLassoModel`. A formula
    has ``endog`` and ``instruments`` in brackets: ``"y ~ . + [d ~ z1 + z2] | firm"``. Unlike
    linearmodels' it has an intercept, unless it says ``0 +``.

    Parameters
    ----------
    dependent : array or Series
        The outcome.
    exog : array, DataFrame or None
        The controls, with a constant column for an intercept.
    endog : array, Series or DataFrame
        The endogenous columns.
    instruments : array, Series or DataFrame
        At least as many columns, which are no controls.

    Examples
    --------
    >>> import numpy as np, pandas as pd
    >>> from hdsim import DebiasedIV2SLS
    >>> rng = np.random.default_rng(0)
    >>> data = pd.DataFrame(rng.standard_normal((200, 300))).add_prefix("x")
    >>> data["z"], taste = rng.standard_normal((2, 200))
    >>> data["d"] = data["z"] + data["x0"] + taste
    >>> data["y"] = 2 * data["d"] + data["x0"] + taste
    >>> res = DebiasedIV2SLS.from_formula("y ~ . + [d ~ z]", data).fit()
    >>> round(float(res.params["d"]))
    2
    """

    _kind = "DebiasedIV2SLS"
    _results_class = InstrumentedResults

    @with_named_keywords
    def __init__(
        self,
        dependent: Any,
        exog: Any,
        endog: Any,
        instruments: Any,
        *,
        unpenalized: Any = None,
        freq_weights: Any = None,
        var_weights: Any = None,
        sampling_weights: Any = None,
        absorb: Any = None,
        missing: str = "none",
    ) -> None:
        extras = extras_of(None, None, freq_weights, var_weights, sampling_weights)
        choices = self._choices(
            Objective("Gaussian", "Identity"), unpenalized, extras, missing, absorb
        )
        dataset = _joined(
            choices, dependent, {"exog": exog, "endog": endog, "instruments": instruments}
        )
        self._set_up(_checked(choices.on(dataset)))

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
        absorb: Any = None,
        missing: str = "drop",
        eval_env: Any = 0,
    ) -> DebiasedIV2SLS:
        """Make a model from a formula, as :meth:`DebiasedLassoModel.from_formula` does."""
        extras = extras_of(None, None, freq_weights, var_weights, sampling_weights)
        choices = cls._choices(
            Objective("Gaussian", "Identity"), unpenalized, extras, missing, absorb
        )
        return cls._assembled(_checked(choices.on_formula(formula, data, subset, eval_env, True)))

    def _options(self, given: dict[str, Any]) -> Options:
        cov_type, keywords = given.get("cov_type", "HC0"), given.get("cov_kwds") or {}
        given["cov_type"] = _COV_TYPES.get(str(cov_type).lower(), cov_type)
        if isinstance(keywords, Mapping):
            keywords = {**keywords, **{k: given.pop(k) for k in _COV_KEYWORDS if k in given}}
            given["cov_kwds"] = keywords = {_COV_KEYWORDS.get(k, k): v for k, v in keywords.items()}
            if str(cov_type).lower() == "kernel" and keywords.get("maxlags") is None:
                rows = len(self._spec.dataset.rows)  # by the rule of Newey and West (1994)
                keywords["maxlags"] = int(4 * (rows / 100) ** (2 / 9))
        estimator = str(given.pop("estimator", "auto")).lower()
        estimator = one_of(estimator, "estimator", ["auto", "2sls", "liml", "jive"])
        return replace(super()._options(given), estimator=estimator)

    def _problem(self) -> Problem:
        return Gaussian()

    def _fitted(self, task: Task) -> FittedModel:
        return two_stage_fit(task)

    def scan(self, *args: Any, **kwargs: Any) -> NoReturn:
        """Not available for this model: use :meth:`fit`."""
        raise NotImplementedError(
            "scan is not available with instruments. Use fit(), or scan the instruments with "
            "DebiasedLassoModel."
        )

    def three_step_test(self, *args: Any, **kwargs: Any) -> NoReturn:
        """Not available for this model: use :meth:`fit`."""
        no_three_step_test()

    def fit(  # type: ignore[override]
        self, *, estimator: str = "auto", cov_type: str = "HC0", **options: Any
    ) -> DebiasedLassoResults:
        """Fit both stages. Other keywords are those of :meth:`DebiasedLassoModel.fit`.

        Errors are robust by default, as in linearmodels. The endogenous columns are always
        reported, and ``targets`` adds controls to them. linearmodels' names for ``cov_type`` work
        too, with its keywords ``clusters``, ``kernel`` and ``bandwidth``.

        Parameters
        ----------
        estimator : {"auto", "2sls", "liml", "jive"}
            Two-stage least squares is biased where instruments are many for their strength.
            Limited-information maximum likelihood is not, if the errors are alike and independent.
            Nor is the jackknife estimator, which leaves out each row or cluster, under any
            ``cov_type``. ``"auto"`` takes the jackknife where that bias could matter, and else
            2SLS; under the paper's methods it always takes 2SLS. The summary names the choice.
        """
        return fitted_with_warnings(self, {**options, "estimator": estimator, "cov_type": cov_type})


def _joined(choices: Choices, dependent: Any, parts: dict[str, Any]) -> Dataset:
    """The three kinds of column as one table, so that they lose incomplete rows together."""
    frames = []
    index = next((x.index for x in (*parts.values(), dependent) if hasattr(x, "loc")), None)
    for role, given in parts.items():
        if given is None:
            frames.append(pd.DataFrame())
            continue
        matrix, names, own = as_matrix(given)
        if own is not None and index is not None and not own.equals(index):
            if not (own.is_unique and len(own) == len(index) and index.isin(own).all()):
                raise ValueError(
                    f"{role} has another index than the other columns. Give all the same."
                )
            matrix = matrix[own.get_indexer(index)]
        if len(matrix) != len(dependent):
            raise ValueError(
                f"{role} has {len(matrix):,} rows, but dependent has {len(dependent):,}."
            )
        names = names or [
            role if matrix.shape[1] == 1 else f"{role}.{j}" for j in range(matrix.shape[1])
        ]
        frames.append(pd.DataFrame(matrix, index, names))
    names = [name for frame in frames for name in frame.columns]
    check_unique(names, "exog, endog and instruments together")
    dataset = choices.dataset(dependent, pd.concat([x for x in frames if x.shape[1]], axis=1))
    dataset = replace(dataset, rows=replace(dataset.rows, labelled=index is not None))
    _, endogenous, instruments = np.split(
        np.arange(len(names)), np.cumsum([x.shape[1] for x in frames])[:2]
    )
    return dataset.with_instruments(instruments, endogenous)


def _checked(spec: Specification) -> Specification:
    instruments = instruments_of(spec.dataset)
    if not len(instruments.endogenous):
        raise ValueError("There is no endogenous column. Without one, use DebiasedLassoModel.")
    check_enough(instruments, len(instruments.names))
    return spec
