"""One command at a time, and the bookkeeping that ties each reply to its own query.

A reply does not say which query it answers. So replies become values only while the two sides are *in
step*, which is shown by a trial: one query, one reply, then silence. Anything unexpected calls for another.
"""

import asyncio
import contextlib
import math
from collections import deque
from collections.abc import AsyncIterator, Awaitable, Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field

from drivers.backlog import Backlog
from drivers.bench import BenchFault, Job, Sample
from drivers.rivals import Lookout
from drivers.serial import ak
from drivers.serial.dialect import SerialDialect
from drivers.serial.framing import MAX_ECHOES, Frame, Framer
from drivers.serial.messages import Decoder, Order
from drivers.serial.rivals import OwnCommands
from drivers.serial.templates import squeeze

MAX_WAITING = 10_000
RETREAT_S = 0.02
"""After a value beyond a limit, no query takes the line for this long: a retreat is about to need it."""


@dataclass
class Debt:
    """A reply or an echo that is overdue may still come, on the next connection too."""

    until: float = -math.inf
    echoes: deque[tuple[bytes, str]] = field(default_factory=lambda: deque(maxlen=MAX_ECHOES))


class Conversation:
    """Polls the queries in turn, and lets every order go first."""

    def __init__(
        self,
        dialect: SerialDialect,
        decoders: Sequence[Decoder],
        job: Job,
        debt: Debt,
        own: OwnCommands | None = None,
    ) -> None:
        """With `own`, it looks out for another controller that sends those."""
        self.lookout = Lookout("port")
        self._own = own
        if own:
            own.begin(self._notice_rival)
        self._dialect = dialect
        self._job = job
        self._debt = debt
        self._stream = next((it for it in decoders if it.query is None), None)
        self._queries = [it for it in decoders if it.query is not None]
        self._polling = False
        self._loop = asyncio.get_running_loop()
        self._framer = Framer(dialect.incoming, dialect.reply_s)
        self._framer.echoes = debt.echoes
        self._transmit: Callable[[bytes], Awaitable[None]]

        self._orders: deque[tuple[Order, asyncio.Future[str | None]]] = deque()
        self._awake_at = self._loop.time()
        self._awaited: Order | None = None
        self._replies: deque[Frame] = deque()
        self._work = asyncio.Event()
        self._backlog = Backlog[Sample](MAX_WAITING, "lines", self.lose)
        self._lost: str | None = None

        self._round: deque[Decoder] = deque()
        self._round_at = self._yield_until = -math.inf
        self._in_step_at = math.inf
        """When the silence after a trial will be long enough; infinite while a trial is needed."""
        self._unanswered_kinds: set[str] = set()
        """Orders that expect no reply, and have not been seen to get one."""

    # For the port

    def receive(self, time: float, chunk: bytes) -> None:
        if self._loop.time() - time > self._job.stale_s:
            self.lose(f"reading is behind by more than stale_s = {self._job.stale_s:g}")
        if self._lost:
            return
        for frame in self._framer.feed(time, chunk):
            if sample := self._streamed(frame):
                self._publish(sample)
            else:
                if self._own:
                    self._own.judge(frame)
                self._replies.append(frame)
                self._work.set()
        if len(self._replies) > MAX_WAITING:
            self.lose(f"over {MAX_WAITING} lines are waiting; have the instrument send fewer")
        if self._job.overhear and not squeeze(unfinished := self._framer.unfinished).isprintable():
            self._overhear("no terminator", unfinished)  # The sign of a wrong terminator or baud rate.

    def _streamed(self, frame: Frame) -> Sample | None:
        if self._stream is None or not frame.whole:
            return None
        if self._awaited and self._awaited.is_confirmed_by(frame.text, self._dialect.decimal):
            self._awaited = None
            return None
        return self._stream.decode(frame.time, frame.text)

    def _notice_rival(self, sign: str) -> None:
        self.lookout.notice(sign)
        self._backlog.news.set()
        self.withdraw_orders(sign)

    def lose(self, reason: str) -> None:
        self._lost = self._lost or reason
        self._backlog.news.set()
        self._work.set()
        self.withdraw_orders(self._lost)

    # For the bench

    def withdraw_orders(self, reason: str) -> None:
        for _, outcome in self._orders:
            if not outcome.done():
                outcome.set_result(reason)

    @contextlib.asynccontextmanager
    async def hold(self, transmit: Callable[[bytes], Awaitable[None]]) -> AsyncIterator[None]:
        """A task of its own does the talking, so that a caller who gives up leaves no exchange half done."""
        self._transmit = transmit
        tasks = [asyncio.create_task(self._talk()), asyncio.create_task(self._stay_awake())]
        try:
            yield
        finally:
            self.lose("the port is closed")
            for task in tasks:
                task.cancel()

    def start_polling(self) -> None:
        self._polling = True
        self._work.set()

    def stop_polling(self) -> None:
        self._polling = False

    async def command(self, orders: Iterable[Order]) -> None:
        """Return once each is confirmed, or sent if it expects no reply. Raises `BenchFault`."""
        self.lookout.before_sending()
        self._notice_hold_up()
        self._check()
        entries = [(order, self._loop.create_future()) for order in orders]
        self._orders.extend(entries)
        self._work.set()
        try:
            for _, outcome in entries:
                if failure := await outcome:
                    self.lookout.before_sending()
                    raise BenchFault(failure)
        finally:
            for _, outcome in entries:
                outcome.cancel()

    def samples(self) -> AsyncIterator[Sample]:
        return self._backlog.drain(self.lookout.while_reading, self._check)

    def _check(self) -> None:
        if self._lost:
            raise BenchFault(self._lost)

    # Taking turns

    async def _talk(self) -> None:
        try:
            while not self._lost:
                self._discard_replies()
                if self._orders:
                    await self._serve_order()
                elif self._loop.time() >= (due := self._poll_due()):
                    await self._poll()
                else:
                    await self._rest(due)
        except Exception as error:
            self.lose(str(error) if isinstance(error, BenchFault) else repr(error))

    def _poll_due(self) -> float:
        if not (self._polling and self._queries):
            return math.inf
        next_round = -math.inf if self._round else self._round_at + self._dialect.period_s
        proven = self._in_step_at if math.isfinite(self._in_step_at) else -math.inf
        return max(next_round, proven, self._debt.until, self._yield_until)

    async def _rest(self, until: float) -> None:
        self._work.clear()
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout_at(until if math.isfinite(until) else None):
                await self._work.wait()

    async def _send(self, text: str) -> float:
        sent_at = self._loop.time()
        data = self._dialect.outgoing.wrap(text)
        if self._dialect.echo:
            self._framer.echoes.append((data, self._dialect.outgoing.split(text.strip())[1]))
        await self._transmit(data)
        return sent_at

    async def _next_reply(self, deadline: float) -> Frame | None:
        while not self._replies and not self._lost and self._loop.time() < deadline:
            await self._rest(deadline)
        return self._replies.popleft() if self._replies else None

    # Orders

    async def _stay_awake(self) -> None:
        while True:
            await asyncio.sleep(self._job.stale_s / 10)
            self._notice_hold_up()

    def _notice_hold_up(self) -> None:
        """The instrument's watchdog may have gone safe meanwhile, and the rest of a step would undo that."""
        away_s, self._awake_at = self._loop.time() - self._awake_at, self._loop.time()
        if away_s > self._job.stale_s and self._orders:
            self.lose(f"the controller was held up for {away_s:.2g} s amid its commands")

    async def _serve_order(self) -> None:
        self._notice_hold_up()
        order, outcome = self._orders[0]
        failure = None if outcome.done() else await self._carry_out(order)
        self._orders.popleft()
        if not outcome.done():
            outcome.set_result(failure)
            await asyncio.sleep(0)  # After a refusal, the caller withdraws the rest of its orders.

    async def _carry_out(self, order: Order) -> str | None:
        """Why the instrument refused, if it did."""
        self._awaited = order if order.expect else None
        if self._own:
            self._own.note(order.kind, self._loop.time())
        sent_at = await self._send(order.text)
        if order.expect is None and not self._dialect.is_ak:
            if order.kind not in self._unanswered_kinds:  # A reply to it would pass for the next query's.
                self._unanswered_kinds.add(order.kind)
                self._in_step_at = math.inf
            return None
        heard = ""
        while frame := await self._next_reply(sent_at + self._dialect.timeout_s):
            try:
                content = self._dialect.content(frame, order.text) if frame.time >= sent_at else None
            except ak.Refused as refusal:
                return f'"{order.text}" is refused: {refusal}'
            if content is not None and order.is_confirmed_by(content, self._dialect.decimal):
                return None
            heard = frame.text
            self._stray(frame)
        # The connection ends, or a late confirmation would pass for that of the next order.
        heard = heard or self._framer.unfinished
        instead = f"the reply was {heard[:80]!r}" if heard else "nothing came"
        raise BenchFault(f'"{order.text}" is not confirmed within {self._dialect.timeout_s:g} s: {instead}')

    # Queries

    async def _poll(self) -> None:
        if not self._round:
            self._round.extend(self._queries)
            self._round_at = self._loop.time()
        decoder = self._round.popleft()
        assert decoder.query is not None
        sent_at = await self._send(decoder.query)
        frame = await self._next_reply(sent_at + self._dialect.reply_s)
        if frame is None:
            self._in_step_at, self._debt.until = math.inf, sent_at + self._dialect.timeout_s
            unfinished = self._framer.unfinished
            self._overhear(decoder.query, f"{unfinished} (no terminator)" if unfinished else "(no reply)")
        elif self._replies or frame.time < sent_at:
            self._stray(frame)
        elif math.isinf(self._in_step_at):
            self._in_step_at = self._loop.time() + self._dialect.reply_s
            self._round.appendleft(decoder)
        else:
            self._publish(sample := self._answer(decoder, decoder.query, frame, sent_at))
            if _breaks(self._job.limits, sample):
                self._yield_until = self._loop.time() + RETREAT_S

    def _answer(self, decoder: Decoder, query: str, frame: Frame, sent_at: float) -> Sample:
        """Stamped with the query's time: the reply may tell of any moment since."""
        invalid = decoder.invalid(sent_at)
        try:
            content = self._dialect.content(frame, query) if frame.whole else None
        except ak.Refused as refusal:
            self._overhear(query, f"{frame.text} ({refusal})")
            return invalid
        sample = None if content is None else decoder.decode(sent_at, content)
        if sample is None:
            self._in_step_at = math.inf  # It may have come unasked, with the true reply yet to follow.
            self._overhear(query, frame.text)
            return invalid
        return Sample(
            sent_at, {**invalid.channels, **sample.channels}, {**invalid.readbacks, **sample.readbacks}
        )

    def _discard_replies(self) -> None:
        while self._replies:
            self._stray(self._replies.popleft())

    def _stray(self, frame: Frame) -> None:
        self._in_step_at, self._debt.until = math.inf, -math.inf
        self._unanswered_kinds.clear()
        if frame.whole:
            self._overhear("unasked", frame.text)

    def _overhear(self, source: str, content: str) -> None:
        if self._job.overhear:
            self._job.overhear(source, content)

    def _publish(self, sample: Sample) -> None:
        self._backlog.put(sample)
        self._backlog.news.set()


def _breaks(limits: Mapping[str, tuple[float, float]], sample: Sample) -> bool:
    watched = ((limits[name], value) for name, value in sample.channels.items() if name in limits)
    return any(not low <= value <= high for (low, high), value in watched)
