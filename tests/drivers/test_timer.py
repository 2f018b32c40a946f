"""Cyclic work on an emulated Windows, in virtual time: sleepers wake on a tick, and the clock has steps."""

import asyncio
import ctypes
import itertools
import math
import selectors
import time
from types import SimpleNamespace

import pytest

from drivers import timer

TICK_S = 1 / 64


class Windows:
    """If not `obliging`, it keeps its coarse timer although it is asked for a fine one."""

    def __init__(self, monkeypatch, *, obliging):
        self.now, self.requests, self.obliging = 100.0, [], obliging
        library = SimpleNamespace(
            timeBeginPeriod=self.requests.append,
            timeEndPeriod=self.requests.remove,
            SetProcessInformation=lambda *_: 1,
        )
        clocks = SimpleNamespace(
            monotonic=lambda: self.now // TICK_S * TICK_S,
            perf_counter=lambda: self.now,
            get_clock_info=lambda name: SimpleNamespace(resolution=TICK_S if name == "monotonic" else 1e-7),
            sleep=time.sleep,
        )
        monkeypatch.setattr(ctypes, "windll", SimpleNamespace(winmm=library, kernel32=library), raising=False)
        monkeypatch.setattr(timer, "time", clocks)
        monkeypatch.setattr(asyncio.base_events, "time", clocks)
        monkeypatch.setattr(selectors.DefaultSelector, "select", self.select)

    def select(self, timeout):
        tick_s = min(self.requests) / 1000 if self.requests and self.obliging else TICK_S
        self.now = math.ceil((self.now + timeout) / tick_s) * tick_s if timeout else self.now + 2e-5
        return []

    def gaps_ms(self, period_s, loop_factory):
        async def main():
            times = []
            async for _ in timer.every(period_s):
                times.append(self.now)
                if len(times) > 200:
                    return times
            return None

        with asyncio.Runner(loop_factory=loop_factory) as runner:
            return [1000 * (after - before) for before, after in itertools.pairwise(runner.run(main()))]


@pytest.mark.parametrize("period_ms", [5, 10, 20, 33.3])
def test_cyclic_work_is_evenly_spaced_to_a_millisecond_and_the_timer_is_given_back(monkeypatch, period_ms):
    windows = Windows(monkeypatch, obliging=True)
    plain = windows.gaps_ms(period_ms / 1000, asyncio.SelectorEventLoop)
    assert max(abs(it - period_ms) for it in plain) > 4  # The emulation shows the trouble.
    gaps = windows.gaps_ms(period_ms / 1000, timer.real_time_loop)
    assert gaps == pytest.approx([period_ms] * 200, abs=1.1)
    assert sum(gaps) / 200 == pytest.approx(period_ms, rel=0.002)
    assert windows.requests == []


def test_on_a_coarse_timer_no_two_turns_come_back_to_back(monkeypatch):
    assert min(Windows(monkeypatch, obliging=False).gaps_ms(0.01, timer.real_time_loop)) > 7.5
