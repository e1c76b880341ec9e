import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.linear_model import ElasticNet, LassoLars

from hdsim._core.solver.lasso import Lasso
from hdsim.simulation import make_design


def hard_design(name, rng):
    if name == "correlated":
        X = make_design(60, 150, correlation=0.99, rng=rng)
    elif name == "wide":
        X = make_design(25, 3000, "exchangeable", rng=rng)
    elif name == "ties":
        X = rng.choice([-1.0, 1.0], (16, 200))
    else:
        X = rng.standard_normal((40, 30))
        X = np.hstack([X, X[:, :10], -X[:, 5:15], X[:, :5] + X[:, 5:10]])
    X = X / np.sqrt(np.mean(X**2, axis=0))
    noise = rng.integers(-1, 2, len(X)) if name == "ties" else rng.standard_normal(len(X))
    return X, X[:, :3].sum(axis=1) + noise


def solver(X, gram):
    return Lasso(np.ascontiguousarray(X.T), len(X), X.T @ X / len(X) if gram else None)


def kkt_gap(X, y, b, bound, ridge=0.0):
    gradient = X.T @ (y - X @ b) / len(y) - ridge * b
    return np.max(np.where(b != 0, np.abs(gradient - bound * np.sign(b)), np.abs(gradient) - bound))


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize("gram", [True, False])
@pytest.mark.parametrize("penalty", [0.5, 0.05, 0.002])
@pytest.mark.parametrize("name", ["correlated", "wide", "ties", "copies"])
def test_hard_designs_meet_kkt_and_match_scikit_learn(name, penalty, gram):
    X, y = hard_design(name, np.random.default_rng(3))
    lasso = solver(X, gram)
    ours = lasso.solve(lasso.linear_terms(y[None]), penalty).vector(lasso.p)
    assert kkt_gap(X, y, ours, penalty) < 1e-9
    if name in ("correlated", "wide"):  # the solution is unique
        theirs = LassoLars(penalty, fit_intercept=False, max_iter=5000).fit(X, y).coef_
        np.testing.assert_allclose(ours, theirs, atol=1e-6)
    else:  # only the fit is
        other = ElasticNet(penalty, l1_ratio=1, fit_intercept=False, tol=1e-12, max_iter=200_000)
        np.testing.assert_allclose(X @ ours, other.fit(X, y).predict(X), atol=1e-4)


@pytest.mark.parametrize("gram", [True, False])
def test_elastic_net_keeps_more_columns_than_rows_and_matches_scikit_learn(gram):
    X, y = hard_design("correlated", np.random.default_rng(0))
    lasso = solver(X, gram)
    found = lasso.solve(lasso.linear_terms(y[None]), 0.005, ridge=0.5)
    other = ElasticNet(
        0.505, l1_ratio=0.005 / 0.505, fit_intercept=False, tol=1e-13, max_iter=10**5
    )
    np.testing.assert_allclose(found.vector(150), other.fit(X, y).coef_, atol=1e-7)
    chosen = X[:, found.active()]
    hat = chosen @ np.linalg.solve(chosen.T @ chosen + 30 * np.eye(chosen.shape[1]), chosen.T)
    assert found.count[0] > 60
    assert lasso.degrees(found, np.ones(150), 0.5)[0] == pytest.approx(np.trace(hat))


@given(st.integers(0, 10**6), st.integers(3, 30), st.integers(1, 120), st.booleans(), st.booleans())
def test_any_start_and_any_weights_lead_to_the_kkt_conditions(seed, n, p, gram, binary):
    rng = np.random.default_rng(seed)
    X = rng.choice([-1.0, 1.0], (n, p)) if binary else make_design(n, p, correlation=0.95, rng=rng)
    X = X / np.sqrt(np.mean(X**2, axis=0))
    y, weights, lasso = rng.standard_normal(n), rng.uniform(0.1, 2, p), solver(X, gram)
    start = lasso.start_at(rng.standard_normal(p) * (rng.random(p) < 0.3))
    penalty = 10 ** rng.uniform(-4, 0)
    found = lasso.solve(lasso.linear_terms(y[None]), penalty, weights=weights, start=start)
    assert kkt_gap(X, y, found.vector(p), penalty * weights) < 1e-8


@given(st.integers(0, 10**6), st.integers(8, 40), st.integers(2, 300), st.booleans(), st.booleans())
def test_a_penalty_tied_to_the_fit_meets_the_kkt_conditions_from_any_start(seed, n, p, gram, free):
    rng = np.random.default_rng(seed)
    X = make_design(n, p, correlation=rng.uniform(0, 0.95), rng=rng)
    X = X / np.sqrt(np.mean(X**2, axis=0))
    lasso, linear, least = solver(X, gram), np.eye(1, p), rng.uniform(0.01, 0.5)
    start = lasso.start_at(linear[0] + rng.standard_normal(p) * (rng.random(p) < 3 / p))
    share = rng.uniform(0.7, 1.3) * np.sqrt(2 * np.log(p) / n)
    own = {"own": np.zeros(1, dtype=int), "own_is_free": True} if free else {}
    found = lasso.solve(linear, least, share=share, start=start, **own)
    b, penalty = found.vector(p), found.penalty[0]
    assert penalty == pytest.approx(max(least, share * np.sqrt(np.mean((X @ b) ** 2))))
    gradient, bound = linear[0] - X.T @ X @ b / n, penalty * (np.arange(p) >= free)
    np.testing.assert_allclose(gradient[b != 0], (bound * np.sign(b))[b != 0], atol=1e-8)
    assert np.all(np.abs(gradient) <= bound + 1e-8)
