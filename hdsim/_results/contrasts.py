"""Linear combinations of coefficients, with all questions about them."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from .._core.inference.estimates import Estimates
from .._data.selection import ColumnIndex
from .._data.tables import check_unique
from .combinations import Combinations
from .estimate_table import EstimateTable
from .inference import Inference

_ROWS_SHOWN = 20


class Contrast(Inference):
    """Linear combinations of coefficients, with the pointwise and simultaneous members of results.

    Get one from :meth:`~hdsim.DebiasedLassoResults.contrast`. ``G`` then chooses among its rows.
    """

    def __init__(self, estimates: Estimates, made: Combinations, of: EstimateTable) -> None:
        names = made.names or [f"c{k}" for k in range(len(estimates.values))]
        check_unique(names, "R")
        self._grid, everything = made.grid, np.arange(len(names))
        self._rows = replace(
            of,
            estimates=estimates,
            labels=pd.Index(names),
            labelled=of.labelled or made.names is not None,
            noun="contrast",
            index=ColumnIndex(names),
            rows=everything,
            slopes=everything,
        )

    @property
    def _table(self) -> EstimateTable:
        return self._rows

    def __repr__(self) -> str:
        shown = ["coef", "std_err", "pvalue", "sim_lower", "sim_upper", "pvalue_fwer"]
        table = self.summary_frame()[shown]
        return table.to_string(float_format="{:.4g}".format, max_rows=_ROWS_SHOWN)

    def _repr_html_(self) -> str:
        return self.summary_frame().to_html(float_format="{:.4g}".format, max_rows=_ROWS_SHOWN)


def grid_of(contrast: Contrast) -> pd.Index:
    """Where a curve was evaluated, or else the names of the rows."""
    return contrast._rows.labels if contrast._grid is None else contrast._grid
