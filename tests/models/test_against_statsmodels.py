"""Without a penalty, every figure must be statsmodels' own."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

from hdsim import DebiasedLassoModel, HdsimWarning
from tests.helpers import COV_TYPES, FAMILIES, FAST, covariance, fit, frame

pytestmark = pytest.mark.filterwarnings(
    "ignore::statsmodels.tools.sm_exceptions.SpecificationWarning"
)
N = 240
NONE = {"method": "multiplier", "penalty": 0, "nodewise_penalty": 0, **FAST}
EXTRAS = {
    "plain": {},
    "offset": {"offset": 0.3 * np.sin(np.arange(N))},
    "var_weights": {"var_weights": 1.0 + np.arange(N) % 3},
    "freq_weights": {"freq_weights": 1.0 + np.arange(N) % 4},
}


def arrays(kind, n=N, p=5):
    data = frame(n, p, kind, size=0.4)
    return data.y, sm.add_constant(data.drop(columns="y") * np.arange(1, p + 1) + 1)


def close(ours, theirs, rtol=1e-6):
    np.testing.assert_allclose(np.asarray(ours), np.asarray(theirs), rtol=rtol, atol=1e-9)


@pytest.mark.parametrize("cov_type", COV_TYPES)
@pytest.mark.parametrize("weights", [None, EXTRAS["var_weights"]["var_weights"]])
def test_least_squares(cov_type, weights):
    (y, X), options = arrays("gaussian"), covariance(cov_type, N)
    ours = DebiasedLassoModel(y, X, var_weights=weights).fit(**NONE, **options)
    theirs = sm.WLS(y, X, weights=1.0 if weights is None else weights).fit(**options)
    for member in (
        "params",
        "bse",
        "pvalues",
        "scale",
        "fittedvalues",
        "resid",
        "df_resid",
        "df_model",
    ):
        close(getattr(ours, member), getattr(theirs, member))
    close(ours.cov_params(), theirs.cov_params())
    close(ours.conf_int(0.1), theirs.conf_int(0.1))
    close(ours.get_prediction(X[:4]).conf_int(), theirs.get_prediction(X[:4]).conf_int())
    for test, text in (("t_test", "x1 - 2*x2 = 0.1"), ("wald_test", "x1 = x2, x4 = 0")):
        keywords = {"scalar": True} if test == "wald_test" else {}
        close(getattr(ours, test)(text).pvalue, getattr(theirs, test)(text, **keywords).pvalue)
    close(ours.f_test(np.eye(6)[2:4]).pvalue, theirs.f_test(np.eye(6)[2:4]).pvalue)


@pytest.mark.parametrize("kind", FAMILIES)
@pytest.mark.parametrize("extra", EXTRAS)
def test_glms_with_each_sandwich(kind, extra):
    (y, X), given = arrays(kind), EXTRAS[extra]
    ours, theirs = (make(y, X, FAMILIES[kind], **given) for make in (DebiasedLassoModel, sm.GLM))
    for cov_type in ("HC0", "HAC", *(["cluster"] if extra != "freq_weights" else [])):
        mine, other = (
            ours.fit(**NONE, **covariance(cov_type, N)),
            theirs.fit(tol=1e-13, **covariance(cov_type, N)),
        )
        close(mine.params, other.params)
        close(mine.bse, other.bse, rtol=2e-6)
    for member in (
        "fittedvalues",
        "resid_response",
        "resid_pearson",
        "resid_deviance",
        "resid_working",
        "scale",
    ):
        np.testing.assert_allclose(getattr(mine, member), getattr(other, member), atol=1e-5)
    close(
        ours.fit(**NONE, cov_type="HC1").bse,
        ours.fit(**NONE, cov_type="HC0").bse * np.sqrt(mine.nobs / mine.df_resid),
    )


@pytest.mark.parametrize("kind", ["gaussian", "poisson"])
def test_clusters_with_frequency_weights_are_repeated_rows(kind):
    (y, X), counts, groups = arrays(kind), 1 + np.arange(N) % 4, np.arange(N) % 21
    model, rows = (
        DebiasedLassoModel(y, X, FAMILIES[kind], freq_weights=counts),
        np.repeat(np.arange(N), counts),
    )
    repeated = sm.GLM(y.to_numpy()[rows], X.to_numpy()[rows], FAMILIES[kind])
    theirs = repeated.fit(tol=1e-13, cov_type="cluster", cov_kwds={"groups": groups[rows]})
    close(model.fit(**NONE, cov_type="cluster", cov_kwds={"groups": groups}).bse, theirs.bse)


@pytest.mark.parametrize("kind", FAMILIES)
@pytest.mark.parametrize("cov_type", ["nonrobust", "HC0", "cluster", "HAC"])
def test_the_default_needs_no_penalty_with_plenty_of_rows(kind, cov_type):
    (y, X), options = arrays(kind, n=900, p=4), covariance(cov_type, 900)
    ours = DebiasedLassoModel(y, X, FAMILIES[kind]).fit(**FAST, **options)
    theirs = sm.GLM(y, X, FAMILIES[kind]).fit(tol=1e-13, **options)
    assert ours.penalty == 0
    close(ours.params, theirs.params)
    close(ours.bse, theirs.bse, rtol=2e-6)


@pytest.mark.parametrize(("n", "p"), [(400, 20), (41, 2), (20, 1)])
def test_the_default_is_ols_from_twenty_rows_per_column(n, p):
    y, X = arrays("gaussian", n, p)
    ours, theirs = DebiasedLassoModel(y, X).fit(n_boot=40_000), sm.OLS(y, X).fit()
    close(ours.summary_frame().iloc[:, :6], theirs.summary2().tables[1])
    close(ours.predict(X), theirs.predict(X))
    assert DebiasedLassoModel(y[: 20 * p - 1], X[: 20 * p - 1]).fit(**FAST).penalty > 0
    assert np.mean(
        np.abs(ours.bootstrap_draws("x0")["x0"]) > np.ptp(theirs.conf_int().loc["x0"]) / 2
    ) == pytest.approx(0.05, abs=0.004)


def test_least_squares_survives_an_ill_conditioned_polynomial():
    rng = np.random.default_rng(0)
    x = rng.uniform(5, 10, 300)
    X, y = np.vander(x, 7, increasing=True), np.sin(x) + rng.standard_normal(300)
    ours, theirs = DebiasedLassoModel(y, X).fit(**FAST), sm.OLS(y, X).fit(method="qr")
    close(ours.params, theirs.params, rtol=1e-5)
    close(ours.tvalues[-1], sm.OLS(y, np.vander(x - 7.5, 7, increasing=True)).fit().tvalues[-1])


def test_successes_and_failures():
    data = sm.datasets.star98.load_pandas()
    X = sm.add_constant(data.exog.iloc[:, :8])
    with pytest.warns(HdsimWarning, match="overdispersion"):
        ours = DebiasedLassoModel(data.endog, X, sm.families.Binomial()).fit(**FAST)
    theirs = sm.GLM(data.endog, X, sm.families.Binomial()).fit(tol=1e-13)
    for member in ("params", "bse", "resid_response", "resid_pearson", "resid_deviance"):
        close(getattr(ours, member), getattr(theirs, member), rtol=1e-5)
    table = pd.concat([data.endog, X.iloc[:, 1:]], axis=1)
    with pytest.warns(HdsimWarning, match="overdispersion"):
        close(fit(table, "NABOVE + NBELOW ~ .", "logit").params, ours.params)


def test_exposure_in_the_fit_and_in_predictions():
    data = frame(600, 4, "poisson", size=0.3).assign(years=np.linspace(0.8, 1.3, 600))
    X = sm.add_constant(data.filter(like="x"))
    ours = fit(data, kind="poisson", model={"exposure": "years"})
    theirs = sm.GLM(data.y, X, FAMILIES["poisson"], exposure=data.years).fit(tol=1e-13)
    close(ours.params, theirs.params)
    close(ours.predict(), theirs.predict())
    close(ours.predict(data[:5]), theirs.predict(X[:5], exposure=data.years[:5]))
    close(ours.predict(data[:5], exposure=2.0), theirs.predict(X[:5], exposure=np.full(5, 2.0)))
    close(
        ours.get_prediction(data[:5]).summary_frame(),
        theirs.get_prediction(X[:5], exposure=data.years[:5].to_numpy()).summary_frame(),
    )


def test_huber():
    y, X = arrays("gaussian")
    y = y + 8 * (np.arange(N) % 15 == 0)
    ours = DebiasedLassoModel(y, X, loss=sm.robust.norms.HuberT()).fit(penalty=0, n_boot=4999)
    theirs = sm.RLM(y, X).fit(tol=1e-13, conv="coefs", maxiter=500)
    close(ours.params, theirs.params)
    close(ours.scale, theirs.scale)
    close(ours.bse, theirs.bse, rtol=0.05)
