"""What results know of their model: statsmodels' attributes, made from a specification."""

from __future__ import annotations

import copy
from typing import Any, Self

import pandas as pd
from statsmodels.base.model import Model

from ..._data.columns import find_intercept
from ..._data.dataset import EXTRAS
from ..._data.records import FittedEffects, FittedModel, FittedNetwork, Specification
from ..._storage.archive import File
from ..._storage.files import load_results
from ..estimates.effects import NamedEffects
from ..estimates.fit import NamedFit
from ..estimates.pairs import NamedPairs
from .runner import runner_of

# The models by their kind, so that results can be loaded without importing them.
_KINDS: dict[str, type[SpecifiedModel]] = {}
# What puts names to each kind of fit.
_NAMED: dict[type, type] = {
    FittedModel: NamedFit,
    FittedEffects: NamedEffects,
    FittedNetwork: NamedPairs,
}


class SpecifiedModel(Model):
    """The base of every public model."""

    _kind: str  # the name under which it is stored
    _spec: Specification
    _results_class: type | None = None  # of its results, if they have more to offer

    def __init_subclass__(cls) -> None:
        if "_kind" in vars(cls):
            _KINDS[cls._kind] = cls

    @classmethod
    def _assembled(cls, spec: Specification) -> Self:
        model = cls.__new__(cls)
        model._set_up(spec)
        return model

    def _set_up(self, spec: Specification) -> None:
        self._spec, dataset = spec, spec.dataset
        endog, exog = dataset.outcome.values, dataset.exog
        if dataset.named:
            labels = dataset.rows.labels
            endog = pd.Series(endog, index=labels, name=dataset.outcome.name, copy=False)
            exog = pd.DataFrame(exog, index=labels, columns=dataset.names, copy=False)
        # hasconst=False spares two SVDs, which would find a constant whenever p >= n.
        super().__init__(endog, exog, hasconst=False)
        self.data.xnames, self.data.ynames = list(dataset.names), dataset.outcome.name
        intercept = (
            find_intercept(dataset.exog) if len(dataset.rows) and not dataset.absorbed else None
        )
        self.k_constant = self.data.k_constant = int(intercept is not None)
        self.data.const_idx = intercept
        self.family, self.loss = spec.objective.family(), spec.loss
        self.offset, self.exposure, self.freq_weights, self.var_weights, self.sampling_weights = (
            map(dataset.extras.get, EXTRAS)
        )
        if dataset.coding is not None:
            self.formula, self.data.frame = dataset.coding.formula, dataset.rows.frame
        if not len(dataset.rows):
            self.endog = self.exog = None

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self)._assembled, (self._spec,)


def model_of(spec: Specification) -> SpecifiedModel:
    """The model with this specification."""
    if spec.kind not in _KINDS:
        raise ValueError(
            f"These are the results of a {spec.kind}, which is no model of this release of hdsim. "
            "Import the module that defines it, or upgrade hdsim."
        )
    return _KINDS[spec.kind]._assembled(spec)


def results_of(
    model: SpecifiedModel, fit: NamedFit | NamedEffects | NamedPairs, plain: type
) -> Any:
    """A model's results, of the ``plain`` class unless it has one of its own."""
    return (model._results_class or plain)(model, fit)


def loaded_results(file: File, plain: type) -> Any:
    """The results in a file, of the class that their model has."""
    (spec, fitted), runner = load_results(file), runner_of(-1, "auto")
    return results_of(model_of(spec), _NAMED[type(fitted)](spec, fitted, runner), plain)


def reporting(model: SpecifiedModel, names: list[str]) -> SpecifiedModel:
    """This model, or a twin whose ``param_names`` are these, as statsmodels' tables need."""
    if names == list(model.data.param_names):
        return model
    twin = copy.copy(model)
    twin.data.param_names = names
    return twin


def without_data(model: SpecifiedModel) -> SpecifiedModel:
    """A twin of this model that has no rows."""
    twin = model._assembled(model._spec.without_data())
    twin.k_constant = model.k_constant
    return twin
