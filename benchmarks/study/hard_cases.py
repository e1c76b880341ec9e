"""Designs that are known to be hard, each for a reason of its own."""

from functools import partial

import numpy as np
import statsmodels.api as sm
from scipy import linalg

from hdsim.simulation import make_design

from .case import Case
from .columns import estimable, real_table

LOGIT = sm.families.Binomial()


def _scattered(rng, p, sizes):
    slopes = np.zeros(p)
    slopes[rng.choice(p, len(sizes), replace=False)] = sizes * rng.choice([-1, 1], len(sizes))
    return slopes


def _proxy(rng):
    """A null gene correlates 0.53 with one that has a strong effect."""
    X, slopes = real_table("NCI60")[:, 2000:2400], np.zeros(400)
    slopes[[57, 131, 168, 260, 355]] = 0.52, -0.52, -0.53, -1.42, 1.45
    return Case({}, estimable(X), slopes, noise={"errors": "t"})


def _real(rng, name, p, sizes, family=None):
    X = estimable(real_table(name)[:, :p])
    return Case({}, X, _scattered(rng, X.shape[1], np.array(sizes)), family=family)


def _neighbours(rng, count):
    slopes = np.zeros(300)
    sizes = rng.uniform(0, 2, count) * rng.choice([-1, 1], count)
    slopes[10 : 10 + count] = (1.5, -1.5) if count == 2 else sizes
    return Case({}, make_design(100, 300, rng=rng), slopes, noise={"errors": "t"})


def _short_series(rng, lags):
    X = make_design(60, 80, correlation=0.3, rng=rng)
    for t in range(1, 60):
        X[t] = 0.5 * X[t - 1] + np.sqrt(0.75) * X[t]
    options = {"cov_type": "HAC", "cov_kwds": {"maxlags": lags}}
    noise = {"autocorrelation": 0.5}
    return Case({}, X, _scattered(rng, 80, np.ones(2)), noise=noise, options=options)


def _clustered(X, slopes, groups, **options):
    options = {"cov_type": "cluster", "cov_kwds": {"groups": groups}, **options}
    return Case({}, X, slopes, noise={"groups": groups}, options=options)


def _one_large_cluster(rng):
    X = make_design(60, 20, correlation=0.3, rng=rng)
    return _clustered(X, _scattered(rng, 20, np.ones(2)), np.r_[np.zeros(44, int), np.arange(16)])


def _few_treated(rng, treated):
    groups = np.repeat(np.arange(30), 20)
    X = np.column_stack([groups < treated, make_design(600, 10, correlation=0.3, rng=rng)])
    return _clustered(X, np.r_[1.0, np.zeros(10)], groups, targets="x0")


class _RandomSlopes(Case):
    """Three columns' effects differ between clusters, which no pooled variance can show."""

    def outcome(self, rng):
        groups = self.noise["groups"]
        own = rng.standard_normal((groups.max() + 1, 3))[groups]
        return super().outcome(rng) + 0.7 * np.sum(own * self.X[:, :3], axis=1)


def _random_slopes(rng):
    X, slopes = make_design(300, 100, correlation=0.3, rng=rng), np.r_[1.0, 0, 0.7, np.zeros(97)]
    return _RandomSlopes(**vars(_clustered(X, slopes, np.repeat(np.arange(20), 15))))


def _panel(rng):
    groups = np.repeat(np.arange(70), 3)
    own, shared = (make_design(k, 160, correlation=0.5, rng=rng) for k in (210, 70))
    effects = 2 * shared[:, 0] + rng.standard_normal(70)
    X = np.hstack([(own + shared[groups]) / np.sqrt(2), np.eye(70)[groups, 1:]])
    case = _clustered(X, np.r_[1, 1, 1, np.zeros(157), effects[1:] - effects[0]], groups)
    case.unpenalized = slice(160, 229)
    return case


def _treatment(controls, treated, effects):
    X = np.column_stack([treated, controls])
    return Case({}, X, np.r_[0.5, effects], options={"targets": "x0"}, unpenalized="x0")


def _confounded(rng, share):
    """Belloni, Chernozhukov and Hansen's: effects fall as 1 / j^2, and explain a ``share``."""
    controls, decay = make_design(100, 200, correlation=0.5, rng=rng), 1 / np.arange(1, 201) ** 2
    decay /= np.sqrt(decay @ linalg.toeplitz(0.5 ** np.arange(200)) @ decay)
    treated = np.sqrt(share / (1 - share)) * controls @ decay + rng.standard_normal(100)
    return _treatment(controls, treated, decay)


def _densely_confounded(rng):
    controls, decay = make_design(200, 300, correlation=0.5, rng=rng), 1 / np.arange(1, 301)
    decay *= 0.7 / np.linalg.norm(decay)
    return _treatment(controls, controls @ decay + rng.standard_normal(200), decay)


def _rare_effects(rng):
    """Each of two dummies marks four rows, and all but decides their outcomes."""
    X = make_design(150, 100, correlation=0.3, rng=rng)
    X[:, :2] = rng.random((150, 2)).argsort(axis=0) < 4
    return Case({}, X, np.r_[8.0, -8.0, 1.0, np.zeros(97)], family=LOGIT)


def _ten_effects(rng):
    X = make_design(200, 200, correlation=0.3, rng=rng)
    return Case({}, X, _scattered(rng, 200, np.full(10, 0.9)), family=LOGIT)


def _nearly_reproduced(rng):
    controls, effects = make_design(80, 100, correlation=0.0, rng=rng), np.zeros(100)
    effects[[3, 40, 77]] = 0.5, -0.5, 0.5
    treated = controls[:, [3, 40, 77]] @ [1, -2, 1] + 0.3 * rng.standard_normal(80)
    return _treatment(controls, treated, effects)


def _sparse_dummies(rng, family=None):
    """In the logit, one row in seven is an event."""
    shares = np.exp(rng.uniform(np.log(0.01), np.log(0.1), 150))
    X = estimable(1.0 * (rng.random((200, 150)) < shares))
    slopes, noise = _scattered(rng, X.shape[1], np.full(2, 0.5)), {} if family else {"errors": "t"}
    return Case({}, X, slopes, -2.0, family, noise)


def _thin_dummies(rng):
    X = 1.0 * (rng.random((300, 100)).argsort(axis=0) < rng.integers(6, 13, 100))
    noise = {"errors": lambda rng, n: rng.exponential(size=n) - 1}
    return Case({}, estimable(X), _scattered(rng, 100, np.full(2, 0.3)), noise=noise)


def _cancelling(rng, correlation=0.99, size=1.0):
    """Two columns are nearly the same, among others that are unrelated."""
    X = rng.standard_normal((100, 150))
    X[:, 1] = correlation * X[:, 0] + np.sqrt(1 - correlation**2) * X[:, 1]
    return Case({}, X, np.r_[size, -size, np.zeros(148)])


def _replicates(rng):
    groups = np.repeat(np.arange(50), 4)
    X = make_design(50, 100, correlation=0.3, rng=rng)[groups] + 0.2 * rng.standard_normal(
        (200, 100)
    )
    case = _clustered(X, _scattered(rng, 100, np.ones(3)), groups)
    case.noise["group_share"] = 0.9
    return case


class _FreshNoise(Case):
    def outcome(self, rng):
        self.X[:, 1:] = rng.standard_normal(self.X[:, 1:].shape)
        return super().outcome(rng)


def _separated(rng):
    """The outcome never changes, so the other columns are drawn anew. The effect is infinite."""
    return _FreshNoise({}, rng.standard_normal((60, 10)), np.r_[1e6, np.zeros(9)], family=LOGIT)


HARD = {
    "a null gene beside a strong one": _proxy,
    "opposite neighbours": partial(_neighbours, count=2),
    "ten neighbours of mixed sign": partial(_neighbours, count=10),
    "small effects at 2.6 rows per column": partial(_real, name="ad_data", p=129, sizes=[0.3] * 4),
    "a logit on 200 genes": partial(
        _real, name="tissue_gene_expression", p=200, sizes=[0.5, 0.8, 1, 1.2, 1.5], family=LOGIT
    ),
    "a logit on noise in 64 rows": partial(_real, name="NCI60", p=200, sizes=[], family=LOGIT),
    **{f"60 periods with {k} lags": partial(_short_series, lags=k) for k in (3, 12, 24)},
    "one of 16 clusters has 45 of 60 rows": _one_large_cluster,
    **{f"{k} treated clusters of 30": partial(_few_treated, treated=k) for k in (2, 3)},
    "slopes that vary between 20 clusters": _random_slopes,
    "a three-period panel with firm effects": _panel,
    "a confounded treatment": partial(_confounded, share=0.5),
    "a strongly confounded treatment": partial(_confounded, share=0.8),
    "a treatment that three controls nearly reproduce": _nearly_reproduced,
    "near-copies among speech measures": partial(_real, name="pd_speech", p=150, sizes=[1] * 5),
    "sparse dummies with heavy-tailed errors": _sparse_dummies,
    "a logit on sparse dummies": partial(_sparse_dummies, family=LOGIT),
    "four replicates of 50 subjects": _replicates,
    "classes that one column separates": _separated,
    "near-copies whose effects cancel": _cancelling,
    "dummies for 6 to 12 rows, with skewed errors": _thin_dummies,
    "copies at 0.999 whose effects cancel": partial(_cancelling, correlation=0.999, size=4.0),
    "a logit with ten effects": _ten_effects,
    "a logit with large effects of rare columns": _rare_effects,
    "a treatment with many small confounders": _densely_confounded,
}


def hard_case(number, rng):
    """The case at this place in HARD."""
    name, make = list(HARD.items())[number]
    case = make(rng)
    family = "gaussian" if case.family is None else "logit"
    case.labels = {"columns": name, "effects": "", "family": family, "noise": ""}
    return case
