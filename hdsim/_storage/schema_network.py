"""The file of a network, in format 4. The keys here are the format."""

from __future__ import annotations

from .._core.network.draws import PairDraws, Pairs
from .._core.network.fit import Network
from .._data.records import FittedNetwork, Specification
from .schema import model_content, read_model, read_report, report_content
from .schema_inference import Content, read_variance, variance_content

_PLAIN = ("nodes", "dropped", "df", "penalty", "facts", "notes")
_OF_DRAWS = ("multipliers", "sharing", "quiet", "quiet_maxima")
_OF_EACH = ("values", "errors", "growth", "residuals")


def network_content(spec: Specification, fitted: FittedNetwork) -> Content:
    """A model and its pairs."""
    networks = [
        {
            **{key: getattr(each, key) for key in _OF_EACH},
            "variance": variance_content(each.variance),
        }
        for each in fitted.draws.pairs.networks
    ]
    own = {
        "kind": "residual-products",
        **{key: getattr(fitted, key) for key in _PLAIN},
        **{key: getattr(fitted.draws, key) for key in _OF_DRAWS},
        "networks": networks,
    }
    return {"model": model_content(spec), "report": report_content(fitted.report), "network": own}


def read_network(content: Content) -> tuple[Specification, FittedNetwork]:
    """The inverse of :func:`network_content`."""
    own = content["network"]
    networks = tuple(
        Network(**{key: each[key] for key in _OF_EACH}, variance=read_variance(each["variance"]))
        for each in own["networks"]
    )
    pairs = {"residual-products": Pairs}[own["kind"]](networks)
    return read_model(content["model"]), FittedNetwork(
        report=read_report(content["report"]),
        draws=PairDraws(pairs=pairs, **{key: own[key] for key in _OF_DRAWS}),
        **{key: own[key] for key in _PLAIN},
    )
