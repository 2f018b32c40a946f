"""Which value travels in which signal: the keys of the table, checked against the DBC."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

from cantools.database.can import Message
from pydantic import Field, field_validator

from drivers.bench import SetupError, Table
from drivers.can.dbc import Dbc
from drivers.can.protection import E2e
from drivers.can.signals import Coding, Place, Source, bits_of, is_j1939

MAX_SIGNALS = 1000
_NULL_ADDRESS = 0xFE
"""What a J1939 DBC has in place of an address that differs from one installation to the next."""


@dataclass(frozen=True)
class Reading:
    """A signal that is read, and the raw values of the flags that vouch for it."""

    coding: Coding
    flags: Mapping[str, float]


@dataclass
class Frame:
    """All that the table says of one message. Values go by their names in the campaign."""

    key: str
    """The first that names it."""
    message: Message
    identifier: int
    writes: dict[str, Coding] = field(default_factory=dict)
    reads: dict[str, Reading] = field(default_factory=dict)
    readbacks: dict[str, Reading] = field(default_factory=dict)
    constants: dict[str, float] = field(default_factory=dict)
    """Raw values, by signal."""
    counters: list[Coding] = field(default_factory=list)
    e2e: E2e | None = None

    @property
    def is_fd(self) -> bool:
        return self.message.is_fd or self.message.length > 8

    @property
    def is_read(self) -> bool:
        return bool(self.reads or self.readbacks)

    @property
    def readings(self) -> dict[str, Reading]:
        return self.reads | self.readbacks

    def matches(self, identifier: int, extended: bool) -> bool:
        """In J1939 the priority is no part of a message's identity, nor is an address left open."""
        ignored = 0
        if is_j1939(self.message):
            addressed = self.identifier >> 16 & 0xFF < 0xF0
            ignored = 0x7 << 26
            ignored |= 0xFF if self.identifier & 0xFF == _NULL_ADDRESS else 0
            ignored |= 0xFF00 if addressed and self.identifier >> 8 & 0xFF == _NULL_ADDRESS else 0
        return extended == self.message.is_extended_frame and not (identifier ^ self.identifier) & ~ignored


class Signals(Table):
    """The keys of a CAN bench that name parts of its DBC."""

    write: dict[str, Place] = Field(default_factory=dict, max_length=MAX_SIGNALS)
    readback: dict[str, Source] = Field(default_factory=dict, max_length=MAX_SIGNALS)
    read: dict[str, Source] = Field(default_factory=dict, max_length=MAX_SIGNALS)
    constants: dict[str, Any] = Field(default_factory=dict, max_length=MAX_SIGNALS)
    counters: list[str] = Field(default_factory=list, max_length=MAX_SIGNALS)
    e2e: dict[str, E2e] = Field(default_factory=dict, max_length=MAX_SIGNALS)
    ids: dict[str, int] = Field(default_factory=dict, max_length=MAX_SIGNALS)

    @field_validator("constants")
    @classmethod
    def _flatten(cls, constants: dict[str, Any]) -> dict[str, Any]:
        """Without quotes, TOML makes a table of `Demand.Enable = 1`."""
        pairs = [
            (f"{name}{dot}{inner}", value)
            for name, entry in constants.items()
            for dot, members in [(".", entry) if isinstance(entry, dict) else ("", {"": entry})]
            for inner, value in members.items()
        ]
        if len(dict(pairs)) < len(pairs):
            raise ValueError("a signal is given twice, with and without quotes")
        return dict(pairs)


class Layout:
    """The frames that are read, and those that are sent. Raises `SetupError`."""

    def __init__(self, table: Signals, dbc: Dbc) -> None:
        self.dbc = dbc
        self._frames: dict[str, Frame] = {}
        self._taken: dict[object, str] = {}
        for name, source in table.read.items():
            frame, reading = self._reading(f"read.{name}", source)
            frame.reads[name] = reading
        for name, source in table.readback.items():
            frame, reading = self._reading(f"readback.{name}", source)
            frame.readbacks[name] = reading
        for name, place in table.write.items():
            frame, coding = self._sent(f"write.{name}", place)
            frame.writes[name] = coding
        for reference, given in table.constants.items():
            frame, coding = self._sent(f'constants."{reference}"', Place(signal=reference))
            frame.constants[coding.signal.name] = coding.constant(coding.key, given)
        for reference in table.counters:
            self._count(reference)
        if not self._frames:
            raise SetupError("read", "this bench reads and writes nothing; map a value to a signal")
        for name, e2e in table.e2e.items():
            self._protect(f"e2e.{name}", name, e2e)
        self._renumber(table.ids)
        self.received = [frame for frame in self._frames.values() if frame.is_read]
        self.sent = [frame for frame in self._frames.values() if not frame.is_read]
        for frame in self.sent:  # A flawed signal would go out with a value that nobody chose.
            dbc.message(frame.key, frame.message.name)

    def _find(self, key: str, place: Place) -> tuple[Frame, Coding]:
        message, signal = self.dbc.signal(key, place.signal)
        if is_j1939(message) and message.length > 8:
            raise SetupError(
                key, f"{message.name} needs J1939's transport protocol; use a message of 8 bytes"
            )
        frame = self._frames.setdefault(message.name, Frame(key, message, message.frame_id))
        return frame, Coding(key, message, signal, place)

    def _take(self, what: object, coding: Coding) -> None:
        if what in self._taken:
            raise SetupError(coding.key, f"{self._taken[what]} has {coding.label} too; give each its own")
        self._taken[what] = coding.key

    def _reading(self, key: str, source: Source) -> tuple[Frame, Reading]:
        frame, coding = self._find(key, source)
        # A line that was copied and not changed would have a limit watch the wrong sensor.
        self._take((key.partition(".")[0], coding.label, source.scale, source.offset), coding)
        flags = {}
        for name, given in source.valid.items():
            reference = f"{frame.message.name}.{name.removeprefix(f'{frame.message.name}.')}"
            _, flag = self._find(f"{key}.valid.{name}", Place(signal=reference))
            flags[flag.signal.name] = flag.constant(flag.key, given)
        return frame, Reading(coding, flags)

    def _sent(self, key: str, place: Place) -> tuple[Frame, Coding]:
        frame, coding = self._find(key, place)
        self._take(coding.label, coding)
        if frame.is_read:
            raise SetupError(
                key, f"{frame.key} reads {frame.message.name}, and only one node may send a message"
            )
        if coding.signal.is_multiplexer and key.startswith("write."):
            raise SetupError(key, f"{coding.label} is a multiplexer; name a signal that it selects")
        return frame, coding

    def _count(self, reference: str) -> None:
        frame, coding = self._find("counters", Place(signal=reference))
        self._take(coding.label, coding)
        if coding.signal.is_float or coding.signal.is_multiplexer or coding.highest <= coding.lowest:
            raise SetupError("counters", f"{coding.label} cannot count; name a plain integer signal")
        frame.counters.append(coding)

    def _used(self, key: str, name: str) -> Frame:
        message = self.dbc.readable(key, name)
        if message.name not in self._frames:
            raise SetupError(key, f"no signal of {name} is read or sent; map one, or remove this")
        return self._frames[message.name]

    def _protect(self, key: str, name: str, e2e: E2e) -> None:
        frame = self._used(key, name)
        if e2e.bits.stop > 8 * frame.message.length:
            raise SetupError(key, f"the header does not fit in the {frame.message.length} bytes of {name}")
        values = [*frame.writes.values(), *(it.coding for it in frame.readings.values())]
        for signal in (
            *(it.signal for it in values),
            *map(frame.message.get_signal_by_name, frame.constants),
        ):
            if not bits_of(signal).isdisjoint(e2e.bits):
                raise SetupError(key, f"the header would lie over {signal.name}; correct profile or offset")
        frame.e2e = e2e
        frame.counters = [it for it in frame.counters if bits_of(it.signal).isdisjoint(e2e.bits)]

    def _renumber(self, ids: Mapping[str, int]) -> None:
        for name, identifier in ids.items():
            frame = self._used(f"ids.{name}", name)
            width = 29 if frame.message.is_extended_frame else 11
            if not 0 <= identifier < 1 << width:
                raise SetupError(f"ids.{name}", f"the DBC gives {name} an id of {width} bits; keep to that")
            frame.identifier = identifier
        _check_distinct(self._frames.values())


def _check_distinct(frames: Iterable[Frame]) -> None:
    for frame in frames:
        for other in frames:
            if other is not frame and frame.matches(other.identifier, other.message.is_extended_frame):
                names = f"{frame.message.name} and {other.message.name}"
                raise SetupError(
                    "ids", f"the id {other.identifier:#x} would mean both {names}; set them apart"
                )
