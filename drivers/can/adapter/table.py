"""The keys that name a CAN adapter, which all the benches of a campaign that name it share."""

import asyncio
import contextlib
import os
import re
from collections.abc import AsyncIterator
from pathlib import Path
from typing import Any

import can
from can.util import cast_from_string
from pydantic import Field, field_validator

from drivers.bench import Job, SetupError, Table
from drivers.can.adapter.backends import backend_of
from drivers.can.adapter.buses import open_bus
from drivers.can.adapter.link import Link
from drivers.can.adapter.options import Options, missing_rate
from drivers.can.adapter.sharing import Shared
from drivers.can.adapter.tap import Tap, Use
from drivers.files.spelling import short_suggestion
from drivers.ports import hold, identities
from drivers.rivals import listening_s


class Adapter(Table):
    """`interface`, `channel` and `options` are python-can's."""

    interface: str
    channel: str
    options: dict[str, Any] = Field(default_factory=dict)

    @field_validator("channel", mode="before")
    @classmethod
    def _number_as_text(cls, channel: object) -> object:
        return str(channel) if type(channel) is int else channel

    def check(self, job: Job, use: Use) -> str:
        """Enter a bench as a user, touching no hardware, and give a summary. Raises `SetupError`."""
        options = self.check_adapter(job.folder)
        if use.fd:
            options.check_fd(bitrate_switch=use.bitrate_switch)
        if options.listen_only and use.sends:
            raise SetupError("options", "this bench sends frames, so its adapter cannot listen only")
        shared = self._shared(job, options)
        shared.agree(options)
        shared.fd |= use.fd
        shared.asks |= use.asks
        return f"CAN bus {self._name}"

    @contextlib.asynccontextmanager
    async def attach(self, job: Job, use: Use, timeout_s: float) -> AsyncIterator[Tap]:
        """Open the adapter, unless another bench has, and listen for another controller.

        That takes up to `timeout_s` and `listening_s(use.period_s)`. Raises `BenchFault` or `SetupError`.
        """
        self.check(job, use)
        shared = self._shared(job, Options(self.interface, self.options))
        probing, own = job.overhear is not None, frozenset(use.sends)
        async with shared.joined(own, lambda: self._link(job, shared, timeout_s)) as link:
            tap = Tap(link, use, probing=probing, may_echo=backend_of(self.interface).may_echo)
            link.listeners += (tap,)
            try:
                if own and (use.asks or not probing):
                    await tap.lookout.listen(listening_s(use.period_s), touched=own in shared.touched)
                elif job.overhear and not (shared.asks or backend_of(self.interface).can_be_silent):
                    job.overhear("the adapter", "it cannot be set to listen only, so it acknowledges frames")
                link.check()
                tap.is_open = True
                yield tap
            finally:
                link.listeners = tuple(it for it in link.listeners if it is not tap)
                tap.close()
                if tap.has_sent:
                    shared.touched.add(own)

    def port(self, folder: Path) -> str | None:
        """The adapter's serial port, if it has one, less any "@baud"."""
        if not backend_of(self.interface).on_serial_port:
            return None
        port = self.channel.partition("@")[0]
        return port if re.match(r"\w+://|(\\\\\.\\)?COM\d+$", port, re.IGNORECASE) else str(folder / port)

    @property
    def _name(self) -> str:
        return f"{self.channel} ({self.interface})"

    def check_adapter(self, folder: Path) -> Options:
        """Check the three keys by themselves. Raises `SetupError`."""
        if self.interface not in can.VALID_INTERFACES:
            hint = short_suggestion(self.interface, can.VALID_INTERFACES)
            raise SetupError("interface", f'python-can has no "{self.interface}"; {hint}')
        options = Options(self.interface, self.options)
        pattern, example = backend_of(self.interface).channel
        fits = re.fullmatch(pattern, self.channel) or "device_id" in options.values
        if not (fits and self.channel.strip() and self.channel.isprintable()):
            raise SetupError("channel", f"name the adapter, such as {example}")
        if self.interface == "slcan" and not options.has_rate and _is_hardware(self.port(folder) or ""):
            raise missing_rate()
        return options

    def _identity(self, folder: Path, options: Options) -> str:
        chosen = {
            it: options.values[it] for it in backend_of(self.interface).selectors if it in options.values
        }
        return self.port(folder) or f"{cast_from_string(self.channel)} ({self.interface}) {chosen}"

    def _shared(self, job: Job, options: Options) -> Shared:
        """By its name too, since a replug may change what a link to a port leads to."""
        name = self._identity(job.folder, options)
        if (shared := job.shared.get(("can", name))) is None:
            shared = job.shared.setdefault(("can", os.path.realpath(name)), Shared(options))
        job.shared["can", name] = shared
        assert isinstance(shared, Shared)
        return shared

    @contextlib.asynccontextmanager
    async def _link(self, job: Job, shared: Shared, timeout_s: float) -> AsyncIterator[Link]:
        options, port = shared.options, self.port(job.folder)
        silent = options.listen_only
        if silent is None:
            silent = job.overhear is not None and not shared.asks
        arguments = options.arguments(fd=shared.fd, silent=silent)
        channel: Any = (
            port + "".join(self.channel.partition("@")[1:]) if port else cast_from_string(self.channel)
        )
        link = Link(self._name, lambda: open_bus(self.interface, channel, arguments), job.stale_s, timeout_s)
        names = await asyncio.to_thread(identities, self._identity(job.folder, options))
        with hold(names, port or self._name, "channel"):
            async with link.open():
                yield link


def _is_hardware(port: str) -> bool:
    """A pty or a URL has no bit rate to set, or has it set at its far end."""
    path = os.path.realpath(port)
    is_device = path.startswith("/dev/") and not path.startswith(("/dev/pts/", "/dev/ttys", "/dev/shm/"))
    return is_device or bool(re.fullmatch(r"(\\\\\.\\)?COM\d+", port, re.IGNORECASE))
