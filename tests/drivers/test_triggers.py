"""The commands that start a measurement, as bytes on each wire."""

import asyncio

import pytest

from drivers.bench import SetupError
from drivers.modbus import ModbusDriver
from tests.drivers import test_mqtt_link as mqtt
from tests.drivers.modbus.test_modbus_link import usual, writes
from tests.drivers.test_serial_pty import cell, run
from tests.support import can_bus, polled
from tests.support.mosquitto import Peer

__all__ = ["cell"]

DBC = (
    can_bus.message(0x100, "Demand", 1, can_bus.signal("X", "0|8@1+"))
    + can_bus.message(0x110, "Meter", 1, can_bus.signal("Run", "0|8@1+"))
    + can_bus.message(0x200, "Result", 1, can_bus.signal("Smoke", "0|8@1+"))
)
METER = 'trigger.meter.channels = ["smoke"]\ntrigger.meter.wait_s = 30\n'
CAN = METER + 'write.x = "Demand.X"\nread.smoke = "Result.Smoke"\n'


async def fire(bench):
    await bench.trigger("meter", start=True)
    await bench.trigger("meter", start=False)


@run
async def test_an_ak_instrument_is_started_and_tells_its_state_in_words(cell):
    keys = """framing = "ak"
    read.smoke = { send = "AFSN K0", field = 0 }
    read.idle = { send = "ASTZ K0", word = "SRDY" }
    trigger.meter = { channels = ["smoke"], start = "SMES K0", ready = { idle = 1 } }"""
    replies = {b"\x02 SMES K0\x03": b"\x02 SMES 0\x03", b"\x02 AFSN K0\x03": b"\x02 AFSN 0 1.25\x03"}
    async with cell.connected(keys) as bench:
        firing = asyncio.create_task(fire(bench))
        for state in (b"SMES", b"SRDY"):
            status = {b"\x02 ASTZ K0\x03": b"\x02 ASTZ 0 SREM " + state + b"\x03"}
            await cell.answer(replies | status, samples=2, end=b"\x03")
        await firing
    assert (cell.values("idle"), cell.values("smoke")) == ([0, 1], [1.25, 1.25])


@polled.in_loop
async def test_modbus_sets_a_coil_and_clears_it():
    keys = (
        METER
        + "read.smoke.input = 2\ntrigger.meter.start.coil = 9\ntrigger.meter.end = { coil = 9, value = 0 }"
    )
    polled.table(ModbusDriver, 502, keys).wiring(polled.job())
    async with polled.connected(ModbusDriver, keys, usual) as (bench, requests):
        await fire(bench)
    assert writes(requests) == ["05 00 09 ff 00", "05 00 09 00 00"]


def test_a_modbus_command_cannot_share_a_setpoints_register():
    keys = METER + "read.smoke.input = 2\nwrite.speed.holding = 7\ntrigger.meter.start.holding = 7"
    with pytest.raises(SetupError, match=r"trigger\.meter\.start: holding 7 belongs to write\.speed"):
        polled.table(ModbusDriver, 502, keys).wiring(polled.job())


def mqtt_meter(url, topic):
    trigger = {"channels": ["t_exh"], "wait_s": 1, "start": {"topic": topic, "payload": "GO"}}
    return mqtt.driver(url, trigger={"meter": trigger})


def test_mqtt_publishes_the_start(broker):
    async def scenario():
        async with mqtt_meter(f"mqtt://127.0.0.1:{broker.port}", "meter").connect(mqtt.job()) as bench:
            await fire(bench)

    with Peer(broker.port, "meter") as peer:
        mqtt.run(scenario())
        assert peer.next() == ("meter", b"GO")


def test_an_mqtt_command_cannot_go_to_a_setpoints_topic():
    with pytest.raises(SetupError, match=r"write\.spark uses it too"):
        mqtt_meter("mqtt://127.0.0.1", "cmd").wiring(mqtt.job())


def test_can_sends_each_command_once_and_no_beat_repeats_it(tmp_path):
    keys = CAN + 'trigger.meter.start."Meter.Run" = 1\ntrigger.meter.end."Meter.Run" = 0'
    adapter, (driver, job) = can_bus.Adapter(tmp_path), can_bus.bench(tmp_path, DBC, keys, x=(0, 100))

    async def scenario():
        async with driver.connect(job) as bench:
            await bench.write({"x": 7})
            await fire(bench)
            await bench.beat()

    asyncio.run(scenario())
    assert adapter.lines_until_closed() == ["t100107", "t110101", "t110100", "t100107"]
    adapter.close()


def test_a_can_command_cannot_set_an_actuators_signal(tmp_path):
    driver, job = can_bus.bench(tmp_path, DBC, CAN + 'trigger.meter.start."Demand.X" = 200', x=(0, 100))
    with pytest.raises(SetupError, match=r"trigger\.meter\.start: write\.x uses Demand too"):
        driver.wiring(job)
