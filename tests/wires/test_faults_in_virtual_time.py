"""The simulated cell's faults, for many durations, over a link that takes no time.

Like a broker, the link acknowledges a write whether or not the device is there to take it.
"""

import asyncio
import contextlib
import pickle
from dataclasses import replace

import pytest

from controller import launch
from controller.journal.records import Status
from controller.plan import load_plan
from controller.results.run import open_run
from drivers.bench import Pace
from simulators.engine import Engine
from simulators.far_end.cell import Cell
from simulators.far_end.faults import Fault
from simulators.plant import Plant, Realism
from tests.support.cell import SAFE, WatchedCell, assert_measured_truly, write_campaign


class Link:
    """Both the driver and the bench."""

    def __init__(self, wiring, fault):
        self._wiring = wiring
        self._fault = fault
        self.watched = None

    def files(self, folder):
        return {}

    @contextlib.asynccontextmanager
    async def connect(self, job):
        if not self.watched:
            said = []
            cell = Cell(Plant(Engine(), SAFE, job.limits, Realism(lag=0), 0), job, [], said.append)
            self._device = cell.add_device("dyno", self._wiring, watchdog_s=2)
            self.watched = WatchedCell(cell, said)
            self.watched.when_away = lambda: cell.faults.append(self._fault)
        self._inbox = asyncio.Queue()
        yield self

    async def write(self, setpoints):
        if not self._device.is_unplugged:
            self._device.demand(setpoints)

    async def beat(self):
        if not self._device.is_unplugged:
            self._device.beat()

    async def samples(self):
        while True:
            self.watched.cell.advance()
            if not self._device.is_unplugged:
                self._device.send(pickle.dumps(self._device.read()), lambda it: self._inbox.put_nowait(it))
            while not self._inbox.empty():
                yield replace(pickle.loads(self._inbox.get_nowait()), time=self.watched.cell.now())
            await asyncio.sleep(0.05)


@pytest.mark.parametrize("duration_s", [1.7, 4, 9])
@pytest.mark.parametrize("kind", ["silence", "delay", "disconnect", "frozen", "nan", "stuck"])
def test_no_way_home_has_a_jump_in_it_and_no_false_value_is_kept(tmp_path, kind, duration_s):
    times = {"stale_s": 1, "follow_s": 3, "average_s": 2, "retries": 8}
    plan = load_plan(write_campaign(tmp_path, "mqtt", 1883, budget=2, **times))
    wiring = replace(plan.stations[0].wiring, pace=Pace.VIRTUAL)
    link = Link(wiring, Fault.parse(f"{kind}@0+{duration_s}"))
    plan = replace(
        plan, stations=(replace(plan.stations[0], driver=link, wiring=wiring),), isolates_policy=False
    )

    assert launch.start(plan, tmp_path / "run").exit_code == 0
    points = open_run(tmp_path / "run").points
    assert sum(point.status is Status.OK for point in points) == 2
    assert_measured_truly(points)
    assert f"fault {kind} begins" in link.watched.said
    assert link.watched.jumps == []
    assert link.watched.is_safe()
