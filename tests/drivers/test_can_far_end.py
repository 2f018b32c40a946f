"""The simulated ECU: its lines against ones written by hand, and the template between two processes."""

import asyncio
import csv
import io
import math
import os
import re

import pytest

from drivers.bench import Sample, SetupError
from dynotune import templates
from simulators.far_end.can import far_end
from tests.support.can_bus import PATIENCE_S, bench, message, signal
from tests.support.cli import dynotune, in_process, start_dynotune, wait_until


class Device:
    def __init__(self, **channels):
        self.channels, self.sent, self.demands = channels, [], asyncio.Queue()
        self.beats = 0
        self.demand = self.demands.put_nowait

    def read(self):
        return Sample(0.0, self.channels)

    def beat(self):
        self.beats += 1

    def send(self, message, transmit):
        self.sent.append(message.decode())


@pytest.mark.parametrize(
    ("identifier", "limits", "extra", "value", "line"),
    [
        (0x123, "[0|0]", "", 42.2, "t12312A\r"),
        (0x98FF0001, "[0|0]", "", 1, "T18FF0001101\r"),
        (1, "[0|100]", "", 500, "t001164\r"),
        (1, "[0|0]", 'VAL_ 1 X 255 "not available" ;', 500, "t0011FE\r"),
        (1, "[0|0]", 'VAL_ 1 X 254 "error" ;', math.nan, "t0011FE\r"),
        (1, "[0|100]", "", math.nan, "t0011FF\r"),
        (1, "[0|0]", "", math.nan, "t0010\r"),
    ],
)
def test_a_channel_goes_out_as_a_sensor_would_send_it(tmp_path, identifier, limits, extra, value, line):
    dbc, device = message(identifier, "M", 1, signal("X", "0|8@1+", limits=limits)) + extra, Device(x=value)
    far_end(*bench(tmp_path, dbc, 'read.x = "M.X"'), device).tick()
    assert device.sent == [line]


def test_flags_pages_and_counters_are_served(tmp_path):
    signals = [signal("Page M", "0|4@1+"), signal("Alive", "4|4@1+"), signal("Ok", "16|8@1+")]
    dbc = message(1, "M", 3, *signals, signal("X m1", "8|8@1+"), signal("Y m2", "8|8@1+"))
    table = 'read.x = { signal = "M.X", valid.Ok = 3 }\nread.y = "M.Y"\ncounters = ["M.Alive"]'
    device = Device(x=10, y=11)
    far_end(*bench(tmp_path, dbc, table), device).tick()
    assert device.sent == ["t0013010A03\r", "t0013120B03\r"]


def test_a_wrong_checksum_or_a_repeated_count_is_neither_a_demand_nor_a_sign_of_life(tmp_path):
    async def main():
        device, dbc = Device(), message(1, "M", 8, signal("X", "16|8@1+"))
        table = 'write.x = "M.X"\ne2e.M = { profile = 1, data_id = 0x123 }'
        async with asyncio.timeout(PATIENCE_S), far_end(*bench(tmp_path, dbc, table), device).plug():
            port = os.open(tmp_path / "bus", os.O_RDWR | os.O_NOCTTY)
            for head in ("CC0000", "CC0000", "910105", "910100"):
                os.write(port, f"t0018{head}0000000000\r".encode())
            os.close(port)
            return [await device.demands.get() for _ in range(2)], device.beats

    assert asyncio.run(main()) == ([{"x": 0}, {"x": 0}], 2)


def test_no_made_up_value_goes_onto_a_real_bus(tmp_path):
    with pytest.raises(SetupError, match='only "slcan" can be simulated'):
        far_end(*bench(tmp_path, "", 'interface = "socketcan"'), Device())


def test_the_template_runs_against_the_simulator_in_another_process(tmp_path):
    text = templates.read("can").replace("500000", "500000, sleep_after_open = 0")
    text = text.replace("bmep = { min = 8 }", '[policy]\nname = "lhs"')
    quick = {"budget": 3, "dwell_s": 0.02, "settle_s": 0.1, "average_s": 0.1, "stale_s": "20\nfollow_s = 20"}
    for key, value in quick.items():
        text = re.sub(rf"^{key} = \S+", f"{key} = {value}", text, flags=re.MULTILINE)
    text = text.replace("[measure]", "[measure]\nlookahead_s = 0")
    (tmp_path / "cell.toml").write_text(text)
    (tmp_path / "cell.dbc").write_text(templates.read("dbc"))
    with start_dynotune("simulate", tmp_path / "cell.toml", "--lag", 0) as simulator:
        try:
            wait_until(lambda: (tmp_path / "can.pty").exists() or simulator.poll() is not None)
            run = dynotune("run", tmp_path / "cell.toml", "--out", tmp_path / "run", "--yes")
        finally:
            simulator.terminate()
    assert run.returncode == 0, run.stderr
    rows = list(csv.DictReader(io.StringIO(in_process("export", tmp_path / "run", "--format", "csv").stdout)))
    assert [row["status"] for row in rows if row["kind"] == "search"] == ["ok"] * 3
    assert all(float(row["spark"]) % 0.75 == 0 and 300 < float(row["t_exh"]) < 980 for row in rows)
