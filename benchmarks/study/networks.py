"""Cases for networks, beside Bonferroni's correction on the de-sparsified nodewise lasso."""

import numpy as np
import pandas as pd
from scipy import signal, special

from hdsim import DebiasedGraphicalModel

from .graphs import GRAPHS, concentration, dense_concentration, sampler
from .measure import OPTIONS

# Each kind of graph meets each of these tails and numbers of nodes.
_KINDS = (
    *(("normal", 100), ("normal", 500), ("normal", 250), ("normal", 50)),
    *(("t rows", 100), ("t rows", 300), ("skewed shocks", 150), ("skewed shocks", 80)),
)
PEERS = ("plain", "scaled")


def nodewise_lasso(X, scaled):
    """The de-sparsified concentration matrix of standardized columns, and its standard errors.

    That is the estimator of Jankova and van de Geer (2018). Its penalty is the root of log p / n,
    or that of the scaled lasso.
    """
    from hdsim._core.lasso.penalty import universal_penalty
    from hdsim._core.solver.lasso import Lasso

    (n, p), rows = X.shape, ((X - X.mean(axis=0)) / X.std(axis=0)).T
    lasso = Lasso(rows, n).with_gram()
    level = universal_penalty(p, n) if scaled else np.sqrt(np.log(p) / n)
    found, residuals = lasso.blank(p), rows
    for _ in range(6 if scaled else 1):
        lasso.solve(lasso.gram, level * residuals.std(axis=1), own=np.arange(p), start=found)
        residuals = rows - found.combine(lasso.rows)
    theta = (np.eye(p) - found.matrix(p)) / np.mean(residuals * rows, axis=1)[:, None]
    variances = np.outer(theta.diagonal(), theta.diagonal()) + ((theta + theta.T) / 2) ** 2
    return theta + theta.T - theta @ lasso.gram @ theta.T, np.sqrt(variances / n)


def _of_peer(name, X, theta):
    pairs = np.triu_indices(len(theta), 1)
    estimates, errors = (each[pairs] for each in nodewise_lasso(X, name == "scaled"))
    truth = (theta * np.outer(X.std(axis=0), X.std(axis=0)))[pairs]
    edges = truth != 0
    found = np.abs(estimates / errors) > -special.ndtri(0.025 / len(truth))
    missed = np.abs((estimates - truth) / errors)[edges] > -special.ndtri(0.025 / edges.sum())
    figures = {"fwer": found[~edges].any(), "power": found[edges].mean(), "active": ~missed.any()}
    return {f"{name} {key}": value for key, value in figures.items()}


def _figures(res, truth):
    table, edges = res.summary_frame(), truth != 0
    own = res.simultaneous_conf_int(edges)
    found, discovered = (table[key].to_numpy() <= 0.05 for key in ("pvalue_fwer", "qvalue"))
    return {
        "all": np.all((table.sim_lower <= truth) & (truth <= table.sim_upper)),
        "active": np.all((own[0] <= truth[edges]) & (truth[edges] <= own[1])),
        "pointwise": np.mean(((table.ci_lower <= truth) & (truth <= table.ci_upper))[edges]),
        "fwer": found[~edges].any(),
        "fdr": discovered[~edges].sum() / max(discovered.sum(), 1),
        "power": found[edges].mean(),
    }


def _partial_correlations(theta):
    return -theta[np.triu_indices(len(theta), 1)]


def network(number, rng):
    """Independent rows, from 100 to 500 of them."""
    graph, (tails, p) = GRAPHS[number % 5], _KINDS[number // 5]
    n = int(rng.choice([100, 100, 150, 200, 300, 500]))
    theta = concentration(graph, p, rng)
    rows, truth = sampler(theta, tails), _partial_correlations(theta)

    def run(rng):
        X = rows(n, rng)
        figures = _figures(DebiasedGraphicalModel(X).fit(**OPTIONS, rng=rng), truth)
        for name in PEERS if tails == "normal" else PEERS[:1]:
            figures |= _of_peer(name, X, theta)
        return figures

    return (graph, f"{np.sum(truth != 0)} edges", tails), (n, p), run


def dense_network(number, rng):
    """Every pair is an edge, so the method's assumption fails."""
    n, p = int(rng.choice([100, 200, 400])), int(np.exp(rng.uniform(np.log(15), np.log(250))))
    theta = dense_concentration(p, rng)
    rows, truth = sampler(theta, "normal"), _partial_correlations(theta)

    def run(rng):
        figures = _figures(DebiasedGraphicalModel(rows(n, rng)).fit(**OPTIONS, rng=rng), truth)
        return {key: figures[key] for key in ("all", "pointwise", "power")}

    return ("genes", "dense", "normal"), (n, p), run


def other_network(number, rng):
    """Clusters, a series or two groups, beside controls that move all nodes."""
    kind, graph = ("clusters", "series", "two groups")[number % 3], GRAPHS[number % 5]
    n, p, tails = int(rng.choice([200, 400])), int(rng.integers(40, 130)), "normal"
    if number >= 12:  # tall enough for the inverse
        n, p = int(rng.integers(700, 1500)), int(rng.integers(15, 35))
    theta = concentration(graph, p, rng)
    options, share = dict(OPTIONS), rng.uniform(0.3, 0.6)
    if kind == "clusters":
        groups = rng.integers(rng.integers(20, 60), size=n)
        options |= {"cov_type": "cluster", "cov_kwds": {"groups": groups}}
    elif kind == "series":
        options |= {"cov_type": "HAC", "cov_kwds": {"maxlags": 5}}
    else:
        tails = ("normal", "t rows")[number % 2]
    # In the second group, a tenth of the nodes have lost their edges.
    kept = np.arange(p) % 10 > 0
    other = np.where(np.outer(kept, kept), theta, np.eye(p))
    rows, other_rows = sampler(theta, tails), sampler(other, tails)
    truth = _partial_correlations(theta - other if kind == "two groups" else theta)

    def fit(X, rng):
        controls = pd.DataFrame({"age": rng.normal(size=n), "site": rng.choice(list("abc"), n)})
        X = X + np.outer(controls.age + (controls.site == "a"), rng.normal(size=p))
        return DebiasedGraphicalModel(X, controls).fit(**options, rng=rng)

    def run(rng):
        X = rows(n, rng)
        if kind == "clusters":
            X = np.sqrt(1 - share) * X + np.sqrt(share) * rows(n, rng)[groups]
        elif kind == "series":
            X = signal.lfilter([1], [1, -share], X, axis=0)
        res = fit(X, rng)
        if kind == "two groups":
            res = res.difference(fit(other_rows(n, rng), rng), rng=rng)
        return _figures(res, truth)

    return (graph, kind, tails), (n, p), run
