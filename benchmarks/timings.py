"""Single measurements for speed.py. Each runs in a process of its own, and prints JSON."""

import json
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
from hdsim._core.design import standardized
from hdsim._core.method.cross_validation import cross_validated_nodewise_penalty
from hdsim._core.method.nodewise import Nodewise, default_bound, nodewise_directions
from hdsim._core.sample import Sample
from hdsim._core.solver.parallel import Runner
from hdsim.simulation import make_design, make_outcome


def seconds(work, repeats=1):
    """The least time that some runs take."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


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


def design_of(n, p):
    y, X = problem(n, p)
    ones = np.ones(n)
    return standardized(
        Sample(
            y=y,
            columns=np.ascontiguousarray(X.T),
            shift=np.zeros(p + 1),
            q=1,
            intercept=True,
            offset=0 * y,
            weights=ones,
            frequencies=ones,
        )
    )


def node_cost(n, p, nodes=64):
    design, rule = design_of(n, p), default_bound(p, n, n - 1)
    chosen = np.linspace(1, p, nodes).astype(np.int64)
    return {
        "time": seconds(lambda: nodewise_directions(design, chosen, rule, True, Runner())) / nodes
    }


def nodewise(n=100, p=5000):
    design = design_of(n, p)
    rows, out, nodes = design.lasso.rows, np.empty((p, p)), np.arange(1, p + 1)
    other = rows.copy()  # or numpy would see a symmetric product, and do half of it
    penalty = cross_validated_nodewise_penalty(design.lasso, np.arange(n) % 10, Runner())
    return {
        "floor": seconds(lambda: np.matmul(rows, other.T, out=out), 4),
        "cv": seconds(
            lambda: nodewise_directions(design, nodes, Nodewise(penalty), True, Runner()), 2
        ),
        "default": seconds(
            lambda: nodewise_directions(design, nodes, default_bound(p, n, n - 1), True, Runner())
        ),
    }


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
    tracemalloc.start()
    DebiasedLassoModel(y, X, family).fit(**options)
    return {
        "time": ours,
        "statsmodels": theirs,
        "multiple": tracemalloc.get_traced_memory()[1] / X.nbytes,
    }


def logit():
    family = sm.families.Binomial()
    models = (
        DebiasedLassoModel(*problem(300, 500)),
        DebiasedLassoModel(*problem(300, 500, family=family), family),
    )
    return {
        name: seconds(model.fit, 3) for name, model in zip(("linear", "logit"), models, strict=True)
    }


def screening():
    return {"time": seconds(DebiasedLassoModel(*problem(200, 100_000)).three_step_test)}


def start_up():
    def imported(name):
        return seconds(
            lambda: subprocess.run([sys.executable, "-c", f"import {name}"], check=True), 4
        )

    from hdsim._core.solver import kernels

    compiled = sum(kernels.solve_on_gram.stats.cache_misses.values())
    return {
        "hdsim": imported("hdsim"),
        "statsmodels": imported("statsmodels.api"),
        "compiled": compiled,
    }


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for columns in (50, 1600):  # loads the compiled kernels
        DebiasedLassoModel(*problem(20, columns)).fit(targets=[1], n_boot=19)
    print(json.dumps(globals()[sys.argv[1]](*json.loads(sys.argv[2]))))
