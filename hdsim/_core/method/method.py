"""The methods, and the one place that decides whether a lasso runs."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace

from ..arrays import Indices, Vector
from ..covariances.covariance import Covariance
from ..design.design import Design
from ..directions.combinations import BoundedSearch, LeastSquaresSearch, Search
from ..directions.rules import BoundedNodewise, CrossValidatedNodewise, DirectionRule, FixedNodewise
from ..inference.resampling import (
    CalibratedResampling,
    EmpiricalResampling,
    Resampling,
    ResidualResampling,
)
from ..inference.scores import LinearEstimates
from ..lasso.penalty import FixedPenalty, PenaltyRule, ScaledPenalty
from ..problems.gaussian import Gaussian
from ..problems.problem import Parameterization, Problem
from ..sample import Sample
from .averaging import LinearAveraging, NonlinearAveraging
from .initial import InitialFit, SingleLasso, unpenalized_estimate
from .singletons import one_row_floors
from .variances import beside_all_columns, beside_supports

# From this many rows per column, and as many events, the default method runs no lasso.
ROWS_PER_COLUMN = 20


@dataclass(frozen=True, kw_only=True)
class Tuning:
    """The user's choices within a method. A rule that is None is left to the method."""

    penalty: PenaltyRule | None
    l1_weight: float
    directions: DirectionRule | None
    n_boot: int
    seed: int
    targets: tuple[int, ...] = ()  # among the sample's columns, if the user chose some

    @property
    def needs_full_rank(self) -> bool:
        """Whether the fit or its directions are those of least squares."""
        exact = self.directions is not None and self.directions.least_squares
        return exact or self.penalty == FixedPenalty(0.0)


def _no_floors(linear: LinearEstimates, *_: object) -> Vector:
    return linear.floors


@dataclass(frozen=True, kw_only=True)
class Method:
    """What each step of one fit does."""

    problem: Problem
    unpenalized: int  # how many of the sample's columns are fitted without a penalty
    initial_fit: InitialFit
    directions: DirectionRule
    search: type[Search]  # for the directions that results are asked for later
    resampling: Resampling
    normal_theory: bool  # whether the model's own variance calls for the t distribution
    floors: Callable[[LinearEstimates, Sample, Indices, Design, Vector], Vector] = _no_floors
    fallback: Method | None = None  # takes over if columns separate the outcome


class MethodFamily(ABC):
    """What ``fit(method=...)`` names: one method with a lasso, and one without."""

    name: str

    @abstractmethod
    def covariance(self, problem: Problem, asked: Covariance) -> Covariance:
        """The covariance that is used where the user asked for this one."""

    def chosen(self, form: Parameterization, design: Design, tuning: Tuning) -> Method:
        """Decide whether a lasso runs, on a sample that has no redundant column."""
        if not form.sample.p:
            return self.without_lasso(beside_all_columns(form), tuning)
        if tuning.penalty == FixedPenalty(0.0):  # which the fit refuses without full rank
            identified = design.p < design.m and design.lasso.has_full_rank()
            return self.without_lasso(beside_all_columns(form) if identified else form, tuning)
        if self.needs_lasso(form, design, tuning):
            return self.with_lasso(beside_supports(form), tuning)
        fallback = self.with_lasso(form, tuning)
        return replace(self.without_lasso(beside_all_columns(form), tuning), fallback=fallback)

    def needs_lasso(self, form: Parameterization, design: Design, tuning: Tuning) -> bool:
        """Whether a lasso runs where there are penalized columns and the user allows one."""
        return True

    @abstractmethod
    def with_lasso(self, form: Parameterization, tuning: Tuning) -> Method:
        """The method that de-sparsifies a lasso."""

    @abstractmethod
    def without_lasso(self, form: Parameterization, tuning: Tuning) -> Method:
        """The method that fits all columns without a penalty."""


class Multiplier(MethodFamily):
    """The paper's estimator and bootstrap: section 2.2, and section 4 for any other loss."""

    name = "multiplier"

    def covariance(self, problem: Problem, asked: Covariance) -> Covariance:
        return asked if isinstance(problem, Gaussian) else asked.as_sandwich()

    def resampling(self, sample: Sample, tuning: Tuning) -> Resampling:
        """How the noise is drawn."""
        return Resampling(tuning.n_boot, tuning.seed)

    def with_lasso(self, form: Parameterization, tuning: Tuning) -> Method:
        return Method(
            problem=form.problem.beside_lasso(form.sample),
            unpenalized=form.sample.q,
            initial_fit=SingleLasso(tuning.penalty or ScaledPenalty(), tuning.l1_weight),
            directions=_directions(form, tuning.directions or CrossValidatedNodewise()),
            search=BoundedSearch,
            resampling=self.resampling(form.sample, tuning),
            normal_theory=False,
        )

    def without_lasso(self, form: Parameterization, tuning: Tuning) -> Method:
        directions = tuning.directions or FixedNodewise(0.0)
        return Method(
            problem=form.problem,
            unpenalized=len(form.sample.columns),
            initial_fit=unpenalized_estimate,
            directions=directions,
            search=LeastSquaresSearch,
            resampling=self.resampling(form.sample, tuning),
            normal_theory=directions.least_squares,
        )


class Empirical(Multiplier):
    """The paper's estimator, with the bootstrap of its remark 2.1."""

    name = "empirical"

    def resampling(self, sample: Sample, tuning: Tuning) -> Resampling:
        return EmpiricalResampling(tuning.n_boot, tuning.seed, keep_mean=sample.q > 0)


class Calibrated(MethodFamily):
    """The default, whose standard errors allow for not knowing the support."""

    name = "calibrated"

    def covariance(self, problem: Problem, asked: Covariance) -> Covariance:
        return problem.covariance(asked)

    def needs_lasso(self, form: Parameterization, design: Design, tuning: Tuning) -> bool:
        sample = form.sample
        return not (
            tuning.penalty is None
            and (tuning.directions is None or tuning.directions.least_squares)
            and sample.nobs - max(sample.q - 1, 0) >= ROWS_PER_COLUMN * sample.p
            and _has_enough_events(form)
            and design.lasso.has_full_rank()
        )

    def with_lasso(self, form: Parameterization, tuning: Tuning) -> Method:
        linear = isinstance(form.problem, Gaussian)
        averaging = LinearAveraging if linear else NonlinearAveraging
        return Method(
            problem=form.problem.beside_lasso(form.sample).calibrated(),
            unpenalized=form.sample.q,
            initial_fit=averaging(tuning.penalty, tuning.l1_weight),
            directions=_directions(form, tuning.directions or BoundedNodewise()),
            search=BoundedSearch,
            resampling=ResidualResampling(tuning.n_boot, tuning.seed),
            normal_theory=linear,
            floors=one_row_floors,
        )

    def without_lasso(self, form: Parameterization, tuning: Tuning) -> Method:
        """The estimate is that of least squares, so its directions must be too."""
        given = tuning.directions
        resampling = CalibratedResampling if _has_enough_events(form) else ResidualResampling
        tall = form.sample.nobs >= ROWS_PER_COLUMN * form.slopes
        return Method(
            problem=form.problem,
            unpenalized=len(form.sample.columns),
            initial_fit=unpenalized_estimate,
            directions=given if given and given.least_squares else FixedNodewise(0.0),
            search=LeastSquaresSearch,
            resampling=resampling(tuning.n_boot, tuning.seed, plain=tall),
            normal_theory=isinstance(form.problem, Gaussian),
            floors=one_row_floors,
        )


def _directions(form: Parameterization, rule: DirectionRule) -> DirectionRule:
    """A linear model is spared the search for relations, which would be much of its time."""
    return rule if isinstance(form.problem, Gaussian) else rule.searching()


def _has_enough_events(form: Parameterization) -> bool:
    """Whether the classical theory of an unpenalized fit can be relied on."""
    if isinstance(form.problem, Gaussian):
        return True
    return form.problem.informative(form.sample) >= ROWS_PER_COLUMN * form.slopes
