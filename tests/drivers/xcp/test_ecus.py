"""Our master against ECUs of many kinds, over real sockets and ptys."""

import asyncio
import re
import socket
from collections import Counter

import can
import numpy as np
import pytest

from drivers.bench import SetupError, TakenOver
from drivers.can import CanDriver
from drivers.files.a2l.interface import DaqList
from dynotune import templates
from simulators.conformance import AWAY, CHANNELS, SAFE, ScriptedDevice, plugged
from simulators.far_end.can import far_end
from tests.support.a2l import a2l_text, characteristic, measurement
from tests.support.cell import ALL_FAULTS
from tests.support.ecu import A2L, CAN, Served, driver_in, job_in, until

LITTLE = A2L.replace("MSB_FIRST", "MSB_LAST")
BARE = re.sub(r"/begin IF_DATA.*?/end IF_DATA", "", A2L, flags=re.DOTALL)
NO_ORDER = A2L.replace('"" BYTE_ORDER MSB_FIRST', '""')
STATIC = [DaqList(0, 2, 2, 2), DaqList(1, 2, 2, 1), DaqList(2, 1, 7)]
IDS = {"master_id": 0x18DA00F1, "slave_id": 0x80000001}
UNLOCK = "def key(resource, seed): return bytes(byte ^ resource for byte in seed) * 2"
TO_FLASH = {0xF9, 0xE4, 0xEB, 0xE6, *range(0xC8, 0xD3)}


@pytest.mark.parametrize(
    ("wire", "a2l", "keys", "abilities", "polled"),
    [
        ("udp", LITTLE, {}, {}, []),
        ("tcp", A2L, {}, {"header": 2, "stamp_size": 2, "prescaler": False}, []),
        ("udp", BARE, {}, {}, [0x10, 0x4008]),
        ("udp", BARE, {}, {"events": {0: 0.005}, "header": 3}, []),
        ("tcp", A2L, {"daq": False}, {}, [0x10, 0x4008]),
        ("can", A2L, {}, {}, []),
        ("can", LITTLE, {}, {"static_lists": STATIC}, [0x14]),
        ("can", BARE, IDS, {}, [0x10, 0x4008]),
        ("fd", A2L, IDS, {}, []),
    ],
    ids=["udp", "tcp", "bare", "no IF_DATA", "polled", "can", "static", "bare can", "fd"],
)
def test_values_cross_both_ways(tmp_path, wire, a2l, keys, abilities, polled):
    async def run():
        served = Served(driver_in(tmp_path, wire, a2l, **keys), job_in(tmp_path), **abilities)
        async with served.plugged(), served.heard() as heard:
            await heard.daq_has_come()
            start = len(served.commands)
            await heard.reports(CHANNELS | {"spark": 15, "lam": 0.9})
            await heard.bench.write(AWAY)
            await heard.bench.write(AWAY)
            await heard.reports({"spark": 16.5, "lam": 0.92})
        return served, start

    served, start = asyncio.run(run())
    assert served.device.demands == [{"spark": 16.5}, {"lam": pytest.approx(0.92)}]
    assert sum(it[0] == 0xF0 for it in served.writes) in (0, 2)
    order = "big" if served.slave.abilities.order == ">" else "little"
    read = {int.from_bytes(it[4:8], order) for it in served.commands[start:] if it[0] in (0xF4, 0xF6)}
    # Neighbours share a command, which has the address of the first.
    assert read >= set(polled) if polled else min(read) >= 0x80000000
    assert not TO_FLASH & {it[0] for it in served.commands}
    assert served.slave.master is None


@pytest.mark.parametrize("wire", ["udp", "tcp", "can", "fd"] if ALL_FAULTS else ["can"])
def test_fifty_signals_all_come_by_daq_in_every_cycle(tmp_path, wire):
    values = {f"k{n}": 7.0 * n for n in range(50)}
    objects = "".join(measurement(it, address=0x5000 + 2 * n) for n, it in enumerate(values))
    keys = {"read": {it: it for it in values}, "readback": {}, "period_s": 0.01}
    cycles = 500 if ALL_FAULTS else 10

    async def run():
        a2l = A2L.replace("/end MODULE", objects + "/end MODULE")
        served = Served(driver_in(tmp_path, wire, a2l, **keys), job_in(tmp_path))
        served.device.channels = values
        async with served.plugged(), served.heard() as heard:
            await heard.daq_has_come()
            while not heard.fault and sum("k49" in it.channels for it in heard.samples) < cycles:  # noqa: ASYNC110
                await asyncio.sleep(0.1)
        return heard

    heard = asyncio.run(run())
    channels = [pair for it in heard.samples for pair in it.channels.items()]
    counts = Counter(name for name, _ in channels)
    assert not heard.fault
    assert set(channels) == set(values.items())
    assert max(counts.values()) - min(counts.values()) <= 2
    if wire != "can":  # The others have the ECU's timestamps.
        times = [it.time for it in heard.samples if "k0" in it.channels]
        assert np.median(np.diff(times)) == pytest.approx(0.01, rel=0.02)


def test_the_commands_are_these_bytes(tmp_path):
    async def run():
        signals = {"write": {"spark": "IgnFixed"}, "readback": {}, "read": {"t_exh": "TExh"}}
        served = Served(driver_in(tmp_path, "can", **signals), job_in(tmp_path))
        async with served.plugged(), served.driver.connect(served.job) as bench:
            await bench.write(AWAY)
        return [it.hex(" ").upper() for it in served.commands if it[0] not in (0xFC, 0xEA)]

    expected = """FF 00, FD, FA 05, F5 07, F5 06, F4 07 00 00 80 00 00 00, F4 06 00 00 80 00 00 07,
        DD 00, DA, D9, D6, D5 00 00 01,
        D4 00 00 01 01, D3 00 00 01 00 01, E2 00 00 01 00 00, E1 FF 02 00 00 00 40 0C,
        E0 00 00 01 00 01 02 00,
        DE 02 00 01, DD 01, F4 02 00 00 80 00 10 02, F6 00 00 00 80 00 10 02, F0 02 00 42"""
    padded = [(it.strip() + " 00" * 7)[:23] for it in expected.split(",")]
    sent = asyncio.run(run())
    assert sent[: len(padded)] == padded
    assert [it[:5] for it in sent[-2:]] == ["DD 00", "FE 00"]


def test_a_file_without_a_byte_order_takes_the_ecus_and_doubles_are_read_on_can(tmp_path):
    async def run(a2l, order, **keys):
        served = Served(driver_in(tmp_path, "can", a2l, **keys), job_in(tmp_path), order=order)
        async with served.plugged(), served.heard() as heard:
            await heard.reports({"t_exh": 850})

    asyncio.run(run(NO_ORDER, ">"))
    doubles = a2l_text(measurement("T", "FLOAT64_IEEE"), characteristic("K", layout="f64"))
    keys = IDS | {"read": {"t_exh": "T"}, "readback": {}, "write": {}}
    asyncio.run(run(doubles, "<", **keys))
    with pytest.raises(SetupError, match=r"write\.spark: K takes 8 bytes.*half written"):
        asyncio.run(run(doubles, "<", **keys | {"write": {"spark": "K"}}))


def other_software(served):
    served.software.ram[0, 0x8000000A] = ord("2")


def other_identification(served):
    served.software.epk = b"OTHER"


@pytest.mark.parametrize(
    ("a2l", "keys", "spoil", "cause"),
    [
        (A2L, {}, other_software, "its EPK is 'SIMULATED_1.0', the ECU's is 'SIMULATED_2.0'"),
        (A2L.replace("ADDR_EPK 0x80000000", ""), {}, other_identification, "the ECU's is 'OTHER'"),
        (A2L, {}, lambda it: it.slave.keys.update({1: b"k"}), "seed_key: the ECU is locked"),
        (A2L, {"seed_key": "unlock.py:key"}, lambda it: it.slave.keys.update({1: b"k"}), "stays locked"),
        (A2L, {}, lambda it: setattr(it.software, "running_page", 0), "runs on page 0, but XCP .* page 1"),
        (A2L, {}, lambda it: it.slave._switch_page(3, 0, 0), "page 0, which cannot be written"),
        (A2L, {}, lambda it: it.software.ram.pop((0, 0x80001002)), "write.spark: IgnFixed cannot be read"),
    ],
    ids=["EPK", "GET_ID", "locked", "wrong key", "pages differ", "reference page", "address"],
)
def test_an_ecu_that_is_not_ready_is_refused_before_any_write(tmp_path, a2l, keys, spoil, cause):
    async def run():
        served = Served(driver_in(tmp_path, a2l=a2l, **keys), job_in(tmp_path))
        async with served.ecu.plug():
            spoil(served)
            with pytest.raises(SetupError, match=cause):
                async with served.driver.connect(served.job):
                    pass
        assert not served.writes
        assert served.slave.master is None

    (tmp_path / "unlock.py").write_text(UNLOCK)
    asyncio.run(run())


def test_a_long_seed_and_key_go_in_parts(tmp_path):
    async def run():
        served = Served(driver_in(tmp_path, seed_key="unlock.py:key"), job_in(tmp_path), max_cto=8)
        served.slave.keys = {1: bytes.fromhex("0a0d0c0f0e11101312") * 2, 4: bytes.fromhex("5ea15ea1")}
        async with served.plugged(), served.heard() as heard:
            await heard.bench.write(AWAY)
            await heard.reports({"spark": 16.5})
        assert [it[1] for it in served.commands if it[0] == 0xF7] == [18, 12, 6, 4]

    (tmp_path / "unlock.py").write_text(UNLOCK)
    asyncio.run(run())


@pytest.mark.parametrize(
    ("act", "sign"),
    [
        (lambda it: it.slave._switch_page(1, 0, 0), "switched the ECU from page 1 to page 0"),
        (lambda it: it.software.write(it.spark, b"\0\x20", 1), "changed IgnFixed from 16.5 to 8"),
    ],
)
def test_nothing_is_written_once_a_person_has_stepped_in(tmp_path, act, sign):
    async def run():
        served = Served(driver_in(tmp_path), job_in(tmp_path), lacks=frozenset({0xED}))
        served.spark = served.driver.description(tmp_path)["IgnFixed"].address
        async with served.plugged(), served.heard() as heard:
            await heard.bench.write(AWAY)
            act(served)
            count = len(served.writes)
            for write in (lambda: heard.bench.write(SAFE), heard.bench.restore):
                with pytest.raises(TakenOver, match=sign):
                    await write()
        assert len(served.writes) == count

    asyncio.run(run())


def test_a_hand_on_a_value_that_has_no_measurement_shows_in_memory(tmp_path):
    async def run():
        served = Served(driver_in(tmp_path), job_in(tmp_path))
        async with served.plugged(), served.heard() as heard:
            await heard.reports({"spark": 15})
            served.device.positions["spark"] = 4
            await heard.reports({"spark": 4})
        assert not served.device.demands

    asyncio.run(run())


@pytest.mark.parametrize("rival", [True, False])
@pytest.mark.parametrize(("wire", "kind"), [("udp", socket.SOCK_DGRAM), ("tcp", socket.SOCK_STREAM)])
def test_a_second_master_is_told_from_an_outage(tmp_path, wire, kind, rival):
    async def run():
        served = Served(driver_in(tmp_path, wire, timeout_s=0.5), job_in(tmp_path))
        async with served.plugged():
            async with served.heard() as heard:
                with socket.socket(type=kind) as other:
                    if rival:
                        other.connect(("127.0.0.1", served.driver.wire().port))
                        other.send(bytes.fromhex("0200 0000 FF00"))
                    else:
                        served.device.spoil = lambda message: b""
                    await until(lambda: heard.fault)
            assert "another master has it" in str(heard.fault)
            served.device.spoil = bytes
            async with served.heard() as heard:
                await heard.reports(CHANNELS)

    if rival:
        with pytest.raises(TakenOver, match="another master connected"):
            asyncio.run(run())
    else:
        asyncio.run(run())


@pytest.mark.parametrize("is_on", [True, False])
def test_an_ecu_that_hangs_up_and_serves_others_is_not_taken_back(tmp_path, is_on):
    def hang_up(packet, sender):
        if is_on:
            served.slave.answer = answer
        raise ConnectionError

    async def run():
        async with served.plugged():
            async with served.heard() as heard:
                served.slave.answer = hang_up
                await until(lambda: heard.fault)
            served.slave.answer = answer
            async with served.heard() as heard:
                await heard.reports(CHANNELS)

    served = Served(driver_in(tmp_path, "tcp"), job_in(tmp_path))
    answer = served.slave.answer
    if is_on:
        with pytest.raises(TakenOver, match="another master connected"):
            asyncio.run(run())
    else:
        asyncio.run(run())


def test_a_page_that_was_switched_between_two_connections_is_a_takeover(tmp_path):
    async def run():
        served = Served(driver_in(tmp_path), job_in(tmp_path))
        async with served.plugged():
            for served.software.running_page in (1, 0):
                async with served.driver.connect(served.job):
                    pass

    with pytest.raises(TakenOver, match="runs on page 0"):
        asyncio.run(run())


def test_on_can_a_second_master_is_heard(tmp_path):
    async def run():
        served = Served(driver_in(tmp_path, "can"), job_in(tmp_path))
        async with served.plugged(), served.heard() as heard:
            served.ecu._port._node.send(
                can.Message(arbitration_id=0x7E0, is_extended_id=False, data=b"\xff\0")
            )
            await until(lambda: heard.fault)
            with pytest.raises(TakenOver, match="another controller sends the frame 0x7E0"):
                await heard.bench.write(AWAY)
        assert not served.writes
        assert served.slave.master, "the session is now the other's, and must be left standing"

    asyncio.run(run())


def test_one_adapter_carries_xcp_and_a_can_bench(tmp_path):
    (tmp_path / "cell.dbc").write_text(templates.read("dbc"), "utf-8")
    job = job_in(tmp_path)
    frames = CanDriver.model_validate(CAN | {"dbc": "cell.dbc", "readback": {"throttle": "Actual.Throttle"}})

    async def run():
        served = Served(driver_in(tmp_path, "can"), job)
        for driver in (frames, served.driver):
            driver.wiring(job)
        async with (
            served.plugged(),
            plugged(far_end(frames, job, ScriptedDevice())),
            frames.connect(job) as bench,
            served.heard() as heard,
        ):
            await heard.bench.write(AWAY)
            await heard.reports(CHANNELS | {"spark": 16.5})
            assert (await anext(bench.samples())).readbacks == {"throttle": 30}

    asyncio.run(run())


@pytest.mark.parametrize(
    ("keys", "problem"),
    [
        ({"write": {"spark": "IgnOffset"}}, "write.spark: the A2L limits IgnOffset to between -20 and 20"),
        ({"write": {"spark": "IgnAngle"}}, "IgnAngle is read-only"),
        ({"write": {"spark": "ignfixd"}}, 'did you mean "IgnFixed"'),
        ({"write": {"spark": "KFZW"}}, "write.spark.axes: KFZW has two axes"),
        ({"write": {"spark": {"name": "KFZW", "axes": ["throttle", 2000]}}}, "x axis of KFZW runs from 1000"),
        ({"write": {"spark": "IgnFixed", "lam": "IgnFixed"}}, "spark is written to the same place"),
        ({"read": {"t_exh": "PMax"}}, "PMax reads only 0 to 655.35: its limit cannot trip"),
        ({"url": None}, "url: give"),
        ({"channel": "can0"}, "keep one of the two"),
        ({"seed_key": "gone.py:key"}, "seed_key: cannot read"),
    ],
)
def test_the_table_is_checked_against_the_a2l(tmp_path, keys, problem):
    with pytest.raises(SetupError, match=re.escape(problem)):
        driver_in(tmp_path, **keys).wiring(job_in(tmp_path))


def test_the_guard_gets_the_ecus_steps_and_the_host_is_the_campaigns(tmp_path):
    foreign = A2L.replace(
        "/begin XCP_ON_CAN",
        '/begin XCP_ON_UDP_IP 0x100 9 HOST_NAME "ecu.invalid" /end XCP_ON_UDP_IP /begin XCP_ON_CAN',
    )
    driver = driver_in(
        tmp_path, a2l=foreign, write={"spark": {"name": "IgnFixed", "scale": -2, "offset": 20.1}}
    )
    wiring = driver.wiring(job_in(tmp_path))
    assert (wiring.grids["spark"].origin, wiring.grids["spark"].step) == (20.1, 0.5)
    assert wiring.summary.startswith(f"XCP on {driver.url};")
    assert not wiring.has_watchdog
