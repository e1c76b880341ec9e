"""From statsmodels' families and norms to our problems, and back."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from statsmodels.genmod import families
from statsmodels.genmod.families import links
from statsmodels.robust import norms

from .._core.arrays import Vector
from .._core.problems.binomial import Binomial, CLogLog, Logit, LogLog, Probit
from .._core.problems.families import Family, bounded_exp
from .._core.problems.gaussian import Gaussian
from .._core.problems.huber import Huber
from .._core.problems.log_linked import NegativeBinomial, Poisson, Tweedie
from .._core.problems.problem import Problem
from .._core.problems.rowwise import Loss
from .._messages import is_number
from .outcome_types import BinomialOutcome, OutcomeType

_CONVEX = (
    "Gaussian with the identity link; Binomial with Logit, Probit, CLogLog or LogLog; and Poisson, "
    "NegativeBinomial, Gamma or Tweedie (var_power from 1 to 2) with the Log link, as in "
    "sm.families.Gamma(link=sm.families.links.Log())"
)
_BINOMIAL: dict[str, type[Binomial]] = {
    "Logit": Logit,
    "Probit": Probit,
    "CLogLog": CLogLog,
    "LogLog": LogLog,
}
# By exact class, since Probit and CLogLog are subclasses of Logit. The lower-case ones are aliases.
_LINKS = {name.lower(): name for name in (*_BINOMIAL, "Log", "Identity")}


_RATIOS = {"Logit": "odds ratio", "CLogLog": "hazard ratio", "Log": "rate ratio"}
# statsmodels' families, each with the name of its parameter.
_FAMILIES = {
    **dict.fromkeys(["Gaussian", "Binomial", "Poisson", "Gamma"]),
    "NegativeBinomial": "alpha",
    "Tweedie": "var_power",
}


@dataclass(frozen=True)
class Objective:
    """What is minimized, in words and numbers that can be stored.

    ``name`` is that of a statsmodels family, of a loss, or of a model that has a class of its own.
    ``parameter`` and ``option`` hold a number and a word that it needs, such as Tweedie's power.
    """

    name: str
    link: str | None  # None for a loss
    parameter: float | None = None
    custom: bool = False
    option: str = ""

    @property
    def is_linear(self) -> bool:
        """Whether this is least squares."""
        return self.link == "Identity"

    @property
    def label(self) -> str:
        """The name with its parameter."""
        detail = self.option if self.parameter is None else f"{self.parameter:g}"
        return f"{self.name}({detail})" if detail else self.name

    @property
    def in_full(self) -> str:
        """The label with any link."""
        return f"{self.label} with the {self.link} link" if self.link else self.label

    @property
    def ratio(self) -> str | None:
        """What the exponential of a coefficient is called, where it means something."""
        return _RATIOS.get(self.link or "")

    def problem(self) -> Problem:
        """What the core minimizes, for a family or Huber's loss."""
        if self.link is None:
            return Huber(self.parameter or 0.0)
        return Gaussian() if self.is_linear else self.distribution()

    def outcome_type(self) -> OutcomeType:
        """How the outcome of a family or a loss is read."""
        if self.link in _BINOMIAL:
            return BinomialOutcome()
        return OutcomeType(self.distribution().forbidden if self.link == "Log" else None)

    def distribution(self) -> Family:
        """The likelihood of any family but the Gaussian."""
        if self.link in _BINOMIAL:
            return _BINOMIAL[self.link]()
        if self.name == "NegativeBinomial":
            return NegativeBinomial(self.parameter or 0.0)
        return Poisson() if self.name == "Poisson" else Tweedie(self.parameter or 2.0)

    def family(self) -> Any:
        """A fresh statsmodels family, or None where no one family is fitted."""
        keyword = _FAMILIES.get(self.name)
        if self.link is None or self.name not in _FAMILIES or (keyword and self.parameter is None):
            return None
        options = {keyword: self.parameter} if keyword else {}
        return getattr(families, self.name)(link=getattr(links, self.link)(), **options)

    def mean(self, eta: Vector) -> Vector:
        """The inverse link; for a loss, the linear predictor itself."""
        if self.link in _BINOMIAL:
            return _BINOMIAL[self.link]().mean(eta)
        return bounded_exp(eta) if self.link == "Log" else eta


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
    if isinstance(loss, Loss):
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
    name = type(family).__name__
    kind = type(family.link)
    link = _LINKS.get(kind.__name__.lower()) if kind.__module__ == links.__name__ else None
    parameter = _FAMILIES.get(name)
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
