"""The calibration tool that an ASAP3 bench's table describes, with its ECU.

It is as awkward as the descriptions of such tools allow. It serves one client, wants the commands in order,
acknowledges the slow ones first, adds to its list of online values, has none at the first request, and
rounds and clips without a word. Offline, it changes only its own copy. The ECU has no watchdog.
"""

import math
from collections.abc import Callable
from contextlib import AbstractAsyncContextManager
from dataclasses import dataclass, field

import numpy as np

from drivers.asap3 import Asap3Driver
from drivers.asap3.table import Target
from drivers.asap3.telegrams import (
    INVALID,
    VERSION,
    Command,
    Fields,
    Malformed,
    Status,
    reals,
    seal,
    take,
    text,
    words,
)
from drivers.bench import Job
from drivers.files.arrays import Array
from drivers.files.dcm.parameter import interpolate
from simulators.far_end.tcp import Receiver, TcpPort, through
from simulators.far_end.wire import Device

_LUN = 59
_SLOW = (
    Command.INIT,
    Command.SELECT_DESCRIPTION_FILE,
    Command.SWITCH_OFFLINE_ONLINE,
    Command.PUT_LOOKUP_TABLE,
)


def far_end(driver: Asap3Driver, job: Job, device: Device) -> "Tool":
    return Tool(driver, job, device)


class _Error(Exception):
    """Its argument is the text that goes to the client."""


@dataclass
class Stored:
    """A parameter in the ECU's units. `values` has a dimension for each axis."""

    actuator: str
    target: Target
    bounds: tuple[float, float, float]
    axes: list[Array]
    values: Array

    def hold(self, values: Array) -> None:
        low, high, increment = self.bounds
        steps = low + np.round((values - low) / increment) * increment if increment else values
        self.values = np.clip(steps, low, high)


@dataclass
class _Session:
    done: set[int] = field(default_factory=set)
    acquired: list[str] = field(default_factory=list)
    is_online: bool = False


class Tool:
    def __init__(self, driver: Asap3Driver, job: Job, device: Device) -> None:
        self.memory = {it.name: _stored(name, it, job) for name, it in driver.write.items()}
        self._driver = driver
        self._device = device
        self._order = "C" if driver.fastest_axis == "y" else "F"
        self._port = TcpPort(driver.endpoint(), self._serve, most_clients=1)
        self._session = _Session()
        self._in_use: dict[str, float] = {}
        """What the ECU last took from each parameter that has been written."""
        self._cycles = 0
        self._commands: dict[int, tuple[Command | None, Callable[[Fields], bytes]]] = {
            Command.INIT: (None, lambda _: b""),
            Command.IDENTIFY: (Command.INIT, lambda _: words(VERSION) + text("simulated tool")),
            Command.SELECT_DESCRIPTION_FILE: (Command.IDENTIFY, self._select_files),
            Command.SWITCH_OFFLINE_ONLINE: (Command.SELECT_DESCRIPTION_FILE, self._switch),
            Command.PARAMETER_FOR_VALUE_ACQUISITION: (Command.SELECT_DESCRIPTION_FILE, self._acquire),
            Command.GET_ONLINE_VALUE: (Command.PARAMETER_FOR_VALUE_ACQUISITION, self._online_values),
            Command.GET_PARAMETER: (Command.SELECT_DESCRIPTION_FILE, self._get),
            Command.SET_PARAMETER: (Command.SELECT_DESCRIPTION_FILE, self._set),
            Command.SELECT_LOOKUP_TABLE: (Command.SELECT_DESCRIPTION_FILE, self._select_table),
            Command.GET_LOOKUP_TABLE: (Command.SELECT_LOOKUP_TABLE, self._get_table),
            Command.PUT_LOOKUP_TABLE: (Command.SELECT_LOOKUP_TABLE, self._put_table),
            Command.EXIT: (None, lambda _: b""),
        }
        """Each with the command that has to come before it."""

    def plug(self) -> AbstractAsyncContextManager[object]:
        return self._port.plug()

    def tick(self) -> None:
        self._cycles += 1
        for stored in self.memory.values():
            if stored.axes and stored.actuator in self._in_use:
                self._use(stored)

    def _serve(self, transmit: Receiver) -> Receiver:
        stream, send, self._session = bytearray(), through(self._device, transmit), _Session()

        def receive(chunk: bytes) -> None:
            stream.extend(chunk)
            try:
                while (body := take(stream)) is not None:
                    command = (fields := Fields(body)).word()
                    if command in _SLOW:
                        send(seal(words(command, Status.RECEIVED)))
                    send(seal(words(command) + self.answer(command, fields)))
            except Malformed:
                stream.clear()
                send(seal(words(0, Status.SEND_AGAIN)))

        return receive

    def answer(self, command: int, fields: Fields) -> bytes:
        """The status and the data."""
        if command not in self._commands:
            return words(Status.UNKNOWN_COMMAND)
        needed, obey = self._commands[command]
        try:
            if needed and needed not in self._session.done:
                raise _Error(f"{needed} has to come first")
            data = obey(fields)
        except _Error as error:
            return words(Status.ERROR, 1) + text(error.args[0])
        self._session.done.add(command)
        return words(Status.ALSO_DONE if command in _SLOW else Status.DONE) + data

    def _select_files(self, fields: Fields) -> bytes:
        if (fields.text(), fields.text()) != (self._driver.description, self._driver.binary):
            raise _Error("file not found")
        return words(_LUN)

    def _switch(self, fields: Fields) -> bytes:
        self._session.is_online = fields.word() == 1
        return b""

    def _acquire(self, fields: Fields) -> bytes:
        lun, _, count = fields.word(), fields.word(), fields.word()
        names = [fields.text() for _ in range(count)]
        if lun != _LUN or set(names) - {label for _, label in self._driver.measurements()}:
            raise _Error("unknown measurement")
        self._session.acquired = [*self._session.acquired, *names] if names else []
        return b""

    def _online_values(self, _: Fields) -> bytes:
        driver, session = self._driver, self._session
        if not session.is_online:
            raise _Error("offline")
        sample, values = self._device.read(), {driver.alive: float(self._cycles % 256)}
        for sources, true in ((driver.read, sample.channels), (driver.readback, sample.readbacks)):
            values |= {it.name: it.to_wire(true[name]) for name, it in sources.items()}
        has_begun = Command.GET_ONLINE_VALUE in session.done
        return words(len(session.acquired)) + b"".join(
            reals(values[it]) if has_begun and abs(values[it]) < 1e38 else INVALID for it in session.acquired
        )

    def _find(self, fields: Fields, *, has_axes: bool) -> Stored:
        lun, stored = fields.word(), self.memory.get(fields.text())
        if lun != _LUN or not stored or bool(stored.axes) != has_axes:
            raise _Error("unknown label")
        return stored

    def _get(self, fields: Fields) -> bytes:
        stored = self._find(fields, has_axes=False)
        return reals(float(stored.values), *stored.bounds)

    def _set(self, fields: Fields) -> bytes:
        return self._store(self._find(fields, has_axes=False), fields.reals(1))

    def _select_table(self, fields: Fields) -> bytes:
        stored = self._find(fields, has_axes=True)
        nx, ny = (*stored.values.shape, 1)[:2]
        return words(list(self.memory).index(stored.target.name), ny, nx, 0)

    def _table(self, fields: Fields) -> tuple[Stored, list[float]]:
        """With the numbers that come before its values."""
        stored = dict(enumerate(self.memory.values())).get(fields.word())
        if not stored or not stored.axes:
            raise _Error("unknown table")
        x, y = (*stored.axes, np.zeros(1))[:2]
        return stored, [*y, *x, *stored.bounds]

    def _get_table(self, fields: Fields) -> bytes:
        stored, head = self._table(fields)
        z = (stored.values if self._order == "C" else stored.values.T).ravel()
        return words(len(head) + z.size) + reals(*head, *z)

    def _put_table(self, fields: Fields) -> bytes:
        stored, head = self._table(fields)
        return self._store(
            stored, fields.counted_reals(len(head) + stored.values.size, "a table")[len(head) :]
        )

    def _store(self, stored: Stored, numbers: list[float]) -> bytes:
        if not all(map(math.isfinite, numbers)):
            raise _Error("not a number")
        shape = stored.values.shape
        stored.hold(np.reshape(numbers, shape) if self._order == "C" else np.reshape(numbers, shape[::-1]).T)
        if self._session.is_online:
            self._in_use.pop(stored.actuator, None)
            self._use(stored)
        return b""

    def _use(self, stored: Stored) -> None:
        """Look the setpoint up where the engine is. On an axis that it cannot see, that is the middle."""
        positions = self._device.read().readbacks if stored.axes else {}
        place = [
            positions.get(it, axis.mean()) if isinstance(it, str) else it
            for it, axis in zip(stored.target.axes or (), stored.axes, strict=True)
        ]
        value = stored.target.from_wire(float(interpolate(stored.axes, stored.values, place)))
        if not math.isclose(value, self._in_use.get(stored.actuator, math.nan)):
            self._in_use[stored.actuator] = value
            self._device.demand({stored.actuator: value})


def _stored(name: str, target: Target, job: Job) -> Stored:
    """It holds the safe value everywhere. A map is not square."""
    span, axes = job.actuators[name], []
    for follows, count in zip(target.axes or (), (6, 4), strict=False):
        if isinstance(follows, str):
            other = job.actuators.get(follows)
            axes.append(np.linspace(other.min, other.max, count) if other else np.arange(float(count)))
        else:
            axes.append(follows + np.arange(count) - 1.5)
    low, high = sorted(map(target.to_wire, (span.min, span.max)))
    safe, increment = target.to_wire(span.safe), (span.resolution or 0) / abs(target.scale)
    if increment:
        low = safe - math.ceil((safe - low) / increment) * increment
    return Stored(name, target, (low, high, increment), axes, np.full([len(it) for it in axes], safe))
