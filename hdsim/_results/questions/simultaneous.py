"""Simultaneous intervals, the max test and the step-down, on a table of named estimates."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from ..._core.inference.simultaneous import (
    Hypotheses,
    Side,
    extreme_value_critical,
    extreme_value_pvalue,
)
from ..._messages import level, one_of, warn
from ..estimates.table import EstimateTable
from .answers import MaxTestResult, StepdownResult

# With fewer coefficients than this, the limit (15) is a poor guide to their maximum.
_EXTREME_VALUE_SIZE = 50


def simultaneous_limits(
    table: EstimateTable,
    G: Any,
    alpha: float,
    studentize: bool,
    alternative: str,
    distribution: str,
) -> Any:
    """See :meth:`hdsim.DebiasedLassoResults.simultaneous_conf_int`."""
    members = table.members(G)
    hypotheses = table.hypotheses(members, studentize, alternative)
    if _is_extreme_value(distribution, hypotheses):
        hypotheses = hypotheses.pointwise()
        critical = extreme_value_critical(len(members), level(alpha))
    else:
        critical = hypotheses.critical_value(hypotheses.maxima(), table.resolvable(alpha))
    return table.intervals(hypotheses.limits(critical), members)


def max_test(
    table: EstimateTable,
    G: Any,
    value: Any = 0,
    alpha: float = 0.05,
    studentize: bool = True,
    alternative: str = "two-sided",
    distribution: str = "bootstrap",
) -> MaxTestResult:
    """See :meth:`hdsim.DebiasedLassoResults.t_test_max`."""
    members = table.members(G)
    hypotheses = table.hypotheses(members, studentize, alternative)
    null = table.null_values(value, members)
    limiting = _is_extreme_value(distribution, hypotheses)
    statistics = (hypotheses.pointwise() if limiting else hypotheses).statistics(null)
    best = int(np.lexsort((members, -statistics))[0])
    statistic = float(statistics[best])
    if limiting:
        critical = extreme_value_critical(len(members), level(alpha))
        pvalue = extreme_value_pvalue(len(members), statistic)
    else:
        maxima = hypotheses.maxima()
        critical = hypotheses.critical_value(maxima, table.resolvable(alpha))
        pvalue = hypotheses.pvalue(maxima, statistic)
    return MaxTestResult(
        statistic,
        pvalue,
        critical,
        statistic > critical,
        str(table.labels[members[best]]),
        float(alpha),
        alternative,
        bool(studentize),
        len(members),
    )


def step_down(
    table: EstimateTable, G: Any, value: Any, alpha: float, studentize: bool, alternative: str
) -> StepdownResult:
    """See :meth:`hdsim.DebiasedLassoResults.stepdown`."""
    members = table.members(G)
    alpha = table.resolvable(alpha)
    hypotheses = table.hypotheses(members, studentize, alternative)
    null = table.null_values(value, members)
    statistics = hypotheses.statistics(null)
    adjusted = hypotheses.adjusted_pvalues(statistics)
    raw = hypotheses.raw_pvalues(null)
    columns = {
        "coef": table.estimates.values[members],
        "statistic": statistics,
        "pvalue": raw,
        "pvalue_fwer": np.maximum(adjusted, raw),  # they can differ by a rounding
        "reject": adjusted <= alpha,
    }
    frame = pd.DataFrame(columns, index=table.labels[members])
    rejected = frame.index[frame["reject"]].tolist()
    pvalues = table.series(frame["pvalue_fwer"].to_numpy(), members)
    return StepdownResult(rejected, pvalues, alpha, alternative, bool(studentize), frame)


def _is_extreme_value(distribution: str, hypotheses: Hypotheses) -> bool:
    if one_of(distribution, "distribution", ["bootstrap", "extreme-value"]) == "bootstrap":
        return False
    size = len(hypotheses.members)
    if hypotheses.side is not Side.BOTH or hypotheses.raw_unit is not None:
        raise ValueError(
            "distribution='extreme-value' is for two-sided, studentized statistics only. Leave "
            "alternative and studentize at their defaults, or use distribution='bootstrap'."
        )
    if size < 2:
        raise ValueError(
            "distribution='extreme-value' is a limit for many coefficients, and G has one. Use "
            "distribution='bootstrap'."
        )
    if size < _EXTREME_VALUE_SIZE:
        warn(
            f"G has only {size} coefficients, too few for the extreme-value approximation. Use "
            "distribution='bootstrap'."
        )
    return True
