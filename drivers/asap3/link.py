"""One connection to an ASAP3 server. An answer names only its command, so any doubt ends the connection."""

import asyncio
import contextlib
from collections.abc import AsyncIterator

from drivers.asap3.telegrams import HELLO, Command, Fields, Malformed, Status, seal, take, words
from drivers.bench import BenchFault
from drivers.network import Endpoint, reason

_MAX_SAID = 200


class Refused(BenchFault):
    """The server has said no, and the connection stands."""


class Link(asyncio.Protocol):
    """A request has `timeout_s` for its answer, or `slow_s` once the server has said that it is at work."""

    def __init__(self, endpoint: Endpoint, timeout_s: float, slow_s: float) -> None:
        self._command: Command | None = None
        self._endpoint = endpoint
        self._timeout_s = timeout_s
        self._slow_s = slow_s
        self._loop = asyncio.get_running_loop()
        self._transport: asyncio.Transport | None = None
        self._stream = bytearray()
        self._lost: str | None = None
        self._answer: asyncio.Future[tuple[int, Fields] | None] | None = None
        self._timer: asyncio.TimerHandle | None = None
        self._is_acknowledged = False

    @contextlib.asynccontextmanager
    async def open(self) -> AsyncIterator[None]:
        try:
            async with asyncio.timeout(self._slow_s):
                await self._loop.create_connection(lambda: self, self._endpoint.host, self._endpoint.port)
        except OSError as error:
            cause = reason(error) or "no answer"
            raise BenchFault(f"{self._endpoint}: {cause}; start the tool's ASAP3 server") from error
        try:
            yield
        finally:
            self._lose("the connection is closed")

    async def ask(self, command: Command, data: bytes = b"", *, slow: bool = False) -> Fields:
        """The data of the answer. Calls must not overlap. Raises `BenchFault`."""
        patience_s = self._slow_s if slow else self._timeout_s
        status, fields = await self._exchange(command, data, patience_s)
        if status == Status.SEND_AGAIN:  # It has not been carried out. Only once, in case this is an echo.
            if command is not Command.IDENTIFY:
                await self.fence()
            status, fields = await self._exchange(command, data, patience_s)
        if status in (Status.DONE, Status.ALSO_DONE):
            return fields
        if status == Status.UNKNOWN_COMMAND:
            raise Refused(f"the server does not offer {command}")
        if status == Status.ERROR:
            code, said = fields.word(), fields.text()[:_MAX_SAID]
            raise Refused(f"the server refuses {command} with error {code}, {said!r}")
        raise self._lose(
            f"the server answers {command} with status {status:04X}; its set-up may have changed"
        )

    async def fence(self) -> None:
        """Raise unless the last answer was its request's own. After a stray one, the true one comes here.

        Every server knows IDENTIFY, and it says nothing new. A refusal does as well as an answer.
        """
        with contextlib.suppress(Refused):
            await self.ask(Command.IDENTIFY, HELLO)

    async def _exchange(self, command: Command, data: bytes, patience_s: float) -> tuple[int, Fields]:
        if self._answer:  # Its caller may have been cancelled.
            await asyncio.shield(self._answer)
        if self._stream:
            self._lose("the server sends what was not asked for")
        if self._lost or not self._transport:
            raise BenchFault(self._lost)
        self._command, self._answer, self._is_acknowledged = command, self._loop.create_future(), False
        self._allow(patience_s)
        self._transport.write(seal(words(command) + data))
        answer = await asyncio.shield(self._answer)
        if self._lost or answer is None:  # If a second answer came with it, either could be the old one.
            raise BenchFault(self._lost)
        return answer

    def _allow(self, seconds: float) -> None:
        if self._timer:
            self._timer.cancel()
        problem = f"the server did not answer {self._command} in {seconds:g} s"
        self._timer = self._loop.call_later(seconds, self._lose, problem)

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        assert isinstance(transport, asyncio.Transport)
        self._transport = transport

    def connection_lost(self, exc: Exception | None) -> None:
        self._lose(
            f"{self._endpoint} has closed the connection; the server has ended, or serves another client"
        )

    def data_received(self, data: bytes) -> None:
        self._stream += data
        try:
            while len(self._stream) >= 4:
                # Now, since a garbled length would have us wait for the rest.
                if int.from_bytes(self._stream[2:4]) not in (self._command, 0):
                    raise Malformed(f"{self._stream[:8].hex(' ')} is no answer to {self._command}")
                if (body := take(self._stream)) is None:
                    return
                self._receive(Fields(body))
        except Malformed as error:
            self._lose(f"the server is out of step: {error}")

    def _receive(self, fields: Fields) -> None:
        command, status = fields.word(), fields.word()
        if not self._answer or self._answer.done() or not (command or status == Status.SEND_AGAIN):
            raise Malformed("an answer came that was not asked for")
        if status != Status.RECEIVED:
            self._settle((status, fields))
        elif not self._is_acknowledged:
            self._is_acknowledged = True
            self._allow(self._slow_s)

    def _settle(self, answer: tuple[int, Fields] | None) -> None:
        if self._timer:
            self._timer.cancel()
        if self._answer and not self._answer.done():
            self._answer.set_result(answer)

    def _lose(self, problem: str) -> BenchFault:
        """The first problem stands."""
        self._lost = self._lost or problem
        self._settle(None)
        if self._transport:
            self._transport.abort()
        return BenchFault(self._lost)
