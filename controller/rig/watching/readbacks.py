"""Where the actuators really are: on their way, at their setpoints, stuck, or moved by someone else."""

import math
from collections.abc import Mapping

from controller.campaign import Actuator, Measure

NOISE_SIGMAS = 6.0
"""A readback has dipped when it is off by this many times its usual scatter."""
HUNTS, FAR_HUNTS = 3, 10
"""Actuators that swing about their setpoints may never be there together. After so many swings, no wait
is held up by one; after the second number, not even while it is far off."""
_NOISE_MEMORY = 200


class Readback:
    """One actuator. It is expected between where it has got to and the setpoints that it was sent lately.

    One that is off its setpoint is `astray`. One that is outside that band too has `left`: nobody here
    asked it to go there. Times are on the loop's clock.
    """

    def __init__(self, actuator: Actuator, spacing: float, measure: Measure) -> None:
        span, max_step = actuator.max - actuator.min, actuator.max_step or math.inf
        # 1 % of the range, but so that rounding passes and one whole missed step does not.
        self.tolerance = actuator.readback_tolerance or max(min(span / 100, max_step / 2), 0.51 * spacing)
        self.value = self.setpoint = math.nan
        self.time = -math.inf
        """Of the latest valid sample."""
        self.is_astray = False
        self.left_at: float | None = None
        self.is_far = False
        """Whether it has left by more than a step, or a tenth of its range."""
        self.has_fallen_back = False
        """Whether the bench's watchdog has taken it to its safe value."""
        self.dips = 0
        """How many samples have shown it further out than its noise explains."""
        self.swings = 0
        """How often it has come back to its setpoint while another had left its own."""
        self.shows_lag = False
        """Whether it has ever been seen between two setpoints. If not, it may only echo the demand."""
        self._period_s = math.inf
        self._previous = math.nan
        self._far = max(min(max_step, span / 10), 2 * self.tolerance)
        self._follow_s = measure.follow_s
        self._got_to = math.nan
        self.has_reached = False
        self._superseded: list[tuple[float, float]] = []
        """Setpoints that it had not reached, each with the time until which it may still go there."""
        self._nearest = (-math.inf, math.inf)
        """When it last came nearer to its setpoint, and the gap then."""
        self._variance, self._count = 0.0, 0

    def expect(self, setpoint: float, now: float) -> None:
        """A setpoint has been sent."""
        self.swings = 0
        if math.isnan(self.setpoint):
            self.start_from(setpoint, now)
        elif setpoint != self.setpoint:
            self._superseded = [it for it in self._superseded if it[1] > now]
            self._previous = self.setpoint
            if not self.has_reached:
                self._superseded.append((self.setpoint, now + self._follow_s))
            self.setpoint, self.has_reached, self._nearest = setpoint, False, (now, math.inf)
            self.is_astray = not abs(self.value - setpoint) <= self.tolerance

    def start_from(self, position: float, now: float) -> None:
        """Forget the past: this is where it is."""
        self.setpoint = self._got_to = position
        self._superseded, self.has_reached, self._nearest = [], True, (now, math.inf)
        self.is_astray, self.left_at, self.is_far, self.has_fallen_back = False, None, False, False

    def add(self, time: float, value: float) -> None:
        if not math.isfinite(value):
            return
        self._period_s, self.time, self.value = time - self.time, time, value
        if math.isnan(self.setpoint):
            return
        gap = abs(value - self.setpoint)
        self.is_astray = gap > self.tolerance
        if not self.is_astray:
            self._nearest, self.has_reached = (time, math.inf), True
        elif gap < self._nearest[1] - self.tolerance:  # Progress counts, however slow the actuator is.
            self._nearest = (time, gap)
        if self.has_reached and gap <= 3 * self.tolerance:
            self._count = min(self._count + 1, _NOISE_MEMORY)
            self._variance += (gap * gap - self._variance) / self._count
        band = [self._got_to, self.setpoint, *(it for it, until in self._superseded if until > time)]
        inside = min(max(value, min(band)), max(band))
        if (outside := abs(value - inside)) <= self.tolerance:
            self.shows_lag |= self.is_astray and abs(value - self._previous) > self.tolerance
            self._got_to, self.left_at, self.is_far = inside if self.is_astray else self.setpoint, None, False
        else:
            self.left_at = time if self.left_at is None else self.left_at
            self.is_far = outside > self._far
            self.dips += self.is_far or outside > NOISE_SIGMAS * math.sqrt(self._variance)

    def is_at(self, position: float) -> bool:
        return abs(self.value - position) <= self.tolerance

    @property
    def stays_far(self) -> bool:
        """Whether more than one sample has shown it away, and the latest far away."""
        return self.is_far and self.left_at is not None and self.time > self.left_at

    @property
    def awaits_verdict(self) -> bool:
        """Whether it has left, and it is not known yet who did that."""
        return self.left_at is not None and not self.has_fallen_back and not self.hunts

    @property
    def hunts(self) -> bool:
        return self.swings >= (FAR_HUNTS if self.is_far else HUNTS)

    def is_due(self, now: float, within_s: float) -> bool:
        """Whether its next sample is to be expected this soon."""
        return now - self.time > max(self._period_s - within_s, self._period_s / 2)

    def is_between_here_and(self, position: float) -> bool:
        """Whether it lies on the way from where it was expected to this position, or overshoots that."""
        ends = (self._got_to, self.setpoint, position - self._far, position + self._far)
        return min(ends) - self.tolerance <= self.value <= max(ends) + self.tolerance

    @property
    def has_stalled(self) -> bool:
        """Whether it is on its way, and was seen to come no nearer for `follow_s`. Silence is no stall."""
        return self.is_astray and self.left_at is None and self.time - self._nearest[0] > self._follow_s

    def is_gone(self, now: float, dip_s: float) -> bool:
        """Whether it has left for longer than a dip lasts. Silence does not bring back one that is far."""
        if self.left_at is None:
            return False
        return self.time - self.left_at > self._follow_s or (self.is_far and now - self.left_at > dip_s)


class Approach:
    """Tells whether some readbacks are still getting nearer to a place."""

    def __init__(self, place: Mapping[str, float], patience_s: float) -> None:
        self.advances = 0
        self._place = place
        self._patience_s = patience_s
        self._nearest: dict[str, tuple[float, float]] = {}

    def goes_on(self, name: str, readback: Readback, now: float, stay_s: float) -> bool:
        """One that has got there has `stay_s` to show that it was not only passing."""
        gap = abs(readback.value - self._place[name])
        gap *= gap > readback.tolerance
        if (
            gap < (nearest := self._nearest.get(name, (now, math.inf))[1]) - readback.tolerance
            or gap == 0 < nearest
        ):
            self._nearest[name], self.advances = (now, gap), self.advances + 1
        return now - self._nearest[name][0] <= (self._patience_s if gap else stay_s)

    def forget(self, name: str) -> None:
        self._nearest.pop(name, None)


class Readbacks(dict[str, Readback]):
    """Those of a campaign, by actuator."""

    def feed(self, time: float, values: Mapping[str, float]) -> bool:
        """Say whether one of them has just arrived."""
        arrived: list[Readback] = []
        for name, value in values.items():
            if readback := self.get(name):
                was_astray = readback.is_astray
                readback.add(time, value)
                arrived += [readback] if was_astray and not readback.is_astray else []
        if arrived:
            astray = [it for it in self.values() if it.is_astray]
            for it in arrived if astray else self.values():
                it.swings = it.swings + any(other.has_reached for other in astray) if astray else 0
        return bool(arrived)

    @property
    def astray(self) -> list[str]:
        return [name for name, it in self.items() if it.is_astray and not it.hunts]

    @property
    def left(self) -> list[str]:
        return [name for name, it in self.items() if it.left_at is not None]

    @property
    def dips(self) -> dict[str, int]:
        return {name: it.dips for name, it in self.items()}

    @property
    def stalled(self) -> list[str]:
        return [name for name, it in self.items() if it.has_stalled]

    def have_arrived(self, since: float) -> bool:
        """Whether each has been heard since that time, and stands at its setpoint."""
        return all(it.time > since and (it.hunts or not it.is_astray) for it in self.values())
