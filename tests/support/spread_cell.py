"""An engine whose speed, throttle and spark are spread over several benches, on the virtual clock."""

import asyncio
import math
from dataclasses import dataclass

from drivers.bench import Wiring
from tests.support.fake_bench import FakeDriver, calibrate
from tests.support.fake_ecu import SPARK, EcuCell
from tests.support.hostile_cell import SAFE, TABLES

OWN = (10, 10, 12, 14, 36)
"""The ECU's own curve, which knocks at full load."""
POINT = (4500, 90, 18)
KINDS = {
    "dyno": {"driver": "fake"},
    "pedal": {"driver": "fake", "beats": False},
    "blind": {"driver": "fake", "beats": False, "readback": False},
    "ecu": {"driver": "fake_ecu"},
    "person": {"driver": "fake_person", "beats": False, "readback": False},
}


@dataclass(frozen=True)
class Moment:
    time: float
    speed: float
    throttle: float
    spark: float
    knock: float


class SpreadCell(EcuCell):
    """`benches` gives each bench's actuators. Only the dyno has a watchdog. A meter reads the channels."""

    def __init__(self, own=OWN, *, dyno_watchdog_s=math.inf, **benches):
        super().__init__(own, knock=lambda it: it.knock())
        self.benches, self.dyno_watchdog_s, self.history = benches, dyno_watchdog_s, []
        self.asked, self.silent = [], set()
        self._unmade = {}

    def knock(self):
        """1 is the limit. Spark beyond 24 knocks at full load."""
        return max(self.spark() - 18, 0) / 6 * (self.position["throttle"] > 75)

    def spark(self):
        return super().read_back("spark")

    def read_back(self, name):
        return math.nan if name in self.silent else super().read_back(name)

    def advance(self):
        beats = [time for time, bench in self.beats_by_device[-9:] if bench == "dyno"]
        if beats and self.now - beats[-1] > self.dyno_watchdog_s and not self.forced:
            self.demand |= {name: SAFE[name] for name in self.benches["dyno"]}
        super().advance()
        if not self.history or self.history[-1].time != self.now:
            self.history.append(Moment(self.now, *self.position.values(), self.spark(), self.knock()))

    def unplug(self, bench, duration_s=math.inf):
        self.down.add(bench)
        self.when(lambda _: True, lambda it: it.down.discard(bench), duration_s)

    def lugging_writes(self):
        """Each lower speed that was sent on a way back while the throttle was still open."""
        sent, found = SAFE["speed"], []
        for write in (it for it in self.writes if "speed" in it.demand):
            if (
                write.demand["speed"] < min(sent, write.position["speed"] - 35)
                and write.position["throttle"] > 33
            ):
                found.append(write)
            sent = write.demand["speed"]
        return found

    def tables(self):
        bench = {
            name: KINDS[name] | {"name": name, "writes": it, "reads": []} for name, it in self.benches.items()
        }
        reads = ["cost", "knock", "oil", "mode"]
        return {
            "actuators": TABLES["actuators"] | {"spark": SPARK},
            "limits": {"knock": {"max": 1}},
            "bench": bench | {"meter": {"driver": "fake", "name": "meter", "writes": [], "reads": reads}},
        }

    def run(self, folder, points=(POINT,), **tables):
        measure = {"confirm": 0, "retries": 3} | tables.pop("measure", {})
        return calibrate(folder, self, list(points), **self.tables() | tables, measure=measure)


class FakePerson(FakeDriver):
    """They set nothing until they are asked, and then take three seconds over it."""

    def wiring(self, job):
        return Wiring(**vars(super().wiring(job)) | {"by_hand": True})

    @property
    def is_behind(self):
        return bool(self._cell._unmade)

    async def write(self, setpoints):
        self._reach()._unmade = {name: it for name, it in setpoints.items() if it != self._cell.demand[name]}

    async def confirm(self, purpose):
        cell = self._reach()
        if cell._unmade:
            cell.asked.append((cell.now, dict(cell._unmade)))
            await asyncio.sleep(1)
            cell.demand |= cell._unmade
            await asyncio.sleep(2)
            cell._unmade = {}

    async def read(self, channels, purpose):
        raise AssertionError("this person reads nothing")
