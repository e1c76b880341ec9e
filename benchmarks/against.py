"""Each kind of work beside the package at another commit, to show what a change has cost.

Run it on an idle machine. The two versions take turns in two processes, since a shared machine's
speed drifts. Each figure is a median, and each ratio is the median over the turns.
"""

import argparse
import json
import subprocess
import sys
from functools import partial

import pandas as pd

from .common import markdown
from .speed import machine, process

# The source, the name and the arguments of each measurement.
WORK = [
    ("timings", "small", "toeplitz", "calibrated"),
    ("timings", "small", "exchangeable", "multiplier"),
    *(
        ("timings", "glm", name, n, p, effects)
        for name in ("linear", "logit", "poisson")
        for n, p, effects in ((200, 200, 10), (300, 500, 3))
    ),
    ("timings", "all_coefficients", "genotypes", 1000, 2000),
    ("timings", "all_coefficients", "toeplitz", 200, 5000),
    ("timings", "wide", 200, 50_000, 5, 2),
    ("timings", "tall", "linear", 100_000),
    ("timings", "tall", "logit", 100_000),
    ("timings", "tall", "clusters", 100_000),
    ("timings", "screening"),
    ("timings", "first_fit"),
    ("models", "outcomes"),
    ("models", "instruments", 3),
    ("models", "instruments", 200),
    ("models", "joint"),
    ("models", "sets"),
    ("panels", "alone", "firms", 500_000, 50_000, 20, 0),
    ("panels", "alone", "trade", 100_000, 70, 20, 0),
    ("panels", "alone", "firms", 20_000, 2000, 1000, 10),
]
NOT_OURS = ["statsmodels", "product", "digest"]


def _measured(running):
    print(file=running.stdin, flush=True)
    return pd.Series(json.loads(running.stdout.readline())).drop(NOT_OURS, errors="ignore")


def compared(commit, turns, source, name, *arguments):
    """A row for each figure of one measurement."""
    start = partial(subprocess.Popen, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
    with (
        start(**process(name, *arguments, source=source)) as ours,
        start(**process(name, *arguments, source=source, commit=commit)) as theirs,
    ):
        pairs = [(_measured(ours), _measured(theirs)) for _ in range(turns)]
    now, before = (pd.DataFrame(figures).astype(float) for figures in zip(*pairs, strict=True))
    table = pd.concat([now.median(), before.median(), (now / before).median()], axis=1)
    label = " ".join(map(str, [name, *arguments]))
    rows = [[label, key, f"{a:.3g}", f"{b:.3g}", f"{c:.2f}"] for key, a, b, c in table.itertuples()]
    print(*rows, sep="\n", file=sys.stderr)
    return rows


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("commit")
    parser.add_argument("--turns", type=int, default=5)
    parser.add_argument("--only", nargs="+", help="names of measurements, such as tall or joint")
    given = parser.parse_args()
    chosen = [work for work in WORK if not given.only or work[1] in given.only]
    rows = [row for work in chosen for row in compared(given.commit, given.turns, *work)]
    print(markdown(pd.DataFrame(rows, columns=["work", "figure", "now", given.commit, "ratio"])))
    print(f"\n{machine()}")


if __name__ == "__main__":
    main()
