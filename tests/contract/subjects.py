"""Every model that is held to the contract, with the exceptions to it."""

import numpy as np
import statsmodels.api as sm
from scipy import special, stats

import hdsim
from hdsim import DebiasedLassoModel
from tests.contract import peers
from tests.contract.cases import COVARIANCES, TRUTH, Exemption, Subject
from tests.contract.outside import TruncatedPoisson
from tests.helpers import FAMILIES, LogCosh

FAMILY_RESIDUALS = frozenset({"resid_deviance", "resid_pearson", "resid_working"})
RESIDUALS = FAMILY_RESIDUALS | {"fittedvalues", "resid", "resid_response"}
NOT_WITH_INSTRUMENTS = frozenset({"hierarchical_test", "score_test_groups", "three_step_test"})
NOT_WITH_INSTRUMENTS |= {"credible_sets", "inclusion_probabilities", "scan"}
STRETCHED = (lambda y: -30 * (y + 100), -30)


def _additive(data, eta, noise):
    return {"y": 1 + eta + special.ndtri(noise)}


def _binary(data, eta, noise):
    return {"y": 1 * (noise < special.expit(eta))}


def _counts(data, eta, noise):
    return {"y": stats.poisson.ppf(noise, np.exp(1 + eta))}


def _beside_effects(outcome):
    return lambda data, eta, noise: outcome(data, eta + 0.3 * np.sin(data.firm), noise)


def _of_subjects(data, eta, noise):
    return _additive(data, eta + data.groupby("firm").z.transform("first"), noise)


def _correlated(outcome):
    """The outcome, with half of its noise shared within each firm."""

    def drawn(data, eta, noise):
        shared = data.groupby("firm").z.transform("first").to_numpy()
        return outcome(data, eta, special.ndtr((special.ndtri(noise) + shared) / np.sqrt(2)))

    return drawn


def _by_firm(model, data, X, **keywords):
    return model(data["y"], X, **keywords | {"groups": data.firm})


def _exchangeable(name, outcome, **more):
    return Subject(
        name=f"exchangeable {name}",
        model=DebiasedLassoModel,
        keywords={"family": FAMILIES[name]},
        options={"cov_struct": "exchangeable"},
        covariances=("cluster", "two-way"),
        grouped=True,
        outcome=_correlated(outcome),
        peer=peers.gee,
        **more,
    )


def _absorbing(model, data, X, **keywords):
    return model(data["y"], X, absorb=data[["firm", "year"]], **keywords)


def _confounded(data, eta, noise):
    error = special.ndtri(noise)
    d = 1.5 * data.z + 0.5 * data.x0 + 0.6 * error + 0.5 * special.ndtri(data.u)
    return {"d": d, "y": d + eta + error}


def _censored(data, eta, noise):
    times, ends = -np.log(noise) * np.exp(-eta), -4 * np.log(data.u)
    return {"y": np.ceil(200 * np.minimum(times, ends)), "status": 1 * (times <= ends)}


def _classes(data, eta, noise):
    chances = special.softmax(np.column_stack([0 * eta, 1.5 * eta, -0.5 * eta]), axis=1)
    return {"y": np.sum(np.cumsum(chances, axis=1)[:, :-1] < noise[:, None], axis=1)}


def _positive_counts(data, eta, noise):
    rate = np.exp(1 + eta)
    return {"y": stats.poisson.isf((1 - noise) * -np.expm1(-rate), rate).clip(1)}


def _glm(name, outcome, **more):
    family = FAMILIES[name]
    return Subject(
        name=name,
        model=DebiasedLassoModel,
        keywords={"family": family},
        outcome=outcome,
        peer=peers.glm(family),
        **more,
    )


def _overidentified(estimator, peer):
    return Subject(
        name=estimator,
        model=hdsim.DebiasedIV2SLS,
        formula="y ~ {} + [d ~ z + z2 + z3]",
        options={"targets": slice(None), "estimator": estimator},
        from_arrays=lambda model, data, X, **keywords: model(
            data.y, X, data.d, data[["z", "z2", "z3"]], **keywords
        ),
        outcome=lambda data, eta, noise: (
            _confounded(data, eta, noise) | {"z2": np.sin(3 * data.z), "z3": np.cos(3 * data.z)}
        ),
        truth={**TRUTH, "d": 1.0},
        peer=peer,
        other_units=STRETCHED,
        margin_is_slope=True,
        refuses=NOT_WITH_INSTRUMENTS,
    )


def _three_arms(data, eta, noise):
    """x0 confounds the arms, and the last one's effect varies with it."""
    d = np.digitize(0.3 * data.x0 + special.ndtri(data.u), [-0.45, 0.45])
    y = 1 + eta + 0.8 * (d == 1) + (d == 2) * (1.2 + 0.4 * data.x0) + special.ndtri(noise)
    return {"d": d, "team": 1 * (data.z > 0), "y": y}


def _offered(data, eta):
    return 1 * (0.3 * data.x0 + special.ndtri(data.u) > 0), np.digitize(data.z, [-0.67, 0, 0.67])


def _treated_counts(data, eta, noise):
    d, team = _offered(data, eta)
    return {"d": d, "team": team, "y": stats.poisson.ppf(noise, np.exp(0.5 + eta / 2 + 0.7 * d))}


def _complying(data, eta, noise):
    """Those with the largest errors always take the treatment, and those with the least never."""
    offer, team = _offered(data, eta)
    d = 1 * (noise > np.where(offer, 0.1, 0.9))
    return {"offer": offer, "d": d, "team": team, "y": 1 + eta + 1.5 * d + special.ndtri(noise)}


def _effects(name, outcome, truth, keywords, **more):
    def from_arrays(model, data, X, **keywords):
        roles = {key: data[keywords[key]] for key in ("treatment", "instrument") if key in keywords}
        return model(data.y, X, **keywords | roles)

    return Subject(
        name=name,
        model=hdsim.DebiasedTreatmentEffect,
        keywords={"treatment": "d", **keywords},
        options={"by": lambda data: data.team},
        from_arrays=from_arrays,
        outcome=outcome,
        truth=truth,
        peer=peers.regression_adjustment,
        regression=False,
        exemptions=(
            Exemption(
                "a_column_that_gets_dropped_does_not_matter",
                "in wide data, only nodewise regressions come upon a relation of distant columns",
                lambda case: case.shape == "wide",
            ),
        ),
        **more,
    )


# The variance of eta is 0.36 (2 - 2 * 0.3^3), and the mean of a lognormal follows from it.
_MORE_COUNTS = np.exp(0.5 + 0.09 * (2 - 2 * 0.3**3) / 2) * np.expm1(0.7)


def _by_default(case, *covariances):
    return case.method == "calibrated" and case.covariance in covariances


_LAGGED = ("HAC", "hac-panel", "hac-groupsum")
_UNLAGGED = tuple(name for name in COVARIANCES if name not in _LAGGED)
_PANEL_EXEMPTIONS = (
    Exemption(
        "absorbed_effects_give_the_estimates_of_their_dummies",
        "beside absorbed effects, pyfixest's two-way corrections move the penalty",
        lambda case: _by_default(case, "two-way") and case.has_lasso,
    ),
    Exemption(
        "absorbed_effects_give_the_errors_of_their_dummies",
        "two-way corrections are pyfixest's beside absorbed effects, and else statsmodels'",
        lambda case: case.covariance == "two-way",
    ),
    Exemption(
        "absorbed_effects_give_the_errors_of_their_dummies",
        "dummies count as columns, and below 20 rows for each a sandwich has leave-out residuals",
        lambda case: _by_default(case, *COVARIANCES.keys() - {"nonrobust"}) and not case.has_lasso,
    ),
    Exemption(
        "absorbed_effects_give_the_errors_of_their_dummies",
        "a group of rows is left out of each absorbed factor as if that were the only one",
        lambda case: _by_default(case, *_LAGGED),
    ),
)

SUBJECTS = [
    Subject(
        name="linear",
        model=DebiasedLassoModel,
        outcome=_additive,
        peer=peers.ols,
        has_sensitivity=True,
        other_units=STRETCHED,
        margin_is_slope=True,
    ),
    _glm("logit", _binary),
    _glm("poisson", _counts),
    _glm(
        "gamma",
        lambda data, eta, noise: {"y": stats.gamma.ppf(noise, 2) * np.exp(eta)},
        other_units=(lambda y: 1e3 * y, 1),
    ),
    Subject(
        name="huber",
        model=DebiasedLassoModel,
        keywords={"loss": sm.robust.norms.HuberT()},
        outcome=_additive,
        peer=peers.huber,
        other_units=STRETCHED,
        margin_is_slope=True,
        refuses=FAMILY_RESIDUALS,
    ),
    Subject(
        name="own loss",
        model=DebiasedLassoModel,
        keywords={"loss": LogCosh()},
        outcome=_additive,
        peer=peers.log_cosh,
        margin_is_slope=True,
        refuses=FAMILY_RESIDUALS,
    ),
    Subject(
        name="linear panel",
        model=DebiasedLassoModel,
        formula="y ~ {} | firm + year",
        absorbed=("firm", "year"),
        from_arrays=_absorbing,
        has_intercept=False,
        outcome=_beside_effects(_additive),
        peer=peers.fixed_effects("feols"),
        has_sensitivity=True,
        other_units=STRETCHED,
        margin_is_slope=True,
        refuses=frozenset({"get_prediction"}),
        exemptions=_PANEL_EXEMPTIONS,
    ),
    Subject(
        name="poisson panel",
        model=DebiasedLassoModel,
        keywords={"family": FAMILIES["poisson"]},
        formula="y ~ {} | firm + year",
        absorbed=("firm", "year"),
        from_arrays=_absorbing,
        has_intercept=False,
        outcome=_beside_effects(_counts),
        peer=peers.fixed_effects("fepois"),
        refuses=frozenset({"get_prediction", "get_margeff"}),
        exemptions=(
            *_PANEL_EXEMPTIONS,
            Exemption(
                "absorbed_effects_give_the_errors_of_their_dummies",
                "a cluster is left out of each absorbed factor as if that were the only one",
                lambda case: _by_default(case, "cluster"),
            ),
            Exemption(
                "with_twenty_rows_per_column_the_figures_are_the_peers",
                "as in statsmodels, these errors have no correction for degrees of freedom",
                lambda case: _by_default(case, "nonrobust"),
            ),
        ),
    ),
    Subject(
        name="instruments",
        model=hdsim.DebiasedIV2SLS,
        formula="y ~ {} + [d ~ z]",
        options={"targets": slice(None)},
        from_arrays=lambda model, data, X, **keywords: model(data.y, X, data.d, data.z, **keywords),
        outcome=_confounded,
        truth={**TRUTH, "d": 1.0},
        peer=peers.two_stage,
        other_units=STRETCHED,
        margin_is_slope=True,
        refuses=NOT_WITH_INSTRUMENTS | {"overidentification_test"},
    ),
    Subject(
        name="cox",
        model=hdsim.DebiasedPHReg,
        formula="Surv(y, status) ~ {}",
        keywords={"ties": "efron"},
        from_arrays=lambda model, data, X, **keywords: model(data.y, X, data.status, **keywords),
        has_intercept=False,
        outcome=_censored,
        peer=peers.cox,
        other_units=(lambda y: 7 * y + 3, 1),
        refuses=RESIDUALS | {"get_margeff"},
    ),
    Subject(
        name="negative binomial",
        model=hdsim.DebiasedNegativeBinomial,
        outcome=lambda data, eta, noise: {
            "y": stats.nbinom.ppf(noise, 2, 1 / (1 + np.exp(1 + eta) / 2))
        },
        peer=peers.negative_binomial,
    ),
    Subject(
        name="ordered",
        model=hdsim.DebiasedOrderedModel,
        has_intercept=False,
        outcome=lambda data, eta, noise: {"y": np.digitize(eta + special.ndtri(noise), [-1, 0, 1])},
        peer=peers.ordered,
        other_units=(lambda y: 7 * y + 3, 1),
        refuses=RESIDUALS | {"get_margeff", "get_prediction"},
    ),
    Subject(
        name="multinomial",
        model=hdsim.DebiasedMNLogit,
        outcome=_classes,
        truth={f"{x}[{k}]": c * b for x, b in TRUTH.items() for k, c in [(1, 1.5), (2, -0.5)]},
        peer=peers.multinomial,
        refuses=RESIDUALS | {"get_prediction", "scan", "three_step_test"},
        exemptions=(
            Exemption(
                "summary_col_and_stargazer_take_the_results",
                "params has a column for each class, as in statsmodels, and they read only one",
            ),
        ),
    ),
    Subject(
        name="quantile",
        model=hdsim.DebiasedQuantReg,
        options={"q": 0.3},
        outcome=_additive,
        peer=peers.quantile,
        other_units=(lambda y: 30 * (y + 100), 30),
        margin_is_slope=True,
        refuses=FAMILY_RESIDUALS,
    ),
    Subject(
        name="from outside",
        model=TruncatedPoisson,
        outcome=_positive_counts,
        peer=peers.truncated_poisson,
        refuses=FAMILY_RESIDUALS,
    ),
    _overidentified("liml", peers.limited_information),
    _overidentified("jive", peers.jackknife),
    _effects(
        "average effects",
        _three_arms,
        {f"d[T.{k}][team={g}]": size for g in range(2) for k, size in [(1, 0.8), (2, 1.2)]},
        {},
        other_units=STRETCHED,
        has_sensitivity=True,
    ),
    _effects(
        "effects on counts",
        _treated_counts,
        {f"d[team={g}]": _MORE_COUNTS for g in range(4)},
        {"family": FAMILIES["poisson"]},
        has_sensitivity=True,
    ),
    _effects(
        "compliers",
        _complying,
        {f"d[team={g}]": 1.5 for g in range(4)},
        {"instrument": "offer"},
        other_units=STRETCHED,
    ),
    Subject(
        name="random intercept",
        model=DebiasedLassoModel,
        formula="y ~ {} + (1 | firm)",
        from_arrays=_by_firm,
        covariances=_UNLAGGED,
        grouped=True,
        outcome=_of_subjects,
        peer=peers.mixed,
        has_sensitivity=True,
        other_units=STRETCHED,
        margin_is_slope=True,
    ),
    _exchangeable(
        "gaussian", _additive, has_sensitivity=True, other_units=STRETCHED, margin_is_slope=True
    ),
    _exchangeable("logit", _binary),
    _exchangeable("poisson", _counts),
    Subject(
        name="conditional logit",
        model=hdsim.DebiasedConditionalLogit,
        keywords={"groups": "firm"},
        from_arrays=_by_firm,
        covariances=_UNLAGGED,
        grouped=True,
        has_intercept=False,
        # A shock that is part of the noise would change the conditional odds ratios.
        outcome=lambda data, eta, noise: _binary(data, 1.5 * eta + np.sin(data.firm), data.u),
        truth={name: 1.5 * slope for name, slope in TRUTH.items()},
        peer=peers.conditional_logit,
        refuses=RESIDUALS | {"get_margeff"},
    ),
]

# These hold for every model.
EXEMPTIONS = (
    Exemption(
        "frequency_weights_are_repeated_rows",
        "a series has one row in each period, so its rows cannot be repeated",
        lambda case: case.covariance in ("HAC", "hac-panel"),
    ),
    Exemption(
        "the_order_of_columns_does_not_matter",
        "the paper's nodewise penalty is validated on 64 columns, which their positions choose",
        lambda case: case.method != "calibrated" and case.shape == "wide",
        certain=False,  # other columns may happen to give the same penalty
    ),
    Exemption(
        "a_long_contrast_does_not_depend_on_the_order_or_origin_of_columns",
        "with instruments it is a sum of coefficients, which that nodewise penalty moves",
        lambda case: (
            case.subject.model is hdsim.DebiasedIV2SLS
            and case.method != "calibrated"
            and case.shape == "wide"
        ),
    ),
)
