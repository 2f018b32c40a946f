"""What the benches that have to be asked for their values have in common."""

import asyncio
import math
from collections.abc import Collection

from drivers.bench import BenchFault, Job, SetupError, Span

_LONGEST_USUAL_TIMEOUT_S = 3.0


def usual_timeout_s(job: Job) -> float:
    """A later answer would be stale."""
    return min(job.stale_s, _LONGEST_USUAL_TIMEOUT_S)


def harmless_error(span: Span) -> float:
    """How far a device may be from a setpoint, and still count as holding it."""
    return min((span.max - span.min) / 100, span.max_step / 2)


def check_period(
    period_s: float, job: Job, channels: Collection[str], readbacks: Collection[str], key: str = "period_s"
) -> None:
    """Raises `SetupError` if a limit or a readback would be too old before it is asked for again."""
    if period_s >= job.stale_s and (readbacks or any(name in job.limits for name in channels)):
        raise SetupError(key, f"values would go stale; keep it well under stale_s = {job.stale_s:g}")


class Period:
    """A steady rate. A round that took too long is not made up for."""

    def __init__(self, period_s: float) -> None:
        self._period_s = period_s
        self._now = asyncio.get_running_loop().time
        self._due = self._now()

    async def wait(self) -> None:
        self._due = max(self._due + self._period_s, self._now())
        await asyncio.sleep(self._due - self._now())


class SignOfLife:
    """A value that a device keeps changing. One whose program has stopped still answers, with old values."""

    def __init__(self, within_s: float) -> None:
        self.has_shown = False
        self._within_s = within_s
        self._now = asyncio.get_running_loop().time
        self._last = math.nan
        self._changed_at: float | None = None

    def shows_in(self, value: float) -> bool:
        """Whether it has changed on this connection. Raises `BenchFault` once it has stood for too long."""
        if abs(value - self._last) > 0:
            self._changed_at, self.has_shown = self._now(), True
        if self._changed_at is None:
            self._changed_at = self._now()
        if not math.isnan(value):
            self._last = value
        if self._now() - self._changed_at > self._within_s:
            raise BenchFault(
                f"alive has not changed for {self._within_s:g} s, so the device's values are old"
            )
        return self.has_shown
