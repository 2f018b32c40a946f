import contextlib
import sqlite3
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from controller.journal import Journal, is_running, read_journal
from controller.journal.records import Breach, Event, Fact, Kind, Point, Series, Status, Step
from drivers.files.errors import InputError

OPENING = [Fact("state", "running")]
texts = st.text(max_size=5)
numbers = st.floats(allow_nan=False, allow_infinity=False)
values = st.dictionaries(texts, numbers, max_size=2)
points = st.builds(
    Point,
    index=st.just(0),
    kind=st.sampled_from(Kind),
    setpoints=values,
    status=st.none() | st.sampled_from(Status),
    measured=values,
    sem=values,
    started_s=numbers,
    finished_s=st.none() | numbers,
    note=texts,
    breach=st.none() | st.builds(Breach, texts, numbers, numbers, numbers, values, st.booleans()),
    given_up=st.booleans(),
    memo=st.dictionaries(texts, st.lists(st.integers(), max_size=2), max_size=2),
    remarks=values,
)


@settings(max_examples=30)
@given(points, values, st.lists(st.floats(), max_size=4))
def test_every_record_is_read_back_as_it_was_written(point, setpoints, readings):
    step, event = Step(0.1, setpoints), Event(0.2, "info", "note", setpoints)
    series = Series("heat", np.arange(len(readings)) / 3, np.array(readings))
    with tempfile.TemporaryDirectory() as name:
        with Journal(Path(name), OPENING) as journal:
            journal.write([replace(point, status=None, note="the intent")])
            journal.write([point, step, event, series, Fact("state", setpoints)])
        with read_journal(Path(name)) as reader:
            assert (reader.points(), list(reader.steps()), reader.events()) == ([point], [step], [event])
            assert reader.facts() == {"state": setpoints}
            (found,) = reader.samples()
    np.testing.assert_array_equal([found.times_s, found.values], [series.times_s, readings])


def test_a_write_that_fails_leaves_none_of_its_records(tmp_path):
    with Journal(tmp_path, OPENING) as journal:
        with pytest.raises(TypeError):
            journal.write([Step(0.0, {}), Fact("not json", object())])
        with read_journal(tmp_path) as reader:
            assert list(reader.steps()) == []


def test_a_reader_keeps_its_view_and_does_not_block_the_writer(tmp_path):
    with Journal(tmp_path, OPENING) as journal, read_journal(tmp_path) as reader:
        journal.write([Fact("state", "finished")])
        assert reader.facts() == {"state": "running"}


def test_a_folder_admits_one_writer_and_is_never_overwritten(tmp_path):
    with Journal(tmp_path, OPENING):
        assert is_running(tmp_path)
        with pytest.raises(InputError, match="another dynotune"):
            Journal(tmp_path)
    assert not is_running(tmp_path)
    with pytest.raises(InputError, match="already holds a run"):
        Journal(tmp_path, OPENING)


def test_a_later_format_is_refused(tmp_path):
    with (
        Journal(tmp_path, OPENING),
        contextlib.closing(sqlite3.connect(tmp_path / "journal.sqlite")) as other,
    ):
        other.execute("PRAGMA user_version = 4")
    with pytest.raises(InputError, match="has format 4"), read_journal(tmp_path):
        pass


@pytest.mark.parametrize("content", [b"", b"index,kind\n" * 50])
def test_another_file_under_the_journals_name_is_refused(tmp_path, content):
    (tmp_path / "journal.sqlite").write_bytes(content)
    with pytest.raises(InputError, match="no dynotune journal"), read_journal(tmp_path):
        pass
