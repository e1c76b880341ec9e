import numpy as np
import pytest

from hdsim._core.covariance import Dependence, Sandwich, Windows

N = 24
LABELS = np.repeat(np.arange(5), [3, 7, 1, 9, 4])
LAGS = np.abs(np.subtract.outer(np.arange(N), np.arange(N)))
KERNELS = {
    "rows": (Windows.of_rows(N), np.eye(N)),
    "clusters": (Windows.of_clusters(LABELS), LABELS[:, None] == LABELS),
    "lags": (Windows.of_lags(N, 3), np.maximum(1 - LAGS / 4, 0)),
}


@pytest.mark.parametrize("name", KERNELS)
def test_factor_noise_and_redone_sandwich_all_give_the_kernels_covariance(name):
    (windows, kernel), rng = KERNELS[name], np.random.default_rng(0)
    Z, residuals = rng.standard_normal((70, N)), rng.standard_normal((2, N))
    sandwich = Sandwich(1.5, windows, residuals[0], np.ones(N))

    def covariance(r):
        scores = Z * r - (Z * r).mean(axis=1, keepdims=True)
        return 1.5**2 * scores @ kernel @ scores.T

    factor = sandwich.factor(Z)
    np.testing.assert_allclose(factor @ factor.T, covariance(residuals[0]), atol=1e-10)
    np.testing.assert_allclose(Z @ sandwich.noise(np.eye(len(windows))).T, factor, atol=1e-10)
    expected = np.column_stack([np.diag(covariance(r)) for r in residuals])
    np.testing.assert_allclose(sandwich.variances(Z, residuals), expected)


def test_folds_keep_clusters_whole_and_cut_a_series_into_blocks():
    folds = Dependence(KERNELS["clusters"][0]).folds(N, 3)
    assert all(len(set(folds[g == LABELS])) == 1 for g in range(5))
    assert Dependence(KERNELS["lags"][0]).folds(N, 3).tolist() == [0] * 8 + [1] * 8 + [2] * 8
