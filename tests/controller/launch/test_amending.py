"""A run that goes on under a changed campaign, on a cell that records all that it is sent."""

import shutil

import pytest

from controller.journal import Journal
from controller.journal.records import Fact, State, Step
from drivers.files.errors import InputError
from tests.support.fake_bench import CAMPAIGN, Cell, amend, calibrate, carry_on, rows
from tests.support.scripted_policy import Scripted

POINTS = [[4, 2], [6, 2], [8, 2]]
"""The cost falls with a, so the last is the best."""
MORE = {"budget": 5}


def actuator_a(**keys):
    return {"actuators": CAMPAIGN["actuators"] | {"a": CAMPAIGN["actuators"]["a"] | keys}}


def heat_of_a(cell):
    return 10 * cell.a


def bench(**keys):
    return {"bench": {"cell": {"driver": "fake", **keys}}}


def crash_at(folder, setpoints):
    with Journal(folder / "run") as journal:
        journal.write([Fact("state", State.RUNNING), Step(1e3, setpoints)])


def test_every_point_is_kept_and_a_result_that_breaks_the_new_limit_is_replaced(tmp_path):
    _, before = calibrate(tmp_path, Cell(heat=heat_of_a), POINTS)
    tighter = {"limits": {"heat": {"max": 70}}, "policy": {"ranking": [[6, 2]]}}
    ending, run = amend(tmp_path, cell := Cell(heat=heat_of_a), [[5, 3]], **tighter, **MORE)
    assert (ending.exit_code, before.best().setpoints["a"]) == (0, 8)
    assert run.points[:5] == before.points
    assert rows(run)[5:] == ["reference ok", "search ok", "confirm ok"]
    assert (run.best().setpoints, run.best().confirmed) == ({"a": 6, "b": 2}, True)
    assert max(cell.path()) == 6
    assert "limits.heat.max was 100, and is now 70" in run.amendments[0]["changes"]


def test_the_policy_hears_the_safe_point_first_and_no_memo_of_the_other_campaign(tmp_path):
    calibrate(tmp_path, Cell(), POINTS)
    amend(tmp_path, Cell(), [[5, 3]], **actuator_a(safe=3), **MORE)
    heard = [(it.x[0], it.is_carried, bool(it.memo)) for it in Scripted.heard]
    assert heard == [(3, False, False), *((a, True, False) for a in (2, 4, 6, 8)), (5, False, True)]


@pytest.mark.parametrize(
    ("change", "is_kept"),
    [
        ({"measure": {"dwell_s": 2}}, True),
        ({"constraints": {"heat": {"max": 90}}}, True),
        ({"constraints": {"heat": {"max": 70}}}, False),
        ({"limits": {"heat": {"max": 70}}}, False),
        ({"interlocks": {"low": "a + b < 9"}}, False),
        (actuator_a(max=7), False),
        (actuator_a(min=-2, resolution=4, max_step=4), False),
        ({"measure": {"settle_s": 5}}, False),
        ({"measure": {"confirm": 2}}, False),
        (bench(name="other"), False),
    ],
)
def test_a_confirmation_stays_only_while_it_holds(tmp_path, change, is_kept):
    calibrate(tmp_path, Cell(heat=heat_of_a), POINTS)
    cell = Cell(heat=heat_of_a, script=lambda cell: cell.operator.stop())
    ending, run = amend(tmp_path, cell, POINTS, **change)
    assert (ending.state, run.best().confirmed) == (State.INTERRUPTED, is_kept)
    is_forbidden = not is_kept and not {"measure", "bench"} & change.keys()
    assert (run.best().setpoints["a"] < 8) == is_forbidden


@pytest.mark.parametrize("readback", [True, False])
def test_the_way_into_a_narrowed_range_is_stepped_from_the_old_safe_point(tmp_path, readback):
    calibrate(tmp_path, Cell(), POINTS, **bench(readback=readback))
    ending, run = amend(
        tmp_path, cell := Cell(), [[7, 3]], **MORE, **actuator_a(min=6, safe=6), **bench(readback=readback)
    )
    assert (ending.exit_code, cell.longest_step(), cell.a) == (0, 1, 6)
    assert cell.path()[:5] == [2, 3, 4, 5, 6]
    assert min(cell.path()[4:]) == 6
    assert run.best().confirmed


@pytest.mark.parametrize("start", [9, 6])
def test_after_a_crash_the_way_starts_from_beyond_the_narrowed_range(tmp_path, start):
    calibrate(tmp_path, Cell(), POINTS)
    crash_at(tmp_path, {"a": 9, "b": 2})
    ending, _ = amend(tmp_path, cell := Cell(start={"a": start, "b": 2}), POINTS, **actuator_a(max=5))
    assert (ending.exit_code, cell.longest_step(), cell.a) == (0, 1, 2)
    assert cell.path()[: start - 1] == list(range(start, 1, -1))
    assert max(cell.path()[start - 1 :]) <= 5


def test_a_new_safe_point_that_meets_a_limit_is_left_for_the_old_one(tmp_path):
    def cliff(cell):
        return 150.0 if cell.b > 4.5 else 50.0

    calibrate(tmp_path, Cell(heat=cliff), POINTS)
    moved = CAMPAIGN["actuators"] | {"b": CAMPAIGN["actuators"]["b"] | {"safe": 8}}
    ending, _ = amend(tmp_path, cell := Cell(heat=cliff), POINTS, actuators=moved)
    assert (ending.exit_code, max(cell.path("b")), cell.b) == (3, 5, 2)
    ending, run = amend(tmp_path, Cell(heat=cliff), POINTS)
    assert (ending.exit_code, run.best().confirmed, len(run.amendments)) == (0, True, 2)


def test_an_engine_that_is_found_at_the_new_safe_point_is_not_taken_to_the_old(tmp_path):
    calibrate(tmp_path, Cell(), POINTS)
    amend(tmp_path, cell := Cell(start={"a": 4, "b": 2}), POINTS, **actuator_a(safe=4))
    assert min(cell.path()) == 4


def test_a_trip_is_forgotten_once_its_limit_is_lifted(tmp_path):
    _, before = calibrate(tmp_path, Cell(heat=heat_of_a), POINTS, limits={"heat": {"max": 70}})
    _, run = amend(tmp_path, Cell(heat=heat_of_a), [[8, 2]], **MORE)
    assert "search limit" in rows(before)
    assert [it.outcome.value for it in Scripted.heard if it.is_carried] == ["measured"] * 3
    assert (run.best().setpoints["a"], run.best().confirmed) == (8, True)


def test_an_amended_run_resumes_like_any_other(tmp_path):
    for name, script in (("whole", None), ("cut", lambda cell: cell.b > 3.5 and cell.operator.stop())):
        (folder := tmp_path / name).mkdir()
        calibrate(folder, Cell(), POINTS)
        _, run = amend(folder, Cell(script=script), [[5, 3], [5, 5], [3, 3]], **actuator_a(max=7), budget=7)
        if name == "whole":
            whole = run
    assert run.state is State.INTERRUPTED
    _, run = carry_on(folder, Cell())
    assert [it.setpoints for it in run.points if it.is_result] == [it.setpoints for it in whole.points]


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"budget": 2}, "budget is the new total: from 4"),
        (actuator_a(unit="mm"), "have a in deg, and it is now in mm"),
        (
            {"actuators": {"a": CAMPAIGN["actuators"]["a"]}} | bench(writes=["a"]),
            "actuators.b: .* cannot be taken",
        ),
        (actuator_a(safe=8) | {"interlocks": {"high": "a > 7"}}, "first amend only the safe point"),
    ],
)
def test_an_amendment_that_cannot_work_is_refused_and_changes_nothing(tmp_path, change, words):
    calibrate(tmp_path, Cell(), POINTS, **actuator_a(unit="deg"))
    stored = (tmp_path / "run/journal.sqlite").read_bytes()
    with pytest.raises(InputError, match=words):
        amend(tmp_path, cell := Cell(), POINTS, **change)
    assert ((tmp_path / "run/journal.sqlite").read_bytes(), len(cell.received)) == (stored, 1)


def test_with_a_limit_on_a_new_channel_the_policy_starts_as_if_it_knew_nothing(tmp_path):
    calibrate(tmp_path, Cell(), POINTS)
    knocking = {"limits": {"knock": {"max": 5}}, **bench(reads=["cost", "knock"])}
    for budget, heard in ((5, 0), (8, 4)):
        shutil.copytree(tmp_path / "run", (folder := tmp_path / str(budget)) / "run")
        amend(folder, Cell(knock=lambda cell: 1.0), [[3, 2], [3, 3], [4, 3]], **knocking, budget=budget)
        assert sum(it.is_carried for it in Scripted.heard) == heard
