"""Power as rows are added, beside least squares and beside the de-sparsified scaled lasso."""

import numpy as np
import pandas as pd

from hdsim.simulation import make_design

from ..common import resumable
from .case import Case
from .columns import estimable, real
from .measure import measured

P, RATIOS = 30, (1.5, 2.1, 4, 8, 19, 21)
FITS = {"default": {}, "OLS": {"penalty": 0}, "lasso": {"penalty": "scaled"}}
DESIGNS = ("four effects, Toeplitz", "four effects, cell images", "thirty effects, independent")


def _one(seed, runs, design, ratio, fit):
    rng = np.random.default_rng([seed, DESIGNS.index(design)])
    X = make_design(21 * P, P, correlation=0.7 if "Toeplitz" in design else 0.0, rng=rng)
    if "cell" in design:
        X = estimable(real("cells", 21 * P, 2 * P, rng))[:, :P]
    slopes = rng.permutation(np.r_[0.35, -0.35, 0.5, -0.5, np.zeros(P - 4)])
    if "thirty" in design:
        slopes = rng.uniform(0.1, 0.6, P) * rng.choice([-1, 1], P)
    case = Case({}, estimable(X)[: int(ratio * P)], slopes)
    figures = measured(case, runs, [seed], **FITS[fit])
    return pd.DataFrame([{"design": design, "rows_per_column": ratio, "fit": fit, **figures}])


def power_by_rows(seed, runs, n_jobs):
    """Each fit's figures on the first so many rows of each design."""
    jobs = [(seed, runs, design, k, fit) for design in DESIGNS for k in RATIOS for fit in FITS]
    return resumable("rows-per-column", _one, jobs, n_jobs)
