"""A note beside the campaign file, for as long as a run may have left setpoints in an ECU's maps.

Only that run's journal knows what the nodes held. Any other run would take the setpoints for the originals.
"""

import contextlib
import hashlib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from controller.campaign import Campaign
from controller.errors import InputError
from controller.journal import is_running, read_journal
from controller.journal.recorder import log
from controller.journal.records import OVERWRITTEN
from controller.plan import BenchPlan

ADVICE = "This run may have setpoints in the ECU's maps. If it is not running, use dynotune park on it."


def check_as_found(campaign: Campaign, folder: Path, own: Path | None = None) -> None:
    """Raises `InputError` if a run but our `own` has not put back an ECU of the campaign in `folder`."""
    for bench in campaign.bench:
        note = _note_of(campaign, bench, folder)
        if other := _other_run(note, own):
            raise InputError(
                f"bench.{bench}: the run in {other} has not put the ECU's maps back. "
                f"Let it finish, or use: dynotune park {other}\n"
                f"If that run is gone, load the ECU's calibration again, and then delete {note}"
            )


@contextlib.contextmanager
def noted(plan: BenchPlan, run: Path) -> Iterator[None]:
    """Around a session. The notes outlast it if it crashes, or cannot put the maps back."""
    benches = (it.name for it in plan.stations if it.wiring.overwrites)
    notes = [_note_of(plan.campaign, it, plan.job.folder) for it in benches]
    notes = [it for it in notes if not _other_run(it, run)]
    for note in notes:
        try:
            note.write_text(f"{run.resolve()}\n{_facts(run).get('created')}\n{ADVICE}\n", "utf-8")
        except OSError as error:
            log.warning("after a crash, no other run will know of the ECU's maps", reason=str(error))
    try:
        yield
    finally:
        if notes and (facts := _facts(run)) and not facts.get(OVERWRITTEN):
            for note in notes:
                with contextlib.suppress(OSError):
                    note.unlink()


def _note_of(campaign: Campaign, bench: str, folder: Path) -> Path:
    """Several cells may share a folder, so each ECU has its own."""
    place = [campaign.bench[bench].get(it) for it in ("url", "interface", "channel")]
    return folder / f"ecu-in-use-{hashlib.sha256(repr(place).encode()).hexdigest()[:8]}.txt"


def _other_run(note: Path, own: Path | None) -> Path | None:
    """A run is known by when it was created, since its folder may be moved, or deleted and used again."""
    try:
        folder, created, *_ = note.read_text("utf-8", "replace").splitlines()
    except (OSError, ValueError):
        return None
    if own and _facts(own).get("created") == created:
        return None
    facts = _facts(named := Path(folder))
    is_put_back = facts.get("created") == created and not facts.get(OVERWRITTEN) and not is_running(named)
    return None if is_put_back else named


def _facts(run: Path) -> Mapping[str, Any]:
    """Empty, if the run is gone."""
    try:
        with read_journal(run) as journal:
            return journal.facts()
    except InputError:
        return {}
