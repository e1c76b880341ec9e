"""Cox's model: entry, ties, strata and matched sets."""

import tracemalloc
import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

from hdsim import DebiasedPHReg, HdsimWarning
from hdsim._core.lasso.newton import Fitter
from tests.helpers import FAST, assert_same, packaged, quietly
from tests.models.test_outcomes import COLUMNS, model, outcomes


def survival(entry=False):
    data, rng = outcomes("cox"), np.random.default_rng(1)
    data["y"] = np.ceil(10 * data.y)  # many ties
    data["entry"] = np.floor(data.y * rng.random(600) ** 3) + 0.5 if entry else 0.0
    return data.assign(g=np.arange(600) % 3, shift=rng.normal(0, 0.3, 600))


@pytest.mark.parametrize("ties", ["breslow", "efron"])
@pytest.mark.parametrize("extras", [(), ("strata",), ("entry",), ("strata", "entry", "offset")])
def test_cox_is_statsmodels_phreg(ties, extras):
    data = survival("entry" in extras)
    given = {key: data[{"strata": "g", "offset": "shift"}.get(key, key)] for key in extras}
    theirs = sm.PHReg(data.y, data[COLUMNS], data.status, ties=ties, **given).fit()
    ours = DebiasedPHReg(data.y, data[COLUMNS], data.status, ties=ties, **given).fit(**FAST)
    np.testing.assert_allclose(ours.params, theirs.params, atol=1e-6)
    np.testing.assert_allclose(ours.bse, theirs.bse, rtol=2e-3)


def test_cox_is_unchanged_by_cutting_each_row_into_periods():
    data = outcomes("cox").assign(person=np.arange(600))
    pieces = [
        data[data.y > low].assign(
            entry=low,
            status=lambda d, high=high: d.status * (d.y <= high),
            y=lambda d, high=high: d.y.clip(upper=high),
        )
        for low, high in [(0, 0.2), (0.2, 0.7), (0.7, np.inf)]
    ]
    options = {"cov_type": "cluster", "cov_kwds": {"groups": "person"}, **FAST}
    cut = DebiasedPHReg.from_formula("Surv(entry, y, status) ~ . - person", pd.concat(pieces))
    whole = model("cox", data, ". - person").fit(**options)
    np.testing.assert_allclose(cut.fit(**options).params, whole.params, atol=1e-7)
    np.testing.assert_allclose(cut.fit(**options).bse, whole.bse, rtol=4e-3)


def test_surv_takes_a_comparison_and_hazards_far_from_one_keep_their_ratios():
    data = outcomes("cox").assign(x0=lambda d: d.x0 + 600)
    res = DebiasedPHReg.from_formula(
        "Surv(y, status == 2) ~ .", data.assign(status=data.status + 1)
    ).fit(**FAST)
    assert_same(res, model("cox", data).fit(**FAST))
    np.testing.assert_allclose(np.log(res.predict()), res.predict(which="linear"))
    with pytest.warns(HdsimWarning, match="too large or small"):
        res.predict(data.assign(x0=1e4))


def test_survival_curves_are_breslows():
    data = survival()
    res = model("cox", data, " + ".join(COLUMNS), strata="g").fit(**FAST)
    risks, own = np.exp(data[COLUMNS] @ res.params), data[data.g == 1]
    np.testing.assert_allclose(res.predict(data), risks)
    steps = [own.status[own.y == t].sum() / risks[own.index][own.y >= t].sum() for t in range(1, 6)]
    curves = res.predict(data[:2], which="survival", times=[0, 5])
    assert curves.loc[0].tolist() == [1, 1]
    assert curves.loc[5, 1] == pytest.approx(np.exp(-risks[1] * sum(steps)))
    assert res.baseline_cumulative_hazard[1, 5.0] == pytest.approx(sum(steps))
    assert "hazard ratio" in str(res.summary(exponentiate=True))


def test_cox_needs_no_memory_for_pairs_of_rows():
    data = outcomes("cox", 20_000)
    tracemalloc.start()
    model("cox", data.assign(entry=data.y / 3), entry="entry", ties="efron").fit(
        cov_type="HC0", **FAST
    )
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 20_000 * 200


# From coxph(ties="efron") in R's survival: the data, formula, strata, clusters, coef and se.
FROM_R = [
    (
        "cancer",
        "Surv(time, status == 2) ~ age + Q('ph.ecog')",
        "sex",
        None,
        [0.010566255, 0.46242443],
        [0.0092413739, 0.1147611],
    ),
    (
        "heart",
        "Surv(start, stop, event) ~ age + year + surgery + transplant",
        None,
        "id",
        [0.027166641, -0.14634635, -0.63720989, -0.010250772],
        [0.013891893, 0.073079859, 0.3582102, 0.31688235],
    ),
    (
        "cgd",
        "Surv(tstart, tstop, status) ~ treat + age",
        "enum",
        "id",
        [-0.90376289, -0.025989907],
        [0.29716942, 0.011063163],
    ),
    ("diabetic", "Surv(time, status) ~ trt", "id", None, [-0.96227585], [0.2016128]),
    ("diabetic", "Surv(time, status) ~ trt", "id", "id", [-0.96227585], [0.19152569]),
]


@pytest.mark.parametrize(("name", "formula", "strata", "clusters", "coef", "se"), FROM_R)
def test_estimates_and_errors_are_those_of_r(name, formula, strata, clusters, coef, se):
    made = DebiasedPHReg.from_formula(
        formula, packaged("survival", name), strata=strata, ties="efron"
    )
    robust = {"cov_type": "cluster", "cov_kwds": {"groups": clusters, "use_correction": False}}
    res = made.fit(penalty=0, **FAST, **(robust if clusters else {}))
    np.testing.assert_allclose([res.params, res.bse], [coef, se], rtol=2e-5)


@pytest.mark.parametrize(
    ("ties", "expected"),
    [
        ("breslow", [0.88117193, 0.74907491, 0.3526461]),
        ("efron", [0.88034443, 0.74770335, 0.35163307]),
    ],
)
def test_survival_curves_are_those_of_survfit_in_r(ties, expected):
    data = packaged("survival", "heart")
    made = DebiasedPHReg.from_formula(
        "Surv(start, stop, event) ~ age", data, strata="surgery", ties=ties
    )
    curve = made.fit(**FAST).predict({"age": 0, "surgery": 0}, which="survival", times=[8, 30, 200])
    np.testing.assert_allclose(curve[0], expected, rtol=1e-6)


def test_matched_sets_with_one_time_are_the_conditional_logit_of_r():
    data = packaged("datasets", "infert").assign(one=1)
    made = DebiasedPHReg.from_formula("one ~ spontaneous + induced", data, "case", strata="stratum")
    res = made.fit(**FAST)
    expected = [[1.9858755, 1.4090116], [0.35244354, 0.36071244]]
    np.testing.assert_allclose([res.params, res.bse], expected, rtol=1e-5)


@pytest.mark.parametrize("ties", ["breslow", "efron"])
def test_ties_so_many_that_they_bias_the_fit_are_named(ties):
    data, kept, warned = outcomes("cox", 6000), [], []
    exact = model("cox", data).fit(**FAST).params["x0"]
    for periods in (1, 2, 4, 8, 16, 32):
        with warnings.catch_warnings(record=True) as seen:
            warnings.simplefilter("always")
            res = model("cox", data.assign(y=np.ceil(periods * data.y)), ties=ties).fit(**FAST)
        kept.append(res.params["x0"] / exact)
        warned.append(any("So many events are tied in y" in str(w.message) for w in seen))
    kept, warned = np.array(kept), np.array(warned)
    assert kept[warned].max() < 0.95 and kept[~warned].min() > 0.87


@pytest.mark.parametrize("change", [{"y": 1.0, "status": 1}, {"g": np.arange(600)}])
def test_events_that_no_row_outlasts_are_refused(change):
    with pytest.raises(ValueError, match="No event can be compared with another row"):
        model("cox", outcomes("cox").assign(**{"g": 0, **change}), strata="g")


def test_an_event_at_entry_is_named_and_either_convention_can_be_had():
    data = packaged("survival", "heart")
    data[["start", "stop"]] = np.ceil(data[["start", "stop"]] / 10)
    formula = "Surv(start, stop, event) ~ age + year"
    with pytest.warns(HdsimWarning, match="Dropped 3 events whose stop equals entry"):
        res = DebiasedPHReg.from_formula(formula, data, ties="efron").fit(**FAST)
    np.testing.assert_allclose(res.params, [0.02782214, -0.15900664], rtol=1e-6)  # as in R
    assert res.nobs == 168 and "4 rows whose time equals" in " ".join(str(res.summary()).split())
    earlier = DebiasedPHReg.from_formula(formula, data.assign(start=data.start - 0.5)).fit(**FAST)
    peer = sm.PHReg(data.stop, data[["age", "year"]], data.event, entry=data.start).fit()
    np.testing.assert_allclose(earlier.params, peer.params, rtol=1e-6)


@pytest.mark.parametrize(
    ("unit", "origin"), [(0.1, 0), (1 / 365.25, 2000), (1e-9, 0), (1e5 / 7, 0)]
)
def test_times_that_only_rounding_sets_apart_are_tied(unit, origin):
    data = survival().assign(entry=lambda d: np.floor(d.y * (d.index % 3) / 3))
    days = np.arange(600)
    since = {
        name: (origin + unit * (days + data[name])) - (origin + unit * days)
        for name in ("y", "entry")
    }
    assert since["y"].nunique() > data.y.nunique()
    exact, rounded = (
        model("cox", each, "x0 + x3", entry="entry", ties="efron").fit(**FAST)
        for each in (data, data.assign(**since))
    )
    assert_same(rounded, exact)
    times = np.arange(1, 9)
    np.testing.assert_allclose(
        rounded.predict(data[:2], which="survival", times=unit * times),
        exact.predict(data[:2], which="survival", times=times),
    )


@pytest.mark.parametrize("clock", [lambda t: 1.7e9 + t, lambda t: 1e-12 * t, lambda t: t**9])
def test_times_that_differ_are_never_tied(clock):
    data = outcomes("cox").assign(y=lambda d: d.y.rank())
    expected = model("cox", data).fit(**FAST)
    assert_same(model("cox", data.assign(y=clock(data.y))).fit(**FAST), expected)


@pytest.mark.parametrize("size", [2, 3])
@pytest.mark.parametrize("sets_per_cluster", [1, 2])
def test_strata_within_clusters_cost_no_degree_of_freedom(size, sets_per_cluster):
    data = outcomes("cox").assign(g=np.arange(600) // size)
    made, groups = model("cox", data, strata="g"), data.g // sets_per_cluster
    plain, corrected = (
        made.fit(cov_type="cluster", cov_kwds={"groups": groups, "use_correction": k}, **FAST).bse
        for k in (False, True)
    )
    count = groups.nunique()
    np.testing.assert_allclose((corrected / plain) ** 2, count / (count - 1) * 599 / 595)


def test_strata_whose_risks_differ_beyond_a_floats_digits_keep_their_own_sums():
    data = outcomes("cox").assign(g=np.arange(600) // 20, shift=0.0)
    first = data.groupby("g").y.transform("min") == data.y
    data.loc[first, ["shift", "status"]] = 50.0, 1
    res = model("cox", data, "x0 + x3", strata="g", offset="shift").fit(**FAST)
    expected = model("cox", data[~first], "x0 + x3", strata="g").fit(**FAST)
    np.testing.assert_allclose([res.params, res.bse], [expected.params, expected.bse], rtol=2e-3)


def test_a_column_that_varies_only_in_rows_never_compared_is_dropped():
    data = outcomes("cox").assign(early=lambda d: 1.0 * (d.index < 9))
    data.loc[:8, ["y", "status"]] = 0.0, 0
    with pytest.warns(HdsimWarning, match="baseline hazards absorb: early"):
        res = model("cox", data).fit(**FAST)
    assert_same(res, model("cox", data.drop(columns="early")).fit(**FAST))


@pytest.mark.parametrize("seed", range(9, 17))
def test_tiny_matched_pairs_take_few_fits_and_keep_their_columns(seed, monkeypatch):
    rng, fits, at = np.random.default_rng(seed), [], Fitter.at
    X = rng.standard_normal((20, 40))
    time, status = rng.exponential(np.exp(-0.5 * X[:, 0])), rng.random(20) < 0.8
    monkeypatch.setattr(Fitter, "at", lambda *given: fits.append(1) or at(*given))
    with quietly():
        res = DebiasedPHReg(time, X, status, strata=np.arange(20) // 2).fit(**FAST)
    assert len(fits) < 40 and res.converged and not res.dropped
    assert np.isfinite(res.bse).all()


@pytest.mark.parametrize("pairs", [3, 8])
def test_a_few_pairs_that_a_column_separates_get_their_score_test(pairs):
    first = np.resize([1.0, 0.0], 2 * pairs)
    with pytest.warns(HdsimWarning):
        res = DebiasedPHReg(2 - first, first, strata=np.arange(2 * pairs) // 2).fit(**FAST)
    assert 0.5 * pairs < res.tvalues[0] ** 2 < 1.5 * pairs


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("Surv(y, status) ~ x0 + strata(g)", "as strata="),
        ("Surv(y, status) ~ x0 + cluster(g)", "cov_type='cluster'"),
        ("Surv(y, status) ~ log(g + 1)", r"np.log\(\)"),
        ("Surv(y, fate) ~ x0", r"data\['fate'\] == 'dead'"),
    ],
)
def test_the_habits_of_r_get_their_remedy(formula, message):
    data = survival().assign(fate=lambda d: np.where(d.status, "dead", "alive"))
    with pytest.raises(ValueError, match=message):
        DebiasedPHReg.from_formula(formula, data)


def test_an_effect_that_nearly_orders_the_times_does_not_run_away():
    X = np.random.default_rng(0).standard_normal((200, 20))
    times = np.random.default_rng(4).exponential(np.exp(-20 * X[:, 0]))
    res = DebiasedPHReg(times, X).fit(**FAST)
    assert 14 < res.params[0] < 26 and res.stepdown().rejected == ["x1"]
