"""The ECU's side of XCP. It is strict about the order of commands, and forgiving about nothing."""

import struct
from collections.abc import Callable

from drivers.files.a2l import Address
from drivers.xcp.protocol import ACQUISITION, ANSWER, CALIBRATION, ERROR, Command, Error
from simulators.far_end.xcp.abilities import Abilities
from simulators.far_end.xcp.daq import DaqLists
from simulators.far_end.xcp.software import Denied, Software

SET_CAL_PAGE = 0xEB
"""Only a person's calibration tool sends this."""
_WRITES = (Command.DOWNLOAD, Command.SHORT_DOWNLOAD, SET_CAL_PAGE)
_TEXT = Address(0xFF, 0)
"""Where GET_ID puts its answer."""

Handlers = dict[int, tuple[str, Callable[..., bytes | None]]]
"""For each command: the `struct` letters of its fields, and what takes them. A last `s` is the rest."""


class Slave:
    """It obeys whoever connected last, and ignores everyone else."""

    def __init__(self, abilities: Abilities, software: Software) -> None:
        self.abilities = abilities
        self.master: object = None
        self.page = software.working_page
        """The one that XCP reads and writes."""
        self.seeds = {CALIBRATION: bytes(range(11, 20)), ACQUISITION: b"\x5a\xa5"}
        self.keys: dict[int, bytes] = {}
        """Each resource that has one is locked."""
        self._software = software
        self._daq = DaqLists(abilities, software)
        self._locked = self._unlocking = 0
        self._seed = self._key = b""
        self._pointer = Address(0, 0)
        self._handlers: Handlers = {
            Command.CONNECT: ("", self._connect),
            Command.DISCONNECT: ("", self._disconnect),
            Command.GET_STATUS: (
                "",
                lambda: self._pack("BBxH", 0x40 * self._daq.is_running, self._locked, 0),
            ),
            Command.SYNCH: ("", self._synchronise),
            Command.GET_ID: ("B", self._identify),
            Command.GET_SEED: ("BB", self._give_seed),
            Command.UNLOCK: ("Bs", self._unlock),
            Command.SET_MTA: ("xxBI", self._point),
            Command.UPLOAD: ("B", self._upload),
            Command.SHORT_UPLOAD: ("BxBI", self._upload),
            Command.DOWNLOAD: ("Bs", lambda size, data: self._download(size, *self._pointer, data)),
            Command.SHORT_DOWNLOAD: ("BxBIs", self._download),
            Command.GET_CAL_PAGE: ("BB", self._tell_page),
            SET_CAL_PAGE: ("BBB", self._switch_page),
        }
        if not abilities.has_pages:
            del self._handlers[Command.GET_CAL_PAGE], self._handlers[SET_CAL_PAGE]
        self._daq_handlers = self._daq.handlers() if abilities.events else {}

    def answer(self, packet: bytes, sender: object) -> bytes | None:
        if packet[:1] == bytes([Command.CONNECT]):
            self.master = sender
        if not packet or sender != self.master:
            return None
        try:
            return bytes([ANSWER]) + (self._obey(packet[0], packet[1:]) or b"")
        except Denied as denied:
            return bytes([ERROR, denied.code])

    def tick(self) -> list[tuple[int, bytes]]:
        """The DAQ packets that are due, each with its event."""
        return self._daq.packets(self.page) if self.master else []

    def _obey(self, command: int, fields: bytes) -> bytes | None:
        handler = self._handlers.get(command) or self._daq_handlers.get(command)
        if not handler or command in self.abilities.lacks:
            raise Denied(Error.CMD_UNKNOWN)
        if self._locked & (
            CALIBRATION * (command in _WRITES) | ACQUISITION * (command in self._daq_handlers)
        ):
            raise Denied(Error.ACCESS_LOCKED)
        letters, act = handler
        layout = struct.Struct(self.abilities.order + letters.removesuffix("s"))
        if len(fields) < layout.size:
            raise Denied(Error.CMD_SYNTAX)
        return act(*layout.unpack_from(fields), *[fields[layout.size :]] * letters.endswith("s"))

    def _pack(self, letters: str, *values: int) -> bytes:
        return struct.pack(self.abilities.order + letters, *values)

    def _connect(self) -> bytes:
        """DAQ lists that were running go on."""
        able, self._locked = self.abilities, sum(self.keys)
        resources = CALIBRATION * able.has_pages | ACQUISITION * bool(able.events)
        return self._pack("BBBHBB", resources, able.order == ">", able.max_cto, able.max_dto, 1, 1)

    def _disconnect(self) -> None:
        self.master = None
        self._daq.stop()

    def _synchronise(self) -> None:
        self._pointer = Address(0, 0)
        raise Denied(Error.CMD_SYNCH)

    def _identify(self, kind: int) -> bytes:
        self._pointer = _TEXT
        return self._pack("BxxI", 0, len(self._software.epk) * (kind == 5))

    def _give_seed(self, goes_on: int, resource: int) -> bytes:
        if not goes_on:
            self._unlocking, self._key = resource & self._locked, b""
            self._seed = self.seeds.get(self._unlocking, b"")
        seed, self._seed = self._seed, self._seed[self.abilities.max_cto - 2 :]
        return bytes([len(seed)]) + seed[: self.abilities.max_cto - 2]

    def _unlock(self, remaining: int, data: bytes) -> bytes:
        if self._unlocking not in self.keys or self._seed:
            raise Denied(Error.SEQUENCE)
        room = self.abilities.max_cto - 2
        self._key += data[: min(remaining, room)]
        if remaining <= room:
            if self._key != self.keys[self._unlocking]:
                self._disconnect()
                raise Denied(Error.ACCESS_LOCKED)
            self._locked &= ~self._unlocking
        return bytes([self._locked])

    def _point(self, extension: int, offset: int) -> None:
        self._pointer = Address(extension, offset)

    def _upload(self, size: int, *address: int) -> bytes:
        start = Address(*address) if address else self._pointer
        if not 0 < size < self.abilities.max_cto:
            raise Denied(Error.OUT_OF_RANGE)
        self._pointer = start.plus(size)
        if start.extension == _TEXT.extension:
            return self._software.epk[start.offset :][:size]
        return self._software.read(start, size, self.page)

    def _download(self, size: int, extension: int, offset: int, data: bytes) -> None:
        if not 0 < size <= min(len(data), self.abilities.max_cto - 2):
            raise Denied(Error.OUT_OF_RANGE)
        self._software.write(Address(extension, offset), data[:size], self.page)
        self._pointer = Address(extension, offset + size)

    def _tell_page(self, mode: int, segment: int) -> bytes:
        if mode not in (1, 2):
            raise Denied(Error.MODE_NOT_VALID)
        if segment in self._software.pageless_segments:
            raise Denied(Error.SEGMENT_NOT_VALID)
        return bytes([0, 0, self._software.running_page if mode == 1 else self.page])

    def _switch_page(self, mode: int, segment: int, page: int) -> None:
        if mode & 1:
            self._software.running_page = page
        if mode & 2:
            self.page = page
