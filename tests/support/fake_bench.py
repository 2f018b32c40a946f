"""A scriptable test cell on the virtual clock, which records all that it receives."""

import asyncio
import contextlib
import math
import random
from collections import Counter
from dataclasses import replace
from importlib.metadata import EntryPoint, EntryPoints
from itertools import pairwise
from unittest import mock

from controller import launch
from controller.operator import Operator
from controller.plan import Plan, make_plan
from controller.results.run import open_run
from drivers.bench import BenchFault, Driver, Grid, Pace, Sample, Trigger, Wiring

SAFE = {"a": 2.0, "b": 2.0}
CAMPAIGN = {
    "actuators": {name: {"min": 0, "max": 10, "safe": safe, "max_step": 1} for name, safe in SAFE.items()},
    "objectives": {"cost": "minimize"},
    "limits": {"heat": {"max": 100}},
    "measure": {"dwell_s": 1, "settle_s": 2, "average_s": 2, "retries": 2},
    "bench": {"cell": {"driver": "fake"}},
}
MAP = {
    "conditions": {"a": {"values": [2, 4, 6], "safe": 2, "max_step": 1}},
    "actuators": {"b": CAMPAIGN["actuators"]["b"] | {"max_gradient": 2}},
}
"""The tables that make a the condition of a map."""
_PLUGINS = EntryPoints(
    [
        EntryPoint("fake", "tests.support.fake_bench:FakeDriver", "dynotune.drivers"),
        EntryPoint("fake_ecu", "tests.support.fake_ecu:FakeEcu", "dynotune.drivers"),
        EntryPoint("fake_person", "tests.support.spread_cell:FakePerson", "dynotune.drivers"),
        EntryPoint("python", "drivers.python:PythonDriver", "dynotune.drivers"),
        EntryPoint("scripted", "tests.support.scripted_policy:Scripted", "dynotune.policies"),
    ]
)


class Cell:
    """An engine with the actuators a and b, and the channels cost and heat, each a function of the cell.

    `script(cell)` runs before every sample. A channel that gives None is left out of that sample.
    """

    def __init__(self, *, start=SAFE, slew=math.inf, period_s=0.1, script=None, **channels):
        self.position = dict(start)
        self.demand = dict(start)
        self.channels = {"cost": lambda cell: 20 - cell.a - cell.b, "heat": lambda cell: 50.0} | channels
        self.slew = slew
        self.period_s = period_s
        self.script = script or (lambda cell: None)
        self.now = 0.0
        self.random = random.Random(0)
        self.operator = Operator()
        self.stuck = set()
        """Actuators that ignore their demand."""
        self.down = set()
        """Devices that neither connect nor answer."""
        self.on_connect = lambda device: None
        self.on_write = lambda device: None
        """Runs after a write has arrived, and may raise as if its answer were lost."""
        self.received = [dict(start)]
        """The whole demand at the start and after each write."""
        self.received_at = [0.0]
        self.beats = []
        self.connections = Counter()

    @property
    def a(self):
        return self.position["a"]

    @property
    def b(self):
        return self.position["b"]

    def path(self, name="a"):
        """The values that one actuator was given, without repeats."""
        values = [demand[name] for demand in self.received]
        return [values[0], *(after for before, after in pairwise(values) if after != before)]

    def longest_step(self):
        return max(
            abs(after[name] - before[name]) for before, after in pairwise(self.received) for name in SAFE
        )

    def read_back(self, name):
        return self.position[name]

    def take(self, device, setpoints):
        """A write has arrived."""

    def take_beat(self, device):
        """A heartbeat has arrived."""

    def advance(self):
        now = asyncio.get_running_loop().time()
        if now > self.now:
            reach, self.now = self.slew * (now - self.now), now
            for name in self.position.keys() - self.stuck:
                here = self.position[name]
                self.position[name] = min(max(self.demand[name], here - reach), here + reach)
            self.script(self)


class Lag:
    """A temperature that follows `target(cell)` with a first-order lag."""

    def __init__(self, target, tau_s, noise=0.0):
        self.target, self.tau_s, self.noise = target, tau_s, noise
        self.value = self.peak = None

    def __call__(self, cell):
        target = self.target(cell)
        before = target if self.value is None else self.value
        self.value = target + (before - target) * math.exp(-cell.period_s / self.tau_s)
        self.peak = max(self.peak or self.value, self.value)
        return self.value + cell.random.gauss(0, self.noise)


class FakeDriver(Driver):
    name: str = "cell"
    writes: list[str] = ["a", "b"]  # noqa: RUF012
    reads: list[str] = ["cost", "heat"]  # noqa: RUF012
    readback: bool = True
    wire_step: float | None = None
    real_time: bool = False
    beats: bool = True
    triggers: dict[str, Trigger] = {}  # noqa: RUF012

    def wiring(self, job):
        return Wiring(
            summary="fake",
            pace=Pace.WIRE if self.real_time else Pace.VIRTUAL,
            writes=frozenset(self.writes),
            channels=frozenset(self.reads),
            readbacks=frozenset(self.writes if self.readback else ()),
            grids=dict.fromkeys(self.writes, Grid(0.0, self.wire_step)) if self.wire_step else {},
            beat_period_s=0.2 if self.beats else None,
            triggers=self.triggers,
        )

    @contextlib.asynccontextmanager
    async def connect(self, job):
        self._cell.connections[self.name] += 1
        self._reach().on_connect(self.name)
        yield self

    async def write(self, setpoints):
        cell = self._reach()
        cell.demand |= {name: setpoints[name] for name in self.writes}
        cell.received.append(dict(cell.demand))
        cell.received_at.append(cell.now)
        cell.take(self.name, {name: setpoints[name] for name in self.writes})
        cell.on_write(self.name)

    async def samples(self):
        while cell := self._reach():
            values = {name: it for name in self.reads if (it := cell.channels[name](cell)) is not None}
            readbacks = {name: cell.read_back(name) for name in self.writes if self.readback}
            yield Sample(asyncio.get_running_loop().time(), values, readbacks)
            await asyncio.sleep(cell.period_s)

    async def beat(self):
        self._cell.beats.append(self._reach().now)
        self._cell.take_beat(self.name)

    async def trigger(self, name, *, start):
        self._reach().take_trigger(name, start=start)

    def _reach(self):
        self._cell.advance()
        if self.name in self._cell.down:
            raise BenchFault("the cable is out")
        return self._cell


def calibrate(folder, cell, points, **tables):
    """Measure the safe point and then `points`, with these changes to `CAMPAIGN`. Returns (ending, run)."""
    with _plugins():
        plan = make_plan(_campaign(points, tables), folder)
        return launch.start(_plug_in(plan, cell), folder / "run", cell.operator), open_run(folder / "run")


def amend(folder, cell, points, **tables):
    """Resume what `calibrate` began, under the campaign that it would make of these arguments."""
    cell.now, cell.operator = 0.0, Operator()
    (folder / "amended.toml").write_text(_campaign(points, tables))
    with _plugins():
        amendment = launch.amendment_of(open_run(folder / "run"), folder / "amended.toml")
        ending = launch.amend(amendment, _plug_in(amendment.plan, cell), folder / "run", cell.operator)
    return ending, open_run(folder / "run")


def _campaign(points, tables):
    policy = {"name": "scripted", "points": points} | tables.pop("policy", {})
    measure = CAMPAIGN["measure"] | tables.pop("measure", {})
    budget = 1 + len(points)
    campaign = CAMPAIGN | {"budget": budget, "policy": policy, "measure": measure} | tables
    return "".join(f"{key} = {_toml(value)}\n" for key, value in campaign.items())


def carry_on(folder, cell, budget=None):
    """Resume what `calibrate` began."""
    cell.now, cell.operator = 0.0, Operator()
    with _plugins():
        plan = launch.plan_to_resume(open_run(folder / "run"), budget)
        return launch.resume(_plug_in(plan, cell), folder / "run", cell.operator), open_run(folder / "run")


def park(folder, cell):
    """Take home the engine of what `calibrate` began."""
    cell.now = 0.0
    with _plugins():
        plan = launch.plan_to_park(open_run(folder / "run"))
        return launch.park(_plug_in(plan, cell), folder / "run"), open_run(folder / "run")


def check(folder, cell, checks):
    """Verify some proposals on what `calibrate` finished."""
    cell.now, cell.operator = 0.0, Operator()
    with _plugins():
        plan = launch.plan_to_verify(open_run(folder / "run"))
        ending = launch.verify(checks, _plug_in(plan, cell), folder / "run", cell.operator)
    return ending, open_run(folder / "run")


def rows(run):
    """Each point's kind and status, as in the export."""
    return [f"{point.kind} {point.status}" for point in run.points]


def reasons(run, event):
    return [it.details["reason"] for it in run.events if it.name == event]


def _plugins():
    return mock.patch("controller.plan.plan.entry_points", _PLUGINS.select)


def _plug_in(plan, cell):
    for station in plan.stations:
        if isinstance(station.driver, FakeDriver):
            vars(station.driver)["_cell"] = cell  # A private attribute of pydantic's is slow to read.
    # Beside a function, the scripted policy would get a process, which is slow to start.
    is_local = isinstance(plan, Plan) and not plan.has(Pace.WIRE)
    return replace(plan, isolates_policy=False) if is_local else plan


def _toml(value):
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key} = {_toml(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(_toml, value)) + "]"
    return str(value).lower() if isinstance(value, bool) else repr(value)
