"""The DBC reader, on public files and on flawed ones."""

import codecs
import re
from operator import attrgetter
from pathlib import Path

import cantools
import pytest

from drivers.bench import SetupError
from drivers.can import dbc as reader
from drivers.can.dbc import Dbc
from drivers.can.layout import Layout, Signals
from tests.support.can_bus import message, signal

PUBLIC = Path(__file__).parents[3] / "shared" / "data" / "dbc"
FILES = sorted(PUBLIC.glob("*.dbc")) or [
    pytest.param(None, marks=pytest.mark.skip(reason="the public DBCs are not beside the checkout"))
]
GOOD = 'BO_ 1 Good: 2 Node\n SG_ Heat : 0|16@1+ (0.5,-40) [0|0] "°C" Node\n\n'
NAMED = 'VAL_ 1 Heat 65535 "not available" ;\n'
BYTE = signal("A", "0|8@1+")
ON_TWO_PAGES = [signal("Page M", "0|8@1+"), signal("A m0", "8|8@1+"), signal("A m1", "8|4@1+")]
FLAWS = {
    "overlap": (message(2, "Bad", 1, BYTE, signal("B", "4|4@1+")), (2, 3), "overlapping"),
    "too short": (message(2, "Bad", 1, BYTE, signal("B", "8|1@1+")), (3,), "does not fit"),
    "long id": (message(4096, "Bad", 1, BYTE), (1,), "more than 11 bits"),
    "decimal comma": (message(2, "Bad", 1, signal("A", "0|8@1+", "(0,5,0)")), (2,), "invalid syntax"),
    "no factor": (message(2, "Bad", 1, signal("A", "0|8@1+", "(0,0)")), (2,), "factor"),
    "infinite factor": (message(2, "Bad", 1, signal("A", "0|8@1+", "(1e999,0)")), (2,), "factor"),
    "signal twice": (message(2, "Bad", 2, *ON_TWO_PAGES), (3,), "twice"),
    "name twice": (message(2, "Bad", 1, BYTE) + message(3, "Bad", 1, BYTE), (4,), "as in line"),
    "id twice": (message(2, "Bad", 1, BYTE) + message(2, "Other", 1, BYTE), (4,), "as in line"),
    "huge frame": (message(2, "Bad", 999_999_999, BYTE), (1,), "no single frame"),
    "huge signal": (message(2, "Bad", 8, signal("A", "0|99999999999@1+")), (2,), "beyond any frame"),
    "short float": (message(2, "Bad", 1, BYTE) + "SIG_VALTYPE_ 2 A : 1;\n", (1, 2), "float"),
    "open quote": (message(2, "Bad", 1, BYTE) + 'VAL_ 2 A 1 "on ;\n', (4,), "invalid syntax"),
    "lost multiplexer": (message(2, "Bad", 1, signal("A m1", "0|8@1+")), (2,), "multiplexer"),
    "huge pages": (message(2, "Bad", 1, BYTE) + "SG_MUL_VAL_ 2 A A 0-4294967295;\n", (4,), "at most"),
    "unknown attribute": (message(2, "Bad", 1, BYTE) + 'BA_ "VFrameFormat" BO_ 2 3;\n', (1,), "attribute"),
}
SIGNAL_FACTS = attrgetter(
    *("name", "start", "length", "byte_order", "is_signed", "is_float", "scale", "offset", "minimum"),
    *("maximum", "unit", "raw_initial", "choices", "multiplexer_ids", "multiplexer_signal"),
)


def load(folder, content):
    (folder / "x.dbc").write_bytes(content if isinstance(content, bytes) else content.encode())
    return Dbc(folder / "x.dbc")


def essence(it):
    signals = list(map(SIGNAL_FACTS, it.signals))
    return it.name, it.frame_id, it.is_extended_frame, it.is_fd, it.protocol, it.length, signals


@pytest.mark.parametrize("path", FILES, ids=lambda it: it and it.name)
@pytest.mark.parametrize("marked", [False, True], ids=["as it is", "UTF-8 with a mark"])
def test_each_message_of_a_public_dbc_is_as_cantools_has_it_or_is_refused_by_line(path, marked, tmp_path):
    text = path.read_text("utf-8" if path.stem == "vw_mqb" else "cp1252", "replace")
    dbc = load(tmp_path, text.encode("utf-8-sig") if marked else path.read_bytes())
    refused, loaded = [], {}
    for name in dbc.names:
        try:
            found = dbc.message("key", name)
            loaded[found.name] = essence(found)
        except SetupError as error:
            line = int(re.search(r"line (\d+):", str(error))[1])
            assert re.match(r"\s*(BO|SG)_ ", text.split("\n")[line - 1])
            refused.append(name)
    if path.name.startswith("toyota"):  # cantools cannot load it: some standard ids have over 11 bits.
        headers = re.findall(r"^BO_ (\d+) (\w+)", text, re.MULTILINE)
        assert set(refused) == {name for id_, name in headers if 0x7FF < int(id_) < 1 << 31}
        assert len(loaded) + len(refused) == len(headers)
        return
    assert refused == {"bad_message_length": ["Message1"], "vw_mqb": ["PLA_01"]}.get(path.stem, [])
    whole = cantools.database.load_string(text, "dbc", strict=False)
    assert loaded == {it.name: essence(it) for it in whole.messages if it.name not in refused}


@pytest.mark.parametrize("flaw", FLAWS)
def test_a_flaw_stops_only_its_own_message_and_names_the_line(flaw, tmp_path):
    text, lines, problem = FLAWS[flaw]
    dbc = load(tmp_path, GOOD + text + NAMED)
    assert dbc.signal("key", "Good.Heat")[1].choices == {65535: "not available"}
    with pytest.raises(
        SetupError, match=rf"x.dbc, line ({'|'.join(str(3 + n) for n in lines)}): .*{problem}"
    ):
        dbc.message("key", "Bad")


SIGNAL_FLAWS = {
    "twice": ([signal("A", "8|4@1+"), signal("A", "12|4@1+")], ""),
    "overlap": ([signal("A", "8|8@1+"), signal("B", "12|4@1+")], ""),
    "too long": ([signal("A", "12|8@1+")], ""),
    "no length": ([signal("A", "8|0@1+")], ""),
    "huge": ([signal("A", "8|99999999999@1+")], ""),
    "syntax": ([signal("A", "8|8@1+", "(0,5,0)")], ""),
    "no factor": ([signal("A", "8|8@1+", "(0,0)")], ""),
    "lost multiplexer": ([signal("A m1", "8|8@1+")], ""),
    "flawed multiplexer": ([signal("Page M", "8|4@1+", "(1,0,0)"), signal("A m1", "12|4@1+")], ""),
    "open quote": ([signal("A", "8|8@1+")], 'VAL_ 2 A 1 "on ;\n'),
}


@pytest.mark.parametrize(("signals", "more"), SIGNAL_FLAWS.values(), ids=SIGNAL_FLAWS)
def test_a_flawed_signal_stops_its_own_use_and_sending_but_no_other_reading(signals, more, tmp_path):
    dbc = load(tmp_path, message(2, "Engine", 2, signal("Speed", "0|8@1+", "(2,0)"), *signals) + more)
    layout = Layout(Signals(read={"n": "Engine.Speed"}, ids={"Engine": 3}), dbc)
    assert layout.received[0].message.decode(b"\x15\xff") == {"Speed": 42}
    for table in (Signals(read={"a": "Engine.A"}), Signals(write={"n": "Engine.Speed"})):
        with pytest.raises(SetupError, match=r"x.dbc, line [3-6]: "):
            Layout(table, dbc)


def test_what_is_said_of_a_signal_that_is_gone_is_ignored_unless_it_may_make_a_float(tmp_path):
    stale = 'VAL_ 1 Gone 0 "off" ;\nSIG_VALTYPE_ 1 Gone : 1;\nBA_ "GenSigStartValue" SG_ 1 Gone 3;\n'
    assert load(tmp_path, GOOD + stale + NAMED).message("key", "Good").signals[0].choices == {
        65535: "not available"
    }
    with pytest.raises(SetupError, match=r"line 5: .* may mean that Heat is a float"):
        load(tmp_path, GOOD.replace(": 2", ": 4").replace("|16", "|32") + stale).signal("key", "Good.Heat")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("kind", ["arxml", "kcd", "sym"])
def test_the_other_formats_are_read_by_their_content(kind, encoding, tmp_path):
    text = (Path(__file__).parent / "can_databases" / f"engine.{kind}").read_text("utf-8")
    dbc = load(tmp_path, text.replace("\n", "\r\n").encode(encoding))
    found, heat = dbc.signal("key", "Engine.Heat")
    assert (dbc.name_of(0x100, False), heat.unit) == ("Engine", "°C")
    assert found.decode(b"\x02\x01") == {"Heat": 258 * 0.5 - 40}
    with pytest.raises(SetupError, match=f"cannot read it as {kind.upper()}"):
        load(tmp_path, text.rstrip()[:-3])


@pytest.mark.parametrize(
    "comment",
    ['CM_ BO_ 1 "Once it was\nBO_ 1 Good: 8 Node\n, with \\"quotes\\"";\n', 'CM_ BO_ 1 "never closed;\n'],
)
def test_a_comment_neither_adds_nor_hides_a_statement(comment, tmp_path):
    found, heat = load(tmp_path, GOOD + comment + NAMED).signal("key", "Good.Heat")
    assert (found.length, heat.choices) == (2, {65535: "not available"})


@pytest.mark.parametrize("encoding", ["cp1252", "utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32"])
@pytest.mark.parametrize("line_end", ["\r\n", "\r"])
def test_a_file_reads_the_same_however_it_was_saved(encoding, line_end, tmp_path):
    _, heat = load(tmp_path, (GOOD + NAMED).replace("\n", line_end).encode(encoding)).signal("", "Good.Heat")
    assert (heat.unit, heat.scale, heat.choices) == ("°C", 0.5, {65535: "not available"})


@pytest.mark.parametrize("content", [b"", codecs.BOM_UTF16_LE + b"x", bytes(range(256)), b"<AUTOSAR/>"])
def test_a_file_of_another_kind_is_refused(content, tmp_path):
    with pytest.raises(SetupError, match="line 1: no message"):
        load(tmp_path, content).message("key", "Good")


def test_a_missing_or_oversized_file_is_refused(tmp_path, monkeypatch):
    with pytest.raises(SetupError, match="dbc: there is no file"):
        Dbc(tmp_path)
    monkeypatch.setattr(reader, "MAX_BYTES", 10)
    with pytest.raises(SetupError, match="larger than the limit"):
        load(tmp_path, GOOD)


@pytest.mark.parametrize(
    ("reference", "mend"),
    [("good.Heat", 'did you mean "Good"'), ("Good.Heap", 'did you mean "Heat"'), ("Heat", "Message.Signal")],
)
def test_an_unknown_name_gets_the_nearest(reference, mend, tmp_path):
    with pytest.raises(SetupError, match=f"read.t: .*{mend}"):
        load(tmp_path, GOOD).signal("read.t", reference)
