"""The members that are about linear combinations of coefficients."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from statsmodels.stats.contrast import WaldTestResults

from .._core.arrays import Indices, Matrix, Sparse, unit_rows
from .._core.parallel import serial_blas
from .._core.simultaneous import Estimates
from .._messages import flag, listed, warn
from .._prediction import Prediction
from . import restrictions
from .contrasts import Combinations, Contrast, level_differences, read_combinations, term_curve
from .first_fit import FirstFitMembers

# The covariance of more coefficients than this would take over 1.8 GB.
_LARGEST_COVARIANCE = 15_000


class CombinationMembers(FirstFitMembers):
    """Contrasts, covariances, and t and Wald tests."""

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
        floors = np.ravel(abs(weights @ sparse.diags(record.units)).max(axis=1).toarray())
        found = self._estimate(weights @ record.loadings, weights @ record.theta, floors, names)
        return replace(found, values=found.values - made.constants)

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
                f"The covariance of {len(rows):,} coefficients would take "
                f"{8e-9 * len(rows) ** 2:.1f} GB. Ask for some of them with column=."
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
        return restrictions.t_result(found.values, found.errors, made.constants, df, self.df_resid)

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
        restrictions.check_few(len(made.constants), self.nobs, self.penalty > 0)
        found = self._combined(made, "r_matrix")
        factor = self._factor(found, self._on_reported(made, "r_matrix") @ self._record.theta)
        df = self._t_degrees if (self.use_t if use_f is None else flag(use_f, "use_f")) else None
        return restrictions.wald_result(found.values, factor @ factor.T, df)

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
                restrictions.check_few(len(rows), self.nobs, self.penalty > 0)
                found = self._estimates.rows(rows)
                factor = self._factor(found, self._record.theta[rows])
                test = restrictions.wald_result(found.values, factor @ factor.T, df)
                table[name] = [test.statistic, float(test.pvalue), len(rows), *([df] if df else [])]
        columns = ["statistic", "pvalue", "df_constraint", *(["df_denom"] if df else [])]
        frame = pd.DataFrame.from_dict(table, orient="index", columns=columns)
        return WaldTestResults(None, "F" if df else "chi2", None, table=frame)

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
        if exog is not None and self.dropped:
            warn(
                f"The fit dropped {listed(self.dropped)} as redundant. These intervals hold only "
                "for rows in which they are redundant in the same way."
            )
        weights = sparse.csr_array(rows.matrix) @ unit_rows(self._record.fitted, p)
        estimates = self._combined(Combinations(weights, -rows.offset), "get_prediction")
        return Prediction(estimates, self.model._objective.mean, rows.index)


def _refuse_options(**options: Any) -> None:
    for name, value in options.items():
        if value is not None:
            raise NotImplementedError(f"{name} is not supported here. Leave it out.")
