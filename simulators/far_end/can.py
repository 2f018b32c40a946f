"""An ECU on a simulated bus, which speaks the campaign's own DBC."""

import contextlib
import math
from collections.abc import Iterator, Mapping
from contextlib import AbstractAsyncContextManager
from functools import partial

import can
from cantools.database.can import Message, Signal

from drivers.bench import Job
from drivers.can import CanDriver
from drivers.can.layout import Frame
from drivers.can.packing import Packer
from drivers.can.signals import Coding
from drivers.can.unpacking import Corrupt, NotNew, Unpacker
from simulators.far_end.can_bus import CanNode
from simulators.far_end.wire import Device, FarEnd


def far_end(driver: CanDriver, job: Job, device: Device) -> FarEnd:
    return _Ecu(driver, job, device)


class _Ecu:
    """Takes no demand from a frame with a wrong checksum or a repeated count, nor a sign of life."""

    def __init__(self, driver: CanDriver, job: Job, device: Device) -> None:
        self._node = CanNode(driver, job, device, self._receive)
        layout = driver.layout(job.folder)
        self._device = device
        self._demands = [Unpacker(frame, wary=False) for frame in layout.sent]
        self._reports = [_Report(frame) for frame in layout.received]

    def plug(self) -> AbstractAsyncContextManager[object]:
        return self._node.plug()

    def tick(self) -> None:
        sample = self._device.read()
        for report in self._reports:
            for frame in report.frames({**sample.channels, **sample.readbacks}):
                self._node.send(frame)

    def _receive(self, frame: can.Message) -> None:
        for unpacker in self._demands:
            if unpacker.frame.matches(frame.arbitration_id, frame.is_extended_id):
                with contextlib.suppress(Corrupt, NotNew):
                    self._obey(unpacker.frame.writes, unpacker.unpack(frame))

    def _obey(self, writes: Mapping[str, Coding], raws: Mapping[str, float]) -> None:
        self._device.beat()
        values = {name: it.value(raws.get(it.signal.name, math.nan)) for name, it in writes.items()}
        if setpoints := {name: value for name, value in values.items() if math.isfinite(value)}:
            self._device.demand(setpoints)


class _Report:
    """One message that the controller reads."""

    def __init__(self, frame: Frame) -> None:
        self._codings = {
            n: it.coding for n, it in frame.readings.items() if not it.coding.signal.is_multiplexer
        }
        flags = {name: raw for it in frame.readings.values() for name, raw in it.flags.items()}
        signals = [it.signal for it in self._codings.values()]
        self._packer = Packer(frame, signals, flags, partial(_any_raw, frame.message))

    def frames(self, values: Mapping[str, float]) -> Iterator[can.Message]:
        """Where a signal has no way to say "invalid", the frame is cut short."""
        raws = {it.signal.name: _raw_for(it, values[name]) for name, it in self._codings.items()}
        for frame in self._packer.pack({name: raw for name, raw in raws.items() if raw is not None}):
            if None in raws.values():
                frame.data, frame.dlc = bytearray(), 0
            yield frame


def _raw_for(coding: Coding, value: float) -> float | None:
    """A sensor saturates, and passes over the raw values that have a meaning of their own."""
    if not math.isfinite(value):
        candidates = [math.nan] if coding.signal.is_float else [*coding.reserved, *reversed(coding.room)]
        held = (raw for raw in candidates if not (raw < coding.room[0] or raw > coding.room[1]))
        return next((raw for raw in held if math.isnan(coding.value(raw))), None)
    raw = min(max(coding.raw(value), coding.lowest), coding.highest)
    inward = -1 if raw > (coding.lowest + coding.highest) / 2 else 1
    while raw in coding.reserved:
        raw += inward
    return raw


def _any_raw(message: Message, signal: Signal) -> float:
    """For a signal that the campaign does not read."""
    pages = (it.multiplexer_ids or () for it in message.signals if it.multiplexer_signal == signal.name)
    return min((page for ids in pages for page in ids), default=0)
