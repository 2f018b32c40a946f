"""One bench's share of a link: the frames with its ids, and the right to send its own."""

import asyncio
import copy
import functools
from collections import deque
from collections.abc import AsyncIterator, Callable, Collection, Sequence
from dataclasses import dataclass

import can
from can.util import dlc2len, len2dlc

from drivers.backlog import Backlog
from drivers.bench import BenchFault
from drivers.can.adapter.link import Arrival, Link
from drivers.rivals import Lookout

MAX_WAITING = 50_000
MAX_ECHOES = 1000


@dataclass(frozen=True)
class Use:
    """What one bench does on the bus. An id is its number, and whether it is extended."""

    sends: Collection[tuple[int, bool]]
    receives: Callable[[int, bool], bool]
    fd: bool = False
    bitrate_switch: bool = False
    asks: bool = False
    """It hears nothing unless it sends, so the adapter must not listen only, even in a probe."""
    period_s: float | None = None
    """How often its frames repeat, if they do."""
    overhears: bool = False
    """In a probe it also takes other ids, error frames and corrupt lines."""


def id_text(identifier: int, extended: bool) -> str:
    return f"0x{identifier:0{8 if extended else 3}X}"


class Tap:
    """Used once. Another node that sends one of its ids is another controller."""

    def __init__(self, link: Link, use: Use, *, probing: bool, may_echo: bool) -> None:
        self.use = use
        self.lookout = Lookout("channel")
        self.is_open = False
        """Frames are kept only from now on."""
        self.has_sent = False
        self._link = link
        self._loop = asyncio.get_running_loop()
        self._takes_all = probing and use.overhears
        self._own = frozenset(() if probing and not use.asks else use.sends)
        self._receives = functools.lru_cache(4096)(use.receives)
        self._echoes: deque[tuple[int, bytes]] = deque(maxlen=MAX_ECHOES if may_echo else 0)
        self._backlog = Backlog[Arrival](MAX_WAITING, "frames", self._fail)
        self._fault: str | None = None

    async def send(self, frames: Sequence[can.Message]) -> None:
        """Return once the interface has taken the frames. After a `BenchFault` they may yet arrive."""
        self.lookout.before_sending()
        self._check()
        frames = [_padded(it) if it.is_fd else it for it in frames]
        self._echoes.extend((it.arbitration_id, bytes(it.data)) for it in frames)
        self.has_sent = True
        await self._link.send(frames)

    async def arrivals(self) -> AsyncIterator[Arrival]:
        """Yield what comes, oldest first, and raise `BenchFault` when the link is lost or behind."""
        stale_s = self._link.stale_s
        async for arrival in self._backlog.drain(self.lookout.while_reading, self._check):
            if self._loop.time() - arrival.after > stale_s:
                self._fail(f"frames have waited for longer than stale_s = {stale_s:g}")
                self._check()
            yield arrival

    def close(self) -> None:
        self._fail("it is closed")
        self._backlog.news.set()

    def _fail(self, reason: str) -> None:
        self._fault = self._fault or reason

    def _check(self) -> None:
        if self._fault:
            raise BenchFault(f"{self._link.name}: {self._fault}")
        self._link.check()

    # In the link's threads

    def hear(self, arrival: Arrival) -> None:
        frame = arrival.frame
        if frame is None or frame.is_error_frame or frame.is_remote_frame:
            wanted = self._takes_all
        elif (identity := (frame.arbitration_id, frame.is_extended_id)) in self._own:
            wanted = False
            try:
                self._echoes.remove((frame.arbitration_id, bytes(frame.data)))
            except ValueError:
                self.lookout.notice(f"sends the frame {id_text(*identity)} on {self._link.name}")
        else:
            wanted = self._takes_all or self._receives(*identity)
        if wanted and self.is_open and not self._fault:
            self._backlog.put(arrival)

    def wake(self) -> None:
        if self._backlog or self._link.fault or self.lookout.sign:
            self._link.signal(self._backlog.news)


def _padded(frame: can.Message) -> can.Message:
    """CAN FD has only some lengths above 8, and not every interface fills up to them."""
    padded = copy.copy(frame)
    padded.dlc = dlc2len(len2dlc(len(frame.data)))
    padded.data = frame.data.ljust(padded.dlc, b"\0")
    return padded
