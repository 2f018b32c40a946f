"""One connection to a bus, which delivers current frames or fails.

python-can blocks, so one thread opens, sends and closes, and another receives. Its `Notifier` spins or
goes silent after an unplug, and its `send_periodic` would outlive a hung control loop: neither is used.
"""

import asyncio
import contextlib
import logging
import math
import threading
import time
from collections import deque
from collections.abc import AsyncIterator, Callable, Iterator, Sequence
from concurrent.futures import Future
from queue import SimpleQueue
from typing import NamedTuple, Protocol

import can

from drivers.bench import BenchFault
from drivers.can.adapter.buses import Bus, NoFrame
from drivers.suspension import Suspension

POLL_S = 0.02
GATHER_S = 0.001
"""Frames are handed over this often at most, so that a busy bus does not wake the event loop for each."""
LINGER_S = 0.1
"""An adapter takes a frame before it has sent it, and drops what it still holds when it is closed."""
NOTICES_PER_PAUSE = 100

# Every failure is raised, and the library's own lines would only repeat it.
logging.getLogger("can").addHandler(logging.NullHandler())


class Arrival(NamedTuple):
    """A frame, or None for something unreadable. It came between `after` and `time`."""

    frame: can.Message | None
    after: float
    time: float


class Listener(Protocol):
    """Is called in the link's threads."""

    def hear(self, arrival: Arrival) -> None: ...

    def wake(self) -> None:
        """Something has been heard, or the link is lost."""


class Link:
    """Used once.

    A frame's own timestamp may only say when it was read. But queues are first in, first out, so a frame
    is newer than the last moment at which the queue was found empty.
    """

    def __init__(self, name: str, open_bus: Callable[[], Bus], stale_s: float, timeout_s: float) -> None:
        self.name = name
        self.stale_s = stale_s
        self.listeners: tuple[Listener, ...] = ()
        self.fault: str | None = None
        self._open_bus = open_bus
        self._timeout_s = timeout_s
        self._loop = asyncio.get_running_loop()
        self._outbox: SimpleQueue[tuple[Sequence[can.Message], Future[None]] | None] = SimpleQueue()
        self._opened = asyncio.Event()
        self._closed = asyncio.Event()
        self._suspension: Suspension
        self._sent_at = -math.inf
        self._heard_at = math.inf

    @property
    def is_silent(self) -> bool:
        """With most interfaces, this is the only sign of bus-off."""
        return self._loop.time() - self._heard_at > self.stale_s

    @contextlib.asynccontextmanager
    async def open(self) -> AsyncIterator[None]:
        """Raises `BenchFault`."""
        # Daemons, so that a call which never returns cannot keep the process alive.
        threading.Thread(target=self._serve, name="can-send", daemon=True).start()
        try:
            try:
                async with asyncio.timeout(self._timeout_s):
                    await self._opened.wait()
            except TimeoutError:
                self.lose(f"it does not open, or reports only bus errors, for {self._timeout_s:g} s")
            self.check()
            yield
        finally:
            self.lose("it is closed")
            self._outbox.put(None)
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(self._timeout_s):
                    await self._closed.wait()

    async def send(self, frames: Sequence[can.Message]) -> None:
        """Return once the interface has taken the frames. After a `BenchFault` they may yet arrive."""
        self.check()
        sent: Future[None] = Future()
        self._outbox.put((frames, sent))
        await asyncio.wrap_future(sent)
        self.check()

    def check(self) -> None:
        if self.fault:
            raise BenchFault(f"{self.name}: {self.fault}")

    # In any thread

    def lose(self, reason: str) -> None:
        self.fault = self.fault or reason
        self._wake_listeners()
        self.signal(self._opened)

    def signal(self, event: asyncio.Event) -> None:
        with contextlib.suppress(RuntimeError):  # The loop has ended.
            self._loop.call_soon_threadsafe(event.set)

    def _wake_listeners(self) -> None:
        for listener in self.listeners:
            listener.wake()

    def _is_sound(self) -> bool:
        if not self.fault and (reason := self._suspension.noticed()):
            self.lose(reason)
        return not self.fault

    @contextlib.contextmanager
    def _losing(self, doing: str) -> Iterator[None]:
        """Interfaces raise whatever their vendor's library does."""
        try:
            yield
        except BenchFault as fault:
            self.lose(str(fault))
        except Exception as error:
            cause = f" ({error.__cause__})" if error.__cause__ and str(error.__cause__) != str(error) else ""
            self.lose(f"{doing}{str(error) or type(error).__name__}{cause}")

    # The sending thread

    def _serve(self) -> None:
        with self._losing(""), (bus := self._open_bus()).bus:
            self._suspension = Suspension(self.stale_s)
            receiver = threading.Thread(target=self._receive, args=[bus], name="can-receive", daemon=True)
            receiver.start()
            for frames, sent in iter(self._outbox.get, None):
                if sent.set_running_or_notify_cancel():
                    with self._losing("cannot send: "):
                        self._transmit(bus, frames)
                    sent.set_result(None)
            time.sleep(max(self._sent_at + LINGER_S - time.monotonic(), 0))
            receiver.join(self._timeout_s)
        self.signal(self._closed)

    def _transmit(self, bus: Bus, frames: Sequence[can.Message]) -> None:
        patience_s = min(self.stale_s, self._timeout_s)
        deadline = time.monotonic() + patience_s
        waiting = deque(frames)
        while waiting and self._is_sound():
            if bus.offer(waiting[0], patience_s):
                waiting.popleft()
                self._sent_at = time.monotonic()
            elif time.monotonic() > deadline:
                self.lose("no frame gets out; check the bit rate, the termination and the other node")
            else:
                time.sleep(GATHER_S)

    # The receiving thread

    def _receive(self, bus: Bus) -> None:
        with self._losing("cannot receive: "):
            has_news, told_at = False, -math.inf
            for item, after in self._items(bus):
                now = self._loop.time()
                if after > -math.inf and math.isinf(self._heard_at):
                    self._heard_at = now
                    self.signal(self._opened)
                # What waits from before the connection is of any age.
                if after > -math.inf and item is not NoFrame.EMPTY and item is not NoFrame.UNKNOWN:
                    frame = None if item is NoFrame.CORRUPT else item
                    if frame and not frame.is_error_frame:
                        self._heard_at = now
                    for listener in self.listeners:
                        listener.hear(Arrival(frame, after, now))
                    has_news = True
                if has_news and (item is NoFrame.EMPTY or now - told_at > GATHER_S):
                    self._wake_listeners()
                    has_news, told_at = False, now
                    if item is NoFrame.EMPTY:
                        time.sleep(GATHER_S)

    def _items(self, bus: Bus) -> Iterator[tuple[can.Message | NoFrame, float]]:
        """All that the interface gives, each with a time at which it had not yet come."""
        after, wait_s, notices = -math.inf, 0.0, 0
        asked: deque[float] = deque(maxlen=bus.depth or 0)
        while self._is_sound():
            asked_at = self._loop.time()
            item = bus.take(wait_s)
            if item is NoFrame.EMPTY:
                after = asked_at
            elif len(asked) == bus.depth:
                after = max(after, asked[0])
            asked.append(asked_at)
            yield item, after
            notices = notices + 1 if item is NoFrame.UNKNOWN else 0
            if notices > NOTICES_PER_PAUSE:  # A warning that stands is given at every call.
                time.sleep(GATHER_S)
            wait_s = min(POLL_S, self.stale_s / 4) if item is NoFrame.EMPTY else 0
