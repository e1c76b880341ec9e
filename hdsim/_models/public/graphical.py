"""Networks of partial correlations."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NoReturn

import numpy as np
import pandas as pd
from statsmodels.base.model import Model

from ..._core.errors import Topic
from ..._data.nodes import read_nodes
from ..._data.objective import objective_of
from ..._data.records import Specification
from ..._messages import is_number, one_of, warn
from ..._results.by_model.network import NetworkResults
from ..._results.estimates.pairs import NamedPairs
from ..._results.interface.model import SpecifiedModel
from ..arguments.choices import drops_missing
from ..arguments.keywords import with_named_keywords
from ..arguments.options import always_robust, checked_options
from ..fitting.network import fitted_network
from .regression import check_has_data, fit_defaults


class DebiasedGraphicalModel(SpecifiedModel):
    """The partial correlation of every pair of nodes, given all the others.

    The nodes may outnumber the rows, as long as most have few neighbours. For normal rows, a
    partial correlation of zero means that the two nodes are independent given the others.

    Parameters
    ----------
    data : DataFrame or array
        One row for each observation, and one column for each of at most 5,000 nodes. An array's
        are named x1, x2, and so on.
    controls : str, list, DataFrame, Series or array, optional
        What is regressed out of every node first, beside its mean: the names of columns of
        ``data``, which are then no nodes, or values with one row for each observation. Text and
        categories become dummies.
    missing : {"none", "drop", "raise"}
        ``"drop"`` leaves out the rows that hold a missing value. Otherwise those are an error.

    Examples
    --------
    >>> import numpy as np, pandas as pd
    >>> from hdsim import DebiasedGraphicalModel
    >>> rng = np.random.default_rng(0)
    >>> data = pd.DataFrame(rng.standard_normal((150, 40))).add_prefix("g")
    >>> data["g1"] += data["g0"]
    >>> data["g2"] += data["g1"]
    >>> DebiasedGraphicalModel(data).fit().stepdown().rejected
    ['g0 -- g1', 'g1 -- g2']

    References
    ----------
    Janková, J. and van de Geer, S. (2018). Inference in high-dimensional graphical models.
    arXiv:1801.08512.
    """

    _kind = "DebiasedGraphicalModel"
    _results_class = NetworkResults

    @with_named_keywords
    def __init__(self, data: Any, controls: Any = None, *, missing: str = "none") -> None:
        dataset, q = read_nodes(data, controls, drops_missing(missing))
        linear = objective_of(None, None)
        self._set_up(
            Specification(
                kind=self._kind, dataset=dataset, objective=linear, unpenalized=np.arange(q)
            )
        )

    def _set_up(self, spec: Specification) -> None:
        """As in statsmodels' multivariate models, ``endog`` is the nodes and ``exog`` the rest."""
        self._spec, dataset, q = spec, spec.dataset, len(spec.unpenalized)
        frame = pd.DataFrame(dataset.exog, dataset.rows.labels, dataset.names, copy=False)
        Model.__init__(self, frame.iloc[:, q:], frame.iloc[:, :q], hasconst=False)
        self.k_constant = 1
        if not len(frame):
            self.endog = self.exog = None

    @with_named_keywords
    def fit(
        self,
        *,
        penalty: str | float = "auto",
        cov_type: str = "HC1",
        cov_kwds: Mapping[str, Any] | None = None,
        n_boot: int = 1999,
        rng: Any = 0,
        n_jobs: int = -1,
        progress: bool | str = "auto",
    ) -> NetworkResults:
        """Estimate every pair's partial correlation, and draw their joint errors.

        Other keywords are those of :meth:`DebiasedLassoModel.fit`. Errors are always robust, so
        ``"nonrobust"`` means ``"HC1"``.

        Parameters
        ----------
        penalty : "auto" or float
            That of the nodewise lassos, as a multiple of each node's residual variance.
            Zero inverts the sample covariance, which needs more rows than nodes but no sparsity.
            ``"auto"`` does so from 20 rows for each node, or from two if the network seems dense.
        """
        given = {name: value for name, value in locals().items() if name != "self"}
        check_has_data(self._spec)
        if not (is_number(penalty) and 0 <= float(penalty) < 1):
            one_of(penalty, "penalty", ["auto"], also="a number from 0 to below 1")
        given["cov_type"] = always_robust(cov_type)
        options = checked_options(given, fit_defaults())
        with options.runner.stage("Checking the nodes"):
            fitted = fitted_network(
                self._spec, options, None if penalty == "auto" else float(penalty)
            )
        for note in fitted.report.texts(Topic.DATA, Topic.FIT):
            warn(note)
        return NetworkResults(self, NamedPairs(self._spec, fitted, options.runner))

    @classmethod
    def from_formula(cls, *args: Any, **kwargs: Any) -> NoReturn:
        """Not available for this model, which has no outcome."""
        raise NotImplementedError(
            "A network has no outcome, and so no from_formula. Pass a frame of its nodes, as in "
            "DebiasedGraphicalModel(data[nodes], controls=data[['age', 'sex']])."
        )

    def predict(self, *args: Any, **kwargs: Any) -> NoReturn:
        """Not available for this model, which has no outcome."""
        raise NotImplementedError(
            "A network has no outcome, and so no predict. Fit a DebiasedLassoModel for that node."
        )
