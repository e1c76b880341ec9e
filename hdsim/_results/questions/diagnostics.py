"""For each coefficient, the quantities on which its interval depends."""

from __future__ import annotations

import numpy as np
import pandas as pd

from ..._core.arrays import Vector, cached_blocks, squared_norms, times
from ..._core.inference.estimator import LinearEstimator
from ..._core.solver.parallel import Runner
from ..._data.records import FittedModel


def coefficient_diagnostics(fitted: FittedModel, labels: pd.Index, runner: Runner) -> pd.DataFrame:
    """See :meth:`hdsim.DebiasedLassoResults.diagnostics`."""
    debiaser = fitted.lasso.debiaser
    basis, nobs, q = debiaser.basis, debiaser.nobs, fitted.columns.q
    reported = fitted.columns.reported
    nodewise = fitted.lasso.nodewise
    estimates = fitted.inferred.estimates
    columns = {"bias": estimates.bias, "bias_ratio": estimates.bias / estimates.errors}
    last = {"effective_rows": fitted.effective_rows, "monte_carlo_error": _monte_carlo(fitted)}
    if fitted.columns.equations > 1:  # a coefficient is no single column of the working problem
        return pd.DataFrame(columns | last, index=labels)
    slots = fitted.columns.slots(reported)
    k = len(labels)
    loadings, theta = nodewise.loadings[slots], nodewise.theta[nodewise.rows(reported)]
    explained, correlation, leak, largest = np.zeros((4, k))
    partner = np.full(k, "", dtype=object)
    names = np.array(fitted.columns.names, dtype=object)[fitted.columns.fitted[q:]]
    with runner.stage("Diagnostics"):
        for block in cached_blocks(k, max(basis.shape)):
            # Each column, in units in which it has mean square one beside the unpenalized ones.
            free = slots[block] < q
            reading = loadings[block].toarray()
            own_part = np.where(free[:, None] == (np.arange(len(basis)) < q), reading, 0.0)
            sizes = np.linalg.norm(own_part, axis=1)[:, None]
            directions = times(theta[block], basis) / sizes
            explained[block] = 1.0 - nobs / squared_norms(directions)
            if len(names) <= int(not free.all()):
                continue
            seen = directions @ basis.T / nobs
            leaks = seen[:, q:] + seen[:, :q] @ debiaser.mixing
            overlaps = own_part[:, :q] / sizes @ debiaser.mixing
            overlaps /= np.sqrt(1.0 + overlaps**2)
            overlaps[~free] = basis[slots[block][~free]] @ basis[q:].T / nobs
            own = (np.flatnonzero(~free), slots[block][~free] - q)
            closeness = np.abs(overlaps)
            closeness[own], leaks[own] = -1.0, 0.0
            closest = (np.arange(len(free)), closeness.argmax(axis=1))
            partner[block], correlation[block] = names[closest[1]], overlaps[closest]
            leak[block], largest[block] = leaks[closest], np.abs(leaks).max(axis=1)
    constant = reported == fitted.columns.intercept  # it has no regression of its own
    partner[constant] = ""
    for values in (explained, correlation, leak, largest):
        values[constant] = 0.0
    columns |= {
        "explained": np.clip(explained, 0.0, 1.0),
        "partner": partner,
        "correlation": correlation,
        "leak": leak,
        "max_leak": largest,
    }
    return pd.DataFrame(columns | last, index=labels)


def _monte_carlo(fitted: FittedModel) -> Vector:
    estimator, count = fitted.inferred.estimator, len(fitted.inferred.estimates.values)
    if not isinstance(estimator, LinearEstimator):  # a file from before supports were drawn
        return np.zeros(count)
    return fitted.lasso.debiaser.correction.monte_carlo_errors(estimator.linear.deviations[:count])
