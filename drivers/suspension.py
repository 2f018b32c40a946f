"""Noticing that the process, or the whole machine, has not run for a while."""

import sys
import time


def now() -> float:
    """Seconds on a clock that goes on while the machine sleeps."""
    if sys.platform == "linux":
        return time.clock_gettime(time.CLOCK_BOOTTIME)
    return time.monotonic()


class Suspension:
    """A device's watchdog may have gone safe meanwhile, and a message from before would undo that.

    Ask `noticed` several times in `limit_s`, and again just before a message goes to the system.
    """

    def __init__(self, limit_s: float) -> None:
        self._limit_s = limit_s
        self._ran_at = now()
        self._reason: str | None = None

    def noticed(self) -> str | None:
        """Why nothing more may be sent on this connection, if so. Any thread may ask."""
        ran_at, moment = self._ran_at, now()
        if moment - ran_at > self._limit_s:
            self._reason = self._reason or f"the controller was held up for {moment - ran_at:.2g} s"
        self._ran_at = moment
        return self._reason
