"""The study's tables and picture."""

import numpy as np
import pandas as pd

from ..common import DOCS, RESULTS, markdown, write_section
from .cases import BINARY

KINDS = ("linear", "counts and amounts", "binary", "robust errors", "the paper's designs")
# Cases that the earlier commit would take too long on.
LARGE = "linear, 400 to 1,200 rows"
NOW, BEFORE = "this release", "commit 0e58034"
FIGURES = {"all": "all", "active": "active", "fwer": "FWER", "power": "power"}


def _drawn(cases):
    """The cases that a seed draws, each with its kind. Binary outcomes are counted apart."""
    cases = cases[cases.group != "hard"]
    kinds = cases.group.map({"linear": 0, "glm": 1, "robust": 3, "paper": 4, "large": 5})
    return cases.assign(kind=np.array([*KINDS, LARGE])[kinds.where(~cases.family.isin(BINARY), 2)])


def overview(cases):
    """Means over the cases of each kind, with the worst case's figure in brackets."""
    cases, rows = _drawn(cases), []
    for kind in (*KINDS, "all of the above", LARGE):
        chosen = cases[cases.kind.isin(KINDS if kind == "all of the above" else [kind])]
        for version, part in chosen.groupby("version", sort=False):
            active = part.active.dropna()
            rows.append(
                {
                    "cases": f"{kind} ({len(part)})",
                    "version": version,
                    "all": f"{part['all'].mean():.3f} ({part['all'].min():.2f})",
                    "FWER": f"{part.fwer.mean():.3f} ({part.fwer.max():.2f})",
                    "active": f"{active.mean():.3f} ({active.min():.2f})",
                    "active below 0.90": f"{(active < 0.9).sum()} of {len(active)}",
                    "power": f"{part.power.mean():.3f}",
                    "warned": f"{part.warned.mean():.3f}",
                }
            )
    return pd.DataFrame(rows)


def _figures(cases):
    shown = cases[[*FIGURES, "warned"]].rename(columns=FIGURES)
    return shown.map(lambda value: "" if np.isnan(value) else f"{value:.2f}")


def _worst(cases):
    cases = _drawn(cases)
    worst = pd.concat([cases.nsmallest(3, "all"), cases.nsmallest(5, "active")])
    worst = worst.drop_duplicates(["group", "case"])
    names = [
        f"{case.group} {case.case}: {case['columns']}, {case.n} x {case.p}, {case.family}, "
        f"{case.effects} effects{'' if pd.isna(case.noise) else f' ({case.noise})'}"
        for _, case in worst.iterrows()
    ]
    return pd.concat([pd.Series(names, worst.index, name="case"), _figures(worst)], axis=1)


def _hard(cases):
    cases = cases[cases.group == "hard"]
    return pd.concat([cases["columns"].rename("case"), _figures(cases)], axis=1)


def _mechanisms(cases, ablations):
    """For each mechanism, the figure that suffers most without it."""
    whole, rows = cases[cases.group == "hard"].set_index("case"), []
    for _, off in ablations.iterrows():
        on = whole.loc[off.case]
        figure = max(("all", "active", "power"), key=lambda name: on[name] - off[name])
        rows.append(
            [off.without, off["columns"], figure, f"{on[figure]:.2f}", f"{off[figure]:.2f}"]
        )
    return pd.DataFrame(rows, columns=["part", "case", "figure", "with it", "without"])


def _plot(cases):
    from matplotlib import pyplot

    figure, axes = pyplot.subplots(1, 2, figsize=(9, 3.2), sharey=True, layout="constrained")
    titles, rng = ("All coefficients", "Those with an effect"), np.random.default_rng(0)
    for ax, name, title in zip(axes, ("all", "active"), titles, strict=True):
        rows = cases.kind.map((*KINDS, LARGE).index) + rng.uniform(-0.25, 0.25, len(cases))
        ax.scatter(cases[name].clip(0.6), rows, 14, "#0072B2", alpha=0.7, lw=0)
        ax.axvline(0.95, color="0.4", linewidth=0.8)
        ax.set(title=title, xlabel="Coverage of simultaneous 95% intervals", xlim=(0.59, 1.01))
        ax.set_xticks(np.arange(0.6, 1.01, 0.1), ["≤ 0.6", "0.7", "0.8", "0.9", "1"])
        ax.spines[["top", "right"]].set_visible(False)
    axes[0].set_yticks(range(len(KINDS) + 1), (*KINDS, LARGE))
    axes[0].invert_yaxis()
    figure.savefig(DOCS / "coverage.png", dpi=110)


def write(cases, baseline, ablations, by_rows):
    """Put the results in benchmarks/results and in the manual."""
    both = pd.concat(
        [cases.assign(version=NOW), baseline.assign(version=BEFORE)], ignore_index=True
    )
    for name, table in (("coverage", both), ("ablations", ablations), ("rows", by_rows)):
        table.round(4).to_csv(RESULTS / f"{name}.csv", index=False)
    present(both, ablations)


def present(both, ablations):
    """The manual gets the figures that a user needs, and benchmarks/results the rest."""
    cases, page = both[both.version == NOW], RESULTS / "coverage.md"
    write_section(page, "overview", markdown(overview(both)))
    write_section(page, "worst", markdown(_worst(cases)))
    write_section(page, "hard", markdown(_hard(cases)))
    write_section(page, "mechanisms", markdown(_mechanisms(cases, ablations)))
    write_section(
        "trust.md",
        "overview",
        markdown(overview(cases)[["cases", "all", "active", "FWER", "warned"]]),
    )
    _plot(_drawn(cases))


def of_analyses(cases, write):
    """Means over each group's cases, with the worst in brackets."""

    def shown(values, worst):
        return f"{values.mean():.3f} ({worst(values.dropna()):.2f})" if values.notna().any() else ""

    rows = [
        {
            "cases": f"{group} ({len(part)})",
            "all": shown(part["all"], min),
            "active": shown(part.active, min),
            "FWER": shown(part.fwer, max),
            "warned": f"{part.warned.mean():.2f}",
        }
        for group, part in cases.groupby("group", sort=False)
    ]
    if write:
        cases.sort_values(["group", "case"]).round(4).to_csv(RESULTS / "analyses.csv", index=False)
        write_section("trust.md", "analyses", markdown(pd.DataFrame(rows)))
    return pd.DataFrame(rows)
