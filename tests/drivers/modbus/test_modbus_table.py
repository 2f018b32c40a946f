import math
import re

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pydantic import ValidationError

from drivers.bench import Grid, SetupError
from drivers.modbus import ModbusDriver
from drivers.modbus.registers import MAX_READ, Source, blocks_of
from tests.support.polled import job, table


@pytest.mark.parametrize(
    ("keys", "words", "value"),
    [
        ({}, [0xFFFE], 65534),
        ({"type": "i16", "scale": 0.5, "offset": 10}, [0xFFFE], 9),
        ({"type": "u32"}, [0x8001, 0x0002], 0x80010002),
        ({"type": "i32"}, [0xFFFF, 0xFFFE], -2),
        ({"type": "f32"}, [0x449A, 0x5000], 1234.5),
        ({"type": "f32"}, [0x3F66, 0x6666], 0.9),
    ],
)
def test_a_value_is_coded_as_the_specification_says(keys, words, value):
    source = Source(input=0, **keys)
    assert source.decode(words, "big") == source.decode(words[::-1], "little") == value
    assert source.encode(source.to_wire(value), "big") == words
    assert source.encode(source.to_wire(value), "little") == words[::-1]


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"type": "f32"}, [0x7FC0, 0]),
        ({"type": "f32"}, [0x7F80, 0]),
        ({"type": "f32", "invalid": -999.9}, [0xC479, 0xF99A]),
        ({"type": "i16", "invalid": [32767, -32768], "scale": 0.1}, [0x8000]),
    ],
)
def test_a_failed_sensor_is_no_number(keys, words):
    assert math.isnan(Source(input=0, **keys).decode(words, "big"))


@settings(max_examples=40, derandomize=True, deadline=None)
@given(st.lists(st.tuples(st.sampled_from([0, 0, 0, 1]), st.booleans(), st.integers(1, 70)), max_size=5))
def test_requests_hold_only_mapped_addresses_and_no_two_could_be_one(runs):
    members, address = [], 0
    for gap, is_wide, count in runs:
        address += gap
        for _ in range(count):
            members.append((str(address), Source(input=address, type="f32" if is_wide else "u16")))
            address += 1 + is_wide
    blocks = blocks_of(members[::-1], MAX_READ)
    assert [it for block in blocks for it in block.members] == members
    assert [n for it in blocks for n in it.addresses] == [n for _, it in members for n in it.addresses]
    assert all(len(it.addresses) <= 125 for it in blocks)
    for one, following in zip(blocks, blocks[1:], strict=False):  # noqa: RUF007
        is_full = len(one.addresses) + following.members[0][1].size > 125
        assert is_full or following.addresses.start > one.addresses.stop


def test_the_guard_is_told_the_steps_of_whole_numbers():
    keys = """word_order = "big"
    write.spark = { holding = 0, type = "i16", scale = 0.75, offset = 3 }
    write.speed = { holding = 1, type = "f32" }"""
    assert table(ModbusDriver, 502, keys).wiring(job()).grids == {"spark": Grid(3, 0.75)}


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("", "reads and writes nothing"),
        ('read.a = { input = 0, type = "f32" }', "word_order: required, as read.a takes two"),
        ("read.a = { input = 0, holding = 0 }", "give one address"),
        ('read.a = { input = 65535, type = "u32" }', "beyond 65535"),
        ("read.a = { input = 0, bit = 16 }", "0 to 15"),
        ("read.a = { input = 0, invalid = -1 }", "u16 is never -1"),
        ('read.a = { coil = 0, type = "u16" }', "leave out type"),
        ("write.speed = { input = 0 }", "write.speed.input: that can only be read"),
        ("write.spark = { holding = 0 }", "-10 would go out as -10, which u16 cannot hold"),
        ("write.speed = { holding = 0, scale = 0.01 }", "as 100000, which u16 cannot hold"),
        ("write.speed = { coil = 0 }", "a coil cannot hold"),
        ('word_order = "big"\nread = { a = { input = 0, type = "f32" }, b = { input = 1 } }', "takes two"),
        (
            "write.speed = { holding = 3 }\nheartbeat = { holding = 3, period_s = 1 }",
            "belongs to write.speed",
        ),
        ("read.a.coil = 0\nheartbeat = { coil = 3, period_s = 1 }\nalive.coil = 3", "belongs to heartbeat"),
        ("readback.speed.input = 0\nperiod_s = 20", "period_s: values would go stale"),
        ('read.a.input = 0\nurl = "192.0.2.1:502"', 'write it as "tcp://HOST:PORT"'),
        ('read.a.input = 0\nurl = "tcp://me:secret@plc"', 'write it as "tcp://HOST:PORT"'),
        ('read.a.input = 0\nurl = "tcp://plc:70000"', 'write it as "tcp://HOST:PORT"'),
    ],
)
def test_a_mistake_in_the_table_is_named(keys, message):
    with pytest.raises((SetupError, ValidationError), match=re.escape(message)):
        table(ModbusDriver, 502, keys).wiring(job())
