"""The argument ``cov_struct``: a working correlation within the clusters."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from statsmodels.genmod import cov_struct

from ..._data.records import Specification
from ..._data.repeated import EXCHANGEABLE
from ..._messages import one_of


def is_exchangeable(given: Any) -> bool:
    """Read the argument, which is a name, one of statsmodels' structures, or None."""
    if given is None:
        return False
    name = type(given).__name__ if isinstance(given, cov_struct.CovStruct) else given
    name = name.lower() if isinstance(name, str) else name
    return one_of(name, "cov_struct", ["independence", EXCHANGEABLE]) == EXCHANGEABLE


def working_keywords(spec: Specification, cov_type: Any, keywords: Any) -> Any:
    """Check that a model can have a working correlation, and give ``cov_kwds`` GEE's default."""
    if spec.objective.link is None:
        raise ValueError(
            "cov_struct='exchangeable' needs a family, and this model has a loss. Leave it out: "
            "cov_type='cluster' alone allows for any dependence within the clusters."
        )
    if spec.dataset.groups is not None or spec.dataset.absorbed:
        other = "a random intercept" if spec.dataset.groups else "absorbed fixed effects"
        raise ValueError(
            f"cov_struct='exchangeable' cannot go with {other}. Leave out one of them. Effects "
            "such as those of the visits can be unpenalized columns."
        )
    if str(cov_type).lower() != "cluster":
        raise ValueError(
            "cov_struct='exchangeable' is a correlation within clusters. Name them, as in "
            "fit(cov_type='cluster', cov_kwds={'groups': 'subject'}, cov_struct='exchangeable')."
        )
    return {"use_correction": False, **keywords} if isinstance(keywords, Mapping) else keywords
