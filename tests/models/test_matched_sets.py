"""The conditional logit."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import special
from statsmodels.discrete.conditional_models import ConditionalLogit

import hdsim
from hdsim import DebiasedConditionalLogit, HdsimWarning
from hdsim._core.covariances.covariance import Information
from hdsim._core.problems.matched import ConditionalLogit as Likelihood
from hdsim._core.sample import Sample
from tests.helpers import FAST, assert_same, fit, packaged, quietly


def matched(largest=8, sets=150, seed=0):
    rng = np.random.default_rng(seed)
    codes = np.repeat(np.arange(sets), rng.integers(2, largest + 1, sets))
    data = pd.DataFrame(rng.standard_normal((len(codes), 2))).add_prefix("x")
    odds = data.x0 + rng.standard_normal(sets)[codes] + rng.logistic(size=len(codes))
    data = data.assign(case=1 * (odds > 0), set=codes)
    return data[data.groupby("set").case.transform("nunique") == 2].sample(frac=1, random_state=0)


DATA = matched()


def fitted(data=DATA, formula="case ~ x0 + x1", options=None, **model):
    made = DebiasedConditionalLogit.from_formula(formula, data, **{"groups": "set", **model})
    return made.fit(**FAST, **(options or {}))


@pytest.mark.parametrize("largest", [2, 8, 70])
def test_on_tall_data_it_is_statsmodels_with_any_number_of_cases(largest):
    data = matched(largest, 1200 // largest)
    offset = 0.3 * np.sin(data.index.to_numpy())
    res = fitted(data, offset=offset)
    model = ConditionalLogit(data.case, data[["x0", "x1"]], groups=data.set, offset=offset)
    theirs = model.fit(method="newton", disp=False)
    pd.testing.assert_series_equal(res.params, theirs.params, atol=1e-9)
    pd.testing.assert_frame_equal(res.cov_params(), theirs.cov_params(), rtol=1e-5)


def one_set(y):
    ones = np.ones(len(y))
    return Sample(
        y=y,
        columns=ones[None],
        shift=np.zeros(1),
        q=0,
        intercept=False,
        offset=0 * ones,
        weights=ones,
        frequencies=ones,
        marks={"groups": ones},
    )


@pytest.mark.parametrize("spread", [0, 1, 12, 400])
@pytest.mark.parametrize("cases", [1, 4, 8])
def test_the_likelihood_and_its_derivatives_are_those_of_all_arrangements(cases, spread):
    eta, y = 50 + spread * np.sin(np.arange(9.0)), 1.0 * (np.arange(9) < cases)
    ways = np.array([way for way in itertools.product([0, 1], repeat=9) if sum(way) == cases])
    chances, sample, problem = special.softmax(ways @ eta), one_set(y), Likelihood()
    loss = special.logsumexp(ways @ eta) - y @ eta
    assert problem.losses(sample, eta).item() == pytest.approx(loss, abs=1e-11)
    np.testing.assert_allclose(problem.gradients(sample, eta), chances @ ways - y, atol=1e-13)
    factor = problem.hessian_factor(sample, eta[None], Information.OBSERVED)
    root, constant = factor.times(np.eye(9)), factor.times(np.ones(9))
    root -= np.outer(root @ constant, constant) / (constant @ constant)
    np.testing.assert_allclose(root @ root.T, np.cov(ways.T, aweights=chances, ddof=0), atol=1e-12)


def test_a_set_of_thousands_has_the_hypergeometric_likelihood():
    sample = one_set(1.0 * (np.arange(3000) < 1200))
    ways = special.gammaln(3001) - special.gammaln(1201) - special.gammaln(1801)
    assert Likelihood().losses(sample, np.full(3000, 9.0)).item() == pytest.approx(ways, abs=1e-8)


def test_pairs_give_the_ratio_of_the_discordant_ones():
    pairs = [(1, 0)] * 45 + [(0, 1)] * 20 + [(1, 1)] * 30
    res = DebiasedConditionalLogit([1, 0] * 95, np.ravel(pairs), groups=np.arange(190) // 2).fit()
    assert (res.params[0], res.bse[0]) == pytest.approx((np.log(45 / 20), (1 / 45 + 1 / 20) ** 0.5))


def test_with_one_case_in_each_set_it_is_coxs_model_in_strata():
    data = packaged("datasets", "infert").assign(time=1)
    right = "spontaneous + induced"
    clustered = {"cov_type": "cluster", "cov_kwds": {"groups": "stratum"}}
    cox = hdsim.DebiasedPHReg.from_formula(f"Surv(time, case) ~ {right}", data, strata="stratum")
    res = fitted(data, f"case ~ {right}", groups="stratum")
    np.testing.assert_allclose(res.params, [1.9859, 1.4090], atol=1e-4)  # as in R's manual
    robust = fitted(data, f"case ~ {right}", {"cov_type": "HC1"}, groups="stratum")
    np.testing.assert_allclose(robust.bse, cox.fit(**clustered).bse, rtol=1e-3)
    assert "odds ratio" in str(res.summary(exponentiate=True))


def test_sets_without_a_case_or_a_control_are_dropped_and_counted():
    more = DATA[:5].assign(set=[-1, -1, -2, -2, -3], case=[1, 1, 0, 0, 1])
    with pytest.warns(HdsimWarning, match=r"Dropped 3 sets of set \(5 rows\) with no case or"):
        res = fitted(pd.concat([DATA, more], ignore_index=True))
    assert_same(res, fitted())


def test_a_matching_variable_is_dropped_by_name():
    with pytest.warns(HdsimWarning, match="that the matched sets absorb: age"):
        assert_same(fitted(DATA.assign(age=np.sin(DATA.set)), "case ~ . "), fitted())


def test_an_exposure_that_only_cases_have_gets_a_lower_limit_alone():
    data = DATA.assign(rare=DATA.case * (DATA.set < 15))
    with pytest.warns(HdsimWarning, match="Quasi-separation.*rare"):
        lower, upper = fitted(data, "case ~ .").conf_int().loc["rare"]
    assert 0 < lower < 4 and upper == np.inf


@pytest.mark.parametrize(
    ("message", "attempt"),
    [
        ("groups is missing", lambda: fitted(groups=None)),
        ("groups is missing", lambda: DebiasedConditionalLogit(DATA.case, DATA.x0)),
        ("pass it as groups=", lambda: fitted(formula="case ~ x0 | set")),
        ("No level of set has both", lambda: fitted(DATA.assign(set=DATA.case))),
        ("Only one level of set", lambda: fitted(DATA.assign(set=0))),
        ("shares or counts", lambda: fitted(DATA.assign(case=DATA.case / 2))),
        ("counts whole rows", lambda: fitted(freq_weights=np.full(len(DATA), 1.5))),
        ("differ within a level", lambda: fitted(sampling_weights=1 + DATA.case)),
        (
            "Perfect separation: by z",
            lambda: fitted(DATA.assign(z=DATA.case * (DATA.set < 15)), "case ~ .", unpenalized="z"),
        ),
    ],
)
def test_what_cannot_be_fitted_is_refused_by_name(message, attempt):
    with quietly(), pytest.raises((ValueError, TypeError), match=message):
        attempt()


@pytest.mark.parametrize("labels", [("control", "case"), ("Controls", "Cases"), ("no", "yes")])
def test_a_row_that_is_called_a_case_is_one(labels):
    res = fitted(DATA.assign(case=np.array(labels)[DATA.case.astype(int)]))
    np.testing.assert_allclose(res.params, fitted().params)
    assert f"case = {labels[1]}" in str(res.summary())


def test_a_plain_logit_warns_that_its_event_is_a_control():
    data = DATA.assign(y=np.where(DATA.case, "case", "control"))
    with pytest.warns(HdsimWarning, match="The event is y = control"):
        fit(data, "y ~ x0", "logit")


def test_counts_of_whole_sets_are_warned_of():
    with pytest.warns(HdsimWarning, match="inside one larger set"):
        fitted(freq_weights=1 + DATA.set % 2)
