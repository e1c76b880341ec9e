"""Cases for credible sets and for the scan. They have the form of those in analyses.py."""

import numpy as np
import pandas as pd
import statsmodels.api as sm
from scipy import special

import hdsim
from hdsim.simulation import make_errors

from . import columns
from .cases import FAMILIES
from .measure import OPTIONS, figures_of

# Inclusion probabilities are judged between these edges.
EDGES = np.array([0, 0.01, 0.05, 0.15, 0.3, 0.5, 0.7, 0.85, 0.95, 0.99, 1.0001])
_REAL = ("tissue_gene_expression", "pd_speech", "permeability_qsar", "cells", "ad_data", "NCI60")


def genotypes(n, p, rng, founders=40):
    """Two haplotypes a row, each a mosaic of founders who are related by a tree in each block.

    That gives rare variants, near-copies, exact copies and exact sums, as real genotypes have.
    """
    sites = []
    while len(sites) < p:
        clades = list(np.eye(founders, dtype=bool))
        lineages = clades.copy()
        while len(lineages) > 2:
            first, second = (lineages.pop(rng.integers(len(lineages))) for _ in range(2))
            lineages.append(first | second)
            clades.append(first | second)
        lengths = rng.exponential(size=len(clades)) * np.sum(clades, axis=1)
        chosen = rng.choice(len(clades), rng.integers(20, 90), p=lengths / lengths.sum())
        sites += [clades[k] for k in chosen]
    X, copied = np.empty((n, p)), rng.integers(founders, size=2 * n)
    for j, site in enumerate(sites[:p]):
        switching = np.flatnonzero(rng.random(2 * n) < 0.002)
        copied[switching] = rng.integers(founders, size=len(switching))
        X[:, j] = site[copied].reshape(n, 2).sum(axis=1)
    return X


def _design(number, rng, fewest):
    """Genotypes in every other case, of which one in five has 25 rows per column."""
    if number % 2:
        n = int(rng.integers(max(fewest, 300), 700))
        n, p = (3000, 120) if number % 10 == 7 else (n, int(rng.integers(300, 700)))
        source, X = "haplotypes", genotypes(n, p, rng)
    else:
        source = str(rng.choice([name for name in _REAL if columns.real_rows(name) >= fewest]))
        X = columns.real(source, 400, int(rng.integers(150, 450)), rng)
    return source, pd.DataFrame(X[:, X.std(axis=0) > 0]).add_prefix("x")


def _model(kind, X, eta, rng, share=0.3, **keywords):
    """A model of an outcome that is drawn about ``eta``. A ``share`` of the rows have an event."""
    n, exog = len(X), X.assign(const=1.0)
    if kind == "cox":
        times = rng.exponential(np.exp(-eta))
        ends = rng.exponential(size=n) * share / (1 - share)
        return hdsim.DebiasedPHReg(np.minimum(times, ends), X, 1 * (times < ends), **keywords)
    if kind == "ordered":
        y = np.digitize(eta + rng.logistic(size=n), special.logit([1 - 2 * share, 1 - share]))
        return hdsim.DebiasedOrderedModel(y, X, distr="logit", **keywords)
    if kind == "quantile":
        return hdsim.DebiasedQuantReg(eta + rng.standard_t(4, n), exog, **keywords)
    y = {
        "linear": lambda: eta + rng.standard_normal(n),
        "skewed": lambda: eta + rng.lognormal(size=n) / 2,
        "logit": lambda: rng.binomial(1, special.expit(eta + special.logit(share))),
        "linear probability": lambda: 1 * (rng.logistic(size=n) < eta + special.logit(share)),
        "probit": lambda: rng.binomial(1, special.ndtr(eta / 1.7 + special.ndtri(share))),
        "poisson": lambda: rng.poisson(3 * share * np.exp(eta)),
        "gamma": lambda: rng.gamma(2, np.exp(eta)),
    }[kind]()
    return hdsim.DebiasedLassoModel(y, exog, FAMILIES.get(kind), **keywords)


def effects(X, count, size, rng):
    """Which columns have an effect, and their sum. Alone, each has a t of about ``size``."""
    active = rng.choice(X.shape[1], count, replace=False)
    chosen = X[:, active]
    slopes = size / np.sqrt(len(X)) * rng.uniform(0.6, 1.4, count) * rng.choice([-1, 1], count)
    return active, (chosen - chosen.mean(axis=0)) / chosen.std(axis=0) @ slopes


_OUTCOMES = ("linear", "logit", "linear", "cox", "skewed", "logit", "cox", "poisson", "clustered")
_COUNTS = (3, 0, 8, 1, 15, 5, 2)


def credible_sets(number, rng):
    """Each run draws its own effects, on any columns but those that a few outliers carry."""
    kind, count = _OUTCOMES[number % 9], _COUNTS[number % 7]
    source, X = _design(number, rng, 60 if kind == "linear" else 160)
    size = rng.uniform(5, 8) * {"logit": 2.4, "cox": 1.4, "poisson": 0.7}.get(kind, 1.0)
    groups, options = np.arange(len(X)) % 40, {}
    if kind == "clustered":  # a fifth of the columns vary between clusters only
        X.iloc[:, : X.shape[1] // 5] = X.iloc[groups, : X.shape[1] // 5].to_numpy()
        X, options = X.loc[:, X.std() > 0], {"cov_type": "cluster", "cov_kwds": {"groups": groups}}
    usable = X.columns[X.kurt() < 60]
    values = X[usable].to_numpy()
    # Credible sets need no coefficient's direction, so the one target is a column of noise.
    exog = X.assign(noise=rng.standard_normal(len(X)))

    def run(rng):
        active, eta = effects(values, count, size, rng)
        if kind == "clustered":
            eta = eta + 0.6 * rng.standard_normal(40)[groups]
        model = _model(
            kind.replace("clustered", "linear"), exog, eta, rng, 0.3 + 0.3 * (kind == "cox")
        )
        res = model.fit(targets="noise", **options, **OPTIONS | {"n_boot": 19})
        sets, shares = list(res.credible_sets()), res.inclusion_probabilities()
        truth = set(usable[active])
        bins = np.digitize(shares, EDGES) - 1
        sums = {"columns": None, "claimed": shares, "real": shares.index.isin(truth)}
        found = len(truth & {name for each in sets for name in each})
        return {
            "sets": len(sets),
            "true sets": sum(bool(truth & set(each)) for each in sets),
            "members": sum(map(len, sets)),
            **({"power": found / count} if count else {"fwer": bool(sets)}),
            **{
                f"{name} {k}": total
                for name, weights in sums.items()
                for k, total in enumerate(np.bincount(bins, weights, len(EDGES) - 1))
            },
        }

    return (source, f"{count} effects", kind), X.shape, run


_SCANNED = (
    *("linear", "logit", "cox", "logit", "poisson", "skewed", "logit", "cox"),
    *("probit", "gamma", "ordered", "quantile", "linear probability"),
)
_COVARIANCES = ("nonrobust", "HC1", "nonrobust", "cluster", "nonrobust", "HAC", "HC3")


def _dependent(cov_type, X, rng):
    """Columns, options, and what draws the part of the predictor that rows share."""
    n, rows = len(X), np.arange(len(X))
    if cov_type == "cluster":
        groups = np.sort(rng.integers(rng.integers(25, 70), size=n))
        shared = X.iloc[np.searchsorted(groups, groups)].to_numpy()
        X = X.where(np.tile(np.arange(X.shape[1]) % 3 > 0, (n, 1)), shared)
        return X, {"groups": groups}, lambda rng: 0.6 * rng.standard_normal(70)[groups]
    if cov_type == "HAC":
        X = X.iloc[np.maximum.accumulate(rows * (rng.random(n) < 0.5))].reset_index(drop=True)
        return X, {"maxlags": 8}, lambda rng: 0.6 * make_errors(n, autocorrelation=0.6, rng=rng)
    return X, None, lambda rng: 0.0


def scan(number, rng):
    """A control has an effect, and no scanned column. Events may be as few as one in thirty."""
    kind, cov_type = _SCANNED[number % 13], _COVARIANCES[number % 7]
    source, X = _design(number, rng, 160)
    X = X.iloc[:, :80] if kind == "ordered" else X  # each step refits its thresholds
    X, keywords, shared = _dependent(cov_type, X, rng)
    share = (0.45, 0.1, 0.2)[number % 3] / (3 if len(X) > 450 and number % 3 else 1)
    X = X.loc[:, X.std() > 0].assign(age=rng.standard_normal(len(X)))

    def run(rng):
        eta = 0.5 * X.age.to_numpy() + shared(rng)
        model = _model(kind, X, eta, rng, share, unpenalized="age")
        res = model.scan(cov_type=cov_type, cov_kwds=keywords, **OPTIONS, rng=rng)
        return figures_of(res, 0 * res.params)

    return (source, "none", f"{kind}, {cov_type}, {share:.2f}"), X.shape, run


def scan_of_effects(number, rng):
    """The truth is each column's own regression of the outcome's mean. Power is for the causes."""
    kind, cov_type = ("linear", "logit", "poisson")[number % 3], ("nonrobust", "HC1")[number // 3]
    source, X = _design(number, rng, 160)
    X = X.loc[:, X.kurt() < 60]
    active, eta = effects(X.to_numpy(), 3, {"logit": 12, "poisson": 5}.get(kind, 6), rng)
    mean = {"logit": special.expit(eta + special.logit(0.3)), "poisson": 0.9 * np.exp(eta)}
    fits = (sm.GLM(mean.get(kind, eta), sm.add_constant(X[j]), FAMILIES.get(kind)) for j in X)
    truth = pd.Series([each.fit().params.iloc[1] for each in fits], X.columns)

    def run(rng):
        res = _model(kind, X, eta, rng).scan(cov_type=cov_type, **OPTIONS, rng=rng)
        power = X.columns[active].isin(res.stepdown().rejected).mean()
        return figures_of(res, truth) | {"fwer": np.nan, "power": power}

    return (source, "3 effects", f"{kind}, {cov_type}"), X.shape, run
