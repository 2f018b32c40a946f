"""A note in the user's state folder, for as long as a run may have left setpoints in an ECU.

Only that run's journal knows what the ECU held. Any other run would take the setpoints for its own values.
"""

import contextlib
import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from filelock import FileLock
from platformdirs import user_state_path
from pydantic import TypeAdapter

from controller.campaign import Campaign
from controller.journal import is_running, read_journal
from controller.journal.records import OVERWRITTEN, SINGLE_VALUES
from controller.plan import driver_of
from drivers.bench import EcuDriver, SetupError
from drivers.files.errors import InputError

LOCK_S = 30.0


@dataclass(frozen=True)
class Note:
    """One run's claim on its ECUs."""

    run: Path
    created: str
    """A run is known by when it was created, since its folder may be moved, or deleted and used again."""
    addresses: list[str]
    version: int = 1

    def bars(self, own: Path | None) -> bool:
        """Whether the ECU may hold setpoints that the journal in `own` does not know of."""
        theirs, ours = _facts(self.run), _facts(own) if own else {}
        is_ours = ours.get("created") == self.created
        if theirs.get("created") != self.created:
            return not is_ours
        if own and is_ours and own.samefile(self.run):
            return False
        is_true_copy = is_ours and _left_by(ours) == _left_by(theirs)  # One from before the crash is not.
        return is_running(self.run) or (any(_left_by(theirs)) and not is_true_copy)


_NOTE = TypeAdapter(Note)


def notes_folder() -> Path:
    return user_state_path("dynotune", appauthor=False) / "ecus-in-use"


def benches_left_changed(facts: Mapping[str, Any]) -> set[str]:
    """The ECUs that may still hold a run's setpoints."""
    return {bench for it in _left_by(facts) for bench in it}


def addresses_of(campaign: Campaign, bench: str) -> list[str]:
    """None for a bench that is no ECU. Raises `InputError`."""
    driver = driver_of(bench, campaign.bench[bench])
    try:
        return driver.addresses() if isinstance(driver, EcuDriver) else []
    except SetupError as error:
        raise InputError(f"bench.{bench}.{error}") from error


def check_as_found(campaign: Campaign, own: Path | None = None) -> None:
    """Raises `InputError` if a run but our `own` has left setpoints in an ECU of the campaign."""
    for path, note in _notes().items():
        for bench in campaign.bench:
            if {*note.addresses}.intersection(addresses_of(campaign, bench)) and note.bars(own):
                raise InputError(
                    f"bench.{bench}: the run in {note.run} has not put the ECU's maps back, or has left "
                    f"setpoints in it. Let it finish, or use: dynotune park {note.run}\n"
                    "If that run was moved, park it where it is now.\n"
                    f"If that run is gone, load the ECU's calibration again, and then delete {path}"
                )


def claim(campaign: Campaign, run: Path) -> None:
    """Before a session. Of two that start together, one is refused. Raises `InputError`."""
    if not (addresses := [it for bench in campaign.bench for it in addresses_of(campaign, bench)]):
        return
    note = Note(run.resolve(), _facts(run)["created"], addresses)
    try:
        with _locked():
            check_as_found(campaign, run)
            _write(notes_folder() / f"{''.join(filter(str.isdigit, note.created))}.json", note)
    except OSError as error:
        raise InputError(
            f"cannot note in {notes_folder()} that the ECU is in use: {error}; make that folder writable"
        ) from error


def withdraw(run: Path) -> None:
    """After a session. The note stays if the run has left setpoints in an ECU."""
    if not (notes := _notes()) or any(_left_by(facts := _facts(run))):
        return
    for path, note in notes.items():
        if note.created == facts.get("created") and not note.bars(run):
            with contextlib.suppress(OSError):
                path.unlink()


@contextlib.contextmanager
def _locked() -> Iterator[None]:
    notes_folder().mkdir(parents=True, exist_ok=True)
    with FileLock(notes_folder() / "lock", timeout=LOCK_S):
        yield


def _notes() -> dict[Path, Note]:
    notes = {}
    with contextlib.suppress(OSError):
        for path in sorted(notes_folder().glob("*.json")):
            with contextlib.suppress(OSError, ValueError):
                notes[path] = _NOTE.validate_json(path.read_bytes())
    return notes


def _write(path: Path, note: Note) -> None:
    """Neither a full disk nor a power cut may leave an empty note."""
    draft = path.with_suffix(".draft")
    with draft.open("wb") as file:
        file.write(_NOTE.dump_json(note, indent=2))
        file.flush()
        os.fsync(file.fileno())
    draft.replace(path)


def _left_by(facts: Mapping[str, Any]) -> list[Mapping[str, Any]]:
    return [facts.get(key, {}) for key in (OVERWRITTEN, SINGLE_VALUES)]


def _facts(run: Path) -> Mapping[str, Any]:
    """Empty, if the run is gone."""
    try:
        with read_journal(run) as journal:
            return journal.facts()
    except InputError:
        return {}
