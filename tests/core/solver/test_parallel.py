import os
import runpy
import signal
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import joblib
import numpy as np
import pandas as pd
import pytest
from statsmodels.genmod.families import Binomial
from threadpoolctl import threadpool_info

from hdsim import DebiasedGraphicalModel, DebiasedLassoModel
from hdsim._core.directions import nodewise
from hdsim._core.solver.parallel import Runner, moments
from hdsim.simulation import make_design, make_outcome, simulate
from tests.helpers import assert_same, fit, frame


def identical(left, right):
    """Tables are compared, since a fit would reuse the nodewise work of results that are held."""
    pd.testing.assert_frame_equal(left, right, check_exact=True)


def test_a_fit_prints_nothing_and_leaves_global_settings_alone(capfd):
    fit(frame())
    np.random.seed(1)  # noqa: NPY002
    pools, errors = threadpool_info(), np.geterr()
    fit(frame(40, 600), n_jobs=2, n_boot=999)
    assert np.random.random() == np.random.RandomState(1).random()  # noqa: NPY002
    assert (threadpool_info(), np.geterr()) == (pools, errors)
    assert capfd.readouterr() == ("", "")


def test_fits_from_several_threads_do_not_disturb_each_other():
    model = DebiasedLassoModel.from_formula("y ~ .", frame(40, 600))
    expected, pools = model.fit(n_boot=599).summary_frame(), threadpool_info()
    with ThreadPoolExecutor(4) as pool:
        for res in pool.map(lambda _: model.fit(n_boot=599).summary_frame(), range(6)):
            identical(res, expected)
    assert threadpool_info() == pools


def test_progress_shows_the_time_left(capsys):
    fit(frame(40, 600), progress=True)
    assert "Nodewise fits" in (shown := capsys.readouterr().err) and "left" in shown


@pytest.mark.parametrize(
    ("question", "stage"),
    [
        (lambda res: res.hierarchical_test(), "Clusters"),
        (lambda res: res.score_test_groups(), "Sets"),
        (lambda res: res.get_margeff(), "Marginal effects"),
        (lambda res: res.diagnostics(), "Diagnostics"),
        (lambda res: res.model.three_step_test(progress=True), "Screening"),
    ],
)
def test_a_long_question_shows_its_clock_before_any_work_is_counted(question, stage, capsys):
    X = make_design(150, 20, rng=0)
    y = make_outcome(X, {"x1": 1}, Binomial(), rng=1)
    res = DebiasedLassoModel(y, X, Binomial()).fit(progress=True)
    capsys.readouterr()
    question(res)
    assert capsys.readouterr().err.strip().startswith(f"{stage}: 00:00 so far")


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_ctrl_c_stops_the_work_and_leaves_the_model_usable(n_jobs, monkeypatch):
    model, calls, block = (
        DebiasedLassoModel.from_formula("y ~ .", frame(30, 1400)),
        [],
        nodewise._block,
    )
    expected, pools, released = (
        model.fit(n_boot=99).summary_frame(),
        threadpool_info(),
        threading.Event(),
    )

    def interrupted(*arguments):
        calls.append(None)
        if len(calls) == 2:
            signal.raise_signal(signal.SIGINT)
        if len(calls) >= 2:
            released.wait(0.3)
        return block(*arguments)

    with monkeypatch.context() as patch:
        patch.setattr(nodewise, "_block", interrupted)
        patch.setattr(nodewise, "block_size", lambda lasso: 20)
        with pytest.raises(KeyboardInterrupt):
            model.fit(n_boot=99, n_jobs=n_jobs)
    released.set()
    assert len(calls) < 10  # of 70
    identical(model.fit(n_boot=99).summary_frame(), expected)
    assert threadpool_info() == pools


def test_results_pass_through_worker_processes():
    model = DebiasedLassoModel.from_formula("y ~ center(x0) + x1 + x3", frame())
    (res,) = joblib.Parallel(2)([joblib.delayed(model.fit)(n_boot=99)])
    assert_same(res, model.fit(n_boot=99))


@pytest.fixture(scope="module")
def client():
    distributed = pytest.importorskip("distributed")
    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": None,
    }
    with distributed.LocalCluster(**options) as cluster, distributed.Client(cluster) as client:
        yield client


@pytest.mark.parametrize("kind", ["gaussian", "poisson"])
def test_a_dask_cluster_gives_the_results_of_one_thread_and_gets_the_design_once(client, kind):
    from distributed import get_task_stream

    data, X = frame(40, 1600, kind), make_design(40, 50, rng=0)
    with joblib.parallel_config(backend="dask"), get_task_stream(client) as stream:
        spread = fit(data, kind=kind, n_jobs=-1, n_boot=999).summary_frame()
        study = simulate(X, {"x1": 2}, n_runs=30)
    identical(spread, fit(data, kind=kind, n_boot=999).summary_frame())
    pd.testing.assert_frame_equal(study, simulate(X, {"x1": 2}, n_runs=30, n_jobs=1))
    keys = [str(task["key"]) for task in stream.data]
    assert sum("unpacked" in key for key in keys) == 2  # the nodewise fits, and the runs
    assert len(keys) == 2 + 7 + 3
    assert len({task["worker"] for task in stream.data}) == 2


def test_a_network_shows_its_progress_and_is_the_same_on_a_dask_cluster(client, capsys):
    from distributed import get_task_stream

    model = DebiasedGraphicalModel(make_design(60, 200, rng=0))
    expected = model.fit(n_boot=99, n_jobs=1, progress=True).summary_frame()
    shown = capsys.readouterr().err
    assert all(stage in shown for stage in ("Neighbours", "Nodewise fits", "Draws", "left"))
    with joblib.parallel_config(backend="dask"), get_task_stream(client) as stream:
        identical(model.fit(n_boot=99).summary_frame(), expected)
    assert len({task["worker"] for task in stream.data}) == 2 and len(stream.data) > 25


@pytest.mark.slow
def test_a_fit_survives_a_worker_that_is_killed(client, tmp_path, monkeypatch):
    data, marker = frame(40, 1600), str(tmp_path / "killed")
    expected = fit(data).summary_frame()

    def fatal(shared, item):
        if item.start == 512 and not os.path.exists(marker):
            open(marker, "w").close()
            os._exit(1)
        from hdsim._core.directions.nodewise import _block

        return _block(shared, item)

    monkeypatch.setattr(nodewise, "_block", fatal)
    with joblib.parallel_config(backend="dask"):
        identical(fit(data, n_jobs=-1).summary_frame(), expected)
    assert os.path.exists(marker)


def test_a_cluster_with_one_thread_in_all_gives_the_same_result():
    distributed, data = pytest.importorskip("distributed"), frame(40, 600)
    options = {"threads_per_worker": 1, "processes": False, "dashboard_address": None}
    with distributed.LocalCluster(
        n_workers=0, host="127.0.0.1", protocol="tcp", **options
    ) as cluster:
        cluster.adapt(minimum=0, maximum=1, interval="20ms")
        with distributed.Client(cluster), joblib.parallel_config(backend="dask"):
            identical(fit(data, n_jobs=-1).summary_frame(), fit(data).summary_frame())


def test_joblibs_own_number_of_jobs_is_honoured(monkeypatch):
    threads, block = set(), nodewise._block
    monkeypatch.setattr(
        nodewise, "_block", lambda *given: threads.add(threading.get_ident()) or block(*given)
    )
    with joblib.parallel_config(n_jobs=1):
        fit(frame(40, 600), n_jobs=-1)
    assert threads == {threading.get_ident()}


def test_work_that_nobody_waits_for_stops_at_its_next_moment():
    started, steps = threading.Event(), []

    def work(_, item):
        if item == 0:
            started.wait()
            raise KeyboardInterrupt
        started.set()
        for _ in moments(10**4):
            steps.append(time.sleep(0.11))

    with pytest.raises(KeyboardInterrupt):
        list(Runner(2).map(work, None, [0, 1], ""))
    before = len(steps)
    time.sleep(0.6)
    assert len(steps) <= before + 1


@pytest.mark.parametrize("fault", ["empty index", "full disk"])
def test_a_kernel_compiles_without_its_cache(fault, tmp_path, monkeypatch):
    from numba.core.caching import IndexDataCacheFile

    (tmp_path / "small.py").write_text(
        "from hdsim._core.solver.compiler import kernel\ntwice = kernel(lambda x: 2 * x)"
    )

    def twice():
        return runpy.run_path(str(tmp_path / "small.py"), run_name="os")["twice"](4)

    def full(*_):
        raise OSError("No space left on device")

    if fault == "full disk":
        monkeypatch.setattr(IndexDataCacheFile, "save", full)
    else:
        twice()
        (index,) = tmp_path.rglob("*.nbi")
        index.write_bytes(b"")
    assert twice() == 8


@pytest.mark.parametrize(
    ("kind", "p", "method"),
    [
        ("gaussian", 1600, "calibrated"),
        ("gaussian", 1600, "multiplier"),
        ("logit", 600, "calibrated"),
    ],
)
@pytest.mark.filterwarnings("ignore:The outcome has only")
def test_threads_change_no_digit(kind, p, method):
    def numbers(n_jobs):
        res = fit(frame(30, p, kind), kind=kind, method=method, n_boot=799, n_jobs=n_jobs)
        return res.bootstrap_draws() + res.params[1:]

    identical(numbers(1), numbers(2))
