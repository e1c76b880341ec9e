"""The paper's designs and errors, with GLM outcomes and dependence beside them."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import cache
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from .._core.arrays import Matrix, Vector
from .._data.new_rows import offset_of
from .._data.objective import objective_of
from .._data.rows import Rows
from .._data.selection import ColumnIndex
from .._data.tables import as_matrix, plain_name
from .._messages import is_number, one_of, whole_number
from .._models.public.multinomial import DebiasedMNLogit
from .._models.public.quantile import DebiasedQuantReg
from ._models import OutcomeModel

_CORRELATIONS = {"toeplitz": 0.9, "exchangeable": 0.8, "block": 0.9}
_ERRORS: dict[str, Callable[[np.random.Generator, int], Vector]] = {
    "normal": lambda rng, n: rng.standard_normal(n),
    "t": lambda rng, n: rng.standard_t(4, n) / np.sqrt(2),
    "gamma": lambda rng, n: (rng.gamma(4, size=n) - 4) / 2,
}


def _share(value: Any, name: str, lowest: float = 0.0) -> float:
    if not is_number(value) or not lowest <= value < 1 or value <= -1:
        raise ValueError(f"{name} must lie between {lowest:g} and 1, not {value!r}.")
    return float(value)


def _noise_generator(rng: Any) -> np.random.Generator:
    """A stream unrelated to make_design's for the same seed, or the noise would be a column."""
    if isinstance(rng, int | np.integer):
        return np.random.default_rng([int(rng), 1])
    return np.random.default_rng(rng)


def _autoregressive(shocks: Matrix, correlation: float) -> Matrix:
    """A stationary AR(1) process along the first axis, of the shocks' own variance."""
    out = shocks.copy()
    for t in range(1, len(out)) if correlation else ():
        out[t] = correlation * out[t - 1] + np.sqrt(1 - correlation**2) * shocks[t]
    return out


def make_design(
    n: int,
    p: int,
    kind: str = "toeplitz",
    *,
    correlation: float | None = None,
    block_size: int = 5,
    rng: Any = None,
) -> Matrix:
    """Independent Gaussian rows with unit variances, as in the paper's section 5.

    Parameters
    ----------
    n, p : int
        Rows and columns. There is no constant column.
    kind : {"toeplitz", "exchangeable", "block"}
        Columns i and j have correlation ``correlation ** |i - j|``; or ``correlation``; or
        ``correlation`` within blocks of ``block_size`` and none between them.
    correlation : float, optional
        By default the paper's: 0.9, 0.8 and 0.9.
    rng : int or numpy.random.Generator, optional

    Examples
    --------
    >>> from hdsim.simulation import make_design
    >>> make_design(100, 500, "exchangeable", rng=0).shape
    (100, 500)
    """
    n = whole_number(n, "n", 1)
    p = whole_number(p, "p", 1)
    generator = np.random.default_rng(rng)
    default = _CORRELATIONS[one_of(kind, "kind", list(_CORRELATIONS))]
    rho = _share(
        default if correlation is None else correlation, "correlation", -(kind == "toeplitz")
    )
    own = generator.standard_normal((p, n))
    if kind == "toeplitz":
        return _autoregressive(own, rho).T
    blocks = np.arange(p) // (
        p if kind == "exchangeable" else whole_number(block_size, "block_size", 1)
    )
    shared = generator.standard_normal((blocks[-1] + 1, n))
    return (np.sqrt(1 - rho) * own + np.sqrt(rho) * shared[blocks]).T


def make_errors(
    n: int,
    kind: str | Callable[[np.random.Generator, int], Vector] = "normal",
    *,
    scale: Any = 1.0,
    groups: Any = None,
    group_share: float = 0.5,
    autocorrelation: float = 0.0,
    rng: Any = None,
) -> Vector:
    """Errors of mean zero and standard deviation ``scale``.

    Parameters
    ----------
    n : int
    kind : {"normal", "t", "gamma"} or callable
        ``"t"`` is the paper's t(4) / sqrt(2), and ``"gamma"`` its (Gamma(4, 1) - 4) / 2. A callable
        takes a Generator and a count, and returns that many draws.
    scale : float or array
        One value for each row gives heteroscedastic errors.
    groups : array, optional
        Cluster labels. Rows of a cluster share ``group_share`` of their variance.
    autocorrelation : float
        The AR(1) coefficient of the rest.
    rng : int or numpy.random.Generator, optional
    """
    n = whole_number(n, "n", 1)
    generator = _noise_generator(rng)
    draw = kind if callable(kind) else _ERRORS[one_of(kind, "errors", list(_ERRORS), "a function")]
    scales = np.asarray(scale, dtype=float)
    if scales.shape not in ((), (n,)) or not np.all(np.isfinite(scales) & (scales > 0)):
        raise ValueError(f"scale must be a positive number, or one for each of the {n} rows.")
    errors = _autoregressive(
        np.asarray(draw(generator, n), float), _share(autocorrelation, "autocorrelation", -1)
    )
    if groups is not None:
        codes, labels = pd.factorize(
            Rows.all_of(n, None).line_up(groups, "groups"), use_na_sentinel=False
        )
        share = _share(group_share, "group_share")
        errors = np.sqrt(1 - share) * errors + np.sqrt(share) * draw(generator, len(labels))[codes]
    return scales * errors


def coefficients(params: Any, p: int, names: list[str] | None) -> Matrix:
    """True coefficients, with a column for each predictor. Those that a dict lacks are zero."""
    if isinstance(params, pd.DataFrame) and not isinstance(params.index, pd.RangeIndex):
        params = {name: row.to_numpy() for name, row in params.iterrows()}
    if isinstance(params, dict | pd.Series) and not isinstance(
        getattr(params, "index", 0), pd.RangeIndex
    ):
        column_index = ColumnIndex(names or [f"x{j + 1}" for j in range(p)])
        out = np.zeros((p, max((np.size(value) for _, value in params.items()), default=1)))
        for name, value in params.items():
            out[column_index.select(plain_name(name) if names else name, "params")] = value
        return out
    out = np.asarray(params, dtype=float)
    if out.shape[:1] != (p,) or out.ndim > 2 or not np.isfinite(out).all():
        raise ValueError(
            f"params must hold one finite number for each of the {p:,} columns of exog."
        )
    return out.reshape(p, -1)


@cache
def _error_quantile(kind: Any, q: float, group_share: float, autocorrelation: float) -> float:
    """To about three digits, from many draws."""
    draw = kind if callable(kind) else _ERRORS[kind]
    rng = np.random.default_rng(0)
    lags = np.arange(30 if autocorrelation else 1)
    weights = np.sqrt((1 - group_share) * (1 - autocorrelation**2)) * autocorrelation**lags
    return float(
        np.quantile(sum(w * draw(rng, 10**6) for w in [*weights, np.sqrt(group_share)]), q)
    )


def make_outcome(
    exog: Any,
    params: Any,
    family: Any = None,
    *,
    errors: str | Callable[[np.random.Generator, int], Vector] = "normal",
    scale: Any = 1.0,
    groups: Any = None,
    group_share: float = 0.5,
    autocorrelation: float = 0.0,
    offset: Any = None,
    exposure: Any = None,
    model: type | None = None,
    model_options: Mapping[str, Any] | None = None,
    rng: Any = None,
) -> Any:
    """One outcome from a linear model, a GLM or another ``model``.

    ``params`` has a value for each column of ``exog``, or is a dict of the non-zero ones. A linear
    outcome adds :func:`make_errors`. A GLM's rows are made dependent through a Gaussian copula, so
    that ``params`` stay the true marginal coefficients; for Gamma and Tweedie, ``scale`` is the
    square root of the dispersion.

    ``model`` is one of these classes, each with its ``model_options`` and their defaults:

    - ``DebiasedPHReg``, ``{"censoring": 0.3}``: a frame of exponential ``time`` and ``status``.
    - ``DebiasedNegativeBinomial``, ``{"dispersion": 0.5}``.
    - ``DebiasedOrderedModel``, ``{"thresholds": (-1, 0, 1), "distr": "probit"}``: classes from 0.
    - ``DebiasedMNLogit``: classes from 0. Each column has a coefficient for each class but that.
    - ``DebiasedQuantReg``, ``{"q": 0.5}``: errors whose quantile ``q`` is zero.
    """
    matrix, names, index = as_matrix(exog)
    n = len(matrix)
    generator = _noise_generator(rng)
    objective = objective_of(family, None)
    other = None if model is None and not model_options else OutcomeModel.of(model, model_options)
    etas = matrix @ coefficients(params, matrix.shape[1], names)
    etas += offset_of({"offset": offset, "exposure": exposure}, Rows.all_of(n, index))[:, None]
    eta = etas[:, 0]
    if (other and family is not None) or (etas.shape[1] > 1 and model is not DebiasedMNLogit):
        raise ValueError(
            "Give family or model, and several params for a column only to DebiasedMNLogit."
        )
    if not np.isfinite(etas).all():
        raise ValueError(
            "exog, offset or exposure holds missing or infinite values. Remove those rows."
        )
    dependence = {"groups": groups, "group_share": group_share, "autocorrelation": autocorrelation}
    if objective.is_linear and (other is None or model is DebiasedQuantReg):
        noise = make_errors(n, errors, scale=scale, rng=generator, **dependence)
        if other is not None:
            shared = 0.0 if groups is None else group_share
            noise -= np.asarray(scale) * _error_quantile(errors, other.q, shared, autocorrelation)
        return eta + noise
    law = None if other else objective.distribution()
    if errors != "normal" or (
        np.any(np.asarray(scale) != 1) and not (law and law.dispersion is None)
    ):
        raise ValueError(
            "errors and scale do not apply here: the family fixes the outcome's distribution."
        )
    ranks = special.ndtr(make_errors(n, rng=generator, **dependence))
    if other is not None:
        return other.drawn(etas, ranks, generator)
    assert law is not None
    return law.quantiles(ranks, law.mean(eta), np.asarray(scale, dtype=float) ** 2, generator)
