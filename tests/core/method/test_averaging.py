"""The default's two halves against sums and formulas that are written out in full."""

import itertools
from collections import Counter

import numpy as np
import pytest
import statsmodels.api as sm

from hdsim import DebiasedLassoModel, HdsimWarning
from hdsim._core.method import supports as supports_module
from hdsim._core.solver import gibbs
from hdsim.simulation import make_design
from tests.helpers import FAMILIES, FAST, covariance, fit, frame, packaged, quietly

PLAIN = {"method": "multiplier", "penalty": 0, "nodewise_penalty": 0}


@pytest.mark.parametrize("estimated", [False, True])
def test_the_sampler_visits_each_support_as_often_as_its_posterior_says(estimated):
    rng, (n, p, size), ridge, draws = np.random.default_rng(0), (30, 5, 3), 0.1, 20_000
    X = make_design(n, p, correlation=0.7, rng=1)
    X /= np.linalg.norm(X, axis=0)
    y, exact = 2.5 * X[:, 1] - 2 * X[:, 4] + rng.standard_normal(n), {}
    for k in range(size + 1):
        supports = list(itertools.combinations(range(p), k))
        for S in supports:
            covariance = np.eye(n) + X[:, S] @ X[:, S].T / ridge
            left = y @ np.linalg.solve(covariance, y)
            fit = -n / 2 * np.log(left) if estimated else -left / 2
            exact[S] = np.exp(fit) / np.sqrt(np.linalg.det(covariance)) / len(supports)
    k, out = np.arange(size), np.empty((draws, size), np.int64)
    regression = [np.empty(shape) for shape in [(size, size), (size, p), size, p, p]]
    gibbs.chain(
        X.T @ X,
        X.T @ y,
        y @ y * estimated,
        np.full(size, -1),
        ridge,
        (ridge, ridge),
        (k + 1) / ((p - k) * (size - k)),
        np.empty((0, 0), np.float32),
        1 / rng.chisquare(n, (draws, 2)) if estimated else np.ones((draws, 2)),
        rng.random((2 * draws, size)),
        np.zeros(draws),
        supports_module.speeds(),
        (np.empty(size, np.int64), *regression),
        np.empty((4, p), np.float32),
        out,
    )
    counts = Counter(tuple(np.sort(slots[slots >= 0])) for slots in out)
    visits = {S: counts[S] / draws for S in exact}
    total = sum(exact.values())
    assert visits == pytest.approx({S: share / total for S, share in exact.items()}, abs=0.012)


def test_estimates_and_errors_are_rubins_rules_over_instrumented_regressions(monkeypatch):
    n, p, supports = 40, 60, [np.array(S, dtype=int) for S in ([], [0], [0, 1, 7], [0, 8])]
    monkeypatch.setattr(supports_module.Chains, "supports", lambda *_: supports)
    X = make_design(n, p, correlation=0.6, rng=0) * np.arange(1, p + 1) + 3
    y, exog = X[:, 0] + np.sin(np.arange(n)), sm.add_constant(X)
    res = DebiasedLassoModel(y, exog).fit(**FAST)
    Z, weights = exog @ res.precision.to_array().T, np.zeros((len(supports), p + 1, n))
    for s, S in enumerate(supports):
        for j in range(1, p + 1):
            others = exog[:, sorted({0, *(S + 1)} - {j})]
            instruments, regressors = np.c_[Z[:, j], others], np.c_[exog[:, j], others]
            weights[s, j] = np.linalg.solve(instruments.T @ regressors, instruments.T)[0]
        weights[s, 0] = 1 / n - X.mean(axis=0) @ weights[s, 1:]
    noise = np.mean([sm.OLS(y, exog[:, [0, *(S + 1)]]).fit().scale for S in supports])
    each, within = weights @ y, noise * np.sum(weights.mean(axis=0) ** 2, axis=1)
    np.testing.assert_allclose(res.params, each.mean(axis=0), atol=1e-8)
    np.testing.assert_allclose(res.bse, np.sqrt(within + each.var(axis=0)))
    np.testing.assert_allclose(res.diagnostics().bias, each.std(axis=0), atol=1e-9)
    assert res.scale == pytest.approx(noise)


@pytest.mark.parametrize("kind", ["gaussian", "logit", "poisson"])
def test_rounding_the_columns_moves_no_estimate_by_a_tenth_of_its_error(kind):
    data = frame(200, 250, kind)
    res, rounded = (fit(each, kind=kind) for each in (data, data.round(4)))
    assert (abs(res.params - rounded.params) < 0.1 * res.bse).all()


@pytest.mark.parametrize("kind", ["gaussian", "logit"])
def test_the_monte_carlo_error_is_the_scatter_between_runs_of_the_sampler(kind, monkeypatch):
    data, seeds, start = frame(100, 120, kind), itertools.count(1), supports_module.Chains.__init__

    def reseeded(chains, *arguments):
        start(chains, *arguments)
        chains._rng = np.random.default_rng(next(seeds))

    monkeypatch.setattr(supports_module.Chains, "__init__", reseeded)
    fits = [fit(data, kind=kind) for _ in range(8)]
    found = np.var([res.params / fits[0].bse for res in fits], axis=0, ddof=1)
    said = [(res.diagnostics().monte_carlo_error / fits[0].bse) ** 2 for res in fits]
    assert np.sqrt(found.mean() / np.mean(said)) == pytest.approx(1, abs=0.3)
    assert not fit(frame(200, 4, kind), kind=kind).diagnostics().monte_carlo_error.any()


@pytest.mark.parametrize("options", [{}, {"method": "multiplier"}, {"penalty": "cv"}])
def test_no_rule_lets_the_penalty_collapse_on_classes_that_genes_separate(options):
    data = packaged("dslabs", "tissue_gene_expression").drop_duplicates()
    noise = np.random.default_rng(0).standard_normal((len(data), 30))
    exog = sm.add_constant(np.c_[data.drop(columns="y"), noise])
    with pytest.warns(HdsimWarning, match="separate the outcome perfectly"):
        res = DebiasedLassoModel(data.y.to_numpy() == "colon", exog, FAMILIES["logit"]).fit(
            **FAST, **options
        )
    assert res.penalty > 0.05
    assert not res.t_test_max(slice(501, None)).reject
    assert res.t_test_max().reject or options == {"penalty": "cv"}


@pytest.mark.parametrize("kind", ["logcosh", "gamma"])
def test_a_loss_that_is_flat_on_some_rows_keeps_errors_of_the_sandwichs_size(kind):
    data = frame(300, 30, kind)
    data = data.assign(y=2 * data.y)
    ours, plain = (fit(data, kind=kind, cov_type="HC1", **options) for options in ({}, PLAIN))
    assert np.median(ours.bse / plain.bse) == pytest.approx(1, abs=0.2)


@pytest.mark.parametrize("cov_type", ["HC1", "cluster"])
def test_a_table_of_counts_has_the_errors_of_its_rows(cov_type):
    cells = frame(80, 5).assign(y=np.arange(80) < 20, one=np.arange(80) == 0).astype(float)
    counts, groups = np.where(cells.y == 1, 5, 60), np.arange(80) % 20
    rows, options = cells.index.repeat(counts), {"kind": "logit", **covariance(cov_type, 80)}
    with quietly():
        table = fit(cells.drop(columns="one"), model={"freq_weights": counts}, **options)
        options["cov_kwds"] = options["cov_kwds"] and {"groups": groups[rows]}
        repeated = fit(cells.drop(columns="one").loc[rows], **options)
        linear = [
            fit(cells, "x0 ~ one", model={"freq_weights": counts}),
            fit(cells.loc[rows], "x0 ~ one"),
        ]
    np.testing.assert_allclose(table.bse, repeated.bse, rtol=1e-5)
    assert table.t_test_max().critical_value == pytest.approx(
        repeated.t_test_max().critical_value, rel=0.15
    )
    np.testing.assert_allclose(linear[0].bse, linear[1].bse)


def test_a_sandwich_that_is_rightly_small_stays_small():
    """Errors that drift make neighbouring periods more alike than the working model has them."""
    rng, (units, periods) = np.random.default_rng(0), (60, 20)
    data = frame(units * periods, 1).assign(
        unit=np.arange(units).repeat(periods), t=np.tile(np.arange(periods), units)
    )
    data["y"] = rng.standard_normal((units, periods)).cumsum(axis=1).ravel()
    options = {"cov_type": "cluster", "cov_kwds": {"groups": "unit"}, "targets": "C(t)[T.1]"}
    ours, plain = (
        fit(data, "y ~ C(t) + C(unit)", model={"unpenalized": "C(unit)"}, **options, **more)
        for more in ({}, PLAIN)
    )
    assert ours.bse.iloc[0] < 1.2 * plain.bse.iloc[0]


def test_a_factor_whose_levels_all_differ_has_the_noise_level_of_its_replicates():
    levels, rng = np.arange(300) % 30, np.random.default_rng(0)
    data = frame(300, 1, size=0).assign(g=levels)
    data["y"] += 4 * rng.standard_normal(30)[levels]
    ours, theirs = fit(data, "y ~ C(g)"), sm.OLS.from_formula("y ~ C(g)", data).fit()
    assert ours.scale == pytest.approx(theirs.scale, rel=0.1)
