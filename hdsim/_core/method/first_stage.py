"""A first stage by least squares, on which LIML and the jackknife estimator are built."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from ..arrays import Matrix
from ..design.design import Design

# An instrument adds nothing if the others leave less than this share of it.
_REDUNDANT = 1e-7


@dataclass(frozen=True)
class FirstStage:
    """The controls are the design's unpenalized columns, and the instruments are the others.

    All variables that go in or come out have one row each, and are weighted as the design is.
    """

    design: Design
    root: Matrix  # orthonormal rows that span the instruments

    @classmethod
    def on(cls, design: Design) -> FirstStage:
        """The first stage with all of the design's instruments."""
        present = design.scales > _REDUNDANT * design.sizes
        return cls(design, linalg.orth(design.lasso.rows[present].T, _REDUNDANT).T)

    @property
    def df(self) -> float:
        """The residuals' degrees of freedom."""
        return self.design.m - len(self.root)

    def split(self, variables: Matrix) -> tuple[Matrix, Matrix]:
        """What the instruments predict beyond the controls, and what neither does."""
        rest = self.design.projector.split(variables)[1]
        predicted = rest @ self.root.T @ self.root
        return predicted, rest - predicted

    def limited_information(self, variables: Matrix) -> tuple[float, Matrix]:
        """LIML's kappa, and (kappa - 1) times the residuals' products, which it takes from 2SLS's.

        The ``variables`` are the outcome and then the endogenous columns.
        """
        predicted, residuals = self.split(variables)
        explained, left = predicted @ predicted.T, residuals @ residuals.T
        units = np.diag(explained + left) ** -0.5
        units = np.outer(units, units)
        share = max(linalg.eigvalsh(explained * units, (explained + left) * units)[0], 0.0)
        return 1 / (1 - share), left * share / (1 - share)
