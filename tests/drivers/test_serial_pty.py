"""The driver on a real pty. Each test plays the instrument, byte by byte."""

import asyncio
import contextlib
import functools
import math
import os
import termios
import tomllib
import tty
from dataclasses import replace
from pathlib import Path

import pytest
import serial
from serial.urlhandler.protocol_loop import Serial as Loopback

from drivers.bench import BenchFault, Job, Sample, SetupError
from drivers.serial import SerialDriver
from simulators.far_end.serial import far_end

PATIENCE_S = 60
JOB = Job(Path(), {}, stale_s=PATIENCE_S)
WRITE = 'write.rail = { send = "SET RAIL {value:.1f}", expect = "OK" }\n'
POLL = 'read.a = { send = "A?" }\n'
AKON = (
    'framing = "ak"\nread.co = { send = "AKON K0", field = 0 }\nread.nox = { send = "AKON K0", field = 1 }\n'
)


def run(test):
    @functools.wraps(test)
    def synchronous(*arguments, **fixtures):
        asyncio.run(asyncio.wait_for(test(*arguments, **fixtures), PATIENCE_S))

    return synchronous


def table(port, text):
    usual = {"port": port, "period_s": 0.001, "reply_s": 0.3, "timeout_s": PATIENCE_S}
    return SerialDriver.model_validate(usual | tomllib.loads(text))


async def until(condition):
    while not condition():  # noqa: ASYNC110 - a pty has no event to wait on.
        await asyncio.sleep(0.001)


class Instrument:
    def __init__(self):
        self.end, self.theirs = os.openpty()
        tty.setraw(self.theirs)
        os.set_blocking(self.end, False)
        self.port = os.ttyname(self.theirs)
        self.unread = b""
        self.samples = []
        self.overheard = []
        self.job = replace(JOB, overhear=lambda *it: self.overheard.append(it))

    def say(self, data):
        assert os.write(self.end, data) == len(data)

    def pending(self):
        with contextlib.suppress(BlockingIOError):
            self.unread += os.read(self.end, 4096)
        return self.unread

    async def hear(self, end=b"\r\n"):
        await until(lambda: end in self.pending())
        message, _, self.unread = self.unread.partition(end)
        return message + end

    async def answer(self, replies, *, samples, end=b"\r\n"):
        """Reply as `replies` says, until there are so many more samples."""
        wanted = len(self.samples) + samples
        while True:
            await until(lambda: len(self.samples) >= wanted or end in self.pending())
            await asyncio.sleep(0)  # The next request may be seen before the last sample is handed on.
            if len(self.samples) >= wanted:
                return
            self.say(replies[await self.hear(end)])

    def values(self, name):
        return [it.channels[name] for it in self.samples if not math.isnan(it.channels.get(name, math.nan))]

    @contextlib.asynccontextmanager
    async def connected(self, text):
        driver = table(self.port, text) if isinstance(text, str) else text
        driver.wiring(self.job)
        async with driver.connect(self.job) as bench:
            listening = asyncio.create_task(self._listen(bench))
            yield bench
            listening.cancel()

    async def _listen(self, bench):
        with contextlib.suppress(BenchFault):
            async for sample in bench.samples():
                self.samples.append(sample)


@pytest.fixture
def cell():
    instrument = Instrument()
    yield instrument
    os.close(instrument.theirs)
    if instrument.end is not None:
        os.close(instrument.end)


# Queries


@run
async def test_reads_share_a_query_and_connecting_writes_no_setpoint(cell):
    text = """read.bsfc = { send = "MEAS?", separator = ",", field = 0 }
    readback.rail = { send = "MEAS?", separator = ",", field = 1, scale = 10 }\n"""
    async with cell.connected(WRITE + text):
        await cell.answer({b"MEAS?\r\n": b"245.1,12\r\n"}, samples=1)
    assert (cell.samples[0].channels, cell.samples[0].readbacks) == ({"bsfc": 245.1}, {"rail": 120})


@run
async def test_a_reply_without_its_terminator_is_no_value(cell):
    replies = {b"N?\r\n": b"RPM=3000\r\n"}
    async with cell.connected('read.n = { send = "N?", pattern = "RPM={value}" }'):
        await cell.answer(replies, samples=1)
        await cell.hear()
        cell.overheard.clear()
        cell.say(b"RPM=30")
        await until(lambda: cell.overheard)
        cell.say(b"00\r\n")
        await cell.answer(replies, samples=2)
    assert set(cell.values("n")) == {3000}


TWO = POLL + 'read.b = { send = "B?" }\n'
TRUTH = {b"A?\r\n": b"1\r\n", b"B?\r\n": b"2\r\n"}


@run
async def test_a_late_reply_is_no_value(cell):
    async with cell.connected(TWO):
        await cell.answer(TRUTH, samples=2)
        query = await cell.hear()
        await until(lambda: (query.decode().strip(), "(no reply)") in cell.overheard)
        assert cell.pending() == b""
        cell.say(b"99\r\n")
        await cell.answer(TRUTH, samples=4)
    assert (set(cell.values("a")), set(cell.values("b"))) == ({1}, {2})


@run
async def test_a_reply_that_comes_just_after_the_next_query_is_not_taken_for_its_answer(cell):
    async with cell.connected(TWO + "timeout_s = 0.6"):
        await cell.answer(TRUTH, samples=2)
        first, second = await cell.hear(), await cell.hear()
        cell.say(TRUTH[first])
        await asyncio.sleep(0.02)
        cell.say(TRUTH[second])
        await cell.answer(TRUTH, samples=4)
    assert (set(cell.values("a")), set(cell.values("b"))) == ({1}, {2})


@run
async def test_a_new_connection_waits_out_the_reply_that_the_old_one_missed(cell):
    driver = table(cell.port, POLL)
    async with cell.connected(driver):
        await cell.hear()
        await until(lambda: cell.overheard)
    async with cell.connected(driver):
        await asyncio.sleep(0.1)
        assert cell.pending() == b""
        cell.say(b"99\r\n")
        await cell.answer(TRUTH, samples=1)
    assert set(cell.values("a")) == {1}


@run
async def test_an_error_line_is_invalid_and_the_reply_behind_it_shifts_nothing(cell):
    async with cell.connected(TWO):
        await cell.answer(TRUTH, samples=2)
        first = await cell.hear()
        cell.say(b"ERR 17\r\n")
        second = await cell.hear()
        cell.say(TRUTH[first])
        await asyncio.sleep(0.02)
        cell.say(TRUTH[second])
        await cell.answer(TRUTH, samples=4)
    assert (set(cell.values("a")), set(cell.values("b"))) == ({1}, {2})
    assert "ERR 17" in [content for _, content in cell.overheard]


@run
async def test_the_scpi_mark_for_no_value_is_invalid(cell):
    async with cell.connected(POLL):
        await cell.answer({b"A?\r\n": b"+9.91000000E+37\r\n"}, samples=1)
    assert math.isnan(cell.samples[0].channels["a"])


@run
async def test_an_echo_is_skipped_and_replies_may_end_otherwise_than_commands(cell):
    async with cell.connected(POLL + 'echo = true\nterminator = "\\r"\nreply_terminator = "\\n"'):
        await cell.answer({b"A?\r": b"A?\r\n7.5\r\n"}, samples=1, end=b"\r")
    assert cell.samples[0].channels == {"a": 7.5}


# Streams


@run
async def test_half_a_line_at_connect_and_an_endless_line_are_no_values(cell):
    async with cell.connected("read.n = {}\nreply_s = 30"):
        cell.say(b"00\r\n3000\r\nWarning 5\r\n")
        os.set_blocking(cell.end, True)
        await asyncio.to_thread(cell.say, b"0" * 100_000 + b"1\r\n3001\r\n")
        await until(lambda: 3001 in cell.values("n"))
    assert cell.values("n") == [3000, 3001]


@run
async def test_a_confirmation_is_found_in_a_stream_and_is_no_sample(cell):
    async with cell.connected(
        'read.n = {}\nwrite.rail = { send = "R {value:d}", expect = "{value}" }'
    ) as bench:
        writing = asyncio.create_task(bench.write({"rail": 120}))
        assert await cell.hear() == b"R 120\r\n"
        cell.say(b"\r\n3000\r\n120\r\n3001\r\n")
        await writing
        await until(lambda: 3001 in cell.values("n"))
    assert cell.values("n") == [3000, 3001]


@run
async def test_a_wrong_terminator_is_overheard(cell):
    async with cell.connected("read.n = {}"):
        cell.say(b"3000\n3001\n")
        await until(lambda: ("no terminator", "3000\n3001") in cell.overheard)
    assert cell.samples == []


# Commands


@run
async def test_a_write_waits_for_the_query_in_flight_and_for_no_other(cell):
    async with cell.connected(WRITE + TWO + "reply_s = 30") as bench:
        assert await cell.hear() == b"A?\r\n"
        writing = asyncio.create_task(bench.write({"rail": 120.04, "spark": 3}))
        await asyncio.sleep(0.02)
        assert cell.pending() == b""
        cell.say(b"1\r\n1\r\n")  # Out of step, so the next query is due at once.
        assert await cell.hear() == b"SET RAIL 120.0\r\n"
        assert not writing.done()
        cell.say(b"OK\r\n")
        await writing


@run
async def test_a_write_that_is_not_confirmed_is_a_fault_and_its_late_ok_confirms_no_other(cell):
    async with cell.connected(WRITE + "timeout_s = 0.6") as bench:
        with pytest.raises(BenchFault, match=r'"SET RAIL 120\.0" is not confirmed'):
            await bench.write({"rail": 120})
        cell.say(b"OK\r\n")
        with pytest.raises(BenchFault):
            await bench.write({"rail": 110})
    assert cell.pending() == b"SET RAIL 120.0\r\n"


@run
async def test_the_ok_of_a_cancelled_write_confirms_no_other(cell):
    async with cell.connected(WRITE) as bench:
        cancelled = asyncio.create_task(bench.write({"rail": 120}))
        await cell.hear()
        cancelled.cancel()
        writing = asyncio.create_task(bench.write({"rail": 110}))
        cell.say(b"OK\r\n")
        assert await cell.hear() == b"SET RAIL 110.0\r\n"
        assert await asyncio.wait([writing], timeout=0.05) == (set(), {writing})
        cell.say(b"OK\r\n")
        await writing


@run
async def test_a_reply_to_a_write_that_expects_none_is_no_value(cell):
    async with cell.connected(POLL + 'write.rail = { send = "R {value:d}" }') as bench:
        await cell.answer(TRUTH, samples=1)
        writing = asyncio.create_task(bench.write({"rail": 120}))
        while await cell.hear() != b"R 120\r\n":
            cell.say(b"1\r\n")
        await writing
        await cell.hear()
        cell.say(b"120\r\n")
        await asyncio.sleep(0.02)
        cell.say(b"1\r\n")
        await cell.answer(TRUTH, samples=2)
    assert set(cell.values("a")) == {1}


@run
async def test_startup_heartbeat_and_shutdown_go_out_in_order_even_when_cancelled(cell):
    text = """startup = ["*CLS", { send = "REM", expect = "REM {}" }]\nshutdown = ["LOC"]
    heartbeat = { send = "ALIVE", period_s = 1 }\n"""

    async def session():
        async with table(cell.port, WRITE + text).connect(JOB) as bench:
            await bench.beat()
            await asyncio.Future()

    serving = asyncio.create_task(session())
    assert [await cell.hear(), await cell.hear()] == [b"*CLS\r\n", b"REM\r\n"]
    cell.say(b"REM ON\r\n")
    assert await cell.hear() == b"ALIVE\r\n"
    serving.cancel()
    await asyncio.wait([serving])
    assert await cell.hear() == b"LOC\r\n"


# AK


@run
async def test_ak_values_are_read_and_no_refusal_or_marked_value_becomes_one(cell):
    query = bytes.fromhex("02 20 41 4B 4F 4E 20 4B 30 03")
    refusals = [b"AKON 0 " + k + code for code in (b"BS", b"SE", b"DF", b"NA", b"OF") for k in (b"", b"K0 ")]
    async with cell.connected(AKON):
        await cell.answer({query: b"\x02_AKON 0 12.5 #830\x03\r"}, samples=1, end=b"\x03")
        for reply in (*refusals, b"???? 0", b"AKON 2 1 2", b"ATEM 0 1 2"):
            await cell.answer({query: b"\x02 " + reply + b"\x03"}, samples=2, end=b"\x03")
    assert (set(cell.values("co")), cell.values("nox")) == ({12.5}, [])
    assert ("AKON K0", "AKON 0 K0 BS (BS, busy)") in cell.overheard


@run
async def test_an_ak_refusal_with_status_0_fails_the_write_and_control_is_given_back(cell):
    text = """framing = "ak"\nstartup = ["SREM K0"]\nshutdown = ["SMAN K0"]
    write.a = { send = "EDRZ K1 {value:d}" }\nwrite.b = { send = "EDRZ K2 {value:d}" }"""

    async def session():
        async with table(cell.port, text).connect(JOB) as bench:
            await bench.write({"a": 3000, "b": 1})

    serving = asyncio.create_task(session())
    for command, reply in (
        (b"\x02 SREM K0\x03", b"\x02 SREM 0\x03"),
        (b"\x02 EDRZ K1 3000\x03", b"\x02 EDRZ 0 K0 DF\x03"),
        (b"\x02 SMAN K0\x03", b"\x02 SMAN 0\x03"),
    ):
        assert await cell.hear(b"\x03") == command
        cell.say(reply)
    with pytest.raises(BenchFault, match='"EDRZ K1 3000" is refused: DF, bad data'):
        await serving


# The port


@run
async def test_an_unplug_fails_the_write_in_flight_and_the_samples(cell):
    async with table(cell.port, WRITE).connect(JOB) as bench:
        writing = asyncio.create_task(bench.write({"rail": 120}))
        await cell.hear()
        os.close(cell.end)
        cell.end = None
        for work in (writing, anext(bench.samples())):
            with pytest.raises(BenchFault, match=cell.port):
                await work


@run
async def test_a_port_that_is_missing_or_taken_says_so(cell, tmp_path):
    async def refused(port, kind, message):
        with pytest.raises(kind, match=message):
            async with table(port, WRITE).connect(JOB):
                pass

    await refused(str(tmp_path / "ttyUSB9"), BenchFault, "there is no port")
    with serial.Serial(cell.port, exclusive=True):
        await refused(cell.port, SetupError, "in use by another program")
    (tmp_path / "by-id").symlink_to(cell.port)
    async with cell.connected(WRITE):
        await refused(str(tmp_path / "by-id"), SetupError, "in use by another bench")


@run
async def test_a_port_that_is_taken_between_two_connections_opens_once_it_is_free(cell):
    driver = table(cell.port, WRITE + 'parity = "even"\ndata_bits = 7')
    async with driver.connect(JOB):
        pass
    with serial.Serial(cell.port, exclusive=True), pytest.raises(SetupError, match="in use"):
        async with driver.connect(JOB):
            pass
    async with driver.connect(JOB):
        pass


@run
async def test_dtr_and_parity_are_chosen_before_the_port_opens(monkeypatch):
    """A pty has neither, so they are seen on their way to pyserial's loopback."""
    seen, really_open = [], Loopback.open

    def spy(port):
        seen.append((port.dtr, port.rts, port.parity, port.bytesize))
        really_open(port)

    monkeypatch.setattr(Loopback, "open", spy)
    async with table("loop://", WRITE + 'dtr = false\nparity = "even"\ndata_bits = 7').connect(JOB):
        assert seen == [(False, True, "E", 7)]


@run
async def test_the_line_is_set_up_as_the_table_says(cell):
    async with cell.connected(WRITE + 'baud = 19200\nstop_bits = 2\nflow_control = "xonxoff"'):
        input_flags, _, control_flags, _, _, speed, _ = termios.tcgetattr(cell.theirs)
    assert (speed, control_flags & termios.CSTOPB, input_flags & termios.IXON) == (
        termios.B19200,
        termios.CSTOPB,
        termios.IXON,
    )


@run
async def test_a_url_reaches_a_device_server():
    async def stream(reader, writer):
        await reader.readline()
        writer.write(b"\r\nRPM=3000\r\n")
        await reader.read()
        writer.close()

    async with await asyncio.start_server(stream, "127.0.0.1", 0) as server:
        url = f"socket://127.0.0.1:{server.sockets[0].getsockname()[1]}"
        driver = table(url, 'read.n = { pattern = "RPM={value}" }\nstartup = ["GO"]\nreply_s = 30')
        async with driver.connect(JOB) as bench:
            assert (await anext(bench.samples())).channels == {"n": 3000}


# The simulated instrument


class Engine:
    def __init__(self):
        self.setpoints, self.beats = {"rail": 100.0}, 0

    def read(self):
        return Sample(0, {"a": 245.5, "b": math.nan}, self.setpoints)

    def demand(self, setpoints):
        self.setpoints = setpoints

    def beat(self):
        self.beats += 1

    def send(self, message, transmit):
        transmit(message)


@pytest.mark.parametrize(
    ("text", "commands", "replies", "beats"),
    [
        (
            WRITE + 'read.a = { send = "M?", separator = ",", field = 0 }\n'
            'read.b = { send = "M?", separator = ",", field = 2 }\n'
            'readback.rail = { send = "R?", pattern = "R={value} {}", scale = 10 }\n'
            'heartbeat = { send = "HB", period_s = 1 }',
            b"SET RAIL 120.0\r\nM?\r\nHB\r\nR?\r\nSET RAIL x\r\n",
            b'OK\r\n245.5,0,9.91E37\r\nR=12 0\r\n-113,"Undefined header"\r\n',
            1,
        ),
        (
            'framing = "ak"\nwrite.rail = { send = "EDRU K1 {value:d}" }\n'
            'read.a = { send = "AKON K0", field = 0 }\nread.b = { send = "AKON K0", field = 1 }',
            b"\x02 EDRU K1 120\x03\x02 AKON K0\x03\x02 AXYZ K0\x03",
            b"\x02 EDRU 0\x03\x02 AKON 0 245.5 #0.0\x03\x02 ???? 0\x03",
            3,
        ),
        (
            'decimal = ","\nwrite.rail = { send = "R {value:.1f}", expect = "R={value}" }\n'
            'read.a = { pattern = "A={value} B={}" }\nread.b = { pattern = "A={} B={value}" }',
            b"R 120,0\r\n",
            b"A=245,5 B=9,91E37\r\nR=120,0\r\n",
            1,
        ),
    ],
    ids=["line", "ak", "stream"],
)
@run
async def test_the_far_end_plays_the_instrument_of_the_table(tmp_path, text, commands, replies, beats):
    engine = Engine()
    instrument = far_end(table("cell.pty", text), replace(JOB, folder=tmp_path), engine)
    async with instrument.plug():
        with serial.Serial(str(tmp_path / "cell.pty"), timeout=PATIENCE_S / 2) as port:
            instrument.tick()
            port.write(commands)
            assert await asyncio.to_thread(port.read, len(replies)) == replies
    assert (engine.setpoints, engine.beats) == ({"rail": 120}, beats)


@pytest.mark.parametrize(
    ("port", "text", "key"),
    [
        ("loop://", POLL, "port"),
        (
            "pty",
            'read.a = { send = "M?", pattern = "A{value}" }\nread.b = { send = "M?", field = 0 }',
            "read.a",
        ),
    ],
)
def test_the_far_end_refuses_a_table_that_it_cannot_play(port, text, key):
    with pytest.raises(SetupError, match=f"^{key}: "):
        far_end(table(port, text), JOB, Engine())
