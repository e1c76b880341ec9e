from dataclasses import replace

import numpy as np
import pytest

import hdsim
from hdsim._core.covariances.covariance import Information
from hdsim._core.problems import cox
from hdsim._core.problems.cox import Cox
from hdsim._core.problems.ordered import Ordered
from hdsim._core.sample import Sample
from hdsim.simulation import make_design, make_outcome
from tests.helpers import FAST


def sample_of(problem, n, late=False):
    rng, ones = np.random.default_rng(0), np.ones(n)
    X = rng.standard_normal((3, n))
    y = np.ceil(30 * rng.exponential(np.exp(-X[0])))
    marks = {"status": 1.0 * (rng.random(n) < 0.7), "strata": np.arange(n) % 2.0}
    marks |= {"entry": np.floor(y * rng.random(n))} if late else {}
    if isinstance(problem, Ordered):
        y, marks = np.digitize(y, [10, 30, 60]) * 1.0, {}
    plain = Sample(
        y=y,
        columns=X,
        shift=np.zeros(3),
        q=0,
        intercept=False,
        offset=0 * ones,
        weights=1 + X[2] ** 2 / 4,
        frequencies=ones,
        marks=marks,
    )
    return problem.prepared(plain)


def centred(sample, factor):
    parts = factor.parts
    weights = factor.root**2
    means = np.array(
        [np.bincount(parts, weights * x) / np.bincount(parts, weights) for x in sample.columns]
    )
    return factor.times(sample.columns - means[:, parts])


@pytest.mark.parametrize(
    ("problem", "late"),
    [(Cox(), False), (Cox(True), True), (Ordered(True), False), (Ordered(False), False)],
)
def test_gradient_and_factor_are_the_derivatives_of_the_loss(problem, late):
    sample = sample_of(problem, 80, late)
    X, eta, step = sample.columns, 0.8 * sample.columns[0], 1e-5

    def derivative(function):
        return np.array([function(eta + step * x) - function(eta - step * x) for x in X]) / (
            2 * step
        )

    gradients, factor = problem.gradients(sample, eta), problem.newton_factor(sample, eta)
    np.testing.assert_allclose(
        X @ gradients, derivative(lambda at: problem.losses(sample, at).sum()), atol=1e-6
    )
    rows = centred(sample, factor)
    np.testing.assert_allclose(
        rows @ rows.T,
        derivative(lambda at: X @ problem.gradients(sample, at)),
        rtol=5e-3,
        atol=0.02,
    )
    np.testing.assert_allclose(rows @ factor.solve(gradients), X @ gradients, atol=1e-8)


def test_the_blended_hessian_has_the_same_information_and_no_wild_residuals():
    sample, found = sample_of(Cox(), 4000), []
    for problem in (Cox(), Cox().beside_lasso(sample)):
        factor = problem.hessian_factor(sample, sample.columns[:1], Information.EXPECTED)
        residuals = factor.solve(problem.gradients(sample, sample.columns[0]))
        found.append((np.sum(centred(sample, factor) ** 2, axis=1), np.abs(residuals).max()))
    np.testing.assert_allclose(found[1][0], found[0][0], rtol=0.08)
    assert found[1][1] < found[0][1] / 2


def information(problem, sample, eta):
    rows = centred(sample, problem.hessian_factor(sample, eta[None], Information.EXPECTED))
    return rows @ rows.T


@pytest.mark.parametrize("probit", [True, False])
def test_the_expected_hessian_of_an_ordered_model_is_the_variance_of_its_scores(probit):
    problem, rng = Ordered(probit), np.random.default_rng(1)
    sample = replace(sample_of(problem, 20_000), weights=np.ones(20_000))
    eta = 1.5 * sample.columns[0]
    noise = rng.standard_normal(20_000) if probit else rng.logistic(size=20_000)
    sample = replace(sample, y=1.0 * np.digitize(eta + noise, [-1, 0.3, 2]))
    scores = problem.column_scores(sample, eta)(sample.columns)
    expected = information(problem.calibrated(), sample, eta)
    np.testing.assert_allclose(expected, scores @ scores.T, atol=0.03 * expected.max())
    weights = problem.calibrated().hessian_factor(sample, eta[None], Information.EXPECTED).diagonal
    assert np.abs(np.diff(weights[np.argsort(eta)])[100:-100]).max() < 0.01  # whatever the class


def test_a_direction_overstates_a_hazard_ratio_by_the_share_that_is_allowed_for():
    """One step from the truth, with 50 idle columns taken out. Its Monte Carlo error is 0.015."""
    rng, steps, blank = np.random.default_rng(0), [], sample_of(Cox(), 150)
    for _ in range(100):
        X = rng.standard_normal((51, 150))
        times, ends = rng.exponential(np.exp(-X[0])), rng.exponential(3, 150)
        marks = {"status": 1.0 * (times < ends), "strata": np.zeros(150)}
        plain = replace(blank, columns=X, y=np.minimum(times, ends), weights=np.ones(150))
        sample = Cox().prepared(replace(plain, marks=marks))
        problem = Cox().beside_lasso(sample)
        descent = -X @ problem.gradients(sample, X[0])
        steps.append(np.linalg.solve(information(problem, sample, X[0]), descent)[0])
    assert np.mean(steps) == pytest.approx(50 * problem.hindsight(sample), abs=0.05)


@pytest.mark.slow
@pytest.mark.parametrize("allowed", [True, False])
def test_a_hazard_ratio_is_too_large_without_the_allowance_for_hindsight(allowed, monkeypatch):
    if not allowed:
        monkeypatch.setattr(cox, "_HINDSIGHT", 0.0)
    X, errors = make_design(150, 160, correlation=0.5, rng=0), []
    for seed in range(25):
        y = make_outcome(
            X,
            {"x1": 0.8, "x31": -0.7, "x61": 0.5, "x91": 0.35},
            model=hdsim.DebiasedPHReg,
            rng=seed,
        )
        res = hdsim.DebiasedPHReg(y["time"], X, y["status"]).fit(targets=[0, 30], **FAST)
        errors.append((res.params.abs() - [0.8, 0.7]) / res.bse)
    assert (abs(np.mean(errors)) < 0.4) == allowed
