"""The device that a Modbus bench's table describes, written without pymodbus.

It is as strict as the strictest PLC: it has no address but those of the table, takes no half of a value,
ignores requests for another device, and sends each answer in two pieces.
"""

import math
import struct
from collections.abc import Mapping, Sequence
from contextlib import AbstractAsyncContextManager

from drivers.bench import Job
from drivers.modbus import ModbusDriver
from drivers.modbus.link import Code
from drivers.modbus.registers import BIT_AREAS, MAX_READ, Area, Location, Source
from simulators.far_end.tcp import Receiver, TcpPort, through
from simulators.far_end.wire import Device, FarEnd

_HEADER = struct.Struct(">HHHB")
"""The number of the request, the protocol (0), how many bytes follow the length, and the device."""
_READS: dict[int, Area] = {1: "coil", 2: "discrete", 3: "holding", 4: "input"}


def far_end(driver: ModbusDriver, job: Job, device: Device) -> FarEnd:
    return _Plc(driver, device)


class _Refusal(Exception):
    """Its argument is the exception code."""


class _Plc:
    def __init__(self, driver: ModbusDriver, device: Device) -> None:
        self._driver = driver
        self._device = device
        self._port = TcpPort(driver.endpoint(), self._session)
        self._scans = 0

    def plug(self) -> AbstractAsyncContextManager[object]:
        return self._port.plug()

    def tick(self) -> None:
        self._scans += 1

    def _session(self, transmit: Receiver) -> Receiver:
        pending, send = bytearray(), through(self._device, transmit)

        def receive(chunk: bytes) -> None:
            pending.extend(chunk)
            while len(pending) >= _HEADER.size:
                number, protocol, length, device = _HEADER.unpack_from(pending)
                if protocol or not 2 <= length <= 254:
                    raise ConnectionError
                if len(pending) < 6 + length:
                    return
                request, pending[:] = bytes(pending[_HEADER.size : 6 + length]), pending[6 + length :]
                if device == self._driver.device:
                    answer = self.answer(request)
                    send(_HEADER.pack(number, 0, len(answer) + 1, device) + answer)

        return receive

    def answer(self, request: bytes) -> bytes:
        if not self._driver.heartbeat:
            self._device.beat()
        try:
            return request[:1] + self._obey(request[0], request[1:])
        except struct.error:
            return bytes([request[0] | 0x80, Code.ILLEGAL_DATA_VALUE])
        except _Refusal as refusal:
            return bytes([request[0] | 0x80, refusal.args[0]])

    def _obey(self, function: int, data: bytes) -> bytes:
        if function not in (*_READS, 5, 6, 16):
            raise _Refusal(Code.ILLEGAL_FUNCTION)
        address, number = struct.unpack_from(">HH", data)
        if area := _READS.get(function):
            packed = _pack(area, self._read(area, range(address, address + number)))
            return bytes([len(packed)]) + packed
        if function == 16:
            self._write("holding", address, struct.unpack(f">{number}H", data[5:]))
        elif function == 6:
            self._write("holding", address, [number])
        else:
            self._write("coil", address, [int(number == 0xFF00)])
        return data[:4]

    def _read(self, area: Area, addresses: range) -> list[int]:
        if not 1 <= len(addresses) <= MAX_READ[area]:
            raise _Refusal(Code.ILLEGAL_DATA_VALUE)
        sources = _whole(dict((*self._driver.sources(), *self._driver.targets())), area, addresses)
        sample, words = self._device.read(), dict.fromkeys(addresses, 0)
        values = {**sample.channels, **sample.readbacks}
        for key in dict(self._driver.targets()):  # Unless it is read back, such a register reads 0.
            sources.pop(key, None)
        for key, it in sources.items():
            own = self._words(it, values[key.partition(".")[2]]) if isinstance(it, Source) else [self._scans]
            for address, word in zip(it.addresses, own, strict=True):
                words[address] |= word & (1 if area in BIT_AREAS else 0xFFFF)
        return list(words.values())

    def _words(self, source: Source, value: float) -> list[int]:
        raw, order = source.to_wire(value), self._driver.word_order
        if math.isfinite(raw) and (source.bit is not None or source.area in BIT_AREAS):
            words = list(divmod((round(raw) != 0) << (source.bit or 0), 0x10000))[-source.size :]
            return words[::-1] if order == "little" else words
        for candidate in (*([raw] if math.isfinite(raw) else []), *source.invalid, math.nan):
            try:
                return source.encode(candidate, order)
            except OverflowError:
                continue
        raise _Refusal(Code.DEVICE_FAILURE)

    def _write(self, area: Area, first: int, words: Sequence[int]) -> None:
        driver = self._driver
        targets = _whole(dict(driver.targets()), area, range(first, first + len(words)))
        if "heartbeat" in targets:
            self._device.beat()
        if setpoints := {
            name: it.from_wire(it.raw(words[it.addresses.start - first :][: it.size], driver.word_order))
            for name, it in driver.write.items()
            if f"write.{name}" in targets
        }:
            self._device.demand(setpoints)


def _whole(locations: Mapping[str, Location], area: Area, addresses: range) -> dict[str, Location]:
    """Those that the addresses cover, which must leave none over."""
    covered = {
        key: it
        for key, it in locations.items()
        if it.area == area and it.addresses[0] in addresses and it.addresses[-1] in addresses
    }
    if {address for it in covered.values() for address in it.addresses} != set(addresses):
        raise _Refusal(Code.ILLEGAL_DATA_ADDRESS)
    return covered


def _pack(area: Area, words: Sequence[int]) -> bytes:
    if area in BIT_AREAS:
        return sum(bit << n for n, bit in enumerate(words)).to_bytes((len(words) + 7) // 8, "little")
    return struct.pack(f">{len(words)}H", *words)
