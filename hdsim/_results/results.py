"""The results of a fit."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NoReturn

import numpy as np
import pandas as pd
from statsmodels.base.model import LikelihoodModelResults
from statsmodels.base.wrapper import ResultsWrapper

from .. import _archive, _storage
from .._messages import flag, is_number
from . import summary
from .answers import HierarchicalResult
from .combinations import CombinationMembers
from .diagnostics import diagnostics
from .groups import group_table, hierarchical
from .tables import Summary, Summary2


class DebiasedLassoResults(CombinationMembers, LikelihoodModelResults, ResultsWrapper):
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

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.model, self._record, self._runner)

    def __repr__(self) -> str:
        return f"<DebiasedLassoResults: {len(self._labels):,} coefficients; see summary()>"

    @property
    def _results(self) -> DebiasedLassoResults:
        return self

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
        content = summary.content(self, yname, xname, title, alpha, G, top)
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
        content = summary.content(self, yname, xname, title, alpha, G, top)
        return Summary2(content.tables, content.frames, content.notes)

    def remove_data(self) -> None:
        """Let go of the outcome and regressors. Only members about those rows stop working.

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
        from .._model import DebiasedLassoModel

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
