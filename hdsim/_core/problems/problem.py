"""What every likelihood or loss offers to the rest of the core."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ..arrays import Indices, Mask, Matrix, Sparse, Vector, identity
from ..covariances.covariance import Covariance, Information, OwnFit
from ..design.design import Design
from ..design.factor import Diagonal, HessianFactor
from ..inference.scores import LinearEstimates
from ..inference.second_variance import SecondVariance
from ..nuisance.effects import FixedEffects
from ..nuisance.separation import uninformative_rows
from ..sample import Sample


@dataclass(frozen=True, kw_only=True)
class Parameterization:
    """A problem in the form in which it is solved, and the way back to the user's coefficients.

    A model may have several ``equations``. Each row and each column of the data then stands for a
    block of so many in ``sample``.
    """

    problem: Problem
    sample: Sample
    covariance: Covariance
    mapping: Sparse  # from the coefficients of the sample to those that are reported
    equations: int = 1
    intercepts: int = 0  # among the sample's columns
    profiled: int = 0  # the rank of the sample's effects, if they stand for parameters of its own
    counted: int = 0  # how many parameters of its own count against the observations

    @property
    def slopes(self) -> int:
        """The number of coefficients beside the intercepts, and at least one."""
        return max(len(self.sample.columns) - self.intercepts, 1)

    def degrees(self, df_resid: float) -> tuple[float, float]:
        """statsmodels' ``df_resid`` and ``df_model``, from the sample's residual degrees."""
        df_model = self.sample.nobs - df_resid - self.intercepts - self.profiled
        left = self.sample.nobs / self.equations - df_model - self.intercepts - self.counted
        return max(left, df_resid / self.equations / 2), df_model


@dataclass(frozen=True)
class Descent:
    """The negative gradient of the mean loss, on a design's basis."""

    free: Vector  # along the unpenalized part of the basis
    penalized: Vector
    residuals: Vector  # the working residuals, where the fixed effects' step needs them


class Problem(Protocol):
    """A convex function of the linear predictor. Only the three abstract methods must be written.

    Each of those includes the sample's weights. The defaults of the others suit a loss of which
    nothing more is known.
    """

    dispersion: float | None = None  # the scores' variance over the Hessian, if the model fixes it

    # Minimizing it

    @abstractmethod
    def losses(self, sample: Sample, eta: Vector) -> Vector:
        """The terms whose sum is minimized."""

    @abstractmethod
    def gradients(self, sample: Sample, eta: Vector) -> Vector:
        """The derivative of the summed losses in each entry of ``eta``, or of rows of them."""

    @abstractmethod
    def hessian_factor(self, sample: Sample, etas: Matrix, kind: Information) -> HessianFactor:
        """A factor of the mean Hessian over the rows of ``etas``."""

    def losses_after(self, sample: Sample, eta: Vector, change: Vector) -> Vector:
        """The losses by which a step from ``eta`` is judged."""
        return self.losses(sample, eta + change)

    def metric(self, sample: Sample) -> HessianFactor:
        """What weights the rows before any fit, so that their errors are uncorrelated and alike."""
        return Diagonal(np.sqrt(sample.weights))

    def newton_factor(self, sample: Sample, eta: Vector) -> HessianFactor:
        """A factor of the Hessian that a Newton step uses."""
        return self.hessian_factor(sample, eta[None], Information.OBSERVED)

    def descent(self, sample: Sample, design: Design, gradients: Vector) -> Descent:
        """The right-hand side of a Newton step, found without inverting the Hessian's factor.

        There may be many rows of ``gradients``.
        """
        terms = design.on_basis(sample.columns @ -gradients.T).T / design.nobs
        return Descent(terms[..., : design.q], terms[..., design.q :], gradients[..., :0])

    def predictor_change(
        self, sample: Sample, design: Design, residuals: Vector, steps: Matrix
    ) -> Matrix:
        """What these steps of the coefficients do to ``eta``, given the working residuals."""
        return sample.combined(steps)

    def start(self, sample: Sample) -> float:
        """A constant predictor that is roughly right."""
        return 0.0

    def start_of_effects(self, sample: Sample, effects: FixedEffects) -> Vector:
        """A sum of fixed effects that is roughly right."""
        return np.full(len(sample.y), self.start(sample))

    def unit(self, eta: Vector) -> float:
        """The size of a change in the linear predictor that matters."""
        return 1.0

    def ridge_unit(self, gradient_size: float) -> float:
        """The scale of the coefficients, by which the elastic net's square is divided."""
        return 1.0

    def rescaled(self, sample: Sample, eta: Vector, stride: float) -> tuple[Problem, float]:
        """A loss that has a scale, moved this far to the residuals'; and the share it was off."""
        return self, 0.0

    # Setting it up

    def equations_of(self, y: Vector) -> int:
        """How many linear predictors each row has, with this outcome."""
        return 1

    def prepared(self, sample: Sample) -> Sample:
        """The sample on which the columns are checked."""
        return sample

    def parameterized(self, sample: Sample, covariance: Covariance) -> Parameterization:
        """The form in which a checked sample is solved, where no lasso runs."""
        return Parameterization(
            problem=self,
            sample=sample,
            covariance=covariance,
            mapping=identity(len(sample.columns)),
            intercepts=int(sample.intercept),
        )

    def beside_lasso(self, sample: Sample) -> Problem:
        """The variant of this problem that is solved where a lasso runs."""
        return self

    def calibrated(self) -> Problem:
        """The variant of that which the default method solves."""
        return self

    def beside_supports(self, sample: Sample, supports: list[Indices]) -> Problem:
        """This problem with its metric estimated from fits on these sets of penalized columns."""
        return self

    def learnt_marks(self, sample: Sample, eta: Vector) -> dict[str, Vector]:
        """What a first fit shows of each row. If there is any, the fit is made again with it."""
        return {}

    def informative(self, sample: Sample) -> float:
        """How many observations carry information on the coefficients."""
        return sample.nobs

    def most_columns(self, sample: Sample) -> int:
        """The most penalized columns that a support may have, whatever room the rows leave."""
        return sample.p

    def bounds(self, y: Vector) -> list[Mask]:
        """For each outcome that only an infinite predictor fits, the rows that have it."""
        return []

    def uninformative_rows(
        self, labels: Sequence[Indices], y: Vector, frequencies: Vector
    ) -> tuple[Mask, Mask]:
        """The singletons of some fixed effects, and the rows whose level's effect is infinite."""
        return uninformative_rows(labels, frequencies, self.bounds(y))

    def separated_rows(self, sample: Sample, free: int) -> Mask:
        """Rows that the fixed effects and the first ``free`` columns together fit exactly."""
        return np.zeros(len(sample.y), dtype=bool)

    # The errors of its estimates

    def covariance(self, asked: Covariance) -> Covariance:
        """The covariance that is used where this one is asked for. A loss has no model variance."""
        return asked.as_sandwich()

    def dependence(self, sample: Sample, covariance: Covariance) -> Covariance:
        """The covariance, with any dependence that the fit itself puts among the rows' scores."""
        return covariance

    def pearson(self, sample: Sample, eta: Vector, residuals: Vector) -> float:
        """The sum of squares that estimates the dispersion, given the working residuals."""
        return float(residuals @ residuals)

    def adjusted(self, sample: Sample, etas: Matrix, degrees: float) -> Problem:
        """This problem with its own parameters estimated from fits that took so many degrees."""
        return self

    def second_variance(self, sample: Sample, own_fit: OwnFit, m: float) -> SecondVariance | None:
        """The error of a variance that it estimates beside the dispersion, which has m degrees."""
        return None

    def least_dispersion(self) -> float:
        """An estimate of the dispersion below this is the mark of overfitting."""
        return self.dispersion or 0.0

    def least_working_variance(self) -> float:
        """The variance below which working residuals are known to understate the scores'."""
        return 0.0

    def total_curvature(self, sample: Sample, etas: Matrix) -> Vector:
        """The size of the Hessian at each of some fits, in any unit. Most keep their size."""
        return np.ones(len(etas))

    def gradients_near(self, sample: Sample, eta: Vector) -> Callable[[Matrix], Matrix]:
        """The gradients at rows of changes to ``eta``, which need be exact only to first order."""
        return lambda changes: self.gradients(sample, eta + changes)

    def scale_error(self, sample: Sample, size: float) -> float:
        """The share by which fits of so many coefficients may all be too large or too small."""
        return 0.0

    def inflation(self, sample: Sample, size: float) -> float:
        """The factor by which a fit of so many coefficients overstates the evidence for another."""
        return 1.0

    def hindsight(self, sample: Sample) -> float:
        """The share by which each column that a direction is fitted to enlarges its estimate.

        It is zero unless the Hessian, and with it the direction, depends on each row's own outcome.
        """
        return 0.0

    def exact_scores(self, sample: Sample, design: Design, eta: Vector) -> Matrix | None:
        """Each row's score for each row of the basis, unless that is its value times a residual."""
        return None

    def own_scores(self, sample: Sample, etas: Matrix, columns: Matrix) -> Matrix:
        """Each row's score for some columns, each of which has a fit of its own in ``etas``."""
        return -columns * self.gradients(sample, etas)

    def with_own_curvature(
        self, linear: LinearEstimates, sample: Sample, design: Design, eta: Vector
    ) -> LinearEstimates:
        """The estimates with their scores corrected, if the Hessian pooled the rows' curvature."""
        return linear

    def partitions(self, covariance: Covariance) -> list[Indices]:
        """The groupings of rows in which an estimate that rests on one group has no variance."""
        return covariance.partitions

    # What is reported about it

    def ancillary(self, sample: Sample, eta: Vector) -> dict[str, Vector]:
        """What it estimates beside the coefficients."""
        return {}

    def reported_scale(self, dispersion: float) -> float:
        """What statsmodels calls the scale, given the dispersion that the residuals show."""
        return self.dispersion or dispersion

    def exact_predictor(self, y: Vector) -> Vector | None:
        """The linear predictor that would leave no residual, if one is known and finite."""
        return None

    def separates(self, sample: Sample, eta: Vector) -> bool:
        """Whether a multiple of this predictor would fit every outcome exactly."""
        return False

    def separation_chances(self, sample: Sample) -> Matrix:
        """For a column whose own estimate is infinite, how likely that is by chance; else inf.

        There are two entries for each column: for minus infinity, and for plus infinity.
        """
        return np.full((len(sample.columns), 2), np.inf)

    def incidental_bias(self, sample: Sample, effects: FixedEffects) -> float:
        """The share by which fixed effects bias a coefficient: 1 / T, for T rows per level.

        That is Neyman and Scott's (1948) incidental parameter problem.
        """
        return effects.rank / float(sample.trials.sum())

    def diagnose(self, sample: Sample, overdispersion: float, df: float) -> list[str]:
        """Warnings about the outcome, and about residuals so many times as variable as assumed."""
        return []


class Likelihood(Problem):
    """A negative log-likelihood.

    Its Hessian gives the scores' variance, and coefficients that drift at no gain mean separation.
    """

    dispersion: float | None = 1.0

    def covariance(self, asked: Covariance) -> Covariance:
        return asked

    def scale_error(self, sample: Sample, size: float) -> float:
        """Effects that a fit lacks shrink all others, and overfitting inflates them.

        Both are of the order of the coefficients' number over the events' (Sur and Candes, 2019).
        """
        return 2 * size / min(sample.nobs, 2 * max(self.informative(sample), 1.0))

    def inflation(self, sample: Sample, size: float) -> float:
        """Overfitting k coefficients to n outcomes enlarges a score by about 1 + k / n.

        That is a Bartlett correction of the likelihood ratio (Sur, Chen and Candes, 2019).
        """
        return 1 + 2 * size / max(float(sample.trials.sum()), sample.nobs)
