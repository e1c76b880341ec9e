"""What a regression keeps in order to de-sparsify more than the coefficients in its table."""

from __future__ import annotations

from dataclasses import dataclass

from scipy import sparse

from ..arrays import Matrix, Sparse, Vector
from ..directions.combinations import Search, dense_directions
from ..inference.estimates import Estimates
from ..inference.estimator import Estimator, LinearEstimator
from ..inference.scores import LinearEstimates
from ..solver.lasso import Lasso
from ..solver.parallel import Runner
from .correction import Correction


@dataclass(frozen=True, kw_only=True)
class WorkingOutcome:
    """What must be known of a fit's working outcome y to estimate a quantity as a whole."""

    moments: Vector  # basis @ y / n
    square: float  # y'y / n, once the unpenalized columns and fixed effects are taken out
    # The same two once outliers are drawn in, though with the noise that they showed.
    winsorized_moments: Vector
    winsorized_square: float
    effect: float = 1.0  # the factor by which dependence between rows enlarges the scores' variance
    largest: int = 0  # the most columns in a support, which is zero where no lasso ran


@dataclass(frozen=True, kw_only=True)
class Debiaser:
    """The design of a fit's working problem, with the correction of its initial estimate."""

    basis: Matrix  # in the coordinates of the fit's noise
    mixing: Matrix  # of the penalized columns on the unpenalized basis, in units of their scales
    nobs: float
    m: float  # the degrees of freedom that the unpenalized columns and fixed effects leave
    correction: Correction
    search: Search
    # Without it a quantity is a sum of coefficients, as with instruments and in older files.
    outcome: WorkingOutcome | None = None

    def lasso(self) -> Lasso:
        """A solver on the penalized columns."""
        return Lasso(self.basis[len(self.mixing) :], self.nobs)

    def linear(self, lasso: Lasso, loadings: Matrix) -> LinearEstimates:
        """Combinations of the coefficients on the basis, each with a direction of its own."""
        theta = dense_directions(lasso, loadings, self.search)
        return self.correction.along(lasso, sparse.csr_array(loadings), theta)

    def along(
        self,
        estimator: Estimator,
        lasso: Lasso,
        loadings: Sparse,
        theta: Sparse,
        df: float,
        runner: Runner,
    ) -> Estimates:
        """The table of such combinations along given directions, with the estimator's draws."""
        assert isinstance(estimator, LinearEstimator)
        return estimator.bootstrap.estimates(
            self.correction.along(lasso, loadings, theta), df, runner
        )
