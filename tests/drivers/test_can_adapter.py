"""Options, habits and sharing of the common adapters, on python-can's own classes."""

import asyncio
import contextlib
import math
import time
from dataclasses import replace
from types import SimpleNamespace

import can
import pytest
from can.interfaces.kvaser.canlib import BITRATE_OBJS
from can.interfaces.pcan.basic import PCAN_BITRATES
from can.interfaces.slcan import slcanBus
from can.interfaces.vector import canlib as vector

from drivers import suspension
from drivers.bench import BenchFault, SetupError, TakenOver
from drivers.can.adapter import Adapter, Use, buses
from drivers.can.adapter.backends import BACKENDS
from tests.support import can_bus
from tests.support.adapter_claims import claims_of_this_process  # noqa: F401
from tests.support.can_bus import PATIENCE_S, bench, message, signal
from tests.support.can_vendors import NOTICE, VENDORS, Frame, Wire

DBC = (
    message(0x100, "Demand", 1, signal("X", "0|8@1+"))
    + message(0x200, "Data", 1, signal("Heat", "0|8@1+"))
    + message(0x300, "Wide", 12, signal("X", "88|8@1+"))
)
CLASSIC = 'write.x = "Demand.X"\nread.heat = "Data.Heat"\n'
WIDE = 'write.x = "Wide.X"\n'
RATE = "bitrate = 250000"
SEGMENTS = (
    "nom_brp = 4, nom_tseg1 = 63, nom_tseg2 = 16, nom_sjw = 16, "
    "data_brp = 1, data_tseg1 = 15, data_tseg2 = 4, data_sjw = 4"
)
ASKING = Use(sends={(0x7E0, False)}, receives=lambda *identity: identity == (0x7E8, False), asks=True)
QUESTION = can.Message(arbitration_id=0x7E0, is_extended_id=False, data=b"\xff")


@pytest.fixture
def wire(monkeypatch):
    wire = Wire()
    for vendor in VENDORS.values():
        vendor.install(monkeypatch, wire)
    yield wire
    assert wire.harm == []


def table(folder, interface, options=RATE, signals=CLASSIC, **keys):
    channel = VENDORS[interface].CHANNEL if interface in VENDORS else "/dev/ttyACM7"
    text = f'{signals}interface = "{interface}"\nchannel = "{channel}"\noptions = {{ {options} }}'
    return bench(folder, DBC, text, **keys)


def run(scenario):
    return asyncio.run(asyncio.wait_for(scenario, PATIENCE_S))


async def until(condition):
    while not condition():  # noqa: ASYNC110
        await asyncio.sleep(0.001)


async def heat(connection):
    return (await anext(connection.samples())).channels["heat"]


async def write_once(driver, job):
    driver.wiring(job)
    async with driver.connect(job) as connection:
        await connection.write({"x": 7})


# Options


@pytest.mark.parametrize(
    ("interface", "options", "signals", "problem"),
    [
        ("pcan", "baudrate = 250000", CLASSIC, 'options.baudrate: .* is "bitrate"'),
        ("pcan", "bitrate = 250", CLASSIC, "options.bitrate: give bits per second"),
        ("pcan", 'bitrate = "250k"', CLASSIC, "options.bitrate: give bits per second"),
        ("pcan", "bitrate = true", CLASSIC, "options.bitrate: give bits per second"),
        ("pcan", "bitrate = 200000", CLASSIC, "pcan has no 200000; it has 5000, "),
        ("pcan", "f_clock = 8000000, brp = 2", CLASSIC, "lacks tseg1, tseg2, sjw, nof_samples"),
        ("pcan", f"f_clock = 80000000, {SEGMENTS}, bitrate = 500000", WIDE, "segments beside it give 250000"),
        ("pcan", f'{RATE}, state = "PASSIVE"', CLASSIC, "cannot listen only"),
        ("vector", f"{RATE}, appname = 'x'", CLASSIC, 'did you mean "app_name"'),
        ("vector", "bitrate = 500000, data_bitrate = 250000", WIDE, "may be swapped"),
        ("vector", f"{RATE}, data_bitrate = 2000000, fd = false", WIDE, "has CAN FD frames"),
        ("kvaser", f"{RATE}, listen_only = true", CLASSIC, "cannot listen only"),
        ("ixxat", f"{RATE}, listen_only = true", 'read.heat = "Data.Heat"\n', "cannot set it on ixxat"),
        ("ixxat", f"{RATE}, fd = true", WIDE, "options.data_bitrate"),
        ("gs_usb", f"{RATE}, data_bitrate = 2000000", WIDE, "no CAN FD on gs_usb"),
        ("slcan", "bitrate = 800000", CLASSIC, "slcan has no 800000"),
        ("slcan", f"{RATE}, data_bitrate = 4000000", WIDE, "2000000 or 5000000"),
        *((it, RATE, WIDE, "has CAN FD frames") for it in ("pcan", "vector", "kvaser", "ixxat")),
        *(
            (it, "", CLASSIC, "options.bitrate: give the bus's bit rate")
            for it in ("pcan", "vector", "kvaser", "ixxat", "gs_usb", "slcan", "seeedstudio", "usb2can")
        ),
    ],
)
def test_options_that_would_open_the_wrong_bus_are_refused(
    tmp_path, monkeypatch, interface, options, signals, problem
):
    monkeypatch.setenv("CAN_BITRATE", "250000")
    driver, job = table(tmp_path, interface, options, signals)
    with pytest.raises(SetupError, match=problem):
        driver.wiring(job)


@pytest.mark.parametrize(
    ("interface", "options", "signals"),
    [
        ("pcan", 'bitrate = "250000", state = "ACTIVE", ignore_config = true', CLASSIC),
        ("pcan", "f_clock = 8000000, brp = 2, tseg1 = 13, tseg2 = 2, sjw = 1, nof_samples = 1", CLASSIC),
        ("pcan", f"fd = true, f_clock_mhz = 80, {SEGMENTS}", WIDE),
        ("pcan", f"f_clock = 80000000, {SEGMENTS}", WIDE),
        ("vector", f"{RATE}, fd = true, app_name = '', tseg1Abr = 6", WIDE),
        ("kvaser", "bitrate = 2.5e5, tseg1 = 5, tseg2 = 2, sjw = 1", CLASSIC),
        ("ixxat", f"{RATE}, rxFifoSize = 2048", CLASSIC),
        ("socketcan", "", WIDE),
        ("socketcan", "bitrate = 500000, receive_own_messages = true", CLASSIC),
    ],
)
def test_each_way_of_giving_a_rate_that_python_can_has_works(
    tmp_path, wire, monkeypatch, interface, options, signals
):
    monkeypatch.setenv("CAN_CONFIG", '{"fd": true, "listen_only": true, "driver_mode": false}')
    run(write_once(*table(tmp_path, interface, options, signals)))
    assert [it.data[-1] for it in wire.sent] == [7]


def test_the_listed_rates_are_those_of_python_can():
    theirs = {"pcan": PCAN_BITRATES, "kvaser": BITRATE_OBJS, "slcan": slcanBus._BITRATES}
    for name, rates in (
        theirs | {"ixxat": VENDORS["ixxat"].canlib_vcinpl.IXXATBus.CHANNEL_BITRATES[0]}
    ).items():
        assert set(BACKENDS[name].rates) == set(rates)


def test_an_interface_that_is_up_for_classic_can_gets_no_fd_frame(tmp_path, wire, monkeypatch):
    (folder := tmp_path / VENDORS["socketcan"].CHANNEL).mkdir()
    (folder / "mtu").write_text("16\n")
    monkeypatch.setattr(buses, "NETWORK_DEVICES", tmp_path)
    with pytest.raises(BenchFault, match="classic CAN only"):
        run(write_once(*table(tmp_path, "socketcan", "", WIDE)))
    assert not wire.sent
    assert not wire.chips[0].is_open


@pytest.mark.parametrize(("extra", "opening"), [("", b"L"), (", listen_only = false", b"O")])
def test_slcan_is_given_both_rates_and_a_probe_listens_only(tmp_path, extra, opening):
    async def scenario():
        options = f"options = {{ {RATE}, data_bitrate = 5000000, sleep_after_open = 0{extra} }}"
        driver, job = bench(tmp_path, DBC, WIDE + options, overhear=print)
        async with driver.connect(job):
            pass

    with contextlib.closing(can_bus.Adapter(tmp_path)) as adapter:
        run(scenario())
        assert adapter.all_until_closed().split(b"\r") == [b"C", b"S5", b"Y5", opening, opening, b"C", b""]


@pytest.mark.parametrize("interface", ["pcan", "vector", "kvaser"])
def test_a_probe_at_the_wrong_rate_disturbs_nothing(tmp_path, wire, interface):
    async def scenario():
        driver, job = table(tmp_path, interface, "bitrate = 500000", overhear=print)
        async with driver.connect(job):
            assert wire.chips[0].silent

    run(scenario())


@pytest.mark.parametrize("interface", ["ixxat", "gs_usb"])
def test_a_probe_says_where_it_cannot_listen_only(tmp_path, wire, interface):
    async def scenario():
        driver, job = table(tmp_path, interface, overhear=lambda _, remark: remarks.append(remark))
        async with driver.connect(job):
            pass

    remarks = []
    run(scenario())
    assert remarks == ["it cannot be set to listen only, so it acknowledges frames"]


def test_a_missing_vendor_library_is_named(tmp_path, wire, monkeypatch):
    monkeypatch.delattr("can.interfaces.kvaser.canlib.canGetNumberOfChannels")
    with pytest.raises(BenchFault, match="install Kvaser's driver with CANlib"):
        run(write_once(*table(tmp_path, "kvaser")))


# Habits


@pytest.mark.parametrize(
    ("interface", "options"),
    [
        *((it, RATE) for it in VENDORS),
        *((it, f"{RATE}, data_bitrate = 4000000") for it in ("pcan", "vector", "ixxat")),
    ],
)
def test_old_frames_behind_a_bus_warning_are_no_samples(tmp_path, wire, interface, options):
    async def scenario():
        driver, job = table(tmp_path, interface, options, 'read.heat = "Data.Heat"\n')
        async with driver.connect(job) as connection:
            await until(lambda: not wire.chips[0].queue)
            wire.say(NOTICE, Frame(0x200, b"\2"))
            return await heat(connection)

    wire.backlog = [NOTICE, Frame(0x200, b"\1"), NOTICE, NOTICE] * 800
    assert run(scenario()) == 2


@pytest.mark.parametrize("interface", VENDORS)
def test_a_full_transmit_queue_is_waited_for(tmp_path, wire, interface):
    wire.refusals = 5
    run(write_once(*table(tmp_path, interface)))
    assert wire.sent == [Frame(0x100, b"\7")]


def test_ixxat_has_room_for_half_a_second_of_a_busy_bus(tmp_path, wire):
    async def scenario():
        driver, job = table(tmp_path, "ixxat")
        async with driver.connect(job) as connection:
            with wire.chips[0]._news:  # The reader gets no turn meanwhile.
                wire.say(*[Frame(0x555, b"")] * 1000, Frame(0x200, b"\3"))
            return await heat(connection)

    assert run(scenario()) == 3


def test_gs_usb_connects_and_stays_current_on_a_bus_that_never_pauses(tmp_path, wire, monkeypatch):
    def busy(chip, seconds):
        time.sleep(0.0003)
        return Frame(0x200, b"\4")

    async def scenario():
        driver, job = table(tmp_path, "gs_usb")
        async with driver.attach(job, Use((), lambda *_: True), PATIENCE_S) as tap:
            arrivals = tap.arrivals()
            return [await anext(arrivals) for _ in range(200)]

    monkeypatch.setattr("tests.support.can_vendors.wire.Chip.take", busy)
    arrivals = run(scenario())
    assert arrivals[-1].after > arrivals[100].time


def test_vector_does_not_wait_for_the_clock_to_tick(tmp_path, wire, monkeypatch):
    monkeypatch.setattr(vector, "time", SimpleNamespace(**vars(time) | {"time": lambda: 1000.0}))
    monkeypatch.setattr(vector, "WaitForSingleObject", lambda *_: pytest.fail("it waits for the clock"))
    bus = buses.open_bus("vector", 0, {"bitrate": 250_000})
    with bus.bus:
        assert bus.take(0) is buses.NoFrame.EMPTY


def test_a_frame_in_hand_does_not_go_out_after_a_suspension(tmp_path, wire, monkeypatch):
    async def scenario():
        driver, job = table(tmp_path, "pcan")
        async with driver.connect(job) as connection:
            wire.refusals = math.inf
            writing = asyncio.create_task(connection.write({"x": 7}))
            await asyncio.sleep(0.02)
            monkeypatch.setattr(suspension, "now", lambda: time.monotonic() + 10**9)
            await asyncio.sleep(0.02)
            wire.refusals = 0
            await writing

    with pytest.raises(BenchFault, match="held up"):
        run(scenario())
    assert not wire.sent


# Another controller


async def rival(wire):
    while True:
        wire.say(Frame(0x100, b"\7"))
        await asyncio.sleep(0.02)


@pytest.mark.parametrize("interface", VENDORS)
def test_a_bus_on_which_our_demand_is_being_sent_is_refused_untouched(tmp_path, wire, interface):
    async def scenario():
        sending = asyncio.create_task(rival(wire))
        try:
            await write_once(*table(tmp_path, interface, signals=CLASSIC + "period_s = 1\n"))
        finally:
            sending.cancel()

    with pytest.raises(SetupError, match="another controller sends the frame 0x100"):
        run(scenario())
    assert not wire.sent


def test_a_demand_of_another_while_running_is_a_takeover_and_the_samples_go_on(tmp_path, wire):
    async def scenario():
        driver, job = table(tmp_path, "gs_usb", signals=CLASSIC + "period_s = 0.1\n")
        async with driver.connect(job) as connection:
            await connection.write({"x": 7})
            wire.say(Frame(0x200, b"\1"))
            assert await heat(connection) == 1  # The echo is not another's.
            wire.say(Frame(0x100, b"\7"))
            for attempt in (heat(connection), connection.beat(), connection.write({"x": 8})):
                with pytest.raises(TakenOver):
                    await attempt
            wire.say(Frame(0x200, b"\2"))
            assert await heat(connection) == 2
        sending = asyncio.create_task(rival(wire))
        with pytest.raises(TakenOver):
            await write_once(driver, job)
        sending.cancel()

    run(scenario())
    assert wire.sent == [Frame(0x100, b"\7")]


def test_an_interface_that_returns_our_frames_unmarked_is_not_taken_for_another_controller(tmp_path, wire):
    async def scenario():
        driver, job = table(tmp_path, "kvaser")
        async with driver.connect(job) as connection:
            for value in (1, 2, 2):
                await connection.write({"x": value})
            wire.say(Frame(0x200, b"\1"))
            assert await heat(connection) == 1
            wire.say(Frame(0x100, b"\2"))
            await heat(connection)

    wire.listener = wire.say
    with pytest.raises(TakenOver):
        run(scenario())
    assert len(wire.sent) == 3


# Sharing


def second(driver, **changes):
    return Adapter.model_validate({it: getattr(driver, it) for it in Adapter.model_fields} | changes)


def test_two_benches_share_one_opening_and_each_hears_its_own_ids(tmp_path, wire):
    async def scenario():
        driver, job = table(tmp_path, "pcan")
        async with contextlib.AsyncExitStack() as first, contextlib.AsyncExitStack() as last:
            connection, tap = await asyncio.gather(
                first.enter_async_context(driver.connect(job)),
                last.enter_async_context(second(driver).attach(job, ASKING, PATIENCE_S)),
            )
            wire.say(Frame(0x7E8, b"\1"), Frame(0x200, b"\2"), Frame(0x7E8, b"\3"))
            assert await heat(connection) == 2
            await first.aclose()
            await tap.send([QUESTION])
            arrivals = tap.arrivals()
            return [(await anext(arrivals)).frame.data for _ in range(2)]

    assert run(scenario()) == [b"\1", b"\3"]
    assert wire.sent == [Frame(0x7E0, b"\xff")]
    assert [chip.is_open for chip in wire.chips] == [False]


def test_the_adapter_is_opened_for_the_needs_of_a_bench_that_comes_later(tmp_path, wire):
    async def scenario(interface, use, **keys):
        driver, job = table(tmp_path, interface, **keys)
        second(driver).check(job, use)
        async with driver.connect(job):
            return wire.chips[-1]

    assert run(scenario("socketcan", replace(ASKING, fd=True))).data_rate
    assert not run(scenario("pcan", ASKING, overhear=print)).silent


def test_benches_that_disagree_are_refused(tmp_path, wire):
    async def scenario():
        async with driver.connect(job), second(driver).attach(job, Use({(0x100, False)}, max), PATIENCE_S):
            pass

    driver, job = table(tmp_path, "vector")
    driver.wiring(job)
    second(driver, options={"bitrate": 500_000, "serial": 1234}).check(job, ASKING)  # Another adapter.
    with pytest.raises(SetupError, match=r"options.bitrate: another bench has this adapter"):
        second(driver, options={"bitrate": 500_000}).check(job, ASKING)
    with pytest.raises(SetupError, match="0x100 is in use by another bench"):
        run(scenario())


@pytest.mark.parametrize("trouble", ["unplugged", "silent"])
def test_a_bench_that_reconnects_has_an_ailing_adapter_opened_anew(tmp_path, wire, trouble):
    async def scenario():
        driver, job = table(tmp_path, "pcan")
        async with second(driver).attach(job, ASKING, PATIENCE_S) as tap:
            async with driver.connect(job) as connection:
                if trouble == "silent":
                    tap._link._heard_at -= 2 * PATIENCE_S
                else:
                    wire.chips[0].take = None
                    with pytest.raises(BenchFault, match="cannot receive"):
                        await heat(connection)
            await write_once(driver, job)
            with pytest.raises(BenchFault):
                await tap.send([QUESTION])

    run(scenario())
    assert [chip.is_open for chip in wire.chips] == [False, False]
    assert wire.sent == [Frame(0x100, b"\7")]
