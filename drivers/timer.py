"""Keeping cyclic frames and heartbeats evenly spaced, on Windows too."""

import asyncio
import ctypes
import time
from collections.abc import AsyncIterator

SHORTEST_GAP = 0.75
"""Between two turns of `every`, in periods."""


def real_time_loop() -> asyncio.AbstractEventLoop:
    """The selector loop is asked for by name because MQTT needs it on Windows too."""
    return FineTimerLoop() if hasattr(ctypes, "windll") else asyncio.SelectorEventLoop()


async def every(period_s: float) -> AsyncIterator[None]:
    """Yield now and then once a period. A late turn is not made up for by one right behind it."""
    loop = asyncio.get_running_loop()
    due = loop.time()
    while True:
        due = max(due + period_s, loop.time() + period_s * SHORTEST_GAP)
        yield
        await asyncio.sleep(due - loop.time())


class FineTimerLoop(asyncio.SelectorEventLoop):
    """Windows wakes a sleeper every 15.6 ms unless it is asked for better.

    Before Python 3.13 the monotonic clock has that step even then, and asyncio runs a timer a step early.
    """

    _TIMER_MS = 1
    _POWER_THROTTLING = 4
    _NEVER_IGNORE_THE_TIMER = (1, 4, 0)
    """The version, the bit for the timer's resolution, and that bit cleared."""

    def __init__(self) -> None:
        super().__init__()
        self._clock_resolution = time.get_clock_info("perf_counter").resolution
        self._system = system = vars(ctypes)["windll"]
        system.winmm.timeBeginPeriod(self._TIMER_MS)
        # Windows 11 would take that back while our window is hidden. Older ones refuse this call.
        state, this_process = (ctypes.c_uint32 * 3)(*self._NEVER_IGNORE_THE_TIMER), ctypes.c_void_p(-1)
        system.kernel32.SetProcessInformation(
            this_process, self._POWER_THROTTLING, state, ctypes.sizeof(state)
        )

    def time(self) -> float:
        return time.perf_counter()

    def close(self) -> None:
        if not self.is_closed() and not self.is_running():
            self._system.winmm.timeEndPeriod(self._TIMER_MS)
        super().close()
