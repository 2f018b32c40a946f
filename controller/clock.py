"""An event loop whose time is virtual, so that hours on a simulated bench pass in seconds."""

import asyncio
import contextlib
import math
import selectors
import time
from collections.abc import Callable, Iterator
from time import monotonic
from typing import Any, TypeVar, TypeVarTuple

from drivers.timer import real_time_loop

T = TypeVar("T")
Arguments = TypeVarTuple("Arguments")

HUNG_S = 2.0


def is_simulation_hung() -> bool:
    """Whether a virtual clock in this thread has stood still for a while, for work that has no end in sight.

    No engine waits there, so a signal handler may break into that work.
    """
    try:
        loop = asyncio.get_running_loop()
    except RuntimeError:
        return False
    return isinstance(loop, VirtualTimeLoop) and monotonic() - loop.computing_since > HUNG_S


def loop_for(*, virtual: bool) -> Callable[[], asyncio.AbstractEventLoop]:
    return VirtualTimeLoop if virtual else real_time_loop


@contextlib.contextmanager
def no_faster_than(speed: float) -> Iterator[None]:
    """Hold the running loop's clock, if it is virtual, to this many times real time."""
    loop = asyncio.get_running_loop()
    if not isinstance(loop, VirtualTimeLoop):
        yield
        return
    before, loop.clock.top_speed = loop.clock.top_speed, min(loop.clock.top_speed, speed)
    try:
        yield
    finally:
        loop.clock.top_speed = before


class _SkippingSelector(selectors.DefaultSelector):
    """Where the loop would sleep until its next timer, this moves the clock there."""

    now = 0.0
    top_speed = math.inf

    def select(self, timeout: float | None = None) -> list[tuple[selectors.SelectorKey, int]]:
        if timeout is None:
            return super().select()
        if real_s := timeout / self.top_speed:
            time.sleep(real_s)
        self.now += timeout
        return []


class VirtualTimeLoop(asyncio.SelectorEventLoop):
    """For work that waits on nothing but timers. Computing takes no time on it, in a thread or not."""

    def __init__(self) -> None:
        self.computing_since = math.inf
        self.clock = _SkippingSelector()
        super().__init__(self.clock)
        # A timer this close is due. The default of a nanosecond is lost in rounding after some months.
        self._clock_resolution = 1e-7

    def time(self) -> float:
        return self.clock.now

    def run_in_executor(
        self, executor: Any, func: Callable[[*Arguments], T], *args: *Arguments
    ) -> asyncio.Future[T]:
        future: asyncio.Future[T] = self.create_future()
        self.computing_since = monotonic()
        try:
            future.set_result(func(*args))
        except (Exception, SystemExit) as error:
            future.set_exception(error)
        finally:
            self.computing_since = math.inf
        return future
