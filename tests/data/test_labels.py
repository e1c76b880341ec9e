"""Labels of rows, clusters and periods: their order, and what a file makes of them."""

import datetime
import enum
import io
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest

import hdsim
from hdsim import DebiasedLassoResults, HdsimWarning
from tests.helpers import assert_same, fit, panel

MONTHS = ["Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec"]
DATA = panel(20, 12, missing=0)
NAMES = DATA.year.map(dict(enumerate(MONTHS)))
Firm = enum.Enum("Firm", [f"f{k}" for k in range(20)])


def in_time(data, time="year", formula="y ~ x0"):
    return fit(
        data, formula, cov_type="hac-panel", cov_kwds={"groups": "firm", "time": time, "maxlags": 2}
    )


@pytest.mark.parametrize(
    "time",
    [
        pd.Categorical(NAMES, MONTHS, ordered=True),
        pd.Categorical(NAMES, MONTHS),
        pd.Categorical(DATA.year.astype(str)),
        pd.Categorical([f"2020-{k + 1:02d}" for k in DATA.year]),
        pd.Series([f"2020{k + 1:02d}" for k in DATA.year]),
        pd.Series([10**20 + k for k in DATA.year]),
        pd.Series([(2020, k) for k in DATA.year]),
        pd.Series([datetime.time(k) for k in DATA.year]),
    ],
)
def test_time_has_the_order_that_the_user_gave_also_in_a_joint_family(time):
    data, formulas = DATA.assign(when=time), ["y ~ x0", "x1 ~ x0 + y"]
    found, expected = ([in_time(data, key, each) for each in formulas] for key in ("when", "year"))
    assert_same(found[0], expected[0])
    assert_same(hdsim.joint(found), hdsim.joint(expected))


def test_the_alphabet_is_not_taken_for_time_in_silence():
    with pytest.warns(HdsimWarning, match="'Apr' in when, whose order.*alphabetical"):
        in_time(DATA.assign(when=pd.Categorical(NAMES)), "when")
    data = DATA.assign(month=NAMES, era=1, pair=list(zip(DATA.year * 0, NAMES, strict=True)))
    dates = pd.date_range("2019-07", periods=12, freq="MS")[DATA.year]
    data = data.assign(a=dates.strftime("%m.%Y"), b=dates.strftime("%d%m%Y"))
    data["c"] = [f"2020.{k + 1}" for k in DATA.year]
    for time in ("month", "era^month", "pair", "a", "b", "c"):
        with pytest.raises(ValueError, match="whose order in time is not known"):
            in_time(data, time)


@pytest.mark.parametrize(
    "label",
    [
        lambda k: Decimal(k) / 7,
        lambda k: pd.Period("2001Q1") + k,
        lambda k: (pd.Period("2001-03-04", "W") + k, frozenset({k, "a"})),
        lambda k: pd.Period("2001") + k if k % 2 else f"{k}",
        lambda k: datetime.timedelta(days=k, microseconds=1),
        lambda k: np.timedelta64(k, "D"),
        lambda k: datetime.time(k, 30),
        lambda k: complex(k, 1),
        lambda k: bytes([k, 255]),
        lambda k: pd.Timestamp("2020-03-29", tz="Europe/Oslo") + pd.Timedelta(hours=k),
        lambda k: 10**30 + k,
    ],
)
def test_a_label_is_the_same_after_saving(label):
    data = DATA.assign(g=pd.Series([label(k) for k in DATA.firm], dtype=object))
    res = fit(data, "y ~ x0 | g", cov_type="cluster", cov_kwds={"groups": "g"})
    res.save(file := io.BytesIO())
    loaded = DebiasedLassoResults.load(file)
    assert list(loaded.fixed_effects()["g"].index) == list(res.fixed_effects()["g"].index)
    np.testing.assert_allclose(loaded.predict(data), res.fittedvalues)
    np.testing.assert_allclose(hdsim.joint([res, loaded]).cov_params(), res.bse["x0"] ** 2)


@pytest.mark.parametrize(
    "label",
    [
        lambda k: Firm(k + 1),
        lambda k: range(k + 1),
        lambda k: np.timedelta64(k, "ns") if k else "none",
    ],
)
def test_a_label_that_a_file_cannot_hold_is_refused(label, tmp_path):
    data = DATA.assign(g=pd.Series([label(k) for k in DATA.firm], dtype=object))
    res = fit(data, "y ~ x0", cov_type="cluster", cov_kwds={"groups": "g"})
    with pytest.raises(ValueError, match=r"g holds labels such as .*astype\(str\)"):
        res.save(tmp_path / "fit")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("levels", [1, 2])
def test_a_missing_label_in_an_index_is_named_where_rows_must_be_matched(levels):
    data = DATA.assign(key=DATA.index.where(DATA.index != 7)).set_index(["key", "firm"][:levels])
    fits = [fit(each, "y ~ x0") for each in (data, data[3:])]
    with pytest.raises(ValueError, match="its index has a missing label"):
        hdsim.joint(fits)
    np.testing.assert_allclose(hdsim.joint([fits[0]] * 2).cov_params(), fits[0].bse["x0"] ** 2)


@pytest.mark.parametrize(
    "term",
    [
        "(1|firm) + (1|year)",
        "(1 + x0 | firm)",
        "(0 + np.exp(x0) | firm)",
        "(x0 || firm)",
        "(1|firm/year)",
    ],
)
def test_a_random_effect_is_never_a_bitwise_or(term):
    with pytest.raises(ValueError, match=r"random effect.*no random slopes.*y ~ x \| (firm|year)"):
        fit(DATA, f"y ~ x0 + {term}")


def test_or_between_dummies_stays():
    data = DATA.assign(a=1 * (DATA.x1 > 0), b=1 * (DATA.x2 > 0))
    np.testing.assert_allclose(fit(data, "y ~ (a | b)").params, fit(data, "y ~ I(a | b)").params)


def test_other_packages_ways_to_name_fixed_effects_work_or_get_their_remedy():
    assert_same(fit(DATA, "y ~ x0 | 0"), fit(DATA, "y ~ x0"))
    with pytest.raises(ValueError, match="follow a bar"):
        fit(DATA, "y ~ x0 + EntityEffects")


@pytest.mark.parametrize("name", ["EntityEffects", "TimeEffects"])
def test_a_column_may_bear_the_name_of_linearmodels_effects(name):
    res = fit(DATA.rename(columns={"x1": name}), f"y ~ x0 + {name}")
    assert res.params[name] == pytest.approx(fit(DATA, "y ~ x0 + x1").params["x1"])
