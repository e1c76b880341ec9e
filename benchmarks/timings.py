"""Single measurements for speed.py. Each runs in a process of its own, and prints JSON."""

import json
import os
import resource
import subprocess
import sys
import tempfile
import time
import tracemalloc
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import statsmodels.api as sm

from hdsim import DebiasedLassoModel
from hdsim.simulation import make_design, make_outcome


def seconds(work, repeats=1):
    """The least time that some runs take."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


def traced_peak(work):
    """The most bytes that some work holds. Tracing then stops, or it would slow later turns."""
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def peak_megabytes():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def problem(n, p, kind="toeplitz", family=None, size=1.0):
    """An outcome, and a design that starts with a constant and has three active columns."""
    X = make_design(n, p + 1, kind, rng=0)
    X[:, 0] = 1
    return make_outcome(X, np.r_[0, [size] * 3, np.zeros(p - 3)], family, rng=1), X


def riboflavin_frame(folder):
    return pd.read_csv(Path(folder, "riboflavin.csv"))


def small(kind, method):
    y, X = problem(100, 500, kind)
    return {
        "time": seconds(lambda: DebiasedLassoModel(y, X).fit(method=method, n_jobs=1).stepdown(), 9)
    }


def hidimstat(kind, nodewise, folder=None):
    from hidimstat import DesparsifiedLasso

    options = {"preconfigure_model_x_path": None} if nodewise else {}
    y, X = problem(100, 500, "toeplitz" if folder else kind)
    DesparsifiedLasso(**options).fit_importance(X[:, 1:50], y)
    if folder:
        X = sm.add_constant(riboflavin_frame(folder))
        y, X = X.pop("y").to_numpy(), X.to_numpy()
    repeats = 1 if folder else 3
    return {
        "time": seconds(lambda: DesparsifiedLasso(**options).fit_importance(X[:, 1:], y), repeats)
    }


def glmnet(kind):
    with tempfile.TemporaryDirectory() as folder:
        np.savetxt(path := Path(folder, "x.csv"), problem(100, 500, kind)[1][:, 1:], delimiter=",")
        script = Path(__file__).with_name("nodewise.R")
        return {"time": float(subprocess.check_output(["Rscript", script, path]))}


def riboflavin(folder):
    data = riboflavin_frame(folder)
    taken = seconds(lambda: DebiasedLassoModel.from_formula("y ~ .", data).fit(n_jobs=1).stepdown())
    return {"time": taken, "memory": peak_megabytes()}


def genotypes(n, p):
    """Counts of an allele, in blocks of 25 that are inherited together."""
    cuts = np.random.default_rng(0).uniform(0, 1.4, p + 1)
    X = np.zeros((n, p + 1))
    for seed in (1, 2):
        X += make_design(n, p + 1, "block", correlation=0.8, block_size=25, rng=seed) > cuts
    X[:, 0] = 1
    return make_outcome(X, {"x5": 0.5, "x300": 0.5, "x400": 0.5}, rng=3), X


def _product(X):
    """The time of one product X'X in full, from that of some of its rows."""
    some = np.ascontiguousarray(X.T[:1000])
    out = np.empty((len(some), X.shape[1]))
    return seconds(lambda: np.matmul(some, X, out=out), 3) * X.shape[1] / len(some)


def all_coefficients(kind, n, p):
    y, X = genotypes(n, p) if kind == "genotypes" else problem(n, p, kind)
    product = _product(X)
    taken = seconds(lambda: DebiasedLassoModel(y, X).fit(n_jobs=1), 2 if p <= 2600 else 1)
    return {"time": taken, "product": product, "memory": peak_megabytes()}


def glm(name, n, p, effects):
    """All coefficients, of which so many have an effect."""
    family = {"linear": None, "logit": sm.families.Binomial(), "poisson": sm.families.Poisson()}
    X = make_design(n, p + 1, correlation=0.5, rng=0)
    X[:, 0], slopes = 1, np.zeros(p + 1)
    slopes[1 : 10 * effects : 10] = np.resize([1, -1], effects) * (
        0.3 if name == "poisson" else 0.9
    )
    model = DebiasedLassoModel(make_outcome(X, slopes, family[name], rng=1), X, family[name])
    return {"time": seconds(lambda: model.fit(n_jobs=1), 3)}


def on_dask(workers, n, p):
    import joblib
    from distributed import Client, LocalCluster

    model = DebiasedLassoModel(*problem(n, p))
    cluster = LocalCluster(n_workers=workers, threads_per_worker=1, dashboard_address=None)
    with cluster, Client(cluster), joblib.parallel_config(backend="dask", n_jobs=2):
        DebiasedLassoModel(*problem(20, 1700)).fit(n_boot=19)
        return {"time": seconds(model.fit)}


def first_fit():
    """What compiling adds, in a process whose cache is empty."""
    code = (
        "import time, hdsim.simulation as s, hdsim; X = s.make_design(100, 500, rng=0)\n"
        "for k in (0, 1):\n"
        "    t = time.perf_counter(); y = s.make_outcome(X, {'x1': 1}, rng=k)\n"
        "    hdsim.DebiasedLassoModel(y, X).fit(); print(time.perf_counter() - t)"
    )
    with tempfile.TemporaryDirectory() as folder:
        empty = {**os.environ, "NUMBA_CACHE_DIR": folder}
        first, second = map(
            float, subprocess.check_output([sys.executable, "-c", code], env=empty).split()
        )
    return {"time": first - second}


def wide(n, p, targets, n_jobs):
    model, fits = DebiasedLassoModel(*problem(n, p)), []
    options = {"targets": slice(1, 1 + targets) if targets else None, "n_jobs": n_jobs}
    taken = seconds(lambda: fits.append(model.fit(**options)))
    digest = float(np.sum(fits[0].bse)).hex()
    questions = {"stepdown": seconds(fits[0].stepdown), "max": seconds(fits[0].t_test_max)}
    return {"time": taken, "memory": peak_megabytes(), "digest": digest, **questions}


def tall(variant, n=200_000, p=200):
    family = sm.families.Binomial() if variant == "logit" else None
    y, X = problem(n, p, family=family, size=0.3)
    options = (
        {"cov_type": "cluster", "cov_kwds": {"groups": np.arange(n) % 1000}}
        if variant == "clusters"
        else {}
    )
    ours = seconds(lambda: DebiasedLassoModel(y, X, family).fit(**options))
    theirs = seconds(lambda: (sm.GLM(y, X, family) if family else sm.OLS(y, X)).fit(**options).bse)
    peak = traced_peak(lambda: DebiasedLassoModel(y, X, family).fit(**options))
    return {"time": ours, "statsmodels": theirs, "multiple": peak / X.nbytes}


def screening():
    return {"time": seconds(DebiasedLassoModel(*problem(200, 100_000)).three_step_test)}


def main(measurements):
    warnings.simplefilter("ignore")
    for columns in (50, 1600):  # loads the compiled kernels
        DebiasedLassoModel(*problem(24, columns)).fit(n_boot=19)
    for _ in sys.stdin:  # once for each line, so that two processes can take turns
        print(json.dumps(measurements[sys.argv[1]](*json.loads(sys.argv[2]))), flush=True)


if __name__ == "__main__":
    main(globals())
