"""One connection through pymodbus: a request at a time, none sent twice, and no unnoticed reconnect."""

import asyncio
import contextlib
import logging
from collections.abc import AsyncIterator, Callable, Sequence
from enum import IntEnum
from typing import Any

from pymodbus import ModbusException
from pymodbus.client import AsyncModbusTcpClient
from pymodbus.framer import FramerSocket
from pymodbus.pdu import DecodePDU, ModbusPDU, bit_message, register_message

from drivers.bench import BenchFault, TakenOver
from drivers.modbus.registers import BIT_AREAS, Block
from drivers.network import Endpoint
from drivers.suspension import Suspension

_BUSY_S = 0.01
_LAST_READ = 4
"""Higher functions write."""
_READS: dict[str, Callable[..., ModbusPDU]] = {
    "holding": register_message.ReadHoldingRegistersRequest,
    "input": register_message.ReadInputRegistersRequest,
    "coil": bit_message.ReadCoilsRequest,
    "discrete": bit_message.ReadDiscreteInputsRequest,
}


class Code(IntEnum):
    """Why a device refuses, by the names of the Modbus specification."""

    ILLEGAL_FUNCTION = 1
    ILLEGAL_DATA_ADDRESS = 2
    ILLEGAL_DATA_VALUE = 3
    DEVICE_FAILURE = 4
    ACKNOWLEDGE = 5
    DEVICE_BUSY = 6
    GATEWAY_PATH_UNAVAILABLE = 10
    GATEWAY_TARGET_FAILED_TO_RESPOND = 11


class Refused(BenchFault):
    """The device has answered with an exception."""

    def __init__(self, doing: str, code: int) -> None:
        meaning = Code(code).name.lower().replace("_", " ") if code in list(Code) else "not a usual one"
        super().__init__(f"the device refuses {doing}: exception {code}, {meaning}")
        self.code = code


class Unanswered(BenchFault):
    """A read has had no answer, but the device has taken a new connection."""


class Link:
    """After any fault but `Refused` and `Unanswered` it stays down. No late answer meets a later request."""

    def __init__(self, endpoint: Endpoint, device: int, timeout_s: float, stale_s: float) -> None:
        logging.getLogger("pymodbus").setLevel(logging.CRITICAL)  # We name each cause ourselves.
        self.is_let_go = False
        """Then nothing more is written, not even what has been waiting for its turn."""
        self._endpoint = endpoint
        self._device = device
        self._timeout_s = timeout_s
        self._longest_wait_s = max(stale_s, timeout_s)
        self._now = asyncio.get_running_loop().time
        self._lost: asyncio.Future[str] = asyncio.get_running_loop().create_future()
        self._turn = asyncio.Lock()
        self._framer = FramerSocket(DecodePDU(is_server=False))
        self._client = self._new_client()

    @contextlib.asynccontextmanager
    async def open(self) -> AsyncIterator[None]:
        try:
            if not await self._client.connect():
                raise BenchFault(f"no Modbus device takes a connection at {self._endpoint}")
            yield
        finally:
            self._lose("the connection is closed")

    async def read(self, block: Block) -> tuple[float, list[int]]:
        """When it was asked for, and the registers or bits."""
        count, doing = len(block.addresses), f"to read {block}"
        request = _READS[block.area](address=block.addresses.start, count=count, dev_id=self._device)
        asked_at, answer = await self._ask(request, doing)
        words, expected = list(answer.registers), count
        if block.area in BIT_AREAS:
            words, expected = list(map(int, answer.bits)), count + -count % 8
        if len(words) != expected:
            raise self._lose(f"the answer to the request {doing} has {len(words)} values")
        return asked_at, words[:count]

    async def write(self, block: Block, words: Sequence[int], *, singly: bool = False) -> None:
        """With function 16, or `singly` with 6. A coil is written with 5."""
        address, device, doing = block.addresses.start, self._device, f"to write {block}"
        request: ModbusPDU
        if block.area == "coil":
            request = bit_message.WriteSingleCoilRequest(address=address, bits=[words[0] > 0], dev_id=device)
        elif singly:
            request = register_message.WriteSingleRegisterRequest(device, address=address, registers=[*words])
        else:
            request = register_message.WriteMultipleRegistersRequest(
                device, address=address, registers=[*words]
            )
        _, answer = await self._ask(request, doing)
        if answer.address != address or (request.function_code == 16 and answer.count != len(words)):
            raise self._lose(f"the answer to the request {doing} confirms other addresses")

    async def _ask(self, request: ModbusPDU, doing: str) -> tuple[float, ModbusPDU]:
        """A busy device has done nothing, so that alone is asked again."""
        deadline, suspension = self._now() + self._timeout_s, Suspension(self._longest_wait_s)
        while True:
            async with self._turn:
                asked_at = self._now()
                answer = await self._exchange(request, doing, suspension)
            if not answer.isError():
                return asked_at, answer
            if answer.exception_code != Code.DEVICE_BUSY or self._now() > deadline:
                raise Refused(doing, answer.exception_code)
            await asyncio.sleep(_BUSY_S)

    async def _exchange(self, request: ModbusPDU, doing: str, suspension: Suspension) -> ModbusPDU:
        async def execute() -> ModbusPDU | None:
            if self.is_let_go and request.function_code > _LAST_READ:
                raise TakenOver("someone else has the engine")
            if hold_up := suspension.noticed():
                self._lose(hold_up)
            with contextlib.suppress(ModbusException):
                answer: ModbusPDU = await self._client.execute(False, request)
                return answer
            return None

        # In a task of its own, since pymodbus waits on when the connection is cut, and may swallow a cancel.
        task = asyncio.create_task(execute())
        try:
            ends: list[asyncio.Future[Any]] = [task, self._lost]
            await asyncio.wait(ends, return_when=asyncio.FIRST_COMPLETED)
        finally:
            task.cancel()
        answer = task.result() if task.done() else None
        if answer is None:
            reason = f"device {self._device} did not answer the request {doing} in {self._timeout_s:g} s"
            is_read = request.function_code <= _LAST_READ
            raise Unanswered(reason) if is_read and await self._renew() else self._lose(reason)
        if answer.transaction_id != request.transaction_id:  # pymodbus lets 0 pass for any.
            raise self._lose("the device's answers do not carry the number of their request")
        return answer

    async def _renew(self) -> bool:
        """A device that does not answer a read may still take the setpoints of the way home."""
        if self._lost.done():
            return False
        old, self._client = self._client, self._new_client()
        old.close()
        return await self._client.connect()

    def _new_client(self) -> AsyncModbusTcpClient:
        def note_connection(is_up: bool) -> None:
            if not is_up and client is self._client:
                self._lose(f"the connection to {self._endpoint} is lost")

        client = AsyncModbusTcpClient(
            self._endpoint.host,
            port=self._endpoint.port,
            timeout=self._timeout_s,
            retries=0,
            reconnect_delay=0,
            trace_packet=self._screen,
            trace_connect=note_connection,
        )
        return client

    def _screen(self, sending: bool, data: bytes) -> bytes:
        """Keep from pymodbus what it would pass over in silence, or answer with a traceback."""
        try:
            rest = b"" if sending else data
            while rest and not any(rest[2:5]):
                used, _ = self._framer.handleFrame(rest, 0, 0)
                rest = rest[used:] if used else b""
            if not rest:
                return data
        except ModbusException:
            pass
        self._lose(f"{self._endpoint} sends what is not Modbus TCP: {data[:12].hex(' ')}")
        return b""

    def _lose(self, reason: str) -> BenchFault:
        """The first reason stands."""
        if not self._lost.done():
            self._lost.set_result(reason)
            self._client.close()
        return BenchFault(self._lost.result())
