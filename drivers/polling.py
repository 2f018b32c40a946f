"""The pace of a bench that has to be asked for its values."""

import asyncio
from collections.abc import Collection

from drivers.bench import Job, SetupError


def check_period(period_s: float, job: Job, channels: Collection[str], readbacks: Collection[str]) -> None:
    """Raises `SetupError` if a limit or a readback would be too old before it is asked for again."""
    if period_s >= job.stale_s and (readbacks or any(name in job.limits for name in channels)):
        raise SetupError("period_s", f"values would go stale; keep it well under stale_s = {job.stale_s:g}")


class Period:
    """A steady rate. A round that took too long is not made up for."""

    def __init__(self, period_s: float) -> None:
        self._period_s = period_s
        self._now = asyncio.get_running_loop().time
        self._due = self._now()

    async def wait(self) -> None:
        self._due = max(self._due + self._period_s, self._now())
        await asyncio.sleep(self._due - self._now())
