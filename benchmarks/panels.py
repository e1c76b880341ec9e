"""Fits with fixed effects beside pyfixest's, each in a process of its own. Prints JSON."""

import sys

import numpy as np
import pandas as pd
import statsmodels.api as sm

from hdsim import DebiasedLassoModel

from .timings import main, seconds, traced_peak


def _columns(n, p, shocks, rng):
    X = rng.standard_normal((p, n))
    X += 0.5 * shocks
    return pd.DataFrame(X.T, copy=False).add_prefix("x"), 0.3 * (X[0] - X[1]) + shocks


def firms(n, units, p):
    """Firms over 20 years, in random order."""
    rng = np.random.default_rng(0)
    firm, year = rng.integers(units, size=n), rng.integers(20, size=n)
    X, eta = _columns(n, p, rng.standard_normal(units)[firm] + np.sin(year), rng)
    return X.assign(y=eta + rng.standard_normal(n), firm=firm, year=year), "firm + year", "firm"


def trade(n, countries, p):
    """Flows between all pairs of countries, with the three effects of a gravity model."""
    rng, row = np.random.default_rng(0), np.arange(n)
    (year, pair), years = np.divmod(row, countries**2), n // countries**2 + 1
    sells, buys = pair // countries * years + year, pair % countries * years + year
    shocks = sum(0.5 * rng.standard_normal(c.max() + 1)[c] for c in (sells, buys, pair))
    X, eta = _columns(n, p, shocks, rng)
    y = rng.poisson(np.exp(eta + 1) * rng.gamma(2, 0.5, n))
    return X.assign(y=y, sells=sells, buys=buys, pair=pair), "sells + buys + pair", "pair"


def _fit(kind, n, units, p, targets):
    data, effects, clusters = {"firms": firms, "trade": trade}[kind](n, units, p)
    formula = f"y ~ {' + '.join(data.columns[:p])} | {effects}"
    family = sm.families.Poisson() if kind == "trade" else None
    options = {"cov_type": "cluster", "cov_kwds": {"groups": clusters}}
    chosen = slice(targets) if targets else None

    def work():
        model = DebiasedLassoModel.from_formula(formula, data, family=family)
        return model.fit(targets=chosen, **options)

    return work, (formula, data), {"vcov": {"CRV1": clusters}}


def beside_pyfixest(kind, n, units, p, targets):
    import pyfixest

    sys.setrecursionlimit(20_000)  # its formula parser needs that for a thousand terms
    peer = pyfixest.fepois if kind == "trade" else pyfixest.feols
    work, arguments, options = _fit(kind, 10_000, 30, 3, 0)
    work(), peer(*arguments, **options)  # loads what each compiles
    work, arguments, options = _fit(kind, n, units, p, targets)
    return {"time": seconds(work), "pyfixest": seconds(lambda: peer(*arguments, **options))}


def alone(kind, n, units, p, targets):
    _fit(kind, 10_000, 30, 3, 0)[0]()  # loads what is compiled
    taken = seconds(_fit(kind, n, units, p, targets)[0])
    return {"time": taken, **memory(kind, n, units, p, targets)}


def memory(kind, n, units, p, targets):
    work = _fit(kind, n, units, p, targets)[0]
    return {"multiple": traced_peak(work) / (8 * n * p)}


if __name__ == "__main__":
    main(globals())
