"""The far end of an MQTT wire: a toy engine with topics, nesting and units of its own.

It shares no code with dynotune. To serve it by hand: `python -m tests.support.mqtt_bench PORT`.
"""

import json
import sys
import threading
import time
from dataclasses import dataclass

from tests.support.mosquitto import Peer

SAFE = {"spark": 10.0, "throttle": 30.0}

ENGINE = """
[actuators]
spark    = { min = 0, max = 40, safe = 10, max_step = 5 }
throttle = { min = 10, max = 90, safe = 30, max_step = 10 }

[objectives]
bsfc = "minimize"

[limits]
t_exh = { max = 900 }
"""

WIRE = """
[bench.dyno]
driver = "mqtt"
url = "mqtt://127.0.0.1:PORT"
write.spark = { topic = "rig/7/cmd", field = "ign.tenths", scale = 0.1, resolution = 1 }
write.throttle = { topic = "rig/7/cmd", field = "air.pedal", scale = 100 }
constants."rig/7/cmd" = { mode = "remote" }
readback.spark = { topic = "rig/7/state", field = "actual.ign.tenths", scale = 0.1 }
readback.throttle = { topic = "rig/7/state", field = "actual.air.pedal", scale = 100 }
read.t_exh = { topic = "rig/7/state", field = "banks[1].kelvin", offset = -273.15 }
read.bsfc = { topic = "rig/7/fuel" }
heartbeat = { topic = "rig/7/alive", period_s = 0.05 }
"""


def bsfc(spark, throttle):
    return 230 + 0.1 * (spark - 24) ** 2 + 0.01 * (throttle - 60) ** 2


@dataclass(frozen=True)
class Command:
    """Setpoints in the campaign's units, and when they arrived on the monotonic clock."""

    time: float
    setpoints: dict


class MqttBench:
    """Serves inside `with`. Set `t_exh` to a function of the setpoints, or `silent`, to make trouble."""

    def __init__(self, port, period_s=0.01):
        self.wire = WIRE.replace("PORT", str(port))
        """The table of a campaign file that leads here."""
        self.commands = []
        self.beats = 0
        self.silent = False
        self.t_exh = lambda spark, throttle: 700.0
        self.setpoints = SAFE
        self._actual = {"ign": {"tenths": 100}, "air": {"pedal": 0.3}}
        self._changing = threading.Lock()
        self._period_s = period_s
        self._peer = Peer(port, "rig/7/cmd", "rig/7/alive", on_message=self._hear)
        self._done = threading.Event()
        self._streaming = threading.Thread(target=self._stream, daemon=True)

    def __enter__(self):
        self._peer.__enter__()
        self._streaming.start()
        return self

    def __exit__(self, *_):
        self._done.set()
        self._streaming.join()
        self._peer.__exit__()

    def spike(self):
        """Send one sample beyond the limit, and say when."""
        sent_at = time.monotonic()
        self._send_state(1000.0)
        return sent_at

    def _hear(self, message):
        if message.topic == "rig/7/alive":
            self.beats += 1
            return
        arrived_at, demand = time.monotonic(), json.loads(message.payload)
        if demand["mode"] == "remote" and isinstance(demand["ign"]["tenths"], int):
            spark, throttle = demand["ign"]["tenths"] / 10, round(demand["air"]["pedal"] * 100, 9)
            with self._changing:
                self.setpoints, self._actual = {"spark": spark, "throttle": throttle}, demand
            self.commands.append(Command(arrived_at, self.setpoints))

    def _stream(self):
        while not self._done.wait(self._period_s):
            if not self.silent:
                with self._changing:
                    self._send_state(self.t_exh(**self.setpoints))
                    self._peer.publish("rig/7/fuel", f"{bsfc(**self.setpoints):.4f}")

    def _send_state(self, t_exh):
        banks = [{"kelvin": None}, {"kelvin": t_exh + 273.15}]
        self._peer.publish("rig/7/state", json.dumps({"actual": self._actual, "banks": banks}))


if __name__ == "__main__":
    with MqttBench(int(sys.argv[1])) as bench:
        print("budget = 20", ENGINE, bench.wire, sep="\n", flush=True)
        threading.Event().wait()
