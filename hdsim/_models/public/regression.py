"""What all models share: ``fit`` and the three-step test."""

from __future__ import annotations

import inspect
from collections.abc import Mapping
from typing import Any, NoReturn, Self, cast

from ..._core.errors import Topic
from ..._core.problems.problem import Problem
from ..._data.objective import Objective
from ..._data.outcome_types import OutcomeType
from ..._data.records import FittedModel, Specification
from ..._messages import warn
from ..._results.estimates.fit import NamedFit
from ..._results.interface.contrasts import Scan
from ..._results.interface.model import SpecifiedModel, results_of
from ..._results.interface.results import DebiasedLassoResults
from ..._results.questions.answers import ThreeStepResult
from ..arguments.choices import Choices, extras_of
from ..arguments.correlation import is_exchangeable
from ..arguments.keywords import with_named_keywords
from ..arguments.options import Options, checked_options
from ..checks.design import Task
from ..fitting.fit import fitted_model
from ..fitting.scan import scan
from ..fitting.three_step import checked_screening, three_step


class Regression(SpecifiedModel):
    """A model that the one pipeline fits. A subclass gives its ``_kind`` and ``_problem``."""

    def _problem(self) -> Problem:
        """What the core minimizes."""
        raise NotImplementedError

    @classmethod
    def _outcome_type(cls, objective: Objective) -> OutcomeType:
        """How the outcome is read and checked."""
        return OutcomeType()

    @classmethod
    def _choices(cls, objective: Objective, *arguments: Any) -> Choices:
        """A constructor's arguments from ``unpenalized`` on, in the order of :class:`Choices`."""
        return Choices(cls._kind, objective, cls._outcome_type(objective), *arguments)

    def _configured(self, given: dict[str, Any]) -> Self:
        """The model to fit. Keywords that change it are taken out of those ``given``."""
        if is_exchangeable(given.pop("cov_struct", None)):
            raise ValueError(
                "cov_struct='exchangeable' is for a DebiasedLassoModel with a family. Leave it "
                "out: cov_type='cluster' alone allows for any dependence within the clusters."
            )
        return self

    def _options(self, given: dict[str, Any]) -> Options:
        """Check the other keywords, and fill in the rest from the signature of :meth:`fit`."""
        return checked_options(given, fit_defaults())

    def _task(self, options: Options) -> Task:
        outcome_type = self._outcome_type(self._spec.objective)
        return Task(
            spec=self._spec, problem=self._problem(), outcome_type=outcome_type, options=options
        )

    def _ratio(self) -> str | None:
        """What the exponential of a coefficient is called, as its results have it."""
        results: Any = self._results_class or DebiasedLassoResults
        return cast("str | None", results._ratio(self._spec.objective))

    def _fitted(self, task: Task) -> FittedModel:
        """Take a task through the pipeline."""
        return fitted_model(task)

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
        cov_struct: Any = None,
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
        method : {"calibrated", "multiplier", "empirical", "double-selection"}
            ``"calibrated"`` averages de-sparsified fits over the supports that the data allow, and
            holds its level at real sample sizes; it may improve between releases. The next two
            are the paper's estimator exactly, with the bootstrap of its section 2.2 or of its
            remark 2.1. The last is for the ``targets`` of a linear model: least squares beside the
            controls that predict them or the outcome, which the results list in ``selected``.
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
        cov_struct : {"independence", "exchangeable"}, optional
            The working correlation within the clusters of a model that has a family, as in
            statsmodels' ``GEE``. It gains precision, and the errors hold even if it is wrong.
        use_t : bool, optional
            Whether pointwise inference uses the t distribution. By default it does for a linear
            model with ``"nonrobust"`` errors, and with clusters, by their effective number. The
            paper's methods use it only for ordinary least squares and with fewer than 15 clusters.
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

    @with_named_keywords
    def scan(
        self,
        G: Any = None,
        *,
        cov_type: str = "nonrobust",
        cov_kwds: Mapping[str, Any] | None = None,
        cov_struct: Any = None,
        use_t: bool | None = None,
        n_boot: int = 1999,
        rng: Any = 0,
        n_jobs: int = -1,
        progress: bool | str = "auto",
    ) -> Scan:
        """Regress the outcome on each penalized column in turn, beside the unpenalized ones.

        This asks which columns are associated with the outcome, where :meth:`fit` asks which matter
        given all others. The simultaneous intervals and the step-down allow for the columns'
        correlation. No lasso runs, and copies of a column are kept.

        Parameters
        ----------
        G : optional
            The columns to scan, by default all penalized ones.
        cov_type, cov_kwds, cov_struct, use_t, n_boot, rng, n_jobs, progress
            As in :meth:`fit`.

        Returns
        -------
        Contrast
            With a row for each column, and with ``plot_manhattan()`` and ``plot_volcano()``.

        Examples
        --------
        >>> import numpy as np, hdsim
        >>> rng = np.random.default_rng(0)
        >>> X = rng.standard_normal((200, 50))
        >>> X[:, 1] = X[:, 0] + 0.05 * rng.standard_normal(200)
        >>> model = hdsim.DebiasedLassoModel(X[:, 0] + rng.standard_normal(200), X)
        >>> sorted(model.scan().stepdown().rejected)
        ['x1', 'x2']
        """
        given = {name: value for name, value in locals().items() if name not in ("self", "G")}
        return scanned_with_warnings(self, G, given)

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
            How many penalized columns to keep, where n counts the remaining rows; by default
            ``"n-1"``. Unpenalized columns are always kept.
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
        model, options = configured(self, fit_options)
        with options.runner.stage("Screening"):
            return three_step(model._task(options), G, checked)

    def predict(self, *args: Any, **kwargs: Any) -> Any:
        """Not available for this model: use the ``predict`` of its results."""
        raise NotImplementedError("This model has no predict. Use that of its results.")


class StandardRegression(Regression):
    """A model of one ``_objective``, which takes no argument of its own."""

    _objective: Objective

    @with_named_keywords
    def __init__(
        self,
        endog: Any,
        exog: Any,
        *,
        unpenalized: Any = None,
        offset: Any = None,
        freq_weights: Any = None,
        var_weights: Any = None,
        sampling_weights: Any = None,
        absorb: Any = None,
        missing: str = "none",
    ) -> None:
        extras = extras_of(offset, None, freq_weights, var_weights, sampling_weights)
        choices = self._choices(self._objective, unpenalized, extras, missing, absorb)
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
        freq_weights: Any = None,
        var_weights: Any = None,
        sampling_weights: Any = None,
        absorb: Any = None,
        missing: str = "drop",
        eval_env: Any = 0,
    ) -> Self:
        """Make a model from a formula, as :meth:`DebiasedLassoModel.from_formula` does."""
        extras = extras_of(offset, None, freq_weights, var_weights, sampling_weights)
        choices = cls._choices(cls._objective, unpenalized, extras, missing, absorb)
        return cls._assembled(choices.on_formula(formula, data, subset, eval_env))


def fit_defaults() -> dict[str, Any]:
    """Every keyword of :meth:`Regression.fit`, with its default."""
    return dict(inspect.unwrap(Regression.fit).__kwdefaults__)


def check_has_data(spec: Specification) -> None:
    """Refuse to fit the model of results that have let go of their data."""
    if not len(spec.dataset.rows):
        raise ValueError("This model's data was removed by remove_data(). Build it again to fit.")


def configured(model: Regression, given: Mapping[str, Any]) -> tuple[Regression, Options]:
    """The model and the options that these keywords of its ``fit`` ask for."""
    check_has_data(model._spec)
    given = dict(given)
    model = model._configured(given)
    return model, model._options(given)


def named_fit(model: Regression, options: Options) -> NamedFit:
    """Fit a model that is :func:`configured`, without giving its warnings."""
    with options.runner.stage("Checking the columns"):
        return NamedFit(model._spec, model._fitted(model._task(options)), options.runner)


def fitted_with_warnings(model: Regression, given: Mapping[str, Any]) -> DebiasedLassoResults:
    """Fit a model with these keywords, and give the fit's warnings."""
    model, options = configured(model, given)
    fit = named_fit(model, options)
    for note in fit.fitted.inferred.report.texts(Topic.DATA, Topic.FIT):
        warn(note)
    return results_of(model, fit, DebiasedLassoResults)


def scanned_with_warnings(model: Regression, G: Any, given: Mapping[str, Any]) -> Scan:
    """Scan a model's columns with these keywords."""
    model, options = configured(model, given)
    with options.runner.stage("Checking the columns"):
        return scan(model._task(options), G, model._ratio())


def no_three_step_test() -> NoReturn:
    """Raise the error of a model that has no three-step test."""
    raise NotImplementedError("three_step_test is not available for this model. Use fit().")
