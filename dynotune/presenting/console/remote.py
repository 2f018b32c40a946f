"""A running campaign from a second terminal."""

import contextlib
import math
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path

from controller.journal import read_journal
from controller.journal.records import State
from controller.operator import requests
from controller.operator.inbox import Request
from drivers.files.errors import InputError

UNCONFIRMED = 4


def pause(folder: Path, *, at_safe_point: bool = False) -> str:
    _send(folder, Request(action="pause", at_safe_point=at_safe_point))
    _await_journal(folder, paused=True)
    where = " The engine goes to the safe point, once any reading is finished." * at_safe_point
    return f"Paused.{where} Go on with: dynotune resume {folder}"


def resume(folder: Path) -> str:
    """It names the reason, which may have become drift since the operator paused."""
    with read_journal(folder) as journal:
        reason = journal.facts().get("paused")
    requests.send(folder, Request(action="resume"))
    _await_journal(folder, paused=False)
    return f"Resumed: the campaign goes on in its own process. It was paused because {reason}."


def setpoints_in(pairs: Sequence[str]) -> dict[str, float]:
    setpoints: dict[str, float] = {}
    for pair in pairs:
        name, _, text = (part.strip() for part in pair.rpartition("="))
        value = math.nan
        with contextlib.suppress(ValueError):
            value = float(text)
        if not (name.isprintable() and name and math.isfinite(value)):
            raise InputError(f"{pair!r}: write NAME=VALUE, with a finite number such as 12.5")
        if name in setpoints:
            raise InputError(f"{name} is given twice; give it once")
        setpoints[name] = value
    return setpoints


def suggest(folder: Path, setpoints: Mapping[str, float]) -> str:
    _send(folder, Request(action="suggest", setpoints=dict(setpoints)))
    return "Accepted. It waits for its turn, and a stop drops it."


def stop(folder: Path) -> int:
    """Return the exit code: 0 only if the campaign has ended at the safe point."""
    try:
        requests.stop(folder)
        print("Going to the safe point.", file=sys.stderr, flush=True)
        requests.await_end(folder)
    except requests.Unanswered as silence:
        print(f"THE SAFE POINT IS NOT CONFIRMED: {silence}", file=sys.stderr)
        return UNCONFIRMED
    except requests.NotRunning:
        if _ending(folder) not in (State.CRASHED, State.UNSAFE):
            raise
    return _report_ending(folder)


def _report_ending(folder: Path) -> int:
    from controller.results.run import open_run
    from dynotune.presenting.console.printing import show
    from dynotune.presenting.console.summaries import describe_run

    with contextlib.suppress(InputError):  # A disk that has failed must not change the exit code.
        show(describe_run(open_run(folder)))
    with contextlib.suppress(InputError):
        if _ending(folder) not in (State.CRASHED, State.UNSAFE):
            return 0
    print("THE SAFE POINT IS NOT CONFIRMED: check the engine now.", file=sys.stderr)
    return UNCONFIRMED


def _ending(folder: Path) -> State:
    """Of a run that no controller holds."""
    with read_journal(folder) as journal:
        state = State(journal.facts()["state"])
    return State.CRASHED if state is State.RUNNING else state


def _send(folder: Path, request: Request) -> None:
    with read_journal(folder):  # It says so if this is no run folder.
        pass
    requests.send(folder, request)


def _await_journal(folder: Path, *, paused: bool) -> None:
    """So that a `status` right after this agrees with it."""
    for _ in requests.polls():
        with read_journal(folder) as journal:
            facts = journal.facts()
        if facts["state"] != State.RUNNING:
            raise InputError(f"the campaign in {folder} has ended meanwhile: it is {facts['state']}")
        if bool(facts.get("paused")) == paused:
            return
