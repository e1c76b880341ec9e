"""Credible sets beside susieR's, and the cost of a scan beside the matrix product of its draws.

It needs Rscript with susieR on the PATH, saves as it goes, and resumes. Every method gets one core.
"""

import argparse
import os
import subprocess
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

import hdsim

from .common import HERE, RESULTS, markdown, resumable, write_section
from .study import columns, correlated
from .study.cases import FAMILIES
from .timings import seconds, traced_peak

# Develop on any other seed: this one is kept for the figures that are reported.
REPORTED_SEED = 71237
# The columns, their shape, the number of effects, and the share of the runs that a case gets.
CASES = [
    ("haplotypes", 500, 1000, 1, 1),
    ("haplotypes", 500, 1000, 3, 1),
    ("haplotypes", 500, 1000, 10, 1),
    ("genotypes", 500, 1000, 5, 1),
    ("toeplitz", 200, 500, 6, 1),
    ("tissue_gene_expression", 185, 500, 5, 1),
    ("NCI60", 64, 1000, 3, 1),
    ("pd_speech", 252, 700, 8, 1),
    ("cells", 1000, 300, 15, 1),
    ("haplotypes", 20_000, 500, 4, 0.25),
    ("haplotypes", 20_000, 5000, 10, 0.05),
]


def _columns(source, n, p, rng):
    if source == "haplotypes":
        X = correlated.genotypes(n, p, rng)
    else:
        X = (columns.real if source in columns.REAL else columns.simulated)(source, n, p, rng)
    return X[:, X.std(axis=0) > 0]


def _ours(X, y):
    """The sets, and the seconds for all coefficients' fit and for the sets after it."""
    start = time.perf_counter()
    res = hdsim.DebiasedLassoModel(y, np.column_stack([X, np.ones(len(X))])).fit(n_jobs=1)
    fitted = time.perf_counter()
    sets = [[int(name[1:]) - 1 for name in each] for each in res.credible_sets()]
    return sets, fitted - start, time.perf_counter() - fitted


def _susie(X, outcomes, count):
    """With its default of ten effects at most, or with five more than there are if that is more."""
    with tempfile.TemporaryDirectory() as folder:
        X.T.tofile(Path(folder, "X.bin"))
        np.array(outcomes).tofile(Path(folder, "Y.bin"))
        shape = map(str, [*X.shape, len(outcomes), max(10, count + 5)])
        one_core = {**os.environ, "OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}
        command = ["Rscript", HERE / "susie.R", *shape]
        lines = subprocess.check_output(command, cwd=folder, env=one_core, text=True).splitlines()
    return [
        ([[int(j) - 1 for j in each.split(",")] for each in sets], float(taken))
        for taken, *sets in map(str.split, lines)
    ]


def beside_susie(seed, runs, number):
    """One row. An effect is found if a set holds it."""
    source, n, p, count, share = CASES[number]
    rng = np.random.default_rng([seed, number])
    X = _columns(source, n, p, rng)
    draws = [correlated.effects(X, count, 6.0, rng) for _ in range(max(round(share * runs), 1))]
    outcomes = [eta + rng.standard_normal(len(X)) for _, eta in draws]
    with threadpool_limits(1), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        _ours(X[:60, :40], outcomes[0][:60])
        ours = [_ours(X, y) for y in outcomes]
    theirs = _susie(X, outcomes, count)
    row = {"case": f"{len(X):,} x {X.shape[1]:,}, {source}, {count}", "runs": len(draws)}
    for name, found in (("", ours), ("susieR: ", theirs)):
        pairs = [(set(active), each[0]) for (active, _), each in zip(draws, found, strict=True)]
        sets = [(active, each) for active, some in pairs for each in some]
        row[f"{name}found"] = np.mean([len(a & set().union(*some)) / count for a, some in pairs])
        row[f"{name}true"] = np.mean([bool(active & set(each)) for active, each in sets])
        row[f"{name}median size"] = np.median([len(each) for _, each in sets])
    fit, sets = np.array([each[1:] for each in ours]).T
    peer = np.mean([each[1] for each in theirs])
    return pd.DataFrame(
        [{**row, "time": sets.mean() / peer, "with the fit": (fit + sets).mean() / peer}]
    )


def scan_cost(seed, kind, n=1000, p=100_000, n_boot=1999):
    """The time of a scan over that of its draws' product, and its peak memory over the data's."""
    rng = np.random.default_rng([seed, 100])
    X = rng.binomial(2, rng.uniform(0.05, 0.5, p + 1), (n, p + 1)).astype(float)
    X[:, 0] = 1.0
    eta = 0.4 * (X[:, 1:4] - X[:, 1:4].mean(axis=0)).sum(axis=1) + rng.logistic(size=n)
    family, y = FAMILIES.get(kind), (1 * (eta > 0) if kind == "logit" else eta)
    model, noise = hdsim.DebiasedLassoModel(y, X, family), rng.standard_normal((n, n_boot))
    with threadpool_limits(1):
        product = seconds(lambda: X.T @ noise, 2)
        taken = seconds(lambda: model.scan(n_boot=n_boot, n_jobs=1, progress=False), 2)
    peak = traced_peak(lambda: model.scan(n_boot=n_boot, progress=False))
    row = {"outcome": kind, "time over the product's": taken / product}
    return pd.DataFrame([{**row, "memory over the data's": peak / X.nbytes}])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=REPORTED_SEED)
    parser.add_argument("--runs", type=int, default=40)
    parser.add_argument("--parts", nargs="+", default=["susie", "scan"])
    parser.add_argument("--jobs", type=int, default=1)
    parser.add_argument("--write", action="store_true", help="rewrite results/correlated.md")
    given = parser.parse_args()
    parts = {
        "susie": (beside_susie, [(given.seed, given.runs, k) for k in range(len(CASES))]),
        "scan": (scan_cost, [(given.seed, kind) for kind in ("linear", "logit")]),
    }
    for part in given.parts:
        table = resumable(f"correlated-{part}", *parts[part], given.jobs)
        figures = table.select_dtypes(float)
        if part == "susie":
            means = figures.mean().to_frame().T.assign(case="mean", runs="")
            table = pd.concat([table, means], ignore_index=True)
        table = table.assign(**table[figures.columns].map("{:.2f}".format))
        print(table.to_string(index=False))
        if given.write:
            write_section(RESULTS / "correlated.md", part, markdown(table))


if __name__ == "__main__":
    main()
