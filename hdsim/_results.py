"""The results of a fit."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NoReturn

import numpy as np
import pandas as pd
from scipy import sparse
from statsmodels.base.model import LikelihoodModelResults
from statsmodels.base.wrapper import ResultsWrapper
from statsmodels.stats.contrast import WaldTestResults

from . import _archive, _restrictions, _storage, _summary
from ._answers import HierarchicalResult
from ._contrasts import Combinations, Contrast, level_differences, read_combinations, term_curve
from ._core.arrays import Indices, Matrix, Sparse, Vector, unit_rows
from ._core.covariance import Spherical
from ._core.parallel import Runner, serial_blas
from ._core.simultaneous import Estimates
from ._data.inputs import Inputs
from ._diagnostics import diagnostics
from ._fitting import unavailable
from ._groups import group_table, hierarchical
from ._inference import Inference
from ._messages import flag, is_number, one_of
from ._options import runner_of
from ._precision import Precision
from ._prediction import NewRows, Prediction, new_rows, offset_of
from ._record import Record
from ._selection import Catalogue
from ._tables import Summary, Summary2

if TYPE_CHECKING:
    from ._model import DebiasedLassoModel

_RATIOS = {"Logit": "odds ratio", "Log": "rate ratio", "CLogLog": "hazard ratio"}
# The covariance of more coefficients than this would take over 1.8 GB.
_LARGEST_COVARIANCE = 15_000


class DebiasedLassoResults(Inference, LikelihoodModelResults, ResultsWrapper):  # type: ignore[misc]
    """De-sparsified estimates, with pointwise and simultaneous inference on them.

    Made by :meth:`DebiasedLassoModel.fit`. Every question is answered from one set of draws, so
    answers agree with each other and do not depend on the order in which they are asked.

    ``params`` are for inference. ``lasso_params``, the sparse first fit, is for prediction, and is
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

    # Tools such as stargazer ask for a ResultsWrapper. This class labels its own output, so it is
    # its own wrapper, and must not forward anything.
    __getattribute__ = object.__getattribute__
    __dir__ = object.__dir__

    def __init__(
        self, model: DebiasedLassoModel, record: Record, runner: Runner | None = None
    ) -> None:
        self._record, self._runner = record, runner or runner_of(-1, "auto")
        names = model._inputs.names
        self._labels = pd.Index([names[j] for j in record.reported])
        self._labelled = (
            model._inputs.named or self._labels.tolist() != names or record.facts.targeted
        )
        self._nobs, self._ratio = record.facts.nobs, _RATIOS.get(model._objective.link or "")
        self.model = model._reporting(self._labels.tolist())
        self._catalogue = Catalogue(names, model._inputs.coding, self._unavailable(len(names)))
        self._row = np.full(len(names), -1)
        self._row[record.reported] = np.arange(len(record.reported))
        estimates = self._estimate(record.loadings, record.theta, self._labels)
        self._estimates = replace(estimates, units=np.maximum(estimates.scales, record.units))

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.model, self._record, self._runner)

    def __repr__(self) -> str:
        return f"<DebiasedLassoResults: {len(self._labels):,} coefficients; see summary()>"

    @property
    def _results(self) -> DebiasedLassoResults:
        return self

    def _unavailable(self, p: int) -> dict[int, str]:
        record = self._record
        others = np.setdiff1d(np.arange(p), record.reported).tolist()
        untargeted = dict.fromkeys(others, "is not among the targets of this fit")
        return {**untargeted, **unavailable(record.precision._dropped, record.controls)}

    def _estimate(
        self, loadings: Sparse, theta: Sparse, names: Sequence[str] | pd.Index
    ) -> Estimates:
        estimates = self._record.estimator.estimate(loadings, theta, self._runner)
        sound = (
            np.isfinite(estimates.values) & np.isfinite(estimates.errors) & (estimates.errors > 0)
        )
        if not sound.all():
            raise ValueError(
                f"{names[int(np.argmin(sound))]} has no standard error: it is zero or cannot be "
                "computed. Leave it out."
            )
        return estimates

    def _slopes(self) -> Indices:
        return np.flatnonzero(self._record.reported != self._record.intercept)

    def _members(self, G: Any) -> Indices:
        if G is not None:
            return self._row[self._catalogue.select(G, "G")]
        if not len(self._slopes()):
            raise ValueError("G is empty: only the intercept is reported. Name it to test it.")
        return self._slopes()

    # What was used

    @property
    def method(self) -> str:
        """``"calibrated"``, ``"multiplier"`` or ``"empirical"``."""
        return self._record.facts.method

    @property
    def penalty(self) -> float:
        """The first fit's penalty, on columns scaled to mean square one."""
        return self._record.facts.penalty

    @property
    def nodewise_penalty(self) -> Any:
        """Each coefficient's nodewise penalty; 0 where it has no regression, as the intercept."""
        return self._series(self._record.precision._penalties)

    @property
    def precision(self) -> Precision:
        """The nodewise fits, for ``fit(precision=...)``."""
        return self._record.precision

    @property
    def n_boot(self) -> int:
        """The number of bootstrap draws."""
        return self._estimates.draws.shape[1]

    @property
    def cov_type(self) -> str:
        """The kind of covariance."""
        return self._record.facts.cov_type

    @property
    def cov_kwds(self) -> dict[str, Any]:
        """``n_groups`` under clustering and ``maxlags`` under HAC."""
        facts = self._record.facts
        known = {"n_groups": facts.clusters, "maxlags": facts.maxlags}
        return {key: value for key, value in known.items() if value is not None}

    @property
    def _is_sandwich(self) -> bool:
        return not isinstance(self._record.estimator.covariance, Spherical)

    @property
    def _t_degrees(self) -> float:
        clusters = self._record.facts.clusters
        return float(clusters - 1 if clusters else self._record.facts.df_resid)

    @property
    def use_t(self) -> bool:
        """Whether pointwise inference uses the t law and not the normal."""
        return bool(np.isfinite(self._estimates.df))

    @use_t.setter
    def use_t(self, value: bool) -> None:
        df = self._t_degrees if flag(value, "use_t") else np.inf
        estimator = replace(self._record.estimator, df=df)
        self._record, self._estimates = (
            replace(self._record, estimator=estimator),
            replace(self._estimates, df=df),
        )

    @property
    def nobs(self) -> float:
        """The number of observations: rows used, or the sum of their ``freq_weights``."""
        return self._nobs

    @property
    def df_resid(self) -> float:
        """``nobs`` less the degrees of freedom of the first fit."""
        return self._record.facts.df_resid

    @property
    def df_model(self) -> float:
        """The degrees of freedom of the first fit, the intercept aside."""
        return self.nobs - self.df_resid - self.k_constant

    @property
    def k_constant(self) -> int:
        """1 if the model has an intercept."""
        return int(self._record.intercept is not None)

    @property
    def scale(self) -> float:
        """The noise variance (24), a GLM's dispersion, or the scale of Huber's loss."""
        return self._record.facts.scale

    @property
    def converged(self) -> bool:
        """Whether the first fit converged."""
        return self._record.facts.converged

    @property
    def dropped(self) -> dict[str, str]:
        """Each column that was left out of the fit as redundant, with the reason."""
        names = self._catalogue.names
        return {names[j]: reason for j, reason in self._record.precision._dropped.items()}

    @property
    def controls(self) -> list[str]:
        """Columns that were fitted but have no robust standard error, such as clusters' dummies."""
        return [self._catalogue.names[j] for j in self._record.controls]

    # The first fit

    @property
    def lasso_params(self) -> Any:
        """The sparse first fit, on every fitted column whatever the targets."""
        fitted = np.sort(self._record.fitted)
        values = self._record.coefficients[fitted]
        return (
            pd.Series(values, [self._catalogue.names[j] for j in fitted])
            if self._labelled
            else values
        )

    def _data(self, need: str) -> tuple[Inputs, Vector]:
        """The rows that were fitted, and their linear predictor."""
        if self._record.rows is None or self._record.eta is None:
            raise ValueError(
                f"{need} needs the data, which remove_data() has taken from these results."
            )
        return self.model._inputs.where(self._record.rows, "missing"), self._record.eta.copy()

    @staticmethod
    def _by_row(values: Vector, inputs: Inputs) -> Any:
        return pd.Series(values, index=inputs.rows.labels) if inputs.rows.labelled else values

    @property
    def fittedvalues(self) -> Any:
        """The first fit's mean in each row."""
        inputs, eta = self._data("fittedvalues")
        return self._by_row(self.model._objective.mean(eta), inputs)

    @property
    def resid(self) -> Any:
        """The outcome less ``fittedvalues``."""
        inputs, eta = self._data("resid")
        return self._by_row(inputs.outcome.values - self.model._objective.mean(eta), inputs)

    @property
    def resid_response(self) -> Any:
        """``resid``, counted in successes where the outcome has trials, as in statsmodels' GLM."""
        trials = self._data("resid_response")[0].outcome.trials
        return self.resid * (1.0 if trials is None else trials)

    def _glm(self, need: str) -> tuple[Inputs, Vector, Any]:
        inputs, eta = self._data(need)
        family = self.model._objective.family()
        if family is None:
            raise NotImplementedError(f"{need} is defined for a family, not for a loss. Use resid.")
        return inputs, self.model._objective.mean(eta), family

    @property
    def resid_pearson(self) -> Any:
        """``resid`` over the standard deviation that the family gives each row, at scale 1."""
        inputs, mean, family = self._glm("resid_pearson")
        return self.resid * np.sqrt(inputs.variance_weights / family.variance(mean))

    @property
    def resid_deviance(self) -> Any:
        """The signed root of each row's deviance."""
        inputs, mean, family = self._glm("resid_deviance")
        return self._by_row(
            family.resid_dev(inputs.outcome.values, mean, inputs.variance_weights), inputs
        )

    @property
    def resid_working(self) -> Any:
        """``resid_response`` on the scale of the linear predictor."""
        _, mean, family = self._glm("resid_working")
        return self.resid_response * family.link.deriv(mean)

    def _new_rows(self, exog: Any, transform: bool, offset: Any, exposure: Any) -> NewRows:
        given, fitted = {"offset": offset, "exposure": exposure}, self._record.fitted
        log_link = self.model._objective.link == "Log"
        if exog is not None:
            return new_rows(
                self.model._inputs, fitted, exog, flag(transform, "transform"), given, log_link
            )
        inputs, _ = self._data("Prediction without exog")
        given = {
            key: inputs.extras.get(key) if value is None else value for key, value in given.items()
        }
        index = inputs.rows.labels if inputs.rows.labelled else None
        return NewRows(inputs.exog[:, fitted], offset_of(given, inputs.rows), index)

    def predict(
        self,
        exog: Any = None,
        transform: bool = True,
        *,
        offset: Any = None,
        exposure: Any = None,
        which: str = "mean",
    ) -> Any:
        """Predict from the sparse first fit, ``lasso_params``. This is not ``exog @ params``.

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
        which : {"mean", "linear"}
            The mean of the outcome, or the linear predictor.

        Returns
        -------
        Series or ndarray
            One value for each row, which is NaN where the row has missing values.
        """
        linear = one_of(which, "which", ["mean", "linear"]) == "linear"
        rows = self._new_rows(exog, transform, offset, exposure)
        eta = rows.matrix @ self._record.coefficients[self._record.fitted] + rows.offset
        values = eta if linear else self.model._objective.mean(eta)
        return values if rows.index is None else pd.Series(values, index=rows.index)

    def get_prediction(
        self, exog: Any = None, transform: bool = True, *, offset: Any = None, exposure: Any = None
    ) -> Prediction:
        """De-sparsified estimates of the mean in each row, with pointwise intervals.

        Unlike :meth:`predict`, this uses ``params``, so it needs all of them. The result has
        ``predicted_mean``, ``se_mean``, ``conf_int()`` and ``summary_frame()``.
        """
        rows, p = self._new_rows(exog, transform, offset, exposure), len(self._catalogue.names)
        if np.isnan(rows.matrix).any() or np.isnan(rows.offset).any():
            raise ValueError("get_prediction needs complete rows, and exog has missing values.")
        weights = sparse.csr_array(rows.matrix) @ unit_rows(self._record.fitted, p)
        estimates = self._combined(Combinations(weights, -rows.offset), "get_prediction")
        return Prediction(estimates, self.model._objective.mean, rows.index)

    # Combinations of coefficients

    def _on_reported(self, made: Combinations, argument: str) -> Sparse:
        weights = sparse.csr_array(made.weights)
        weights.eliminate_zeros()
        for j in np.unique(weights.indices).tolist():
            if j in self._catalogue.unavailable:
                name, why = self._catalogue.names[j], self._catalogue.unavailable[j]
                raise ValueError(f"{argument} needs {name}, which {why}.")
        if not weights.shape[0] or not np.diff(weights.indptr).all():
            raise ValueError(
                f"{argument} has no rows, or a row of zeros: there is nothing to estimate."
            )
        return weights[:, self._record.reported]

    def _combined(self, made: Combinations, argument: str = "R") -> Estimates:
        weights, record = self._on_reported(made, argument), self._record
        names = made.names or [f"Row {k} of {argument}" for k in range(weights.shape[0])]
        found = self._estimate(weights @ record.loadings, weights @ record.theta, names)
        floors = np.ravel(abs(weights @ sparse.diags(record.units)).max(axis=1).toarray())
        return replace(
            found, values=found.values - made.constants, units=np.maximum(found.scales, floors)
        )

    def _contrast(self, made: Combinations) -> Contrast:
        return Contrast(self._combined(made), made, self._nobs, self._ratio, self._labelled)

    def _read(self, R: Any) -> Combinations:
        return read_combinations(R, self._catalogue, self._record.reported)

    def contrast(self, R: Any) -> Contrast:
        """Linear combinations of coefficients, with pointwise and simultaneous inference.

        Parameters
        ----------
        R : str, list, dict, array or DataFrame
            Text as in :meth:`t_test`, such as ``"x1 - x2, x3 = 1"`` (a right-hand side is
            subtracted); a list of such texts; a dict of them, to name them; a matrix with one
            column for each of ``params``; or a DataFrame whose columns name some of them.

        Returns
        -------
        Contrast
            With ``params``, ``bse``, ``pvalues``, ``conf_int()``, ``simultaneous_conf_int()``,
            ``t_test_max()``, ``stepdown()``, ``summary_frame()`` and ``plot_simultaneous()``.
        """
        return self._contrast(self._read(R))

    def contrast_pairwise(self, term: str) -> Contrast:
        """All differences between two levels of a categorical term, such as ``"C(region)"``."""
        return self._contrast(level_differences(self._catalogue, term))

    def contrast_curve(self, term: str, at: Any = None, *, reference: Any = None) -> Contrast:
        """A term's effect along its variable, for a simultaneous band.

        Parameters
        ----------
        term : str
            A function of one variable, such as ``"bs(age, df=5)"``; or a categorical factor, alone
            or times a number, such as the leads and lags of an event study.
        at : array, optional
            Values or levels of the variable. By default 50 points over its range, or all levels.
        reference : optional
            The value or level from which effects are measured, which gets no row. By default the
            term's mean over the data, or the factor's own reference level.
        """
        return self._contrast(term_curve(self._catalogue, term, at, reference, self._record.means))

    def _factor(self, estimates: Estimates, theta: Sparse) -> Matrix:
        """F with covariance FF', whose diagonal is that of the standard errors."""
        estimator = self._record.estimator
        with serial_blas():
            if estimator.replicates.shifts is None:
                return estimator.covariance.factor(estimator.directions(theta))
        return (
            estimates.draws * (estimates.errors / np.linalg.norm(estimates.draws, axis=1))[:, None]
        )

    def cov_params(
        self,
        r_matrix: Any = None,
        column: Any = None,
        scale: float | None = None,
        cov_p: Any = None,
        other: Any = None,
    ) -> Any:
        """The covariance of ``params``, of some ``column`` of them, or of ``r_matrix @ params``.

        Where the draws are refits, it is their second moment, and so includes their bias. With
        more coefficients than observations it is singular.
        """
        _refuse_options(scale=scale, cov_p=cov_p)
        if (column is not None and r_matrix is not None) or (
            other is not None and r_matrix is None
        ):
            raise ValueError("Give column alone, or r_matrix with or without other.")
        rows = np.arange(len(self._labels))
        if column is not None:  # as in statsmodels, a number here counts the entries of params
            named = np.asarray(column).dtype.kind in "OU"
            rows = self._members(column) if named else np.atleast_1d(rows[column])
        if r_matrix is None and len(rows) > _LARGEST_COVARIANCE:
            raise ValueError(
                f"The covariance of {len(rows):,} coefficients would take {8e-9 * len(rows) ** 2:.1f} GB. "
                "Ask for some of them with column=."
            )
        factor = self._factor(self._estimates.rows(rows), self._record.theta[rows])
        if r_matrix is not None:
            left = self._on_reported(self._read(r_matrix), "r_matrix") @ factor
            right = (
                left if other is None else self._on_reported(self._read(other), "other") @ factor
            )
            return left @ right.T
        covariance = factor @ factor.T
        if column is not None and np.ndim(column) == 0 and len(rows) == 1:
            return float(covariance[0, 0])
        labels = self._labels[rows]
        return pd.DataFrame(covariance, labels, labels) if self._labelled else covariance

    def t_test(self, r_matrix: Any, cov_p: Any = None, use_t: bool | None = None) -> Any:
        """Pointwise tests of linear restrictions, such as ``"x1 = x2"``, as in statsmodels.

        For tests that hold jointly, use :meth:`contrast`.
        """
        _refuse_options(cov_p=cov_p)
        made = self._read(r_matrix)
        found = self._combined(replace(made, constants=np.zeros_like(made.constants)), "r_matrix")
        df = self._t_degrees if (self.use_t if use_t is None else flag(use_t, "use_t")) else np.inf
        return _restrictions.t_result(found.values, found.errors, made.constants, df, self.df_resid)

    def wald_test(
        self,
        r_matrix: Any,
        cov_p: Any = None,
        invcov: Any = None,
        use_f: bool | None = None,
        df_constraints: int | None = None,
        scalar: bool = True,
    ) -> Any:
        """A Wald test of a few linear restrictions. For many, use :meth:`t_test_max`."""
        _refuse_options(cov_p=cov_p, invcov=invcov, df_constraints=df_constraints)
        made = self._read(r_matrix)
        _restrictions.check_few(len(made.constants), self.nobs, self.penalty > 0)
        found = self._combined(made, "r_matrix")
        factor = self._factor(found, self._on_reported(made, "r_matrix") @ self._record.theta)
        df = self._t_degrees if (self.use_t if use_f is None else flag(use_f, "use_f")) else None
        return _restrictions.wald_result(found.values, factor @ factor.T, df)

    def f_test(self, r_matrix: Any, cov_p: Any = None, invcov: Any = None) -> Any:
        """:meth:`wald_test` in its F form."""
        return self.wald_test(r_matrix, cov_p, invcov, use_f=True)

    def _terms(self) -> dict[str, Indices]:
        """The reported rows of each term; without a formula, each column is a term."""
        coding = self._catalogue.coding
        if coding is None:
            return {name: np.array([row]) for row, name in enumerate(self._labels)}
        rows = {coding.term_name(term): self._row[term.start : term.stop] for term in coding.terms}
        return {name: found[found >= 0] for name, found in rows.items() if np.any(found >= 0)}

    def wald_test_terms(
        self,
        skip_single: bool = False,
        extra_constraints: Any = None,
        combine_terms: Any = None,
        scalar: bool = True,
    ) -> Any:
        """A Wald test for each term, without adjustment. See also :meth:`t_test_max_terms`."""
        _refuse_options(extra_constraints=extra_constraints, combine_terms=combine_terms)
        table, df = {}, self._t_degrees if self.use_t else None
        for name, rows in self._terms().items():
            if len(rows) > 1 or not skip_single:
                _restrictions.check_few(len(rows), self.nobs, self.penalty > 0)
                found = self._estimates.rows(rows)
                factor = self._factor(found, self._record.theta[rows])
                test = _restrictions.wald_result(found.values, factor @ factor.T, df)
                table[name] = [test.statistic, float(test.pvalue), len(rows), *([df] if df else [])]
        columns = ["statistic", "pvalue", "df_constraint", *(["df_denom"] if df else [])]
        frame = pd.DataFrame.from_dict(table, orient="index", columns=columns)
        return WaldTestResults(None, "F" if df else "chi2", None, table=frame)

    # Groups of coefficients

    def recover_support(self, G: Any = None, *, tau: float = 2.0) -> list[str]:
        """The coefficients in ``G`` with ``|tvalues| > sqrt(tau log p)``: the paper's section 3.1.

        p is the number of penalised columns, whatever ``G`` and ``targets`` are. This estimates the
        support; to control the chance of a false finding, use :meth:`stepdown`.
        """
        if not is_number(tau) or tau <= 0:
            raise ValueError(f"tau must be a positive number, not {tau!r}.")
        members, p = self._members(G), len(self._record.fitted) - self._record.q
        if p < 2:
            raise ValueError(
                "recover_support needs at least two penalized columns. Use stepdown()."
            )
        strong = np.abs(np.asarray(self.tvalues))[members] > np.sqrt(tau * np.log(p))
        return self._labels[members[strong]].tolist()

    def t_test_max_terms(
        self, *, alpha: float = 0.05, studentize: bool = True, alternative: str = "two-sided"
    ) -> pd.DataFrame:
        """One max test for each term of the formula, the intercept aside.

        The columns are ``n_tested``, ``statistic``, ``argmax``, the term's own ``pvalue``,
        ``pvalue_fwer`` (adjusted across terms by the step-down) and ``reject``.
        """
        slopes = self._members(None)
        lone = set(range(len(self._labels))) - set(slopes.tolist())
        terms = {name: rows for name, rows in self._terms().items() if rows[0] not in lone}
        family = self._family(slopes, studentize, alternative)
        return group_table(family, terms, self._labels, self._resolvable(alpha))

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
        if not isinstance(groups, Mapping | pd.Series) or not len(groups):
            raise TypeError(
                "groups must be a dict, not empty, from each group's name to its coefficients."
            )
        found = {
            k: self._catalogue.gather(G, f"groups[{k!r}]", strict=False) for k, G in groups.items()
        }
        members = {name: self._row[columns] for name, (columns, _) in found.items()}
        if not any(map(len, members.values())):
            raise ValueError(
                f"No group holds a reported coefficient. Their names are like {self._labels[-1]!r}."
            )
        family = self._family(self._slopes(), studentize, alternative)
        table = group_table(family, members, self._labels, self._resolvable(alpha))
        table.insert(1, "n_skipped", [len(set(skipped)) for _, skipped in found.values()])
        return table

    def hierarchical_test(self, G: Any = None, *, alpha: float = 0.05) -> HierarchicalResult:
        """Find the smallest clusters of correlated columns that must hold a non-zero coefficient.

        Among near-copies no single coefficient may be significant, while the cluster plainly is.
        Columns are clustered by average linkage down to a correlation of 0.5, and each cluster is
        tested through the part that its members share. The chance that any returned cluster is
        wholly null is at most ``alpha``. This takes about as long as the fit.
        """
        members, alpha = self._members(G), self._resolvable(alpha)
        return hierarchical(
            self._record, self._estimates, members, self._labels, alpha, self._runner
        )

    def diagnostics(self) -> pd.DataFrame:
        """For each coefficient, how far its interval can be trusted.

        Returns
        -------
        DataFrame
            ``bias`` is the mean error of the refits (0 without refits), and ``bias_ratio`` that
            over ``bse``. ``explained`` is the share of the column that its direction gives up to
            the others: 1 - 1 / (variance inflation). ``partner`` is the most correlated penalised
            column and ``correlation`` their correlation, given the unpenalised ones. ``leak`` is
            the share of the partner's estimation error that enters this estimate, and ``max_leak``
            the largest such share of any column. ``effective_rows`` is k for a dummy that marks k
            rows, and a third of the rows for a Gaussian column.
        """
        return diagnostics(self._record, self._estimates, self._labels)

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
        """
        content = _summary.content(self, yname, xname, title, alpha, G, top)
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
    ) -> Summary2:
        """:meth:`summary`, as an object whose ``tables`` are DataFrames."""
        content = _summary.content(self, yname, xname, title, alpha, G, top)
        return Summary2(content.tables, content.frames, content.notes)

    def remove_data(self) -> None:
        """Let go of the outcome and regressors. Only members that are about those rows stop working.

        A standardised copy of the design stays, for contrasts: this does not make data anonymous.
        """
        self.model = self.model._without_data()._reporting(self._labels.tolist())
        self._record = replace(self._record, rows=None, eta=None)

    def save(self, fname: _archive.File, remove_data: bool = False) -> None:
        """Write to a path or a binary file, in a versioned format that later releases can read.

        With ``remove_data``, the file leaves out the data; these results keep theirs.
        """
        model, record = self.model, self._record
        if flag(remove_data, "remove_data"):
            model, record = model._without_data(), replace(record, rows=None, eta=None)
        stored = _storage.Stored(model._inputs, model._objective, model._unpenalized, record)
        _archive.write(fname, "results", _storage.to_content(stored))

    @classmethod
    def load(cls, fname: _archive.File) -> DebiasedLassoResults:
        """Read what :meth:`save` wrote.

        Loading runs no code from the file. ``predict``, ``get_prediction`` and ``contrast_curve``
        evaluate the stored formula, which is Python: call them only on files that you trust.
        """
        from ._model import DebiasedLassoModel

        stored = _archive.read(fname, "results", _storage.from_content)
        model = DebiasedLassoModel._assembled(
            stored.inputs, stored.objective, None, stored.unpenalized
        )
        return cls(model, stored.record)

    # Inherited members that have no meaning here

    @property
    def llf(self) -> NoReturn:
        """Not available: de-sparsified estimates maximise no likelihood."""
        raise NotImplementedError(
            "llf is not available: de-sparsified estimates maximize no likelihood. To compare nested "
            "models, test the extra coefficients with t_test_max."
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


def _refuse_options(**options: Any) -> None:
    for name, value in options.items():
        if value is not None:
            raise NotImplementedError(f"{name} is not supported here. Leave it out.")
