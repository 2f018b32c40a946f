"""The serial codecs and the table's checks, against bytes written out by hand."""

import math
import re
import tomllib
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pydantic import ValidationError

from drivers.bench import Grid, Job, SetupError, Span
from drivers.serial import SerialDriver, ak
from drivers.serial.framing import AK, MAX_FRAME_BYTES, Framer, Framing
from drivers.serial.messages import Order, Target

CRLF = Framing(b"", b"\r\n")
JOB = Job(Path(), {"rail": Span(50, 200, 100)}, {"x": (0, 1000)})


def table(text):
    return SerialDriver.model_validate({"port": "/dev/ttyUSB0"} | tomllib.loads(text))


def decoder(place, more=""):
    return table(f"read.x = {{ {place} }}\n{more}").decoders()[0]


def whole(framer, *chunks):
    return [frame.text for chunk in chunks for frame in framer.feed(0, chunk) if frame.whole]


@pytest.mark.parametrize(
    ("send", "value", "decimal", "line"),
    [
        ("SET RAIL {value:.1f}", 120.26, ".", b"SET RAIL 120.3\r\n"),
        ("SET RAIL {value:.1f}", -0.01, ".", b"SET RAIL 0.0\r\n"),
        ("R={value:.2f};", 1.5, ",", b"R=1,50;\r\n"),
        ("N{value:05d}", 2999.9999999, ".", b"N03000\r\n"),
        ("V {value:+08.2f}", 3.1, ".", b"V +0003.10\r\n"),
        ("V {value}", 0.00001, ".", b"V 0.00001\r\n"),
        ('{{"v":{value}}}', 2.5, ".", b'{"v":2.5}\r\n'),
    ],
)
def test_a_setpoint_goes_out_as_its_format_says(send, value, decimal, line):
    assert CRLF.wrap(Order.setting(Target(send=send), value, decimal).text) == line


def test_the_rounding_of_a_format_is_the_grid_of_the_wire():
    wiring = table('write.rail = { send = "R {value:.1f}", scale = -5, offset = 2 }').wiring(JOB)
    assert wiring.grids == {"rail": Grid(2, 0.5)}
    assert table('write.rail = { send = "R {value}" }').wiring(JOB).grids == {}


@given(
    st.integers(-(10**6), 10**6),
    st.integers(0, 6),
    st.sampled_from([1, 0.1, -2.5, 100]),
    st.integers(-300, 300),
)
def test_a_value_on_the_grid_goes_out_unchanged(count, decimals, scale, offset):
    target = Target(send=f"{{value:.{decimals}f}}", scale=scale, offset=offset)
    text = Order.setting(target, offset + count * scale / 10**decimals, ".").text
    assert int(text.replace(".", "")) == count


@pytest.mark.parametrize(
    "send",
    [
        *(
            "SET",
            "{}",
            "{0}",
            "{rail}",
            "{value} {value}",
            "{value",
            "{value.real}",
            "{value[0]}",
            "{value!r}",
        ),
        *("{value:.3e}", "{value:g}", "{value:,.1f}", "{value:.0%}", "{value:9<5d}", "{value:999999999d}"),
        *("{value:.99f}", "{value:{value}}", "A\r\nB {value}", "µ {value}"),
    ],
)
def test_a_format_that_can_do_more_than_print_the_number_is_refused(send):
    with pytest.raises(ValidationError, match="send"):
        Target(send=send)


def test_an_echoed_setpoint_confirms_only_the_number_that_was_sent():
    order = Order.setting(Target(send="R {value:.1f}", expect="R={value}"), 120, ".")
    replies = ["R=120.00", "R=100.0", "R=", "ERR 120.0"]
    assert [order.is_confirmed_by(it, ".") for it in replies] == [True, False, False, False]


@pytest.mark.parametrize(
    ("place", "more", "line", "value"),
    [
        ("", "", "+2.451E+02", 245.1),
        ('separator = ",", field = 1', "", "245.1, 35.2", 35.2),
        ('separator = ",", field = 1', "", "NaN,35.2,", 35.2),
        ('separator = "\\t", field = 2', "", "1\t\t3", 3),
        ("field = 1, scale = 0.5, offset = 1", "", "12    30", 16),
        ('separator = ";", field = 0', 'decimal = ","', "245,1;35,2", 245.1),
        ('pattern = "RPM={value}"', "", "RPM=  3000", 3000),
        ('pattern = "{}T={value} °C"', "", "N=3000   T=812.5 °C", 812.5),
    ],
)
def test_a_value_is_found_where_the_table_says(place, more, line, value):
    assert decoder(place, more).decode(0, line).channels == {"x": value}


@pytest.mark.parametrize("degree", [b"\xc2\xb0", b"\xb0"])
def test_a_sign_in_a_pattern_matches_in_the_code_page_of_the_device_too(degree):
    (frame,) = Framer(CRLF, 1, midstream=False).feed(0, b"T=812.5 " + degree + b"C\r\n")
    assert decoder('pattern = "T={value} °C"').decode(0, frame.text).channels == {"x": 812.5}


@pytest.mark.parametrize(
    ("place", "more", "line"),
    [
        ('separator = ",", field = 0', "", '-113,"Undefined header"'),
        ("field = 1", "", "ERR 12"),
        ('separator = ",", field = 2', "", "1,2"),
        *(("", "", line) for line in ("12 34", "1,5", "1_000", "0x10", "12\x1c", "1\r2", "١٢", "1.2.3")),
        ("", 'decimal = ","', "1.500"),
        ('pattern = "RPM={value}"', "", "MAXRPM=7000"),
        ('pattern = "RPM={value}"', "", "RPM=30RPM=3000"),
        ('pattern = "RPM={value} {}"', "", "RPM=3000 \x00\xff"),
    ],
)
def test_an_error_or_a_garbled_line_holds_no_value(place, more, line):
    assert decoder(place, more).decode(0, line) is None


@pytest.mark.parametrize(
    "mark", ["9.91E37", "+9.90000000E+37", "-9.9E37", "1e999", "NaN", "-inf", "#12.5", "----", ""]
)
def test_a_value_that_the_instrument_marks_as_invalid_is_nan(mark):
    assert math.isnan(
        decoder('separator = ",", field = 1, scale = 1e-36').decode(0, f"1,{mark}").channels["x"]
    )


def test_a_line_with_a_field_more_or_less_than_usual_holds_no_value():
    reader = decoder('separator = ",", field = 0')
    samples = [reader.decode(0, line) for line in ("10,20", "1020", "10,2010,20", "11,21")]
    assert [sample and sample.channels["x"] for sample in samples] == [10, None, None, 11]


@given(st.lists(st.floats(-1e30, 1e30), min_size=1, max_size=5), st.data())
def test_any_row_of_numbers_is_read_exactly(row, data):
    field = data.draw(st.integers(0, len(row) - 1))
    line = ";".join(map(repr, row)).replace(".", ",")
    reader = decoder(f'separator = ";", field = {field}', 'decimal = ","')
    assert reader.decode(0, line).channels == {"x": row[field]}


def test_a_pattern_with_many_places_does_not_backtrack():
    assert decoder(f'pattern = "{"{}," * 40}{{value}};"').decode(0, "," * MAX_FRAME_BYTES) is None


@given(st.lists(st.text("0123456789.,=RPM", min_size=1), max_size=5), st.sampled_from([CRLF, AK]), st.data())
def test_messages_are_the_same_however_the_bytes_are_cut(texts, framing, data):
    form = "\x02 {}\x03\r" if framing is AK else "{}\r\n"
    stream = "".join(form.format(text) for text in texts).encode() + b"RPM=30"
    cuts = [0, *sorted(data.draw(st.lists(st.integers(0, len(stream))))), len(stream)]
    chunks = [stream[cuts[n] : cuts[n + 1]] for n in range(len(cuts) - 1)]
    assert whole(Framer(framing, 1, midstream=False), *chunks) == texts


@given(st.lists(st.binary(max_size=30) | st.sampled_from([b"\r\n", b"\x02 AKON 0 ", b"\x03", b"12"])))
def test_no_bytes_make_a_reader_raise_or_give_an_infinity(chunks):
    reader = decoder("field = 0")
    for text in whole(Framer(CRLF, 1), *chunks) + whole(Framer(AK, 1), *chunks):
        sample = reader.decode(0, text)
        assert sample is None or not math.isinf(sample.channels["x"])


def test_an_endless_line_is_not_kept_and_its_tail_is_no_message():
    framer = Framer(CRLF, 1, midstream=False)
    assert whole(framer, *[b"1" * 1000] * 1000) == []
    assert len(framer.unfinished) <= MAX_FRAME_BYTES + 2
    assert whole(framer, b"1" * 5000 + b"\r", b"\n7\r\n") == ["7"]


def test_the_halves_of_two_lines_are_not_joined_across_a_pause():
    framer = Framer(CRLF, 1, midstream=False)
    frames = framer.feed(0, b"30") + framer.feed(5, b"00\r\n31\r\n")
    assert [frame.text for frame in frames if frame.whole] == ["31"]


def test_an_ak_command_has_the_bytes_of_the_manual():
    assert AK.wrap("AKON K0") == bytes.fromhex("02 20 41 4B 4F 4E 20 4B 30 03")


def test_an_ak_message_begins_at_its_last_stx_and_needs_one():
    assert whole(Framer(AK, 1), b"0 12\x03\x02 AKON 0 1\x02_AKON 0 2\x03") == ["AKON 0 2"]


def test_an_ak_status_is_accepted_only_if_the_table_lists_it():
    assert ak.data_of("AKON 3 K0 1.5", "AKON K0", [0, 3]) == "1.5"
    with pytest.raises(ak.Refused, match="status 3"):
        ak.data_of("AKON 3 1.5", "AKON K0", [0])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "reads and writes nothing"),
        ('read.x = {}\nport = "tcp://cell:1"', "port: pyserial knows no such URL"),
        ('read.x = {}\nport = "socket://cell"', "socket://HOST:PORT"),
        ("read.x = {}\nterminator = '\\r\\n'", "terminator: write the characters"),
        ('read.x = {}\nterminator = "CRLF"', "terminator: write the characters"),
        ("read.x = {}\nstatuses = [1]", "only AK replies"),
        ("read.x = {}\nread.y = {}", "read.y: the same as read.x"),
        ('read.x = { separator = "," }', "needs field"),
        ('read.x = { separator = ".", field = 0 }', "part of a number"),
        ('read.x = { separator = ",", field = 0 }\ndecimal = ","', "the decimal mark too"),
        ('read.x = { pattern = "RPM" }', "mark the number"),
        ('read.x = { pattern = "{}{value}" }', "two places touch"),
        ('read.x = { pattern = "A{value}", field = 0 }', "not both"),
        ('read.x = {}\nread.y = { send = "Y?" }', "read.x: its lines would pass for replies"),
        ('read.x = { send = "X?" }\nperiod_s = 1', "would go stale"),
        ('read.x = { send = "A;B" }\nterminator = ";"', "holds the terminator"),
        ('read.x = {}\nstartup = ["SET {value}"]', "only a command of write"),
        ('read.x = {}\nframing = "ak"', "speaks only when asked"),
        ('read.x = { send = "AKON" }\nframing = "ak"', "read.x.send: an AK command"),
        ('write.rail = { send = "R {value}", scale = 1e-300 }', "over 15 digits"),
        ('write.a = { send = "R {value}" }\nwrite.b = { send = "R {value:d}" }', "the same as write.a"),
    ],
)
def test_a_table_that_cannot_work_is_refused_with_the_reason(text, message):
    with pytest.raises((SetupError, ValidationError), match=re.escape(message)):
        table(text).wiring(JOB)


def test_the_manual_names_every_key():
    manual = (Path(__file__).parents[2] / "docs/reference/drivers/serial.md").read_text("utf-8")
    assert [key for key in SerialDriver.model_fields if not re.search(f"`{key}[`.]", manual)] == []
