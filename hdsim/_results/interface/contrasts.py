"""Linear combinations of coefficients, with all questions about them."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..._core.arrays import identity, narrowed, unit_rows
from ..._core.inference.estimator import Tabulated
from ..._core.inference.pooling import Imputations, Pooled, Scale
from ..._data.records import StoredContrast
from ..._messages import listed
from ..._storage.archive import File
from ..._storage.files import load_contrast, save_contrast
from ..display.scan_plots import manhattan_plot, volcano_plot
from ..display.summary import Heading, Shown, summary_content
from ..display.table_column import About, TableColumn, table_column
from ..display.tables import Summary, shortened
from ..estimates.combiner import Combiner
from ..estimates.nonlinear import nonlinear_contrast
from ..estimates.table import EstimateTable
from ..questions.restrictions import covariance_of, refuse_options, t_result, wald_result
from .inference import Inference

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_ROWS_SHOWN = 20


class Restrictions(Inference):
    """The members about linear combinations, which results and contrasts share."""

    _pooling: tuple[Scale, str] = Scale(), "PooledFits"

    @property
    def _combiner(self) -> Combiner:
        raise NotImplementedError

    @property
    def _table(self) -> EstimateTable:
        return self._combiner.table

    def contrast(self, R: Any) -> Contrast:
        """Linear combinations of coefficients, with pointwise and simultaneous inference.

        After a lasso, one of more than ten penalized coefficients is de-sparsified as a whole. It
        is then more precise than ``R @ params``, and differs from it.

        Parameters
        ----------
        R : str, list, dict, array or DataFrame
            Text as in :meth:`t_test`, such as ``"x1 - x2, x3 = 1"`` (a right-hand side is
            subtracted); a list of such texts; a dict of texts or rows, to name them; a matrix
            with one column for each of ``params``; or a DataFrame whose columns name some.

        Returns
        -------
        Contrast
            With ``params``, ``bse``, ``summary()`` and every pointwise and simultaneous question.
        """
        combiner, made = self._combiner.for_contrast(self._combiner.read(R), "R")
        return Contrast(combiner.of(made))

    def contrast_nonlinear(self, function: Callable[[Any], Any]) -> Contrast:
        """Functions of the estimates, such as ratios and turning points, by the delta method.

        It warns where a function bends too much for that, as a ratio does whose denominator may be
        near zero.

        Parameters
        ----------
        function : callable
            It takes ``params`` and returns a number, several numbers, or a dict or Series that
            names them. A dict of such functions also names them.

        Returns
        -------
        Contrast
            With pointwise and simultaneous intervals.

        Examples
        --------
        >>> import numpy as np, pandas as pd, hdsim
        >>> rng = np.random.default_rng(0)
        >>> data = pd.DataFrame({"age": rng.uniform(20, 70, 500)})
        >>> data["y"] = -((data["age"] - 50) ** 2) / 100 + rng.standard_normal(500)
        >>> res = hdsim.DebiasedLassoModel.from_formula("y ~ age + I(age**2)", data).fit()
        >>> peak = res.contrast_nonlinear(lambda b: -b["age"] / (2 * b["I(age**2)"]))
        >>> round(float(peak.params.iloc[0]))
        50
        """
        return Contrast(nonlinear_contrast(self._combiner, self.params, function))

    def cov_params(
        self,
        r_matrix: Any = None,
        column: Any = None,
        scale: float | None = None,
        cov_p: Any = None,
        other: Any = None,
    ) -> Any:
        """The covariance of ``params``, of some ``column`` of them, or of ``r_matrix @ params``.

        Its diagonal is the square of ``bse``. With more coefficients than observations it is
        singular.
        """
        refuse_options(scale=scale, cov_p=cov_p)
        return covariance_of(self._combiner, r_matrix, column, other)

    def t_test(self, r_matrix: Any, cov_p: Any = None, use_t: bool | None = None) -> Any:
        """Pointwise tests of linear restrictions, such as ``"x1 = x2"``, as in statsmodels.

        For tests that hold jointly, use :meth:`contrast`.
        """
        refuse_options(cov_p=cov_p)
        return t_result(self._combiner, r_matrix, self._combiner.degrees(use_t))

    def wald_test(
        self,
        r_matrix: Any = None,
        cov_p: Any = None,
        invcov: Any = None,
        use_f: bool | None = None,
        df_constraints: int | None = None,
        scalar: bool = True,
    ) -> Any:
        """A Wald test of a few linear restrictions, by default that all slopes are zero.

        For many restrictions, use :meth:`t_test_max`.
        """
        if r_matrix is None:
            r_matrix = unit_rows(self._table.members(None), len(self._table.labels))
        refuse_options(cov_p=cov_p, invcov=invcov, df_constraints=df_constraints)
        return wald_result(self._combiner, r_matrix, self._combiner.degrees(use_f, "use_f"))

    def table_column(
        self,
        G: Any = None,
        *,
        top: int | None = None,
        adjusted: bool = False,
        standardize: bool = False,
        exponentiate: bool = False,
        latex: bool = False,
    ) -> TableColumn:
        """A column for ``maketables.ETable``, with its fixed effects and clusters.

        Parameters
        ----------
        G : optional
            The rows, by default all but the intercept. Choose them before you see the results.
        top : int, optional
            How many of the strongest to show. Adjustment is still over all of ``G``.
        standardize : bool
            Whether effects are per standard deviation of each column.
        adjusted : bool
            Whether p-values, and so stars, are the step-down's over ``G``, and intervals
            simultaneous.
        exponentiate : bool
            Whether to show ratios, with standard errors by the delta method.
        latex : bool
            Whether to escape names for LaTeX, which maketables does not do.
        """
        shown = Shown(None, 0.05, G, top, exponentiate)
        return table_column(self._combiner, self._about(), shown, adjusted, standardize, latex)

    def _about(self) -> About | None:
        """The fit whose own estimates these rows are."""
        return None

    def f_test(self, r_matrix: Any, cov_p: Any = None, invcov: Any = None) -> Any:
        """:meth:`wald_test` in its F form."""
        return self.wald_test(r_matrix, cov_p, invcov, use_f=True)


class Contrast(Restrictions):
    """Quantities that come from one fit or several, with the questions that results answer.

    Contrasts, curves, marginal effects and :func:`hdsim.joint` all give one. ``G`` then chooses
    among its rows.
    """

    _title = "Contrasts"
    _noun: str = "contrast"  # what a row is called

    def __init_subclass__(cls, stored: bool = True) -> None:
        """A kind that is not ``stored`` is saved as its base."""
        if stored:
            _KINDS[cls.__name__] = cls

    def __init__(self, rows: Combiner, grid: pd.Index | None = None, reference: Any = None) -> None:
        self._rows, self._grid, self._reference = rows, grid, reference

    @property
    def _combiner(self) -> Combiner:
        return self._rows

    @property
    def at(self) -> pd.Index:
        """Where a curve was evaluated, so ``curve.at < 0`` is a ``G``; else the rows' names."""
        return self._table.labels if self._grid is None else self._grid

    @property
    def reference(self) -> Any:
        """The value or level at which a curve is zero by definition, or None. It has no row."""
        return self._reference

    def summary(
        self,
        xname: Sequence[str] | None = None,
        title: str | None = None,
        alpha: float = 0.05,
        *,
        G: Any = None,
        top: int | None = 50,
        exponentiate: bool = False,
    ) -> Summary:
        """A table as in :meth:`hdsim.DebiasedLassoResults.summary`."""
        facts = [(name, shortened(value, 24)) for name, value in self._rows.facts]
        half = (len(facts) + 1) // 2
        heading = Heading(title or self._title, facts[:half], facts[half:], self._notes())
        content = summary_content(self._table, heading, Shown(xname, alpha, G, top, exponentiate))
        return Summary(content.tables, content.notes)

    def _notes(self) -> list[str]:
        known = self._reference is not None
        return [f"The curve is zero at {self.at.name} = {self._reference}, its reference."] * known

    def _imputations(self) -> Imputations | None:
        rows = self._rows
        return rows.estimator.of(rows.weights) if isinstance(rows.estimator, Pooled) else None

    def save(self, fname: File) -> None:
        """Write the estimates, their covariance and their draws, without the fit behind them."""
        rows, table = self._rows, self._table
        factor = rows.factor_of_rows(np.arange(len(table.labels)))
        record = StoredContrast(
            kind=next(each.__name__ for each in type(self).__mro__ if each in _KINDS.values()),
            names=table.labels.tolist(),
            estimates=table.estimates,
            factor=narrowed(factor),
            imputations=self._imputations(),
            slopes=table.slopes,
            spreads=table.spreads,
            labelled=table.labelled,
            nobs=table.nobs,
            ratio=table.ratio,
            nested=table.nested,
            penalized=rows.penalized,
            t_degrees=rows.t_degrees,
            facts=rows.facts,
            grid=self._grid,
            reference=self._reference,
        )
        save_contrast(fname, record)

    @classmethod
    def load(cls, fname: File) -> Contrast:
        """Read what :meth:`save` wrote. No code from the file is run."""
        return tabulated_contrast(load_contrast(fname))

    def __repr__(self) -> str:
        shown = ["coef", "std_err", "pvalue", "sim_lower", "sim_upper", "pvalue_fwer"]
        table = self.summary_frame()[shown]
        text = table.to_string(float_format="{:.4g}".format, max_rows=_ROWS_SHOWN)
        return "\n".join([text, *self._notes()])

    def _repr_html_(self) -> str:
        return self.summary_frame().to_html(float_format="{:.4g}".format, max_rows=_ROWS_SHOWN)


# The kinds of contrast that a file can name.
_KINDS: dict[str, type[Contrast]] = {"Contrast": Contrast}


class MarginalEffects(Contrast):
    """A contrast of average marginal effects, with statsmodels' names for them."""

    _title, _noun = "Marginal Effects", "marginal effect"

    @property
    def margeff(self) -> np.ndarray:
        """``params``, as an array."""
        return np.asarray(self.params)

    @property
    def margeff_se(self) -> np.ndarray:
        """``bse``, as an array."""
        return np.asarray(self.bse)

    @property
    def margeff_cov(self) -> np.ndarray:
        """``cov_params()``, as an array."""
        return np.asarray(self.cov_params())


class Scan(Contrast):
    """Each column's coefficient beside the unpenalized ones alone, as ``model.scan()`` gives it."""

    _title, _noun = "Scan of Single Columns", "column"

    def _notes(self) -> list[str]:
        notes = [
            "Each row is its own regression, so a column that only correlates with a cause is "
            "found too. To tell them apart, call fit().credible_sets()."
        ]
        if (stretches := self._table.estimates.stretches) is None:
            return notes
        unbounded = self._table.labels[np.isinf(stretches[:, :, 0]).any(axis=1)]
        separation = (
            f"The data set no limit on one side of {listed(unbounded, 3)}, whose coef and std err "
            "are therefore arbitrary. Report the other limit."
        )
        return ["No z is beyond the score test's.", *[separation] * bool(len(unbounded)), *notes]

    def plot_manhattan(
        self,
        ax: Axes | None = None,
        *,
        positions: Any = None,
        groups: Any = None,
        alpha: float = 0.05,
        top: int = 5,
    ) -> Figure:
        """Draw each column's p-value along the columns, with the step-down's findings in colour.

        Parameters
        ----------
        ax : Axes, optional
        positions, groups : Series, dict or array, optional
            Where each column lies, and in which group, such as a base pair and a chromosome. By
            default the columns are in their own order.
        alpha : float
            The family-wise error rate. The line is the max test's limit, and later steps of the
            step-down may find columns just below it.
        top : int
            How many of the findings to name at most.
        """
        return manhattan_plot(self._table, ax, positions, groups, alpha, top)

    def plot_volcano(
        self,
        ax: Axes | None = None,
        *,
        alpha: float = 0.05,
        top: int = 5,
        standardize: bool = False,
    ) -> Figure:
        """Draw each column's p-value against its coefficient.

        With ``standardize``, that is per standard deviation of the column. The other arguments are
        those of :meth:`plot_manhattan`.
        """
        return volcano_plot(self._table, ax, alpha, top, standardize)


class JointFamily(Contrast):
    """A contrast whose rows come from several fits."""

    _title = "Joint Family"


class PooledFits(Contrast):
    """The fits on several imputed data sets, as :func:`hdsim.pool` joins them."""

    _title, _noun = "Pooled Imputations", "estimate"

    @property
    def missing_information(self) -> pd.Series:
        """For each row, the share of its variance that the missing values cause."""
        imputations = self._imputations()
        assert imputations is not None
        return pd.Series(imputations.shares(self._table.estimates.errors), self._table.labels)

    @property
    def degrees_of_freedom(self) -> pd.Series:
        """Those of each row's t distribution, by Barnard and Rubin's (1999) rule."""
        return pd.Series(self._table.estimates.degrees, self._table.labels, copy=True)

    def _notes(self) -> list[str]:
        shares, degrees = self.missing_information, self.degrees_of_freedom
        note = (
            f"The share of missing information is {shares.median():.0%} in a typical row, and "
            f"{shares.max():.0%} at most, for {shares.idxmax()}. Each row has its own degrees of "
            f"freedom, of which the fewest are {degrees.min():.3g}."
        )
        return [note, *super()._notes()]


def pooling_of(fit: Restrictions) -> tuple[Scale, str]:
    """The scale on which several like this one are pooled, and the kind of contrast they make."""
    return fit._pooling


def tabulated_contrast(record: StoredContrast) -> Contrast:
    """A contrast that has no fit behind it."""
    count, kind = len(record.names), _KINDS[record.kind]
    table = replace(
        EstimateTable.of(record.estimates, record.names, record.nobs),
        labelled=record.labelled,
        noun=kind._noun,
        ratio=record.ratio,
        nested=record.nested,
        slopes=np.arange(count) if record.slopes is None else record.slopes,
        spreads=record.spreads,
    )
    rows = Combiner(
        table=table,
        estimator=Tabulated(record.estimates, np.asarray(record.factor))
        if record.imputations is None
        else Pooled(record.estimates, record.imputations, record.factor),
        weights=identity(count),
        constants=np.zeros(count),
        penalized=record.penalized,
        t_degrees=record.t_degrees,
        facts=record.facts,
    )
    return kind(rows, record.grid, record.reference)
