"""Asks a campaign in another process to pause, go on, stop or try a point. `inbox` is the other end."""

import contextlib
import math
import secrets
import time
from collections.abc import Iterator
from pathlib import Path

from controller.journal import LOCK_NAME, is_running
from controller.operator import inbox
from controller.operator.inbox import Answer, Request
from drivers.files.errors import InputError

PATIENCE_S = 15.0
SILENT_S = 3.0
"""A controller whose pulse is older than this is not responding."""


class NotRunning(InputError):
    """No controller holds the run folder."""


class Unanswered(InputError):
    """The controller holds the run folder, and does not respond."""


def send(folder: Path, request: Request) -> None:
    """Return once the controller has acted on a request. Raises `InputError` with the reason if not."""
    try:
        path = _tray(folder) / f"{time.time_ns()}-{secrets.token_hex(4)}{inbox.REQUEST}"
        inbox.put(path, request)
        refusal = _await_answer(folder, path).refusal
    except FileNotFoundError:
        raise InputError(f"the campaign in {folder} is ending") from None
    except OSError as error:
        raise InputError(f"cannot leave a request in {folder}: {error.strerror}") from error
    if refusal:
        raise InputError(refusal)


def stop(folder: Path) -> None:
    """Return once the controller is heading for the safe point, or has ended. Raises `InputError`.

    Unlike other requests, one that is `Unanswered` stands.
    """
    asked = _delete_running(folder)  # Before all else, which a full disk might keep from working.
    if not asked or silent_s(folder) > SILENT_S:
        _check_live(folder)
    for _ in polls():
        if (is_stopping(folder) and silent_s(folder) < SILENT_S) or not is_running(folder):
            return
        _delete_running(folder)  # The session may only just have begun.
    raise _hung(folder)


def await_end(folder: Path) -> None:
    """Return once no controller holds the folder. Raises `Unanswered` if it hangs on its way there."""
    while is_running(folder):
        if not any(silent_s(folder) < SILENT_S or not is_running(folder) for _ in polls()):
            raise _hung(folder)
        time.sleep(inbox.POLL_S)


def is_stopping(folder: Path) -> bool:
    """Whether a live campaign is on its last way to the safe point."""
    return silent_s(folder) < math.inf and not _trays(folder)  # A session makes its pulse last.


def silent_s(folder: Path) -> float:
    """How long ago the control loop last showed up."""
    try:
        return abs(time.time() - (folder / inbox.FOLDER_NAME / inbox.PULSE).stat().st_mtime)
    except OSError:
        return math.inf


def _hung(folder: Path) -> Unanswered:
    return Unanswered(
        f"the controller in {folder} does not answer. It will stop if it wakes; "
        "until then, use the cell's emergency stop"
    )


def _delete_running(folder: Path) -> bool:
    try:
        (folder / inbox.FOLDER_NAME / inbox.RUNNING).unlink()
    except (FileNotFoundError, NotADirectoryError):
        return False
    except OSError as error:
        raise InputError(f"cannot ask for a stop in {folder}: {error.strerror}") from error
    return True


def _check_live(folder: Path) -> None:
    if not (folder / LOCK_NAME).exists() or not is_running(folder):  # Looking would make the lock's file.
        raise NotRunning(f"no campaign is running in {folder}")


def _trays(folder: Path) -> list[Path]:
    return [path for path in (folder / inbox.FOLDER_NAME).glob("*") if path.is_dir()]


def _tray(folder: Path) -> Path:
    for _ in polls():
        _check_live(folder)
        if trays := _trays(folder):
            return trays[0]
        if is_stopping(folder):
            raise FileNotFoundError
    raise Unanswered(f"the process that holds {folder} takes no requests")


def _await_answer(folder: Path, request: Path) -> Answer:
    """A request that is not answered is withdrawn, so that it cannot act when nobody expects it."""
    answer = request.with_suffix(inbox.ANSWER)
    try:
        for _ in polls():
            with contextlib.suppress(FileNotFoundError):
                text = answer.read_bytes()
                answer.unlink()
                return Answer.model_validate_json(text)
            request.parent.stat()
        outcome = "is withdrawn" if request.exists() else "was taken, so look at the events"
        raise Unanswered(f"the controller in {folder} does not answer; the request {outcome}")
    finally:
        request.unlink(missing_ok=True)


def polls() -> Iterator[None]:
    """Turns at which to look, for as long as a controller may take to answer."""
    deadline = time.monotonic() + PATIENCE_S
    while time.monotonic() < deadline:
        yield
        time.sleep(inbox.POLL_S / 2)
