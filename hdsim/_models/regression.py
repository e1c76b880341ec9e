"""What all models share: ``fit`` and the three-step test."""

from __future__ import annotations

import inspect
from collections.abc import Mapping
from typing import Any, Self

from .._core.errors import Concern
from .._core.problems.custom import CheckedLoss
from .._core.problems.problem import Problem
from .._data.records import FittedModel
from .._messages import warn
from .._results.answers import ThreeStepResult
from .._results.model import SpecifiedModel
from .._results.results import DebiasedLassoResults, fit_of, results_of
from .fitting import fitted_model
from .keywords import with_named_keywords
from .options import Options, checked_options
from .three_step import checked_screening, three_step


class Regression(SpecifiedModel):
    """A model that is fitted by the one pipeline."""

    def _configured(self, given: dict[str, Any]) -> Self:
        """The model to fit. Keywords of its own are taken out of those ``given``."""
        return self

    def _problem(self, options: Options) -> Problem:
        spec = self._spec
        if spec.objective.custom and spec.loss is not None:
            checked = CheckedLoss(spec.loss)
            checked.check_derivatives(spec.dataset.outcome.values)
            return checked
        n, p = float(spec.dataset.frequencies.sum()), len(spec.dataset.names)
        slopes = max(p - len(spec.unpenalized) - self.k_constant, 1)
        return spec.objective.problem(n, p, options.method.is_penalized(n, slopes, options.tuning))

    def _fitted(self, options: Options) -> FittedModel:
        return fitted_model(self._spec, self._problem(options), options)

    @with_named_keywords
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
            ``"calibrated"`` averages de-sparsified fits over the supports that the data allow, and
            holds its level at real sample sizes; it may improve between releases. The other two
            are the paper's estimator exactly, with the bootstrap of its section 2.2 or of its
            remark 2.1.
        penalty : {"auto", "scaled", "cv"} or float
            The multiple of the L1 norm that is added to the mean loss, on columns scaled to mean
            square one. The Gaussian loss is half the squared residual. From 20 rows per column,
            the default method's ``"auto"`` is no penalty at all. With any other value, the
            estimates are those of that one lasso, de-sparsified.
        L1_wt : float
            The elastic net's share of the L1 penalty, above 0 and at most 1.
        precision : {"nodewise", "javanmard-montanari"}, array or Precision
            How the inverse of X'X / n is estimated; or your own p x p estimate, in the units of
            ``exog``; or ``res.precision`` from a linear model on the same design.
        nodewise_penalty : {"auto", "cv"} or float
            The nodewise regressions' penalty, or Javanmard and Montanari's bound.
        cov_type : str
            The dependence that standard errors and draws allow for: ``"nonrobust"``, ``"HC0"`` to
            ``"HC3"``, ``"cluster"``, ``"HAC"``, ``"hac-panel"`` or ``"hac-groupsum"``.
        cov_kwds : dict, optional
            ``groups`` for ``"cluster"``, in one way or several; ``maxlags`` for the last three,
            with ``groups`` and ``time`` in a panel. Labels are values or, under a formula, names
            of columns. ``kernel``, ``use_correction`` and ``df_correction`` are as in statsmodels.
        use_t : bool, optional
            Whether pointwise inference uses the t distribution. By default it does with fewer than
            15 clusters, and for a linear model with ``"nonrobust"`` errors (under the paper's
            methods, only for ordinary least squares).
        n_boot : int
            The number of draws.
        rng : int or numpy.random.Generator
            The seed of the draws, which moves neither ``params`` nor ``bse``. The default is
            fixed, so the same call prints the same table.
        n_jobs : int
            The number of threads, or -1 for all cores. No result depends on it.
        progress : bool or "auto"
            Whether to show a bar. ``"auto"`` does for long work in a terminal or notebook.
        """
        given = {name: value for name, value in locals().items() if name != "self"}
        return fitted_with_warnings(self, given)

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
        checked = checked_screening(split, size, screening, n_splits, studentize, alpha)
        if self._spec.dataset.instruments or self._spec.objective.is_kind("Multinomial"):
            raise NotImplementedError("three_step_test is not available for this model. Use fit().")
        model, options = configured(self, fit_options)
        with options.runner.stage("Screening"):
            return three_step(model._spec, model._problem(options), G, checked, options)


def configured(model: Regression, given: Mapping[str, Any]) -> tuple[Regression, Options]:
    """Check the keywords of a model's ``fit``, and fill in the rest from the signature above."""
    if not len(model._spec.dataset.rows):
        raise ValueError("This model's data was removed by remove_data(). Build it again to fit.")
    given = dict(given)
    model = model._configured(given)
    return model, checked_options(given, inspect.unwrap(Regression.fit).__kwdefaults__)


def fitted_results(model: Regression, options: Options) -> DebiasedLassoResults:
    """Fit a model that is :func:`configured`, without giving its warnings."""
    with options.runner.stage("Checking the columns"):
        return results_of(model, model._fitted(options), options.runner)


def fitted_with_warnings(model: Regression, given: Mapping[str, Any]) -> DebiasedLassoResults:
    """Fit a model with these keywords."""
    results = fitted_results(*configured(model, given))
    for note in fit_of(results).fitted.report.texts(Concern.DATA, Concern.FIT):
        warn(note)
    return results
