"""Cases in which everything is drawn from the seed: columns, sizes, effects and noise."""

import numpy as np
import pandas as pd
import statsmodels.api as sm
from scipy import optimize

from hdsim.simulation import make_design

from . import columns
from .case import Case
from .hard_cases import hard_case

GROUPS = ("linear", "glm", "robust", "paper", "hard", "large", "many")
EFFECTS = ("scattered", "adjacent", "mixed", "decaying", "strong", "none", "opposite", "scattered")
_LINKS = sm.families.links
FAMILIES = {
    "logit": sm.families.Binomial(),
    "probit": sm.families.Binomial(_LINKS.Probit()),
    "poisson": sm.families.Poisson(),
    "negbin": sm.families.NegativeBinomial(alpha=0.5),
    "gamma": sm.families.Gamma(_LINKS.Log()),
}
BINARY = ("logit", "probit")
_GLMS = ("logit", "poisson", "logit", "gamma", "probit", "negbin", "logit", "poisson", "logit")
_MANY = ("logit", "poisson", "logit", "probit", "negbin", "logit", "gamma")
_COVARIANCES = ("HC1", "cluster", "HAC", "cluster", "HC0", "cluster", "HAC")
_ROBUST_FAMILIES = ("gaussian", "gaussian", "poisson", "gaussian", "gaussian", "logit")
_LONG = ("cells", "attrition", "Caravan", "card")  # the data sets with enough rows and products
PAPER = [(k, p, s) for s in (3, 15) for k in ("toeplitz", "exchangeable") for p in (120, 500)]


def _log_uniform(rng, low, high):
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def _large_design(rng):
    """From 400 to 1,200 rows, and from 0.5 to 1.5 rows per column. Half of the designs are real."""
    n, is_real = int(_log_uniform(rng, 400, 1200)), rng.random() < 0.5
    p = int(n / _log_uniform(rng, 0.5, 1.5))
    source = str(rng.choice(_LONG if is_real else columns.SIMULATED))
    return source, (columns.real if is_real else columns.simulated)(source, n, p, rng)


def _design(rng, fewest_rows, most_columns, most_rows_per_column=8):
    """Two designs in three are real. There are at least 0.2 rows per column."""
    is_real = rng.random() < 2 / 3
    source = str(rng.choice(list(columns.REAL) if is_real else columns.SIMULATED))
    n = int(_log_uniform(rng, fewest_rows, 300))
    n = min(n, columns.real_rows(source)) if is_real else n
    p = int(np.clip(n / _log_uniform(rng, 0.2, most_rows_per_column), 20, most_columns))
    return source, (columns.real if is_real else columns.simulated)(source, n, p, rng)


def drawn_effects(kind, X, rng):
    """Effects for unit noise. Their sizes follow 1 / sqrt(n), so that none is beyond doubt."""
    (n, p), slopes = X.shape, np.zeros(X.shape[1])
    most = max(min(n // 8, p // 3, 12), 3)
    count = int(rng.integers(3, most + 1))
    signs, run = rng.choice([-1, 1], p), rng.integers(p - count + 1) + np.arange(count)
    anywhere = rng.permutation(p)
    if kind == "scattered":
        count = min(count, 6)
        slopes[anywhere[:count]] = rng.uniform(0.3, 1.5, count) * signs[:count]
    elif kind in ("adjacent", "mixed"):
        slopes[run] = rng.uniform(0, 2, count) * (signs[:count] if kind == "mixed" else 1)
    elif kind == "decaying":
        slopes[anywhere[:20]] = (1.5 / np.arange(1, p + 1) * signs)[:20]
    elif kind == "strong":
        slopes[anywhere[:most]] = rng.uniform(2, 4, most) * signs[:most]
    elif kind == "many":
        count = int(rng.integers(8, 16))
        slopes[anywhere[:count]] = rng.uniform(0.9, 2.1, count) * signs[:count]
    elif kind == "opposite":  # two nearest neighbours whose correlation is closest to 0.9
        correlations = np.corrcoef(X.T) - np.eye(p)
        partners = np.abs(correlations).argmax(axis=1)
        closest = correlations[np.arange(p), partners]
        j = np.abs(np.abs(closest) - 0.9).argmin()
        size = 1.5 * np.sqrt(0.1 / max(1 - abs(closest[j]), 0.02))
        slopes[[j, partners[j]]] = size, -size * np.sign(closest[j])
    return slopes * 10 / np.sqrt(n)


def named_effects(number, X, rng, spread=np.inf, many=False):
    """With a linear predictor within this ``spread``, and no outlier beyond four times it."""
    kind = "many" if many else EFFECTS[number % len(EFFECTS)]
    slopes = drawn_effects(kind, X.to_numpy(), rng)
    eta = X @ slopes + 1e-12
    return kind, pd.Series(
        slopes * min(1, spread / (eta.std() + 1e-12), 4 * spread / eta.abs().max()), X.columns
    )


def _with_family(case, name, rng, strength=1.0):
    """Put the effects on the scale of a link, within what its outcomes can plausibly be."""
    case.labels["family"] = name
    if name == "gaussian":
        return case
    case.family, eta = FAMILIES[name], case.X @ case.slopes
    tiny = 1e-12
    if name in BINARY:
        spread = strength * rng.uniform(1.2, 2.6) / (1.7 if name == "probit" else 1)
        case.slopes *= min(1.5, spread / (eta.std() + tiny))
        eta, share = case.X @ case.slopes, rng.uniform(0.2, 0.5)
        case.intercept = optimize.brentq(
            lambda a: case.family.link.inverse(a + eta).mean() - share, -20, 20
        )
    else:
        case.slopes *= min(0.6, strength / (eta.std() + tiny), 4 / (np.abs(eta).max() + tiny))
        case.intercept = rng.uniform(0, 1.5)
        case.noise.update({"scale": 0.7} if name == "gamma" else {})
    return case


def _dependent(X, cov_type, is_real, rng):
    """Columns, noise and options for a covariance type. Real columns keep their values."""
    (n, _), options = X.shape, {"cov_type": cov_type}
    standard = (X - X.mean(axis=0)) / (X.std(axis=0) + 1e-300)
    leading = np.linalg.svd(standard, full_matrices=False)[0][:, 0]
    if cov_type in ("HC0", "HC1"):
        driver = leading * np.sqrt(n) if rng.random() < 0.5 else rng.permutation(standard.T)[0]
        sizes = 0.5 + np.minimum(np.abs(driver), 3)
        return X, {"scale": sizes / np.sqrt(np.mean(sizes**2))}, options, cov_type
    if is_real:  # neighbouring rows are alike
        X = X[np.argsort(leading * np.sign(leading[0]) + 0.5 * rng.standard_normal(n) / n**0.5)]
    if cov_type == "cluster":
        count = int(_log_uniform(rng, 15, max(min(n // 3, 80), 16)))
        shares = rng.dirichlet(np.full(count, 3.0))
        groups = np.sort(np.r_[np.arange(count), rng.choice(count, n - count, p=shares)])
        if not is_real:
            X = X + rng.uniform(0.3, 1.2) * X[rng.permutation(n)[:count]][groups]
        noise = {"groups": groups, "group_share": rng.uniform(0.2, 0.6)}
        return X, noise, {**options, "cov_kwds": {"groups": groups}}, f"{count} clusters"
    rho, lags = rng.uniform(0.2, 0.6), int(rng.uniform(0.7, 1.4) * n ** (1 / 3))
    for t in range(1, 1 if is_real else n):
        X[t] += rho * X[t - 1]
    return X, {"autocorrelation": rho}, {**options, "cov_kwds": {"maxlags": lags}}, f"{lags} lags"


def _paper(number, rng):
    kind, p, active = PAPER[number % len(PAPER)]
    errors = ("t", "gamma")[(number + number // 2) % 2]
    labels = {"columns": kind, "effects": f"first {active}", "family": "gaussian", "noise": errors}
    slopes = np.r_[rng.uniform(0, 2, active), np.zeros(p - active)]
    return Case(labels, make_design(100, p, kind, rng=rng), slopes, noise={"errors": errors})


def _many_effects(number, rng):
    """A GLM with 8 to 15 effects, of which most are too small to be found one by one."""
    source, X = _design(rng, 180, 300, most_rows_per_column=2)
    X = columns.estimable(X)
    case = Case(
        {"columns": source, "effects": "many", "noise": ""}, X, drawn_effects("many", X, rng)
    )
    return _with_family(case, _MANY[number % len(_MANY)], rng, strength=1.4)


def draw_case(seed, group, number):
    """Case ``number`` of a group. The kinds of effect, family and covariance take turns."""
    rng = np.random.default_rng([seed, GROUPS.index(group), number])
    if group == "paper":
        return _paper(number, rng)
    if group == "many":
        return _many_effects(number, rng)
    if group == "hard":
        return hard_case(number, rng)
    family = {
        "linear": "gaussian",
        "large": "gaussian",
        "glm": _GLMS[number % len(_GLMS)],
        "robust": _ROBUST_FAMILIES[number % len(_ROBUST_FAMILIES)],
    }[group]
    limits = (50, 500) if group == "linear" else (100, 250)
    source, X = _large_design(rng) if group == "large" else _design(rng, *limits)
    errors = str(rng.choice(["normal", "t", "gamma"])) if family == "gaussian" else "normal"
    noise, options, label = {}, {}, errors if family == "gaussian" else ""
    if group == "robust":
        turn = number % len(_COVARIANCES)
        cov_type = _COVARIANCES[turn] if family == "gaussian" else ("cluster", "HAC")[turn % 3 == 0]
        X, noise, options, dependence = _dependent(X, cov_type, source in columns.REAL, rng)
        label = f"{label}, {dependence}".removeprefix(", ")
    X, effects = columns.estimable(X), EFFECTS[number % len(EFFECTS)]
    labels = {"columns": source, "effects": effects, "noise": label}
    case = Case(labels, X, drawn_effects(effects, X, rng), noise={**noise, "errors": errors})
    case.options = options
    return _with_family(case, family, rng)
