"""One connection to a bus, which delivers current frames or fails.

python-can blocks, so one thread opens, sends and closes, and another receives. Its `Notifier` spins or
goes silent after an unplug, and its `send_periodic` would outlive a hung control loop: neither is used.
"""

import asyncio
import contextlib
import errno
import logging
import math
import threading
import time
from collections import deque
from collections.abc import AsyncIterator, Callable, Iterator, Sequence
from concurrent.futures import Future
from queue import SimpleQueue
from typing import NamedTuple

import can

from drivers.bench import BenchFault

MAX_WAITING = 50_000
POLL_S = 0.02
GATHER_S = 0.001
"""The pause after a burst of frames, so that a busy bus does not wake the event loop for each one."""
LINGER_S = 0.1
"""An adapter takes a frame before it has sent it, and drops what it still holds when it is closed."""
FRAMES_PER_TURN = 32
_BUS_OFF = 0x40
"""In the id of a SocketCAN error frame."""

# Every failure is raised, and the library's own lines would only repeat it.
logging.getLogger("can").addHandler(logging.NullHandler())


class Arrival(NamedTuple):
    """A frame, or None for something unreadable. It came between `after` and `time`."""

    frame: can.Message | None
    after: float
    time: float


class Link:
    """Used once.

    A frame's own timestamp may only say when it was read. But queues are first in, first out, so a frame
    is newer than the last moment at which the queue was found empty.
    """

    def __init__(
        self, name: str, open_bus: Callable[[], can.BusABC], stale_s: float, timeout_s: float
    ) -> None:
        self._name = name
        self._open_bus = open_bus
        self._stale_s = stale_s
        self._timeout_s = timeout_s
        self._loop = asyncio.get_running_loop()
        self._outbox: SimpleQueue[tuple[Sequence[can.Message], Future[None]] | None] = SimpleQueue()
        self._inbox: deque[Arrival] = deque()
        self._news = asyncio.Event()
        self._opened = asyncio.Event()
        self._closed = asyncio.Event()
        self._closing = threading.Event()
        self._fault: str | None = None
        self._sent_at = -math.inf

    @contextlib.asynccontextmanager
    async def open(self) -> AsyncIterator[None]:
        """Raises `BenchFault`."""
        # Daemons, so that a call which never returns cannot keep the process alive.
        threading.Thread(target=self._serve, name="can-send", daemon=True).start()
        try:
            await self._opened.wait()
            self._check()
            yield
        finally:
            self._closing.set()
            self._outbox.put(None)
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(self._timeout_s):
                    await self._closed.wait()

    async def send(self, frames: Sequence[can.Message]) -> None:
        """Return once the interface has taken the frames. After a `BenchFault` they may yet arrive."""
        if self._closing.is_set():
            raise BenchFault(f"{self._name} is closed")
        self._check()
        sent: Future[None] = Future()
        self._outbox.put((frames, sent))
        await asyncio.wrap_future(sent)
        self._check()

    async def arrivals(self) -> AsyncIterator[Arrival]:
        """Yield what comes, oldest first, and raise `BenchFault` when the link is lost or behind."""
        while True:
            self._news.clear()
            for _ in range(min(len(self._inbox), FRAMES_PER_TURN)):
                arrival = self._inbox.popleft()
                if self._loop.time() - arrival.after > self._stale_s:
                    self._lose(f"frames have waited for longer than stale_s = {self._stale_s:g}")
                    self._check()
                yield arrival
            if self._inbox:
                await asyncio.sleep(0)
            else:
                self._check()
                await self._news.wait()

    def _check(self) -> None:
        if self._fault:
            raise BenchFault(f"{self._name}: {self._fault}")

    # In either thread

    def _lose(self, reason: str) -> None:
        self._fault = self._fault or reason
        self._signal(self._news)
        self._signal(self._opened)

    def _signal(self, event: asyncio.Event) -> None:
        with contextlib.suppress(RuntimeError):  # The loop has ended.
            self._loop.call_soon_threadsafe(event.set)

    @contextlib.contextmanager
    def _losing(self, doing: str) -> Iterator[None]:
        """Interfaces raise whatever their vendor's library does."""
        try:
            yield
        except Exception as error:
            cause = f" ({error.__cause__})" if error.__cause__ and str(error.__cause__) != str(error) else ""
            self._lose(f"{doing}{str(error) or type(error).__name__}{cause}")

    # The sending thread

    def _serve(self) -> None:
        with self._losing(""), self._open_bus() as bus:
            receiver = threading.Thread(target=self._receive, args=[bus], name="can-receive", daemon=True)
            receiver.start()
            for frames, sent in iter(self._outbox.get, None):
                if sent.set_running_or_notify_cancel():
                    with self._losing("cannot send: "):
                        self._transmit(bus, frames)
                    sent.set_result(None)
            time.sleep(max(self._sent_at + LINGER_S - time.monotonic(), 0))
            receiver.join(self._timeout_s)
        self._signal(self._closed)

    def _transmit(self, bus: can.BusABC, frames: Sequence[can.Message]) -> None:
        patience_s = min(self._stale_s, self._timeout_s)
        deadline = time.monotonic() + patience_s
        waiting = deque(frames)
        while waiting and not self._fault:
            try:
                bus.send(waiting[0], patience_s)
            except can.CanOperationError as error:
                if error.error_code != errno.ENOBUFS:
                    raise
                # SocketCAN reports a full queue at once, whatever the timeout.
                if time.monotonic() > deadline:
                    self._lose("no frame gets out; check the bit rate, the termination and the other node")
                time.sleep(GATHER_S)
            else:
                waiting.popleft()
                self._sent_at = time.monotonic()

    # The receiving thread

    def _receive(self, bus: can.BusABC) -> None:
        with self._losing("cannot receive: "):
            empty_at = self._drain(bus, None)  # What waits from before the connection is of any age.
            self._signal(self._opened)
            while not self._closing.is_set() and not self._fault:
                self._take(bus, min(POLL_S, self._stale_s / 4), empty_at)
                empty_at = self._drain(bus, empty_at)
                if self._inbox:
                    self._signal(self._news)
                    time.sleep(GATHER_S)

    def _drain(self, bus: can.BusABC, after: float | None) -> float:
        """Take all that waits, and give a time at which nothing did."""
        while True:
            asked_at = self._loop.time()
            if self._closing.is_set() or self._fault or not self._take(bus, 0, after):
                return asked_at

    def _take(self, bus: can.BusABC, wait_s: float, after: float | None) -> bool:
        """Say whether anything came. It is kept if it is known to have come `after` some time."""
        try:
            if (frame := bus.recv(wait_s)) is None:
                return False
        except (ValueError, IndexError):  # How the interfaces on a serial port report a corrupt line.
            frame = None
        if frame and frame.is_error_frame and _is_bus_off(bus, frame):
            self._lose("the adapter is bus-off; check the bit rate and the wiring, and restart it")
        elif len(self._inbox) >= MAX_WAITING:  # Dropping any might drop the one beyond a limit.
            self._lose(f"over {MAX_WAITING} frames are waiting")
        elif after is not None:
            self._inbox.append(Arrival(frame, after, self._loop.time()))
            if len(self._inbox) % FRAMES_PER_TURN == 0:
                self._signal(self._news)
        return True


def _is_bus_off(bus: can.BusABC, frame: can.Message) -> bool:
    """Other interfaces have error codes of their own. With them, bus-off shows as silence."""
    return "socketcan" in type(bus).__module__ and bool(frame.arbitration_id & _BUS_OFF)
