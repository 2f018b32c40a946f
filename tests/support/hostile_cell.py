"""A cell that has the last word, on the virtual clock: lagging actuators, a watchdog, and hands."""

import asyncio
import math
from dataclasses import dataclass

from tests.support.fake_bench import Cell

SAFE = {"speed": 1500.0, "throttle": 30.0}
MAX_STEP = {"speed": 250, "throttle": 5}
TOLERANCE = {"speed": 35, "throttle": 0.9}
TABLES = {
    "actuators": {
        "speed": {"min": 1000, "max": 4500, "safe": 1500, "max_step": 250},
        "throttle": {"min": 10, "max": 100, "safe": 30, "max_step": 5},
    },
    "bench": {
        "cell": {"driver": "fake", "writes": ["speed", "throttle"], "reads": ["cost", "heat", "oil", "mode"]}
    },
}
TWO_DEVICES = {
    "dyno": {"driver": "fake", "name": "dyno", "writes": ["speed"], "reads": ["oil", "mode"]},
    "ecu": {"driver": "fake", "name": "ecu", "writes": ["throttle"]},
}
FULL_LOAD = [4500, 90]


@dataclass(frozen=True)
class Write:
    time: float
    device: str
    demand: dict
    position: dict


class HostileCell(Cell):
    """A `cyclic` one takes each heartbeat as the last demand again, as on CAN."""

    frees_at_watchdog = True

    def __init__(self, *, lags_s=(0.05, 0.3), watchdog_s=math.inf, cyclic=False, period_s=0.1, **others):
        channels = {
            "cost": lambda it: 1e4 / max(it.position["throttle"], 1),
            "oil": lambda _: 4.0,
            "mode": lambda _: 1,
        }
        super().__init__(start=SAFE, period_s=period_s, **channels | others)
        self.lags_s = dict(zip(SAFE, lags_s, strict=True))
        self.watchdog_s, self.cyclic = watchdog_s, cyclic
        self.writes, self.beats_by_device = [], []
        self.forced, self.forced_until, self.forced_at = {}, math.inf, None
        self._sent, self._timed, self._awaited = {}, [], []

    def force(self, duration_s=math.inf, **positions):
        """Hold these actuators, whatever they are sent. Afterwards they stay, until they are sent anew."""
        self.forced, self.forced_until, self.forced_at = positions, self.now + duration_s, self.now

    def when(self, condition, act, after_s=0.0):
        """Do this once, some time after the condition first holds."""
        self._awaited.append((condition, act, after_s))
        return self

    def at_full_load(self, act, after_s=2.0):
        return self.when(
            lambda it: it.position["throttle"] > 89 and it.position["speed"] > 4450, act, after_s
        )

    def sent_after(self, time):
        return [it for it in self.writes if it.time > time]

    def last_beat(self, device="cell"):
        return max(time for time, name in self.beats_by_device if name == device)

    def take(self, device, setpoints):
        self._sent[device] = setpoints
        self.writes.append(Write(self.now, device, dict(setpoints), dict(self.position)))

    def take_beat(self, device):
        self.beats_by_device.append((self.now, device))
        if self.cyclic:
            self.demand |= self._sent.get(device, {})

    def advance(self):
        now = asyncio.get_running_loop().time()
        if now <= self.now:
            return
        elapsed_s, self.now = now - self.now, now
        if self.beats and now - self.beats[-1] > self.watchdog_s > now - elapsed_s - self.beats[-1]:
            self.stuck -= set(SAFE) if self.frees_at_watchdog else set()
            self.demand = dict(SAFE)
        if now < self.forced_until:
            self.demand |= self.forced
        for name in self.position.keys() - self.stuck:
            gap = self.position[name] - self.demand[name]
            self.position[name] = self.demand[name] + gap * math.exp(-elapsed_s / self.lags_s[name])
        for awaited in [it for it in self._awaited if it[0](self)]:
            self._awaited.remove(awaited)
            self._timed.append((now + awaited[2], awaited[1]))
        for timed in [it for it in self._timed if it[0] <= now]:
            self._timed.remove(timed)
            timed[1](self)
        self.script(self)

    def restart(self):
        """The clock of the next session begins at 0 again, and its driver has no demand to repeat."""
        self.forced, self.writes, self.beats, self.beats_by_device = {}, [], [], []
        self._sent = {}
        return self


def lead_of(write):
    """By how many steps the furthest demand is ahead of its actuator, less the tolerance."""
    return max(
        (abs(it - write.position[name]) - TOLERANCE[name]) / MAX_STEP[name]
        for name, it in write.demand.items()
    )
