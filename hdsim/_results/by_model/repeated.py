"""The results of repeated measures, with a random intercept or a working correlation."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.genmod.cov_struct import Exchangeable

from ..._core.arrays import Vector
from ..._core.covariances.clusters import FEW_CLUSTERS
from ..._data.labels import Labels
from ..display.description import Description, family_description
from ..effects.residuals import by_row
from ..interface.results import DebiasedLassoResults


class RandomInterceptResults(DebiasedLassoResults):
    """The results of a linear model with a random intercept. ``scale`` is a row's own variance.

    As in statsmodels' ``MixedLM``, ``fittedvalues`` and the residuals include the
    ``random_effects``, and ``predict`` does not.
    """

    @property
    def _groups(self) -> Labels:
        assert self._fit.spec.dataset.groups is not None
        return self._fit.spec.dataset.groups

    @property
    def _name(self) -> str:
        return "Group" if self._groups.name == "groups" else self._groups.name

    @property
    def fe_params(self) -> Any:
        """``params``, under the name that ``MixedLM`` gives them."""
        return self.params

    @property
    def cov_re(self) -> pd.DataFrame:
        """The variance of the random intercept, by REML, as a 1 x 1 frame."""
        variance = self._lasso.ancillary["ratio"] * self.scale
        return pd.DataFrame([variance], [self._name], [self._name])

    @property
    def random_effects(self) -> dict[Any, pd.Series]:
        """For each label, the best linear prediction of its intercept, beside ``lasso_params``."""
        found = self._lasso.ancillary
        labels = self._groups.levels[found["groups"].astype(np.int64)].tolist()
        pairs = zip(labels, found["random_effects"], strict=True)
        return {label: pd.Series([effect], [self._name]) for label, effect in pairs}

    def _by_row(self, kind: str) -> Any:
        groups, found = self._fit.data(kind).groups, self._lasso.ancillary
        assert groups is not None
        effects: Vector = found["random_effects"][found["groups"].searchsorted(groups.codes)]
        return by_row(self._fit, kind, effects.__add__, self._fit.spec.objective.family())

    def _description(self) -> Description:
        ratio, count = self._lasso.ancillary["ratio"][0], len(self._lasso.ancillary["groups"])
        variance, df = ratio * self.scale, self._table.estimates.df
        note = (
            f"Each of the {count:,} levels of {self._groups.name} has a random intercept, which is "
            f"{ratio / (1 + ratio):.0%} of the unexplained variance."
        )
        if self.cov_type == "nonrobust" and df < self._report.t_degrees - 0.05:
            note += f" t has {df:.1f} degrees of freedom, the fewest that any slope has."
        if count < FEW_CLUSTERS and df > count - 1:
            note += (
                " With so few levels, the intervals of the intercept and of predictions are too "
                f"narrow: their t should have {count - 1} degrees of freedom at most."
            )
        facts = [("No. Groups:", str(count)), ("Group Var:", f"{variance:.4g}")]
        return Description("Mixed linear", facts, [note], {"Groups": count, "Group Var": variance})


class ExchangeableResults(DebiasedLassoResults):
    """The results of a GLM with an exchangeable working correlation."""

    @property
    def cov_struct(self) -> Exchangeable:
        """statsmodels' structure, whose ``dep_params`` is the estimated correlation."""
        structure = Exchangeable()
        structure.dep_params = float(self._lasso.ancillary["correlation"][0])
        return structure

    def _description(self) -> Description:
        spec = self._fit.spec
        plain = replace(spec, objective=replace(spec.objective, option=""))
        facts = family_description(replace(self._fit, spec=plain)).facts
        correlation = self.cov_struct.dep_params
        note = f"The working correlation is exchangeable, and is estimated at {correlation:.3f}."
        return Description("GEE", facts, [note])
