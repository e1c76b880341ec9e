import numpy as np
import pytest

from hdsim._core.covariances.clusters import Clusters
from hdsim._core.covariances.independent import Heteroskedastic
from hdsim._core.covariances.serial import Kernel, Serial
from hdsim._core.covariances.small_sample import SmallSample, small_sample_of
from hdsim._core.nuisance.dense import DenseProjector
from hdsim._core.problems.stacked import stacked_covariance

N = 24
LABELS = np.random.default_rng(0).permutation(np.repeat([7, 3, 90, 4, 5], [3, 7, 1, 9, 4]))
LAGS = np.abs(np.subtract.outer(np.arange(N), np.arange(N)))
KERNELS = {
    "rows": (Heteroskedastic(N, 1), np.eye(N) * N / 20),
    "clusters": (Clusters([LABELS]), (LABELS[:, None] == LABELS) * 5 / 4 * 23 / 20),
    "lags": (
        Serial("HAC", Kernel.named("bartlett", 3, N), np.arange(N)),
        np.maximum(1 - LAGS / 4, 0),
    ),
}


@pytest.mark.parametrize("name", KERNELS)
def test_factor_and_noise_give_the_kernels_covariance(name):
    (covariance, kernel), rng = KERNELS[name], np.random.default_rng(0)
    Z, residuals = rng.standard_normal((70, N)), rng.standard_normal(N)
    variance = covariance.variance(residuals, np.ones(N), 1.0, df_resid=20)
    scores, factor = Z * residuals - (Z * residuals).mean(axis=1, keepdims=True), variance.factor(Z)
    np.testing.assert_allclose(factor @ factor.T, scores @ kernel @ scores.T, atol=1e-10)
    np.testing.assert_allclose(Z @ variance.noise(np.eye(variance.width)).T, factor, atol=1e-10)


def test_folds_keep_unsorted_clusters_whole_and_cut_a_series_into_blocks():
    folds = KERNELS["clusters"][0].folds(3)
    assert all(len(set(folds[g == LABELS])) == 1 for g in LABELS) and len(set(folds)) == 3
    assert KERNELS["lags"][0].folds(3).tolist() == [0] * 8 + [1] * 8 + [2] * 8


def test_the_effective_number_of_clusters_behind_a_difference_of_means():
    clusters, treated = Clusters([np.arange(30).repeat(4)]), np.arange(120) < 12
    model = SmallSample(
        basis=None,
        variance=None,
        units=clusters.windows,
        repeats=1.0,
        axes=np.ones((1, 1)),
        own=np.array([1.0]),
        shared=np.array([0.5]),
    )
    variance, size = model.working_variances(np.where(treated, 1 / 12, -1 / 108)[None])
    assert variance[0] == pytest.approx((1 / 4 + 0.5) * (1 / 3 + 1 / 27))
    assert size[0] == pytest.approx((1 / 3 + 1 / 27) ** 2 / (1 / 3**3 + 1 / 27**3))


@pytest.mark.parametrize("pattern", [[1.0, 0.0, 0.0], [0.6, -0.8, 0.0], [0.6, 0.0, 0.8]])
def test_the_working_model_finds_how_a_clusters_shock_moves_the_equations(pattern):
    rng, clusters, size = np.random.default_rng(0), 5000, 4
    shared = 0.5 * np.outer(pattern, pattern)
    shocks = rng.multivariate_normal(np.zeros(3), shared, clusters).repeat(size, axis=0)
    errors = (
        shocks + rng.multivariate_normal(np.zeros(3), np.eye(3) - shared, len(shocks))
    ).ravel()
    covariance = stacked_covariance(Clusters([np.arange(clusters).repeat(size)]), 3)
    ones, totals = np.ones(len(errors)), np.tile(np.eye(3), len(shocks))
    variance = covariance.variance(errors, ones, 1.0, len(errors))
    model = small_sample_of(totals, np.arange(3), ones.reshape(-1, 3), variance, covariance, ones)
    weights = np.array([[1, 0, 0], [0, 1, 0], [0, 0, 1], [1, -1, 0], [1, 1, 1]])
    expected = np.diag(weights @ (np.eye(3) + (size - 1) * shared) @ weights.T) * len(shocks)
    np.testing.assert_allclose(model.working_variances(weights @ totals)[0], expected, rtol=0.08)


@pytest.mark.parametrize("name", ["rows", "clusters"])
def test_a_units_own_fit_is_its_block_of_the_hat_matrix(name):
    rng, units = np.random.default_rng(1), KERNELS[name][0].units
    frame, vector = np.linalg.qr(rng.standard_normal((N, 3)))[0], rng.standard_normal(N)
    blocks = frame @ frame.T * (units[:, None] == units)
    found = DenseProjector(np.sqrt(N) * frame.T, N).own_fit(vector, units)
    np.testing.assert_allclose(found, blocks @ vector)
