"""The potential means of compliers, whose treatment a binary instrument decides.

With D the treatment, the instrument's effect on D is their share. Its effect on Y, over that share,
is their average effect (Imbens and Angrist, 1994), and its effect on Y (D - 1/2) gives the
midpoint of their two means (Abadie, 2003).
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..._core.arrays import Indices, Matrix, Vector
from ..._core.inference.averages import Averages
from ..._data.arms import Arms, CrossedColumns
from ..._data.objective import objective_of
from ..._data.outcome import Outcome
from ..._messages import listed
from ..arguments.dependence import Dependence
from ..checks.design import Task
from .potential_means import potential_means
from .two_stage import WEAK


def check_compliance(treated: Arms, arms: Arms) -> None:
    """Refuse a treatment or an instrument that is not binary, and two that are the same."""
    for role, each in (("treatment", treated), ("instrument", arms)):
        if len(each.levels) > 2:
            raise ValueError(
                f"An effect on compliers needs a binary {role}, but {each.labels.name} has "
                f"{len(each.levels):,} different values. Recode it, or use DebiasedIV2SLS."
            )
    if not np.ptp(treated.codes ^ arms.codes):
        raise ValueError(
            f"The instrument {arms.labels.name} decides {treated.labels.name} in every row, so all "
            "are compliers. Leave out instrument=."
        )


def complier_means(
    task: Task, dependence: Dependence, arms: Arms, controls: Indices, outcome: Averages
) -> tuple[Averages, Averages]:
    """Their two means in each group and their share, given the outcome's means by instrument."""
    dataset = dependence.dataset
    y, taken = dataset.outcome.values, Arms(dataset, dataset.absorbed[0]).codes.astype(float)
    centre, each = np.average(y, weights=arms.weights), np.eye(len(arms.subgroups))
    effect, total = (np.kron(each, pair).astype(float) for pair in ([-1, 1], [0.5, 0.5]))

    def instruments_effect(name: str, values: Vector) -> Averages:
        """By a linear model, which can fit an arm in which nobody is treated."""
        objective = objective_of(None, None)
        extras = {key: part for key, part in dataset.extras.items() if key.endswith("weights")}
        own = replace(dataset, outcome=Outcome(name, values, dataset.outcome.trials), extras=extras)
        linear = replace(
            task,
            spec=replace(task.spec, objective=objective),
            problem=objective.problem(),
            outcome_type=objective.outcome_type(),
        )
        columns, everyone = CrossedColumns(arms, controls, values), arms.comparisons("all")
        found = potential_means(linear, replace(dependence, dataset=own), arms, columns, everyone)
        return found.means.combined(effect)

    name = dataset.absorbed[0].name
    shares = instruments_effect(name, taken)
    if len(none := np.flatnonzero(np.abs(shares.values) < np.sqrt(np.finfo(float).eps))):
        raise ValueError(
            f"There are no compliers: {arms.labels.name} does not move {name}"
            f"{arms.subgroups[none[0]][0]}. Use another instrument, or leave out those rows."
        )
    products = instruments_effect(f"{dataset.outcome.name} * {name}", (y - centre) * (taken - 0.5))
    gaps, middles = (_ratios(each, shares) for each in (outcome.combined(effect), products))
    # The directions only stand in for the scores in a working model, and must differ.
    spare = outcome.combined(total / shares.values[:, None]).directions
    gaps = replace(gaps, directions=outcome.combined(effect / shares.values[:, None]).directions)
    middles = replace(middles, values=middles.values + centre, directions=spare)
    to_means = np.hstack([np.kron(each, [[1.0], [1.0]]), np.kron(each, [[-0.5], [0.5]])])
    return middles.followed_by(gaps).combined(to_means), shares


def _ratios(numerators: Averages, shares: Averages) -> Averages:
    """By the delta method."""
    ratios = numerators.values / shares.values
    slopes = np.hstack([np.eye(len(ratios)), -np.diag(ratios)]) / shares.values[:, None]
    return replace(numerators.followed_by(shares).combined(slopes), values=ratios)


def weak_instrument(compliers: Matrix, names: list[str]) -> list[str]:
    """A warning if some effect's share of compliers is small beside its standard error."""
    strengths = (compliers[:, 0] / compliers[:, 1]) ** 2
    if not (
        weak := [f"{f:.1f} for {x}" for f, x in zip(strengths, names, strict=True) if f < WEAK]
    ):
        return []
    return [
        f"The instrument is weak: the first stage's F is {listed(weak)}, below {WEAK}. The "
        "estimate is then biased and its interval may miss. Report the instrument's own effect."
    ]
