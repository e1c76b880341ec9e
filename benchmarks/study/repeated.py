"""Cases with several visits of each subject, and more columns than rows."""

import warnings
from dataclasses import replace
from unittest import mock

import numpy as np

from hdsim import DebiasedLassoModel
from hdsim.simulation import make_outcome

from . import columns
from .cases import FAMILIES, named_effects
from .measure import OPTIONS, figures_of

_FAMILIES = ("logit", "poisson", "logit", "gamma", "probit", "gaussian", "negbin")


def _by(subjects):
    return {"cov_type": "cluster", "cov_kwds": {"groups": subjects}}


def _visits(number, rng, fewest):
    """The subjects of some rows, and their columns.

    In one case of three all subjects have as many visits, and elsewhere some have only one. In
    three cases of four some of the columns are measured once, and are the same at every visit.
    """
    visits = int(rng.integers(2, 8))
    count = max(int(rng.integers(150, 230)) // visits, fewest)
    sizes = np.full(count, visits) if number % 3 == 0 else rng.integers(1, 2 * visits, count)
    subjects = np.repeat(np.arange(count), sizes)
    share, alike = (0.0, 0.1, 0.5, 0.25)[number // 2 % 4], rng.uniform(0, 0.6) * (number % 2)

    def over_visits(X):
        lasting = np.where(rng.random(X.shape[1]) < share, 1.0, alike)
        return np.sqrt(lasting) * X[subjects] + np.sqrt(1 - lasting) * X[::-1]

    options = {**_by(subjects), "cov_struct": "exchangeable"}
    source, X = columns.wide_design(number, rng, len(subjects), over_visits, **options)
    return source, subjects, X, f"{count} subjects, {share:.0%} baseline columns"


def _decorrelated(X, subjects, ratio):
    """The rows, as the true ratio of the variances makes them independent."""
    shares = 1 - (1 + ratio * np.bincount(subjects)[subjects]) ** -0.5
    return X - X.groupby(subjects).transform("mean").mul(shares, axis=0)


def _told(ratio):
    """While this holds, fits take that ratio as known."""
    return mock.patch.multiple(
        "hdsim._core.problems.random_intercept.RandomIntercept",
        beside_supports=lambda problem, *_: replace(problem, ratio=ratio),
        second_variance=lambda *_: None,
    )


def _power(model, truth, **options):
    """Of a fit that is only there to be compared with, and whose warnings do not count."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        rejected = model.fit(**options, **OPTIONS).stepdown().rejected
    return truth.index[truth != 0].isin(rejected).mean() if truth.any() else np.nan


def random_intercept(number, rng):
    """Beside the fit that is given the true variances, and the one with clustered errors."""
    source, subjects, X, label = _visits(number, rng, 20)
    correlation = 0.0 if number % 12 == 7 else rng.uniform(0.2, 0.9)
    errors, exog = ("normal", "t", "gamma")[number // 3 % 3], X.assign(const=1.0)
    (kind, slopes), ratio = named_effects(number, X, rng), correlation / (1 - correlation)
    slopes *= np.sqrt(1 - correlation) / _decorrelated(X, subjects, ratio).std()

    def run(rng):
        noise = {"errors": errors, "groups": subjects, "group_share": correlation}
        y = make_outcome(X, slopes, rng=rng, **noise)
        model, plain = (DebiasedLassoModel(y, exog, groups=each) for each in (subjects, None))
        with _told(ratio):
            known = _power(model, slopes, rng=rng)
        return figures_of(model.fit(**OPTIONS, rng=rng), slopes) | {
            "power with the true variances": known,
            "power of clusters": _power(plain, slopes, **_by(subjects), rng=rng),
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
    # A gap between subjects, over which the errors of one forget those of the last.
    places = np.arange(len(X)) + 20 * subjects * (lagged := number % 4 == 1)
    if lagged:
        noise = {"autocorrelation": noise["group_share"]}
    spaced = exog.set_axis(places).reindex(range(places[-1] + 1), fill_value=0.0)

    def run(rng):
        y = make_outcome(spaced, params, FAMILIES.get(name), rng=rng, **noise)[places]
        model = DebiasedLassoModel(y, exog, FAMILIES.get(name))
        res = model.fit(**_by(subjects), cov_struct="exchangeable", **OPTIONS, rng=rng)
        plain = _power(model, slopes, **_by(subjects), rng=rng)
        return figures_of(res, slopes) | {"power of clusters": plain}

    return (source, kind, f"{name}, {label}" + ", lagged" * lagged), X.shape, run
