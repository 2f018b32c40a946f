"""A note beside the campaign file, for as long as a run may have left setpoints in an ECU's maps.

Only that run's journal knows what the nodes held. Any other run would take the setpoints for the originals.
"""

import contextlib
import hashlib
import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from controller.campaign import Campaign
from controller.errors import InputError
from controller.journal import is_running, read_journal
from controller.journal.recorder import log
from controller.journal.records import OVERWRITTEN
from controller.plan import BenchPlan, driver_of
from drivers.bench import EcuDriver, SetupError

ADVICE = "This run may have setpoints in the ECU's maps. If it is not running, use dynotune park on it."
_ANY_PATH = "surrogateescape"
"""A folder's name need not be UTF-8."""


@dataclass(frozen=True)
class _Note:
    path: Path
    run: Path
    created: str
    """A run is known by when it was created, since its folder may be moved, or deleted and used again."""
    addresses: frozenset[str]

    def bars(self, own: Path | None) -> bool:
        """Whether the ECU may hold setpoints that the journal in `own` does not know of."""
        theirs, ours = _facts(self.run), _facts(own) if own else {}
        is_ours = ours.get("created") == self.created
        if theirs.get("created") != self.created:
            return not is_ours
        if own and is_ours and own.samefile(self.run):
            return False
        owed = theirs.get(OVERWRITTEN)
        is_true_copy = is_ours and ours.get(OVERWRITTEN) == owed  # One from before the crash is not.
        return is_running(self.run) or bool(owed and not is_true_copy)


def check_as_found(campaign: Campaign, folder: Path, own: Path | None = None) -> None:
    """Raises `InputError` if a run but our `own` has not put back an ECU of the campaign in `folder`."""
    for bench in campaign.bench:
        if note := _barring(campaign, bench, folder, own):
            raise InputError(
                f"bench.{bench}: the run in {note.run} has not put the ECU's maps back. "
                f"Let it finish, or use: dynotune park {note.run}\n"
                "If that run was moved, park it where it is now.\n"
                f"If that run is gone, load the ECU's calibration again, and then delete {note.path}"
            )


@contextlib.contextmanager
def noted(plan: BenchPlan, run: Path) -> Iterator[None]:
    """Around a session. The notes outlast it if it crashes, or cannot put the maps back."""
    campaign, folder = plan.campaign, plan.job.folder
    benches = [it.name for it in plan.stations if it.wiring.overwrites]
    for bench in benches:
        if not _barring(campaign, bench, folder, run):
            lines = [run.resolve(), _facts(run).get("created"), ADVICE, *_addresses(campaign, bench)]
            try:
                _write(_path_of(campaign, bench, folder), "".join(f"{it}\n" for it in lines))
            except OSError as error:
                log.warning("after a crash, no other run will know of the ECU's maps", reason=str(error))
    try:
        yield
    finally:
        if benches:
            _withdraw(folder, run)


def _withdraw(folder: Path, run: Path) -> None:
    """The notes of a run that has put everything back, those from before an amendment too."""
    facts = _facts(run)
    if facts.get(OVERWRITTEN):
        return
    earlier = (Path(it["before"].get("campaign_folder", folder)) for it in facts.get("amendments", ()))
    for note in [note for it in {folder, *earlier} for note in _notes_in(it)]:
        if note.created == facts.get("created") and not note.bars(run):
            with contextlib.suppress(OSError):
                note.path.unlink()


def _barring(campaign: Campaign, bench: str, folder: Path, own: Path | None) -> _Note | None:
    if not (notes := _notes_in(folder)):
        return None
    path, addresses = _path_of(campaign, bench, folder), _addresses(campaign, bench)
    of_this_ecu = (it for it in notes if it.path == path or it.addresses.intersection(addresses))
    return next((it for it in of_this_ecu if it.bars(own)), None)


def _path_of(campaign: Campaign, bench: str, folder: Path) -> Path:
    """Several cells may share a folder, so each ECU has its own."""
    place = [campaign.bench[bench].get(it) for it in ("url", "interface", "channel")]
    return folder / f"ecu-in-use-{hashlib.sha256(repr(place).encode()).hexdigest()[:8]}.txt"


def _addresses(campaign: Campaign, bench: str) -> list[str]:
    driver = driver_of(bench, campaign.bench[bench])
    try:
        return driver.addresses() if isinstance(driver, EcuDriver) else []
    except SetupError as error:
        raise InputError(f"bench.{bench}.{error}") from error


def _notes_in(folder: Path) -> list[_Note]:
    notes = []
    with contextlib.suppress(OSError):
        for path in sorted(folder.glob("ecu-in-use-*.txt")):
            with contextlib.suppress(OSError, ValueError):
                run, created, _, *addresses = path.read_text("utf-8", _ANY_PATH).splitlines()
                notes.append(_Note(path, Path(run), created, frozenset(addresses)))
    return notes


def _write(path: Path, text: str) -> None:
    """Neither a full disk nor a power cut may leave an empty note."""
    draft = path.with_name(f".{path.name}.{os.getpid()}")
    try:
        with draft.open("w", encoding="utf-8", errors=_ANY_PATH) as file:
            file.write(text)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def _facts(run: Path) -> Mapping[str, Any]:
    """Empty, if the run is gone."""
    try:
        with read_journal(run) as journal:
            return journal.facts()
    except InputError:
        return {}
