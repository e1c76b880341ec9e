import numpy as np
import pytest

from hdsim._core.problems.huber import Huber
from hdsim._data.objective import objective_of
from tests.helpers import FAMILIES

ETA = np.linspace(-2.5, 2.0, 19)


def loss_of(name):
    return Huber(1.345, 0.8) if name == "huber" else objective_of(FAMILIES[name], None).problem()


@pytest.mark.parametrize("name", [*FAMILIES, "huber"])
def test_derivatives_match_difference_quotients(name):
    loss, y, h = loss_of(name), np.linspace(0.05, 0.95, 19), 1e-6
    for function, derivative in ((loss.value, loss.gradient), (loss.gradient, loss.curvature)):
        quotient = (function(y, ETA + h) - function(y, ETA - h)) / (2 * h)
        np.testing.assert_allclose(derivative(y, ETA), quotient, rtol=1e-5, atol=1e-8)


@pytest.mark.parametrize("name", list(FAMILIES)[1:])
def test_mean_and_information_are_statsmodels(name):
    loss, family = loss_of(name), FAMILIES[name]
    np.testing.assert_allclose(loss.mean(ETA), family.link.inverse(ETA))
    np.testing.assert_allclose(
        loss.information(None, ETA), family.weights(loss.mean(ETA)), rtol=1e-6
    )


@pytest.mark.parametrize("name", FAMILIES)
@pytest.mark.parametrize("y", [0.0, 1.0])
def test_losses_are_finite_and_convex_at_extreme_predictors(name, y):
    loss, eta = loss_of(name), np.array([-1e5, -800, -40, 0, 40, 800, 1e5])
    outcome = np.full(len(eta), y)
    with np.errstate(over="raise", invalid="raise", divide="raise"):
        values = [method(outcome, eta) for method in (loss.value, loss.gradient, loss.curvature)]
    assert np.isfinite(values).all()
    assert values[2].min() >= 0
    assert np.all(np.diff(values[1]) >= -1e-12)


@pytest.mark.parametrize("name", list(FAMILIES)[1:])
def test_quantiles_have_the_familys_mean_and_variance(name):
    loss, rng = loss_of(name), np.random.default_rng(0)
    mean, dispersion = loss.mean(np.array([-0.7, 0.4])), loss.dispersion or 0.6
    y = loss.quantiles(rng.random((100_000, 2)), mean, np.array(dispersion), rng)
    np.testing.assert_allclose(y.mean(axis=0), mean, atol=0.02)
    np.testing.assert_allclose(y.var(axis=0), dispersion * FAMILIES[name].variance(mean), rtol=0.04)
