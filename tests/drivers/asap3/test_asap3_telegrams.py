import contextlib
import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from drivers.asap3.telegrams import Fields, Malformed, reals, seal, take, text, words

quickly = settings(max_examples=60, derandomize=True, deadline=None)
bodies = st.lists(st.integers(0, 0xFFFF), min_size=1, max_size=20).map(lambda it: words(*it))


def test_requests_are_the_bytes_written_out_by_hand():
    assert seal(words(2)) == bytes.fromhex("0006 0002 0008")
    setting = seal(words(15, 1) + text("ign") + reals(12.5))
    assert setting == bytes.fromhex("0012 000F 0001 0003 6967 6E00 4148 0000 18D4")


def test_an_invalid_online_value_is_no_number():
    fields = Fields(take(bytearray.fromhex("0012 0013 0000 0002 453B 8000 FF00 0000 C462")))
    assert (fields.word(), fields.word()) == (19, 0)
    speed, invalid = fields.counted_reals(2, "them")
    assert speed == 3000
    assert math.isnan(invalid)


@quickly
@given(st.lists(bodies, max_size=4), st.integers(1, 9))
def test_telegrams_come_whole_however_the_stream_is_cut(sent, size):
    wire, stream, taken = b"".join(map(seal, sent)), bytearray(), []
    for start in range(0, len(wire), size):
        stream += wire[start : start + size]
        while (body := take(stream)) is not None:
            taken.append(body)
    assert taken == sent


@quickly
@given(bodies, st.integers(2), st.integers(1, 255))
def test_a_wrong_byte_is_noticed(body, place, flip):
    stream = bytearray(seal(body))
    stream[2 + place % (len(stream) - 2)] ^= flip
    with pytest.raises(Malformed):
        take(stream)


@quickly
@given(st.binary(max_size=30))
def test_any_bytes_give_fields_or_a_fault(data):
    with contextlib.suppress(Malformed):
        assert len(Fields(data).text()) == int.from_bytes(data[:2])
    with contextlib.suppress(Malformed):
        assert not any(map(math.isinf, Fields(b"\0\2" + data).counted_reals(2, "them")))
        assert len(data) == 8
