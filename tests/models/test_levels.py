"""Small seeded simulations. Each bound is about three Monte Carlo errors from the nominal level."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

from hdsim import DebiasedLassoModel
from hdsim.simulation import make_design, make_errors, make_outcome, simulate
from tests.helpers import FAMILIES, FAST


def figures(X, slopes, runs=200, **options):
    truth = np.r_[0, slopes, np.zeros(X.shape[1] - len(slopes))]
    return simulate(sm.add_constant(X), truth, n_runs=runs, n_boot=199, n_jobs=1, **options)[
        "estimate"
    ]


@pytest.mark.parametrize(
    ("kind", "p", "active", "width", "papers_best"),
    [("toeplitz", 120, 3, 2.06, 0.9), ("exchangeable", 500, 15, 2.41, 0.6)],
)
@pytest.mark.slow
def test_the_default_covers_where_the_papers_method_does_not(kind, p, active, width, papers_best):
    ours, papers = [], []
    for draw in range(4):
        X, slopes = (
            make_design(100, p, kind, rng=draw),
            np.random.default_rng(draw + 50).uniform(0, 2, active),
        )
        ours.append(figures(X, slopes, 50, errors="t", rng=draw))
        papers.append(figures(X, slopes, 50, errors="t", rng=draw, method="multiplier"))
    ours, papers = sum(ours) / 4, sum(papers) / 4
    assert ours[["coverage", "coverage_active", "coverage_inactive"]].min() >= 0.9
    assert ours["width"] == pytest.approx(width, rel=0.07)
    assert papers["coverage_active"] < papers_best


def test_many_strong_scattered_signals_are_found():
    slopes = np.zeros(500)
    slopes[np.random.default_rng(0).choice(500, 15, replace=False)] = np.linspace(2, 4, 15)
    assert figures(make_design(100, 500, rng=1), slopes, 20, errors="t")["power"] >= 0.9


@pytest.mark.slow
def test_a_logit_with_strong_effects_covers():
    found = figures(
        make_design(250, 100, correlation=0.4, rng=0),
        [1.3, 0, 0, -1.2, 0, 0, 1],
        100,
        family=FAMILIES["logit"],
    )
    assert found["coverage_active"] >= 0.88


@pytest.mark.parametrize("mean", [0, 5])
@pytest.mark.slow
def test_the_intercepts_interval_covers(mean):
    X, rng = sm.add_constant(make_design(100, 120, rng=0) + mean), np.random.default_rng(1)
    precision, covered = "nodewise", []
    for _ in range(150):
        res = DebiasedLassoModel(
            X[:, :4] @ [2, 1, 0.5, 1.5] + make_errors(100, "t", rng=rng), X
        ).fit(precision=precision, rng=rng, **FAST)
        precision = res.precision
        covered.append(abs(res.params[0] - 2) < 1.96 * res.bse[0])
    assert np.mean(covered) >= 0.89


def dependent_design(cov_type):
    X = make_design(200, 110, correlation=0.3, rng=0)
    if cov_type == "cluster":
        groups = np.repeat(np.arange(40), 5)
        return X + make_design(40, 110, correlation=0.3, rng=1)[groups], {"groups": groups}, None
    if cov_type == "HAC":
        series = np.column_stack(
            [make_errors(200, autocorrelation=0.6, rng=seed) for seed in range(110)]
        )
        return series, {"autocorrelation": 0.6}, {"maxlags": 6}
    sizes = np.exp(0.6 * np.random.default_rng(2).standard_normal(200)).clip(max=2.5)
    return X * sizes[:, None], {"scale": sizes}, None


@pytest.mark.parametrize("cov_type", ["HC0", "HC1", "cluster", "HAC"])
@pytest.mark.slow
def test_each_robust_covariance_holds_its_level_where_nonrobust_does_not(cov_type):
    X, errors, cov_kwds = dependent_design(cov_type)
    keywords = {"cov_kwds": cov_kwds} if cov_kwds else {}
    assert figures(X, [1.0], **errors, cov_type=cov_type, **keywords)["coverage"] >= 0.9
    assert figures(X, [1.0], 100, **errors)["coverage"] < 0.75


def test_tall_data_with_few_clusters_holds_its_level():
    groups = np.repeat(np.arange(16), 70)
    X = (
        make_design(1120, 10, correlation=0.3, rng=0)
        + 0.3 * make_design(16, 10, correlation=0.3, rng=1)[groups]
    )
    assert figures(X, [1.0], 300, groups=groups, cov_type="cluster")["coverage"] >= 0.91


@pytest.fixture(scope="module")
def panel():
    firms = np.repeat(np.arange(50), 2)
    return np.hstack([make_design(100, 80, correlation=0.3, rng=0), np.eye(50)[firms, 1:]]), firms


@pytest.mark.filterwarnings("ignore:Very few rows")
@pytest.mark.slow
def test_a_two_period_panel_with_firm_effects_is_unbiased(panel):
    (X, firms), rng = panel, np.random.default_rng(1)  # 0 made the columns
    X, estimates = sm.add_constant(X), []
    for _ in range(150):
        y = X[:, 1] + 3 * rng.standard_normal(50)[firms] + rng.standard_normal(100)
        estimates.append(
            DebiasedLassoModel(y, X, unpenalized=slice(81, None))
            .fit(targets=[1], n_boot=19)
            .params.iloc[0]
        )
    assert np.mean(estimates) == pytest.approx(1, abs=0.05)


@pytest.mark.slow
def test_a_clustered_panel_holds_its_level_on_pure_noise(panel):
    X, firms = panel
    assert (
        figures(X, [0.0], groups=firms, cov_type="cluster", unpenalized=slice(81, None))["fwer"]
        <= 0.095
    )


@pytest.mark.slow
def test_the_hierarchical_test_holds_its_level_and_finds_near_copies():
    X = pd.DataFrame(make_design(80, 100, "block", correlation=0.995, rng=0)).add_prefix("x")
    precision, runs, block = "nodewise", [], {f"x{j}" for j in range(10, 15)}
    for seed in range(150):
        res = DebiasedLassoModel(make_outcome(X, {"x12": 1.0}, rng=seed), X).fit(
            precision=precision, n_boot=199, rng=seed
        )
        precision, clusters = (
            res.precision,
            [set(cluster) for cluster in res.hierarchical_test().clusters],
        )
        found = any("x12" in cluster and cluster <= block for cluster in clusters)
        runs.append(
            (any("x12" not in cluster for cluster in clusters), found, not res.stepdown().rejected)
        )
    wrong, found, blind = np.array(runs).T
    assert blind.mean() > 0.7
    assert found[blind].mean() > 0.7
    assert wrong.mean() <= 0.1


@pytest.mark.parametrize("side", ["larger", "smaller"])
@pytest.mark.slow
def test_one_sided_limits_cover(side):
    X = make_design(100, 150, correlation=0.7, rng=3)
    assert figures(X, [1.2, 0.8, 0.5], errors="t")[f"coverage_active_{side}"] >= 0.9


@pytest.mark.slow
def test_poisson_counts_hold_their_level():
    X, slopes = make_design(150, 80, correlation=0.5, rng=4), [0.5, 0, -0.4, 0, 0, 0.3]
    found = figures(X, slopes, 100, family=FAMILIES["poisson"])
    assert found[["coverage", "coverage_active"]].min() >= 0.88 and found["power"] > 0.5


@pytest.mark.slow
def test_a_clustered_logit_holds_its_level_where_nonrobust_does_not():
    groups = np.repeat(np.arange(40), 6)
    X = (
        make_design(240, 30, correlation=0.3, rng=5)
        + 2 * make_design(40, 30, correlation=0.3, rng=6)[groups]
    )
    options = {"family": FAMILIES["logit"], "groups": groups, "group_share": 0.8}
    assert figures(X, [0.4], 100, cov_type="cluster", **options)["coverage"] >= 0.88
    assert figures(X, [0.4], 50, **options)["coverage"] < 0.8


@pytest.mark.slow
def test_the_three_step_test_holds_its_level():
    X = make_design(100, 300, correlation=0.5, rng=0)
    models = (DebiasedLassoModel(make_outcome(X, {"x1": 3.0}, rng=seed), X) for seed in range(150))
    assert (
        np.mean(
            [
                model.three_step_test(slice(1, None), size=20, rng=k, **FAST).reject
                for k, model in enumerate(models)
            ]
        )
        <= 0.1
    )
