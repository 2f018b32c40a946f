"""One table in the layouts that tools and people give it: the same points, or a refusal with its cause."""

import os
import re

import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from drivers.files.errors import InputError
from tests.support.logs import imported, values

HEADER = "spark,bsfc,t_exh\n"
ROWS = "10,260,850\n20,245,800\n30,250,770\n"
NUMBERED = "No,spark,bsfc,t_exh\n1,10,260,850\n2,20,245,800\n3,30,250,770\n"
TABLE = [(10, 260, 850), (20, 245, 800), (30, 250, 770)]
NAMES = ("spark", "bsfc", "t_exh")
SAME = {
    "INCA, with a slash in the device": "spark\\ETK:1,bsfc\\XCP:1 [g/kWh],t_exh\\ES650 / AD/Thermo:1\n"
    + ROWS,
    "CANape": "ECU.spark[deg],CAN1::Fuel::bsfc[g/(kW·h)],Thermo:t_exh[°C]\n" + ROWS,
    "the plain name before a device's": "Model.bsfc,spark,bsfc,t_exh\n" + re.sub("(?m)^(?=.)", "1,", ROWS),
    "bare units": "spark_deg,bsfc in g/kWh,t_exh °C\n" + ROWS,
    "a bracket that is no unit": "spark (set),bsfc,t_exh (°C) (Bank 1)\n" + ROWS,
    "a spread beside its channel": "spark,bsfc (std),bsfc,t_exh\n" + re.sub(r"(?m)^(\d+)", r"\1,3", ROWS),
    "units among spaces": "# spark [deg] bsfc [g/kWh] t_exh (Bank 1)\n" + ROWS.replace(",", " "),
    "descriptions, types, units": HEADER
    + "Zündwinkel,Verbrauch,Abgas\nREAL,REAL,REAL\n°KW,g/kWh,°C\n"
    + ROWS,
    "a unit in the preamble": "Rate,50,Hz\n" + HEADER + ROWS,
    "remarks never filled": "No,spark,bsfc,t_exh,Bemerkung\n" + NUMBERED.split("\n", 1)[1],
    "joined logs": HEADER
    + ROWS[:11]
    + "Cell 3\nRate,50\nt_exh,x,bsfc,spark\n°C,,g/kWh,deg\n800,1,245,20\n770,1,250,30",
    "a header on each page": "".join(f"{HEADER}deg,g/kWh,°C\n{row}\n" for row in ROWS.split()),
    "a comment with commas": HEADER + ROWS[:11] + "# sensor changed, engine warm, go on\n" + ROWS[11:],
    "a row of errors": HEADER + ROWS[:11] + "n/a,#DIV/0!,ERROR\n" + ROWS[11:],
    "German summaries": NUMBERED + "Mittelwert:,20,251.7,807\nStd.-Abw.,10,7.6,40\nMax. Wert,30,260,850\n",
    "a subtotal in the second column": "A,B,spark,bsfc,t_exh\n,,10,260,850\n,Mean (n=1),10,260,850\n"
    ",,20,245,800\n,Max torque,30,250,770\n",
    "labels on the right": "spark,bsfc,t_exh,x\n" + ROWS.replace("\n", ",\n") + "21,250,810,Median\n",
    "summaries without a label": HEADER + ROWS + "20,251.67,806.67\n10,7.64,40.41\n",
    "a summary in another language": NUMBERED + "Keskiarvo,20,251.7,806.7\n",
    "a mean after an empty row": HEADER + ROWS + "\n20,251.7,806.7\n",
    "statistics for each point": "Stat,spark,bsfc,t_exh\n"
    + "".join(f"Mean,{it}\nStd,0.1,2,3\n" for it in ROWS.split()),
    "a label under a summary": NUMBERED + "Mean,20,251.7,806.7\nIQR,10,7.5,40\n",
    "rows about the channels": NUMBERED.replace("\n", "\nSample rate,10,10,10\nFactor,1,1,1\n", 1),
    "full-width digits": HEADER + ROWS.replace("260", "２６０"),
    "words in a bracket": "spark,bsfc,t_exh (pre turbine)\n" + ROWS,
    "a temperature called T": "T [°C],spark,bsfc,t_exh\n" + re.sub("(?m)^(?=.)", "21,", ROWS),
    "a duration that rises": "Injection [ms]" + NUMBERED[2:],
    "hours and minutes": "Zeit,spark,bsfc,t_exh\n10:00,10,260,850\n10:05,20,245,800\n10:09,30,250,770\n",
}
REFUSED = {
    "No,Oil, sump,spark,bsfc,t_exh\n1,95,10,260,850\n": "has 6 cells, but no row has more than 5",
    "Oil temp spark bsfc t_exh\n95 10 260 850\n": "has 5 cells, but no row has more than 4",
    HEADER + "1,10,260,850\n2,20,245,800\n3,30,250,\n": "most rows have more cells (4)",
    HEADER + ROWS + "speed,torque,power\n20,245,800\n": "line 5 is another header",
    HEADER + ROWS + "spark,t_exh,nox\n20,800,245\n": "line 5 is another header",
    HEADER + "deg,g/kWh,°C\n" + ROWS + "deg,g/kWh,K\n20,245,800\n": "line 6 is another header",
    HEADER + ROWS + "spark,bsfc,t_exh [K]\n20,245,800\n": '"t_exh" is in K',
    "spark,bsfc,t_exh [°C]\n" + ROWS + "spark,bsfc,t_exh [K]\n20,245,800\n": "with t_exh in K, not °C",
    "[deg],[g/kWh],[K]\n" + HEADER + ROWS: "is in K",
    "Einheit,°KW,g/kWh,°F\nText,Zündung,Verbrauch,Abgas\n" + NUMBERED: "is in °F",
    "spark,bsfc,t_exh_degF\n" + ROWS: "is in degF",
    "spark,bsfc,t_exh [°F] (Bank 1)\n" + ROWS: "is in °F",
    "spark,bsfc,t_exh [°F]\ndeg,g/kWh,°C\n" + ROWS: "correct one of the two units",
    "spark,bsfc,t_exh(Bank 1)(°C),t_exh(Bank 2)(°C)\n10,260,850,840\n": "t_exh matches",
    "spark,deg,10,20,30\nbsfc,g/kWh,260,245,250\nt_exh,°C,850,800,770\n": "names run down a column",
    "Point,1,2,3\nspark,10,20,30\nbsfc,260,245,250\nt_exh,850,800,770\n": "names run down a column",
    "No,spark,Oil, sump,bsfc,t_exh,x\n1,10,95,260,850,4,\n": "has 7 cells, but the rows end after 6",
    "No;spark;Oil;sump;bsfc;t_exh;x;\n1;10;95;260;850;4;\n": "has 7 cells, but the rows end after 6",
    NUMBERED.replace("\n", "\nChannel ID,1,2,3\nUnit,deg,g/kWh,°F\n", 1): "is in °F",
    HEADER + ROWS + "2 spark 2,t_exh,2000\n20,800,245\n": "line 5 is another header",
    ROWS: "no header row",
    "spark\nbsfc\nt_exh\n" + ROWS: "no header row",
}


def as_points(rows):
    return [dict(zip(NAMES, row, strict=True)) for row in rows]


@pytest.mark.parametrize("log", SAME.values(), ids=SAME)
def test_a_layout_gives_the_same_points(tmp_path, log):
    assert values(imported(tmp_path, log)[0]) == as_points(TABLE)


@pytest.mark.parametrize(("log", "complaint"), REFUSED.items(), ids=range(len(REFUSED)))
def test_a_table_of_another_shape_is_refused_with_its_cause(tmp_path, log, complaint):
    with pytest.raises(InputError, match=re.escape(complaint)):
        imported(tmp_path, log)


def test_a_last_point_that_repeats_the_first_or_lies_in_the_middle_is_kept(tmp_path):
    start = HEADER + "10,240,800\n20,260,850\n"
    assert len(imported(tmp_path, start + "10,240,800\n")[0].points) == 3
    run, said = imported(tmp_path, start + "15,250,825\n")
    assert len(run.points) == 3
    assert "1 (line 4): it equals the mean of the rows above" in said


@pytest.mark.parametrize("top", ["", "Cell 3, Monday\n", "a,b,c\n", "Ignition\nFuel\nExhaust\n\n"])
@pytest.mark.parametrize("separator", [",", ";", " "])
def test_columns_by_number_need_no_header(tmp_path, top, separator):
    columns = {name: f"#{number}" for number, name in enumerate(NAMES, 1)}
    run, _ = imported(tmp_path, (top + ROWS).replace(",", separator), columns=columns)
    assert values(run) == as_points(TABLE)


@pytest.mark.parametrize("number", ["-999", "-9999", "9999.9", "65535", "-32768", "9.9E+37", "-3.402823E+38"])
def test_a_usual_no_value_is_missing_unless_the_user_says_otherwise(tmp_path, number):
    log = HEADER + ROWS + f"15,{number},830\n"
    run, said = imported(tmp_path, log)
    assert values(run) == [*as_points(TABLE), {"spark": 15, "t_exh": 830}]
    assert re.search(r'1 \(line 5\): bsfc = \S+ is read as the logger\'s "no value"', said)
    run, said = imported(tmp_path, log, no_value=[])
    assert run.points[3].measured["bsfc"] == float(number)
    assert "is unlike the rest" in said


def test_a_no_value_is_told_from_a_reading_by_its_column_or_by_the_user(tmp_path):
    log = HEADER + "10,9999,999\n20,9500,-1\n30,8e10,800\n"
    assert values(imported(tmp_path, log)[0]) == as_points([(10, 9999, 999), (20, 9500, -1), (30, 8e10, 800)])
    assert "t_exh" not in imported(tmp_path, log, no_value=[-1])[0].points[1].measured


def test_what_may_be_no_measurement_is_taken_with_a_remark(tmp_path):
    run, said = imported(tmp_path, NUMBERED + "4,15,0,820\nRef,10,261,851\n")
    assert len(run.points) == 5
    assert "1 (line 5): bsfc = 0 is unlike the rest" in said
    assert "1 (line 6): it begins with a word" in said


CLOCKS = [
    lambda s: f"{s:.1f}",
    lambda s: f"{(59 + (58 + s) // 60) % 60:02.0f}:{(58 + s) % 60:04.1f}",
    lambda s: f"12:59:{58 + s:04.1f} PM" if s < 2 else f"1:00:{s - 2:04.1f} PM",
    lambda s: f"10:00:{s // 1:02.0f}:{s % 1 * 1000:03.0f}",
    lambda s: f"2026-02-03T10:00:{s:06.3f}+01:00",
    lambda s: f"{1.77e12 + 1000 * s:.0f}",
]
HEADINGS = ["{name}", "{name} [{unit}]", "{name}(Bank 1)({unit})", "{name}\\ETK:1", "ECU::{name}[{unit}]"]
UNITS = {"spark": "deg", "bsfc": "g/kWh", "t_exh": "°C", "oil": "°C", "time": ""}
CAUSES = r"has \d+ cells, but|is another header|may be \S+ or|is in °F|in °F, not|one of the two units"


@st.composite
def layouts(draw):
    """The text, its points, and whether it has a flaw that may stop the import."""
    readings = st.tuples(st.integers(2000, 3000), st.integers(7000, 9000))
    table = [
        (5.5 * n + 3, a / 10, b / 10)
        for n, (a, b) in enumerate(draw(st.lists(readings, min_size=2, max_size=4)))
    ]
    separator, clock = draw(st.sampled_from(",;\t|")), draw(st.none() | st.sampled_from(CLOCKS))
    mark = "." if separator == "," else draw(st.sampled_from(".,"))
    flaw = draw(st.sampled_from(["", "", "", "split name", "lost name", "other unit"]))
    units = UNITS | ({"t_exh": "°F"} if flaw == "other unit" else {})
    rows = [dict(zip(NAMES, row, strict=True)) | {"oil": 95.5} for row in table]
    if clock:
        rows = [row | {"time": clock(4 * n + k / 2)} for n, row in enumerate(rows) for k in range(8)]
    cut = draw(st.sampled_from([len(rows), len(rows) // len(table)]))
    lines = draw(st.sampled_from([[], [["Cell 3"], []], [["Rate", "50", "Hz"], ["spark", "swept"]]]))
    for part in filter(None, (rows[:cut], rows[cut:])):
        order, form = draw(st.permutations(list(part[0]))), draw(st.sampled_from(HEADINGS))
        names = [it if it == "time" else form.format(name=it, unit=units[it]) for it in order]
        oil = {"split name": [f"oil{separator}sump"], "lost name": []}.get(flaw, [f"oil (1{separator}2)"])
        names[order.index("oil") : order.index("oil") + 1] = oil
        top, unit_row = [["No", *names]], ["Unit", *(units[it] for it in order)]
        top += draw(st.sampled_from([[], [["", *["f8"] * len(order)]]]))
        if flaw == "other unit" or draw(st.booleans()):
            top.insert(draw(st.sampled_from([0, len(top)])), unit_row)
        lines = [*lines, *top]
        lines += [[str(n), *(str(row[it]).replace(".", mark) for it in order)] for n, row in enumerate(part)]
        labels = draw(st.lists(st.sampled_from(["Min", "Mittelwert", "Std Dev", "Summe"]), unique=True))
        lines += [[label, *["7"] * len(order)] for label in labels]
    text = draw(st.sampled_from(["\n", "\r\n"])).join(separator.join(line) for line in lines)
    return text.encode(draw(st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]))), table, flaw


@settings(
    max_examples=500 if os.environ.get("DYNOTUNE_ALL_LAYOUTS") else 40,
    derandomize=True,
    phases=[Phase.generate],
    deadline=None,
)
@given(layouts())
def test_no_layout_gives_other_numbers(tmp_path_factory, layout):
    log, table, flaw = layout
    try:
        found = values(imported(tmp_path_factory.mktemp("layout"), log)[0])
    except InputError as error:
        found = str(error)
    if isinstance(found, str):
        assert flaw, (found, log)
        assert re.search(CAUSES, found)
    else:
        assert flaw != "other unit"
        assert found == [pytest.approx(point) for point in as_points(table)]
