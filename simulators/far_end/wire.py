"""What the far end of a wire is given, and what it offers.

A far end only translates between its wire's bytes and the campaign's values. The engine, the watchdog
and every fault are behind `Device`, and are the same on every wire.

The module of a wire is named after its driver, and has a function `far_end(driver, job, device)`.
"""

from collections.abc import Callable, Mapping
from contextlib import AbstractAsyncContextManager
from typing import Protocol

from drivers.bench import Sample


class Device(Protocol):
    """One `[bench.NAME]` of the simulated cell. Values are in the campaign's units."""

    def read(self) -> Sample:
        """Every channel and every actuator's position, now. NaN goes out as the wire's "invalid"."""

    def demand(self, setpoints: Mapping[str, float]) -> None:
        """These setpoints have arrived, which may be only some of the device's."""

    def beat(self) -> None:
        """A sign of life has arrived: a heartbeat, a cyclic frame, or a poll where there is neither."""

    def send(self, message: bytes, transmit: Callable[[bytes], None]) -> None:
        """Every outgoing message goes through here, to be passed on, delayed, garbled or dropped."""


class FarEnd(Protocol):
    """One wire. No method may block the event loop."""

    def plug(self) -> AbstractAsyncContextManager[object]:
        """Serve the wire within the context. Leaving it pulls the plug, and it may be entered again.

        Raises `SetupError` if this wire cannot be simulated, and `BenchFault` if a later try may succeed.
        """

    def tick(self) -> None:
        """Send what the device sends unasked. Called at a steady rate while it is plugged in."""
