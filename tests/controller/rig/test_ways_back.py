"""Every way is paced and watched, and no limit is hidden."""

import math
from itertools import pairwise
from types import SimpleNamespace

import pytest

from drivers.bench import ReadingsLost
from drivers.files.errors import InputError
from dynotune.presenting.console.summaries import describe_run
from dynotune.presenting.exports.status import status_document
from tests.support.fake_bench import Cell, calibrate, carry_on, park, reasons, rows
from tests.support.hostile_cell import FULL_LOAD, SAFE, TABLES, TWO_DEVICES, HostileCell, lead_of

BRISK = {"dwell_s": 0.2, "settle_s": 3, "average_s": 1}
OIL = {"limits": {"oil": {"min": 1.5}}}


def run(folder, cell, points=(FULL_LOAD,), **tables):
    return calibrate(
        folder, cell, list(points), **TABLES | tables | {"measure": BRISK | tables.get("measure", {})}
    )


def marked(act):
    """`act`, and the cell notes the time in `forced_at`."""
    return lambda cell: (cell.force(), act(cell))


def overheat(cell):
    cell.channels["heat"] = lambda it: 170.0 if it.position["throttle"] > 45 else 50.0


def test_a_stop_keeps_pace_with_a_slow_throttle_and_takes_load_off_before_speed(tmp_path):
    lugging = []
    cell = HostileCell(lags_s=(0.01, 0.8)).at_full_load(marked(lambda it: it.operator.stop()))
    cell.script = lambda it: lugging.append(it.position["throttle"] > it.position["speed"] / 40)
    ending, _ = run(tmp_path, cell, interlocks={"lugging": "throttle <= speed / 40"})
    assert (ending.exit_code, any(lugging)) == (130, False)
    assert max(map(lead_of, cell.writes)) <= 1
    assert all(
        it.position["throttle"] < 31 for it in cell.sent_after(cell.forced_at) if it.demand["speed"] < 4500
    )


@pytest.mark.parametrize("readback", [True, False])
def test_max_rate_holds_on_the_way_out_and_in_a_retreat(tmp_path, readback):
    actuators = TABLES["actuators"] | {"throttle": TABLES["actuators"]["throttle"] | {"max_rate": 4}}
    cell = HostileCell(lags_s=(0.01, 0.01)).at_full_load(overheat)
    bench = {"cell": TABLES["bench"]["cell"] | {"readback": readback}}
    _, run_ = run(tmp_path, cell, actuators=actuators, bench=bench)
    assert "search limit" in rows(run_)
    for before, after in pairwise(cell.writes):
        assert (
            abs(after.demand["throttle"] - before.demand["throttle"]) <= 4 * (after.time - before.time) + 0.41
        )


def test_without_readbacks_a_stop_dwells_at_each_step(tmp_path):
    cell = HostileCell(period_s=0.05).at_full_load(marked(lambda it: it.operator.stop()))
    run(tmp_path, cell, bench={"cell": TABLES["bench"]["cell"] | {"readback": False}})
    assert min(b.time - a.time for a, b in pairwise(cell.sent_after(cell.forced_at - 0.01))) > 0.19


def test_a_retreat_adds_neither_speed_nor_load_though_the_last_good_point_has_more(tmp_path):
    def heat(cell):
        if cell.forced_at is None and cell.path("speed").count(4500) and 1600 < cell.position["speed"] < 3100:
            cell.force()
        return 170.0 if cell.forced_at == cell.now else 50.0

    cell = HostileCell(heat=heat)
    run(tmp_path, cell, [FULL_LOAD, [2000, 50]])
    retreat = [it.demand for it in cell.sent_after(cell.forced_at - 0.15)]
    retreat = retreat[: retreat.index(SAFE) + 1]
    assert len(retreat) > 5
    assert all(after[name] <= before[name] for before, after in pairwise(retreat) for name in SAFE)


def test_heartbeats_stop_once_a_retreat_is_not_followed_and_the_watchdog_saves_the_engine(tmp_path):
    cell = HostileCell(watchdog_s=2).at_full_load(marked(lambda it: (overheat(it), it.stuck.update(SAFE))))
    ending, run_ = run(tmp_path, cell, measure={"retries": 0})
    silence = next(earlier for earlier, later in pairwise([*cell.beats, math.inf]) if later - earlier > 1)
    assert silence < cell.forced_at + 5.5
    assert (ending.exit_code, cell.demand) == (3, SAFE)
    assert reasons(run_, "no more heartbeats") == ["bench.cell: throttle does not follow"]


def test_without_a_watchdog_they_never_come_back(tmp_path):
    cell = HostileCell().at_full_load(marked(lambda it: (overheat(it), it.stuck.update(SAFE))))
    assert run(tmp_path, cell)[0].exit_code == 4
    assert cell.last_beat() < cell.forced_at + 5.5


@pytest.mark.parametrize("stale_s", [1, 5, 8])
def test_readbacks_that_fall_silent_in_the_middle_of_a_step_show_no_stall(tmp_path, stale_s):
    def fall_silent(cell):
        if cell.demand["a"] == 3 and cell.now > cell.received_at[-1] + 0.25 and not is_silent:
            is_silent.append(True)
            raise ReadingsLost("the readings do not come")

    is_silent, cell = [], Cell(slew=0.01, script=fall_silent)
    cell.read_back = lambda name: math.nan if is_silent else cell.position[name]
    cell.on_connect = lambda device: is_silent and cell.down.add(device)
    measure = {"stale_s": stale_s, "follow_s": 5, "retries": 0}
    _, run_ = calibrate(tmp_path, cell, [[3, 2]], measure=measure)
    assert (cell.path(), reasons(run_, "no more heartbeats")) == ([2, 3, 2], [])


def test_the_speed_stays_up_under_a_load_that_is_stuck(tmp_path):
    cell = HostileCell().at_full_load(lambda it: (it.stuck.add("throttle"), it.operator.stop()))
    assert (run(tmp_path, cell, bench=TWO_DEVICES)[0].exit_code, cell.demand["speed"]) == (4, 4500)


def on_the_last_way_home(cell):
    return 90 in cell.path("throttle") and cell.demand["throttle"] < 70


@pytest.mark.parametrize("stop", [False, True])
def test_oil_pressure_that_collapses_on_the_last_way_home_is_exit_3(tmp_path, stop):
    cell = HostileCell(oil=lambda it: 0.4 if on_the_last_way_home(it) else 4.0)
    cell.at_full_load(lambda it: stop and it.operator.stop())
    ending, run_ = run(tmp_path, cell, **OIL)
    assert (ending.exit_code, run_.state, cell.demand) == (3, "stopped", SAFE)
    assert "oil = 0.4 is beyond its limit of 1.5" in status_document(run_)["reason"]


@pytest.mark.parametrize(("action", "code"), [("retreat", 0), ("stop", 3)])
def test_a_limit_that_is_crossed_on_the_way_home_and_recovers_is_recorded(tmp_path, action, code):
    cell = HostileCell(oil=lambda it: 0.4 if on_the_last_way_home(it) and it.demand["throttle"] > 50 else 4.0)
    ending, run_ = run(tmp_path, cell, limits={"oil": {"min": 1.5, "action": action}})
    assert ending.exit_code == code
    assert status_document(run_)["limits_crossed"] == {"oil": {"worst": 0.4, "bound": 1.5, "times": 1}}
    assert "reached 0.4" in describe_run(run_)


def test_a_limit_that_cannot_be_read_at_the_end_is_not_exit_0(tmp_path):
    cell = HostileCell(oil=lambda it: math.nan if on_the_last_way_home(it) else 4.0)
    ending, _ = run(tmp_path, cell, **OIL)
    assert (ending.exit_code, cell.demand) == (3, SAFE)
    assert "could not be checked" in ending.reason


@pytest.mark.parametrize(
    "at", [lambda it: it.position["throttle"] > 50, lambda it: it.position["throttle"] > 89]
)
def test_a_pause_can_be_held_at_the_safe_point_and_the_point_is_not_lost(tmp_path, monkeypatch, at):
    monkeypatch.setattr("controller.clock.time", SimpleNamespace(sleep=lambda _: None))
    held = []
    cell = HostileCell().when(at, lambda it: it.operator.pause("tea", at_safe_point=True))
    cell.when(at, lambda it: (held.append(dict(it.demand)), it.operator.resume()), after_s=60)
    ending, run_ = run(tmp_path, cell)
    assert (ending.exit_code, held, run_.evaluations) == (0, [SAFE], 2)
    assert run_.best().setpoints == {"speed": 4500, "throttle": 90}


def test_the_engine_waits_at_the_safe_point_until_it_is_warm(tmp_path):
    cell = HostileCell(oil=lambda it: 20 + it.now)
    ending, run_ = run(tmp_path, cell, measure={"ready": "oil >= 80"})
    assert ending.exit_code == 0
    assert run_.points[0].started_s >= 60
    assert [it.demand for it in cell.writes if it.time < 60] == [SAFE]


def test_an_engine_that_never_gets_warm_ends_the_campaign(tmp_path):
    ending, run_ = run(tmp_path, HostileCell(), measure={"ready": "oil >= 80", "ready_timeout_s": 30})
    assert (ending.exit_code, run_.points) == (3, [])
    assert "not ready" in ending.reason


def test_park_takes_the_engine_home_from_its_readbacks_and_the_run_can_go_on(tmp_path):
    cell = HostileCell().at_full_load(lambda it: it.force(throttle=70))
    assert run(tmp_path, cell)[1].state == "unsafe"
    ending, run_ = park(tmp_path, cell.restart())
    assert (ending.exit_code, run_.state, cell.demand) == (0, "stopped", SAFE)
    assert max(map(lead_of, cell.writes)) <= 1
    assert carry_on(tmp_path, cell.restart())[0].exit_code == 0
    assert park(tmp_path, cell.restart())[1].state == "finished"


@pytest.mark.parametrize(
    ("change", "code"),
    [(lambda it: it.stuck.add("speed"), 4), (lambda it: it.channels.update(heat=lambda _: 170.0), 3)],
)
def test_park_exits_0_only_if_nothing_is_wrong(tmp_path, change, code):
    cell = HostileCell().at_full_load(lambda it: it.force(throttle=70))
    run(tmp_path, cell)
    change(cell)
    assert park(tmp_path, cell.restart())[0].exit_code == code


def test_park_says_why_it_leaves_a_stopped_engine_alone(tmp_path):
    cell = HostileCell().at_full_load(lambda it: it.force(speed=0, throttle=0))
    run(tmp_path, cell)
    ending, _ = park(tmp_path, cell.restart())
    assert (ending.exit_code, cell.writes) == (4, [])
    assert "Bring it back at the cell, since no way from speed = " in ending.reason


def test_park_sends_nothing_without_the_permit(tmp_path):
    cell = HostileCell().at_full_load(lambda it: it.channels.update(mode=lambda _: 0))
    run(tmp_path, cell, permits={"remote": "mode == 1"})
    assert (park(tmp_path, cell.restart())[0].exit_code, cell.writes, cell.beats) == (4, [], [])


def test_a_rule_on_a_channel_that_no_bench_reads_is_refused(tmp_path):
    with pytest.raises(InputError, match=r'permits\.remote: no bench reads "mdoe"; did you mean "mode"'):
        run(tmp_path, HostileCell(), permits={"remote": "mdoe == 1"})


def test_no_setpoint_undoes_the_watchdog_of_an_actuator_that_stays_stuck(tmp_path):
    cell = HostileCell(watchdog_s=2).at_full_load(lambda it: it.operator.stop())
    cell.script = lambda it: it.operator.stop_signal and it.stuck.add("throttle")
    cell.frees_at_watchdog = False
    assert (run(tmp_path, cell)[0].exit_code, cell.demand) == (4, SAFE)
