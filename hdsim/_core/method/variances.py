"""Estimating the correlation of a linear model's rows, beside the columns that may matter."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import linalg

from ..arrays import Indices, Vector, squared_norms, totals
from ..design.design import Design, standardized
from ..design.groups import Decorrelating
from ..problems.problem import Parameterization, Problem
from ..sample import Sample
from ..solver.lasso import Lasso
from .supports import LEG, Chains, largest_support, mostly_held, support_limit

# A regression on the groups' means needs so many degrees of freedom to draw supports.
_FEWEST = 4


def beside_all_columns(form: Parameterization) -> Parameterization:
    """The form with its variances as the fit without a penalty shows them."""
    problem = form.problem.beside_supports(form.sample, [np.arange(form.sample.p)])
    return replace(form, problem=problem)


def beside_supports(form: Parameterization) -> Parameterization:
    """The form with its variances as supports show them, which are drawn under the last ones.

    That is two rounds of a Monte Carlo EM algorithm, from the fit on the unpenalized columns.
    """
    sample = form.sample
    problem = form.problem.beside_supports(sample, [np.arange(0)])
    if problem is form.problem:
        return form
    problem = problem.beside_supports(sample, _between_groups(*_drawn_under(problem, sample)))
    *_, supports = _drawn_under(problem, sample)
    return replace(form, problem=problem.beside_supports(sample, supports))


def _drawn_under(problem: Problem, sample: Sample) -> tuple[Design, Vector, list[Indices]]:
    """The design and the outcome as the problem decorrelates them, and supports for those."""
    design = standardized(sample, problem.metric(sample))
    y = design.projector.split(design.factor.times(sample.y - sample.offset))[1]
    return design, y, _drawn(design.lasso, design.m, largest_support(design, 1.0), y)


def _drawn(lasso: Lasso, m: float, size: int, y: Vector) -> list[Indices]:
    chains = Chains(lasso, m, size, y, 1.0)
    return chains.supports([chains.advance(LEG)])


def _between_groups(design: Design, y: Vector, supports: list[Indices]) -> list[Indices]:
    """The supports, with the columns that mostly differ between groups drawn anew on their means.

    The effects of such columns first pass for variance between the groups, which then hides them.
    A chain on the means alone estimates that variance as it goes, and so gets out of that trap.
    """
    assert isinstance(design.factor, Decorrelating)
    axes, rows = design.factor.groups.axes, design.lasso.rows
    means = totals(axes, rows)
    between = 2 * squared_norms(means) > design.nobs
    free = totals(axes, design.basis[: design.q])
    values, vectors = np.linalg.eigh(free @ free.T)
    free = (vectors.T @ free)[2 * values > design.nobs]
    if (m := axes.shape[0] - len(free)) < _FEWEST or not between.any():
        return supports
    held = mostly_held(supports)
    if len(held := held[~between[held]]):
        y = y - linalg.lstsq(rows[held].T, y)[0] @ rows[held]
    both = np.vstack([totals(axes, y), means[between]])
    both -= (both @ free.T / squared_norms(free)) @ free
    columns = both[1:] * np.sqrt(axes.shape[0] / squared_norms(both[1:]))[:, None]
    found = _drawn(Lasso(columns, axes.shape[0]), m, support_limit(m, len(columns)), both[0])
    pairs = zip(supports, found, strict=True)
    return [np.union1d(old[~between[old]], np.flatnonzero(between)[new]) for old, new in pairs]
