"""Judging one case, through the public interface alone, so that any release can be measured."""

import warnings

import numpy as np
import pandas as pd

from hdsim import DebiasedLassoModel, HdsimWarning

OPTIONS = {"n_boot": 499, "n_jobs": 1, "progress": False}


def figures_of(results, truth):
    """Whether one fit covers the ``truth``, and what it finds."""
    reported = results.conf_int().index.intersection(truth.index, sort=False)
    G = list(reported)
    truth = truth[reported]
    active = reported[truth != 0]

    def inside(limits):
        return (limits[0] <= truth[limits.index]) & (truth[limits.index] <= limits[1])

    band, rejected = results.simultaneous_conf_int(G), reported.isin(results.stepdown(G).rejected)
    figures = {
        "all": inside(band).all(),
        "fwer": rejected[truth == 0].any(),
        "width": (band[1] - band[0]).median(),
    }
    if len(active):
        figures["active"] = inside(results.simultaneous_conf_int(list(active))).all()
        figures["pointwise"] = inside(results.conf_int().loc[active]).mean()
        figures["power"] = rejected[truth != 0].mean()
    return figures


def with_flags(run, *arguments):
    """A run's figures, and whether it warned. One that is refused counts as one that warned.

    Two warnings are about the design and do not count: that redundant columns were dropped, and
    that very few rows carry some columns. The second is counted apart.
    """
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", HdsimWarning)
        try:
            figures = run(*arguments)
        except ValueError:
            return {"warned": True, "refused": True}
    texts = [str(each.message) for each in caught if issubclass(each.category, HdsimWarning)]
    texts = [text for text in texts if not text.startswith("Dropped")]
    rare = [text.startswith("Very few rows carry") for text in texts]
    return {**figures, "warned": not all(rare), "rare": any(rare), "refused": False}


def means(rows):
    """Over the runs. An earlier commit gets a quarter of them, so their power is kept apart."""
    table = pd.DataFrame(rows, dtype=float)
    return {**table.mean(), "paired power": table[: len(table) // 4].mean().get("power", np.nan)}


def measured(case, runs, seed, **options):
    """The means over ``runs`` outcomes."""
    names = [f"x{j}" for j in range(len(case.slopes))]
    truth, exog = (
        pd.Series(case.slopes, names),
        pd.DataFrame(case.X, columns=names).assign(const=1.0),
    )
    options = {**OPTIONS, **case.options, **options}

    def run(number):
        y = case.outcome(np.random.default_rng([*seed, 1 + number]))
        model = DebiasedLassoModel(y, exog, case.family, unpenalized=case.unpenalized)
        results = model.fit(rng=number, **options)
        if case.family is None:
            options["precision"] = results.precision
        return figures_of(results, truth)

    return means([with_flags(run, k) for k in range(runs)])
