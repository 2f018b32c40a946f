"""The ASAP3 commands that a campaign needs, by the names of the ECU's description."""

import contextlib
import math
from collections.abc import Sequence
from dataclasses import dataclass

from drivers.asap3.link import Link, Refused
from drivers.asap3.telegrams import HELLO, Command, Fields, reals, text, words
from drivers.bench import BenchFault, SetupError, TakenOver


@dataclass(frozen=True)
class Bounds:
    """What the server says that a parameter can hold."""

    min: float
    max: float
    increment: float


@dataclass(frozen=True)
class Lookup:
    """A curve or a map as it crosses the wire. A curve has one point on one of the axes."""

    x: Sequence[float]
    y: Sequence[float]
    bounds: Bounds
    z: Sequence[float]


@dataclass(frozen=True)
class Selection:
    """The server's number for a curve or a map, and its size."""

    label: str
    number: int
    nx: int
    ny: int


class Client:
    """Its methods must not overlap, and raise `BenchFault`."""

    def __init__(self, link: Link) -> None:
        self.is_let_go = False
        """Then it only reads. Even EXIT could end the measurement that someone is working with."""
        self._link = link
        self._lun = b""
        self._acquired = 0

    async def start(self, description: str, binary: str) -> None:
        """Raises `SetupError` too."""
        await self._link.ask(Command.INIT, slow=True)
        version = (await self._link.ask(Command.IDENTIFY, HELLO, slow=True)).word()
        if version < 0x0200:
            raise SetupError("url", f"the server speaks ASAP3 {version >> 8}.{version & 0xFF}; 2.0 is needed")
        try:
            files = text(description) + text(binary) + words(0)
            self._lun = words(
                (await self._link.ask(Command.SELECT_DESCRIPTION_FILE, files, slow=True)).word()
            )
        except Refused as refusal:
            raise SetupError(
                "description", f"{refusal}; name it and binary as the server knows them"
            ) from None

    async def go_online(self) -> None:
        """Offline, a tool changes and reads back only its own copy of the calibration."""
        await self._link.ask(Command.SWITCH_OFFLINE_ONLINE, words(1), slow=True)

    async def exit(self) -> None:
        await self._change(Command.EXIT)

    async def acquire(self, names: Sequence[str], period_s: float) -> None:
        """Replace the list of online values."""
        start = self._lun + words(min(max(round(period_s * 1000), 1), 0xFFFF))
        with contextlib.suppress(Refused):  # A server may add to its list, and an empty one clears it.
            await self._link.ask(Command.PARAMETER_FOR_VALUE_ACQUISITION, start + words(0), slow=True)
        listed = start + words(len(names)) + b"".join(map(text, names))
        await self._link.ask(Command.PARAMETER_FOR_VALUE_ACQUISITION, listed, slow=True)
        self._acquired = len(names)

    async def online_values(self) -> list[float]:
        return (await self._read(Command.GET_ONLINE_VALUE)).counted_reals(self._acquired, "the online values")

    async def parameter(self, label: str) -> tuple[float, Bounds]:
        value, *bounds = (await self._read(Command.GET_PARAMETER, self._lun + text(label))).reals(4)
        return value, Bounds(*bounds)

    async def set_parameter(self, label: str, value: float) -> None:
        await self._change(Command.SET_PARAMETER, self._lun + text(label) + reals(value))

    async def select(self, label: str) -> Selection:
        fields = await self._read(Command.SELECT_LOOKUP_TABLE, self._lun + text(label))
        number, ny, nx = fields.word(), fields.word(), fields.word()
        return Selection(label, number, nx, ny)

    async def lookup(self, selection: Selection) -> Lookup:
        nx, ny = selection.nx, selection.ny
        fields = await self._read(Command.GET_LOOKUP_TABLE, words(selection.number))
        numbers = fields.counted_reals(ny + nx + 3 + ny * nx, selection.label)
        axes, bounds, z = numbers[: ny + nx], numbers[ny + nx :][:3], numbers[ny + nx + 3 :]
        return Lookup(axes[ny:], axes[:ny], Bounds(*bounds), z)

    async def put(self, selection: Selection, lookup: Lookup) -> None:
        bounds = lookup.bounds
        if not all(map(math.isfinite, (*lookup.y, *lookup.x, *lookup.z))):
            raise BenchFault(
                f"{selection.label} holds something that is no number, so it cannot be sent back"
            )
        numbers = (*lookup.y, *lookup.x, bounds.min, bounds.max, bounds.increment, *lookup.z)
        await self._change(Command.PUT_LOOKUP_TABLE, words(selection.number, len(numbers)) + reals(*numbers))

    async def _change(self, command: Command, data: bytes = b"") -> None:
        if self.is_let_go:
            raise TakenOver("someone else has the engine")
        await self._link.ask(command, data)

    async def _read(self, command: Command, data: bytes = b"") -> Fields:
        fields = await self._link.ask(command, data)
        await self._link.fence()
        return fields
