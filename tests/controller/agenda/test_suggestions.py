"""The operator's own points."""

import math

import pytest

from controller import calibration
from controller.agenda.suggestions import MAX_WAITING
from tests.support.fake_bench import MAP, Cell, calibrate, carry_on, rows
from tests.support.scripted_policy import Scripted

POINTS = [[4, 2], [2, 4], [3, 3], [1, 1]]


def suggesting(*suggestions, stop_when=lambda cell: False, **options):
    """A cell whose operator suggests these on the way to the policy's first point."""

    def script(cell):
        if cell.a == 3 and not cell.verdicts:
            cell.verdicts = [cell.operator.suggest(it) for it in suggestions]
        if not cell.stopped and stop_when(cell):
            cell.stopped = True
            cell.operator.stop()

    cell = Cell(script=script, **options)
    cell.verdicts, cell.stopped = [], False
    return cell


def verdicts(cell):
    return [it.result(0) for it in cell.verdicts]


def test_a_suggestion_is_rounded_stepped_to_marked_and_paid_for(tmp_path):
    cell = suggesting({"b": 2.0, "a": 7.26})
    bench = {"cell": {"driver": "fake", "wire_step": 0.5}}
    _, run = calibrate(tmp_path, cell, POINTS, bench=bench)
    assert verdicts(cell) == [None]
    assert rows(run) == [*["search ok"] * 5, "confirm ok"]
    assert [it.index for it in run.points if "suggested" in it.remarks] == [2]
    assert run.points[2].setpoints == run.best().setpoints == {"a": 7.5, "b": 2}
    assert cell.longest_step() <= 1
    assert Scripted.heard[2].x.tolist() == [7.5, 2]


@pytest.mark.parametrize("screen", [True, False])
def test_a_risky_suggestion_is_warned_of_and_measured_as_it_is(tmp_path, screen):
    cell = suggesting({"a": 7.0, "b": 9.0})
    policy = {"name": "scripted", "points": POINTS, "screen": screen}
    _, run = calibrate(tmp_path, cell, POINTS, limits={"heat": {"max": 1000}}, policy=policy)
    assert run.points[2].setpoints == {"a": 7, "b": 9}
    assert run.points[2].remarks.get("screen", "").startswith("warned: it is too far") == screen
    assert [it.name for it in run.events].count("risky suggestion") == screen


@pytest.mark.parametrize(
    ("setpoints", "reason"),
    [
        ({"a": 11.0, "b": 2.0}, "a = 11 is outside 0 to 10"),
        ({"a": math.nan, "b": 2.0}, "a = nan is outside"),
        ({"a": 9.0, "b": 9.0}, 'interlock corner, "a + b <= 16"'),
    ],
)
def test_a_forbidden_suggestion_gets_its_reason_and_a_row_and_costs_nothing(tmp_path, setpoints, reason):
    cell = suggesting(setpoints)
    _, run = calibrate(tmp_path, cell, POINTS, interlocks={"corner": "a + b <= 16"})
    assert reason in verdicts(cell)[0]
    assert rows(run)[:3] == ["search ok", "search ok", "search rejected"]
    assert reason in run.points[2].note
    assert "suggested" in run.points[2].remarks
    assert rows(run).count("search ok") == 5
    assert max(cell.path()) == 4


def test_what_is_no_point_of_this_campaign_is_turned_away_without_a_row(tmp_path):
    cell = suggesting({"a": 3.0}, {"A": 3.0, "b": 3.0})
    _, run = calibrate(tmp_path, cell, POINTS)
    assert verdicts(cell) == [
        "give a value for b too",
        '"A" is nothing that this campaign sets; did you mean "a"?',
    ]
    assert "search rejected" not in rows(run)


def test_refused_suggestions_do_not_use_up_the_refusals_of_the_policy(tmp_path, monkeypatch):
    monkeypatch.setattr(calibration, "MAX_REFUSALS", 1)
    # The first is out of range. The second is allowed, but lies beyond a band that no step can cross.
    cell = suggesting({"a": 11.0, "b": 2.0}, {"a": 9.0, "b": 2.0})
    ending, run = calibrate(tmp_path, cell, POINTS, interlocks={"band": "a <= 5 or a >= 8"})
    assert ending.exit_code == 0
    assert rows(run)[2:4] == ["search rejected"] * 2
    assert run.points[3].note.startswith("no way there")


def test_a_refused_suggestion_does_not_displace_a_reference_that_is_due(tmp_path):
    _, run = calibrate(tmp_path, suggesting({"a": 11.0, "b": 2.0}), POINTS, measure={"reference_every": 2})
    assert rows(run)[:4] == ["search ok", "search ok", "search rejected", "reference ok"]


def test_a_suggestion_that_meets_a_limit_is_retreated_from(tmp_path):
    cell = suggesting({"a": 9.0, "b": 2.0}, heat=lambda cell: 120.0 if cell.a >= 7 else 50.0)
    _, run = calibrate(tmp_path, cell, POINTS)
    assert rows(run)[2] == "search limit"
    assert cell.path()[:9] == [2, 3, 4, 5, 6, 7, 6, 5, 4]


@pytest.mark.parametrize(
    ("budget", "taken", "reason"), [(4, 2, "the budget of 4 points"), (30, MAX_WAITING, "waiting already")]
)
def test_no_more_wait_than_there_is_room_for(tmp_path, budget, taken, reason):
    cell = suggesting(*({"a": 4.0, "b": 3 + n / 10} for n in range(taken + 1)))
    _, run = calibrate(tmp_path, cell, POINTS, budget=budget)
    assert verdicts(cell)[:-1] == [None] * taken
    assert reason in verdicts(cell)[-1]
    assert sum("suggested" in it.remarks for it in run.points) == taken


def test_after_a_stop_neither_a_waiting_suggestion_nor_the_one_under_way_is_visited(tmp_path):
    cell = suggesting({"a": 9.0, "b": 2.0}, {"a": 2.0, "b": 9.0}, stop_when=lambda cell: cell.a == 6)
    _, run = calibrate(tmp_path, cell, POINTS)
    assert rows(run)[-1] == "search interrupted"
    assert [it.details for it in run.events if it.name == "suggestion dropped"] == [
        {"setpoints": {"a": 2, "b": 9}}
    ]
    ending, run = carry_on(tmp_path, cell)
    assert (ending.exit_code, run.evaluations) == (0, 5)
    assert (max(cell.path("a")), max(cell.path("b"))) == (6, 4)


def test_a_refusal_gets_its_row_even_if_a_stop_comes_first(tmp_path):
    cell = suggesting({"a": 11.0, "b": 2.0}, stop_when=lambda cell: cell.a == 4)
    _, run = calibrate(tmp_path, cell, POINTS)
    assert rows(run) == ["search ok", "search interrupted", "search rejected"]
    _, run = carry_on(tmp_path, cell)
    assert run.evaluations == 5


@pytest.mark.parametrize("mishap", ["a refused suggestion", "a fault"])
def test_a_suggestion_under_way_is_dropped_whatever_came_just_before_the_stop(tmp_path, mishap):
    def stop_when(cell):
        if cell.a == 6 and mishap == "a fault":
            cell.down.add("cell")
        elif cell.a == 6:
            cell.operator.suggest({"a": 11.0, "b": 2.0})
        return cell.a == 7

    cell = suggesting({"a": 9.0, "b": 2.0}, stop_when=stop_when)
    assert calibrate(tmp_path, cell, POINTS)[0].exit_code != 0
    cell.down.clear()
    cell.stopped, cell.script = True, lambda cell: None
    assert carry_on(tmp_path, cell)[0].exit_code == 0
    assert max(cell.path()) < 9


def test_the_policy_does_not_hear_of_an_operators_slip(tmp_path):
    _, run = calibrate(tmp_path, suggesting({"a": 11.0, "b": 2.0}), POINTS)
    assert [list(it.setpoints.values()) for it in run.points if it.costs_budget][1:] == POINTS


def test_a_suggestion_counts_for_the_cell_that_it_is_rounded_into(tmp_path):
    cell, bench = suggesting({"a": 5.9, "b": 3.0}), {"cell": {"driver": "fake", "wire_step": 0.5}}
    _, run = calibrate(tmp_path, cell, POINTS, bench=bench, policy={"maps": [["none"] * 3]}, **MAP)
    assert run.points[2].conditions == {"a": 6}


def test_a_condition_that_is_only_aimed_at_is_as_given_or_else_as_in_the_cell_in_hand(tmp_path):
    def script(cell):
        if cell.a == 3 and not cell.verdicts:
            aims = ({}, {"warmth": 50.0}, {"warmth": 60.0}, {"warmth": 55.0})
            cell.verdicts = [cell.operator.suggest({"a": 2.0, "b": 2.5} | it) for it in aims]

    cell = Cell(script=script)
    cell.verdicts = []
    policy = {"labels": {"conditions": {"warmth": 60}}, "maps": [["none"] * 2]}
    tables = {
        "conditions": {"warmth": {"values": [50, 60]}},
        "constraints": {"heat": {"near": "warmth", "within": 20}},
    }
    _, run = calibrate(tmp_path, cell, POINTS, budget=8, policy=policy, **tables)
    assert verdicts(cell) == [None, None, None, "warmth only names the cell, so give one of 50, 60"]
    first, *others = (it for it in run.points if it.is_suggested)
    assert first.conditions == {"warmth": 60}
    assert [it.conditions for it in others] == [{"warmth": 50}, {"warmth": 60}]
