"""The estimator against the paper's formulas, written out with scikit-learn's lasso."""

import numpy as np
import pytest
import statsmodels.api as sm
from scipy import optimize, stats
from sklearn.linear_model import ElasticNet, LassoLars

from hdsim import DebiasedLassoModel, HdsimWarning, Precision
from hdsim._core.lasso import newton
from hdsim._data.objective import objective_of
from hdsim.simulation import make_design
from tests.helpers import FAMILIES, FAST, MODELS, assert_same, fit, frame, quietly

N, P = 50, 70


def lasso(X, y, penalty):
    return LassoLars(penalty, fit_intercept=False, max_iter=5000).fit(X, y).coef_


def standard(X):
    return (X - X.mean(axis=0)) / X.std(axis=0)


def nodewise_directions(X, penalty):
    Z = np.empty_like(X)
    for j in range(X.shape[1]):
        others = np.delete(X, j, axis=1)
        residual = X[:, j] - others @ lasso(others, X[:, j], penalty)
        Z[:, j] = residual / (residual @ X[:, j] / len(X))
    return Z


@pytest.fixture(scope="module")
def data():
    X = standard(make_design(N, P, correlation=0.6, rng=0))
    y = X[:, 0] - 1.5 * X[:, 9] + np.random.default_rng(1).standard_normal(N)
    return y - y.mean(), X


def test_the_papers_method_is_equations_3_4_and_24(data):
    y, X = data
    res = DebiasedLassoModel(y, X).fit(method="multiplier", nodewise_penalty=0.15)
    level = optimize.brentq(lambda L: P * stats.norm.sf(L) - L**4 - 2 * L**2, 0, 5)
    b, Z = lasso(X, y, res.penalty), nodewise_directions(X, 0.15)
    r = y - X @ b
    assert res.penalty == pytest.approx(np.sqrt(2 / N) * level * np.sqrt(np.mean(r**2)))
    assert res.scale == pytest.approx(r @ r / (N - np.count_nonzero(b)))
    np.testing.assert_allclose(res.params, b + Z.T @ r / N, atol=1e-8)
    np.testing.assert_allclose(res.cov_params(), res.scale * Z.T @ Z / N**2, atol=1e-9)
    np.testing.assert_allclose(X @ res.precision.to_array().T, Z, atol=1e-7)


@pytest.mark.parametrize("method", ["multiplier", "empirical"])
@pytest.mark.parametrize("cov_type", ["nonrobust", "HC1"])
def test_linear_draws_have_the_estimates_covariance(data, method, cov_type):
    y, X = data
    res = DebiasedLassoModel(y + 3, sm.add_constant(X)).fit(
        method=method, cov_type=cov_type, n_boot=20_000
    )
    scale = np.outer(res.bse, res.bse)
    np.testing.assert_allclose(
        np.cov(res.bootstrap_draws(slice(None)).T) / scale, res.cov_params() / scale, atol=0.05
    )


def test_the_empirical_bootstrap_resamples_rows():
    X = np.column_stack([np.tile([1.0, -1.0], 10), np.tile([1.0, 1, -1, -1], 5)])
    res = DebiasedLassoModel(np.arange(20.0) % 7, X).fit(method="empirical", penalty=0, **FAST)
    totals = res.bootstrap_draws() * 20 / np.sqrt(res.scale)  # sums of twenty rows of +-1
    np.testing.assert_allclose(totals / 2, np.round(totals / 2), atol=1e-9)


def test_at_a_given_penalty_the_default_corrects_that_lasso_for_its_degrees_of_freedom(data):
    y, X = data
    res = DebiasedLassoModel(y, sm.add_constant(X + 5)).fit(penalty=0.2, nodewise_penalty=0.15)
    b, Z = lasso(X, y, 0.2), nodewise_directions(X, 0.15)
    slopes = b + (N - 1) / (N - 1 - np.count_nonzero(b)) * Z.T @ (y - X @ b) / N
    np.testing.assert_allclose(res.params, [-5 * slopes.sum(), *slopes], atol=1e-7)


@pytest.mark.parametrize("p", [40, 1600])
def test_the_defaults_directions_are_nodewise_lassos_that_meet_the_bound_or_the_cap(p):
    X = standard(make_design(N, p, correlation=0.7, rng=2))
    res = DebiasedLassoModel(np.sin(np.arange(N)), X).fit(targets=slice(0, 21), **FAST)
    for j, (theta, penalty) in enumerate(
        zip(res.precision.to_array(), res.nodewise_penalty, strict=True)
    ):
        gamma = lasso(np.delete(X, j, axis=1), X[:, j], penalty)
        np.testing.assert_allclose(-np.delete(theta, j) / theta[j], gamma, atol=1e-7)
        leak, active = np.abs(np.delete(X.T @ X @ theta / N, j)).max(), np.count_nonzero(gamma)
        assert active <= N // 2
        assert leak == pytest.approx(np.sqrt(np.log(p) / N)) or active > N // 4


def test_an_unpenalized_column_gets_a_nodewise_regression_of_its_own(data):
    y, X = data
    model = DebiasedLassoModel(y, X, unpenalized=[0])
    res = model.fit(targets=[0], method="multiplier", penalty=0.2, nodewise_penalty=0.1, **FAST)
    rest = X[:, 1:] - np.outer(X[:, 0], X[:, 0] @ X[:, 1:] / N)
    scales = np.sqrt(np.mean(rest**2, axis=0))
    residual = X[:, 0] - X[:, 1:] / scales @ lasso(X[:, 1:] / scales, X[:, 0], 0.1)
    np.testing.assert_allclose(
        res.lasso_params.iloc[1:] * scales, lasso(rest / scales, y, 0.2), atol=1e-9
    )
    expected = res.lasso_params.iloc[0] + residual @ res.resid / (residual @ X[:, 0])
    assert res.params.iloc[0] == pytest.approx(expected)


def test_cross_validation_finds_the_pooled_minimum_over_nodes():
    X = standard(make_design(60, 25, correlation=0.8, rng=4))
    X = X[np.argsort(np.sum(X**2, axis=1))]
    chosen = DebiasedLassoModel(X[:, 0] ** 3, X).fit(method="multiplier", **FAST).nodewise_penalty

    def error(penalty):
        total = 0
        for held in (np.arange(60) % 10 == fold for fold in range(10)):
            for j in range(25):
                others = np.delete(X, j, axis=1)
                total += np.sum(
                    (X[held, j] - others[held] @ lasso(others[~held], X[~held, j], penalty)) ** 2
                )
        return total

    assert np.ptp(chosen) == 0
    assert error(chosen[0]) < min(error(chosen[0] / 1.5), error(chosen[0] * 1.5))


@pytest.mark.parametrize("kind", ["gaussian", "logit", "huber"])
def test_a_cross_validated_penalty_predicts_better_than_far_larger_or_smaller_ones(kind):
    data = frame(2150, 60, kind, size=1.2)
    train, test = data[:150], data[150:]
    chosen = fit(train, kind=kind, penalty="cv", targets="x0").penalty
    with quietly():
        fits = [fit(train, kind=kind, penalty=chosen * k, targets="x0") for k in (1, 0.1, 4)]
    errors = [np.mean((test.y - res.predict(test)) ** 2) for res in fits]
    assert np.argmin(errors) == 0


def test_the_elastic_net_is_scikit_learns_on_the_scaled_outcome(data):
    y, X = data
    res = DebiasedLassoModel(7 * y, X).fit(penalty=1.4, L1_wt=0.5, **FAST)
    unit = np.std(7 * y)
    other = ElasticNet(1.4 / unit, l1_ratio=0.5, fit_intercept=False, tol=1e-13).fit(
        X, 7 * y / unit
    )
    np.testing.assert_allclose(res.lasso_params, unit * other.coef_, atol=1e-7)
    assert N - np.count_nonzero(other.coef_) < res.df_resid < N


@pytest.mark.parametrize("kind", [*FAMILIES, "logcosh"])
@pytest.mark.parametrize("penalty", ["scaled", 0.03])
def test_every_first_fit_meets_the_kkt_conditions(kind, penalty):
    data = frame(90, 120, kind)
    with quietly():
        res = fit(data, kind=kind, penalty=penalty, method="multiplier", nodewise_penalty=0.2)
    loss = MODELS[kind].get("loss") or objective_of(FAMILIES[kind], None).problem()
    gradient = loss.gradient(data.y.to_numpy(), res.predict(which="linear").to_numpy())
    scores, b = (
        -standard(data.drop(columns="y").to_numpy()).T @ gradient / 90,
        res.lasso_params.iloc[1:],
    )
    assert abs(gradient.mean()) < 1e-8
    assert np.abs(scores).max() < res.penalty + 1e-8
    np.testing.assert_allclose(scores[b != 0], res.penalty * np.sign(b[b != 0]), atol=1e-8)
    if penalty == "scaled":
        level = optimize.brentq(lambda L: 120 * stats.norm.sf(L) - L**4 - 2 * L**2, 0, 5)
        assert res.penalty == pytest.approx(np.sqrt(2 / 89) * level * np.std(gradient))


def test_a_logit_is_section_4():
    data = frame(120, 40, "logit", size=1.2)
    X, y = standard(data.drop(columns="y").to_numpy()), data.y.to_numpy()
    model = DebiasedLassoModel(y, X, FAMILIES["logit"])
    res = model.fit(method="multiplier", penalty=0.05, nodewise_penalty=0.1, **FAST)
    root = np.sqrt(res.fittedvalues * (1 - res.fittedvalues))[:, None]
    scales = np.sqrt(np.mean((root * X) ** 2, axis=0))
    scores = nodewise_directions(root * X / scales, 0.1) / scales / root * res.resid[:, None]
    np.testing.assert_allclose(res.params, res.lasso_params + scores.mean(axis=0), atol=1e-7)
    np.testing.assert_allclose(res.bse, scores.std(axis=0) / np.sqrt(120), atol=1e-7)


def test_a_fit_that_does_not_converge_says_so(monkeypatch):
    monkeypatch.setattr(newton, "_MAX_STEPS", 2)
    with pytest.warns(HdsimWarning, match="did not converge"):
        res = fit(frame(kind="logit"), kind="logit", penalty=0.02)
    assert not res.converged
    assert "did not converge" in str(res.summary())


def test_javanmard_and_montanaris_rows_solve_their_program(data):
    y, X = data
    X = X[:, :12]
    res = DebiasedLassoModel(y, X).fit(
        precision="javanmard-montanari", nodewise_penalty=0.2, **FAST
    )
    gram, unit = X.T @ X / N, np.eye(12)[4]
    inside = optimize.LinearConstraint(gram, unit - 0.2, unit + 0.2)
    best = optimize.minimize(
        lambda m: m @ gram @ m, np.linalg.solve(gram, unit), constraints=inside, tol=1e-12
    )
    np.testing.assert_allclose(res.precision.to_array()[4], best.x, atol=1e-4)


def test_a_users_theta_is_used_as_it_is_in_the_units_of_exog(data):
    y, X = data
    exog = sm.add_constant(X * np.arange(1, P + 1) + 2, prepend=False)
    theta = np.linalg.inv(exog.T @ exog / N + np.eye(P + 1))
    res = DebiasedLassoModel(y, exog).fit(method="multiplier", precision=theta, **FAST)
    np.testing.assert_allclose(
        res.params, res.lasso_params + theta @ exog.T @ res.resid / N, atol=1e-8
    )
    np.testing.assert_allclose(
        res.bse, np.sqrt(res.scale * np.sum((exog @ theta.T) ** 2, axis=0)) / N
    )
    np.testing.assert_allclose(res.precision.to_array(), theta, atol=1e-8)


@pytest.mark.parametrize(
    ("method", "p"), [("calibrated", 100), ("multiplier", 100), ("calibrated", 10)]
)
def test_a_reused_precision_gives_the_fresh_fit_without_nodewise_work(
    method, p, tmp_path, monkeypatch
):
    data = frame(60, p)
    other = data.assign(y=data.y**2)
    fit(data, method=method).precision.save(tmp_path / "theta")
    fresh = fit(other, method=method)
    monkeypatch.delattr("hdsim._core.directions.rules.nodewise_directions")
    loaded = Precision.load(tmp_path / "theta")
    assert_same(fit(other, method=method, precision=loaded), fresh)
    few = fit(other, method=method, precision=loaded, targets=["x5", "x2"])
    np.testing.assert_allclose(few.conf_int(), fresh.conf_int().loc[["x5", "x2"]])


def test_a_precision_is_refused_where_it_does_not_belong():
    data = frame(60, 100)
    theta = fit(data, targets=["x1", "x2"]).precision
    nudged = data.copy()
    nudged.loc[[3, 4], "x50"] = data.loc[[4, 3], "x50"].to_numpy()
    cases = [
        ("another design", nudged, {}),
        ("another design", data.assign(x7=2 * data.x7), {}),
        ("another design", data[1:], {}),
        ("weights", data, {"model": {"var_weights": np.arange(1, 61)}}),
        ("unpenalized", data, {"model": {"unpenalized": "x9"}}),
        ("no row for x3", data, {"targets": "x3"}),
        ("nodewise_penalty", data, {"nodewise_penalty": 0.1}),
        ("Gaussian", data.assign(y=data.y > 0), {"kind": "logit"}),
    ]
    for message, changed, options in cases:
        with pytest.raises(ValueError, match=message):
            fit(changed, **{"targets": "x1", "precision": theta, **options})


def test_hubers_scale_settles_where_plain_iteration_would_swing():
    for seed in range(60):
        data = frame(70, 90, seed=seed, size=0.5)
        res = fit(data, kind="huber", targets="x0", n_boot=19)
        assert res.converged
        assert res.scale == pytest.approx(np.median(np.abs(res.resid)) / stats.norm.ppf(0.75))


def test_a_treatment_is_adjusted_for_a_single_penalized_control():
    data = frame(60, 2)
    res = fit(data, model={"unpenalized": "x0"}, method="multiplier")
    np.testing.assert_allclose(res.params, sm.OLS.from_formula("y ~ x0 + x1", data).fit().params)
