"""Expected bytes and addresses are worked out by hand."""

# ruff: noqa: E501

import asyncio
import math
import re

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from drivers.files.a2l import A2lError, Coding
from drivers.files.a2l.coding import TYPES
from drivers.files.a2l.conversions import Conversion
from tests.support.a2l import axis, block, characteristic, described, measurement, method

TABLE = block("COMPU_TAB", 't "" TAB_INTP 3 100 80 0 -40 200 100')
STATES = block("COMPU_VTAB_RANGE", 's "" 1 240 255 "open ""circuit"""')
NAN = math.nan


@pytest.mark.parametrize(
    ("conversion", "values"),
    [
        (method("IDENTICAL"), {7: 7}),
        (method("LINEAR", "COEFFS_LINEAR 0.75 -48"), {100: 27}),
        (method("RAT_FUNC", "COEFFS 0 10 0 0 0 1"), {125: 12.5}),
        (method("RAT_FUNC", "COEFFS 0 4 192 0 0 3"), {100: 27}),
        (method("RAT_FUNC", "COEFFS 0 0 6000 0 1 0"), {3: 2000, 0: NAN}),
        (method("TAB_INTP", "COMPU_TAB_REF t") + TABLE, {50: 20, 150: 90, 201: NAN}),
        (method("TAB_NOINTP", "COMPU_TAB_REF t") + TABLE, {100: 80, 50: NAN}),
        (method("TAB_VERB", "COMPU_TAB_REF s") + STATES, {241: 241}),
        (method("FORM", block("FORMULA", '"(X1 - 4) / 2"')), {10: 3}),
        (method("FORM", block("FORMULA", '"sqrt(X - 4) * -2"')), {13: -6, 0: NAN}),
        (method("LINEAR", "COEFFS_LINEAR 2 0 STATUS_STRING_REF s") + STATES, {239: 478, 240: NAN}),
    ],
)
def test_conversions(tmp_path, conversion, values):
    found = described(tmp_path, measurement("x", "UBYTE", "m"), conversion)["x"]
    assert {raw: found.coding.value(bytes([raw])) for raw in values} == pytest.approx(values, nan_ok=True)
    assert found.unit == "°C"


@pytest.mark.parametrize(
    ("common", "kind", "more", "data", "value"),
    [
        ("", "SWORD", "", "fe ff", -2),
        ("BYTE_ORDER MSB_FIRST", "SWORD", "", "fe ff", -257),
        ("BYTE_ORDER MSB_FIRST", "UWORD", "BYTE_ORDER MSB_LAST", "34 12", 0x1234),
        ("BYTE_ORDER MSB_FIRST", "FLOAT32_IEEE", "", "41 48 00 00", 12.5),
        ("", "UWORD", "BIT_MASK 0x0FF0", "34 12", 0x23),
        ("", "SWORD", "BIT_MASK 0xFFFF", "fe ff", -2),
        ("", "UBYTE", "ERROR_MASK 0x80", "81", NAN),
    ],
)
def test_byte_orders_and_masks(tmp_path, common, kind, more, data, value):
    found = described(tmp_path, block("MOD_COMMON", f'"" {common}'), measurement("x", kind, more=more))["x"]
    assert found.coding.value(bytes.fromhex(data)) == pytest.approx(value, nan_ok=True)


@settings(max_examples=100)
@given(st.sampled_from([it for it in TYPES.values() if it in "bBhHiI"]), st.sampled_from("<>"), st.data())
def test_a_value_comes_back_within_half_a_step_and_spares_the_other_bits(letter, order, data):
    size = Coding(letter, order).size
    low = data.draw(st.integers(0, 8 * size - 1))
    mask = data.draw(st.sampled_from([0, 2 ** data.draw(st.integers(low + 1, 8 * size)) - 2**low]))
    factor = data.draw(st.sampled_from([0.75, -0.1, 1 / 3]))
    coding = Coding(letter, order, Conversion(factor=factor, offset=-48), mask)
    value = data.draw(st.floats(*coding.raw_range)) * factor - 48
    before = data.draw(st.binary(min_size=size, max_size=size))
    after = coding.pack(coding.raw(value), before)
    assert abs(coding.value(after) - value) <= 0.501 * abs(factor)
    changed = int.from_bytes(
        bytes(a ^ b for a, b in zip(before, after, strict=True)), "little" if order == "<" else "big"
    )
    assert not mask or not changed & ~mask


COUNTED = "NO_AXIS_PTS_X 1 UBYTE NO_AXIS_PTS_Y 2 UBYTE AXIS_PTS_X 3 UBYTE INDEX_{} DIRECT AXIS_PTS_Y 4 UBYTE INDEX_INCR DIRECT FNC_VALUES 5 UWORD {}_DIR DIRECT {}"
ALTERNATING = "NO_AXIS_PTS_X 1 UBYTE NO_AXIS_PTS_Y 2 UBYTE AXIS_PTS_X {} UBYTE INDEX_INCR DIRECT AXIS_PTS_Y {} UBYTE INDEX_INCR DIRECT FNC_VALUES {} UBYTE ALTERNATE_WITH_{} DIRECT {}"
OWN_AXES = axis("STD_AXIS", 4) + axis("STD_AXIS", 3)
SHARED = block("AXIS_PTS", 'a "" 0x210 NO_INPUT_QUANTITY points 0 NO_COMPU_METHOD 5 0 100') + block(
    "RECORD_LAYOUT", "points AXIS_PTS_X 2 UBYTE INDEX_INCR DIRECT NO_AXIS_PTS_X 1 UBYTE"
)


@pytest.mark.parametrize(
    ("layout", "axes", "memory", "offsets"),
    [
        (COUNTED.format("INCR", "ROW", ""), OWN_AXES, [3, 2, 10, 20, 30, 1, 5], [8, 14, 10, 16, 12, 18]),
        (COUNTED.format("INCR", "COLUMN", ""), OWN_AXES, [3, 2, 10, 20, 30, 1, 5], [8, 10, 12, 14, 16, 18]),
        (COUNTED.format("INCR", "COLUMN", "ALIGNMENT_WORD 1"), OWN_AXES, [3, 2, 10, 20, 30, 1, 5], [7, 9, 11, 13, 15, 17]),
        (COUNTED.format("DECR", "COLUMN", ""), OWN_AXES, [3, 2, 30, 20, 10, 1, 5], [16, 18, 12, 14, 8, 10]),
        (COUNTED.format("INCR", "ROW", "STATIC_RECORD_LAYOUT"), OWN_AXES, [3, 2, 10, 20, 30, 0, 1, 5], [10, 18, 12, 20, 14, 22]),
        (COUNTED.format("INCR", "ROW", "STATIC_ADDRESS_OFFSETS"), OWN_AXES, [3, 2, 10, 20, 30, 0, 1, 5], [10, 16, 12, 18, 14, 20]),
        (
            "FNC_VALUES 2 UBYTE ROW_DIR DIRECT RESERVED 1 WORD",
            axis("COM_AXIS", 5, "AXIS_PTS_REF a") + axis("FIX_AXIS", 2, "FIX_AXIS_PAR 1 2 2"),
            [*[0] * 16, 3, 10, 20, 30],
            [2, 5, 3, 6, 4, 7],
        ),
        (
            "FNC_VALUES 1 UBYTE COLUMN_DIR DIRECT",
            axis("FIX_AXIS", 3, "FIX_AXIS_PAR_DIST 10 10 3") + axis("FIX_AXIS", 2, block("FIX_AXIS_PAR_LIST", "1 5")),
            [],
            [0, 1, 2, 3, 4, 5],
        ),
        (ALTERNATING.format(4, 3, 5, "X", ""), OWN_AXES, [3, 2, 1, 5, 10, 0, 0, 20, 0, 0, 30], [5, 6, 8, 9, 11, 12]),
        (ALTERNATING.format(5, 3, 4, "X", ""), OWN_AXES, [3, 2, 1, 5, 0, 0, 10, 0, 0, 20, 0, 0, 30], [4, 5, 7, 8, 10, 11]),
        (ALTERNATING.format(3, 5, 4, "X", ""), OWN_AXES, [3, 2, 10, 0, 0, 20, 0, 0, 30, 0, 0, 1, 5], [3, 4, 6, 7, 9, 10]),
        (ALTERNATING.format(3, 4, 5, "Y", ""), OWN_AXES, [3, 2, 10, 20, 30, 1, 0, 0, 0, 5], [6, 10, 7, 11, 8, 12]),
        (ALTERNATING.format(3, 4, 5, "Y", "STATIC_RECORD_LAYOUT"), OWN_AXES, [3, 2, 10, 20, 30, 0, 1, 0, 0, 0, 0, 5], [7, 12, 8, 13, 9, 14]),
    ],
)  # fmt: skip
def test_the_nodes_of_a_map_that_is_not_square(tmp_path, layout, axes, memory, offsets):
    async def read(address, size):
        return bytes(memory[address.offset - 0x200 :][:size])

    objects = characteristic("k", "MAP", "r", more=axes), block("RECORD_LAYOUT", f"r {layout}"), SHARED
    lookup = described(tmp_path, *objects)["k"]
    placed = asyncio.run(lookup.place(read))
    assert placed.axes == ((10, 20, 30), (1, 5))
    assert [it.offset - 0x200 for it in placed.nodes.values()] == offsets
    assert placed.falling == (False, False)
    if memory[:1] == [3]:
        memory = [5, *memory[1:]]
        with pytest.raises(A2lError, match="allows 4 points on X, but the ECU holds 5"):
            asyncio.run(lookup.place(read))


def test_a_falling_curve_whose_points_alternate_with_wider_values(tmp_path):
    async def read(address, size):
        return bytes.fromhex("1E 00 AAAA 14 00 BBBB 0A 00 CCCC")[address.offset - 0x200 :][:size]

    layout = "r AXIS_PTS_X 1 UBYTE INDEX_DECR DIRECT FNC_VALUES 2 UWORD ALTERNATE_WITH_X DIRECT"
    objects = characteristic("k", "CURVE", "r", more=axis("STD_AXIS", 3)), block("RECORD_LAYOUT", layout)
    placed = asyncio.run(described(tmp_path, *objects)["k"].place(read))
    assert (placed.axes, [it.offset for it in placed.nodes.values()]) == (
        ((10, 20, 30),),
        [0x20A, 0x206, 0x202],
    )


STRUCTURES = (
    block("INSTANCE", 'cyl "" cylinder 0x1000 ECU_ADDRESS_EXTENSION 2 MATRIX_DIM 4'),
    block("TYPEDEF_STRUCTURE", 'cylinder "" 0x20' + block("STRUCTURE_COMPONENT", "ign ignition 8")),
    block(
        "TYPEDEF_STRUCTURE", 'ignition "" 0x18' + block("STRUCTURE_COMPONENT", "trim angle 4 MATRIX_DIM 3")
    ),
    block("TYPEDEF_CHARACTERISTIC", 'angle "" VALUE s16 0 NO_COMPU_METHOD -9 9'),
)


def test_parts_of_structures_and_arrays(tmp_path):
    a2l = described(
        tmp_path, *STRUCTURES, measurement("v", more="ARRAY_SIZE 4"), measurement("v.max", address=8)
    )
    found = a2l["cyl[2].ign.trim[1]"]
    assert (found.address, found.limits, found.coding.letter) == ((2, 0x104E), (-9, 9), "h")
    assert (a2l["v[3]"].address, a2l["v.max"].address) == ((0, 0x106), (0, 8))
    for name, problem in {
        "v[4]": 'name one of its values, "v[0]" to "v[3]"',
        "cyl[1].ing": 'did you mean "cyl[1].ign"',
        "V.Max": 'did you mean "v.max"',
    }.items():
        with pytest.raises(A2lError, match=re.escape(problem)):
            a2l[name]


@pytest.mark.parametrize(
    ("flawed", "named"),
    [
        (measurement("x", more="BYTE_ORDER LITTLE_ENDIAN"), "LITTLE_ENDIAN"),
        (measurement("x", more="BYTE_ORDER MSB_FIRST_MSW_LAST"), "MSB_FIRST_MSW_LAST"),
        (measurement("x", more=block("BIT_OPERATION", "LEFT_SHIFT 2")), "BIT_OPERATION"),
        (measurement("x", more="ADDRESS_TYPE PLONG"), "ADDRESS_TYPE"),
        (measurement("x", address=0), "address 0"),
        (measurement("x", address=0, more=block("IF_DATA", "ETK KP_BLOB 0xD0001240 INTERN 2")), "KP_BLOB of IF_DATA ETK"),
        (characteristic("x", layout="r") + block("RECORD_LAYOUT", "r FNC_VALUES 1 UBYTE ALTERNATE_CURVES DIRECT"), "ALTERNATE_CURVES"),
        (measurement("x", conversion="gone"), 'refers to "gone"'),
        (measurement("x") + measurement("x", address=2), "described differently"),
        (measurement("x", conversion="m") + method("RAT_FUNC", "COEFFS 1 0 0 0 0 1"), "squares"),
        (measurement("x", conversion="m") + method("FORM", block("FORMULA", '"X1^2"')), "FORMULA"),
        (measurement("x", conversion="m") + method("FORM", block("FORMULA", '"open(X1)"')), "FORMULA"),
        (characteristic("x", "CUBOID"), "CUBOID"),
        (characteristic("x", "CURVE", more=axis("RES_AXIS", 3)), "RES_AXIS"),
        (characteristic("x", more=block("VIRTUAL_CHARACTERISTIC", '"X1" y')), "VIRTUAL_CHARACTERISTIC"),
        (characteristic("x", layout="r") + block("RECORD_LAYOUT", "r FNC_VALUES 1 UBYTE ALTERNATE_WITH_X DIRECT"), "ALTERNATE_WITH_X"),
        (characteristic("x") + block("VARIANT_CODING", block("VAR_CHARACTERISTIC", "x car")), "VARIANT_CODING"),
        (block("MEASUREMENT", 'x "" UWORD NO_COMPU_METHOD 0 0 0,5 9 ECU_ADDRESS 4'), '"0,5" where a number'),
    ],
)  # fmt: skip
def test_what_is_not_supported_is_refused_by_name_and_only_when_it_is_used(tmp_path, flawed, named):
    a2l = described(tmp_path, flawed, measurement("sound"))
    assert a2l["sound"].address == (0, 0x100)
    with pytest.raises(A2lError, match=rf"ecu.a2l, line [23]: .*{named}"):
        a2l["x"]
