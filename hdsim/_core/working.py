"""A first fit as a weighted linear model, to which all the linear formulas apply."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .arrays import Vector
from .design import Design
from .losses import Family, Huber
from .newton import FirstFit, Fitter, floored, working_residuals


@dataclass(frozen=True)
class WorkingProblem:
    """Rows sqrt(w) x and residuals -g / sqrt(w), for gradient g and curvature w at a fit."""

    fit: FirstFit
    design: Design
    coordinates: Vector  # the fit's coefficients on the design's basis
    residuals: Vector
    weights: Vector  # of each column's penalty, on that basis
    degrees: float  # k

    @property
    def df_resid(self) -> float:
        """d = m - k."""
        return self.design.m - self.degrees

    def outcome(self) -> Vector:
        """The working outcome, with the unpenalised columns projected out."""
        design = self.design
        return design.project(self.residuals)[1] + self.coordinates[design.q :] @ design.lasso.rows


def working_problem(fitter: Fitter, fit: FirstFit, *, expected: bool) -> WorkingProblem:
    """Weight the rows by the curvature at the fit: its ``expected`` value, or else as observed."""
    sample, loss = fitter.sample, fit.loss
    if expected and isinstance(loss, Family):
        curvature = loss.information(fit.eta)
    else:
        curvature = loss.curvature(sample.y, fit.eta)
    if isinstance(loss, Huber):  # zero on every outlier, and unrelated to the columns
        curvature = np.full(len(curvature), np.average(curvature, weights=sample.weights))
    design = fitter.design(floored(curvature))
    coordinates = design.to_basis(fit.coefficients)
    residuals = working_residuals(sample, design, loss.gradient(sample.y, fit.eta))
    weights, lasso = fit.penalty.weights / design.scales, design.lasso
    degrees = float(sample.p)
    if fit.penalty.level > 0:
        solution = lasso.start_at(coordinates[sample.q :], elastic=fit.penalty.ridge > 0)
        degrees = float(lasso.degrees(solution, weights, fit.penalty.ridge)[0])
    return WorkingProblem(fit, design, coordinates, residuals, weights, degrees)
