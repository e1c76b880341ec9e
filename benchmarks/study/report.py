"""The study's tables and picture."""

import numpy as np
import pandas as pd

from ..common import BASELINE, DOCS, RESULTS, markdown, write_section
from . import report_of_networks, report_of_sets
from .cases import BINARY

# The kinds of linear models and GLMs, by their groups. Binary outcomes are counted apart.
KINDS = {
    "linear": "linear",
    "large": "linear, 400 to 1,200 rows",
    "paper": "the paper's designs",
    "glm": "counts and amounts",
    "binary": "binary",
    "many": "GLMs with 8 to 15 effects",
    "robust": "robust errors",
}
FIGURES = {"all": "all", "active": "active", "fwer": "FWER", "power": "power"}
# A case falls short below this coverage, or above this family-wise error.
LEAST, MOST = 0.88, 0.10


def split(cases):
    """The cases of the main table; and by its module, those of each report of its own."""
    apart = {each: cases.group.isin(each.GROUPS) for each in (report_of_sets, report_of_networks)}
    rest = cases[~np.any(list(apart.values()), axis=0)].dropna(axis=1, how="all")
    return rest, {each: cases[own].dropna(axis=1, how="all") for each, own in apart.items()}


def _drawn(cases):
    """The cases that a seed draws, each with its kind, in the order of the kinds."""
    cases = cases[cases.group != "hard"]
    cases = cases.reindex(columns=cases.columns.union(["family", *FIGURES]))
    groups = cases.group.mask(cases.family.isin(BINARY) & (cases.group != "many"), "binary")
    kinds = groups.replace(KINDS)
    order = dict.fromkeys([*KINDS.values(), *kinds])
    return cases.assign(kind=pd.Categorical(kinds, list(order))).sort_values(["kind", "case"])


def overview(cases):
    """Means over the cases of each kind, with the worst case's figure in brackets."""

    def shown(values, worst):
        return f"{values.mean():.3f} ({worst(values.dropna()):.2f})" if values.notna().any() else ""

    return pd.DataFrame(
        {
            "cases": f"{kind} ({len(part)})",
            "all": shown(part["all"], min),
            "active": shown(part.active, min),
            "FWER": shown(part.fwer, max),
            "power": f"{part.power.mean():.2f}" if part.power.notna().any() else "",
            "warned": f"{part.warned.mean():.2f}",
        }
        for kind, part in _drawn(cases).groupby("kind", observed=True)
    )


def _power(cases, baseline):
    """On the same outcomes. The error is that of the mean difference over the cases."""
    before = baseline.set_index(["group", "case"]).power.rename("before")
    both = _drawn(cases).join(before, ["group", "case"]).dropna(subset=["before", "paired power"])
    return pd.DataFrame(
        {
            "cases": kind,
            "now": f"{part['paired power'].mean():.3f}",
            f"commit {BASELINE}": f"{part.before.mean():.3f}",
            "error of the difference": f"{(part['paired power'] - part.before).sem():.3f}",
        }
        for kind, part in both.groupby("kind", observed=True)
    )


def _figures(cases):
    shown = cases[[*FIGURES, "warned"]].rename(columns=FIGURES)
    return shown.map(lambda value: "" if np.isnan(value) else f"{value:.2f}")


def _worst(cases):
    cases = _drawn(cases)
    worst = cases[(cases["all"] < LEAST) | (cases.active < LEAST) | (cases.fwer > MOST)]
    names = [
        f"{case.group} {case.case}: {case.n} x {case.p}, "
        + ", ".join(case[["columns", "family", "effects", "noise"]].dropna())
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

    figure, axes = pyplot.subplots(1, 2, figsize=(9, 6), sharey=True, layout="constrained")
    titles, rng = ("All coefficients", "Those with an effect"), np.random.default_rng(0)
    for ax, name, title in zip(axes, ("all", "active"), titles, strict=True):
        rows = cases.kind.cat.codes + rng.uniform(-0.25, 0.25, len(cases))
        ax.scatter(cases[name].clip(0.6), rows, 14, "#0072B2", alpha=0.7, lw=0)
        ax.axvline(0.95, color="0.4", linewidth=0.8)
        ax.set(title=title, xlabel="Coverage of simultaneous 95% intervals", xlim=(0.59, 1.01))
        ax.set_xticks(np.arange(0.6, 1.01, 0.1), ["≤ 0.6", "0.7", "0.8", "0.9", "1"])
        ax.spines[["top", "right"]].set_visible(False)
    axes[0].set_yticks(range(len(cases.kind.cat.categories)), cases.kind.cat.categories)
    axes[0].invert_yaxis()
    figure.savefig(DOCS / "coverage.png", dpi=110)


def write(cases, baseline, ablations, by_rows):
    """Put the results in benchmarks/results and in the manual."""
    cases, apart = split(cases)
    for module, part in apart.items():
        module.write(part)
    tables = {"coverage": cases, "baseline": baseline, "ablations": ablations, "rows": by_rows}
    for name, table in tables.items():
        table.round(4).to_csv(RESULTS / f"{name}.csv", index=False)
    page = RESULTS / "coverage.md"
    write_section(page, "power", markdown(_power(cases, baseline)))
    write_section(page, "worst", markdown(_worst(cases)))
    write_section(page, "hard", markdown(_hard(cases)))
    write_section(page, "mechanisms", markdown(_mechanisms(cases, ablations)))
    write_section("trust.md", "overview", markdown(overview(cases)))
    _plot(_drawn(cases))
