"""De-sparsifying a likelihood that is not quadratic, from each support's own fit."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Indices, Sparse, Vector, cached_blocks, squared_norms, times
from ..design.design import Design
from ..inference.curves import Curves, straight
from ..inference.scores import LinearEstimates
from ..sample import Sample
from .correction import Averaging, Correction
from .posterior import NonlinearPosterior
from .profiles import FromMeanFit, profiles


@dataclass(frozen=True, kw_only=True)
class OwnFits(Averaging):
    """Each support's estimates are one step from its own fit.

    The coefficients then get the estimates and the curves of their profiles. Other
    combinations have directions that are found later, and use the mean working outcome.
    """

    sample: Sample
    posterior: NonlinearPosterior
    dispersion: float  # the scores' variance over the Hessian

    def without_data(self) -> Correction:
        return Averaging(self.supports, self.moments, hindsight=self.hindsight)

    def _of_columns(
        self, design: Design, loadings: Sparse, theta: Sparse, columns: Indices, degrees: Vector
    ) -> LinearEstimates:
        moments = self.posterior.moments
        linear = self._averaged(design.lasso, moments, loadings, theta, columns, degrees)
        return self._profiled(linear, loadings, columns)

    def _profiled(
        self, linear: LinearEstimates, loadings: Sparse, columns: Indices
    ) -> LinearEstimates:
        sample, posterior = self.sample, self.posterior
        problem, design = posterior.problem, posterior.working.design
        unweighted = design.unweighted_basis(sample.columns)
        gradients = problem.gradients_near(sample, posterior.eta)
        ends = np.isfinite(problem.separation_chances(sample))
        starts = times(loadings, np.ascontiguousarray(posterior.coordinates.T))
        values, deviations = linear.values.copy(), linear.deviations.copy()
        stretches, errors = straight(len(values)), np.ones(len(values))
        slopes = np.flatnonzero(columns >= 0)
        size = float(np.mean([len(each) for each in self.supports]))
        scale_error = problem.scale_error(sample, size)
        for block in cached_blocks(len(slopes), len(sample.y)):
            rows = slopes[block]
            weighted = times(linear.theta[rows], design.basis)
            units = design.nobs / squared_norms(weighted)[:, None]
            paths = FromMeanFit(
                changes=times(linear.theta[rows], unweighted) * units,
                weighted=weighted * units,
                gradients=gradients,
                curvature=posterior.curvature_at_mean,
            )
            each = values[rows, None] + deviations[rows] * np.sqrt(len(self.supports))
            found = profiles(
                paths,
                starts[rows],
                each,
                posterior.curvatures,
                self.dispersion,
                ends[columns[rows]],
                scale_error,
            )
            values[rows], deviations[rows] = found.values, found.deviations
            stretches[rows], errors[rows] = found.stretches, found.errors
        if posterior.trusted:
            stretches[slopes] *= np.sqrt(problem.inflation(sample, size))
        else:  # a sandwich allows for overfitting by its leave-out residuals
            stretches = np.maximum(stretches, 1.0)
        curves = Curves.of(stretches, errors, values - linear.values)
        return replace(linear, values=values, deviations=deviations, curves=curves)
