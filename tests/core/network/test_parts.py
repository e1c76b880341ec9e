"""Each step of a network's fit, against its definition."""

import numpy as np
import pytest
from scipy import integrate, sparse
from sklearn.linear_model import Lasso as Reference

from hdsim._core.inference.curves import statistics_at, wald_at
from hdsim._core.network.fisher import correlations, fisher_stretches
from hdsim._core.network.graphs import concentration_on, plausible_graphs
from hdsim._core.network.slopes import _directions, _on_support
from hdsim._core.solver.lasso import Lasso
from hdsim._core.solver.neighbours import stepwise
from hdsim._core.solver.parallel import Runner


def standardized(rows):
    rows = rows - rows.mean(axis=1, keepdims=True)
    return rows / rows.std(axis=1, keepdims=True)


def tangled(p=30, n=40):
    rows = np.random.default_rng(0).standard_normal((p, n))
    return standardized(rows + np.roll(rows, 1, axis=0) + np.roll(rows, 3, axis=0))


def residual(y, columns):
    return y - columns.T @ np.linalg.lstsq(columns.T, y, rcond=None)[0]


def test_no_single_step_improves_on_the_neighbours_that_are_chosen():
    rows, costs = tangled(), np.outer([1.5, 3.0], np.linspace(1, 2, 30))
    sizes = []
    for node in range(30):
        chosen = np.zeros((2, 30), dtype=bool)
        left = stepwise(rows @ rows.T / 40, node, 39.0, costs, 20, chosen)
        assert left == pytest.approx(np.mean(residual(rows[node], rows[chosen[1]]) ** 2))
        sizes.append(chosen.sum(axis=1))
        for own, cost in zip(chosen, costs, strict=True):
            for j in set(range(30)) - {node}:
                both = [np.where(np.arange(30) == j, held, own) for held in (False, True)]
                less, more = (np.sum(residual(rows[node], rows[each]) ** 2) for each in both)
                assert own[j] == ((39 - both[1].sum()) * np.log(less / more) > cost[j])
    assert np.all(np.mean(sizes, axis=0) > [4, 2])


@pytest.mark.parametrize("hub", [False, True])
def test_the_fit_on_a_graph_solves_the_likelihood_equations(hub):
    """It has the sample's covariances on the edges, even for more neighbours than rows."""
    rows, linked = tangled(60), np.eye(60, k=1, dtype=bool) | np.eye(60, k=3, dtype=bool)
    linked[0, 1:] |= hub
    linked |= linked.T
    gram = rows @ rows.T / 40
    theta = concentration_on(sparse.csr_array(linked), gram).toarray()
    linked |= np.eye(60, dtype=bool)
    assert np.array_equal(theta != 0, linked)
    np.testing.assert_allclose(np.linalg.inv(theta)[linked], gram[linked], atol=2e-3)


def test_a_direction_is_the_residual_of_a_lasso_that_never_saw_the_other_node():
    rows, weights = tangled(), np.linspace(0.5, 1, 30)
    directions = _directions(Lasso(rows, 40).with_gram(), 0.3, weights, Runner())
    users = np.flatnonzero(directions.coefficients.toarray()[:, 5])
    assert len(users) > 2
    for user, found in zip(users, directions.without(5, users), strict=True):
        others = np.delete(rows / weights[:, None], [5, user], axis=0).T
        lasso = Reference(directions.penalties[user], tol=1e-12, max_iter=10**5)
        expected = rows[user] - lasso.fit(others, rows[user]).predict(others)
        np.testing.assert_allclose(found, expected, atol=1e-7)


@pytest.mark.parametrize("other", [2, 9])
def test_a_slope_is_that_of_instrumental_variables_beside_the_rest_of_the_support(other):
    rows, support = tangled(), np.array([1, 2, 4])
    z = rows + np.random.default_rng(1).standard_normal(rows.shape)
    own = np.array([np.mean(z * rows, axis=1), np.mean(z**2, axis=1)])
    found = _on_support(rows @ rows.T / 40, 0, support, rows[[*support, 0]] @ z.T / 40, own, 39.0)
    u = residual(z[other], rows[np.setdiff1d(support, other)])
    assert found[0][other] == pytest.approx(u @ rows[0] / (u @ rows[other]))
    noise = np.sum(residual(rows[0], rows[support]) ** 2) / (38 - len({*support, other}))
    assert found[2][other] / 37 == pytest.approx(noise * (u @ u) / (u @ rows[other]) ** 2)


def test_a_hub_is_found_from_edges_that_are_each_too_weak():
    rng = np.random.default_rng(0)
    rows = rng.standard_normal((200, 100))
    rows[1:80] += 0.28 * rows[0]
    rows = standardized(rows)
    gram = rows @ rows.T / 100
    graphs, costs = plausible_graphs(gram, 99.0, np.ones((200, 200)), Runner())
    alone = np.sum(-98 * np.log(1 - gram[0, 1:80] ** 2) > 2 * np.log(200))
    assert np.count_nonzero(graphs[1].correlations.toarray()[0, 1:80]) > 60 > 2 * alone
    assert costs.argmin() == 0 and np.flatnonzero(graphs[1].crowded).tolist() == [0]


def test_the_curves_are_fishers():
    values, errors = np.array([0.1, -0.5, 1.2, 3.0, -2.0]), np.array([0.1, 0.1, 0.3, 0.02, 0.01])
    (sizes, units), stretches = correlations(values, errors), fisher_stretches(values, errors)
    for level in (-4.0, 2.0, 5.0):
        limits = sizes - units * wald_at(stretches, np.full(5, level))
        np.testing.assert_allclose(limits, np.tanh(values - level * errors), atol=1e-9)
    np.testing.assert_allclose(statistics_at(stretches, sizes / units), values / errors)


def test_a_variance_that_grows_with_the_estimate_is_integrated_along_the_curve():
    value, error, growth = np.array([[0.5], [0.1], [2.0]])
    (size, unit), stretches = correlations(value, error), fisher_stretches(value, error, growth)
    for level in (-3.0, 4.0):
        limit = np.arctanh(size - unit * wald_at(stretches, np.array([level])))[0]
        steps = integrate.quad(lambda z: np.hypot(1, 1) / (0.1 * np.hypot(1, 2 * z)), limit, 0.5)
        assert steps[0] == pytest.approx(level)
