import contextlib
import re
import shutil
import subprocess
import sysconfig
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from drivers.files.a2l import A2lError, Description, Scalar
from drivers.files.a2l.coding import TYPES
from dynotune import templates
from tests.support.a2l import a2l_text, block, described, measurement, method

OURS = templates.FOLDER / "ecu.a2l"
PUBLIC = sorted((Path(__file__).parents[5] / "shared/data/a2l").glob("*/*.a2l"))
A2LTOOL = shutil.which("a2ltool", path=sysconfig.get_path("scripts")) or shutil.which("a2ltool")


@pytest.mark.parametrize("newline", ["\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "cp1252", "utf-16", "utf-16-be", "utf-32"])
def test_encodings_line_ends_comments_and_quotes(tmp_path, encoding, newline):
    text = a2l_text(
        '/* a "quote and /begin */ // /end MODULE\n',
        '/begin /* why */ MEASUREMENT // here\n x "\\"5\\" ""6"" /end MEASUREMENT // Öl" UBYTE m 0 0 0 9\n',
        'DISPLAY_IDENTIFIER y FORMAT "BIT_MASK" ECU_ADDRESS/**/0x1F /end MEASUREMENT\n',
        method("IDENTICAL"),
        measurement("bad", "TEXT"),
    )
    (path := tmp_path / "ecu.a2l").write_bytes(text.replace("\n", newline).encode(encoding))
    found = Description(path)["x"]
    assert (found.address, found.unit, found.coding.mask) == ((0, 31), "°C", 0)
    with pytest.raises(A2lError, match="line 7: MEASUREMENT bad"):
        Description(path)["bad"]


@pytest.mark.parametrize("encoding", ["gbk", "cp932", "cp949"])
def test_remarks_in_an_asian_code_page_do_no_harm(tmp_path, encoding):
    objects = (
        '/* 点火時期、温度 */ /begin MEASUREMENT x "温度" UBYTE m 0 0 0 9 ECU_ADDRESS 7 /end MEASUREMENT\n'
    )
    (path := tmp_path / "ecu.a2l").write_text(a2l_text(objects, method("IDENTICAL")), encoding, "replace")
    assert Description(path)["x"].address == (0, 7)


def test_includes_as_windows_writes_them(tmp_path):
    (tmp_path / "sub").mkdir()
    (tmp_path / "sub/Values.a2l").write_text(
        '/begin MEASUREMENT x "" UBYTE\n/include rest.txt\n/end MEASUREMENT\n' + measurement("y", "TEXT"),
        "utf-16",
    )
    (tmp_path / "sub/rest.txt").write_text("NO_COMPU_METHOD 0 0 0 9 ECU_ADDRESS 7 // no line end")
    a2l = described(tmp_path, '/include "absent.aml"\n/include "sub\\values.A2L"\n', measurement("z", "TEXT"))
    assert a2l["x"].address == (0, 7)
    for name, place in {"y": "Values.a2l, line 4", "z": "ecu.a2l, line 4"}.items():
        with pytest.raises(A2lError, match=place):
            a2l[name]


@pytest.mark.parametrize(
    ("text", "problem"),
    [
        ("", "is no A2L"),
        (a2l_text(measurement("x"))[:80], "line 2: /begin MEASUREMENT has no /end"),
        (a2l_text("/begin A\n/end B\n"), "line 3: /end B does not end /begin A of ecu.a2l, line 2"),
        (a2l_text('\n"open'), "line 3: a text in quotes begins here and never ends"),
        (a2l_text("/* " * 100_000), "line 2: a comment begins here and never ends"),
        (a2l_text("/begin A\n" * 100_000), "line 40: blocks are nested over 40 deep"),
        (
            a2l_text('/include "ecu.a2l"\n'),
            "line 2: cannot include ecu.a2l: the includes go round in a circle",
        ),
        (a2l_text("/include gone.a2l\n"), "line 2: cannot include gone.a2l: there is no file"),
        (a2l_text('/include "."\n'), "there is no file"),
        (
            a2l_text(measurement("x"), '/end MODULE /begin MODULE n ""', measurement("y")),
            "has the modules m, n",
        ),
    ],
    ids=range(10),
)
def test_a_broken_file_is_refused_with_its_line(tmp_path, text, problem):
    (path := tmp_path / "ecu.a2l").write_text(text)
    with pytest.raises(A2lError, match=re.escape(problem)):
        Description(path)


def test_a_structure_that_holds_itself_ends(tmp_path):
    endless = block("TYPEDEF_STRUCTURE", 's "" 4' + block("STRUCTURE_COMPONENT", "a s 0"))
    with pytest.raises(A2lError, match="nested over 40 deep"):
        described(tmp_path, endless, block("INSTANCE", 'i "" s 4'))["i" + ".a" * 99]


WORDS = OURS.read_text("utf-8").split()
STRAYS = [
    '"',
    "/*",
    "/begin",
    "/end",
    "",
    "-1",
    "0",
    "1e999",
    "0xFFFFFFFFFF",
    "9" * 400,
    "MAP",
    "FIX_AXIS",
    "\0",
]


@settings(max_examples=120)
@given(st.dictionaries(st.integers(0, len(WORDS) - 1), st.sampled_from(STRAYS + WORDS[::9]), max_size=6))
def test_a_damaged_file_gives_objects_or_an_error_of_ours(tmp_path_factory, damage):
    path = tmp_path_factory.getbasetemp() / "damaged.a2l"
    path.write_text(" ".join(damage.get(n, it) for n, it in enumerate(WORDS)))
    with contextlib.suppress(A2lError):
        a2l = Description(path)
        for name in a2l.module.names("CHARACTERISTIC MEASUREMENT"):
            with contextlib.suppress(A2lError):
                found = a2l[name]
                assert 0 <= found.address.offset < 2**32
                assert isinstance(found.coding.value(b"\x01" * 8), int | float)
                a2l.segments.holding(found.address)
        assert all(it >= 0 for it in a2l.interface.events().values())
        a2l.interface.can()


def a2ltool(*arguments):
    return subprocess.run([A2LTOOL, *arguments], capture_output=True, encoding="utf-8", check=True).stdout


@pytest.mark.skipif(not A2LTOOL, reason="a2ltool is not installed")
@pytest.mark.parametrize("path", [OURS, *PUBLIC], ids=lambda it: it.name)
def test_a2ltool_reads_the_same(path):
    a2l, dump = Description(path), " ".join(a2ltool(path, "--debug-print").split())
    for kind in ("Measurement", "Characteristic", "Instance", "AxisPts"):
        theirs = dict(re.findall(rf' {kind} \{{ name: "(.*?)",(.*?)(?= {kind} \{{ name|$)', dump))
        assert sorted(theirs) == sorted(a2l.module.names(kind.upper().replace("PTS", "_PTS")))
        for name, text in theirs.items() if kind in ("Measurement", "Characteristic") else ():

            def field(key, text=text):
                return re.search(rf"\b{key}: (?:Some\( \w+ \{{ \w+: )?([^,]*),", text)[1]

            address = field("ecu_address" if kind == "Measurement" else "address")
            try:
                found = a2l[name + "[0]" * (field("matrix_dim") != "None" and "ValBlk" in text[:300])]
            except A2lError as error:
                assert re.search("ASCII|VIRTUAL|ADDRESS_TYPE|an array|address 0", str(error)), name  # noqa: PT017
                continue
            assert found.address == (int(field("ecu_address_extension").replace("None", "0")), int(address))
            assert found.limits == (float(field("lower_limit")), float(field("upper_limit")))
            if kind == "Measurement":
                letters = {it.replace("_", ""): letter for it, letter in TYPES.items()}
                assert found.coding.letter == letters[field("datatype").upper()]
            else:
                assert isinstance(found, Scalar) == (field("characteristic_type") in ("Value", "ValBlk"))
    ids = re.findall(r"CAN id (?:master|slave): (\w+)", a2ltool(path, "--show-xcp"))[:2]
    layer = a2l.interface.can()
    assert [int(it, 16) & 0x1FFFFFFF for it in ids] == [it[0] for it in (layer.master, layer.slave) if it]
