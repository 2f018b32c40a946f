"""DCM files as tools write them, and the ECU's way of reading a map."""

import re
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.interpolate import RegularGridInterpolator

from drivers.files.dcm import Axis, DcmError, DcmFile, Parameter, dcm_text, identifiers, writing
from tests.support.dcm import read_with_dcmreader

TOOL = """\
* Erzeugt für Motor 2
KONSERVIERUNG_FORMAT 2.0

FUNKTIONEN
   FKT ZWGRU "1.0" "Zündwinkel"
END

STUETZSTELLENVERTEILUNG SNM03 3
*SST
   EINHEIT_X "1/min"
   ST/X   1000.0000000000000000   2.0e+003
   ST/X   4000.0000000000000000
END

GRUPPENKENNFELD KFZW 3 2
   LANGNAME "Zündwinkel * Grundkennfeld!"
   FUNKTION ZWGRU
   EINHEIT_X "1/min"
   EINHEIT_Y "bar"
   EINHEIT_W "°KW"
*SSTX\tSNM03
*SSTY\tSRL02
   ST/X   1000.0   2000.0
   ST/X   4000.0
   ST/Y   4.0
   WERT   22.5   26.0
   WERT   29.0
! the high load
   ST/Y   12.0
   WERT   -4.5   9.0   12.0
END

FESTWERT BROKEN
   WERT   ???
END
"""
KFZW = Parameter(
    "KFZW",
    [Axis([1000, 2000, 4000], "1/min", "SNM03"), Axis([4, 12], "bar", "SRL02")],
    [22.5, -4.5, 26, 9, 29, 12],
    "°KW",
    "Zündwinkel * Grundkennfeld!",
)
SAMPLE = Path(__file__).parents[4] / "shared/data/dcm/Sample.dcm"


@pytest.mark.parametrize(
    "content",
    [
        TOOL.encode("cp1252"),
        TOOL.replace("\n", "\r\n").encode("utf-8-sig"),
        TOOL.replace("\n", "\r").encode("utf-16"),
        TOOL.replace("   ", "\t").replace("WERT\t", "wert\t").replace("END", "  end "),
        TOOL.replace("22.5", "22,5").replace("-4.5", "−4,5"),
        TOOL.replace("29.0", "29.0 ! was 31"),
        TOOL.replace("   ST/X   1000.0   2000.0\n   ST/X   4000.0\n", ""),
        TOOL.replace("KONSERVIERUNG_FORMAT 2.0", "") * 2,
    ],
    ids=["cp1252", "BOM", "UTF-16", "tabs", "commas", "remark", "axis only shared", "twice, and no format"],
)
def test_a_map_is_read_however_it_was_saved_and_whatever_else_is_broken(content):
    assert DcmFile(content).parameter("KFZW") == KFZW


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (TOOL.replace("26.0", "2b.0"), 'line 26, KFZW: "2b.0" is not a number'),
        (TOOL.replace("26.0", "1e999"), "is not a number"),
        (TOOL.replace("2000.0\n", "2,000\n"), "thousands or decimals"),
        (TOOL.replace("   WERT   29.0\n", ""), "line 15, KFZW: it has 5 values, where its axes need 6"),
        (TOOL.replace("   WERT   29.0\n", "").replace("9.0 ", "9.0 1 "), "followed by 3 values"),
        (TOOL.replace("   WERT   29.0", "   29.0"), "must start with WERT"),
        (TOOL.replace("KFZW 3 2", "KFZW 2 3"), "the size 2 by 3, and its axes 3 by 2"),
        (TOOL.replace("KFZW 3 2", "KFZW 3000 2000"), "limit of 10,000 values"),
        (TOOL.replace("2000.0\n", "5000.0\n"), "neither rise nor fall"),
        (TOOL[: TOOL.index("   12.0\nEND")], "no END"),
        (TOOL + TOOL.replace("22.5", "23"), "lines 15 and 50 with different contents"),
        (TOOL.replace("KFZW", "KFZW2"), 'did you mean "KFZW2"'),
        ("speed,load\n", "no DCM file"),
    ],
    ids=lambda it: it if len(it) < 80 else "",
)
def test_a_flaw_is_named(text, message):
    with pytest.raises(DcmError, match=re.escape(message)):
        DcmFile(text).parameter("KFZW")


@pytest.mark.skipif(not SAMPLE.exists(), reason="dcmreader's sample file is not here")
def test_every_kind_of_parameter_reads_as_dcmreader_reads_it():
    ours, theirs = DcmFile(SAMPLE.read_bytes()), read_with_dcmreader(SAMPLE)
    assert len(ours.labels) == 11
    assert ours.parameter("valueParameter").values == (25,)
    with pytest.raises(DcmError, match="text, not numbers"):
        ours.parameter("textParameter")
    for kind in ("", "fixed_", "group_"):
        (line,) = getattr(theirs, f"get_{kind}characteristic_lines")()
        (table,) = getattr(theirs, f"get_{kind}characteristic_maps")()
        curve, grid = ours.parameter(line.name), ours.parameter(table.name)
        assert dict(zip(curve.axes[0].values, curve.values, strict=True)) == line.values
        assert {
            y: {x: grid.at(x, y) for x in grid.axes[0].values} for y in grid.axes[1].values
        } == table.values
    assert ours.parameter("blockParameter1D").values == (0.75, -0.25, 0.5, 1.5)
    assert ours.parameter("blockParameter2D").nodes[:, 1].tolist() == [10.75, -10.25, 10.5, 11.5]
    assert ours.parameter("distrib").values == (1, 2, 3)


def test_a_map_is_bilinear_between_its_nodes_and_level_beyond_them():
    speed, load = np.random.default_rng(0).uniform([0, 0], [5000, 16], (200, 2)).T
    oracle = RegularGridInterpolator(([1000, 2000, 4000], [4, 12]), [[22.5, -4.5], [26, 9], [29, 12]])
    assert KFZW.at(speed, load) == pytest.approx(oracle((speed.clip(1000, 4000), load.clip(4, 12))))
    assert np.isnan(KFZW.at(np.nan, 4))
    assert Parameter("scalar", [], [7]).at() == 7


def test_a_falling_axis_with_unused_places_keeps_its_order():
    curve = Parameter("KL", [Axis([30, 20, 10, 10])], [3, 2, 1, 1])
    assert curve.at([15, 40]).tolist() == [1.5, 3]
    assert curve.with_nodes(np.array([5.0, 6, 7])).values == (7, 6, 5, 5)


def test_shared_and_fixed_axes_are_written_as_such(tmp_path):
    fixed = Parameter("KL", [Axis([1, 2], "V", fixed=True)], [3, 4])
    (tmp_path / "a.dcm").write_text(text := dcm_text([KFZW, fixed, Parameter("K", [], [5])], ["SSTX trap"]))
    theirs = read_with_dcmreader(tmp_path / "a.dcm")
    (spark,) = theirs.get_group_characteristic_maps()
    assert spark.values == {4: {1000: 22.5, 2000: 26, 4000: 29}, 12: {1000: -4.5, 2000: 9, 4000: 12}}
    assert (spark.x_mapping, spark.y_mapping) == ("SNM03", "SRL02")
    assert [it.values for it in theirs.get_distributions()] == [[1000, 2000, 4000], [4, 12]]
    assert theirs.get_fixed_characteristic_lines()[0].values == {1: 3, 2: 4}
    assert (DcmFile(text).parameter("KL"), DcmFile(text).parameter("KFZW").axes) == (fixed, KFZW.axes)


def test_labels_and_legal_names_stay_and_the_others_give_way():
    labels = {"a b": None, "a_b": None, "A-B": None, "x": None, "y": "x", "2nd": None}
    assert list(identifiers(labels).values()) == ["a_b_2", "a_b", "A_B_3", "x_2", "x", "_2nd"]


@given(
    st.sets(
        st.builds(
            str.__add__, st.sampled_from(["", "n" * 99]), st.text("aA_2 λ火\u0301", min_size=1, max_size=4)
        )
    )
)
def test_any_names_become_legal_and_distinct(names):
    made = identifiers(dict.fromkeys(sorted(names))).values()
    assert len({it.lower() for it in made}) == len(names)
    assert all(re.fullmatch(r"[A-Za-z_][A-Za-z0-9_.\[\]]{0,99}", it) for it in made)


@pytest.mark.parametrize(
    ("text", "written"),
    [
        ("°C", "degC"),
        ("µg/m³", "ug/m3"),
        ("Δλ é", "Deltalambda e"),
        ('a"\r\nEND\\', "a' END/"),
        ("火\0", "??"),
    ],
)
def test_text_is_spelled_in_ascii_on_one_line(text, written):
    assert writing.plain(text) == written


@given(st.text(), st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=1, max_size=32))
def test_any_text_and_numbers_keep_to_the_syntax(text, values):
    curve = Parameter("a", [Axis(range(len(values)), text * 50)], values, text, text * 50)
    lines = [it for it in dcm_text([curve], [text * 50]).split("\n") if it]
    assert DcmFile("\n".join(lines)).parameter("a").values == tuple(values)
    assert all(re.fullmatch(r"[ -~]{1,129}", it) for it in lines)
    assert [it.count('"') for it in lines if '"' in it] == [2, 2, 2]
    assert [float(it) for line in lines if line.startswith("   WERT") for it in line.split()[1:]] == values
