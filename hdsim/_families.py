"""From statsmodels' families and norms to our losses, and back."""

from __future__ import annotations

import copy
from dataclasses import dataclass
from typing import Any

import numpy as np
from statsmodels.genmod import families
from statsmodels.genmod.families import links
from statsmodels.robust import norms

from ._core import losses
from ._core.arrays import Vector
from ._messages import is_number

_CONVEX = (
    "Gaussian with the identity link; Binomial with Logit, Probit, CLogLog or LogLog; and Poisson, "
    "NegativeBinomial, Gamma or Tweedie (var_power from 1 to 2) with the Log link, as in "
    "sm.families.Gamma(link=sm.families.links.Log())"
)
_BINOMIAL: dict[str, type[losses.Binomial]] = {
    "Logit": losses.Logit,
    "Probit": losses.Probit,
    "CLogLog": losses.CLogLog,
    "LogLog": losses.LogLog,
}
# By exact class, since Probit and CLogLog are subclasses of Logit. The lower-case ones are aliases.
_LINKS = {name.lower(): name for name in (*_BINOMIAL, "Log", "Identity")}


@dataclass(frozen=True)
class Objective:
    """What is minimised, in words and numbers that can be stored.

    ``name`` is a statsmodels family's, "Huber", or the class of a user's loss. ``parameter`` is
    the negative binomial's alpha, Tweedie's power or Huber's threshold.
    """

    name: str
    link: str | None  # None for a loss
    parameter: float | None = None
    custom: bool = False

    @property
    def is_linear(self) -> bool:
        """Whether this is least squares."""
        return self.link == "Identity"

    @property
    def label(self) -> str:
        """The name with its parameter."""
        return self.name if self.parameter is None else f"{self.name}({self.parameter:g})"

    def loss(self) -> losses.Loss:
        """The loss, unless it is a user's own."""
        if self.custom:
            raise ValueError(
                f"The loss {self.name} was not stored with these results. To fit again, build a "
                "new model with it."
            )
        if self.link in _BINOMIAL:
            return _BINOMIAL[self.link]()
        if self.name == "Huber":
            return losses.Huber(self.parameter or 0.0)
        if self.name == "NegativeBinomial":
            return losses.NegativeBinomial(self.parameter or 0.0)
        if self.name in ("Gamma", "Tweedie"):
            return losses.Tweedie(self.parameter or 2.0)
        return losses.Poisson() if self.name == "Poisson" else losses.Gaussian()

    def family(self) -> Any:
        """A fresh statsmodels family, or None for a loss."""
        if self.link is None:
            return None
        keyword = {"NegativeBinomial": "alpha", "Tweedie": "var_power"}.get(self.name)
        options = {keyword: self.parameter} if keyword else {}
        return getattr(families, self.name)(link=getattr(links, self.link)(), **options)

    def mean(self, eta: Vector) -> Vector:
        """The inverse link; for a loss, the linear predictor itself."""
        loss = None if self.link is None else self.loss()
        return loss.mean(eta) if isinstance(loss, losses.Family) else eta


def objective_of(family: Any, loss: Any) -> Objective:
    """Check the model's ``family`` and ``loss``."""
    if family is not None and loss is not None:
        raise ValueError("Give either family or loss, not both: a family brings its own loss.")
    if (family is None and loss is None) or type(loss) is norms.LeastSquares:
        return Objective("Gaussian", "Identity")
    return _of_loss(loss) if family is None else _of_family(family)


def _of_loss(loss: Any) -> Objective:
    if type(loss) is norms.HuberT:
        if not is_number(loss.t) or loss.t <= 0:
            raise ValueError(f"HuberT's threshold t must be positive, not {loss.t!r}.")
        return Objective("Huber", None, float(loss.t))
    if isinstance(loss, losses.Loss):
        return Objective(type(loss).__name__, None, custom=True)
    if isinstance(loss, norms.RobustNorm):
        raise ValueError(
            f"loss={type(loss).__name__} is not convex, or not known to be. Among statsmodels' "
            "norms, use HuberT() or LeastSquares()."
        )
    raise TypeError(
        "loss must be sm.robust.norms.HuberT() or an instance of a subclass of hdsim.Loss, not "
        f"{loss!r}."
    )


def _of_family(family: Any) -> Objective:
    if not isinstance(family, families.Family):
        raise TypeError(
            "family must be an instance of a statsmodels family, such as sm.families.Binomial() "
            f"with its parentheses, not {family!r}."
        )
    name, kind = type(family).__name__, type(family.link)
    link = _LINKS.get(kind.__name__.lower()) if kind.__module__ == links.__name__ else None
    parameter = {"NegativeBinomial": "alpha", "Tweedie": "var_power"}.get(name)
    value = float(getattr(family, parameter)) if parameter else None
    convex = {
        "Gaussian": link == "Identity",
        "Binomial": link in _BINOMIAL,
        "Poisson": link == "Log",
        "Gamma": link == "Log",
        "NegativeBinomial": link == "Log" and (value or 0) > 0,
        "Tweedie": link == "Log" and 1 <= (value or 0) <= 2,
    }
    if not convex.get(name):
        detail = f" and {parameter}={value:g}" if parameter else ""
        raise ValueError(
            f"family={name} with the {kind.__name__} link{detail} does not have a convex loss. "
            f"The pairs that work are {_CONVEX}."
        )
    return Objective(name, link, value)


class CheckedLoss(losses.Loss):
    """A user's loss, whose answers are checked before the solver relies on them."""

    def __init__(self, loss: losses.Loss) -> None:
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
        return self._ask("gradient", y, eta)

    def curvature(self, y: Vector, eta: Vector) -> Vector:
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
        eta, step = 0.37 * np.sin(np.arange(len(y))) * spread + np.median(y), 1e-5 * spread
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
