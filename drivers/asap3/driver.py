"""The `[bench.NAME]` table of an ASAP3 bench."""

import asyncio
import contextlib
from collections.abc import AsyncIterator, Mapping, Sequence

from drivers.asap3.bench import Asap3Bench
from drivers.asap3.client import Client
from drivers.asap3.link import Link
from drivers.asap3.parameters import read_parameter
from drivers.asap3.table import Asap3Table
from drivers.bench import Bench, BenchFault, EcuDriver, Job, Pace, Wiring
from drivers.files.dcm import Parameter
from drivers.polling import usual_timeout_s
from drivers.ports import endpoints

_EXIT_S = 1.0


class Asap3Driver(Asap3Table, EcuDriver):
    """An actuator is read back from the server's parameter, unless `readback` names a measurement."""

    def wiring(self, job: Job) -> Wiring:
        endpoint = self.endpoint()
        self.check(job)
        return Wiring(
            summary=f"ASAP3 server {endpoint}, with {self.description}",
            pace=Pace.WIRE,
            writes=frozenset(self.write),
            channels=frozenset(self.read),
            readbacks=frozenset({*self.write, *self.readback}),
            # Ours run out first, since they can say more about the cause.
            timeout_s=7 * self.setup_s + 8 * (len(self.write) + 1) * self._timeout_s(job),
            has_watchdog=False,
            overwrites={name: it.name for name, it in self.write.items() if it.axes},
        )

    @contextlib.asynccontextmanager
    async def connect(self, job: Job) -> AsyncIterator[Bench]:
        async with self._started(job) as client:
            bench = Asap3Bench(self, client, job)
            try:
                await bench.set_up()
                yield bench
            finally:
                await _exit(client)

    def labels(self) -> Mapping[str, str]:
        return {name: it.name for name, it in self.write.items()}

    def addresses(self) -> list[str]:
        endpoint = self.endpoint()
        return endpoints(endpoint.host, endpoint.port)

    async def pull(self, job: Job, labels: Sequence[str]) -> list[Parameter]:
        async with self._started(job) as client:
            try:
                await client.go_online()
                return [(await read_parameter(client, label, self))[0] for label in labels]
            finally:
                await _exit(client)

    @contextlib.asynccontextmanager
    async def _started(self, job: Job) -> AsyncIterator[Client]:
        endpoint = self.endpoint()
        link = Link(endpoint, self._timeout_s(job), self.setup_s)
        async with endpoint.claimed(), link.open():
            client = Client(link)
            await client.start(self.description, self.binary)
            yield client

    def _timeout_s(self, job: Job) -> float:
        return self.timeout_s or usual_timeout_s(job)


async def _exit(client: Client) -> None:
    with contextlib.suppress(BenchFault, TimeoutError):
        async with asyncio.timeout(_EXIT_S):
            await client.exit()
