"""The model."""

from __future__ import annotations

import copy
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from patsy import EvalEnvironment
from statsmodels.base.model import Model

from ._columns import find_intercept
from ._core.arrays import Indices
from ._core.losses import Gaussian, Loss
from ._core.parallel import serial_blas
from ._data.inputs import EXTRAS, Inputs, from_arrays
from ._data.rows import Rows
from ._families import CheckedLoss, Objective, objective_of
from ._fitting import fitted_record
from ._formula.reading import from_formula
from ._messages import one_of, warn
from ._options import checked_options
from ._prediction import new_rows
from ._record import Record
from ._results.answers import ThreeStepResult
from ._results.results import DebiasedLassoResults
from ._screening import checked_request, three_step
from ._selection import Catalogue


class DebiasedLassoModel(Model):
    """A regression with any number of columns, for inference on many coefficients at once.

    Parameters
    ----------
    endog : array or Series
        The outcome. A binomial one is 0/1, boolean, two labels, or two columns of successes and
        failures.
    exog : array, DataFrame or sparse matrix
        The regressors. As in statsmodels there is no intercept unless one column is constant. An
        intercept is never penalised, and without one nothing is centred.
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
        missing: str = "none",
    ) -> None:
        objective = objective_of(family, loss)
        extras = dict(zip(EXTRAS, (offset, exposure, freq_weights, var_weights), strict=True))
        inputs = from_arrays(endog, exog, extras, _outcome_kind(objective), _may_drop(missing))
        self._set_up(inputs, objective, loss, _chosen(inputs, unpenalized))

    @classmethod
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
        missing: str = "drop",
        eval_env: Any = 0,
    ) -> DebiasedLassoModel:
        """Make a model from a patsy formula, which has an intercept unless it says ``- 1``.

        Parameters
        ----------
        formula : str
            ``.`` stands for every column that is not in the outcome, wrapped in ``C()``, or named
            as an offset, exposure or weight. ``. - x`` and ``.**2`` work.
        data : DataFrame or dict
            A pandas or polars frame.
        subset : optional
            A boolean mask or index labels: the rows to use.
        offset, exposure, freq_weights, var_weights : optional
            As for the constructor, or the name of a column of ``data``.
        missing : {"drop", "raise", "none"}
            Whether incomplete rows are dropped, or are an error.
        eval_env : int, dict or patsy.EvalEnvironment
            Where other names are looked up: 0 is the caller's frame, and -1 is nowhere.
        family, loss, unpenalized
            As for the constructor.
        """
        if isinstance(eval_env, Mapping):
            namespace = eval_env
        else:
            namespace = (
                {} if eval_env == -1 else EvalEnvironment.capture(eval_env, reference=1).namespace
            )
        objective = objective_of(family, loss)
        extras = dict(zip(EXTRAS, (offset, exposure, freq_weights, var_weights), strict=True))
        kind = _outcome_kind(objective)
        inputs = from_formula(formula, data, subset, namespace, extras, kind, _may_drop(missing))
        return cls._assembled(inputs, objective, loss, _chosen(inputs, unpenalized))

    @classmethod
    def _assembled(
        cls, inputs: Inputs, objective: Objective, loss: Any, unpenalized: Indices
    ) -> DebiasedLassoModel:
        model = cls.__new__(cls)
        model._set_up(inputs, objective, loss, unpenalized)
        return model

    def _set_up(
        self, inputs: Inputs, objective: Objective, loss: Any, unpenalized: Indices
    ) -> None:
        self._inputs, self._objective, self._unpenalized = inputs, objective, unpenalized
        endog, exog = inputs.outcome.values, inputs.exog
        if inputs.named:
            labels = inputs.rows.labels
            endog = pd.Series(endog, index=labels, name=inputs.outcome.name, copy=False)
            exog = pd.DataFrame(exog, index=labels, columns=inputs.names, copy=False)
        # hasconst=False spares two SVDs, which would find a constant whenever p >= n.
        super().__init__(endog, exog, hasconst=False)
        self.data.xnames, self.data.ynames = list(inputs.names), inputs.outcome.name
        intercept = find_intercept(inputs.exog) if len(inputs.rows) else None
        self.k_constant = self.data.k_constant = int(intercept is not None)
        self.data.const_idx = intercept
        self.family, self.loss = objective.family(), loss
        self.offset, self.exposure, self.freq_weights, self.var_weights = map(
            inputs.extras.get, EXTRAS
        )
        if inputs.coding is not None:
            self.formula, self.data.frame = inputs.coding.formula, inputs.rows.frame
        if not len(inputs.rows):
            self.endog = self.exog = None

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self)._assembled, (self._inputs, self._objective, self.loss, self._unpenalized)

    def _reporting(self, names: list[str]) -> DebiasedLassoModel:
        """This model, or a twin whose ``param_names`` are these, as statsmodels' tables need."""
        if names == list(self.data.param_names):
            return self
        twin = copy.copy(self)
        twin.data.param_names = names
        return twin

    def _without_data(self) -> DebiasedLassoModel:
        inputs = self._inputs
        empty = replace(
            inputs.where(np.zeros(0, dtype=np.int64), "removed"),
            rows=Rows.all_of(0, None),
            left_out=inputs.left_out,
        )
        twin = self._assembled(empty, self._objective, self.loss, self._unpenalized)
        twin.k_constant = self.k_constant
        return twin

    def _core_loss(self) -> Loss:
        if not len(self._inputs.rows):
            raise ValueError(
                "This model's data was removed by remove_data(). Build it again to fit."
            )
        if not self._objective.custom or self.loss is None:
            return self._objective.loss()
        checked = CheckedLoss(self.loss)
        checked.check_derivatives(self._inputs.outcome.values)
        return checked

    def fit(
        self,
        *,
        targets: Any = None,
        method: str = "calibrated",
        penalty: str | float = "auto",
        L1_wt: float = 1.0,
        precision: Any = "nodewise",
        nodewise_penalty: str | float = "auto",
        cov_type: str = "nonrobust",
        cov_kwds: Mapping[str, Any] | None = None,
        use_t: bool | None = None,
        n_boot: int = 1999,
        rng: Any = 0,
        n_jobs: int = -1,
        progress: bool | str = "auto",
    ) -> DebiasedLassoResults:
        """Fit the lasso, de-sparsify it, and draw the bootstrap that all later questions use.

        Parameters
        ----------
        targets : optional
            The coefficients to make inference on, chosen as ``unpenalized`` is. The others are
            controls, and cost no nodewise regression.
        method : {"calibrated", "multiplier", "empirical"}
            ``"calibrated"`` refits the lasso in every draw, and holds its level at real sample
            sizes; it may improve between releases. The other two are the paper's estimator exactly,
            with the bootstrap of its section 2.2 or of its remark 2.1.
        penalty : {"auto", "scaled", "cv"} or float
            The multiple of the L1 norm that is added to the mean loss, on columns scaled to mean
            square one. The Gaussian loss is half the squared residual. With plenty of rows, the
            default method's ``"auto"`` is no penalty at all.
        L1_wt : float
            The elastic net's share of the L1 penalty, above 0 and at most 1.
        precision : {"nodewise", "javanmard-montanari"}, array or Precision
            How the inverse of X'X / n is estimated; or your own p x p estimate, in the units of
            ``exog``; or ``res.precision`` from a linear model on the same design.
        nodewise_penalty : {"auto", "cv"} or float
            The nodewise regressions' penalty, or Javanmard and Montanari's bound.
        cov_type : {"nonrobust", "HC0", "HC1", "cluster", "HAC"}
            The dependence that standard errors and draws allow for.
        cov_kwds : dict, optional
            ``{"groups": ...}`` for ``"cluster"`` (values, or a column's name under a formula), and
            ``{"maxlags": ...}`` for ``"HAC"``.
        use_t : bool, optional
            Whether pointwise inference uses the t law. By default it does for ordinary least
            squares and with fewer than 15 clusters.
        n_boot : int
            The number of draws.
        rng : int or numpy.random.Generator
            The seed. The default is fixed, so the same call prints the same table.
        n_jobs : int
            The number of threads, or -1 for all cores. No result depends on it.
        progress : bool or "auto"
            Whether to show a bar. ``"auto"`` does for long work in a terminal or notebook.
        """
        options = checked_options(
            targets=targets,
            method=method,
            penalty=penalty,
            L1_wt=L1_wt,
            precision=precision,
            nodewise_penalty=nodewise_penalty,
            cov_type=cov_type,
            cov_kwds=cov_kwds,
            use_t=use_t,
            n_boot=n_boot,
            rng=rng,
            n_jobs=n_jobs,
            progress=progress,
        )
        with serial_blas():
            record = fitted_record(self._inputs, self._core_loss(), self._unpenalized, options)
            results = DebiasedLassoResults(self, record, options.runner)
        for note in record.facts.warnings:
            warn(note)
        return results

    def three_step_test(
        self,
        G: Any = None,
        *,
        split: float = 0.2,
        size: int | str | None = None,
        screening: str = "marginal",
        studentize: bool = True,
        alpha: float = 0.05,
        n_splits: int = 1,
        **fit_options: Any,
    ) -> ThreeStepResult:
        """Test that all coefficients in ``G`` are zero, after screening on separate rows.

        This is the paper's section 3.2. It gains power against a few effects among very many
        columns, and does nodewise work on the screened columns only. It is valid if the screening
        keeps every column that matters. A group that is screened out has statistic 0 and p-value 1.

        Parameters
        ----------
        G : optional
            The coefficients to test, by default all but the intercept.
        split : float
            The share of rows that screen. Clusters are never split, and a series is cut in two.
        size : int or {"n-1", "n/log(n)"}, optional
            How many penalised columns to keep, where n counts the remaining rows; by default
            ``"n-1"``. Unpenalised columns are always kept.
        screening : {"marginal", "iterative"}
            By correlation with the outcome; or by the lasso and then by correlation with its
            residuals (section 5.3), which is better when the columns are strongly correlated.
        studentize, alpha
            As in :meth:`DebiasedLassoResults.t_test_max`.
        n_splits : int
            The number of random splits. Their p-values are combined by the rule of Meinshausen,
            Meier and Buehlmann (2009).
        **fit_options
            The keywords of :meth:`fit`.
        """
        request = checked_request(split, size, screening, n_splits, studentize, alpha)
        options = checked_options(**fit_options)

        def results_of(
            inputs: Inputs, unpenalized: Indices, record: Record
        ) -> DebiasedLassoResults:
            model = self._assembled(inputs, self._objective, self.loss, unpenalized)
            return DebiasedLassoResults(model, record, options.runner)

        with serial_blas():
            return three_step(
                self._inputs, self._core_loss(), self._unpenalized, G, request, options, results_of
            )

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
        inputs, linear = self._inputs, one_of(which, "which", ["mean", "linear"]) == "linear"
        columns = np.arange(len(inputs.names))
        if isinstance(params, pd.Series) and not isinstance(params.index, pd.RangeIndex):
            columns = Catalogue(inputs.names).select([str(name) for name in params.index], "params")
        if np.shape(params) != columns.shape:
            raise ValueError(
                f"params must have one value for each of the {len(columns):,} columns."
            )
        given = {"offset": offset, "exposure": exposure}
        if exog is None:
            given = {
                key: inputs.extras.get(key) if value is None else value
                for key, value in given.items()
            }
        matrix = inputs.exog if exog is None else exog
        rows = new_rows(inputs, columns, matrix, False, given, self._objective.link == "Log")
        eta = rows.matrix @ np.asarray(params, dtype=float) + rows.offset
        return eta if linear else self._objective.mean(eta)


def _may_drop(missing: str) -> bool:
    return one_of(missing, "missing", ["none", "raise", "drop"]) == "drop"


def _outcome_kind(objective: Objective) -> Loss:
    """The loss whose rules the outcome must meet. A user's own takes any numbers."""
    return Gaussian() if objective.custom else objective.loss()


def _chosen(inputs: Inputs, unpenalized: Any) -> Indices:
    if unpenalized is None or (
        isinstance(unpenalized, list | tuple | np.ndarray) and not len(unpenalized)
    ):
        return np.zeros(0, dtype=np.int64)
    return Catalogue(inputs.names, inputs.coding).select(unpenalized, "unpenalized")
