"""An ECU for the hostile cell, on the virtual clock. Its spark comes from a curve over the throttle."""

import contextlib

import numpy as np

from drivers.bench import Wiring
from drivers.nodes import Nodes
from drivers.scaling import Scaled
from tests.support.fake_bench import FakeDriver
from tests.support.hostile_cell import TABLES, HostileCell

AXIS = (10, 30, 50, 70, 90)
SPARK = {"min": 0, "max": 40, "safe": 10, "max_step": 2}
ECU_TABLES = {
    "actuators": TABLES["actuators"] | {"spark": SPARK},
    "bench": {
        "dyno": {"driver": "fake", "name": "dyno", "writes": ["speed"], "reads": ["oil", "mode"]},
        "pedal": {"driver": "fake", "name": "pedal", "writes": ["throttle"], "reads": []},
        "ecu": {"driver": "fake_ecu", "name": "ecu", "writes": ["spark"]},
    },
}


class EcuCell(HostileCell):
    """`ran` has each throttle and spark that the engine has had."""

    def __init__(self, own, **others):
        super().__init__(**others)
        self.own, self.curve, self.ran = list(own), list(own), []

    def read_back(self, name):
        if name != "spark":
            return super().read_back(name)
        return float(np.interp(self.position["throttle"], AXIS, self.curve))

    def advance(self):
        super().advance()
        self.ran.append((self.position["throttle"], self.read_back("spark")))

    def most_spark_beyond(self, throttle):
        return max(spark for it, spark in self.ran if it > throttle)


class Curve:
    rounding = 0.0

    def __init__(self, reach):
        self._reach = reach

    async def read(self, nodes):
        return {it: self._reach().curve[it[0]] for it in nodes}

    async def write(self, values):
        for (index,), value in values.items():
            self._reach().curve[index] = value
        self._reach()


class FakeEcu(FakeDriver):
    def wiring(self, job):
        changes = {"beat_period_s": None, "has_watchdog": False, "overwrites": {"spark": "KL"}}
        return Wiring(**vars(super().wiring(job)) | changes)

    @contextlib.asynccontextmanager
    async def connect(self, job):
        async with super().connect(job):
            self._nodes = Nodes("spark", "KL", [AXIS], ["throttle"], Scaled(), Curve(self._reach), job)
            await self._nodes.take_stock()
            yield self

    async def write(self, setpoints):
        await self._nodes.set(setpoints)
        if singles := {name: setpoints[name] for name in self.writes if name != "spark"}:
            self._reach().demand |= singles
            self._cell.take(self.name, singles)

    async def own_values(self, label):
        return self._nodes.own_values() if label == "KL" else None

    def returns(self):
        return self._nodes.returns()

    async def restore(self):
        return await self._nodes.restore()
