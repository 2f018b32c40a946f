import gzip
import json
import re

import numpy as np
import openpyxl
import pytest

from controller.guard import Guard
from controller.journal.point_log import observe
from controller.journal.records import Breach, Kind, Point, Status
from controller.plan.problem import problem_of
from controller.results.run import open_run
from drivers.files.errors import InputError
from drivers.files.tables import units
from dynotune.presenting import exports
from dynotune.presenting.console.summaries import describe_run
from dynotune.presenting.report import write_report
from policies.problem import Outcome
from tests.support import journals
from tests.support.cli import in_process
from tests.support.logs import CAMPAIGN, imported, values

HEADER = "spark,bsfc,t_exh\n"
PLAIN = HEADER + "12.5,1250.25,800\n20,240,850.5\n"
EXPECTED = [{"spark": 12.5, "bsfc": 1250.25, "t_exh": 800}, {"spark": 20, "bsfc": 240, "t_exh": 850.5}]
GERMAN = "Prüfstand 3\n\nSPARK;Bsfc ;T Exh\n°KW vOT;g/kWh;°C\n12,5;1.250,25;800\n;;\n20;240;850,5\n"
SPELLINGS = {
    "plain": PLAIN,
    "marked": PLAIN.encode("utf-8-sig"),
    "old line ends": PLAIN.replace("\n", "\r"),
    "tabs in UTF-16": PLAIN.replace(",", "\t").encode("utf-16"),
    "UTF-16 without a mark": PLAIN.encode("utf-16-be"),
    "aligned by spaces": "  spark   bsfc  t_exh\n  12.5 1250.25 800\n 20 240   850.5 \n",
    "a title in another code page": ("Стенд\n" + PLAIN).encode("cp1251"),
    "German": GERMAN.encode("cp1252"),
    "quoted commas": HEADER + '"12,5","1 250,25",800\n20,240,"850,5"\n',
    "units in headings": '"spark\n(dBTDC)",bsfc [g/kWh],t_exh / degC\n12.5,"1,250.25",8e2\n+20,240,850.5',
    "wide brackets": PLAIN.replace("t_exh", "t_exh（℃）"),
    "a name in the preamble": "sep=,\nspark,swept\n" + PLAIN,
    "a slow clock": "Time,spark,bsfc,t_exh\n10:00:00,12.5,1250.25,800\n10:03:00,20,240,850.5\n",
}


@pytest.mark.parametrize("log", SPELLINGS.values(), ids=SPELLINGS)
def test_each_way_of_saving_a_table_gives_the_same_points(tmp_path, log):
    run, said = imported(tmp_path, log)
    assert values(run) == EXPECTED
    assert {(point.kind, point.status) for point in run.points} == {(Kind.IMPORTED, Status.OK)}
    assert said.startswith("Took 2 of 2 rows, as 2 points.")


def test_every_row_is_taken_or_has_its_reason(tmp_path):
    rows = ["10,250,800", ",250,800", "n/a,250,800", "41,250,800", "10,,", "10,5,250,800", "11,,800"]
    run, said = imported(tmp_path, HEADER + "\n".join([*rows, "12,#DIV/0!,1e999", "13,nan,801", "14,25"]))
    assert values(run) == [
        {"spark": 10, "bsfc": 250, "t_exh": 800},
        {"spark": 11, "t_exh": 800},
        {"spark": 13, "t_exh": 801},
    ]
    for expected in (
        "Took 3 of 10 rows",
        "1 (line 3): spark is missing",
        "1 (line 4): spark is invalid or not a number",
        "1 (line 5): spark is outside the campaign's range, 0 to 40",
        "2 (lines 6, 9): no channel has a value",
        "1 (line 7): more cells than the header has names",
        "1 (line 8): bsfc is missing",
        "1 (line 11): fewer cells than the other rows",
    ):
        assert expected in said


@pytest.mark.parametrize(
    ("log", "complaint", "option", "bsfc"),
    [
        ("spark;bsfc;t_exh\n10;1.234;800\n", '"1.234" may be 1.234 or 1234', {"decimal": ","}, 1234),
        (HEADER + '10,"1,234",800\n', '"1,234" may be 1234 or 1.234', {"decimal": ","}, 1.234),
        ("spark;bsfc;t_exh\n10;2.5;800,5\n", "another decimal mark", {"decimal": "."}, 2.5),
        (
            "spark,bsfc,BSFC,t_exh\n10,1,2,800\n",
            '"bsfc" (#2) and "BSFC" (#3)',
            {"columns": {"bsfc": "BSFC"}},
            2,
        ),
        ("spark,bsfc,bsfc,t_exh\n10,1,2,800\n", "--map 'bsfc=#2'", {"columns": {"bsfc": "#3"}}, 2),
        ("spark,bsfk,t_exh\n10,1,800\n", 'did you mean "bsfk"', {"columns": {"bsfc": "bsfk"}}, 1),
        ("spark,bsfc\n10,1\n", "do without it by --map t_exh=", {"columns": {"t_exh": ""}}, 1),
        (
            "spark,Расход,t_exh\n10,1,800\n".encode("cp1251"),
            "--encoding",
            {"encoding": "cp1251", "columns": {"bsfc": "Расход"}},
            1,
        ),
        ("spark,bsfc,t_exh,Status\n10,1,800,good\n", '"good", which is none', {"columns": {"status": ""}}, 1),
        ("spark,bsfc,t_exh (°C),by\n10,1,800,".encode() + b"\xfc", "stray bytes", {"encoding": "utf-8"}, 1),
        ("t,spark,bsfc,t_exh\n0,10,1,800\n1,20,2,800\n", "--map time=", {"columns": {"time": ""}}, 1),
    ],
)
def test_a_doubt_is_named_and_an_option_settles_it(tmp_path, log, complaint, option, bsfc):
    with pytest.raises(InputError, match=re.escape(complaint)):
        imported(tmp_path, log)
    assert not (tmp_path / "run-0").exists()
    assert imported(tmp_path, log, **option)[0].points[0].measured["bsfc"] == bsfc


@pytest.mark.parametrize(
    ("log", "options", "complaint"),
    [
        ("", {}, "it is empty"),
        (HEADER, {}, "no rows of data"),
        (gzip.compress(PLAIN.encode(), mtime=0), {}, "unpack it"),
        (b"PK\x03\x04cut short", {}, "damaged, locked or no workbook"),
        (HEADER + '10,"250,800\n11,250,800\n12,250,800\n', {}, "line 2: a quote is not closed"),
        ("spark,bsfc,t_exh\n,,K\n10,250,800\n", {}, '"t_exh" is in K, but the campaign has t_exh in °C'),
        ("spark (°ATDC),bsfc,t_exh\n10,250,800\n", {}, "is in °ATDC, but"),
        (PLAIN, {"columns": {"sprak": "x"}}, 'did you mean "spark"'),
        (PLAIN, {"encoding": "hex"}, '--encoding: there is no "hex"'),
    ],
)
def test_a_bad_log_is_refused_with_its_cause(tmp_path, log, options, complaint):
    with pytest.raises(InputError, match=re.escape(complaint)):
        imported(tmp_path, log, **options)


def test_a_unit_that_only_the_bench_knows_is_checked_too(tmp_path):
    campaign = CAMPAIGN.replace('"uninstalled"', '"simulator"\nmodel = "engine"')
    with pytest.raises(InputError, match="is in lb/hph, but the campaign has bsfc in g/kWh"):
        imported(tmp_path, "spark,bsfc (lb/hph),t_exh\n10,0.4,800\n", campaign)


def test_spellings_of_a_unit_agree_and_other_units_do_not():
    same = ["°C|deg C", "℃|ºC", "N.m|Nm", "N·m|N-m", "1/min|RPM", "min⁻¹|U/  min", "µs|us", "g/(kW·h)|g/kWh"]
    same += ["deg|°BTDC", "KPA|kPa", "bar/°|bar/deg", "-|bar", "m³/h|m^3/hr"]
    different = [
        "°C|K",
        "°C|°F",
        "bar|kPa",
        "mbar|bar",
        "MPa|mPa",
        "mW|MW",
        "°BTDC|°ATDC",
        "ms|m/s",
        "%|1",
        "°|°C",
    ]
    assert [pair for pair in same + different if units.agree(*pair.split("|"))] == same


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252", "utf-16", "utf-16-le", "utf-16-be"])
def test_the_zeros_that_a_power_cut_leaves_do_not_hide_the_encoding(tmp_path, encoding):
    log = "spark,bsfc,t_exh (°C)\n" + "10,250,800\n" * 30
    run, _ = imported(tmp_path, log.encode(encoding) + bytes(4096))
    assert values(run) == [{"spark": 10, "bsfc": 250, "t_exh": 800}] * 30


def test_a_character_at_the_end_of_the_first_megabyte_does_not_hide_the_encoding(tmp_path):
    start = "spark,bsfc,t_exh (°C),by\n".encode() + (b"10,250,800," + b"x" * 988 + b"\n") * 999
    log = (start + b"10,250,800,").ljust(999_999, b"x") + "ü\n".encode()
    assert "text in utf-8;" in imported(tmp_path, log)[1]


def test_a_row_of_means_is_no_point(tmp_path):
    run, said = imported(tmp_path, "No,spark,bsfc,t_exh\n1,10,250,800\n2,20,240,900\nAverage:,15,245,850\n")
    assert [point.setpoints["spark"] for point in run.points] == [10, 20]
    assert "1 (line 4): its first cell calls it a total or a mean" in said


def write_workbook(path, **sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def test_a_workbook_is_read_from_the_sheet_that_fits(tmp_path):
    rows = [[], [None, "Cell 3"], [None, "spark", "bsfc", "t_exh"], [None, "°BTDC", None, "°C"]]
    rows += [[None, 12.5, 1250.25, 800], [None, 20, "240", "850,5"], [None, None, 1, 2]]
    run, said = imported(tmp_path, write_workbook(tmp_path / "a.xlsx", Notes=[["spark", "swept"]], Data=rows))
    assert values(run) == EXPECTED
    assert "1 (row 7): spark is missing" in said

    twins = write_workbook(tmp_path / "b.xlsx", Monday=rows[:5], Tuesday=rows)
    with pytest.raises(InputError, match='"Monday" and "Tuesday" fit equally well'):
        imported(tmp_path, twins)
    assert values(imported(tmp_path, twins, sheet="Monday")[0]) == EXPECTED[:1]


def test_a_stray_cell_in_the_far_corner_is_refused_before_it_fills_the_memory(tmp_path):
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["XFD1000000"] = "spark"
    book.save(tmp_path / "wide.xlsx")
    with pytest.raises(InputError, match="reaches to XFD1000000"):
        imported(tmp_path, tmp_path / "wide.xlsx")


def lessons(run):
    problem = problem_of(run.campaign, Guard(run.campaign, {}), {}, run.folder)
    return [observe(problem, point) for point in run.points]


def test_a_foreign_row_beyond_a_limit_teaches_the_boundary(tmp_path):
    run, _ = imported(tmp_path, HEADER + "5,230,990\n10,250,980\n")
    beyond, within = lessons(run)
    assert (beyond.outcome, within.outcome) == (Outcome.LIMIT, Outcome.MEASURED)
    assert beyond.y.tolist() == [230, 990]
    assert run.best().setpoints == {"spark": 10}


def test_our_own_export_teaches_what_its_run_taught(tmp_path):
    def point(index, status, measured, breach=None, spark=30, **more):
        setpoints = {"spark": spark, "lam": 0.9}
        return Point(
            index, Kind.SEARCH, setpoints, status, measured, breach=breach, note=str(breach or ""), **more
        )

    on_the_way = {"spark": 22.5, "lam": 0.9}
    points = [
        point(0, Status.LIMIT, {"t_exh": 999}, Breach("t_exh", 980, 999, 999), spark=10),
        point(1, Status.OK, {"bsfc": 0.1 + 0.2, "t_exh": 800}, sem={"bsfc": 0.5}, spark=10),
        point(2, Status.LIMIT, {"t_exh": 960.123456}, Breach("t_exh", 980, 960.123456, 995.5, on_the_way)),
        point(3, Status.FAULT, {"bsfc": 0, "t_exh": 0}),
        point(4, Status.UNSETTLED, {"bsfc": 240, "t_exh": 850}),
        point(5, Status.REJECTED, {}),
        point(6, Status.LIMIT, {"bsfc": 230, "t_exh": 990}, Breach("t_exh", 980, 990, 990, on_the_way, True)),
        point(7, Status.INTERRUPTED, {}),
    ]
    original = open_run(journals.write_run(tmp_path / "original", points))
    run, said = imported(tmp_path, exports.as_csv(original), journals.CAMPAIGN)
    taught = [lessons(original)[index] for index in (1, 2, 4, 6)]
    for again, first in zip(lessons(run), taught, strict=True):
        for part in ("x", "y", "sem", "reached", "outcome"):
            np.testing.assert_equal(getattr(again, part), getattr(first, part))
    assert '1 (line 5): its status is "fault"' in said
    assert "1 (line 2): a limit kept the campaign from starting" in said


@pytest.mark.parametrize("space", [" ", "\N{NO-BREAK SPACE}", "\t", "\n"])
def test_a_limit_rows_note_is_understood_however_it_is_spaced(tmp_path, space):
    note = "t_exh = 960 is heading for 995, beyond its limit of 980".replace(" ", space, 4)
    run, _ = imported(tmp_path, f'spark,bsfc,t_exh,status,note\n30,,960,limit,"{note}"\n')
    assert run.points[0].breach == Breach("t_exh", 980, 960, 995, {"spark": 30})


def test_a_limit_row_that_shows_no_limit_loses_its_readings_and_the_import_says_so(tmp_path):
    run, said = imported(tmp_path, "spark,bsfc,t_exh,status\n30,230,960,limit\n20,,,limit\n5,240,990,limit\n")
    assert [point.measured for point in run.points] == [{}, {}, {"bsfc": 240, "t_exh": 990}]
    assert "1 (line 2): it says limit, but neither its note nor its readings show which" in said


def test_status_export_and_report_show_an_import_as_one(tmp_path):
    run, _ = imported(tmp_path, PLAIN + "5,,990\n")
    assert describe_run(run).startswith("campaign: 3 points, imported from log.csv")
    assert json.loads(exports.status_as_json(run))["imported"]["points"] == 3
    assert exports.as_csv(run).splitlines()[3].startswith("2,imported,limit,false,5.0,,990.0,")
    assert "These points come from log.csv" in write_report(run.folder).read_text(encoding="utf-8")


def test_the_command_imports_once_and_the_run_cannot_be_resumed(tmp_path):
    (tmp_path / "log.csv").write_text("Ign;bsfc;t_exh\n10;1,234;800\n")
    (tmp_path / "c.toml").write_text(CAMPAIGN, encoding="utf-8")
    command = ["import", "log.csv", "--campaign", "c.toml", "--out", "run", "--map", "spark=ign"]
    done = in_process(*command, "--decimal", "comma", cwd=tmp_path)
    assert (done.returncode, done.stderr) == (0, "")
    assert values(open_run(tmp_path / "run")) == [{"spark": 10, "bsfc": 1.234, "t_exh": 800}]
    for arguments, complaint in (
        (command, "already holds a run"),
        (["resume", "run", "-y"], "nothing to resume"),
    ):
        refused = in_process(*arguments, cwd=tmp_path)
        assert refused.returncode == 2
        assert complaint in refused.stderr
