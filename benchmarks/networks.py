"""The time and memory of a network's fit. Each figure is from a process of its own, on one core."""

import argparse
import json
import subprocess
import sys
import warnings

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from hdsim import DebiasedGraphicalModel

from .common import HERE, markdown, write_section
from .study.graphs import concentration, sampler
from .timings import peak_megabytes, seconds

ROWS, DRAWS = 200, 1999
# The graph and its nodes, and whether the graphical lasso is timed on it.
CASES = [
    *((graph, 500, True) for graph in ("random", "hubs", "genes, refitted")),
    ("random", 2000, False),
]


def _products(pairs, rng):
    """Every pair's scores times the multipliers, into one buffer, and nothing else."""
    scores, multipliers = rng.standard_normal((500, ROWS)), rng.standard_normal((ROWS, DRAWS))
    out = np.empty((500, DRAWS))
    return seconds(lambda: [np.matmul(scores, multipliers, out=out) for _ in range(pairs // 500)])


def measured(graph, p, beside_peer):
    rng = np.random.default_rng(0)
    X = sampler(concentration(graph, p, rng), "normal")(ROWS, rng)
    DebiasedGraphicalModel(X[:, :40]).fit()  # which may compile

    def work():
        res = DebiasedGraphicalModel(X).fit(n_boot=DRAWS, n_jobs=1, progress=False)
        return res.stepdown(), res

    rounds = [(seconds(work), _products(p * (p - 1) // 2, rng)) for _ in range(1 + 2 * beside_peer)]
    taken, products = np.min(rounds, axis=0)
    row = {"graph": graph, "nodes": f"{p:,}", "seconds": f"{taken:.1f}"}
    row["over the draws' products"] = f"{taken / products:.2f}"
    res = work()[1]
    res.summary(), res.edges(control="fdr")
    row["peak memory, GB"] = f"{peak_megabytes() * 2**20 / 1e9:.2f}"
    return {**row, "GraphicalLassoCV's time over ours": _peer(X, taken) if beside_peer else ""}


def _peer(X, taken):
    from sklearn.covariance import GraphicalLassoCV

    standardized = (X - X.mean(axis=0)) / X.std(axis=0)
    return f"{seconds(lambda: GraphicalLassoCV().fit(standardized)) / taken:.0f}"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--case", type=int, help="measure one of CASES, in this process")
    parser.add_argument("--write", action="store_true", help="rewrite the table in the manual")
    given = parser.parse_args()
    if given.case is not None:
        warnings.simplefilter("ignore")
        with threadpool_limits(1):
            print(json.dumps(measured(*CASES[given.case])))
        return
    command = [sys.executable, "-m", "benchmarks.networks", "--case"]
    printed = (
        subprocess.check_output([*command, str(k)], cwd=HERE.parent) for k in range(len(CASES))
    )
    table = pd.DataFrame(map(json.loads, printed))
    print(table.to_string(index=False))
    if given.write:
        write_section("networks.md", "cost", markdown(table))


if __name__ == "__main__":
    main()
