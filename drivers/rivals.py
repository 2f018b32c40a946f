"""Noticing on the wire that someone else commands the same device."""

import asyncio
import contextlib

from drivers.bench import SetupError, TakenOver

PERIODS = 2.25
SHORTEST_LISTEN_S = 0.15
LONGEST_LISTEN_S = 3.0


def listening_s(period_s: float | None) -> float:
    """How long to listen before the first message, so that two beats of a controller like us would come."""
    return min(max(PERIODS * (period_s or 0), SHORTEST_LISTEN_S), LONGEST_LISTEN_S)


class Lookout:
    """Keeps the first sign of another controller on one connection."""

    def __init__(self, key: str) -> None:
        self._key = key
        self._loop = asyncio.get_running_loop()
        self._noticed = asyncio.Event()
        self._has_told_reader = False
        self.sign: str | None = None

    def notice(self, sign: str) -> None:
        """Call this in any thread, with words such as "sends to cell/demand"."""
        if self.sign is None:
            self.sign = f"another controller {sign}"
            with contextlib.suppress(RuntimeError):  # The loop has ended.
                self._loop.call_soon_threadsafe(self._noticed.set)

    async def listen(self, seconds: float, *, touched: bool) -> None:
        """Raises `SetupError` at a sign, or `TakenOver` if an earlier connection has `touched` the device."""
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(seconds):
                await self._noticed.wait()
        if self.sign and not touched:
            raise SetupError(self._key, f"{self.sign}; stop it first")
        self.before_sending()

    def before_sending(self) -> None:
        if self.sign:
            raise TakenOver(self.sign)

    def while_reading(self) -> None:
        """Raises `TakenOver` only once, so that a controller which has let go can read on."""
        if self.sign and not self._has_told_reader:
            self._has_told_reader = True
            raise TakenOver(self.sign)
