"""ASAP3's bytes: big-endian words, 32-bit reals and counted texts, between a length and a checksum."""

import math
import struct
from enum import IntEnum

from drivers.bench import BenchFault
from drivers.scaling import shortest_single

VERSION = 0x0201
"""2.1"""
MAX_LENGTH = 0xFFFE
ENCODING = "latin-1"
INVALID = bytes.fromhex("FF000000")
"""Stands for an online value that the tool does not have. As a real it is -1.7e38, and not NaN."""


class Command(IntEnum):
    INIT = 2
    SELECT_DESCRIPTION_FILE = 3
    SELECT_LOOKUP_TABLE = 6
    PUT_LOOKUP_TABLE = 7
    GET_LOOKUP_TABLE = 8
    PARAMETER_FOR_VALUE_ACQUISITION = 12
    SWITCH_OFFLINE_ONLINE = 13
    GET_PARAMETER = 14
    SET_PARAMETER = 15
    GET_ONLINE_VALUE = 19
    IDENTIFY = 20
    EXIT = 50

    def __str__(self) -> str:
        return self.name.replace("_", " ")


class Status(IntEnum):
    DONE = 0x0000
    ALSO_DONE = 0x1232
    UNKNOWN_COMMAND = 0x5656
    RECEIVED = 0xAAAA
    """The answer follows."""
    SEND_AGAIN = 0xEEEE
    ERROR = 0xFFFF


class Malformed(BenchFault):
    """These bytes are no telegram, or not the one that was expected."""


def words(*numbers: int) -> bytes:
    return struct.pack(f">{len(numbers)}H", *numbers)


def reals(*numbers: float) -> bytes:
    return struct.pack(f">{len(numbers)}f", *numbers)


def text(string: str) -> bytes:
    data = string.encode(ENCODING)
    return words(len(data)) + data + bytes(len(data) % 2)


HELLO = words(VERSION) + text("dynotune")
"""The data of IDENTIFY."""


def seal(body: bytes) -> bytes:
    """The telegram of a request's command and data, or of an answer's command, status and data."""
    telegram = words(len(body) + 4) + body
    return telegram + words(_checksum(telegram))


def take(stream: bytearray) -> bytes | None:
    """Remove the first telegram and give its body, or None while it is not whole. Raises `Malformed`."""
    if len(stream) < 2:
        return None
    length = int.from_bytes(stream[:2])
    if length < 6 or length % 2:
        raise Malformed(f"a telegram cannot have {length} bytes")
    if len(stream) < length:
        return None
    telegram, stream[:] = bytes(stream[:length]), stream[length:]
    if int.from_bytes(telegram[-2:]) != _checksum(telegram[:-2]):
        raise Malformed("a telegram has a wrong checksum")
    return telegram[2:-2]


def _checksum(data: bytes) -> int:
    return (256 * sum(data[::2]) + sum(data[1::2])) % 0x10000


class Fields:
    """Reads a body from its start. Every method raises `Malformed`."""

    def __init__(self, body: bytes) -> None:
        self._rest = body

    def word(self) -> int:
        return int.from_bytes(self._bytes(2))

    def reals(self, count: int) -> list[float]:
        """NaN for each that is invalid or infinite."""
        numbers = struct.unpack(f">{count}f", self._bytes(4 * count))
        (invalid,) = struct.unpack(">f", INVALID)
        return [shortest_single(it) if math.isfinite(it) and it != invalid else math.nan for it in numbers]

    def counted_reals(self, expected: int, what: str) -> list[float]:
        """A count, that many reals, and nothing more."""
        if (count := self.word()) != expected or len(self._rest) != 4 * count:
            raise Malformed(
                f"{len(self._rest) // 4} numbers came for {what}, counted as {count}, not {expected}"
            )
        return self.reals(count)

    def text(self) -> str:
        count = self.word()
        return self._bytes(count + count % 2)[:count].decode(ENCODING)

    def _bytes(self, count: int) -> bytes:
        if len(self._rest) < count:
            raise Malformed("a telegram is too short for its command")
        data, self._rest = self._rest[:count], self._rest[count:]
        return data
