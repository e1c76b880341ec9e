"""A random intercept and an exchangeable working correlation."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy import linalg, stats

import hdsim
from hdsim import DebiasedLassoModel
from hdsim.simulation import make_design, make_outcome
from tests.helpers import FAMILIES, FAST, assert_same, fit, quietly

BY_SUBJECT = {"cov_type": "cluster", "cov_kwds": {"groups": "subject"}}
GEE = {**BY_SUBJECT, "cov_struct": "exchangeable"}
RIGHT = "x0 + x1 + arm"


def visits(subjects=120, sizes=(1, 8), p=2, kind="gaussian", share=0.6, seed=0):
    """Some subjects come once. ``arm`` is the same at every visit."""
    rng = np.random.default_rng(seed)
    subject = np.repeat(np.arange(subjects), rng.integers(*sizes, subjects))
    X = pd.DataFrame(make_design(len(subject), p, correlation=0.3, rng=rng)).add_prefix("x")
    X["arm"] = subject % 2
    noise = {"groups": subject, "group_share": share}
    y = make_outcome(X, {"x0": 0.4, "arm": 0.5}, FAMILIES[kind], rng=rng, **noise)
    return X.assign(y=y, subject=subject, site=subject // 4)


DATA = visits()


def mixed(data=DATA, right=RIGHT, **options):
    return fit(data, f"y ~ {right} + (1 | subject)", **options)


def test_on_tall_data_a_random_intercept_is_mixedlm():
    """Its errors come from the Hessian of the variances too, which adds about a thousandth."""
    res, theirs = mixed(), smf.mixedlm(f"y ~ {RIGHT}", DATA, groups="subject").fit(gtol=1e-9)
    pd.testing.assert_series_equal(res.fe_params, theirs.fe_params, atol=1e-6)
    pd.testing.assert_series_equal(res.bse, theirs.bse_fe, rtol=2e-3)
    pd.testing.assert_frame_equal(res.cov_re, theirs.cov_re, rtol=1e-4)
    assert res.scale == pytest.approx(theirs.scale, rel=1e-4)
    effects = (pd.DataFrame(each.random_effects) for each in (res, theirs))
    pd.testing.assert_frame_equal(*effects, atol=1e-4)
    np.testing.assert_allclose(res.resid, theirs.resid, atol=1e-4)
    np.testing.assert_allclose(res.predict(DATA[:5]), theirs.predict(DATA[:5]), atol=1e-5)


def test_in_a_balanced_trial_the_arm_has_the_t_test_of_the_subjects_means():
    data = visits(14, (5, 6))
    means = data.groupby("subject").mean()
    res, theirs = mixed(data, "arm"), smf.ols("y ~ arm", means).fit()
    np.testing.assert_allclose(res.conf_int(), theirs.conf_int())
    assert "t has 12.0 degrees of freedom" in " ".join(str(res.summary()).split())


def test_only_an_estimate_that_rests_on_few_subjects_has_draws_with_their_tails():
    data = visits(8, (30, 31))
    data["x0"] -= data.groupby("subject").x0.transform("mean")
    res = mixed(data, "x0 + arm", n_boot=19999)
    reach = (res.bootstrap_draws() / res.bse).abs().quantile(0.99)
    assert reach["arm"] == pytest.approx(stats.t.isf(0.005, 6), rel=0.06)
    assert reach["x0"] == pytest.approx(stats.t.isf(0.005, 231), rel=0.06)


def test_weights_and_an_offset_give_generalized_least_squares():
    data = DATA.assign(w=1 + DATA.index % 3, o=np.sin(DATA.index))
    res = mixed(data, model={"var_weights": "w", "offset": "o"})
    shared = np.equal.outer(*[data.subject.to_numpy()] * 2) * res.cov_re.iloc[0, 0]
    sigma, X = shared + np.diag(res.scale / data.w), res.model.exog
    theirs = sm.GLS(data.y - data.o, X, sigma).fit()
    np.testing.assert_allclose(res.params, theirs.params)
    np.testing.assert_allclose(res.bse, theirs.bse)

    def restricted(factor):
        V = sigma + (factor - 1) * shared
        logs = np.linalg.slogdet(V)[1] + np.linalg.slogdet(X.T @ linalg.solve(V, X))[1]
        return logs + sm.GLS(data.y - data.o, X, V).fit().ssr

    assert restricted(1) < min(restricted(0.99), restricted(1.01))


def test_subjects_that_are_less_alike_than_chance_give_least_squares():
    data = DATA.assign(y=DATA.y - 0.9 * DATA.groupby("subject").y.transform("mean"))
    res = mixed(data)
    assert res.cov_re.iloc[0, 0] == 0
    np.testing.assert_allclose(res.bse, fit(data, f"y ~ {RIGHT}").bse)


@pytest.mark.parametrize(
    "formula",
    [
        "y ~ (1|subject) + x0 + x1 + arm",
        "y ~ x0 + ( 1 | C(subject) ) + x1 + arm",
        "y ~ . + (1 | subject) - site",
        "y ~ x0 + x1 + arm + (1 | site:subject)",
    ],
)
def test_the_term_may_stand_anywhere(formula):
    res = fit(DATA, formula)
    assert_same(res, mixed())
    assert res.model.formula == formula


def test_groups_are_the_term_and_an_intercept_can_be_left_out():
    assert_same(fit(DATA, f"y ~ {RIGHT}", model={"groups": "subject"}), mixed())
    assert list(mixed(right="0 + x0").params.index) == ["x0"]
    assert list(fit(DATA, "y ~ (1 | subject)").params.index) == ["Intercept"]
    arrays = DebiasedLassoModel(DATA.y, DATA[["x0"]], groups=DATA.subject.to_numpy()).fit(**FAST)
    assert list(arrays.cov_re) == ["Group"]


def test_robust_errors_keep_each_subjects_rows_together():
    clustered = mixed(**BY_SUBJECT)
    assert_same(mixed(cov_type="HC1"), clustered)
    np.testing.assert_allclose(clustered.params, mixed().params)
    assert mixed(cov_type="cluster", cov_kwds={"groups": "site"}).cov_kwds == {"n_groups": 30}


def test_a_joint_family_sees_outcomes_that_share_only_their_subjects_effects():
    rng, data = np.random.default_rng(0), visits(400, (4, 5))
    shared = 3 * rng.standard_normal(400)[data.subject]
    fits = [mixed(data.assign(y=shared + rng.standard_normal(1600))) for _ in "ab"]
    covariance = hdsim.joint(fits, "arm").cov_params().to_numpy()
    assert covariance[0, 1] / covariance[0, 0] == pytest.approx(9 / 9.25, abs=0.03)


def test_decorrelating_finds_what_clustered_errors_miss():
    found = np.zeros(2)
    for seed in range(10):
        data = visits(40, (5, 6), 250, share=0.85, seed=seed).drop(columns="site")
        data["y"] -= 0.2 * data.x0
        plain = fit(data, "y ~ . - subject", **BY_SUBJECT)
        found += ["x0" in res.stepdown().rejected for res in (mixed(data, "."), plain)]
    assert found[0] >= 9 and found[1] <= 4


def baseline_columns(seed):
    """Sixty are measured once in each of fifty subjects, and eight of those matter greatly."""
    rng, subject = np.random.default_rng(seed), np.arange(200) // 4
    data = pd.DataFrame(rng.standard_normal((50, 60))[subject]).add_prefix("x")
    noise = rng.standard_normal(50)[subject] + 0.5 * rng.standard_normal(200)
    return data.assign(y=3 * data.iloc[:, :8].sum(axis=1) + noise, subject=subject)


@pytest.mark.parametrize("seed", range(3))
def test_strong_effects_between_subjects_do_not_pass_for_their_variance(seed):
    res = mixed(baseline_columns(seed), ".")
    assert res.cov_re.iloc[0, 0] < 2 and {f"x{j}" for j in range(8)} <= set(res.stepdown().rejected)


def test_columns_that_merely_outnumber_the_subjects_are_not_dropped_as_collinear():
    data = baseline_columns(0)
    data["visit"] = data.index % 4
    assert not mixed(data, ".").dropped and not fit(data, "y ~ . - subject", **GEE).dropped
    with pytest.warns(hdsim.HdsimWarning, match="total .an exact combination of x0, x1"):
        assert list(mixed(data.assign(total=data.x0 + data.x1), "x0 + x1 + total").dropped) == [
            "total"
        ]


@pytest.mark.parametrize("kind", FAMILIES)
def test_on_tall_data_a_working_correlation_is_gee(kind):
    data = visits(kind=kind).assign(o=lambda frame: 0.1 * np.sin(frame.index))
    res = fit(data, f"y ~ {RIGHT}", kind, {"offset": "o"}, **GEE)
    structure = sm.cov_struct.Exchangeable()
    model = smf.gee(
        f"y ~ {RIGHT}", "subject", data, family=FAMILIES[kind], cov_struct=structure, offset="o"
    )
    theirs = model.fit(ctol=1e-11, maxiter=200)
    pd.testing.assert_series_equal(res.params, theirs.params, atol=1e-7)
    pd.testing.assert_frame_equal(res.cov_params(), theirs.cov_params(), atol=1e-8)
    assert res.cov_struct.dep_params == pytest.approx(structure.dep_params)
    assert res.scale == pytest.approx(theirs.scale)


def test_a_negative_working_correlation_is_gees_too():
    data = visits(200, (2, 3))
    data["y"] -= 0.7 * data.groupby("subject").y.transform("mean")
    structure = sm.cov_struct.Exchangeable()
    theirs = smf.gee(f"y ~ {RIGHT}", "subject", data, cov_struct=structure).fit(ctol=1e-11)
    np.testing.assert_allclose(fit(data, f"y ~ {RIGHT}", **GEE).params, theirs.params)
    assert structure.dep_params < -0.2


def test_the_structure_belongs_to_one_fit_and_may_be_statsmodels_own():
    res = fit(DATA, f"y ~ {RIGHT}", **GEE | {"cov_struct": sm.cov_struct.Exchangeable()})
    assert_same(res, fit(DATA, f"y ~ {RIGHT}", **GEE))
    plain = fit(DATA, f"y ~ {RIGHT}", **BY_SUBJECT)
    assert_same(res.model.fit(**BY_SUBJECT, **FAST), plain)
    assert_same(res.model.fit(**BY_SUBJECT, cov_struct="independence", **FAST), plain)


@pytest.mark.parametrize(
    ("message", "attempt"),
    [
        ("no random slopes", lambda: fit(DATA, "y ~ x0 + (x0 | subject)")),
        ("no random slopes", lambda: mixed(model={"re_formula": "~x0"})),
        ("linear model.*cov_struct", lambda: mixed(visits(kind="logit"), kind="logit")),
        ("leave out groups", lambda: mixed(model={"groups": "site"})),
        (
            "one random intercept",
            lambda: fit(DATA, "y ~ x0", model={"groups": ["subject", "site"]}),
        ),
        (r"C\(site\)", lambda: fit(DATA, "y ~ x0 + (1 | subject) | site")),
        ("cannot be absorbed", lambda: mixed(model={"absorb": "site"})),
        ("'subjct'.*Did you mean 'subject'", lambda: fit(DATA, "y ~ x0 + (1 | subjct)")),
        ("Each row has its own", lambda: mixed(DATA.assign(subject=DATA.index))),
        ("All rows have one", lambda: mixed(DATA.assign(subject=1))),
        ("never varies within", lambda: mixed(DATA.assign(y=np.sin(DATA.subject)))),
        ("differ within a level", lambda: mixed(model={"sampling_weights": 1 + DATA.index % 2})),
        ("random intercept.*Leave precision out", lambda: mixed(precision=mixed().precision)),
        ("design of full rank", lambda: mixed(visits(10, p=60), ". - site", penalty=0)),
        ("cannot go with a random intercept", lambda: mixed(**GEE)),
        ("cannot go with absorbed", lambda: fit(DATA, "y ~ x0 | site", **GEE)),
        ("needs a family", lambda: fit(DATA, "y ~ x0", "huber", **GEE)),
        ("Name them", lambda: fit(DATA, "y ~ x0", cov_struct="exchangeable")),
        ("cov_struct must be one of", lambda: fit(DATA, "y ~ x0", **GEE | {"cov_struct": "ar1"})),
        (
            "with a family",
            lambda: hdsim.DebiasedQuantReg(DATA.y, DATA.x0).fit(cov_struct="exchangeable"),
        ),
        (
            "random effect that this",
            lambda: hdsim.DebiasedPHReg.from_formula("site ~ x0 + (1 | subject)", DATA),
        ),
    ],
)
def test_what_cannot_be_fitted_is_refused_by_name(message, attempt):
    with quietly(), pytest.raises((ValueError, TypeError), match=message):
        attempt()


@pytest.mark.parametrize(
    ("count", "columns", "gee"), [(2, 1, 0), (10, 9, 0), (20, 30, 0), (25, 24, 0), (20, 30, 1)]
)
def test_columns_that_use_up_the_groups_leave_no_variance_to_estimate(count, columns, gee):
    rng, labels = np.random.default_rng(0), np.arange(30 * count) // 30
    data = pd.DataFrame(rng.standard_normal((count, columns))[labels]).add_prefix("z")
    data = data.assign(id=labels, y=rng.standard_normal(count)[labels] + rng.random(len(data)))
    options = GEE | {"cov_kwds": {"groups": "id"}} if gee else {"model": {"groups": "id"}}
    with quietly(), pytest.raises(ValueError, match=f"of id .z0.* means of all {count} levels"):
        fit(data, "y ~ . - id", **options)


def test_with_a_handful_of_groups_the_summary_doubts_the_intercept():
    text = " ".join(str(fit(DATA.assign(g=DATA.subject % 4), "y ~ x0 + (1 | g)").summary()).split())
    assert "predictions are too narrow: their t should have 3 degrees" in text
    assert "narrow" not in str(mixed().summary())
