"""The default's directions for near-copies and for a few targets."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

from hdsim import DebiasedLassoModel, HdsimWarning
from hdsim._core.directions.settled import Settled
from hdsim._core.directions.tightening import _explored
from hdsim._core.solver.lasso import Lasso
from hdsim.simulation import make_design
from tests.helpers import FAST, fit, frame


@pytest.mark.parametrize("targets", [None, ["x1", "x50"]])
def test_a_near_copy_has_at_least_the_error_of_least_squares_on_the_pair(targets):
    data = frame(100, 150).assign(x1=lambda d: d.x50 + 0.04 * d.x1)
    res, pair = fit(data, targets=targets), sm.OLS.from_formula("y ~ x0 + x3 + x1 + x50", data)
    assert res.diagnostics().leak["x1"] == pytest.approx(0, abs=0.05)
    assert res.bse["x1"] > pair.fit().bse["x1"] and res.contrast("x1 + x50").bse.item() < 0.25


def test_the_evidence_of_dense_confounding_is_standard_normal_where_there_is_none():
    rng, (n, p), found = np.random.default_rng(0), (80, 120), []
    X = make_design(n, p, correlation=0.5, rng=1).T
    for _ in range(400):
        d = 2 * X[7] + rng.standard_normal(n)
        d /= np.sqrt(np.mean(d**2))
        rest = X - np.outer(X @ d / n, d)
        sizes = np.sqrt(np.mean(rest**2, axis=1))
        settled = Settled(Lasso(rest / sizes[:, None], n), np.array([7]))
        found.append(settled.evidence(X @ d / n / sizes, 1.0, n - 1))
    assert abs(np.mean(found)) < 0.3 and np.std(found) == pytest.approx(1, abs=0.2)


def test_a_tightening_step_is_the_stretched_ridge_regression_that_uses_up_its_room():
    rng, (n, p) = np.random.default_rng(0), (60, 15)
    X, leaks = rng.standard_normal((p, n)), 0.1 * rng.standard_normal(p)
    lasso, G = Lasso(X, n), X @ X.T / n
    (search,) = _explored(lasso, [Settled(lasso, np.zeros(0, int))], leaks[None])
    ridge = np.linalg.solve(G + 0.3 * np.eye(p), leaks)
    stretched = ridge * (ridge @ leaks) / (ridge @ G @ ridge)
    for wanted in (stretched, 0.01 * leaks):
        step = search.ridge_step(np.zeros(n), n * wanted @ G @ wanted)
        np.testing.assert_allclose(step, wanted, atol=1e-8)
    np.testing.assert_allclose(G @ search.ridge_step(np.zeros(n), 1e9), leaks, atol=1e-8)


@pytest.mark.parametrize("count", [0, 1, 4])
def test_the_factors_are_the_principal_components_that_stand_out(count):
    rng, (n, p) = np.random.default_rng(0), (120, 160)
    X = rng.standard_normal((p, count)) @ rng.standard_normal((count, n))
    X += rng.standard_normal((p, n))
    lasso = Lasso(X / np.sqrt(np.mean(X**2, axis=1, keepdims=True)), n)
    (search,) = _explored(lasso, [Settled(lasso, np.zeros(0, int))], rng.standard_normal((1, p)))
    cosines = search.factors(n) @ np.linalg.svd(lasso.rows)[0][:, :count]
    np.testing.assert_allclose(np.abs(cosines), np.eye(count), atol=1e-6)


def confounded(n, p, decay, seed):
    rng = np.random.default_rng(seed)
    X, sizes = make_design(n, p, correlation=0.5, rng=rng), np.arange(1.0, p + 1) ** -decay
    index = 0.7 * X @ sizes / np.linalg.norm(sizes)
    d = index + rng.standard_normal(n)
    exog = pd.DataFrame(X).add_prefix("x").assign(d=d, const=1.0)
    return DebiasedLassoModel(d + index + rng.standard_normal(n), exog, unpenalized="d")


def test_sparse_confounding_costs_little_width():
    ratios = []
    for seed in range(10):
        model = confounded(200, 300, 8, seed)
        oracle = sm.OLS(model.endog, model.exog[:, [0, 1, -2, -1]]).fit()
        ratios.append(model.fit(targets="d", **FAST).bse["d"] / oracle.bse[2])
    assert np.mean(ratios) < 1.2


def test_confounding_that_is_too_dense_to_remove_is_named():
    model = confounded(300, 450, 0.3, 0)
    with pytest.warns(HdsimWarning, match="The bias of d cannot be bounded"):
        model.fit(targets="d", **FAST)
    assert "cannot be bounded" in " ".join(str(model.fit(**FAST).summary()).split())
