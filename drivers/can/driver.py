"""The `[bench.NAME]` table of a CAN bench, and the bench that it connects to."""

import contextlib
import math
from collections.abc import AsyncIterator, Mapping
from pathlib import Path
from typing import Any

import can
from pydantic import Field, PrivateAttr

from drivers.bench import Bench, Driver, Job, Pace, Sample, SetupError, Trigger, Wiring
from drivers.can.adapter import Adapter
from drivers.can.adapter.tap import Tap, Use, id_text
from drivers.can.dbc import Dbc
from drivers.can.layout import MAX_SIGNALS, Frame, Layout, Signals
from drivers.can.packing import Encoder, switches_bitrate
from drivers.can.unpacking import Decoder
from drivers.rivals import listening_s


class CanTrigger(Trigger):
    """`start` and `end` give values to signals, as `constants` does. Their messages are sent once."""

    start: dict[str, Any] = Field(min_length=1, max_length=MAX_SIGNALS)
    end: dict[str, Any] = Field(default_factory=dict, max_length=MAX_SIGNALS)


class CanDriver(Signals, Adapter, Driver):
    """A bench that is described by a DBC."""

    dbc: str
    file_keys = ("dbc",)
    period_s: float = Field(default=0.02, ge=0.001, le=60)
    timeout_s: float = Field(default=5.0, gt=0, le=3600)
    trigger: dict[str, CanTrigger] = Field(default_factory=dict, max_length=MAX_SIGNALS)

    # Made once: the guard keeps the grids that it was first given, and the counters outlast a reconnect.
    _layout: Layout | None = PrivateAttr(None)
    _encoder: Encoder | None = PrivateAttr(None)
    _commands: dict[tuple[str, bool], tuple[list[Frame], Encoder]] = PrivateAttr(default_factory=dict)
    """By a trigger's name, and whether it is the start."""

    def wiring(self, job: Job) -> Wiring:
        self.check_adapter(job.folder)
        layout = self.layout(job.folder)
        summary = self.check(job, self._use(layout))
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
            summary=summary + (f", with the DBC's initial {initial}" if initial else ""),
            pace=Pace.WIRE,
            writes=frozenset(writes),
            channels=frozenset(reads),
            readbacks=frozenset(readbacks),
            grids={name: grid for name, grid in grids.items() if grid},
            units={name: it.unit for name, it in (reads | writes).items() if it.unit},
            beat_period_s=self.period_s if layout.sent else None,
            triggers=self.trigger,
            # Ours runs out first, since it can say more about the cause.
            timeout_s=self.timeout_s + listening_s(self.period_s) + 1,
        )

    @contextlib.asynccontextmanager
    async def connect(self, job: Job) -> AsyncIterator[Bench]:
        layout, encoder = self.layout(job.folder), self._encoder_for(job)
        async with self.attach(job, self._use(layout), self.timeout_s) as tap:
            yield _CanBench(tap, layout, encoder, {key: it for key, (_, it) in self._commands.items()}, job)

    def layout(self, folder: Path) -> Layout:
        """Raises `SetupError`."""
        if self._layout is None:
            layout = Layout(self, Dbc(folder / self.dbc))
            for name, trigger in self.trigger.items():
                for key, values in (("start", trigger.start), ("end", trigger.end)):
                    if values:
                        self._commands[name, key == "start"] = _command(
                            f"trigger.{name}.{key}", values, layout
                        )
            self._layout = layout
        return self._layout

    def _encoder_for(self, job: Job) -> Encoder:
        self._encoder = self._encoder or Encoder(self.layout(job.folder).sent)
        return self._encoder

    def _use(self, layout: Layout) -> Use:
        sent = [*layout.sent, *(it for frames, _ in self._commands.values() for it in frames)]
        fd = [it for it in (*sent, *layout.received) if it.is_fd]
        return Use(
            sends={(it.identifier, it.message.is_extended_frame) for it in sent},
            receives=lambda *identity: any(it.matches(*identity) for it in layout.received),
            fd=bool(fd),
            bitrate_switch=any(switches_bitrate(it.message) for it in fd),
            period_s=self.period_s,
            overhears=True,
        )


def _command(key: str, values: dict[str, Any], layout: Layout) -> tuple[list[Frame], Encoder]:
    try:
        frames = Layout(Signals(constants=values), layout.dbc).sent
        encoder = Encoder(frames)
    except (SetupError, ValueError) as error:
        raise SetupError(key, getattr(error, "problem", "a signal is given twice")) from error
    for frame in frames:
        for other in (*layout.sent, *layout.received):
            if other.matches(frame.identifier, frame.message.is_extended_frame):
                raise SetupError(
                    key, f"{other.key} uses {other.message.name} too; a command needs its own message"
                )
    return frames, encoder


class _CanBench(Bench):
    def __init__(
        self,
        tap: Tap,
        layout: Layout,
        encoder: Encoder,
        commands: Mapping[tuple[str, bool], Encoder],
        job: Job,
    ) -> None:
        self._commands = commands
        self._tap = tap
        self._dbc = layout.dbc
        self._encoder = encoder
        self._decoder = Decoder(layout.received)
        self._overhear = job.overhear
        self._demand: Mapping[str, float] | None = None

    async def write(self, setpoints: Mapping[str, float]) -> None:
        frames = self._encoder.encode(setpoints)
        self._demand = dict(setpoints)
        await self._tap.send(frames)

    async def beat(self) -> None:
        """Repeat this connection's demand. Before the first, there is nothing that is safe to send."""
        if self._demand is not None:
            await self._tap.send(self._encoder.encode(self._demand))

    async def trigger(self, name: str, *, start: bool) -> None:
        if encoder := self._commands.get((name, start)):
            await self._tap.send(encoder.encode({}))

    async def samples(self) -> AsyncIterator[Sample]:
        async for frame, _, time in self._tap.arrivals():
            if frame is None or frame.is_error_frame:
                if self._overhear:
                    self._overhear("the adapter", "an error frame" if frame else "a corrupt line")
            elif not frame.is_remote_frame:
                sample, remark = self._decoder.decode(time, frame)
                if remark and self._overhear:
                    self._overhear(self._source(frame), f"{frame.data.hex(' ').upper()} ({remark})")
                if sample:
                    yield sample

    def _source(self, frame: can.Message) -> str:
        name = self._dbc.name_of(frame.arbitration_id, frame.is_extended_id)
        return f"{id_text(frame.arbitration_id, frame.is_extended_id)} {name or ''}".strip()
