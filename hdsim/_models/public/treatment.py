"""Average treatment effects."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NoReturn

import numpy as np

from ..._core.errors import Topic
from ..._data.arms import EFFECT_GROUPS, TreatedOutcome
from ..._data.objective import objective_of
from ..._data.records import Specification
from ..._messages import one_of, warn
from ..._results.by_model.treatment import TreatmentEffectResults
from ..._results.estimates.effects import NamedEffects
from ..._results.interface.model import SpecifiedModel
from ..arguments.choices import Choices, extras_of
from ..arguments.keywords import with_named_keywords
from ..arguments.options import always_robust, checked_options
from ..checks.design import Task
from ..fitting.treatment import fitted_effects
from .regression import check_has_data, fit_defaults


class DebiasedTreatmentEffect(SpecifiedModel):
    """The average effect of a treatment that is as good as random given many controls.

    The effect may differ from row to row. The controls predict the outcome in each arm, and weights
    that balance them add back the residuals, so no propensity is fitted or inverted. Arguments that
    are not listed here are those of :class:`DebiasedLassoModel`.

    Parameters
    ----------
    endog : array or Series
        The outcome.
    exog : array, DataFrame or None
        The controls, without the treatment. They need no constant.
    family : statsmodels family, optional
        That of the outcome's model. Effects are differences in means under any family.
    treatment : array or Series
        Each row's arm, as two or more labels. The first in their order is the reference.
    instrument : array or Series, optional
        A binary instrument for a binary treatment. The effect is then that on compliers.

    Examples
    --------
    >>> import numpy as np, pandas as pd
    >>> from hdsim import DebiasedTreatmentEffect
    >>> rng = np.random.default_rng(0)
    >>> data = pd.DataFrame(rng.standard_normal((400, 200))).add_prefix("x")
    >>> data["d"] = data["x0"] + 2 * rng.standard_normal(400) > 0
    >>> data["y"] = data["d"] * (2 + data["x1"]) + data["x0"] + rng.standard_normal(400)
    >>> res = DebiasedTreatmentEffect.from_formula("y ~ .", data, treatment="d").fit()
    >>> round(float(res.params["d"]))
    2

    References
    ----------
    Athey, S., Imbens, G. W. and Wager, S. (2018). Approximate residual balancing: debiased
    inference of average treatment effects in high dimensions. Journal of the Royal Statistical
    Society B 80, 597-623.
    """

    _kind = "DebiasedTreatmentEffect"
    _results_class = TreatmentEffectResults

    @with_named_keywords
    def __init__(
        self,
        endog: Any,
        exog: Any,
        family: Any = None,
        *,
        treatment: Any,
        instrument: Any = None,
        unpenalized: Any = None,
        offset: Any = None,
        exposure: Any = None,
        freq_weights: Any = None,
        sampling_weights: Any = None,
        missing: str = "none",
    ) -> None:
        extras = extras_of(offset, exposure, freq_weights, None, sampling_weights)
        choices = self._choices(family, treatment, instrument, unpenalized, extras, missing)
        self._set_up(choices.on_arrays(endog, np.ones(len(endog)) if exog is None else exog))

    @classmethod
    @with_named_keywords
    def from_formula(
        cls,
        formula: str,
        data: Any,
        subset: Any = None,
        *,
        treatment: Any,
        instrument: Any = None,
        family: Any = None,
        unpenalized: Any = None,
        offset: Any = None,
        exposure: Any = None,
        freq_weights: Any = None,
        sampling_weights: Any = None,
        missing: str = "drop",
        eval_env: Any = 0,
    ) -> DebiasedTreatmentEffect:
        """Make a model from a formula whose right side holds the controls only.

        ``treatment`` and ``instrument`` may name columns, which ``.`` then leaves out. The rest is
        as in :meth:`DebiasedLassoModel.from_formula`.
        """
        extras = extras_of(offset, exposure, freq_weights, None, sampling_weights)
        choices = cls._choices(family, treatment, instrument, unpenalized, extras, missing)
        return cls._assembled(_checked(choices.on_formula(formula, data, subset, eval_env)))

    @classmethod
    def _choices(cls, family: Any, treatment: Any, instrument: Any, *others: Any) -> Choices:
        given = {"treatment": treatment} | (
            {} if instrument is None else {"instrument": instrument}
        )
        for role, labels in given.items():
            if np.shape(labels)[1:] == (1,):
                given[role] = labels.iloc[:, 0] if hasattr(labels, "iloc") else np.ravel(labels)
            elif not isinstance(labels, str) and (np.ndim(labels) != 1 or len(labels) < 4):
                raise ValueError(
                    f"{role} must have one label for each row, or be a column's name. For several "
                    "arms, give one column that names each row's arm."
                )
        objective = objective_of(family, None)
        unpenalized, extras, missing = others
        outcome_type = TreatedOutcome(objective.outcome_type())
        return Choices(
            cls._kind, objective, outcome_type, unpenalized, extras, missing, list(given.values())
        )

    @with_named_keywords
    def fit(
        self,
        *,
        effect_group: str = "all",
        by: Any = None,
        method: str = "calibrated",
        penalty: str | float = "auto",
        cov_type: str = "HC1",
        cov_kwds: Mapping[str, Any] | None = None,
        use_t: bool | None = None,
        n_boot: int = 1999,
        rng: Any = 0,
        n_jobs: int = -1,
        progress: bool | str = "auto",
    ) -> TreatmentEffectResults:
        """Estimate each arm's effect against the first.

        Other keywords are those of :meth:`DebiasedLassoModel.fit`. Errors are for the population's
        effect, so they are always robust, and ``"nonrobust"`` means ``"HC1"``.

        Parameters
        ----------
        effect_group : {"all", "treated", "untreated"}
            Whom an effect is averaged over: all rows, those in its own arm, or those in the first.
        by : optional
            Labels, or their column's name, for one effect in each group.
        """
        given = {name: value for name, value in locals().items() if name != "self"}
        spec = self._spec
        check_has_data(spec)
        one_of(given.pop("effect_group"), "effect_group", EFFECT_GROUPS)
        if len(spec.dataset.absorbed) > 1 and effect_group != "all":
            raise ValueError(
                "With an instrument the effect is on compliers. Leave out effect_group."
            )
        del given["by"]
        given["cov_type"] = always_robust(cov_type)
        options = checked_options(given, fit_defaults())
        objective = spec.objective
        task = Task(
            spec=spec,
            problem=objective.problem(),
            outcome_type=objective.outcome_type(),
            options=options,
        )
        with options.runner.stage("Checking the columns"):
            fitted = fitted_effects(task, effect_group, by)
        for note in fitted.inferred.report.texts(Topic.DATA, Topic.FIT):
            warn(note)
        return TreatmentEffectResults(self, NamedEffects(spec, fitted, options.runner))

    def predict(self, *args: Any, **kwargs: Any) -> NoReturn:
        """Not available for this model: use ``potential_means`` of its results."""
        raise NotImplementedError(
            "This model has no predict. Use potential_means() of its results."
        )


def _checked(spec: Specification) -> Specification:
    """Refuse a formula whose right side has the treatment or the instrument."""
    dataset = spec.dataset
    roles = {name for labels in dataset.absorbed for name in labels.names}
    for factor in dataset.coding.factors if dataset.coding else ():
        for name in roles.intersection(factor.variables):
            raise ValueError(
                f"The formula's right side has {name}, but must hold the controls only. Leave out "
                "its terms: the model crosses the controls with the arms itself."
            )
    return spec
