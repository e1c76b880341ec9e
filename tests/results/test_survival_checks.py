"""The residuals of Cox's model, its test of proportional hazards, and its survival bands."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from matplotlib.figure import Figure
from scipy import stats

import hdsim
from hdsim import DebiasedPHReg, HdsimWarning
from hdsim.simulation import make_design, make_outcome
from tests.helpers import FAST, packaged, quietly

# From R's survival 3.8: three martingale residuals and the sum of all squares; the first two
# events' Schoenfeld residuals and their sums of squares; survfit's log-log curve at two times.
IN_R = {
    "breslow": (
        [0.378426177970, -0.980826686249, -1.146888273479, 124.166350814447],
        [[-16.49601721446, -13.38757568341], [-7.17890720866, -22.57364762124]],
        [32807.51134407104, 13135.88534906863],
        [
            [0.69302871, 0.06265037, 0.55184454, 0.79758051],
            [0.14130864, 0.05212229, 0.05893151, 0.25862401],
        ],
    ),
    "efron": (
        [0.377174921428, -0.974263092263, -1.159043188848, 126.065232790928],
        [[-16.37553738629, -13.36176683527], [-7.06700334415, -22.55358862411]],
        [33215.30826986941, 13249.45728497805],
        [
            [0.69041921, 0.06305882, 0.54847406, 0.79572989],
            [0.13849207, 0.05158847, 0.05726354, 0.25499913],
        ],
    ),
}
PATIENT = pd.DataFrame({"karno": [60], "age": [70], "trt": [2]})


@pytest.fixture(scope="module")
def veterans():
    data = packaged("survival", "veteran")
    return data.assign(entry=np.floor(0.3 * data.time * (data.prior > 0)), w=1 + data.age % 3)


def stratified(data, options=None, **model):
    formula = "Surv(entry, time, status) ~ karno + age"
    made = DebiasedPHReg.from_formula(formula, data, strata="trt", **model)
    return made.fit(**FAST, **(options or {}))


@pytest.mark.parametrize("ties", IN_R)
def test_residuals_and_curves_are_rs_with_ties_strata_and_late_entry(veterans, ties):
    res, (martingale, first, squares, curve) = stratified(veterans, ties=ties), IN_R[ties]
    found, by_event = res.martingale_residuals, res.schoenfeld_residuals
    np.testing.assert_allclose([*found[:3], found @ found], martingale)
    np.testing.assert_allclose(by_event[:2], first)
    np.testing.assert_allclose((by_event**2).sum(), squares)
    assert sorted(by_event.index) == list(veterans.index[veterans.status == 1])
    band, curve = res.survival_band(PATIENT, [30, 200]), np.array(curve)
    np.testing.assert_allclose(np.column_stack([band.params, band.bse]), curve[:, :2], atol=1e-7)
    np.testing.assert_allclose(band.conf_int(), curve[:, 2:], atol=5e-4)


def test_weighted_residuals_are_rs_for_one_observation(veterans):
    res = stratified(veterans, freq_weights="w")
    np.testing.assert_allclose(res.martingale_residuals[:2], [0.377045400143, -0.626379875018])
    np.testing.assert_allclose(res.schoenfeld_residuals.iloc[0], [-17.54241126213, -12.82282773535])


def test_a_robust_band_has_the_infinitesimal_jackknife_of_its_clusters(veterans):
    data = veterans.assign(ward=veterans.index % 25)
    clustered = {"cov_type": "cluster", "cov_kwds": {"groups": "ward", "use_correction": False}}
    band = stratified(data, clustered).survival_band(PATIENT, [30, 200])

    def curve(weights):
        res = stratified(data, sampling_weights=weights)
        return res.predict(PATIENT, which="survival", times=[30, 200]).to_numpy()[:, 0]

    pulls = np.array([curve(1 + 1e-4 * (data.ward == k)) - band.params for k in range(25)]) / 1e-4
    np.testing.assert_allclose(band.cov_params(), pulls.T @ pulls, rtol=0.02)


def test_a_band_holds_its_curves_and_stays_between_zero_and_one(veterans):
    res = stratified(veterans)
    rows = pd.DataFrame({"karno": [10, 99], "age": 60, "trt": [1, 2]}, ["frail", "fit"])
    band = res.survival_band(rows)
    table = band.summary_frame(alpha=0.01).set_axis(band.at)
    assert np.isfinite(table.to_numpy()).all()
    assert (table.sim_lower >= 0).all() and (table.sim_upper <= 1).all()
    assert (table.sim_upper > table.ci_upper).all()
    curve = res.predict(rows, which="survival", times=table.loc["fit"].index)["fit"]
    np.testing.assert_allclose(table.loc["fit"].coef, curve)
    assert [line.get_label() for line in band.plot(Figure().subplots()).axes[0].lines] == [
        *rows.index
    ]
    assert "pvalue" not in repr(band)


def test_a_band_holds_over_time_where_pointwise_intervals_do_not():
    rng, X, held = np.random.default_rng(1), make_design(200, 2, rng=0), []
    for _ in range(100):
        y = make_outcome(X - X.mean(axis=0), [0.5, 0], model=DebiasedPHReg, rng=rng)
        band = DebiasedPHReg(y.time, X, y.status).fit(n_boot=199).survival_band(X.mean(0)[None])
        table, truth = band.summary_frame(), np.exp(-band.at.to_numpy())
        held.append(
            [
                (table[f"{x}_lower"].le(truth) & table[f"{x}_upper"].ge(truth)).all()
                for x in ("sim", "ci")
            ]
        )
    assert np.mean(held, axis=0)[0] >= 0.89 and np.mean(held, axis=0)[1] < 0.8


def test_a_band_warns_where_many_small_effects_carry_the_risk():
    X = make_design(250, 150, correlation=0.0, rng=0)
    y = make_outcome(X, 0.2 * (-1.0) ** np.arange(150), model=DebiasedPHReg, rng=0)
    with quietly():
        res = DebiasedPHReg(y.time, X, y.status).fit(**FAST, cov_type="HC1")
    with pytest.warns(HdsimWarning, match="too small to find"):
        res.survival_band(X[:1])


def test_on_tall_data_slopes_in_time_are_those_of_statsmodels_on_episodes():
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"a": 1.0 * (rng.random(500) < 0.5), "b": rng.standard_normal(500)})
    time = rng.weibull(1 + X.a / 2) * np.exp(X.b / 3)
    test = DebiasedPHReg(time, X).fit(**FAST).test_proportional_hazards()
    edges = [0, *np.sort(time)[99::100]]
    episodes = pd.concat(
        X.join(X.add_suffix("t") * (k - 2) / 5).assign(
            time=time.clip(upper=end), status=1 * (time <= end), k=k
        )[time > edges[k]]
        for k, end in enumerate(edges[1:])
    )
    exog = episodes[["a", "b", "at", "bt"]]
    theirs = sm.PHReg(episodes.time, exog, episodes.status, strata=episodes.k).fit()
    np.testing.assert_allclose(test.params, theirs.params[2:], atol=1e-6)
    np.testing.assert_allclose(test.bse, theirs.bse[2:], rtol=2e-3)
    assert test.stepdown().rejected == ["a"]


def test_the_performance_score_of_the_veterans_is_found_as_by_rs_test(veterans):
    formula = "Surv(time, status) ~ trt + karno + diagtime + age + prior"
    res = DebiasedPHReg.from_formula(formula, veterans).fit(n_boot=499)
    test = res.test_proportional_hazards()
    assert test.stepdown().rejected == ["karno"] and test.t_test_max().reject
    assert list(res.test_proportional_hazards(["age", "trt"]).params.index) == ["age", "trt"]
    panels = test.plot(top=4).axes
    assert len(panels) == 4 and panels[0].get_title().startswith("karno")
    assert len(test.plot(ax=Figure().subplots()).axes) == 1
    assert hdsim.joint([res, test], "karno").params.index.tolist() == ["0", "1"]


def test_a_neighbour_of_a_changing_effect_is_not_blamed_for_it():
    rng, blamed = np.random.default_rng(1), 0
    for _ in range(5):
        X = make_design(600, 2, correlation=0.8, rng=rng)
        time = rng.weibull(np.exp(0.4 * X[:, 0]))
        found = DebiasedPHReg(time, X).fit(**FAST).test_proportional_hazards().stepdown().rejected
        assert "x1" in found
        blamed += "x2" in found
    assert blamed <= 1


def test_a_column_that_varies_in_one_period_only_is_named(veterans):
    data = veterans.assign(early=1.0 * ((veterans.time < 12) & (veterans.index % 2 == 0)))
    with quietly():
        res = DebiasedPHReg.from_formula("Surv(time, status) ~ karno + early", data).fit(**FAST)
    with pytest.warns(HdsimWarning) as caught:
        assert list(res.test_proportional_hazards().params.index) == ["karno"]
    assert any("early can have no slope in time" in str(each.message) for each in caught)
    with pytest.raises(ValueError, match=r"early can have no slope in time.*another G"):
        res.test_proportional_hazards("early")


@pytest.mark.parametrize(
    ("message", "arguments"),
    [
        ("between the first event, at 1, .* Leave out 0.5, 5000", (PATIENT, [0.5, 30, 5000])),
        ("times must be numbers", (PATIENT, ["a"])),
        ("complete rows", (PATIENT.assign(age=np.nan),)),
        ("stratum that was fitted", (PATIENT.assign(trt=3),)),
        ("has repeats", (pd.concat([PATIENT] * 2),)),
        ("takes the rows", (None,)),
    ],
)
def test_a_band_that_cannot_be_drawn_is_refused_by_name(veterans, message, arguments):
    with quietly(), pytest.raises((ValueError, TypeError), match=message):
        stratified(veterans).survival_band(*arguments)


def test_without_the_data_each_check_says_so(veterans):
    res = stratified(veterans)
    res.remove_data()
    for name in ("martingale_residuals", "schoenfeld_residuals", "test_proportional_hazards"):
        with pytest.raises(ValueError, match=f"{name} needs the data"):
            getattr(res, name)()
    with pytest.raises(ValueError, match="survival_band needs the data"):
        res.survival_band(PATIENT)


def test_coarse_times_under_breslows_rule_are_not_taken_for_a_trend():
    rng, ends = np.random.default_rng(1), np.array([0.05, 0.1, 0.2, 0.4, 1, 2])
    x = 1.0 * (rng.random(3000) < 0.5)
    time = rng.exponential(np.exp(-1.2 * x))
    with quietly():
        res = DebiasedPHReg(ends[ends.searchsorted(time.clip(max=2))], x, time < 2).fit(**FAST)
        assert not res.test_proportional_hazards().t_test_max().reject


def test_a_lasso_on_a_few_columns_of_many_rows_hardly_widens_the_band():
    rng = np.random.default_rng(0)
    X = rng.standard_normal((2000, 2))
    model = DebiasedPHReg(rng.exponential(np.exp(-0.5 * X[:, 0])), X)
    plain, lasso = (
        model.fit(method=method, **FAST).survival_band(np.zeros((1, 2)), [0.7]).bse.iloc[0]
        for method in ("calibrated", "multiplier")
    )
    assert lasso == pytest.approx(plain, rel=0.15)


def test_bands_are_pooled_as_log_cumulative_hazards(veterans, tmp_path):
    rng, frail = np.random.default_rng(0), PATIENT.assign(karno=15)
    sets = [veterans.assign(karno=veterans.karno + rng.normal(0, 9, 137)) for _ in range(5)]
    bands = [stratified(data).survival_band(frail, [10, 100, 200]) for data in sets]
    chances, errors = np.array([b.params for b in bands]), np.array([b.bse for b in bands])
    logs, within = np.log(-np.log(chances)), (errors / chances / np.log(chances)) ** 2
    between = 1.2 * logs.var(axis=0, ddof=1)
    total = within.mean(axis=0) + between
    reach = stats.t.isf(0.025, 4 * (total / between) ** 2) * np.sqrt(total)
    found = hdsim.pool(bands)
    limits = np.exp(-np.exp(logs.mean(axis=0) + np.array([reach, -reach])))
    np.testing.assert_allclose(found.conf_int().T, limits, atol=2e-3)
    np.testing.assert_allclose(found.missing_information, between / total)
    np.testing.assert_allclose(np.diag(found.cov_params()), found.bse**2)
    assert found.simultaneous_conf_int().min().min() >= 0
    found.save(tmp_path / "band")
    axes = Figure().subplots()
    type(found).load(tmp_path / "band").plot(axes)
    np.testing.assert_allclose(axes.lines[0].get_ydata(), found.params)
