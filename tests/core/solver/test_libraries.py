"""Threads, forks and switches of the libraries that fits run on, each in a process of its own."""

import os
import subprocess
import sys

import numpy as np
import pytest

from tests.helpers import ROOT, fit, frame

PANEL = """
import multiprocessing, os, time
import numpy as np
from hdsim import DebiasedLassoModel
from hdsim._core.nuisance import iterative

def slope(chain=False, **options):
    rng = np.random.default_rng(0)
    labels = rng.integers(0, 1500, (20_000, 2))
    if chain:
        labels[:, 1] = labels[:, 0] + labels[:, 1] % 2
    x, noise = rng.standard_normal((2, len(labels)))
    model = DebiasedLassoModel(x + noise + labels[:, 0] % 7, x, absorb=labels)
    return model.fit(n_boot=19, **options).params[0]
"""


def output(code, **variables):
    variables = {**os.environ, "RAYON_NUM_THREADS": "", **variables}
    command = [sys.executable, "-W", "ignore", "-c", code]
    return subprocess.check_output(command, cwd=ROOT, env=variables, text=True, timeout=200)


@pytest.mark.skipif(not hasattr(os, "fork"), reason="this system cannot fork")
def test_a_forked_worker_fits_a_large_panel_or_says_how_to_start_workers():
    code = """
expected = slope()
with multiprocessing.get_context("fork").Pool(1) as pool:
    print(abs(pool.apply_async(slope).get(60) - expected) < 1e-9)
    try:
        pool.apply_async(slope, [True]).get(60)
    except ValueError as error:
        print(error)
"""
    same, refusal = output(PANEL + code).splitlines()
    assert same == "True" and "get_context('spawn')" in refusal


@pytest.mark.skipif(not os.path.isdir("/proc/self/task"), reason="threads cannot be counted")
def test_one_job_starts_one_thread_for_fixed_effects():
    code = """
DebiasedLassoModel(np.sin(np.arange(99)), np.arange(99.0)).fit(n_jobs=1)
before = set(os.listdir("/proc/self/task"))
slope(n_jobs=1)
# A thread that was joined stays listed until the system has ended it.
for _ in range(100):
    if len(started := set(os.listdir("/proc/self/task")) - before) <= 1:
        break
    time.sleep(0.1)
print(len(started))
"""
    assert output(PANEL + code).strip() == "1"


def test_one_job_does_not_use_a_larger_pool_unless_it_must():
    code = """
expected, calls = [slope(n_jobs=4), slope(True, n_jobs=4)], []
on_pool = iterative.IterativeSolver._on_pool
iterative.IterativeSolver._on_pool = lambda *given: calls.append(1) or on_pool(*given)
for chain in (False, True):
    print(abs(slope(chain, n_jobs=1) - expected[chain]) < 1e-9, bool(calls))
"""
    assert output(PANEL + code).split() == ["True", "False", "True", "True"]


def test_the_kernels_run_without_the_compiler():
    code = "from tests.helpers import *; print(*fit(frame(30, 8), penalty=0.1).params)"
    found = np.array(output(code, NUMBA_DISABLE_JIT="1").split(), dtype=float)
    np.testing.assert_allclose(found, fit(frame(30, 8), penalty=0.1).params, rtol=1e-8)
