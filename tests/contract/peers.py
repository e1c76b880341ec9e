"""Other packages' fits of the contract's tall cases."""

import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from statsmodels.base.model import GenericLikelihoodModel
from statsmodels.discrete.conditional_models import ConditionalLogit
from statsmodels.discrete.truncated_model import TruncatedLFPoisson
from statsmodels.miscmodels.ordinal_model import OrderedModel


@dataclass(frozen=True)
class Peer:
    """Slopes in the order of ``conf_int()``. ``bse`` is None for a covariance that it lacks."""

    params: np.ndarray
    bse: np.ndarray | None
    df_resid: float
    rtol: float = 1e-5  # of bse
    atol: float = 1e-4  # of params, in standard errors


def statsmodels_options(case, data, leverage=False):
    """The case's covariance as statsmodels spells it, or None where the manual says it differs."""
    if case.covariance in ("HC1", "HC2", "HC3") and not leverage:
        return None
    keywords = {
        "cluster": {"groups": data.firm.to_numpy()},
        "two-way": {"groups": data[["firm", "market"]].to_numpy()},
        "HAC": {"maxlags": 2},
        "hac-panel": {"groups": data.firm.to_numpy(), "maxlags": 1},
        "hac-groupsum": {"time": data.month.to_numpy(), "maxlags": 1},
    }
    cov_type = "cluster" if case.covariance == "two-way" else case.covariance
    return {"cov_type": cov_type, "cov_kwds": keywords.get(case.covariance)}


def likelihood(build, slopes=slice(1, 5), rtol=1e-5, leverage=False, **fit_options):
    """The peer for a statsmodels model, which is built from the data and its regressors."""

    def peer(case, data):
        options = statsmodels_options(case, data, leverage)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            found = build(data, data[case.columns]).fit(**fit_options, **(options or {}))
        params, bse = (np.asarray(each)[slopes].ravel() for each in (found.params, found.bse))
        return Peer(params, bse if options else None, found.df_resid, rtol)

    return peer


NEWTON = {"method": "newton", "disp": False, "maxiter": 100}
ols = likelihood(lambda data, X: sm.OLS(data.y, sm.add_constant(X)), leverage=True)
# Its errors also allow for the estimate of alpha, whose information is orthogonal only on average.
negative_binomial = likelihood(
    lambda data, X: sm.NegativeBinomial(data.y, sm.add_constant(X)), rtol=0.03, **NEWTON
)
# These count coefficients in their own way in the corrections for small samples.
multinomial = likelihood(
    lambda data, X: sm.MNLogit(data.y, sm.add_constant(X)), rtol=0.01, **NEWTON
)
ordered = likelihood(lambda data, X: OrderedModel(data.y, X), slice(4), rtol=0.01, **NEWTON)
truncated_poisson = likelihood(
    lambda data, X: TruncatedLFPoisson(data.y, sm.add_constant(X)), rtol=1e-4, **NEWTON
)


def glm(family):
    return likelihood(lambda data, X: sm.GLM(data.y, sm.add_constant(X), family), tol=1e-13)


class _LogCosh(GenericLikelihoodModel):
    def loglikeobs(self, params):
        return -np.log(np.cosh(self.endog - self.exog @ params))


log_cosh = likelihood(
    lambda data, X: _LogCosh(data.y, sm.add_constant(X)),
    rtol=1e-4,
    start_params=[1, 0, 0, 0, 0],
    **NEWTON,
)


def cox(case, data):
    model = sm.PHReg(data.y, data[case.columns], data.status, ties="efron")
    found = model.fit()
    return Peer(
        found.params, found.bse if case.covariance == "nonrobust" else None, model.df_resid, 2e-3
    )


def mixed(case, data):
    """Its errors come from the Hessian of all parameters, which is block diagonal on average."""
    found = sm.MixedLM(data.y, sm.add_constant(data[case.columns]), data.firm).fit(gtol=1e-9)
    bse = found.bse_fe[1:] if case.covariance == "nonrobust" else None
    return Peer(found.fe_params[1:], bse, found.df_resid, rtol=2e-3, atol=1e-3)


def gee(case, data):
    exog, family = sm.add_constant(data[case.columns]), case.subject.keywords.get("family")
    model = sm.GEE(data.y, exog, data.firm, family=family, cov_struct=sm.cov_struct.Exchangeable())
    found = model.fit(ctol=1e-10)
    return Peer(
        found.params[1:], found.bse[1:] if case.covariance == "cluster" else None, found.df_resid
    )


def conditional_logit(case, data):
    data = data[data.groupby("firm").y.transform("nunique") == 2]
    model = ConditionalLogit(data.y, data[case.columns], groups=data.firm)
    found = model.fit(**NEWTON)
    return Peer(found.params, found.bse if case.covariance == "nonrobust" else None, len(data) - 4)


def huber(case, data):
    found = sm.RLM(data.y, sm.add_constant(data[case.columns])).fit(tol=1e-13, cov="H1")
    bse = found.bse[1:] if case.covariance == "nonrobust" else None
    return Peer(found.params[1:], bse, found.df_resid, rtol=0.01)


def quantile(case, data):
    """The loss is smoothed here, and each package has its own bandwidth for the density."""
    found = sm.QuantReg(data.y, sm.add_constant(data[case.columns])).fit(0.3)
    return Peer(found.params[1:], None, found.df_resid, atol=0.5)


def two_stage(case, data, estimator="IV2SLS", instruments="z"):
    keywords = {
        "nonrobust": {"cov_type": "unadjusted", "debiased": True},
        "HC0": {"cov_type": "robust"},
        "HC1": {"cov_type": "robust", "debiased": True},
        "cluster": {"cov_type": "clustered", "clusters": data.firm, "debiased": True},
        "HAC": {"cov_type": "kernel", "bandwidth": 2},
    }
    exog = sm.add_constant(data[case.columns])
    model = getattr(pytest.importorskip("linearmodels"), estimator)(
        data.y, exog, data.d, data[instruments]
    )
    found = model.fit(**keywords.get(case.covariance, {}))
    bse = found.std_errors[1:] if case.covariance in keywords else None
    return Peer(found.params[1:], bse, found.df_resid)


def limited_information(case, data):
    return two_stage(case, data, "IVLIML", ["z", "z2", "z3"])


def jackknife(case, data):
    """Kolesar's estimator, from first stages that are fitted anew without each row or cluster."""
    controls = sm.add_constant(data[case.columns]).to_numpy()
    both, d = np.hstack([controls, data[["z", "z2", "z3"]]]), data.d.to_numpy()
    units = {"cluster": data.firm}.get(case.covariance, data.t)
    index = np.empty(len(d))
    for unit in units.unique():
        own = (units == unit).to_numpy()
        with_them, without = (
            X[own] @ np.linalg.lstsq(X[~own], d[~own])[0] for X in (both, controls)
        )
        index[own] = with_them - without
    regressors, instruments = (np.column_stack([controls, last]) for last in (d, index))
    params = np.linalg.solve(instruments.T @ regressors, instruments.T @ data.y)
    return Peer(params[1:], None, len(d) - len(params), atol=0.05)


def fixed_effects(function):
    """The peer for pyfixest's function of this name."""

    def peer(case, data):
        kinds = {"nonrobust": "iid", "HC1": "hetero", "cluster": {"CRV1": "firm"}}
        formula = case.subject.formula.format(" + ".join(case.columns))
        fit = getattr(pytest.importorskip("pyfixest"), function)
        found = fit(formula, data, vcov=kinds.get(case.covariance, "iid"))
        absorbed = data.firm.nunique() + data.year.nunique() - 1
        bse = found.se() if case.covariance in kinds else None
        return Peer(found.coef(), bse, len(data) - absorbed - len(case.columns), rtol=0.01)

    return peer


def regression_adjustment(case, data):
    """Mean differences in statsmodels' predictions, with each arm's own slopes in every group."""
    arm = case.subject.keywords.get("instrument", "d")
    right = f"C({arm}) * (C(team) + {' + '.join(case.columns)})"

    def differences(outcome, family=None):
        fit = smf.glm(f"{outcome} ~ {right}", data, family=family).fit(tol=1e-12)
        means = [fit.predict(data.assign(**{arm: k})) for k in sorted(data[arm].unique())]
        return (pd.concat(means[1:], axis=1).sub(means[0], axis=0)).groupby(data.team).mean(), fit

    effects, fit = differences("y", case.subject.keywords.get("family"))
    shares = 1.0 if arm == "d" else differences("d")[0]
    return Peer(np.ravel(effects / shares), None, fit.df_resid)
