"""An event loop whose time is virtual, so that hours on a simulated bench pass in seconds."""

import asyncio
import selectors
from collections.abc import Callable
from typing import Any, TypeVar, TypeVarTuple

T = TypeVar("T")
Arguments = TypeVarTuple("Arguments")


def loop_for(*, virtual: bool) -> Callable[[], asyncio.AbstractEventLoop]:
    """The selector loop is asked for by name because MQTT needs it on Windows too."""
    return VirtualTimeLoop if virtual else asyncio.SelectorEventLoop


class _SkippingSelector(selectors.DefaultSelector):
    """Where the loop would sleep until its next timer, this moves the clock there."""

    now = 0.0

    def select(self, timeout: float | None = None) -> list[tuple[selectors.SelectorKey, int]]:
        if timeout is None:
            return super().select()
        self.now += timeout
        return []


class VirtualTimeLoop(asyncio.SelectorEventLoop):
    """For work that waits on nothing but timers. Computing takes no time on it, in a thread or not."""

    def __init__(self) -> None:
        self._clock = _SkippingSelector()
        super().__init__(self._clock)
        # A timer this close is due. The default of a nanosecond is lost in rounding after some months.
        self._clock_resolution = 1e-7

    def time(self) -> float:
        return self._clock.now

    def run_in_executor(
        self, executor: Any, func: Callable[[*Arguments], T], *args: *Arguments
    ) -> asyncio.Future[T]:
        future: asyncio.Future[T] = self.create_future()
        try:
            future.set_result(func(*args))
        except (Exception, SystemExit) as error:
            future.set_exception(error)
        return future
