"""The driver on a real pty, and on a scripted interface for what only SocketCAN does."""

import asyncio
import contextlib
import errno
import os
import threading
import time
from collections import deque
from pathlib import Path
from unittest import mock

import can
import pytest

from drivers.bench import BenchFault, Job, SetupError
from drivers.can.adapter import Adapter as Keys
from drivers.can.adapter import Use
from drivers.can.adapter import link as linking
from drivers.can.adapter import tap as tapping
from tests.support.can_bus import PATIENCE_S, Adapter, bench, message, signal

DBC = (
    message(0x100, "Demand", 2, signal("X", "0|8@1+"), signal("Alive", "8|4@1+"))
    + message(0x200, "Data", 2, signal("Heat", "0|16@1+"))
    + message(0x201, "Spare", 1, signal("X", "0|8@1+"))
    + message(0x98FF0001, "Wide", 12, signal("X", "88|8@1+"))
)
TABLE = 'write.x = "Demand.X"\nread.heat = "Data.Heat"\ncounters = ["Demand.Alive"]\n'
FRAME = can.Message(arbitration_id=1, data=b"\1")


@pytest.fixture
def adapter(tmp_path):
    adapter = Adapter(tmp_path)
    yield adapter
    adapter.unplug()


def connected(driver, job, script):
    async def main():
        async with asyncio.timeout(PATIENCE_S), driver.connect(job) as connection:
            return await script(connection)

    return asyncio.run(main())


def first_after(adapter, *lines):
    async def script(connection):
        adapter.say(*lines)
        return (await anext(connection.samples())).channels

    return script


def test_nothing_is_sent_before_the_first_write_and_repeats_come_only_from_beats(tmp_path, adapter):
    async def script(connection):
        await connection.beat()
        await connection.write({"x": 0x2A})
        await asyncio.sleep(0.1)  # Five periods.
        await connection.beat()
        await connection.write({"x": 0x2B})

    connected(*bench(tmp_path, DBC, TABLE), script)
    assert adapter.lines_until_closed() == ["t10022A00", "t10022A01", "t10022B02"]


def test_a_new_connection_repeats_no_old_demand_and_counts_on(tmp_path, adapter):
    async def script(connection):
        await connection.beat()
        await connection.write({"x": 1})

    driver, job = bench(tmp_path, DBC, TABLE)
    for expected in ("t10020100", "t10020101"):
        connected(driver, job, script)
        assert adapter.lines_until_closed() == [expected]


@pytest.mark.parametrize(("default", "kind"), [("0", "D"), ("1", "B")])
def test_can_fd_goes_out_with_the_bit_rate_switch_of_the_dbc(tmp_path, adapter, default, kind):
    dbc = DBC + f'BA_DEF_ BO_ "CANFD_BRS" ENUM "0","1";\nBA_DEF_DEF_ "CANFD_BRS" "{default}";\n'
    connected(*bench(tmp_path, dbc, 'write.x = "Wide.X"'), lambda it: it.write({"x": 5}))
    assert adapter.lines_until_closed() == [f"{kind}18FF00019000000000000000000000005"]


def test_can_fd_comes_in(tmp_path, adapter):
    script = first_after(adapter, "B18FF00019000000000000000000000005")
    assert connected(*bench(tmp_path, DBC, 'read.x = "Wide.X"'), script) == {"x": 5}


def test_no_corrupt_line_becomes_a_value_or_ends_the_connection(tmp_path, adapter):
    corrupt = ["t2002ZZ00", "t20", "t200201", "t2002010203", "t200F0100", "\xff\xfe", "x" * 999 + "t20020100"]
    script = first_after(adapter, *corrupt, "r2002", "z", "", "\at20023412EA5F")
    assert connected(*bench(tmp_path, DBC, TABLE), script) == {"heat": 0x1234}


def test_a_probe_is_told_what_was_heard_instead(tmp_path, adapter):
    heard = []
    script = first_after(adapter, "t20112A", "T0000020010F", "noise", "t20020100")
    connected(*bench(tmp_path, DBC, TABLE, overhear=lambda *it: heard.append(it)), script)
    assert heard == [
        ("0x201 Spare", "2A (not mapped)"),
        ("0x00000200", "0F (not mapped)"),
        ("the adapter", "a corrupt line"),
    ]
    assert adapter.lines_until_closed() == []


def test_an_unplug_is_a_fault_for_reading_and_writing(tmp_path, adapter):
    async def script(connection):
        adapter.unplug()
        with pytest.raises(BenchFault, match="cannot receive"):
            await anext(connection.samples())
        with pytest.raises(BenchFault):
            await connection.write({"x": 1})

    connected(*bench(tmp_path, DBC, TABLE), script)
    assert "can-receive" not in [thread.name for thread in threading.enumerate()]


def test_a_missing_adapter_is_a_fault_that_names_it(tmp_path):
    with pytest.raises(BenchFault, match=r"bus \(slcan\): .*No such file"):
        connected(*bench(tmp_path, DBC, TABLE), None)


def test_a_second_controller_cannot_open_the_adapter(tmp_path, adapter):
    async def script(_):
        rival, job = bench(tmp_path, DBC, TABLE + f'channel = "{(tmp_path / "bus").resolve()}@9600"')
        async with rival.connect(job):
            pass

    with pytest.raises(SetupError, match=r"channel: .* is in use"):
        connected(*bench(tmp_path, DBC, TABLE), script)


def test_any_interface_of_python_can_serves(tmp_path):
    async def script(connection):
        with can.Bus("7", interface="virtual") as other:
            await connection.write({"x": 9})
            other.send(can.Message(arbitration_id=0x200, is_extended_id=False, data=b"\3\0"))
            return other.recv(PATIENCE_S).data, (await anext(connection.samples())).channels

    table = TABLE + 'interface = "virtual"\nchannel = 7\noptions.receive_own_messages = true'
    assert connected(*bench(tmp_path, DBC, table), script) == (b"\x09\0", {"heat": 3})


class Scripted(can.BusABC):
    """Gives what is put in `incoming`, and calls `on_send` for each frame that it is to send."""

    def __init__(self, on_send=lambda: None):
        super().__init__("scripted")
        self.incoming, self.sent_at, self.closed_at = deque(), [], None
        self.on_send = on_send

    def _recv_internal(self, timeout):
        if self.incoming:
            return self.incoming.popleft(), True
        time.sleep(timeout)
        return None, True

    def send(self, msg, timeout=None):
        self.on_send()
        self.sent_at.append(time.monotonic())

    def shutdown(self):
        super().shutdown()
        self.closed_at = time.monotonic()


def linked(bus, script, stale_s=PATIENCE_S):
    async def main():
        job = Job(Path(), {}, stale_s=stale_s, overhear=print)
        use = Use(sends=(), receives=lambda *_: True, overhears=True)
        attached = Keys(interface="socketcan", channel=f"can{os.getpid()}").attach(job, use, PATIENCE_S)
        async with asyncio.timeout(PATIENCE_S), attached as tap:
            return await script(tap)

    with mock.patch("can.Bus", return_value=bus):
        return asyncio.run(main())


def feeding(bus, frames):
    async def script(link):
        bus.incoming.extend(frames)
        return (await anext(link.arrivals())).frame

    return script


def refusing(times):
    refusals = iter(range(times))

    def on_send():
        if next(refusals, None) is not None:
            raise can.CanOperationError("No buffer space available", errno.ENOBUFS)

    return on_send


def test_frames_from_before_the_connection_are_discarded():
    bus, new = Scripted(), can.Message(arbitration_id=2)
    bus.incoming.extend([FRAME] * 100)
    assert linked(bus, feeding(bus, [new])) is new


def test_a_frame_that_waited_in_the_interface_is_a_fault_though_it_was_only_just_read():
    class Slow(Scripted):
        def _recv_internal(self, timeout):
            if self.incoming:
                time.sleep(0.2)
            return super()._recv_internal(timeout)

    bus = Slow()
    with pytest.raises(BenchFault, match="waited for longer than stale_s"):
        linked(bus, feeding(bus, [FRAME]), stale_s=0.1)


def test_a_flood_that_nobody_takes_is_a_fault_and_drops_nothing_quietly(monkeypatch):
    async def script(link):
        bus.incoming.extend([FRAME] * 11)
        with contextlib.suppress(BenchFault):
            while True:
                await link.send([])
        return [it async for it in link.arrivals()]

    monkeypatch.setattr(tapping, "MAX_WAITING", 10)
    bus = Scripted()
    with pytest.raises(BenchFault, match="over 10 frames are waiting"):
        linked(bus, script)


def test_bus_off_is_a_fault_and_a_lesser_error_frame_is_not():
    bus, lesser = Scripted(), can.Message(arbitration_id=0x04, is_error_frame=True)
    assert linked(bus, feeding(bus, [lesser])) is lesser
    bus = Scripted()
    with pytest.raises(BenchFault, match="bus-off"):
        linked(bus, feeding(bus, [can.Message(arbitration_id=0x40, is_error_frame=True)]))


def test_a_full_transmit_queue_is_waited_for_but_not_for_ever():
    bus = Scripted(refusing(3))
    linked(bus, lambda link: link.send([FRAME]))
    assert len(bus.sent_at) == 1
    with pytest.raises(BenchFault, match="no frame gets out"):
        linked(Scripted(refusing(10**9)), lambda link: link.send([FRAME]), stale_s=0.05)


def test_the_bus_stays_open_for_the_last_frame_to_leave():
    bus = Scripted()
    linked(bus, lambda link: link.send([FRAME]))
    assert bus.closed_at - bus.sent_at[0] >= linking.LINGER_S


def test_a_stuck_interface_blocks_no_event_loop_and_an_abandoned_frame_never_goes_out():
    entered, released = threading.Event(), threading.Event()

    async def script(link):
        stuck, abandoned = (asyncio.create_task(link.send([FRAME])) for _ in range(2))
        await asyncio.to_thread(entered.wait)
        abandoned.cancel()
        await asyncio.wait([abandoned])
        released.set()
        await stuck

    bus = Scripted(lambda: (entered.set(), released.wait(PATIENCE_S)))
    linked(bus, script)
    assert len(bus.sent_at) == 1
