"""Cases with one effect to estimate: under dense confounding, many instruments and the like.

They have the form of those in analyses.py.
"""

import numpy as np
import pandas as pd
from scipy import special

import hdsim
from hdsim import DebiasedLassoModel
from hdsim.simulation import make_errors, make_outcome

from . import columns
from .cases import FAMILIES
from .measure import OPTIONS, figures_of


def _clustered(groups):
    return {"cov_type": "cluster", "cov_kwds": {"groups": groups}}


def dense_confounding(number, rng):
    """Each control moves the treatment and the outcome the same way, by a power of its rank."""
    n = int(rng.integers(120, 400))
    source, X = columns.design(number, rng, n, rng.uniform(0.5, 1.8))
    decay, binary = (1, 1, 2, 0.75, 1)[number % 5], number % 4 == 3
    ranks = np.arange(X.shape[1]) if number % 3 == 1 else rng.permutation(X.shape[1])
    index = X.to_numpy() @ (1.0 + ranks) ** -decay
    index *= rng.uniform(0.6, 1.0) / index.std()
    effect = 3.5 / np.sqrt(n) * (2 if binary else 1)

    def run(rng):
        d = index + rng.standard_normal(n)
        eta = effect * d + index
        y = 1.0 * (rng.random(n) < special.expit(eta)) if binary else eta + rng.standard_normal(n)
        family = FAMILIES["logit"] if binary else None
        model = DebiasedLassoModel(y, X.assign(d=d, const=1.0), family, unpenalized="d")
        res = model.fit(targets="d", cov_type=("HC1", "nonrobust")[number % 2], **OPTIONS, rng=rng)
        return figures_of(res, pd.Series({"d": effect}))

    return (source, f"1 / j^{decay}", "logit" if binary else "linear"), X.shape, run


# For each outcome, its model and that model's arguments in a simulation.
_TREATED = {
    "cox": (hdsim.DebiasedPHReg, {"censoring": 0.35}),
    "ordered probit": (hdsim.DebiasedOrderedModel, {"thresholds": [-1, 0.2, 1], "distr": "probit"}),
    "negative binomial": (hdsim.DebiasedNegativeBinomial, {"dispersion": 0.5}),
}


def other_treatments(number, rng):
    """Beside these outcomes, a few controls or all confound a treatment that may do nothing."""
    name = list(_TREATED)[number % 3]
    (model, drawn), dense, n = _TREATED[name], number % 2, int(rng.integers(140, 260))
    source, X = columns.design(number // 2, rng, n, rng.uniform(0.6, 1.4))
    ranks = rng.permutation(X.shape[1])
    index = X.to_numpy() @ (1 / (1.0 + ranks) if dense else ranks < 3)
    index *= rng.uniform(0.5, 0.9) / max(index.std(), np.abs(index).max() / 4)
    effect = rng.uniform(4, 7) / np.sqrt(n) * (number >= 6)

    def run(rng):
        exog = X.assign(d=index + rng.standard_normal(n))
        y = make_outcome(effect * exog.d + index, [1.0], model=model, model_options=drawn, rng=rng)
        if name == "cox":
            made = model(y["time"], exog, y["status"], unpenalized="d")
        elif name == "ordered probit":
            made = model(y, exog, distr="probit", unpenalized="d")
        else:
            made = model(y, exog.assign(const=1.0), unpenalized="d")
        return figures_of(made.fit(targets="d", **OPTIONS, rng=rng), pd.Series({"d": effect}))

    return (source, "1 / j" if dense else "3 confounders", name), X.shape, run


def many_instruments(number, rng):
    """Each instrument matters a little. In every other case they are the dummies of judges."""
    n, count, f = int(rng.integers(700, 2200)), int(rng.integers(25, 110)), rng.uniform(4, 16)
    X = pd.DataFrame(rng.standard_normal((n, (3, 25, 120)[number % 3]))).add_prefix("x")
    groups = np.arange(n) % (n // 6) if number % 4 >= 2 else None
    if judges := number % 2:
        seen = rng.choice(count + 1, n, p=rng.dirichlet(np.full(count + 1, 8.0)))
        Z = pd.get_dummies(seen if groups is None else seen[groups], drop_first=True, dtype=float)
    else:
        Z = pd.DataFrame(rng.standard_normal((n, count)))
    Z = Z.add_prefix("z")
    index = Z.to_numpy() @ rng.standard_normal(Z.shape[1])
    index *= np.sqrt(f * count / n * (1 if groups is None else 3)) / index.std()
    on_d, on_y = (X.iloc[:, :3] @ rng.uniform(0.3, 1, 3) for _ in range(2))
    spread, effect = 0.6 + 0.5 * X.x0.abs(), 3.5 / np.sqrt(n) / index.std()

    def run(rng):
        shared, own = (make_errors(n, groups=groups, rng=rng) for _ in range(2))
        d = (index + on_d + 0.8 * shared + 0.6 * own).rename("d")
        model = hdsim.DebiasedIV2SLS(effect * d + on_y + spread * shared, X.assign(const=1.0), d, Z)
        res = model.fit(**({} if groups is None else _clustered(groups)), **OPTIONS, rng=rng)
        return figures_of(res, pd.Series({"d": effect}))

    label = f"{Z.shape[1]} {'judges' if judges else 'instruments'}, F {f:.0f}"
    return (
        ("independent", "3 confounders", label + ", clusters" * (groups is not None)),
        X.shape,
        run,
    )


def few_clusters(number, rng):
    """A treatment is given to whole clusters, of which there are 15 to 30 of unequal size."""
    count, tall = int(rng.integers(15, 31)), number % 3 > 0
    n, family = (600 if tall else 200), (None, None, "poisson", "logit")[number % 4]
    groups = np.sort(
        np.r_[:count, rng.choice(count, n - count, p=rng.dirichlet(np.full(count, 4)))]
    )
    source, X = columns.design(2 * number + 1, rng, n, 0.01 if tall else 0.8)
    d = rng.standard_normal(count) if number % 2 else 1.0 * (rng.permutation(count) < 0.4 * count)
    exog = X.assign(d=d[groups], const=1.0)
    effect = 0.0 if family == "logit" else 2.5 / np.sqrt(count) / d.std() * (0.4 if family else 1)

    def run(rng):
        y = effect * exog.d + 0.4 * X.x0
        noise = make_errors(n, groups=groups, rng=rng)
        if family == "poisson":
            y = rng.poisson(np.exp(y + 0.5 * noise))
        elif family == "logit":
            y = 1.0 * (special.ndtr(noise) < special.expit(y))
        else:
            y += noise
        model = DebiasedLassoModel(y, exog, FAMILIES.get(family), unpenalized="d")
        res = model.fit(targets="d", **_clustered(groups), **OPTIONS, rng=rng)
        return figures_of(res, pd.Series({"d": effect}))

    return (source, family or "linear", f"{count} clusters"), X.shape, run


def unequal_spread(number, rng):
    """A treatment sets the spread of the outcome: it marks a group, or it is a skewed amount."""
    tall, q = number % 3 > 0, (0.5, 0.75, 0.2, 0.5, 0.85)[number % 5]
    n = int(rng.integers(400, 900) if tall else rng.integers(180, 300))
    source, X = columns.design(2 * number + 1, rng, n, 0.012 if tall else 0.6)
    if number % 2:
        d, ratio = 1.0 * (rng.random(n) < rng.uniform(0.15, 0.5)), np.exp(rng.uniform(-2.5, 3))
        spread, label = 1 + (ratio - 1) * d, f"a group with {ratio:.2g} times the spread"
    else:
        d = rng.gamma(rng.uniform(0.7, 3), size=n)
        spread, label = (0.3 + d) / np.mean(0.3 + d), "spread linear in an amount"
    exog, errors = X.assign(d=d, const=1.0), ("normal", "t", "gamma")[number // 2 % 3]
    effect = 5 * np.sqrt(np.mean((spread * (d - d.mean())) ** 2) / n) / d.var()

    def run(rng):
        drawn = {"model": hdsim.DebiasedQuantReg, "model_options": {"q": q}, "errors": errors}
        y = make_outcome(exog, {"d": effect, "x0": 0.5}, scale=spread, rng=rng, **drawn)
        res = hdsim.DebiasedQuantReg(y, exog).fit(q, targets="d", **OPTIONS, rng=rng)
        return figures_of(res, pd.Series({"d": effect}))

    return (source, label, f"q {q}, {errors}"), X.shape, run
