"""The run folder: one SQLite file, and a lock that admits one controller."""

import contextlib
import json
import os
import re
import sqlite3
import time
from collections.abc import Iterable, Iterator
from pathlib import Path, PurePath
from typing import Any, Self

import numpy as np
from filelock import FileLock, Timeout

from controller.journal.records import (
    Breach,
    Event,
    Fact,
    Interval,
    Kind,
    Point,
    Record,
    Response,
    Series,
    Status,
    Step,
)
from drivers.files.errors import InputError

FILE_NAME = "journal.sqlite"
LOCK_NAME = "journal.lock"
SCHEMA_VERSION = 3
"""Versions 1 and 2 have the same tables, and fewer keys in their JSON."""
APPLICATION_ID = int.from_bytes(b"dyno")

_SCHEMA = f"""
PRAGMA application_id = {APPLICATION_ID};
PRAGMA user_version = {SCHEMA_VERSION};
CREATE TABLE facts (key TEXT PRIMARY KEY, value TEXT NOT NULL);
CREATE TABLE points (point INTEGER PRIMARY KEY, kind TEXT NOT NULL, status TEXT, details TEXT NOT NULL);
CREATE TABLE steps (time_s REAL NOT NULL, setpoints TEXT NOT NULL);
CREATE TABLE events (time_s REAL NOT NULL, level TEXT NOT NULL, name TEXT NOT NULL, details TEXT NOT NULL);
CREATE TABLE samples (name TEXT NOT NULL, times_s BLOB NOT NULL, readings BLOB NOT NULL);
"""


class JournalReader:
    """A view of a journal as it stood at the first read. It never blocks the controller."""

    def __init__(self, connection: sqlite3.Connection) -> None:
        self._connection = connection

    def facts(self) -> dict[str, Any]:
        return {key: json.loads(value) for key, value in self._connection.execute("SELECT * FROM facts")}

    def points(self, start: int = 0) -> list[Point]:
        rows = self._connection.execute("SELECT * FROM points WHERE point >= ? ORDER BY point", (start,))
        return [_point(*row) for row in rows]

    def steps(self) -> Iterator[Step]:
        for time_s, setpoints in self._connection.execute("SELECT * FROM steps ORDER BY rowid"):
            yield Step(time_s, json.loads(setpoints))

    def last_step(self) -> Step | None:
        row = self._connection.execute("SELECT * FROM steps ORDER BY rowid DESC LIMIT 1").fetchone()
        return Step(row[0], json.loads(row[1])) if row else None

    def events(self, last: int | None = None) -> list[Event]:
        """All of them, or the `last` so many."""
        rows = self._connection.execute("SELECT * FROM events ORDER BY rowid DESC LIMIT ?", (last or -1,))
        return [Event(time_s, level, name, json.loads(about)) for time_s, level, name, about in rows][::-1]

    def latest_s(self) -> float:
        """The bench time of the last step, event or sample."""
        last_samples: dict[str, float] = {}
        for _, block in self.latest_samples(after=0):
            if block.name in last_samples:  # Each write has one block of a name, so this one is earlier.
                break
            last_samples[block.name] = float(block.times_s[-1])
        others = (it.time_s for it in (self.last_step(), *self.events(last=1)) if it)
        return max([0.0, *last_samples.values(), *others])

    def samples(self) -> Iterator[Series]:
        """Blocks of samples, in the order of time for each name."""
        for row in self._connection.execute("SELECT * FROM samples ORDER BY rowid"):
            yield _series(*row)

    def latest_samples(self, after: int) -> Iterator[tuple[int, Series]]:
        """Blocks with their numbers, newest first, back to the one `after` a number."""
        query = "SELECT rowid, * FROM samples WHERE rowid > ? ORDER BY rowid DESC"
        for number, *row in self._connection.execute(query, (after,)):
            yield number, _series(*row)


@contextlib.contextmanager
def read_journal(folder: Path, *, traceless: bool = False) -> Iterator[JournalReader]:
    """Open a run folder for reading, if `traceless` without making side files. Raises `InputError`."""
    path = _existing(folder)
    try:
        with contextlib.closing(_connect_read_only(path, traceless)) as connection:
            connection.execute("BEGIN")
            _check_version(connection, path)
            yield JournalReader(connection)
    except (sqlite3.Error, ValueError, TypeError, KeyError) as error:  # The last three: a garbled row.
        raise InputError(f"{path} is damaged or is no dynotune journal: {error}") from error


def is_running(folder: Path) -> bool:
    """Whether a live controller holds the folder."""
    try:
        with FileLock(folder / LOCK_NAME, timeout=0.1):  # Long enough to outwait another reader's look.
            return False
    except Timeout:
        return True
    except OSError:  # A folder that cannot be written is an archive.
        return False


def unwritten_s(folder: Path) -> float:
    """How long ago the journal was last written to, in real time."""
    written_at = 0.0
    for name in (FILE_NAME, f"{FILE_NAME}-wal"):
        with contextlib.suppress(OSError):
            written_at = max(written_at, (folder / name).stat().st_mtime)
    return max(time.time() - written_at, 0.0)


def refuse_to_overwrite(folder: Path) -> None:
    if (folder / FILE_NAME).exists():
        raise InputError(f"{folder} already holds a run; resume it, or choose another folder")


class Journal:
    """The one writer of a run folder. Any thread may use it, one at a time."""

    def __init__(self, folder: Path, opening: Iterable[Record] | None = None) -> None:
        """Start a new journal that holds the `opening` records, or without them go on with the one there."""
        self.folder = folder
        self._is_current = opening is not None
        path = folder / FILE_NAME if opening else _existing(folder)
        self._lock = FileLock(folder / LOCK_NAME, timeout=1, thread_local=False)
        try:
            with contextlib.ExitStack() as undo:
                folder.mkdir(parents=True, exist_ok=True)
                undo.enter_context(self._lock)
                if opening:
                    _create(path, opening)
                self._connection = sqlite3.connect(path, check_same_thread=False)
                undo.callback(self._connection.close)
                _check_version(self._connection, path)
                self._connection.execute("PRAGMA journal_mode = WAL")
                self._connection.execute("PRAGMA synchronous = FULL")
                undo.pop_all()
        except Timeout:
            raise InputError(f"another dynotune is running in {folder}") from None
        except (OSError, sqlite3.Error) as error:
            raise InputError(f"cannot write a journal in {folder}: {error}") from error

    def write(self, records: Iterable[Record]) -> None:
        """Put all of the records on disk, or none."""
        if not self._is_current:  # An earlier release must not read what this one adds.
            self._connection.execute(f"PRAGMA user_version = {SCHEMA_VERSION}")
            self._is_current = True
        _write(self._connection, records)

    def discard(self) -> None:
        """Delete a journal in which nothing happened, so that the folder can be used again."""
        self._connection.close()
        (self.folder / FILE_NAME).unlink()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        # Leave a single file, which can be copied. Should this fail, the log beside it is still valid.
        with contextlib.suppress(sqlite3.Error):
            self._connection.execute("PRAGMA wal_checkpoint(TRUNCATE)")
        self._connection.close()
        self._lock.release()


def _existing(folder: Path) -> Path:
    path = folder / FILE_NAME
    if not path.is_file():
        raise InputError(f"{folder} holds no run: there is no {FILE_NAME} in it")
    return path


def _connect_read_only(path: Path, traceless: bool) -> sqlite3.Connection:
    # Reading a write-ahead journal needs a side file, which a read-only archive has no room for.
    no_room = traceless or not os.access(path.parent, os.W_OK)
    frozen = no_room and not path.with_name(f"{FILE_NAME}-wal").exists()
    return sqlite3.connect(f"{uri_of(path.resolve())}?{'immutable=1' if frozen else 'mode=ro'}", uri=True)


def uri_of(path: PurePath) -> str:
    """SQLite refuses a host in a URI, so the server of a Windows network path goes into the path."""
    return re.sub("^file://(?!/)", "file:////", path.as_uri())


def _create(path: Path, opening: Iterable[Record]) -> None:
    """Build the file aside and rename it, so that a crash leaves a whole journal or none."""
    refuse_to_overwrite(path.parent)
    draft = path.with_suffix(".new")
    draft.unlink(missing_ok=True)
    with contextlib.closing(sqlite3.connect(draft)) as connection:
        connection.execute("PRAGMA journal_mode = MEMORY")
        connection.executescript(f"BEGIN; {_SCHEMA} COMMIT;")
        _write(connection, opening)
        connection.execute("PRAGMA journal_mode = WAL")
    draft.replace(path)


def _check_version(connection: sqlite3.Connection, path: Path) -> None:
    if connection.execute("PRAGMA application_id").fetchone()[0] != APPLICATION_ID:
        raise InputError(f"{path} is no dynotune journal")
    version = connection.execute("PRAGMA user_version").fetchone()[0]
    if not 1 <= version <= SCHEMA_VERSION:
        raise InputError(
            f"{path} has format {version}, and this dynotune reads up to {SCHEMA_VERSION}; upgrade it"
        )


def _write(connection: sqlite3.Connection, records: Iterable[Record]) -> None:
    with connection:
        for record in records:
            table, row = _row(record)
            connection.execute(f"INSERT OR REPLACE INTO {table} VALUES ({','.join('?' * len(row))})", row)


def _row(record: Record) -> tuple[str, tuple[object, ...]]:
    match record:
        case Fact(key, value):
            return "facts", (key, json.dumps(value))
        case Point():
            details = vars(record) | {"breach": record.breach and vars(record.breach)}
            del details["carried"]
            return "points", (*(details.pop(key) for key in ("index", "kind", "status")), json.dumps(details))
        case Step(time_s, setpoints):
            return "steps", (time_s, json.dumps(setpoints))
        case Event(time_s, level, name, about):
            return "events", (time_s, level, name, json.dumps(about))
        case Series(name, times_s, values):
            return "samples", (name, times_s.astype("<f8").tobytes(), values.astype("<f8").tobytes())


def _series(name: str, times: bytes, readings: bytes) -> Series:
    return Series(name, np.frombuffer(times, "<f8"), np.frombuffer(readings, "<f8"))


def _point(index: int, kind: str, status: str | None, text: str) -> Point:
    details = json.loads(text)
    details["way"] = tuple(details.get("way", ()))
    details["breach"] = details["breach"] and Breach(**details["breach"])
    details["predicted"] = {name: Interval(*it) for name, it in details.get("predicted", {}).items()}
    details["extrapolated"] = tuple(details.get("extrapolated", ()))
    details["responses"] = {name: Response(*it) for name, it in details.get("responses", {}).items()}
    return Point(index=index, kind=Kind(kind), status=Status(status) if status else None, **details)
