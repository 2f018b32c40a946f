"""MDF 4, read back by asammdf."""

import io
import os
import pty
import sys
from datetime import UTC, datetime

import numpy as np
import pytest
from asammdf import MDF

from controller.journal.records import Series, Step
from controller.results.run import open_run
from drivers.files.errors import InputError
from dynotune.presenting.exports import as_mdf, mdf
from tests.support.cli import dynotune, in_process
from tests.support.journals import write_run


def series(name, times_s, values):
    return Series(name, np.array(times_s, dtype=float), np.array(values, dtype=float))


RECORDS = [
    series("t_exh", [0.0, 0.1], [800, 801.25]),
    series("bsfc", [0.05], [1 / 3]),
    series("spark", [0.02, 0.22], [10, 11.9]),
    series("t_exh", [0.2, 0.3], [np.nan, 803]),
    Step(0.0, {"spark": 10.0, "lam": 0.9}),
    Step(0.2, {"spark": 12.0, "lam": 0.9}),
]


def signals(content):
    """By name: the unit, the times, and the values with None for the invalid."""
    with MDF(io.BytesIO(content)) as file:
        assert file.version == "4.10"
        assert file.header.start_time == datetime(2025, 3, 4, 5, 6, 7, tzinfo=UTC)
        read = [
            file.get(group=group, index=1, ignore_invalidation_bits=True) for group in range(len(file.groups))
        ]
    return {
        it.name: (
            it.unit,
            it.timestamps.tolist(),
            np.ma.array(it.samples, mask=it.invalidation_bits).tolist(),
        )
        for it in read
    }


def exported(folder):
    with as_mdf(open_run(folder)) as file:
        return signals(file.read())


@pytest.mark.parametrize("batch", [1, mdf.BATCH])
def test_each_channel_reads_back_with_its_unit_its_own_times_and_its_invalid_samples(
    tmp_path, monkeypatch, batch
):
    monkeypatch.setattr(mdf, "BATCH", batch)
    assert exported(write_run(tmp_path, RECORDS, units={"t_exh": "°C", "spark": "<°&>"})) == {
        "t_exh": ("°C", [0, 0.1, 0.2, 0.3], [800, 801.25, None, 803]),
        "bsfc": ("", [0.05], [1 / 3]),
        "spark": ("<°&>", [0.02, 0.22], [10, 11.9]),
        "spark_demand": ("<°&>", [0, 0.2], [10, 12]),
        "lam_demand": ("", [0, 0.2], [0.9, 0.9]),
    }


def test_a_channel_keeps_its_name_where_a_demand_wants_it(tmp_path):
    read = exported(write_run(tmp_path, [*RECORDS, series("lam_demand", [1], [5])]))
    assert (read["lam_demand"][2], read["lam_demand_"][2]) == ([5], [0.9, 0.9])


@pytest.mark.parametrize("batch", [1, mdf.BATCH])
def test_time_never_runs_backwards_and_no_sample_is_lost(tmp_path, monkeypatch, batch):
    monkeypatch.setattr(mdf, "BATCH", batch)
    records = [series("bsfc", [1, 3], [1, 2]), series("bsfc", [2, 4], [3, 4])]
    assert exported(write_run(tmp_path, records))["bsfc"][1:] == ([1, 3, 3, 4], [1, 2, 3, 4])


def test_the_command_writes_to_a_pipe_or_under_any_name_but_not_to_a_terminal(tmp_path):
    command = ("export", write_run(tmp_path, RECORDS), "--format", "mf4")
    piped = dynotune(*command, encoding=None)
    assert (piped.returncode, piped.stderr) == (0, b"")
    assert in_process(*command, "--out", tmp_path / "samples.dat").returncode == 0
    assert signals(piped.stdout) == signals((tmp_path / "samples.dat").read_bytes()) == exported(tmp_path)
    ours, theirs = pty.openpty()
    refused = dynotune(*command, stdout=theirs)
    os.close(ours)
    os.close(theirs)
    assert refused.returncode == 2
    assert "--out FILE" in refused.stderr


def test_an_import_has_no_samples_and_is_told_where_its_points_are(tmp_path):
    with pytest.raises(InputError, match=r"was imported.*--format csv"):
        exported(write_run(tmp_path, imported={"file": "log.csv"}))


def test_without_the_extra_the_error_says_what_to_install(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "asammdf", None)
    with pytest.raises(InputError, match=r"dynotune\[mdf\].*pip install"):
        exported(write_run(tmp_path, RECORDS))
