"""Setpoints into frames and frames into samples, against bytes written out by hand."""

import binascii
import math
import struct

import can
import numpy as np
import pytest
from crccheck.crc import Crc8Autosar, Crc32Autosar
from hypothesis import given, settings
from hypothesis import strategies as st
from pydantic import ValidationError

from controller.campaign import Actuator
from controller.guard.quantisation import Quantiser
from drivers.bench import BenchFault, Grid, SetupError
from drivers.can.packing import Encoder
from drivers.can.unpacking import Decoder
from tests.support.can_bus import bench, message, signal

EXTENDED = 1 << 31
BYTE = signal("X", "0|8@1+")
FLOAT = "SIG_VALTYPE_ 1 X : 1;\n"
J1939 = (
    'BA_DEF_ BO_ "VFrameFormat" ENUM "StandardCAN","ExtendedCAN","reserved","J1939PG";\n'
    'BA_DEF_DEF_ "VFrameFormat" "J1939PG";\n'
)
STARTS = 'BA_DEF_ SG_ "GenSigStartValue" INT 0 65535;\nBA_DEF_DEF_ "GenSigStartValue" 0;\n'
PAGES = message(
    1,
    "M",
    3,
    signal("Page M", "0|4@1+"),
    signal("Alive", "4|4@1+"),
    signal("X m1", "8|8@1+"),
    signal("Y m2", "8|8@1+"),
    signal("Z", "16|8@1+"),
)
WRITE, READ = 'write.x = "M.X"\n', 'read.x = "M.X"\n'
NAN = pytest.approx(math.nan, nan_ok=True)


class Wire:
    """A checked table, with both directions of its codec."""

    def __init__(self, folder, dbc, table, **job):
        driver, job = bench(folder, dbc, table, **job)
        self.wiring = driver.wiring(job)
        self.encode = Encoder(driver.layout(folder).sent).encode
        self._decoder = Decoder(driver.layout(folder).received)

    def send(self, **setpoints):
        return [frame.data.hex(" ").upper() for frame in self.encode(setpoints)]

    def hear(self, data, identifier=1, extended=False):
        frame = can.Message(arbitration_id=identifier, is_extended_id=extended, data=bytes.fromhex(data))
        sample, _ = self._decoder.decode(0.0, frame)
        return sample and {**sample.channels, **sample.readbacks}


@pytest.fixture(scope="module")
def wire(tmp_path_factory):
    folder = tmp_path_factory.mktemp("can")
    return lambda dbc, table, **job: Wire(folder, dbc, table, **job)


@pytest.mark.parametrize(
    ("bits", "conversion", "kind", "value", "data"),
    [
        ("0|16@1+", "(0.1,0)", "", 466.0, "34 12 00 00 00 00 00 00"),
        ("7|16@0+", "(0.1,0)", "", 466.0, "12 34 00 00 00 00 00 00"),
        ("4|12@1-", "(1,0)", "", -2, "E0 FF 00 00 00 00 00 00"),
        ("3|12@0-", "(0.5,10)", "", 9, "0F FE 00 00 00 00 00 00"),
        ("8|8@1+", "(-0.5,100)", "", 90, "00 14 00 00 00 00 00 00"),
        ("0|32@1-", "(1,0)", FLOAT, -1.5, "00 00 C0 BF 00 00 00 00"),
        ("7|32@0-", "(2,1)", FLOAT, 4, "3F C0 00 00 00 00 00 00"),
        ("0|64@1-", "(1,0)", "SIG_VALTYPE_ 1 X : 2;", 0.1, "9A 99 99 99 99 99 B9 3F"),
    ],
)
def test_a_value_and_its_bytes(wire, bits, conversion, kind, value, data):
    dbc = message(1, "M", 8, signal("X", bits, conversion)) + kind
    assert wire(dbc, WRITE).send(x=value) == [data]
    assert wire(dbc, READ).hear(data) == {"x": value}


@settings(max_examples=60)
@given(st.data(), st.integers(1, 32), st.booleans(), st.booleans(), st.sampled_from([1, 0.1, 0.75, -0.01]))
def test_any_integer_signal_agrees_with_plain_shifts(wire, data, length, intel, is_signed, factor):
    shift = data.draw(st.integers(0, 64 - length))
    raw = data.draw(st.integers(0, 2**length - 1))
    top = shift + length - 1
    start = shift if intel else 8 * (7 - top // 8) + top % 8
    bits = f"{start}|{length}@{int(intel)}{'-' if is_signed else '+'}"
    dbc = message(1, "M", 8, signal("X", bits, f"({factor},-36)"))
    payload = (raw << shift).to_bytes(8, "little" if intel else "big").hex(" ").upper()
    value = (raw - 2**length * (is_signed and raw >> length - 1)) * factor - 36
    assert wire(dbc, WRITE).send(x=value) == [payload]
    assert wire(dbc, READ).hear(payload) == {"x": pytest.approx(value, rel=1e-12, abs=1e-12)}


@given(st.floats(-50, 50), st.floats(1, 50), st.floats(0, 1), st.sampled_from([1, -0.3, 7]), st.booleans())
def test_what_the_guard_clears_is_what_the_wire_carries(wire, low, width, share, scale, is_float):
    dbc = message(1, "M", 4, signal("X", "0|32@1-", "(0.03,-36)")) + FLOAT * is_float
    sender = wire(dbc, f'write.x = {{ signal = "M.X", scale = {scale}, offset = 2 }}', x=(low, low + width))
    grid = sender.wiring.grids["x"]
    quantiser = Quantiser("x", Actuator(min=low, max=low + width, safe=low), grid)
    cleared = float(quantiser.snap(np.array(low + share * width)))
    (raw,) = struct.unpack("<f" if is_float else "<i", sender.encode({"x": cleared})[0].data)
    assert (raw * 0.03 - 36) * scale + 2 == pytest.approx(cleared, abs=grid.step * 1e-5, rel=0)


def test_the_range_is_checked_after_rounding(wire):
    sender = wire(message(1, "M", 1, signal("X", "0|8@1+", "(0.75,-36)", "[-36|50]")), WRITE, x=(0, 50))
    assert sender.wiring.grids == {"x": Grid(-36, 0.75)}
    assert sender.send(x=49.5) == ["72"]
    with pytest.raises(BenchFault, match="cannot carry 50"):
        sender.send(x=50)  # It would go out as 50.25.


@pytest.mark.parametrize("value", [math.nan, math.inf, 1e39])
def test_a_float_signal_is_sent_no_nan_or_infinity(wire, value):
    with pytest.raises(BenchFault, match="nothing was sent"):
        wire(message(1, "M", 4, signal("X", "0|32@1-")) + FLOAT, WRITE).send(x=value)


@pytest.mark.parametrize(
    ("limits", "extra", "data", "value"),
    [
        ("[0|100]", "", "64", 100),
        ("[0|100]", "", "65", NAN),
        ("[0|0]", "", "FF", 255),
        ("[0.0|0.0]", "", "FF", 255),
        ("[0|255]", 'VAL_ 1 X 255 "not available" ;', "FF", NAN),
        ("[0|255]", 'VAL_ 1 X 255 "not available" ;', "FE", 254),
        ("[0|0]", "", "", NAN),
        ("[0|0]", "", "07 AA AA", 7),
    ],
)
def test_only_a_number_within_the_range_of_the_dbc_is_a_reading(wire, limits, extra, data, value):
    assert wire(message(1, "M", 1, signal("X", "0|8@1+", limits=limits)) + extra, READ).hear(data) == {
        "x": value
    }


@pytest.mark.parametrize(
    ("definition", "extra", "data", "value"),
    [
        (signal("X", "0|8@1-"), 'VAL_ 1 X 128 "error" ;', "80 00 00 00", NAN),
        (signal("X", "0|8@1+", "(0.392157,0)", "[0|100]"), "", "FF 00 00 00", 100.000035),
        (signal("X", "0|8@1+", "(0.1,0)"), "", "03 00 00 00", 0.3),
        (signal("X", "0|32@1-"), FLOAT, "00 00 80 7F", NAN),
        (signal("X", "0|32@1-"), FLOAT, "00 00 C0 7F", NAN),
        (signal("X", "0|32@1-", limits="[0|1.1]"), FLOAT, "CD CC 8C 3F", pytest.approx(1.1)),
    ],
)
def test_readings_at_the_edges(wire, definition, extra, data, value):
    assert wire(message(1, "M", 4, definition) + extra, READ).hear(data) == {"x": value}


def test_a_named_value_counts_if_it_is_listed_as_a_number(wire):
    dbc = message(1, "M", 1, BYTE) + 'VAL_ 1 X 0 "closed" 255 "error" ;'
    reader = wire(dbc, 'read.x = { signal = "M.X", numbers = ["closed"] }')
    assert [reader.hear("00"), reader.hear("FF")] == [{"x": 0}, {"x": NAN}]
    assert wire(dbc, 'write.x = { signal = "M.X", numbers = ["closed"] }', x=(0, 100)).send(x=0) == ["00"]


def test_a_flag_vouches_for_a_reading(wire):
    dbc = message(1, "M", 2, BYTE, signal("Ok", "8|8@1+"))
    reader = wire(dbc, 'read.x = { signal = "M.X", offset = -1, valid = { Ok = 1 } }')
    assert [reader.hear("05 01"), reader.hear("05 00")] == [{"x": 4}, {"x": NAN}]


def test_the_unit_comes_from_the_dbc_unless_it_is_converted(wire):
    dbc = message(1, "M", 1, BYTE.replace('""', '"K"'))
    assert wire(dbc, READ + 'read.y = { signal = "M.X", offset = -273.15 }').wiring.units == {"x": "K"}


def test_other_signals_get_their_constants_and_initial_values(wire):
    others = [signal(name, f"{8 * n}|8@1+", "(0.5,0)", "[0|50]") for n, name in enumerate("ABCD", 1)]
    dbc = message(1, "M", 5, BYTE, *others) + STARTS
    dbc += 'BA_ "GenSigStartValue" SG_ 1 D 9;\nVAL_ 1 B 3 "remote" ;'
    sender = wire(dbc, WRITE + 'constants = { "M.A" = 1.5, M.B = "remote", "M.C" = 127.5 }')
    assert sender.send(x=1) == ["01 03 03 FF 09"]
    assert sender.wiring.summary.endswith("with the DBC's initial M.D")


def test_each_page_of_a_multiplexed_demand_is_a_frame(wire):
    sender = wire(PAGES, 'write = { x = "M.X", y = "M.Y", z = "M.Z" }\ncounters = ["M.Alive"]')
    assert sender.send(x=10, y=11, z=12) == ["01 0A 0C", "12 0B 0C"]
    assert sender.send(x=10, y=11, z=12) == ["21 0A 0C", "32 0B 0C"]


def test_a_page_gives_only_its_own_signals_and_an_unknown_page_the_common_ones(wire):
    reader = wire(PAGES, 'read = { x = "M.X", y = "M.Y", z = "M.Z" }')
    heard = [reader.hear(f"0{page} 0A 0C") for page in (1, 2, 7)]
    assert heard == [{"x": 10, "z": 12}, {"y": 10, "z": 12}, {"z": 12}]


def test_multiplexers_nest(wire):
    dbc = message(1, "M", 3, signal("A M", "0|8@1+"), signal("B m1M", "8|8@1+"), signal("X m4", "16|8@1+"))
    dbc += "SG_MUL_VAL_ 1 B A 1-1;\nSG_MUL_VAL_ 1 X B 4-6;\n"
    assert wire(dbc, WRITE).send(x=9) == ["01 04 09"]
    assert wire(dbc, WRITE + 'constants = { "M.B" = 5 }').send(x=9) == ["01 05 09"]
    assert wire(dbc, READ).hear("01 06 09") == {"x": 9}


def test_standard_and_extended_ids_are_told_apart(wire):
    dbc = message(1, "M", 1, BYTE) + message(EXTENDED | 1, "N", 1, BYTE)
    reader = wire(dbc, READ + 'read.y = "N.X"')
    assert [reader.hear("05"), reader.hear("05", extended=True)] == [{"x": 5}, {"y": 5}]
    frames = wire(dbc, WRITE + 'write.y = "N.X"').encode({"x": 0, "y": 0})
    assert [it.is_extended_id for it in frames] == [False, True]


def test_j1939_matches_any_priority_and_only_the_chosen_address(wire):
    dbc = message(EXTENDED | 0x0CF004FE, "M", 8, signal("X", "24|16@1+", "(0.125,0)")) + J1939
    speed, absent = "FF FF FF 68 13 FF FF FF", "FF FF FF 00 FB FF FF FF"
    chosen = wire(dbc, READ + "ids.M = 0x0CF00400")
    heard = [chosen.hear(speed, it, True) for it in (0x0CF00400, 0x18F00400, 0x0CF00401, 0x0CF00300)]
    assert heard == [{"x": 621}, {"x": 621}, None, None]
    assert chosen.hear(absent, 0x0CF00400, True) == {"x": NAN}
    sender = wire(dbc, WRITE + "ids.M = 0x0CF00427")
    assert (sender.send(x=621), sender.encode({"x": 0})[0].arbitration_id) == ([speed], 0x0CF00427)


def test_an_open_j1939_address_takes_one_sender_and_never_mixes_two(wire):
    reader = wire(message(EXTENDED | 0x0CF004FE, "M", 1, BYTE) + J1939, READ)
    assert reader.hear("05", 0x0CF00400, True) == {"x": 5}
    with pytest.raises(BenchFault, match=r"addresses 0 and 1; choose one in ids\.M"):
        reader.hear("05", 0x0CF00401, True)


def test_a_counter_wraps_within_the_range_of_the_dbc(wire):
    dbc = message(1, "M", 2, BYTE, signal("Alive", "8|4@1+", limits="[0|2]"))
    sender = wire(dbc, WRITE + 'counters = ["M.Alive"]')
    assert [sender.send(x=0)[0][3:] for _ in range(4)] == ["00", "01", "02", "00"]


def test_a_frame_is_a_sample_only_if_its_counter_has_advanced(wire):
    dbc = message(1, "M", 2, BYTE, signal("Alive", "8|4@1+", limits="[0|14]"))
    reader, new = wire(dbc, READ + 'counters = ["M.Alive"]'), {"x": 5}
    heard = [reader.hear(f"05 0{count}") for count in "DEE0321F"]
    assert heard == [None, new, None, new, new, None, None, {"x": NAN}]


def protected(length, at):
    return message(1, "M", length, signal("X", f"{8 * at}|8@1+"))


def test_e2e_profile_1_gives_the_bytes_of_the_standard_and_counts_to_14(wire):
    dbc = message(1, "M", 8, signal("Crc", "0|8@1+"), signal("Count", "8|4@1+"), signal("X", "16|8@1+"))
    sender = wire(dbc, WRITE + 'counters = ["M.Count"]\ne2e.M = { profile = 1, data_id = 0x123 }')
    frames = [sender.send(x=0)[0] for _ in range(16)]
    assert frames[:2] == ["CC 00 00 00 00 00 00 00", "91 01 00 00 00 00 00 00"]
    assert (frames[14][3:5], frames[15]) == ("0E", frames[0])


def crc8(data):
    """SAE J1850's polynomial, from 0 and with no final inversion."""
    crc = 0
    for byte in data:
        crc ^= byte
        for _ in range(8):
            crc = (crc << 1 ^ (0x11D if crc & 0x80 else 0)) & 0xFF
    return crc


def profile_4(count):
    head = bytes([0, 16, 0, count, 0x0A, 0x0B, 0x0C, 0x0D])
    return head + Crc32Autosar.calc(head + b"\7\0\0\0").to_bytes(4) + b"\7\0\0\0"


@pytest.mark.parametrize(
    ("keys", "at", "expected"),
    [
        ("profile = 1, data_id = 0x123, offset = 1", 0, lambda n: [7, crc8([0x23, 1, 7, n]), n]),
        ('profile = 1, data_id = 0x123, data_id_mode = "low"', 2, lambda n: [crc8([0x23, n, 7]), n, 7]),
        (
            'profile = 1, data_id = 0x123, data_id_mode = "alt"',
            2,
            lambda n: [crc8([1 if n % 2 else 0x23, n, 7]), n, 7],
        ),
        (
            'profile = 11, data_id = 0x123, data_id_mode = "nibble"',
            2,
            lambda n: [crc8([0x23, 0, 16 + n, 7]), 16 + n, 7],
        ),
        (f"profile = 2, data_ids = {[*range(1, 17)]}", 2, lambda n: [Crc8Autosar.calc([n, 7, n + 1]), n, 7]),
        ("profile = 4, data_id = 0x0A0B0C0D", 12, profile_4),
        (
            "profile = 5, data_id = 0x1234",
            3,
            lambda n: [*binascii.crc_hqx(bytes([n, 7, 0x34, 0x12]), 0xFFFF).to_bytes(2, "little"), n, 7],
        ),
    ],
)
def test_e2e_agrees_with_its_formula_and_catches_every_flipped_bit(wire, keys, at, expected):
    frames = [bytes(expected(count)) for count in range(3)]
    dbc, table = protected(len(frames[0]), at), f"e2e.M = {{ {keys} }}"
    sender, reader = wire(dbc, WRITE + table), wire(dbc, READ + table)
    assert [bytes.fromhex(sender.send(x=7)[0]) for _ in frames] == frames
    assert [reader.hear(frames[n].hex()) for n in (0, 1, 1, 2)] == [None, {"x": 7}, None, {"x": 7}]
    for bit in range(8 * len(frames[0])):
        flipped = (int.from_bytes(frames[0]) ^ 1 << bit).to_bytes(len(frames[0]))
        assert reader.hear(flipped.hex()) == {"x": NAN}


ONE, TWO = message(1, "M", 1, BYTE), message(1, "M", 2, BYTE, signal("Y", "8|8@1+", limits="[0|1]"))


@pytest.mark.parametrize(
    ("dbc", "table", "job", "error"),
    [
        (ONE, "", {}, "read: this bench reads and writes nothing"),
        (ONE, WRITE, {"x": (0, 256)}, "write.x: M.X carries 0 to 255, but the actuator ranges from 0 to 256"),
        (ONE, WRITE, {"x": (-1, 9)}, "write.x: M.X carries 0 to 255"),
        (ONE, 'write.x = { signal = "M.X", scale = 1e-320 }', {"x": (0, 9)}, "write.x: M.X carries"),
        (ONE, 'readback.x = "M.X"', {"x": (0, 300)}, "readback.x: M.X carries 0 to 255"),
        (ONE + 'VAL_ 1 X 0 "off" ;', WRITE, {"x": (0, 9)}, '0 means "off"'),
        (ONE, READ, {"limits": {"x": (-math.inf, 980)}}, "could never show the limit of 980"),
        (TWO + 'VAL_ 1 Y 0 "no" 1 "yes" ;', 'read.y = "M.Y"', {}, "every value of M.Y has a name"),
        (TWO + STARTS, WRITE, {}, 'no initial value for "M.Y"'),
        (TWO, WRITE + 'constants."M.Y" = 2', {}, "carries 0 to 1, not 2"),
        (TWO, WRITE + 'constants."M.Y" = 0.4', {}, "cannot be 0.4"),
        (TWO, WRITE + 'constants."M.Y" = nan', {}, "should be a number"),
        (TWO, WRITE + 'constants."M.Y" = 1' + "0" * 400, {}, "should be a number"),
        (TWO, WRITE + 'constants."M.Y" = "on"', {}, 'no value named "on"'),
        (ONE, WRITE + 'write.y = "M.X"', {}, "write.y: write.x has M.X too"),
        (ONE, WRITE + 'counters = ["M.X"]', {}, "counters: write.x has M.X too"),
        (ONE, READ + 'read.y = "M.X"', {}, "read.y: read.x has M.X too"),
        (ONE, WRITE + 'readback.x = "M.X"', {}, "only one node may send"),
        (PAGES, 'write.x = "M.Page"', {}, "is a multiplexer"),
        (PAGES, WRITE + 'constants."M.Page" = 2', {}, "keeps X from being sent"),
        (PAGES, 'write.z = "M.Z"\nconstants.M = { Page = 9, Alive = 0 }', {}, "selects nothing"),
        (ONE, READ + "e2e.M = { profile = 5, data_id = 1 }", {}, "does not fit"),
        (TWO, READ + "e2e.M = { profile = 1, data_id = 1 }", {}, "would lie over X"),
        (ONE, READ + "e2e.M = { profile = 2, data_id = 1 }", {}, "takes data_ids"),
        (ONE, READ + "e2e.M = { profile = 1, data_id = 65536 }", {}, "at most 16 bits"),
        (ONE + message(2, "N", 1, BYTE), READ + "ids.N = 3", {}, "no signal of N is read or sent"),
        (ONE + message(2, "N", 1, BYTE), READ + 'write.y = "N.X"\nids.N = 1', {}, "would mean both"),
        (ONE, READ + "ids.M = 0x800", {}, "an id of 11 bits"),
        (message(EXTENDED | 1, "M", 20, BYTE) + J1939, READ, {}, "transport protocol"),
        (ONE, READ + 'interface = "SocketCAN"', {}, 'did you mean "socketcan"'),
        (ONE, READ + 'channel = ""', {}, "name the adapter"),
        (ONE, READ + "options.can_filters = []", {}, "options.can_filters"),
    ],
    ids=lambda it: it[-24:] if isinstance(it, str) else "",
)
def test_a_table_that_cannot_work_is_refused(wire, dbc, table, job, error):
    with pytest.raises((SetupError, ValidationError), match=error):
        wire(dbc, table, **job)
