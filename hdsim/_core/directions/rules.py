"""Rules for the directions: each way to estimate Theta, and the ways to be given it."""

from __future__ import annotations

import weakref
from abc import abstractmethod
from collections.abc import MutableMapping
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np
from scipy import sparse

from ..arrays import Indices, Matrix, probe
from ..design.design import Design
from ..design.rank import few, is_wide
from ..solver.parallel import Runner
from .bounded import Bounded, bias_bound, default_bound, room_of
from .cross_validation import Folds, cross_validated_nodewise_penalty
from .nodewise import (
    Directions,
    DirectionSource,
    Nodewise,
    NodewiseProgram,
    nodewise_directions,
)

# Directions that some results still hold, by a sketch of all that they were computed from.
_IN_USE: MutableMapping[object, Directions] = weakref.WeakValueDictionary()


class DirectionRule(Protocol):
    """A way to find the directions."""

    least_squares: bool = False  # whether it gives the inverse of the Gram matrix

    @abstractmethod
    def directions(
        self, design: Design, columns: Indices, intercept: bool, folds: Folds, runner: Runner
    ) -> Directions:
        """The directions of at least these columns, which are in rising order."""

    def searching(self) -> DirectionRule:
        """This rule, made to come upon the exact relations that the default's would."""
        return self


class _Regressions(DirectionRule):
    @abstractmethod
    def program(self, design: Design, folds: Folds, runner: Runner) -> NodewiseProgram:
        """What each node solves."""

    def searching(self) -> DirectionRule:
        return _Searching(self)

    def directions(
        self, design: Design, columns: Indices, intercept: bool, folds: Folds, runner: Runner
    ) -> Directions:
        design.lasso.with_gram()
        program = self.program(design, folds, runner)
        if self.least_squares:
            return nodewise_directions(design, columns, program, intercept, runner)
        sketches = (design.basis @ probe(design.lasso.n), probe(len(design.basis)) @ design.basis)
        parts = (*sketches, design.triangle, design.mixing, design.scales, columns)
        key = (program, intercept, design.nobs, *(part.tobytes() for part in parts))
        if (found := _IN_USE.get(key)) is None:
            found = _IN_USE[key] = nodewise_directions(design, columns, program, intercept, runner)
        return found


class FixedNodewise(_Regressions):
    """The nodewise lasso (4) at a given penalty. At zero it is least squares."""

    def __init__(self, penalty: float) -> None:
        self.penalty, self.least_squares = penalty, penalty == 0

    def program(self, design: Design, folds: Folds, runner: Runner) -> NodewiseProgram:
        return Nodewise(self.penalty)


class CrossValidatedNodewise(_Regressions):
    """The paper's rule: one penalty for all nodes, by cross-validation."""

    def program(self, design: Design, folds: Folds, runner: Runner) -> NodewiseProgram:
        return Nodewise(cross_validated_nodewise_penalty(design.lasso, folds, runner))


class BoundedNodewise(_Regressions):
    """The default's rule: each node at the penalty that bounds its bias factors."""

    def program(self, design: Design, folds: Folds, runner: Runner) -> NodewiseProgram:
        return default_bound(design.p, room_of(design), design.m)

    def searching(self) -> DirectionRule:
        return self


@dataclass(frozen=True)
class _Searching(DirectionRule):
    """A rule, and in wide data a short run of the default's regressions that shows relations."""

    rule: DirectionRule

    def directions(
        self, design: Design, columns: Indices, intercept: bool, folds: Folds, runner: Runner
    ) -> Directions:
        found = self.rule.directions(design, columns, intercept, folds, runner)
        if not is_wide(design):
            return found
        short = Bounded(bias_bound(design.p, design.m), few(design.lasso.n), room_of(design))
        searched = nodewise_directions(design, columns, short, intercept, runner)
        return replace(found, relations=searched.relations)


@dataclass(frozen=True)
class JavanmardMontanari(_Regressions):
    """Javanmard and Montanari's program, at a given bound or else at the default's."""

    bound: float | None

    def program(self, design: Design, folds: Folds, runner: Runner) -> NodewiseProgram:
        if self.bound is not None:
            return Bounded(self.bound, round(design.nobs), room_of(design), exact=False)
        return replace(default_bound(design.p, room_of(design), design.m), exact=False, chance=0.0)


class KnownDirections(DirectionRule):
    """Directions that were found earlier on the same design."""

    def __init__(self, known: Directions) -> None:
        self.known, self.least_squares = known, known.source is DirectionSource.LEAST_SQUARES

    def directions(
        self, design: Design, columns: Indices, intercept: bool, folds: Folds, runner: Runner
    ) -> Directions:
        return self.known


@dataclass(frozen=True)
class UserTheta(DirectionRule):
    """The user's matrix, with rows and columns in the sample's order and the user's units."""

    matrix: Matrix

    def directions(
        self, design: Design, columns: Indices, intercept: bool, folds: Folds, runner: Runner
    ) -> Directions:
        columns = np.arange(len(self.matrix)) if intercept and columns[0] == 0 else columns
        free, penalized = self.matrix[columns, : design.q], self.matrix[columns, design.q :]
        theta = [free @ design.triangle.T + penalized @ design.mixing.T, penalized * design.scales]
        rows = sparse.csr_array(np.hstack(theta))
        return Directions(columns, rows, np.zeros(len(columns)), DirectionSource.USER)
