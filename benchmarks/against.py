"""Each kind of work beside the package at another commit, to show what a change has cost.

Run it on an idle machine. The two versions take turns, and each keeps its least figure.
"""

import argparse

import pandas as pd

from .common import markdown
from .speed import machine, measure

# The source, the name and the arguments of each measurement.
WORK = [
    ("timings", "small", "toeplitz", "calibrated"),
    ("timings", "small", "exchangeable", "multiplier"),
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


def compared(commit, turns, source, name, *arguments):
    """A row for each figure of one measurement."""
    found = {None: [], commit: []}
    for _ in range(turns):
        for version, figures in found.items():
            figures.append(measure.__wrapped__(name, *arguments, source=source, commit=version))
    now, before = (
        pd.DataFrame(figures).drop(columns=NOT_OURS, errors="ignore").min()
        for figures in found.values()
    )
    label = " ".join(map(str, [name, *arguments]))
    return [
        [label, key, f"{now[key]:.3g}", f"{before[key]:.3g}", f"{now[key] / before[key]:.2f}"]
        for key in now.index
    ]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("commit")
    parser.add_argument("--turns", type=int, default=3)
    parser.add_argument("--only", nargs="+", help="names of measurements, such as tall or joint")
    given = parser.parse_args()
    chosen = [work for work in WORK if not given.only or work[1] in given.only]
    rows = [row for work in chosen for row in compared(given.commit, given.turns, *work)]
    print(markdown(pd.DataFrame(rows, columns=["work", "figure", "now", given.commit, "ratio"])))
    print(f"\n{machine()}")


if __name__ == "__main__":
    main()
