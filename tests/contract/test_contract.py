"""Every rule of the contract, for every case.

``make test-all`` runs the whole cross of models, covariances, shapes, methods and rules. ``make
test`` runs a share of it, in which every model meets every covariance, every method and every rule,
and fits both with and without a lasso.
"""

import inspect
import itertools
from dataclasses import replace

import pytest
from statsmodels.base.model import Model

import hdsim
from hdsim._models.arguments.dependence import COVARIANCE_TYPES
from hdsim._models.arguments.options import METHODS as NAMED_METHODS
from tests.contract import clinical_rules, correlated_rules, test_networks  # noqa: F401  (for RULES)
from tests.contract.cases import COVARIANCES, METHODS, SHAPES, Case
from tests.contract.rules import RULES
from tests.contract.subjects import EXEMPTIONS, SUBJECTS
from tests.helpers import EVERYTHING

pytestmark = pytest.mark.filterwarnings("ignore::hdsim.HdsimWarning")


def all_trials(subject):
    for choices in itertools.product(subject.covariances, SHAPES, METHODS):
        case = Case(subject, *choices)
        yield from ((case, rule) for rule, about in RULES.items() if about(case))


def some_trials(subject, turn):
    """One case for each covariance, and each rule on one of those cases.

    From one subject to the next, a covariance goes with another shape and method, and a rule with
    another case.
    """
    shapes = ["tall", "lasso", "tall", "wide", "tall", "lasso"]
    methods = [METHODS[0]] * 5 + METHODS[1:]
    cases = [
        Case(subject, covariance, shapes[(k + turn) % 6], methods[(k + turn) % 7])
        for k, covariance in zip(range(len(COVARIANCES)), itertools.cycle(subject.covariances))
    ]
    chosen = []
    for k, (rule, about) in enumerate(RULES.items()):
        fitting = [case for case in cases if about(case)]
        chosen += [(fitting[(k + 2 * turn) % len(fitting)], rule)] if fitting else []
    return sorted(chosen, key=lambda trial: cases.index(trial[0]))  # so that they share its fit


def trials():
    for turn, subject in enumerate(SUBJECTS):
        for case, rule in all_trials(subject) if EVERYTHING else some_trials(subject, turn):
            marks = [
                pytest.mark.xfail(reason=each.reason, strict=each.certain)
                for each in (*EXEMPTIONS, *subject.exemptions)
                if each.rule == rule.__name__ and each.where(case)
            ]
            yield pytest.param(case, rule, marks=marks, id=f"{case}-{rule.__name__}")


@pytest.mark.parametrize(("case", "rule"), list(trials()))
def test_the_contract(case, rule):
    rule(case)


def test_every_public_model_covariance_and_method_is_held_to_the_contract():
    public = (getattr(hdsim, name) for name in hdsim.__all__)
    models = {each for each in public if inspect.isclass(each) and issubclass(each, Model)}
    held = {subject.model for subject in SUBJECTS} | {test_networks.DebiasedGraphicalModel}
    assert len(models) >= 7 and models <= held
    assert {cov_type for cov_type, _ in COVARIANCES.values()} == set(COVARIANCE_TYPES)
    assert set(METHODS) == set(NAMED_METHODS)


def test_the_short_run_takes_each_model_through_every_covariance_method_and_rule():
    for turn, subject in enumerate(SUBJECTS):
        cases, rules = zip(*some_trials(subject, turn), strict=True)
        assert {case.covariance for case in cases} == set(subject.covariances)
        assert {case.method for case in cases} == set(METHODS)
        assert {case.shape for case in cases} == set(SHAPES)
        assert set(rules) == {rule for _, rule in all_trials(subject)}


@pytest.mark.parametrize(
    "case",
    [
        Case(subject, covariance, "tall", "calibrated")
        for subject in SUBJECTS
        for covariance in COVARIANCES
        if covariance not in subject.covariances
    ],
    ids=str,
)
def test_a_covariance_that_a_model_cannot_have_is_refused_with_the_one_to_use(case):
    with pytest.raises(ValueError, match="cov_type='cluster'"):
        case.fit(case.data())


def test_every_exemption_names_a_rule():
    exemptions = [*EXEMPTIONS, *(each for subject in SUBJECTS for each in subject.exemptions)]
    assert {each.rule for each in exemptions} <= {rule.__name__ for rule in RULES}


SELECTING = replace(
    SUBJECTS[0], options={"method": "double-selection", "targets": ["x0", "x1", "x2", "x3"]}
)
# It always selects, by all of its targets. The last three rules need other targets than these.
NOT_FOR_DOUBLE_SELECTION = {
    "a_lasso_runs_below_twenty_rows_per_column",
    "targets_change_no_estimate_unless_the_default_tightens_a_few",
    "with_twenty_rows_per_column_the_figures_are_the_peers",
    "every_public_member_answers_or_refuses_by_name",
    "sparse_columns_are_dense_ones",
    "a_column_that_gets_dropped_does_not_matter",
}


def selecting_trials():
    for covariance in COVARIANCES if EVERYTHING else ["cluster"]:
        case = Case(SELECTING, covariance, "lasso", "multiplier")
        for rule, about in RULES.items():
            exempt = any(each.rule == rule.__name__ and each.where(case) for each in EXEMPTIONS)
            if about(case) and not exempt and rule.__name__ not in NOT_FOR_DOUBLE_SELECTION:
                yield pytest.param(case, rule, id=f"{covariance}-{rule.__name__}")


@pytest.mark.parametrize(("case", "rule"), list(selecting_trials()))
def test_double_selection_keeps_the_contract(case, rule):
    rule(case)
