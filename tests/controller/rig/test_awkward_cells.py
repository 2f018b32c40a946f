"""Cells that echo, hunt, coast, ramp or split their messages, and stops at the worst moment."""

import asyncio
import math
from types import SimpleNamespace

import pytest

from controller.results import nearest
from drivers.bench import Sample
from tests.support.fake_bench import FakeDriver, calibrate, carry_on, reasons, rows
from tests.support.hostile_cell import FULL_LOAD, MAX_STEP, SAFE, TABLES, TWO_DEVICES, HostileCell

BRISK = {"dwell_s": 0.2, "settle_s": 3, "average_s": 1, "confirm": 0}
QUICK = (0.02, 0.02)


def run(folder, cell, points=(FULL_LOAD,), **tables):
    return calibrate(
        folder, cell, list(points), **TABLES | tables | {"measure": BRISK | tables.get("measure", {})}
    )


def unplug(cell, device, duration_s):
    cell.down.add(device)
    cell.when(lambda _: True, lambda _: cell.down.clear(), duration_s)


def lugged(cell):
    """Whether a lower speed was sent while the throttle was still open."""
    speeds = [it for it in cell.sent_after(cell.forced_at) if it.demand.get("speed", 4500) < 4500]
    home = next(number for number, it in enumerate(speeds) if it.demand["speed"] == SAFE["speed"])
    return any(it.position["throttle"] > 33 for it in speeds[:home])


@pytest.mark.parametrize("stop", [{"speed": 0, "throttle": 0}, {"speed": 0}, SAFE])
def test_cyclic_frames_do_not_restart_an_engine_whose_stop_is_reset_after_a_second(tmp_path, stop):
    cell = HostileCell(cyclic=True, lags_s=QUICK).at_full_load(lambda it: it.force(1, **stop))
    assert run(tmp_path, cell)[0].exit_code in (3, 4)
    assert cell.demand["speed"] == stop["speed"]


def test_one_wild_sample_of_a_slow_readback_is_no_stop(tmp_path):
    class Glitching(HostileCell):
        def read_back(self, name):
            return 0.0 if self.now == self.forced_at else self.position[name]

    cell = Glitching(period_s=0.9).at_full_load(HostileCell.force)
    assert run(tmp_path, cell)[0].exit_code == 0


def test_an_engine_that_coasts_through_its_safe_speed_is_not_at_the_safe_point(tmp_path):
    cell = HostileCell(lags_s=(0.02, 0.02), period_s=0.05)
    coast = lambda it: (it.lags_s.update(speed=3), it.force(speed=0))  # noqa: E731
    cell.when(lambda it: it.position["speed"] > 3990, coast, 1)
    assert run(tmp_path, cell, [[4000, 30]])[0].exit_code == 4


def test_nor_is_it_taken_for_the_watchdogs_doing_after_a_lost_link(tmp_path):
    def stop(cell):
        cell.lags_s["speed"] = 3
        cell.force(speed=0)
        unplug(cell, "cell", 0.5)

    cell = HostileCell(period_s=0.05).when(lambda it: it.position["speed"] > 3990, stop, 1)
    assert run(tmp_path, cell, [[4000, 30]])[0].exit_code == 4
    assert cell.sent_after(cell.forced_at) == []


def test_a_limit_that_comes_just_before_the_readbacks_of_a_stop_starts_no_retreat(tmp_path, monkeypatch):
    whole = FakeDriver.samples

    async def split(driver):
        async for sample in whole(driver):
            yield Sample(sample.time, sample.channels, {})
            await asyncio.sleep(0.001)
            yield Sample(sample.time + 0.001, {}, sample.readbacks)

    def stop(cell):
        cell.force(3, speed=0, throttle=0)
        cell.position |= cell.forced

    monkeypatch.setattr(FakeDriver, "samples", split)
    cell = HostileCell(oil=lambda it: it.position["speed"] / 500).at_full_load(stop)
    run(tmp_path, cell, limits={"oil": {"min": 1.5}})
    assert cell.sent_after(cell.forced_at - 0.01) == []


def test_the_speed_waits_for_a_throttle_whose_readback_only_echoes_the_demand(tmp_path):
    class Echoing(HostileCell):
        def read_back(self, name):
            return self.demand[name]

    cell = Echoing(lags_s=(0.02, 0.6), period_s=0.03).at_full_load(
        lambda it: (it.force(), it.operator.stop())
    )
    assert run(tmp_path, cell)[0].exit_code == 130
    assert not lugged(cell)


@pytest.mark.parametrize("interlocks", [{}, {"lugging": "throttle <= speed / 40"}])
def test_the_speed_waits_for_the_watchdog_of_a_throttle_that_was_let_go(tmp_path, interlocks):
    def watchdog(cell):
        if cell.forced_at and cell.now > cell.last_beat("ecu") + 2:
            cell.demand["throttle"] = SAFE["throttle"]

    cell = HostileCell(script=watchdog).at_full_load(lambda it: it.force(0.2, throttle=80))
    ending, _ = run(tmp_path, cell, bench=TWO_DEVICES, interlocks=interlocks)
    assert (ending.exit_code, cell.demand) == (3, SAFE)
    assert not lugged(cell)


def test_so_it_does_when_the_throttles_link_is_lost_and_the_watchdog_uses_up_no_retry(tmp_path):
    def lose(cell):
        cell.force()
        unplug(cell, "ecu", 4)
        cell.when(lambda _: True, lambda it: it.demand.update(throttle=SAFE["throttle"]), 2)

    cell = HostileCell().at_full_load(lose)
    ending, run_ = run(tmp_path, cell, bench=TWO_DEVICES)
    assert (ending.exit_code, reasons(run_, "fault")) == (0, ["bench.ecu: the cable is out"])
    assert not lugged(cell)


def test_no_heartbeat_stops_a_watchdog_half_way_down_its_ramp(tmp_path):
    def watchdog(cell):
        if cell.beats and cell.now - cell.beats[-1] > 0.5:
            cell.demand = {it: max(SAFE[it], cell.demand[it] - MAX_STEP[it] / 10) for it in SAFE}

    cell = HostileCell(lags_s=QUICK, script=watchdog).at_full_load(lambda it: unplug(it, "cell", 2))
    assert run(tmp_path, cell)[0].exit_code == 0


def test_actuators_that_hunt_in_turn_keep_no_stop_waiting_for_ever(tmp_path):
    class Hunting(HostileCell):
        def read_back(self, name):
            is_hunting = self.forced_at is not None and self.now < 200 and self.demand != SAFE
            swing = math.sin(4 * self.now + math.pi / 2 * (name == "speed")) * MAX_STEP[name] / 2
            return self.position[name] + swing * is_hunting

    cell = Hunting().when(
        lambda it: it.position["throttle"] > 44, lambda it: (it.force(), it.operator.stop()), 1
    )
    assert run(tmp_path, cell, [[2000, 45]])[0].exit_code == 130
    assert cell.now < 60


def test_a_bench_that_ignores_demands_at_the_last_good_point_loses_its_heartbeats_as_soon(tmp_path):
    def ignore(cell):
        cell.stuck |= set(SAFE)
        cell.force()
        cell.channels["heat"] = lambda _: 170.0

    cell = HostileCell(lags_s=QUICK).when(lambda it: it.demand["throttle"] > 50, ignore)
    cell.on_write = lambda _: cell.demand["throttle"] > 50 and cell.stuck.update(SAFE)
    run(tmp_path, cell, [[1500, 50], [1500, 60]])
    assert cell.last_beat() < cell.forced_at + 6


def test_a_limit_that_trips_when_resume_returns_to_the_best_point_takes_it_off_the_result(tmp_path):
    cell = HostileCell(lags_s=QUICK).when(
        lambda it: it.demand["throttle"] > 50, lambda it: it.operator.stop()
    )
    assert run(tmp_path, cell, [[1500, 50], [1500, 60]])[1].best().setpoints["throttle"] == 50

    cell.channels["heat"] = lambda it: 170.0 if it.position["throttle"] > 49 else 50.0
    cell.when(lambda it: it.position["throttle"] > 49, lambda it: it.operator.stop(), 0.2)
    assert carry_on(tmp_path, cell.restart())[1].best().setpoints == SAFE


def test_a_point_that_has_tripped_a_limit_since_is_not_shown_as_the_nearest(tmp_path, monkeypatch):
    monkeypatch.setattr("controller.clock.time", SimpleNamespace(sleep=lambda _: None))
    cell = HostileCell(lags_s=QUICK)
    cell.when(lambda it: it.demand["throttle"] > 34, lambda it: it.operator.pause("tea"), 1)
    cell.when(lambda it: it.operator.paused, lambda it: it.operator.stop(), 8)
    cell.channels["heat"] = lambda it: 170.0 if it.now > 10 and it.position["throttle"] > 34 else 50.0
    _, run_ = run(tmp_path, cell, [[1500, 35], [1500, 40]], constraints={"cost": {"max": 1}})
    assert rows(run_) == ["search ok", "search ok", "reference limit"]
    assert nearest(run_.campaign, run_.points).setpoints == SAFE


def test_a_dyno_that_has_only_begun_to_coast_gets_no_step_once_the_throttle_is_let_go(tmp_path):
    def stop(cell):
        cell.lags_s["speed"] = 15
        cell.force(speed=0, throttle=0)
        cell.channels["heat"] = lambda _: 170.0

    cell = HostileCell(lags_s=QUICK).at_full_load(stop)
    run(tmp_path, cell, bench=TWO_DEVICES)
    assert cell.sent_after(cell.forced_at) == []
