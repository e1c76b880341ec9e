"""Every public number that results share with statsmodels', on its own data sets.

Each difference that is listed here has a line in docs/migrating.md.
"""

import numpy as np
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf

from hdsim import DebiasedLassoModel
from tests.helpers import FAST, quietly

families = sm.families
RIGHT = {
    "longley": "TOTEMP ~ GNPDEFL + GNP + UNEMP + ARMED + POP + YEAR",
    "macrodata": "infl ~ unemp + tbilrate",
    "scotland": "YES ~ COUTAX + UNEMPF + MOR + ACT + GDP + AGE",
    "star98": "NABOVE + NBELOW ~ LOWINC + PERASIAN + PERBLACK + PERHISP",
    "fair": "affairs ~ rate_marriage + age + C(religious)",
    "anes96": "vote ~ selfLR + age + educ",
    "randhie": "mdvis ~ lncoins + idp + physlm",
}
POISSON, LOGIT = {"family": families.Poisson()}, {"family": families.Binomial()}
HAC = {"cov_type": "HAC", "cov_kwds": {"maxlags": 4}}
# The data, the peer, the keywords of the model and of its fit, and the members that differ.
CASES = [
    ("longley", smf.ols, {}, {}, {"resid_pearson"}),
    ("macrodata", smf.ols, {}, HAC, {"resid_pearson", "normalized_cov_params"}),
    ("scotland", smf.glm, {"family": families.Gamma(families.links.Log())}, {}, set()),
    ("star98", smf.glm, LOGIT, {}, {"resid_working"}),
    ("fair", smf.glm, {"family": families.Tweedie(var_power=1.5)}, {}, set()),
    ("fair", smf.glm, {**POISSON, "var_weights": "educ"}, {}, set()),
    ("fair", smf.glm, {**POISSON, "freq_weights": "occupation"}, {}, {"nobs", "get_margeff"}),
    ("fair", smf.glm, {**POISSON, "exposure": "educ"}, {}, {"get_margeff", "get_prediction"}),
    ("anes96", smf.logit, LOGIT, {}, {"fittedvalues"}),
    ("randhie", smf.poisson, POISSON, {}, {"fittedvalues"}),
]


def numbers(res, name):
    value = getattr(res, name)
    if name in ("t_test", "f_test", "wald_test"):
        test = value(np.eye(len(res.params))[-2:])
        return np.append(test.statistic, test.pvalue)
    value = value() if callable(value) else value
    if name == "get_margeff":
        return np.append(value.margeff, value.margeff_se)
    return np.asarray(value.conf_int() if name == "get_prediction" else value, dtype=float)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(("name", "peer", "keywords", "options", "differing"), CASES)
def test_only_the_documented_numbers_differ(name, peer, keywords, options, differing):
    data = getattr(sm.datasets, name).load_pandas().data
    keywords = {key: data[x] if isinstance(x, str) else x for key, x in keywords.items()}
    theirs = peer(RIGHT[name], data, **(keywords if peer is smf.glm else {})).fit(disp=0, **options)
    with quietly():
        made = DebiasedLassoModel.from_formula(RIGHT[name], data, **keywords)
        ours = made.fit(penalty=0, **options, **FAST)
    compared, found = set(), set()
    for member in set(dir(ours)) & set(dir(theirs)) - {"remove_data", "save", "load"}:
        try:
            a, b = (numbers(res, member) for res in (ours, theirs) if member[0] != "_")
        except (TypeError, ValueError, NotImplementedError):  # it is private, or no number
            continue
        compared.add(member)
        if not np.allclose(a, b, rtol=2e-3, atol=1e-6 * np.abs(b).max()):
            found.add(member)
    assert found == differing and len(compared) >= 18
