"""A cell with a base over speed and throttle. The spark is sent as a value or as an offset."""

import math

from scipy.interpolate import RegularGridInterpolator

from tests.support.fake_bench import calibrate
from tests.support.hostile_cell import SAFE, HostileCell
from tests.support.spread_cell import Moment, SpreadCell

SPEEDS, LOADS = [1500, 2500, 3500, 4500], [30, 60, 90]
NODES = [[16, 10, 4], [22, 15, 9], [28, 20, 14], [34, 26, 18]]
BASE = RegularGridInterpolator((SPEEDS, LOADS), NODES)


def base(speed, throttle):
    return float(BASE((min(max(speed, 1500), 4500), min(max(throttle, 30), 90))))


class BaseCell(HostileCell):
    """It knocks 8 degrees beyond the base."""

    unplug, lugging_writes = SpreadCell.unplug, SpreadCell.lugging_writes

    def __init__(self, send="value", dyno_watchdog_s=math.inf, **benches):
        super().__init__(knock=lambda it: it.knock())
        self.send, self.benches, self.history, self.silent, self.asked, self._unmade = (
            send,
            benches,
            [],
            set(),
            [],
            {},
        )
        self.dyno_watchdog_s = dyno_watchdog_s
        self.home = SAFE | {"spark": 16.0 * (send == "value")}
        self.position, self.demand = dict(self.home), dict(self.home)
        self.lags_s["spark"] = 0.01

    def base(self):
        return base(self.position["speed"], self.position["throttle"])

    def spark(self):
        return self.position["spark"] + self.base() * (self.send == "offset")

    def knock(self):
        return max(self.spark() - self.base(), 0) / 8

    def read_back(self, name):
        return math.nan if name in self.silent else self.position[name]

    def advance(self):
        beats = [time for time, bench in self.beats_by_device[-9:] if bench == "dyno"]
        if beats and self.now - beats[-1] > self.dyno_watchdog_s and not self.forced:
            self.demand |= {name: self.home[name] for name in self.benches["dyno"]}
        super().advance()
        if not self.history or self.history[-1].time != self.now:
            at = self.position
            self.history.append(Moment(self.now, at["speed"], at["throttle"], self.spark(), self.knock()))

    def run(self, folder, points=((4500, 90, 20),), **tables):
        rows = [f"{s},{t},{NODES[i][j]}" for i, s in enumerate(SPEEDS) for j, t in enumerate(LOADS)]
        (folder / "base.csv").write_text("\n".join(["speed,throttle,spark", *rows]))
        spark = {"base": "spark", "around": [-4, 4], "min": 0, "max": 45, "max_step": 2, "send": self.send}
        usual = {
            "base": {"file": "base.csv"},
            "conditions": {
                "speed": {"values": SPEEDS, "safe": 1500, "max_step": 250},
                "throttle": {"values": LOADS, "safe": 30, "max_step": 5},
            },
            "actuators": {"spark": spark},
            "limits": {"knock": {"max": 1}, "oil": {"min": 1.5}},
            "bench": SpreadCell.tables(self)["bench"],
            "policy": {"maps": [["none"] * 12]},
            "budget": 13,
        }
        measure = {"confirm": 1, "retries": 3} | tables.pop("measure", {})
        return calibrate(folder, self, list(points), **usual | tables, measure=measure)
