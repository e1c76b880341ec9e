"""Data as people have it: the clean result, or an error that names the cause."""

import io
from contextlib import nullcontext

import numpy as np
import pandas as pd
import polars as pl
import pytest
import statsmodels.api as sm
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

from hdsim import DebiasedLassoModel, HdsimWarning
from tests.helpers import (
    COV_TYPES,
    FAMILIES,
    FAST,
    MODELS,
    assert_same,
    covariance,
    fit,
    frame,
    open_limits_closed,
    quietly,
)

N = 80
# Each family and each covariance at least twice.
SETTINGS = [(kind, COV_TYPES[(k + turn) % 5]) for turn in (0, 2) for k, kind in enumerate(MODELS)]


@pytest.fixture(params=SETTINGS, ids="-".join)
def setting(request):
    kind, cov_type = request.param
    return frame(N, 12, kind, size=0.5), {"kind": kind, **covariance(cov_type, N)}


def test_constant_copied_and_dependent_columns_are_dropped_with_a_word_on_each(setting):
    data, options = setting
    messy = data.assign(one=1.0, zero=0, twin=3 - 2 * data.x4, total=data.x1 + data.x2)
    with pytest.warns(HdsimWarning) as caught:
        res = fit(messy, **options)
    assert_same(res, fit(data, **options))
    assert res.dropped == {
        "one": "is constant",
        "zero": "is constant",
        "twin": "is a copy of x4",
        "total": "is an exact combination of x1, x2",
    }
    assert len(caught) == 3
    assert all(each.filename.endswith("helpers.py") for each in caught)
    assert "stands for its copies" in " ".join(str(res.summary()).split())
    for name in res.dropped:
        with pytest.raises(ValueError, match=f"{name}, which was dropped"):
            res.t_test_max(name)
    with pytest.raises(ValueError, match="twin is not identified"):
        fit(messy, **options, targets="twin")


def test_extreme_scales_and_origins_are_as_clean_data(setting):
    data, options = setting
    data = data.round(3).assign(y=data.y)
    wild = data.assign(
        x1=data.x1 * 1e-8, x2=data.x2 * 1e12, x5=data.x5 + 1e9, x6=(data.x6 * 1e15).astype("int64")
    )
    np.testing.assert_allclose(
        fit(wild, **options).tvalues[1:], fit(data, **options).tvalues[1:], atol=1e-4
    )


def test_missing_rows_subsets_and_zero_weights_keep_everything_in_line(setting):
    data, options = setting
    data = data.assign(w=np.linspace(0.5, 2, N), o=np.sin(np.arange(N)) / 5).set_axis(
        [f"r{i}" for i in range(N)]
    )
    holes, groups = data.copy(), pd.Series(np.arange(N) % 20, data.index)
    holes.iloc[0], holes.loc["r1", "x2"], holes.loc["r2", "o"], holes.loc["r3", "w"] = (
        np.nan,
        np.nan,
        np.nan,
        0,
    )
    if options["cov_type"] == "cluster":
        options["cov_kwds"] = {"groups": groups[::-1]}
    before = holes.copy()
    res = fit(
        holes, model={"var_weights": "w", "offset": "o", "subset": np.arange(N) < N - 2}, **options
    )
    clean = data[4:-2]
    assert_same(
        res,
        fit(
            clean.drop(columns=["w", "o"]),
            model={"var_weights": clean.w[::-1], "offset": clean.o.to_numpy()},
            **options,
        ),
    )
    assert res.resid.index.equals(clean.index)
    assert (
        "2 rows outside the subset, 3 rows with missing values, 1 row with zero weight"
        in " ".join(str(res.summary()).split())
    )
    pd.testing.assert_frame_equal(holes, before)


def test_a_leaked_or_constant_outcome_is_an_error_that_names_the_columns(setting):
    data, options = setting
    with pytest.raises(ValueError, match="exact linear function of x1, leak"):
        fit(data.assign(leak=2 * data.y - data.x1), **options)
    with pytest.raises(ValueError, match="outcome y is constant"):
        fit(data.assign(y=1.0), **options)


def test_pure_noise_is_an_ordinary_result(setting):
    _, options = setting
    res = fit(frame(N, 100, options["kind"], size=0), **options, penalty=5.0)
    assert np.count_nonzero(res.lasso_params[1:]) == 0
    assert np.isfinite(res.summary_frame().to_numpy()).all()


def test_a_leak_among_many_columns_is_found():
    data = frame(50, 2000)
    with pytest.raises(ValueError, match="exact linear function of x7, x900, x1500"):
        fit(data.assign(y=data.x7 - 2 * data.x900 + data.x1500 + 4))


@pytest.mark.parametrize("kind", ["gaussian", "gamma"])
@pytest.mark.parametrize("method", ["calibrated", "multiplier"])
def test_relations_in_wide_data_are_found_beside_each_other_or_far_apart(method, kind):
    data = frame(60, 400, kind)
    dummies = pd.get_dummies(np.arange(60) % 8, prefix="d", dtype=float)
    with pytest.warns(HdsimWarning, match="2 collinear columns"):
        res = fit(
            pd.concat([dummies, data.assign(total=data.x5 + data.x250)], axis=1),
            kind=kind,
            method=method,
        )
    assert list(res.dropped) == ["d_7", "total"]
    assert res.dropped["total"].endswith("x5, x250")
    assert_same(res, fit(pd.concat([dummies.iloc[:, :7], data], axis=1), kind=kind, method=method))


@pytest.mark.parametrize("options", [{}, {"nodewise_penalty": 0.5}])
def test_a_wide_logit_loses_a_distant_relation_whatever_its_directions(options):
    data = frame(80, 200, "logit").eval("total = x5 + x35 + x65 + x95 + x125")
    with pytest.warns(HdsimWarning, match="collinear"):
        assert list(fit(data, kind="logit", **options).dropped) == ["total"]


def test_a_table_of_factors_loses_its_redundant_dummies():
    a, b = np.arange(120) % 3, np.arange(120) // 60
    data = pd.concat([pd.get_dummies(a, prefix="a"), pd.get_dummies(b, prefix="b")], axis=1).astype(
        float
    )
    with pytest.warns(HdsimWarning):
        res = fit(
            data.assign(
                ab=data.a_0 * data.b_0,
                ba=data.a_1 * data.b_0,
                last=data.a_2 * data.b_0,
                y=np.sin(np.arange(120)),
            )
        )
    assert list(res.dropped) == ["a_2", "b_1", "last"]


def test_a_total_rounded_to_single_precision_is_still_a_total():
    data = frame().astype("float32") + np.float32(20)
    with pytest.warns(HdsimWarning, match="total"):
        assert list(fit(data.assign(total=data.x1 + data.x2)).dropped) == ["total"]


@pytest.mark.parametrize("kind", ["gaussian", "poisson"])
def test_a_clusters_own_dummy_is_a_control(kind):
    data = frame(120, 10, kind, size=0.4).assign(firm=np.arange(120) % 20)
    options = {"kind": kind, "cov_type": "cluster", "cov_kwds": {"groups": "firm"}}
    res = fit(data, "y ~ . + C(firm)", **options)
    assert list(res.params.index) == [f"x{j}" for j in range(10)]
    assert len(res.controls) == len(res.lasso_params) - 10 == 20
    assert "Fitted as controls" in str(res.summary())
    with pytest.raises(ValueError, match="is a control"):
        res.t_test_max("C(firm)[T.3]")
    with pytest.raises(ValueError, match="is a control"):
        fit(data, "y ~ . + C(firm)", **options, targets="C(firm)")
    with pytest.warns(HdsimWarning, match="cluster label firm.*'- firm'"):
        fit(data, **options)


@pytest.mark.parametrize("p", [10, 100])
@pytest.mark.parametrize(
    ("cov_type", "rows"), [("nonrobust", 1), ("nonrobust", 3), ("HC1", 2), ("HAC", 1)]
)
def test_a_rare_column_cannot_win_the_max_test_by_one_outlier(p, cov_type, rows):
    data = frame(N, p, size=0).assign(rare=(np.arange(N) < rows) * 1.0)
    data.loc[0, "y"] += 25
    with pytest.warns(HdsimWarning, match="Very few rows carry 1 column: rare"):
        res = fit(data, **covariance(cov_type, N))
    assert "rare" not in res.stepdown().rejected


def test_a_column_of_one_row_is_a_control_under_hc():
    assert fit(frame().assign(single=np.eye(N)[4]), cov_type="HC0").controls == ["single"]


def mixed():
    data = frame(N, 6).round(4)
    return data.assign(
        k=np.arange(N) % 7, flag=np.arange(N) % 3 == 0, g=np.resize(["b", "a", "c", "a"], N)
    )


@pytest.mark.parametrize(
    "convert",
    [
        lambda d: d.convert_dtypes(),
        lambda d: d.convert_dtypes(dtype_backend="pyarrow"),
        lambda d: d.astype({"g": "category", "k": "int8"}),
        lambda d: d.astype(object),
        lambda d: d.astype(str),
        lambda d: d.to_dict("list"),
        lambda d: pl.DataFrame(d.to_dict("list")),
        lambda d: d.set_axis(np.arange(N) // 2),
    ],
)
def test_dtypes_and_containers_are_as_clean_data(convert):
    assert_same(fit(convert(mixed())), fit(mixed()))


@pytest.mark.parametrize("backend", ["numpy_nullable", "pyarrow"])
def test_missing_values_in_nullable_columns(backend):
    data = mixed().convert_dtypes(dtype_backend=backend)
    for row, name in enumerate(["k", "flag", "g", "x1"]):
        data.loc[row, name] = pd.NA
    assert_same(fit(data), fit(mixed()[4:]))


def test_integers_do_not_overflow_in_a_formula():
    data = frame(N, 3).assign(big=np.arange(N) * 10**9)
    np.testing.assert_allclose(
        fit(data, "y ~ I(big ** 2)").model.exog[:, 1], data.big.astype(float) ** 2
    )


def read_only(array):
    array = array.copy()
    array.setflags(write=False)
    return array


@pytest.mark.parametrize(
    "convert",
    [
        np.asfortranarray,
        read_only,
        sparse.csr_matrix,
        np.float32,
        np.ndarray.tolist,
        pl.DataFrame,
        pd.DataFrame,
    ],
)
def test_kinds_of_array_are_as_clean_data(convert):
    data = frame(40, 60).astype("float32").astype(float)
    X, y = sm.add_constant(data.drop(columns="y").to_numpy()), read_only(data.y.to_numpy())
    clean = DebiasedLassoModel(y, X).fit(**FAST)
    np.testing.assert_allclose(
        DebiasedLassoModel(y, convert(X)).fit(**FAST).conf_int(), clean.conf_int(), atol=1e-9
    )


def test_arrays_give_arrays_unless_a_position_would_mislead():
    X, y = frame().iloc[:, :-1].to_numpy(), frame().y.to_numpy()
    model = DebiasedLassoModel(y, sm.add_constant(X))
    assert isinstance(model.fit(**FAST).params, np.ndarray)
    assert model.exog_names[:3] == ["const", "x1", "x2"]
    assert list(model.fit(targets=[4, 2], **FAST).params.index) == ["x4", "x2"]
    with pytest.warns(HdsimWarning):
        assert DebiasedLassoModel(y, np.c_[np.zeros(N), X]).fit(**FAST).params.index[0] == "x2"


def test_integer_and_nested_column_names_work():
    data = frame(N, 4)
    X = data.drop(columns="y").set_axis(pd.MultiIndex.from_product([["a", "b"], [1, 2]]), axis=1)
    assert DebiasedLassoModel(data.y, X).fit(**FAST).t_test_max([("a", 1), "b_1"]).argmax == "a_1"
    assert list(fit(data.set_axis([10, 11, 12, 13, "y"], axis=1)).params.index[1:]) == [
        "10",
        "11",
        "12",
        "13",
    ]


def spoiled(name, value, row=5):
    data = frame(N, 4)
    data[name] = data[name].astype(object if isinstance(value, str) else float)
    data.loc[row, name] = value
    return data


@pytest.mark.parametrize(
    ("data", "message"),
    [
        *(
            (
                spoiled("x1", text),
                f"x1 holds numbers as text, and '{text.replace('$', '.')}' in row 5",
            )
            for text in ("1,5", "1,234", "12%", "$3", "n/a", ".")
        ),
        (frame().assign(x1=lambda d: d.x1.map("{:.2f} kg".format)), "x1 holds numbers as text"),
        (frame().assign(id=[f"s{i}" for i in range(N)]), "id has 80 different values.*'- id'"),
        (frame().assign(day=pd.date_range("2020-01-01", periods=N)), "day holds dates.*'- day'"),
        (frame().assign(day=np.resize(["2020-01-01", "2020-02-01"], N)), "day holds dates"),
        (spoiled("x2", np.inf), "x2 is infinite in row 5"),
        (spoiled("y", -np.inf), "y is infinite in row 5"),
        (frame(N, 2).set_axis(["a", "a", "y"], axis=1), "duplicate column names: a"),
        (frame()[:0], "no rows"),
        (frame()[:2], "too few rows"),
        (frame(N, 2).assign(x0=1, x1=0), "No regressor is left"),
    ],
)
def test_bad_frames_get_an_error_that_names_the_cause(data, message):
    with pytest.raises(ValueError, match=message):
        fit(data)


def test_c_forces_categories():
    data = frame(N, 2).assign(size=np.resize(["1", "2", "3+"], N))
    assert "C(size)[T.3+]" in fit(data, "y ~ . + C(size)").params


def test_warnings_about_rows_and_columns():
    data = frame(N, 4)
    with pytest.warns(HdsimWarning, match=r"row counter.*- Q\('Unnamed: 0'\)"):
        fit(data.assign(**{"Unnamed: 0": np.arange(N)}))
    with pytest.warns(HdsimWarning, match=r"cost 30 of 80 rows.*x2 \(30 rows\)"):
        fit(data.assign(x2=data.x2.where(data.index >= 30)))
    with pytest.warns(HdsimWarning, match="HAC closed the 1 gap"):
        fit(spoiled("x1", np.nan), **covariance("HAC", N))


def test_few_clusters_use_t_and_missing_labels_lose_their_rows():
    data, groups = frame(N, 4), np.where(np.arange(N) < 3, np.nan, np.arange(N) % 6)
    with pytest.warns(HdsimWarning, match="only 6 clusters|cluster label"):
        res = fit(data, cov_type="cluster", cov_kwds={"groups": groups})
        assert_same(res, fit(data[3:], cov_type="cluster", cov_kwds={"groups": groups[3:]}))
    assert res.use_t and res.nobs == len(res.resid) == 77
    np.testing.assert_allclose((res.conf_int()[1] - res.params) / res.bse, 2.570582)


@pytest.mark.parametrize(("n", "p"), [(5, 1), (5, 2), (5, 3), (5, 40), (3, 1), (30, 1)])
@pytest.mark.parametrize("method", ["calibrated", "multiplier", "empirical"])
def test_tiny_problems_work(n, p, method):
    with quietly():
        assert np.isfinite(fit(frame(n, p), method=method).summary_frame().to_numpy()).all()


@pytest.mark.parametrize(
    ("recode", "event"),
    [
        (lambda y: y == 1, "y = True"),
        (lambda y: y.map({0: "no", 1: "yes"}), "y = yes"),
        (lambda y: pd.Categorical(y.map({0: "well", 1: "ill"}), ["well", "ill"]), "y = ill"),
    ],
)
def test_binary_outcomes_name_their_event(recode, event):
    data = frame(kind="logit")
    res = fit(data.assign(y=recode(data.y)), kind="logit")
    assert_same(res, fit(data, kind="logit"))
    assert event in str(res.summary())
    direct = DebiasedLassoModel(
        recode(data.y), sm.add_constant(data.drop(columns="y")), FAMILIES["logit"]
    )
    np.testing.assert_allclose(direct.fit(**FAST).params, res.params)


def test_outcomes_that_the_family_does_not_allow():
    data = frame(kind="logit")
    for kind, y, message in [
        ("logit", data.y + 1, "takes the values 1, 2"),
        ("logit", np.resize(list("abc"), N), "3 levels"),
        ("poisson", data.y - 1, "negative"),
        ("gamma", data.y, "zero or negative"),
    ]:
        with pytest.raises(ValueError, match=message):
            fit(data.assign(y=y), kind=kind)
    with pytest.warns(HdsimWarning, match="only 4 events"):
        fit(data.assign(y=np.arange(N) < 4), kind="logit")


@pytest.mark.parametrize("kind", ["logit", "probit", "cloglog", "poisson"])
def test_separation_is_an_error_only_if_the_column_is_unpenalized(kind):
    data = frame(600, 3, kind, size=0.3)
    partial = data.assign(s=(data.y == 0) & (data.index % 5 == 0)).astype(float)
    with pytest.raises(ValueError, match="separation: s "):
        fit(partial, kind=kind, model={"unpenalized": "s"})
    with pytest.warns(HdsimWarning, match="Quasi-separation.* singled out by s"):
        assert fit(partial, kind=kind).penalty > 0
    if kind != "poisson":
        complete = data.assign(y=data.x1 > 0)
        with pytest.raises(ValueError, match="separation: x1 "):
            fit(complete, kind=kind, model={"unpenalized": "x1"})
        with pytest.warns(HdsimWarning, match="separate the outcome perfectly"):
            fit(complete, kind=kind)


def test_bad_arguments_of_the_model():
    data = frame(N, 4)
    y, X, twice = data.y, data.drop(columns="y"), np.arange(N) // 2
    cases = [
        (
            r"missing values \(NaN\) in x1 \(1 row\)",
            (y, spoiled("x1", np.nan).drop(columns="y")),
            {},
        ),
        ("outcome y.*missing='drop'", (spoiled("y", np.nan).y, X), {}),
        ("length 79, but exog has 80", (y[1:], X), {}),
        ("g holds text, such as 'a' in row 0", (y, X.assign(g="a")), {}),
        ("ambiguous", (y.set_axis(twice[::-1]), X.set_axis(twice)), {}),
        ("lacks the labels", (y.set_axis(y.index + 1), X), {}),
        ("var_weights is -1 in row 0", (y, X), {"var_weights": -np.ones(N)}),
        ("offset has length 3", (y, X), {"offset": [1, 2, 3]}),
        ("log link", (y, X), {"exposure": np.ones(N)}),
        ("names are looked up only", (y, X), {"offset": "x1"}),
        ("pairs that work", (y, X, sm.families.Gamma(sm.families.links.Identity())), {}),
        ("pairs that work", (y, X, sm.families.Binomial(sm.families.links.Cauchy())), {}),
        ("with its parentheses", (y, X, sm.families.Binomial), {}),
        ("not convex", (y, X), {"loss": sm.robust.norms.TukeyBiweight()}),
        ("not both", (y, X, FAMILIES["gaussian"]), MODELS["huber"]),
    ]
    for message, arguments, keywords in cases:
        with pytest.raises((ValueError, TypeError), match=message):
            DebiasedLassoModel(*arguments, **keywords)
    assert DebiasedLassoModel(spoiled("y", np.nan).y, X, missing="drop").fit(**FAST).nobs == N - 1


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "calibrate"}, "Did you mean 'calibrated'"),
        ({"penalty": -1}, "penalty must be"),
        ({"penalty": 0}, "full rank"),
        ({"L1_wt": 0}, "L1_wt"),
        ({"cov_type": "HC4"}, "cov_type must be"),
        ({"cov_type": "cluster"}, "needs cov_kwds"),
        ({"cov_kwds": {"groups": "x1"}}, "belongs to cov_type='cluster'"),
        ({"cov_type": "cluster", "cov_kwds": {"groups": np.ones(N)}}, "1 cluster"),
        ({"cov_type": "HAC", "cov_kwds": {"maxlags": 1.5}}, "maxlags"),
        ({"precision": np.eye(3)}, "must be 101 x 101"),
        ({"n_boot": 5}, "n_boot"),
        ({"rng": "a"}, "rng"),
        ({"n_jobs": 0}, "n_jobs"),
        ({"alpha": 0.1}, "alpha"),
    ],
)
def test_bad_options_of_the_fit(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        fit(frame(N, 100), **options)


def test_a_loss_with_a_wrong_derivative_is_refused():
    class Slip(type(MODELS["logcosh"]["loss"])):
        def gradient(self, y, eta):
            return np.tanh(y - eta)

    with pytest.raises(ValueError, match=r"Slip\.gradient is not the derivative"):
        DebiasedLassoModel.from_formula("y ~ .", frame(), loss=Slip()).fit()


CLEAN = mixed().to_csv(index=False)
LINES = CLEAN.splitlines()


def with_cell(text):
    cells = LINES[3].split(",")
    return "\n".join([*LINES, ",".join([cells[0], text, *cells[2:]])])


@pytest.mark.parametrize(
    "text",
    [
        "\ufeff" + CLEAN,
        CLEAN.replace(",", " , "),
        CLEAN.replace("\n", "\r\n"),
        "\n".join([*LINES[:5], "", ",,,,,,,,,", *LINES[5:], ",,,,,,,,,"]),
        with_cell("NA"),
        with_cell(" NA "),
        with_cell(" "),
    ],
)
def test_csv_files_that_give_the_clean_result(text):
    assert_same(fit(pd.read_csv(io.StringIO(text))), fit(mixed()))


def test_a_trailing_empty_column_is_left_out():
    with pytest.warns(HdsimWarning, match="1 empty column"):
        assert_same(fit(pd.read_csv(io.StringIO(CLEAN.replace("\n", ",\n")))), fit(mixed()))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (mixed().to_csv(index=False, sep=";", decimal=","), "sep=';'"),
        (mixed().to_csv(index=False, decimal=","), "decimal="),
        ("Results of the trial\n" + CLEAN, "skiprows"),
        ("Results of the trial,,,,,,,,,\n" + CLEAN, "skiprows"),
        (with_cell("."), "na_values"),
        (CLEAN + LINES[0], "numbers as text"),
        ("\n".join([LINES[0], *(line + "," for line in LINES[1:])]), "index_col=False"),
    ],
)
def test_csv_files_that_get_an_error_with_the_remedy(text, message):
    with pytest.raises(ValueError, match=message):
        fit(pd.read_csv(io.StringIO(text)))


AWKWARD = [
    lambda rng, n: rng.standard_normal(n),
    lambda rng, n: rng.standard_cauchy(n) ** 3,
    lambda rng, n: (rng.random(n) < 0.08).astype(int),
    lambda rng, n: rng.integers(0, 3, n),
    lambda rng, n: np.full(n, 0.1),
    lambda rng, n: np.arange(n) * 1e12,
    lambda rng, n: np.where(rng.random(n) < 0.1, np.nan, rng.random(n)),
    lambda rng, n: rng.choice(np.array(["a", "b ", None, "c"], dtype=object), n),
    lambda rng, n: rng.random(n) < 0.5,
    lambda rng, n: 1e9 + rng.integers(0, 2, n),
]


OPTIONS = [
    {},
    {"method": "multiplier"},
    {"method": "empirical"},
    {"penalty": "cv"},
    {"L1_wt": 0.5},
    {"precision": "javanmard-montanari"},
]


def test_awkward_frames_give_finite_results_or_one_of_our_errors_and_mostly_results():
    fitted = {n: [] for n in (3, 6, 12, 40)}

    @settings(max_examples=6 * settings.default.max_examples)
    @given(
        st.integers(0, 10**6),
        st.sampled_from(list(fitted)),
        st.lists(st.sampled_from(range(len(AWKWARD))), min_size=1, max_size=25),
        st.sampled_from(list(MODELS)),
        st.sampled_from(COV_TYPES),
        st.sampled_from(OPTIONS),
        st.booleans(),
    )
    def attempt(seed, n, makers, kind, cov_type, options, free):
        fitted[n].append(is_fitted(seed, n, makers, kind, cov_type, options, free))

    attempt()
    assert np.mean(fitted[40]) > 0.75 and np.mean(fitted[12]) > 0.4


@pytest.mark.parametrize("kind", ["cloglog", "logit", "poisson"])
def test_outliers_that_the_lasso_fits_exactly_do_not_send_the_supports_fits_astray(kind):
    assert is_fitted(262143, 40, [1, 1], kind, "HC0", {"penalty": "cv"}, free=True)


def is_fitted(seed, n, makers, kind, cov_type, options, free):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({f"v{j}": AWKWARD[k](rng, n) for j, k in enumerate(makers)})
    data["y"] = frame(n, 1, kind, seed).y
    try:
        with quietly():
            res = fit(
                data,
                kind=kind,
                model={"unpenalized": "v0" if free else None},
                **covariance(cov_type, n),
                **options,
            )
    except ValueError as error:
        frames = error.__traceback__
        while frames.tb_next:
            frames = frames.tb_next
        assert frames.tb_frame.f_globals["__name__"].startswith("hdsim")
        assert type(error).__name__ in ("ValueError", "EmptySelectionError") and str(
            error
        ).endswith((".", "?"))
        return False
    assert np.isfinite(open_limits_closed(res.summary_frame()).to_numpy()).all()
    assert np.isfinite(res.diagnostics().select_dtypes("number").to_numpy()).all()
    assert str(res.summary())
    return True


@pytest.mark.parametrize("cov_type", ["HC1", "cluster"])
def test_a_reference_level_in_one_row_or_cluster_makes_controls_of_the_other_levels(cov_type):
    lone = np.arange(N) % 20 == 0 if cov_type == "cluster" else np.arange(N) == 0
    data = frame(N, 2, size=0).assign(k=np.where(lone, "a", np.resize(["b", "c", "c"], N)))
    one_row = pytest.warns(HdsimWarning, match="reference level of k, 'a', has one row")
    with one_row if lone.sum() == 1 else nullcontext():
        res = fit(data.assign(y=data.y + 2 * lone), **covariance(cov_type, N))
    assert res.controls == ["Intercept", "k[T.b]", "k[T.c]"]
    assert not res.t_test_max().reject


def test_dummies_for_two_rows_do_not_cost_the_other_columns_their_power():
    data = frame(200, 5, size=0.4)
    pairs = {f"pair{k}": (np.arange(200) // 2 == k) * 1.0 for k in range(8)}
    with pytest.warns(HdsimWarning, match="Very few rows"):
        res = fit(data.assign(**pairs), cov_type="HC1", n_boot=999)
    assert res.stepdown().rejected == ["x0", "x3"]
    assert res.t_test_max().critical_value < 3.3


@pytest.mark.parametrize("spread", [0, 0.1])
def test_replicates_of_a_subject_count_as_one_when_clustered(spread):
    data = frame(50, 70, size=0).iloc[np.repeat(np.arange(50), 4)]
    data = data.assign(y=data.y + spread * np.sin(np.arange(200)))
    res = fit(data, cov_type="cluster", cov_kwds={"groups": data.index.to_numpy()})
    assert np.count_nonzero(res.lasso_params) < 10
    assert not res.t_test_max().reject
    with pytest.raises(ValueError, match="passes through every row"):
        fit(frame(50, 70, size=0), model={"freq_weights": np.full(50, 20)})


def test_numbers_as_names_are_never_misread():
    data = frame(N, 4)
    res = DebiasedLassoModel(data.y, data.iloc[:, :4].set_axis([1, 2, 3, 7157], axis=1)).fit(**FAST)
    assert list(res.simultaneous_conf_int(pd.Index([1, 3])).index) == ["1", "3"]
    assert res.t_test_max_groups({"a": [1, 7157, 672, np.nan]}).iloc[0, :2].tolist() == [2, 2]
    with pytest.raises(ValueError, match="could be a number or a column's name"):
        res.t_test("3 = 0")
    with pytest.raises(ValueError, match="0s and 1s"):
        res.t_test_max([0, 1, 1, 0])
    with pytest.raises(ValueError, match="0s and 1s"):
        fit(data, model={"subset": (data.x0 > 0).astype(int)})


def test_a_nan_inside_an_arrow_column_is_missing():
    import pyarrow

    data = spoiled("x1", np.nan)
    arrow = pd.arrays.ArrowExtensionArray(pyarrow.array(data.x1.to_numpy()))
    assert_same(fit(data.assign(x1=arrow)), fit(data))


def test_huber_converges_far_from_zero():
    data = frame(N, 5)
    far = fit(data.assign(y=data.y + 1e9), kind="huber")
    np.testing.assert_allclose(far.params[1:], fit(data, kind="huber").params[1:], atol=1e-4)


def test_exposure_matters_only_in_rows_with_weight_and_an_offset_must_be_logged():
    data, used = frame(N, 4, "poisson", size=0.3), (np.arange(N) > 0) * 1.0
    res = fit(data, kind="poisson", model={"exposure": used, "freq_weights": used})
    assert_same(res, fit(data[1:], kind="poisson"))
    with pytest.raises(ValueError, match="pass it as exposure"):
        fit(data, kind="poisson", model={"offset": 10.0 * np.arange(N)})
