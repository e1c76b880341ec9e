"""Cases for matched sets, imputed values and the checks of Cox's model. All have wide data."""

import numpy as np
import pandas as pd
from scipy import special

import hdsim
from hdsim.simulation import make_outcome

from . import columns
from .cases import FAMILIES, named_effects
from .measure import OPTIONS, figures_of

# The rows of a set and its cases. None is any number, as a logit with an effect of each set gives.
_MATCHINGS = ((2, 1), (4, 1), (6, None), (5, 2), (3, 1), (12, None), (2, 1), (30, 10))


def _cases(eta, sets, cases, rng):
    """Outcomes of a logit, drawn again in each set until it has so many cases, or else any."""
    y, pending = np.zeros(len(eta)), np.ones(len(eta), dtype=bool)
    eta = eta - (np.bincount(sets, eta) / np.bincount(sets))[sets]
    if cases is None:
        return 1.0 * (rng.logistic(size=len(eta)) < eta + rng.normal(-0.3, 0.8, len(eta))[sets])
    eta = eta + special.logit(cases / np.bincount(sets))[sets]
    while pending.any():
        y[pending] = rng.logistic(size=pending.sum()) < eta[pending]
        pending = np.bincount(sets, y)[sets] != cases
    return y


def matched_sets(number, rng):
    """From pairs to sets of thirty. The last four cases have 8 to 15 effects."""
    size, cases = _MATCHINGS[(number + number // 8) % len(_MATCHINGS)]
    sets = np.arange(int(rng.integers(190, 300)) // size * size) // size
    source, X = columns.wide_design(number, rng, len(sets))
    kind, slopes = named_effects(number + 3, X, rng, 1.6 if number >= 12 else 1.3, number >= 12)
    options = {"cov_type": "HC1"} if number % 5 == 4 else {}

    def run(rng):
        y = _cases((X @ slopes).to_numpy(), sets, cases, rng)
        model = hdsim.DebiasedConditionalLogit(y, X, groups=sets)
        return figures_of(model.fit(**options, **OPTIONS, rng=rng), slopes)

    label = f"sets of {size} with {cases or 'any'} cases" + ", robust" * bool(options)
    return (source, kind, label), X.shape, run


def _imputed(X, y, gaps, predictors, rng):
    """Each incomplete column from its Bayesian regression on the outcome and its predictors."""
    X = X.copy()
    for name in gaps:
        X.loc[gaps[name], name] = rng.choice(X[name][~gaps[name]], gaps[name].sum())
    values = X.assign(y=y, const=1.0).to_numpy(copy=True)
    for name in [*gaps] * 4:
        j, lost = X.columns.get_loc(name), gaps[name]
        others = values[:, [*X.columns.get_indexer(predictors[name]), -2, -1]]
        root = np.linalg.pinv(others[~lost])
        fit = root @ values[~lost, j]
        squares = np.sum((values[~lost, j] - others[~lost] @ fit) ** 2)
        noise = np.sqrt(squares / rng.chisquare(np.sum(~lost) - len(fit)))
        fit += noise * root @ rng.standard_normal(root.shape[1])
        values[lost, j] = others[lost] @ fit + noise * rng.standard_normal(lost.sum())
    return pd.DataFrame(values[:, :-2], columns=X.columns).assign(const=1.0)


def pooled_imputations(number, rng):
    """Twelve columns, with some that have an effect, lack values where the outcome is high.

    The imputer knows which columns matter, so that the figures are those of the pooling.
    """
    source, X = columns.wide_design(number, rng, int(rng.integers(130, 190)))
    name = ("linear", "linear", "logit", "linear", "poisson")[number % 5]
    kind, slopes = named_effects(number, X, rng, {"logit": 1.6, "poisson": 0.7}.get(name, 1.5))
    count, share = (5, 10, 5, 20)[number % 4] if name == "linear" else 5, rng.uniform(0.15, 0.4)
    active = slopes.abs().nlargest(12).index[: np.count_nonzero(slopes)]
    smooth = X.columns[X.nunique() > 10]
    incomplete = [*active.intersection(smooth, sort=False)[:3]]
    incomplete += [*rng.permutation(smooth.difference(active))[: 12 - len(incomplete)]]
    closeness = X.corr().abs()
    predictors = {x: closeness[x].nlargest(11).index.union(active).drop(x) for x in incomplete}

    def run(rng):
        y = make_outcome(X, slopes, FAMILIES.get(name), rng=rng)
        chances = special.expit(special.logit(share) + 0.5 * (y - y.mean()) / y.std())
        gaps = {x: rng.random(len(X)) < chances for x in incomplete}
        sets = (_imputed(X, y, gaps, predictors, rng) for _ in range(count))
        models = (hdsim.DebiasedLassoModel(y, each, FAMILIES.get(name)) for each in sets)
        fits = [model.fit(**OPTIONS, rng=rng) for model in models]
        return figures_of(hdsim.pool(fits, rng=rng), slopes)

    return (source, kind, f"{name}, {share:.0%} missing, {count} imputations"), X.shape, run


def _censored(times, ends):
    return np.minimum(times, ends), 1 * (times <= ends)


def _crossing(eta, change, exposures):
    """The times at which hazards exp(eta + change g(t)) add up to some exposures.

    g is the share of the events so far less a half, as it would be without any change.
    """
    grid = np.geomspace(1e-5, 1e3, 600)
    shares = -np.expm1(-np.exp(eta)[:, None] * grid).mean(axis=0)
    totals = np.cumsum(
        np.exp(eta[:, None] + change[:, None] * (shares - 0.5)) * np.gradient(grid), 1
    )
    return np.array(
        [np.interp(each, total, grid) for each, total in zip(exposures, totals, strict=True)]
    )


def slopes_in_time(number, rng):
    """In half of the cases one effect changes smoothly. Only the others' slopes are then known."""
    source, X = columns.wide_design(number, rng, int(rng.integers(130, 190)))
    kind, slopes = named_effects(number, X, rng, 1.1)
    changing = rng.choice(X.columns[X.abs().max() < 4]) if number // 2 % 2 else None
    change = 2.8 * X[changing].to_numpy() if changing else np.zeros(len(X))
    truth = pd.Series(0.0, X.columns.drop(changing or []))
    own = {"strata": np.arange(len(X)) % 3} if number % 3 == 1 else {}
    options, eta = {"cov_type": "HC1"} if number % 5 == 4 else {}, (X @ slopes).to_numpy()

    def run(rng):
        times = _crossing(eta, change, rng.exponential(size=len(X)))
        time, status = _censored(times, rng.exponential(4, len(X)))
        res = hdsim.DebiasedPHReg(time, X, status, **own).fit(**options, **OPTIONS, rng=rng)
        test = res.test_proportional_hazards(rng=rng)
        found = {"power": changing in test.stepdown().rejected} if changing else {}
        return figures_of(test, truth) | found

    label = ("one changes" if changing else "proportional") + ", robust" * bool(options)
    return (source, kind, label + ", 3 strata" * bool(own)), X.shape, run


def survival_band(number, rng):
    """One band for two of the rows: a typical one, and one whose risk is high or low."""
    source, X = columns.wide_design(number, rng, int(rng.integers(130, 250)))
    kind, slopes = named_effects(number, X, rng, 1.1)
    eta, shape, strata = (X @ slopes).to_numpy(), rng.uniform(0.7, 2), np.arange(len(X)) % 2
    rows = np.argsort(eta)[[len(X) // 2, len(X) // 8 * (1, 7)[number // 2 % 2]]]
    own, drawn = {"strata": strata} if number % 3 == 1 else {}, {}
    eta, options = eta + 0.7 * strata * bool(own), {}
    if number % 5 == 2:
        drawn = {"groups": np.arange(len(X)) % 45}
        options = {"cov_type": "cluster", "cov_kwds": drawn}

    def run(rng):
        exposures = -special.log_ndtr(hdsim.simulation.make_errors(len(X), rng=rng, **drawn))
        ends = rng.exponential(3, len(X))
        time, status = _censored((exposures / np.exp(eta)) ** (1 / shape), ends)
        res = hdsim.DebiasedPHReg(time, X, status, **own).fit(**options, **OPTIONS, rng=rng)
        band = res.survival_band(X.iloc[rows], **{k: v[rows] for k, v in own.items()}, rng=rng)
        row, times = (band.at.get_level_values(level).to_numpy() for level in (0, 1))
        truth, table = np.exp(-np.exp(eta[row]) * times**shape), band.summary_frame()
        return {
            "all": np.all((table.sim_lower <= truth) & (truth <= table.sim_upper)),
            "pointwise": np.mean((table.ci_lower <= truth) & (truth <= table.ci_upper)),
            "width": (table.sim_upper - table.sim_lower).median(),
        }

    label = "two rows" + ", 2 strata" * bool(own) + ", 45 clusters" * bool(options)
    return (source, kind, label), X.shape, run
