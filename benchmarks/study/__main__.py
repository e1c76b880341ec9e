"""The coverage study of docs/trust.md. It saves as it goes, and resumes.

Remove benchmarks/.runs after a change to the method.
"""

import argparse
import subprocess
import sys
from pathlib import Path

from ..common import BASELINE, source_at

# Develop on any other seed: this one is kept for the figures that are reported.
REPORTED_SEED = 58979
# The baseline commit is not measured on these. It lacks the features of all but the first two.
NOT_COMPARED = {
    *("large", "hard", "average effects", "average effects by group, arm or instrument"),
    *("margins through interactions", "credible sets", "scans without effects"),
    *("scans with effects", "random intercepts", "working correlations", "matched sets"),
    *("pooled imputations", "slopes in time", "survival bands", "networks"),
    *("networks with dependent rows or two groups", "dense networks"),
}
ROOT = Path(__file__).parents[2]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=REPORTED_SEED)
    parser.add_argument("--runs", type=int, default=200)
    parser.add_argument("--groups", nargs="+", help="some of SIZES in runs.py")
    parser.add_argument("--without", default="none", help="a mechanism in ablations.py")
    parser.add_argument("--commit", help="measure the package as it was at this commit")
    parser.add_argument("--jobs", type=int, default=-1)
    parser.add_argument("--write", action="store_true", help=f"report it all, beside {BASELINE}")
    given = parser.parse_args()
    if given.commit:
        sys.path.insert(0, str(source_at(given.commit)))
    from . import report, runs
    from .rows_per_column import power_by_rows

    groups, settings = given.groups or list(runs.SIZES), (given.seed, given.runs)
    cases = runs.run(given.commit or "current", *settings, groups, given.without, given.jobs)
    rest, apart = report.split(cases)
    for module, part in {report: rest, **apart}.items():
        if len(part):
            print(module.overview(part).to_string(index=False))
    if given.write:
        groups = [group for group in groups if group not in NOT_COMPARED]
        options = ["--seed", str(given.seed), "--runs", str(given.runs // 4), "--commit", BASELINE]
        options += ["--groups", *groups]
        subprocess.run([sys.executable, "-m", "benchmarks.study", *options], check=True, cwd=ROOT)
        report.write(
            cases,
            runs.run(BASELINE, given.seed, given.runs // 4, groups, "none", given.jobs),
            runs.run_ablations(*settings, given.jobs),
            power_by_rows(given.seed, given.runs // 2, given.jobs),
        )


if __name__ == "__main__":
    main()
