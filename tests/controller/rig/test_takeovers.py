"""The cell has the last word. Each of these is judged by what the bench receives."""

import math
import tempfile
from itertools import pairwise
from pathlib import Path
from types import SimpleNamespace

import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from tests.support.fake_bench import calibrate, carry_on, reasons, rows
from tests.support.hostile_cell import (
    FULL_LOAD,
    MAX_STEP,
    SAFE,
    TABLES,
    TOLERANCE,
    TWO_DEVICES,
    HostileCell,
    lead_of,
)

PERMIT = {"permits": {"remote": "mode == 1"}}
BRISK = {"dwell_s": 0.2, "settle_s": 3, "average_s": 2}
DIP_S, FOLLOW_S = 2, 5


@pytest.fixture(autouse=True, scope="module")
def _pauses_take_no_real_time():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("controller.clock.time", SimpleNamespace(sleep=lambda _: None))
        yield


def run(folder, cell, points=(FULL_LOAD, [4000, 80]), **tables):
    return calibrate(
        folder, cell, list(points), **TABLES | tables | {"measure": BRISK | tables.get("measure", {})}
    )


def assert_let_go(cell, within_s=DIP_S + 0.5):
    assert cell.sent_after(cell.forced_at + cell.period_s) == []
    assert cell.last_beat() < cell.forced_at + within_s


@pytest.mark.parametrize("cyclic", [False, True])
def test_after_an_emergency_stop_that_is_reset_nothing_is_sent(tmp_path, cyclic):
    cell = HostileCell(cyclic=cyclic).at_full_load(lambda it: it.force(3, speed=0, throttle=0))
    ending, run_ = run(tmp_path, cell)
    assert_let_go(cell)
    assert (ending.exit_code, cell.demand) == (4, {"speed": 0, "throttle": 0})
    assert "let go" in ending.reason
    assert rows(run_) == ["search ok", "search interrupted"]


def test_a_limit_that_an_emergency_stop_breaks_starts_no_retreat_and_blames_no_setting(tmp_path):
    cell = HostileCell(oil=lambda it: it.position["speed"] / 500)
    cell.at_full_load(lambda it: it.force(3, speed=0, throttle=0))
    ending, run_ = run(tmp_path, cell, limits={"oil": {"min": 1.5}})
    assert_let_go(cell, within_s=1)
    assert (ending.exit_code, run_.evaluations) == (4, 1)


@pytest.mark.parametrize("request_", ["pause", "stop"])
def test_a_hand_on_the_throttle_is_not_overruled_by_a_pause_or_a_stop(tmp_path, request_):
    def act(cell):
        cell.force(0.2, throttle=15)
        cell.operator.pause("tea") if request_ == "pause" else cell.operator.stop()

    cell = HostileCell().at_full_load(act)
    ending, _ = run(tmp_path, cell)
    assert cell.sent_after(cell.forced_at - 0.01) == []
    assert (ending.exit_code, cell.demand["throttle"]) == (4, 15)


def test_a_small_move_by_hand_is_a_takeover_too(tmp_path):
    cell = HostileCell().at_full_load(lambda it: it.force(throttle=87))
    assert run(tmp_path, cell)[0].exit_code == 4
    assert_let_go(cell, within_s=6)


@pytest.mark.parametrize("cyclic", [False, True])
def test_after_the_cells_own_trip_only_resume_goes_on(tmp_path, cyclic):
    cell = HostileCell(cyclic=cyclic).at_full_load(lambda it: it.force(3, **SAFE))
    ending, run_ = run(tmp_path, cell)
    assert_let_go(cell)
    assert (ending.exit_code, run_.state, run_.facts["let_go"]) == (3, "stopped", ["cell"])
    ending, run_ = carry_on(tmp_path, cell.restart())
    assert (ending.exit_code, run_.evaluations, cell.writes[0].demand) == (0, 3, SAFE)


def test_resume_goes_on_from_where_the_hand_left_the_engine(tmp_path):
    cell = HostileCell().at_full_load(lambda it: it.force(throttle=15))
    run(tmp_path, cell)
    ending, _ = carry_on(tmp_path, cell.restart())
    assert ending.exit_code == 0
    assert max(map(lead_of, cell.writes)) <= 1


def test_the_other_device_goes_to_the_safe_point_and_keeps_its_heartbeat(tmp_path):
    cell = HostileCell().at_full_load(lambda it: it.force(throttle=15))
    ending, _ = run(tmp_path, cell, bench=TWO_DEVICES)
    assert {it.device for it in cell.sent_after(cell.forced_at)} == {"dyno"}
    assert (ending.exit_code, cell.demand) == (4, {"speed": 1500, "throttle": 15})
    assert cell.last_beat("ecu") < cell.forced_at + DIP_S + 0.5 < cell.last_beat("dyno")


def test_an_interlock_that_the_cell_has_broken_keeps_no_other_device_from_the_safe_point(tmp_path):
    cell = HostileCell().at_full_load(lambda it: it.force(speed=0))
    run(tmp_path, cell, bench=TWO_DEVICES, interlocks={"lugging": "throttle <= speed / 30"})
    assert cell.demand == {"speed": 0, "throttle": 30}


def test_a_brief_dip_voids_the_point_and_no_more(tmp_path):
    cell = HostileCell(cyclic=True).at_full_load(lambda it: it.force(0.5, throttle=60), after_s=4)
    ending, run_ = run(tmp_path, cell, [FULL_LOAD])
    assert (ending.exit_code, rows(run_)) == (0, ["search ok", "search fault", "search ok", "confirm ok"])
    assert run_.points[2].measured["cost"] == pytest.approx(1e4 / 90, rel=1e-3)
    assert reasons(run_, "fault") == []
    assert cell.path("throttle").count(30) == 2


def test_a_dip_while_settling_starts_the_wait_again(tmp_path):
    cell = HostileCell(cyclic=True).at_full_load(lambda it: it.force(0.5, throttle=60))
    _, run_ = run(tmp_path, cell, [FULL_LOAD])
    assert rows(run_) == ["search ok", "search ok", "confirm ok"]
    assert run_.points[1].finished_s >= cell.forced_at + 0.5 + 3 + 2


@pytest.mark.parametrize(("found", "code"), [(SAFE, 0), ({"throttle": 60}, 4), ({"throttle": 15}, 4)])
def test_after_a_lost_link_only_the_safe_point_can_be_the_watchdogs_doing(tmp_path, found, code):
    def unplug(cell):
        cell.down.add("cell")
        cell.force()
        cell.demand |= found
        cell.when(lambda _: True, lambda _: cell.down.clear())

    cell = HostileCell().at_full_load(unplug)
    assert run(tmp_path, cell)[0].exit_code == code
    assert max(map(lead_of, cell.writes)) <= 1
    assert bool(cell.sent_after(cell.forced_at)) == (code == 0)


def test_a_permit_that_falls_for_one_sample_ends_all_sending_at_once(tmp_path):
    cell = HostileCell(mode=lambda it: 0 if it.now == it.forced_at else 1).at_full_load(HostileCell.force)
    ending, _ = run(tmp_path, cell, bench=TWO_DEVICES, **PERMIT)
    assert cell.sent_after(cell.forced_at) == []
    assert cell.beats[-1] <= cell.forced_at
    assert ending.exit_code == 4
    assert 'permits.remote does not hold: "mode == 1", mode = 0' in ending.reason


def test_without_the_permit_nothing_is_sent_not_even_a_heartbeat(tmp_path):
    cell = HostileCell(mode=lambda _: 0)
    ending, _ = run(tmp_path, cell, **PERMIT)
    assert (ending.exit_code, cell.writes, cell.beats) == (3, [], [])


def test_the_cell_may_move_the_engine_until_it_hands_over(tmp_path):
    cell = HostileCell(mode=lambda it: int(it.now > 10))
    cell.when(lambda it: it.now > 1, lambda it: it.force(2, throttle=60))
    assert run(tmp_path, cell, [[2000, 40]], **PERMIT)[0].exit_code == 0
    assert min(cell.writes[0].time, cell.beats[0]) > 10
    assert max(map(lead_of, cell.writes)) <= 1


def test_a_permit_that_cannot_be_read_is_a_fault(tmp_path):
    cell = HostileCell(mode=lambda it: math.nan if 10 < it.now < 10.5 else 1)
    ending, run_ = run(tmp_path, cell, [[3000, 60]], **PERMIT)
    assert (ending.exit_code, reasons(run_, "fault")) == (
        0,
        ["the permit's channel mode is invalid or not a number"],
    )


ACTS = {
    "emergency stop": lambda cell: cell.force(10, speed=0, throttle=0),
    "emergency stop, soon reset": lambda cell: cell.force(1, speed=0, throttle=0),
    "hand": lambda cell: cell.force(
        throttle=cell.position["throttle"] + (-40 if cell.position["throttle"] > 50 else 40)
    ),
    "own trip": lambda cell: cell.position["throttle"] > 55 and cell.force(3, **SAFE),
    "permit": lambda cell: (cell.channels.update(mode=lambda _: 0), cell.force()),
    "stuck": lambda cell: cell.stuck.add("throttle"),
    "oil": lambda cell: cell.channels.update(oil=lambda _: 0.5),
    "heat": lambda cell: cell.channels.update(heat=lambda it: 60 + it.position["throttle"]),
    "stop": lambda cell: cell.operator.stop(),
    "pause": lambda cell: (
        cell.operator.pause("tea", at_safe_point=cell.random.random() < 0.5),
        cell.when(lambda _: True, lambda it: it.operator.resume(), 8),
    ),
}
HOME_AGAIN = -1
LATE_S = 0.2


class WitnessCell(HostileCell):
    """Notes when its samples first showed a takeover, and what they showed last."""

    shown_at = math.inf
    last_oil = math.inf

    def force(self, duration_s=math.inf, **positions):
        super().force(duration_s, **positions)
        recent = [self.position, *(it.demand for it in self.writes[-3:])]
        self._ours = {name: [it[name] for it in recent] for name in positions}

    def read_back(self, name):
        self.last_oil, value = self.channels["oil"](self), self.position[name]
        is_shown = self.channels["mode"](self) == 0
        if name in self.forced and not self.stuck:
            ours = [*self._ours[name], *(it.demand[name] for it in self.sent_after(self.forced_at - 0.01))]
            is_shown |= not min(ours) - 1.2 * MAX_STEP[name] < value < max(ours) + 1.2 * MAX_STEP[name]
        if is_shown:
            self.shown_at = min(self.shown_at, self.now)
        return value

    def is_at(self, moment):
        """The number of a write, or the return to the safe point. The clock would seldom hit those."""
        if moment == HOME_AGAIN:
            return len(self.writes) > 2 and self.writes[-1].demand == SAFE
        return len(self.writes) > moment


@settings(max_examples=45)
@given(
    acts=st.lists(
        st.tuples(
            st.just(HOME_AGAIN) | st.integers(0, 45),
            st.sampled_from([0, 0.3, 0.6, 4]),
            st.sampled_from([*ACTS]),
        ),
        min_size=1,
        max_size=3,
    ),
    lags_s=st.tuples(st.floats(0.02, 0.8), st.floats(0.02, 0.8)),
    cyclic=st.booleans(),
    watchdog_s=st.sampled_from([2, math.inf]),
    oil=st.sampled_from([{"action": "stop"}, {}, {"persist_s": 1}]),
)
@example([(HOME_AGAIN, 0.6, "hand")], (0.02, 0.02), False, 2, {})
@example([(HOME_AGAIN, 0.3, "oil")], (0.02, 0.02), False, 2, {"persist_s": 1})
@example([(14, 4, "emergency stop, soon reset")], (0.02, 0.02), True, 2, {})
@example([(14, 4, "own trip")], (0.02, 0.02), False, 2, {})
@example([(8, 0, "stuck"), (8, 0, "heat")], (0.02, 0.02), False, math.inf, {})
@example([(14, 4, "stop")], (0.02, 0.8), False, 2, {})
def test_whatever_the_cell_does_and_whenever(acts, lags_s, cyclic, watchdog_s, oil):
    cell = WitnessCell(lags_s=lags_s, cyclic=cyclic, watchdog_s=watchdog_s)
    for moment, after_s, act in acts:
        cell.when(
            lambda it, at=moment: it.is_at(at), lambda it, act=act: it.forced_at or ACTS[act](it), after_s
        )
    limits = {"heat": {"max": 100}, "oil": {"min": 1.5} | oil}
    with tempfile.TemporaryDirectory() as folder:
        ending, run_ = run(Path(folder), cell, [[3000, 70], [2000, 50]], limits=limits, **PERMIT)
    assert "bug" not in ending.reason + "".join(it.name for it in run_.events)

    taken_at = math.inf if cell.forced_at is None else cell.forced_at
    # A move shows in the readbacks only with the next sample.
    assert all(lead_of(it) <= 1.001 for it in cell.writes if not taken_at <= it.time <= taken_at + LATE_S)
    for before, after in pairwise(it for it in cell.writes if it.time < taken_at and not cell.stuck):
        if after.demand["speed"] < before.demand["speed"] and after.demand["throttle"] == SAFE["throttle"]:
            assert after.position["throttle"] <= SAFE["throttle"] + TOLERANCE["throttle"]
    if cell.shown_at < math.inf:
        assert cell.sent_after(cell.shown_at) == []
        assert cell.last_beat() <= cell.shown_at + DIP_S
        assert ending.exit_code in (3, 4)
        assert "let go" in ending.reason
    if ending.exit_code != 4 and not cell.now - LATE_S < taken_at <= cell.now:
        assert cell.position == pytest.approx(SAFE, rel=0.05)
    if cell.stuck and ending.exit_code == 4 and taken_at == math.inf:
        unfollowed = (it for it in cell.writes if it.position["throttle"] == cell.position["throttle"])
        first = next(it for it in unfollowed if abs(it.demand["throttle"] - it.position["throttle"]) > 1)
        assert cell.last_beat() <= first.time + 2 * FOLLOW_S + 1  # On the way out, and on the way back.
    if cell.last_oil < 1.5 and ending.exit_code != 4:
        assert ending.exit_code == 3
        assert "oil" in ending.reason or "oil" in run_.crossings()
