"""The simulated ECU behind the XCP driver, with a device that reports what a test tells it to."""

import asyncio
import contextlib
import math
from dataclasses import replace

from drivers.bench import BenchFault, Job
from drivers.xcp import XcpDriver
from dynotune import templates
from simulators.conformance import ACTUATORS, ScriptedDevice, plugged
from simulators.far_end.broker import free_port
from simulators.far_end.xcp import Ecu
from simulators.far_end.xcp.abilities import abilities_of

A2L = templates.read("a2l")
CAN = {"interface": "slcan", "channel": "./can.pty", "options": {"sleep_after_open": 0}}
SIGNALS = {
    "write": {"spark": "IgnFixed", "lam": "LambdaDemand"},
    "readback": {"lam": "Lambda"},
    "read": {"t_exh": "TExh", "p_max": "PMax", "bmep": "Bmep", "bsfc": "Bsfc"},
}


def job_in(folder, **more):
    return Job(folder, ACTUATORS, {"t_exh": (-math.inf, 980)}, **{"stale_s": 10} | more)


def driver_in(folder, wire="udp", a2l=A2L, **keys):
    (folder / "ecu.a2l").write_text(a2l, "utf-8")
    place = (
        CAN | {"fd": wire == "fd"} if wire in ("can", "fd") else {"url": f"{wire}://127.0.0.1:{free_port()}"}
    )
    return XcpDriver.model_validate({"a2l": "ecu.a2l"} | place | SIGNALS | keys)


class Served:
    """`commands` are all that the ECU has been sent."""

    def __init__(self, driver, job, **abilities):
        a2l = driver.description(job.folder)
        usual = abilities_of(a2l, None if driver.url else driver.can_layer(a2l))
        self.driver, self.job, self.device, self.commands = driver, job, ScriptedDevice(), []
        self.ecu = Ecu(driver, job, self.device, replace(usual, **abilities))
        self.slave, self.software, answer = self.ecu.slave, self.ecu.software, self.ecu.slave.answer
        self.slave.answer = lambda packet, sender: (self.commands.append(packet), answer(packet, sender))[1]

    @property
    def writes(self):
        return [it for it in self.commands if it[0] in (0xF0, 0xED)]

    @contextlib.asynccontextmanager
    async def plugged(self):
        try:
            async with plugged(self.ecu):
                yield
        except ExceptionGroup as errors:
            raise errors.exceptions[0] from None

    @contextlib.asynccontextmanager
    async def heard(self):
        async with self.driver.connect(self.job) as bench:
            heard = Heard(bench)
            listening = asyncio.create_task(heard.listen())
            try:
                yield heard
            finally:
                listening.cancel()


class Heard:
    def __init__(self, bench):
        self.bench, self.samples, self.fault = bench, [], None

    async def listen(self):
        try:
            async for sample in self.bench.samples():
                self.samples.append(sample)
        except BenchFault as fault:
            self.fault = fault

    def values(self):
        return [pair for it in self.samples for pair in (*it.channels.items(), *it.readbacks.items())]

    async def daq_has_come(self):
        """Forget what was heard while polling stood in for it."""
        await until(lambda: self.fault or not self.bench._awaited)
        async with self.bench._turn:
            await until(lambda: self.fault or not self.bench._backlog)
            self.samples.clear()

    async def reports(self, expected):
        def agrees():
            latest = dict(self.values())
            return all(
                math.isclose(latest.get(name, math.nan), it, rel_tol=1e-6) for name, it in expected.items()
            )

        await until(lambda: self.fault or agrees())
        assert not self.fault


async def until(condition):
    async with asyncio.timeout(60):
        while not condition():  # noqa: ASYNC110
            await asyncio.sleep(0.005)
