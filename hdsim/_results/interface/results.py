"""The results of a fit."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, NoReturn

import numpy as np
import pandas as pd
from statsmodels.base.model import LikelihoodModelResults
from statsmodels.base.wrapper import ResultsWrapper

from ..._core.arrays import Vector
from ..._data.columns import ColumnMap
from ..._data.objective import Objective
from ..._data.records import LassoDetails, Report
from ..._data.selection import ColumnIndex
from ..._messages import flag, is_number, one_of, warn
from ..._storage.archive import File
from ..._storage.files import save_results
from ..display.credible_sets import CredibleSets
from ..display.description import Description, family_description, fit_summary
from ..display.sensitivity import Sensitivity
from ..display.summary import Shown
from ..display.table_column import About
from ..display.tables import Summary, Summary2
from ..effects.curves import level_differences, term_curve
from ..effects.margins import Response, marginal_effects
from ..effects.prediction import Prediction, prediction_of
from ..effects.residuals import by_row, linear_predictor, rows_to_predict
from ..estimates.combiner import Combiner
from ..estimates.fit import NamedFit
from ..questions.answers import HierarchicalResult
from ..questions.diagnostics import coefficient_diagnostics
from ..questions.groups import group_table, named_groups, score_table
from ..questions.hierarchy import hierarchical
from ..questions.inclusion import Included, included
from ..questions.restrictions import wald_results_by_term
from .contrasts import Contrast, MarginalEffects
from .model import SpecifiedModel, loaded_results, reporting, without_data
from .precision import Precision
from .reported import Reported
from .sensitivity import coefficient_sensitivity


class DebiasedLassoResults(Reported, LikelihoodModelResults, ResultsWrapper):
    """De-sparsified estimates, with pointwise and simultaneous inference on them.

    Made by :meth:`DebiasedLassoModel.fit`. Every question is answered from one set of draws, so
    answers agree with each other and do not depend on the order in which they are asked.

    ``params`` are for inference. ``lasso_params``, the sparse lasso, is for prediction, and is
    what ``predict``, ``fittedvalues`` and the residuals use.

    Examples
    --------
    >>> import numpy as np
    >>> from hdsim import DebiasedLassoModel
    >>> rng = np.random.default_rng(1)
    >>> X = rng.standard_normal((100, 300))
    >>> y = 2 * X[:, 0] - X[:, 1] + rng.standard_normal(100)
    >>> res = DebiasedLassoModel(y, X).fit()
    >>> res.stepdown().rejected
    ['x1', 'x2']
    >>> res.simultaneous_conf_int().shape
    (300, 2)
    >>> res.t_test_max(slice(2, None)).reject
    False
    """

    def __init__(self, model: SpecifiedModel, fit: NamedFit) -> None:
        self._fit = replace(fit, ratio=self._ratio(fit.spec.objective))
        self.model = reporting(model, self._table.labels.tolist())

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.model, replace(self._fit))  # a copy has no cached parts

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {len(self._table.labels):,} coefficients; see summary()>"

    @property
    def _combiner(self) -> Combiner:
        return self._fit.combiner

    @property
    def _report(self) -> Report:
        return self._fit.fitted.inferred.report

    @property
    def _lasso(self) -> LassoDetails:
        return self._fit.fitted.lasso

    @property
    def _columns(self) -> ColumnMap:
        return self._fit.fitted.columns

    @property
    def _exog_index(self) -> ColumnIndex:
        return self._fit.index.base or self._fit.index

    def _about(self) -> About:
        fit, own = self._fit, self._description().statistics
        effects = [labels.name for labels in fit.spec.dataset.absorbed if self._lasso.effects]
        sizes = {"Columns": len(self._columns.of_exog), "df_resid": self.df_resid}
        return About(fit.fitted.inferred, {**sizes, **own}, effects)

    # What the results of another model may replace

    def _description(self) -> Description:
        """What summaries and tables say about this model in particular."""
        return family_description(self._fit)

    @staticmethod
    def _ratio(objective: Objective) -> str | None:
        """What the exponential of a coefficient is called, where it means something."""
        return objective.ratio

    def _mean(self, eta: Vector) -> Vector:
        """The mean of the outcome at this linear predictor."""
        return self._fit.spec.objective.mean(eta)

    def _response(self) -> Response:
        """What marginal effects are effects on."""
        return Response(self._fit.spec.objective)

    def _by_row(self, kind: str) -> Any:
        """The fitted values, or one kind of residual."""
        return by_row(self._fit, kind, self._mean, self._fit.spec.objective.family())

    # How the fit was made

    @property
    def penalty(self) -> float:
        """The lasso's penalty, on columns scaled to mean square one."""
        return self._lasso.penalty

    @property
    def nodewise_penalty(self) -> Any:
        """Each coefficient's nodewise penalty; 0 where it has no regression, as the intercept."""
        nodewise = self._lasso.nodewise
        return self._table.series(nodewise.penalties[nodewise.rows(self._columns.reported)])

    @property
    def precision(self) -> Precision:
        """The nodewise fits, for ``fit(precision=...)``."""
        return Precision(self._lasso.nodewise)

    @property
    def use_t(self) -> bool:
        """Whether pointwise inference uses the t distribution and not the normal."""
        return bool(np.isfinite(self._table.estimates.df))

    @use_t.setter
    def use_t(self, value: bool) -> None:
        fitted = self._fit.fitted
        estimates = replace(
            fitted.inferred.estimates, df=self._report.t_degrees if flag(value, "use_t") else np.inf
        )
        inferred = replace(fitted.inferred, estimates=estimates)
        self._fit = replace(self._fit, fitted=replace(fitted, inferred=inferred))

    @property
    def df_resid(self) -> float:
        """``nobs`` less the degrees of freedom of the lasso."""
        return self._lasso.df_resid

    @property
    def df_model(self) -> float:
        """The degrees of freedom of the lasso, intercepts aside."""
        return self._lasso.df_model

    @property
    def k_constant(self) -> int:
        """1 if the model has an intercept."""
        return int(self._columns.intercept is not None)

    @property
    def scale(self) -> float:
        """The noise variance, a GLM's dispersion, or the scale of Huber's loss."""
        return self._lasso.scale

    @property
    def converged(self) -> bool:
        """Whether the lasso converged."""
        return self._lasso.converged

    @property
    def dropped(self) -> dict[str, str]:
        """Each column that was left out of the fit as redundant, with the reason."""
        names = self._columns.names
        return {names[j]: str(reason) for j, reason in self._columns.dropped.items()}

    @property
    def controls(self) -> list[str]:
        """Columns that were fitted but have no robust standard error, such as clusters' dummies."""
        return [self._columns.names[j] for j in self._columns.controls]

    # The lasso

    @property
    def lasso_params(self) -> Any:
        """The sparse lasso, on every fitted column whatever the targets."""
        fitted = np.sort(self._columns.fitted)
        values, names = self._lasso.params[fitted], self._columns.names
        return pd.Series(values, [names[j] for j in fitted]) if self._table.labelled else values

    @property
    def selected(self) -> list[str]:
        """The columns that ``lasso_params`` keeps, apart from the intercept and any ``targets``.

        Under ``method="double-selection"`` they are the controls of the final regression.
        """
        return self._fit.selected()

    @property
    def fittedvalues(self) -> Any:
        """The lasso's mean in each row."""
        return self._by_row("fittedvalues")

    @property
    def resid(self) -> Any:
        """The outcome less ``fittedvalues``."""
        return self._by_row("resid")

    @property
    def resid_response(self) -> Any:
        """``resid``, counted in successes where the outcome has trials, as in statsmodels' GLM."""
        return self._by_row("resid_response")

    @property
    def resid_pearson(self) -> Any:
        """``resid`` over the standard deviation that the family gives each row, at scale 1."""
        return self._by_row("resid_pearson")

    @property
    def resid_deviance(self) -> Any:
        """The signed root of each row's deviance."""
        return self._by_row("resid_deviance")

    @property
    def resid_working(self) -> Any:
        """``resid_response`` on the scale of the linear predictor."""
        return self._by_row("resid_working")

    def fixed_effects(self) -> dict[str, pd.Series]:
        """The effect of each level of each absorbed factor, beside ``lasso_params``.

        Only their sums are identified: each factor but the first has its first level at zero.
        Levels whose rows were all removed are left out.
        """
        if not self._lasso.effects:
            return {}
        pairs = zip(self._fit.spec.dataset.absorbed, self._lasso.effects, strict=True)
        return {
            labels.name: pd.Series(
                values, labels.levels.set_names(labels.names), name=labels.name
            ).dropna()
            for labels, values in pairs
        }

    def predict(
        self,
        exog: Any = None,
        transform: bool = True,
        *,
        offset: Any = None,
        exposure: Any = None,
        absorb: Any = None,
        which: str = "mean",
    ) -> Any:
        """Predict from the sparse lasso, ``lasso_params``. This is not ``exog @ params``.

        The de-sparsified estimates trade variance for freedom from bias, and predict badly.

        Parameters
        ----------
        exog : DataFrame, dict or array, optional
            New rows, by default the model's own. Named columns are matched by name.
        transform : bool
            Whether a formula is applied to ``exog``. If False, it is the design matrix itself.
        offset, exposure : array or str, optional
            Those of the new rows. One that the model took by name is taken from ``exog`` by that
            name; otherwise, as in statsmodels, there is none unless it is given.
        absorb : optional
            The new rows' fixed effects, if ``exog`` does not hold them. A level that was not
            fitted gives NaN, with a warning.
        which : {"mean", "linear"}
            The mean of the outcome, or the linear predictor.

        Returns
        -------
        Series or ndarray
            One value for each row, which is NaN where the row has missing values.
        """
        linear = one_of(which, "which", ["mean", "linear"]) == "linear"
        rows = rows_to_predict(self._fit, exog, transform, offset, exposure, absorb)
        eta = linear_predictor(self._fit, rows)[:, 0]
        values = eta if linear else self._mean(eta)
        return values if rows.index is None else pd.Series(values, index=rows.index)

    # Linear combinations

    def contrast_pairwise(self, term: str) -> Contrast:
        """All differences between two levels of a categorical term, such as ``"C(region)"``."""
        return Contrast(
            self._combiner.of(self._fit.of_columns(level_differences(self._exog_index, term)))
        )

    def contrast_curve(self, term: str, at: Any = None, *, reference: Any = None) -> Contrast:
        """A term's effect along its variable, for a simultaneous band.

        Parameters
        ----------
        term : str
            A function of one variable, such as ``"bs(age, df=5)"``; or a categorical factor, alone
            or times a number, such as the leads and lags of an event study. For an interaction
            such as ``"treated:bs(age, df=4)"`` it is the treatment's whole effect along the other
            variable, its main effect included.
        at : array, optional
            Values or levels of the variable. By default 50 points over its range, or all levels.
        reference : optional
            The value or level from which effects are measured, which gets no row. By default the
            term's mean over the data, or the factor's own reference level.
        """
        made = self._fit.of_columns(
            term_curve(self._exog_index, term, at, reference, self._fit.fitted.means)
        )
        return Contrast(self._combiner.of(made), made.grid, made.reference)

    def get_margeff(
        self,
        at: str = "overall",
        method: str = "dydx",
        atexog: Any = None,
        dummy: bool = False,
        count: bool = False,
        *,
        variables: Any = None,
        by: Any = None,
    ) -> MarginalEffects:
        """De-sparsified marginal effects on the mean outcome, for the columns' values as they are.

        An effect that goes through several columns is de-sparsified as a whole. For a treatment's
        effect in the population, with its balance, use :class:`hdsim.DebiasedTreatmentEffect`.

        Parameters
        ----------
        at : {"overall", "mean", "median", "zero"}
            Averaged over the rows with their weights and offsets, or taken at one point.
        method : {"dydx", "eyex", "dyex", "eydx"}
            A derivative, an elasticity or a semi-elasticity.
        atexog : dict, optional
            Values at which to hold some columns, or some variables of the formula.
        dummy, count : bool
            Whether columns of 0 and 1, or of counts, give differences and not derivatives.
        variables : str, list or dict, optional
            Variables to follow through the formula, across squares, splines and interactions. A
            factor or a 0/1 variable gives differences. So does a dict such as
            ``{"age": [64, 65]}``, which compares each value with the first. By default each
            reported column is taken alone, as in statsmodels.
        by : optional
            Labels, or their column's name, for one average in each group.

        Returns
        -------
        Contrast
            Which also has statsmodels' ``margeff`` and ``margeff_se``.
        """
        with self._fit.runner.stage("Marginal effects"):
            rows = marginal_effects(
                self._fit, self._response(), at, method, atexog, dummy, count, variables, by
            )
        return MarginalEffects(rows)

    def wald_test_terms(
        self,
        skip_single: bool = False,
        extra_constraints: Any = None,
        combine_terms: Any = None,
        scalar: bool = True,
    ) -> Any:
        """A Wald test for each term, without adjustment. See also :meth:`t_test_max_terms`.

        As in statsmodels, each text in ``combine_terms`` adds a test of all terms whose names hold
        it, and ``extra_constraints`` is a list of pairs of a name and restrictions.
        """
        return wald_results_by_term(
            self._combiner, self._fit.terms(), skip_single, extra_constraints, combine_terms
        )

    def get_prediction(
        self, exog: Any = None, transform: bool = True, *, offset: Any = None, exposure: Any = None
    ) -> Prediction:
        """Estimates of the mean in each row, with pointwise intervals.

        The result has ``predicted_mean``, ``se_mean``, ``conf_int()`` and ``summary_frame()``.
        Without a lasso its centre is :meth:`predict`. After one it pools unshrunken fits on the
        supports that the data allow, so it differs from that, and its intervals rely on few columns
        having an effect. Use it to report a mean, and :meth:`predict` for the lasso's forecast.
        """
        if self._lasso.effects:
            raise NotImplementedError(
                "get_prediction is not available: fixed effects have no standard errors. Use "
                "predict(), or contrast() for the difference between two rows."
            )
        rows = rows_to_predict(self._fit, exog, transform, offset, exposure)
        return prediction_of(self._fit, rows, self._mean, new=exog is not None)

    def sensitivity(
        self,
        name: Any = None,
        *,
        benchmark: Any = None,
        multiples: Sequence[float] = (1, 2, 3),
        alpha: float = 0.05,
    ) -> Sensitivity:
        """How strong an omitted confounder would have to be to explain a linear coefficient away.

        Parameters
        ----------
        name : str, optional
            The coefficient, unless only one is reported.
        benchmark : optional
            A control's name or term, or a list of those that are taken together.
        multiples : sequence of float
            The confounders that are shown are so many times as strong as the benchmark.
        alpha : float
            The significance level.

        Returns
        -------
        Sensitivity
            It prints as a table, and has ``robustness_value``, ``summary_frame()`` and ``plot()``.

        References
        ----------
        Cinelli, C. and Hazlett, C. (2020). Making sense of sensitivity: extending omitted variable
        bias. Journal of the Royal Statistical Society B 82, 39-67.
        """
        return coefficient_sensitivity(self._fit, name, benchmark, multiples, alpha)

    # Groups of coefficients

    def recover_support(self, G: Any = None, *, tau: float = 2.0) -> list[str]:
        """The coefficients in ``G`` with ``|tvalues| > sqrt(tau log p)``: the paper's section 3.1.

        p is the number of penalized columns, whatever ``G`` and ``targets`` are. This estimates the
        support; to control the chance of a false finding, use :meth:`stepdown`.
        """
        if not is_number(tau) or tau <= 0:
            raise ValueError(f"tau must be a positive number, not {tau!r}.")
        members = self._table.members(G)
        p = len(self._columns.fitted) - self._columns.q
        if p < 2:
            raise ValueError(
                "recover_support needs at least two penalized columns. Use stepdown()."
            )
        strong = self._table.hypotheses(members).statistics(0.0) > np.sqrt(tau * np.log(p))
        return self._table.labels[members[strong]].tolist()

    def t_test_max_terms(
        self, *, alpha: float = 0.05, studentize: bool = True, alternative: str = "two-sided"
    ) -> pd.DataFrame:
        """One max test for each term of the formula, the intercept aside.

        The columns are ``n_tested``, ``statistic``, ``argmax``, the term's own ``pvalue``,
        ``pvalue_fwer`` (adjusted across terms by the step-down) and ``reject``.
        """
        slopes = self._table.members(None)
        lone = set(range(len(self._table.labels))) - set(slopes.tolist())
        terms = {name: rows for name, rows in self._fit.terms().items() if rows[0] not in lone}
        return group_table(*self._fit.with_differences(terms), alpha, studentize, alternative)

    def t_test_max_groups(
        self,
        groups: Mapping[str, Any],
        *,
        alpha: float = 0.05,
        studentize: bool = True,
        alternative: str = "two-sided",
    ) -> pd.DataFrame:
        """One max test for each of a dict of selections, which may overlap, such as gene pathways.

        Names that are unknown or not reported are skipped, and counted in ``n_skipped``. A group
        with nothing left has statistic 0 and p-value 1. The other columns are those of
        :meth:`t_test_max_terms`.
        """
        found, skipped = named_groups(self._table.index, groups)
        members = {name: self._table.rows[positions] for name, positions in found.items()}
        table = group_table(*self._fit.with_differences(members), alpha, studentize, alternative)
        table.insert(1, "n_skipped", skipped)
        return table

    def score_test_groups(
        self, groups: Mapping[str, Any] | None = None, *, alpha: float = 0.05
    ) -> pd.DataFrame:
        """For each set of columns, test that it does nothing given the columns outside it.

        Its members do not compete with each other, so this finds a set of correlated columns of
        which none stands out. The statistic is the largest score of a member or of the members'
        first principal component. Penalized members need not be among the ``targets``.

        ``groups`` is a dict of selections, by default all penalized columns as one set. The table
        is that of :meth:`t_test_max_groups`.
        """
        return score_table(self._fit, groups, alpha)

    def hierarchical_test(self, G: Any = None, *, alpha: float = 0.05) -> HierarchicalResult:
        """Find the smallest clusters of correlated columns that must hold a non-zero coefficient.

        Among near-copies no single coefficient may be significant, while the cluster plainly is.
        Columns are clustered by average linkage down to a correlation of 0.5, and each cluster is
        tested through the part that its members share. The chance that any returned cluster is
        wholly null is at most ``alpha``. With thousands of columns this takes several times as
        long as the fit.
        """
        return hierarchical(self._fit, self._table.members(G), self._table.resolvable(alpha))

    # Correlated columns

    def credible_sets(
        self, G: Any = None, *, coverage: float = 0.95, min_correlation: float = 0.5
    ) -> CredibleSets:
        """Small sets of correlated columns, each of which very probably holds one with an effect.

        They find effects that :meth:`stepdown` cannot pin on a single column. A set's probability
        is Bayesian: it assumes that few columns matter, and controls no family-wise error rate.

        Parameters
        ----------
        G : optional
            The columns that sets may hold, by default all penalized ones. The others stay in the
            model. Exact copies always share a set.
        coverage : float
            The least probability that a set holds a column with an effect.
        min_correlation : float
            The least absolute correlation of two members, given the unpenalized columns.

        Returns
        -------
        CredibleSets
            It prints as a table, and has ``summary_frame()`` and ``plot()``.

        Examples
        --------
        >>> import numpy as np, hdsim
        >>> rng = np.random.default_rng(0)
        >>> X = rng.standard_normal((200, 50))
        >>> X[:, 1] = X[:, 0] + 0.05 * rng.standard_normal(200)
        >>> res = hdsim.DebiasedLassoModel(X[:, 0] + rng.standard_normal(200), X).fit()
        >>> res.stepdown().rejected
        []
        >>> [sorted(members) for members in res.credible_sets()]
        [['x1', 'x2']]
        """
        found = self._included
        return CredibleSets(
            coverage=coverage,
            min_correlation=min_correlation,
            _table=found.sets(G, coverage, min_correlation),
            _probabilities=self.inclusion_probabilities(),
            _among=len(found.chosen(G)),
            _doubts=found.doubts(),
        )

    def inclusion_probabilities(self) -> pd.Series:
        """For each penalized column, the posterior probability that it has an effect.

        Exact copies share theirs equally. They are shares of 2,000 draws, so a very small one is 0.
        """
        for doubt in self._included.doubts():
            warn(doubt)
        return self._included.probabilities()

    @cached_property
    def _included(self) -> Included:
        with self._fit.runner.stage("Credible sets"):
            return included(self._fit)

    def diagnostics(self) -> pd.DataFrame:
        """For each coefficient, how far its interval can be trusted.

        Returns
        -------
        DataFrame
            ``bias`` is the likely size of the bias from not knowing the support (0 under the
            paper's methods and without a lasso), and ``bias_ratio`` that over ``bse``.
            ``explained`` is the share of the column that its direction gives up to
            the others: 1 - 1 / (variance inflation). ``partner`` is the most correlated penalized
            column and ``correlation`` their correlation, given the unpenalized ones. ``leak`` is
            the share of the partner's estimation error that enters this estimate, and ``max_leak``
            the largest such share of any column. ``effective_rows`` is k for a dummy that marks k
            rows, and a third of the rows for a Gaussian column. ``monte_carlo_error`` is the
            standard deviation of the estimate between runs of the sampler of supports.
        """
        return coefficient_diagnostics(self._fit.fitted, self._table.labels, self._fit.runner)

    # Tables and files

    def summary(
        self,
        yname: str | None = None,
        xname: Sequence[str] | None = None,
        title: str | None = None,
        alpha: float = 0.05,
        *,
        G: Any = None,
        top: int | None = 20,
        exponentiate: bool = False,
    ) -> Summary:
        """A table that fits a screen, with ``as_text``, ``as_html``, ``as_latex`` and ``as_csv``.

        Parameters
        ----------
        yname, xname, title, alpha
            As in statsmodels.
        G : optional
            The coefficients to show, which are also the family for simultaneous inference.
        top : int or None
            If there are more than this, only the strongest are shown. None shows all.
        exponentiate : bool
            Whether to show odds, rate or hazard ratios.
        """
        shown = Shown(xname, alpha, G, top, exponentiate)
        content = fit_summary(self._fit, self._description(), yname, title, shown)
        return Summary(content.tables, content.notes)

    def summary2(
        self,
        yname: str | None = None,
        xname: Sequence[str] | None = None,
        title: str | None = None,
        alpha: float = 0.05,
        *,
        G: Any = None,
        top: int | None = 20,
        exponentiate: bool = False,
    ) -> Summary2:
        """:meth:`summary`, as an object whose ``tables`` are DataFrames."""
        shown = Shown(xname, alpha, G, top, exponentiate)
        content = fit_summary(self._fit, self._description(), yname, title, shown)
        return Summary2(content.tables, content.frames, content.notes)

    def remove_data(self) -> None:
        """Let go of the outcome and regressors. Only members about those rows stop working.

        A standardized copy of the design stays, for contrasts: this does not make data anonymous.
        """
        self.model = reporting(without_data(self.model), self._table.labels.tolist())
        fit = self._fit
        self._fit = replace(fit, spec=fit.spec.without_data(), fitted=fit.fitted.without_data())

    def save(self, fname: File, remove_data: bool = False) -> None:
        """Write to a path or a binary file, in a versioned format that later releases can read.

        With ``remove_data``, the file leaves out the data; these results keep theirs.
        """
        spec, fitted = self._fit.spec, self._fit.fitted
        if flag(remove_data, "remove_data"):
            spec = spec.without_data()
            fitted = fitted.without_data()
        save_results(fname, spec, fitted)

    @classmethod
    def load(cls, fname: File) -> DebiasedLassoResults:
        """Read what :meth:`save` wrote.

        Loading runs no code from the file. ``predict``, ``get_prediction`` and ``contrast_curve``
        evaluate the stored formula, which is Python: call them only on files that you trust.
        """
        return loaded_results(fname, cls)

    # Inherited members that have no meaning here

    @property
    def llf(self) -> NoReturn:
        """Not available: de-sparsified estimates maximize no likelihood."""
        raise NotImplementedError(
            "llf is not available: de-sparsified estimates maximize no likelihood. To compare "
            "nested models, test the extra coefficients with t_test_max."
        )

    @property
    def normalized_cov_params(self) -> Any:
        """``cov_params() / scale``."""
        return self.cov_params() / self.scale

    def initialize(self, *args: Any, **kwargs: Any) -> NoReturn:
        """Not available: results are made by ``fit``."""
        raise NotImplementedError("initialize is not available: results are made by model.fit().")

    def t_test_pairwise(self, *args: Any, **kwargs: Any) -> NoReturn:
        """Not available: use :meth:`contrast_pairwise`."""
        raise NotImplementedError(
            "t_test_pairwise is not available. Use contrast_pairwise(term), whose adjustment for "
            "the number of pairs comes from the bootstrap."
        )
