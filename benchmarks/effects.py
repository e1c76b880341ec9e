"""Average effects beside DoubleML and beside a difference in means, and intervals for a row's risk.

It needs the package DoubleML, saves as it goes, and resumes. Every method gets one core.
"""

import argparse
import time
import warnings

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

import hdsim
from hdsim.simulation import make_outcome

from .common import RESULTS, markdown, resumable, write_section
from .study import columns
from .study.cases import FAMILIES
from .study.populations import MEANS, population

# Develop on any other seed: this one is kept for the figures that are reported.
REPORTED_SEED = 60211


def ours(data):
    model = hdsim.DebiasedTreatmentEffect(data.y, data.drop(columns=["d", "y"]), treatment=data.d)
    res = model.fit(n_jobs=1, progress=False)
    return res.params.iloc[0], res.bse.iloc[0]


def double_ml(data):
    """The interactive model in five folds. Both lassos are tuned in each, by five more."""
    import doubleml
    from sklearn.linear_model import LassoCV, LogisticRegressionCV

    X = data.drop(columns=["d", "y"]).to_numpy()
    X = X[:, X.std(axis=0) > 0]
    X = (X - X.mean(axis=0)) / X.std(axis=0)
    outcome = LassoCV(alphas=20, eps=0.03, cv=5, tol=1e-3)
    propensity = LogisticRegressionCV(
        Cs=np.geomspace(0.4, 8, 8) / np.sqrt(len(X)),
        cv=5,
        l1_ratios=(1,),
        solver="liblinear",
        scoring="neg_log_loss",
        intercept_scaling=10,
        tol=1e-3,
    )
    arrays = doubleml.DoubleMLData.from_arrays(X, data.y.to_numpy(), data.d.to_numpy())
    fit = doubleml.DoubleMLIRM(arrays, outcome, propensity).fit()
    return fit.coef[0], fit.se[0]


def difference_in_means(data):
    arms = data.groupby("d").y
    return arms.mean().diff().iloc[1], np.sqrt((arms.var() / arms.size()).sum())


def _compared(name, samples, truth, peer):
    """One row: both methods on the same samples. The ratio's error is by the delta method."""
    found = []
    with threadpool_limits(1), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for data in samples:
            for method in (ours, peer):
                start = time.perf_counter()
                estimate, error = method(data)
                found.append([estimate - truth, error, time.perf_counter() - start])
    misses, errors, seconds = np.reshape(found, (-1, 2, 3)).T
    squares = (misses**2).mean(axis=1)
    ratio = np.sqrt(squares[0] / squares[1])
    covers = (np.abs(misses) <= 1.96 * errors).mean(axis=1)
    row = {
        "case": name,
        "covers": covers[0],
        "peer covers": covers[1],
        "RMSE ratio": ratio,
        "its error": ratio / 2 * pd.Series((misses.T**2 / squares) @ [1, -1]).sem(),
        "bse ratio": errors[0].mean() / errors[1].mean(),
        "time ratio": np.median(seconds[0]) / np.median(seconds[1]),
    }
    return pd.DataFrame([row])


def beside_double_ml(seed, runs, number):
    people = population(number, np.random.default_rng([seed, 1, number]))
    samples = (people.sample(np.random.default_rng([seed, 1, number, 1 + k])) for k in range(runs))
    name = f"{people.n} x {people.X.shape[1]}, {', '.join(people.labels[:2])}"
    np.random.seed(number)  # noqa: NPY002  (DoubleML draws its folds from it)
    return _compared(name, samples, people.effects.mean(), double_ml)


# How much the j-th column predicts the outcome of a trial.
_PROGNOSES = {
    "no use": lambda j: 0 * j,
    "3 predict": lambda j: 1.0 * (j <= 3),
    "1 / j": np.reciprocal,
}


def in_a_trial(seed, runs, number):
    rng, kind = np.random.default_rng([seed, 2, number]), list(_PROGNOSES)[number % 3]
    n, share = int(rng.integers(150, 500)), rng.choice([0.5, 0.3])
    source, X = columns.design(number, rng, n, (0.1, 0.5, 1.0, 2.0)[number // 3])
    index = X.to_numpy() @ _PROGNOSES[kind](1.0 + rng.permutation(X.shape[1]))
    index = index / (index.std() or 1.0)

    def sample():
        d = 1 * (rng.random(n) < share)
        return X.assign(d=d, y=0.5 * d + index + rng.standard_normal(n))

    samples = (sample() for _ in range(runs))
    name = f"{n} x {X.shape[1]}, {source}, {kind}"
    return _compared(name, samples, 0.5, difference_in_means).drop(columns="time ratio")


def _predicting(family, X, y, **options):
    if family == "cox":
        return hdsim.DebiasedPHReg(y["time"], X, y["status"]).fit(**options)
    return hdsim.DebiasedLassoModel(y, X, FAMILIES.get(family)).fit(**options)


def of_a_row(seed, runs, number, method):
    """Two to four effects. Intervals for 40 new rows, beside those of a fit on the true support."""
    rng = np.random.default_rng([seed, 3, number])
    family = ("logit", "cox", "logit", "poisson", "linear")[number % 5]
    n = int(rng.integers(200, 400))
    source, X = columns.design(number, rng, n + 40, rng.uniform(0.3, 1.6))
    common = X.columns[X.kurt() < 10]
    support = list(rng.choice(common, rng.integers(2, 5), replace=False))
    eta = X[support] @ (rng.choice([-1, 1], len(support)) * rng.uniform(0.7, 1.3, len(support)))
    eta *= {"logit": 1.6, "poisson": 0.6}.get(family, 1.0) * rng.uniform(0.8, 1.2) / eta.std()
    drawn, mean = {"family": FAMILIES.get(family)}, MEANS.get(family, np.exp)
    if family == "cox":
        drawn = {"model": hdsim.DebiasedPHReg, "model_options": {"censoring": 0.35}}
    else:
        X.insert(0, "const", 1.0)  # first, since another column may be constant in the fitted rows
        support.append("const")
    options, truth = {"n_boot": 19, "n_jobs": 1}, mean(eta[n:].to_numpy())
    covered, widths = [], []
    for _ in range(runs):
        y = make_outcome(eta[:n], [1.0], rng=rng, **drawn)
        res = _predicting(family, X[:n], y, targets=support[0], method=method, **options)
        limits = res.get_prediction(X[n:]).conf_int()
        covered.append(np.mean((limits[:, 0] <= truth) & (truth <= limits[:, 1])))
        try:
            res = _predicting(family, X[support][:n], y, penalty=0, **options)
        except ValueError:  # the true support separates this outcome, so it has no width
            continue
        both = limits, res.get_prediction(X[n:]).conf_int()
        widths.append([np.diff(np.log(x) if family == "cox" else x).mean() for x in both])
    covers, (width, least) = np.mean(covered), np.mean(widths, axis=0)
    name = f"{n} x {X.shape[1]}, {source}, {family}"
    row = {"case": name, "method": method, "covers": covers, "width ratio": width / least}
    return pd.DataFrame([row])


def _shown(table):
    figures = table.select_dtypes("number")
    means = figures.mean().to_frame().T.assign(case="mean")
    whole = pd.concat([table, means], ignore_index=True)
    return whole.assign(**whole[figures.columns].map("{:.2f}".format))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=REPORTED_SEED)
    parser.add_argument("--runs", type=int, default=100)
    parser.add_argument("--parts", nargs="+", default=["doubleml", "trials", "rows"])
    parser.add_argument("--jobs", type=int, default=-1)
    parser.add_argument("--write", action="store_true", help="rewrite results/effects.md")
    given = parser.parse_args()
    seed, runs, methods = given.seed, given.runs, ("calibrated", "multiplier")
    parts = {
        "doubleml": (beside_double_ml, [(seed, runs, k) for k in range(24)]),
        "trials": (in_a_trial, [(seed, 2 * runs, k) for k in range(12)]),
        "rows": (of_a_row, [(seed, runs // 2, k, name) for name in methods for k in range(20)]),
    }
    for part in given.parts:
        table = resumable(f"effects-{part}", *parts[part], given.jobs)
        if part == "rows":
            table = table.pivot_table(index="case", columns="method", sort=False)
            table = table.set_axis([f"{b}: {a}" for a, b in table.columns], axis=1).reset_index()
        print(_shown(table).to_string(index=False))
        if given.write:
            write_section(RESULTS / "effects.md", part, markdown(_shown(table)))


if __name__ == "__main__":
    main()
