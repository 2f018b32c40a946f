import re

import pytest

from drivers.files.errors import InputError
from drivers.files.tables.columns import Size, read_columns
from drivers.files.tables.names import Names


def read(folder, text):
    (folder / "table.csv").write_text(text, encoding="cp1252", newline="")
    table = read_columns(folder / "table.csv", Names(["speed", "load"], ["time"], {}), Size(9, 200_000))
    table.refuse_misfits()
    table.refuse_holes("speed", "load")
    return table


def test_a_table_is_read_by_its_names(tmp_path):
    table = read(
        tmp_path, "Fahrzyklus\nZeit;Speed;Load\nmin;1/min;\n0;1.000,5;2\n0,5;2000;4\nSumme;3000,5;6\n"
    )
    columns = {name: it.tolist() for name, it in table.values.items()}
    assert columns == {"speed": [1000.5, 2000], "load": [2, 4], "time": [0, 0.5]}
    assert (table.rows.tolist(), table.units["time"]) == ([4, 5], "min")
    assert "1 (line 6)" in table.account.listing(table.account.left_out)[0]


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("speed,load\n1000,2\n2000,\n", "line 3: load is empty or not a number"),
        ("speed,load\n1000,2\n1000,2\n2000,4,5\n", "1 (line 4): more cells"),
        ("speed,load\n" + "1000,2\n" * 9, "limit of 9 lines"),
        ("speed,load\r" + "1000,2\r" * 9, "limit of 9 lines"),
        ("speed,load\n" + " " * 200_000, "limit of 200,000 bytes"),
        ("speed,load" + ",x" * 19_999 + "\n1,2\n", "limit of 20,000 columns"),
        ('speed;load\n"1,234";2\n', "may be 1234 or 1.234; save the table alone as CSV"),
        ("speed,lod\n1000,2\n", 'no column "load"; give one that heading; did you mean "lod"'),
        ("speed,load\n", "no rows of data"),
    ],
    ids=lambda it: "" if "speed,load" in it else it,
)
def test_a_table_that_is_not_whole_is_refused(tmp_path, text, complaint):
    with pytest.raises(InputError, match=re.escape(complaint)):
        read(tmp_path, text)
