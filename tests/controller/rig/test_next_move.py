"""The decision alone, on every combination of link states. Each way is played to its end, with no clock."""

import itertools
import math
from dataclasses import replace

import pytest

from controller.campaign import Campaign
from controller.guard import Guard
from controller.guard.ground import UNTRIPPED
from controller.rig.links import DUTIES, TRANSITIONS, Change, Link
from controller.rig.moving.next_move import (
    Aim,
    Arrived,
    Goal,
    Restore,
    Send,
    Stuck,
    Wait,
    after_step,
    next_move,
)
from controller.rig.moving.snapshot import ActuatorState, Alarm, Motion, Snapshot, Source
from drivers.bench import Return

ACTUATORS = {
    "speed": {"min": 1000, "max": 4500, "safe": 1500, "max_step": 1500},
    "throttle": {"min": 10, "max": 100, "safe": 30, "max_step": 30},
    "spark": {"min": 0, "max": 40, "safe": 10, "max_step": 4},
}
GUARD = Guard(
    Campaign(budget=1, actuators=ACTUATORS, objectives={"cost": "minimize"}, bench={"none": {}}), {}
)
AWAY, SAFE, OWN = {"speed": 4500, "throttle": 90, "spark": 18}, GUARD.named(GUARD.safe), 13
TAKES_SETPOINTS = {Link.LIVE, Link.DEAF, Link.STUCK, Link.FELL_BACK}
UNSEEN = {Link.DOWN, Link.DEAF, Link.LEFT_OUT}
LAYOUTS = [
    dict(zip(ACTUATORS, benches, strict=True))
    for benches in ("aab", "aba", "baa", "abc")  # Which bench is which makes no difference.
]


def snapshot(layout, links, engine, alarm, *, is_overwritten):
    def state(name):
        link = links[layout[name]]
        return ActuatorState(
            layout[name],
            link,
            engine[name],
            Source.SILENT if link in UNSEEN else Source.READBACK,
            Motion.STALLED if link is Link.STUCK else Motion.THERE,
            tolerance=0.5,
            is_in_map=name == "spark",
            is_overwritten=name == "spark" and is_overwritten,
        )

    returns = {"spark": Return(engine["spark"], OWN, OWN)} if is_overwritten else {}
    actuators = {name: state(name) for name in ACTUATORS}
    return Snapshot(GUARD, UNTRIPPED, GUARD.vector(engine), actuators, returns=returns, alarm=alarm)


def play(layout, links, aim, alarm):
    """The last move, the engine then, and whether the map was put back. Each move is judged on the way."""
    engine, goal, is_overwritten = dict(AWAY), Goal(aim), True
    for _ in range(20):
        move = next_move(snapshot(layout, links, engine, alarm, is_overwritten=is_overwritten), goal)
        if isinstance(move, Send):
            step = GUARD.named(move.route.steps[0])
            moved = {name for name in step if step[name] != engine[name]}
            assert all(links[layout[it]] in TAKES_SETPOINTS - {Link.STUCK} for it in moved)
            assert all(abs(step[it] - engine[it]) <= ACTUATORS[it]["max_step"] for it in moved)
            assert all(step[it] < engine[it] for it in moved)
            assert "speed" not in moved or engine["throttle"] == 30 or alarm is Alarm.CROSSED
            assert move.route.unsent >= {it for it in step if links[layout[it]] not in TAKES_SETPOINTS}
            engine, goal = step, after_step(goal, move.route)
        elif isinstance(move, Restore):
            assert (aim, engine["throttle"]) in ((Aim.END, 30), (Aim.PARK, 30))
            assert links[layout["spark"]] in TAKES_SETPOINTS
            engine["spark"], is_overwritten, goal = OWN, False, replace(goal, is_restoring=True)
        else:
            assert isinstance(move, Arrived | Stuck)
            return move, engine, not is_overwritten
    raise AssertionError("the way has no end")


@pytest.mark.parametrize("layout", LAYOUTS, ids=lambda it: "".join(it.values()))
@pytest.mark.parametrize("aim", [Aim.HOME, Aim.END, Aim.PARK])
@pytest.mark.parametrize("alarm", [Alarm.NONE, Alarm.TRIPPED, Alarm.CROSSED])
def test_every_combination_of_link_states(layout, aim, alarm):
    benches = sorted({*layout.values()})
    for states in itertools.product(Link, repeat=len(benches)):
        links = dict(zip(benches, states, strict=True))
        move, engine, is_put_back = play(layout, links, aim, alarm)
        follows = {name for name, bench in layout.items() if links[bench] in TAKES_SETPOINTS - {Link.STUCK}}
        expected = AWAY | {name: SAFE[name] for name in follows}
        if "throttle" not in follows:
            stays = {Alarm.NONE: ["speed", "spark"], Alarm.TRIPPED: ["speed"], Alarm.CROSSED: []}[alarm]
            expected |= {name: AWAY[name] for name in stays}
        may_restore = (
            aim is not Aim.HOME and "throttle" in follows and links[layout["spark"]] in TAKES_SETPOINTS
        )
        assert (engine, is_put_back) == (expected | ({"spark": OWN} if may_restore else {}), may_restore), (
            links
        )
        unconfirmed = {name for name in layout if name not in follows or links[layout[name]] in UNSEEN}
        assert isinstance(move, Arrived) == (not unconfirmed - ({"spark"} if is_put_back else set())), links


@pytest.mark.parametrize(
    ("source", "throttle", "lowers"),
    [
        (Source.READBACK, 30, True),
        (Source.READBACK, 12, True),
        (Source.READBACK, 32, False),
        (Source.SILENT, 30, True),
        (Source.IN_DOUBT, 30, False),
        (Source.PERSON, 30, False),
    ],
)
def test_a_load_that_is_out_of_reach_holds_the_speed_unless_it_is_known_to_be_off(source, throttle, lowers):
    engine = AWAY | {"throttle": 30, "spark": 10}
    links = {"a": Link.LIVE, "b": Link.LET_GO, "c": Link.LIVE}
    now = snapshot(LAYOUTS[-1], links, engine, Alarm.NONE, is_overwritten=True)
    load = replace(now.actuators["throttle"], source=source, value=throttle)
    move = next_move(replace(now, actuators=now.actuators | {"throttle": load}), Goal(Aim.HOME))
    assert (isinstance(move, Send) and move.route.steps[0][0] < 4500) == lowers


@pytest.mark.parametrize("name", ACTUATORS)
@pytest.mark.parametrize("aim", [Aim.HOME, Aim.END])
def test_no_way_waits_without_end_for_a_readback_that_is_at_rest_elsewhere(name, aim):
    for states in itertools.product(Link, repeat=2):
        for layout in LAYOUTS[:3]:
            now = snapshot(
                layout, dict(zip("ab", states, strict=True)), AWAY, Alarm.NONE, is_overwritten=True
            )
            elsewhere = replace(now.actuators[name], value=SAFE[name])
            move = next_move(replace(now, actuators=now.actuators | {name: elsewhere}), Goal(aim))
            assert not (isinstance(move, Wait) and math.isinf(move.duration_s)), (states, layout)


def test_the_load_comes_off_when_a_lost_dyno_has_moved_the_engine():
    now = snapshot(LAYOUTS[2], {"a": Link.LIVE, "b": Link.DOWN}, AWAY, Alarm.NONE, is_overwritten=True)
    spark = replace(now.actuators["spark"], value=10.25)
    route = next_move(replace(now, actuators=now.actuators | {"spark": spark}), Goal(Aim.HOME)).route
    assert (GUARD.named(route.steps[0])["throttle"], route.unsent) == (60, {"speed"})


@pytest.mark.parametrize(("motion", "move"), [(Motion.THERE, Arrived), (Motion.UNHEARD, Wait)])
def test_only_a_fresh_readback_shows_that_a_bench_which_was_let_go_is_safe(motion, move):
    links = {"a": Link.LIVE, "b": Link.LET_GO, "c": Link.LIVE}
    now = snapshot(LAYOUTS[-1], links, SAFE, Alarm.NONE, is_overwritten=False)
    throttle = replace(now.actuators["throttle"], motion=motion)
    now = replace(now, actuators=now.actuators | {"throttle": throttle})
    last_step = next_move(now, Goal(Aim.END))
    assert isinstance(next_move(now, after_step(Goal(Aim.END), last_step.route)), move)


def test_the_tables_cover_every_state_and_nothing_leads_back_from_letting_go():
    assert TRANSITIONS.keys() == DUTIES.keys() == {*Link}
    assert {it for changes in TRANSITIONS.values() for it in changes} == {*Change}
    assert {link for link, it in DUTIES.items() if it.writes} == TAKES_SETPOINTS
    assert (TRANSITIONS[Link.LET_GO], any(DUTIES[Link.LET_GO])) == ({}, False)
    assert all(it.get(Change.TAKEN_OVER) is Link.LET_GO for it in TRANSITIONS.values() if it)
