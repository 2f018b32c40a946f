"""Polls an ECU's online values and parameters through an ASAP3 server, and writes its setpoints."""

import asyncio
import math
from collections.abc import AsyncIterator, Mapping

from drivers.asap3.client import Client
from drivers.asap3.link import Refused
from drivers.asap3.parameters import LookupMemory, Scalar, allowed_error, read_parameter, rounding_of
from drivers.asap3.table import Asap3Table, Source, Target
from drivers.bench import Bench, Job, OwnValues, ReadingsLost, Return, Sample, SetupError
from drivers.nodes import Nodes, followed
from drivers.polling import Period, SignOfLife


class Asap3Bench(Bench):
    """A write waits for one reading at most, since each takes a turn of its own."""

    def __init__(self, table: Asap3Table, client: Client, job: Job) -> None:
        self._table = table
        self._client = client
        self._job = job
        self._now = asyncio.get_running_loop().time
        self._turn = asyncio.Lock()
        self._labels = [label for _, label in table.measurements()]
        self._scalars: dict[str, Scalar] = {}
        self._maps: dict[str, Nodes] = {}
        self._life = SignOfLife(job.stale_s) if table.alive else None
        self._starting_until = math.inf

    async def set_up(self) -> None:
        """Raises `SetupError` for what the server does not know, or cannot hold."""
        if self._labels:
            await self._acquire()
        await self._client.go_online()
        for name, target in self._table.write.items():
            try:
                await (self._add_map if target.axes else self._add_scalar)(name, target)
            except Refused as refusal:
                hint = "a scalar has no axes" if target.axes else "a curve or a map needs axes"
                raise SetupError(
                    f"write.{name}", f"{refusal}; check the name {target.name} ({hint})"
                ) from None
        self._starting_until = self._now() + self._job.stale_s

    async def _acquire(self) -> None:
        period_s = self._table.period_s
        try:
            await self._client.acquire(self._labels, period_s)
        except Refused as refusal:
            for key, label in self._table.measurements():
                try:
                    await self._client.acquire([label], period_s)
                except Refused as own:
                    raise SetupError(key, f"{own}; check the name {label}, and period_s") from None
            raise SetupError("read", f"{refusal}; read fewer values, or raise period_s") from None

    async def _add_scalar(self, name: str, target: Target) -> None:
        _, bounds = await self._client.parameter(target.name)
        error = allowed_error(name, target, self._job.actuators[name], bounds)
        self._scalars[name] = Scalar(self._client, target, error)

    async def _add_map(self, name: str, target: Target) -> None:
        memory = await LookupMemory.find(self._client, target.name, self._table)
        memory.error = allowed_error(name, target, self._job.actuators[name], memory.lookup.bounds)
        follows = followed(f"write.{name}", target.name, len(memory.axes), target.axes, self._job)
        self._maps[name] = Nodes(name, target.name, memory.axes, follows, target, memory, self._job)
        await self._maps[name].take_stock()
        if self._job.overhear and len(memory.axes) == 2:
            (x, y), (last_x, last_y) = memory.axes, (len(axis) - 1 for axis in memory.axes)
            for i, j in ((1, 0), (last_x, 0), (0, last_y)):
                self._job.overhear(f"{target.name} at x = {x[i]:g}, y = {y[j]:g}", f"{memory.at((i, j)):g}")

    async def samples(self) -> AsyncIterator[Sample]:
        period, written = Period(self._table.period_s), self._scalars | self._maps
        while True:
            if self._labels and (sample := await self._online()):
                yield sample
            for name in (it for it in written if it not in self._table.readback):
                async with self._turn:
                    time, value = self._now(), await written[name].readback()
                if value is not None:
                    yield Sample(time, {}, {name: value})
            await period.wait()

    async def _online(self) -> Sample | None:
        async with self._turn:
            try:
                time, numbers = self._now(), await self._client.online_values()
            except Refused as refusal:  # The session stands, so the way home is still open.
                self._labels = []
                raise ReadingsLost(str(refusal)) from refusal
        values = dict(zip(self._labels, numbers, strict=True))
        if self._life and not self._life.shows_in(numbers[-1]):
            return None
        # A tool has no value until the ECU's first has reached it.
        if not any(map(math.isnan, numbers)):
            self._starting_until = time
        is_starting = time < self._starting_until

        def scaled(sources: Mapping[str, Source]) -> dict[str, float]:
            found = {name: it.from_wire(values[it.name]) for name, it in sources.items()}
            return {name: it for name, it in found.items() if not (is_starting and math.isnan(it))}

        return Sample(time, scaled(self._table.read), scaled(self._table.readback))

    async def write(self, setpoints: Mapping[str, float]) -> None:
        async with self._turn:
            sent = [it for name, it in self._scalars.items() if await it.send(setpoints[name])]
            for nodes in self._maps.values():
                await nodes.set(setpoints)
            for scalar in sent:
                await scalar.confirm()

    async def own_values(self, label: str) -> OwnValues | None:
        for nodes in (it for it in self._maps.values() if it.label == label):
            return nodes.own_values()
        async with self._turn:
            try:
                parameter, bounds = await read_parameter(self._client, label, self._table)
            except SetupError:
                return None
        return OwnValues.of(parameter, rounding_of(bounds))

    def returns(self) -> Mapping[str, Return]:
        return {name: it for nodes in self._maps.values() for name, it in nodes.returns().items()}

    async def restore(self) -> bool:
        async with self._turn:
            are_back = [await nodes.restore() for nodes in self._maps.values()]
        return all(are_back)

    async def beat(self) -> None:
        """ASAP3 has no heartbeat."""

    def let_go(self) -> None:
        self._client.is_let_go = True
