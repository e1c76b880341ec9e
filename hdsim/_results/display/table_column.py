"""One column of a regression table, in the plug-in protocol of maketables."""

from __future__ import annotations

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..._data.records import Inferred
from ..._messages import flag
from ..estimates.combiner import Combiner
from ..estimates.table import strongest
from .summary import Shown
from .tables import latex_text

# A group in a name, such as [sex=f], which maketables would take for the level of a factor.
_GROUP = re.compile(r"\[(?!T\.)([^\[\]=]+=[^\[\]]*)\]")


@dataclass(frozen=True)
class About:
    """What a table says of the fit whose own estimates it shows."""

    inferred: Inferred
    statistics: dict[str, Any]  # rows of the table
    effects: list[str]  # the absorbed factors


@dataclass(frozen=True)
class TableColumn:
    """What ``table_column()`` returns, for ``maketables.ETable``."""

    _coefficients: pd.DataFrame
    _outcome: str
    _effects: list[str]
    _statistics: dict[str, Any]
    _clusters: str | None

    @property
    def __maketables_coef_table__(self) -> pd.DataFrame:
        return self._coefficients.copy()

    @property
    def __maketables_depvar__(self) -> str:
        return self._outcome

    @property
    def __maketables_fixef_string__(self) -> str | None:
        return "+".join(self._effects) or None

    @property
    def __maketables_vcov_info__(self) -> dict[str, Any]:
        return {"vcov_type": self._statistics["se_type"], "clustervar": self._clusters}

    @property
    def __maketables_default_stat_keys__(self) -> list[str]:
        # A key is its own label, since maketables takes labels from the first column alone.
        shown = ["N", "Events", "Columns", "Strata", "Groups", "Group Var"]
        shown += ["se_type", "Clusters", "Adjusted p-values"]
        return [key for key in shown if self._statistics.get(key) is not None]

    def __maketables_stat__(self, key: str) -> Any:
        return self._statistics.get(key)


def _latex_name(name: str) -> str:
    """Brackets inside a name stay, so that maketables can tell a factor's levels."""
    return latex_text(name[:1]) + latex_text(name[1:]).replace("{[}", "[").replace("{]}", "]")


def table_column(
    combiner: Combiner,
    about: About | None,
    shown: Shown,
    adjusted: bool,
    standardize: bool,
    latex: bool,
) -> TableColumn:
    """See :meth:`hdsim.DebiasedLassoResults.table_column`."""
    table = combiner.table.standardized(standardize)
    facts = dict(combiner.facts)
    members = table.members(shown.G)
    text = _latex_name if flag(latex, "latex") else str
    exponentiate = shown.exponentiate
    frame = strongest(table.frame(members, 0.05, exponentiate), shown.top)
    wider = table.frame(members, 0.1, exponentiate).loc[frame.index]
    kind = "sim" if flag(adjusted, "adjusted") else "ci"
    columns = {
        "b": frame["coef"],
        "se": frame["std_err"] * (frame["coef"] if exponentiate else 1.0),
        "t": frame["statistic"],
        "p": frame["pvalue_fwer" if adjusted else "pvalue"],
        "ci95l": frame[f"{kind}_lower"],
        "ci95u": frame[f"{kind}_upper"],
        "ci90l": wider[f"{kind}_lower"],
        "ci90u": wider[f"{kind}_upper"],
    }
    statistics = {
        "N": round(table.nobs),
        "se_type": facts["Covariance Type:"],
        "Adjusted p-values": f"over {len(members):,}" if adjusted else None,
    }
    effects, clusters = list[str](), None
    if about is not None:
        effects, grouping = list(map(text, about.effects)), about.inferred.grouping
        statistics |= {k: text(v) if isinstance(v, str) else v for k, v in about.statistics.items()}
        if grouping is not None and grouping.cov_type == "cluster":
            clusters = text("+".join(labels.name for labels in grouping.groups))
            counts = ", ".join(
                f"{count:,}" for count in np.ravel(about.inferred.report.cov_kwds["n_groups"])
            )
            statistics |= {"se_type": f"by: {clusters}", "Clusters": counts, "n_clusters": counts}
    coefficients = pd.DataFrame(columns).set_axis(
        pd.Index((text(_GROUP.sub(r" (\1)", name)) for name in frame.index), name="Coefficient")
    )
    return TableColumn(
        coefficients, text(facts.get("Dep. Variable:", "")), effects, statistics, clusters
    )
