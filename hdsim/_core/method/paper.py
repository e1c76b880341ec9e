"""The paper's estimator, with each of its two bootstraps."""

from __future__ import annotations

import numpy as np

from ..arrays import Matrix
from ..covariances.covariance import Covariance
from ..covariances.variance import Variance
from ..inference.bootstrap import Bootstrap
from ..problems.problem import Problem
from ..reduction import Reduction, reduction_of
from ..sample import Sample
from ..solver.newton import Fitter
from ..solver.parallel import Runner
from .directions import CrossValidatedNodewise, DirectionRule
from .method import InitialEstimate, Method, Tuning, lasso_estimate
from .multipliers import ResampledRows, drawn_noise, gaussian_multipliers, multiplied
from .penalty import ScaledPenalty, starting_fit


class MultiplierMethod(Method):
    """Section 2.2, and section 4 for any other loss than least squares."""

    name = "multiplier"
    default_directions: DirectionRule = CrossValidatedNodewise()

    def covariance(self, problem: Problem, asked: Covariance) -> Covariance:
        return asked if problem.linear else asked.as_sandwich()

    def initial_estimate(
        self, fitter: Fitter, covariance: Covariance, tuning: Tuning, runner: Runner
    ) -> InitialEstimate:
        fit = starting_fit(fitter, tuning.l1_weight)
        if fitter.sample.p:
            fit = (tuning.penalty or ScaledPenalty()).fit(fitter, fit, covariance, runner)
        return lasso_estimate(fitter, fit, covariance)

    def bootstrap(
        self, sample: Sample, initial: InitialEstimate, covariance: Covariance, tuning: Tuning
    ) -> Bootstrap:
        design, reduction = initial.working.design, reduction_of(initial.working.design)
        on_rows = covariance.variance(
            initial.residuals, sample.frequencies, initial.dispersion, initial.df_resid
        )
        variance = on_rows if reduction is None else on_rows.reduced(reduction)
        return Bootstrap(
            basis=(reduction or design).basis,
            nobs=design.nobs,
            variance=variance,
            noise=self.noise(sample, covariance, on_rows, variance, reduction, tuning),
            scales=np.ones(tuning.n_boot),
            mixing=np.zeros((0, tuning.n_boot)),
        )

    def noise(
        self,
        sample: Sample,
        covariance: Covariance,
        on_rows: Variance,
        reduced: Variance,
        reduction: Reduction | None,
        tuning: Tuning,
    ) -> Matrix:
        """Gaussian multipliers are the same in any frame, so they are drawn in the smaller."""
        n = len(sample.y) if reduction is None else len(reduction.basis)
        return drawn_noise(multiplied(reduced, gaussian_multipliers), n, tuning.n_boot, tuning.seed)


class EmpiricalMethod(MultiplierMethod):
    """Remark 2.1."""

    name = "empirical"

    def noise(
        self,
        sample: Sample,
        covariance: Covariance,
        on_rows: Variance,
        reduced: Variance,
        reduction: Reduction | None,
        tuning: Tuning,
    ) -> Matrix:
        frequencies = sample.frequencies if covariance.multiplies_rows else None
        sampler = multiplied(on_rows, ResampledRows(frequencies, keep_mean=sample.q > 0))
        return drawn_noise(sampler, len(sample.y), tuning.n_boot, tuning.seed, reduction)
