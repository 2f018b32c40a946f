"""One small campaign for every wire, and the simulated cell at its far end."""

import asyncio
import contextlib
import functools
import os
import re
import threading
from concurrent.futures import Future
from dataclasses import replace

import pytest

from controller.journal.records import Status
from dynotune.demos import cell as demo_cell
from dynotune.demos.simulating import READY, Scenario, simulation
from simulators.engine import Engine
from simulators.far_end import WIRES
from simulators.far_end.broker import free_port
from tests.support.cli import PATIENCE_S, start_dynotune, wait_until

ALL_FAULTS = bool(os.environ.get("DYNOTUNE_ALL_FAULTS"))
SAFE = {"throttle": 30, "wastegate": 100, "spark": 15, "lam": 0.9}
MAX_STEPS = {"throttle": 2, "wastegate": 2, "spark": 1.5, "lam": 0.01}
SHARES = {"can": "spark|lam|t_exh|p_max", "serial": "wastegate|bsfc", "mqtt": "throttle|bmep"}
"""Which signals each wire carries when all three work as one."""

ENGINE = """
[actuators]
throttle  = { min = 30, max = 42, safe = 30, max_step = 2 }
wastegate = { min = 88, max = 100, safe = 100, max_step = 2 }
spark     = { min = 15, max = 24, safe = 15, max_step = 1.5, resolution = 0.75 }
lam       = { min = 0.84, max = 0.9, safe = 0.9, max_step = 0.01 }

[objectives]
bsfc = "minimize"

[limits]
t_exh = { max = 980 }
p_max = { max = 115 }
"""
MEASURE = {
    "dwell_s": 0.02,
    "settle_s": 0.05,
    "average_s": 0.3,
    "lookahead_s": 0,
    "stale_s": 20,
    "follow_s": 20,
    "confirm": 0,
}


@functools.cache
def port_of(wire, folder):
    """The same each time that a folder's campaign is written."""
    return free_port()


def bench_tables(wire, folder, port):
    """`wire` is one of `WIRES`, or "all" for those of `SHARES`. `port` is the broker's."""
    tables = {it: demo_cell.bench_table(it, port if it == "mqtt" else port_of(it, folder)) for it in WIRES}
    demo_cell.copy_files_of("".join(tables.values()), folder)
    tables["serial"] += "reply_s = 0.4\n"  # Each connection begins with a wait of this length.
    if wire != "all":
        return tables[wire]
    return "\n".join(
        re.sub(rf"(?m)^(write|readback|read)\.(?!({share}) ).*\n", "", tables[name])
        for name, share in SHARES.items()
    )


def write_campaign(folder, wire, port, *, budget=3, policy="lhs", **measure):
    times = "".join(f"{key} = {value}\n" for key, value in (MEASURE | measure).items())
    path = folder / "cell.toml"
    path.write_text(
        f'budget = {budget}\npolicy.name = "{policy}"\n'
        f"policy.screen = false\n{ENGINE}\n[measure]\n{times}\n"  # Or it never gets far from the safe point.
        + bench_tables(wire, folder, port)
    )
    return path


def with_local_policy(plan):
    """Starting the policy's own process would take longer than most of these campaigns compute."""
    return replace(plan, isolates_policy=False)


def assert_measured_truly(points):
    """Within five standard deviations of a single sample's noise, and a little rounding."""
    for point in points:
        if point.status is Status.OK:
            true = Engine().steady(point.setpoints)
            for name, tolerance in {"bsfc": 0.1, "t_exh": 0.006, "p_max": 0.04, "bmep": 0.07}.items():
                assert point.measured[name] == pytest.approx(true[name], rel=tolerance), (point.index, name)


@contextlib.contextmanager
def simulator_process(campaign, *options):
    """Run `dynotune simulate`, and yield a function that returns what it has said so far."""
    log = campaign.with_name("simulator.log")
    with (
        log.open("w") as output,
        start_dynotune("simulate", campaign, *options, stdout=output, stderr=output) as process,
    ):
        try:
            wait_until(lambda: READY in log.read_text().splitlines() or process.poll() is not None)
            assert process.poll() is None, log.read_text()
            yield log.read_text
        finally:
            process.terminate()
    assert process.returncode == 0, log.read_text()


@contextlib.contextmanager
def in_thread(serve):
    """Hold an async context on a loop of its own, and yield its value."""
    entered, ended = Future(), Future()

    async def hold():
        async with serve() as value:
            entered.set_result(value)
            await asyncio.wrap_future(leave)

    def run():
        try:
            ended.set_result(asyncio.run(hold()))
        except BaseException as error:
            (ended if entered.done() else entered).set_exception(error)

    leave = Future()
    threading.Thread(target=run, daemon=True).start()
    served = entered.result(PATIENCE_S)
    try:
        yield served
    finally:
        leave.set_result(None)
        ended.result(PATIENCE_S)


class WatchedCell:
    """Keeps each move beyond `max_step`, and calls `when_away` in mid-step, three steps from home."""

    def __init__(self, cell, said):
        self.cell = cell
        self.said = said
        self.jumps = []
        self.when_away = None
        for device in cell.devices:
            device.demand = self._watching(device.demand)

    def is_safe(self, *names):
        positions = self.cell.plant.positions
        return all(abs(positions[it] - SAFE[it]) < MAX_STEPS[it] / 10 for it in names or SAFE)

    def _watching(self, demand):
        def watched(setpoints):
            before = dict(self.cell.demand)
            self.jumps += [
                (name, before[name], value)
                for name, value in setpoints.items()
                if abs(value - before[name]) > 1.02 * MAX_STEPS[name]
            ]
            demand(setpoints)
            if self.when_away and any(abs(before[it] - SAFE[it]) > 2.1 * MAX_STEPS[it] for it in SAFE):
                act, self.when_away = self.when_away, None
                act()

        return watched


@contextlib.contextmanager
def watched_cell(plan, **scenario):
    said = []
    with in_thread(lambda: simulation(plan, Scenario(lag=0, **scenario), said.append)) as cell:
        yield WatchedCell(cell, said)
