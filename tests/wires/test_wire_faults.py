"""Every fault on every wire: a covering part by default, and the whole with DYNOTUNE_ALL_FAULTS=1."""

import signal

import pytest

from controller import launch
from controller.journal.records import Status
from controller.plan import load_plan
from controller.results.run import open_run
from simulators.far_end.faults import Fault
from tests.support.cell import (
    ALL_FAULTS,
    SAFE,
    SHARES,
    WIRES,
    assert_measured_truly,
    watched_cell,
    with_local_policy,
    write_campaign,
)
from tests.support.cli import PATIENCE_S, in_process, start_dynotune, wait_until

STALE_S = 2
BUDGET = 3

# The safe point can be confirmed only while the readbacks tell the truth and the actuators move.
EXIT_CODES = {
    "silence": {4},
    "garbage": {4},
    "delay": {3, 4},  # A late readback still confirms; a late reply to a query does not.
    "disconnect": {4},
    "frozen": {4},
    "frozen:t_exh": {3},
    "nan": {4},
    "nan:t_exh": {3},
    "stuck": {4},
    "overheat": {3},
}


def matrix(rows, *usual, wires=WIRES):
    """Each row on each wire, or only the `usual` cases."""
    return sorted({*usual, *((row, wire) for row in rows for wire in wires)}) if ALL_FAULTS else usual


def amid_steps_home(trouble, wire, progress):
    """A bench that rejoined its broker now would get only the last of them."""
    return (trouble, wire) == ("disconnect", "mqtt") and progress.demand != SAFE


def plan_for(folder, wire, broker, fault="", **measure):
    follow_s = STALE_S if fault == "stuck" else 3 * STALE_S
    times = {"stale_s": STALE_S, "follow_s": follow_s, "recover_s": 1, "retries": 8} | measure
    if fault.startswith("frozen"):
        times["average_s"] = 1.5  # A channel has to be known as noisy first.
    return with_local_policy(load_plan(write_campaign(folder, wire, broker.port, budget=BUDGET, **times)))


def troubled(points):
    return [point for point in points if point.status in (Status.FAULT, Status.LIMIT)]


def assert_ended_well(folder, watched):
    run = open_run(folder / "run")
    assert run.evaluations == BUDGET
    assert_measured_truly(run.points)
    assert watched.is_safe()
    assert watched.jumps == []


@pytest.mark.parametrize(
    ("fault", "wire"),
    matrix(EXIT_CODES, ("silence", "mqtt"), ("garbage", "serial"), ("disconnect", "can")),
)
def test_a_campaign_outlives_a_fault_that_passes(tmp_path, broker, fault, wire):
    plan = plan_for(tmp_path, wire, broker, fault)
    with watched_cell(plan) as watched:
        watched.when_away = lambda: watched.cell.faults.append(Fault.parse(fault))

        def mend_once_noticed(progress):
            if troubled(progress.points) and not amid_steps_home(fault, wire, progress):
                watched.cell.faults = []

        ending = launch.start(plan, tmp_path / "run", observer=mend_once_noticed)
        assert ending.exit_code == 0, ending.reason
        assert f"fault {fault} ends" in watched.said
        assert_ended_well(tmp_path, watched)


@pytest.mark.parametrize(
    ("fault", "wire"),
    matrix(EXIT_CODES, ("nan:t_exh", "can"), ("overheat", "serial")),
)
def test_a_fault_that_lasts_stops_the_campaign_and_it_resumes(tmp_path, broker, fault, wire):
    plan = plan_for(tmp_path, wire, broker, fault, retries=0)
    with watched_cell(plan) as watched:
        watched.when_away = lambda: watched.cell.faults.append(Fault.parse(fault))
        ending = launch.start(plan, tmp_path / "run")
        assert ending.exit_code in EXIT_CODES[fault], ending.reason
        assert ending.exit_code == 4 or watched.is_safe()
        assert troubled(open_run(tmp_path / "run").points)

        watched.cell.faults = []
        if plan.stations[0].wiring.has_watchdog:
            wait_until(watched.is_safe)
        ending = launch.resume(plan_for(tmp_path, wire, broker), tmp_path / "run")
        assert ending.exit_code == 0, ending.reason
        assert_ended_well(tmp_path, watched)


@pytest.mark.parametrize(
    ("trouble", "wire"), matrix(["disconnect", "silence"], ("disconnect", "serial"), wires=SHARES)
)
def test_a_fault_on_one_device_sends_the_others_to_the_safe_point(tmp_path, broker, trouble, wire):
    plan = plan_for(tmp_path, "all", broker)
    (failing,) = (it for it in plan.stations if plan.campaign.bench[it.name]["driver"] == wire)
    others = plan.campaign.actuators.keys() - failing.writes
    with watched_cell(plan, watchdog_s=PATIENCE_S) as watched:
        watched.when_away = lambda: watched.cell.faults.append(Fault.parse(f"{trouble}:{failing.name}"))

        def mend_once_the_others_are_safe(progress):
            if amid_steps_home(trouble, wire, progress):
                return
            if troubled(progress.points) and watched.is_safe(*others):
                watched.cell.faults = []

        ending = launch.start(plan, tmp_path / "run", observer=mend_once_the_others_are_safe)
        assert ending.exit_code == 0, ending.reason
        assert f"fault {trouble}:{failing.name} ends" in watched.said
        assert_ended_well(tmp_path, watched)


def test_three_wires_outlive_a_restart_of_the_broker_in_mid_step(tmp_path, broker):
    plan = plan_for(tmp_path, "all", broker)
    with watched_cell(plan) as watched:
        watched.when_away = lambda: (broker.stop(), broker.start())
        assert launch.start(plan, tmp_path / "run").exit_code == 0
        assert "is lost" in troubled(open_run(tmp_path / "run").points)[-1].note
        assert_ended_well(tmp_path, watched)


@pytest.mark.parametrize(
    ("name", "wire"), matrix(["SIGKILL", "SIGSTOP"], ("SIGKILL", "all"), ("SIGSTOP", "serial"))
)
def test_the_watchdogs_trip_when_the_controller_dies_or_hangs(tmp_path, broker, name, wire):
    plan = plan_for(tmp_path, wire, broker)
    if not plan.stations[0].wiring.has_watchdog:
        pytest.skip("an ECU keeps what was written until park")
    command = ("run", tmp_path / "cell.toml", "--out", tmp_path / "run", "--yes")
    with watched_cell(plan, watchdog_s=STALE_S + 0.5) as watched, start_dynotune(*command) as controller:
        try:
            watched.when_away = lambda: controller.send_signal(signal.Signals[name])
            for station in plan.stations:
                tripped = f"bench.{station.name}: watchdog tripped"
                wait_until(lambda tripped=tripped: any(line.startswith(tripped) for line in watched.said))
            wait_until(watched.is_safe)
            assert watched.when_away is None

            if name == "SIGSTOP":
                controller.send_signal(signal.SIGCONT)
                assert "status=fault" in controller.communicate(timeout=PATIENCE_S)[1]
                assert controller.returncode == 0
            else:
                assert in_process("resume", tmp_path / "run", "--yes").returncode == 0
        finally:
            controller.kill()
        assert_ended_well(tmp_path, watched)
