"""Errors for keywords that a model does not take, which say what to write."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Collection
from functools import wraps
from typing import Any, TypeVar, cast

from ..._messages import listed, nearest

_Function = TypeVar("_Function", bound=Callable[..., Any])

_WEIGHTS = (
    "Give the model var_weights for inverse variances (the weights of WLS), freq_weights for "
    "counts of repeated rows, or sampling_weights for a survey."
)
_CLUSTERS = "For clusters, write fit(cov_type='cluster', cov_kwds={'groups': ...})."
_SLOPES = (
    "There are no random slopes, but only a linear model's random intercept. Beside it, "
    "fit(cov_type='cluster', ...) keeps the errors valid where slopes vary between the groups."
)
# What other packages call things.
_HABITS = {
    **dict.fromkeys(["weights", "weight", "sample_weight", "sample_weights", "w"], _WEIGHTS),
    **dict.fromkeys(["groups", "cluster", "clusters", "vcov"], _CLUSTERS),
    **dict.fromkeys(["re_formula", "exog_re", "vc_formula", "exog_vc"], _SLOPES),
    "status": "Censored times are fitted by DebiasedPHReg.",
    "strata": "Strata are for DebiasedPHReg. DebiasedConditionalLogit takes its sets as groups=.",
    "absorb": "This model cannot absorb fixed effects. Give them as unpenalized columns.",
    "q": "A quantile is fitted by DebiasedQuantReg, with fit(q=...).",
    "alpha": "The lasso's penalty is fit(penalty=...). A significance level goes to each question.",
    "maxlags": "Write fit(cov_type='HAC', cov_kwds={'maxlags': ...}).",
    "random_state": "The seed is fit(rng=...).",
    "seed": "The seed is fit(rng=...).",
    "fit_intercept": "A formula has an intercept, and arrays have one if a column is constant.",
}


def unknown_keyword(name: str, function: str, known: Collection[str]) -> TypeError:
    """The error for one keyword."""
    hint = f" {_HABITS[name]}" if name in _HABITS else nearest(name, known)
    return TypeError(
        f"{name!r} is not a keyword of {function}().{hint or f' It takes {listed(known, 20)}.'}"
    )


def with_named_keywords(function: _Function) -> _Function:
    """Refuse an unknown keyword with a remedy, where Python would give none."""
    known = list(inspect.signature(function).parameters)[1:]

    @wraps(function)
    def checked(*arguments: Any, **keywords: Any) -> Any:
        for name in (name for name in keywords if name not in known):
            owner = arguments[0] if isinstance(arguments[0], type) else type(arguments[0])
            raise unknown_keyword(
                name, f"{owner.__name__}.{function.__name__}".removesuffix(".__init__"), known
            )
        return function(*arguments, **keywords)

    return cast("_Function", checked)
