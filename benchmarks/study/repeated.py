"""Cases with several visits of each subject, and more columns than rows."""

import warnings

import numpy as np
import pandas as pd

from hdsim import DebiasedLassoModel
from hdsim.simulation import make_outcome

from . import columns
from .cases import FAMILIES, named_effects
from .measure import OPTIONS, figures_of

_FAMILIES = ("logit", "poisson", "logit", "gamma", "probit", "gaussian", "negbin")


def _visits(number, rng, fewest):
    """The subjects of some rows, and their columns.

    In one case of three all subjects have as many visits, and elsewhere some have only one. In
    three cases of four some of the columns are measured once, and are the same at every visit.
    """
    visits = int(rng.integers(2, 8))
    count = max(int(rng.integers(150, 230)) // visits, fewest)
    sizes = np.full(count, visits) if number % 3 == 0 else rng.integers(1, 2 * visits, count)
    subjects = np.repeat(np.arange(count), sizes)
    source, X = columns.design(number, rng, len(subjects), rng.uniform(1.1, 1.4))
    X, share = X.to_numpy(), (0.0, 0.1, 0.5, 0.25)[number // 2 % 4]
    lasting = np.where(rng.random(X.shape[1]) < share, 1.0, rng.uniform(0, 0.6) * (number % 2))
    X = np.sqrt(lasting) * X[subjects] + np.sqrt(1 - lasting) * X[::-1]
    X = pd.DataFrame(columns.estimable(X)).add_prefix("x")
    return source, subjects, X, f"{count} subjects, {share:.0%} baseline columns"


def _decorrelated(values, subjects, correlation):
    """The rows of a frame or a Series, as the true variances make them independent."""
    sizes = np.bincount(subjects)[subjects]
    shares = 1 - (1 + sizes * correlation / (1 - correlation)) ** -0.5
    return values - values.groupby(subjects).transform("mean").mul(shares, axis=0)


def _power(model, truth, **options):
    """Of a fit that is only there to be compared with, and whose warnings do not count."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        rejected = model.fit(**options, **OPTIONS).stepdown(truth.index).rejected
    return truth.index[truth != 0].isin(rejected).mean() if truth.any() else np.nan


def random_intercept(number, rng):
    """Beside the fit that is given the true variances, and the one with clustered errors."""
    source, subjects, X, label = _visits(number, rng, 20)
    correlation = 0.0 if number % 12 == 7 else rng.uniform(0.2, 0.9)
    errors, exog = ("normal", "t", "gamma")[number // 3 % 3], X.assign(const=1.0)
    known = _decorrelated(exog, subjects, correlation)
    kind, slopes = named_effects(number, X, rng)
    slopes *= 0.6 * np.sqrt(1 - correlation) / known[X.columns].std()
    clustered = {"cov_type": "cluster", "cov_kwds": {"groups": subjects}}

    def run(rng):
        noise = {"errors": errors, "groups": subjects, "group_share": correlation}
        y = pd.Series(make_outcome(X, slopes, rng=rng, **noise))
        res = DebiasedLassoModel(y, exog, groups=subjects).fit(**OPTIONS, rng=rng)
        oracle = DebiasedLassoModel(
            _decorrelated(y, subjects, correlation), known, unpenalized="const"
        )
        return figures_of(res, slopes) | {
            "power with the true variances": _power(oracle, slopes, rng=rng),
            "power of clusters": _power(DebiasedLassoModel(y, exog), slopes, **clustered, rng=rng),
        }

    return (source, kind, f"{label}, {errors}, correlation {correlation:.2f}"), X.shape, run


def working_correlation(number, rng):
    """In one case of four the correlation falls with the lag, so the working one is wrong."""
    source, subjects, X, label = _visits(number, rng, 35)
    name, exog = _FAMILIES[number % len(_FAMILIES)], X.assign(const=1.0)
    spread = {"logit": 1.6, "probit": 1.0, "gaussian": np.inf}.get(name, 0.7)
    kind, slopes = named_effects(number, X, rng, spread)
    params = slopes.reindex(exog.columns, fill_value=rng.uniform(0, 1))
    noise = {"groups": subjects, "group_share": rng.uniform(0.3, 0.85)}
    options = {"cov_type": "cluster", "cov_kwds": {"groups": subjects}}
    # A gap between subjects, over which the errors of one forget those of the last.
    places = np.arange(len(X)) + 20 * subjects * (lagged := number % 4 == 1)
    if lagged:
        noise = {"autocorrelation": noise["group_share"]}
    spaced = exog.set_axis(places).reindex(range(places[-1] + 1), fill_value=0.0)

    def run(rng):
        y = make_outcome(spaced, params, FAMILIES.get(name), rng=rng, **noise)[places]
        model = DebiasedLassoModel(y, exog, FAMILIES.get(name))
        res = model.fit(**options, cov_struct="exchangeable", **OPTIONS, rng=rng)
        plain = _power(model, slopes, **options, rng=rng)
        return figures_of(res, slopes) | {"power of clusters": plain}

    return (source, kind, f"{name}, {label}" + ", lagged" * lagged), X.shape, run
