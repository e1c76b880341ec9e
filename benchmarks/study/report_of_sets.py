"""The study's table of credible sets, and its picture of their calibration."""

import numpy as np
import pandas as pd

from ..common import DOCS, RESULTS, markdown, write_section

GROUPS = ("credible sets",)
_KINDS = {
    "linear": "linear",
    "skewed": "linear, with skewed errors",
    "clustered": "linear, with clusters",
    "logit": "binary",
    "poisson": "counts",
    "cox": "survival",
}


def _row(name, cases):
    some, none = cases[cases.power.notna()], cases[cases.fwer.notna()]
    true = some["true sets"] / some.sets
    return {
        "outcome": f"{name} ({len(cases)})",
        "sets that hold an effect": f"{true.mean():.3f} ({true.min():.2f})",
        "effects found": f"{some.power.mean():.2f}",
        "mean size": f"{(some.members / some.sets).mean():.1f}",
        "a set where there is no effect": f"{none.fwer.mean():.3f}" if len(none) else "",
    }


def overview(cases):
    """Means over the cases of each kind, with the worst case's figure in brackets."""
    rows = [_row(name, cases[cases.noise == kind]) for kind, name in _KINDS.items()]
    return pd.DataFrame([*rows, _row("all", cases)])


def _plot(cases):
    from matplotlib import pyplot

    figure, ax = pyplot.subplots(figsize=(5.5, 5), layout="constrained")
    ax.plot([0, 1], [0, 1], color="0.4", linewidth=0.8)
    colours = ("#0072B2", "#56B4E9", "#E69F00", "#D55E00", "#009E73", "#CC79A7")
    for (kind, label), colour in zip(_KINDS.items(), colours, strict=True):
        totals = cases[cases.noise == kind].sum(numeric_only=True)
        count, claimed, real = (
            np.asarray(totals.filter(regex=rf"^{name} \d"))
            for name in ("columns", "claimed", "real")
        )
        ax.plot(claimed / count, real / count, "o-", color=colour, markersize=4, label=label)
    ax.set(xlabel="Mean inclusion probability", ylabel="Share of columns that have an effect")
    ax.spines[["top", "right"]].set_visible(False)
    ax.legend(frameon=False)
    figure.savefig(DOCS / "calibration.png", dpi=100)


def write(cases):
    """Put the results in benchmarks/results and in the manual."""
    cases.round(4).to_csv(RESULTS / "credible.csv", index=False)
    write_section("correlated.md", "sets", markdown(overview(cases)))
    _plot(cases)
