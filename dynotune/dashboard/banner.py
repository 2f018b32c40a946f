"""What the top of the page says: the one thing that can be read from across the room."""

from dataclasses import dataclass
from typing import Literal

from controller.journal.records import State, Status
from controller.operator.requests import SILENT_S
from controller.results.run import Run
from dynotune.dashboard.feed import Moment

Tone = Literal["running", "caution", "bad", "ended", "stale"]

_ENDINGS: dict[State, tuple[str, Tone]] = {
    State.FINISHED: ("Finished", "ended"),
    State.INTERRUPTED: ("Stopped", "ended"),
    State.STOPPED: ("Stopped by a fault or a limit", "bad"),
}
_WHEREABOUTS = ("at the safe point", "the engine was not moved")


@dataclass(frozen=True)
class Banner:
    """All of it is plain text."""

    headline: str
    tone: Tone
    detail: str = ""
    name: str = "dynotune"
    commands: tuple[str, ...] = ()
    """Those that make sense now."""
    ended: bool = False


def banner(moment: Moment) -> Banner:
    run = moment.run
    if not run.state.is_live:
        return Banner(*_ending(run), name=run.campaign.name, ended=True)
    headline, tone, detail, commands = _live(moment)
    return Banner(headline, tone, detail, run.campaign.name, ("stop", *commands))


def _sentence(text: str) -> str:
    return text and f"{text[0].upper()}{text[1:].rstrip('.')}."


def _live(moment: Moment) -> tuple[str, Tone, str, tuple[str, ...]]:
    run = moment.run
    if moment.silent_s > SILENT_S:
        detail = "Nothing below is live. If this lasts, use the cell's emergency stop."
        return "Controller not responding", "stale", detail, ()
    if moment.stopping:
        return "Going to the safe point", "caution", "The campaign is ending.", ()
    after, tone, trouble = _trouble(run)
    if run.state is State.PAUSED:
        detail = f"{_sentence(run.facts['reason'])} {trouble}".rstrip()
        return f"Paused{after}", tone or "caution", detail, ("resume", "suggest")
    return f"Running{after}", tone or "running", trouble, ("pause", "suggest")


def _ending(run: Run) -> tuple[str, Tone, str]:
    reason = run.facts.get("reason", "")
    if run.imported_from:
        return "Imported", "ended", f"These points come from {run.imported_from}."
    if run.state is State.CRASHED:
        return "Crashed", "bad", "The controller died, and the safe point is not confirmed. Check the engine."
    if run.state is State.UNSAFE:
        return "Safe point not confirmed", "bad", _sentence(reason)
    # A Python function with park = false is left where it was.
    whereabouts = [event.name for event in run.events if event.name in (*_WHEREABOUTS, "starting")][-1:]
    where = [it for it in whereabouts if it in _WHEREABOUTS]
    return *_ENDINGS[run.state], " ".join(_sentence(it) for it in (*where, reason) if it)


def _trouble(run: Run) -> tuple[str, Tone | None, str]:
    """A fault or a limit stays in the banner until a point has been measured again."""
    for event in reversed(run.events):
        details = event.details
        if event.name == "fault":
            return ", with a fault", "bad", f"Fault: {details['reason']}."
        if event.name == "point" and details["status"] == Status.LIMIT:
            return ", after a limit", "caution", f"Point {details['index']}: {details['note']}."
        if event.name == "starting" or (event.name == "point" and details["status"] != Status.REJECTED):
            break
    return "", None, ""
