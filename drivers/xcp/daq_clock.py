"""When the values in a DAQ packet were sampled, on our clock."""

import math

CLOCK_DRIFT = 0.01
"""The share by which an ECU's clock may run slow."""
PATIENCE_S = 0.1
"""A clock that has made packets seem later than this is broken."""


class Clock:
    """One list's. An ECU may send in bursts, or fall behind. The soonest packet ties its clock to ours.

    Timestamps that stand still or run slow look like a backlog. But in a backlog each packet is still stamped
    one cycle after the last.
    """

    def __init__(self, order: str, tick_s: float, cycle_s: float) -> None:
        self.is_broken = False
        """From then on, a packet is dated by its arrival."""
        self._order, self._tick_s, self._cycle_s = order, tick_s, cycle_s
        self._ticks: int | None = None
        self._arrival = self._time = -math.inf
        self._late_s = self._stood_s = 0.0
        self._lost_s = 0.0
        """How far the timestamps have fallen behind the cycles, since a packet was last on time."""

    def time(self, stamp: bytes, arrival: float) -> float:
        if stamp and self._tick_s and not self.is_broken:
            ticks, wrap = int.from_bytes(stamp, "little" if self._order == "<" else "big"), 256 ** len(stamp)
            if self._ticks is not None:
                ticked_s = (ticks - self._ticks) % wrap * self._tick_s
                self._compare(ticked_s, arrival - self._arrival, wrap * self._tick_s)
            self._ticks, self._arrival = ticks, arrival
        self._time = max(self._time, arrival if self.is_broken else arrival - self._late_s)
        return self._time

    def _compare(self, ticked_s: float, passed_s: float, wrap_s: float) -> None:
        late_s = max(self._late_s + passed_s * (1 - CLOCK_DRIFT) - ticked_s, 0) % wrap_s
        # Late by nearly a whole turn of the counter is sooner than any before.
        self._late_s = late_s if late_s < 0.75 * wrap_s else 0.0
        self._lost_s = self._lost_s + self._cycle_s - ticked_s if self._late_s else 0.0
        # A coarse clock repeats itself too, so one pause in the network must not decide.
        self._stood_s = 0.0 if ticked_s else self._stood_s + min(passed_s, PATIENCE_S / 2)
        is_slow = self._late_s > PATIENCE_S and self._lost_s > self._late_s / 2
        self.is_broken = is_slow or self._stood_s > PATIENCE_S
