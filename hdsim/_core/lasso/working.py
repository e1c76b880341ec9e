"""A fit as a weighted linear model, to which all the linear formulas apply."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..arrays import Vector, some_rows
from ..covariances.covariance import Information
from ..design.design import Design
from .newton import Fitter, PenalizedFit


@dataclass(frozen=True)
class WorkingProblem:
    """Rows XF and residuals -F^-1 g, for the gradient g and the Hessian FF' at a fit."""

    design: Design
    coordinates: Vector  # the fit's coefficients on the design's basis
    gradients: Vector

    @cached_property
    def residuals(self) -> Vector:
        """The working residuals."""
        return self.design.factor.solve(-self.gradients)

    @property
    def outcome(self) -> Vector:
        """The working outcome."""
        used = np.flatnonzero(self.coordinates)
        return self.residuals + self.coordinates[used] @ some_rows(self.design.basis, used)


def working_at(
    fitter: Fitter, fit: PenalizedFit, kind: Information = Information.EXPECTED
) -> WorkingProblem:
    """Linearize about one fit, with this ``kind`` of Hessian."""
    sample, problem = fitter.sample, fit.problem
    design = fitter.design(problem.hessian_factor(sample, fit.eta[None], kind))
    gradients = problem.gradients(sample, fit.eta)
    return WorkingProblem(design, design.to_basis(fit.coefficients), gradients)


def degrees_of_freedom(fit: PenalizedFit, working: WorkingProblem) -> float:
    """k: the trace of the hat matrix of the penalized columns."""
    design, penalty = working.design, fit.penalty
    solution = design.lasso.start_at(working.coordinates[design.q :], elastic=penalty.ridge > 0)
    return float(design.lasso.degrees(solution, penalty.weights / design.scales, penalty.ridge)[0])
