import io
import itertools
import json
import pickle
import subprocess
import sys
import zipfile

import numpy as np
import pandas as pd
import pytest

from hdsim import Contrast, DebiasedLassoModel, DebiasedLassoResults, Precision
from hdsim._results.interface.model import _KINDS
from hdsim._storage.archive import FORMAT
from tests.helpers import COV_TYPES, MODELS, ROOT, assert_same, covariance, fit, frame
from tests.stored import answers, other_answers, questioned, survey

FIXTURES = ROOT / "tests" / "fixtures"
FORMULA = "y ~ C(g) + bs(age, df=4) + center(x0) + np.log(age) + . - x0 - age"


def data_of(kind, n=60):
    return frame(n, 40, kind).assign(g=np.resize(list("abc"), n), age=np.linspace(20, 60, n))


@pytest.mark.parametrize("remove_data", [False, True])
@pytest.mark.parametrize(
    ("kind", "cov_type"),
    [
        *zip(["gaussian", "logit", "poisson", "huber", "logcosh"], COV_TYPES, strict=True),
        ("gaussian", "HC1"),
    ],
)
@pytest.mark.parametrize("n", [60, 300])
def test_every_question_has_the_same_answer_after_loading(kind, cov_type, remove_data, n):
    data, file = data_of(kind, n), io.BytesIO()
    res = DebiasedLassoModel.from_formula(FORMULA, data, **MODELS[kind]).fit(
        n_boot=99, **covariance(cov_type, n)
    )
    res.save(file, remove_data=remove_data)
    loaded = DebiasedLassoResults.load(file)
    assert answers(loaded, data) == pytest.approx(answers(res, data), rel=1e-12, abs=1e-12)
    assert str(loaded.summary()) == str(res.summary())
    if remove_data:
        assert loaded.model.exog is None and res.model.exog is not None
        with pytest.raises(ValueError, match="remove_data"):
            _ = loaded.resid
    else:
        pd.testing.assert_series_equal(loaded.resid, res.resid)


def test_a_file_opens_in_a_new_process_without_pickle(tmp_path):
    data = data_of("gaussian")
    res = DebiasedLassoModel.from_formula(FORMULA, data).fit(n_boot=99)
    res.remove_data()
    res.save(tmp_path / "fit")
    (tmp_path / "data.csv").write_text(data.to_csv(index=False))
    code = (
        "import pandas, pickle, hdsim; pickle.loads = pickle.load = None;"
        "res = hdsim.DebiasedLassoResults.load('fit');"
        "new = pandas.read_csv('data.csv')[5:];"
        "print(res.t_test_max().critical_value, res.predict(new).iloc[0])"
    )
    printed = subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path, text=True).split()
    assert list(map(float, printed)) == pytest.approx(
        [res.t_test_max().critical_value, res.predict(data)[5]]
    )


def test_a_loaded_model_can_be_fitted_again_and_pickled():
    res, file = (
        fit(
            frame(kind="poisson", size=0.4),
            kind="poisson",
            model={"exposure": np.linspace(1, 1.2, 80), "unpenalized": "x1"},
        ),
        io.BytesIO(),
    )
    res.save(file)
    loaded = pickle.loads(pickle.dumps(DebiasedLassoResults.load(file)))
    assert_same(loaded.model.fit(n_boot=99), res)


@pytest.mark.parametrize(
    "index",
    [
        pd.date_range("2020-01-01", periods=80, tz="Europe/Paris"),
        pd.period_range("2020-01", periods=80, freq="M", name="month"),
        pd.MultiIndex.from_product([list("abcd"), range(20)], names=["firm", "year"]),
    ],
)
def test_row_labels_survive(index):
    file = io.BytesIO()
    fit(frame().set_axis(index)).save(file)
    assert DebiasedLassoResults.load(file).resid.index.equals(index)


def test_a_local_function_is_missed_only_by_predict():
    data, file = frame(), io.BytesIO()
    res = DebiasedLassoModel.from_formula(
        "y ~ f(x0) + x1", data, eval_env={"f": lambda x: x**3}
    ).fit(n_boot=99)
    res.save(file)
    loaded = DebiasedLassoResults.load(file)
    assert_same(loaded, res)
    with pytest.raises(ValueError, match="uses f, which was not stored"):
        loaded.predict(data)


def test_a_failed_save_leaves_the_earlier_file_whole(tmp_path, monkeypatch):
    res = fit(frame())
    res.save(tmp_path / "fit")
    before = (tmp_path / "fit").read_bytes()

    def full_disk(*args, **kwargs):
        raise OSError("No space left on device")

    monkeypatch.setattr(np, "save", full_disk)
    with pytest.raises(OSError, match=r"No space.*[/\\]fit'$"):
        res.save(tmp_path / "fit")
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [before]


def test_damaged_foreign_and_newer_files_get_a_clear_error():
    res, file, newer, theta = fit(frame(30, 50)), io.BytesIO(), io.BytesIO(), io.BytesIO()
    res.save(file)
    whole = file.getvalue()
    flipped = bytearray(whole)
    flipped[len(whole) // 2] ^= 1
    for content in (whole[:-30], whole[: len(whole) // 2], b"", bytes(flipped), pickle.dumps(res)):
        with pytest.raises(ValueError, match="truncated or damaged"):
            DebiasedLassoResults.load(io.BytesIO(content))
    with zipfile.ZipFile(newer, "w") as archive:
        archive.writestr("manifest.json", json.dumps({"hdsim": "results", "format": 99}))
    with pytest.raises(ValueError, match=r"version 99.*Upgrade"):
        DebiasedLassoResults.load(newer)
    res.precision.save(theta)
    with pytest.raises(ValueError, match=r"Precision\.load"):
        DebiasedLassoResults.load(theta)


def as_stored_and_saved_again(path):
    kind, file = Contrast if path.suffix == ".contrast" else DebiasedLassoResults, io.BytesIO()
    stored = kind.load(path)
    stored.save(file)
    again = kind.load(file)
    assert str(again.summary()) == str(stored.summary())
    return stored, again


@pytest.mark.parametrize(
    "path",
    sorted(FIXTURES.glob("format-*/*.hdsim")),
    ids=lambda path: f"{path.parent.name}-{path.stem}",
)
def test_files_of_every_released_format_give_the_answers_that_they_gave(path):
    expected = json.loads(path.with_suffix(".json").read_text())
    found = answers(DebiasedLassoResults.load(path), questioned())[: len(expected)]
    assert found == pytest.approx(expected, rel=1e-7, abs=1e-9)


@pytest.mark.parametrize("version", range(1, FORMAT))
@pytest.mark.parametrize("name", ["logit-nonrobust", "rare-HC1", "ols-cluster"])
def test_a_file_of_an_older_format_keeps_its_answers_when_it_is_saved_again(name, version):
    stored, again = as_stored_and_saved_again(FIXTURES / f"format-{version}" / f"{name}.hdsim")
    assert answers(again, questioned()) == answers(stored, questioned())


def test_loading_computes_nothing_of_its_table(monkeypatch):
    res, file = fit(frame(), cov_type="HC1"), io.BytesIO()
    res.save(file)
    monkeypatch.delattr("hdsim._core.inference.bootstrap.Bootstrap.estimates")
    assert_same(DebiasedLassoResults.load(file), res, rtol=0)


@pytest.mark.parametrize("version", range(1, FORMAT + 1))
def test_a_stored_precision_of_every_format_can_be_reused(version):
    stored, formula = (
        Precision.load(FIXTURES / f"format-{version}" / "linear.precision"),
        "y ~ . - count - firm",
    )
    options = {"method": "multiplier", "penalty": 0.2}
    assert_same(
        fit(survey(), formula, precision=stored, **options),
        fit(survey(), formula, nodewise_penalty=0.1, **options),
    )


def test_any_flipped_bit_of_a_header_gives_the_same_results_or_the_error_for_damage():
    res, file = fit(frame(20, 2), n_boot=19), io.BytesIO()
    res.precision.save(file)
    whole = file.getvalue()
    starts = [whole.index(mark) for mark in (b"PK\x03\x04", b"\x93NUMPY", b"PK\x01\x02")]
    for at, bit in itertools.product((s + k for s in starts for k in range(70)), (0, 3, 6)):
        flipped = bytearray(whole)
        flipped[at] ^= 1 << bit
        try:
            loaded = Precision.load(io.BytesIO(flipped))
        except ValueError as error:
            assert "truncated or damaged" in str(error)
        else:
            np.testing.assert_array_equal(loaded.to_array(), res.precision.to_array())


@pytest.mark.parametrize("size", [3, 80])
def test_a_series_that_a_formula_looks_values_up_in_is_stored(size):
    data, file = frame(80, 2).assign(g=np.resize(["k0", "k2", "k1"], 80)), io.BytesIO()
    doses = pd.Series(np.arange(size) ** 2.0, [f"k{j}" for j in range(size)])
    res = fit(data, "y ~ g.map(doses) + x0", model={"eval_env": {"doses": doses}})
    doses *= 5
    res.save(file)
    np.testing.assert_allclose(DebiasedLassoResults.load(file).predict(data), res.fittedvalues)


@pytest.mark.parametrize(("old", "new"), [("A-DEC", "Y-DEC"), ("H", "h"), ("15T", "15min")])
def test_periods_load_under_their_old_names(old, new):
    index = pd.period_range("2001-01-01", periods=80, freq=old if pd.__version__ < "2.2" else new)
    file, aged = io.BytesIO(), io.BytesIO()
    fit(frame().set_axis(index)).save(file)
    with zipfile.ZipFile(file) as source, zipfile.ZipFile(aged, "w") as copy:
        for name in source.namelist():
            content = source.read(name)
            if name == "manifest.json":
                content = content.replace(f'"{index.freqstr}"'.encode(), f'"{old}"'.encode())
            copy.writestr(name, content)
    assert DebiasedLassoResults.load(aged).resid.index.equals(index)


@pytest.mark.parametrize(
    "path",
    sorted(path for path in FIXTURES.glob("format-*/others/*") if path.suffix != ".json"),
    ids=lambda path: f"{path.parts[-3]}-{path.stem}",
)
def test_files_of_every_other_model_and_of_contrasts_give_the_answers_that_they_gave(path):
    expected = json.loads(path.with_suffix(".json").read_text())
    for loaded in as_stored_and_saved_again(path):
        assert other_answers(loaded) == pytest.approx(expected, rel=1e-7, abs=1e-9, nan_ok=True)
        assert "Max test" in str(loaded.summary())


def test_the_file_of_a_model_that_this_release_lacks_is_not_called_damaged(monkeypatch):
    file = io.BytesIO()
    fit(frame()).save(file)
    monkeypatch.delitem(_KINDS, "DebiasedLassoModel")
    with pytest.raises(ValueError, match="a DebiasedLassoModel, which is no model of this release"):
        DebiasedLassoResults.load(file)
