"""Commands and their answers.

An answer does not say which command it belongs to, so one that is repeated or late would pass for the next.
Only one command is in flight, and each run of commands ends with `fence`, whose answer is unlike any other.
What was read counts only after that. No command is ever sent again because its answer is missing.
"""

import asyncio
import contextlib
import struct
from collections import deque
from collections.abc import AsyncIterator, Awaitable, Callable, Iterator

from drivers.bench import BenchFault, TakenOver
from drivers.xcp.protocol import (
    ANSWER,
    COMMAND_PENDING,
    ERROR,
    EVENT,
    SERVICE,
    SESSION_TERMINATED,
    Command,
    Error,
    Refused,
)

QUIET_S = 0.05
"""After this long without an answer, those to an earlier connection are taken to have passed."""
PAUSE_S = 0.01
MAX_EXTENSIONS = 10
"""How many timeouts an ECU may ask for, by saying that a command is pending."""
MAX_ANSWERS = 100
SESSION_LOST = "the ECU has dropped the session: another master connected, or it restarted"
_OUT_OF_STEP = "an answer came twice, or late, or to another master's command"


class Unanswered(BenchFault):
    """A command has had no answer in time."""


class Master:
    """One connection. Its transport sets `send`, and calls `receive` and `fail`. One caller at a time."""

    send: Callable[[bytes], Awaitable[None]]

    def __init__(self, timeout_s: float) -> None:
        self.order = "<"
        self.resources = 0
        self.max_cto = self.max_dto = 8
        """The longest command or answer, and the longest DAQ packet."""
        self.granularity = 1
        self.fault: BenchFault | None = None
        self.on_daq: Callable[[bytes, float], None] = lambda packet, time: None
        self.on_fault: Callable[[], None] = lambda: None
        self.timeout_s = timeout_s
        self._now = asyncio.get_running_loop().time
        self._answers: deque[bytes] = deque(maxlen=MAX_ANSWERS)
        self._news = asyncio.Event()
        self._pending_at = 0.0
        self._fence_answers = {bytes([ERROR, Error.CMD_SYNCH]), bytes([ERROR, Error.CMD_UNKNOWN])}
        self._has_session = False
        self._survives_silence = False

    def receive(self, packet: bytes, time: float) -> None:
        if not packet or self.fault:
            return
        if packet[0] in (ANSWER, ERROR):
            self._answers.append(packet)
            self._news.set()
        elif packet[0] < SERVICE:
            self.on_daq(packet, time)
        elif packet[:2] == bytes([EVENT, COMMAND_PENDING]):
            self._pending_at = time
        elif packet[:2] == bytes([EVENT, SESSION_TERMINATED]) and self._has_session:
            self.fail(TakenOver("the ECU has ended the session, perhaps for another master"))

    def fail(self, fault: BenchFault) -> BenchFault:
        """From now on nothing is sent."""
        self.fault = self.fault or fault
        self._news.set()
        self.on_fault()
        return self.fault

    async def connect(self, *, after_silence: bool = False) -> None:
        """`after_silence` raises `TakenOver` unless the session that fell silent is still there.

        An ECU ignores SYNCH from anyone but its master, and answers CONNECT from anyone.
        """
        with self._failing():
            for _ in range(2 * after_silence):
                await self._send(bytes([Command.SYNCH]))
                await asyncio.sleep(PAUSE_S)
            await self._send(bytes([Command.CONNECT, 0]))
            answers = [await self._answer(Command.CONNECT)]
            while after_silence and answers[-1][0] == ERROR and len(answers) < MAX_ANSWERS:
                answers.append(await self._answer(Command.CONNECT))
            answers += await self._stragglers()
            if len(answers) > 1:  # Any of them may be the one.
                await self.fence()
                answers.append(await self._exchange(bytes([Command.CONNECT, 0])))
            self._adopt(answers[-1])
            self._fence_answers = {await self.fence()}
            if after_silence and len(answers) == 1:
                if await self._stragglers():
                    raise BenchFault(_OUT_OF_STEP)
                await self.disconnect()
                raise TakenOver(SESSION_LOST)
            self._has_session = True

    async def disconnect(self) -> None:
        with contextlib.suppress(BenchFault):
            await self._exchange(bytes([Command.DISCONNECT]))

    def packet(self, command: Command, layout: str = "", *values: int) -> bytes:
        """`layout` is in the letters of `struct`."""
        return struct.pack(f"{self.order}B{layout}", command, *values)

    async def ask(self, *packets: bytes, layout: str = "") -> tuple[int, ...]:
        """The numbers in the answer to the last packet."""
        layout = self.order + layout
        return struct.unpack_from(layout, await self.data(*packets, size=struct.calcsize(layout)))

    async def data(self, *packets: bytes, size: int, about: str = "") -> bytes:
        """The answer to the last packet, of `size` bytes or more. Raises `BenchFault`, such as `Refused`."""
        deadline = self._now() + self.timeout_s
        while True:
            for packet in packets:
                if (answer := await self._exchange(packet))[0] == ERROR:
                    break
            else:
                if len(answer) <= size:
                    raise self.fail(BenchFault(f"the answer to {Command(packet[0]).name} is too short"))
                return answer[1:]
            if (code := _code(answer)) == Error.CMD_SYNCH:
                raise self.fail(BenchFault(_OUT_OF_STEP))
            if packet[0] != Command.UNLOCK:  # A wrong key ends the session.
                await self.fence()  # Only then is it sure that this very command was not carried out.
            if code != Error.CMD_BUSY or self._now() > deadline:
                raise Refused(packet[0], code, about)
            await asyncio.sleep(PAUSE_S)

    async def fence(self) -> bytes:
        """Raise unless each answer so far belonged to its own command."""
        deadline = self._now() + self.timeout_s
        while (answer := (await self._exchange(bytes([Command.SYNCH])))[:2]) not in self._fence_answers:
            if answer != bytes([ERROR, Error.CMD_BUSY]) or self._now() > deadline:
                raise self.fail(BenchFault(_OUT_OF_STEP))
            await asyncio.sleep(QUIET_S)  # If that was a repeat, the true answer comes meanwhile, unasked.
        return answer

    @contextlib.asynccontextmanager
    async def surviving_silence(self) -> AsyncIterator[None]:
        """Around reads. After `Unanswered`, the session stands if SYNCH is answered."""
        self._survives_silence = True
        try:
            yield
        except Unanswered:
            self._survives_silence = False
            await self._stragglers()
            await self.fence()
            raise
        finally:
            self._survives_silence = False

    def _adopt(self, answer: bytes) -> None:
        if answer[0] == ERROR:
            raise BenchFault(f"{Refused(Command.CONNECT, _code(answer))}; is another master connected?")
        if len(answer) < 8 or answer[3] < 8:
            raise BenchFault(f"{answer[:8].hex(' ')} is no answer to CONNECT")
        self.resources, self.order = answer[1], ">" if answer[2] & 1 else "<"
        self.granularity = 1 << (answer[2] >> 1 & 3)
        self.max_cto, self.max_dto = struct.unpack_from(f"{self.order}BH", answer, 3)

    async def _exchange(self, packet: bytes) -> bytes:
        with self._failing():
            if self._answers:
                raise BenchFault(_OUT_OF_STEP)
            await self._send(packet)
            return await self._answer(packet[0])

    async def _send(self, packet: bytes) -> None:
        if self.fault:
            raise self.fault
        await self.send(packet)

    async def _answer(self, command: int) -> bytes:
        sent_at = self._now()
        while not self._answers and not self.fault:
            since = min(max(sent_at, self._pending_at), sent_at + MAX_EXTENSIONS * self.timeout_s)
            if (left_s := since + self.timeout_s - self._now()) <= 0:
                await asyncio.sleep(PAUSE_S)  # If it was we who were held up, the answer is waiting.
                if self._answers:
                    break
                raise Unanswered(
                    f"no answer to {Command(command).name} within {self.timeout_s:g} s; "
                    "the ECU is off or cut off, or another master has it"
                )
            self._news.clear()
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(left_s):
                    await self._news.wait()
        if self.fault:
            raise self.fault
        return self._answers.popleft()

    async def _stragglers(self) -> list[bytes]:
        await asyncio.sleep(QUIET_S)
        return [self._answers.popleft() for _ in range(len(self._answers))]

    @contextlib.contextmanager
    def _failing(self) -> Iterator[None]:
        try:
            yield
        except BenchFault as fault:
            if self._survives_silence and isinstance(fault, Unanswered):
                raise
            raise self.fail(fault) from None
        except asyncio.CancelledError:
            self.fail(BenchFault("a command was left without its answer"))
            raise


def _code(error: bytes) -> int:
    return error[1] if len(error) > 1 else Error.GENERIC
