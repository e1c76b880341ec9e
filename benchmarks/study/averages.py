"""Cases of a treatment whose effect varies: its average, and its margin through interactions.

They have the form of those in analyses.py.
"""

import numpy as np
import pandas as pd
from scipy import special

import hdsim

from .cases import FAMILIES
from .measure import OPTIONS, figures_of
from .populations import population


def _described(people, detail):
    source, kind, family = people.labels
    return (source, kind, f"{family}, {detail}"), (people.n, people.X.shape[1])


def average_effect(number, rng):
    """On all, the treated or the untreated; and from case 24 on, for binary outcomes and counts."""
    family = ("logit", "logit", "poisson")[number % 3] if number >= 24 else "linear"
    people, whom = (
        population(number, rng, family),
        ("all", "all", "all", "all", "treated", "all", "untreated")[number % 7],
    )
    weights = {"treated": people.chances, "untreated": 1 - people.chances}.get(whom)
    truth = pd.Series({"d": np.average(people.effects, weights=weights)})

    def run(rng):
        model = hdsim.DebiasedTreatmentEffect.from_formula(
            "y ~ .", people.sample(rng), treatment="d", family=FAMILIES.get(family)
        )
        return figures_of(model.fit(effect_group=whom, **OPTIONS, rng=rng), truth)

    return *_described(people, whom), run


def _by_group(people, rng):
    groups = pd.qcut(people.effects + 0.2 * rng.standard_normal(len(people.X)), 3, labels=False)
    truth = pd.Series(people.effects).groupby(groups).mean().rename("d[by={}]".format)
    return truth, lambda data, rng: (data, {}, {"by": groups[data.index]})


def _three_arms(people, rng):
    """Of the treated, some get a second version that adds a half."""
    second = special.expit(0.5 * (people.X.x1 - people.X.x1.mean()).clip(-3, 3).to_numpy())

    def changed(data, rng):
        more = data.d * (rng.random(len(data)) < second[data.index])
        return data.assign(d=data.d + more, y=data.y + 0.5 * more), {}, {}

    return people.effects.mean() + pd.Series({"d[T.1]": 0.0, "d[T.2]": 0.5}), changed


def _compliers(people, rng, always):
    """What was the treatment is now an offer. A hidden taste decides who would take it up."""
    taste = rng.standard_normal(len(people.X))
    eager = taste + 0.4 * (people.X.x0 - people.X.x0.mean()).clip(-3, 3).to_numpy()
    takes = np.array([eager > always, eager > -0.6])
    effects = people.effects + 0.3 * taste

    def changed(data, rng):
        rows, offered = data.index, data.d
        d = 1 * takes[offered, rows]
        y = data.y - offered * people.effects[rows] + d * effects[rows] + 0.5 * taste[rows]
        return data.assign(z=offered, d=d, y=y), {"instrument": "z"}, {}

    return pd.Series({"d": effects[takes[1] & ~takes[0]].mean()}), changed


def _clustered(people, rng):
    """Rows with a like chance of treatment form clusters, which are treated as wholes."""
    count = int(rng.integers(30, 70))

    def changed(data, rng):
        chances = people.chances[data.index]
        groups = np.argsort(np.argsort(chances)) * count // len(data)
        d = 1 * (rng.random(count)[groups] < chances)
        y = (
            data.y
            + (d - data.d) * people.effects[data.index]
            + 0.5 * rng.normal(size=count)[groups]
        )
        return data.assign(d=d, y=y), {}, {"cov_type": "cluster", "cov_kwds": {"groups": groups}}

    return pd.Series({"d": people.effects.mean()}), changed


def _surveyed(people, rng):
    """Rows with a large effect stand for more people, by weights that no control shows."""
    hidden = rng.standard_normal(len(people.X))
    weights = np.exp(0.5 * hidden)

    def changed(data, rng):
        y = data.y + 0.6 * data.d * hidden[data.index]
        return data.assign(y=y), {"sampling_weights": weights[data.index]}, {}

    return pd.Series({"d": np.average(people.effects + 0.6 * hidden, weights=weights)}), changed


_OTHERS = {
    "three groups": _by_group,
    "three arms": _three_arms,
    "compliers": lambda people, rng: _compliers(people, rng, 1.2),
    "compliers of an offer": lambda people, rng: _compliers(people, rng, np.inf),
    "clusters": _clustered,
    "sampling weights": _surveyed,
}


def other_effects(number, rng):
    """Each of those in three populations."""
    people, name = population(number, rng), list(_OTHERS)[(number + number // 6) % 6]
    truth, changed = _OTHERS[name](people, rng)

    def run(rng):
        data, keywords, options = changed(people.sample(rng), rng)
        model = hdsim.DebiasedTreatmentEffect.from_formula("y ~ .", data, treatment="d", **keywords)
        return figures_of(model.fit(**options, **OPTIONS, rng=rng), truth)

    return *_described(people, name), run


def crossed_margin(number, rng):
    """The treatment is crossed with every column. A margin is that of the rows in the data."""
    family = ("linear", "logit", "linear", "linear", "poisson", "linear", "linear")[number % 7]
    people, method = population(number, rng, family), "calibrated" if number % 3 else "multiplier"

    def run(rng):
        data = people.sample(rng)
        exog = data.drop(columns=["d", "y"])
        # A margin needs no coefficient's direction, so the one target is a column of noise.
        formula = f"y ~ noise + d * ({' + '.join(exog)})"
        model = hdsim.DebiasedLassoModel.from_formula(
            formula,
            data.assign(noise=rng.random(len(data))),
            family=FAMILIES.get(family),
            unpenalized="d",
        )
        res = model.fit(method=method, targets="noise", cov_type="HC1", **OPTIONS, rng=rng)
        truth = pd.Series({"d": people.effects[data.index].mean()})
        return figures_of(res.get_margeff(variables="d"), truth)

    return *_described(people, method), run
