"""Judging one case, through the public interface alone, so that any release can be measured."""

import warnings

import numpy as np
import pandas as pd

from hdsim import DebiasedLassoModel, HdsimWarning

N_BOOT = 499


def _one_run(results, truth):
    reported = results.params.index.drop("const", errors="ignore")
    truth = truth[reported]
    active = reported[truth != 0]

    def inside(limits):
        return (limits[0] <= truth[limits.index]) & (truth[limits.index] <= limits[1])

    band, rejected = results.simultaneous_conf_int(), reported.isin(results.stepdown().rejected)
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


def measured(case, runs, seed, **options):
    """The means over ``runs`` outcomes. A run that is refused counts as one that warned.

    The warning that names columns which very few rows carry is about the design, and counted apart.
    """
    names = [f"x{j}" for j in range(len(case.slopes))]
    truth, rows = pd.Series(case.slopes, names), []
    options = {"n_boot": N_BOOT, "n_jobs": 1, "progress": False, **case.options, **options}
    for run in range(runs):
        y = case.outcome(np.random.default_rng([*seed, 1 + run]))
        exog = pd.DataFrame(case.X, columns=names).assign(const=1.0)
        model = DebiasedLassoModel(y, exog, case.family, unpenalized=case.unpenalized)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", HdsimWarning)
            try:
                results = model.fit(rng=run, **options)
            except ValueError:
                rows.append({"warned": True, "refused": True})
                continue
        if case.family is None:
            options["precision"] = results.precision
        texts = [str(each.message) for each in caught if issubclass(each.category, HdsimWarning)]
        rare = [text.startswith("Very few rows carry") for text in texts]
        flags = {"warned": not all(rare), "rare": any(rare), "refused": False}
        rows.append({**_one_run(results, truth), **flags})
    return pd.DataFrame(rows, dtype=float).mean().to_dict()
