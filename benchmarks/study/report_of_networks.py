"""The study's tables of networks."""

import pandas as pd

from ..common import RESULTS, markdown, write_section
from .graphs import GRAPHS
from .networks import PEERS

GROUPS = ("networks", "networks with dependent rows or two groups", "dense networks")
# A peer holds its level up to this family-wise error, and a power below the second is noise.
_MOST, _LEAST_POWER = 0.10, 0.02
_PENALTIES = dict(zip(PEERS, ("√(log p / n)", "the scaled lasso's"), strict=True))


def _row(name, cases):
    def shown(key, worst):
        values = cases.reindex(columns=[key])[key].dropna()
        return f"{values.mean():.3f} ({worst(values):.2f})" if len(values) else ""

    return {
        "cases": f"{name} ({len(cases)})",
        "all": shown("all", min),
        "edges": shown("active", min),
        "FWER": shown("fwer", max),
        "FDR": shown("fdr", max),
        "power": f"{cases.power.mean():.2f}",
        "warned": f"{cases.warned.mean():.2f}",
    }


def overview(cases):
    """Means over the cases of each kind, with the worst case's figure in brackets."""
    sparse, others, dense = (cases[cases.group == group] for group in GROUPS)
    parts = {
        **{graph: sparse[sparse["columns"] == graph] for graph in GRAPHS},
        "all of those with normal rows": sparse[sparse.noise == "normal"],
        "all of those with heavy tails": sparse[sparse.noise != "normal"],
        **dict(list(others.groupby("effects"))),
        "dense, without a warning": dense[dense.warned < 0.5],
        "dense, with a warning": dense[dense.warned >= 0.5],
    }
    return pd.DataFrame(_row(name, part) for name, part in parts.items() if len(part))


def _beside(peer, cases):
    held = cases[cases[f"{peer} fwer"] <= _MOST]
    ratios = (held.power / held[f"{peer} power"])[held[f"{peer} power"] >= _LEAST_POWER]
    covered = held[f"{peer} active"][held.noise == "normal"]
    return {
        "its penalty": _PENALTIES[peer],
        "cases": f"{len(held)} of {cases[f'{peer} fwer'].count()}",
        "our power": f"{held.power.mean():.3f}",
        "its power": f"{held[f'{peer} power'].mean():.3f}",
        "ours over its": f"{ratios.min():.2f} to {ratios.max():.2f}",
        "its coverage of edges": f"{covered.mean():.2f} ({covered.min():.2f})",
    }


def write(cases):
    """Put the results in benchmarks/results and in the manual."""
    cases.round(4).to_csv(RESULTS / "networks.csv", index=False)
    write_section("networks.md", "levels", markdown(overview(cases)))
    peers = pd.DataFrame(_beside(peer, cases) for peer in PEERS)
    write_section("networks.md", "peers", markdown(peers))
