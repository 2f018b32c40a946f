"""An ECU on XCP, with the memory and the abilities that the campaign's own A2L describes."""

import contextlib
from collections.abc import AsyncIterator

from drivers.bench import Job
from drivers.network import Endpoint
from drivers.xcp import XcpDriver
from drivers.xcp.signals import signals_of
from drivers.xcp.table import blaming
from simulators.far_end.wire import Device
from simulators.far_end.xcp.abilities import Abilities, abilities_of
from simulators.far_end.xcp.ports import CanPort, EthernetPort
from simulators.far_end.xcp.slave import Slave
from simulators.far_end.xcp.software import Software


class Ecu:
    """It has no watchdog, and keeps its memory and its session when it is unplugged."""

    def __init__(
        self, driver: XcpDriver, job: Job, device: Device, abilities: Abilities | None = None
    ) -> None:
        wire, a2l = driver.wire(), driver.description(job.folder)
        layer = None if isinstance(wire, Endpoint) else driver.can_layer(a2l)
        with blaming("a2l"):
            abilities = abilities or abilities_of(a2l, layer)
            self.software = Software(a2l, signals_of(driver, a2l.in_order(abilities.order), job), job, device)
        self.slave = Slave(abilities, self.software)
        self._driver, self._job = driver, job
        self._port: EthernetPort | CanPort
        if isinstance(wire, Endpoint):
            self._port = EthernetPort(wire, self.slave, device)
        else:
            assert layer
            self._port = CanPort(wire, layer, self.slave, device, job)

    @contextlib.asynccontextmanager
    async def plug(self) -> AsyncIterator[None]:
        if self._driver.seed_key and not self.slave.keys:
            for resource, seed in self.slave.seeds.items():
                self.slave.keys[resource] = await self._driver.key_for(self._job.folder, resource, seed)
        self.software.measure()
        async with self._port.plug():
            yield

    def tick(self) -> None:
        self.software.control()
        self.software.measure()
        self._port.send_daq(self.slave.tick())


far_end = Ecu
