"""The results of models whose outcome is one of several classes."""

from __future__ import annotations

import itertools
from dataclasses import dataclass, field
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from ..._core.arrays import Indices, Matrix
from ..._core.problems.multinomial import chances
from ..._core.problems.ordered import Ordered
from ..._data.objective import Objective
from ..._messages import is_number, level, listed, one_of
from ..display.description import Description
from ..display.tables import shortened
from ..effects.margins import Response
from ..effects.residuals import UndefinedMemberError, linear_predictor, rows_to_predict
from ..interface.results import DebiasedLassoResults
from ..questions.answers import MaxTestResult
from ..questions.simultaneous import max_test
from .thresholds import threshold_estimates


class _ClassResults(DebiasedLassoResults):
    @property
    def classes(self) -> list[Any]:
        """The classes of the outcome, in their order."""
        return list(self._fit.spec.dataset.outcome.classes or ())

    def _chances(self, eta: Matrix) -> Matrix:
        """Every class's probability, for a row of predictors each."""
        raise NotImplementedError

    def _linear(self, eta: Matrix, index: pd.Index | None) -> Any:
        """The linear predictors, as ``predict`` returns them."""
        raise NotImplementedError

    def _by_row(self, kind: str) -> NoReturn:
        raise UndefinedMemberError(f"{kind} is not defined for this model. Use predict().")

    def predict(  # type: ignore[override]
        self, exog: Any = None, transform: bool = True, *, offset: Any = None, which: str = "prob"
    ) -> Any:
        """Each class's probability under the sparse lasso, or the ``"linear"`` predictor.

        The other arguments are those of :meth:`DebiasedLassoResults.predict`.
        """
        linear = one_of(which, "which", ["prob", "mean", "linear"]) == "linear"
        rows = rows_to_predict(self._fit, exog, transform, offset, None)
        eta = linear_predictor(self._fit, rows)
        if linear:
            return self._linear(eta, rows.index)
        values = self._chances(eta)
        return values if rows.index is None else pd.DataFrame(values, rows.index, self.classes)

    def get_prediction(self, *args: Any, **kwargs: Any) -> NoReturn:
        """Not available: use :meth:`predict`, or :meth:`contrast` for a linear predictor."""
        raise NotImplementedError(
            "get_prediction is not available for classes. Use predict(), or contrast() for a "
            "linear predictor."
        )


class OrderedResults(_ClassResults):
    """The results of :class:`hdsim.DebiasedOrderedModel`."""

    @property
    def thresholds(self) -> pd.Series:
        """The cut points that go with ``lasso_params``: P(y <= k) = F(threshold - x'b)."""
        names = [f"{low}/{high}" for low, high in itertools.pairwise(self.classes)]
        return pd.Series(self._lasso.ancillary["thresholds"], names, copy=True)

    def thresholds_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """The cut points that go with ``params``, with standard errors and pointwise intervals.

        The columns are ``coef``, ``std_err``, ``ci_lower`` and ``ci_upper``. Without a lasso,
        ``coef`` is :attr:`thresholds`. statsmodels reports the first, and then log differences.
        """
        with self._fit.runner.stage("Thresholds"):
            found = threshold_estimates(self._fit, self._problem.threshold_scores)
        limits = found.pointwise().pointwise_limits(level(alpha))
        return pd.DataFrame(
            np.column_stack([found.values, found.errors, limits]),
            self.thresholds.index,
            ["coef", "std_err", "ci_lower", "ci_upper"],
        )

    @property
    def _problem(self) -> Ordered:
        return Ordered(self._fit.spec.objective.option == "probit")

    def _chances(self, eta: Matrix) -> Matrix:
        return np.diff(
            self._problem.cdf(self.thresholds.to_numpy() - eta), axis=1, prepend=0, append=1
        )

    def _linear(self, eta: Matrix, index: pd.Index | None) -> Any:
        return eta[:, 0] if index is None else pd.Series(eta[:, 0], index)

    @staticmethod
    def _ratio(objective: Objective) -> str | None:
        return "odds ratio" if objective.option == "logit" else None

    def _description(self) -> Description:
        cuts = listed((f"{value:.3g}" for value in self.thresholds), 9)
        return Description(
            f"Ordered {self._fit.spec.objective.option}",
            [("No. Classes:", str(len(self.classes)))],
            [
                f"The classes are {listed(self.classes, 10)}, with the thresholds {cuts}. See "
                "thresholds_frame() for their standard errors."
            ],
        )

    def get_margeff(self, *args: Any, **kwargs: Any) -> NoReturn:
        """Not available: use :meth:`contrast` or :meth:`predict`."""
        raise NotImplementedError("This model has no get_margeff. Use contrast() or predict().")


@dataclass(frozen=True)
class _ClassProbabilities(Response):
    """The response of a multinomial model, with one output for each class."""

    classes: list[Any] = field(default_factory=list)

    @property
    def suffixes(self) -> list[str]:
        return [f"[{label}]" for label in self.classes]

    @property
    def is_linear(self) -> bool:
        return False

    def mean(self, eta: Matrix) -> tuple[Matrix, Matrix]:
        mean = chances(eta)
        return mean, mean[:, :, None] * (np.eye(mean.shape[1])[:, 1:] - mean[:, None, 1:])


class _FlatMultinomialResults(_ClassResults):
    """A multinomial model's results, with one row of ``params`` for each column and class."""

    def _chances(self, eta: Matrix) -> Matrix:
        return chances(eta)

    def _linear(self, eta: Matrix, index: pd.Index | None) -> Any:
        return eta if index is None else pd.DataFrame(eta, index, self.classes[1:])

    @staticmethod
    def _ratio(objective: Objective) -> str:
        return "risk ratio"

    def _response(self) -> Response:
        return _ClassProbabilities(self._fit.spec.objective, classes=self.classes)

    def _description(self) -> Description:
        reference = ("Reference class:", shortened(str(self.classes[0]), 24))
        return Description(
            "Multinomial logit", [("No. Classes:", str(len(self.classes))), reference]
        )

    def predict(  # type: ignore[override]
        self, exog: Any = None, transform: bool = True, *, offset: Any = None, which: str = "prob"
    ) -> Any:
        """Each class's probability under the sparse lasso, or the ``"linear"`` predictors."""
        if offset is not None:
            raise ValueError("A multinomial model has no offset. Leave it out.")
        return super().predict(exog, transform, which=which)

    @property
    def dropped(self) -> dict[str, str]:
        """Each column that was left out of the fit as redundant, with the reason."""
        names, equations = self._fit.spec.dataset.names, self._columns.equations
        return {names[j // equations]: str(reason) for j, reason in self._columns.dropped.items()}

    def t_test_max(self, G: Any = None, value: Any = 0, **keywords: Any) -> MaxTestResult:
        """The max test. Columns that are named without a class are tested over all pairs of them.

        That test, such as ``t_test_max("x1")``, does not depend on which class is the first.
        """
        names = [G] if isinstance(G, str) else G if isinstance(G, list | tuple) else [None]
        whole = all(isinstance(x, str) and x not in self._table.index.positions for x in names)
        if (
            not whole
            or not (is_number(value) and value == 0)
            or keywords.get("alternative", "two-sided") != "two-sided"
        ):
            return super().t_test_max(G, value, **keywords)
        table, groups = self._fit.with_differences({"": self._table.members(G)})
        return max_test(table, table.labels[groups[""]], **keywords)


class MultinomialResults(_FlatMultinomialResults):
    """The results of :class:`hdsim.DebiasedMNLogit`.

    ``params``, ``bse``, ``tvalues`` and ``pvalues`` have a column for each class but the first. In
    questions a coefficient is ``"x1[b]"``, and ``"x1"`` stands for all of that column's.

    Where coefficients stand in one row, as in ``cov_params``, ``conf_int`` and the matrices of
    ``t_test``, the classes of each column come together: ``x1[b], x1[c], x2[b], x2[c]``.
    statsmodels has the columns of each class together instead.
    """

    def flattened(self) -> DebiasedLassoResults:
        """These results with ``params`` and the like as Series, for stargazer and summary_col."""
        return _FlatMultinomialResults(self.model, self._fit)

    def _frame(self, values: Any, positions: Indices | None = None) -> pd.DataFrame:
        equations, names = self._columns.equations, self._fit.spec.dataset.names
        positions = self._columns.reported if positions is None else positions
        index = [names[j] for j in positions[::equations] // equations]
        return pd.DataFrame(np.asarray(values).reshape(-1, equations), index, self.classes[1:])

    @property
    def params(self) -> pd.DataFrame:
        """The de-sparsified log odds of each class against the first."""
        return self._frame(super().params)

    @property
    def bse(self) -> pd.DataFrame:
        """The standard errors of ``params``."""
        return self._frame(super().bse)

    @property
    def tvalues(self) -> pd.DataFrame:
        """The statistics at zero: ``params / bse``, or after a lasso likelihood ratios' roots."""
        return self._frame(super().tvalues)

    @property
    def pvalues(self) -> pd.DataFrame:
        """Two-sided pointwise p-values."""
        return self._frame(super().pvalues)

    @property
    def lasso_params(self) -> pd.DataFrame:
        """The lasso, on every fitted column."""
        return self._frame(super().lasso_params, np.sort(self._columns.fitted))
