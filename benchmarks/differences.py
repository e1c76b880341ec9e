"""The checks behind "Where the figures differ" in docs/paper.md. They take a minute."""

from unittest import mock

import numpy as np
import pandas as pd

from hdsim import DebiasedLassoModel
from hdsim._core.lasso import penalty
from hdsim._core.lasso.penalty import universal_penalty
from hdsim.simulation import make_design, make_errors

from .replicate import FIT, N, truth_of


def fits(table, design, p, active, draws, runs, **options):
    """For each draw of X and beta, the truth and some fits."""
    for draw in range(draws):
        rng = np.random.default_rng([table, p, active, draw])
        X, beta = make_design(N, p, design, rng=rng), truth_of(table, design, p, active, rng)
        models = [
            DebiasedLassoModel(X @ beta + make_errors(N, "t", rng=rng), X) for _ in range(runs)
        ]
        first = models[0].fit(**FIT, **options)
        yield beta, [model.fit(**FIT, **options, precision=first.precision) for model in models]


def larger_penalties():
    """False positives of Table 3's lasso, and the noise estimate of Table 2, as lambda_0 grows."""
    cheap, rows = {"targets": [0], "n_boot": 19}, {}
    for multiple in (1, 1.25, 1.5, 2):
        with mock.patch.object(
            penalty, "universal_penalty", lambda p, m, k=multiple: k * universal_penalty(p, m)
        ):
            row = rows[multiple] = {}
            for design in ("toeplitz", "exchangeable"):
                found = fits(3, design, 120, 3, 5, 15, **cheap)
                row["FP", design] = np.mean(
                    [
                        np.count_nonzero(r.lasso_params[beta == 0])
                        for beta, each in found
                        for r in each
                    ]
                )
                found = fits(2, design, 500, 15, 5, 15, **cheap)
                row["sigma", design] = np.mean([r.scale**0.5 for _, each in found for r in each])
    return pd.DataFrame(rows).T


def more_draws():
    """The spread over 40 draws of Table 3's stalled lasso, and of Table 5's power."""
    stalled = fits(3, "toeplitz", 500, 15, 40, 3, targets=[0], n_boot=19)
    missed = [
        np.mean([np.sum(r.lasso_params[beta != 0] == 0) for r in each]) for beta, each in stalled
    ]
    power = [
        np.mean([r.stepdown().pvalues[:3] <= 0.05 for r in each])
        for _, each in fits(5, "toeplitz", 500, 3, 40, 10, n_boot=199)
    ]
    return pd.DataFrame({"FN": missed, "power": power}).quantile([0, 0.25, 0.5, 0.75, 1])


if __name__ == "__main__":
    print(larger_penalties().round(2), more_draws().round(2), sep="\n\n")
