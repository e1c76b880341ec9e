import io
import itertools

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy import special, stats

import hdsim
from hdsim import DebiasedLassoModel, HdsimWarning
from hdsim._core.method import inclusion
from hdsim._core.set_tests.credible import credible_sets
from tests.helpers import FAST, ROOT, fit, frame, outside_data, quietly


def near_copies(n=200, p=40, noise=0.05, seed=0):
    """x0 and x10 have effects, and x1 and x2 are near-copies of x0."""
    rng = np.random.default_rng(seed)
    X = pd.DataFrame(rng.standard_normal((n, p))).add_prefix("x")
    X[["x1", "x2"]] = X[["x0"]].to_numpy() + noise * rng.standard_normal((n, 2))
    return X.assign(y=X.x0 + 0.7 * X.x10 + rng.standard_normal(n))


def exact_probabilities(X, y):
    """By enumeration, with the noise integrated out and a slab of 2.5 standard errors."""
    X, y, (n, p), ridge = stats.zscore(X) / np.sqrt(len(X)), y - y.mean(), X.shape, 2.5**-2
    every = np.array(list(itertools.product([False, True], repeat=p)))
    supports, weights = every[~(every[:, 1] & every[:, 6])], []  # copies are never held at once
    for held in supports:
        k, products = held.sum(), y @ X[:, held]
        gram = X[:, held].T @ X[:, held] + ridge * np.eye(k)
        left = 1 - products @ np.linalg.solve(gram, products) / (y @ y)
        evidence = left ** (-(n - 1) / 2) * ridge ** (k / 2)  # the determinant cancels
        weights.append(evidence / special.comb(p, k) / (k + 1))
    return np.average(supports, axis=0, weights=weights)


@pytest.mark.parametrize("n", [60, 400])
def test_probabilities_are_those_of_an_enumeration_with_copies_and_sums(n, monkeypatch):
    monkeypatch.setattr(inclusion, "COLLINEAR", 2.5**-2)  # the least ridge, which fixes the slab
    monkeypatch.setattr(inclusion, "_DRAWS", 5000)
    X = near_copies(n, 12, 0.2).iloc[:, :6].assign(x6=lambda X: -X.x1, x7=lambda X: X.x3 + 2 * X.x4)
    y = (6 * X.x0 + 2 * X.x7) / np.sqrt(n) + np.random.default_rng(1).standard_normal(n)
    with quietly():
        res = fit(X.assign(y=y))
    assert (res.penalty > 0) == (n == 60) and set(res.dropped) == {"x6", "x7"}
    found, exact = res.inclusion_probabilities(), exact_probabilities(X.to_numpy(), y.to_numpy())
    assert 0.15 < exact[0] < 0.9  # so that the case can tell priors apart
    np.testing.assert_allclose(found, exact, atol=0.02)


def test_a_set_finds_what_the_stepdown_cannot():
    res = fit(near_copies())
    sets = res.credible_sets()
    table, shares = sets.summary_frame(), res.inclusion_probabilities()
    assert res.stepdown().rejected == ["x10"]
    assert [set(each) for each in sets] == [{"x0", "x1", "x2"}, {"x10"}]
    assert list(table) == ["members", "lead", "probability", "purity"]
    assert table.lead[1] == shares[["x0", "x1", "x2"]].idxmax() and table.probability.min() >= 0.95
    assert table.purity[1] == pytest.approx(near_copies().iloc[:, :3].corr().min().min())
    table.members[1].clear()
    assert len(next(iter(sets))) == 3 and "x10 (1.00)" in repr(sets) and "x10" in sets._repr_html_()


def test_the_arguments_narrow_the_sets():
    res = fit(near_copies())
    assert list(res.credible_sets(min_correlation=0.9999)) == [["x10"]]
    assert list(res.credible_sets(slice(4, None))) == [["x10"]]
    assert len(next(iter(res.credible_sets(coverage=0.3)))) == 1


def test_targets_change_no_probability():
    whole, one = fit(near_copies()), fit(near_copies(), targets="x5")
    pd.testing.assert_series_equal(one.inclusion_probabilities(), whole.inclusion_probabilities())


def test_two_effects_in_one_block_get_two_sets():
    rng = np.random.default_rng(0)
    held = np.zeros((4, 2000), dtype=bool)
    for first in (0, 2):
        held[first + (rng.random(2000) < 0.4), np.arange(2000)] = True
    found = credible_sets(held, held.mean(axis=1), np.ones((4, 4), dtype=bool), 0.95)
    assert sorted(sorted(each) for each in found) == [[0, 1], [2, 3]]


def test_a_dropped_sum_and_its_copy_can_be_the_cause_also_in_a_file():
    data, file = near_copies(seed=3), io.BytesIO()
    data["total"] = data.x20 + 2 * data.x21 - data.x22
    data = data.assign(twice=2 * data.total, y=data.y + 0.3 * data.total)
    with quietly():
        fit(data).save(file, remove_data=True)
    assert list(hdsim.DebiasedLassoResults.load(file).credible_sets())[-1] == ["total", "twice"]


def test_a_near_copy_joins_a_set_from_beyond_the_fits_candidates():
    rng = np.random.default_rng(0)
    X = rng.standard_normal((100, 1200))
    X[:, 1:600] = X[:, :1] + 0.01 * X[:, 1:600]
    res = DebiasedLassoModel(X[:, 0] + rng.standard_normal(100), X).fit(targets=1100, **FAST)
    assert 540 < len(next(iter(res.credible_sets()))) <= 600


def test_no_effects_give_no_set_and_say_what_to_try():
    found = [fit(frame(100, 60, seed=seed, size=0)).credible_sets() for seed in range(20)]
    assert sum(map(len, found)) == 0 and "model.scan()" in repr(found[0])
    assert list(found[0].summary_frame()) == ["members", "lead", "probability", "purity"]


def test_a_few_near_copies_without_an_effect_give_no_set():
    runs = [near_copies(400, 12, seed=seed).assign(y=lambda X: X.x11) for seed in range(40)]
    assert sum(len(fit(data, "y ~ x0 + x1 + x2").credible_sets()) for data in runs) <= 2


def test_columns_of_whole_clusters_are_judged_by_their_own_variance():
    groups, false = np.arange(1200) % 40, 0
    for seed in range(10):
        rng = np.random.default_rng(seed)
        X = np.hstack([rng.standard_normal((1200, 30)), rng.standard_normal((40, 10))[groups]])
        y = rng.standard_normal(1200) + rng.standard_normal(40)[groups]
        res = DebiasedLassoModel(y, X).fit(cov_type="cluster", cov_kwds={"groups": groups}, **FAST)
        false += bool(res.credible_sets())
    assert false <= 1


def test_chains_that_disagree_give_a_warning():
    """Two pairs of columns have the same sum, and no column leads from one pair to the other."""
    rng = np.random.default_rng(0)
    signal, first, second = rng.standard_normal((3, 400))
    hidden = np.array([30 * first, -30 * first, 30 * second, -30 * second]).T
    X = np.hstack([signal[:, None] + hidden, rng.standard_normal((400, 60))])
    X += 0.01 * rng.standard_normal(X.shape)
    res = DebiasedLassoModel(2 * signal + rng.standard_normal(400), X).fit(**FAST)
    with pytest.warns(HdsimWarning, match=r"chains disagree about x[13], x[24]"):
        res.credible_sets()


def test_the_plot_colours_each_set_at_its_positions():
    res, ax = fit(near_copies()), Figure().subplots()
    positions = pd.Series(100 * np.arange(40), [f"x{j}" for j in range(40)])[::-1]
    res.credible_sets().plot(ax, positions=positions)
    everything, first, second = (each.get_offsets() for each in ax.collections)
    np.testing.assert_allclose(everything[:, 1], res.inclusion_probabilities())
    assert sorted(first[:, 0]) == [0, 100, 200] and list(second[:, 0]) == [1000]
    with pytest.raises(ValueError, match="positions has no value for x39"):
        res.credible_sets().plot(ax, positions=positions[1:])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"coverage": 95}, "coverage must lie between 0 and 1"),
        ({"min_correlation": -0.5}, "min_correlation must be from 0 to 1"),
        ({"G": 0.9}, "write coverage=0.9"),
        ({"G": "x5"}, "x5, which is unpenalized"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises((ValueError, TypeError), match=message):
        fit(near_copies(), model={"unpenalized": "x5"}).credible_sets(**arguments)


def test_results_without_candidates_or_of_an_older_format_are_refused():
    with pytest.raises(ValueError, match="Every column is unpenalized"):
        fit(near_copies(), "y ~ x0", model={"unpenalized": "x0"}).credible_sets()
    old = hdsim.DebiasedLassoResults.load(ROOT / "tests/fixtures/format-3/gaussian-nonrobust.hdsim")
    with pytest.raises(ValueError, match="Fit again"):
        old.credible_sets()


def test_an_empty_table_names_the_next_call_only_if_the_columns_matter():
    data, line = near_copies(), "call credible_sets()"

    def summary(y, **options):
        return " ".join(str(fit(data.assign(y=y)).summary(**options)).split())

    assert line in summary(data.y - 0.7 * data.x10)
    assert line not in summary(data.y - 0.7 * data.x10, G="x5")
    assert line not in summary(data.y) and line not in summary(data.y - 0.7 * data.x10 - data.x0)


def test_the_usual_genes_of_riboflavin_share_a_set():
    genes = outside_data("data/riboflavin.csv").select_dtypes("number")
    res = DebiasedLassoModel(genes.pop("y"), genes.assign(const=1.0)).fit(targets=0, **FAST)
    assert any({"YXLD_at", "YXLE_at"} <= set(each) for each in res.credible_sets(coverage=0.9))


def test_a_rare_column_that_meets_an_outlier_gives_no_set():
    false = 0
    for seed in range(15):
        rng = np.random.default_rng(seed)
        X = rng.binomial(1, np.geomspace(0.003, 0.1, 150), (300, 150))
        with quietly():
            res = DebiasedLassoModel(rng.lognormal(size=300), np.c_[X, np.ones(300)]).fit(**FAST)
        false += bool(res.credible_sets())
    assert false <= 1


def test_the_sets_of_a_fit_that_warned_repeat_its_warning():
    data = frame(100, 20).assign(y=lambda frame: 1 * (frame.x0 > 0))
    with quietly():
        res = fit(data, kind="logit")
    with pytest.warns(HdsimWarning, match="rest on a fit that warned: .*separat"):
        assert "Warning: " in repr(res.credible_sets())


def test_near_copies_that_differ_in_an_outliers_row_give_no_set():
    rng = np.random.default_rng(0)
    X, y = 1.0 * (rng.random((500, 60)) < 0.3), rng.standard_normal(500)
    X[:, 1] = X[:, 0]
    X[0, :2], y[0] = (1, 0), 16.0
    res = DebiasedLassoModel(y, np.c_[X, np.ones(500)]).fit(**FAST)
    assert res.inclusion_probabilities()[["x1", "x2"]].max() < 0.5
