from dataclasses import replace

import numpy as np
import pytest

from policies.lhs import LatinHypercube
from policies.policy import Policy, Settings
from policies.problem import Cell, CellChoice, MapGrid, Outcome, Proposal
from policies.published.ego.constrained import ConstrainedEgo, ConstrainedEgoSettings
from policies.screen import LimitForecaster, Screened, asked_for
from tests.support.asking import cube_problem, observe, search

PROBLEM = cube_problem(3, ("cost", "knock"), limits=[(1, -np.inf, 4)])
SAFE = [0.2, 0.5, 0.5]


def knocking(x):
    """Flat, and beyond the limit from 0.68 of the first actuator."""
    return [-x[0], 0.2 + np.exp((x[0] - 0.6) / 0.06)]


class Insisting(Policy[Settings]):
    wanted = np.array([1.0, 0.5, 0.5])

    def ask(self):
        return Proposal(self.wanted, {"count": len(self.history)}, {"own": "remark"})

    def recommend(self):
        return [self.wanted, self.history[0].x]

    def recommend_map(self, settled):
        return [CellChoice(self.wanted), CellChoice(self.history[0].x)]


def screened(kind, problem=PROBLEM, **attributes):
    policy = kind(problem, Settings(), 0)
    vars(policy).update(attributes)
    return Screened(policy, problem, LimitForecaster(problem))


def outcomes(policy):
    return [it.outcome for it in policy.history]


def test_a_hypercube_feels_out_the_boundary_that_it_would_have_crossed():
    plain = search(LatinHypercube(PROBLEM, Settings(), 0), knocking, SAFE)
    careful = search(screened(LatinHypercube), knocking, SAFE)
    assert outcomes(plain).count(Outcome.LIMIT) >= 9
    assert Outcome.LIMIT not in outcomes(careful)
    measured = np.array([it.x for it in careful.history if it.outcome is Outcome.MEASURED])
    assert measured[:, 0].max() > 0.6
    assert (np.ptp(measured[:, 1:], axis=0) > 0.5).all()


def test_a_policy_that_insists_is_refused_at_the_boundary_but_never_for_good():
    policy = search(screened(Insisting), knocking, SAFE, points=24)
    assert Outcome.LIMIT not in outcomes(policy)
    assert outcomes(policy)[-8:].count(Outcome.REJECTED) == 6
    refused = policy.history[outcomes(policy).index(Outcome.REJECTED, -4)]
    assert refused.x.tolist() == [1, 0.5, 0.5]


def test_the_policy_hears_what_was_measured_with_its_own_memo_and_the_journal_gets_both():
    policy = search(screened(Insisting), knocking, SAFE, points=1)
    proposal = policy.ask()
    assert proposal.x == pytest.approx([0.24, 0.5, 0.5], abs=0.01)
    assert asked_for(proposal.memo) == {"x0": 1, "x1": 0.5, "x2": 0.5}
    assert proposal.remarks["asked"] == "x0 = 1, x1 = 0.5, x2 = 0.5"
    assert proposal.remarks["own"] == "remark"
    policy.tell(observe(PROBLEM, knocking, proposal.x, proposal.memo))
    assert policy.policy.history[-1].memo == {"count": 1}
    assert policy.policy.history[-1].x.tolist() == proposal.x.tolist()


def test_a_far_proposal_is_approached_without_asking_the_policy_only_while_that_pays():
    def unasked(sign):
        policy = screened(Insisting, wanted=np.array([0.0, 1.0, 0.0]))
        search(policy, lambda x: [sign * x[1], knocking(x)[1]], SAFE, points=5)
        return [it.memo for it in policy.policy.history[1:]].count({})

    assert unasked(-1) >= 2
    assert unasked(1) == 0


@pytest.mark.parametrize(
    "wanted", [[0.21, 0.5, 0.49], SAFE, [1.5, 0.5, 0.5], [np.nan, 0.5, 0.5], [0.9]], ids=str
)
def test_what_is_safe_or_is_the_guards_to_refuse_goes_on_unchanged(wanted):
    proposal = search(screened(Insisting, wanted=wanted), knocking, SAFE, points=1).ask()
    np.testing.assert_array_equal(proposal.x, wanted)
    assert (proposal.remarks, proposal.refusal) == ({"own": "remark"}, "")


def test_a_warning_names_the_limit_and_there_is_none_between_safe_points():
    history = search(screened(Insisting), knocking, SAFE, points=12).history
    warning = LimitForecaster(PROBLEM).warning
    assert warning(np.array([0.8, 0.5, 0.5]), history) == "knock may go beyond its limit of 4"
    assert warning(np.array([0.33, 0.5, 0.5]), history) is None


def test_no_choice_is_taken_to_lie_between_two_others():
    problem = replace(PROBLEM, choices={2: np.array([0, 0.1, 1])})
    policy = screened(Insisting, problem, wanted=np.array([0.4, 0.5, 1.0]))
    tried = [it.x[2] for it in search(policy, knocking, [0.2, 0.5, 0], points=10).history]
    assert set(tried) == {0, 1}


def test_a_result_that_was_never_measured_has_to_be_safe_enough_to_confirm():
    policy = search(screened(Insisting), knocking, SAFE, points=8)
    assert [it.tolist() for it in policy.recommend()] == [SAFE]


def test_in_a_map_only_the_actuators_are_pulled_back_and_an_unsafe_cell_is_left_out():
    cells = [
        Cell({"x2": it}, (line, 0), np.array([np.nan, np.nan, it]), ()) for line, it in enumerate((1, 0.5))
    ]
    problem = replace(PROBLEM, grid=MapGrid(tuple(cells), np.full(3, np.inf), (1, 0)))
    policy = search(screened(Insisting, problem, wanted=np.array([1, 0.5, 1.0])), knocking, SAFE, points=12)
    assert {it.x[2] for it in policy.history[1:]} == {1}
    assert Outcome.LIMIT not in outcomes(policy)
    assert max(it.x[0] for it in policy.history if it.outcome is Outcome.MEASURED) > 0.5
    assert [it.x is None for it in policy.recommend_map({})] == [True, False]


def test_a_start_that_is_pulled_back_again_and_again_ends_early():
    def starts(policy):
        search(policy, knocking, SAFE, points=30)
        return sum("batch" in it.memo for it in getattr(policy, "policy", policy).history)

    settings = ConstrainedEgoSettings(start_points=60, generations=1)
    assert starts(ConstrainedEgo(PROBLEM, settings, 0)) == 1
    assert starts(Screened(ConstrainedEgo(PROBLEM, settings, 0), PROBLEM, LimitForecaster(PROBLEM))) > 1
