"""A variable's marginal effect through a formula's code, against closed forms."""

import io

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from hdsim import DebiasedLassoResults, HdsimWarning
from tests.helpers import fit, quietly

N = 600


def people():
    rng = np.random.default_rng(3)
    data = pd.DataFrame(
        {
            "age": rng.integers(40, 90, N),
            "sales": np.exp(5 * rng.standard_normal(N)),
            "z": rng.standard_normal(N) + 1,
            "stamp": 1.7e9 + 50 * rng.random(N),
            "visits": rng.poisson(1.0, N),
            "arm": rng.choice(["drug", "none", "placebo"], N),
            "site": rng.integers(1, 4, N),
            "smoker": rng.random(N) < 0.4,
        }
    )
    signal = 0.03 * (data.age - 65) + 0.5 * data.z + 0.1 * np.log(data.sales) + (data.arm == "drug")
    return data.assign(y=1.0 * (signal + rng.logistic(size=N) > 1))


PEOPLE = people()


def hinge(x):
    return (np.sign(x) + 1) / 2


# A term of one column, its variable, its derivative, and whether it jumps.
TERMS = [
    ("np.log(sales)", "sales", lambda d: 1 / d.sales, False),
    ("np.log1p(sales)", "sales", lambda d: 1 / (1 + d.sales), False),
    ("np.log(1 + sales)", "sales", lambda d: 1 / (1 + d.sales), False),
    ("np.sqrt(sales)", "sales", lambda d: 0.5 / np.sqrt(d.sales), False),
    ("np.arcsinh(sales)", "sales", lambda d: 1 / np.hypot(1, d.sales), False),
    ("np.minimum(sales, 1)", "sales", lambda d: 1.0 * (d.sales < 1), False),
    ("I(z * np.log(sales))", "sales", lambda d: d.z / d.sales, False),
    ("np.log1p(visits)", "visits", lambda d: 1 / (1 + d.visits), False),
    ("I(visits ** 3)", "visits", lambda d: 3 * d.visits**2, False),
    ("I(visits ** 1.5)", "visits", lambda d: 1.5 * d.visits**0.5, False),
    ("I(1 / age)", "age", lambda d: -1 / d.age**2, False),
    ("np.maximum(age - 65, 0)", "age", lambda d: hinge(d.age - 65), False),
    ("I((age > 65) * (age - 65))", "age", lambda d: hinge(d.age - 65), False),
    ("abs(age - 60)", "age", lambda d: np.sign(d.age - 60), False),
    ("np.sin(stamp - 1.7e9)", "stamp", lambda d: np.cos(d.stamp - 1.7e9), False),
    ("np.exp(z)", "z", lambda d: np.exp(d.z), False),
    ("I((age >= 65) * age)", "age", lambda d: 1.0 * (d.age >= 65), True),
    ("np.where(age < 70, age, 0)", "age", lambda d: 1.0 * (d.age < 70), True),
    ("I(age % 10)", "age", lambda d: 1.0 + 0 * d.age, True),
    ("I(age + 9 * np.sign(age - 60))", "age", lambda d: 1.0 + 0 * d.age, True),
    ("I(z + smoker * (z > 1))", "z", lambda d: 1.0 + 0 * d.z, True),
    ("I(z - z.mean())", "z", lambda d: 1.0 + 0 * d.z, False),
    ("I((z - np.mean(z)) ** 2)", "z", lambda d: 2 * (d.z - d.z.mean()), False),
    ("I((z - z.mean()) / z.std())", "z", lambda d: 1 / d.z.std() + 0 * d.z, False),
    ("I(age / age.max())", "age", lambda d: 1 / 89 + 0 * d.z, False),
    ("z.clip(upper=z.quantile(0.9))", "z", lambda d: 1.0 * (d.z < d.z.quantile(0.9)), False),
    ("I(z - site.map(z.groupby(site).mean()))", "z", lambda d: 1.0 + 0 * d.z, False),
    (
        "np.minimum(sales, 3 * sales.mean())",
        "sales",
        lambda d: 1.0 * (d.sales < 3 * d.sales.mean()),
        False,
    ),
    ("I((z > 2) * (z - z.mean()))", "z", lambda d: 1.0 * (d.z > 2), True),
    ("np.maximum(sales ** 2, 1e-4)", "sales", lambda d: 2 * d.sales * (d.sales > 0.01), False),
    ("I(visits ** 1.1)", "visits", lambda d: 1.1 * d.visits**0.1, False),
    ("standardize(age)", "age", lambda d: 1 / d.age.std(ddof=0) + 0 * d.z, False),
    ("age:np.log(age)", "age", lambda d: 1 + np.log(d.age), False),
    ("age:stats.zscore(z)", "age", lambda d: stats.zscore(d.z) + 0 * d.z, False),
]


def fitted(right, data, kind="gaussian", **model):
    with quietly():
        return fit(data, f"y ~ {right}", kind, {"eval_env": globals(), **model})


@pytest.mark.parametrize("kind", ["gaussian", "logit"])
@pytest.mark.parametrize(("term", "variable", "derivative", "jumps"), TERMS)
def test_a_slope_is_its_closed_form(term, variable, derivative, jumps, kind):
    data = people()
    res = fitted(term, data, kind)
    X, sites = res.model.exog, [data.site == k for k in (1, 2, 3)]

    def effects(params):
        link = stats.logistic.pdf(X @ params) if kind == "logit" else 1.0
        return np.array([np.mean((link * params[1] * derivative(data))[rows]) for rows in sites])

    def ask():
        return res.get_margeff(variables=variable, by="site")

    if jumps:
        with pytest.warns(HdsimWarning, match=rf"jumps as {variable} .*variables=\{{") as seen:
            found = ask()
        assert len(seen) == 1
    else:
        found = ask()
    params = res.params.to_numpy()
    steps = np.diag(1e-5 * res.bse)
    gradient = np.array([(effects(params + h) - effects(params - h)) / 2 / h.sum() for h in steps])
    errors = np.sqrt(np.diag(gradient.T @ res.cov_params().to_numpy() @ gradient))
    np.testing.assert_allclose(found.margeff, effects(params), rtol=2e-6)
    np.testing.assert_allclose(found.margeff_se, errors, rtol=1e-4)
    assert list(found.params.index) == [f"{variable}[site={k}]" for k in (1, 2, 3)]


@pytest.mark.parametrize(
    "step", ["I(age >= 65)", "I(1 * (age >= 65))", "C(age // 20)", "pd.cut(age, [0, 65, 99])"]
)
def test_a_step_is_named_and_left_out_and_can_be_asked_for(step):
    data = people()
    res = fitted(f"age + {step}", data)
    with pytest.warns(HdsimWarning, match="jumps as age changes"):
        assert res.get_margeff(variables="age").margeff == pytest.approx(res.params["age"])
    found = res.get_margeff(variables={"age": [55, 66, 70]}).params
    means = [res.predict(data.assign(age=age)).mean() for age in (55, 66, 70)]
    assert list(found.index) == ["age[66 - 55]", "age[70 - 55]"]
    np.testing.assert_allclose(found, np.subtract(means[1:], means[0]))


def test_an_elasticity_through_a_log_is_its_coefficient():
    data = people().assign(y=lambda d: d.visits)
    res = fitted("np.log(sales) + z", data, "poisson")
    found = res.get_margeff(method="eyex", variables="sales")
    np.testing.assert_allclose(
        [found.margeff[0], found.margeff_se[0]], [*res.summary_frame().iloc[1, :2]]
    )


@pytest.mark.parametrize("unit", [1e-9, 1.0, 1e9])
def test_an_elasticity_does_not_depend_on_the_outcomes_unit(unit):
    data = people().assign(y=lambda d: unit * (d.age + d.z))
    res = fitted("age", data)
    found = res.get_margeff(method="eyex")
    assert found.margeff[0] == pytest.approx(
        np.mean(res.params["age"] * data.age / res.fittedvalues)
    )
    usual = fitted("age", data.assign(y=data.y / unit)).get_margeff(method="eyex")
    assert found.margeff_se[0] == pytest.approx(usual.margeff_se[0])


@pytest.mark.parametrize(
    ("right", "variable", "levels"),
    [
        ("I(arm == 'drug') + I(arm == 'none'):z", "arm", ["drug", "none", "placebo"]),
        ("arm.isin(['none', 'placebo']) * z", "arm", ["drug", "none", "placebo"]),
        ("I(grade >= 'mid') + z", "grade", ["low", "mid", "high"]),
        ("I(code == '2') + z", "code", ["1", "2"]),
        ("I(~smoker * z)", "smoker", [False, True]),
    ],
)
def test_labels_within_code_give_differences(right, variable, levels):
    data = people().assign(code=lambda d: (1 + d.site % 2).astype(str))
    data["grade"] = pd.cut(data.age, 3, labels=["low", "mid", "high"])
    res = fitted(right, data, "logit")
    changed = (pd.Series(level, data.index).astype(data[variable].dtype) for level in levels)
    means = [res.predict(data.assign(**{variable: column})).mean() for column in changed]
    found = res.get_margeff(variables=variable).margeff
    np.testing.assert_allclose(found, np.subtract(means[1:], means[0]), rtol=1e-6)


@pytest.mark.parametrize("at", ["mean", "median", "zero"])
def test_an_interaction_is_taken_at_the_point_that_is_asked_for(at):
    data = people()
    res = fitted("visits * z + I(z ** 2)", data)
    point = data[["visits", "z"]].agg(at) if at != "zero" else pd.Series({"visits": 0, "z": 0})
    b = res.params
    expected = b["z"] + b["visits:z"] * point["visits"] + 2 * b["I(z ** 2)"] * point["z"]
    assert res.get_margeff(at, variables="z").margeff[0] == pytest.approx(expected)


def test_a_held_variable_leaves_statistics_and_other_terms_as_they_were():
    data = people()
    res = fitted("I(z - z.mean()) + stats.zscore(age) + visits", data, "logit")
    X = res.model.exog.copy()
    X[:, 1] = 2 - data.z.mean()
    expected = np.mean(stats.logistic.pdf(X @ res.params)) * res.params["visits"]
    found = res.get_margeff(variables="visits", atexog={"z": 2})
    assert found.margeff[0] == pytest.approx(expected)


def test_saved_results_do_not_hold_a_variable_in_only_one_of_its_terms():
    res = fitted("z + I(z ** 2) + age + visits", people(), "logit")
    res.save(file := io.BytesIO())
    loaded = DebiasedLassoResults.load(file)
    expected = res.get_margeff(atexog={"age": 50}).margeff
    np.testing.assert_allclose(loaded.get_margeff(atexog={"age": 50}).margeff, expected)
    with pytest.raises(ValueError, match=r"atexog holds z, which is also in I\(z \*\* 2\)"):
        loaded.get_margeff(atexog={"z": 1})


@pytest.mark.parametrize(
    ("right", "variable", "message"),
    [
        ("z + z.shift(1)", "z", r"z.shift\(1\) depends on the other rows"),
        ("stats.zscore(z)", "z", "depends on the other rows.*standardize"),
        ("np.sqrt(visits)", "visits", "no finite slope where visits is 0"),
        ("I(1 + np.sqrt(visits))", "visits", "no finite slope where visits is 0"),
        ("I(age >= 65)", "age", "no reported column moves.*variables="),
        ("z.where(z > 0)", {"z": [1, -1]}, "not defined at these values of z"),
        ("z + np.where(z > 2, z.shift(1).fillna(0), 0)", "z", "depends on the other rows"),
        ("z + I(PEOPLE.z ** 2)", "z", "takes z from outside the model's data"),
        ("z + z:arm | arm", "arm", "arm is absorbed as a fixed effect"),
        ("z * I(site == 1) | I1", {"site": [2, 1]}, "moves I.site == 1..T.True., which the fixed"),
        ("I(arm == 'drug')", {"arm": ["drug", "Drug"]}, "unseen level 'Drug'"),
        ("z", {"z": [1]}, "two or more different"),
        ("gaps.fillna(0) + gaps.isna()", "gaps", r"gaps is missing in \d+ rows"),
    ],
)
def test_a_margin_that_does_not_exist_is_refused_with_its_cause(right, variable, message):
    res = fitted(right, people().assign(gaps=lambda d: d.z.where(d.site > 1), I1=lambda d: d.site))
    with quietly(), pytest.raises(ValueError, match=message):
        res.get_margeff(variables=variable)


def test_another_variables_lag_is_that_of_the_fit():
    data = people()
    res = fitted("age * z.shift(1)", data)
    slopes = res.params["age"] + res.params["age:z.shift(1)"] * data.z.shift(1)
    found = res.get_margeff(variables="age", by="arm").margeff
    np.testing.assert_allclose(found, slopes.groupby(data.arm).mean())


def test_crossed_groups_have_plain_labels():
    found = fitted("z", people()).get_margeff(by=["site", "smoker"])
    assert found.params.index[0] == "z[site^smoker=(1, False)]"


def test_a_kink_is_found_in_a_column_that_spans_eleven_magnitudes():
    data = people().assign(sales=10 ** np.random.default_rng(0).uniform(-2, 9, N))
    res = fitted("np.maximum(sales, 1)", data)
    share = res.get_margeff(variables="sales").margeff[0] / res.params.iloc[1]
    assert share == pytest.approx(np.mean(data.sales > 1))


def test_an_effect_that_moves_a_dropped_column_says_so():
    res = fitted("z + twice + twice:age", people().assign(twice=lambda d: 2 * d.z))
    with pytest.warns(HdsimWarning, match="moves twice, which the fit dropped"):
        res.get_margeff(variables="twice")


def test_given_values_take_the_type_of_their_column():
    data = people().assign(day=pd.date_range("2020-01-01", periods=N, freq="2D"))
    res = fitted("I(~smoker) + day.dt.year", data)
    found = res.get_margeff(variables={"smoker": [1, 0], "day": ["2020-06-01", "2022-01-01"]})
    np.testing.assert_allclose(found.margeff, res.params.iloc[1:] * [1, 2])


def test_a_cycle_in_seconds_since_1970_has_its_slope():
    data = people().assign(stamp=1.7e9 + np.random.default_rng(0).integers(0, 3e7, N))
    res, turn = fitted("np.sin(2 * np.pi * stamp / 86400)", data), 2 * np.pi / 86400
    share = res.get_margeff(variables="stamp").margeff[0] / res.params.iloc[1]
    assert share == pytest.approx(turn * np.cos(turn * data.stamp).mean(), rel=1e-5)
