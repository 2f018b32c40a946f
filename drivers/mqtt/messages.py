"""Which value travels in which topic and field."""

import itertools
import json
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated, Any, Self

from pydantic import AfterValidator, Field, model_validator

from drivers.bench import Sample, SetupError, Table
from drivers.mqtt.fields import MAX_DEPTH, FieldPath, clash, compose, number_at, parse_path, parse_payload
from drivers.scaling import Scaled, tidy

MAX_FIELDS = 1000


def _check_topic(topic: str) -> str:
    if not topic or len(topic) > 1000 or topic != topic.strip() or not topic.isprintable():
        raise ValueError("a topic has 1 to 1000 printable characters, and no space at either end")
    if "+" in topic or "#" in topic:
        raise ValueError("the wildcards + and # would mix several sources; name one topic in full")
    if topic.startswith(("$share/", "$queue/")):
        raise ValueError("a shared subscription delivers only some of the messages; name the topic itself")
    return topic


def _check_field(field: str) -> str:
    parse_path(field)
    return field


Topic = Annotated[str, AfterValidator(_check_topic)]
FieldName = Annotated[str, AfterValidator(_check_field)]


class Place(Scaled):
    """A field of a topic's JSON payload or, without `field`, its whole payload."""

    topic: Topic
    field: FieldName | None = None

    @property
    def path(self) -> FieldPath:
        return parse_path(self.field) if self.field else ()


class Target(Place):
    """Where a setpoint goes. `resolution` is in the wire's units."""

    resolution: float | None = Field(default=None, ge=1e-12)

    def number(self, setpoint: float) -> float:
        """An `int` if the resolution is whole, since a bench that wants 30 may refuse 30.0."""
        raw = self.to_wire(setpoint)
        if self.resolution is None:
            return raw
        rounded = tidy(round(raw / self.resolution) * self.resolution)
        return int(rounded) if self.resolution.is_integer() else rounded

    def carries(self, setpoint: float) -> bool:
        """Whether the setpoint is still finite in the wire's units."""
        return math.isfinite(self.to_wire(setpoint) / (self.resolution or 1))


class Heartbeat(Table):
    """A count from 1, bare or in `field`; or the same `payload` every time."""

    topic: Topic
    period_s: float = Field(ge=0.005)
    field: FieldName | None = None
    payload: str | None = None

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        if self.field and self.payload is not None:
            raise ValueError("give field for a count, or payload for a fixed text, but not both")
        return self

    def text(self, count: int) -> str:
        if self.payload is not None:
            return self.payload
        return _dump({parse_path(self.field) if self.field else (): count})


@dataclass(frozen=True)
class _Slot:
    key: str
    """As the campaign file has it, for messages."""
    path: FieldPath
    name: str = ""


class Encoder:
    """Setpoints into one message for each topic. Raises `SetupError` if they do not fit together."""

    def __init__(self, write: Mapping[str, Target], constants: Mapping[str, Mapping[str, Any]]) -> None:
        self._targets = write
        self._slots = _by_topic("write", write)
        self._constants: dict[str, dict[FieldPath, object]] = {topic: {} for topic in self._slots}
        for topic in constants:
            if topic not in self._slots:
                raise SetupError(f"constants.{topic}", "no setpoint goes to this topic; name one from write")
        for topic, slots in self._slots.items():
            fixed = list(_flatten(f"constants.{topic}", (), constants.get(topic, {})))
            _check_apart([*slots, *(slot for slot, _ in fixed)])
            self._constants[topic] = {slot.path: value for slot, value in fixed}
            try:
                _dump(self._constants[topic] | {slot.path: 0 for slot in slots})
            except ValueError as error:
                raise SetupError(slots[0].key, str(error)) from None

    def encode(self, setpoints: Mapping[str, float]) -> dict[str, str]:
        """The payload for each topic."""
        payloads = {}
        for topic, slots in self._slots.items():
            numbers = {it.path: self._targets[it.name].number(setpoints[it.name]) for it in slots}
            payloads[topic] = _dump(self._constants[topic] | numbers)
        return payloads


class Decoder:
    """Messages into samples. Raises `SetupError` if the fields of a topic contradict each other."""

    def __init__(self, read: Mapping[str, Place], readback: Mapping[str, Place]) -> None:
        self._places = (read, readback)
        self._slots = (_by_topic("read", read), _by_topic("readback", readback))
        self.topics = list(self._slots[0] | self._slots[1])
        self._bare = {place.topic for table in self._places for place in table.values() if not place.field}
        for topic in self.topics:
            slots = [slot for table in self._slots for slot in table.get(topic, ())]
            _check_apart(list({slot.path: slot for slot in slots}.values()))
        _check_unlike("read", read)
        _check_unlike("readback", readback)

    def decode(self, time: float, topic: str, payload: bytes) -> Sample:
        document = parse_payload(payload, bare=topic in self._bare)
        channels, readbacks = (
            {
                slot.name: places[slot.name].from_wire(raw)
                for slot in slots.get(topic, ())
                if (raw := number_at(document, slot.path)) is not None
            }
            for places, slots in zip(self._places, self._slots, strict=True)
        )
        return Sample(time, channels, readbacks)

    def fills(self, topic: str, payload: bytes) -> bool:
        """Whether the message has a number for every field that is read from its topic."""
        sample = self.decode(0.0, topic, payload)
        numbers = sum(map(math.isfinite, (*sample.channels.values(), *sample.readbacks.values())))
        return numbers == sum(len(slots.get(topic, ())) for slots in self._slots)


def _dump(values: Mapping[FieldPath, object]) -> str:
    return json.dumps(compose(values), separators=(",", ":"), allow_nan=False, ensure_ascii=False)


def _by_topic(table: str, places: Mapping[str, Place]) -> dict[str, list[_Slot]]:
    slots: dict[str, list[_Slot]] = {}
    for name, place in places.items():
        slots.setdefault(place.topic, []).append(_Slot(f"{table}.{name}", place.path, name))
    return slots


def _flatten(key: str, path: FieldPath, value: object) -> Iterator[tuple[_Slot, object]]:
    """Each constant with its place, whether TOML or a quoted field did the nesting."""
    if len(path) > MAX_DEPTH:
        raise SetupError(key, f"a field is nested at most {MAX_DEPTH} deep")
    if isinstance(value, dict) and (value or not path):
        for field, member in value.items():
            try:
                inner = parse_path(field)
            except ValueError as error:
                raise SetupError(f"{key}.{field}", str(error)) from None
            yield from _flatten(f"{key}.{field}", path + inner, member)
        return
    try:
        json.dumps(value, allow_nan=False)
    except (TypeError, ValueError):
        raise SetupError(key, "JSON has no such value; put it in quotes") from None
    yield _Slot(key, path), value


def _check_apart(slots: Sequence[_Slot]) -> None:
    if len(slots) > MAX_FIELDS:
        raise SetupError(slots[-1].key, f"a topic has at most {MAX_FIELDS} fields")
    for earlier, slot in itertools.combinations(slots, 2):
        if clash(earlier.path, slot.path):
            raise SetupError(
                slot.key, f"one payload cannot hold both this and {earlier.key}; give each its own field"
            )


def _check_unlike(table: str, places: Mapping[str, Place]) -> None:
    """A line that was copied and not changed would have a limit watch the wrong sensor."""
    seen: dict[Place, str] = {}
    for name, place in places.items():
        if (first := seen.setdefault(place, name)) != name:
            raise SetupError(f"{table}.{name}", f"the same as {table}.{first}; give each its own field")
