"""The serial driver on RS-485 and behind a device server: echoes, addresses and other controllers."""

import asyncio
import contextlib
import itertools
import math
import time

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pydantic import ValidationError

from drivers import suspension
from drivers.bench import BenchFault, SetupError, TakenOver
from drivers.serial.framing import Framer, Framing
from simulators.conformance import ScriptedDevice, plugged
from simulators.far_end.serial import far_end
from tests.drivers.test_serial_pty import JOB, POLL, cell, run, table, until

__all__ = ["cell"]

SETTER = 'write.rail = { send = "SET RAIL {value:.1f}" }\nstartup = ["REMOTE"]\nshutdown = ["LOCAL"]\n'
BEAT = 'heartbeat = { send = "PING", expect = "PONG", period_s = 1 }\n'
TWO_ANALYSERS = """framing = "ak"
address = "1"
read.t_exh = { send = "AKON KV", field = 0 }
read.bmep = { send = "2:AKON KV", field = 0 }
"""


@run
async def test_the_echo_of_an_adapter_needs_no_end_of_its_own(cell):
    async with cell.connected(POLL + 'echo = true\nterminator = "\\r"\nreply_terminator = "\\r\\n"'):
        await cell.answer({b"A?\r": b"A?\r12.5\r\n"}, samples=2, end=b"\r")
    assert [it.channels for it in cell.samples] == [{"a": 12.5}] * 2


@settings(max_examples=50)
@given(
    st.sampled_from([b"\r", b"\n", b"\r\n"]),
    st.sampled_from([b"\r", b"\n", b"\r\n"]),
    st.booleans(),
    st.data(),
)
def test_an_echo_is_passed_over_whatever_the_terminators_and_however_it_is_cut(
    ours, theirs, by_adapter, data
):
    framer, commands = Framer(Framing(b"", theirs), 1, midstream=False), ["SET 1", "SET 12", "A?"]
    framer.echoes.extend((it.encode() + ours, it) for it in commands)
    stream = b"".join(it.encode() + (ours if by_adapter else theirs) for it in commands) + b"12.5" + theirs
    cuts = [0, *sorted(data.draw(st.sets(st.integers(0, len(stream))))), len(stream)]
    frames = [it for begin, end in itertools.pairwise(cuts) for it in framer.feed(0, stream[begin:end])]
    assert [(it.text, it.whole) for it in frames] == [("12.5", True)]


@run
async def test_addressed_analysers_share_a_line_and_none_answers_for_another(cell):
    replies = {b"\x021AKON KV\x03": b"\x021AKON 0 KV 11\x03", b"\x022AKON KV\x03": b"\x022AKON 0 22\x03"}
    async with cell.connected(TWO_ANALYSERS + "echo = true"):
        await cell.answer({ask: ask + reply for ask, reply in replies.items()}, samples=2, end=b"\x03")
        await cell.answer({ask: ask + b"\x023AKON 0 33\x03" for ask in replies}, samples=1, end=b"\x03")
    assert (cell.values("t_exh"), cell.values("bmep")) == ([11], [22])
    assert all(map(math.isnan, cell.samples[-1].channels.values()))


@run
async def test_the_far_end_plays_addressed_analysers(tmp_path):
    driver, heard = table(str(tmp_path / "line"), TWO_ANALYSERS), {}
    async with plugged(far_end(driver, JOB, ScriptedDevice())), driver.connect(JOB) as bench:
        samples = bench.samples()
        while len(heard) < 2:
            heard |= (await anext(samples)).channels
    assert heard == {"t_exh": 850, "bmep": 12}


@pytest.mark.parametrize("address", ["1", '"12"', '"\\u0003"'])
def test_an_address_is_one_character(address):
    with pytest.raises(ValidationError, match="the one character that follows STX"):
        table("COM1", f'framing = "ak"\naddress = {address}')


@pytest.mark.parametrize("line", [b"PING\r\n", b"PONG\r\n", b"SET RAIL 80.0\r\n"])
@run
async def test_a_device_server_with_another_controller_is_refused_untouched(line):
    received, done = bytearray(), asyncio.Event()

    async def serve(reader, writer):
        with contextlib.closing(writer), contextlib.suppress(ConnectionError):
            while not reader.at_eof():
                writer.write(line)
                with contextlib.suppress(TimeoutError):
                    received.extend(await asyncio.wait_for(reader.read(100), 0.02))
        done.set()

    async with await asyncio.start_server(serve, "127.0.0.1", 0) as server:
        driver = table(f"socket://127.0.0.1:{server.sockets[0].getsockname()[1]}", SETTER + BEAT)
        with pytest.raises(SetupError, match="port: another controller"):
            async with driver.connect(JOB):
                pass
        await done.wait()
    assert not received


@run
async def test_a_setpoint_of_another_while_running_is_a_takeover_and_nothing_follows(cell):
    async with table(cell.port, SETTER).connect(JOB) as bench:
        cell.say(b"SET RAIL 80.0\r\n")
        for attempt in (anext(bench.samples()), bench.write({"rail": 1})):
            with pytest.raises(TakenOver, match=r"SET RAIL 80.0"):
                await attempt
    assert cell.pending() == b"REMOTE\r\n"


@run
async def test_an_instrument_that_repeats_or_reports_a_setpoint_is_no_other_controller(cell):
    async with table(cell.port, SETTER + 'read.a = { pattern = "A={value}" }').connect(JOB) as bench:
        await bench.write({"rail": 80})
        cell.say(b"SET RAIL 80.00\r\nSET RAIL 79.9\r\nA=1\r\n")
        assert (await anext(bench.samples())).channels == {"a": 1}


@run
async def test_an_instrument_that_was_let_go_gets_no_shutdown_command(cell):
    async with table(cell.port, SETTER).connect(JOB) as bench:
        bench.let_go()
    await until(cell.pending)
    assert cell.pending() == b"REMOTE\r\n"


@run
async def test_a_command_in_hand_does_not_go_out_after_a_suspension(cell, monkeypatch):
    async with table(cell.port, SETTER).connect(JOB) as bench:
        await cell.hear()
        monkeypatch.setattr(suspension, "now", lambda: time.monotonic() + 10**9)
        with pytest.raises(BenchFault, match="held up"):
            await bench.write({"rail": 80})
    assert cell.pending() == b""
