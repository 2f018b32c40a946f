"""The `[bench.NAME]` table of a CAN bench, and the bench that it connects to."""

import contextlib
import math
import re
from collections.abc import AsyncIterator, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import can
from pydantic import Field, PrivateAttr, field_validator

from drivers.bench import Bench, Driver, Job, Pace, Sample, SetupError, Wiring
from drivers.can.dbc import Dbc
from drivers.can.layout import Layout, Signals
from drivers.can.link import Link
from drivers.can.packing import Encoder
from drivers.can.slcan import Slcan
from drivers.can.unpacking import Decoder
from drivers.ports import claim
from drivers.spelling import short_suggestion

_ON_SERIAL_PORTS = ("robotell", "seeedstudio", "serial", "slcan")
_OWN_OPTIONS = {
    "interface": "give it beside options, not within",
    "channel": "give it beside options, not within",
    "can_filters": "dynotune picks out its frames itself; remove it",
}


class CanDriver(Signals, Driver):
    """`interface`, `channel` and `options` are python-can's."""

    interface: str
    channel: str
    options: dict[str, Any] = Field(default_factory=dict)
    dbc: str
    period_s: float = Field(default=0.02, ge=0.001, le=60)
    timeout_s: float = Field(default=5.0, gt=0, le=3600)

    # Made once: the guard keeps the grids that it was first given, and the counters outlast a reconnect.
    _layout: Layout | None = PrivateAttr(None)
    _encoder: Encoder | None = PrivateAttr(None)

    @field_validator("channel", mode="before")
    @classmethod
    def _number_as_text(cls, channel: object) -> object:
        """python-can turns it back."""
        return str(channel) if type(channel) is int else channel

    def wiring(self, job: Job) -> Wiring:
        self._check_interface()
        layout = self.layout(job.folder)
        writes = {name: it for frame in layout.sent for name, it in frame.writes.items()}
        reads = {name: it.coding for frame in layout.received for name, it in frame.reads.items()}
        readbacks = {name: it.coding for frame in layout.received for name, it in frame.readbacks.items()}
        for name, coding in (*writes.items(), *readbacks.items()):
            if name in job.actuators:
                coding.check_carries(job.actuators[name])
        for name, coding in reads.items():
            coding.check_shows(job.limits.get(name, (-math.inf, math.inf)))
        grids = {name: it.grid(job.actuators[name]) for name, it in writes.items() if name in job.actuators}
        initial = ", ".join(self._encoder_for(job).initial)
        return Wiring(
            summary=f"CAN bus {self._name}" + (f", with the DBC's initial {initial}" if initial else ""),
            pace=Pace.WIRE,
            writes=frozenset(writes),
            channels=frozenset(reads),
            readbacks=frozenset(readbacks),
            grids={name: grid for name, grid in grids.items() if grid},
            units={name: it.unit for name, it in (reads | writes).items() if it.unit},
            beat_period_s=self.period_s if layout.sent else None,
            timeout_s=self.timeout_s + 1,  # Ours runs out first, since it can say more about the cause.
        )

    @contextlib.asynccontextmanager
    async def connect(self, job: Job) -> AsyncIterator[Bench]:
        link = Link(self._name, partial(self._open_bus, job.folder), job.stale_s, self.timeout_s)
        bench = _CanBench(link, self.layout(job.folder), self._encoder_for(job), job)
        with claim(self.port(job.folder) or self._name, "channel"):
            async with link.open():
                yield bench

    def layout(self, folder: Path) -> Layout:
        """Raises `SetupError`."""
        self._layout = self._layout or Layout(self, Dbc(folder / self.dbc))
        return self._layout

    def port(self, folder: Path) -> str | None:
        """The adapter's serial port, if it has one, less any "@baud"."""
        if self.interface not in _ON_SERIAL_PORTS:
            return None
        port = self.channel.partition("@")[0]
        return port if re.match(r"\w+://|COM\d+$", port, re.IGNORECASE) else str(folder / port)

    @property
    def _name(self) -> str:
        return f"{self.channel} ({self.interface})"

    def _encoder_for(self, job: Job) -> Encoder:
        self._encoder = self._encoder or Encoder(self.layout(job.folder).sent)
        return self._encoder

    def _check_interface(self) -> None:
        if self.interface not in can.VALID_INTERFACES:
            hint = short_suggestion(self.interface, can.VALID_INTERFACES)
            raise SetupError("interface", f'python-can has no "{self.interface}"; {hint}')
        if not self.channel.strip() or not self.channel.isprintable():
            raise SetupError("channel", 'name the adapter, such as "can0" or "/dev/ttyACM0"')
        for key in sorted(self.options.keys() & _OWN_OPTIONS):
            raise SetupError(f"options.{key}", _OWN_OPTIONS[key])

    def _open_bus(self, folder: Path) -> can.BusABC:
        """It blocks."""
        port, layout = self.port(folder), self.layout(folder)
        channel = port + "".join(self.channel.partition("@")[1:]) if port else self.channel
        options = {"interface": self.interface, "channel": channel, **self.options}
        if self.interface == "socketcan" and any(it.is_fd for it in (*layout.sent, *layout.received)):
            options.setdefault("fd", True)  # Or the kernel would hide those frames.
        if self.interface != "slcan":
            return can.Bus(**options)
        config = dict(can.util.load_config(config=options))
        del config["interface"]
        return Slcan(**config)


class _CanBench:
    def __init__(self, link: Link, layout: Layout, encoder: Encoder, job: Job) -> None:
        self._link = link
        self._dbc = layout.dbc
        self._encoder = encoder
        self._decoder = Decoder(layout.received)
        self._overhear = job.overhear
        self._demand: Mapping[str, float] | None = None

    async def write(self, setpoints: Mapping[str, float]) -> None:
        frames = self._encoder.encode(setpoints)
        self._demand = dict(setpoints)
        await self._link.send(frames)

    async def beat(self) -> None:
        """Repeat this connection's demand. Before the first, there is nothing that is safe to send."""
        if self._demand is not None:
            await self._link.send(self._encoder.encode(self._demand))

    async def samples(self) -> AsyncIterator[Sample]:
        async for frame, _, time in self._link.arrivals():
            if frame is None or frame.is_error_frame:
                if self._overhear:
                    self._overhear("the adapter", "an error frame" if frame else "a corrupt line")
            elif frame.is_rx and not frame.is_remote_frame:
                sample, remark = self._decoder.decode(time, frame)
                if remark and self._overhear:
                    self._overhear(self._source(frame), f"{frame.data.hex(' ').upper()} ({remark})")
                if sample:
                    yield sample

    def _source(self, frame: can.Message) -> str:
        name = self._dbc.name_of(frame.arbitration_id, frame.is_extended_id)
        return f"0x{frame.arbitration_id:0{8 if frame.is_extended_id else 3}X} {name or ''}".strip()
