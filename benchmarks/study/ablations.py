"""Each mechanism of the default, and how to switch it off."""

from contextlib import ExitStack, contextmanager
from dataclasses import replace
from unittest import mock

import numpy as np

# The hard case that shows what each is for. The score tests need a case without true effects to
# cover, which is in the test suite.
SHOWN_BY = {
    "many supports": "a null gene beside a strong one",
    "scatter over supports": "a null gene beside a strong one",
    "own share": "ten neighbours of mixed sign",
    "partners": "opposite neighbours",
    "bounded directions": "near-copies whose effects cancel",
    "double selection": "a strongly confounded treatment",
    "relinearizing": "a logit on 200 genes",
    "design effect": "four replicates of 50 subjects",
    "leave-out residuals": "four replicates of 50 subjects",
    "working-model floor": "2 treated clusters of 30",
    "one-row floor": "sparse dummies with heavy-tailed errors",
    "the errors' own tails": "dummies for 6 to 12 rows, with skewed errors",
    "common scale": "60 periods with 3 lags",
}


def _patches():
    """For each mechanism, what stands in for which name under ``hdsim._core``."""
    from hdsim._core.covariances.small_sample import SmallSample
    from hdsim._core.inference.bootstrap import Bootstrap
    from hdsim._core.method import calibrated, multipliers, posterior
    from hdsim._core.method.directions import CrossValidatedNodewise

    estimates, working_variances = Bootstrap.estimates, SmallSample.working_variances
    drawn_supports, lasso_estimate = posterior.drawn_supports, calibrated.lasso_estimate

    def without_scatter(self, linear, *rest):
        return estimates(self, replace(linear, deviations=0 * linear.deviations), *rest)

    def without_floor(self, directions):
        variances, sizes = working_variances(self, directions)
        return 0 * variances, sizes

    def at_the_lasso(fitter, start, null, covariance):
        estimated = start.problem.has_dispersion or not covariance.modelled
        working, frequencies = posterior.working_at(fitter, start), fitter.sample.frequencies
        return posterior.linear_posterior(working, covariance, frequencies, estimated)

    def normal_errors(initial, sample, covariance):
        variance = covariance.variance(initial.residuals, sample.frequencies, initial.dispersion, 1)
        return multipliers.multiplied(variance, multipliers.gaussian_multipliers)

    def plain_residuals(initial, sample, covariance):
        return initial.residuals

    return {
        "many supports": {"method.posterior.drawn_supports": lambda *a: drawn_supports(*a)[-1:]},
        "scatter over supports": {"inference.bootstrap.Bootstrap.estimates": without_scatter},
        "own share": {"inference.correction._gains": lambda shares: np.ones(len(shares))},
        "partners": {"method.supports._PARTNERS": 2.0},
        "bounded directions": {
            "method.calibrated.CalibratedMethod.default_directions": CrossValidatedNodewise()
        },
        "double selection": {"method.nodewise._doubly_selected": lambda _, b, delta, bound: delta},
        "relinearizing": {"method.calibrated.nonlinear_posterior": at_the_lasso},
        "score tests": {
            "method.calibrated.lasso_estimate": lambda *a: replace(
                lasso_estimate(*a), separated=False
            )
        },
        "design effect": {"covariances.sandwich.Sandwich.design_effect": lambda *_: 1.0},
        "leave-out residuals": {
            "method.calibrated.left_out": plain_residuals,
            "method.residuals.left_out": plain_residuals,
        },
        "working-model floor": {
            "covariances.small_sample.SmallSample.working_variances": without_floor
        },
        "one-row floor": {"method.calibrated.one_row_floors": lambda linear, *_: linear.floors},
        "the errors' own tails": {"method.calibrated.resampled_errors": normal_errors},
        "common scale": {"method.calibrated._common_scales": lambda df, n, rng: np.ones(n)},
    }


@contextmanager
def switched_off(mechanism):
    """The default without one mechanism, or whole for ``"none"``."""
    with ExitStack() as stack:
        for name, stand_in in ({} if mechanism == "none" else _patches()[mechanism]).items():
            stack.enter_context(mock.patch(f"hdsim._core.{name}", stand_in))
        yield
