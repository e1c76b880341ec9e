"""Nodewise regressions, which give each coefficient its direction z = X theta."""

from __future__ import annotations

from dataclasses import dataclass
from enum import Enum
from typing import TypeAlias

import numpy as np
from scipy import optimize, sparse

from ..arrays import (
    Indices,
    Matrix,
    Sparse,
    Vector,
    blocks,
    entries,
    padded,
    scaled_rows,
    stacked,
    unit_rows,
)
from ..design.design import Design
from ..design.rank import few, null_relation, with_free_partners
from ..errors import Relation
from ..solver.lasso import Lasso
from ..solver.parallel import Runner
from ..solver.status import SOLVED
from .bounded import Bounded, bounded_solutions
from .double_selection import doubly_selected
from .near_copies import apart_from_near_copies
from .tightening import few_targets, tightened

# A nodewise regression that leaves less than this share of its column is exact.
_EXACT = 1e-11


@dataclass(frozen=True)
class Nodewise:
    """The nodewise lasso (4) at one penalty for all nodes."""

    penalty: float


NodewiseProgram: TypeAlias = Nodewise | Bounded


class DirectionSource(Enum):
    """Where directions came from. The first two have z'x_j / n = 1."""

    NODEWISE = "nodewise"
    LEAST_SQUARES = "least squares"
    JAVANMARD_MONTANARI = "javanmard-montanari"
    USER = "user's matrix"


@dataclass(frozen=True)
class Directions:
    """Directions as rows of coefficients on a design's basis, with the penalty behind each."""

    columns: Indices  # of the sample, in rising order
    theta: Sparse
    penalties: Vector
    source: DirectionSource = DirectionSource.NODEWISE
    relations: tuple[Relation, ...] = ()  # exact ones that the regressions came upon
    degrees: Vector | None = None  # of freedom that each spent, unless those are its columns

    def spent(self, q: int) -> Vector:
        """Each direction's degrees of freedom among the columns after the first ``q``."""
        return entries(self.theta[:, q:]) if self.degrees is None else self.degrees


def _bounded_block(lasso: Lasso, nodes: Indices, rule: Bounded) -> Directions:
    linear = np.zeros((len(nodes), lasso.p))
    linear[np.arange(len(nodes)), nodes] = 1.0
    found, relations = bounded_solutions(lasso, linear, rule, nodes if rule.exact else None)
    theta, bounds = found.matrix(lasso.p), found.penalty
    if rule.exact:  # theta_jj = 1 / tau_j^2
        bounds = bounds / np.ravel(theta[np.arange(len(nodes)), nodes])
    return Directions(nodes, theta, bounds, relations=tuple(relations))


def _nodewise_block(lasso: Lasso, nodes: Indices, rule: Nodewise) -> Directions:
    linear = lasso.gram_rows(nodes)
    found = lasso.solve(linear, rule.penalty, own=nodes)
    gamma = found.matrix(lasso.p)
    owner = np.repeat(np.arange(len(nodes)), found.count)
    tau2 = 1.0 - np.bincount(owner, gamma.data * linear[owner, gamma.indices], len(nodes))
    relations = []
    # An exact fit leaves tau^2 = penalty * |gamma|_1 and a residual of the order of the penalty.
    unexplained = tau2 - rule.penalty * np.bincount(owner, np.abs(gamma.data), len(nodes))
    for problem in np.flatnonzero(unexplained < 2 * found.count * rule.penalty**2).tolist():
        active = found.active(problem)
        exact = np.linalg.solve(lasso.gram_block(active), linear[problem, active])
        if 1.0 - exact @ linear[problem, active] < _EXACT:
            combination = np.zeros(lasso.p)
            combination[active], combination[nodes[problem]] = exact, -1.0
            relations += null_relation(combination, few(lasso.n))
    theta = scaled_rows(unit_rows(nodes, lasso.p) - gamma, 1.0 / tau2)
    return Directions(nodes, theta, np.full(len(nodes), rule.penalty), relations=tuple(relations))


def _block(shared: tuple[Lasso, Indices, NodewiseProgram], block: slice) -> Directions:
    lasso, nodes, rule = shared
    if isinstance(rule, Bounded):
        return _bounded_block(lasso, nodes[block], rule)
    return _nodewise_block(lasso, nodes[block], rule)


def block_size(lasso: Lasso) -> int:
    """Problems to a block: enough for fast matrix products, few enough to end in a moment."""
    return int(np.clip(2**30 // (lasso.p * min(lasso.n, lasso.p) + 1), 64, 256))


def _penalized_directions(
    design: Design, nodes: Indices, rule: NodewiseProgram, tight: bool, runner: Runner
) -> Directions:
    lasso = design.lasso
    if _is_least_squares(rule):
        inverse = lasso.unpenalized(unit_rows(nodes, lasso.p).toarray())
        parts = [Directions(nodes, sparse.csr_array(inverse), np.zeros(len(nodes)))]
    else:
        work = blocks(len(nodes), block_size(lasso))
        shared = (lasso.for_nodes(len(nodes)), nodes, rule)
        parts = list(runner.map(_block, shared, work, "Nodewise fits"))
        del shared  # which may hold a large Gram matrix
    q = design.q
    met = (relation for part in parts for relation in part.relations)
    # Beside fixed effects the rank can be far below the rows, and any few columns are then related.
    relations = {each.column: each for each in met if len(each.partners) <= few(design.distinct)}
    theta = stacked([part.theta for part in parts])
    degrees = entries(theta)
    if isinstance(rule, Bounded) and rule.exact:
        theta = apart_from_near_copies(
            lasso, nodes, theta, lambda others: _bounded_block(lasso, others, rule).theta
        )
        if tight:
            theta, degrees = _tightened_nodes(design, nodes, theta.toarray(), degrees, rule.bound)
    theta = scaled_rows(theta, 1.0 / design.scales[nodes])
    return Directions(
        nodes + q,
        padded(theta, q),
        np.concatenate([part.penalties for part in parts]),
        relations=tuple(with_free_partners(design, relations.values())),
        degrees=degrees,
    )


def _tightened_nodes(
    design: Design, nodes: Indices, theta: Matrix, degrees: Vector, bound: float
) -> tuple[Sparse, Vector]:
    clear = np.abs(theta) > bound * theta[np.arange(len(nodes)), nodes, None]
    settled = [np.union1d(np.flatnonzero(row), [j]) for row, j in zip(clear, nodes, strict=True)]
    linear = unit_rows(nodes, design.p).toarray()
    theta, degrees = tightened(design, linear, theta, degrees, settled, 0.0)
    return sparse.csr_array(theta), degrees


def _is_least_squares(rule: NodewiseProgram) -> bool:
    return (rule.penalty if isinstance(rule, Nodewise) else rule.bound) == 0


def _unpenalized_directions(
    design: Design, columns: Indices, rule: NodewiseProgram, tight: bool
) -> Directions:
    """Regress each unpenalized column on X, with the other unpenalized columns free.

    With u the column's own part of the unpenalized basis and b = u'(raw X) / n, the direction is
    u - X delta. Its bias factors are b - G delta, so delta is a lasso with linear term b, and the
    penalty of that lasso is the share lambda / tau^2, where 1 / tau^2 = 1 + b'delta.
    """
    lasso, loadings = design.lasso, design.loadings(columns).toarray()
    sizes = np.linalg.norm(loadings[:, : design.q], axis=1)
    linear, degrees = -loadings[:, design.q :] / sizes[:, None], None
    if _is_least_squares(rule) or design.p == 0:
        delta = lasso.unpenalized(linear)
        penalties = np.zeros(len(columns))
    elif isinstance(rule, Bounded):
        found, _ = bounded_solutions(lasso, linear, rule)
        delta, bounds = found.matrix(design.p).toarray(), found.penalty
        penalties = bounds / (1.0 + np.sum(linear * delta, axis=1)) if rule.exact else bounds
        if rule.exact:
            delta, clear, used = doubly_selected(design, linear, delta, rule.bound, tight)
            if tight:
                delta, degrees = tightened(design, linear, delta, used, clear, 1.0)
    else:
        delta = np.array([_at_penalty(lasso, terms, rule.penalty) for terms in linear])
        penalties = np.full(len(columns), rule.penalty)
    theta = np.hstack([loadings[:, : design.q], -sizes[:, None] * delta])
    return Directions(columns, sparse.csr_array(theta), penalties, degrees=degrees)


def _at_penalty(lasso: Lasso, linear: Vector, penalty: float) -> Vector:
    """The delta whose share is ``penalty * (1 + b'delta)``."""
    found = lasso.blank(1)
    top = float(np.abs(linear).max())
    if top <= penalty:
        return np.zeros(lasso.p)

    def gap(share: float) -> float:
        lasso.attempt(linear[None], share, start=found)
        if found.status[0] != SOLVED:
            found.count[0] = 0
            return -top
        return float(share - penalty * (1.0 + linear @ found.vector(lasso.p)))

    share = optimize.brentq(gap, penalty * (1 - 1e-9), top, xtol=1e-13)
    return lasso.solve(linear[None], share * (1 + 1e-10), start=found).vector(lasso.p)


def nodewise_directions(
    design: Design, columns: Indices, rule: NodewiseProgram, intercept: bool, runner: Runner
) -> Directions:
    """Directions for these columns, in rising order, in the units of each column.

    The intercept is the mean outcome less the other estimates times their columns' means, so it
    needs every direction, and all are returned. A regression of its own would be badly biased
    unless those means were near zero.
    """
    with_intercept = intercept and columns[0] == 0
    needed = np.arange(1, design.q + design.p) if with_intercept else columns
    free = needed[needed < design.q]
    penalized = needed[needed >= design.q]
    tight = few_targets(design, needed, intercept)
    parts = [Directions(needed[:0], sparse.csr_array((0, design.q + design.p)), np.zeros(0))]
    if len(free):
        parts.append(_unpenalized_directions(design, free, rule, tight[0]))
    if len(penalized):
        parts.append(_penalized_directions(design, penalized - design.q, rule, tight[-1], runner))
    theta = stacked([part.theta for part in parts])
    penalties = np.concatenate([part.penalties for part in parts])
    degrees = np.concatenate([part.spent(design.q) for part in parts])
    source = DirectionSource.NODEWISE
    if _is_least_squares(rule):
        source = DirectionSource.LEAST_SQUARES
    elif isinstance(rule, Bounded) and not rule.exact:
        source = DirectionSource.JAVANMARD_MONTANARI
    if with_intercept:
        theta = stacked([intercept_direction(design, theta), theta])
        needed = np.concatenate([[0], needed])
        penalties, degrees = np.append(0.0, penalties), np.append(0.0, degrees)
    return Directions(needed, theta, penalties, source, parts[-1].relations, degrees)


def intercept_direction(design: Design, others: Sparse) -> Sparse:
    """1 - Z mean(x), given the directions of all other columns."""
    row = -(others.T @ design.means[1:])
    row[0] += 1.0 / design.triangle[0, 0]
    return sparse.csr_array(row[None])
