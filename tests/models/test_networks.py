"""Networks: their figures, their questions, and what they refuse."""

import re
import tracemalloc

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from matplotlib.figure import Figure
from scipy import linalg, signal, stats
from statsmodels.stats.multitest import fdrcorrection

import hdsim
from hdsim import DebiasedGraphicalModel, HdsimWarning
from hdsim._core.inference.simultaneous import Hypotheses, Side


def chain(p, size=0.4):
    return linalg.toeplitz(np.r_[1, -size, np.zeros(p - 2)])


def star(p, size):
    theta = np.eye(p)
    theta[0, 1:] = theta[1:, 0] = -size
    return theta


def rows_of(theta, n, seed=0):
    shocks = np.random.default_rng(seed).standard_normal((n, len(theta)))
    return pd.DataFrame(shocks @ linalg.cholesky(np.linalg.inv(theta))).add_prefix("g")


def truth_of(theta):
    return -theta[np.triu_indices(len(theta), 1)]


def fit(data, controls=None, **options):
    return DebiasedGraphicalModel(data, controls).fit(**{"n_boot": 199, "n_jobs": 1, **options})


@pytest.fixture(scope="module")
def res():
    return fit(rows_of(chain(40), 150))


def by_inverse(covariance):
    inverse = np.linalg.inv(covariance)
    return truth_of(inverse / np.sqrt(np.outer(inverse.diagonal(), inverse.diagonal())))


def influences(data):
    """Each row's derivative of the partial correlations, by finite differences of its weight."""
    values, n = data.to_numpy(), len(data)
    moved = (np.cov(values.T, aweights=1 + 1e-5 * (np.arange(n) == t)) for t in range(n))
    return (np.array([by_inverse(each) for each in moved]) - by_inverse(np.cov(values.T))) / 1e-5


@pytest.mark.parametrize(
    "options",
    [
        {"cov_type": "HC0"},
        {"cov_type": "cluster", "cov_kwds": {"groups": np.arange(2000) // 4}},
        {"cov_type": "HAC", "cov_kwds": {"maxlags": 3}},
    ],
    ids=lambda options: options["cov_type"],
)
def test_on_tall_data_it_is_the_inverse_covariance_with_the_delta_methods_errors(options):
    data = rows_of(chain(5), 2000).ewm(alpha=0.6).mean()
    data["g2"] = np.exp(data.g2)
    found, scores = fit(data, **options), 2000 * influences(data)
    np.testing.assert_allclose(found.params, by_inverse(data.cov()), atol=1e-12)

    def error(values):
        return sm.OLS(values, np.ones(2000)).fit(**options).bse[0]

    ratios = found.bse / [error(each) for each in scores.T]
    # What a kernel discounts is put back, by one factor for all pairs.
    common = ratios.min() if options["cov_type"] == "HAC" else 1.0
    ratios /= common
    assert 1 <= common < 1.1
    assert 0.999 < ratios.min() < 1.005 and ratios.max() < 1.04  # which is the guard's part
    gap = found.contrast("g0 -- g1 - g1 -- g2").bse.iloc[0] / common
    assert gap == pytest.approx(error(scores[:, 0] - scores[:, 4]), rel=0.04)


def test_too_few_lags_do_not_shrink_the_errors_of_a_persistent_series():
    """Products of independent series have the long-run variance (1 + a^2) / (1 - a^2)."""
    found = fit(serial(np.eye(10), 5000, 0), cov_type="HAC", cov_kwds={"maxlags": 3})
    assert 5000 * np.mean(found.bse**2) == pytest.approx(1.36 / 0.64, rel=0.06)


def test_for_many_normal_rows_an_interval_is_fishers():
    data = rows_of(chain(3, 0.6), 30_000)
    found = fit(data[["g0", "g1"]], data.g2)
    residuals = sm.OLS(data[["g0", "g1"]], sm.add_constant(data.g2)).fit().resid
    expected = stats.pearsonr(*np.asarray(residuals).T).confidence_interval()
    np.testing.assert_allclose(found.conf_int().iloc[0], expected, atol=2e-4)


def test_rows_that_share_multipliers_keep_the_draws_covariance():
    found = fit(rows_of(chain(4, 0.5), 9000), n_boot=4999)
    scale = np.outer(found.bse, found.bse)
    assert np.abs(found.cov_params() / scale - np.eye(6)).max(axis=None) > 0.4
    np.testing.assert_allclose(
        found.bootstrap_draws().cov() / scale, found.cov_params() / scale, atol=0.08
    )


def test_a_dense_network_is_inverted_if_the_rows_allow_and_warned_of_otherwise():
    rng = np.random.default_rng(0)
    data = rng.standard_normal((130, 8)) @ rng.standard_normal((8, 60))
    data += rng.standard_normal(data.shape)
    found = fit(data)
    np.testing.assert_allclose(found.params, by_inverse(np.cov(data.T)), atol=1e-9)
    assert "inverse of the sample covariance" in str(found.summary())
    with pytest.warns(HdsimWarning, match=r"is dense: .* penalty=0 needs no sparsity"):
        assert "inverse of" not in str(fit(data[:110]).summary())


def test_a_penalty_of_zero_inverts_the_covariance_of_any_shape_that_has_one():
    data = rows_of(chain(30), 40)
    np.testing.assert_allclose(fit(data, penalty=0).params, by_inverse(data.cov()), atol=1e-9)
    with pytest.raises(
        ValueError, match=r"penalty=0 inverts .* 30 nodes, .* more than 3\d distinct"
    ):
        fit(data[:25], penalty=0)


@pytest.mark.filterwarnings("ignore::hdsim.HdsimWarning")
def test_intervals_stay_between_minus_one_and_one():
    data = rows_of(chain(30), 14)
    data["g1"], data["g3"] = data.g0 + 0.02 * data.g20**3, 0.01 * data.g21**3 - data.g2
    found = fit(data)
    assert found.params["g0 -- g1"] > 0.98 and found.params["g2 -- g3"] < -0.98
    for studentize in (True, False):
        limits = found.simultaneous_conf_int(alpha=0.005, studentize=studentize)
        assert limits.abs().max(axis=None) <= 1
    assert found.simultaneous_conf_int().abs().max(axis=None) < 1
    assert (found.simultaneous_conf_int(alternative="larger")[1] == 1).all()


def skewed(theta, n, seed):
    shocks = np.random.default_rng(seed).exponential(size=(n, len(theta)))
    return shocks @ linalg.cholesky(np.linalg.inv(theta))


def heavy(theta, n, seed):
    return rows_of(theta, n, seed) / np.sqrt(np.random.default_rng([seed, 1]).chisquare(5, (n, 1)))


def clustered(theta, n, seed):
    return rows_of(theta, n, seed) + rows_of(theta, n, [seed, 1]).to_numpy()[np.arange(n) // 5]


def in_subjects(theta, n, seed):
    shared = rows_of(theta, n, [seed, 1]).to_numpy()[np.arange(n) // 15]
    return rows_of(theta, n, seed) + 3 * shared


def serial(theta, n, seed):
    return signal.lfilter([1], [1, -0.6], rows_of(theta, n, seed), axis=0)


LEVELS = {
    "chain": (chain(50, 0.45), 100, rows_of, {}),
    "a hub with more neighbours than rows": (star(90, 0.104), 80, rows_of, {}),
    "heavy tails": (chain(40, 0.45), 200, heavy, {}),
    "skewed": (chain(40, 0.45), 200, skewed, {}),
    "clusters": (
        *(chain(30, 0.45), 300, clustered),
        {"cov_type": "cluster", "cov_kwds": {"groups": np.arange(300) // 5}},
    ),
    "few clusters in many rows": (
        *(chain(12, 0.48), 600, in_subjects),
        {"cov_type": "cluster", "cov_kwds": {"groups": np.arange(600) // 15}},
    ),
    "a series": (chain(30, 0.45), 300, serial, {"cov_type": "HAC", "cov_kwds": {"maxlags": 5}}),
}


STRONG = {"chain", "heavy tails", "skewed", "clusters", "a series"}


@pytest.mark.filterwarnings("ignore::hdsim.HdsimWarning")
@pytest.mark.parametrize("name", LEVELS)
def test_false_edges_are_rare_and_true_ones_are_covered(name):
    theta, n, rows, options = LEVELS[name]
    truth, figures = truth_of(theta), []
    for seed in range(40):
        found, edges = fit(rows(theta, n, seed), rng=seed, **options), truth != 0
        lower, upper = found.simultaneous_conf_int(edges).to_numpy().T
        rejected = found.stepdown().pvalues <= 0.05
        covered = np.all((lower < truth[edges]) & (truth[edges] < upper))
        figures.append([rejected[~edges].any(), covered, rejected[edges].mean()])
    false, covered, power = np.mean(figures, axis=0)
    assert false <= 0.15 and covered >= 0.85 and power > (0.5 if name in STRONG else 0.01)


@pytest.mark.parametrize("value", [0.0, 0.1])
def test_keeping_only_the_quiet_pairs_maxima_changes_no_answer(res, value):
    table = res._table.estimates
    whole = Hypotheses(**vars(table.rows(np.arange(780)).hypotheses(np.arange(780), Side.BOTH)))
    assert table.draws.quiet.mean() > 0.8 and isinstance(whole.draws, np.ndarray)
    expected = whole.adjusted_pvalues(whole.statistics(value))
    np.testing.assert_allclose(res.stepdown(value=value).pvalues, expected, atol=1e-12)
    assert res.t_test_max().critical_value == pytest.approx(np.sort(whole.maxima())[-10])


def test_independent_pairs_on_few_rows_get_no_less_than_sidaks_critical_value():
    found = fit(rows_of(np.eye(200), 40), n_boot=999).t_test_max().critical_value
    assert 1 < found / stats.norm.isf((1 - 0.95 ** (1 / 19_900)) / 2) < 1.1


def test_the_draws_are_never_all_held():
    data = rows_of(chain(250), 60)
    fit(data.iloc[:, :20])  # which may compile
    tracemalloc.start()
    fit(data, n_boot=1999).summary()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 31_125 * 1999 * 8 / 10


def test_pairs_are_chosen_by_name_node_or_block(res):
    def chosen(G):
        return res.simultaneous_conf_int(G).index.tolist()

    assert chosen("g7 -- g3") == chosen([("g3", "g7")]) == ["g3 -- g7"]
    assert chosen("g3") == [name for name in res.params.index if "g3" in name.split()]
    assert chosen(("g7", "g3")) == chosen([["g3", "g7"]]) == ["g3 -- g7"]
    edges = res.edges()
    assert chosen(edges) == chosen(edges[["source", "target"]].to_numpy()) == list(edges.index)
    assert sorted(chosen(res.adjacency())) == sorted(edges.index)
    assert len(chosen(~res.adjacency())) == 780 - len(edges)
    assert len(chosen(["g3", "g7"])) == 2 * 39 - 1
    block = ["g1 -- g2", "g1 -- g30", "g2 -- g9", "g9 -- g30"]
    assert chosen(res.between(["g9", "g1"], ["g2", "g30"])) == block
    assert chosen(res.between(re.compile("^g[0-2]$"))) == ["g0 -- g1", "g0 -- g2", "g1 -- g2"]
    assert res.t_test_max("g3").critical_value < res.t_test_max().critical_value - 0.5


@pytest.mark.parametrize(
    ("G", "message"),
    [
        ("G3", "'G3', which is no node, .* Did you mean 'g3'"),
        ("g1 -- h2", "'h2', which is no node"),
        (np.arange(40) < 3, "a mask of the nodes"),
        ("g1 -- g1", "two different nodes"),
        ([("g1", "g2", "g3")], "two different nodes"),
    ],
)
def test_a_pair_that_cannot_be_had_is_named(res, G, message):
    with pytest.raises(ValueError, match=message):
        res.stepdown(G)


def test_a_number_that_could_be_a_node_is_not_taken_for_a_position():
    found = fit(rows_of(chain(6), 50).set_axis(range(6), axis=1))
    assert len(found.stepdown("3").pvalues) == 5
    with pytest.raises(ValueError, match="could be a node or the position"):
        found.stepdown(3)


def test_edges_are_the_stepdowns_or_benjamini_and_hochbergs(res):
    strict, lenient = res.edges(), res.edges(0.1, "fdr")
    assert sorted(strict.index) == sorted(res.stepdown().rejected)
    assert sorted(lenient.index) == sorted(res.params.index[fdrcorrection(res.pvalues, 0.1)[0]])
    assert 20 < len(strict) < len(lenient) and strict.statistic.abs().is_monotonic_decreasing
    assert list(strict.source + " -- " + strict.target) == list(strict.index)
    assert sorted(res.edges(G="g3").index) == sorted(res.stepdown("g3").rejected)
    networkx = pytest.importorskip("networkx")
    graph = networkx.from_pandas_edgelist(lenient, edge_attr=True)
    graph.add_nodes_from(res.nodes)
    weights = networkx.to_pandas_adjacency(graph, res.nodes, weight="coef")
    pd.testing.assert_frame_equal(weights, res.partial_correlations * res.adjacency(0.1, "fdr"))
    with pytest.raises(ValueError, match="control must be one of 'fwer', 'fdr'"):
        res.adjacency(control="bonferroni")


def test_the_picture_has_every_edge_with_its_ends_near_each_other(res):
    ax = res.plot(Figure().subplots(), control="fdr").axes[0]
    lines = np.array(ax.collections[0].get_segments())
    points = np.asarray(ax.collections[-1].get_offsets())
    assert len(lines) == len(res.edges(control="fdr")) and str(len(lines)) in ax.get_title()
    assert np.linalg.norm(lines[:, 0] - lines[:, 1], axis=1).max() < np.ptp(points) / 4
    given = {name: (k, k % 2) for k, name in enumerate(res.nodes)}
    ax = res.plot(Figure().subplots(), positions=given, isolated=True).axes[0]
    np.testing.assert_array_equal(ax.collections[-1].get_offsets(), list(given.values()))
    with pytest.raises(ValueError, match="lacks them for g0"):
        res.plot(Figure().subplots(), positions={}, isolated=True)
    empty = res.plot(Figure().subplots(), G=res.between("g0", ["g20", "g30"]))
    assert empty.axes[0].get_title().startswith("0 edges")


def test_controls_are_taken_out_first():
    data, site = rows_of(np.eye(30), 200), pd.Series(np.resize(list("abcd"), 200), name="site")
    data[["g0", "g1"]] += 3 * (site == "b").to_numpy()[:, None]
    assert fit(data).stepdown().rejected == ["g0 -- g1"]
    named, dummies = fit(data.join(site), "site"), fit(data, pd.get_dummies(site, drop_first=True))
    assert not named.stepdown().rejected and "site[T.b]" in str(named.summary())
    pd.testing.assert_frame_equal(named.summary_frame(), dummies.summary_frame())
    shuffled = fit(data, site.sample(frac=1, random_state=0))
    pd.testing.assert_frame_equal(named.summary_frame(), shuffled.summary_frame())


def test_a_difference_is_that_of_two_independent_estimates():
    theta = chain(20)
    theta[4, 5] = theta[5, 4] = 0.2
    first, second = fit(rows_of(chain(20), 300)), fit(rows_of(theta, 250, 1).iloc[:, ::-1])
    found = first.difference(second)
    expected = first.partial_correlations - second.partial_correlations
    pd.testing.assert_frame_equal(found.partial_correlations, expected, check_like=True)
    pairs = ["g4 -- g5", "g5 -- g6", "g0 -- g9"]
    covariances = [each.cov_params(column=pairs).to_numpy() for each in (first, second)]
    np.testing.assert_allclose(found.cov_params(column=pairs), sum(covariances))
    assert list(found.edges().index) == ["g4 -- g5"] and found.t_test_max().reject
    # Zou's (2007) interval for the difference of two correlations.
    one, two = (each.summary_frame(2 * stats.norm.sf(2), G=pairs[0]) for each in (first, second))
    one, two = one.iloc[0], two.iloc[0]
    lower = one.coef - two.coef - np.hypot(one.coef - one.ci_lower, two.ci_upper - two.coef)
    assert found.conf_int(2 * stats.norm.sf(2)).loc[pairs[0], 0] == pytest.approx(lower)


def test_a_difference_needs_the_same_nodes_on_other_rows(res):
    with pytest.warns(HdsimWarning):
        other = fit(rows_of(chain(40), 150, 1).assign(g7=1.0))
    with pytest.raises(ValueError, match=r"other lacks g7 \(g7 is constant there\)"):
        res.difference(other)
    with pytest.raises(ValueError, match="same rows"):
        res.difference(fit(rows_of(chain(40), 150)[:90]))
    bare = fit(rows_of(chain(40), 150, 2))
    expected = res.difference(bare).summary_frame()
    bare.remove_data()
    pd.testing.assert_frame_equal(res.difference(bare).summary_frame(), expected)
    with pytest.raises(TypeError, match="not a DataFrame"):
        res.difference(res.partial_correlations)


def test_imputations_are_pooled_on_fishers_scale():
    data = rows_of(chain(5, 0.55), 120)
    fits = [fit(data.sample(100, random_state=k)) for k in range(4)]
    expected = np.tanh(np.mean([np.arctanh(each.params) for each in fits], axis=0))
    np.testing.assert_allclose(hdsim.pool(fits).params, expected)
    gaps = [each.difference(fit(rows_of(chain(5), 100, 1))) for each in fits]
    np.testing.assert_allclose(hdsim.pool(gaps).params, np.mean([x.params for x in gaps], axis=0))


def test_redundant_nodes_are_named_even_far_apart_in_wide_data():
    data = rows_of(chain(300), 40)
    data = data.assign(flat=2.0, twin=1 - data.g4, total=data.g0 + 2 * data.g150)
    with pytest.warns(HdsimWarning, match="flat is constant, twin is a copy of g4, total is an"):
        found = fit(data, n_boot=19)
    assert found.dropped["total"] == "is an exact combination of g0, g150"
    with pytest.raises(ValueError, match="twin, which was dropped because it is a copy of g4"):
        found.stepdown("twin -- g3")


DATA = rows_of(chain(5), 30)


@pytest.mark.parametrize(
    ("data", "keywords", "message"),
    [
        (DATA.assign(id="a", sex="f"), {}, "id holds text, .* in controls. Nor can sex be"),
        (DATA.assign(day=pd.Timestamp("2020")), {}, "day holds dates"),
        (DATA.assign(g1=DATA.g1.mask(DATA.g1 > 1)), {}, r"missing values \(NaN\) in g1"),
        (DATA.assign(g1=np.inf), {}, "g1 is infinite in row 0"),
        (DATA.set_axis([*"abcda"], axis=1), {}, "duplicate column names: a"),
        (DATA.rename(columns={"g1": "a -- b"}), {}, "a -- b holds ' -- '"),
        (DATA[["g0"]], {}, "two nodes or more, but data has 1"),
        (DATA[["g0"]].assign(twin=DATA.g0), {}, "1 is left: twin is a copy of g0"),
        (DATA[:8], {}, "too few rows: 8, where a network needs 11"),
        (np.zeros((3, 5001)), {}, "5,001 nodes, .* limit is 5,000 .* transpose"),
        ("genes.csv", {}, "data must be a DataFrame or a matrix"),
        (DATA, {"controls": ["g0", "age"]}, "controls names 'age', which is no column"),
        (DATA, {"controls": np.ones(29)}, "controls has length 29"),
        (DATA, {"controls": [f"row {k}" for k in range(30)]}, "30 labels in 30 rows"),
        (DATA, {"controls": pd.Series(["a", "b", None] * 10, name="site")}, r"NaN\) in site"),
        (DATA, {"controls": DATA.g0**2}, "control g0 has the name of a column of data, but other"),
        (DATA, {"controls": [DATA.g0, "g1"]}, "a list that holds values"),
        (rows_of(chain(20), 30).corr(), {}, "symmetric matrix"),
        (DATA[:0], {}, "no rows"),
        (DATA, {"family": None}, "'family' is not a keyword"),
    ],
)
def test_data_that_cannot_be_a_network_is_refused_by_name(data, keywords, message):
    with pytest.raises((TypeError, ValueError), match=message):
        DebiasedGraphicalModel(data, **keywords).fit()


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (np.exp(DATA).div(np.exp(DATA).sum(axis=1), axis=0).round(3), "add up to the same"),
        (DATA.iloc[[*range(30), 4, 9]], r"repeats 2 rows \(4, 9\)"),
        (DATA.mask(np.outer(DATA.index == 7, [1, 0, 1, 0, 0]) > 0, 99), "Row 7 .* of g0, g2"),
    ],
)
def test_data_that_makes_edges_of_its_own_is_warned_of(data, message):
    with pytest.warns(HdsimWarning, match=message):
        fit(data)


def test_rows_of_coarse_answers_may_repeat():
    answers = pd.DataFrame(np.random.default_rng(0).integers(3, size=(400, 4)))
    assert answers.duplicated().any()
    assert not fit(answers[:200]).difference(fit(answers[200:])).t_test_max().reject


def test_nearly_collinear_nodes_are_inverted_or_refused_but_not_dropped():
    data = rows_of(chain(30), 50)
    data["near"] = (data.g3 + data.g20).round(3)
    np.testing.assert_allclose(fit(data).params, by_inverse(data.cov()), atol=1e-6)
    with pytest.raises(ValueError, match=r"Other nodes reproduce .*near to within a thousandth"):
        fit(data[:30])


def test_options_that_cannot_be_had_are_refused_by_name():
    with pytest.raises(ValueError, match="penalty must be one of 'auto' or a number"):
        fit(DATA, penalty="cv")
    with pytest.raises(ValueError, match="names g4, which is a node"):
        fit(DATA, cov_type="cluster", cov_kwds={"groups": "g4"})
    data = DATA.assign(firm=np.arange(30) // 2)
    with pytest.warns(HdsimWarning, match="The label firm is also a node"):
        fit(data, cov_type="cluster", cov_kwds={"groups": data.firm})
