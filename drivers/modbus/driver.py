"""The `[bench.NAME]` table of a Modbus TCP bench."""

import contextlib
import itertools
from collections.abc import AsyncIterator, Iterator

from pydantic import PrivateAttr

from drivers.bench import Bench, Driver, Job, Pace, Wiring
from drivers.modbus.bench import ModbusBench
from drivers.modbus.link import Link
from drivers.modbus.table import ModbusTable
from drivers.polling import usual_timeout_s


class ModbusDriver(ModbusTable, Driver):
    """Values at neighbouring addresses share one request."""

    _beats: Iterator[int] = PrivateAttr(default_factory=itertools.count)

    def wiring(self, job: Job) -> Wiring:
        endpoint = self.endpoint()
        self.check(job)
        # Ours run out first, since they can say more about the cause. A poll and a heartbeat may be ahead.
        turns = max(len(self.write), len(self.read) + len(self.readback)) + 3
        return Wiring(
            summary=f"Modbus TCP device {self.device} at {endpoint}",
            pace=Pace.WIRE,
            writes=frozenset(self.write),
            channels=frozenset(self.read),
            readbacks=frozenset(self.readback),
            grids={name: it.grid(1) for name, it in self.write.items() if it.type != "f32"},
            beat_period_s=self.heartbeat.period_s if self.heartbeat else None,
            timeout_s=turns * self._timeout_s(job),
            triggers=self.trigger,
        )

    @contextlib.asynccontextmanager
    async def connect(self, job: Job) -> AsyncIterator[Bench]:
        endpoint = self.endpoint()
        link = Link(endpoint, self.device, self._timeout_s(job), job.stale_s)
        async with endpoint.claimed(f"device {self.device}"), link.open():
            bench = ModbusBench(self, link, job, self._beats)
            await bench.try_addresses()
            yield bench

    def _timeout_s(self, job: Job) -> float:
        return self.timeout_s or usual_timeout_s(job)
