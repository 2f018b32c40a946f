"""The `[bench.NAME]` table of an ECU on XCP."""

import contextlib
from collections.abc import AsyncIterator, Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path

from pydantic import PrivateAttr

from drivers.bench import Bench, BenchFault, EcuDriver, Job, Pace, PointFailed, SetupError, TakenOver, Wiring
from drivers.files.a2l import Description
from drivers.files.dcm import Parameter
from drivers.network import Endpoint
from drivers.polling import check_period
from drivers.ports import endpoints
from drivers.python import PythonDriver
from drivers.xcp.admission import Pages, WrongPage, unlock
from drivers.xcp.bench import XcpBench
from drivers.xcp.epk import check_epk
from drivers.xcp.ethernet import Session, over_ethernet
from drivers.xcp.master import Master
from drivers.xcp.memory import Memory
from drivers.xcp.on_can import over_can, use_of
from drivers.xcp.parameters import read_parameter
from drivers.xcp.signals import Input, Output, signals_of
from drivers.xcp.table import XcpTable, blaming

MAX_KEY = 255
_USUAL_TIMEOUT_S = (0.25, 2.0)
"""Half of `stale_s`, within these."""
_LEAST_PATIENCE_S = 15.0
"""Connecting may take hundreds of commands. Each has its own timeout, which says more about the cause."""


class XcpDriver(XcpTable, EcuDriver):
    """The ECU's address comes from this table, and never from the A2L."""

    _description: Description | None = PrivateAttr(None)
    _session: Session = PrivateAttr(default_factory=Session)
    _has_run: bool = PrivateAttr(False)
    _key_function: PythonDriver | None = PrivateAttr(None)

    def description(self, folder: Path) -> Description:
        """Read once. Raises `SetupError`."""
        with blaming("a2l"):
            self._description = self._description or Description(
                folder / self.a2l, self.module, self.transport()
            )
        return self._description

    def files(self, folder: Path) -> Mapping[str, Sequence[Path]]:
        files: dict[str, Sequence[Path]] = {"a2l": self.description(folder).module.paths}
        if self.seed_key and (code := PythonDriver(target=self.seed_key).files(folder)):
            files["seed_key"] = code["target"]
        return files

    def wiring(self, job: Job) -> Wiring:
        wire, a2l = self.wire(), self.description(job.folder)
        signals = signals_of(self, a2l, job)
        check_period(self.period_s, job, self.read, self.readback)
        if self.seed_key is not None:
            with self._using_key_function() as function:
                function.wiring(job)
        if isinstance(wire, Endpoint):
            place = f"{wire.scheme}://{wire}"
        else:
            place = wire.check(job, use_of(self.can_layer(a2l)))
        with blaming("a2l"):
            software = f"EPK {a2l.epk!r}" if a2l.epk else "the A2L has no EPK to check the software by"
        mapped: dict[str, Input | Output] = {it.name: it for it in signals.inputs if not it.is_readback}
        return Wiring(
            summary=f"XCP on {place}; {software}",
            pace=Pace.WIRE,
            writes=frozenset(self.write),
            channels=frozenset(self.read),
            readbacks=frozenset(self.write) | frozenset(self.readback),
            grids={name: it.grid for name, it in signals.outputs.items() if it.grid},
            units={
                name: it.quantity.unit
                for name, it in (mapped | signals.outputs).items()
                if it.quantity.unit and (it.scaling.scale, it.scaling.offset) == (1, 0)
            },
            timeout_s=max(_LEAST_PATIENCE_S, 12 * self._timeout_s(job)),
            has_watchdog=False,
            overwrites={name: it.quantity.name for name, it in signals.outputs.items() if it.follows},
        )

    @contextlib.asynccontextmanager
    async def connect(self, job: Job) -> AsyncIterator[Bench]:
        async with self._admitted(job, writes=bool(self.write)) as (master, memory, a2l):
            bench = XcpBench(master, memory, a2l, signals_of(self, a2l, job), job)
            try:
                async with bench.running(self.period_s, daq=self.daq):
                    self._has_run = True
                    yield bench
            except WrongPage as error:
                if self._has_run:  # Someone has switched it while we were away.
                    raise TakenOver(error.problem) from error
                raise

    def labels(self) -> Mapping[str, str]:
        return {name: it.name for name, it in self.write.items()}

    def addresses(self) -> list[str]:
        wire = self.wire()
        if isinstance(wire, Endpoint):
            return endpoints(wire.host, wire.port)
        return [f"{wire.interface} {wire.channel}".lower()]

    async def pull(self, job: Job, labels: Sequence[str]) -> list[Parameter]:
        with blaming("a2l"):
            addresses = [self.description(job.folder)[it].address for it in labels]
            async with self._admitted(job, writes=False) as (master, memory, a2l):
                await Pages(master, a2l, addresses).admit(writes=False)
                return [await read_parameter(a2l[it], memory) for it in labels]

    async def key_for(self, folder: Path, resource: int, seed: bytes) -> bytes:
        """Raises `SetupError`."""
        with self._using_key_function() as function:
            key = await function.call(folder, resource, seed)
        if not isinstance(key, bytes | bytearray) or not 0 < len(key) <= MAX_KEY:
            raise SetupError("seed_key", f"the function must return the key as 1 to {MAX_KEY} bytes")
        return bytes(key)

    @contextlib.contextmanager
    def _using_key_function(self) -> Iterator[PythonDriver]:
        self._key_function = self._key_function or PythonDriver(target=self.seed_key or "")
        try:
            yield self._key_function
        except (SetupError, PointFailed) as error:
            raise SetupError("seed_key", getattr(error, "problem", str(error))) from error

    @contextlib.asynccontextmanager
    async def _admitted(self, job: Job, *, writes: bool) -> AsyncIterator[tuple[Master, Memory, Description]]:
        wire, a2l, master = self.wire(), self.description(job.folder), Master(self._timeout_s(job))
        if isinstance(wire, Endpoint):
            connected = over_ethernet(wire, master, self._session)
        else:
            connected = over_can(wire, self.can_layer(a2l), master, job)
        async with connected:
            try:
                if master.granularity != 1:
                    raise SetupError("a2l", "this ECU addresses words and not bytes, which is not supported")
                key = partial(self.key_for, job.folder) if self.seed_key else None
                await unlock(master, key, writes=writes)
                with blaming("a2l"):
                    await check_epk(master, memory := Memory(master), a2l)
                yield master, memory, a2l.in_order(master.order)
            finally:
                with contextlib.suppress(BenchFault):
                    await master.fence()  # A session that is no longer ours is not ours to end.
                    await master.disconnect()

    def _timeout_s(self, job: Job) -> float:
        return self.timeout_s or min(max(job.stale_s / 2, _USUAL_TIMEOUT_S[0]), _USUAL_TIMEOUT_S[1])
