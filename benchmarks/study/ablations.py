"""Each mechanism of the default, and how to switch it off."""

from contextlib import ExitStack, contextmanager
from dataclasses import replace
from unittest import mock

import numpy as np

# The hard case that shows what each is for. The other switches are shown by the test suite, or by
# the study's groups under --without.
SHOWN_BY = {
    "many supports": "a null gene beside a strong one",
    "scatter over supports": "a null gene beside a strong one",
    "own share": "ten neighbours of mixed sign",
    "partners": "opposite neighbours",
    "double selection": "a strongly confounded treatment",
    "near-copies apart": "copies at 0.999 whose effects cancel",
    "tightening": "a treatment with many small confounders",
    "own fits": "a logit with ten effects",
    "likelihood ratios": "a logit with large effects of rare columns",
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
    from hdsim._core.inference.resampling import CalibratedResampling
    from hdsim._core.method import averaging, posterior
    from hdsim._core.method.supports import Chains

    estimates, working_variances = Bootstrap.estimates, SmallSample.working_variances
    supports, lasso_estimate = Chains.supports, averaging.lasso_estimate

    def without_scatter(self, linear, *rest):
        return estimates(self, replace(linear, deviations=0 * linear.deviations), *rest)

    def without_floor(self, directions):
        variances, sizes = working_variances(self, directions)
        return 0 * variances, sizes

    def at_the_lasso(fitter, start, null, covariance):
        working, frequencies = posterior.working_at(fitter, start), fitter.sample.frequencies
        return posterior.linear_posterior(working, covariance, frequencies)

    def no_copies(*_):
        return np.zeros(0, int), np.zeros(0, int), np.zeros(0)

    def plain_residuals(self, residuals, own_fit, frequencies):
        return residuals

    return {
        "many supports": {"method.supports.Chains.supports": lambda *a: supports(*a)[-1:]},
        "scatter over supports": {"inference.bootstrap.Bootstrap.estimates": without_scatter},
        "own share": {"method.support_fits._gains": lambda shares, _: np.ones(shares.shape)},
        "partners": {"method.supports._PARTNERS": 2.0},
        "near-copies apart": {"directions.nodewise.apart_from_near_copies": lambda *a: a[2]},
        "tightening": {"directions.tightening._MOST_GROWTH": 0.0},
        "step for small effects": {"directions.balancing._ODDS": 0.0},
        "double selection": {"directions.settled.Settled.slopes": lambda _, leaks: 0 * leaks},
        "common factors": {"directions.tightening._STRONG": np.inf},
        "own fits": {"method.averaging.nonlinear_posterior": at_the_lasso},
        "likelihood ratios": {"method.own_fits.OwnFits._profiled": lambda _, linear, *a: linear},
        "near-copies' own share": {"method.support_fits.near_copies": no_copies},
        "allowance for overfitting": {"problems.problem.Likelihood.inflation": lambda *_: 1.0},
        "allowance for hindsight": {"problems.cox._HINDSIGHT": 0.0},
        "expected Hessian": {"problems.ordered.Ordered.calibrated": lambda problem: problem},
        "score tests": {
            "method.averaging.lasso_estimate": lambda *a: replace(
                lasso_estimate(*a), separated=False
            )
        },
        "design effect": {"covariances.sandwich.Sandwich.design_effect": lambda *_: 1.0},
        "leave-out residuals": {"covariances.covariance.Covariance.left_out": plain_residuals},
        "working-model floor": {
            "covariances.small_sample.SmallSample.working_variances": without_floor
        },
        "one-row floor": {"method.method.one_row_floors": lambda linear, *_: linear.floors},
        "the errors' own tails": {"method.method.ResidualResampling": CalibratedResampling},
        "common scale": {"inference.resampling.common_scales": lambda df, n, rng: np.ones(n)},
    }


@contextmanager
def switched_off(mechanism):
    """The default without one mechanism, or whole for ``"none"``."""
    with ExitStack() as stack:
        for name, stand_in in ({} if mechanism == "none" else _patches()[mechanism]).items():
            stack.enter_context(mock.patch(f"hdsim._core.{name}", stand_in))
        yield
