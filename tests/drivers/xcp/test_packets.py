"""What goes wrong with packets, in virtual time, and how they are decoded."""

import asyncio
import contextlib
import math
import os
from collections import Counter

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from controller.clock import loop_for
from drivers.bench import BenchFault
from drivers.files.a2l import Address, Coding, Scalar
from drivers.files.a2l.interface import DaqList, Extensions
from drivers.xcp import driver as xcp
from drivers.xcp.daq_clock import Clock
from drivers.xcp.daq_lists import Decoder, Filled, Format, fill
from drivers.xcp.ethernet import Repeats, frames
from simulators.conformance import CHANNELS, SAFE
from tests.support.ecu import Served, driver_in, job_in

TIMEOUT_S = 0.5
SPARKS = [16.5, 18, 19.5]
MISHAPS = {
    "lost": [],
    "late": [1.1 * TIMEOUT_S],
    "slow": [0.9 * TIMEOUT_S],
    "twice": [0.001, 0.001],
    **{f"again after {it} commands": [0.001, 0.001 * it + 0.0005] for it in (1, 2, 3, 5)},
    "busy": [0.001],
    "busy twice": [0.001, 0.0025],
    "pending": [1.5 * TIMEOUT_S],
}


def play(folder, monkeypatch, mishaps):
    """Three writes over a link like CAN, which has no counter. Answers fail by their number."""

    @contextlib.asynccontextmanager
    async def link(endpoint, master, session):
        loop = asyncio.get_running_loop()
        masters.append(master)

        def deliver(packet):
            masters[-1].receive(packet.ljust(8, b"\0"), loop.time())

        async def send(packet):
            mishap = mishaps.get(len(sent), "")
            sent.append(packet)
            answer = b"\xfe\x10" if "busy" in mishap else served.slave.answer(packet, "CAN")
            if mishap == "pending":
                loop.call_later(0.8 * TIMEOUT_S, deliver, b"\xfd\x05")
            for delay_s in MISHAPS.get(mishap, [0.001]) if answer else ():
                loop.call_later(delay_s, deliver, answer)

        master.send = send
        await master.connect()
        yield

    async def run():
        nonlocal served
        served = Served(driver, job_in(folder), max_cto=8, events={})
        served.software.measure()
        for _ in range(4):
            with contextlib.suppress(BenchFault):
                async with served.heard() as heard:
                    connections.append(heard)
                    while sparks:
                        await heard.bench.write(SAFE | {"spark": sparks.pop(0)})
                        await asyncio.sleep(0.03)
                break

    served, sent, masters, connections, sparks = None, [], [], [], list(SPARKS)
    driver = driver_in(folder, timeout_s=TIMEOUT_S, write={"spark": "IgnFixed"}, readback={})
    monkeypatch.setattr(xcp, "over_ethernet", link)
    with asyncio.Runner(loop_factory=loop_for(virtual=True)) as runner:
        runner.run(run())
    for name, value in (pair for it in connections for pair in it.values()):
        assert value in ([15, *SPARKS] if name == "spark" else [pytest.approx(CHANNELS[name])]), (
            mishaps,
            name,
        )
    assert set(Counter(served.writes).values()) <= {1}, mishaps
    assert [it["spark"] for it in served.device.demands] == [it[3] / 4 for it in served.writes], mishaps
    assert {it for it, byte in served.software.ram.items() if byte != served.software.flash[it]} <= {
        (0, 0x80001003)
    }
    return len(sent), len(masters), len(served.writes)


@pytest.mark.parametrize("mishap", MISHAPS)
def test_no_mishap_of_an_answer_becomes_a_value_or_a_second_write(tmp_path, monkeypatch, mishap):
    count, *_ = play(tmp_path, monkeypatch, {})
    places = range(count) if os.environ.get("DYNOTUNE_ALL_FAULTS") else range(len(mishap) % 5, 60, 5)
    outcomes = [play(tmp_path, monkeypatch, {it: mishap})[1:] for it in places]
    assert all(writes >= 2 for _, writes in outcomes)
    if mishap in ("slow", "pending", "busy"):
        assert all(writes == 3 for _, writes in outcomes)
    else:
        assert any(connections > 1 for connections, _ in outcomes)


def scalar(name, letter, order="<", extension=0):
    return Scalar(name, Address(extension, 0), Coding(letter, order), "", (0, 0), "", is_parameter=False)


def test_daq_packets_as_they_are_written_out():
    odts = [[scalar("a", "h", ">")], [scalar("b", "B", ">"), scalar("c", "f", ">")]]
    absolute = Decoder([Filled(DaqList(1, 2, 7), 0, odts, first_pid=6)], Format(">", 8, marks_overload=True))
    assert absolute.decode(bytes.fromhex("06 FFFE 0000000000"), 1) == (1, {"a": -2})
    assert absolute.decode(bytes.fromhex("87 05 41480000"), 2) == (2, {"b": 5, "c": 12.5})
    assert absolute.decode(bytes.fromhex("07 05 414800"), 3) is None
    assert absolute.decode(bytes.fromhex("08 05 41480000"), 3) is None


def test_a_burst_is_spread_by_timestamps_that_wrap_and_a_backlog_shows():
    decoder = Decoder([Filled(DaqList(258, 1, 7), 0, [[scalar("a", "B")]])], Format("<", 64, 4, 4, 1e-9))

    def time_of(sampled_s, arrival):
        stamp = (round(sampled_s * 1e9) % 2**32).to_bytes(4, "little")
        return decoder.decode(bytes.fromhex("00 AA 0201") + stamp + b"\7", arrival)[0]

    assert time_of(4.2, 100) == 100
    assert [time_of(4.2 + it, 100.3) for it in (0.1, 0.2, 0.3)] == pytest.approx(
        [100.1, 100.2, 100.3], abs=0.005
    )
    assert time_of(4.6, 102.9) == pytest.approx(100.4, abs=0.03)


@pytest.mark.parametrize("cycle_s", [0.01, 0.25])
@pytest.mark.parametrize("rate", [0, 0.001, 0.1, 0.9])
def test_timestamps_that_stand_or_run_slow_give_way_to_arrival_times(rate, cycle_s):
    clock = Clock("<", 1e-6, cycle_s)
    arrivals = [n * cycle_s for n in range(300)]
    ages = [it - clock.time(round(it * rate * 1e6).to_bytes(4, "little"), it) for it in arrivals]
    assert clock.is_broken
    assert max(ages) <= 0.1
    assert ages[-1] == 0


def test_a_coarse_clock_still_shows_a_backlog_and_one_that_is_set_back_shows_none():
    clock = Clock("<", 0.01, 0.002)
    ages = [0.004 * n - clock.time((n // 5).to_bytes(2, "little"), 0.004 * n) for n in range(500)]
    assert ages[-1] == pytest.approx(1, abs=0.03)
    clock = Clock("<", 1e-3, 0.01)
    assert [clock.time(it.to_bytes(2, "little"), now) for it, now in ((9000, 1), (0, 1.01))] == [1, 1.01]


@pytest.mark.parametrize(
    ("extensions", "odts"),
    [(Extensions.FREE, ["abc"]), (Extensions.ONE_PER_ODT, ["ac", "b"]), (Extensions.ONE_PER_LIST, ["ac"])],
)
def test_an_event_gets_one_list_with_the_extensions_that_the_ecu_can_mix(extensions, odts):
    wanted = [(scalar(name, "B", extension=int(name == "b")), 0) for name in "abc"]
    (only,) = fill(wanted, [DaqList(n, 9, 9) for n in range(3)], Format("<", 8, extensions=extensions))
    assert ["".join(it.name for it in odt) for odt in only.odts] == odts


@settings(max_examples=60)
@given(
    st.lists(st.tuples(st.sampled_from("BhId"), st.integers(0, 1), st.integers(0, 1)), max_size=20),
    st.builds(Format, st.just("<"), st.sampled_from([8, 64]), st.integers(1, 4), st.sampled_from([0, 2, 4])),
    st.lists(st.binary(max_size=12), max_size=5),
)
def test_lists_keep_to_their_room_and_any_bytes_decode(signals, form, packets):
    wanted = [
        (scalar(str(n), letter, extension=ext), event) for n, (letter, ext, event) in enumerate(signals)
    ]
    lists = fill(wanted, [DaqList(0, 2, 3, 1), DaqList(1, 3, 2), DaqList(2, 9, 9)], form)
    placed = [(it, filled.event) for filled in lists for odt in filled.odts for it in odt]
    assert len({it.name for it, _ in placed}) == len(placed)
    assert all(it in wanted for it in placed)
    for it in lists:
        assert len(it.odts) <= it.room.odts
        assert it.room.event in (None, it.event)
        for number, odt in enumerate(it.odts):
            assert len(odt) <= it.room.entries
            assert (
                form.header + form.stamp_size * (not number) + sum(x.coding.size for x in odt) <= form.max_dto
            )
    for packet in packets:
        decoded = Decoder(lists, form).decode(b"\0" + packet, 1.0)
        assert decoded is None or (decoded[0] == 1.0 and not any(map(math.isinf, decoded[1].values())))


@settings(max_examples=60)
@given(st.lists(st.binary(min_size=1, max_size=300), max_size=5), st.integers(1, 9), st.binary(max_size=9))
def test_frames_come_out_of_a_stream_whole_however_it_is_cut(packets, piece, rubbish):
    stream = b"".join(len(it).to_bytes(2, "little") + bytes([n, 1]) + it for n, it in enumerate(packets))
    buffer, found = bytearray(), []
    for start in range(0, len(stream), piece):
        buffer += stream[start : start + piece]
        found += frames(buffer)
    assert found == list(enumerate(packets, 256))
    with contextlib.suppress(BenchFault):
        assert all(packet in rubbish for _, packet in frames(bytearray(rubbish)))


@pytest.mark.parametrize(
    ("first_byte", "counters", "passed"),
    [
        (0, [65533, 65534, 0, 0, 65535, 3], [65533, 65534, 0, 3]),
        (0, [0, 0, 0, 0], [0, 0, 0, 0]),
        (0, [254, 255, 0, 1], [254, 255, 0, 1]),
        (0xFF, [*range(9), 7, 9], [*range(10)]),
        (0xFF, [0] * 12, [0] * 12),
    ],
)
def test_udp_repeats_are_dropped_if_the_ecu_counts(first_byte, counters, passed):
    repeats = Repeats()
    assert [it for it in counters if repeats.is_new(it, bytes([first_byte]))] == passed
