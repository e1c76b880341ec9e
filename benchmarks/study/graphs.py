"""Networks drawn at random, and rows from them."""

import warnings
from functools import partial

import numpy as np
from scipy import linalg, sparse

from hdsim._core.network.graphs import concentration_on

from .columns import real_table

GRAPHS = ("chain", "hubs", "random", "genes, shrunken", "genes, refitted")
_GENES = ("tissue_gene_expression", "NCI60")


def _at_strength(links, strength):
    """The concentration matrix of these links, whose least eigenvalue is 1 - strength."""
    links = links + links.T
    return np.eye(len(links)) - strength * links / np.linalg.eigvalsh(links)[-1]


def _chain(p, rng):
    return _at_strength(np.diag(rng.uniform(0.8, 1, p - 1), 1), rng.uniform(0.6, 0.97))


def _hubs(p, rng):
    """Stars of one size, from 6 nodes to all of them."""
    size, nodes = int(np.exp(rng.uniform(np.log(6), np.log(p)))), np.arange(p)
    links = np.zeros((p, p))
    links[nodes - nodes % size, nodes] = rng.uniform(0.6, 1, p) * (nodes % size > 0)
    return _at_strength(links, rng.uniform(0.7, 0.98))


def _random(p, rng):
    present = np.triu(rng.random((p, p)) < rng.uniform(1.5, 5) / p, 1)
    signs = np.where(rng.random((p, p)) < rng.choice([0, 0.5]), -1, 1)
    return _at_strength(present * signs * rng.uniform(0.6, 1, (p, p)), rng.uniform(0.75, 0.97))


def _gene_correlations(p, rng):
    table = real_table(str(rng.choice(_GENES)))
    first = rng.integers(table.shape[1] - p + 1)
    return np.corrcoef(table[:, first : first + p].T)


def _genes(refitted, p, rng):
    """The graphical lasso of some real genes, at a penalty that leaves from a few edges to many.

    Once it is refitted on its edges, neighbours are as correlated as the genes themselves.
    """
    from sklearn.covariance import graphical_lasso

    correlations = _gene_correlations(p, rng)
    share = min(np.exp(rng.uniform(np.log(4), np.log(40))) / p, 0.8)
    penalty = np.quantile(np.abs(correlations[np.triu_indices(p, 1)]), 1 - share)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # any concentration matrix serves, converged or not
        theta = graphical_lasso(correlations, penalty, enet_tol=1e-7, max_iter=20)[1]
    if not refitted:
        return theta
    edges = sparse.csr_array((theta != 0) & ~np.eye(p, dtype=bool))
    return concentration_on(edges, correlations + 0.01 * np.eye(p)).toarray()


def dense_concentration(p, rng):
    """That of some real genes, shrunken a little or reduced to a few factors. No entry is zero."""
    correlations = _gene_correlations(p, rng)
    if rng.random() < 0.5:
        return _with_unit_diagonal(np.linalg.inv(0.9 * correlations + 0.1 * np.eye(p)))
    (values, vectors), count = np.linalg.eigh(correlations), rng.integers(3, 10)
    common = (vectors[:, -count:] * values[-count:]) @ vectors[:, -count:].T
    return _with_unit_diagonal(np.linalg.inv(np.where(np.eye(p), 1.0, common)))


def _with_unit_diagonal(theta):
    return theta / np.sqrt(np.outer(np.diag(theta), np.diag(theta)))


def concentration(graph, p, rng):
    """A concentration matrix of one of the GRAPHS, with ones on its diagonal."""
    makers = _chain, _hubs, _random, partial(_genes, False), partial(_genes, True)
    return _with_unit_diagonal(makers[GRAPHS.index(graph)](p, rng))


def sampler(theta, tails):
    """A function that draws n rows with this concentration matrix, up to a factor."""
    root = linalg.cholesky(np.linalg.inv(theta))

    def rows(n, rng):
        shocks = rng.standard_normal((n, len(theta)))
        if tails == "t rows":
            shocks /= np.sqrt(rng.chisquare(5, (n, 1)) / 5)
        return (np.exp(0.7 * shocks) if tails == "skewed shocks" else shocks) @ root

    return rows
