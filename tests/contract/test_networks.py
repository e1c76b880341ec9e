"""The contract for a network, which has no outcome, no formula, no weights and one method.

The rules that need none of those are the other models' own. The rest are said again for nodes.
"""

import io
import pickle
from functools import lru_cache

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy import sparse

import hdsim
from hdsim import DebiasedGraphicalModel, DebiasedLassoResults
from tests.contract import rules
from tests.contract.cases import COVARIANCES, SHAPES, Case
from tests.contract.clinical_rules import ONE_STATISTIC, assert_same_in_a_file
from tests.contract.subjects import SUBJECTS
from tests.helpers import EVERYTHING

pytestmark = pytest.mark.filterwarnings("ignore::hdsim.HdsimWarning")

# The linear model's cases lend their columns, which are a chain, and their labels.
CASES = [
    Case(SUBJECTS[0], covariance, shape, "calibrated")
    for j, covariance in enumerate(COVARIANCES)
    for k, shape in enumerate(SHAPES)
    if EVERYTHING or j % 3 == k
]
SOME = ["x0 -- x1", "x1 -- x2", "x0 -- x3", "x2 -- x3"]


def fit(case, data, nodes=None, model=None, **options):
    options = case.options(data, **options)
    del options["method"]
    nodes = data[case.columns] if nodes is None else nodes
    return DebiasedGraphicalModel(nodes, **{"controls": data.z, **(model or {})}).fit(**options)


@lru_cache(maxsize=2)
def _fitted(name):
    case = next(case for case in CASES if str(case) == name)
    res = fit(case, case.data())
    return case, res, res.difference(fit(case, case.data(seed=1)))


@pytest.fixture(params=map(str, CASES), scope="module")
def fitted(request):
    return _fitted(request.param)


def assert_same(found, expected, signs=1.0, drawn=True):
    """Two fits whose nodes may be in other orders, and have other signs."""
    nodes = expected.nodes
    assert sorted(found.nodes) == sorted(nodes)
    square = found.partial_correlations.loc[nodes, nodes].to_numpy() * np.outer(signs, signs)
    np.testing.assert_allclose(square, expected.partial_correlations, atol=1e-6)
    ours, theirs = (each.summary_frame(G="x2").std_err.sort_values() for each in (found, expected))
    np.testing.assert_allclose(ours, theirs, rtol=1e-5)
    if drawn:
        critical = (each.t_test_max().critical_value for each in (found, expected))
        np.testing.assert_allclose(*critical, rtol=1e-5)


@pytest.mark.parametrize(
    "rule", [*ONE_STATISTIC, rules.the_statistic_at_zero_is_tvalues_and_adjustment_keeps_its_order]
)
def test_all_questions_have_one_statistic(fitted, rule):
    _, res, difference = fitted
    gaps = res.contrast(pd.DataFrame([[1, -1, 0, 0], [0, 1, 2, 0], [1, 1, 1, 1]], columns=SOME))
    asked = [(each, each.params.index.tolist()[::-1]) for each in (res, difference, gaps)]
    if len(res.params) > 1000:  # which saves time
        del asked[0 if rule is ONE_STATISTIC[-1] else 1 : 2]
    rule(asked)


def test_the_covariance_is_inverted_from_twenty_rows_per_node(fitted):
    case, res, _ = fitted
    data = case.data()
    inverse = np.linalg.pinv(data[[*case.columns, "z"]].cov())[:-1, :-1]
    expected = 2 * np.eye(len(inverse)) - inverse / np.sqrt(np.outer(*[inverse.diagonal()] * 2))
    assert np.allclose(res.partial_correlations, expected, atol=1e-10) == (not case.has_lasso)


def test_the_order_of_calls_and_later_edits_do_not_matter(fitted):
    case, res, _ = fitted
    data, before = case.data(), res.summary_frame()
    nodes, options = data[case.columns], case.options(case.data())
    del options["method"]
    model = DebiasedGraphicalModel(nodes, data[["z"]])
    pd.testing.assert_frame_equal(data, case.data())
    nodes.iloc[:], data.iloc[:] = 0.0, 0
    res.stepdown(alternative="larger", studentize=False)
    for handed_out in (res.params, res.bse, res.partial_correlations, res.bootstrap_draws(SOME)):
        handed_out.iloc[:] = 0
    for again in (res, model.fit(**options)):
        pd.testing.assert_frame_equal(again.summary_frame(), before, check_exact=True)


def test_the_order_of_rows_and_nodes_and_the_type_of_a_label_do_not_matter(fitted):
    case, res, _ = fitted
    data = case.data().sample(frac=1, random_state=0).rename(index="row {}".format)
    data = data.assign(firm=data.firm.map("firm {}".format), market=pd.Categorical(-data.market))
    assert_same(fit(case, data, data[case.columns].sample(frac=1, axis=1, random_state=0)), res)


def test_the_units_and_origin_of_a_node_and_its_part_in_the_controls_do_not_matter(fitted):
    case, res, _ = fitted
    data, rng, p = case.data(), np.random.default_rng(0), len(case.columns)
    units = 10 ** rng.uniform(-6, 6, p) * rng.choice([-1, 1], p)
    nodes = (data[case.columns] + rng.normal(0, 20, p)) * units
    assert_same(fit(case, data, nodes), res, np.sign(units))
    moved = data[case.columns] + np.outer(data.z, rng.normal(0, 3, p))
    assert_same(fit(case, data, moved), res, drawn=False)


def test_n_jobs_and_rng_move_no_estimate(fitted):
    case, res, _ = fitted
    threaded, seeded = fit(case, case.data(), n_jobs=2), fit(case, case.data(), rng=5)
    pd.testing.assert_frame_equal(threaded.summary_frame(), res.summary_frame(), check_exact=True)
    assert seeded.params.equals(res.params) and seeded.bse.equals(res.bse)
    assert not seeded.bootstrap_draws(SOME).equals(res.bootstrap_draws(SOME))


def test_nodes_and_rows_that_get_dropped_do_not_matter(fitted):
    case, res, _ = fitted
    data = case.data()
    extra = {f"zero{k}": 0.0 for k in range(24)} | {"copy": -2 * data.x1, "control": data.z + 1}
    extra["total"] = data.x0 - data[case.columns[-1]]
    whole = data.assign(**extra)
    whole = pd.concat([whole[:9].assign(x1=np.nan), whole], ignore_index=True)
    found = fit(case, whole, whole[[*case.columns, *extra]], {"missing": "drop"})
    assert set(found.dropped) == set(extra) and found.nobs == res.nobs
    assert_same(found, res)


def test_a_frame_is_its_array_and_sparse_nodes_are_dense_ones(fitted):
    case, res, _ = fitted
    data = case.data()
    for convert in (np.asarray, lambda nodes: sparse.csr_array(nodes.to_numpy())):
        found = fit(case, data, convert(data[case.columns]), {"controls": data.z.to_numpy()})
        np.testing.assert_allclose(found.summary_frame(), res.summary_frame(), atol=1e-9)
    named = fit(case, data, data[["z", *case.columns]], {"controls": "z"})
    pd.testing.assert_frame_equal(named.summary_frame(), res.summary_frame())


@pytest.mark.parametrize("shape", SHAPES)
def test_clusters_of_one_row_are_heteroskedastic_errors(shape):
    case = Case(SUBJECTS[0], "HC1", shape, "calibrated")
    data = case.data()
    found = fit(case, data, cov_type="cluster", cov_kwds={"groups": data.t})
    assert_same(found, fit(case, data), drawn=False)


def test_a_pair_is_its_unit_contrast_and_its_pool_with_itself(fitted):
    _, res, difference = fitted
    for each in (res, difference):
        units = each.contrast(pd.DataFrame(np.eye(4), SOME, SOME))
        rules._assert_same_rows(units, each, SOME)
        assert_same_in_a_file(units)
    pooled = hdsim.pool([res, res], SOME)
    np.testing.assert_allclose(pooled.cov_params(), res.cov_params(column=SOME), atol=1e-12)


def test_a_loaded_file_is_the_fit(fitted):
    _, res, difference = fitted
    for each, remove_data in ((res, False), (res, True), (difference, False)):
        each.save(file := io.BytesIO(), remove_data)
        for again in (DebiasedLassoResults.load(file), pickle.loads(pickle.dumps(each))):
            assert type(again) is type(each) and str(again.summary()) == str(each.summary())
            pd.testing.assert_frame_equal(again.summary_frame(), each.summary_frame())
            pd.testing.assert_frame_equal(again.bootstrap_draws(SOME), each.bootstrap_draws(SOME))


def test_every_public_member_answers_or_refuses_by_name(fitted):
    case, _, _ = fitted
    res, other = (fit(case, data, data[case.columns[:20]]) for data in map(case.data, (0, 1)))
    res.save(file := io.BytesIO())
    restriction = " = ".join(SOME[:2])
    calls = {
        **dict.fromkeys(["t_test", "wald_test", "f_test", "contrast"], lambda m: m(restriction)),
        **dict.fromkeys(["plot", "plot_simultaneous"], lambda m: m(ax=Figure().subplots())),
        "save": lambda method: method(io.BytesIO()),
        "load": lambda method: method(file),
        "contrast_nonlinear": lambda method: method(lambda b: np.exp(b.iloc[0])),
        "between": lambda method: method(["x0", "x1"]),
        "difference": lambda method: method(other),
    }
    assert rules._refusals(res.model, {}) == {"from_formula", "predict"}
    assert rules._refusals(res, calls) == set()
    with pytest.raises(ValueError, match="network"):
        hdsim.joint([res, other], SOME)


def test_maketables_takes_the_results(fitted):
    _, res, _ = fitted
    table = pytest.importorskip("maketables").ETable([res.table_column(SOME)])
    assert f"{res.params[SOME[0]]:.3f}" in table.df.to_string()
