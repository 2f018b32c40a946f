"""The controller's end of the files by which other processes reach it. `requests` is the other end.

While a session lasts, the run folder has a folder `journal.inbox` with:

    running     Deleting it asks for a stop. That takes no room on a disk, and cannot be left over.
    pulse       Touched for as long as the control loop shows up.
    SESSION/    Takes NAME.request and gives NAME.answer. It is removed once the campaign is stopping.
"""

import contextlib
import math
import os
import secrets
import shutil
import threading
import time
from concurrent.futures import Future
from pathlib import Path
from typing import Literal, Self

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from controller.operator.operator import Operator
from drivers.files.errors import InputError

FOLDER_NAME = "journal.inbox"
RUNNING, PULSE = "running", "pulse"
REQUEST, ANSWER = ".request", ".answer"
POLL_S = 0.05
PULSE_S = 0.5
MAX_REQUEST_BYTES = 65_536
MAX_CLOSE_S = 5.0


class Request(BaseModel):
    """Anything but a stop."""

    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, allow_inf_nan=False)

    format: Literal[1] = 1
    action: Literal["pause", "resume", "suggest"]
    setpoints: dict[str, float] = Field(default_factory=dict)
    at_safe_point: bool = False


class Answer(BaseModel):
    """What became of a request."""

    format: Literal[1] = 1
    refusal: str | None


def put(path: Path, message: BaseModel) -> None:
    """A reader finds the whole message or none."""
    draft = path.with_suffix(".draft")
    draft.write_text(message.model_dump_json(), encoding="utf-8")
    draft.replace(path)


class Inbox:
    """Hands requests to an `Operator`, from a thread of its own, since a disk may take its time."""

    def __init__(self, run_folder: Path, operator: Operator, *, virtual: bool) -> None:
        """Only for whoever holds the run folder's lock."""
        self._folder = run_folder.resolve() / FOLDER_NAME  # A Python bench may change the directory.
        self._tray = self._folder / secrets.token_hex(8)
        self._operator = operator
        self._virtual = virtual
        self._pulsed_at = -math.inf
        self._pending: dict[Path, Future[str | None]] = {}
        self._closed = threading.Event()
        self._thread = threading.Thread(target=self._serve, name="inbox", daemon=True)

    def __enter__(self) -> Self:
        shutil.rmtree(self._folder, ignore_errors=True)  # What a crash left.
        try:
            self._tray.mkdir(parents=True)
            (self._folder / RUNNING).touch()
            (self._folder / PULSE).touch()
        except OSError as error:
            raise InputError(f"cannot write in {self._folder.parent}: {error.strerror}") from error
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._closed.set()
        self._thread.join(MAX_CLOSE_S)

    def _serve(self) -> None:
        while not self._closed.wait(POLL_S):
            for duty in (self._look_for_stop, self._answer, self._pulse):
                with contextlib.suppress(OSError):  # Each is tried again, and none keeps another from it.
                    duty()
        shutil.rmtree(self._folder, ignore_errors=True)

    def _look_for_stop(self) -> None:
        try:
            (self._folder / RUNNING).stat()
        except FileNotFoundError:
            self._operator.stop(reason="the operator asked for a stop")
        if self._operator.stop_signal or self._operator.too_late:
            shutil.rmtree(self._tray)

    def _answer(self) -> None:
        for path in sorted(self._tray.glob(f"*{REQUEST}")):
            with contextlib.suppress(OSError):
                with path.open("rb") as file:
                    text = file.read(MAX_REQUEST_BYTES)
                path.unlink()  # If this fails, the sender has given up and withdrawn it.
                self._pending[path.with_suffix(ANSWER)] = self._act_on(text)
        for path, verdict in list(self._pending.items()):
            if verdict.done():
                put(path, Answer(refusal=verdict.result()))
                del self._pending[path]

    def _act_on(self, text: bytes) -> Future[str | None]:
        operator, refusal = self._operator, None
        try:
            request = Request.model_validate_json(text)
        except ValidationError:
            refusal = "the request cannot be read; use the same version of dynotune as the campaign"
        else:
            if request.action == "suggest":
                return operator.suggest(request.setpoints)
            if request.action == "pause":
                operator.pause("the operator asked for a pause", at_safe_point=request.at_safe_point)
            elif operator.paused:
                operator.resume()
            else:
                refusal = "the campaign is not paused"
        verdict: Future[str | None] = Future()
        verdict.set_result(refusal)
        return verdict

    def _pulse(self) -> None:
        now = time.monotonic()
        # On a virtual clock the policy thinks within the loop, and no engine waits meanwhile.
        if now - self._pulsed_at >= PULSE_S and (self._virtual or self._operator.heard_at > self._pulsed_at):
            os.utime(self._folder / PULSE)
            self._pulsed_at = now
