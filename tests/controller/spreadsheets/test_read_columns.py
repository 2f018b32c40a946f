import re

import pytest

from controller.errors import InputError
from controller.spreadsheets import read_columns


def read(folder, text, **more):
    (folder / "trace.csv").write_text(text, encoding="cp1252")
    return read_columns(folder / "trace.csv", ["speed", "load"], optional=["time", "weight"], **more)


def test_a_trace_is_read_by_its_names_with_its_time_in_seconds(tmp_path):
    text = "Fahrzyklus\nZeit;N_MOT;Load\nmin;1/min;\n0;1.000,5;2\n0,5;2000;4\nSumme;3000,5;6\n"
    trace = read(tmp_path, text, units={"speed": "rpm", "load": "bar"}, aliases={"speed": "N_MOT"})
    columns = {name: it.tolist() for name, it in trace.values.items()}
    assert columns == {"speed": [1000.5, 2000], "load": [2, 4], "time": [0, 30]}
    assert trace.rows.tolist() == [4, 5]
    assert "1 (line 6)" in trace.notes[0]
    assert "no unit was checked for load" in trace.notes[1]


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("speed,load\n1000,2\n2000,\n", "line 3: load is empty or not a number"),
        ("speed,load\n1000,2\n1000,2\n2000,4,5\n", "1 (line 4): more cells"),
        ("speed [rad/s],load\n100,2\n", "is in rad/s"),
        ("speed,lod\n1000,2\n", 'no column "load"; give one that heading; did you mean "lod"'),
        ("speed,load\n", "no rows of data"),
    ],
)
def test_a_table_that_is_not_whole_is_refused(tmp_path, text, complaint):
    with pytest.raises(InputError, match=f"trace.csv.*{re.escape(complaint)}"):
        read(tmp_path, text, units={"speed": "rpm"})
