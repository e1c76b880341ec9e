"""The results of a network."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy.spatial.distance import squareform

from ..._core.network.draws import Pairs, drawn
from ..._core.network.fisher import Fisher
from ..._data.nodes import repeated_rows
from ..._data.records import Report
from ..._messages import counted, flag, listed, one_of, seed_of
from ..._storage.archive import File
from ..._storage.files import save_results
from ..display.network_plot import network_plot
from ..display.summary import Heading, Shown, summary_content
from ..display.tables import Summary, shortened
from ..estimates.combiner import Combiner
from ..estimates.pairs import NamedPairs
from ..interface.model import SpecifiedModel, loaded_results, without_data
from ..interface.reported import Reported
from ..interface.results import DebiasedLassoResults

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Each error rate's column of the table, and its name.
_RATES = {"fwer": ("pvalue_fwer", "family-wise error"), "fdr": ("qvalue", "false discovery")}


class NetworkResults(Reported):
    """The results of :class:`hdsim.DebiasedGraphicalModel`, with one row for each pair of nodes.

    A row is named ``"a -- b"``. In ``G``, a node's name means all its pairs, and :meth:`between`
    gives those of two sets of nodes. Statistics are on the scale of Fisher's z, so intervals are
    not symmetric, and stay between -1 and 1.
    """

    def __init__(self, model: SpecifiedModel, fit: NamedPairs) -> None:
        self._fit, self.model = fit, model
        if not self._is_difference:
            self._pooling = Fisher(), "PooledFits"

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.model, replace(self._fit))  # a copy has no cached parts

    def __repr__(self) -> str:
        nodes = self._fit.fitted.nodes
        return f"<{type(self).__name__}: {len(nodes):,} nodes, {listed(nodes, 3)}; see summary()>"

    @property
    def _combiner(self) -> Combiner:
        return self._fit.combiner

    @property
    def _report(self) -> Report:
        return self._fit.fitted.report

    @property
    def _is_difference(self) -> bool:
        return len(self._fit.fitted.draws.pairs.networks) > 1

    @property
    def nodes(self) -> list[str]:
        """The names of the nodes that were fitted."""
        return list(self._fit.fitted.nodes)

    @property
    def dropped(self) -> dict[str, str]:
        """Each node or control that was left out of the fit as redundant, with the reason."""
        return dict(self._fit.fitted.dropped)

    def _square(self, values: np.ndarray) -> pd.DataFrame:
        return pd.DataFrame(squareform(values), self.nodes, self.nodes)

    @property
    def partial_correlations(self) -> pd.DataFrame:
        """``params`` as a symmetric frame. Its diagonal is one, or for a difference zero."""
        square = self._square(self._table.estimates.values)
        return square if self._is_difference else square + np.eye(len(square))

    def between(self, some: Any, others: Any = None) -> pd.Index:
        """The pairs that join one of ``some`` nodes to one of ``others``, for use as ``G``.

        Nodes are chosen by their names or positions, a mask or a compiled regular expression.
        Without ``others``, these are the pairs within ``some``.
        """
        index = self._fit.index
        first = index.places(some, "some")
        pairs = index.between(first, first if others is None else index.places(others, "others"))
        if not len(pairs):
            raise ValueError("between has only one node, and so no pair. Give it two or more.")
        return self._table.labels[pairs]

    def _found(self, alpha: float, control: str, G: Any) -> tuple[pd.DataFrame, np.ndarray]:
        """The table of the edges, and their positions among all pairs."""
        column = _RATES[one_of(control, "control", list(_RATES))][0]
        members = self._table.members(G)
        frame = self._table.frame(members, alpha)
        found = frame[column].to_numpy() <= alpha
        return frame[found], members[found]

    def edges(self, alpha: float = 0.05, control: str = "fwer", *, G: Any = None) -> pd.DataFrame:
        """The pairs that differ from zero, strongest first.

        Parameters
        ----------
        alpha : float
            The error rate.
        control : {"fwer", "fdr"}
            Whether that is the chance of even one false edge, by the step-down; or the expected
            share of false ones, by Benjamini and Hochberg's rule.
        G : optional
            The pairs to test, by default all.

        Returns
        -------
        DataFrame
            ``source`` and ``target`` name the two nodes, so that
            ``networkx.from_pandas_edgelist(edges, edge_attr=True)`` reads it. The other columns
            are those of :meth:`summary_frame`.
        """
        frame, pairs = self._found(alpha, control, G)
        ends = self._fit.fitted.draws.pairs.networks[0].ends[:, pairs]
        source, target = np.array(self.nodes, dtype=object)[ends]
        named = pd.DataFrame({"source": source, "target": target}, frame.index).join(frame)
        return named.iloc[np.argsort(-frame["statistic"].abs().to_numpy(), kind="stable")]

    def adjacency(
        self, alpha: float = 0.05, control: str = "fwer", *, G: Any = None
    ) -> pd.DataFrame:
        """The :meth:`edges` as a symmetric frame of True and False."""
        linked = np.zeros(len(self._table.labels), dtype=bool)
        linked[self._found(alpha, control, G)[1]] = True
        return self._square(linked)

    def plot(
        self,
        ax: Axes | None = None,
        *,
        alpha: float = 0.05,
        control: str = "fwer",
        G: Any = None,
        positions: Any = None,
        isolated: bool = False,
    ) -> Figure:
        """Draw the :meth:`edges`, each as wide as its estimate and in the colour of its sign.

        Parameters
        ----------
        ax : Axes, optional
        alpha, control, G
            As in :meth:`edges`.
        positions : dict or DataFrame, optional
            The x and y of each node, such as ``networkx.spring_layout`` gives. By default,
            linked nodes are put near each other.
        isolated : bool
            Whether to draw the nodes that have no edge.
        """
        linked = self.adjacency(alpha, control, G=G)
        count = counted(
            int(linked.to_numpy().sum()) // 2, "difference" if self._is_difference else "edge"
        )
        title = f"{count} at a {_RATES[control][1]} rate of {100 * alpha:g}%"
        meaning = "differences" if self._is_difference else "partial correlations"
        weights = self.partial_correlations.where(linked, 0.0)
        return network_plot(weights, ax, positions, isolated, title, meaning)

    def difference(self, other: NetworkResults, *, rng: Any = 0) -> NetworkResults:
        """This network's partial correlations less those of an independent group.

        Parameters
        ----------
        other : NetworkResults
            The fit of the same nodes on other rows, which share no subject with these.
        rng : int or numpy.random.Generator
            The seed of the draws.

        Returns
        -------
        NetworkResults
            Its ``t_test_max()`` tests that the networks are equal, and its ``edges()`` are the
            pairs that differ.
        """
        self._check_comparable(other)
        ours, theirs, runner = self._fit.fitted, other._fit.fitted, self._fit.runner
        places = other._fit.index.places(ours.nodes, "other")
        pairs = Pairs((ours.draws.pairs.networks[0], theirs.draws.pairs.networks[0].among(places)))
        if np.allclose(pairs.estimates[0], 0) or self._shares_rows(other):
            raise ValueError(
                "other was fitted on some or all of the same rows, but difference compares two "
                "independent groups. Fit each group's rows apart."
            )
        df = min(ours.df, theirs.df)
        with runner.stage("Draws"):
            draws = drawn(pairs, min(self.n_boot, other.n_boot), df, seed_of(rng), runner)
        report = replace(
            ours.report,
            nobs=self.nobs + other.nobs,
            t_degrees=min(ours.report.t_degrees, theirs.report.t_degrees),
        )
        groups = {"first": ours, "second": theirs}
        fitted = replace(
            ours,
            report=report,
            draws=draws,
            df=df,
            penalty=max(ours.penalty, theirs.penalty),
            facts=[(f"Rows, {k} group:", f"{x.report.nobs:.10g}") for k, x in groups.items()],
            notes=[
                "Each row is the first group's partial correlation less the second's. The groups "
                "are taken to be independent.",
                *(note for note in ours.notes if note in theirs.notes),
                *(
                    f"In the {k} group: {note}"
                    for k, x in groups.items()
                    for note in x.notes
                    if note not in ours.notes or note not in theirs.notes
                ),
            ],
        )
        spec = self._fit.spec.without_data()
        return type(self)(without_data(self.model), NamedPairs(spec, fitted, runner))

    def _shares_rows(self, other: NetworkResults) -> bool:
        both = [each.model.data.orig_endog[self.nodes].drop_duplicates() for each in (self, other)]
        return bool(repeated_rows(np.vstack(both)).any())

    def _check_comparable(self, other: Any) -> None:
        if not isinstance(other, NetworkResults):
            raise TypeError(
                f"difference takes the results of another DebiasedGraphicalModel, not a "
                f"{type(other).__name__}. Fit the other group first."
            )
        if self._is_difference or other._is_difference:
            raise ValueError(
                "difference compares two fits, and one of these is itself a difference."
            )
        for one, two, name in ((self, other, "other"), (other, self, "this fit")):
            if lacking := sorted(set(one.nodes) - set(two.nodes)):
                why = [f"{x} {two.dropped[x]} there" for x in lacking if x in two.dropped]
                raise ValueError(
                    f"difference needs the same nodes in both groups, since each pair is given all "
                    f"the others. But {name} lacks {listed(lacking)}"
                    f"{f' ({listed(why, 2)})' * bool(why)}. Fit both on the nodes that they share."
                )

    def summary(
        self,
        xname: Sequence[str] | None = None,
        title: str | None = None,
        alpha: float = 0.05,
        *,
        G: Any = None,
        top: int | None = 50,
    ) -> Summary:
        """A table of the strongest pairs, as in :meth:`hdsim.DebiasedLassoResults.summary`."""
        fitted = self._fit.fitted
        left = [
            ("No. Nodes:", str(len(fitted.nodes))),
            ("No. Pairs:", str(len(self._table.labels))),
            *fitted.facts,
        ]
        right = [(name, shortened(value, 24)) for name, value in self._combiner.facts]
        right.append(("Bootstrap draws:", str(self.n_boot)))
        usual = (
            "Differences of Partial Correlations" if self._is_difference else "Partial Correlations"
        )
        heading = Heading(title or usual, left, right, fitted.notes)
        content = summary_content(self._table, heading, Shown(xname, alpha, G, top, False))
        return Summary(content.tables, content.notes)

    def remove_data(self) -> None:
        """Let go of the rows. Every question still works, since the residuals stay."""
        self.model = without_data(self.model)
        self._fit = replace(self._fit, spec=self._fit.spec.without_data())

    def save(self, fname: File, remove_data: bool = False) -> None:
        """Write to a path or a binary file, as :meth:`hdsim.DebiasedLassoResults.save` does."""
        spec = self._fit.spec
        spec = spec.without_data() if flag(remove_data, "remove_data") else spec
        save_results(fname, spec, self._fit.fitted)

    @classmethod
    def load(cls, fname: File) -> Any:
        """Read what :meth:`save` wrote. So does :meth:`hdsim.DebiasedLassoResults.load`."""
        return loaded_results(fname, DebiasedLassoResults)
