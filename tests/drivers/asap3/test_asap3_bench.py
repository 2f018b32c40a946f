"""The driver against answers written out by hand, and against the simulated tool."""

import asyncio
import contextlib
import re
from dataclasses import replace

import numpy as np
import pytest
from pydantic import ValidationError

from drivers.asap3 import Asap3Driver
from drivers.bench import BenchFault, SetupError, TakenOver
from simulators.conformance import ScriptedDevice, plugged
from simulators.far_end.asap3 import far_end
from tests.support.cell import free_port
from tests.support.polled import ACTUATORS, connected, first, in_loop, job, table

FILES = 'description = "a.a2l"\nbinary = "ab.hex"\n'
SCALAR = 'write.spark = "ign"\nread.t_exh = "T"\n'
MAP = 'write.spark = { name = "KF", axes = ["speed", 2] }\nfastest_axis = "x"\n'
GET, SET, ONLINE, IDENTIFY, PUT, EXIT = 14, 15, 19, 20, 7, 50


def telegram(command, rest):
    """Made without the driver's code."""
    body = command.to_bytes(2) + bytes.fromhex(rest)
    body = (len(body) + 4).to_bytes(2) + body
    return body + (sum(int.from_bytes(body[n : n + 2]) for n in range(0, len(body), 2)) % 65536).to_bytes(2)


class Server:
    """`ign` is 10, from -20 to 40 in steps of 0.25. T is 850. KF holds 1 to 6, with x 1000, 2000, 4000."""

    def __init__(self):
        self.ign = "41200000"
        self.kf = "000E 3F800000 40400000 447A0000 44FA0000 457A0000 C1A00000 42200000 3E800000"
        self.kf += "3F800000 40000000 40400000 40800000 40A00000 40C00000"
        self.spoil = {}

    def __call__(self, request):
        command = request[3]
        if command == SET:
            self.ign = request[-6:-2].hex()
        if command == PUT:
            self.kf = request[6:-2].hex()
        data = {
            20: "0201 0004 746F6F6C",
            3: "0001",
            GET: f"{self.ign} C1A00000 42200000 3E800000",
            ONLINE: "0001 44548000",
            6: "0009 0002 0003 0000",
            8: self.kf,
        }
        return self.spoil.get(command, bytes)(telegram(command, "0000" + data.get(command, "")))


def by_hand(keys, server=None, **changes):
    return connected(Asap3Driver, FILES + keys, server or Server(), **changes)


@contextlib.asynccontextmanager
async def simulated(keys, own_job=None):
    driver, device = table(Asap3Driver, free_port(), FILES + keys), ScriptedDevice()
    device.positions = {name: it.safe for name, it in ACTUATORS.items()}
    async with plugged(tool := far_end(driver, own_job or job(), device)):
        yield driver, tool, device


def count(requests, command):
    return sum(it[3] == command for it in requests)


@in_loop
async def test_a_session_is_the_bytes_written_out_by_hand():
    async with by_hand(SCALAR + "period_s = 0.1") as (bench, requests):
        assert await first(bench) == {"t_exh": 850}
        await bench.write({"spark": 12.5})
        await bench.write({"spark": 12.5})
    assert requests == [
        bytes.fromhex("0006 0002 0008"),
        hello := telegram(IDENTIFY, "0201 0008" + b"dynotune".hex()),
        telegram(3, "0005 612E 6132 6C00 0006 6162 2E68 6578 0000"),
        telegram(12, "0001 0064 0000"),
        telegram(12, "0001 0064 0001 0001 5400"),
        telegram(13, "0001"),
        telegram(GET, "0001 0003 6967 6E00"),
        hello,
        telegram(ONLINE, ""),
        hello,
        bytes.fromhex("0012 000F 0001 0003 6967 6E00 4148 0000 18D4"),
        telegram(GET, "0001 0003 6967 6E00"),
        hello,
        telegram(EXIT, ""),
    ]


@pytest.mark.parametrize(
    ("fastest", "after"),
    [
        ("x", "3F800000 41200000 40400000 40800000 41200000 40C00000"),
        ("y", "3F800000 40000000 41200000 41200000 40A00000 40C00000"),
    ],
)
@in_loop
async def test_a_map_changes_at_the_operating_point_only_and_is_put_back(fastest, after):
    server, keys = Server(), MAP.replace('"x"', f'"{fastest}"')
    before = bytes.fromhex(server.kf)
    async with by_hand(keys, server, operating_point=lambda: {"speed": 2000}) as (bench, _):
        await bench.write({"spark": 10, "speed": 2000})
        assert bytes.fromhex(server.kf) == before[:-24] + bytes.fromhex(after)
        assert await first(bench) == {"spark": 10}
        assert [await bench.restore() for _ in range(4)] == [False, False, False, True]
    assert bytes.fromhex(server.kf) == before


@in_loop
async def test_a_probe_shows_values_of_a_map_that_tell_the_order():
    shown = {}
    async with by_hand(MAP, overhear=shown.__setitem__):
        assert shown == {
            "KF at x = 2000, y = 1": "2",
            "KF at x = 4000, y = 1": "3",
            "KF at x = 1000, y = 3": "4",
        }


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda it: b"", "did not answer SET PARAMETER"),
        (lambda it: None, "serves another client"),
        (lambda it: it + it, "not asked for"),
        (lambda it: telegram(ONLINE, "0000 0001 44548000") + it, "is no answer to SET PARAMETER"),
        (lambda it: it[:-1] + b"\1", "wrong checksum"),
        (lambda it: telegram(SET, "2343"), "status 2343"),
        (lambda it: telegram(SET, "2344"), "status 2344"),
        (lambda it: telegram(SET, "5656"), "does not offer SET PARAMETER"),
        (lambda it: telegram(SET, "FFFF 0007 0003 1B6E6F00"), r"error 7, '\\x1bno'"),
    ],
)
@in_loop
async def test_a_write_that_is_not_confirmed_is_a_fault_and_is_not_repeated(spoil, message):
    (server := Server()).spoil[SET] = spoil
    async with by_hand(SCALAR + "timeout_s = 0.5", server) as (bench, requests):
        with pytest.raises(BenchFault, match=message):
            await bench.write({"spark": 12})
    assert count(requests, SET) == 1


@in_loop
async def test_a_request_is_sent_again_once_if_the_server_asks_for_it():
    (server := Server()).spoil[ONLINE] = lambda it: telegram(0, "EEEE")
    async with by_hand(SCALAR, server) as (bench, requests):
        with pytest.raises(BenchFault, match="status EEEE"):
            await first(bench)
    assert count(requests, ONLINE) == 2


@in_loop
async def test_an_answer_that_comes_again_in_place_of_the_next_is_never_a_value():
    async with by_hand(
        'write = { spark = "ign", speed = "rpm" }',
        server := Server(),
        actuators={"spark": ACTUATORS["spark"], "speed": ACTUATORS["spark"]},
    ) as (bench, _):
        samples = bench.samples()
        assert (await anext(samples)).readbacks == {"spark": 10}
        again = telegram(GET, "0000 41200000 C1A00000 42200000 3E800000")
        server.spoil = dict.fromkeys((GET, ONLINE, IDENTIFY), lambda it: again)
        with pytest.raises(BenchFault, match="out of step"):
            await anext(samples)


def pushed_back_by(stray):
    """Every answer from the next on comes one request late."""
    waiting = [stray]
    return dict.fromkeys(range(100), lambda it: (waiting.append(it), waiting.pop(0))[1])


@pytest.mark.parametrize("keys", ['read.t_exh = "T"', SCALAR, MAP + 'read.t_exh = "T"'])
@in_loop
async def test_a_late_repeat_of_an_earlier_reading_is_never_a_value(keys):
    async with by_hand(keys, server := Server()) as (bench, _):
        assert await first(bench) == {"t_exh": 850}
        await bench.write({"spark": 12, "speed": 1000})
        server.spoil = pushed_back_by(telegram(ONLINE, "0000 0001 44548000"))
        with pytest.raises(BenchFault, match="out of step"):
            await first(bench)


@in_loop
async def test_a_stray_request_to_send_again_brings_no_second_write():
    async with by_hand(SCALAR, server := Server()) as (bench, requests):
        server.spoil = pushed_back_by(telegram(0, "EEEE"))
        with pytest.raises(BenchFault, match="out of step"):
            await bench.write({"spark": 12})
    assert count(requests, SET) == 1


@in_loop
async def test_a_server_may_refuse_to_identify_itself_again():
    async with by_hand(SCALAR, server := Server()) as (bench, _):
        server.spoil[IDENTIFY] = lambda it: telegram(IDENTIFY, "FFFF 0007 0002 6E6F")
        assert await first(bench, 2) == {"t_exh": 850, "spark": 10}


@in_loop
async def test_a_cancelled_request_leaves_its_answer_to_no_other():
    async with by_hand(SCALAR) as (bench, _):
        poll = asyncio.create_task(first(bench))
        await asyncio.sleep(0)
        poll.cancel()
        await bench.write({"spark": 12})
        assert await first(bench, 2) == {"t_exh": 850, "spark": 12}


@pytest.mark.parametrize(
    ("keys", "command", "answer", "message"),
    [
        (SCALAR, ONLINE, "0000 0002 44548000 44548000", "2 numbers came for the online values"),
        (SCALAR + 'alive = "N"', ONLINE, "0000 0002 44548000 40000000", "alive has not changed"),
        (SCALAR, GET, "0000 41200000 C1A00000 42200000 3E800000", "set to 12, but the server holds 10"),
        (MAP, 8, "0000" + Server().kf, "value 1 of KF was sent as 12, but the server holds 1"),
    ],
)
@in_loop
async def test_what_does_not_add_up_is_a_fault(keys, command, answer, message):
    (server := Server()).spoil[command] = lambda it: telegram(command, answer)
    async with by_hand(keys + "\ntimeout_s = 20", server, stale_s=0.05) as (bench, _):
        with pytest.raises(BenchFault, match=message):
            await (first(bench, 1000) if command == ONLINE else bench.write({"spark": 12, "speed": 1000}))


@in_loop
async def test_a_change_at_the_tool_is_not_overwritten_and_its_measurement_is_left_running():
    async with by_hand(SCALAR, server := Server()) as (bench, requests):
        await bench.write({"spark": 12})
        server.ign = "40A00000"
        with pytest.raises(TakenOver, match="changed ign from 12 to 5"):
            await bench.write({"spark": 14})
        bench.let_go()
    assert (count(requests, SET), count(requests, EXIT)) == (1, 0)


@pytest.mark.parametrize(
    ("old", "new", "spark", "message"),
    [
        ('"T"', '"Texh"', {}, "read.t_exh: .*unknown measurement.*check the name Texh"),
        ('"ign"', '"Ign"', {}, "write.spark: .*unknown label.*a curve or a map needs axes"),
        ("a.a2l", "b.a2l", {}, "description: .*file not found"),
        ("", "", {"max": 31}, "write.spark: ign goes from -10 to 30, not from -10 to 31"),
        ("", "", {"resolution": None}, "in steps of 0.5; give the actuator resolution = 0.5"),
        ("", "", {"resolution": 0.75}, "in steps of 0.5"),
    ],
)
@in_loop
async def test_what_the_server_lacks_is_named_before_anything_is_written(old, new, spark, message):
    coarse = replace(ACTUATORS["spark"], resolution=0.5)
    async with simulated(SCALAR, job(actuators={"spark": coarse})) as (driver, _, device):
        wrong = table(Asap3Driver, driver.endpoint().port, (FILES + SCALAR).replace(old, new))
        with pytest.raises(SetupError, match=message):
            async with wrong.connect(job(actuators={"spark": replace(coarse, **spark)})):
                pass
    assert not device.demands


@in_loop
async def test_a_server_that_has_another_client_is_named():
    async with simulated(SCALAR) as (driver, _, _):
        _, other = await asyncio.open_connection("127.0.0.1", driver.endpoint().port)
        with contextlib.closing(other), pytest.raises(BenchFault, match="serves another client"):
            async with driver.connect(job()):
                pass


@pytest.mark.parametrize("fastest", ["x", "y"])
@in_loop
async def test_pull_reads_a_scalar_a_curve_and_a_map(fastest):
    keys = (
        MAP.replace('"x"', f'"{fastest}"')
        + 'write.speed = "N"\nwrite.lam = { name = "KL", axes = ["speed"] }'
    )
    async with simulated(keys, job(actuators=ACTUATORS | {"lam": ACTUATORS["spark"]})) as (
        driver,
        tool,
        device,
    ):
        tool.memory["KF"].values = np.add.outer(np.arange(6.0), np.arange(4) / 10)
        tool.memory["KL"].values = np.arange(6.0)
        kf, kl, scalar = await driver.pull(job(actuators={}), ["KF", "KL", "N"])
        with pytest.raises(SetupError, match="KX is no scalar, curve or map"):
            await driver.pull(job(actuators={}), ["KX"])
    assert (kf.shape, kf.at(2200, 3.5), kl.at(3400), scalar.values) == ((6, 4), 2.3, 4, (1000,))
    assert not device.demands


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("", "reads and writes nothing"),
        (MAP.replace("fastest", "# "), "fastest_axis: required"),
        (MAP.replace("speed", "sped"), 'did you mean "speed"'),
        ('read = { a = "T", b = "T" }', "read.b: read.a has T already"),
        ('read.a = "λ"', "only Latin-1"),
        (SCALAR + "period_s = 20", "would go stale"),
    ],
)
def test_a_mistake_in_the_table_is_named(keys, message):
    with pytest.raises((SetupError, ValidationError), match=re.escape(message)):
        table(Asap3Driver, 22222, FILES + keys).wiring(job())


@pytest.mark.parametrize("keys", [SCALAR, MAP])
@in_loop
async def test_a_write_that_waits_for_its_turn_is_not_sent_after_letting_go(keys):
    async with by_hand(keys) as (bench, requests):
        poll, write = map(asyncio.create_task, (first(bench), bench.write({"spark": 12, "speed": 1000})))
        await asyncio.sleep(0)
        bench.let_go()
        with pytest.raises(TakenOver):
            await write
        assert await poll
    assert count(requests, SET) == count(requests, PUT) == 0
