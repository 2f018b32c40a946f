"""Small logs in the manner of real loggers, each of which was once misread or refused."""

import re
from pathlib import Path

import pytest

from drivers.files.errors import InputError
from tests.support.logs import imported, values

CASES = Path(__file__).parent / "cases"
CAMPAIGN = (CASES / "campaign.toml").read_text()
TWO = [(10, 260, 850), (20, 245, 800)]
NUMBERS = {"time": "#1", "spark": "#2", "bsfc": "#3", "t_exh": "#4"}


def points(rows):
    names = ("spark", "bsfc", "t_exh")
    return [{name: it for name, it in zip(names, row, strict=True) if it is not None} for row in rows]


@pytest.mark.parametrize(
    ("name", "columns", "rows", "remark"),
    [
        ("comma-in-heading.csv", {}, TWO, "the file gives none"),
        ("inca-suffix-in-text.txt", {}, TWO, r'spark from "spark\ETKC:1"'),
        ("mdf-all-invalid.mf4", {}, [(10, None, 850), (20, None, 800)], '"bsfc" is flagged as invalid'),
        ("mdf-all-sna.mf4", {}, [(10, 260, None), (20, 245, None)], 'its value table says "SNA"'),
        ("mdf-duplicate-hint.mf4", {"t_exh": "#4"}, TWO, "MDF 4"),
        ("mdf-setting-on-change.mf4", {}, [(10, 260, 800), (20, 245, 800)], "only when it changes"),
        ("mdf-value-to-text.mf4", {}, TWO, "MDF 4"),
        ("mf4-unfinalised.mf4", {}, TWO, "did not finalise"),
        ("names-one-to-a-line.csv", NUMBERS, TWO, "no row of names"),
        ("second-header.csv", {}, [TWO[0], (15, 252, 830), TWO[1], (25, 243, 780)], "2 headers"),
        ("sentinel.csv", {}, [TWO[0], (15, None, 830), (20, 245, None)], "bsfc = -2147483648 is read as"),
        ("summary-rows.csv", {}, [*TWO, (30, 250, 770)], "4 (lines 5-8): its first cell calls it"),
        ("time-column-unknown.csv", {}, TWO, '"Offset" is taken for the time'),
        ("time-mm-ss.csv", {}, TWO, "a row every 0.5 s"),
        ("time-without-heading.csv", {"time": "#2"}, TWO, "seconds are assumed"),
        ("two-brackets.csv", {"time": "Device Time"}, TWO, "a row every 0.5 s"),
        ("type-row-as-units.txt", {}, TWO, "no unit was checked for spark"),
        ("without-time.tdms", {}, [(10, 260, None), (20, 245, None)] * 50, "TDMS"),
    ],
)
def test_a_case_gives_its_points_and_stays_as_it_was(tmp_path, name, columns, rows, remark):
    before, lacking = (CASES / name).read_bytes(), {"t_exh": ""} if name.endswith("tdms") else {}
    run, said = imported(tmp_path, CASES / name, CAMPAIGN, columns=columns | lacking)
    assert values(run) == points(rows)
    assert not any(point.breach for point in run.points)
    assert remark in said
    assert (CASES / name).read_bytes() == before


@pytest.mark.parametrize(
    ("name", "complaint"),
    [
        ("mdf-conversion-unit.mf4", '"t_exh" is in degF'),
        (
            "mdf-duplicate-hint.mf4",
            "(#1, 0 samples) and \"t_exh\" (#4, 16 samples); choose, as in --map 't_exh=#4'",
        ),
        (
            "names-one-to-a-line.csv",
            "no header row, with one name for each of the 4 columns that start on line 5",
        ),
        ("units-above-names.csv", '"t_exh" is in °F'),
    ],
)
def test_a_case_is_refused_with_its_cause(tmp_path, name, complaint):
    with pytest.raises(InputError, match=re.escape(complaint)):
        imported(tmp_path, CASES / name, CAMPAIGN)
