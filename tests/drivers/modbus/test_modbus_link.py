"""The driver against bytes written out by hand, against pymodbus's server, and against odd devices."""

import asyncio
import itertools
import math

import pytest
from pymodbus.client import AsyncModbusTcpClient
from pymodbus.server import ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

from drivers import suspension
from drivers.bench import BenchFault, ReadingsLost, SetupError, TakenOver
from drivers.modbus import ModbusDriver
from simulators.conformance import ScriptedDevice, plugged
from simulators.far_end.modbus import far_end
from tests.support.cell import free_port
from tests.support.polled import connected, first, in_loop, job, scripted, table

SPEED = "write.speed.holding = 7\nread.torque.input = 2\n"


def frame(request, answer):
    pdu = bytes.fromhex(answer)
    return request[:4] + (len(pdu) + 1).to_bytes(2) + request[6:7] + pdu


def usual(request):
    """Each register holds its own address."""
    if request[7] in (5, 6, 16):
        return frame(request, request[7:12].hex())
    start, count = int.from_bytes(request[8:10]), request[11]
    return frame(
        request, f"{request[7]:02x}{2 * count:02x}" + "".join(f"{start + n:04x}" for n in range(count))
    )


def writes(requests):
    return [it[7:].hex(" ") for it in requests if it[7] > 4]


@in_loop
async def test_requests_are_the_bytes_of_the_specification():
    keys = """device = 17
    word_order = "little"
    write.spark = { holding = 1, type = "i16", scale = 0.1 }
    write.speed = { holding = 2, type = "f32" }
    read = { a.holding = 107, b = { holding = 108, type = "u32" }, c.input = 8 }
    heartbeat = { coil = 172, period_s = 1, value = 1 }"""
    async with connected(ModbusDriver, keys, usual) as (bench, requests):
        await bench.write({"spark": -1.5, "speed": 1234.5})
        await bench.beat()
        assert await first(bench, 2) == {"a": 107, "b": 109 * 65536 + 108, "c": 8}
    assert [it.hex(" ") for it in requests[:4]] == [
        "00 01 00 00 00 06 11 03 00 6b 00 03",
        "00 02 00 00 00 06 11 04 00 08 00 01",
        "00 03 00 00 00 0d 11 10 00 01 00 03 06 ff f1 50 00 44 9a",
        "00 04 00 00 00 06 11 05 00 ac ff 00",
    ]


@in_loop
async def test_pymodbus_serves_every_area_and_refuses_an_address_by_its_key():
    keys = """word_order = "big"
    write.speed = { holding = 0, type = "i32" }
    readback.speed = { holding = 0, type = "i32" }
    read.torque = { input = 0, type = "f32" }
    read.remote = { input = 2, bit = 2 }
    read.alarm = { input = 2, bit = 1 }
    read.pump.coil = 1
    read.door.discrete = 2
    """
    areas = (
        [SimData(0, values=[False, True] * 8, datatype=DataType.BITS)],
        [SimData(0, values=[True, True, False, True] * 4, datatype=DataType.BITS)],
        [SimData(0, values=0, datatype=DataType.INT32)],
        [SimData(0, values=-12.5, datatype=DataType.FLOAT32), SimData(2, values=4, datatype=DataType.UINT16)],
    )
    server = ModbusTcpServer(SimDevice(1, simdata=areas), address=("127.0.0.1", port := free_port()))
    await server.serve_forever(background=True)
    try:
        async with table(ModbusDriver, port, keys).connect(job()) as bench:
            await bench.write({"speed": 70000})
            values = await first(bench, 4)
        assert values == {"speed": 70000, "torque": -12.5, "remote": 1, "alarm": 0, "pump": 1, "door": 0}
        with pytest.raises(SetupError, match=r"read.oil: .* input 30001: exception 2, .* start at 0"):
            async with table(ModbusDriver, port, keys + "read.oil.input = 30001").connect(job()):
                pass
    finally:
        await server.shutdown()


@in_loop
async def test_the_simulated_device_serves_pymodbus_and_has_no_other_address():
    keys = """word_order = "big"
    write.spark = { holding = 4, type = "f32" }
    read.t_exh = { input = 0, type = "i32", offset = 900 }
    read.bmep = { input = 2, bit = 9 }
    read.bsfc.coil = 3"""
    driver, device = table(ModbusDriver, port := free_port(), keys), ScriptedDevice()
    async with (
        plugged(far_end(driver, job(), device)),
        AsyncModbusTcpClient("127.0.0.1", port=port) as client,
    ):
        assert (await client.read_input_registers(0, count=3)).registers == [0xFFFF, 0xFFCE, 0x0200]
        assert (await client.read_coils(3)).bits[0]
        assert (await client.read_input_registers(0, count=4)).exception_code == 2
        assert (await client.write_register(4, 0x4148)).exception_code == 2
        await client.write_registers(4, [0x4148, 0])
    assert device.demands == [{"spark": 12.5}]


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda it: b"", "did not answer the request to write holding 7"),
        (lambda it: None, "connection to .* is lost"),
        (lambda it: b"\0\1" + usual(it)[2:], "did not answer"),
        (lambda it: b"\0\0" + usual(it)[2:], "do not carry the number"),
        (lambda it: frame(it, "10 0008 0001"), "confirms other addresses"),
        (lambda it: frame(it, "10 00"), "not Modbus TCP"),
        (lambda it: b"HTTP/1.1 400 Bad Request\r\n", "not Modbus TCP"),
        (lambda it: frame(it, "90 03"), "refuses to write holding 7: exception 3, illegal data value"),
        (lambda it: frame(it, "90 0b"), "gateway target failed to respond"),
    ],
)
@in_loop
async def test_a_write_that_is_not_confirmed_is_a_fault_and_is_not_repeated(spoil, message, caplog):
    async with connected(
        ModbusDriver, SPEED + "timeout_s = 0.5", lambda it: spoil(it) if it[7] == 16 else usual(it)
    ) as (bench, requests):
        with pytest.raises(BenchFault, match=message):
            await bench.write({"speed": 1500})
    assert writes(requests) == ["10 00 07 00 01 02 05 dc"]
    assert not caplog.records


@pytest.mark.parametrize("mix", [lambda old, new: old + new, lambda old, new: new + old])
@in_loop
async def test_a_repeated_or_reordered_answer_is_never_another_value(mix):
    answers = [b""]

    def echoing(request):
        answers.append(usual(request))
        return mix(*answers[-2:])

    keys = "read = { a.input = 1, b.input = 5 }"
    async with connected(ModbusDriver, keys, echoing) as (bench, _):
        samples = bench.samples()
        assert [(await anext(samples)).channels for _ in range(6)] == [{"a": 1}, {"b": 5}] * 3


@in_loop
async def test_after_an_unanswered_read_a_write_still_goes_and_after_an_unanswered_write_nothing():
    replies = iter([usual, lambda it: b"", usual, lambda it: b""])
    async with connected(ModbusDriver, SPEED + "timeout_s = 0.5", lambda it: next(replies)(it)) as (
        bench,
        requests,
    ):
        with pytest.raises(ReadingsLost, match="did not answer the request to read input 2"):
            await first(bench)
        await bench.write({"speed": 1500})
        for _ in range(2):
            with pytest.raises(BenchFault, match="did not answer the request to write"):
                await bench.write({"speed": 1400})
    assert len(requests) == 4


@in_loop
async def test_a_short_answer_is_a_fault():
    async with scripted(lambda it: frame(it, "04 02 0001")) as (port, _):
        with pytest.raises(BenchFault, match="input 0 to 1 has 1 values"):
            async with table(ModbusDriver, port, "read = { a.input = 0, b.input = 1 }").connect(job()):
                pass


@in_loop
async def test_a_small_old_and_busy_device_is_served_in_its_own_way():
    is_busy = itertools.cycle([True, False])

    def answer(request):
        code = 6 if next(is_busy) else 1 if request[7] == 16 else 3 if request[7] == 4 < request[11] else 0
        return frame(request, f"{request[7] | 0x80:02x}{code:02x}") if code else usual(request)

    keys = 'write = { spark = { holding = 0, type = "i16" }, speed.holding = 1 }\n'
    keys += "".join(f"read.c{n}.input = {n}\n" for n in range(8))
    async with connected(ModbusDriver, keys, answer) as (bench, requests):
        assert await first(bench, 2) == {f"c{n}": n for n in range(8)}
        await bench.write({"spark": 1, "speed": 2})
    assert writes(requests)[3::2] == ["06 00 00 00 01", "06 00 01 00 02"]


@in_loop
async def test_a_value_of_two_registers_is_never_written_in_halves():
    keys = 'word_order = "big"\nwrite.speed = { holding = 0, type = "f32" }'
    async with connected(ModbusDriver, keys, lambda it: frame(it, "90 01")) as (bench, requests):
        with pytest.raises(BenchFault, match="illegal function"):
            await bench.write({"speed": 1500})
    assert len(requests) == 1


@in_loop
async def test_a_failed_reading_leaves_the_way_home_open():
    async with connected(ModbusDriver, SPEED, lambda it: frame(it, "84 04") if it[7] == 4 else usual(it)) as (
        bench,
        requests,
    ):
        assert math.isnan((await first(bench))["torque"])
        await bench.write({"speed": 1000})
    assert len(writes(requests)) == 1


@in_loop
async def test_a_gateway_may_miss_its_device_once_but_not_for_good():
    replies = itertools.chain([usual, lambda it: frame(it, "84 0b"), usual], itertools.repeat(None))
    async with connected(
        ModbusDriver,
        SPEED + "timeout_s = 20",
        lambda it: (next(replies) or (lambda it: frame(it, "84 0b")))(it),
        stale_s=0.6,
    ) as (bench, _):
        assert await first(bench) == {"torque": 2}
        with pytest.raises(BenchFault, match="gateway target failed"):
            await first(bench)


@in_loop
async def test_the_values_of_a_stopped_program_never_count():
    keys = SPEED + "alive = { input = 3, within_s = 0.05 }"
    async with connected(ModbusDriver, keys, usual) as (bench, _):
        with pytest.raises(BenchFault, match="alive has not changed"):
            await first(bench)


@in_loop
async def test_a_setpoint_from_before_a_hold_up_is_not_sent(monkeypatch):
    async with connected(ModbusDriver, SPEED, usual) as (bench, requests):
        write = asyncio.create_task(bench.write({"speed": 4000}))
        await asyncio.sleep(0)
        later = suspension.now() + 60
        monkeypatch.setattr(suspension, "now", lambda: later)
        with pytest.raises(BenchFault, match="held up"):
            await write
    assert not writes(requests)


@in_loop
async def test_a_write_that_waits_for_its_turn_is_not_sent_after_letting_go():
    async with connected(ModbusDriver, SPEED, usual) as (bench, requests):
        poll, write = map(asyncio.create_task, (first(bench), bench.write({"speed": 4000})))
        await asyncio.sleep(0)
        bench.let_go()
        with pytest.raises(TakenOver):
            await write
        assert await poll == await first(bench) == {"torque": 2}
    assert not writes(requests)


@in_loop
async def test_a_register_that_someone_has_set_between_two_polls_is_not_overwritten():
    held = [1000]

    def answer(request):
        if request[7] == 3:
            return frame(request, f"0302{held[-1]:04x}")
        held.append(int.from_bytes(request[-2:]))
        return usual(request)

    keys = "write.speed.holding = 0\nreadback.speed.holding = 0"
    async with connected(ModbusDriver, keys, answer) as (bench, _):
        for speed in (1500, 2000, 2500):
            await bench.write({"speed": speed})
        held.append(1200)
        with pytest.raises(TakenOver, match="changed speed from 2500 to 1200"):
            await bench.write({"speed": 3000})
    assert held == [1000, 1500, 2000, 2500, 1200]


def lacking_holding_7(code):
    return lambda it: frame(it, f"{it[7] | 0x80:02x} {code:02x}") if it[7:10] in HOLDING_7 else usual(it)


HOLDING_7 = (b"\x03\x00\x07", b"\x10\x00\x07")


@pytest.mark.parametrize(
    ("key", "entry"), [("write.speed", "{ holding = 7 }"), ("heartbeat", "{ holding = 7, period_s = 1 }")]
)
@in_loop
async def test_probe_reads_a_register_that_would_be_written_and_a_refused_write_names_its_key(key, entry):
    keys, named = f"{key} = {entry}\nread.torque.input = 2", rf"{key}: .*holding 7.*Addresses start at 0"
    async with connected(ModbusDriver, keys, lacking_holding_7(2), overhear=print) as (bench, requests):
        samples = bench.samples()
        assert (await anext(samples)).channels == {"torque": 2}
        with pytest.raises(BenchFault, match=named):
            await anext(samples)
    assert not writes(requests)
    async with connected(ModbusDriver, keys, lacking_holding_7(2)) as (bench, requests):
        assert await first(bench, 3) == {"torque": 2}
        with pytest.raises(BenchFault, match=named):
            await (bench.beat() if key == "heartbeat" else bench.write({"speed": 1000}))
    assert 3 not in [it[7] for it in requests]


@in_loop
async def test_a_device_that_reads_no_holding_register_passes_the_probe():
    heard = {}
    async with connected(ModbusDriver, SPEED, lacking_holding_7(1), overhear=heard.__setitem__) as (bench, _):
        assert await first(bench, 3) == {"torque": 2}
    assert "illegal function" in heard["holding 7"]
