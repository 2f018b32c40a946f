"""Our master against the simulated ECU, with the habits of real ECUs and of production files."""

import asyncio
import re

import pytest

from drivers.bench import Job, SetupError, Span
from drivers.files.a2l.interface import Extensions
from simulators.conformance import AWAY, CHANNELS
from tests.support.a2l import a2l_text, axis, block, characteristic, method
from tests.support.ecu import A2L, Served, driver_in, job_in

MOVED = A2L.replace(
    "SEGMENT 0 2 0 0 0", "SEGMENT 0 2 7 0 0 " + block("ADDRESS_MAPPING", "0x80001000 0x9000 99")
)
NO_PAGES = re.sub("SEGMENT 0 2 0 0 0.*?/end SEGMENT", "SEGMENT 4 0 0 0 0 /end SEGMENT", A2L, flags=re.DOTALL)
OWN_IDS = A2L.replace("500000", "500000 " + block("EVENT_CAN_ID_LIST", "1 FIXED 0x10 FIXED 0x80000011"))
ONLY_SPARK = {"read": {}, "readback": {}, "write": {"spark": "K"}}


@pytest.mark.parametrize(
    ("wire", "a2l", "abilities", "polled"),
    [
        ("udp", MOVED, {}, set()),
        ("udp", NO_PAGES, {}, set()),
        ("can", OWN_IDS, {}, set()),
        ("udp", A2L, {"has_pages": False}, set()),
        ("udp", A2L, {"one_list_per_event": True, "extensions": Extensions.ONE_PER_ODT}, set()),
        ("udp", A2L, {"one_list_per_event": True, "extensions": Extensions.ONE_PER_LIST}, {0x10}),
        ("udp", A2L, {"daq_delay_s": 1e6}, {0x10, 0x14, 0x4008, 0x400C, 0x400E}),
        ("udp", A2L, {"daq_delay_s": 0.2, "clock_rate": 0}, set()),
    ],
    ids=[
        "moved",
        "0 pages",
        "event ids",
        "no pages",
        "one list",
        "one extension",
        "no DAQ",
        "late and stuck",
    ],
)
def test_values_cross_both_ways_and_only_what_daq_does_not_bring_is_polled(
    tmp_path, wire, a2l, abilities, polled
):
    async def run():
        driver = driver_in(tmp_path, wire, a2l, seed_key="unlock.py:key")
        served = Served(driver, job_in(tmp_path), **abilities)
        async with served.plugged(), served.heard() as heard:
            if abilities.get("daq_delay_s", 0) < 1:
                await heard.daq_has_come()
            served.commands.clear()
            await heard.bench.write(AWAY)
            await heard.reports(CHANNELS | {"spark": 16.5, "lam": 0.92})
        read = {int.from_bytes(it[4:8]) for it in served.commands if it[0] == 0xF4}
        assert {it for it in read if it < 0x9000} == polled

    (tmp_path / "unlock.py").write_text("def key(resource, seed): return seed")
    asyncio.run(run())


def test_a_measurement_that_only_daq_can_read_is_waited_for(tmp_path):
    def answer(packet, sender):
        return b"\xfe\x24" if packet[0] == 0xF4 and packet[3] == 1 else usual(packet, sender)

    async def run():
        async with served.plugged(), served.heard() as heard:
            await heard.reports(CHANNELS)

    served = Served(driver_in(tmp_path), job_in(tmp_path), daq_delay_s=0.3)
    usual, served.slave.answer = served.slave.answer, answer
    asyncio.run(run())


@pytest.mark.parametrize(
    ("stored", "told", "found"),
    [
        (b"0\0", None, "SIMULATED_1.00"),
        (b" beta\xff", None, "SIMULATED_1.0 beta"),
        (b"", b"SIMULATED_1.01", "SIMULATED_1.01"),
        (b"\0A", None, None),
        (b"\xaf", None, None),
        (b"   A", None, None),
        (b"", None, None),
        (b"A", b"SIMULATED_1.0\0", None),
    ],
)
def test_the_epk_is_compared_to_its_end(tmp_path, stored, told, found):
    async def run():
        async with served.plugged(), served.heard() as heard:
            await heard.reports(CHANNELS)

    served = Served(driver_in(tmp_path), job_in(tmp_path), lacks=frozenset(() if told else [0xFA]))
    served.software.epk = told
    served.software.ram |= {(0, 0x8000000D + n): it for n, it in enumerate(stored)}
    if found:
        with pytest.raises(SetupError, match=f"the ECU's is '{found}'"):
            asyncio.run(run())
    else:
        asyncio.run(run())


def reciprocal(folder, coefficients, span):
    a2l = a2l_text(characteristic("K", conversion="m"), method("RAT_FUNC", f"COEFFS {coefficients}"))
    return driver_in(folder, a2l=a2l, **ONLY_SPARK), Job(folder, {"spark": span}, stale_s=10)


def test_a_reciprocal_is_written_to_its_nearest_step_within_the_range(tmp_path):
    async def run():
        async with served.plugged(), served.heard() as heard:
            for spark in (12.5, 17, 7.003, 39.9):
                await heard.bench.write({"spark": spark})
            await heard.reports({"spark": 6000 / 151})

    served = Served(*reciprocal(tmp_path, "0 0 6000 0 1 0", Span(7.003, 39.9, 10)))
    assert not served.driver.wiring(served.job).grids
    asyncio.run(run())
    # 6000 / 7.003 = 856.8 and 6000 / 39.9 = 150.4, but 857 and 150 lie beyond the range.
    assert [int.from_bytes(it[2:], "little") for it in served.writes if it[0] == 0xF0] == [480, 353, 856, 151]


@pytest.mark.parametrize(
    ("coefficients", "lowest", "problem"),
    [
        ("0 0 6000 0 1 0", 0, "cannot hold all of 0 to 40"),
        ("0 0 6000 0 1 0", 0.01, "cannot hold all of 0.01 to 40"),
        ("0 30000 0 0 1 -10", -5, "cannot hold all of -5 to 40"),
        ("0 0 200 0 1 0", 5, "could be missed by 3.64"),
    ],
)
def test_a_reciprocal_that_cannot_follow_the_range_is_refused(tmp_path, coefficients, lowest, problem):
    driver, job = reciprocal(tmp_path, coefficients, Span(lowest, 40, 20))
    with pytest.raises(SetupError, match=problem):
        driver.wiring(job)


def test_a_curve_that_alternates_with_its_axis_is_pulled_written_and_put_back(tmp_path):
    async def run():
        async with served.plugged():
            (pulled,) = await driver.pull(served.job, ["K"])
            async with served.heard() as heard:
                await heard.bench.write(AWAY | {"spark": 17})
                assert memory() == [0, 11, 50, 17, 100, 13]
                while not await heard.bench.restore():
                    pass
        assert (list(pulled.axes[0].values), list(pulled.values)) == ([0, 50, 100], [11, 12, 13])

    def memory():
        return [served.software.ram[0, 0x200 + n] for n in range(6)]

    layout = "r AXIS_PTS_X 1 UBYTE INDEX_INCR DIRECT FNC_VALUES 2 UBYTE ALTERNATE_WITH_X DIRECT"
    a2l = a2l_text(
        characteristic("K", "CURVE", "r", more=axis("STD_AXIS", 3)), block("RECORD_LAYOUT", layout)
    )
    driver = driver_in(tmp_path, a2l=a2l, **ONLY_SPARK | {"write": {"spark": {"name": "K", "axes": [50]}}})
    served = Served(driver, job_in(tmp_path))
    served.software.ram |= {(0, 0x200 + n): it for n, it in enumerate([0, 11, 50, 12, 100, 13])}
    asyncio.run(run())
    assert memory() == [0, 11, 50, 12, 100, 13]
