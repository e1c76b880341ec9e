"""Speed and memory, for benchmarks/results/speed.md. Run it on an idle machine."""

import argparse
import importlib.metadata
import importlib.util
import json
import math
import os
import platform
import re
import shutil
import signal
import subprocess
import sys
from functools import cache, partial
from pathlib import Path

import pandas as pd

from .common import HERE, RESULTS, markdown, source_at, write_section

KINDS = ("toeplitz", "exchangeable")
# hidimstat is stopped after this many seconds.
PATIENCE = 600
NO_HIDIMSTAT = "skipped: pip install hidimstat"


def process(name, *arguments, threads=1, source="timings", commit=None):
    """What subprocess needs to start one of a source's measurements with this many BLAS threads.

    The process measures once for each line that it reads.
    """
    limits = dict.fromkeys(
        ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"), str(threads)
    )
    command = [sys.executable, "-m", f"benchmarks.{source}", name, json.dumps(arguments)]
    if commit:  # its package stands before the checkout's
        limits["PYTHONPATH"], limits["PYTHONSAFEPATH"] = (
            f"{source_at(commit)}{os.pathsep}{HERE.parent}",
            "1",
        )
    return {"args": command, "env": {**os.environ, **limits}, "cwd": HERE.parent, "text": True}


@cache
def measure(name, *arguments, **options):
    """One measurement, in a fresh process."""
    timeout = PATIENCE if name == "hidimstat" else None
    printed = subprocess.check_output(
        **process(name, *arguments, **options), input="\n", timeout=timeout
    )
    print(name, *arguments, printed.splitlines()[-1], file=sys.stderr)
    return json.loads(printed.splitlines()[-1])


def in_turns(turns, *measurements):
    """The least time of each. They take turns, since a shared machine's speed drifts."""
    times = [[each()["time"] for each in measurements] for _ in range(turns)]
    return [min(column) for column in zip(*times, strict=True)]


def _anew(*arguments):
    return partial(measure.__wrapped__, *arguments)


def _beside(ours, name, *arguments):
    """A peer's time and its ratio to ours, or how to get the peer."""
    if name == "hidimstat" and not importlib.util.find_spec("hidimstat"):
        return NO_HIDIMSTAT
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
    return _multiple(theirs, ours)


def _multiple(theirs, ours):
    return f"{theirs:.3g} s, **{theirs / ours:,.{int(theirs < 20 * ours)}f}x**"


def peers(folder):
    rows, methods = [], ("calibrated", "multiplier")
    for kind in KINDS:
        work = [_anew("small", kind, method) for method in methods]
        work += [_anew("hidimstat", kind, False)] if importlib.util.find_spec("hidimstat") else []
        times = in_turns(3, *work)
        for method, ours in zip(methods, times, strict=False):
            default = _multiple(times[-1], ours) if len(times) > len(methods) else NO_HIDIMSTAT
            others = [_beside(ours, "hidimstat", kind, True), _beside(ours, "glmnet", kind)]
            rows.append([f"{kind}, `{method}`", f"{ours:.3f} s", default, *others])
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


def _ratios(rows, *columns):
    return markdown(pd.DataFrame(rows, columns=columns))


def _steps(first, last):
    """Sizes that grow by a quarter, and end at the last."""
    count = round(math.log(last / first, 1.25))
    return [round(last / 1.25**k) for k in range(count, -1, -1)]


def columns():
    """A step is its cost over the last one's, beyond the growth of n p^2."""
    series = [
        [(kind, 1000, p) for p in (2000, *_steps(2150, 20_000))]
        for kind in ("genotypes", "toeplitz")
    ]
    series += [[("toeplitz", n, 2000) for n in _steps(100, 2000)]]
    series += [[("toeplitz", 200, p) for p in _steps(700, 16_000)]]
    rows = []
    for runs in series:
        last = None
        for kind, n, p in runs:
            fit = measure("all_coefficients", kind, n, p)
            cost = fit["time"] / (n * p**2)
            step, last = f"{cost / last:.2f}" if last else "", cost
            shown = (
                f"{fit['time']:.1f} s",
                f"{fit['time'] / fit['product']:.1f}",
                f"{fit['memory']:,.0f} MB",
            )
            rows.append([kind, f"{n:,}", f"{p:,}", *shown, step])
    return _ratios(rows, "columns", "n", "p", "time", "times X'X", "peak memory", "step")


def panels():
    work = {
        "1,000,000 rows, 100,000 + 20 levels, 20 columns": ("firms", 1_000_000, 100_000, 20, 0),
        "a tenth of those rows and levels": ("firms", 100_000, 10_000, 20, 0),
        "Poisson, 100,000 rows, three factors, 20 columns": ("trade", 100_000, 70, 20, 0),
        "50,000 rows, 5,000 + 20 levels, 1,000 columns, 10 targets": (
            "firms",
            50_000,
            5000,
            1000,
            10,
        ),
    }
    rows = []
    for label, arguments in work.items():
        fit, memory = (
            measure(name, *arguments, threads=2, source="panels")
            for name in ("beside_pyfixest", "memory")
        )
        rows.append(
            [
                label,
                f"{fit['time']:.1f} s",
                f"{fit['time'] / fit['pyfixest']:.2f}",
                f"{memory['multiple']:.1f}",
            ]
        )
    return _ratios(
        rows, "work, with clusters", "time", "times pyfixest", "memory over the columns'"
    )


def models():
    fits = dict(measure("outcomes", source="models"))
    linear = fits.pop("linear")
    rows = [[f"{name}, n = 300, p = 500", taken, linear] for name, taken in fits.items()]
    for label, *arguments in (
        ("3 instruments, 500 controls, one target", "instruments", 3),
        ("200 instruments, 500 controls, one target", "instruments", 200),
        ("`joint` over 20 fits with one target", "joint"),
        ("`score_test_groups` on 50 sets of 20, n = 200, p = 1,000", "sets"),
    ):
        fit = measure(*arguments, source="models")
        rows.append([label, fit["time"], fit["plain"]])
    rows = [[label, f"{taken:.2f} s", f"{taken / plain:.1f}"] for label, taken, plain in rows]
    return _ratios(rows, "work", "time", "times a linear fit")


def clinical():
    rows = []
    for subjects, visits, p in ((40, 5, 250), (200, 5, 2000), (20_000, 5, 100)):
        times = dict(measure("repeated", subjects, visits, p, source="models"))
        shape = f"{subjects:,} subjects with {visits} visits, p = {p:,}"
        for name, plain in (
            ("random intercept", "linear"),
            ("exchangeable logit", "logit with clusters"),
            ("conditional logit", "logit with clusters"),
        ):
            rows.append([f"{name}, {shape}", times[name], times[plain], plain])
    for count in (5, 50):
        fit = measure("pooling", count, source="models")
        label = f"`pool` of {count} fits with its step-down, n = 200, p = 250"
        rows.append([label, fit["time"], fit["plain"], "linear"])
    fit = measure("survival_checks", source="models")
    rows.append(["`test_proportional_hazards`, the same", fit["test"], fit["plain"], "Cox"])
    rows.append(["`survival_band` of two rows, the same", fit["band"], fit["plain"], "Cox"])
    rows = [[work, f"{time:.2f} s", f"{time / plain:.2f}", fit] for work, time, plain, fit in rows]
    return _ratios(rows, "work", "time", "times one fit", "of this model")


def scaling():
    rows = []
    few = [measure("wide", 200, p, 5, 2) for p in (12_500, 50_000)]
    rows.append(
        [
            "five targets, n = 200, p = 12,500 and 50,000",
            "; ".join(f"{fit['time']:.1f} s" for fit in few),
        ]
    )
    for variant in ("linear", "logit"):
        fit = measure("tall", variant, threads=2)
        reached = f"{fit['time'] / fit['statsmodels']:.2f} times statsmodels; "
        reached += f"memory {fit['multiple']:.1f} times the data"
        rows.append([f"n = 200,000, p = 200, {variant}", reached])
    rows.append(
        ["`three_step_test`, n = 200, p = 100,000", f"{measure('screening')['time']:.1f} s"]
    )
    return _ratios(rows, "work, on two threads", "measured")


def dask():
    one, two = (measure("on_dask", workers, 200, 30_000)["time"] for workers in (1, 2))
    return f"One worker took {one:.0f} s and two took {two:.0f} s, a ratio of {one / two:.2f}."


def machine():
    cpuinfo = Path("/proc/cpuinfo")
    found = re.search(r"model name\s*: (.*)", cpuinfo.read_text()) if cpuinfo.exists() else None
    packages = [
        name
        for name in ("numpy", "numba", "statsmodels", "hidimstat", "pyfixest")
        if importlib.util.find_spec(name)
    ]
    versions = ", ".join(f"{name} {importlib.metadata.version(name)}" for name in packages)
    processor = found.group(1) if found else platform.processor()
    cores, python = os.cpu_count(), platform.python_version()
    return f"Measured on {cores} cores ({processor}), with Python {python}, {versions}."


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", help="a folder with riboflavin.csv")
    parser.add_argument(
        "--only", nargs="+", help="peers, columns, panels, models, clinical, scaling, dask"
    )
    parser.add_argument("--write", action="store_true", help="put the tables in results/speed.md")
    arguments = parser.parse_args()
    folder = arguments.data and str(Path(arguments.data).resolve())
    sections = {"peers": lambda: peers(folder)}
    sections |= {each.__name__: each for each in (columns, panels, models, clinical, scaling, dask)}
    for name in arguments.only or sections:
        text = f"{sections[name]()}\n\n{machine()}"
        print(text, flush=True)
        if arguments.write:
            write_section(RESULTS / "speed.md", name, text)


if __name__ == "__main__":
    main()
