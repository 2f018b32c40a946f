"""The `[bench.NAME]` table of a serial bench, and the bench that it connects to."""

import asyncio
import contextlib
from collections.abc import AsyncIterator, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Annotated, Literal

from pydantic import BeforeValidator, Field, PrivateAttr

from drivers.bench import Bench, BenchFault, Driver, Job, Pace, Sample, SetupError, Trigger, Wiring
from drivers.rivals import listening_s
from drivers.serial import ak
from drivers.serial.conversation import Conversation, Debt
from drivers.serial.dialect import SerialDialect
from drivers.serial.framing import AK, ANY_ADDRESS, Framing
from drivers.serial.messages import Command, Decoder, Heartbeat, Order, Place, Target
from drivers.serial.port import Port, PortSettings
from drivers.serial.rivals import OwnCommands
from drivers.serial.templates import parse_format

MAX_ENTRIES = 1000
MAX_SHUTDOWN_S = 3.0
"""The port must be free by the time that the controller connects again."""
MAX_DIGITS = 15
"""A float holds no more."""


def _check_address(address: object) -> object:
    if not isinstance(address, str) or len(address) != 1 or address in "\x02\x03" or ord(address) > 0xFF:
        raise ValueError('give the one character that follows STX, such as "1", or "\\u0001" for the byte 1')
    return address


_Command = Annotated[Command, BeforeValidator(lambda it: {"send": it} if isinstance(it, str) else it)]


class SerialTrigger(Trigger):
    start: _Command
    end: _Command | None = None


class SerialDriver(PortSettings, Driver):
    """Reads that have the same `send` share one query."""

    framing: Literal["line", "ak"] = "line"
    address: Annotated[str, BeforeValidator(_check_address)] = ANY_ADDRESS
    terminator: str = Field(default="\r\n", min_length=1, max_length=8)
    reply_terminator: str | None = Field(default=None, min_length=1, max_length=8)
    decimal: Literal[".", ","] = "."
    echo: bool = False
    statuses: list[Annotated[int, Field(ge=0, le=9)]] = Field(default=[0], min_length=1)
    period_s: float = Field(default=0.1, ge=0.001, le=3600)
    reply_s: float | None = Field(default=None, ge=0.001, le=3600)
    boot_s: float = Field(default=0.0, ge=0, le=600)
    write: dict[str, Target] = Field(default_factory=dict, max_length=MAX_ENTRIES)
    readback: dict[str, Place] = Field(default_factory=dict, max_length=MAX_ENTRIES)
    read: dict[str, Place] = Field(default_factory=dict, max_length=MAX_ENTRIES)
    heartbeat: Heartbeat | None = None
    startup: list[_Command] = Field(default_factory=list, max_length=MAX_ENTRIES)
    shutdown: list[_Command] = Field(default_factory=list, max_length=MAX_ENTRIES)
    trigger: dict[str, SerialTrigger] = Field(default_factory=dict, max_length=MAX_ENTRIES)

    _debt: Debt = PrivateAttr(default_factory=Debt)
    _own: OwnCommands | None = PrivateAttr(None)

    def wiring(self, job: Job) -> Wiring:
        self.check_port()
        self._check_framing()
        self._check_commands()
        self._check_places()
        self._check_pace(job)
        self._check_ranges(job)
        decimals = {name: parse_format(it.send).decimals for name, it in self.write.items()}
        # Ours run out first, since they can say more about the cause. A query and a heartbeat may be ahead.
        turns = max(len(self.write), len(self.startup)) + 2
        return Wiring(
            summary=f"serial port {self.port} at {self.baud} baud" + (", AK" if self.framing == "ak" else ""),
            pace=Pace.WIRE,
            writes=frozenset(self.write),
            channels=frozenset(self.read),
            readbacks=frozenset(self.readback),
            grids={name: self.write[name].grid(10.0**-n) for name, n in decimals.items() if n is not None},
            beat_period_s=self.heartbeat.period_s if self.heartbeat else None,
            timeout_s=self.boot_s + self._listening_s + turns * self.dialect(job).timeout_s,
            triggers=self.trigger,
        )

    @contextlib.asynccontextmanager
    async def connect(self, job: Job) -> AsyncIterator[Bench]:
        own = None if job.overhear else self._own_commands(job)
        conversation = Conversation(self.dialect(job), self.decoders(), job, self._debt, own)
        port = Port(self, job.folder, conversation.receive, conversation.lose, job.stale_s)
        async with port.open(), conversation.hold(port.write):
            await asyncio.sleep(self.boot_s)
            if own:
                await conversation.lookout.listen(self._listening_s, touched=own.has_sent)
            bench = _SerialBench(self, conversation)
            try:
                await conversation.command(map(Order.fixed, self.startup))
                conversation.start_polling()
                yield bench
            finally:
                conversation.stop_polling()
                if not bench.is_let_go:
                    await self._take_leave(conversation)

    @property
    def _listening_s(self) -> float:
        return listening_s(self.heartbeat.period_s) if self.heartbeat else 0.0

    def _own_commands(self, job: Job) -> OwnCommands:
        if self._own is None:
            commands: list[Command | Target] = [*self.write.values(), *(it for _, it in self._commands())]
            replies = [*(it.expect for it in commands), *(place.pattern for _, place in self._places())]
            self._own = OwnCommands(self.write, self.heartbeat, filter(None, replies), self.dialect(job))
        return self._own

    async def _take_leave(self, conversation: Conversation) -> None:
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(MAX_SHUTDOWN_S):
                for command in self.shutdown:
                    with contextlib.suppress(BenchFault):
                        await conversation.command([Order.fixed(command)])

    def dialect(self, job: Job) -> SerialDialect:
        ends = (self.terminator, self.reply_terminator or self.terminator)
        outgoing, incoming = (
            replace(AK, address=self.address) if self.framing == "ak" else Framing(b"", end.encode())
            for end in ends
        )
        # A late reply and the trial after it then fit into stale_s.
        reply_s = self.reply_s or min(job.stale_s / 3, self.timeout_s / 2)
        timeout_s = max(self.timeout_s, 2 * reply_s)
        return SerialDialect(
            outgoing, incoming, self.decimal, self.echo, self.statuses, self.period_s, reply_s, timeout_s
        )

    def decoders(self) -> list[Decoder]:
        queries = dict.fromkeys(place.send for _, place in self._places())
        return [Decoder(query, self.read, self.readback, self.decimal) for query in queries]

    def _places(self) -> Iterator[tuple[str, Place]]:
        for table, places in (("read", self.read), ("readback", self.readback)):
            yield from ((f"{table}.{name}", place) for name, place in places.items())

    def _sent(self) -> Iterator[tuple[str, str]]:
        yield from ((f"write.{name}", it.send) for name, it in self.write.items())
        yield from ((key, it.send) for key, it in self._places() if it.send)
        yield from ((key, it.send) for key, it in self._commands())

    def _commands(self) -> Iterator[tuple[str, Command]]:
        """Those with a fixed text."""
        for table, commands in (("startup", self.startup), ("shutdown", self.shutdown)):
            yield from ((f"{table}.{index}", it) for index, it in enumerate(commands))
        for name, trigger in self.trigger.items():
            yield from (
                (f"trigger.{name}.{key}", it) for key in ("start", "end") if (it := getattr(trigger, key))
            )
        if self.heartbeat:
            yield "heartbeat", self.heartbeat

    def _check_framing(self) -> None:
        if self.framing == "line" and "statuses" in self.model_fields_set:
            raise SetupError("statuses", 'only AK replies have a status; set framing = "ak", or leave it out')
        if self.framing == "line" and "address" in self.model_fields_set:
            raise SetupError("address", 'it is for framing = "ak"; in a line, write the address into send')
        for key in ("terminator", "reply_terminator"):
            end = getattr(self, key) or ""
            if not end.isascii() or any(it.isalnum() or it in f"\\+-{self.decimal}" for it in end):
                raise SetupError(key, r'write the characters that end a line in double quotes, as in "\r\n"')

    def _check_commands(self) -> None:
        for key, text in self._sent():
            if self.framing == "ak" and not ak.COMMAND.fullmatch(text):
                raise SetupError(f"{key}.send", 'an AK command is a code, a channel and any data: "AKON K0"')
            if self.framing == "line" and self.terminator in text:
                raise SetupError(f"{key}.send", "it holds the terminator, which the driver adds; take it out")
        writers: dict[tuple[str, str], str] = {}
        for name, target in self.write.items():
            form = parse_format(target.send)
            if (first := writers.setdefault((form.before, form.after), name)) != name:
                raise SetupError(
                    f"write.{name}.send", f"the same as write.{first}; give each its own command"
                )

    def _check_places(self) -> None:
        if not (self.write or self.read or self.readback):
            raise SetupError("read", "this bench reads and writes nothing; map a value to a command")
        polled = any(place.send for _, place in self._places())
        seen: dict[tuple[str, Place], str] = {}
        for key, place in self._places():
            if place.send is None and self.framing == "ak":
                raise SetupError(key, 'an AK instrument speaks only when asked; add send, such as "AKON K0"')
            if place.send is None and polled and (place.pattern or "{").lstrip().startswith("{"):
                raise SetupError(
                    key, "its lines would pass for replies; add send, or a pattern that begins with text"
                )
            if self.decimal in (place.separator or ""):
                raise SetupError(f"{key}.separator", "it is the decimal mark too; correct one of them")
            if (first := seen.setdefault((key.partition(".")[0], place), key)) != key:
                raise SetupError(key, f"the same as {first}; give each its own field")

    def _check_pace(self, job: Job) -> None:
        vital = [*self.readback.values(), *(it for name, it in self.read.items() if name in job.limits)]
        if self.period_s >= job.stale_s and any(place.send for place in vital):
            raise SetupError(
                "period_s", f"values would go stale; keep it well under stale_s = {job.stale_s:g}"
            )

    def _check_ranges(self, job: Job) -> None:
        for name, target in self.write.items():
            if span := job.actuators.get(name):
                largest = max(abs(target.to_wire(span.min)), abs(target.to_wire(span.max)))
                if not largest * 10 ** (parse_format(target.send).decimals or 0) < 10**MAX_DIGITS:
                    raise SetupError(
                        f"write.{name}", f"it needs over {MAX_DIGITS} digits; correct scale or send"
                    )


@dataclass
class _SerialBench(Bench):
    driver: SerialDriver
    conversation: Conversation
    is_let_go: bool = False

    async def write(self, setpoints: Mapping[str, float]) -> None:
        targets, decimal = self.driver.write, self.driver.decimal
        await self.conversation.command(
            Order.setting(it, setpoints[name], decimal) for name, it in targets.items()
        )

    def samples(self) -> AsyncIterator[Sample]:
        return self.conversation.samples()

    async def beat(self) -> None:
        if self.driver.heartbeat:
            await self.conversation.command([Order.fixed(self.driver.heartbeat)])

    async def trigger(self, name: str, *, start: bool) -> None:
        trigger = self.driver.trigger[name]
        if command := trigger.start if start else trigger.end:
            await self.conversation.command([Order.fixed(command)])

    def let_go(self) -> None:
        self.is_let_go = True
        self.conversation.withdraw_orders("the bench has been let go")
