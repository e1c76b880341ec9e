"""Speed and memory beside the peers, for docs/performance.md. Run it on an idle machine."""

import argparse
import importlib.metadata
import importlib.util
import json
import os
import platform
import re
import shutil
import signal
import subprocess
import sys
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

from .common import HERE, markdown, write_section

KINDS = ("toeplitz", "exchangeable")
# hidimstat is stopped after this many seconds.
PATIENCE = 600


@cache
def measure(name, *arguments, threads=1):
    """One of timings.py's measurements, in a fresh process with this many BLAS threads."""
    limits = dict.fromkeys(
        ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"), str(threads)
    )
    command = [sys.executable, "-m", "benchmarks.timings", name, json.dumps(arguments)]
    timeout = PATIENCE if name == "hidimstat" else None
    printed = subprocess.check_output(
        command, env={**os.environ, **limits}, cwd=HERE.parent, text=True, timeout=timeout
    )
    print(name, *arguments, printed.splitlines()[-1], file=sys.stderr)
    return json.loads(printed.splitlines()[-1])


def _beside(ours, name, *arguments):
    """A peer's time and its ratio to ours, or how to get the peer."""
    if name == "hidimstat" and not importlib.util.find_spec("hidimstat"):
        return "skipped: pip install hidimstat"
    probe = ["Rscript", "-e", "library(glmnet)"]
    if name == "glmnet" and (
        not shutil.which("Rscript") or subprocess.run(probe, capture_output=True).returncode
    ):
        return "skipped: apt-get install r-cran-glmnet"
    try:
        theirs = measure(name, *arguments)["time"]
    except subprocess.TimeoutExpired:
        return f"not finished in {PATIENCE} s"
    except subprocess.CalledProcessError as error:
        if error.returncode != -signal.SIGKILL:
            raise
        return "killed before it finished"
    return f"{theirs:.3g} s, **{theirs / ours:,.{int(theirs < 20 * ours)}f}x**"


def peers(folder):
    rows = []
    for kind in KINDS:
        for method in ("calibrated", "multiplier"):
            ours = measure("small", kind, method)["time"]
            others = [_beside(ours, "hidimstat", kind, nodewise) for nodewise in (False, True)]
            rows.append(
                [f"{kind}, `{method}`", f"{ours:.3f} s", *others, _beside(ours, "glmnet", kind)]
            )
    if folder:
        ours = measure("riboflavin", folder)
        theirs = _beside(ours["time"], "hidimstat", "", False, folder)
        rows.append(
            [
                "riboflavin, `y ~ .`",
                f"{ours['time']:.2f} s, {ours['memory']:.0f} MB",
                theirs,
                "",
                "",
            ]
        )
    columns = ["work", "hdsim", "hidimstat", "hidimstat with nodewise fits", "R baseline"]
    return markdown(pd.DataFrame(rows, columns=columns))


def _scaling():
    fits = measure("nodewise")
    for key, label, aim in (
        ("cv", "the cross-validated penalty", 20),
        ("default", "the default's bound", 50),
    ):
        reached = f"{fits[key]:.2f} s, {fits[key] / fits['floor']:.0f} times one product X'Z"
        yield f"all nodewise fits, n = 100, p = 5,000, at {label}", reached, f"{aim} times"
    small, large = (measure("wide", 200, p, 0, 2) for p in (2000, 20_000))
    power = np.log10(large["time"] / small["time"])
    reached = f"{large['time']:.0f} s, {large['memory']:,.0f} MB"
    reached += f"; time grows as p^{power:.1f} from p = 2,000"
    yield "n = 200, p = 20,000, all coefficients", reached, "2 GB; p^2"
    shares = (
        f"`{name}` 1/{large['time'] / large[key]:.0f}"
        for name, key in (("stepdown", "stepdown"), ("t_test_max", "max"))
    )
    yield "a question after that fit", ", ".join(shares) + " of the fit", "1/20"
    few = [measure("wide", 200, p, 5, 2) for p in (12_500, 25_000, 50_000)]
    reached = "; ".join(f"{fit['time']:.1f} s, {fit['memory']:.0f} MB" for fit in few)
    yield "five targets, n = 200, p = 12,500, 25,000, 50,000", reached, "linear in p"
    for variant in ("linear", "clusters", "logit"):
        fit = measure("tall", variant, threads=2)
        reached = f"{fit['time']:.1f} s, {fit['time'] / fit['statsmodels']:.2f} times statsmodels"
        reached += f"; memory {fit['multiple']:.1f} times the data"
        yield f"n = 200,000, p = 200, {variant}", reached, "3 times; 4 times"
    fit = measure("wide", 5000, 5000, 20, 2)
    yield "n = p = 5,000, 20 targets", f"{fit['time']:.1f} s, {fit['memory']:,.0f} MB", ""
    one, two = (measure("wide", 100, 5000, 0, n_jobs) for n_jobs in (1, 2))
    same = "identical" if one["digest"] == two["digest"] else "DIFFERENT"
    yield (
        "two threads against one, n = 100, p = 5,000",
        f"{one['time'] / two['time']:.2f} times as fast, {same} results",
        "1.7 times",
    )
    costs = (f"{measure('node_cost', 1000, p)['time']:.2f} s" for p in (10_000, 50_000))
    yield "one nodewise fit on one core, n = 1,000, p = 10,000 and 50,000", "; ".join(costs), ""
    fits = measure("logit")
    yield (
        "a logit against a linear model, n = 300, p = 500",
        f"{fits['logit'] / fits['linear']:.1f} times as long",
        "10 times",
    )
    yield "`three_step_test`, n = 200, p = 100,000", f"{measure('screening')['time']:.1f} s", ""
    start = measure("start_up")
    compiled = "compiles" if start["compiled"] else "no compilation"
    yield (
        "`import hdsim`; a later process's first fit",
        f"{start['hdsim'] / start['statsmodels']:.2f} times `import statsmodels.api`; {compiled}",
        "1.2 times",
    )


def machine():
    cpuinfo = Path("/proc/cpuinfo")
    found = re.search(r"model name\s*: (.*)", cpuinfo.read_text()) if cpuinfo.exists() else None
    packages = [
        name
        for name in ("numpy", "numba", "statsmodels", "hidimstat")
        if importlib.util.find_spec(name)
    ]
    versions = ", ".join(f"{name} {importlib.metadata.version(name)}" for name in packages)
    processor = found.group(1) if found else platform.processor()
    cores, python = os.cpu_count(), platform.python_version()
    return f"Measured on {cores} cores ({processor}), with Python {python}, {versions}."


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", help="a folder with riboflavin.csv")
    parser.add_argument("--only", choices=["peers", "scaling"])
    parser.add_argument("--write", action="store_true", help="put the results in the docs")
    arguments = parser.parse_args()
    sections = {
        "peers": lambda: peers(arguments.data and str(Path(arguments.data).resolve())),
        "scaling": lambda: markdown(pd.DataFrame(_scaling(), columns=["work", "measured", "aim"])),
    }
    for name in [arguments.only] if arguments.only else sections:
        text = f"{sections[name]()}\n\n{machine()}"
        print(text)
        if arguments.write:
            write_section("performance.md", name, text)


if __name__ == "__main__":
    main()
