"""The coverage study of docs/trust.md: the default beside the paper's method, in every cell.

It saves as it goes and resumes. Remove benchmarks/.runs after a change to the method.
"""

import argparse
import os
import zlib
from pathlib import Path

import numpy as np
import pandas as pd

from hdsim.simulation import simulate

from .cells import CELLS, FILES
from .common import DOCS, RESULTS, markdown, resumable, write_section

DRAWS, METHODS = 3, ("calibrated", "multiplier")
# Tune on any other seed: this one is kept for the figures that are reported.
REPORTED_SEED = 7261
MAKERS = {name: maker for group in CELLS.values() for name, maker in group.items()}
COLUMNS = {
    "coverage_active": "active",
    "coverage_inactive": "inactive",
    "coverage": "all",
    "coverage_active_larger": "larger",
    "coverage_active_smaller": "smaller",
    "coverage_active_unstudentized": "unstud.",
    "coverage_active_pointwise": "pointwise",
    "fwer": "FWER",
    "power": "power",
    "width": "width",
    "relative_width": "/ efficient",
    "warned": "warned",
}


def one_draw(cell, draw, method, runs, seed):
    """The figures of one method on one draw of a cell's design and coefficients."""
    rng = np.random.default_rng(
        [seed, draw, zlib.crc32(cell.removesuffix(", unpenalized").encode())]
    )
    where = {"folder": os.environ["HDSIM_DATA"]} if cell in FILES else {}
    setting = MAKERS[cell](rng, **where)
    exog = np.column_stack([np.ones(len(setting.columns)), setting.columns])
    truth = np.r_[setting.intercept, setting.slopes]
    options = {"n_runs": runs, "method": method, "rng": rng, "n_jobs": 1, "progress": False}
    figures = simulate(exog, truth, **options, **setting.options)["estimate"]
    relative = figures["width"] / setting.efficient_width
    row = {"cell": cell, "method": method, "draw": draw, **figures, "relative_width": relative}
    return pd.DataFrame([row])


def table_of(means, cells):
    """Two rows for each cell: ours in bold, then the paper's method."""
    rows = []
    for cell in (cell for cell in cells if cell in means.index):
        for method, label in zip(METHODS, (f"**{cell}**", "the paper's method"), strict=True):
            figures = means.loc[cell, method]
            rows.append(
                [
                    label,
                    *(
                        "" if np.isnan(v) else f"{v:.3g}" if v >= 10 else f"{v:.2f}"
                        for v in figures
                    ),
                ]
            )
    table = pd.DataFrame(rows, columns=["", *COLUMNS.values()])
    return markdown(table.loc[:, (table != "").any()])


def plot(means):
    """Coverage of the active set against width, with a line between the methods in each cell."""
    from matplotlib import pyplot

    figure, ax = pyplot.subplots(figsize=(7, 4.5), layout="constrained")
    wide = means.dropna(subset="coverage_active").unstack()
    widths = wide["width"].div(wide["width", "multiplier"], axis=0)
    ax.plot(widths.T, wide["coverage_active"].T, color="0.85", linewidth=0.7, zorder=1)
    for method, colour, label in zip(
        METHODS, ("#0072B2", "#D55E00"), ("default", "the paper's"), strict=True
    ):
        ax.scatter(widths[method], wide["coverage_active", method], s=22, color=colour, label=label)
    ax.axhline(0.95, color="0.3", linestyle="--", linewidth=0.8)
    ax.set_xscale("log")
    ticks = [
        tick
        for tick in (0.3, 0.5, 1, 1.5, 2, 3, 5, 10, 30)
        if widths.min().min() / 1.2 < tick < 1.2 * widths.max().max()
    ]
    ax.set_xticks(ticks, [f"{tick:g}" for tick in ticks])
    ax.minorticks_off()
    ax.set(xlabel="Width, as a multiple of the paper's method's in the same cell")
    ax.set(ylabel="Coverage of the active set by 95% intervals")
    ax.spines[["top", "right"]].set_visible(False)
    ax.legend(frameon=False, loc="lower right")
    figure.savefig(DOCS / "coverage.png", dpi=110)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=200, help="for each of the three draws")
    parser.add_argument("--seed", type=int, default=REPORTED_SEED)
    parser.add_argument("--only", default="", help="run the cells whose names hold this")
    parser.add_argument("--data", help="a folder with riboflavin.csv and growth.csv")
    parser.add_argument("--write", action="store_true", help="put the results in the docs")
    arguments = parser.parse_args()
    cells = [cell for cell in MAKERS if arguments.only in cell]
    for name in FILES:
        if name in cells and not (arguments.data and Path(arguments.data, f"{name}.csv").exists()):
            print(f"Skipping {name}: docs/trust.md says where to get it, for --data.")
            cells.remove(name)
    os.environ["HDSIM_DATA"] = str(Path(arguments.data or ".").resolve())
    jobs = [
        (cell, draw, method, arguments.runs, arguments.seed)
        for method in METHODS
        for cell in cells
        for draw in range(DRAWS)
    ]
    draws = resumable("coverage", one_draw, jobs)
    means = draws.groupby(["cell", "method"], sort=False).mean().reindex(columns=list(COLUMNS))
    text = "\n\n".join(
        f"### {title}\n\n{table_of(means, group)}"
        for title, group in CELLS.items()
        if set(group) & set(cells)
    )
    print(text)
    if arguments.write:
        draws.round(4).to_csv(RESULTS / "coverage.csv", index=False)
        write_section("trust.md", "coverage", text)
        plot(means)


if __name__ == "__main__":
    main()
