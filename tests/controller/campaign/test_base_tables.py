"""A base as a grid or as a list of nodes, and files that are neither."""

import re
from pathlib import Path

import openpyxl
import pytest

from controller.campaign import tables
from controller.campaign.loading import load_campaign
from drivers.files.errors import InputError

CASE = Path(__file__).parent / "cases/base-as-grid"
JOB = (CASE / "campaign.toml").read_text()
WITH_CAM = JOB.replace("[objectives]", 'cam = { base = "cam", min = 0, max = 45 }\n[objectives]')
SPARK = [22, 14, 27, 18]
"""At 2000/40, 2000/80, 3000/40 and 3000/80."""
GRID = "load \\ speed,2000,3000\n40,22,27\n80,14,18\n"
CAM = ",2000,3000\n40,1,3\n80,2,4\n"


def in_cells(folder, text, job=JOB, name="spark.csv", actuator="spark"):
    if text is not None:
        (folder / name).write_text(text, "utf-8")
    campaign = load_campaign(tables.parse(job.replace("spark.csv", name)), folder)
    return [campaign.actuators[actuator].safe_at(cell) for cell in campaign.cells]


@pytest.mark.parametrize("name", ["campaign.toml", "long.toml"])
def test_the_case_gives_its_base(name):
    assert in_cells(CASE, None, (CASE / name).read_text()) == SPARK


GRIDS = {
    "exponents": "\t2.000E+03\t3.000E+03\n40\t22\t27\n80\t14\t18\n",
    "no corner": GRID.replace("load \\ speed", ""),
    "no cell for the corner": "2000\t3000\n40\t22\t27\n80\t14\t18\n",
    "speeds down": "rpm/load,80,40\n2000,14,22\n3000,18,27\n",
    "axis below": "80,14,18\n40,22,27\n,2000,3000\n",
    "spaces": "load \\ speed  2000  3000\n  40  22  27\n  80  14  18\n",
    "German": "Zündwinkel;;\n\n;2.000;3.000\n40;22,0;27,0\n\n80;14,0;18,0\n;;\n",
    "labels around it": "Spark,,,\n,,speed [1/min],\n,,2000,3000\nload [%],40,22,27\n,80,14,18\n",
    "units on the breakpoints": ",2000 rpm,3000 rpm\n40%,22,27\n80%,14,18\n",
    "means around it": ",2000,3000,Mean\n40,22,27,24.5\n80,14,18,16\nMean,18,22.5,\n",
    "a second page": GRID.replace("80,", "load \\ speed,2000,3000\n80,"),
    "numbers in the preamble": "Version,3,1\nEngine 2\n" + GRID,
}


@pytest.mark.parametrize("name", ["spark.csv", "spark.txt"])
@pytest.mark.parametrize("form", GRIDS)
def test_each_form_of_a_grid_gives_the_same_base(tmp_path, form, name):
    assert in_cells(tmp_path, GRIDS[form], name=name) == SPARK


def test_each_label_takes_the_grid_with_its_title(tmp_path):
    text = f"cam\n{CAM}\nSpark [deg]\n{GRID}"
    assert in_cells(tmp_path, text, WITH_CAM) == SPARK
    assert in_cells(tmp_path, text, WITH_CAM, actuator="cam") == [1, 2, 3, 4]
    with pytest.raises(InputError, match='none have the title "spark"'):
        in_cells(tmp_path, GRID, WITH_CAM)


def test_each_label_takes_the_sheet_with_its_name(tmp_path):
    book = openpyxl.Workbook()
    for name, text in {"cam": CAM, "spark": GRID}.items():
        sheet = book.create_sheet(name)
        for line in text.splitlines():
            sheet.append([int(it) if it.isdigit() else it or None for it in line.split(",")])
    book.save(tmp_path / "maps.xlsm")
    assert in_cells(tmp_path, None, WITH_CAM, "maps.xlsm") == SPARK
    assert in_cells(tmp_path, None, WITH_CAM, "maps.xlsm", "cam") == [1, 2, 3, 4]


def test_axes_that_fit_both_ways_need_the_corner_or_the_key(tmp_path):
    job = JOB.replace("[40, 80], safe = 40", "[2000, 3000], safe = 2000")
    grid = ",2000,3000\n2000,22,27\n3000,14,18\n"
    with pytest.raises(
        InputError, match=re.escape("may run across; name the one that does first, as in axes")
    ):
        in_cells(tmp_path, grid, job)
    assert in_cells(tmp_path, "load \\ speed" + grid, job) == SPARK
    assert in_cells(tmp_path, "speed \\ load" + grid, job) == [22, 27, 14, 18]
    assert in_cells(tmp_path, grid, job.replace("around", 'axes = ["speed", "load"], around')) == SPARK
    assert in_cells(tmp_path, grid, job.replace("around", 'axes = ["load", "speed"], around')) == [
        22,
        27,
        14,
        18,
    ]


FLAWED = {
    "line 2: cell #3 is empty": GRID.replace("27", ""),
    'line 2: cell #3 is "2T", and not a number': GRID.replace("27", "2T"),
    "line 3 has fewer values than the 2 breakpoints": GRID.replace(",18", ""),
    "line 2 has more values than the 2 breakpoints": GRID.replace("27", "27,5"),
    "line 3: its breakpoint is empty or not a number": GRID.replace("80,", "8O,"),
    "line 2: its breakpoint is empty": GRID.replace("40,", "n/a,"),
    "line 1: cell #2 is empty or not a number": ",l000,2000,3000\n40,41,22,27\n80,79,14,18\n",
    "line 2 has more values than the 2": ",2000,3000,4OOO\n40,22,27,30\n80,14,18,21\n",
    "line 2: cell #4 is empty": ",2000,3000,4000\n40,22,27,\n80,14,18,\n",
    "has a breakpoint twice among those down": GRID.replace("80,", "40,"),
    "is in kPa, but the campaign has %": GRID.replace("load", "load [kPa]"),
    "runs from 2 to 3, and speed from 2000 to 3000": GRID.replace("000", ""),
    "it has 2 grid(s)": GRID + CAM.replace("2000", "1000"),
    "or lay out a grid with no number in its corner": GRID.replace("load \\ speed", "0"),
    "line 2: speed is empty": "speed,load,spark\n,40,22\n2000,80,14\n3000,40,27\n",
    "limit of 100,000 lines": GRID + "\n" * 100_000,
}


@pytest.mark.parametrize("cause", FLAWED)
def test_a_flaw_in_a_grid_is_named(tmp_path, cause):
    with pytest.raises(InputError, match=re.escape(cause)):
        in_cells(tmp_path, FLAWED[cause], JOB.replace("safe = 40", 'safe = 40, unit = "%"'))


OTHER_FORMATS = {
    "CDFX": '<?xml version="1.0"?>\n<!DOCTYPE MSRSW PUBLIC "x">\n<MSRSW>\n<CATEGORY>CDF20</CATEGORY></MSRSW>',
    "TunerStudio table": '<?xml version="1.0"?>\n<tableData>\n22 27\n14 18 3\n</tableData>',
    "an XML file": "<map><x>1</x></map>",
    "(A2L)": 'ASAP2_VERSION 1 71\n/begin PROJECT p ""\n/end PROJECT',
    "Intel HEX": ":020000040000FA\n:00000001FF\n",
    "MATLAB script": "% base\nspark = [22 27; 14 18];\n",
}


@pytest.mark.parametrize("name", ["base.dcm", "base.csv", "base.cdfx"])
@pytest.mark.parametrize("kind", OTHER_FORMATS)
def test_another_format_is_named_for_what_it_is(tmp_path, kind, name):
    with pytest.raises(InputError, match=f"base.file: {name}: it is .*{re.escape(kind)}.*as CSV or DCM"):
        in_cells(tmp_path, OTHER_FORMATS[kind], name=name)
