"""What the other models and questions cost beside a plain fit. Prints JSON."""

import numpy as np
import pandas as pd
import statsmodels.api as sm

import hdsim
from hdsim import DebiasedLassoModel
from hdsim.simulation import make_design, make_outcome

from .timings import main, problem, seconds


def outcomes(n=300, p=500):
    X = make_design(n, p, correlation=0.5, rng=0)
    exog, slopes = np.column_stack([np.ones(n), X]), {"x1": 0.6, "x9": -0.6, "x99": 0.5}

    def drawn(model, params=slopes):
        return make_outcome(X, params, model=model, rng=1)

    times, classes = drawn(hdsim.DebiasedPHReg), {"x1": [1, 0], "x9": [-1, 1], "x99": [0, 1]}
    models = {
        "linear": DebiasedLassoModel(drawn(None), exog),
        "Cox": hdsim.DebiasedPHReg(times["time"], X, times["status"]),
        "negative binomial": hdsim.DebiasedNegativeBinomial(
            drawn(hdsim.DebiasedNegativeBinomial), exog
        ),
        "ordered": hdsim.DebiasedOrderedModel(drawn(hdsim.DebiasedOrderedModel), X),
        "three classes": hdsim.DebiasedMNLogit(drawn(hdsim.DebiasedMNLogit, classes), exog),
        "quantile": hdsim.DebiasedQuantReg(drawn(None), exog),
    }
    return {
        name: seconds(lambda model=model: model.fit(n_jobs=1), 2) for name, model in models.items()
    }


def instruments(count, n=300, p=500):
    rng, (y, X) = np.random.default_rng(5), problem(n, p)
    Z = rng.standard_normal((n, count))
    d = Z[:, :2].sum(axis=1) + X[:, 1] + rng.standard_normal(n)
    plain = DebiasedLassoModel(y + d, np.column_stack([X, d]), unpenalized=-1)
    model = hdsim.DebiasedIV2SLS(y + d, X, d, Z)
    return {
        "plain": seconds(lambda: plain.fit(targets=-1, n_jobs=1), 3),
        "time": seconds(lambda: model.fit(n_jobs=1), 3),
    }


def joint(n=300, p=500):
    (y, X), rng = problem(n, p), np.random.default_rng(5)
    models = [DebiasedLassoModel(y + rng.standard_normal(n), X, unpenalized=1) for _ in range(20)]
    plain = seconds(lambda: models[0].fit(targets=1, n_jobs=1), 3)
    fits = [model.fit(targets=1, n_jobs=1) for model in models]
    return {"plain": plain, "time": seconds(lambda: hdsim.joint(fits).stepdown(), 3)}


def sets(n=200, p=1000):
    y, X = problem(n, p)
    model = DebiasedLassoModel(y, pd.DataFrame(X).add_prefix("x"))
    plain, res = seconds(lambda: model.fit(n_jobs=1), 2), model.fit(n_jobs=1)
    groups = {k: slice(1 + 20 * k, 21 + 20 * k) for k in range(50)}
    return {"plain": plain, "time": seconds(lambda: res.score_test_groups(groups), 2)}


def repeated(subjects=40, visits=5, p=250):
    """Each beside the fit that ignores the subjects. A tenth of the columns are measured once."""
    rng, groups = np.random.default_rng(5), np.arange(subjects * visits) // visits
    X = problem(len(groups), p)[1]
    X[:, -p // 10 :] = X[groups, -p // 10 :]
    params, logit = {"x2": 0.6, "x9": -0.6}, sm.families.Binomial()
    y, events = (make_outcome(X, params, each, groups=groups, rng=rng) for each in (None, logit))
    clustered = {"cov_type": "cluster", "cov_kwds": {"groups": groups}, "n_jobs": 1}
    work = {
        "linear": lambda: DebiasedLassoModel(y, X).fit(n_jobs=1),
        "random intercept": lambda: DebiasedLassoModel(y, X, groups=groups).fit(n_jobs=1),
        "logit with clusters": lambda: DebiasedLassoModel(events, X, logit).fit(**clustered),
        "exchangeable logit": lambda: DebiasedLassoModel(events, X, logit).fit(
            **clustered, cov_struct="exchangeable"
        ),
        "conditional logit": lambda: hdsim.DebiasedConditionalLogit(events, X, groups=groups).fit(
            n_jobs=1
        ),
    }
    return {name: seconds(each, 3) for name, each in work.items()}


def pooling(count, n=200, p=250):
    (y, X), rng = problem(n, p), np.random.default_rng(5)
    models = [DebiasedLassoModel(y + rng.standard_normal(n), X) for _ in range(count)]
    plain = seconds(lambda: models[0].fit(n_jobs=1), 3)  # before other fits hold its directions
    fits = [model.fit(n_jobs=1) for model in models]
    return {"plain": plain, "time": seconds(lambda: hdsim.pool(fits).stepdown(), 3)}


def survival_checks(n=200, p=250):
    X = make_design(n, p, correlation=0.5, rng=0)
    y = make_outcome(X, {"x1": 0.6, "x9": -0.6}, model=hdsim.DebiasedPHReg, rng=1)
    model = hdsim.DebiasedPHReg(y["time"], X, y["status"])
    plain, res = seconds(lambda: model.fit(n_jobs=1), 3), model.fit(n_jobs=1)
    return {
        "plain": plain,
        "test": seconds(res.test_proportional_hazards, 3),
        "band": seconds(lambda: res.survival_band(X[:2]).simultaneous_conf_int(), 3),
    }


if __name__ == "__main__":
    main(globals())
