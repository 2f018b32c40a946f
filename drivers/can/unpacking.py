"""Frames into raw values, and those into samples."""

import functools
import math
from collections.abc import Hashable, Mapping, Sequence
from typing import cast

import can
from cantools.database import DecodeError
from cantools.database.can import Message

from drivers.bench import BenchFault, Sample
from drivers.can.layout import Frame, Reading


class Corrupt(Exception):
    """The frame is damaged, so its signals are invalid."""


class NotNew(Exception):
    """The frame's counter does not show it to be newer than the one before."""


class Unpacker:
    """Checks the frames of one message. Unless `wary`, only a repeated count marks a frame as old."""

    def __init__(self, frame: Frame, *, wary: bool = True) -> None:
        self.frame = frame
        self._wary = wary
        self._counts: dict[Hashable, float] = {}
        self._source: int | None = None
        message = frame.message
        plain = [it for it in message.signals if not it.multiplexer_ids and not it.is_multiplexer]
        self._on_every_page = Message(0, message.name, message.length, plain)

    def unpack(self, received: can.Message) -> Mapping[str, float]:
        """Raw values by signal. Raises `Corrupt`, `NotNew`, or `BenchFault` for a second sender."""
        message, e2e = self.frame.message, self.frame.e2e
        self._check_source(received.arbitration_id & 0xFF)
        if len(received.data) < message.length:
            raise Corrupt(f"{len(received.data)} bytes instead of {message.length}")
        data = bytes(received.data[: message.length])  # Many nodes pad their frames.
        steps = []
        if e2e:
            if (count := e2e.count_in(data)) is None:
                raise Corrupt("a wrong E2E checksum")
            steps.append(self._has_advanced("e2e", count, e2e.period))
        raws = self._decode(data)
        for counter in self.frame.counters:
            if (raw := raws.get(counter.signal.name)) is not None:
                if not counter.lowest <= raw <= counter.highest:
                    raise Corrupt(f"{counter.signal.name} out of range")
                steps.append(self._has_advanced(counter, raw, counter.highest - counter.lowest + 1))
        if not all(steps):
            raise NotNew("a counter that does not advance")
        return raws

    def _decode(self, data: bytes) -> Mapping[str, float]:
        try:
            raws = self.frame.message.decode_simple(data, decode_choices=False, scaling=False)
        except DecodeError:  # A page that the DBC does not have.
            raws = self._on_every_page.decode_simple(data, decode_choices=False, scaling=False)
        return cast(Mapping[str, float], raws)

    def _has_advanced(self, counter: Hashable, count: float, period: float) -> bool:
        """Frames may be lost, but a jump of over half a period is as likely a step back.

        The first count proves nothing: a hung sender repeats its last frame to a new connection too.
        """
        last, self._counts[counter] = self._counts.get(counter), count
        if not self._wary:
            return count != last
        return last is not None and 0 < (count - last) % period <= period // 2

    def _check_source(self, source: int) -> None:
        if self._source not in (None, source):
            name = self.frame.message.name
            raise BenchFault(
                f"{name} comes from the J1939 addresses {self._source} and {source}; choose one in ids.{name}"
            )
        self._source = source


class Decoder:
    """Turns the frames of one connection into samples."""

    def __init__(self, frames: Sequence[Frame]) -> None:
        self._unpackers = [Unpacker(frame) for frame in frames]
        self._unpacker_for = functools.lru_cache(4096)(self._look_up)

    def decode(self, time: float, received: can.Message) -> tuple[Sample | None, str | None]:
        """The sample if there is one, and what was wrong with the frame if anything was."""
        unpacker = self._unpacker_for(received.arbitration_id, received.is_extended_id)
        if unpacker is None:
            return None, "not mapped"
        frame = unpacker.frame
        try:
            raws = unpacker.unpack(received)
        except NotNew as flaw:
            return None, str(flaw)
        except Corrupt as flaw:
            invalid = (dict.fromkeys(names, math.nan) for names in (frame.reads, frame.readbacks))
            return Sample(time, *invalid), str(flaw)
        sample = Sample(time, _values(frame.reads, raws), _values(frame.readbacks, raws))
        return (sample, None) if sample.channels or sample.readbacks else (None, "another multiplexer page")

    def _look_up(self, identifier: int, extended: bool) -> Unpacker | None:
        return next((it for it in self._unpackers if it.frame.matches(identifier, extended)), None)


def _values(readings: Mapping[str, Reading], raws: Mapping[str, float]) -> dict[str, float]:
    return {
        name: it.coding.value(raw) if it.flags.items() <= raws.items() else math.nan
        for name, it in readings.items()
        if (raw := raws.get(it.coding.signal.name)) is not None
    }
