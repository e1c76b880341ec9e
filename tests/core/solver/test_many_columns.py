"""The paths that large designs take give what the plain one does."""

import time

import numpy as np
import pytest

from hdsim import DebiasedLassoModel
from hdsim._core.arrays import unit_rows
from hdsim._core.directions import bounded
from hdsim._core.solver import lasso, progress
from hdsim._core.solver.parallel import Runner
from hdsim.simulation import make_design, make_outcome
from tests.helpers import FAST


def standardized(kind, n, p):
    X = make_design(n, p, correlation=0.9999 if kind == "near-copies" else 0.8, rng=0)
    X = 1.0 * (X > 0.5) if kind == "binary" else X
    return np.ascontiguousarray(((X - X.mean(axis=0)) / X.std(axis=0)).T)


@pytest.mark.parametrize("route", ["double", "single", "sets"])
@pytest.mark.parametrize("kind", ["toeplitz", "binary", "near-copies"])
def test_every_route_ends_at_the_exact_solution(kind, route, monkeypatch):
    rows, nodes = standardized(kind, 120, 400), np.arange(60)
    linear, rule = unit_rows(nodes, 400).toarray(), bounded.default_bound(400, 120, 119)
    exact = bounded.bounded_solutions(lasso.Lasso(rows, 120).with_gram(), linear, rule, nodes)
    monkeypatch.setattr(lasso, "wants_gram", lambda p, n: False)
    monkeypatch.setattr(lasso, "_MOST_DOUBLE", 400 * (route == "double"))
    monkeypatch.setattr(lasso, "_SPARE", 8)
    started = lasso.Lasso(rows, 120).for_nodes(1 if route == "sets" else 400)
    found, _ = bounded.bounded_solutions(started, linear, rule, nodes)
    bounds = found.penalty
    assert getattr(started._large, "itemsize", 0) == {"double": 8, "single": 4, "sets": 0}[route]
    gradients = found.matrix(400) @ rows @ rows.T / 120 - linear
    np.testing.assert_allclose(np.abs(gradients).max(axis=1), bounds, rtol=1e-6)
    np.testing.assert_allclose(bounds, exact[0].penalty, rtol=1e-9)
    np.testing.assert_allclose(found.combine(rows), exact[0].combine(rows), atol=1e-5)


@pytest.mark.parametrize("kind", ["toeplitz", "binary", "near-copies"])
def test_a_node_reaches_the_bound_or_else_nearly_fills_its_columns(kind):
    rows, nodes = standardized(kind, 80, 900), np.arange(200)
    linear, rule = unit_rows(nodes, 900).toarray(), bounded.Bounded(0.29, 39, 79)
    found, _ = bounded.bounded_solutions(lasso.Lasso(rows, 80), linear, rule, nodes)
    used, bounds = (found.count - 1) / rule.max_active, found.penalty
    assert used.max() <= 1 and bounds.min() >= rule.bound
    assert np.mean((bounds == rule.bound) | (used >= 0.8)) > 0.95


def test_large_frequencies_do_not_keep_a_node_from_filling_its_columns():
    rows, nodes = standardized("toeplitz", 60, 150), np.arange(50)
    solver, rule = lasso.Lasso(rows * 1000**0.5, 60_000), bounded.default_bound(150, 60, 59_999)
    found, _ = bounded.bounded_solutions(solver, np.eye(50, 150), rule, nodes)
    assert found.count.min() - 1 > 0.75 * 30 and found.count.max() - 1 <= 30


def test_a_node_that_many_columns_reproduce_gets_nearly_the_least_bound_that_can_be_met():
    X = make_design(3000, 60, correlation=0.0, rng=0)
    X /= np.sqrt(np.mean(X**2, axis=0))
    total = X[:, 1:31].sum(axis=1)
    X[:, 0] = total / (size := np.sqrt(np.mean(total**2)))
    solver, rule = lasso.Lasso(X.T, 3000), bounded.default_bound(60, 3000, 3000)
    (bound,) = bounded.bounded_solutions(solver, np.eye(1, 60), rule, np.arange(1))[0].penalty
    assert size / 30 < bound < 1.05 * size / 30


def test_the_floor_of_chance_does_not_let_a_near_copy_leak_into_an_estimate(monkeypatch):
    X = make_design(600, 300, correlation=0.5, rng=0)
    X[:, 1] = X[:, 0] + 0.03 * np.random.default_rng(1).standard_normal(600)
    rows = np.ascontiguousarray(((X - X.mean(axis=0)) / X.std(axis=0)).T)

    def leak():
        rule, solver = bounded.default_bound(300, 600, 599), lasso.Lasso(rows, 600)
        found, _ = bounded.bounded_solutions(solver, np.eye(1, 300), rule, np.arange(1))
        return found.combine(rows)[0] @ rows[1] / 600

    limited = leak()
    monkeypatch.setattr(bounded, "_CEILING", 1.0)
    assert limited == pytest.approx(0.35) and leak() > 0.45


def test_a_direction_does_not_chase_chance_correlations(monkeypatch):
    X = make_design(600, 1200, rng=0)
    model = DebiasedLassoModel(make_outcome(X, {"x1": 1}, rng=1), X)

    def columns_in_use():
        return np.count_nonzero(model.fit(targets=slice(50, 71), **FAST).precision.to_array())

    with_floor = columns_in_use()
    monkeypatch.setattr(bounded, "_BY_CHANCE", 10**6)
    assert with_floor < columns_in_use() / 2


def test_the_line_of_progress_moves_during_one_long_step_and_names_compiling(capsys, monkeypatch):
    monkeypatch.setattr(progress, "_TICK", 0.01)
    monkeypatch.setattr(progress, "compiling", ["a kernel"])
    with Runner(progress=True, delay=0.0).stage("Initial fit"):
        shown = ""
        for _ in range(1000):
            time.sleep(0.01)
            if (shown := shown + capsys.readouterr().err).count("Initial fit") > 3:
                break
    assert shown.count("Initial fit") > 3 and "compiling" in shown
