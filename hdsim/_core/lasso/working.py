"""A fit as a weighted linear model, to which all the linear formulas apply."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..arrays import Matrix, Vector
from ..covariances.covariance import Information
from ..design.design import Design
from ..problems.problem import Problem
from .newton import Fitter, PenalizedFit


@dataclass(frozen=True)
class WorkingProblem:
    """Rows XF and residuals -F^-1 g, for the gradient g and the Hessian FF' at a fit."""

    design: Design
    coordinates: Vector  # the fit's coefficients on the design's basis
    residuals: Vector

    @property
    def outcome(self) -> Vector:
        """The working outcome."""
        used = np.flatnonzero(self.coordinates)
        return self.residuals + self.coordinates[used] @ self.design.basis[used]


def working_problem(
    fitter: Fitter, problem: Problem, coefficients: Vector, etas: Matrix, kind: Information
) -> WorkingProblem:
    """Linearize about some fits, given their predictors and their mean coefficients."""
    sample = fitter.sample
    design = fitter.design(problem.hessian_factor(sample, etas, kind))
    gradients = np.mean([problem.gradients(sample, eta) for eta in etas], axis=0)
    return WorkingProblem(design, design.to_basis(coefficients), design.factor.solve(-gradients))


def working_at(
    fitter: Fitter, fit: PenalizedFit, kind: Information = Information.EXPECTED
) -> WorkingProblem:
    """Linearize about one fit, with this ``kind`` of Hessian."""
    return working_problem(fitter, fit.problem, fit.coefficients, fit.eta[None], kind)


def degrees_of_freedom(fit: PenalizedFit, working: WorkingProblem) -> float:
    """k: the trace of the hat matrix of the penalized columns."""
    design, penalty = working.design, fit.penalty
    solution = design.lasso.start_at(working.coordinates[design.q :], elastic=penalty.ridge > 0)
    return float(design.lasso.degrees(solution, penalty.weights / design.scales, penalty.ridge)[0])
