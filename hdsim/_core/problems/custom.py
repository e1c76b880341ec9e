"""A loss that the user wrote."""

from __future__ import annotations

import copy

import numpy as np

from ..arrays import Vector
from .rowwise import Loss, Rowwise


class CheckedLoss(Rowwise):
    """A user's loss, whose answers are checked before the solver relies on them."""

    def __init__(self, loss: Loss) -> None:
        self.loss = copy.copy(loss)

    def _ask(self, method: str, y: Vector, eta: Vector) -> Vector:
        with np.errstate(all="ignore"):
            answer = np.asarray(getattr(self.loss, method)(y.copy(), eta.copy()), dtype=float)
        name = f"{type(self.loss).__name__}.{method}"
        if answer.shape != eta.shape:
            raise ValueError(
                f"The loss's {name} must give one number for each of the {len(eta)} rows, but gave "
                f"the shape {answer.shape}."
            )
        if method == "value":  # a trial step may overflow, and is then shortened
            return np.where(np.isnan(answer), np.inf, answer)
        if not np.isfinite(answer).all():
            raise ValueError(f"The loss's {name} gave NaN or infinity. Guard it against overflow.")
        return answer

    def value(self, y: Vector, eta: Vector) -> Vector:
        return self._ask("value", y, eta)

    def gradient(self, y: Vector, eta: Vector) -> Vector:
        if eta.ndim > 1:
            return np.array([self.gradient(y, row) for row in eta])
        return self._ask("gradient", y, eta)

    def curvature(self, y: Vector, eta: Vector) -> Vector:
        if eta.ndim > 1:
            return np.array([self.curvature(y, row) for row in eta])
        answer = self._ask("curvature", y, eta)
        if answer.min() < -1e-12 * np.abs(answer).max():
            raise ValueError(
                f"The loss {type(self.loss).__name__} has negative curvature, so it is not convex. "
                "The method needs a convex loss."
            )
        return np.maximum(answer, 0.0)

    def check_derivatives(self, y: Vector) -> None:
        """Compare each derivative with a difference quotient, since a slip gives wrong errors."""
        spread = float(np.std(y)) or 1.0
        eta = 0.37 * np.sin(np.arange(len(y))) * spread + np.median(y)
        step = 1e-5 * spread
        with np.errstate(all="ignore"):
            if (
                not np.isfinite(self.value(y, eta)).all()
                or self.value(y, eta).max() > 1e8 * spread**2
            ):
                eta, step = 0.37 * np.sin(np.arange(len(y))), 1e-5
        pairs = (
            ("gradient", self.value, self.gradient),
            ("curvature", self.gradient, self.curvature),
        )
        for name, function, derivative in pairs:
            claimed = derivative(y, eta)
            quotient = (function(y, eta + step) - function(y, eta - step)) / (2 * step)
            # The median forgives rows at a kink, and rows where rounding swamps the quotient.
            gaps = np.abs(quotient - claimed) / (
                np.abs(claimed) + 1e-3 * np.abs(quotient).max() + 1e-300
            )
            if np.median(gaps) > 0.05:
                raise ValueError(
                    f"The loss's {type(self.loss).__name__}.{name} is not the derivative in eta "
                    "that it should be. Check its sign and any constant factor."
                )
