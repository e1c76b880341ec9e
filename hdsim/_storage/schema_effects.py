"""The file of a treatment's average effects, in format 4. The keys here are the format."""

from __future__ import annotations

from .._data.records import Balance, FittedEffects, Specification
from .dataset import labels_content, read_labels_content
from .schema import read_shared, shared_content
from .schema_inference import Content

_PLAIN = (
    *("names", "mean_names", "pairs", "effect_group", "df_resid", "penalized", "controls"),
    *("dropped", "adjusted", "reaches", "compliers"),
)
_BALANCE = ("before", "after", "cells", "counts", "effective")


def effects_content(spec: Specification, fitted: FittedEffects) -> Content:
    """A model and its effects."""
    own = {
        **{key: getattr(fitted, key) for key in _PLAIN},
        "groups": fitted.groups and labels_content(fitted.groups),
        "balance": {key: getattr(fitted.balance, key) for key in _BALANCE},
    }
    return {**shared_content(spec, fitted.inferred), "treatment": own}


def read_effects(content: Content) -> tuple[Specification, FittedEffects]:
    """The inverse of :func:`effects_content`."""
    (spec, inferred), own = read_shared(content), content["treatment"]
    return spec, FittedEffects(
        inferred=inferred,
        groups=own["groups"] and read_labels_content(own["groups"]),
        balance=Balance(**{key: own["balance"][key] for key in _BALANCE}),
        **{key: own[key] for key in _PLAIN},
    )
